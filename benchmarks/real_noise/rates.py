"""The package's `Chip` of idle terms, with rates and couplings that change from shot to shot."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from qiskit_lindblad._simulation.histories import Chip

# Of one qubit in one shot. A qubit with 1.5% heating would need a delay of thousands of T1 to reach it.
MAX_FLIPS = 128


def copy_rates(chip: Chip) -> Chip:
    """A chip for `scale_rates` to overwrite."""
    return chip._replace(
        flips=chip.flips.copy(), escape=chip.escape.copy(), amplitudes=chip.amplitudes.copy()
    )


@njit(cache=True, inline="always", fastmath=True)
def scale_rates(mean_chip: Chip, relaxation: NDArray, couplings: NDArray, chip: Chip) -> None:
    """Make `chip` the `mean_chip` with one shot's factors."""
    for q in range(len(relaxation)):
        root = np.sqrt(relaxation[q])
        for bit in range(2):
            chip.escape[q, bit] = relaxation[q] * mean_chip.escape[q, bit]
            for jump in range(2):
                chip.flips[q, jump, bit] = root * mean_chip.flips[q, jump, bit]
    # The Hamiltonian's terms come first among the amplitudes.
    for term in range(len(couplings)):
        chip.amplitudes[term] = couplings[term] * mean_chip.amplitudes[term]
