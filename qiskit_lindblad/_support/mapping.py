"""Read-only mappings that pickle and print like dictionaries."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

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
