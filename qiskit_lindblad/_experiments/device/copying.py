"""The settings in which an entangling gate copies a qubit's value, for `spam.py`."""

from dataclasses import replace
from itertools import product

import numpy as np

from ..._data.settings import Settings
from ..._pauli.clifford import Action, Clifford
from ..._pauli.labels import X, Y, Z


def copying_settings(clifford: Clifford, like: Settings, rng: np.random.Generator) -> Settings | None:
    """Settings of a single layer, made such that every outcome is certain; None if no gate copies."""
    options = {action.positions: own for action in clifford.actions if (own := _copies(action))}
    if not options:
        return None
    axes = np.full_like(like.axes, Z)
    bases = axes.copy()
    for positions, own in options.items():
        chosen = np.array(own)[rng.permutation(len(like)) % len(own)]
        axes[:, positions] = chosen[:, 0]
        bases[:, positions] = chosen[:, 1]
    return replace(like, axes=axes, bases=bases)


def _copies(action: Action) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """The pairs of axes, each with its bases, for which one outcome depends on both preparations."""
    if len(action.positions) < 2 or action.remainder:
        return []
    found = []
    for first, second in product((X, Y, Z), repeat=2):
        *singles, both = (action.images[index] for index in (first, 4 * second, first + 4 * second))
        local = [image for image in (both, *singles) if image < 4 or image % 4 == 0]
        if len(local) == 2 and local[0] == both:
            found.append(((first, second), (min(local), max(local) // 4)))
    return found
