"""What to say when the runs of one table are pooled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from .._formats.shot_table import ShotTable
from .._formats.table_runs import Run
from .._support.words import listed

HOW_TO_SPLIT = "To fit each, use ShotData.load_runs, or --each-run on the command line."
DISAGREEMENT = "The runs disagree"
# The chance that runs of a steady device are said to disagree.
_FALSE_ALARM_RATE = 1e-3
# With a smaller variance of its counts, a setting is too far from Gaussian for a χ² test.
_LEAST_VARIANCE = 2.0


def pooling_remark(runs: Sequence[Run]) -> str:
    return f"The table pools {len(runs):,} runs: {listed([run.name for run in runs], 4)}. {HOW_TO_SPLIT}"


def disagreement(table: ShotTable) -> str | None:
    """A warning if the runs differ by more than shot noise, by Pearson's test of each qubit in each setting."""
    chi2, dof = _heterogeneity(table)
    chances = np.where(dof > 0, chdtrc(dof.clip(1), chi2), 1)
    if chances.min() > _FALSE_ALARM_RATE / len(chances):
        return None
    worst = int(np.argmax((chi2 - dof) / np.sqrt(dof.clip(1))))
    return (
        f"{DISAGREEMENT} (χ² = {chi2[worst]:.0f} where {dof[worst]:.0f} is expected), so the figures are averages "
        f"that hold for none of them. {HOW_TO_SPLIT}"
    )


def _heterogeneity(table: ShotTable) -> tuple[np.ndarray, np.ndarray]:
    """By position: χ² = Σ (k − n p)² / (n p (1 − p)), for k ones in a run's n shots and the pooled share p."""
    own_width = len(table.settings[0].prep)
    run_of = {row: number for number, run in enumerate(table.runs) for row in run.rows}
    counts = defaultdict[tuple, dict[int, np.ndarray]](dict)
    for row, outcome, count in table.entries:
        if count:
            bits = np.frombuffer(
                f"1{outcome ^ table.inverted[row]:0{own_width}b}"[::-1].encode(), np.uint8
            ) - ord("0")
            by_run = counts[table.settings[row], table.places[row]]
            by_run[run_of[row]] = by_run.get(run_of[row], 0) + count * bits.astype(float)
    chi2, dof = np.zeros((2, table.width))
    for (_, place), by_run in counts.items():
        # The last column counts every shot.
        ones, shots = np.split(np.array([*by_run.values()]), [own_width], axis=1)
        share = ones.sum(axis=0) / shots.sum()
        variances = shots * share * (1 - share)
        usable = variances.min(axis=0) >= _LEAST_VARIANCE
        own = slice(place, place + own_width)
        chi2[own] += usable * ((ones - shots * share) ** 2 / variances.clip(_LEAST_VARIANCE)).sum(axis=0)
        dof[own] += usable * (len(shots) - 1)
    return chi2, dof
