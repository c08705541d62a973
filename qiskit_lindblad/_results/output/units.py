"""Readable units for SI figures."""

import math
import statistics
from collections.abc import Iterable
from typing import NamedTuple

from ..error_bars import Estimate


class Unit(NamedTuple):
    name: str
    size: float

    def show(self, estimate: Estimate) -> str:
        """The estimate in this unit, without the unit's name."""
        return "undetermined" if estimate.stderr == math.inf else str(estimate / self.size)

    def after(self, title: str) -> str:
        """The head of a column, or the label of an axis."""
        return f"{title} ({self.name})" if self.name else title


_FAMILIES = {
    "s": (Unit("ns", 1e-9), Unit("µs", 1e-6), Unit("ms", 1e-3), Unit("s", 1)),
    "Hz": (Unit("Hz", 1), Unit("kHz", 1e3), Unit("MHz", 1e6), Unit("GHz", 1e9)),
    "1/s": (Unit("/s", 1), Unit("/ms", 1e3), Unit("/µs", 1e6), Unit("/ns", 1e9)),
    "rad": (Unit("mrad", 1e-3),),
    "rad/s": (Unit("rad/s", 1), Unit("rad/ms", 1e3), Unit("rad/µs", 1e6)),
    "": (Unit("%", 0.01),),
    "1": (Unit("", 1),),
}


def choose(si: str, values: Iterable[complex]) -> Unit:
    """One unit for all `values`, in which their median is a third or more (1 or more for times)."""
    sizes = [abs(value) for value in values if 0 < abs(value) < math.inf]
    family = _FAMILIES[si]
    if not sizes:
        return family[len(family) > 1]
    typical = statistics.median(sizes) * (1 if si == "s" else 3)
    return next((unit for unit in reversed(family) if unit.size <= typical), family[0])


def show(estimate: Estimate, si: str) -> str:
    """An estimate with a unit of its own."""
    unit = choose(si, [max(abs(estimate.value), abs(estimate.stderr))])
    return (
        unit.show(estimate) if estimate.stderr == math.inf else f"{unit.show(estimate)} {unit.name}".strip()
    )


def show_number(value: float, si: str, digits: int = 2) -> str:
    """A plain number with a unit of its own."""
    unit = choose(si, [value])
    return f"{rounded(value / unit.size, digits)} {unit.name}"


def rounded(value: float, digits: int = 3) -> str:
    """Significant digits, without turning 120 into 1.2e+02."""
    return f"{float(f'{value:.{digits}g}'):g}"
