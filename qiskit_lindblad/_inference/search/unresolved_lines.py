"""What a second line that is too weak to be resolved may have done to a detuning.

A share w of the shots that precesses faster by Δ adds the phase w sin(Δt). Under a broad line the signal fades before
that sine has turned, so most of it passes for a frequency: it moves the fitted one by w b(Δ), where b is the slope of
the straight line nearest to sin(Δt). The rest of the sine, with the efficient score s and the Fisher information I,
gives the line the likelihood exp(w s − w² I/2). The posterior mean of (w b)² joins the variance of the frequency.

The line's effect on the amplitude would say more, were it not taken up by a decay of free shape. So this concerns the
qubits that have one.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from ..._pauli.labels import X, Y
from ..._tuning import TUNING
from ..likelihood.extra_covariance import ExtraCovariance
from ..observations import Observations
from ..parameters.decay import ECHO_DECAY, RAMSEY_DECAY, curves_among
from ..parameters.model import Model
from ..parameters.second_line import LINES
from ..parameters.terms import idle_terms
from .scans.mean_field import MeanField

# The offsets Δ on offer, times the rms delay of the fringes. A farther line averages away.
_OFFSETS = np.linspace(-4, 4, 32)
# The shares on offer, in units of the typical one. Their prior is half a Gaussian.
_SHARES = np.linspace(0.05, 4, 40)


def unresolved_line_covariances(model: Model, rows: Observations) -> Iterator[ExtraCovariance]:
    curves = curves_among(model.nuisances)
    bent = {curve.support[0] for curve in curves if curve.block in (RAMSEY_DECAY, ECHO_DECAY)}
    lined = {nuisance.support[0] for nuisance in model.nuisances if nuisance.block in LINES}
    if not (rows.evolution.precesses_freely and bent - lined):
        return
    field = MeanField.of(model, rows)
    for qubit in sorted(bent - lined):
        detuning = idle_terms(qubit)[0]
        if detuning in model.index and (shift := _rms_shift(field, qubit)):
            # The frequency is 2 h_Z.
            yield ExtraCovariance([detuning], np.array([[shift / 2]]))


def _rms_shift(field: MeanField, qubit: int) -> float:
    rows = field.rows
    chosen = np.isin(rows.settings.by_qubit[qubit], (X, Y)) & ~rows.settings.echoes
    times, rung = np.unique(rows.times[chosen], return_inverse=True)
    # A rotation by φ about Z adds φ/2 of `rotation` to the measured component.
    slopes = (field.contrast[qubit] * field.rotation[qubit, 2] / 2)[chosen]
    weights = (rows.effective_shots([qubit]) / np.maximum(rows.shot_variance(field.predicted[qubit]), 0.1))[
        chosen
    ]
    # The Fisher information and the score of a phase at each delay.
    information = np.bincount(rung, weights * slopes**2)
    scores = np.bincount(rung, weights * slopes * field.residual[qubit][chosen])
    if not (on_frequency := information @ times**2):
        return 0.0
    sines = np.sin(np.outer(_OFFSETS, times) / np.sqrt(information @ times**4 / on_frequency))
    shifts = sines @ (information * times) / on_frequency
    remainders = sines - np.outer(shifts, times)
    shares = TUNING.usual_line_share * _SHARES[:, None]
    evidence = shares * (remainders @ scores) - shares**2 * (remainders**2 @ information) / 2
    posterior = softmax(evidence - _SHARES[:, None] ** 2 / 2)
    return float(np.sqrt((posterior * (shares * shifts) ** 2).sum()))
