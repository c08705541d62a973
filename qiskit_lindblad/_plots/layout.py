"""Positions for the qubits of a coupling graph, about one unit apart along its edges."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from .._pauli.labels import connected_components

_SWEEPS = 300
_GAP = 1.2


def layout(size: int, edges: Iterable[tuple[int, int]]) -> NDArray[np.float64]:
    """Points `[node, 2]`. Connected parts are drawn alone and then set in rows."""
    links = list(edges)
    adjacency = np.zeros((size, size))
    for a, b in links:
        adjacency[a, b] = adjacency[b, a] = 1
    parts = sorted(connected_components(size, links), key=len, reverse=True)
    shapes = [_embed(csgraph.shortest_path(adjacency[np.ix_(part, part)])) for part in parts]
    boxes = [shape.max(axis=0) + _GAP for shape in shapes]
    row_width = 1.3 * np.sqrt(sum(box.prod() for box in boxes))
    points = np.zeros((size, 2))
    x = 0.0
    top = 0.0
    height = 0.0
    for part, shape, box in zip(parts, shapes, boxes, strict=True):
        if x and x + box[0] > row_width:
            x = 0.0
            top = top + height
            height = 0.0
        points[part] = np.add(shape, (x, top))
        x = x + box[0]
        height = max(height, box[1])
    # Heavy hexagons make a chip twice as tall as wide, which leaves no room to see its links.
    wide, tall = np.ptp(points, axis=0) + 1
    return points * (np.clip(1.1 * tall / wide, 1, 2), -1)


def ring(size: int) -> NDArray[np.float64]:
    """Points on a circle, where every pair can be joined without crossing a third."""
    angles = np.pi / 2 + np.pi / size - 2 * np.pi * np.arange(size) / size
    return np.column_stack([np.cos(angles), np.sin(angles)]) / (2 * np.sin(np.pi / max(size, 2)))


def _embed(distances: NDArray[np.float64]) -> NDArray[np.float64]:
    """Classical scaling, refined by stress majorisation. The layouts of rustworkx twist a heavy-hex chip."""
    size = len(distances)
    if size == 1:
        return np.zeros((1, 2))
    if distances.max() == size - 1:
        return _fold(distances[distances.max(axis=1).argmax()])
    centre = np.eye(size) - 1 / size
    spreads, directions = np.linalg.eigh(-centre @ distances**2 @ centre / 2)
    points = directions[:, -2:] * np.sqrt(np.abs(spreads[-2:]))
    # Nodes in symmetric places start on top of each other, where no force would part them.
    points += 0.01 * np.random.default_rng(0).normal(size=points.shape)
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.inv(csgraph.laplacian(weights) + 1 / size)
    for _ in range(_SWEEPS):
        lengths = np.abs(np.subtract.outer(*[points @ (1, 1j)] * 2))
        points = inverse @ (csgraph.laplacian(weights * distances / np.maximum(lengths, 1e-9)) @ points)
    return _upright(points, distances)


def _fold(steps: NDArray[np.float64]) -> NDArray[np.float64]:
    """A chain as rows that run back and forth; `steps` counts the links from one end."""
    length = max(np.ceil(1.3 * np.sqrt(len(steps))), 4)
    rows, columns = np.divmod(steps, length)
    return np.column_stack([np.where(rows % 2, length - 1 - columns, columns), 1.3 * rows])


def _upright(points: NDArray[np.float64], distances: NDArray[np.float64]) -> NDArray[np.float64]:
    """Chips are numbered row by row: turn consecutive neighbours to run left to right, and rows downward."""
    plane = points @ (1, 1j)
    along = np.diff(plane)[np.diag(distances, 1) == 1].sum()
    plane *= np.exp(-1j * np.angle(along))
    if plane[-1].imag < plane[0].imag:
        plane = plane.conj()
    return np.column_stack([plane.real - plane.real.min(), plane.imag - plane.imag.min()])
