"""How `learn_layer` spends its shots: a pilot on a ladder of depths, random settings, then chosen ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from .._data.layer import Layer
from .._data.origin import Origin
from .._data.settings import Settings
from .._data.shots import ShotData
from .._inference.parameters.model import Model
from .patterns import VIRTUAL, choose_patterns
from .pilot import by_rung, ladder
from .planner import LEAST_SURVEYED, Planner
from .rounds import Round

# The period of a plain `cz` or `sx` with its Pauli pulses. A shorter one would only add rungs to the pilot.
_LEAST_PERIOD = 4
# Longer circuits cost more to send and to follow than they gain, and a chip's are wide as well.
_DEEPEST = 256
_DEEPEST_WIDE = 128
# Settings can be chosen for a few qubits at once. Those of more would average out.
_FEW = 8
# The depths as shares of the window, with their shares of the shots. Short ones fix the apparatus and guard
# against aliasing; heavy strings say most at half the window, and single qubits at its end.
_LADDER = {0: 0.08, 1 / 32: 0.03, 1 / 8: 0.07, 1 / 4: 0.14, 1 / 2: 0.3, 1: 0.35}
# The information hardly depends on moving a depth by this factor.
_LEEWAY = 1.25
# One layer alone tells preparation error from readout error.
_SINGLE_SHARE = 0.03
# Measuring along the prepared axes shows rates on two qubits nine times as often, and coherent terms not at all.
_MATCHED_SHARE = 0.3
# A survey of this share shows a three-qubit term of 2 mrad beside gates of 1% at about ten standard errors.
_SURVEY_SHARE = 0.4
_SETTINGS = 4000
_MOST_SHOTS = 2000
_POOL = 3000


@dataclass
class LayerPlanner(Planner):
    """`gate_error` is the typical one that the backend reports, or 0. Only a rehearsal goes by it."""

    origin: Origin
    layer: Layer
    shots: int
    rng: np.random.Generator
    gate_error: float = 0.0
    _window: int = 0

    def next_round(self, done: Sequence[Round], known: ShotData | Model | None) -> Round | None:
        if not done:
            return self._pilot()
        left = self.shots - sum(part.total for part in done)
        chooses = self.shots >= LEAST_SURVEYED and self._width <= _FEW
        if len(done) == 1:
            self._window = self._measured_window(known)
            return Round(
                self._random(round(left * (_SURVEY_SHARE if chooses else 1)) // self._repeats), self._repeats
            )
        if len(done) > 2 or not chooses:
            return None
        count = left // self._repeats
        chosen = None
        if isinstance(known, ShotData):
            from .layer_choice import choose_layer_settings  # numba is slow to import

            chosen = choose_layer_settings(known, self._random(_POOL), count, self._repeats, self.rng)
        return Round(chosen or self._random(count), self._repeats)

    @property
    def _width(self) -> int:
        return len(self.origin.qubits)

    @property
    def _deepest(self) -> int:
        return _DEEPEST if self._width <= _FEW else _DEEPEST_WIDE

    @property
    def _repeats(self) -> int:
        return int(np.clip(self.shots // _SETTINGS, 2, max(_MOST_SHOTS, self.shots // (5 * _SETTINGS))))

    @cached_property
    def _patterns(self) -> NDArray[np.uint8]:
        return choose_patterns(self.layer.on(self.origin.qubits), self.rng, polish=self._width <= _FEW)

    @cached_property
    def _period(self) -> int:
        """The cycles after which the ideal circuit is the identity. Only whole periods amplify a term cleanly."""
        return max(2 * self.layer.on(self.origin.qubits).order, _LEAST_PERIOD)

    def _pilot(self) -> Round:
        """Depth 0, and whole periods that double."""
        rungs = np.append(0, self._period << np.arange((self._deepest // self._period).bit_length()))
        pilot = ladder(len(rungs), self._width, self.shots, self.rng)
        depths = by_rung(rungs, pilot.settings)
        # Half of the pairs have real pulses, whose own decay counts too.
        pair = np.arange(len(depths)) % (len(depths) // len(rungs)) // 2
        patterns = np.where((pair % 2 == 1) & (depths > 0), VIRTUAL, 0)
        return replace(pilot, settings=pilot.settings.repeating(depths, self._patterns[patterns]))

    def _measured_window(self, known: ShotData | Model | None) -> int:
        """The depth at which the qubits of the widest gates have faded."""
        from .window import measured_window  # numba is slow to import

        if isinstance(known, ShotData):
            blocks = self.layer.blocks
            widest = max(map(len, blocks))
            depth = measured_window(
                known.subset([q for block in blocks if len(block) == widest for q in block])
            )
        else:
            depth = 0.6 / self.gate_error if self.gate_error else np.inf
        periods = round(min(depth, self._deepest) / self._period)
        return self._period * int(np.clip(periods, 2, self._deepest // self._period))

    def _random(self, count: int) -> Settings:
        rungs = np.array([1, *(self._period * _unaliased_ladder(self._window // self._period))])
        edges = np.cumsum([_SINGLE_SHARE, *_LADDER.values()])
        depths = rungs[np.searchsorted(edges, (np.arange(count) + 0.5) / count)]
        settings = Settings.random(np.zeros(count), self._width, self.rng)
        matched = (self.rng.random(count) < _MATCHED_SHARE) & (depths != 1)
        settings.bases[matched] = settings.axes[matched]
        patterns = np.where(depths > 1, np.arange(count) % len(self._patterns), 0)
        return settings.repeating(depths, self._patterns[patterns])


def _unaliased_ladder(periods: int) -> NDArray[np.int64]:
    """The `_LADDER` in whole periods, with its rungs moved a little so that no wrong angle fits them all.

    An error of ω per period changes the signal at the depths d by Σ w (1 − cos ωd), for the shares w of the shots.
    The rungs make the least of that, beyond the true optimum, as large as they can.
    """
    nominal = np.array([*_LADDER]) * periods
    options = [range(math.ceil(rung / _LEEWAY), math.ceil(rung * _LEEWAY) + 1) for rung in nominal[:-1]]
    ladders = np.array(list(product(*options, [periods])))
    errors = np.linspace(np.pi / periods, np.pi, 4 * periods)
    changes = (1 - np.cos(errors[:, None, None] * ladders)) @ np.array([*_LADDER.values()])
    return ladders[changes.min(axis=0).argmax()]
