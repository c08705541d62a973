"""A simulated device: exact shots of a Lindbladian, one connected component at a time."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._model.lindbladian import Lindbladian, check_lindbladian
from .._support.checks import check_positive, check_probabilities, check_qubits
from .._support.words import described
from . import dense, idle, trajectories
from .batch import Batch, Detunings

SlowNoise = Mapping[int, tuple[str, float]]
_Engine = dense.DenseEngine | idle.IdleEngine | trajectories.TrajectoryEngine
_CHUNK_BITS = 1 << 23  # outcomes held unpacked at a time


class SimulatedDevice:
    """A Lindbladian with preparation error, readout error and slow noise, as `LindbladSampler` describes."""

    def __init__(
        self,
        lindbladian: Lindbladian,
        *,
        readout_error: ArrayLike = 0,
        preparation_error: ArrayLike = 0,
        slow_noise: SlowNoise | None = None,
    ) -> None:
        self.width = check_lindbladian(lindbladian).num_qubits
        self.readout_error = _readout_pairs(readout_error, self.width)
        self.preparation_error = check_probabilities(preparation_error, "preparation_error", self.width)
        self._detunings = _detunings({} if slow_noise is None else slow_noise, self.width)
        self.components = lindbladian._components()
        self._engines: dict[tuple[int, ...], _Engine] = {}
        for qubits, part in self.components.items():
            if len(qubits) > trajectories.MAX_QUBITS and (term := idle.obstacle(part)):
                raise ValueError(
                    f"Cannot simulate the {len(qubits)} connected qubits {list(qubits)}: their term {term} "
                    f"limits them to {trajectories.MAX_QUBITS}. Larger groups may have only Z strings in the "
                    "Hamiltonian, real dephasing by Z strings, and jumps made of one qubit's X and Y."
                )

    def check(self, batch: Batch, read: Sequence[int]) -> None:
        """Raise if `sample` would refuse these settings."""
        for qubits, engine in self._engines_for(read):
            if isinstance(engine, idle.IdleEngine):
                engine.plan(batch.take(slice(None), qubits))

    def sample(
        self, batch: Batch, shots: int, rng: np.random.Generator, read: Sequence[int]
    ) -> NDArray[np.uint8]:
        """Packed outcomes `[setting, shot, byte]`, lowest bit first.

        Bit i is a reading of qubit `read[i]`, or 0 where that is −1.
        """
        count, engines = len(batch.times), self._engines_for(read)
        packed = np.zeros((count, shots, -(-len(read) // 8)), dtype=np.uint8)
        most_shots = max(_CHUNK_BITS // self.width, 1)
        most_rows = max(most_shots // shots, 1)
        for row in range(0, count, most_rows):
            rows = slice(row, row + most_rows)
            for shot in range(0, shots, most_shots):
                target = packed[rows, shot : shot + most_shots]
                bits = np.zeros((*target.shape[:2], self.width + 1), dtype=np.uint8)
                for qubits, engine in engines:
                    part = batch.take(rows, qubits)
                    bits[..., qubits] = _misread(
                        engine.sample(part, target.shape[1], rng), part.misreads, rng
                    )
                target[:] = np.packbits(bits.take(read, axis=2), axis=2, bitorder="little")
        return packed

    def _engines_for(self, read: Sequence[int]) -> list[tuple[tuple[int, ...], _Engine]]:
        wanted = set(read)
        return [(qubits, self._engine(qubits)) for qubits in self.components if not wanted.isdisjoint(qubits)]

    def _engine(self, qubits: tuple[int, ...]) -> _Engine:
        if qubits not in self._engines:
            part, detunings = self.components[qubits], self._detunings.take(qubits)
            if len(qubits) <= dense.MAX_QUBITS and not np.any(detunings):
                self._engines[qubits] = dense.DenseEngine(part)
            elif idle.obstacle(part) is None:
                self._engines[qubits] = idle.IdleEngine(part, detunings)
            else:
                self._engines[qubits] = trajectories.TrajectoryEngine(part, detunings)
        return self._engines[qubits]


def _misread(bits: NDArray, chances: NDArray[np.float64], rng: np.random.Generator) -> NDArray:
    if not chances.any():
        return bits
    draws = rng.random(bits.shape)
    return np.where(bits, draws >= chances[:, None, :, 1], draws < chances[:, None, :, 0])


def _readout_pairs(error: ArrayLike, width: int) -> NDArray[np.float64]:
    """The chances `[qubit, b]` of misreading the bit b."""
    rule = f"readout_error must be one number, one per qubit or an array of shape ({width}, 2)"
    try:
        array = np.asarray(error, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{rule}, not {described(error)}.") from None
    if array.shape not in ((), (width,), (width, 2)):
        raise ValueError(f"{rule}, not of shape {array.shape}.")
    columns = array.T.tolist() if array.ndim == 2 else [array.tolist()] * 2
    return np.column_stack([check_probabilities(column, "readout_error", width) for column in columns])


def _detunings(slow_noise: SlowNoise, width: int) -> Detunings:
    if not isinstance(slow_noise, Mapping):
        raise TypeError(f"slow_noise must map qubits to (shape, frequency in Hz), not {slow_noise!r}.")
    detunings = {"gaussian": np.zeros(width), "telegraph": np.zeros(width)}
    for qubit, entry in slow_noise.items():
        check_qubits([qubit], width)
        if not (isinstance(entry, tuple | list) and len(entry) == 2 and entry[0] in list(detunings)):
            raise ValueError(
                f"The slow noise of qubit {qubit} must be ('gaussian' or 'telegraph', frequency in Hz), "
                f"not {entry!r}."
            )
        frequency = check_positive(entry[1], f"The slow noise frequency of qubit {qubit}", allow_zero=True)
        detunings[entry[0]][qubit] = 2 * np.pi * frequency
    return Detunings(**detunings)
