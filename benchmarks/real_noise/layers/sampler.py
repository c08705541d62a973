"""A sampler of a repeated layer whose error changes during the run."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Kraus, Operator

from qiskit_lindblad import Lindbladian

from ...models import z_label
from ..jobs import Circuits, TimeOrderedSampler
from .frequency_noise import LayerFrequencyNoise
from .kernel import Gates, run_shots

LAYER_DURATION = 100e-9  # seconds, with the pulses between layers
MAX_QUBITS = 4
_STATIC_OPTIONS = {"readout_error", "preparation_error", "pulse_error", "interleaved"}
_BLOCK_SHOTS = 2048  # whose phases are held at a time


class RealLayerSampler(TimeOrderedSampler):
    """Shots of a layer in the order of time, with 250 µs between them.

    Args:
        errors: The layer's error in each slice of the run. After the last comes the first again.
        layer: The ideal gates.
        slice_shots: The length of a slice.
        frequency_noise: The rates `[process]` in 1/s and the rms `[qubit, process]` in Hz of
            Ornstein–Uhlenbeck detunings, if any.
        leakage: The chance that a two-qubit gate takes one of its qubits to level 2.
        seepage: The chance per layer that level 2 returns to |1⟩.
        seed: Fixes the noise and the shots.
        **options: Those of `LindbladSampler` for readout, preparation and pulse errors, and `interleaved`.
    """

    def __init__(
        self,
        errors: Sequence[Lindbladian],
        layer: QuantumCircuit,
        *,
        slice_shots: int = 1_000_000,
        frequency_noise: tuple[NDArray, NDArray] | None = None,
        leakage: float = 0.0,
        seepage: float = 0.0,
        seed: int | None = None,
        **options: Any,
    ) -> None:
        if unknown := options.keys() - _STATIC_OPTIONS:
            raise TypeError(f"RealLayerSampler does not take {sorted(unknown)}.")
        if layer.num_qubits > MAX_QUBITS:
            raise ValueError(f"The layer may have at most {MAX_QUBITS} qubits, not {layer.num_qubits}.")
        super().__init__(errors[0], layer=layer, seed=seed, **options)
        self._errors = errors
        self._kraus = [_kraus_operators(error) for error in errors]
        self._unitary = Operator(layer).data
        self._gates = _gates(layer, leakage, seepage)
        self._slice_shots = slice_shots
        self._frequency_noise = None
        if frequency_noise is not None:
            self._frequency_noise = LayerFrequencyNoise(*frequency_noise, LAYER_DURATION, self._stream.next())
        self._shots_by_slice = np.zeros(len(errors), np.int64)
        self._line_shift_sum = np.zeros(layer.num_qubits)

    def truth(self) -> Lindbladian:
        """The mean error over the shots so far, with the mean of the slow detunings, and without leakage."""
        shots = self._shots_by_slice.sum()
        if not shots:
            raise ValueError("The truth is a mean over the shots, and none has been run.")
        width = self._device.width
        terms: Counter = Counter()
        rates: Counter = Counter()
        for error, share in zip(self._errors, self._shots_by_slice / shots, strict=True):
            terms.update({label: share * value for label, value in error.hamiltonian.items()})
            rates.update({pair: share * rate for pair, rate in error.dissipator.items()})
        for qubit, hertz in enumerate(self._line_shift_sum / shots):
            terms[z_label(width, qubit)] += np.pi * hertz * LAYER_DURATION
        return Lindbladian(dict(terms), dict(rates), num_qubits=width)

    def _start_job(self, circuits: Circuits, pubs: Sequence[SamplerPub]) -> None:
        self._circuits = circuits
        # The pulses are unitary, so each has one Kraus operator. Qubit 0 is the last factor.
        pulses = np.array([reduce(np.kron, own[::-1, 0]) for own in circuits.batch.echoes])
        self._ideal_cycles = self._unitary @ pulses

    def _read_shots(self, order: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.uint8]:
        blocks = []
        while len(order):
            slice_number, done = divmod(int(self._shots_by_slice.sum()), self._slice_shots)
            block, order = np.split(order, [min(_BLOCK_SHOTS, self._slice_shots - done)])
            blocks.append(self._run_block(block, slice_number % len(self._errors), rng))
        bits = np.concatenate(blocks)
        self._device.readout.apply(bits, rng)
        return bits

    def _run_block(self, order: NDArray[np.int64], slice_number: int, rng: np.random.Generator) -> NDArray:
        batch, echo_rows, _ = self._circuits
        depths = batch.lengths[order].astype(np.int64)
        if self._frequency_noise is None:
            phases = np.zeros((depths.sum(), self._device.width))
        else:
            phases, line_shifts = self._frequency_noise.advance(depths)
            self._line_shift_sum += line_shifts.sum(axis=0)
        self._shots_by_slice[slice_number] += len(order)
        kraus = self._kraus[slice_number]
        return run_shots(
            self._gates, kraus, kraus[0] @ self._ideal_cycles, batch, echo_rows, order, phases, rng
        )


def _kraus_operators(error: Lindbladian) -> NDArray[np.complex128]:
    """Of exp(error), largest first."""
    operators = np.array(Kraus(error.to_superop(1.0)).data)
    return np.ascontiguousarray(operators[np.argsort(-np.linalg.norm(operators, axis=(1, 2)))])


def _gates(layer: QuantumCircuit, leakage: float, seepage: float) -> Gates:
    unitaries, masks, pairs = [], [], []
    for instruction in layer.data:
        qubits = [layer.find_bit(qubit).index for qubit in instruction.qubits]
        alone = layer.copy_empty_like()
        alone.append(instruction)
        unitaries.append(Operator(alone).data)
        masks.append(sum(1 << qubit for qubit in qubits))
        if len(qubits) == 2:
            pairs.append(qubits)
    pair_array = np.array(pairs, np.int64).reshape(-1, 2)
    return Gates(np.array(unitaries), np.array(masks), pair_array, float(leakage), float(seepage))
