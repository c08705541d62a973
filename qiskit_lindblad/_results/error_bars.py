"""A value with its standard error."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

Number = TypeVar("Number", float, complex)


@dataclass(frozen=True)
class Estimate(Generic[Number]):
    """A value and its standard error. If complex, each part of `stderr` belongs to that part of `value`.

    `str()` rounds the value to its error. An infinite error means that the data do not determine the figure.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    value: Number
    stderr: Number

    def __str__(self) -> str:
        if isinstance(self.value, complex):
            real = _rounded(self.value.real, self.stderr.real)
            return f"({real}) + ({_rounded(self.value.imag, self.stderr.imag)})i"
        return _rounded(self.value, self.stderr.real)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    """The same estimate in another unit."""
    return Estimate(estimate.value * factor, estimate.stderr * abs(factor))


def significance(estimate: Estimate[float]) -> float:
    """The distance from zero in standard errors."""
    if estimate.stderr:
        return abs(estimate.value) / estimate.stderr
    return math.inf if estimate.value else 0.0


def _rounded(value: float, error: float) -> str:
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value + 0.0:.4g}" + (f" ± {error:.1g}" if error and math.isfinite(value) else "")
    # Errors from 1.0 to 2.9 keep two digits: one would move them by up to a third.
    mantissa, power = f"{error:.1e}".split("e")
    last = int(power) - (float(mantissa) < 3)
    first = math.floor(math.log10(max(abs(value), error)))
    shift = 0 if -4 < first < 6 else first
    text = " ± ".join(f"{round(x, -last) / 10**shift:z.{max(shift - last, 0)}f}" for x in (value, error))
    return f"({text})e{shift}" if shift else text
