"""Settings chosen for what they tell about the terms found."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._inference.forward.light_cone import LightConeError
from .._inference.forward.response import Forward
from .._inference.likelihood.marginals import marginal
from .._inference.likelihood.patches import MAX_REGISTER
from .._inference.likelihood.posterior import Priors
from .._inference.parameters.model import Model
from .._inference.parameters.pulses import PULSES
from .._inference.parameters.terms import idle_terms
from .._inference.scaled_settings import ScaledSettings
from .._inference.threads import numerical_work
from .._tuning import TUNING
from .information import figures_of, partners_of, tabulate
from .optimal import OptimalDesign, Slopes, fisher_information
from .roles import choose_roles


class Offer(NamedTuple):
    """What a choice has to work with, in seconds. `uniform` maps (delay, echo) to the uniformly random shots."""

    uniform: Mapping[tuple[float, bool], float]
    window: float
    longest: float
    echoes: bool
    # Whether the model was fitted, so that its phases can be trusted.
    fitted: bool


def choose_settings(
    model: Model, offer: Offer, count: int, shots: int, rng: np.random.Generator
) -> Settings | None:
    """`count` settings of `shots` each, if `model` is true. None if too few of its qubits are idle ones."""
    unit = offer.window
    width = model.width
    model = model.adding(term for qubit in range(width) for term in idle_terms(qubit)).in_units(unit)
    partners = {q: own for q in range(width) if (own := partners_of(model, q)) is not None}
    exact = offer.fitted and width <= MAX_REGISTER
    if 2 * (width - len(model.driven(TUNING.idle_rotation)) if exact else len(partners)) <= width:
        return None
    options = _offered_delays(model, offer)
    uniform = {(time / unit, echo): total for (time, echo), total in offer.uniform.items()}
    delays = sorted({*options, *uniform})
    times, echoes = (np.array(column) for column in zip(*delays, strict=True))
    spent = np.array([uniform.get(delay, 0) for delay in delays])
    offered = np.array([*map(delays.index, options)])

    def drawn(which: NDArray[np.int64]) -> Settings:
        return Settings.random(times[which] * unit, width, rng, echoes=echoes[which])

    settings = drawn(np.resize(offered, count))
    with numerical_work():
        try:
            if tables := {q: tabulate(model, q, own, times, echoes, unit) for q, own in partners.items()}:
                which = choose_roles(tables, settings, spent, offered, shots, rng)
                settings = settings.with_lengths(times[which] * unit).with_echoes(echoes[which])
            if exact:
                size = TUNING.pool_outcomes >> max(width, 3)
                usual = drawn(rng.choice(len(delays), size // 2, p=spent / spent.sum()))
                pool = [usual, drawn(np.resize(offered, size)), settings.take(rng.permutation(count)[:size])]
                settings = _from_pool(
                    model, Settings.concatenate(pool), len(usual), spent.sum() / shots, count, shots, unit
                )
        except LightConeError:
            return None
    return settings.take(rng.permutation(count))


def _offered_delays(model: Model, offer: Offer) -> list[tuple[float, bool]]:
    """The (delay, echo) to choose from, in windows."""
    motion, decay = model.speeds()
    longest = min(
        max(TUNING.most_radians / max(motion.max(), 1e-9), 1),
        TUNING.most_windows,
        offer.longest / offer.window,
    )
    # Light cones that spread would outgrow their limit.
    longest = min(longest, 1) if model.driven(1 / longest) else longest
    # A lone outlier is not worth delays of its own.
    short = np.quantile(1 / np.maximum(decay, 1 / longest), 0.02)
    # Where T2 is far below T1, the population needs delays of its own.
    lasting = np.minimum(decay, TUNING.slowest_served * model.slowest_decay(1.0))
    long = np.quantile(1 / np.maximum(lasting, 1 / longest), 0.98)
    last = min(TUNING.longest_lifetimes * long, longest)
    first = min(TUNING.shortest_lifetimes * short, last / TUNING.delay_spacing**3)
    times = np.geomspace(
        first,
        last,
        min(round(np.log(last / first) / np.log(TUNING.delay_spacing)) + 1, TUNING.most_offered_delays),
    ).tolist()
    # What a fast frequency averages away shows only within its first period.
    first_period = 2 / max(np.median(motion), 1e-9)
    return [
        (TUNING.readout_delay, False),
        *(
            [(first_period, False)]
            if 10 * TUNING.readout_delay < first_period < first / TUNING.delay_spacing
            else []
        ),
        *((time, False) for time in times),
        *((time, True) for time in times[1:] if offer.echoes),
    ]


def _from_pool(
    model: Model, pool: Settings, usual: int, spent: float, count: int, shots: int, unit: float
) -> Settings:
    """Weigh a register's settings by their joint outcomes. The first `usual` stand for `spent` uniform ones."""
    # Pulses that turn out faulty must not cost what the choice has gained.
    model = model.adding(nuisance for qubit in range(model.width) for nuisance in PULSES.on(qubit))
    order = np.argsort(pool.delays, kind="stable")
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
    delay = np.unique(pool.delays + 1j * pool.echoes, return_inverse=True)[1]
    for update in range(TUNING.design_updates):
        design.update()
        # Only late is it clear which delays stay rare.
        if 2 * update > TUNING.design_updates:
            design.drop(np.bincount(delay, design.runs)[delay] < TUNING.rare_delay * count)
    return pool.take(design.draw())
