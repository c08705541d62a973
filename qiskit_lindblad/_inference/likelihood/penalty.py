"""The positivity penalty, which keeps a fit's steps among the physical values.

A hard constraint would bias every rate that is truly zero. So rates and probabilities may go a little beyond their
bounds for free, and then meet a steep quadratic penalty, which only poorly determined values ever reach.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..._forward.model import Model
from ..._noise.terms import Kind
from ..._tuning import TUNING

# Factorising a chip's matrix again costs about as much as solving it for so many vectors.
_FEW_PLANES = 64


class PositivityPenalty:
    """A penalty on clearly negative rates and impossible chances, which keeps poorly determined values physical.

    Well-determined rates never reach it, so their estimates stay unbiased on the boundary of positivity.
    """

    def __init__(self, model: Model, window: float, held: NDArray[np.bool_], chance_slack: float) -> None:
        self._chance_slack = chance_slack
        self._window = window
        self._size = len(model.values)
        self._rates = np.array([i for i, term in enumerate(model.terms) if term.kind == Kind.RATE], dtype=int)
        self._chances = np.concatenate(
            [model.columns(block).ravel() for block in model.blocks if block.chances]
        )
        minors = [
            [model.index.get(other, -1) for other in t.companions()]
            for t in model.terms
            if t.kind == Kind.IMAG
        ]
        self._minors = np.array(
            [minor for minor in minors if min(minor) >= 0 and not held[minor].any()], dtype=int
        ).reshape(-1, 4)

    def at(self, values: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Violations by chances and by 1 × 1 and 2 × 2 principal minors, as negative widths, and their slopes."""
        first, second, real, imaginary = values[self._minors].T
        half = (first - second) / 2
        radius = np.sqrt(half**2 + real**2 + imaginary**2) + 1e-300
        lowest = np.concatenate([values[self._rates], (first + second) / 2 - radius])
        violated = np.flatnonzero(lowest * self._window < -TUNING.rate_slack)
        if not len(violated) and np.abs(values[self._chances] - 0.5).max() <= 0.5 + self._chance_slack:
            return np.empty(0), np.empty((0, self._size))
        chances = values[self._chances]
        beyond = (chances - chances.clip(-self._chance_slack, 1 + self._chance_slack)) / TUNING.penalty_width
        outside = np.flatnonzero(beyond)
        count = np.count_nonzero(violated < len(self._rates))
        slopes = np.zeros((len(violated) + len(outside), self._size))
        minors = violated[count:] - len(self._rates)
        slopes[np.arange(count), self._rates[violated[:count]]] = 1
        gradients = np.column_stack([radius - half, radius + half, -2 * real, -2 * imaginary]) / (
            2 * radius[:, None]
        )
        slopes[np.arange(count, len(violated))[:, None], self._minors[minors]] = gradients[minors]
        slopes *= self._window / TUNING.penalty_width
        slopes[len(violated) + np.arange(len(outside)), self._chances[outside]] = (
            -np.sign(beyond[outside]) / TUNING.penalty_width
        )
        return np.append(
            (lowest[violated] * self._window + TUNING.rate_slack) / TUNING.penalty_width,
            -np.abs(beyond[outside]),
        ), slopes

    def constrain(
        self, values: NDArray, free: NDArray, matrix: sparse.sparray, factors: SuperLU, score: NDArray
    ) -> tuple[NDArray[np.float64], float]:
        """The step that solves `matrix` for `score`, under the penalty, and twice the cost that it saves."""

        def saved(step: NDArray) -> tuple[float, NDArray, NDArray]:
            moved = values.copy()
            moved[free] += step
            violations, slopes = self.at(moved)
            return (
                float((2 * score - matrix @ step) @ step - violations @ violations),
                violations,
                slopes[:, free],
            )

        # The boundary is curved, so the planes that touched it at earlier steps stay for as long as they push.
        offsets = np.empty(0)
        planes = np.empty((0, len(free)))
        best = step = straight = factors.solve(score)
        start = saved(0 * step)[0]
        most = -np.inf
        for _ in range(TUNING.most_steps):
            gain, violations, slopes = saved(step)
            converged = abs(gain - most) < TUNING.precise_step or not (len(violations) or len(offsets))
            if gain > most:
                best = step
                most = gain
            if converged or not np.isfinite(gain):
                break
            kept = np.flatnonzero(offsets + planes @ step < 0)
            offsets = np.append(offsets[kept], violations - slopes @ step)
            planes = np.vstack([planes[kept], slopes])
            if len(planes) > _FEW_PLANES:
                # Each plane holds a few rates of one place, so the sum stays as sparse as the matrix.
                own = sparse.csr_array(planes)
                step = factorise(matrix + own.T @ own).solve(score - offsets @ own)
                continue
            # A few planes are added to the matrix by Woodbury's formula.
            responses = factors.solve(planes.T) if len(planes) else planes.T
            step = straight - responses @ np.linalg.solve(
                np.eye(len(planes)) + planes @ responses, offsets + planes @ straight
            )
        return best, abs(most - start)


def factorise(matrix: sparse.sparray) -> SuperLU:
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
