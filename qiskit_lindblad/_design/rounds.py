"""Rounds of settings, and the random ones of `learn`, whose delays are Chebyshev nodes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._tuning import TUNING
from .nodes import chebyshev_nodes

MINIMUM_SHOTS = 2_000


@dataclass(frozen=True)
class Round:
    """Settings that can be submitted together, each repeated `shots` times."""

    settings: Settings
    shots: int

    @property
    def total(self) -> int:
        return len(self.settings) * self.shots


def main_round(
    width: int,
    budget: int,
    window: float,
    rng: np.random.Generator,
    *,
    piloted: bool,
    whole: int | None = None,
) -> Round:
    """Spend `budget` on delays up to `window`; without a pilot, a short ladder guards against aliasing.

    `whole` is the budget of which this round is a part.
    """
    shots = shots_per_setting(whole or budget)
    count = budget // shots
    nodes = chebyshev_nodes(window, TUNING.delay_nodes - 1)
    ladder = np.empty(0) if piloted else doubling(min(TUNING.pilot_shortest, nodes[0]), window / 8)
    zeros = np.zeros(round(TUNING.zero_delay_share * count * (1 if piloted else 1.5)))
    rungs = np.repeat(ladder, round(TUNING.pilot_share * count / max(len(ladder), 1)))
    rest = np.resize(nodes, count - len(zeros) - len(rungs))
    matched = round(TUNING.matched_share * len(rest))
    parts = [
        Settings.random(rest[:matched], width, rng, matched=True),
        Settings.random(np.concatenate([rest[matched:], zeros, rungs]), width, rng),
    ]
    return Round(Settings.concatenate(parts), shots)


def uniform_share(width: int, count: int, window: float, rng: np.random.Generator) -> Settings:
    """Random settings to go with chosen ones, at the delays that show an unknown term best."""
    times = np.resize(chebyshev_nodes(window, TUNING.delay_nodes - 1)[2:-1], count)
    return Settings.random(rng.permutation(times), width, rng)


def doubling(shortest: float, longest: float) -> NDArray[np.float64]:
    """Delays that lie a factor of about two apart."""
    return np.geomspace(shortest, longest, max(round(np.log2(longest / shortest)), 1) + 1)


def shots_per_setting(budget: int) -> int:
    """A small budget keeps many settings, so that every term is probed."""
    return max(int(np.clip(budget // 2_000, 2, TUNING.shots_per_setting)), -(-budget // TUNING.most_settings))
