"""Settings chosen for what they tell about the terms found."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._data.scaled_settings import ScaledSettings
from ...._data.settings import Settings
from ...._design.optimal import OptimalDesign, Slopes, fisher_information
from ...._design.rounds import Round
from ...._forward.model import Model
from ...._inference.likelihood.marginals import marginal
from ...._inference.likelihood.patches import MAX_REGISTER
from ...._inference.likelihood.posterior import Priors
from ...._inference.prediction import Forward
from ...._inference.threads import numerical_work
from ...._inference.too_wide import trial
from ...._noise.pulses import ECHO, PULSES
from ...._noise.terms import idle_terms, zz_term
from ...._pauli.labels import next_neighbours
from ...._tuning import TUNING
from .decay_times import decay_times, ramsey_times, with_free_shapes
from .information import figures_of, partners_of, tabulate
from .roles import choose_roles


class Scope(NamedTuple):
    """What a choice has to work with, in seconds.

    Attributes:
        uniform: The rounds of uniformly random settings, whose shots the choice adds to.
        echoes: The qubits `[pattern, qubit]` that may be echoed together: each colour, and then all. It may be empty.
        exact: As `Survey.is_exact`.
    """

    uniform: Sequence[Round]
    window: float
    longest: float
    echoes: NDArray[np.bool_]
    exact: bool


# A delay in windows, and whether each qubit is echoed.
_Delay = tuple[float, tuple[bool, ...]]


def choose_settings(
    model: Model, scope: Scope, count: int, shots: int, rng: np.random.Generator
) -> Settings | None:
    """`count` settings of `shots` each, if `model` is true. None if too few of its qubits are idle ones."""
    unit = scope.window
    width = model.width
    model = model.adding(term for qubit in range(width) for term in idle_terms(qubit)).in_units(unit)
    exact = scope.exact
    if exact:
        # A shift between next neighbours is common, and often too weak for the survey.
        shifts = (term.support for term in model.terms if term.is_zz)
        model = model.adding(zz_term(*pair) for pair in next_neighbours(shifts))
    partners = {q: own for q in range(width) if (own := partners_of(model, q)) is not None}
    if 2 * (width - len(model.driven(TUNING.idle_rotation)) if exact else len(partners)) <= width:
        return None
    longest = longest_delay(model, scope.longest / unit)
    options = [*_plain_delays(model, longest), *_echoed_delays(model, longest, scope.echoes)]
    model = with_free_shapes(model, longest)

    uniform = Counter[_Delay]()
    for part in scope.uniform:
        own_cycles = part.settings.cycle_index.tolist()
        patterns = part.settings.echo_patterns.tolist()
        for (time, cycle), runs in Counter(
            zip(part.settings.delays.tolist(), own_cycles, strict=True)
        ).items():
            uniform[time / unit, tuple(patterns[cycle])] += runs * part.shots
    delays = sorted({*options, *uniform})
    times, echoed = (np.array(column) for column in zip(*delays, strict=True))
    spent = np.array([uniform[delay] for delay in delays])
    offered = np.unique([*map(delays.index, options)])

    def drawn(which: NDArray[np.int64]) -> Settings:
        return Settings.random(times[which] * unit, width, rng, echoes=echoed[which])

    settings = drawn(np.resize(offered, count))
    with numerical_work(), trial() as choice:
        if tables := {q: tabulate(model, q, own, times, echoed, unit) for q, own in partners.items()}:
            which = choose_roles(tables, settings, spent, echoed, offered, shots, rng)
            settings = settings.with_lengths(times[which] * unit).with_echoes(echoed[which])
        # On the widest register the joint outcomes take a minute, and add little to the tables of idle qubits.
        if exact and not len(tables) == width == MAX_REGISTER:
            size = TUNING.pool_outcomes >> max(width, 3)
            usual = drawn(rng.choice(len(delays), size // 2, p=spent / spent.sum()))
            pool = [usual, drawn(np.resize(offered, size)), settings.take(rng.permutation(count)[:size])]
            settings = _from_pool(
                model, Settings.concatenate(pool), len(usual), spent.sum() / shots, count, shots, unit
            )
    return None if choice.error else settings.take(rng.permutation(count))


def longest_delay(model: Model, reach: float) -> float:
    """The longest delay within `reach` that a fit can follow, in windows."""
    longest = min(max(TUNING.most_radians / max(model.speeds()[0].max(), 1e-9), 1), reach)
    # Light cones that spread beyond a register would outgrow their limit.
    return min(longest, 1) if model.width > MAX_REGISTER and model.driven(1 / longest) else longest


def _span(lifetimes: NDArray[np.float64], shortest: float, longest: float) -> tuple[float, float]:
    """From the share `shortest` of a short lifetime to beyond a long one. A lone outlier gets no delays of its own."""
    short, long = np.quantile(lifetimes, [TUNING.rare_delay, 1 - TUNING.rare_delay])
    last = min(TUNING.delay_spacing * long, longest)
    return min(shortest * short, last / TUNING.delay_spacing**2), last


def _plain_delays(model: Model, longest: float) -> Iterator[_Delay]:
    lifetimes = np.concatenate([*decay_times(model, longest), ramsey_times(model, longest)])
    first, last = _span(lifetimes, TUNING.delay_spacing**-3, longest)
    count = min(round(np.log(last / first) / np.log(TUNING.delay_spacing)) + 1, TUNING.most_offered_delays)
    times = [TUNING.readout_delay, *np.geomspace(first, last, count).tolist()]
    # What a fast frequency averages away shows only within its first period.
    first_period = 2 / max(np.median(model.speeds()[0]), 1e-9)
    if 10 * TUNING.readout_delay < first_period < first / TUNING.delay_spacing:
        times.append(first_period)
    return ((time, (False,) * model.width) for time in times)


def _echoed_delays(model: Model, longest: float, patterns: NDArray[np.bool_]) -> Iterator[_Delay]:
    """Around the echo times of each pattern's own qubits. Each is propagated apart, so they are few."""
    _, t2 = decay_times(model, longest)
    for pattern in patterns[patterns.any(axis=1)]:
        first, last = _span(t2[pattern], 1 / 2, longest)
        yield from ((time, tuple(pattern.tolist())) for time in np.geomspace(first, last, 4).tolist())


