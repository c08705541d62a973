"""A fit's budget of work, which is its rule for stopping.

It counts passes over the data, not seconds. So it grows with the data, and the same shots give the same result on any
machine. A term that passes its test earns further passes, since a rich model is no sign of a lost search. Once the
budget is spent the search adds nothing more, the fit is finished and tested as it stands, and the verdict says so.
"""

from dataclasses import dataclass, field

from .._tuning import TUNING
from .caps import Cap


@dataclass
class WorkBudget:
    # The rows of one whole pass.
    rows: int = 0
    spent: float = 0.0
    earned: float = 0.0
    # Whether the last window's search has ended in a misfit. It may have lost its way, and work then counts more.
    is_lost: bool = False
    # What the fit has had to leave undone, outside the search of one window.
    skipped: set[Cap] = field(default_factory=set)

    def charge(self, rows: int, share_of_qubits: float) -> None:
        """Count one evaluation of the likelihood, on so many rows."""
        passes = max(rows / self.rows, TUNING.least_pass) * share_of_qubits
        self.spent += passes * (TUNING.lost_factor if self.is_lost else 1)

    def earn(self, terms: int) -> None:
        self.earned = max(self.earned, min(self.earned + TUNING.passes_per_term * terms, TUNING.passes))

    def reserve(self, passes: float) -> None:
        """Make sure that so many passes are left, at their plain price."""
        self.is_lost = False
        self.spent = min(self.spent, TUNING.passes + self.earned - passes)

    @property
    def is_spent(self) -> bool:
        return self.spent > TUNING.passes + self.earned
