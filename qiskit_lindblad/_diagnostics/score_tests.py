"""Score tests of one patch, each with the bias that its failure could hide."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import chdtri

from .._inference.likelihood.extra_covariance import ExtraCovariance
from .._inference.likelihood.linearisation import patch_equations
from .._inference.likelihood.marginals import Marginal, gram, inverse_with_priors
from .._inference.observations import Observations
from .._inference.parameters.model import Key, Model
from .._inference.parameters.terms import Term
from .._tuning import TUNING
from .extra_columns import confusions, modulations


class Cause(Enum):
    DRIFT = auto()
    NON_MARKOVIAN = auto()
    TLS = auto()
    LEAKAGE = auto()
    CORRELATED_READOUT = auto()
    ALIASING = auto()
    UNKNOWN = auto()
    # Slow noise that the shots of one batch have in common. It adds to the errors, and is no fault of the model.
    COMMON_NOISE = auto()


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


class Judge:
    """Tests extra columns beside a patch's own, all of whose parameters are free to adjust.

    `prior` holds the centre and the precision of every parameter. The `plain` terms are no findings of their own.
    """

    def __init__(
        self,
        part: Marginal,
        model: Model,
        rows: Observations,
        prior: tuple[NDArray, NDArray],
        plain: Collection[Term],
    ) -> None:
        self.part = part
        self.size = len(part.columns)
        self.information, score = patch_equations(part, model, rows)
        centre, precision = (array[part.columns] for array in prior)
        self.inverse = inverse_with_priors(self.information, precision)
        pull = np.where(np.isfinite(precision), precision, 0) * (model.values[part.columns] - centre)
        self.step = self.inverse @ (score - pull)
        # Only a patch that holds all of a parameter's qubits sees it well enough to judge it.
        self.inside = np.flatnonzero(
            [set(model.supports[c]) <= set(part.patch) for c in part.columns.tolist()]
        )
        self.keys = [model.keys[column] for column in part.columns[self.inside].tolist()]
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

    def clustered(
        self, base: NDArray, qubits: tuple[int, ...], batches: NDArray, kinds: NDArray, *, expected: bool
    ) -> Test:
        """Test whether a sum of parameters scatters between batches of the same kind more than their shots explain.

        `batches` numbers each row's batch, and `kinds` each batch's kind. Scatter that is `expected` counts in full.
        """
        lanes = np.flatnonzero(base)
        slopes = self.part.jacobian[:, :, lanes] @ base[lanes]
        scores = np.bincount(batches, np.einsum("ro,ro->r", slopes, self.part.residual))
        information = np.bincount(batches, np.einsum("ro,ro->r", slopes, slopes))
        means = np.bincount(kinds, scores) / (np.bincount(kinds, information) + 1e-300)
        # Batches that say little about the parameter would only dilute the test.
        used = information > 0.2 * np.average(information, weights=information + 1e-300)
        used &= np.bincount(kinds, used)[kinds] > 1
        chi2 = float(((scores - means[kinds] * information)[used] ** 2 / information[used]).sum())
        dof = int(used.sum()) - len(np.unique(kinds[used]))
        bias = None
        excess = chi2 - (dof if expected else chdtri(dof, TUNING.common_noise_level))
        if dof > 0 and excess > 0:
            # The parameter's variance between batches, and how a change in each batch would move the estimates.
            variance = excess / dof / information[used].mean()
            pushes = _sums_by_batch(batches, slopes, self.part.jacobian)[:, : self.size]
            bias = ExtraCovariance(self.keys, np.sqrt(variance) * self.inverse[self.inside] @ pushes.T)
        return Test(Cause.COMMON_NOISE, qubits, chi2, dof, bias=bias, is_scatter=True)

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
        response = cross @ self.inverse
        sizes, directions = np.linalg.eigh((own - response @ cross.T) / np.outer(norms, norms))
        distinct = sizes > 1e-3
        whiten = (directions[:, distinct] / np.sqrt(sizes[distinct])).T / norms
        # The efficient score in standard errors, and how each of its components would move the parameters.
        standard = whiten @ (score - cross @ self.step)
        leverage = whiten @ response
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


def _sums_by_batch(batches: NDArray, slopes: NDArray, jacobian: NDArray) -> NDArray:
    """Σ slopes · jacobian over the rows and outcomes of each batch, as `[batch, column]`."""
    owners = np.repeat(batches, slopes.shape[1])
    by_batch = sparse.csr_array((slopes.ravel(), (owners, np.arange(slopes.size))))
    return (by_batch @ jacobian.reshape(slopes.size, -1)).astype(float)
