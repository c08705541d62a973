"""Choosing the shapes and rough sizes of each qubit's slow frequency noise.

The model without slow noise predicts a coherence, and the data divided by it are an envelope. That one curve is fitted
on a grid of two-valued splittings, which gives the optimiser a start in the right minimum.
"""

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Model
from ..._noise.slow_noise import GAUSSIAN, TELEGRAPH, noisy, slow_variance
from ..._noise.terms import Kind, Term
from ..._pauli.labels import Z
from ..._tuning import TUNING
from ..observations import Observations
from .scans.mean_field import MeanField

# The phases of two-valued noise at the end of the window: from barely seen to five periods, 2% apart.
_PHASES = np.geomspace(0.3, 30, 240)


def reshape_slow_noise(model: Model, rows: Observations, least: float, *, lean: bool) -> Model | None:
    """Try two-valued noise of every size, against Gaussian noise and dephasing. None unless a qubit gains `least`.

    A beating coherence has local minima that a gradient step cannot leave. Gaussian noise stays beside it,
    unless a `lean` model can do without.
    """
    nuisances = noisy(model.nuisances)
    if not nuisances or not rows.window:
        return None
    field = MeanField.of(model.without(nuisances), rows)
    edges = np.minimum((rows.times / rows.window * TUNING.line_delays).astype(int), TUNING.line_delays - 1)
    changes: dict = {}
    for qubit in sorted({nuisance.support[0] for nuisance in nuisances}):
        exposure = rows.settings.exposure(qubit)
        bins = np.unique(
            TUNING.envelope_exposures * edges + np.rint(exposure * (TUNING.envelope_exposures - 1)),
            return_inverse=True,
        )[1]
        times, plain = (
            np.bincount(bins, own) / np.bincount(bins) for own in (rows.times / rows.window, exposure)
        )
        signal = field.contrast[qubit] * field.component[qubit] * (rows.settings.bases[:, qubit] != Z)
        weight = rows.precisions(qubit)
        power = np.bincount(bins, weight * signal**2) + 1e-12
        seen = (
            np.bincount(bins, weight * signal * (signal + rows.means[:, qubit] - field.predicted[qubit]))
            / power
        )
        changes |= _reshaped(model, qubit, rows.window, _Envelope(times, plain, seen, power), least, lean)
    if not changes:
        return None
    model = model.keeping(key for key in [*model.keys, *changes] if changes.get(key, 0) is not None)
    for key, value in changes.items():
        if value is not None:
            model.values[model.index[key]] = value
    return model


class _Envelope:
    """What is `seen` of a coherence, as a share of the model's without slow noise, at times in windows."""

    def __init__(self, times: NDArray, plain: NDArray, seen: NDArray, power: NDArray) -> None:
        self.exposed = times * plain
        self.seen = seen
        self.power = power
        steps = np.diff(np.unique(np.append(times[plain > 0], 0)))
        self.nyquist = np.pi / np.median(steps) if len(steps) else 0.0
        # The exponent's derivatives by the rate a_ZZ and by the Gaussian variance.
        self.slopes = np.array([-2 * times, -(self.exposed**2) / 2])

    def fit(self, phases: NDArray, total: float, free: list[bool], rate: float) -> tuple[NDArray, NDArray]:
        """For each two-valued phase, χ² and the best (change of a_ZZ, Gaussian variance), where those are `free`."""
        beat = np.cos(np.outer(phases, self.exposed))
        slopes = self.slopes * np.array(free)[:, None]
        best = np.column_stack([0 * phases, (total - phases**2).clip(0) * free[1]])
        # Neither may go far below zero, where a growing envelope could fit anything.
        floors = [-abs(rate) - 0.2, min(total - phases[0] ** 2, 0) - 0.3]
        products = (slopes[:, None] * slopes).reshape(4, -1).T
        for step in range(TUNING.most_alternations + 1):
            curve = beat * np.exp((best @ slopes).clip(max=3))
            if step < TUNING.most_alternations:
                normal = ((self.power * curve**2) @ products).reshape(-1, 2, 2) + 0.1 * np.eye(2)
                change = np.linalg.solve(
                    normal, ((self.power * curve * (self.seen - curve)) @ slopes.T)[..., None]
                )
                reach = 1 + np.abs(best)
                best = np.maximum(best + change[..., 0].clip(-reach, reach), floors)
        return (self.seen - curve) ** 2 @ self.power, best


def _reshaped(model: Model, qubit: int, window: float, envelope: _Envelope, least: float, lean: bool) -> dict:
    """The new values of a qubit's parameters, with None for one that goes; empty if it is best as it is."""
    gaussian = slow_variance(qubit, GAUSSIAN)
    telegraph = slow_variance(qubit, TELEGRAPH)
    dephasing = Term(Kind.RATE, ((qubit, Z),))
    width, split, rate = (
        model.values[model.index[k]] if k in model.index else 0.0 for k in (gaussian, telegraph, dephasing)
    )
    # Among a few delays, some fast beat always fits by chance.
    phases = np.concatenate([[np.sqrt(max(split, 0)) * window, 0], _PHASES[envelope.nyquist > _PHASES]])
    options = []
    for broad in (True, False) if lean else (True,):
        chi2, best = envelope.fit(
            phases, (width + split) * window**2, [dephasing in model.index, broad], rate * window
        )
        if broad:
            # Two-valued noise beside the Gaussian pays for its place.
            chi2[phases > 0] += 2 * TUNING.weak_evidence if lean else TUNING.weak_evidence
        else:
            chi2[phases == 0] = np.inf
        if broad == (gaussian in model.index):
            # The first phase is the present one, which any other has to beat by `least`.
            chi2[0] -= least
        index = int(np.argmin(chi2))
        options.append((chi2[index], broad, index, *best[index]))
    _, wide, index, change, variance = min(options)
    if index == 0 and wide == (gaussian in model.index) and (split > 0 or telegraph not in model.index):
        return {}
    values = {
        gaussian: variance / window**2 if wide else None,
        telegraph: (phases[index] / window) ** 2 or None,
    }
    return values | ({dephasing: rate + change / window} if dephasing in model.index else {})