def _from_pool(
    model: Model, pool: Settings, usual: int, spent: float, count: int, shots: int, unit: float
) -> Settings:
    """Weigh a register's settings by their joint outcomes. The first `usual` stand for `spent` uniform ones."""
    # Pulses that turn out faulty must not cost what the choice has gained.
    model = model.adding(key for block in (PULSES, ECHO) for q in range(model.width) for key in block.on(q))
    order = pool.ascending()
    pool = pool.take(order)
    is_usual = order < usual
    patch = tuple(range(model.width))
    forward = Forward(model, ScaledSettings.of(pool, unit), 1e-3)
    part = marginal(forward, patch, np.full(len(pool), shots), np.zeros((len(pool), 2**model.width)))
    slopes = [Slopes.of(part)._replace(columns=np.arange(len(part.columns)))]

    precision = Priors(unit).around(model, 1.0)[1][part.columns].clip(max=1e30)
    figures = figures_of(model, [model.keys[column] for column in part.columns], patch)
    design = OptimalDesign(
        slopes,
        fisher_information(slopes, np.where(is_usual, spent / usual, 0), len(precision)),
        np.where(is_usual, 0, count / (len(pool) - usual)),
        lambda information: figures.responses(information, precision),
    )
    delay = np.unique(pool.delays + 1j * pool.cycle_index, return_inverse=True)[1]
    for update in range(TUNING.design_updates):
        design.update()
        # Only late is it clear which delays stay rare.
        if 2 * update > TUNING.design_updates:
            design.drop(np.bincount(delay, design.runs)[delay] < TUNING.rare_delay * count)
    return pool.take(design.draw())
