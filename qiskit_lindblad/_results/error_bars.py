"""A value with its standard error."""

import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Number = TypeVar("Number", float, complex)


@dataclass(frozen=True)
class Estimate(Generic[Number]):
    """A value and its standard error. If complex, each part of `stderr` belongs to that part of `value`.

    `str()` rounds the value to its error, and a format spec applies to both. `float()` gives the value. Sums,
    products and quotients with plain numbers keep the error bar, and so does `abs`. Estimates are ordered and rounded
    by their values. Two estimates do not combine, since their errors may be correlated.

    Attributes:
        value: The estimate.
        stderr: One standard error. It is infinite if the data do not determine the figure.

    Example:
        >>> from qiskit_lindblad import Estimate
        >>> t1 = Estimate(1.5234e-4, 8e-7)
        >>> print(t1 * 1e6)
        152.3 ± 0.8
        >>> f"{t1:.2e}", float(t1)
        ('1.52e-04 ± 8.00e-07', 0.00015234)
        >>> print(1 / t1, max(t1, 2 * t1) > 3e-4, round(t1 * 1e6))
        6560 ± 30 True 152
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    value: Number
    stderr: Number

    def __str__(self) -> str:
        if isinstance(self.value, complex):
            real = _rounded(self.value.real, self.stderr.real)
            return f"({real}) + ({_rounded(self.value.imag, self.stderr.imag)})i"
        return _rounded(self.value, self.stderr.real)

    def __format__(self, spec: str) -> str:
        # The alignment and the width are those of the whole text.
        parts = re.fullmatch(r"(.?[<>^])?([+\- ]?)(z?#?)([1-9]\d*)?(.*)", spec)
        assert parts is not None
        align, sign, flags, width, rest = parts.groups("")
        text = str(self)
        if sign or flags or rest:
            text = f"{self.value:{sign}{flags}{rest}} ± {self.stderr:{flags}{rest}}"
        return format(text, f"{align or '>'}{width}")

    def __float__(self) -> float:
        if isinstance(self.value, complex):
            raise TypeError(f"The estimate {self} is complex; use complex(), or its .value.")
        return float(self.value)

    def __complex__(self) -> complex:
        return complex(self.value)

    def __mul__(self, factor: float) -> Self:
        if not isinstance(factor, Real):
            return NotImplemented
        return type(self)(self.value * factor, _each(self.stderr, abs(factor)))

    def __truediv__(self, divisor: float) -> Self:
        return self * (1 / divisor) if isinstance(divisor, Real) else NotImplemented

    def __add__(self, shift: float) -> Self:
        return type(self)(self.value + shift, self.stderr) if isinstance(shift, Real) else NotImplemented

    def __sub__(self, shift: float) -> Self:
        return self + -shift if isinstance(shift, Real) else NotImplemented

    def __rsub__(self, start: float) -> Self:
        return -self + start if isinstance(start, Real) else NotImplemented

    def __neg__(self) -> Self:
        return self * -1

    def __rtruediv__(self, dividend: float) -> Self:
        """To first order. A value within one error of zero has no inverse to speak of."""
        if not isinstance(dividend, Real) or np.iscomplexobj(self.value):
            return NotImplemented
        value = np.asarray(self.value, dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.where(np.abs(value) > self.stderr, abs(dividend) * self.stderr / value**2, np.inf)
            return cast(Self, self._of(dividend / value, error))

    def __abs__(self) -> "Estimate[float]":
        if not isinstance(self.value, complex):
            return cast("Estimate[float]", type(self)(abs(self.value), self.stderr))
        # The parts count as independent. At zero there is no direction, and the larger error stands for both.
        size = abs(self.value)
        parts = (self.value.real, self.stderr.real), (self.value.imag, self.stderr.imag)
        error = math.hypot(*(part * own / size for part, own in parts if part))
        return Estimate(size, error if size else max(self.stderr.real, self.stderr.imag))

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)

    def __lt__(self, other: "Estimate | float") -> bool:
        return self._ordered(operator.lt, other)

    def __le__(self, other: "Estimate | float") -> bool:
        return self._ordered(operator.le, other)

    def __gt__(self, other: "Estimate | float") -> bool:
        return self._ordered(operator.gt, other)

    def __ge__(self, other: "Estimate | float") -> bool:
        return self._ordered(operator.ge, other)

    def _ordered(self, relation: Callable[[Any, Any], bool], other: "Estimate | float") -> bool:
        if not isinstance(other, Estimate | Real):
            return NotImplemented
        return relation(self.value, other.value if isinstance(other, Estimate) else other)

    __rmul__ = __mul__
    __radd__ = __add__

    @staticmethod
    def _of(value: NDArray, stderr: NDArray) -> "Estimate":
        """One estimate or a `Curve`. Pickles of a curve name this."""
        return Curve(value, stderr) if np.ndim(value) else Estimate(float(value), float(stderr))

    _of.__func__.__module__ = "qiskit_lindblad"  # type: ignore[attr-defined]


class Curve(Estimate):
    """An `Estimate` whose value and error are arrays. It is also a sequence of single ones."""

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> Estimate:
        return self._of(self.value[index], self.stderr[index])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        return np.array(self.value, dtype)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and list(self) == list(other)  # type: ignore[call-overload]

    def __format__(self, spec: str) -> str:
        return f"[{', '.join(format(self[i], spec) for i in range(len(self)))}]"

    def __str__(self) -> str:
        return format(self)

    def __reduce__(self) -> tuple:
        return Estimate._of, (self.value, self.stderr)


def _each(error: Any, factor: float) -> Any:
    """A product of complex numbers would turn one infinite part into NaN in the other."""
    return complex(error.real * factor, error.imag * factor) if isinstance(error, complex) else error * factor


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
