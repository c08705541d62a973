"""Shots of the clocked chain, for any circuit of its instructions."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Parameter, ParameterExpression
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

from .device import DT, Chain, ClockedDevice
from .schedule import Program
from .trajectories import ChainShots, Surroundings


class ClockedSampler(BaseSamplerV2):
    def __init__(self, device: ClockedDevice, seed: int | list[int] | None = None) -> None:
        self._device = device
        self._chains = [ChainShots(*own) for own in zip(device.chains, device.qubits, strict=True)]
        self._seeds = np.random.SeedSequence(seed)

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> BasePrimitiveJob:
        coerced = [SamplerPub.coerce(pub, shots or 1024) for pub in pubs]
        result = self._sample(coerced, np.random.default_rng(self._seeds.spawn(1)[0]))
        job = PrimitiveJob(lambda: result)
        job._submit()
        return job

    def surroundings(
        self, chain: Chain, shots: int, seconds: float, rng: np.random.Generator
    ) -> Surroundings:
        """For so many shots of a circuit of this length: a Gaussian detuning that is steady within each."""
        hertz = chain.slow_noise * rng.standard_normal((shots, len(chain)))
        phases = 2 * np.pi * hertz[..., None] * [0, seconds]
        return Surroundings(phases.astype(np.float32), np.ones(hertz.shape, np.float32))

    def _sample(self, pubs: Sequence[SamplerPub], rng: np.random.Generator) -> PrimitiveResult:
        programs = [Program.of(pub.circuit, self._device.durations) for pub in pubs]
        outcomes = [np.zeros((pub.size * pub.shots, pub.circuit.num_clbits), bool) for pub in pubs]
        tables = [_tables(pub, program) for pub, program in zip(pubs, programs, strict=True)]
        for chain in self._chains:
            operations = list(map(chain.operations, programs))
            for pub, own, (angles, bits), found in zip(pubs, operations, tables, outcomes, strict=True):
                circuits = np.repeat(np.arange(pub.size), pub.shots)
                surroundings = self.surroundings(chain.chain, len(circuits), own.duration * DT, rng)
                chain.sample(own, angles, bits, circuits, surroundings, found, rng)
        return PrimitiveResult(list(map(_result, pubs, outcomes)), metadata={"version": 2})


def _tables(pub: SamplerPub, program: Program) -> tuple[tuple[NDArray, NDArray], NDArray[np.int64]]:
    """By instruction: its column among the angles `[circuit, column]`, and the bit that it writes."""
    parameters = list(pub.circuit.parameters)
    values = pub.parameter_values.as_array(parameters).reshape(pub.size, len(parameters))
    known = dict(zip(parameters, values.T, strict=True))
    distinct = {angle: column for column, angle in enumerate(dict.fromkeys(program.angles.values()))}
    angles = np.empty((pub.size, len(distinct)))
    for angle, column in distinct.items():
        if isinstance(angle, Parameter):
            angles[:, column] = known[angle]
        elif isinstance(angle, ParameterExpression):
            rows = ({own: known[own][row] for own in angle.parameters} for row in range(pub.size))
            angles[:, column] = [float(angle.bind(row)) for row in rows]
        else:
            angles[:, column] = angle
    columns, bits = np.zeros((2, sum(map(len, program.moments))), np.int64)
    columns[list(program.angles)] = [distinct[angle] for angle in program.angles.values()]
    bits[list(program.bits)] = list(program.bits.values())
    return (columns, angles), bits


def _result(pub: SamplerPub, outcomes: NDArray[np.bool_]) -> SamplerPubResult:
    registers = {}
    for register in pub.circuit.cregs:
        own = outcomes[:, [pub.circuit.find_bit(bit).index for bit in register]]
        registers[register.name] = BitArray.from_bool_array(
            own.reshape(*pub.shape, pub.shots, -1), order="little"
        )
    metadata = {"shots": pub.shots, "circuit_metadata": pub.circuit.metadata}
    return SamplerPubResult(DataBin(**registers, shape=pub.shape), metadata)
