"""A layer of diagonal gates and flips on a chip of any size, with Z strings, Pauli noise and damping as its error.

As on an idle chip, the flips are drawn first, and what is left is a diagonal operator for `sweep`. Time counts layers:
the gates of layer i act at the time i, its error until i + 1, and then the pulses. Each of those is a rotation about
Z, and perhaps a flip. A qubit that is measured or reset, which happens before the gates, is a classical bit throughout.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard

from ..._kernels import compiled
from ..._model.lindbladian import Lindbladian
from ..._pauli.labels import MATRICES, X, Y, Z, from_label, support, to_label
from .. import sweep
from ..batch import Batch, Detunings
from ..draws import draw_field, lean, weight
from ..frontier import Graph, Lists, compile_sweep

# A pulse further than this from a flip or a rotation about Z is another gate, not a faulty one.
_LEAST_FIDELITY = 0.9


class _Chip(NamedTuple):
    graph: Graph
    # Of each qubit's Z and then of each string: the phase of one layer's gates, and h.
    gates: NDArray[np.float64]
    fields: NDArray[np.float64]
    # Whether the gates flip each qubit, and its rate of leaving |0⟩ and |1⟩ beyond Pauli noise.
    flips: NDArray[np.int64]
    damping: NDArray[np.float64]
    # The summed rates of the events so far. Each has letters 4 × qubit + code, where the code 0 is a chance to jump.
    rates: NDArray[np.float64]
    letters: Lists
    # As in `Engines.collapses`. A pickle of release 0.2 lacks them.
    collapses: NDArray[np.int64] = np.empty((0, 2), np.int64)


class ChipLayers:
    """`blocks` holds the unitaries of the ideal gates, by their positions in `error`."""

    def __init__(
        self,
        error: Lindbladian,
        blocks: Mapping[tuple[int, ...], NDArray],
        detunings: Detunings,
        collapses: NDArray[np.int64],
    ) -> None:
        width = error.num_qubits
        self._detunings = detunings
        phases: dict[tuple[int, ...], list[float]] = {(qubit,): [0.0, 0.0] for qubit in range(width)}
        flips = np.zeros(width, np.int64)
        for positions, unitary in blocks.items():
            # The gates must be exp(−i Σ φ_S Z_S) after flips. Bit k of an index stands for `positions[k]`.
            flipped = int(np.abs(unitary[:, 0]).argmax())
            states = np.arange(len(unitary))
            diagonal = unitary[states, states ^ flipped]
            if not np.allclose(np.abs(diagonal), 1):
                raise _too_large(width, "gate that neither keeps nor reverses Z")
            angles = -hadamard(len(unitary)) @ np.angle(diagonal) / len(unitary)
            for subset in states[1:]:
                members = (position for place, position in enumerate(positions) if subset >> place & 1)
                phases[tuple(sorted(members))] = [angles[subset], 0.0]
            flips[list(positions)] = flipped >> np.arange(len(positions)) & 1
        for label, value in error.hamiltonian.items():
            if set(label) - set("IZ"):
                raise _too_large(width, f"term {label}")
            phases.setdefault(support(from_label(label)), [0.0, 0.0])[1] = value
        damping, noise = _split_noise(error)
        events = {tuple(4 * q + code for q, code in from_label(label)): rate for label, rate in noise.items()}
        events |= {(4 * qubit,): rate for qubit, rate in enumerate(damping.max(axis=1))}
        gates, fields = np.array(list(phases.values()), dtype=float).T.copy()
        graph = Graph.of(list(phases)[width:], width)
        rates = np.cumsum(list(events.values()))
        self._chip = _Chip(graph, gates, fields, flips, damping, rates, Lists.of(list(events)), collapses)

    def check(self, batch: Batch) -> bool:
        """Refuse settings that are out of reach; return whether the pulses of the others are exact."""
        sweep.check(self._chip.graph, batch)
        if _Pulses.fidelities(batch).min() < _LEAST_FIDELITY:
            raise _too_large(
                len(self._chip.flips), "gate between the layers that neither keeps nor reverses Z"
            )
        return self.is_exact(batch)

    @staticmethod
    def is_exact(batch: Batch) -> bool:
        """Whether every pulse between the layers keeps or reverses Z."""
        return bool(_Pulses.fidelities(batch).min() > 1 - 1e-12)

    def sample(self, batch: Batch, shots: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        """Outcomes `[setting, shot, qubit]`, followed by those of each layer's measurements in turn."""
        chip = self._chip
        starts = (*sweep.coherent_parts(batch), sweep.is_transverse(batch.measured))
        rates = np.repeat(np.diff(chip.rates, prepend=0), np.diff(chip.letters.starts))
        mean = np.bincount(chip.letters.items // 4, rates).max() * batch.lengths.max()
        resets = batch.lengths.max() * chip.collapses[:, 1].any()
        shot = sweep.Shot.blank(chip.graph, int(mean + 10 * np.sqrt(mean) + 22 + resets))
        return _run(chip, self._detunings, batch, starts, _Pulses.of(batch), shot, shots, rng)


class _Pulses(NamedTuple):
    """What acts between two layers, as rz(angle) and then perhaps X. An axis of length 1 serves for all."""

    # Both are `[setting, gap, qubit]`.
    flips: NDArray[np.int64]
    angles: NDArray[np.float64]

    @staticmethod
    def of(batch: Batch) -> "_Pulses":
        transfers = _transfers(batch)
        flips = transfers[..., Z, Z] < 0
        angles = np.arctan2(np.where(flips, -1, 1) * transfers[..., Y, X], transfers[..., X, X])
        # The errors of the pulses are left out, so their phase errors are too.
        quarters = np.rint(angles / (np.pi / 2)) * (np.pi / 2)
        is_faulty = _Pulses.fidelities(batch) < 1 - 1e-12
        return _Pulses(flips.astype(np.int64), np.where(is_faulty, quarters, angles))

    @staticmethod
    def fidelities(batch: Batch) -> NDArray[np.float64]:
        """How nearly each one keeps or reverses Z."""
        return (1 + np.abs(_transfers(batch)[..., Z, Z])) / 2


class _Schedule(NamedTuple):
    """One setting's ideal circuit, as the signs that its flips give each qubit's Z and then each string."""

    # Whether each `[layer, qubit]` is flipped during that layer's error. The last row holds the end.
    flipped: NDArray[np.int64]
    # `[string, k]`: the phase of the first k layers' gates and of the pulses before them; and the sum of their signs.
    phases: NDArray[np.float64]
    clocks: NDArray[np.float64]


def partly_twirled(error: Lindbladian) -> tuple[Lindbladian, list[tuple[str, ...]]]:
    """The error with only such terms as this engine has, and the labels of the others. Twirled, h_P is a rate h_P²."""
    rotations = {label: h for label, h in error.hamiltonian.items() if not label.strip("IZ")}
    changed: list[tuple[str, ...]] = [(label,) for label in error.hamiltonian if label not in rotations]
    noise = {pair: rate for pair, rate in error.dissipator.items() if pair[0] == pair[1]}
    for (label,) in changed:
        noise[label, label] = noise.get((label, label), 0) + error.hamiltonian[label] ** 2
    for (p, q), rate in error.dissipator.items():
        qubit = from_label(p)[0][0]
        if (p, q) == tuple(to_label([(qubit, code)], error.num_qubits) for code in (X, Y)):
            most = min(noise[p, p].real, noise[q, q].real)
            noise[p, q] = 1j * np.clip(rate.imag, -most, most)
        if noise.get((p, q), 0) != rate and p != q:
            changed.append((p, q))
    return Lindbladian(rotations, noise, num_qubits=error.num_qubits), changed


def _too_large(width: int, what: str) -> ValueError:
    return ValueError(
        f"Cannot simulate a layer on {width} connected qubits with the {what}. So many may have only diagonal "
        "gates and flips."
    )


def _split_noise(error: Lindbladian) -> tuple[NDArray[np.float64], dict[str, float]]:
    """Each qubit's rates of leaving |0⟩ and |1⟩, of which one is zero; and the Pauli noise that is left."""
    width = error.num_qubits
    damping = np.zeros((width, 2))
    noise = {p: rate.real for (p, q), rate in error.dissipator.items() if p == q}
    for (p, q), rate in error.dissipator.items():
        qubit = from_label(p)[0][0]
        size = abs(rate.imag)
        if p == q:
            continue
        plain = (p, q) == tuple(to_label([(qubit, code)], width) for code in (X, Y)) and abs(
            rate.real
        ) <= 1e-9 * size
        if not plain or min(noise[p], noise[q]) < size * (1 - 1e-9):
            raise _too_large(width, f"term {(p, q)}")
        damping[qubit, int(rate.imag < 0)] = 4 * size
        noise |= {label: max(noise[label] - size, 0) for label in (p, q)}
    return damping, noise


def _transfers(batch: Batch) -> NDArray[np.float64]:
    """The transfer matrices `[setting, gap, qubit, 4, 4]` between the layers."""
    if batch.between.size:
        return batch.between
    kraus = batch.echoes[0]
    return (
        np.einsum("aij,qkjl,blm,qkim->qab", MATRICES, kraus, MATRICES, kraus.conj(), optimize=True).real[
            None, None
        ]
        / 2
    )


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _run(
    chip: _Chip,
    detunings: Detunings,
    batch: Batch,
    starts: tuple,
    pulses: _Pulses,
    shot: sweep.Shot,
    shots: int,
    rng: np.random.Generator,
) -> NDArray[np.uint8]:
    width = len(chip.flips)
    measurements = len(chip.collapses) - chip.collapses[:, 1].sum()
    bits = np.zeros((len(batch.lengths), shots, width + int(batch.lengths.max()) * measurements), np.uint8)
    state = np.zeros(1, np.complex128)
    parities = np.empty(width, np.int64)
    for setting, depth in enumerate(batch.lengths):
        own = setting % len(pulses.flips)
        schedule = _schedule(chip, pulses.flips[own], pulses.angles[own], int(depth))
        measured = batch.measured[setting]
        for outcomes in bits[setting]:
            _draw_events(chip, starts, setting, depth, schedule.flipped, shot, outcomes, rng)
            for q in range(width):
                parities[q] = (shot.flip_counts[q] + schedule.flipped[-1, q]) & 1
            _own_phases(
                chip, detunings, measured, starts[2][setting], schedule, parities, shot, outcomes, rng
            )
            program, slots, frontier = compile_sweep(chip.graph, shot.quantum)
            state = sweep.room_for(state, frontier)
            _string_phases(chip, slots, schedule, shot)
            sweep.measure(program, shot.phases, shot.kets, measured, parities, state, outcomes, rng)
    return bits


@compiled(nogil=True, error_model="numpy")
def _schedule(chip: _Chip, flips: NDArray, angles: NDArray, depth: int) -> _Schedule:
    starts, members = chip.graph.strings
    width = len(chip.flips)
    flipped = np.zeros((depth + 1, width), np.int64)
    phases = np.zeros((len(chip.gates), depth + 1))
    clocks = np.zeros((len(chip.gates), depth + 1))
    now = flipped[depth]
    for layer in range(depth):
        gap = (layer - 1) % len(flips)
        for q in range(width):
            if layer:
                # rz(θ) is exp(−iθZ/2).
                phases[q, layer + 1] = (1 - 2 * now[q]) * angles[gap, q] / 2
                now[q] ^= flips[gap, q]
            now[q] ^= chip.flips[q]
            flipped[layer, q] = now[q]
        for string in range(len(chip.gates)):
            if string < width:
                odd = now[string]
            else:
                odd = 0
                for member in members[starts[string - width] : starts[string - width + 1]]:
                    odd ^= now[member]
            phases[string, layer + 1] += phases[string, layer] + (1 - 2 * odd) * chip.gates[string]
            clocks[string, layer + 1] = clocks[string, layer] + 1 - 2 * odd
    return _Schedule(flipped, phases, clocks)


@lean
def _collapse(
    collapses: NDArray, layer: int, flipped: NDArray, shot: sweep.Shot, outcomes: NDArray, written: int
) -> int:
    """One layer's measurements and resets. Returns the number of `outcomes` written so far."""
    for k in range(len(collapses)):
        q = collapses[k, 0]
        bit = (shot.values[q] + flipped[layer, q] + shot.flip_counts[q]) & 1
        if not collapses[k, 1]:
            outcomes[written] = bit
            written += 1
        elif bit and shot.flip_counts[q] < shot.flip_times.shape[1]:
            shot.flip_times[q, shot.flip_counts[q]] = layer
            shot.flip_counts[q] += 1
    return written


@lean
def _draw_events(
    chip: _Chip,
    starts: tuple,
    setting: int,
    depth: float,
    flipped: NDArray,
    shot: sweep.Shot,
    outcomes: NDArray,
    rng: np.random.Generator,
) -> None:
    """Draw each qubit's initial bit, and then all the noise in order of time. The `outcomes` gain those on the way."""
    ones, parts, _ = starts
    _, kets, values, flip_times, flip_counts, _ = shot
    firsts, letters = chip.letters
    rates = chip.rates
    for q in range(len(values)):
        draw = rng.random()
        value = values[q] = int(draw < ones[setting, q])
        coherent = (draw if value else 1 - draw) <= weight(parts[setting, q, value])
        kets[q, value] = parts[setting, q, value]
        kets[q, 1 - value] = parts[setting, q, 1 - value] * coherent
        flip_counts[q] = 0
    for k in range(len(chip.collapses) if depth else 0):
        kets[chip.collapses[k, 0], 1 - values[chip.collapses[k, 0]]] = 0
    now = rng.standard_exponential() / max(rates[-1], 1e-300)
    # The layers whose measurements and resets have happened.
    begun = 0 if len(chip.collapses) else int(depth)
    written = len(values)
    while True:
        while begun <= now and begun < depth:
            written = _collapse(chip.collapses, begun, flipped, shot, outcomes, written)
            begun += 1
        if now >= depth:
            break
        draw = rng.random() * rates[-1]
        low = 0
        high = len(rates) - 1
        while low < high:
            low, high = (
                ((low + high) // 2 + 1, high)
                if rates[(low + high) // 2] <= draw
                else (low, (low + high) // 2)
            )
        for k in range(firsts[low], firsts[low + 1]):
            q, code = divmod(int(np.int64(letters[k])), 4)
            jumps = code == 0 and chip.damping[q, (values[q] + flipped[int(now), q] + flip_counts[q]) & 1] > 0
            if jumps:
                kets[q, 1 - values[q]] = 0
            if code >= Y:
                kets[q, 1] *= -1
            if (jumps or X <= code <= Y) and flip_counts[q] < flip_times.shape[1]:
                flip_times[q, flip_counts[q]] = now
                flip_counts[q] += 1
        now += rng.standard_exponential() / rates[-1]


@compiled(inline="always", fastmath=True)
def _clocks(schedule: _Schedule, string: int, time: float) -> tuple[float, float]:
    """A string's phase from the gates by a time, and the signed time for which the error has acted."""
    begun = int(np.ceil(time))
    whole = int(time)
    before = schedule.clocks[string, whole]
    return schedule.phases[string, begun], before + (time - whole) * (schedule.clocks[string, begun] - before)


@compiled(inline="always", fastmath=True)
def _signed(
    members: NDArray, first: int, end: int, schedule: _Schedule, string: int, shot: sweep.Shot
) -> tuple:
    """`_clocks` at the end for the string on `members[first:end]`, with the sign that each jump gives it."""
    depth = float(len(schedule.flipped) - 1)
    flips = 0
    now = 0.0
    for k in range(first, end):
        flips += shot.flip_counts[members[k]]
    gates = error = 0.0
    while True:
        until = depth
        odd = 0
        for k in range(first, end if flips else first):
            for flip in range(shot.flip_counts[members[k]]):
                time = shot.flip_times[members[k], flip]
                odd ^= time <= now
                until = time if now < time < until else until
        a, b = _clocks(schedule, string, now)
        c, d = _clocks(schedule, string, until)
        gates = gates + (1 - 2 * odd) * (c - a)
        error = error + (1 - 2 * odd) * (d - b)
        now = until
        if now >= depth:
            return gates, error


@compiled(nogil=True, fastmath=True, error_model="numpy")
def _own_phases(
    chip: _Chip,
    detunings: Detunings,
    measured: NDArray,
    transverse: NDArray,
    schedule: _Schedule,
    parities: NDArray,
    shot: sweep.Shot,
    outcomes: NDArray,
    rng: np.random.Generator,
) -> None:
    """Give the quantum qubits their kets and phases, and draw the outcomes of the classical ones."""
    quantum, kets, values, _, _, phases = shot
    everyone = np.arange(len(values)).astype(np.uint32)
    phases[:] = 0
    for q in range(len(values)):
        quantum[q] = transverse[q] and weight(kets[q, 1 - values[q]]) > 0
        if not quantum[q]:
            outcomes[q] = rng.random() >= weight(measured[q, values[q] ^ parities[q]])
            continue
        gates, error = _signed(everyone, q, q + 1, schedule, q, shot)
        field = chip.fields[q] + draw_field(detunings.gaussian[q], detunings.telegraph[q], rng)
        phases[q] = gates + field * error
        values[q] = 0
        # No jump came, which speaks for the bit that was less exposed.
        kets[q, 1] *= np.exp(min((chip.damping[q, 0] - chip.damping[q, 1]) * error / 2, 50.0))
        scale = 1 / np.sqrt(weight(kets[q, 0]) + weight(kets[q, 1]))
        kets[q, 0], kets[q, 1] = scale * kets[q, 0], scale * kets[q, 1]


@lean
def _string_phases(chip: _Chip, slots: NDArray, schedule: _Schedule, shot: sweep.Shot) -> None:
    starts, members = chip.graph.strings
    width = len(chip.flips)
    for string in range(len(slots)):
        if slots[string] >= 0:
            first = int(np.int64(starts[string]))
            end = int(np.int64(starts[string + 1]))
            odd = 0
            for k in range(first, end):
                odd ^= shot.values[members[k]]
            gates, error = _signed(members, first, end, schedule, width + string, shot)
            shot.phases[slots[string]] += (1 - 2 * odd) * (gates + chip.fields[width + string] * error)
