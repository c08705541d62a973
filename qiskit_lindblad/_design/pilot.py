"""The pilot: a few percent of the shots on a ladder of lengths, from which `window.py` reads the time scale.

Neighbouring settings share a basis, and all rungs share their settings. The difference between two neighbours then
fades with the signal, and has little noise from the design.
"""

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._tuning import TUNING
from .rounds import Round


def ladder(rungs: int, width: int, budget: int, rng: np.random.Generator, *, sparse: bool = False) -> Round:
    """The pilot of a run of `budget` shots, rung by rung, whose settings still have to be given their lengths.

    A `sparse` one has the fewest settings, which is enough where the signal is summed over a whole chip.
    """
    shots = max(
        TUNING.pilot_share * budget, min(TUNING.largest_pilot_share * budget, TUNING.least_pilot_shots)
    )
    fewest, most = TUNING.pilot_pairs
    pairs = fewest if sparse else int(np.clip(shots / rungs / TUNING.shots_per_pair, fewest, most))
    rung = Settings.random(np.zeros(2 * pairs), width, rng)
    rung.bases[1::2] = rung.bases[::2]
    settings = Settings.concatenate([rung] * rungs)
    return Round(settings, max(int(shots / len(settings)), 2))


def by_rung(values: NDArray, settings: Settings) -> NDArray:
    """Each rung's value for each of its settings."""
    return np.repeat(values, len(settings) // len(values))
