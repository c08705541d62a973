"""Pick out of any shot data the settings that the paper's estimators can use."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._data.settings import Settings
from .._data.shots import ShotData, check_shots
from .._data.steps import DELAY
from .._pauli.labels import X, Y, Z
from .._support.words import described
from .chebyshev import basis

_MAX_DEFAULT_DEGREE = 9
_MAX_CONDITION = 30
# Interpolation at Chebyshev nodes has a condition number below 2, and at 11 even steps one above 20.
_NODE_CONDITION = 10
# No schedule has more.
_MOST_NODES = 200


def check_data(data: object) -> ShotData:
    """The plain idles of `data`. An echo on any qubit, or a turned frame, makes another channel."""
    if not isinstance(data, ShotData):
        raise TypeError(f"Expected ShotData, as an experiment's run returns, not {described(data)}.")
    check_shots(data, DELAY)
    if data._averages is not None and not data._averages.counts_shots:
        raise ValueError("The paper's estimators need shots, but these data are averaged signals. Use fit.")
    phases = data._settings.phases
    plain = ~data.echoes & (phases is None or ~phases.any(axis=1))
    if not plain.any():
        raise ValueError(
            f"The paper's estimators need plain idles, but all {data.num_settings:,} settings have an echo or "
            "an added phase. Measure with echo=False, or use fit on these data."
        )
    return data._take(plain)


def random_settings(data: ShotData, *, matched: bool) -> ShotData:
    """The settings with random signs; `matched` also asks for random axes, measured as prepared.

    The estimators average over those draws, so settings that were chosen would bias them.
    """
    data = data._take(data._settings.evenly_drawn())
    if matched:
        keep = (data._settings.axes == data._settings.bases).all(axis=1)
        if not keep.any():
            raise ValueError(
                "No setting measures every qubit along the axis of its preparation, which Pauli error "
                "rates need. Run a StructureExperiment, or use fit on these data."
            )
        data = data._take(keep)
    events, chances = _events(data._settings, matched)
    cells = np.unique(np.stack([data._jobs, data.times]), axis=1, return_inverse=True)[1].ravel()
    sizes = np.bincount(cells)[:, None]
    hits = np.add.reduceat(events[np.argsort(cells)], np.cumsum(sizes) - sizes[:, 0], dtype=np.int64)
    tails = np.minimum(special.bdtr(hits, sizes, chances), special.bdtr(sizes - hits, sizes, 1 - chances))
    keep = ~((tails < 1e-10) & (np.abs(hits / sizes - chances) > 0.25)).any(axis=1)[cells]
    if not (events[keep].any(axis=0) & ~events[keep].all(axis=0)).all():
        raise ValueError(
            f"The paper's estimators average over preparations with random "
            f"{'axes and signs' if matched else 'signs'} on every qubit, but these "
            f"{len(set(data.preps))} preparation(s) are too few or not random. Run a "
            f"{'Structure' if matched else 'Coefficient'}Experiment, or use fit on these data."
        )
    return data._take(keep)


def select_delays(
    data: ShotData, max_time: float | None, degree: int | None, order: int
) -> tuple[ShotData, int]:
    """The settings up to `max_time` and the degree to fit, for derivatives up to `order`.

    By default, thinly sampled times such as a pilot's neither extend the window nor raise the degree.
    """
    times, nodes = np.unique(data.times, return_inverse=True)
    shots = np.bincount(nodes, data.shots)
    if max_time is not None:
        shots = shots[times <= max_time]
        times = times[times <= max_time]
    needed = 1 + (order if degree is None else degree)
    if len(times) < needed:
        raise ValueError(
            f"A polynomial of degree {needed - 1} needs usable settings at {needed} distinct times"
            f"{'' if max_time is None else f' up to {max_time:g} s'}, but there are {len(times)}."
        )
    later = shots[times > 0]
    solid = times[(times > 0) & (shots >= 0.25 * (later @ later) / later.sum())]
    window = times[-1] if max_time is not None else max(solid[-1], times[needed - 1])
    if degree is None:
        degree = max(len(solid) - 1, order)
        if degree > _MAX_DEFAULT_DEGREE and not _are_nodes(solid, window):
            degree = _MAX_DEFAULT_DEGREE
        while degree > order and np.linalg.cond(basis(solid, window, degree)) > _MAX_CONDITION:
            degree -= 1
    return data._take(data.times <= window), degree


def _are_nodes(times: NDArray[np.float64], window: float) -> bool:
    """Whether the times are Chebyshev nodes, perhaps rounded, and so were chosen to be interpolated."""
    return (
        len(times) <= _MOST_NODES and np.linalg.cond(basis(times, window, len(times) - 1)) < _NODE_CONDITION
    )


def _events(settings: Settings, axes: bool) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Yes-or-no facts `[setting, fact]` about the preparations, and their chances under uniform draws."""
    facts = [(settings.signs == 1, 1 / 2), (settings.signs[:, 1:] == settings.signs[:, :-1], 1 / 2)]
    if axes:
        facts += [(settings.axes == code, 1 / 3) for code in (X, Y, Z)]
        facts += [(settings.axes[:, 1:] == settings.axes[:, :-1], 1 / 3)]
    chances = np.concatenate([np.full(fact.shape[1], chance) for fact, chance in facts])
    return np.hstack([fact for fact, _ in facts]), chances
