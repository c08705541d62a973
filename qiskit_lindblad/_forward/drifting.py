"""Drift from job to job, in the response of an observable.

Each job has its own generator L + ΔL_job. The integrator carries the exact difference that each makes, in one lane per
job, and a setting takes that of its own job. What drifts within a job is small, and enters by the derivatives.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import Array2, subkernel
from .._noise.terms import idle_terms
from .._pauli.labels import Z
from .drift import PARTS, Timeline
from .model import Model
from .propagation import Delays
from .rate_mixture import MOST_GROWTH, RateMixture, mean_survival
from .vectors import LANES


class Drifting(NamedTuple):
    """Which terms drift, their deviations `[term, job]`, what is left `[term, epoch]`, and each setting's epoch."""

    terms: NDArray[np.bool_]
    by_job: Array2[np.float32]
    within: Array2[np.float64]
    epochs: NDArray[np.int64]
    # Per qubit: the deviations `[qubit, job]` of 1/T1, and the parameters a_XX, a_YY and Im a_XY.
    relaxation: Array2[np.float64]
    relaxation_columns: Array2[np.int64]
    # The deviations `[qubit, epoch]` of the variance of 1/T1.
    fluctuation: Array2[np.float64]
    # The qubit of each parameter, or −1 if it has several.
    owners: NDArray[np.int64]

    @classmethod
    def steady(cls, model: Model) -> "Drifting":
        table = np.empty((0, 0))
        own = map(idle_terms, range(model.width))
        return cls(
            np.zeros(len(model.terms), dtype=bool),
            np.empty((0, LANES), np.float32),
            table,
            np.empty(0, np.int64),
            table,
            np.array([[model.index.get(term, -1) for term in (x, y, imag)] for _, _, x, y, _, imag in own]),
            table,
            np.array([qubits[0] if len(qubits) == 1 else -1 for qubits in model.supports], np.int64),
        )

    @classmethod
    def of(
        cls, model: Model, timeline: Timeline, terms: NDArray, relaxation: NDArray, fluctuation: NDArray
    ) -> "Drifting":
        """From the deviations `[term, epoch]` of the terms, and `[qubit, epoch]` of 1/T1 and of its variance."""
        means = timeline.job_means(terms)
        return cls.steady(model)._replace(
            terms=np.count_nonzero(terms, axis=1) > 0,
            by_job=np.pad(means, [(0, 0), (0, LANES - means.shape[1])]).astype(np.float32),
            within=terms - np.repeat(means, PARTS, axis=1),
            epochs=np.ascontiguousarray(timeline.epochs, np.int64),
            relaxation=timeline.job_means(relaxation),
            fluctuation=fluctuation,
        )


@subkernel
def follow_relaxation(
    drifting: Drifting,
    mixture: RateMixture,
    delays: Delays,
    letters: NDArray,
    rows: NDArray,
    jacobian: NDArray,
    columns: NDArray,
    node_lanes: tuple[int, int],
) -> None:
    """Carry the derivatives of an observable from the central relaxation rate Γ to the rates of each row's shots.

    Those are Γ + δ + ε, with δ for the row's job and ε from shot to shot. Rates jump by half and more, and a fit
    would not converge without this. A coherence shrinks by E[exp(−(δ + ε)t/2)], with all its derivatives. A
    population is z∞ (1 − exp(−Γt)) + z₀ exp(−Γt). Its derivative by z∞ follows the first term, and those by the
    qubit's other parameters follow the second. The range of `node_lanes` holds the effect of ε itself.
    """
    for i in range(len(letters)):
        qubit = letters[i, 0]
        is_population = letters[i, 1] == Z
        x, y, imaginary = drifting.relaxation_columns[qubit]
        if min(x, y, imaginary) < 0:
            continue
        lanes = np.empty(len(columns), np.int64)
        count = 0
        x_lane = y_lane = imaginary_lane = -1
        for lane, column in enumerate(columns):
            if 0 <= column < len(drifting.owners) and (not is_population or drifting.owners[column] == qubit):
                lanes[count] = lane
                count += 1
                x_lane = lane if column == x else x_lane
                y_lane = lane if column == y else y_lane
                imaginary_lane = lane if column == imaginary else imaginary_lane
        rate = 2 * (delays.values[x] + delays.values[y])
        mean_rate = rate - 4 * mixture.shifts[x]
        has_level = is_population and min(rate, mean_rate) > 0 and min(x_lane, y_lane, imaginary_lane) >= 0
        for place, row in enumerate(rows):
            deviation = variance = 0.0
            if len(drifting.epochs):
                deviation = drifting.relaxation[qubit, drifting.epochs[row] // PARTS]
                variance = drifting.fluctuation[qubit, drifting.epochs[row]]
            # An echo starts the relaxation of a population anew.
            is_echoed = delays.echoed[row, qubit]
            time = delays.times[row] * (1.0 if is_population and not is_echoed else 0.5)
            if not time or (not deviation and mixture.members[x] < 0):
                continue
            by_job = np.exp(min(-deviation * time, MOST_GROWTH))
            shrinkage = by_job * mean_survival(mixture, x, variance, time)
            by_level = jacobian[place, imaginary_lane]
            for lane in lanes[:count]:
                is_node = node_lanes[0] <= lane < node_lanes[1]
                jacobian[place, lane] *= np.float32(by_job if is_node else shrinkage)
            if has_level:
                # z∞ = −4 Im a_XY / Γ for the mean rate Γ, so a_XX and a_YY move it too.
                level = -4 * delays.values[imaginary] / rate
                left = min(shrinkage * np.exp(-rate * time), 1.0)
                relaxed = min((left - 1) / np.expm1(-rate * time), MOST_GROWTH)
                relaxed = relaxed**2 if is_echoed else relaxed
                missing = (relaxed * rate / mean_rate - shrinkage) * by_level
                jacobian[place, imaginary_lane] += missing
                jacobian[place, x_lane] += missing * level / 2
                jacobian[place, y_lane] += missing * level / 2


@subkernel
def variance_drift(drifting: Drifting, column: int, rows: NDArray) -> NDArray:
    """What drift adds, in each row, to the variance `column` of a relaxation rate."""
    added = np.zeros(len(rows))
    for place in range(len(rows) if len(drifting.epochs) else 0):
        added[place] = drifting.fluctuation[drifting.owners[column], drifting.epochs[rows[place]]]
    return added


@subkernel
def add_drift(
    drifting: Drifting, means: NDArray, jacobian: NDArray, first_job: int, columns: NDArray, rows: NDArray
) -> None:
    """Add each row's job exactly, from its lane, and the drift within it by the derivatives of the `columns`."""
    for place, row in enumerate(rows):
        epoch = drifting.epochs[row]
        means[place] += jacobian[place, first_job + epoch // PARTS]
        for lane, column in enumerate(columns):
            if 0 <= column < len(drifting.terms):
                means[place] += drifting.within[column, epoch] * jacobian[place, lane]
