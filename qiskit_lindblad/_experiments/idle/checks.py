"""The checks that concern delays, and qubits at rest."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..._data.shots import ShotData
from ..._diagnostics.diagnosis import Diagnosis, note, warning, warning_unless_few
from ..._diagnostics.sentences import Topic
from ..._forward.model import Model
from ..._inference.rows import Rows
from ..._noise.terms import Kind, Term
from ..._tuning import TUNING


def check_window(model: Model, rows: Rows, unit: float, *, moving: bool) -> Iterator[Diagnosis]:
    """Whether the delays suit the qubits' time scales. `moving` says whether any term was found."""
    window = rows.window * unit
    motion = model.speeds()[0].max() * rows.window
    is_short = motion < TUNING.idle_rotation if moving else window < TUNING.short_window
    if window and is_short:
        yield warning(Topic.SHORT_WINDOW, window=window)

    decay = model.slowest_decay(rows.window)
    wasted = np.average(np.outer(rows.times, decay) > TUNING.decayed, 0, rows.shots)
    # Two lifetimes hold nearly all the information on a rate.
    if wasted.min() > TUNING.wasted_on_all:
        yield warning(Topic.LONG_WINDOW, window=window, share=wasted.min(), advised=2 / decay.min() * unit)
    elif brief := np.flatnonzero(wasted > TUNING.wasted_on_all).tolist():
        yield warning_unless_few(
            Topic.LONG_WINDOW_FOR_SOME, brief, model.width, window=window, advised=2 / decay.max() * unit
        )


def check_slow_noise(model: Model, noisy: Collection[int]) -> Iterator[Diagnosis]:
    if noisy:
        yield note(Topic.SLOW_NOISE, qubits=noisy)
    if driven := model.driven().intersection(noisy):
        yield warning(Topic.SLOW_NOISE_UNDER_DRIVE, driven)


def check_spacing(delays: NDArray[np.float64]) -> Iterator[Diagnosis]:
    """A note if the delays above zero are all multiples of the shortest."""
    delays = np.unique(delays[delays > 0])
    steps = delays / delays.min(initial=np.inf)
    if len(steps) > 1 and np.abs(steps - steps.round()).max() <= TUNING.even_spacing:
        yield note(Topic.EVEN_SPACING, step=delays[0], kilohertz=float(f"{1e-3 / delays[0]:.3g}"))


def nothing_seen(data: ShotData, window: float) -> Diagnosis:
    """A pilot goes to any length to see the qubits decay, so a run of ours that shows nothing has failed."""
    longest = float(data._settings.delays.max())
    piloted = data.seed is not None and longest > 0.9 * TUNING.pilot_longest
    return Diagnosis(Topic.NOTHING_SEEN, {"window": max(window, longest), "piloted": piloted}, warns=piloted)


def check_undetermined(terms: Sequence[Term], width: int) -> Iterator[Diagnosis]:
    if terms:
        # A fast detuning averages a_XX − a_YY away, which leaves T1 and T2 as well known as ever.
        grave = [term for term in terms if not term.is_idle or term.kind == Kind.HAMILTONIAN]
        positions = (position for term in grave for position in term.support)
        yield warning_unless_few(Topic.UNDETERMINED, positions, width, terms=terms)
