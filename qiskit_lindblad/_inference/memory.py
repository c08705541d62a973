"""What a fit has computed for some rows, kept to be carried over to nearby models by its derivatives."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .parameters.decay import DECAY_SHAPES
from .parameters.model import Model
from .tuning import TUNING

_MOST_BYTES = 1 << 30


class Change:
    """The step from one model to another, which may list other parameters.

    Attributes:
        columns: The new index of each old parameter, or −1. One more −1 at the end serves padding.
        step: The change of each old parameter, and a zero for padding.
        chances: Which of the old parameters are probabilities.
        fresh: Which of the new model's parameters the old one lacks.
    """

    def __init__(self, old: Model, new: Model, window: float) -> None:
        same = old.keys is new.keys
        self.columns = np.append(
            np.arange(len(old.keys)) if same else [new.index.get(k, -1) for k in old.keys], -1
        )
        self.step = np.append(new.values, 0)[self.columns] - np.append(old.values, 0)
        self._sizes = np.abs(self.step) * np.append(old.scales(window or 1.0), 0)
        # A curve with another time scale is another function, of which no derivative knows.
        scales = np.concatenate([old.columns(block)[:, 0] for block in DECAY_SHAPES])
        if self.step[scales[self.columns[scales] >= 0]].any():
            self._sizes[:] = np.inf
        self.chances = np.zeros(len(self.step), dtype=bool)
        for block, part in old.blocks.items():
            self.chances[part] = block.chances
        self.fresh = np.ones(len(new.values), dtype=bool)
        self.fresh[self.columns[self.columns >= 0]] = False
        self._new = new

    def size(self, columns: NDArray[np.int64]) -> float:
        """The largest step among these old parameters, in radians over the window; infinite if not linear."""
        largest = float(self._sizes[columns].max(initial=0))
        return largest if largest < TUNING.remembered_step else np.inf

    def fresh_on(self, qubits: NDArray[np.int64]) -> NDArray[np.int64]:
        """The fresh parameters that touch any of these qubits."""
        if not self.fresh.any():
            return np.empty(0, np.int64)
        touched = np.concatenate([self._new.touching[qubit] for qubit in qubits.tolist()])
        return touched[self.fresh[touched]]


class Memory:
    """Results by key, each with the model at which it was computed, up to a fixed number of bytes."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[Model, Any, int]] = {}
        self._changes: dict[tuple[Model, Model], Change] = {}
        self._bytes = 0
        # Room for one large thing, which the next replaces.
        self.latest: Any = None

    def keep(self, key: Hashable, model: Model, value: Any, size: int) -> None:
        self._bytes -= self._entries.pop(key, (None, None, 0))[2]
        if self._bytes + size <= _MOST_BYTES:
            self._entries[key] = model, value, size
            self._bytes += size

    def recall(self, key: Hashable, model: Model, window: float) -> tuple[Any, Change] | None:
        """What is kept under `key`, and the change from its model to this one."""
        if (entry := self._entries.get(key)) is None:
            return None
        old, value, _ = entry
        if (change := self._changes.get((old, model))) is None:
            change = self._changes[old, model] = Change(old, model, window)
        return value, change
