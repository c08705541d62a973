"""What the search hands from one window to the next.

It is a fit together with the rows that it was made on, since the window, the sample and the drift change as the
search goes on.
"""

from dataclasses import dataclass

from ..._noise.terms import Term
from ..caps import Cap
from ..likelihood.posterior import Posterior
from ..rows import Rows


@dataclass(frozen=True, eq=False)
class WindowFit:
    """The fit of one window."""

    posterior: Posterior
    rows: Rows
    caps: frozenset[Cap] = frozenset()
    # Terms that fell just short of the threshold.
    near_misses: tuple[Term, ...] = ()
