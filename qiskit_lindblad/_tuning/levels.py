"""The levels that many rules share: what counts as evidence, as enough data, and as enough tries."""

from dataclasses import dataclass


@dataclass
class LevelTuning:
    # --- Evidence, in standard errors
    # A value within so many of zero is taken for noise.
    noise_score: float = 2.5
    # Chance gives this once in a few hundred looks. It serves where the place to look is known.
    clear_score: float = 3.0
    # Chance gives this once in a million. It serves the best of all frequencies, delays or qubits.
    certain_score: float = 5.0

    # --- Sizes, in radians or e-foldings over the window, which at first order are also chances
    # A smaller value counts as zero: it tells no two solutions apart, and a rate may be this negative.
    negligible_change: float = 0.03

    # --- Samples
    # So many give a rough standard error, to about a fifth.
    least_samples: int = 16
    # A variance taken across so many independent rows is good to 3%. So the scores of more are pooled, and a large chip
    # finds its way on so many.
    score_groups: int = 2048

    # --- Tries
    # A try that costs a whole refit is made at most so often. One cause can hide a second, but hardly a third.
    most_attempts: int = 2
    # The summits of a scan over frequencies that are followed up. Noise seldom raises more above the true one.
    most_peaks: int = 4
