"""What narrow sweeps leave open."""

from collections.abc import Collection, Iterator
from itertools import product

import numpy as np

from ..._diagnostics.diagnosis import Diagnosis, note, warning
from ..._diagnostics.sentences import Topic
from ..._forward.model import Key, Model
from ..._inference.rows import Rows
from ..._inference.sweep_coverage import ramsey_phases, ramsey_rows
from ..._noise.second_line import LINES
from ..._noise.terms import Term, idle_terms
from .first_guess import Guess


def check_sweeps(guess: Guess, determined: Collection[Term], *, decays: bool) -> Iterator[Diagnosis]:
    """`decays` says whether the sweeps determine any T2, which they can without determining a term."""
    yield note(Topic.NO_SEARCH)
    if not (determined or decays):
        yield warning(Topic.EMPTY_SWEEPS)
    if signless := sorted(guess.signless.intersection(determined)):
        yield note(Topic.OPEN_SIGN, terms=signless)
    if two_valued := sorted(guess.by_convention.intersection(determined)):
        yield note(Topic.TWO_VALUES, terms=two_valued)


def check_sides(model: Model, rows: Rows, found: Collection[Key], unit: float) -> Iterator[Diagnosis]:
    """One quadrature shows each line's distance from the drive, which a virtual detuning moves, and not its side."""
    for block, qubit in product(LINES, range(model.width)):
        if block.on(qubit)[0] not in found:
            continue
        chosen = ramsey_rows(rows.settings, qubit)
        times = rows.times[chosen]
        phases = ramsey_phases(rows.settings, qubit, chosen)
        virtual = (
            0.0
            if rows.settings.phases is None
            else np.polyfit(times, rows.settings.phases[chosen, qubit], 1)[0]
        )
        if np.abs(np.sin(phases - virtual * times)).max() < 1e-6:
            offset = model.value(block.on(qubit)[1])
            main = 2 * model.value(idle_terms(qubit)[0]) - block.origin * offset + virtual
            yield note(
                Topic.OPEN_SIDE, qubits=[qubit], kilohertz=abs(2 * main + offset) / unit / (2e3 * np.pi)
            )
