"""The table of a result's figures.

Each kind of result lists its figures once. The report, the JSON record, the data frame, `compare`, `history` and the
pictures all read that list.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

from .._data.shots import ShotData
from .._support.words import listed
from .error_bars import Estimate
from .finding import Finding
from .quality import Quality


class Per(Enum):
    """What a figure belongs to, and so what its `read` returns."""

    RESULT = auto()  # an `Estimate`, or None
    QUBIT = auto()  # a mapping from physical qubits
    PAIR = auto()  # a mapping from pairs of them
    GATE = auto()  # an `Estimate` or None, for one of the result's `gates`
    ITEM = auto()  # any number of `Value`, such as one for each term found


class Value(NamedTuple):
    """One number of a figure. `unit` is needed only where it is not the figure's."""

    name: str
    qubits: tuple[int, ...]
    estimate: Estimate[float]
    unit: str | None = None


@dataclass(frozen=True)
class Figure:
    # Its name in records, and the `quantity` of data frames.
    key: str
    # Its name in reports, comparisons and pictures.
    title: str
    # An SI unit of `output/units.py`.
    unit: str
    per: Per
    # By default the attribute `key` is read.
    read: Callable[[Any], Any] | None = None
    # For `Per.RESULT`, the name of its one value. For the others, the heading of its table.
    label: str = ""
    # Whether a report that has a choice should show it.
    matters: Callable[[Any], bool] = lambda _: True
    # Whether the report and the JSON record have a place of their own for it. Otherwise they list it.
    is_placed: bool = False
    # Whether `history` leads with it.
    is_headline: bool = False
    # Whether `compare` tests it value by value. A term is not, since it may be absent on one side.
    is_compared: bool = True
    # Whether `history` does. What is not unique, or is listed only while it stands out, is not.
    is_tracked: bool = True
    # A lifetime's error is skewed, so its inverse is tested.
    is_lifetime: bool = False
    # A part of the `spam_error` is undetermined where only the whole is measured.
    is_spam_part: bool = False

    def of(self, owner: Any) -> Any:
        """As `read` gives it, for a result or for a gate."""
        return self.read(owner) if self.read else getattr(owner, self.key)

    def values(self, result: "Tabulated") -> Iterator[Value]:
        for value in self._as_read(result):
            if self.is_spam_part and value.qubits[0] in result._unsplit:
                value = value._replace(estimate=Estimate(value.estimate.value, math.inf))
            yield value._replace(unit=self.unit if value.unit is None else value.unit)

    def by_qubit(self, result: "Tabulated") -> dict[int, Estimate[float]]:
        return {value.qubits[0]: value.estimate for value in self.values(result)}

    def _as_read(self, result: Any) -> Iterator[Value]:
        if self.per is Per.RESULT:
            if (estimate := self.of(result)) is not None:
                yield Value(self.label or self.key, result.qubits, estimate)
        elif self.per is Per.QUBIT:
            yield from (Value(f"{self.key}[{q}]", (q,), own) for q, own in self.of(result).items())
        elif self.per is Per.PAIR:
            yield from (Value(f"{self.key}{list(pair)}", pair, own) for pair, own in self.of(result).items())
        elif self.per is Per.GATE:
            for gate in result.gates.values():
                if (estimate := self.of(gate)) is not None:
                    yield Value(gate_name(gate), gate.qubits, estimate)
        else:
            yield from self.of(result)


def gate_name(gate: Any) -> str:
    return f"{gate.name} {listed(gate.qubits)}"


class Tabulated(ABC):
    """What every result has."""

    data: ShotData
    _table: ClassVar[tuple[Figure, ...]]

    @property
    def qubits(self) -> tuple[int, ...]:
        """The physical qubits, in the order of the positions in Pauli labels."""
        return self.data.qubits

    @property
    def measured_at(self) -> datetime | None:
        """When the first shots were taken, with a time zone; `None` if that is unknown."""
        return self.data.measured_at

    @property
    @abstractmethod
    def quality(self) -> Quality: ...

    @property
    @abstractmethod
    def unexpected(self) -> tuple[Finding, ...]: ...

    @property
    @abstractmethod
    def flaws(self) -> tuple[Finding, ...]: ...

    @property
    @abstractmethod
    def spam_error(self) -> Mapping[int, Estimate[float]]: ...

    @property
    @abstractmethod
    def _unsplit(self) -> frozenset[int]:
        """The qubits of which only the `spam_error` is measured, and not its two parts."""

    def _figures_per(self, *kinds: Per) -> list[Figure]:
        return [figure for figure in self._table if figure.per in kinds]


def _has_preparation_error(result: Any) -> bool:
    return not result._unsplit and any(
        error.value or error.stderr for error in result.preparation_error.values()
    )


SPAM_ERROR = Figure(
    "spam_error",
    "SPAM error",
    "",
    Per.QUBIT,
    label="Preparation and readout error together",
    matters=lambda result: bool(result._unsplit),
)
SPAM_PARTS = (
    Figure(
        "readout_error",
        "readout error",
        "",
        Per.QUBIT,
        matters=lambda result: not result._unsplit,
        is_spam_part=True,
    ),
    Figure(
        "preparation_error",
        "preparation error",
        "",
        Per.QUBIT,
        matters=_has_preparation_error,
        is_compared=False,
        is_spam_part=True,
    ),
)


def findings(key: str, read: Callable[[Any], Iterator[Finding]]) -> Figure:
    """A figure with a value for each of some flaws."""

    def values(result: Any) -> Iterator[Value]:
        return (Value(own.name, own.qubits, own.size, own.unit) for own in read(result))

    return Figure(key, key, "", Per.ITEM, values, is_placed=True, is_compared=False, is_tracked=False)
