"""Any Lindbladian on up to 8 qubits: one quantum trajectory per shot.

Jump times are exact, by thinning: each jump J is proposed at the constant rate ‖J‖² and accepted with
probability ‖Jψ‖² / ‖J‖². Many shots advance side by side, each by its own time step, so that the sparse
products vectorise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._kernels import compiled
from .._model.lindbladian import Lindbladian
from .batch import Batch, Detunings
from .draws import append_qubit, apply_channel, draw_field, draw_ket, measure_qubit, weight

MAX_QUBITS = 8
_LANES = 64
# States are in single precision, which a Taylor series of this order matches over a step of this norm.
_STEP_NORM = 4.0
_ORDER = 19


class _Rows(NamedTuple):
    """A matrix in compressed rows."""

    starts: NDArray
    columns: NDArray
    values: NDArray

    @staticmethod
    def of(matrix: NDArray | sparse.sparray) -> "_Rows":
        packed = sparse.csr_array(matrix)
        return _Rows(packed.indptr.astype(np.uint32), packed.indices.astype(np.uint32), packed.data)

    @staticmethod
    def in_fours(matrix: NDArray) -> "_Rows":
        """Each entry is four elements, padded with zeros, so that a running sum is stored less often."""
        counts = -(-np.count_nonzero(matrix, axis=1) // 4)
        kept = np.arange(4 * counts.max()) < 4 * counts[:, None]
        columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, : kept.shape[1]]
        values = np.take_along_axis(matrix, columns, axis=1)
        return _Rows(
            np.cumsum([0, *counts], dtype=np.uint32),
            columns[kept].reshape(-1, 4).astype(np.uint32),
            values[kept].reshape(-1, 4).astype(np.float32),
        )


class TrajectoryEngine:
    """Evolves a state vector for each shot, so every shot can have its own detunings."""

    def __init__(self, lindbladian: Lindbladian, detunings: Detunings) -> None:
        size = 2**lindbladian.num_qubits
        drift = -1j * lindbladian.to_sparse_pauli_op().to_matrix()
        jumps = [sparse.csr_array((0, size), dtype=complex)]
        bounds = [0.0]
        for operator, rate in lindbladian.jump_operators():
            matrix = operator.to_matrix()
            loss = matrix.conj().T @ matrix
            largest = np.linalg.eigvalsh(loss)[-1]
            drift -= rate * loss / 2
            jumps.append(sparse.csr_array(matrix / np.sqrt(largest)))
            bounds.append(rate * largest)
        # A multiple of the identity changes only the norm and the phase; centring allows longer steps.
        spectrum = np.linalg.eigvalsh(1j * (drift - drift.conj().T) / 2)
        drift += (0.5j * (spectrum[0] + spectrum[-1]) - drift.trace().real / size) * np.eye(size)
        self._norm = float(np.linalg.norm(drift, 2))
        real = np.block([[drift.real, -drift.imag], [drift.imag, drift.real]])
        self._drift = _Rows.in_fours(np.where(abs(real) > 1e-15 * self._norm, real, 0))
        self._jumps = _Rows.of(sparse.vstack(jumps))
        self._edges = np.cumsum(bounds)
        self._detunings = detunings

    def sample(self, batch: Batch, shots: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        """Outcomes `[setting, shot, qubit]`."""
        return _run(self._drift, self._norm, self._jumps, self._edges, self._detunings, batch, shots, rng)


@compiled(nogil=True)
def _run(
    drift: _Rows,
    norm: float,
    jumps: _Rows,
    edges: NDArray,
    detunings: Detunings,
    batch: Batch,
    shots: int,
    rng: np.random.Generator,
) -> NDArray[np.uint8]:
    count, width, _ = batch.prepared.shape
    size = 1 << width
    lanes = min(_LANES, count * shots)
    bits = np.zeros((count * shots, width), np.uint8)
    # Real parts above imaginary parts, and one column per lane.
    states = np.zeros((2 * size, lanes), np.float32)
    work = np.zeros((2, 2 * size, lanes), np.float32)
    noisy = bool(detunings.gaussian.any() or detunings.telegraph.any())
    energies = np.zeros((size, lanes), np.float32)
    ket = np.zeros(size, np.complex128)
    jumped = np.zeros(size, np.complex128)
    shot_of = np.full(lanes, -1)
    echo_due = np.zeros(lanes, np.bool_)
    to_end = np.zeros(lanes)
    to_proposal = np.zeros(lanes)
    longest = np.zeros(lanes)
    steps = np.zeros(lanes)
    started = finished = 0
    while finished < len(bits):
        for lane in range(lanes):
            shot = shot_of[lane]
            changes = shot < 0 or to_end[lane] == 0 or to_proposal[lane] == 0
            if shot >= 0 and changes:
                _load(states, lane, ket)
                if to_end[lane] == 0 and echo_due[lane]:
                    setting = shot // shots
                    for qubit in range(width):
                        apply_channel(ket, size, qubit, batch.echoes[setting % len(batch.echoes), qubit], rng)
                    to_end[lane] = batch.lengths[setting] - batch.echo_times[setting]
                    echo_due[lane] = False
                elif to_end[lane] == 0:
                    _measure(ket, batch.measured[shot // shots], bits[shot], rng)
                    shot_of[lane] = -1
                    finished += 1
                else:
                    _propose(jumps, edges, ket, jumped, rng)
            if shot_of[lane] < 0 and started < len(bits):
                setting = started // shots
                spread = _start(batch, setting, detunings, ket, energies[:, lane], rng)
                longest[lane] = _STEP_NORM / max(norm + spread, 1.0)
                shot_of[lane] = started
                echo_due[lane] = batch.echo_times[setting] >= 0
                to_end[lane] = batch.echo_times[setting] if echo_due[lane] else batch.lengths[setting]
                started += 1
            if shot_of[lane] < 0:
                steps[lane] = 0
                continue
            if changes:
                for i in range(size):
                    states[i, lane] = ket[i].real
                    states[size + i, lane] = ket[i].imag
                to_proposal[lane] = rng.standard_exponential() / edges[-1] if edges[-1] else np.inf
            steps[lane] = min(longest[lane], to_end[lane], to_proposal[lane])
            to_end[lane] -= steps[lane]
            to_proposal[lane] -= steps[lane]
        if steps.any():
            _advance(drift, energies, noisy, steps, states, work)
    return bits.reshape(count, shots, width)


@compiled()
def _measure(ket: NDArray, measured: NDArray, bits: NDArray, rng: np.random.Generator) -> None:
    for qubit in range(len(bits) - 1, -1, -1):
        zero, one = measured[qubit]
        bits[qubit] = measure_qubit(ket, 2 << qubit, qubit, zero, one, rng)


@compiled()
def _start(
    batch: Batch,
    setting: int,
    detunings: Detunings,
    ket: NDArray,
    energies: NDArray,
    rng: np.random.Generator,
) -> float:
    """Draw a shot's initial state and the energies of its detunings; return the largest energy."""
    ket[0] = 1
    energies[0] = 0
    spread = 0.0
    prepared = batch.prepared[setting]
    for qubit in range(len(prepared)):
        size = 1 << qubit
        zero, one = draw_ket(prepared[qubit, 0], prepared[qubit, 1], batch.impurity[setting, qubit], rng)
        append_qubit(ket, size, zero, one)
        field = draw_field(detunings.gaussian[qubit], detunings.telegraph[qubit], rng)
        spread += abs(field)
        for i in range(size):
            energies[size + i] = energies[i] - field
            energies[i] += field
    return spread


