"""Idle chips of any size: Z-string Hamiltonians, dephasing by Z strings, and jumps that flip one qubit.

Populations never feel the phases, so each qubit's flips can be drawn on their own. Given the flips and the
Gaussian phases of the dephasing, what is left is a diagonal unitary on a product state. A qubit prepared
or measured along Z is a classical control of that unitary. The others are measured one at a time, and only
the frontier of those entangled with a measured one is held in a state vector.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .._model.kossakowski import blocks
from .._model.lindbladian import Lindbladian
from .._pauli.labels import from_label, support
from .batch import Batch, Detunings
from .draws import append_qubit, draw_field, draw_ket, measure_qubit, weight
from .frontier import APPEND, ROTATE, Lists, compile_sweep, plan_sweeps

_MAX_FRONTIER = 20
_FIELD, _DEPHASING, _SLOW = range(3)


class _Chip(NamedTuple):
    """Each source multiplies a sum of Z strings by a constant, by white noise or by slow noise."""

    strings: Lists  # the qubits of each string
    kinds: NDArray[np.int64]
    sources: Lists  # the strings of each source
    amplitudes: NDArray[np.float64]  # beside `sources.items`
    flips: NDArray[np.complex128]  # [qubit, jump, b] is √γ ⟨1 − b|J|b⟩
    escape: NDArray[np.float64]  # [qubit, b] is the rate of leaving |b⟩


def obstacle(lindbladian: Lindbladian) -> str | tuple[str, str] | None:
    """A term that an idle chip cannot have, if there is one."""
    for label in lindbladian.hamiltonian:
        if not _is_diagonal(label):
            return label
    for (p, q), rate in lindbladian.dissipator.items():
        dephases = _is_diagonal(p + q) and abs(rate.imag) <= 1e-12 * abs(rate)
        if not (dephases or ("Z" not in p + q and len(support(from_label(p), from_label(q))) == 1)):
            return p, q
    return None


class IdleEngine:
    """Samples a Lindbladian that has no `obstacle`, at a cost linear in the width on a sparse graph."""

    def __init__(self, lindbladian: Lindbladian, detunings: Detunings) -> None:
        sources = [(_FIELD, {support(from_label(p)): h}) for p, h in lindbladian.hamiltonian.items()]
        sources += [
            (_SLOW, {(int(q),): 1.0}) for q in np.flatnonzero(detunings.gaussian + detunings.telegraph)
        ]
        flips = np.zeros((lindbladian.num_qubits, 2, 2), dtype=complex)
        for labels, matrix in blocks(lindbladian.dissipator):
            supports = [support(from_label(label)) for label in labels]
            diagonal = _is_diagonal(labels[0])
            rates, vectors = np.linalg.eigh(matrix.real if diagonal else matrix)
            jumps = (vectors * np.sqrt(rates.clip(0))).T[rates > 1e-12 * rates[-1]]
            if diagonal:
                sources += [(_DEPHASING, dict(zip(supports, jump, strict=True))) for jump in jumps]
            else:
                # X and Y of a qubit may be two blocks, each with one jump.
                first = int("Y" in labels[0])
                elements = [[1, 1] if "X" in label else [1j, -1j] for label in labels]
                flips[supports[0][0], first : first + len(jumps)] = jumps @ elements
        index = {string: i for i, string in enumerate({s: None for _, terms in sources for s in terms})}
        self._detunings = detunings
        self._chip = _Chip(
            Lists.of(list(index)),
            np.array([kind for kind, _ in sources], dtype=np.int64),
            Lists.of([[index[string] for string in terms] for _, terms in sources]),
            np.array([value for _, terms in sources for value in terms.values()], dtype=float),
            flips,
            (abs(flips) ** 2).sum(axis=1),
        )

    def sample(self, batch: Batch, shots: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        """Outcomes `[setting, shot, qubit]`."""
        # Two flips in a row include one at the lower rate, whose count is at most Poisson.
        mean = self._chip.escape.min(axis=1).max() * batch.times.max()
        capacity = 2 * int(mean + 10 * np.sqrt(mean) + 20)
        quantum, orders, frontier = self.plan(batch)
        return _run(self._chip, self._detunings, batch, quantum, orders, frontier, capacity, shots, rng)

    def plan(self, batch: Batch) -> tuple[NDArray[np.bool_], NDArray[np.int64], int]:
        """Choose the order of the measurements; refuse settings that entangle too many qubits at once."""
        quantum = np.minimum(abs(batch.prepared), abs(batch.measured)).min(axis=2) > 1e-12
        orders, frontier = plan_sweeps(self._chip.strings, quantum)
        if frontier > _MAX_FRONTIER:
            raise ValueError(
                f"A setting entangles {frontier} qubits at once, and at most {_MAX_FRONTIER} can be "
                "simulated. Prepare or measure more of the qubits along Z, or use fewer couplings."
            )
        return quantum, orders, frontier


def _is_diagonal(label: str) -> bool:
    return "X" not in label and "Y" not in label


@njit(cache=True, nogil=True)
def _run(
    chip: _Chip,
    detunings: Detunings,
    batch: Batch,
    quantum: NDArray,
    orders: NDArray,
    frontier: int,
    capacity: int,
    shots: int,
    rng: np.random.Generator,
) -> NDArray[np.uint8]:
    count, width = quantum.shape
    bits = np.zeros((count, shots, width), np.uint8)
    state = np.zeros(1 << frontier, np.complex128)
    kets, values = np.zeros((width, 2), np.complex128), np.zeros(width, np.int64)
    flip_times, flip_counts = np.zeros((width, capacity)), np.zeros(width, np.int64)
    phases = np.zeros(width + len(chip.strings.starts))
    owners = np.repeat(np.arange(len(chip.kinds)), np.diff(chip.sources.starts))
    for setting in range(count):
        time, coherent = batch.times[setting], quantum[setting]
        prepared, impurity = batch.prepared[setting], batch.impurity[setting]
        measured = batch.measured[setting]
        program, slots = compile_sweep(chip.strings, coherent, orders[setting])
        # The other sources give only a global phase.
        active = np.unique(owners[slots[chip.sources.items] >= 0])
        for shot in range(shots):
            outcomes = bits[setting, shot]
            _draw_histories(chip, prepared, impurity, time, kets, values, flip_times, flip_counts, rng)
            for qubit in range(width):
                if coherent[qubit]:
                    values[qubit] = 0  # its sign is in the state vector
                else:
                    final = values[qubit] ^ (flip_counts[qubit] & 1)
                    outcomes[qubit] = rng.random() >= weight(measured[qubit, final])
            _draw_phases(chip, detunings, active, slots, time, values, flip_times, flip_counts, phases, rng)
            _sweep(program, phases, kets, measured, flip_counts, state, outcomes, rng)
    return bits


@njit(cache=True)
def _draw_histories(
    chip: _Chip,
    prepared: NDArray,
    impurity: NDArray,
    time: float,
    kets: NDArray,
    values: NDArray,
    flip_times: NDArray,
    flip_counts: NDArray,
    rng: np.random.Generator,
) -> None:
    """Draw each qubit's initial bit and flips, and the amplitudes of its initial bit given those flips."""
    escape, flips = chip.escape, chip.flips
    for qubit in range(len(kets)):
        zero, one = draw_ket(prepared[qubit, 0], prepared[qubit, 1], impurity[qubit], rng)
        value = int(rng.random() >= weight(zero))
        drawn, other = (one, zero) if value else (zero, one)
        now, count, bit = 0.0, 0, value
        while True:
            rate = escape[qubit, bit]
            wait = rng.standard_exponential() / rate if rate else np.inf
            if other != 0:
                other *= np.exp((rate - escape[qubit, 1 - bit]) * min(wait, time - now) / 2)
            now += wait
            if now >= time or count == flip_times.shape[1]:
                break
            jump = int(rng.random() * rate >= weight(flips[qubit, 0, bit]))
            other *= flips[qubit, jump, 1 - bit] / flips[qubit, jump, bit]
            flip_times[qubit, count] = now
            count, bit = count + 1, 1 - bit
        scale = 1 / np.sqrt(weight(drawn) + weight(other))
        kets[qubit, value], kets[qubit, 1 - value] = scale * drawn, scale * other
        values[qubit], flip_counts[qubit] = value, count


