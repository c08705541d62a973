"""The settings that run a circuit's boxes twirled, as error mitigation does.

A twirled box multiplies each Pauli string P by a fidelity f_P. Three kinds of settings measure all that can be known of
those (Chen et al., arXiv:2206.06362):

- No box: the product of each qubit's preparation and readout fidelities.
- One box: f_UPU† between the preparation of P and the readout of U P U†. This ties every layer to the same SPAM errors.
- Many boxes: the products over each orbit. One-qubit turns between the boxes make other orbits, and so other products.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..._data.settings import Settings
from ..._pauli.clifford import Action, Clifford
from ..._pauli.rotations import IMAGES
from ..._tuning import TUNING

# No turn, and then the quarter turn about Z, which costs no pulse.
_TURNS_BY_SIMPLICITY = (0, 3, 1, 2, 4, 5)


def twirled_settings(
    layers: Sequence[Clifford], windows: Sequence[int], count: int, rng: np.random.Generator
) -> Settings:
    """`count` settings. Each layer's signal fades at about the depth of its window."""
    width = len(layers[0].places)
    single = int(TUNING.single_box_share * count / len(layers))
    deep = int((1 - TUNING.single_box_share - TUNING.unboxed_share) * count / len(layers))
    unboxed = _matched(count - len(layers) * (single + deep), width, rng)
    parts = [_twirled(unboxed, 0, 0, np.zeros(width, np.uint8))]
    for index, (layer, window) in enumerate(zip(layers, windows, strict=True)):
        if single:
            parts.append(_twirled(_through(layer, single, rng), 1, index, np.zeros(width, np.uint8)))
        if deep:
            period = math.lcm(layer.order, 2)
            most = TUNING.deepest_twirled // (1 if width <= TUNING.small_layer else TUNING.chip_economy)
            depth = period * max(min(window, most) // period, 1)
            patterns = _turn_patterns(layer, period)
            turns = patterns[np.arange(deep) % len(patterns)]
            parts.append(_twirled(_matched(deep, width, rng), depth, index, turns))
    return Settings.concatenate(parts)


def _twirled(settings: Settings, depth: int, layer: int, turns: NDArray[np.uint8]) -> Settings:
    dressings = np.broadcast_to(turns + 1, settings.axes.shape)
    return settings.repeating(np.full(len(settings), depth), np.zeros_like(settings.axes), layer, dressings)


def _matched(count: int, width: int, rng: np.random.Generator) -> Settings:
    """Random signs twirl the preparation, and with it the readout."""
    return Settings.random(np.zeros(count), width, rng, matched=True)


def _through(layer: Clifford, count: int, rng: np.random.Generator) -> Settings:
    """Preparations, each with the basis in which one layer leaves it measurable."""
    settings = _matched(count, len(layer.places), rng)
    for action in layer.actions:
        options = _measurable(action.images)
        # Every option comes equally often, so that none is missing from a small budget.
        drawn = options[rng.permutation(np.resize(rng.permutation(len(options)), count))]
        settings.axes[:, action.positions] = drawn[:, 0]
        settings.bases[:, action.positions] = drawn[:, 1]
    return settings


@cache
def _measurable(images: tuple[int, ...]) -> NDArray[np.uint8]:
    """A gate's options `[option, axes or bases, qubit]`. Each is listed once for every string that it shows."""
    size = 1 if len(images) == 4 else 2
    letters = list(product((1, 2, 3), repeat=size))

    def substrings(codes: tuple[int, ...]) -> list[int]:
        """The indices of the strings with some of these letters. That with all of them is the last."""
        choices = product(*((0, code << 2 * place) for place, code in enumerate(codes)))
        return [sum(choice) for choice in choices][1:]

    options = []
    for axes in letters:
        prepared = [images[index] for index in substrings(axes)]
        shown = {bases: len(set(prepared) & set(substrings(bases))) for bases in letters}
        bases = max((own for own in letters if prepared[-1] in substrings(own)), key=shown.__getitem__)
        options += [(axes, bases)] * shown[bases]
    return np.array(options, np.uint8)


def _turn_patterns(layer: Clifford, period: int) -> NDArray[np.uint8]:
    """The turns `[pattern, qubit]` between the boxes. Each gate goes through its own."""
    by_gate = [_informative_turns(action._replace(positions=()), period) for action in layer.actions]
    patterns = np.empty((max(map(len, by_gate)), len(layer.places)), np.uint8)
    for action, own in zip(layer.actions, by_gate, strict=True):
        patterns[:, action.positions] = [own[index % len(own)] for index in range(len(patterns))]
    return patterns


@cache
def _informative_turns(action: Action, period: int) -> list[tuple[int, ...]]:
    """Few turns C whose orbits under C U determine as much as those of all turns together.

    Only those count that bring every string back within the `period`, so that it can be measured as it was prepared.
    """
    size = 1 if len(action.images) == 4 else 2
    strings = np.arange(1, len(action.images))
    places = 4 ** np.arange(size)
    visits = {}
    for turns in product(_TURNS_BY_SIMPLICITY, repeat=size):
        # How often each string's path meets each fidelity.
        counts = np.zeros((len(strings), len(action.images)))
        current = strings
        for _ in range(period):
            current = np.take(action.images, current)
            counts[strings - 1, current] += 1
            letters = current[:, None] // places % 4
            current = IMAGES[4 * np.array(turns), letters] @ places
        if np.array_equal(current, strings):
            visits[turns] = counts

    def rank(chosen: list[tuple[int, ...]]) -> int:
        return int(np.linalg.matrix_rank(np.vstack([visits[turns] for turns in chosen])))

    chosen = [(0,) * size]
    while rank(more := max(([*chosen, turns] for turns in visits), key=rank)) > rank(chosen):
        chosen = more
    return chosen
