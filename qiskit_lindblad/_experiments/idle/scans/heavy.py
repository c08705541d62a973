"""Heavy terms of idle qubits, by population recovery on the settings that measure along their prepared axes."""

import numpy as np

from ...._data.shots import ShotData
from ...._forward.model import Model
from ...._inference.population import recover_rates
from ...._noise.standard import PREPARATION, READOUT
from ...._pauli.labels import Pauli
from ...._tuning import TUNING


def scan_populations(data: ShotData, model: Model, window: float, qubits: list[int]) -> dict[Pauli, float]:
    """Strings of weight above two on `qubits`, by population recovery at the last delay within `window` seconds.

    Leaving the other qubits out sums over their errors, which would otherwise bury every single string.
    """
    settings = data._settings
    matched = (settings.axes[:, qubits] == settings.bases[:, qubits]).all(axis=1) & (
        settings.delays <= window
    )
    matched &= ~settings.echoes & settings.evenly_drawn()
    times, counts = np.unique(settings.delays[matched & (settings.delays > 0)], return_counts=True)
    if not (counts >= TUNING.least_samples).any():
        return {}
    chosen = np.flatnonzero(matched & (settings.delays == times[counts >= TUNING.least_samples][-1]))
    packed = np.packbits(
        np.concatenate([data.bits(s)[:, qubits] for s in chosen.tolist()]), axis=1, bitorder="little"
    )
    flips = model[READOUT].mean(axis=0) + model[PREPARATION]
    rates = recover_rates(
        settings.take(chosen).restrict(qubits),
        np.append(0, np.cumsum(data.shots[chosen])),
        packed,
        flip_probability=np.clip(flips[qubits], 0, 0.3),
        significance=TUNING.clear_score,
        max_candidates=64,
    )
    return {
        tuple((qubits[i], code) for i, code in pauli): rate / error
        for pauli, (rate, error) in rates.items()
        if len(pauli) > 2 and error > 0
    }
