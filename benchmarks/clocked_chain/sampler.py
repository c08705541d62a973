"""Shots of the clocked chain, drawn from exact probabilities."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import (
    BasePrimitiveJob,
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubLike,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .device import ClockedDevice
from .evolution import ChainEvolution
from .schedule import Program, steps


class ClockedSampler(BaseSamplerV2):
    """Runs circuits with one classical register. A repeated cycle costs the logarithm of its depth."""

    def __init__(self, device: ClockedDevice, seed: int | None = None) -> None:
        self._device = device
        self._evolutions = [ChainEvolution(chain) for chain in device.chains]
        self._seeds = np.random.SeedSequence(seed)

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> BasePrimitiveJob:
        coerced = [SamplerPub.coerce(pub, shots or 1024) for pub in pubs]
        result = self._sample(coerced, np.random.default_rng(self._seeds.spawn(1)[0]))
        job = PrimitiveJob(lambda: result)
        job._submit()
        return job

    def probabilities(self, pubs: Sequence[SamplerPub]) -> list[list[NDArray[np.float64]]]:
        """For each PUB and chain, `[circuit, outcome]` of all the chain's qubits."""
        return self._probabilities(pubs, [Program.of(pub.circuit) for pub in pubs])

    def _probabilities(
        self, pubs: Sequence[SamplerPub], programs: Sequence[Program]
    ) -> list[list[NDArray[np.float64]]]:
        by_cycle = defaultdict(list)
        for number, program in enumerate(programs):
            by_cycle[program.cycle].append(number)
        angles = [_angles(pub) for pub in pubs]
        found: list[list[NDArray[np.float64]]] = [[] for _ in pubs]
        for evolution, qubits in zip(self._evolutions, self._device.qubits, strict=True):
            for cycle, numbers in by_cycle.items():
                # The cycle, its square, its fourth power, and so on.
                powers = [evolution.propagator(steps(cycle, qubits))]
                for number in numbers:
                    before, _, depth, after, _ = programs[number]
                    states = evolution.prepared(pubs[number].size)
                    states = evolution.evolved(states, steps(before, qubits), angles[number])
                    for bit in range(depth.bit_length()):
                        if bit == len(powers):
                            powers.append(powers[-1] @ powers[-1])
                        if depth >> bit & 1:
                            states = states @ powers[bit]
                    states = evolution.evolved(states, steps(after, qubits), angles[number])
                    found[number].append(evolution.probabilities(states))
        return found

    def _sample(self, pubs: Sequence[SamplerPub], rng: np.random.Generator) -> PrimitiveResult:
        programs = [Program.of(pub.circuit) for pub in pubs]
        results = []
        for pub, program, by_chain in zip(pubs, programs, self._probabilities(pubs, programs), strict=True):
            bits = []
            for chain, chances in zip(self._device.chains, by_chain, strict=True):
                draws = rng.random((pub.size, pub.shots, 1))
                outcomes = (draws > chances.cumsum(axis=1)[:, None, :-1]).sum(axis=2)
                bits += [outcomes >> qubit & 1 == 1 for qubit in range(len(chain))]
            (register,) = pub.circuit.cregs
            read = np.stack([bits[program.reads[bit]] for bit in range(register.size)], axis=-1)
            array = BitArray.from_bool_array(read.reshape(*pub.shape, pub.shots, -1), order="little")
            metadata = {"shots": pub.shots, "circuit_metadata": pub.circuit.metadata}
            results.append(SamplerPubResult(DataBin(**{register.name: array}, shape=pub.shape), metadata))
        return PrimitiveResult(results, metadata={"version": 2})


def _angles(pub: SamplerPub) -> dict:
    """Each parameter's value in each of the PUB's circuits."""
    parameters = list(pub.circuit.parameters)
    values = pub.parameter_values.as_array(parameters).reshape(pub.size, len(parameters))
    return dict(zip(parameters, values.T, strict=True))