@njit(cache=True)
def _draw_phases(
    chip: _Chip,
    detunings: Detunings,
    active: NDArray,
    slots: NDArray,
    time: float,
    values: NDArray,
    flip_times: NDArray,
    flip_counts: NDArray,
    phases: NDArray,
    rng: np.random.Generator,
) -> None:
    """Integrate each source over the intervals between the flips of its qubits."""
    (starts, qubits), (firsts, strings) = chip.strings, chip.sources
    kinds, amplitudes, (gaussian, telegraph) = chip.kinds, chip.amplitudes, detunings
    phases[:] = 0
    for source in active:
        field, now = 1.0, 0.0
        if kinds[source] == _SLOW:
            qubit = int(qubits[starts[strings[firsts[source]]]])
            field = draw_field(gaussian[qubit], telegraph[qubit], rng)
        while now < time:
            until = time
            for k in range(firsts[source], firsts[source + 1]):
                for member in range(starts[strings[k]], starts[strings[k] + 1]):
                    for flip in range(flip_counts[qubits[member]]):
                        if now < flip_times[qubits[member], flip] < until:
                            until = flip_times[qubits[member], flip]
            if kinds[source] == _DEPHASING:
                angle = np.sqrt(until - now) * rng.standard_normal()
            else:
                angle = field * (until - now)
            for k in range(firsts[source], firsts[source + 1]):
                parity = 0
                for member in range(starts[strings[k]], starts[strings[k] + 1]):
                    parity ^= values[qubits[member]]
                    for flip in range(flip_counts[qubits[member]]):
                        parity ^= flip_times[qubits[member], flip] <= now
                phases[slots[strings[k]]] += (1 - 2 * parity) * angle * amplitudes[k]
            now = until


@njit(cache=True, fastmath=True)
def _sweep(
    program: NDArray,
    phases: NDArray,
    kets: NDArray,
    measured: NDArray,
    flip_counts: NDArray,
    state: NDArray,
    outcomes: NDArray,
    rng: np.random.Generator,
) -> None:
    """Run a program of `compile_sweep`. The state is written in the bits as they were before any flip."""
    state[0], size = 1, 1
    for step in range(len(program)):
        action, index, where = program[step, 0], program[step, 1], program[step, 2]
        if action == APPEND:
            append_qubit(state, size, kets[index, 0], kets[index, 1] * _turn(2 * phases[index]))
            size <<= 1
        elif action == ROTATE:
            turn = _turn(2 * phases[index])
            for i in range(size):
                if _parity(i & where):
                    state[i] *= turn
        else:
            odd = flip_counts[index] & 1
            zero, one = measured[index, odd], measured[index, 1 - odd]
            outcomes[index] = measure_qubit(state, size, where, zero, one, rng)
            size >>= 1


@njit(cache=True, inline="always")
def _turn(angle: float) -> complex:
    return complex(np.cos(angle), np.sin(angle))


@njit(cache=True, inline="always")
def _parity(word: int) -> int:
    for shift in (16, 8, 4, 2, 1):
        word ^= word >> shift
    return word & 1
