"""Which qubits are echoed together.

An echo on two coupled qubits keeps their ZZ shift and its noise, and an echo on one of them undoes both. So the echo
times are measured on one colour of the coupling graph at a time, while the other qubits do what else is wanted of them.
"""

from collections.abc import Collection
from itertools import pairwise

import numpy as np
import rustworkx as rx
from numpy.typing import NDArray

from ...._data.settings import Settings
from ...._pauli.labels import X, Z, next_neighbours
from ...._tuning import TUNING


def colour_patterns(width: int, pairs: Collection[tuple[int, ...]]) -> NDArray[np.bool_]:
    """The qubits `[colour, qubit]` of each colour. Without `pairs` the qubits are taken for a chain.

    Qubits that share a neighbour have a weak shift too, so they differ in colour where few colours allow it.
    """
    pairs = pairs or [*pairwise(range(width))]
    colours = _colours(width, [*pairs, *next_neighbours(pairs)])
    if colours.max() >= TUNING.most_partners:
        # Among still more partners, each echo keeps a few shifts, which the fit knows.
        colours = _colours(width, pairs) % TUNING.most_partners
    return np.unique(colours)[:, None] == colours


def _colours(width: int, pairs: Collection[tuple[int, ...]]) -> NDArray[np.int64]:
    graph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(width))
    graph.add_edges_from_no_data([(a, b) for a, b in pairs])
    colours = rx.graph_greedy_color(graph, strategy=rx.ColoringStrategy.Saturation)
    return np.array([colours[qubit] for qubit in range(width)])


def echo_sweep(
    delays: NDArray[np.float64], colours: NDArray[np.bool_], count: int, rng: np.random.Generator
) -> Settings:
    """About `count` settings that echo one colour along X, while the others wait in 0 or 1 and show their T1."""
    # A job keeps neighbouring settings together in twos.
    repeats = 2 * max(count // (2 * len(delays) * len(colours)), 1)
    echoed = np.tile(colours, (len(delays), 1)).repeat(repeats, axis=0)
    axes = np.where(echoed, X, Z).astype(np.uint8)
    signs = rng.integers(0, 2, axes.shape, dtype=np.uint8)
    signs[1::2] = 1 - signs[::2]
    return Settings.idle(delays.repeat(len(colours) * repeats), axes, signs, axes.copy(), echoed)


def with_some_echoes(settings: Settings, colours: NDArray[np.bool_]) -> Settings:
    """The same delays, of whose longer half a share echoes one colour after another along X."""
    late = np.flatnonzero(settings.delays > np.median(settings.delays))
    chosen = late[: round(TUNING.echo_share * len(settings))]
    echoed = np.zeros(settings.axes.shape, dtype=bool)
    echoed[chosen] = colours[np.arange(len(chosen)) % len(colours)]
    axes = np.where(echoed, X, settings.axes).astype(np.uint8)
    bases = np.where(echoed, X, settings.bases).astype(np.uint8)
    return Settings.idle(settings.delays, axes, settings.signs, bases, echoed)
