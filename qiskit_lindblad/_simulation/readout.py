"""Misread bits: each qubit's own errors, crosstalk from its neighbours, and pairs misread together."""

from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support.checks import check_probabilities, check_qubits
from .._support.words import described

Crosstalk = Mapping[tuple[int, int], float | tuple[float, float]]
Correlated = Mapping[tuple[int, int], float]


class Readout:
    """The readout options of `LindbladSampler`."""

    def __init__(
        self, width: int, error: ArrayLike, crosstalk: Crosstalk | None, correlated: Correlated | None
    ) -> None:
        self.error = _pairs(error, width)
        sources: list[dict[int, NDArray]] = [{} for _ in range(width)]
        for (qubit, neighbour), value in _by_pair(crosstalk, "readout_crosstalk", width):
            sources[qubit][neighbour] = _added_chances(value, (qubit, neighbour))
        self._together = [
            (list(pair), check_probabilities(value, f"correlated_readout[{pair}]", 1)[0])
            for pair, value in _by_pair(correlated, "correlated_readout", width)
        ]
        # What the neighbour in each place `[qubit, place]` adds to the chance of misreading 0 and 1.
        self._neighbours = np.full((width, max(map(len, sources))), -1)
        self._added = np.zeros((*self._neighbours.shape, 2))
        for qubit, own in enumerate(sources):
            for place, (neighbour, added) in enumerate(own.items()):
                self._neighbours[qubit, place] = neighbour
                self._added[qubit, place] = added * (1, -1)
        self._most = self.error + self._added.clip(0).sum(axis=1)
        for chances in self._most, self.error + self._added.clip(max=0).sum(axis=1):
            for qubit, bit in np.argwhere(abs(chances - 0.5) > 0.5 + 1e-12):
                raise ValueError(
                    f"With readout_crosstalk, qubit {qubit} in |{bit}⟩ would be misread with the chance "
                    f"{chances[qubit, bit]:.3g}, as its readout_error is {self.error[qubit, bit]:.3g}. "
                    "Give a pair of chances to set the crosstalk apart for its two states."
                )

    @property
    def is_local(self) -> bool:
        """Whether `error` says it all."""
        return not (self._together or self._neighbours.size)

    def needed(self, read: Iterable[int]) -> set[int]:
        """The qubits on whose states these readings depend."""
        qubits = [qubit for qubit in read if qubit >= 0]
        return {*qubits, *self._neighbours[qubits].ravel().tolist()} - {-1}

    def apply(self, bits: NDArray[np.uint8], rng: np.random.Generator) -> None:
        """Turn the states `[shot, qubit]` into readings, in place. Further columns are left alone."""
        draws = rng.random((len(bits), len(self.error)))
        # Few draws are low enough to matter, so only theirs need the exact chance.
        shots, qubits = np.divmod(np.flatnonzero(draws < self._most.max(axis=1)), len(self.error))
        own = bits[shots, qubits]
        chances = self.error[qubits, own]
        for neighbours, added in zip(self._neighbours.T, self._added.swapaxes(0, 1), strict=True):
            chances += added[qubits, own] * bits[shots, neighbours[qubits]]
        bits[shots, qubits] ^= draws[shots, qubits] < chances
        for pair, chance in self._together:
            bits[:, pair] ^= (rng.random(len(bits)) < chance)[:, None]


def in_series(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """The chances `[..., b]` of misreading the bit b, after two stages with such chances."""
    return (1 - first) * second + first * (1 - second[..., ::-1])


def misread(bits: NDArray, chances: NDArray[np.float64], rng: np.random.Generator) -> NDArray:
    """Flip `bits[setting, shot, qubit]` independently, with `chances[setting, qubit, bit]`."""
    if not chances.any():
        return bits
    draws = rng.random(bits.shape)
    return np.where(bits, draws >= chances[:, None, :, 1], draws < chances[:, None, :, 0])


def _pairs(error: ArrayLike, width: int) -> NDArray[np.float64]:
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


def _by_pair(option: Mapping | None, name: str, width: int) -> list[tuple[tuple[int, ...], ArrayLike]]:
    if not isinstance(option, Mapping | None):
        raise TypeError(f"{name} must map pairs of qubits to chances, not {described(option)}.")
    for key in option or ():
        if not (isinstance(key, tuple) and len(key) == 2):
            raise ValueError(f"A key of {name} must be a pair of qubits, not {key!r}.")
    return [(check_qubits(key, width), value) for key, value in (option or {}).items()]


def _added_chances(value: ArrayLike, pair: tuple[int, int]) -> NDArray[np.float64]:
    added = np.asarray(value, dtype=object)
    if added.shape not in ((), (2,)) or not all(
        isinstance(x, Real) and abs(float(x)) <= 1 for x in added.flat
    ):
        raise ValueError(f"readout_crosstalk[{pair}] must be a chance or a pair of chances, not {value!r}.")
    return added.astype(float) * np.ones(2)
