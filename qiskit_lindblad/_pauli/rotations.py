"""The 24 one-qubit Clifford gates, as rotations of the Bloch sphere.

Gate number 4 t + p is the turn t of `TURNS`, followed by the Pauli with the code p. The six turns are the six ways to
permute the axes X, Y and Z.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

_ABOUT_X = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
_ABOUT_Y = np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]])
_ABOUT_Z = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
_CYCLIC = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
# None, a quarter turn about X, Y or Z, X → Y → Z → X, and the reverse. Stored shots name them by their place here.
TURNS = (np.eye(3, dtype=int), _ABOUT_X, _ABOUT_Y, _ABOUT_Z, _CYCLIC, _CYCLIC.T)
_PAULIS = (TURNS[0], *(turn @ turn for turn in TURNS[1:4]))

_MATRICES = np.array([pauli @ turn for turn in TURNS for pauli in _PAULIS])
_NUMBERS = {matrix.tobytes(): number for number, matrix in enumerate(_MATRICES)}

# The gate `[later, earlier]` that two gates make, and each gate's inverse.
PRODUCT = np.array(
    [[_NUMBERS[(late @ early).tobytes()] for early in _MATRICES] for late in _MATRICES], np.uint8
)
INVERSE = PRODUCT.argmin(axis=1).astype(np.uint8)
# C P C† = SIGNS[C, P] · IMAGES[C, P], for the Pauli codes P.
IMAGES = np.pad(np.abs(_MATRICES).argmax(axis=1) + 1, [(0, 0), (1, 0)]).astype(np.uint8)
SIGNS = np.pad(_MATRICES.sum(axis=1), [(0, 0), (1, 0)], constant_values=1).astype(np.int8)
# The gate `[code]` that takes |0⟩ to the eigenstate +1 of X, Y or Z. The code 0 counts as Z.
FROM_Z = np.array([0, 4 * 4, 4 * 5, 0], np.uint8)


def _euler_angles() -> NDArray[np.float64]:
    angles = np.empty((len(_MATRICES), 3))
    # The smallest angles come last, and so stay.
    for turns in product((2, -1, 1, 0), repeat=3):
        first, second, third = (np.linalg.matrix_power(_ABOUT_Z, count % 4) for count in turns)
        matrix = third @ _ABOUT_X @ second @ _ABOUT_X @ first
        angles[_NUMBERS[matrix.tobytes()]] = np.multiply(turns, np.pi / 2)
    return angles


# The angles (a, b, c) with which rz(a), sx, rz(b), sx, rz(c) make each gate.
EULER_ANGLES = _euler_angles()
