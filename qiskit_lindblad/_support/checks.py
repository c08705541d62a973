"""Argument checks shared by the public entry points."""

import math
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Few qubits but ions and atoms wait this many seconds, and few sweeps in µs end sooner.
_LONG_DELAY = 10.0
# How far past the delays measured a time must lie to be more likely a slip than an extrapolation.
_FAR_BEYOND = 1000


def warn(message: str) -> None:
    """Warn at the line of the user's code that led here, however deep in the package we are."""
    frame = sys._getframe()
    level = 1
    package = __name__.partition(".")[0]
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, stacklevel=level)


def warn_if_microseconds(times: ArrayLike, *, window: float | None = None) -> None:
    """Warn of times in seconds that were probably meant in µs. `window` is the longest delay measured, if known."""
    longest = float(np.max(times))
    if longest >= (_FAR_BEYOND * window if window else _LONG_DELAY):
        doubt = (
            f"the data end at {window:g} s" if window else "only qubits such as ions and atoms wait that long"
        )
        warn(
            f"Times are read as seconds, and one is {longest:g} s, but {doubt}. If you meant µs, multiply by 1e-6."
        )


def nearly_whole(number: float) -> bool:
    """Whether a count is whole but for rounding, as a probability times the shots is, even in single precision."""
    return math.isfinite(number) and abs(number - round(number)) <= min(2e-7 * max(number, 1), 0.01)


def check_count(value: object, name: str, *, minimum: int = 1) -> int:
    """Return `value` as an int; a whole float such as 1e6 is accepted."""
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    count = int(value) if isinstance(value, Integral) else int(float(value))
    if count < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value!r}.")
    return count


def check_flag(value: object, name: str) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_positive(value: object, name: str, *, allow_zero: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    number = float(value)
    if number < 0 or (number == 0 and not allow_zero):
        raise ValueError(f"{name} must be {'zero or ' if allow_zero else ''}positive, not {value!r}.")
    return number


def check_qubits(qubits: Iterable[int], width: int | None = None) -> tuple[int, ...]:
    """Return distinct qubit numbers, each below `width`."""
    if not isinstance(qubits, Iterable) or isinstance(qubits, str):
        raise TypeError(f"qubits must be a list of qubit numbers, not {qubits!r}.")
    listed = list(qubits)
    if not listed:
        raise ValueError("qubits is empty; name at least one qubit.")
    seen: set[int] = set()
    for qubit in listed:
        if isinstance(qubit, bool) or not isinstance(qubit, Integral):
            raise TypeError(f"A qubit must be an integer, not {qubit!r}.")
        if qubit < 0 or (width is not None and qubit >= width):
            allowed = "0 or above" if width is None else f"0 to {width - 1}"
            raise ValueError(f"Qubit {qubit} is out of range; qubits are numbered {allowed}.")
        if qubit in seen:
            raise ValueError(f"Qubit {qubit} is repeated in {[int(q) for q in listed]}.")
        seen.add(qubit)
    return tuple(int(qubit) for qubit in listed)


def check_probabilities(value: ArrayLike, name: str, width: int) -> NDArray[np.float64]:
    """Return one probability per qubit, from a number or a list."""
    array = np.asarray(value, dtype=float)
    if array.shape not in ((), (width,)):
        raise ValueError(f"{name} must be one number or one per qubit ({width}), not of shape {array.shape}.")
    if not np.all((array >= 0) & (array <= 1)):
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}.")
    return np.broadcast_to(array, (width,)).copy()
