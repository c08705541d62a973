"""Choosing the next round from what is known so far."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._data.shots import ShotData
from .._forward.model import Model
from .rounds import (
    Round,
)

if TYPE_CHECKING:
    pass


class Planner(ABC):
    """One strategy for spending shots. `learn` runs its rounds, and `plan` rehearses them."""

    @abstractmethod
    def next_round(self, done: Sequence[Round], known: ShotData | Model | None) -> Round | None:
        """The round to follow those `done`, or None at the end.

        `known` is their shots or, in a rehearsal, the model that is expected, if there is one.
        """
