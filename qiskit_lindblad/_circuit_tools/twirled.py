"""A Clifford circuit with its twirled noise, for Stim.

A jump at the rate a is a Pauli error of the chance (1 − exp(−2a))/2, and a rotation exp(−i h P) one of sin²h. Phases
are twirled as late as can be: they first add up, and echo, over each stretch of their qubits.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from .._pauli.labels import LETTERS, Pauli, X, Z
from .._prediction.local import LocalNoise
from .._prediction.noise import DeviceNoise
from .._prediction.timeline import VIRTUAL, Timeline
from .._support.optional import require
from .._support.words import listed
from .errors import Errors
from .ideal import IdealCircuit, Step

# A decoder gains nothing from errors that are rarer, and there are many of them.
_LEAST_CHANCE = 1e-7
# A random outcome is the same in so many shots with a chance of 1e-19.
_REFERENCE_SHOTS = 64
# At one instant: errors of what has ended, phases, and then instructions.
_TRAILING, _PHASES, _ACTING = range(3)


def to_stim(noise: DeviceNoise, circuit: QuantumCircuit) -> Any:
    stim = require("stim", "stim")
    local = LocalNoise.of(noise, Timeline.of(circuit, noise.clock))
    if unknown := sorted(noise.undetermined.intersection(local.qubits)):
        raise ValueError(
            f"The model leaves the qubits {listed(unknown)} undetermined, so their noise is not known."
        )
    return stim.Circuit("\n".join(_Writer(local, circuit.num_qubits, stim).lines()))


class _Writer:
    def __init__(self, local: LocalNoise, width: int, stim: Any) -> None:
        self._local = local
        self._circuit = IdealCircuit.of(local)
        self._errors = Errors(local)
        self._gates = {step.place: _gates(step, stim) for step in self._circuit.steps}
        self._ones = self._shares_of_ones(stim)
        self._idle = defaultdict[int, list[Pauli]](list)
        for pauli in self._errors.of(None).rates:
            for position, _ in pauli:
                self._idle[position].append(pauli)
        self._written = defaultdict[Pauli, float](float)
        # Those that no instruction has met since the start or a reset.
        self._fresh = set(range(len(local.qubits)))
        # The places of the measurements still to be written, the lines of those that have happened, and spare qubits.
        self._unread = deque(place for place, item in enumerate(local.timeline.acting) if item.clbits)
        self._readings: dict[int, str] = {}
        self._spare = width

    def lines(self) -> Iterator[str]:
        local = self._local
        timeline = local.timeline
        for position, qubit in enumerate(local.qubits):
            yield from self._error(((position, X),), local.noise.preparation[qubit].value)
        events: list[tuple[float, int, int, Any]] = [
            (step.time, _ACTING, step.place, step) for step in self._circuit.steps
        ]
        events += [
            (step.item.end, _TRAILING, step.place, step)
            for step in self._circuit.steps
            if not step.is_unitary and step.place not in timeline.finals
        ]
        events += [(time, _PHASES, count, own) for count, (time, *own) in enumerate(self._phases())]
        for _, kind, _, what in sorted(events, key=lambda event: event[:3]):
            if kind == _PHASES:
                yield from self._error(*what)
            elif kind == _TRAILING:
                yield from self._own_error(what)
            else:
                yield from self._instruction(what)
        measured = {timeline.acting[place].qubits[0] for place in timeline.finals}
        for position, qubit in enumerate(local.qubits):
            yield from () if qubit in measured else self._idling(position, timeline.end)

    # --- Instructions

    def _instruction(self, step: Step) -> Iterator[str]:
        item = step.item
        if item.name not in VIRTUAL:
            for position in step.positions:
                yield from self._idling(position, step.time)
            self._fresh.difference_update(step.positions)
        if item.clbits:
            yield from self._measurement(step)
        yield from self._gates[step.place]
        if item.resets:
            self._fresh.update(step.positions)
        elif not item.measures and item.name not in VIRTUAL:
            yield from self._own_error(step)

    def _shares_of_ones(self, stim: Any) -> dict[int, float]:
        """How often each measurement gives 1 without errors. That is 0, ½ or 1."""
        lines = []
        for step in self._circuit.steps:
            lines += [f"M {step.item.qubits[0]}"] * bool(step.item.clbits) + self._gates[step.place]
        shots = stim.Circuit("\n".join(lines)).compile_sampler(seed=0).sample(_REFERENCE_SHOTS)
        places = (step.place for step in self._circuit.steps if step.item.clbits)
        shares = np.where(shots.any(axis=0) == shots.all(axis=0), shots[0], 0.5)
        return dict(zip(places, shares.tolist(), strict=True))

    def _measurement(self, step: Step) -> Iterator[str]:
        """The record keeps the circuit's order. An outcome that comes before its turn waits on a spare qubit."""
        (qubit,) = step.item.qubits
        target = qubit
        if self._unread[0] != step.place:
            target = self._spare
            self._spare += 1
            yield f"CX {qubit} {target}"
        up, down = (chance.value for chance in self._local.noise.misreads[qubit])
        self._readings[step.place] = f"M({up + self._ones[step.place] * (down - up):.6g}) {target}"
        while self._unread and self._unread[0] in self._readings:
            yield self._readings.pop(self._unread.popleft())

    # --- Errors

    def _own_error(self, step: Step) -> Iterator[str]:
        error = self._errors.of(step.item.native)
        for pauli in sorted({*error.rates, *error.rotations}):
            kept = math.exp(-2 * error.rates.get(pauli, 0)) * math.cos(2 * error.rotations.get(pauli, 0))
            yield from self._error(pauli, (1 - kept) / 2)

    def _idling(self, position: int, time: float) -> Iterator[str]:
        idle = self._errors.of(None)
        for pauli in self._idle[position]:
            rate = idle.rates[pauli]
            if position in self._fresh and pauli[1:] == () and pauli[0][1] != Z:
                # |0⟩ does not relax.
                rate += idle.pushes.get(position, 0)
            seconds = time - self._written[pauli]
            self._written[pauli] = time
            yield from self._error(pauli, -math.expm1(-2 * rate * seconds) / 2)

    def _phases(self) -> Iterator[tuple[float, Pauli, float]]:
        """The time, string and chance of each twirled phase. ⟨cos 2(h + δ)⟩ = cos 2h · exp(−2⟨δ²⟩)."""
        segments = self._circuit.segments
        phases = self._errors.phases(self._circuit)
        for string in sorted({*phases, *((position,) for position in range(len(segments)))}):
            edges = np.unique(np.concatenate([segments[position].edges for position in string]))
            if len(edges) < 2:
                continue
            at = [
                (segments[position], segments[position].at((edges[:-1] + edges[1:]) / 2))
                for position in string
            ]
            signs = np.prod([own.signs[cells] for own, cells in at], axis=0)
            _, firsts = np.unique(sum(own.stretches[cells] for own, cells in at), return_index=True)
            angles = np.add.reduceat(
                signs * np.diff(phases[string].until(edges) if string in phases else 0 * edges), firsts
            )
            variance = self._errors.slow_variances[string[0]] if len(string) == 1 else 0
            kept = np.cos(2 * angles) * np.exp(
                -2 * variance * np.add.reduceat(signs * np.diff(edges), firsts) ** 2
            )
            pauli = tuple((position, Z) for position in string)
            for time, chance in zip(
                np.append(edges[firsts[1:]], edges[-1]).tolist(), (1 - kept) / 2, strict=True
            ):
                yield time, pauli, chance

    def _error(self, pauli: Pauli, chance: float) -> Iterator[str]:
        if chance < _LEAST_CHANCE:
            return
        letters = [(LETTERS[code], self._local.qubits[position]) for position, code in pauli]
        if len(letters) == 1:
            yield f"{letters[0][0]}_ERROR({chance:.6g}) {letters[0][1]}"
        else:
            yield f"E({chance:.6g}) {' '.join(f'{letter}{qubit}' for letter, qubit in letters)}"


