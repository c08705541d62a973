"""What every kind of parameter provides.

A `Block` names its parameters, gives their prior, and applies them to a `Channel`: one qubit's prepared state, pulses
and readout, each with its derivatives. The forward model takes the channels, and need not know the blocks.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._data.scaled_settings import ScaledSettings


class Nuisance(NamedTuple):
    """One nuisance parameter: a `part` of its block, on some positions."""

    block: Block
    part: str
    support: tuple[int, ...] = ()

    @property
    def one_sided(self) -> bool:
        return self.block.one_sided


class Entry(NamedTuple):
    """A nuisance parameter with its index in a model, and its value."""

    nuisance: Nuisance
    column: int
    value: float


@dataclass
class Varying:
    """An array, and its derivatives by the parameters that it depends on."""

    value: NDArray
    slopes: dict[int, NDArray] = field(default_factory=dict)

    def add(self, amount: ArrayLike, slopes: Mapping[int, ArrayLike]) -> None:
        self.value = self.value + amount
        self.slopes |= {column: np.asarray(slope) for column, slope in slopes.items()}

    def multiply(self, factor: ArrayLike, slopes: Mapping[int, ArrayLike]) -> None:
        self.slopes = {column: slope * factor for column, slope in self.slopes.items()}
        self.slopes |= {column: self.value * slope for column, slope in slopes.items()}
        self.value = self.value * factor


class Link(NamedTuple):
    """A parameter's chance that the bits `before` of two qubits are read as `after`."""

    entry: Entry
    before: tuple[int, ...]
    after: tuple[int, ...]


# The chance of an effect that every real device has. Simulators and exceptional devices make up the rest.
NEAR_CERTAIN = 0.9

# The Bloch vector of each preparation, numbered 2 × axis + sign.
EIGENSTATES = np.kron(np.eye(3), [[1], [-1]])


class Channel:
    """One qubit's preparation, pulses and readout in each of the `settings`.

    It starts perfect, and the blocks act on it. A row may stand for all settings with its preparation, delay and
    echo.

    Attributes:
        state: The Bloch vector `[row, axis]` that the evolution starts from.
        echo: The transpose of the rotation that follows a perfect echo pulse.
        half_coherence: Per row, what slow noise leaves of a coherence that lasts for one half of an echo.
        measurement: The direction `[axis, basis]` that is really measured.
        misreads: The chances `[row, bit]` of misreading 0 and 1.
        links: Misreads that involve another qubit.
    """

    def __init__(self, settings: ScaledSettings, qubit: int) -> None:
        self.settings = settings
        self.qubit = qubit
        self.prepared = 2 * (settings.axes[:, qubit] - 1) + settings.signs[:, qubit]
        self.state = Varying(EIGENSTATES.take(self.prepared, axis=0))
        self.echo = Varying(np.eye(3))
        self.measurement = Varying(np.eye(3))
        self.half_coherence = np.ones(len(settings))
        self.misreads = Varying(np.zeros((1, 2)))
        self.links: list[Link] = []

    def scale_coherence(self, factor: NDArray, slopes: Mapping[int, NDArray]) -> None:
        """Multiply the state's x + iy by a real or complex factor per row, which has these derivatives."""

        def scaled(vectors: NDArray, by: NDArray, along_z: float) -> NDArray:
            result = np.empty((len(by), 3))
            result[:, :2] = vectors[..., :2] * by.real[:, None]
            result[:, 2] = vectors[..., 2] * along_z
            if np.iscomplexobj(by):
                result[:, 0] -= vectors[..., 1] * by.imag
                result[:, 1] += vectors[..., 0] * by.imag
            return result

        state = self.state
        earlier = {column: scaled(slope, factor, 1) for column, slope in state.slopes.items()}
        own = {column: scaled(state.value, slope, 0) for column, slope in slopes.items()}
        self.state = Varying(scaled(state.value, factor, 1), earlier | own)

    def rotate(self, angles: NDArray[np.float64]) -> None:
        """Rotate the state about Z. If the dynamics are symmetric about Z, that may happen at any time."""
        self.scale_coherence(np.exp(1j * angles), {})


