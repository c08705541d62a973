"""Shots of a device's model."""

from collections.abc import Iterable
from functools import partial

import numpy as np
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

from .._simulation.job import SamplerJob
from .._simulation.seeds import Stream
from .._support.checks import check_count
from .local import LocalNoise
from .noise import DeviceNoise
from .predicting import sampled
from .timeline import Timeline

_DEFAULT_SHOTS = 1024


class ModelSampler(BaseSamplerV2):
    def __init__(self, noise: DeviceNoise, seed: int | None) -> None:
        self._noise = noise
        self._stream = Stream(seed)

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> BasePrimitiveJob:
        shots = _DEFAULT_SHOTS if shots is None else check_count(shots, "shots")
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        # What cannot be simulated is refused before the job starts.
        for pub in coerced:
            sampled(
                LocalNoise.of(self._noise, Timeline.of(pub.circuit, self._noise.clock)),
                0,
                self._stream.next(),
            )
        return SamplerJob(partial(self._sample, coerced, self._stream.next()))

    def _sample(self, pubs: list[SamplerPub], rng: np.random.Generator) -> PrimitiveResult:
        results = []
        for pub in pubs:
            circuit = pub.circuit
            bits = np.zeros((*pub.shape, pub.shots, circuit.num_clbits), bool)
            for index, bound in np.ndenumerate(pub.parameter_values.bind_all(circuit)):
                timeline = Timeline.of(bound, self._noise.clock)
                bits[index] = sampled(LocalNoise(self._noise, timeline, timeline.qubits), pub.shots, rng)
            registers = {
                own.name: BitArray.from_bool_array(
                    bits[..., [circuit.find_bit(b).index for b in own]], "little"
                )
                for own in circuit.cregs
            }
            metadata = {"shots": pub.shots, "circuit_metadata": circuit.metadata}
            results.append(SamplerPubResult(DataBin(**registers, shape=pub.shape), metadata))
        return PrimitiveResult(results, metadata={"version": 2})

    def __repr__(self) -> str:
        return f"<Sampler of a device's model on {len(self._noise.qubits)} qubits>"
