"""Colouring a graph with few colours. Each colour is a layer, which costs its share of the shots."""

import numpy as np
import rustworkx
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

# Beyond so many colours one more costs little, and the integer program takes long.
_MOST_SOLVED = 6


def colours_of(graph: rustworkx.PyGraph) -> NDArray[np.int64]:
    """Each node's colour. A greedy rule gives the gates of a heavy-hex chip five, where four do."""
    strategies = rustworkx.ColoringStrategy.Saturation, rustworkx.ColoringStrategy.Degree
    greedy = (rustworkx.graph_greedy_color(graph, strategy=own) for own in strategies)
    colours = min((np.array([own[node] for node in range(len(graph))]) for own in greedy), key=np.max)
    while 1 < colours.max() <= _MOST_SOLVED and (fewer := _with_only(colours.max(), graph)) is not None:
        colours = fewer
    return colours


def _with_only(count: int, graph: rustworkx.PyGraph) -> NDArray[np.int64] | None:
    """An integer program in x[node, colour]: each node has one colour, and each edge has any colour at most once."""
    ends = np.array(graph.edge_list())
    edges = np.repeat(np.arange(len(ends)), 2)
    incidence = sparse.csr_array((np.ones(ends.size), (edges, ends.ravel())), shape=(len(ends), len(graph)))
    constraints = (
        LinearConstraint(sparse.kron(sparse.eye(len(graph)), np.ones((1, count))), 1, 1),
        LinearConstraint(sparse.kron(incidence, sparse.eye(count)), 0, 1),
    )
    # A limit on nodes, unlike one on time, gives the same layers on every machine.
    found = milp(
        np.zeros(len(graph) * count),
        integrality=1,
        bounds=(0, 1),
        constraints=constraints,
        options={"node_limit": 100},
    )
    return None if found.x is None else found.x.reshape(-1, count).argmax(axis=1)
