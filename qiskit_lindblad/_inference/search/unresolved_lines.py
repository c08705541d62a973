"""What a second line that is too weak to be fitted may have done to a qubit's detuning and dephasing.

A share w of the shots that precesses faster by Δ multiplies the coherence by 1 + w g(t), with g = exp(iΔt) − 1. Part
of g looks like a change of the frequency and of the decay rate, and moves those by w b(Δ). The rest of it, with the
efficient score s and the Fisher information I, gives the line the likelihood exp(w s − w² I/2). The posterior mean of
w² b bᵀ joins the covariance.

Where a coherence has a decay of free shape, that takes up the line's effect on the amplitude. Only its phase is left,
which cannot rule it out, so the line is taken to be there. On any other qubit it needs evidence.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, logsumexp, softmax

from ..._pauli.labels import X, Y
from ..._tuning import TUNING
from ..likelihood.extra_covariance import ExtraCovariance
from ..observations import Observations
from ..parameters.decay import ECHO_DECAY, RAMSEY_DECAY, curves_among
from ..parameters.model import Key, Model
from ..parameters.second_line import LINES
from ..parameters.terms import idle_terms
from .scans.mean_field import MeanField

# The offsets Δ on offer, times the rms delay of the fringes. The phase of a line beyond 4 averages away, but its
# amplitude is still missing.
_NEAR_OFFSETS = np.linspace(-4, 4, 32)
_OFFSETS = np.linspace(-16, 16, 128)
# The shares on offer, in units of the usual one, with the logarithm of their prior: half a Gaussian.
_SHARES = np.linspace(0.05, 4, 40)[:, None]
_LOG_PRIOR = -(_SHARES**2) / 2 - logsumexp(-(_SHARES**2) / 2)


def unresolved_line_covariances(model: Model, rows: Observations) -> Iterator[ExtraCovariance]:
    if not (rows.evolution.precesses_freely and rows.window):
        return
    curves = curves_among(model.nuisances)
    bent = {curve.support[0] for curve in curves if curve.block in (RAMSEY_DECAY, ECHO_DECAY)}
    lined = {nuisance.support[0] for nuisance in model.nuisances if nuisance.block in LINES}
    for qubit in sorted(set(range(model.width)) - lined - rows.evolution.driven_qubits(model, rows.window)):
        keys: list[Key] = [*idle_terms(qubit)[: 1 if qubit in bent else 2]]
        if all(key in model.index for key in keys):
            root = _root_of_shifts(_Coherences(MeanField.of(model, rows), qubit), phase_only=qubit in bent)
            if root is not None:
                # The frequency is 2 h_Z, and the dephasing rate 2 a_ZZ.
                yield ExtraCovariance(keys, root / 2)


class _Coherences:
    """One qubit's data in X and Y, pooled by delay and echo. A factor 1 + g on the coherence z adds Re(z g)."""

    def __init__(self, field: MeanField, qubit: int) -> None:
        rows = field.rows
        chosen = np.isin(rows.settings.by_qubit[qubit], (X, Y))
        circuits, group = np.unique((rows.times + 1j * rows.settings.echoes)[chosen], return_inverse=True)
        self.times = circuits.real
        self.is_free = circuits.imag == 0
        # The derivatives by Re g and Im g. A rotation by φ about Z adds φ/2 of `rotation` to the measured component.
        slopes = (field.contrast[qubit] * np.array([field.component[qubit], field.rotation[qubit, 2] / 2]))[
            :, chosen
        ]
        variances = np.maximum(rows.shot_variance(field.predicted[qubit]), 0.1)
        weighted = slopes * (rows.effective_shots([qubit]) / variances)[chosen]
        size = len(circuits)
        self.information = np.array([[np.bincount(group, a * b, size) for b in slopes] for a in weighted])
        self._scores = np.array(
            [np.bincount(group, a * field.residual[qubit][chosen], size) for a in weighted]
        )

    def scores(self, factors: NDArray) -> NDArray[np.float64]:
        """Of each of the `factors` g, given as `[factor, delay]`."""
        return factors.real @ self._scores[0] + factors.imag @ self._scores[1]

    def products(self, left: NDArray, right: NDArray) -> NDArray[np.float64]:
        """The Fisher information between two sets of factors."""
        pulled = np.einsum("abt,bft->aft", self.information, np.array([right.real, right.imag]))
        return left.real @ pulled[0].T + left.imag @ pulled[1].T


def _root_of_shifts(data: _Coherences, *, phase_only: bool) -> NDArray[np.float64] | None:
    """A root of the mean squared shifts of the frequency and, unless `phase_only`, of the rate."""
    free_times = data.times * data.is_free
    on_frequency = data.information[1, 1] * free_times**2
    if not on_frequency.sum() > 0:
        return None
    rms_delay = np.sqrt(np.average(free_times**2, weights=on_frequency))
    if phase_only:
        lines = 1j * np.sin(np.outer(_NEAR_OFFSETS, free_times) / rms_delay)
        tangents = np.array([1j * free_times])
    else:
        lines = np.exp(1j * np.outer(_OFFSETS, free_times) / rms_delay) - 1
        tangents = np.array([1j * free_times, -data.times])

    shifts = np.linalg.pinv(data.products(tangents, tangents)) @ data.products(tangents, lines)
    remainders = lines - shifts.T @ tangents
    shares = TUNING.usual_line_share * _SHARES
    information = data.products(remainders, remainders).diagonal()
    evidence = (
        shares * data.scores(remainders) - shares**2 * information / 2 + _LOG_PRIOR - np.log(len(lines))
    )
    # A 95% interval need not cover what is less likely than 5%, so a qubit without evidence pays nothing.
    probability = 1.0 if phase_only else expit(logsumexp(evidence) + logit(TUNING.line_prior)) - 0.05
    if probability <= 0:
        return None
    return shifts * np.sqrt(probability * (softmax(evidence) * shares**2).sum(axis=0))
