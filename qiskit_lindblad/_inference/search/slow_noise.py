"""Choosing the shapes and rough sizes of each qubit's slow frequency noise.

The model without slow noise predicts a coherence, and the data divided by it are an envelope. That one curve is fitted
on a grid of two-valued splittings, which gives the optimiser a start in the right minimum.
"""

import numpy as np

from ..._forward.model import Model
from ..._noise.slow_noise import GAUSSIAN, TELEGRAPH, noisy, slow_variance
from ..._noise.terms import Kind, Term
from ..._pauli.labels import Z
from ..._tuning import TUNING
from ..fringes.fitting import Contrast, Fringes
from ..fringes.spectrum import RATE, SPLIT, VARIANCE, Spectrum
from ..rows import Rows
from .scans.mean_field import MeanField

# The phases of two-valued noise at the end of the window: from barely seen to five periods, 2% apart.
_PHASES = np.geomspace(0.3, 30, 240)


def reshape_slow_noise(model: Model, rows: Rows, least: float, *, lean: bool) -> Model | None:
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
        # What is seen of the coherence, as a share of the model's without slow noise, at times in windows.
        envelope = Fringes(times, np.ones(len(times)), seen, power, Contrast.CALIBRATED, times * plain)
        changes |= _reshaped(model, qubit, rows.window, envelope, least, lean)
    if not changes:
        return None
    model = model.keeping(key for key in [*model.keys, *changes] if changes.get(key, 0) is not None)
    for key, value in changes.items():
        if value is not None:
            model.values[model.index[key]] = value
    return model


def _reshaped(model: Model, qubit: int, window: float, envelope: Fringes, least: float, lean: bool) -> dict:
    """The new values of a qubit's parameters, with None for one that goes; empty if it is best as it is."""
    gaussian = slow_variance(qubit, GAUSSIAN)
    telegraph = slow_variance(qubit, TELEGRAPH)
    dephasing = Term(Kind.RATE, ((qubit, Z),))
    width, split, rate = (
        model.values[model.index[k]] if k in model.index else 0.0 for k in (gaussian, telegraph, dephasing)
    )
    # Among a few delays, some fast beat always fits by chance.
    steps = np.diff(np.unique(np.append(envelope.times[envelope.exposed > 0], 0)))
    nyquist = np.pi / np.median(steps) if len(steps) else 0.0
    phases = np.concatenate([[np.sqrt(max(split, 0)) * window, 0], _PHASES[nyquist > _PHASES]])
    total = (width + split) * window**2
    # The envelope's rate is twice the change of a_ZZ, which may take back all of that term.
    floors = -2 * abs(rate * window) - 0.4, min(total - phases[0] ** 2, 0) - 0.3
    options = []
    for broad in (True, False) if lean else (True,):
        starts = np.zeros((len(phases), len(Spectrum._fields)))
        starts[:, SPLIT] = phases
        starts[:, VARIANCE] = (total - phases**2).clip(0) * broad
        free = [RATE] if dephasing in model.index else []
        free += [VARIANCE] if broad else []
        best, chi2, _ = envelope.fit(starts, free, floors=floors, steps=TUNING.most_alternations)
        if broad:
            # Two-valued noise beside the Gaussian pays for its place.
            chi2[phases > 0] += 2 * TUNING.weak_evidence if lean else TUNING.weak_evidence
        else:
            chi2[phases == 0] = np.inf
        if broad == (gaussian in model.index):
            # The first phase is the present one, which any other has to beat by `least`.
            chi2[0] -= least
        index = int(np.argmin(chi2))
        options.append((chi2[index], broad, index, best[index, RATE] / 2, best[index, VARIANCE]))
    _, wide, index, change, variance = min(options)
    if index == 0 and wide == (gaussian in model.index) and (split > 0 or telegraph not in model.index):
        return {}
    values = {
        gaussian: variance / window**2 if wide else None,
        telegraph: (phases[index] / window) ** 2 or None,
    }
    return values | ({dephasing: rate + change / window} if dephasing in model.index else {})