class Block:
    """One kind of parameter: its names, scale, prior, effect with its derivatives, and stored form."""

    name: str
    parts: tuple[str, ...]
    # How `Model.columns` arranges the block.
    shape: tuple[int, ...] = (-1,)
    # A value times a time to this power has no unit.
    power = 0
    # The Gaussian prior, which matters only where the data say nothing. A fit starts at its centre.
    centre = 0.0
    spread = np.inf
    # Whether the prior is only there to keep the fit finite, so that what rests on it is undetermined.
    loose = False
    # Whether the values are probabilities.
    chances = False
    # Whether only positive values are physical, so that a test looks at one side.
    one_sided = False
    # The prior of a block that a fit may leave out: the chance that a device has it on all its qubits or coupled
    # pairs, and its typical rms there.
    chance = 0.0
    typical = 0.0
    # A factor on that for each of the `parts`, where they differ.
    relative_sizes: tuple[float, ...] = (1,)
    # What the report calls a nuisance parameter that the search has found, and its unit.
    description = ""
    unit = ""
    # What the verdict calls a block without a description, which has a search and figures of its own.
    finding = ""
    # Whether the search may add and drop a block that has a description.
    searched = True
    # Whether it describes what the qubits do, and not their control, so that a prediction includes it.
    intrinsic = False

    def powers(self, keys: Sequence) -> ArrayLike:
        """The `power` of each parameter."""
        return self.power

    def arrange(self, chosen: Iterable[Nuisance], width: int) -> list[Nuisance]:
        """The block's parameters in order, when the search has `chosen` these. The default has no others."""
        return sorted(set(chosen), key=lambda nuisance: (nuisance.support, self.parts.index(nuisance.part)))

    def on(self, *qubits: int) -> list[Nuisance]:
        """Every part on these positions."""
        return [Nuisance(self, part, qubits) for part in self.parts]

    def candidates(
        self, width: int, pairs: Sequence[tuple[int, ...]], settings: ScaledSettings
    ) -> list[list[Nuisance]]:
        """The groups of parameters that the search tests together, given the `pairs` of qubits worth a look."""
        return []

    def labels(self, keys: Sequence, qubits: Sequence[int]) -> list[str]:
        """The names in `LindbladResult.parameters`, where position i is the physical qubit `qubits[i]`."""
        return [f"{nuisance.part}{[qubits[i] for i in nuisance.support] or ''}" for nuisance in keys]

    def spreads(self, keys: Sequence, values: NDArray, window: float, unit: float) -> ArrayLike:
        """The prior's width for each parameter; zero holds it fixed. Times count in `unit` seconds."""
        return self.spread

    def reach(self, values: NDArray, window: float) -> ArrayLike:
        """The longest step within which the effect is close to linear."""
        return np.inf

    def act(self, channel: Channel, entries: Sequence[Entry]) -> None:
        """Apply the parameters that touch the channel's qubit."""

    def lengthen(self, delay: Varying, entries: Sequence[Entry]) -> None:
        """Apply the parameters of the whole device to the time that is added to every delay."""

    def between(self, nuisance: Nuisance, drives: NDArray[np.int64]) -> Iterable[tuple[Any, NDArray]]:
        """The terms that a unit of the nuisance parameter adds between two layers, by pattern.

        `drives` holds the sign `[pattern, qubit]` of each real pulse, or 0.
        """
        return ()

    def store(self, keys: Sequence, width: int) -> dict[str, Any]:
        """What a result file's header needs, as JSON data, for `restore` to list these parameters again."""
        optional = list(keys) != self.arrange((), width)
        return {self.name: [[nuisance.part, *nuisance.support] for nuisance in keys]} if optional else {}

    def restore(self, header: Mapping[str, Any], width: int) -> list:
        nuisances = [Nuisance(self, part, tuple(support)) for part, *support in header.get(self.name, ())]
        if any(
            nuisance.part not in self.parts or not set(nuisance.support) <= set(range(width))
            for nuisance in nuisances
        ):
            raise ValueError(f"its {self.name} parameters are {header[self.name]!r}")
        return self.arrange(nuisances, width)

    def __deepcopy__(self, memo: dict) -> Block:
        return self
