"""What the search hands from one window to the next."""

from dataclasses import dataclass

from ..caps import Cap
from ..likelihood.posterior import Posterior
from ..observations import Observations
from ..parameters.terms import Term


@dataclass(frozen=True, eq=False)
class Stage:
    """The fit of one window."""

    posterior: Posterior
    rows: Observations
    caps: frozenset[Cap] = frozenset()
    # Terms that fell just short of the threshold.
    near_misses: tuple[Term, ...] = ()
