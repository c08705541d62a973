"""Read-only mappings that pickle and print like dictionaries."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Number
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Key = TypeVar("Key")
Value = TypeVar("Value")


class FrozenMap(Mapping[Key, Value]):
    """A dictionary that cannot be changed."""

    def __init__(self, items: Mapping[Key, Value] | Iterable[tuple[Key, Value]]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: Key) -> Value:
        return self._items[key]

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


class PairMap(FrozenMap[tuple[int, int], Value]):
    """Keyed by ascending pairs of qubits, which can be looked up in either order."""

    def __getitem__(self, key: tuple[int, int]) -> Value:
        return self._items[key[::-1] if isinstance(key, tuple) and key[::-1] in self._items else key]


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