@compiled(fastmath=True)
def _load(states: NDArray, lane: int, ket: NDArray) -> None:
    total = 0.0
    for i in range(len(ket)):
        ket[i] = complex(states[i, lane], states[len(ket) + i, lane])
        total += weight(ket[i])
    ket *= 1 / np.sqrt(total)


@compiled(fastmath=True)
def _propose(jumps: _Rows, edges: NDArray, ket: NDArray, jumped: NDArray, rng: np.random.Generator) -> None:
    first = np.searchsorted(edges[1:], rng.random() * edges[-1]) * len(ket)
    chance = 0.0
    for i in range(len(ket)):
        amplitude = 0j
        for k in range(jumps.starts[first + i], jumps.starts[first + i + 1]):
            amplitude += jumps.values[k] * ket[jumps.columns[k]]
        jumped[i] = amplitude
        chance += weight(amplitude)
    if rng.random() < chance:
        ket[:] = jumped


@compiled(fastmath=True)
def _advance(
    drift: _Rows, energies: NDArray, noisy: bool, steps: NDArray, states: NDArray, work: NDArray
) -> None:
    """Apply exp(step · drift) to each lane, by Horner's rule."""
    size, lanes = energies.shape
    starts, columns, values = drift
    total = np.empty(lanes, np.float32)
    source = states
    for order in range(_ORDER, 0, -1):
        target = work[order % 2]
        factors = (steps / order).astype(np.float32)
        for row in range(2 * size):
            for lane in range(lanes):
                total[lane] = 0
            for k in range(starts[row], starts[row + 1]):
                a = values[k, 0]
                b = values[k, 1]
                c = values[k, 2]
                d = values[k, 3]
                p = columns[k, 0]
                q = columns[k, 1]
                r = columns[k, 2]
                s = columns[k, 3]
                for lane in range(lanes):
                    total[lane] += (
                        a * source[p, lane] + b * source[q, lane] + c * source[r, lane] + d * source[s, lane]
                    )
            if noisy:
                sign = np.float32(1 if row < size else -1)
                level = row % size
                partner = row ^ size
                for lane in range(lanes):
                    total[lane] += sign * energies[level, lane] * source[partner, lane]
            for lane in range(lanes):
                target[row, lane] = states[row, lane] + factors[lane] * total[lane]
        source = target
    for row in range(2 * size):
        for lane in range(lanes):
            states[row, lane] = source[row, lane]
