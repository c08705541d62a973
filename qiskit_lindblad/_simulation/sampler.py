"""A Qiskit sampler that draws exact shots of idle qubits under a Lindbladian."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BasePrimitiveJob,
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubLike,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._model.lindbladian import Lindbladian
from .._support.checks import check_count, check_positive
from .batch import Batch
from .device import SimulatedDevice, Span
from .direct import ShapeError, to_batch
from .gate_noise import GateNoise
from .job import SamplerJob
from .layers.circuits import to_layer_batch
from .options import lists_device_options
from .seeds import Stream
from .timeline import timeline
from .transfer import Bindings

_Task = tuple[SamplerPub, Batch, tuple[int, ...], np.random.Generator]


class LindbladSampler(BaseSamplerV2):
    """Exact shots of circuits made of one-qubit gates, one common delay, one-qubit gates and measurements.

    The delay may hold an echo: one instant of one-qubit gates. Position i of the Lindbladian is qubit i of
    the circuit, and qubits that a circuit leaves alone start in |0⟩ and evolve too. A connected group of up
    to 8 qubits may have any terms and any echo. A larger one may have Z strings in the Hamiltonian, real
    dephasing by Z strings, and jumps made of one qubit's X and Y, such as relaxation and excitation. Its
    echo must keep or swap |0⟩ and |1⟩, and loses the coherent part of its error, with a warning.

    Args:
        lindbladian: What the qubits do during the delay.
        readout_error: The chance of misreading a bit: a number, one per qubit, or an array `[qubit, 2]`
            of (P(1|0), P(0|1)).
        preparation_error: The chance of starting in |1⟩: a number, or one per qubit.
        slow_noise: A detuning that is constant within a shot, as `{qubit: (shape, frequency in Hz)}`.
            The shape is "gaussian" (the frequency is the rms) or "telegraph" (± the frequency).
            `{qubit: {"gaussian": rms, "telegraph": frequency}}` gives a qubit both.
        pulse_error: (ε, δ) in radians, or an array `[qubit, 2]` of them. `sx` is then
            exp(−i((π/2 + ε) X + δ Z)/2) and `x` is two of them; `sxdg`, `y`, `rx`, `ry` and `r` follow suit.
        x_error: (ε, η, δ) in radians, or an array `[qubit, 3]` of them. `x` is then one pulse of its own,
            exp(−i((π + ε) X + η Y + δ Z)/2), as on IBM's chips.
        pulse_infidelity: The process infidelity of a depolarising error after each `sx` or other such pulse: a
            number, or one per qubit. `x` and `y` have it twice.
        pulse_duration: The seconds that a one-qubit gate takes. `x` and `y` take twice that, and `rz` none.
        readout_crosstalk: `{(qubit, neighbour): chance}`, which a neighbour in |1⟩ adds to the qubit's
            chance of reading 1. A pair of chances is for the qubit in |0⟩ and in |1⟩.
        correlated_readout: `{(qubit, qubit): chance}` that both readings are flipped together.
        drift: A function of (shots, jobs) run so far, which returns the Lindbladian in force then.
        readout_drift: A function of (shots, jobs) that returns the `readout_error` in force then.
        drift_interval: The most shots over which drift is held still; by default an eighth of each job.
        interleaved: Whether a job loops over its circuits once per shot, so that each sees the drift of
            the whole job. Otherwise PUBs and their bindings run in order.
        seed: Fixes the shots of the whole sequence of runs. Every PUB and job is independent.
        default_shots: The shots of a PUB when neither it nor `run` gives any.
        dt: The length in seconds of the delay unit "dt", for circuits without `metadata["dt"]`.
        layer: Simulates this layer of gates in place of delays. Wherever it stands between barriers, it is
            followed by exp(`lindbladian`), whose terms then count per layer, as slow noise does in turns.
            More than 10 connected qubits may have only diagonal gates and flips. Of their error, all but Z strings,
            Pauli noise and damping is twirled, with a warning.
            A list of layers takes a list of errors, as `learn_circuit` needs. Each circuit may repeat one of them.
        exchange: `{(qubit, qubit): (angle, advance per layer, advance per pulse)}` in radians, for gates of the layer.
            Each then swaps |01⟩ and |10⟩ by that angle in real frames: `rz` does not move the phase of the swap,
            and time does. This needs groups of at most 10 connected qubits.

    Raises:
        ValueError: An option is wrong, or a connected group is too large for its terms.

    Example:
        >>> from qiskit_lindblad import Lindbladian, LindbladSampler
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0), circuit.delay(5, 0, unit="ms"), circuit.measure_all()
        >>> sampler = LindbladSampler(Lindbladian.from_t1_t2(100e-6, 80e-6))
        >>> sampler.run([circuit], shots=100).result()[0].data.meas.get_counts()
        {'0': 100}
    """

    @lists_device_options
    def __init__(
        self,
        lindbladian: Lindbladian | Sequence[Lindbladian],
        *,
        seed: int | None = None,
        default_shots: int = 1024,
        dt: float | None = None,
        **device_options: Any,
    ) -> None:
        self._device = SimulatedDevice(lindbladian, **device_options)
        self._stream = Stream(seed)
        self._default_shots = check_count(default_shots, "default_shots")
        self._dt = None if dt is None else check_positive(dt, "dt")
        self._noise = GateNoise(None)

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> BasePrimitiveJob:
        """Start sampling.

        Args:
            pubs: Circuits, with any parameter values and shots.
            shots: For the PUBs that give none.

        Returns:
            A job, whose result is that of any `SamplerV2`.

        Raises:
            ValueError: A circuit cannot be simulated. No shot has been drawn.
        """
        shots = self._default_shots if shots is None else check_count(shots, "shots")
        parsed = [self._parse(SamplerPub.coerce(pub, shots)) for pub in pubs]
        total = sum(pub.size * pub.shots for pub, _, _ in parsed)
        span = self._device.start_job(total, [item[1:] for item in parsed])
        return SamplerJob(partial(_sample, span, [(*item, self._stream.next()) for item in parsed]))

    def _parse(self, pub: SamplerPub) -> tuple[SamplerPub, Batch, tuple[int, ...]]:
        circuit = pub.circuit
        values = pub.parameter_values.as_array(circuit.parameters).reshape(pub.size, circuit.num_parameters)
        bindings = dict(zip(circuit.parameters, values.T, strict=True))
        try:
            batch, qubit_of = self._batch(circuit, bindings, pub.size, self._noise)
        except ShapeError as error:
            raise ValueError(f"{error} LindbladSimulator runs other circuits on a few qubits.") from None
        # Padding each register to whole bytes lets the packed shots be cut into registers.
        read: list[int] = []
        for register in circuit.cregs:
            read += [qubit_of[circuit.find_bit(bit).index] for bit in register] + [-1] * (-register.size % 8)
        return pub, batch, tuple(read)

    def _batch(
        self, circuit: QuantumCircuit, bindings: Bindings, count: int, noise: GateNoise
    ) -> tuple[Batch, tuple[int, ...]]:
        device = self._device
        if device.layers:
            return to_layer_batch(circuit, bindings, count, device, noise)
        events = timeline(circuit, device.width, self._dt, device.pulse_duration)
        return to_batch(circuit, events, bindings, count, device, noise)

    @contextmanager
    def _reseeded(self, seed: int) -> Iterator[None]:
        """Inside, the shots depend only on this sampler's seed, if any, and on `seed`."""
        stream = self._stream
        self._stream = Stream(*self._stream.seeds, seed)
        try:
            yield
        finally:
            self._stream = stream

    def __repr__(self) -> str:
        return f"<LindbladSampler on {self._device.width} qubits>"


def _sample(span: Span, tasks: list[_Task]) -> PrimitiveResult:
    results = []
    for pub, batch, read, rng in tasks:
        packed = span.sample(batch, pub.shots, rng, read)
        packed = packed.reshape(*pub.shape, *packed.shape[1:])
        registers = {}
        for register in pub.circuit.cregs:
            own, packed = np.split(packed, [-(-register.size // 8)], axis=-1)
            registers[register.name] = BitArray(own[..., ::-1].copy(), register.size)
        metadata = {"shots": pub.shots, "circuit_metadata": pub.circuit.metadata}
        results.append(SamplerPubResult(DataBin(**registers, shape=pub.shape), metadata=metadata))
    return PrimitiveResult(results, metadata={"version": 2})
