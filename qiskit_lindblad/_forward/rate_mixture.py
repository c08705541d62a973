"""The mean of an observable over relaxation rates that differ from shot to shot.

The integrator can carry, beside an observable, its exact difference under other generators. A qubit whose rate
fluctuates takes one such lane for each node of the quadrature in `_noise/decay.py`, and the mean is

    ⟨O⟩ = f(centre) + Σ_qubit Σ_node w · (f(that qubit at the node) − f(centre)).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import Array2, Array3, Array4, subkernel
from .._noise.decay import RELAXATION_DECAY, curves_among
from .drift import Figure
from .model import Model

# One more lane than the quadrature needs follows its centre, which moves with the variance.
NODES = len(RELAXATION_DECAY.NODES) + 1
_CENTRE_STEP = 0.002
# After more e-foldings than this, a derivative is below the integrator's precision and must not be enlarged.
MOST_GROWTH = 5.0


class RateMixture(NamedTuple):
    """The qubits whose rate fluctuates are numbered as *members*."""

    # Per term: the member whose relaxation it is, or −1, and what the centre of the quadrature adds to it.
    members: NDArray[np.int64]
    shifts: NDArray[np.float64]
    # What each node adds to that, as `[term, node]`.
    steps: Array2[np.float64]
    # The weights `[member, part, node]` and their derivatives `[member, part, moment, node]`. The second part counts
    # per unit of the variance that drift adds.
    weights: Array3[np.float64]
    slopes: Array4[np.float64]
    # The parameters `[member, moment]`.
    columns: Array2[np.int64]

    @classmethod
    def of(cls, model: Model) -> "RateMixture":
        count = len(model.terms)
        block = RELAXATION_DECAY
        columns = np.ascontiguousarray(model.columns(block)[:, 2:])
        mixture = cls(
            np.full(count, -1),
            np.zeros(count),
            np.zeros((count, NODES)),
            np.zeros((len(columns), 2, NODES)),
            np.zeros((len(columns), 2, columns.shape[1], NODES)),
            columns,
        )
        for member, curve in enumerate(curves_among(model.keys[model.blocks[block]])):  # type: ignore[arg-type]
            time_scale = model[block][member, 0]
            moments = model.values[columns[member]]
            centre = block.central_node(moments[0])
            mixture.weights[member], mixture.slopes[member] = _weights(moments)
            nodes = np.append(block.NODES, centre + _CENTRE_STEP)
            for key, weight in Figure.RELAXATION.direction(curve.support[0], model).items():
                if (term := model.index.get(key)) is not None:
                    mixture.members[term] = member
                    mixture.shifts[term] = weight * centre / time_scale
                    mixture.steps[term] = weight * (nodes - centre) / time_scale
        return mixture

    def central(self) -> "RateMixture":
        """Every rate at its centre, which is enough for rough derivatives."""
        return self._replace(members=np.full(len(self.members), -1))


def _weights(moments: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """One member's `weights` and `slopes`."""
    block = RELAXATION_DECAY

    def about(centre: float) -> tuple[NDArray, NDArray]:
        own, by_moment = block.quadrature(centre, moments)
        return np.array([own, by_moment[0]]), by_moment

    centre = block.central_node(moments[0])
    weights = np.zeros((2, NODES))
    slopes = np.zeros((2, len(moments), NODES))
    weights[:, :-1], slopes[0, :, :-1] = about(centre)

    # The same quadrature about the last node gives the derivative by the centre.
    moved = about(centre + _CENTRE_STEP)[0]
    moved = np.column_stack([moved, [1, 0] - moved.sum(axis=1)])
    centre_by_variance = (block.central_node(moments[0] + 1e-6) - centre) / 1e-6
    slopes[:, 0] += centre_by_variance * (moved - weights) / _CENTRE_STEP
    return weights, slopes


@subkernel
def mean_survival(mixture: RateMixture, x: int, added_variance: float, time: float) -> float:
    """E[exp(−εt)] for the departure ε of a qubit's rate from its centre. The term `x` is the qubit's a_XX."""
    member = mixture.members[x]
    total = 1.0
    for node in range(NODES if member >= 0 else 0):
        weight = mixture.weights[member, 0, node] + added_variance * mixture.weights[member, 1, node]
        # 1/T1 = 2 (a_XX + a_YY), and both rates take the same step.
        total += weight * np.expm1(min(-4 * mixture.steps[x, node] * time, MOST_GROWTH))
    return total


@subkernel
def add_mixture(
    mixture: RateMixture,
    member: int,
    lane: int,
    added_variances: NDArray,
    means: NDArray,
    jacobian: NDArray,
    columns: NDArray,
) -> None:
    """Add a member's lanes, from `lane` on, to the means, and convert them into the derivatives by the moments."""
    weights = mixture.weights[member]
    slopes = mixture.slopes[member]
    moments = mixture.columns.shape[1]
    differences = np.empty(NODES)
    for row, added in enumerate(added_variances):
        for node in range(NODES):
            differences[node] = jacobian[row, lane + node]
            means[row] += (weights[0, node] + added * weights[1, node]) * differences[node]
        for moment in range(moments):
            slope = 0.0
            for node in range(NODES):
                slope += (slopes[0, moment, node] + added * slopes[1, moment, node]) * differences[node]
            jacobian[row, lane + moment] = slope
    for node in range(NODES):
        columns[lane + node] = mixture.columns[member, node] if node < moments else -1
