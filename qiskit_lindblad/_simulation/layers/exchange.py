"""An exchange that ignores the frames of `rz`, as that of a tunable coupler does."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction

from ..._data.layer import Layer
from ..._pauli.labels import X, Y
from ..._support.words import described
from ..pulses import VIRTUAL, pulse_count
from ..transfer import Bindings, transfer_matrices


class Exchange(NamedTuple):
    """The swap `angle` of a pair, and by how much its phase advances in a layer and in the time of a pulse."""

    pair: tuple[int, int]
    angle: float
    per_layer: float
    per_pulse: float


def check_exchanges(given: object, layers: Sequence[Layer]) -> list[Exchange]:
    rule = "exchange must map a gate's two qubits to (angle, advance per layer, advance per pulse) in radians"
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{rule}, not be {described(given)}.")
    pairs = {tuple(sorted(block)) for layer in layers for block in layer.blocks if len(block) == 2}
    found = []
    for pair, angles in (given or {}).items():
        if not (isinstance(pair, tuple) and tuple(sorted(pair)) in pairs):
            raise ValueError(f"{rule}, but no simulated layer has a gate on {pair!r}.")
        if np.shape(angles) != (3,) or not all(isinstance(a, Real) and np.isfinite(float(a)) for a in angles):
            raise ValueError(f"{rule}, not to {angles!r}.")
        found.append(Exchange(pair, *map(float, angles)))
    return found


def amplitudes(
    exchanges: Sequence[Exchange],
    items: Sequence[tuple[CircuitInstruction, tuple[int, ...]]],
    layers: Sequence[tuple[int, int]],
    bindings: Bindings,
    shape: tuple[int, int],
) -> NDArray[np.complex128]:
    """The z `[setting, layer, qubit]` of H = z |0⟩⟨1| ⊗ |1⟩⟨0| + h.c. after each layer, at the lower qubit of its pair.

    `layers` holds where each starts and ends among the `items`, and `shape` is (settings, qubits).
    """
    frames = np.zeros(shape)
    found = np.zeros((shape[0], len(layers), shape[1]), complex)
    pulses = done = 0
    for layer, (first, end) in enumerate(layers):
        counts = np.zeros(shape[1], int)
        for index, (item, qubits) in enumerate(items[done:end], done):
            if item.name in VIRTUAL:
                (turn,) = transfer_matrices(item, bindings, (0.0, 0.0))
                frames[:, qubits[0]] += np.arctan2(turn[..., Y, X], turn[..., X, X])
            elif index < first and len(qubits) == 1:
                counts[qubits] += pulse_count(item.name)
        pulses += counts.max()
        done = end
        for (a, b), angle, per_layer, per_pulse in exchanges:
            own = angle * np.exp(1j * (layer * per_layer + pulses * per_pulse - frames[:, a] + frames[:, b]))
            found[:, layer, min(a, b)] = own if a < b else own.conj()
    return found


def swap(kets: NDArray[np.complex128], low: int, high: int, amplitude: NDArray[np.complex128]) -> None:
    """Apply exp(−iH) in place, with one z for each ket."""
    states = np.arange(kets.shape[1])
    first = states[(states >> low & 1 == 1) & (states >> high & 1 == 0)]
    second = first ^ (1 << low | 1 << high)
    stay = np.cos(abs(amplitude))[:, None]
    move = (amplitude * np.sinc(abs(amplitude) / np.pi))[:, None]
    kets[:, first], kets[:, second] = (
        stay * kets[:, first] - 1j * move.conj() * kets[:, second],
        stay * kets[:, second] - 1j * move * kets[:, first],
    )
