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

    # --- Evidence, as χ² or as twice a log Bayes factor
    # One parameter gains this by chance once in 20. From here on an effect begins to move error bars.
    weak_evidence: float = 4.0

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
    # Steps that each start from the last one's result, such as the fits of a model and of its drift, settle within so
    # many turns.
    most_alternations: int = 5
    # The summits of a scan over frequencies, or the directions of other starts, that are followed up. Noise seldom
    # puts more ahead of the true one.
    most_peaks: int = 4

    @property
    def certain_gain(self) -> float:
        """The χ² of a certain score. It shows a second line, or a better optimum, wherever that was looked for."""
        return self.certain_score**2
