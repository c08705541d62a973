"""A fit's budget of work.

It counts passes over the data, not seconds. So it grows with the data, and the same shots give the same result on any
machine. A term that passes its test earns further passes, since a rich model is no sign of a lost search. Once the
budget is spent the search adds nothing more, the fit is finished and tested as it stands, and the verdict says so.
"""

from dataclasses import dataclass

from .tuning import TUNING

# Light cones cost the same for any number of settings, so even a few rows count as this share of a pass.
_LEAST_SHARE = 0.25


@dataclass
class WorkBudget:
    rows: int
    spent: float = 0.0
    earned: float = 0.0

    def charge(self, rows: int, share_of_qubits: float) -> None:
        """Count one evaluation of the likelihood, on so many rows."""
        self.spent += max(rows / self.rows, _LEAST_SHARE) * share_of_qubits

    def charge_misfit(self, rows: int) -> None:
        """Count a step that still misfits again. A search that has lost its way takes no others."""
        self.charge(rows, TUNING.misfit_surcharge)

    def earn(self, terms: int) -> None:
        self.earned = min(self.earned + TUNING.passes_per_term * terms, TUNING.passes)

    @property
    def is_spent(self) -> bool:
        return self.spent > TUNING.passes + self.earned
