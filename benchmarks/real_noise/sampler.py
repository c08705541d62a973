"""A sampler of idle qubits in a changing environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_lindblad import Lindbladian
from qiskit_lindblad._simulation import idle
from qiskit_lindblad._simulation.batch import Batch
from qiskit_lindblad._simulation.direct import to_batch
from qiskit_lindblad._simulation.gate_noise import GateNoise
from qiskit_lindblad._simulation.timeline import timeline
from qiskit_lindblad._simulation.transfer import Bindings

from .chain_kernel import MAX_QUBITS, ChainKernel
from .chip_kernel import ChipKernel
from .environment import Environment, Noise
from .jobs import Circuits, TimeOrderedSampler
from .pulses import count_pulses, with_crosstalk
from .truth import Truth, coupling_labels, realised_truth

_STATIC_OPTIONS = {
    "readout_error",
    "readout_crosstalk",
    "preparation_error",
    "pulse_error",
    "pulse_duration",
    "interleaved",
}


class RealSampler(TimeOrderedSampler):
    """Shots in the order of time, with 250 µs between them, on one clock that runs on across jobs.

    Args:
        lindbladian: The Markovian part: Z strings, dephasing by Z strings, relaxation and heating.
        noises: What changes from shot to shot, or within one.
        reset_error: The further chance of starting in |1⟩ after a shot that ended in 1. Up to 5 qubits.
        leakage: The chance that an `sx` takes its qubit to level 2, from any state. Up to 5 qubits.
        pulse_crosstalk: The angle in radians by which an `sx` rotates each neighbour. Up to 5 qubits.
        edges: The neighbours, for `pulse_crosstalk`.
        seed: Fixes the environment and the shots.
        **options: Those of `LindbladSampler` for readout, preparation and pulses, and `interleaved`.
    """

    def __init__(
        self,
        lindbladian: Lindbladian,
        noises: Sequence[Noise] = (),
        *,
        reset_error: float = 0.0,
        leakage: float = 0.0,
        pulse_crosstalk: float = 0.0,
        edges: Sequence[tuple[int, int]] = (),
        seed: int | None = None,
        **options: Any,
    ) -> None:
        if unknown := options.keys() - _STATIC_OPTIONS:
            raise TypeError(f"RealSampler does not take {sorted(unknown)}.")
        if term := idle.obstacle(lindbladian):
            raise ValueError(f"RealSampler takes only the terms of idle qubits, not {term}.")
        super().__init__(lindbladian, seed=seed, **options)
        self._lindbladian = lindbladian
        self._leakage = leakage
        self._pulse_crosstalk = pulse_crosstalk
        self._edges = edges
        self._readout_links, self._readout_added = _crosstalk_arrays(options.get("readout_crosstalk") or {})
        self.environment = Environment(
            noises, self._device.readout.error, len(coupling_labels(lindbladian)), self._stream.next()
        )
        chip = idle.IdleEngine(lindbladian, self._device._detunings)._chip
        self._kernel: ChainKernel | ChipKernel
        if lindbladian.num_qubits <= MAX_QUBITS:
            self._kernel = ChainKernel(chip, float(reset_error))
        elif reset_error or leakage or pulse_crosstalk:
            raise ValueError(f"Reset errors, leakage and pulse crosstalk take at most {MAX_QUBITS} qubits.")
        else:
            self._kernel = ChipKernel(chip)

    def truth(self) -> Truth:
        """The figures that held over the shots run so far."""
        if not self.environment.shots:
            raise ValueError("The truth is a mean over the shots, and none has been run.")
        return realised_truth(self._lindbladian, self.environment)

    def _batch(
        self, circuit: QuantumCircuit, bindings: Bindings, count: int, noise: GateNoise
    ) -> tuple[Batch, tuple[int, ...]]:
        events = timeline(circuit, self._device.width, self._dt, self._device.pulse_duration)
        if self._pulse_crosstalk:
            events, bindings = with_crosstalk(events, bindings, count, self._edges, self._pulse_crosstalk)
        return to_batch(circuit, events, bindings, count, self._device, noise)

    def _start_job(self, circuits: Circuits, pubs: Sequence[SamplerPub]) -> None:
        times = circuits.batch.lengths
        first_legs = np.where(circuits.batch.echo_times < 0, times, circuits.batch.echo_times)
        self._legs = np.column_stack([first_legs, times - first_legs])
        leak_chances = np.array([self._leak_chances(pub.circuit) for pub in pubs])
        self._kernel.start_job(circuits, leak_chances[circuits.pub_numbers])

    def _leak_chances(self, circuit: QuantumCircuit) -> NDArray[np.float64]:
        """`[stage, qubit]`"""
        width = self._device.width
        if not self._leakage:
            return np.zeros((3, width))
        events = timeline(circuit, width, self._dt, self._device.pulse_duration)
        return 1 - (1 - self._leakage) ** count_pulses(events, width, wait=events[-1].time)

    def _read_shots(self, order: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.uint8]:
        conditions = self.environment.advance(self._legs[order])
        states = self._kernel.sample(order, conditions, rng)
        return _read(states, conditions.readout, self._readout_links, self._readout_added, rng)


def _crosstalk_arrays(crosstalk: Mapping[tuple[int, int], Any]) -> tuple[NDArray, NDArray]:
    """The links (qubit, neighbour), and what each adds to the chances of misreading 0 and 1."""
    links = np.array(list(crosstalk), np.int64).reshape(-1, 2)
    added = np.array([np.multiply(chance, (1.0, -1.0)) for chance in crosstalk.values()]).reshape(-1, 2)
    return links, added


@njit(cache=True)
def _read(
    states: NDArray, errors: NDArray, links: NDArray, added: NDArray, rng: np.random.Generator
) -> NDArray[np.uint8]:
    readings = states.copy()
    chances = np.zeros(states.shape[1])
    for shot in range(len(states)):
        for q in range(len(chances)):
            chances[q] = errors[shot, q, states[shot, q]]
        for link in range(len(links)):
            q = links[link, 0]
            if states[shot, links[link, 1]]:
                chances[q] += added[link, states[shot, q]]
        for q in range(len(chances)):
            if rng.random() < chances[q]:
                readings[shot, q] ^= 1
    return readings
