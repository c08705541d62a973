"""Read-only mappings that pickle and print like dictionaries."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Number
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .words import listed

Key = TypeVar("Key")
Value = TypeVar("Value")


class FrozenMap(Mapping[Key, Value]):
    """A dictionary that cannot be changed."""

    # What its keys are, for the error about one that it lacks.
    _keys_are = "keys"

    def __init__(self, items: Mapping[Key, Value] | Iterable[tuple[Key, Value]]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Key) -> Value:
        if key not in self:
            held = (
                f"it has the {self._keys_are} {listed(list(self._items), 20)}"
                if self._items
                else "it is empty"
            )
            raise KeyError(f"There is no entry for {key!r}: {held}.")
        return self._items[self._stored(key)]

    def __contains__(self, key: object) -> bool:
        return self._stored(key) in self._items

    def get(self, key: Key, default: Any = None) -> Any:
        return self._items.get(self._stored(key), default)

    def _stored(self, key: Any) -> Key:
        """The key under which the entry is kept."""
        return key

    def __iter__(self) -> Iterator[Key]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        """The values, as numbers. Left to itself NumPy would take the keys."""
        return np.array([_number(value) for value in self._items.values()], dtype)

    def __or__(self, other: Mapping[Key, Value]) -> dict[Key, Value]:
        return {**self._items, **other}

    def __ror__(self, other: Mapping[Key, Value]) -> dict[Key, Value]:
        return {**other, **self._items}

    def __repr__(self) -> str:
        return repr(self._items)


class QubitMap(FrozenMap[int, Value]):
    """Keyed by physical qubit."""

    _keys_are = "qubits"


class PairMap(FrozenMap[tuple[int, int], Value]):
    """Keyed by ascending pairs of qubits, which can be looked up in either order."""

    _keys_are = "pairs"

    def _stored(self, key: Any) -> tuple[int, int]:
        return key[::-1] if isinstance(key, tuple) and key[::-1] in self._items else key


def _number(item: Any) -> Any:
    """An estimate's value, or NaN where the data do not determine it. A lifetime too long to resolve stays infinite."""
    if isinstance(item, tuple):
        return [_number(part) for part in item]
    if hasattr(item, "stderr"):
        return item.value if np.isfinite(item.stderr) or np.isinf(item.value) else np.nan
    if not isinstance(item, Number | np.ndarray):
        raise TypeError(
            f"This mapping holds {type(item).__name__} objects, not numbers. Take its .values() one by one."
        )
    return item
