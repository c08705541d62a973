"""The pilot of idle qubits: a ladder of delays, with echoes around the expected lifetimes."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...._data.settings import Settings
from ...._design.pilot import by_rung, ladder
from ...._design.rounds import Round, doubling
from ...._tuning import TUNING
from .echoes import echo_sweep


def idle_pilot(
    width: int,
    budget: int,
    rng: np.random.Generator,
    *,
    shortest: float = TUNING.pilot_shortest,
    longest: float = TUNING.pilot_longest,
) -> Round:
    """t = 0, and delays that double from `shortest` to `longest`."""
    delays = np.append(0, doubling(shortest, longest))
    pilot = ladder(len(delays), width, budget, rng)
    return replace(pilot, settings=pilot.settings.with_lengths(by_rung(delays, pilot.settings)))


def with_echo_sweep(
    pilot: Round, colours: NDArray[np.bool_], lifetimes: NDArray[np.float64], rng: np.random.Generator
) -> Round:
    """The pilot with a share of its settings given to echoes and populations, around the expected `lifetimes`.

    Without any, they take the upper third of the rungs.
    """
    rungs = np.unique(pilot.settings.delays)
    delays = rungs[2 * len(rungs) // 3 :]
    if len(lifetimes):
        short, long = np.quantile(lifetimes, [TUNING.rare_delay, 1 - TUNING.rare_delay])
        # A calibration may be stale by a factor of two or three.
        near = rungs[(rungs > short / 4) & (rungs < 4 * long)]
        delays = near if len(near) else delays
    per_rung = len(pilot.settings) // len(rungs)
    kept = 2 * max(round((1 - TUNING.echo_share) * per_rung / 2), 1)
    plain = pilot.settings.take(np.arange(len(pilot.settings)) % per_rung < kept)
    echoes = echo_sweep(delays, colours, len(pilot.settings) - len(plain), rng)
    return replace(pilot, settings=Settings.concatenate([plain, echoes]))


def further_ladder(pilot: Round, longest: float) -> Round:
    """The pilot's settings at delays that go on to `longest`. Such delays are dear, so they get half the shots."""
    reached = float(pilot.settings.delays.max())
    delays = doubling(2 * reached, max(longest, 4 * reached))
    rung = pilot.settings.take(pilot.settings.delays == 0)
    settings = Settings.concatenate([rung] * len(delays))
    shots = max(min(pilot.shots, pilot.total // 2 // len(settings)), 2)
    return Round(settings.with_lengths(by_rung(delays, settings)), shots)
