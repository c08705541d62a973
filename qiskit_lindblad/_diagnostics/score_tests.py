"""Score tests of one patch, each with the bias that its failure could hide."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from .._forward.model import Key, Model
from .._inference.alternatives.efficient import PatchFit
from .._inference.likelihood.extra_covariance import ExtraCovariance
from .._inference.likelihood.marginals import Marginal, gram
from .._inference.rows import Rows
from .._noise.terms import Term
from .extra_columns import confusions, modulations


class Cause(Enum):
    DRIFT = auto()
    NON_MARKOVIAN = auto()
    TLS = auto()
    LEAKAGE = auto()
    CORRELATED_READOUT = auto()
    ALIASING = auto()
    UNKNOWN = auto()


# A cause, and the functions `[row, function]` by which it would modulate a parameter.
Trend = tuple[Cause, NDArray]


@dataclass(frozen=True)
class Test:
    cause: Cause
    qubits: tuple[int, ...]
    chi2: float
    dof: float
    # The delay that fits worst, where the test can tell.
    time: float | None = None
    # Unexpected terms that this cause would explain better than they explain themselves, with its χ² in their absence.
    explains: tuple[tuple[Term, float], ...] = ()
    # The one term in doubt, where the others on its qubits are not.
    only: Term | None = None
    # By how much the parameters may be off, if all of χ² is misfit.
    bias: ExtraCovariance | None = None
    # Whether it tests the scatter of many residuals, and not a few directions.
    is_scatter: bool = False

    def excess(self, least_dof: int = 1) -> float:
        return 1 + (self.chi2 - self.dof) / max(self.dof, least_dof)


class Judge(PatchFit):
    """Tests extra columns beside a patch's own, all of whose parameters are free to adjust.

    The `plain` terms are no findings of their own.
    """

    def __init__(
        self,
        part: Marginal,
        model: Model,
        rows: Rows,
        prior: tuple[NDArray, NDArray],
        plain: Collection[Term],
    ) -> None:
        super().__init__(part, model, rows, prior)
        self.suspects = [
            (key, lane, model.value(key) + self.step[lane])
            for key, lane in zip(self.keys, self.inside.tolist(), strict=True)
            if isinstance(key, Term) and key not in plain
        ]

    def modulated(
        self, base: NDArray, qubits: tuple[int, ...], trends: list[Trend], *, vetoing: bool = True
    ) -> Iterator[Test]:
        """Test whether the sum of parameters with the weights `base` follows each of the trends."""
        if not trends or not base.any():
            return
        functions = np.concatenate([own for _, own in trends], axis=1, dtype=np.float32)
        cross, own, score = modulations(self.part.jacobian, self.part.residual, base, functions)
        end = 0
        for cause, trend in trends:
            part = slice(end, end := end + trend.shape[1])
            yield self._test(
                cause, qubits, own[part, part], cross[part, : self.size], score[part], vetoing, base
            )

    def negative(self, cause: Cause, key: Key, value: float) -> Test:
        """Test a parameter that cannot be negative, and that the model has at this `value`."""
        lane = self.inside[self.keys.index(key)]
        excess = min(value + self.step[lane], 0)
        variance = self.inverse[lane, lane] + 1e-300
        # The others have followed it there.
        shift = self.inverse[self.inside, lane] * excess / variance
        return Test(
            cause, key.support, excess**2 / variance, 1, bias=ExtraCovariance(self.keys, shift[:, None])
        )

    def confused(self, j: int, k: int, bases: NDArray[np.uint8]) -> Test:
        """Test the twelve ways to misread one outcome of two qubits as another, in the rows that measured both."""
        part = self.part
        measured = (bases[part.patch[j]] > 0) & (bases[part.patch[k]] > 0)
        cross, own, score = confusions(
            part.jacobian, part.residual, part.probabilities, part.whitening, measured, j, k
        )
        qubits = part.patch[j], part.patch[k]
        return self._test(Cause.CORRELATED_READOUT, qubits, own, cross[:, : self.size], score, True, None)

    def scatter_bias(self, scores: NDArray, information: NDArray) -> ExtraCovariance:
        """What the sandwich H⁻¹ (Σ s sᵀ) H⁻¹ has beyond H⁻¹ I H⁻¹, for the `scores` s of groups of shots.

        Only the groups that misfit add to it, and only for the parameters that they bear on.
        """
        response = self.inverse[self.inside]
        errors = np.sqrt(self.inverse.diagonal()[self.inside])
        excess = response @ (gram(scores.astype(float)) - information) @ response.T
        sizes, axes = np.linalg.eigh(excess / np.outer(errors, errors))
        return ExtraCovariance(self.keys, errors[:, None] * axes * np.sqrt(sizes.clip(0)))

    def _test(
        self,
        cause: Cause,
        qubits: tuple[int, ...],
        own: NDArray,
        cross: NDArray,
        score: NDArray,
        vetoing: bool,
        base: NDArray | None,
    ) -> Test:
        """From the extra columns' information, their products `cross` with the patch's columns, and their score."""
        norms = np.sqrt(own.diagonal() + 1e-30)
        efficient = self.efficient(score, own, cross)
        sizes, directions = np.linalg.eigh(efficient.information / np.outer(norms, norms))
        distinct = sizes > 1e-3
        whiten = (directions[:, distinct] / np.sqrt(sizes[distinct])).T / norms
        # The efficient score in standard errors, and how each of its components would move the parameters.
        standard = whiten @ efficient.score
        leverage = -whiten @ efficient.shifts.T
        chi2 = float(standard @ standard)
        dof = len(standard)
        explains = []
        shift = standard @ leverage
        for term, i, value in self.suspects if vetoing else ():
            alone = value**2 / self.inverse[i, i]
            beside = (value - shift[i]) ** 2 / (self.inverse[i, i] + leverage[:, i] @ leverage[:, i])
            if set(qubits) <= set(term.support) and alone > 9 > beside and chi2 - dof > beside + 3:
                explains.append((term, chi2 + alone - beside))

        # The parameters would move by `shift` if the extra columns were fitted. Beyond that, a parameter that varies
        # between settings may be off in all of them by as much as it varies, and no test could see that.
        shifts = [shift]
        if base is not None:
            shifts.append(base * np.sqrt(chi2 / (base @ self.information @ base + 1e-30)))
        bias = ExtraCovariance(self.keys, np.column_stack(shifts)[self.inside])
        return Test(cause, qubits, chi2, dof, explains=tuple(explains), bias=bias)
