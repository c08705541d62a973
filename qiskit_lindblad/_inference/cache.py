"""The linearisation cache: what a fit has computed at one model, carried over to nearby models by its derivatives.

The last steps of an optimisation move most parameters by very little, and a search changes a few qubits at a time.
A response f with the Jacobian J at θ then serves at θ + δ as f + J δ. That is off at second order, by about
|δ| · |J δ| with δ in radians over the window, and an entry is used only while this stays below `cached_error` times
the forward model's own tolerance. So a prediction depends on what the cache saw before only within that bound.
Each `Rows` has a cache of its own, which the threads of one fit share.
"""

import threading
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._forward.model import Model
from .._noise.decay import DECAY_SHAPES
from .._tuning import TUNING

_MOST_BYTES = 1 << 30
# The entries come from the last few models, and each `Change` holds two of those alive.
_MOST_CHANGES = 32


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
        return largest if largest < TUNING.negligible_change else np.inf

    def fresh_on(self, qubits: NDArray[np.int64]) -> NDArray[np.int64]:
        """The fresh parameters that touch any of these qubits."""
        if not self.fresh.any():
            return np.empty(0, np.int64)
        touched = np.concatenate([self._new.touching[qubit] for qubit in qubits.tolist()])
        return touched[self.fresh[touched]]


class LinearisationCache:
    """Results by key, each with the model at which it was computed, up to a fixed number of bytes."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[Model, Any, int]] = {}
        self._changes: dict[tuple[Model, Model], Change] = {}
        self._bytes = 0
        self._lock = threading.Lock()
        # Room for one large thing, which the next replaces.
        self.latest: Any = None

    def keep(self, key: Hashable, model: Model, value: Any, size: int) -> None:
        with self._lock:
            if (replaced := self._entries.pop(key, None)) is not None:
                self._bytes -= replaced[2]
            if self._bytes + size <= _MOST_BYTES:
                self._entries[key] = model, value, size
                self._bytes += size

    def recall(self, key: Hashable, model: Model, window: float) -> tuple[Any, Change] | None:
        """What is kept under `key`, and the change from its model to this one."""
        with self._lock:
            if (entry := self._entries.get(key)) is None:
                return None
            old, value, _ = entry
            change = self._changes.pop((old, model), None) or Change(old, model, window)
            # The one that was used longest ago comes first, and goes first.
            self._changes[old, model] = change
            if len(self._changes) > _MOST_CHANGES:
                del self._changes[next(iter(self._changes))]
        return value, change
