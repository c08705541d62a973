"""From the states at the end of a circuit to the probabilities of its classical bits."""

import numpy as np
from numpy.typing import NDArray

from .local import LocalNoise
from .operations import NoisyCircuit


def outcomes(circuit: NoisyCircuit) -> NDArray[np.int64]:
    """The final measurements' part of the classical integer, for each basis state."""
    states = np.arange(2**circuit.width)
    return sum(((states >> position & 1) << clbit for clbit, position in circuit.finals.items()), 0 * states)


def spread_record(circuit: NoisyCircuit, records: NDArray[np.int64] | int) -> NDArray[np.int64]:
    """The recorded outcomes' part of it."""
    parts = ((np.asarray(records) >> place & 1) << clbit for place, clbit in enumerate(circuit.recorded))
    return sum(parts, 0 * np.asarray(records))


def misread(
    local: LocalNoise, circuit: NoisyCircuit, chances: NDArray[np.float64], misreads: NDArray[np.float64]
) -> NDArray[np.float64]:
    """What is read of the `chances` `[variant, outcome]`, with the `misreads` `[position, bit, variant]`."""
    read = chances.copy()
    states = np.arange(chances.shape[1])
    clbits = {local.qubits[position]: clbit for clbit, position in circuit.finals.items()}
    for qubits, before, after, chance in local.noise.joint_misreads:
        if all(qubit in clbits for qubit in qubits):
            mask, old, new = (
                sum(bit << clbits[qubit] for qubit, bit in zip(qubits, bits, strict=True))
                for bits in ((1, 1), before, after)
            )
            own = states[states & mask == old]
            read[:, own] -= chance * chances[:, own]
            read[:, own ^ old ^ new] += chance * chances[:, own]
    for clbit, position in circuit.sources.items():
        parts = read.reshape(len(read), -1, 2, 2**clbit)
        up, down = misreads[position][..., None, None]
        moved = up * parts[:, :, 0] - down * parts[:, :, 1]
        parts[:, :, 0] -= moved
        parts[:, :, 1] += moved
    return read
