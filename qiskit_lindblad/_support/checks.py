"""Argument checks shared by the public entry points."""

import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray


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
        raise ValueError(f"{name} must be {'zero or ' * allow_zero}positive, not {value!r}.")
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
