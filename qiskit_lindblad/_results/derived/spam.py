"""Preparation and readout error together, and whether the shots tell the two apart.

Both shrink every signal alike. Only relaxation separates them, since it ends in the same state however it began.
So a layer, a short window or a small budget measures their sum alone.
"""

from ..._noise.standard import PREPARATION, READOUT
from ..error_bars import Estimate
from ..fit_record import Fit
from .terms import Terms

# The parts count as measured if their error is below this share of the sum,
_SHARE = 0.25
# or is this small however small the sum,
_FINE = 0.002
# but never from here on, where much of it is the prior's width of 2%.
_VAGUE = 0.01


def spam_error(fit: Fit, terms: Terms, position: int) -> Estimate[float]:
    """p + r − 2pr, for the preparation error p and the mean readout error r: two flips undo each other."""
    rows = [fit.model.columns(PREPARATION)[position], *fit.model.columns(READOUT)[:, position]]
    p, up, down = terms.values[rows].tolist()
    r = (up + down) / 2
    return Estimate(p + r - 2 * p * r, terms.linear(rows, [1 - 2 * r, 0.5 - p, 0.5 - p]).stderr)


def is_split(fit: Fit, terms: Terms, position: int) -> bool:
    """Whether the qubit's preparation error is known, and so its readout error apart from it."""
    error = terms.linear([fit.model.columns(PREPARATION)[position]], [1]).stderr
    return error < min(max(_SHARE * spam_error(fit, terms, position).value, _FINE), _VAGUE)
