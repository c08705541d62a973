"""The shots of one chain, each as a state vector with its own jumps and its own detuning.

As on the device, `rz` only moves the phase of later pulses. A shot's detuning is followed in the same way. All noise
comes as events at rates that do not depend on the state. Several shots run side by side, in the lanes of a vector.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from . import operators
from .device import DT, Chain
from .schedule import Moment, Program, Step, steps

_LANES = 32
_DIAGONAL, _PULSE, _RZ, _RZZ, _SWAP, _MEASURE, _RESET = range(7)
# Relaxation is a damping with this chance, at a rate that is so much higher. It can thus be raised for single shots.
_DAMPING = 0.25
_KEPT_MOMENTS = 5000


class Surroundings(NamedTuple):
    """What each shot meets besides the chain's own steady dynamics.

    Attributes:
        phases: The angle `[shot, qubit, point]` of the `rz` that its detuning has added up to, at even times.
        relaxation: The factor `[shot, qubit]` on each 1/T1, up to 4.
    """

    phases: NDArray[np.float32]
    relaxation: NDArray[np.float32]


class _Operations(NamedTuple):
    # Each as (kind, qubit, other qubit, row of its table, its noise, the number of its instruction).
    codes: NDArray[np.int64]
    times: NDArray[np.float64]
    duration: int


class _Tables(NamedTuple):
    phases: NDArray[np.float64]
    diagonals: NDArray[np.complex64]
    pulses: NDArray[np.complex64]
    # z at the time 0, and the angle by which it turns in a dt.
    swaps: NDArray[np.complex128]
    advances: NDArray[np.float64]
    # By noise and event: the sum of the rates so far, and (X mask, Z mask, the qubit that is damped or −1).
    rates: NDArray[np.float64]
    events: NDArray[np.int64]


class _Lanes(NamedTuple):
    # The state `[basis state, lane]`, in the frame without `rz` and without each shot's detuning.
    real: NDArray[np.float32]
    imaginary: NDArray[np.float32]
    # Each qubit's sum of `rz` so far, and `Surroundings.phases`.
    virtual: NDArray[np.float32]
    drifted: NDArray[np.float32]
    work: NDArray[np.float32]
    # The sum of all rates at which each lane has its next event.
    waits: NDArray[np.float64]


class ChainShots:
    def __init__(self, chain: Chain, qubits: range) -> None:
        self.chain = chain
        self._qubits = qubits
        self._moments: dict[Moment, _Operations] = {}
        self._codes: dict[Step, list[tuple[int, ...]]] = {}
        self._phases = [np.zeros(2 ** len(chain))]
        self._pulses: list[NDArray] = [np.eye(2)]
        self._swaps = [(0j, 0.0)]
        self._noises: list[list[tuple[float, int, int, int]]] = [[]]
        self._tables: _Tables | None = None

    def operations(self, program: Program) -> _Operations:
        if len(self._moments) > _KEPT_MOMENTS:
            self._moments.clear()
        parts = [self._of_moment(moment) for moment in program.moments]
        sizes = [len(part.times) for part in parts]
        starts = np.cumsum([0, *(part.duration for part in parts)])
        codes = np.concatenate([part.codes for part in parts])
        codes[:, 5] += np.repeat(np.cumsum([0, *map(len, program.moments)])[:-1], sizes)
        times = np.concatenate([part.times for part in parts]) + np.repeat(starts[:-1], sizes)
        # Nothing after the last measurement shows.
        end = np.flatnonzero(codes[:, 0] == _MEASURE).max(initial=-1) + 1
        return _Operations(codes[:end], times[:end], int(times[:end].max(initial=1)) or 1)

    def sample(
        self,
        operations: _Operations,
        angles: tuple[NDArray[np.int64], NDArray[np.float64]],
        bits: NDArray[np.int64],
        circuits: NDArray[np.int64],
        surroundings: Surroundings,
        outcomes: NDArray[np.bool_],
        rng: np.random.Generator,
    ) -> None:
        """Write `outcomes[shot, bit]`. Instruction i has the angle `angles[1][circuits[shot], angles[0][i]]`."""
        chain = self.chain
        tables = self._tables = self._tables or self._tabulated()
        spam = np.column_stack([chain.preparation, chain.readout])
        follows = chain.frequencies is None
        _run(operations, tables, angles, bits, circuits, surroundings, spam, follows, outcomes, rng)

    def _of_moment(self, moment: Moment) -> _Operations:
        if (known := self._moments.get(moment)) is None:
            own, duration = steps(moment, self._qubits)
            rows = [(*code, step.number, step.time) for step in own for code in self._of_step(step)]
            table = np.array(rows, float).reshape(-1, 7)
            known = self._moments[moment] = _Operations(table[:, :6].astype(np.int64), table[:, 6], duration)
        return known

    def _of_step(self, step: Step) -> list[tuple[int, ...]]:
        step = step._replace(time=0, number=0)
        if step not in self._codes:
            self._codes[step] = self._encoded(step)
            self._tables = None
        return self._codes[step]

    def _encoded(self, step: Step) -> list[tuple[int, ...]]:
        chain = self.chain
        if step.kind in ("rotation", "collapse"):
            kind = {"rz": _RZ, "rzz": _RZZ, "measure": _MEASURE, "reset": _RESET}[step.name]
            return [(kind, step.qubits[0], step.qubits[-1], 0, 0)]
        self._noises.append(_idle_events(chain, step) if step.kind == "idle" else _pauli_events(chain, step))
        noise = len(self._noises) - 1
        if step.kind == "pulse":
            self._pulses.append(operators.pulse(chain, step))
            return [(_PULSE, step.qubits[0], 0, len(self._pulses) - 1, noise)]
        self._phases.append(operators.phases(chain, step))
        if step.kind == "idle":
            return [(_DIAGONAL, 0, 0, len(self._phases) - 1, noise)]
        first, later = (operators.swap(chain, step._replace(time=time)) for time in (0, 1))
        self._swaps.append((first, float(np.angle(later * np.conj(first)))))
        return [
            (_DIAGONAL, 0, 0, len(self._phases) - 1, 0),
            (_SWAP, step.qubits[0], step.qubits[-1], len(self._swaps) - 1, noise),
        ]

    def _tabulated(self) -> _Tables:
        events = np.zeros((len(self._noises), max(map(len, self._noises)) + 1, 4))
        for row, own in zip(events, self._noises, strict=True):
            row[: len(own)] = np.reshape(own, (-1, 4))
        phases = np.array(self._phases)
        swaps, advances = zip(*self._swaps, strict=True)
        return _Tables(
            phases,
            np.exp(-1j * phases).astype(np.complex64),
            np.array(self._pulses, np.complex64),
            np.array(swaps, complex),
            np.array(advances),
            events[..., 0].cumsum(axis=1),
            events[..., 1:].astype(np.int64),
        )


def _idle_events(chain: Chain, step: Step) -> list[tuple[float, int, int, int]]:
    seconds = step.size * DT
    damping = seconds / chain.t1 / _DAMPING
    # Each damping leaves √(1 − p) of a coherence, and a Z reverses it.
    dephasing = (seconds / chain.t2 - damping * (1 - np.sqrt(1 - _DAMPING))) / 2
    if dephasing.min() < 0:
        raise ValueError(f"T2 is too near to 2 T1: {chain.t2 / chain.t1}.")
    qubits = range(len(chain))
    return [*((damping[q], 0, 0, q) for q in qubits), *((dephasing[q], 0, 1 << q, -1) for q in qubits)]


def _pauli_events(chain: Chain, step: Step) -> list[tuple[float, int, int, int]]:
    events = []
    for (letters, qubits), rate in operators.jumps(chain, step).items():
        x, z = (sum(1 << q for p, q in zip(letters, qubits, strict=True) if p != other) for other in "ZX")
        events.append((rate, x, z, -1))
    return events


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _run(
    operations: _Operations,
    tables: _Tables,
    angles: tuple,
    bits: NDArray,
    circuits: NDArray,
    surroundings: Surroundings,
    spam: NDArray,
    follows: bool,
    outcomes: NDArray,
    rng: np.random.Generator,
) -> None:
    length = len(spam)
    points = surroundings.phases.shape[2]
    real = np.empty((1 << length, _LANES), np.float32)
    virtual = np.empty((length, _LANES), np.float32)
    drifted = np.empty((length, points, _LANES), np.float32)
    work = np.empty((7, _LANES), np.float32)
    imaginary = np.empty_like(real)
    lanes = _Lanes(real, imaginary, virtual, drifted, work, np.empty(_LANES))
    codes, times, duration = operations
    columns, values = angles
    for first in range(0, len(circuits), _LANES):
        shots = np.minimum(first + np.arange(_LANES), len(circuits) - 1)
        soonest = _prepare(lanes, shots, spam, surroundings, rng)
        elapsed = 0.0
        for index in range(len(times)):
            kind, a, b = codes[index, 0], codes[index, 1], codes[index, 2]
            row, noise, number = codes[index, 3], codes[index, 4], codes[index, 5]
            place = times[index] / duration * (points - 1)
            if kind == _DIAGONAL:
                _diagonal(real, imaginary, tables.diagonals, row)
            elif kind == _PULSE:
                work[0] = 0
                _add_frame(work, virtual, drifted, a, place, 1.0, 1.0)
                _mix(real, imaginary, 0, 1 << a, tables.pulses[row, 0, 0], tables.pulses[row, 1, 0], work)
            elif kind == _SWAP and a != b:
                size = abs(tables.swaps[row])
                work[0] = -(np.angle(tables.swaps[row]) + tables.advances[row] * times[index]) % (2 * np.pi)
                _add_frame(work, virtual, drifted, a, place, -1.0 * follows, -1.0)
                _add_frame(work, virtual, drifted, b, place, 1.0 * follows, 1.0)
                stay, move = np.complex64(np.cos(size)), np.complex64(-1j * np.sin(size))
                _mix(real, imaginary, 1 << a, 1 << b, stay, move, work)
            elif kind in (_RZ, _RZZ):
                for lane in range(_LANES):
                    work[0, lane] = values[circuits[shots[lane]], columns[number]]
                _rotate(real, imaginary, virtual, a, b, work)
            elif kind in (_MEASURE, _RESET):
                _collapse(real, imaginary, a, kind == _RESET, work, rng)
                for lane in range(_LANES if kind == _MEASURE else 0):
                    value = int(work[0, lane])
                    outcomes[shots[lane], bits[number]] = value ^ (rng.random() < spam[a, 1 + value])
            elapsed += tables.rates[noise, -1]
            if soonest < elapsed:
                soonest = _events(lanes, shots, tables, noise, row, elapsed, place, surroundings, rng)


_part = njit(fastmath=True, error_model="numpy")


@_part
def _prepare(
    lanes: _Lanes, shots: NDArray, spam: NDArray, surroundings: Surroundings, rng: np.random.Generator
) -> float:
    """Returns the first of the `waits`."""
    real, imaginary, virtual, drifted, _, waits = lanes
    real[:] = imaginary[:] = virtual[:] = 0
    for lane, shot in enumerate(shots):
        state = 0
        for qubit in range(len(spam)):
            state |= (rng.random() < spam[qubit, 0]) << qubit
            for point in range(drifted.shape[1]):
                drifted[qubit, point, lane] = surroundings.phases[shot, qubit, point]
        real[state, lane] = 1
        waits[lane] = rng.standard_exponential()
    return waits.min()


@_part
def _events(
    lanes: _Lanes,
    shots: NDArray,
    tables: _Tables,
    noise: int,
    row: int,
    elapsed: float,
    place: float,
    surroundings: Surroundings,
    rng: np.random.Generator,
) -> float:
    """Those of the operation that has just ended. Returns the first of the new `waits`."""
    real, imaginary, virtual, drifted, _, waits = lanes
    rate = tables.rates[noise, -1]
    for lane in range(_LANES):
        while waits[lane] < elapsed:
            event = 0
            draw = rng.random() * rate
            while tables.rates[noise, event] < draw:
                event += 1
            x, z, damped = tables.events[noise, event]
            if damped < 0:
                _pauli(real, imaginary, lane, x, z, virtual, drifted, place)
            else:
                chance = _DAMPING * surroundings.relaxation[shots[lane], damped]
                _damp(
                    real,
                    imaginary,
                    lane,
                    damped,
                    chance,
                    tables.phases[row],
                    (elapsed - waits[lane]) / rate,
                    rng,
                )
            waits[lane] += rng.standard_exponential()
    return waits.min()


@_part
def _diagonal(real: NDArray, imaginary: NDArray, diagonals: NDArray, row: int) -> None:
    for state in range(len(real)):
        c, s = diagonals[row, state].real, diagonals[row, state].imag
        for lane in range(real.shape[1]):
            x, y = real[state, lane], imaginary[state, lane]
            real[state, lane], imaginary[state, lane] = c * x - s * y, c * y + s * x


@_part
def _add_frame(
    work: NDArray, virtual: NDArray, drifted: NDArray, qubit: int, place: float, of_rz: float, of_drift: float
) -> None:
    point = min(int(place), drifted.shape[1] - 2)
    early, late = np.float32(of_drift * (point + 1 - place)), np.float32(of_drift * (place - point))
    for lane in range(work.shape[1]):
        own = early * drifted[qubit, point, lane] + late * drifted[qubit, point + 1, lane]
        work[0, lane] += own + np.float32(of_rz) * virtual[qubit, lane]


@njit(inline="always", fastmath=True)
def _cos_sin(angle: float) -> tuple[float, float]:
    """By the series of a quarter of the angle, which runs on whole vectors."""
    f = np.float32
    x = (angle - f(2 * np.pi) * np.rint(angle * f(0.5 / np.pi))) * f(0.25)
    u = x * x
    c = f(1) + u * (f(-1 / 2) + u * (f(1 / 24) + u * (f(-1 / 720) + u * f(1 / 40320))))
    s = x * (f(1) + u * (f(-1 / 6) + u * (f(1 / 120) + u * (f(-1 / 5040) + u * f(1 / 362880)))))
    c, s = c * c - s * s, f(2) * c * s
    return c * c - s * s, f(2) * c * s


@_part
def _mix(
    real: NDArray, imaginary: NDArray, low: int, high: int, stay: complex, move: complex, work: NDArray
) -> None:
    """[[stay, −m*], [m, stay*]] on the states with the bits `low` or `high`, where m = move · exp(−i work[0])."""
    for lane in range(work.shape[1]):
        c, s = _cos_sin(work[0, lane])
        work[1, lane] = move.real * c + move.imag * s
        work[2, lane] = move.imag * c - move.real * s
    p, q = stay.real, stay.imag
    for rest in range(len(real)):
        if rest & (low | high):
            continue
        x0, y0, x1, y1 = real[rest | low], imaginary[rest | low], real[rest | high], imaginary[rest | high]
        for lane in range(len(x0)):
            m, n, a, b, c, d = work[1, lane], work[2, lane], x0[lane], y0[lane], x1[lane], y1[lane]
            x0[lane] = p * a - q * b - m * c - n * d
            y0[lane] = p * b + q * a - m * d + n * c
            x1[lane] = m * a - n * b + p * c + q * d
            y1[lane] = m * b + n * a + p * d - q * c


@_part
def _rotate(real: NDArray, imaginary: NDArray, virtual: NDArray, a: int, b: int, work: NDArray) -> None:
    """`rz`, or on two qubits `rzz`, by the angles `work[0]`."""
    for lane in range(work.shape[1]):
        if a == b:
            angle = np.float64(virtual[a, lane]) + work[0, lane]
            virtual[a, lane] = angle - 2 * np.pi * np.rint(angle / (2 * np.pi))
        else:
            work[1, lane], work[2, lane] = _cos_sin(work[0, lane])
    for state in range(len(real) if a != b else 0):
        for lane in range(work.shape[1] if (state >> a ^ state >> b) & 1 else 0):
            c, s, x, y = work[1, lane], work[2, lane], real[state, lane], imaginary[state, lane]
            real[state, lane], imaginary[state, lane] = c * x - s * y, c * y + s * x


@_part
def _collapse(
    real: NDArray, imaginary: NDArray, qubit: int, resets: bool, work: NDArray, rng: np.random.Generator
) -> None:
    """The values found go to `work[0]`."""
    work[1:3] = 0
    for state in range(len(real)):
        for lane in range(work.shape[1]):
            work[1 + (state >> qubit & 1), lane] += real[state, lane] ** 2 + imaginary[state, lane] ** 2
    for lane in range(work.shape[1]):
        value = int(rng.random() * (work[1, lane] + work[2, lane]) < work[2, lane])
        work[0, lane] = value
        work[3:7, lane] = 0
        # The factor from each value to each.
        work[3 + 2 * value + (0 if resets else value), lane] = 1 / np.sqrt(work[1 + value, lane])
    for part in real, imaginary:
        for zero in range(len(real)):
            one = zero | 1 << qubit
            for lane in range(work.shape[1] if one != zero else 0):
                part[zero, lane] = work[3, lane] * part[zero, lane] + work[5, lane] * part[one, lane]
                part[one, lane] *= work[6, lane]


@_part
def _pauli(
    real: NDArray,
    imaginary: NDArray,
    lane: int,
    x: int,
    z: int,
    virtual: NDArray,
    drifted: NDArray,
    place: float,
) -> None:
    """The jumps follow the frames."""
    point = min(int(place), drifted.shape[1] - 2)
    for qubit in range(len(virtual)):
        if not (x | z) >> qubit & 1:
            continue
        turn = -1.0 + 0j if z >> qubit & 1 else 1.0 + 0j
        if x >> qubit & 1:
            early, late = drifted[qubit, point, lane], drifted[qubit, point + 1, lane]
            turn *= np.exp(2j * (virtual[qubit, lane] + early + (place - point) * (late - early)))
        for zero in range(len(real)):
            one = zero | 1 << qubit
            if one == zero:
                continue
            lower = complex(real[zero, lane], imaginary[zero, lane])
            upper = complex(real[one, lane], imaginary[one, lane]) * turn
            if x >> qubit & 1:
                lower, upper = upper, lower
            real[zero, lane], imaginary[zero, lane] = lower.real, lower.imag
            real[one, lane], imaginary[one, lane] = upper.real, upper.imag


@_part
def _damp(
    real: NDArray,
    imaginary: NDArray,
    lane: int,
    qubit: int,
    chance: float,
    phases: NDArray,
    since: float,
    rng: np.random.Generator,
) -> None:
    """Amplitude damping that happened the share `since` of an idle step with these `phases` ago."""
    excited = total = 0.0
    for state in range(len(real)):
        weight = real[state, lane] ** 2 + imaginary[state, lane] ** 2
        total += weight
        excited += weight * (state >> qubit & 1)
    has_jumped = rng.random() * total < chance * excited
    scale = 1 / np.sqrt(excited if has_jumped else total - chance * excited)
    for zero in range(len(real)):
        one = zero | 1 << qubit
        if one == zero:
            continue
        lower = complex(real[zero, lane], imaginary[zero, lane]) * scale
        upper = complex(real[one, lane], imaginary[one, lane]) * scale
        if has_jumped:
            c, s = _cos_sin(np.float32(since * (phases[one] - phases[zero])))
            lower, upper = upper * complex(c, s), 0j
        real[zero, lane], imaginary[zero, lane] = lower.real, lower.imag
        real[one, lane], imaginary[one, lane] = (
            np.sqrt(1 - chance) * upper.real,
            np.sqrt(1 - chance) * upper.imag,
        )
