"""How `learn_layer` spends its shots: a pilot on a ladder of depths, random settings, then chosen ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..._data.layer import Layer
from ..._data.origin import Origin
from ..._data.settings import Settings
from ..._data.shots import ShotData
from ..._design.pilot import by_rung, ladder
from ..._design.planner import Planner
from ..._design.rounds import Round
from ..._forward.model import Model
from ..._inference.shortcuts import shortcuts
from ..._pauli.clifford import Clifford
from ..._pauli.labels import Z
from ..._tuning import TUNING
from .patterns import PATTERNS, VIRTUAL, choose_patterns

# The depths as shares of the window, with their shares of the shots. Short ones fix the SPAM errors and guard
# against aliasing; heavy strings say most at half the window, and single qubits at its end.
_LADDER = {0: 0.08, 1 / 32: 0.03, 1 / 8: 0.07, 1 / 4: 0.14, 1 / 2: 0.3, 1: 0.35}


@dataclass
class LayerPlanner(Planner):
    """The rounds of one layer.

    Attributes:
        gate_error: The typical one that the backend reports, or 0. Only a rehearsal goes by it.
        settings: About how many settings to spread the `shots` over.
        window: The largest depth, once the pilot has been read.
    """

    origin: Origin
    layer: Layer
    shots: int
    rng: np.random.Generator
    gate_error: float = 0.0
    settings: int = TUNING.layer_settings
    window: int = 0

    def next_round(self, done: Sequence[Round], known: ShotData | Model | None) -> Round | None:
        if not done:
            return self.pilot()
        left = self.shots - sum(part.total for part in done)
        if not (count := self.count(len(done), left)):
            return None
        return Round(self.draw(len(done), count, known), self.repeats)

    def count(self, index: int, left: int) -> int:
        """The number of settings in the round `index` after the pilot, if so many shots are `left`."""
        chooses = self.shots >= TUNING.least_surveyed and self._width <= TUNING.small_layer
        shares = (TUNING.layer_survey_share, 1) if chooses else (1,)
        return round(left * shares[index - 1]) // self.repeats if index <= len(shares) else 0

    def draw(self, index: int, count: int, known: ShotData | Model | None) -> Settings:
        """The settings of that round: random ones after the pilot, and then chosen ones."""
        if index == 1:
            self.window = self._measured_window(known)
        elif isinstance(known, ShotData):
            from .choice import choose_layer_settings  # numba is slow to import

            pool = self._random(TUNING.layer_pool)
            if chosen := choose_layer_settings(known, pool, count, self.repeats, self.rng):
                return chosen
        return self._random(count)

    def single_layers(self, count: int) -> Settings:
        """Random settings of depth 1."""
        settings = Settings.random(np.zeros(count), self._width, self.rng)
        return settings.repeating(np.ones(count, np.int64), self._patterns[np.zeros(count, np.int64)])

    @property
    def _width(self) -> int:
        return len(self.origin.qubits)

    @property
    def _deepest(self) -> int:
        return TUNING.deepest // (1 if self._width <= TUNING.small_layer else TUNING.chip_economy)

    @property
    def repeats(self) -> int:
        """The shots of each setting after the pilot."""
        most = max(TUNING.layer_most_shots, self.shots // (5 * self.settings))
        return int(np.clip(self.shots // self.settings, 2, most))

    @cached_property
    def clifford(self) -> Clifford:
        return self.layer.on(self.origin.qubits)

    @cached_property
    def _patterns(self) -> NDArray[np.uint8]:
        return choose_patterns(self.clifford, self.rng, polish=self._width <= TUNING.small_layer)

    @cached_property
    def _period(self) -> int:
        """The cycles after which the ideal circuit is the identity. Only whole periods amplify a term cleanly."""
        return max(2 * self.clifford.order, TUNING.least_period)

    def pilot(self) -> Round:
        """Depth 0, and whole periods that double."""
        rungs = np.append(0, self._period << np.arange((self._deepest // self._period).bit_length()))
        pilot = ladder(
            len(rungs), self._width, self.shots, self.rng, sparse=shortcuts(self._width).fewer_settings
        )
        depths = by_rung(rungs, pilot.settings)
        # Half of the pairs have real pulses, whose own decay counts too.
        pair = np.arange(len(depths)) % (len(depths) // len(rungs)) // 2
        patterns = pair % 2 * VIRTUAL
        if self.shots < TUNING.least_surveyed:
            # The pilot then holds most of the shallow shots, which tell the sense of each pattern's rotation.
            patterns += pair // 2 % np.where(patterns, PATTERNS - VIRTUAL, VIRTUAL)
        patterns[depths == 0] = 0
        return replace(
            pilot, settings=self._classical(pilot.settings).repeating(depths, self._patterns[patterns])
        )

    @property
    def _fading_qubits(self) -> list[int]:
        """Those of the widest gates. A measurement's errors fall on its neighbours, so without a pair all count."""
        blocks = [block for block in self.layer.blocks if block[0] in self.origin.qubits]
        widest = max(map(len, blocks))
        if widest == 1 and (self.clifford.measured or self.clifford.reset):
            return [q for q in self.origin.qubits if q not in self.layer.reset_qubits]
        return [qubit for block in blocks if len(block) == widest for qubit in block]

    def _measured_window(self, known: ShotData | Model | None) -> int:
        """The depth at which the qubits of the widest gates have faded."""
        from ..._design.window import measured_window  # numba is slow to import

        if isinstance(known, ShotData):
            depth = measured_window(known.subset(self._fading_qubits))
        else:
            depth = 0.6 / self.gate_error if self.gate_error else np.inf
        periods = round(min(depth, self._deepest) / self._period)
        return self._period * int(np.clip(periods, 2, self._deepest // self._period))

    def _random(self, count: int) -> Settings:
        rungs = np.array([1, *(self._period * _unaliased_ladder(self.window // self._period))])
        edges = np.cumsum([TUNING.single_layer_share, *_LADDER.values()])
        depths = rungs[np.searchsorted(edges, (np.arange(count) + 0.5) / count)]
        settings = Settings.random(np.zeros(count), self._width, self.rng)
        matched = (self.rng.random(count) < TUNING.layer_matched_share) & (depths != 1)
        settings.bases[matched] = settings.axes[matched]
        patterns = np.where(depths > 1, np.arange(count) % len(self._patterns), 0)
        return self._classical(settings).repeating(depths, self._patterns[patterns])

    def _classical(self, settings: Settings) -> Settings:
        """The settings with Z on the qubits that the layer measures or resets, which keep nothing else."""
        positions = [*self.clifford.measured, *self.clifford.reset]
        settings.axes[:, positions] = Z
        settings.bases[:, positions] = Z
        return settings


def _unaliased_ladder(periods: int) -> NDArray[np.int64]:
    """The `_LADDER` in whole periods, with its rungs moved a little so that no wrong angle fits them all.

    An error of ω per period changes the signal at the depths d by Σ w (1 − cos ωd), for the shares w of the shots.
    The rungs make the least of that, beyond the true optimum, as large as they can.
    """
    nominal = np.array([*_LADDER]) * periods
    options = [
        range(math.ceil(rung / TUNING.least_growth), math.ceil(rung * TUNING.least_growth) + 1)
        for rung in nominal[:-1]
    ]
    ladders = np.array(list(product(*options, [periods])))
    errors = np.linspace(np.pi / periods, np.pi, 4 * periods)
    changes = (1 - np.cos(errors[:, None, None] * ladders)) @ np.array([*_LADDER.values()])
    return ladders[changes.min(axis=0).argmax()]
