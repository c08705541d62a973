"""How `learn_device` spends its shots: the rounds of idle qubits, with the layers' settings in the first two."""

import math
from collections.abc import Sequence

import numpy as np

from ..._data.settings import Settings
from ..._data.shots import ShotData
from ..._design.planner import Planner
from ..._design.rounds import Round
from ..._forward.model import Model
from ..._tuning import TUNING
from ..layer.planner import LayerPlanner
from .copying import copying_settings


class DevicePlanner(Planner):
    def __init__(self, idle: Planner, layers: Sequence[LayerPlanner]) -> None:
        self._idle = idle
        self._layers = layers

    def next_round(self, done: Sequence[Round], known: ShotData | Model | None) -> Round | None:
        waited = [Round(own.settings.take(own.settings.waits).of_one_kind(), own.shots) for own in done]
        idle = self._idle.next_round(waited, known._of_idling() if isinstance(known, ShotData) else known)
        if idle is None or len(done) > 1:
            return idle
        if not done:
            return self._pilot(idle)
        idle = _with_fewer_settings(idle)
        parts = [idle.settings]
        pilot = done[0].settings
        for index, planner in enumerate(self._layers):
            spent = done[0].shots * int(np.count_nonzero(~pilot.waits & (pilot.layers == index)))
            own = known._of_layer(index) if isinstance(known, ShotData) else None
            count = (planner.shots - spent) // idle.shots
            single = planner.single_layers(round(TUNING.copying_share * count))
            copying = copying_settings(planner.clifford, single, planner.rng)
            parts += [copying.of_layer(index)] if copying else []
            parts.append(planner.draw(1, count - len(copying or ()), own).of_layer(index))
        return Round(Settings.concatenate(parts), idle.shots)

    def _pilot(self, idle: Round) -> Round:
        """All settings of a round have equal shots, so a pilot with more is taken several times.

        A layer draws its settings anew each time. Its shallow shots are mostly the pilot's, and a few repeated settings
        may miss the sense of a qubit's rotation.
        """
        firsts = [planner.pilot() for planner in self._layers]
        shots = min(own.shots for own in (idle, *firsts))
        parts = [idle.settings] * (idle.shots // shots)
        for index, (planner, first) in enumerate(zip(self._layers, firsts, strict=True)):
            pilots = [first, *(planner.pilot() for _ in range(first.shots // shots - 1))]
            parts += [own.settings.of_layer(index) for own in pilots]
        return Round(Settings.concatenate(parts), shots)


def _with_fewer_settings(idle: Round) -> Round:
    """The layers' settings get the same shots as the idle ones, and their long circuits are costly to send and run."""
    factor = math.ceil(TUNING.least_device_repeats / idle.shots)
    rows = np.random.default_rng(0).permutation(len(idle.settings))[: len(idle.settings) // factor]
    return Round(idle.settings.take(np.sort(rows)), idle.shots * factor)
