"""How `learn_circuit` spends its shots: every round holds each layer's own settings, and its twirled boxes."""

from collections.abc import Sequence

import numpy as np

from ..._data.origin import Origin
from ..._data.settings import Settings
from ..._data.shots import ShotData
from ..._design.planner import Planner
from ..._design.rounds import Round
from ..._forward.model import Model
from ..._inference.shortcuts import shortcuts
from ..._tuning import TUNING
from ..layer.planner import LayerPlanner
from .twirled_settings import twirled_settings


class CircuitPlanner(Planner):
    """`gate_errors` holds each layer's `LayerPlanner.gate_error`."""

    def __init__(self, origin: Origin, shots: int, gate_errors: Sequence[float]) -> None:
        assert origin.circuit is not None
        layers = origin.circuit.layers
        self._shots = shots
        self._cliffords = [layer.on(origin.qubits) for layer in layers]
        self._rng, *streams = np.random.default_rng(origin.seed).spawn(1 + len(layers))
        self._twirled_share = 0.0 if origin.circuit.untwirlable else TUNING.twirled_share
        share = int((1 - self._twirled_share) * shots / len(layers))
        is_sparing = shortcuts(len(origin.qubits)).fewer_settings
        settings = TUNING.layer_settings // (TUNING.chip_economy if is_sparing else 1)
        self._planners = [
            LayerPlanner(origin, layer, share, rng, error, settings)
            for layer, rng, error in zip(layers, streams, gate_errors, strict=True)
        ]

    def next_round(self, done: Sequence[Round], known: ShotData | Model | None) -> Round | None:
        if not done:
            return self._pilot()
        # The layers have equal budgets, so any of their planners knows the size of a round.
        first = self._planners[0]
        count = first.count(len(done), self._shots - sum(part.total for part in done))
        each = int((1 - self._twirled_share) * count / len(self._planners))
        if not each:
            return None
        parts = []
        for index, planner in enumerate(self._planners):
            own = known._of_layer(index) if isinstance(known, ShotData) else None
            parts.append(planner.draw(len(done), each, own).of_layer(index))
        windows = [planner.window for planner in self._planners]
        if self._twirled_share:
            parts.append(twirled_settings(self._cliffords, windows, count - sum(map(len, parts)), self._rng))
        return Round(Settings.concatenate(parts), first.repeats)

    def _pilot(self) -> Round:
        pilots = [pilot for planner in self._planners if (pilot := planner.next_round([], None))]
        settings = [pilot.settings.of_layer(index) for index, pilot in enumerate(pilots)]
        return Round(Settings.concatenate(settings), min(pilot.shots for pilot in pilots))
