"""A sampler that runs all the circuits of a job in the order of time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import (
    BasePrimitiveJob,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubLike,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_lindblad import LindbladSampler
from qiskit_lindblad._simulation.batch import Batch
from qiskit_lindblad._simulation.job import SamplerJob

_CHUNK_BITS = 1 << 17  # shots times qubits in a chunk


class Circuits(NamedTuple):
    """Every bound circuit of a job. Many share an echo, which is `batch.echoes[echo_rows[circuit]]`."""

    batch: Batch
    echo_rows: NDArray[np.int64]
    pub_numbers: NDArray[np.int64]

    @classmethod
    def join(cls, batches: Sequence[Batch]) -> "Circuits":
        echo_rows = []
        first_row = 0
        for batch in batches:
            echo_rows.append(first_row + np.arange(len(batch.lengths)) % len(batch.echoes))
            first_row += len(batch.echoes)
        arrays = zip(*(batch[:7] for batch in batches), strict=True)
        joined = Batch(*(np.ascontiguousarray(np.concatenate(part)) for part in arrays))
        pub_numbers = np.repeat(np.arange(len(batches)), [len(batch.lengths) for batch in batches])
        return cls(joined, np.concatenate(echo_rows), pub_numbers)


class TimeOrderedSampler(LindbladSampler):
    """Parses circuits as `LindbladSampler` does, and leaves the shots to `_start_job` and `_read_shots`."""

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> BasePrimitiveJob:
        """Run the job before returning, so that jobs follow one another on the clock."""
        coerced = [SamplerPub.coerce(pub, shots or self._default_shots) for pub in pubs]
        _, batches, reads = zip(*map(self._parse, coerced), strict=True)
        circuits = Circuits.join(batches)
        self._start_job(circuits, coerced)

        # The rows of `packed` hold the shots circuit by circuit.
        shot_counts = np.array([pub.shots for pub in coerced])[circuits.pub_numbers]
        circuit_of_row = np.repeat(np.arange(len(shot_counts)), shot_counts)
        rows = np.arange(len(circuit_of_row))
        if self._device._interleaved:
            repetitions = rows - (np.cumsum(shot_counts) - shot_counts)[circuit_of_row]
            rows = np.argsort(repetitions, kind="stable")

        width = self._device.width
        rng = self._stream.next()
        packed = np.zeros((len(rows), -(-width // 8)), np.uint8)
        for chunk in np.array_split(rows, -(-len(rows) * width // _CHUNK_BITS)):
            packed[chunk] = np.packbits(self._read_shots(circuit_of_row[chunk], rng), axis=1)

        parts = np.split(packed, np.cumsum([pub.size * pub.shots for pub in coerced])[:-1])
        results = [_pub_result(*each, width) for each in zip(coerced, reads, parts, strict=True)]
        return SamplerJob(lambda: PrimitiveResult(results, metadata={"version": 2}))

    def _start_job(self, circuits: Circuits, pubs: Sequence[SamplerPub]) -> None:
        """Prepare to run these circuits."""
        raise NotImplementedError

    def _read_shots(self, order: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.uint8]:
        """The readings `[shot, qubit]` of the next shots, which run the job's circuits of these numbers."""
        raise NotImplementedError


def _pub_result(pub: SamplerPub, read: Sequence[int], packed: NDArray, width: int) -> SamplerPubResult:
    # A last column of zeros serves the classical bits that read no qubit, for which `read` is −1.
    bits = np.unpackbits(packed, axis=1, count=width + 1)
    octets = np.packbits(bits.take(read, axis=1), axis=1, bitorder="little")
    octets = octets.reshape(*pub.shape, pub.shots, -1)
    registers = {}
    for register in pub.circuit.cregs:
        own, octets = np.split(octets, [-(-register.size // 8)], axis=-1)
        registers[register.name] = BitArray(own[..., ::-1].copy(), register.size)
    metadata = {"shots": pub.shots, "circuit_metadata": pub.circuit.metadata}
    return SamplerPubResult(DataBin(**registers, shape=pub.shape), metadata=metadata)