def _gates(step: Step, stim: Any) -> list[str]:
    """Stim's lines for what a step does without errors, apart from a reading."""
    item = step.item
    if item.measures or item.resets:
        return [f"R {item.qubits[0]}"] * item.resets
    if not np.allclose(step.transfer, step.transfer.round(), rtol=0, atol=1e-6):
        angles = f"({listed([f'{float(angle):.6g}' for angle in item.operation.params])})"
        raise ValueError(
            f"The circuit has {item.name}{angles * bool(item.operation.params)} on the qubits {listed(item.qubits)}, "
            "which is no Clifford gate. Stim takes only those."
        )
    gates = _named_gates(step.transfer.round().astype(np.int8).tobytes(), len(item.qubits), stim)
    return [" ".join([name, *(str(item.qubits[own]) for own in targets)]) for name, targets in gates]


@lru_cache
def _named_gates(transfer: bytes, width: int, stim: Any) -> list[tuple[str, list[int]]]:
    """From the images of each X and Z. Stim's own name serves where it has one."""
    matrix = np.frombuffer(transfer, np.int8).reshape(4**width, -1)

    def images(code: int) -> list:
        columns = (matrix[:, code * 4**qubit] for qubit in range(width))
        found = ((int(np.abs(column).argmax()), int(column.sum())) for column in columns)
        return [sign * stim.PauliString([index >> 2 * q & 3 for q in range(width)]) for index, sign in found]

    tableau = stim.Tableau.from_conjugated_generators(xs=images(X), zs=images(Z))
    for name, gate in stim.gate_data().items():
        if (
            gate.is_unitary
            and (gate.is_single_qubit_gate or gate.is_two_qubit_gate)
            and gate.tableau == tableau
        ):
            return [(name, list(range(width)))]
    return [(own.name, [target.value for target in own.targets_copy()]) for own in tableau.to_circuit()]
