"""What a reader of counts returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple


class Setting(NamedTuple):
    """Labels have position 0 rightmost. `phases` is by position, or empty for none."""

    time: float
    prep: str
    basis: str
    # X for each qubit with an echo, and I for the others.
    echo: str
    phases: tuple[float, ...]
    # Empty unless a layer is repeated, and `time` is its depth.
    paulis: str = ""

    def measuring_only(self, position: int) -> Setting:
        letters = ["I"] * len(self.basis)
        letters[~position] = self.basis[~position]
        return self._replace(basis="".join(letters))

    def placed(self, positions: Iterable[int], width: int) -> Setting:
        """The same at these positions of a wider register, whose other qubits rest in 0 and are not measured."""
        prep = ["0"] * width
        basis = ["I"] * width
        echo = ["I"] * width
        phases = [0.0] * width
        paulis = ["I"] * width if self.paulis else []
        for own, position in enumerate(positions):
            prep[~position] = self.prep[~own]
            basis[~position] = self.basis[~own]
            echo[~position] = self.echo[~own]
            phases[position] = self.phases[own] if self.phases else 0.0
            if paulis:
                paulis[~position] = self.paulis[~own]
        return Setting(
            self.time,
            "".join(prep),
            "".join(basis),
            "".join(echo),
            tuple(phases) if any(phases) else (),
            "".join(paulis),
        )


class Tallies(NamedTuple):
    """The setting `owners[i]` gave `outcomes[i]`, whose lowest bit is position 0, `repeats[i]` times."""

    settings: list[Setting]
    owners: list[int]
    outcomes: list[int]
    repeats: list[int]
    # None if the source does not name them.
    qubits: tuple[int, ...] | None

    def columns(self) -> tuple:
        """The times, preparations, bases, echoes, phases and Paulis of all settings. The last two may be None."""
        times, preps, bases, echoes, phases, paulis = zip(*self.settings, strict=True)
        zeros = (0.0,) * len(preps[0])
        angles = [row or zeros for row in phases] if any(phases) else None
        return times, preps, bases, echoes, angles, paulis if any(paulis) else None
