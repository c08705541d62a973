"""What narrow sweeps leave open."""

from collections.abc import Collection, Iterator

from ..._diagnostics.diagnosis import Diagnosis, note, warning
from ..._diagnostics.sentences import Topic
from ..._noise.terms import Term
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
