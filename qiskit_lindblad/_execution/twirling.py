"""The angles of the dressings in twirled circuits.

With a random Pauli T_k before the k-th of d layers U, and the turns C after each, the dressings are

    T_1 · preparation,    T_(k+1) · C · (U T_k U†),    change of basis · C · (U T_d U†).

Together they give the ideal circuit (C U)^d, while each layer's error meets another Pauli.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._pauli.clifford import Clifford
from .._pauli.labels import X
from .._pauli.rotations import EULER_ANGLES, FROM_Z, INVERSE, PRODUCT

ANGLES_PER_DRESSING = 3


def dressing_angles(settings: Settings, layer: Clifford) -> NDArray[np.float64]:
    """`[setting, dressing × qubit × angle]`, for settings that share their cycle and their depth."""
    turns = 4 * np.frombuffer(settings.cycles[settings.cycle_index[0]].turns, np.uint8)
    # The same settings get the same twirls, so that a seeded run can be repeated and resumed.
    digest = hashlib.sha256(b"".join(array.tobytes() for array in settings.stored().values())).digest()
    rng = np.random.default_rng(int.from_bytes(digest))
    twirls = rng.integers(4, size=(settings.depths[0], len(settings), settings.width), dtype=np.uint8)

    preparation = PRODUCT[FROM_Z[settings.axes], X * settings.signs]
    measurement = INVERSE[FROM_Z[settings.bases]]
    # A Pauli's number among the Clifford gates is its code.
    first_parts = np.concatenate([[preparation], PRODUCT[turns, layer.images(twirls)[0]]])
    second_parts = np.concatenate([twirls, [measurement]])
    return EULER_ANGLES[PRODUCT[second_parts, first_parts].swapaxes(0, 1)].reshape(len(settings), -1)
