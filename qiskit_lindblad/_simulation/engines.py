"""A Lindbladian's connected groups, each with the engine that suits it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from .._data.layer import Layer
from .._model.lindbladian import Lindbladian
from .._support.checks import warn
from .._support.words import label_name, listed
from . import dense, idle, trajectories
from .batch import Detunings
from .layers.chip import ChipLayers, partly_twirled
from .layers.register import MAX_QUBITS, DenseLayers, MeasuringLayers, TrajectoryLayers

Engine = dense.DenseEngine | idle.IdleEngine | trajectories.TrajectoryEngine | TrajectoryLayers | ChipLayers


@dataclass(frozen=True, eq=False)
class _Group:
    """Connected qubits, with all that acts on them."""

    qubits: tuple[int, ...]
    part: Lindbladian
    detunings: Detunings
    layer: Layer | None
    collapses: NDArray[np.int64]
    is_fleeting: bool
    # The pairs of positions with an exchange that ignores the frames.
    exchanges: list[tuple[int, int]]

    @property
    def is_wide(self) -> bool:
        return len(self.qubits) > dense.MAX_QUBITS

    @property
    def has_one_channel(self) -> bool:
        """Whether one dense matrix holds all its shots."""
        return not self.is_wide and not any(map(any, self.detunings)) and not self.exchanges

    @property
    def blocks(self) -> dict[tuple[int, ...], NDArray]:
        """The unitary of each of the layer's blocks among these qubits, by their positions."""
        assert self.layer is not None
        own = (block for block in self.layer.blocks if block[0] in self.qubits)
        return {tuple(map(self.qubits.index, block)): self.layer.unitary(block) for block in own}

    @property
    def unitary(self) -> NDArray:
        assert self.layer is not None
        circuit = QuantumCircuit(len(self.qubits))
        for gate in self.layer.gates:
            if gate.qubits[0] in self.qubits and gate.name != "delay" and not gate.collapses:
                circuit.append(gate.operation(), [self.qubits.index(qubit) for qubit in gate.qubits])
        return Operator(circuit).data

    @property
    def suits_chips(self) -> bool:
        try:
            self.chip(self.part)
        except ValueError:
            return False
        return True

    def chip(self, error: Lindbladian) -> ChipLayers:
        return ChipLayers(error, self.blocks, self.detunings, self.collapses)

    def twirled_chip(self) -> ChipLayers:
        """The terms that the engine for chips lacks act as their Pauli twirl, with a warning."""
        if self.exchanges:
            raise ValueError(
                f"Cannot simulate an exchange on the {len(self.qubits)} connected qubits {list(self.qubits)}. "
                f"There may be {MAX_QUBITS} at most."
            )
        error, changed = partly_twirled(self.part)
        engine = self.chip(error)
        names = [" ".join(label_name(label, self.qubits) for label in labels) for labels in changed]
        warn(
            f"In a group of more than {MAX_QUBITS} connected qubits, these terms are simulated as under a Pauli twirl, "
            f"so they do not add up coherently: {listed(names)}."
        )
        return engine


# Rows (whether an engine suits a group, how it is built). The first that suits is taken.
_Table = tuple[tuple[Callable[[_Group], bool], Callable[[_Group], Engine]], ...]
_IDLE_ENGINES: _Table = (
    # The dense engine is the fastest per shot, but the slowest to build.
    (lambda g: g.has_one_channel and not g.is_fleeting, lambda g: dense.DenseEngine(g.part)),
    (lambda g: idle.obstacle(g.part) is None, lambda g: idle.IdleEngine(g.part, g.detunings)),
    (lambda g: g.has_one_channel, lambda g: dense.DenseEngine(g.part)),
    (lambda g: True, lambda g: trajectories.TrajectoryEngine(g.part, g.detunings)),
)
_LAYER_ENGINES: _Table = (
    (lambda g: g.is_wide and not g.exchanges and g.suits_chips, lambda g: g.chip(g.part)),
    (lambda g: len(g.qubits) > MAX_QUBITS, lambda g: g.twirled_chip()),
    (
        lambda g: g.collapses.size > 0 and not g.exchanges,
        lambda g: MeasuringLayers(g.part, g.unitary, g.blocks, g.detunings, g.collapses),
    ),
    (lambda g: g.has_one_channel, lambda g: DenseLayers(g.part, g.unitary)),
    (lambda g: True, lambda g: TrajectoryLayers(g.part, g.unitary, g.detunings, g.collapses, g.exchanges)),
)


class Engines:
    """Builds each engine on first use. A `fleeting` Lindbladian is one slice of a drift.

    With a `layer`, the Lindbladian is the error of its gates.
    """

    def __init__(
        self,
        lindbladian: Lindbladian,
        detunings: Detunings,
        layer: Layer | None,
        exchanges: Sequence[tuple[int, int]] = (),
        *,
        fleeting: bool = False,
    ) -> None:
        self.components = lindbladian._components(layer.blocks if layer else ())
        self._layer = layer
        self._exchanges = exchanges
        self._detunings = detunings
        self._fleeting = fleeting
        self._built: dict[tuple[int, ...], Engine] = {}
        for qubits, part in self.components.items():
            if layer and len(qubits) > dense.MAX_QUBITS:
                self._engine(qubits)
            elif len(qubits) > trajectories.MAX_QUBITS and (term := idle.obstacle(part)):
                raise ValueError(
                    f"Cannot simulate the {len(qubits)} connected qubits {list(qubits)}: their term {term} "
                    f"limits them to {trajectories.MAX_QUBITS}. Larger groups may have only Z strings in the "
                    "Hamiltonian, real dephasing by Z strings, and jumps made of one qubit's X and Y."
                )

    def touching(self, wanted: set[int]) -> list[tuple[tuple[int, ...], Engine]]:
        """The groups that hold any of these qubits."""
        return [(qubits, self._engine(qubits)) for qubits in self.components if not wanted.isdisjoint(qubits)]

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The engines of another release have other fields, so they are built anew.
        vars(self).update({"_exchanges": ()} | state | {"_built": {}})

    @property
    def measurements(self) -> tuple[int, ...]:
        """The qubit of each measurement within the layer."""
        return self._layer.measurements if self._layer else ()

    def collapses(self, qubits: tuple[int, ...]) -> NDArray[np.int64]:
        """The layer's measurements and resets among these qubits, as rows (position, whether it is a reset)."""
        gates = self._layer.gates if self._layer else ()
        rows = [
            (qubits.index(gate.qubits[0]), resets)
            for gate in gates
            for resets in [False] * gate.measures + [True] * gate.resets
            if gate.qubits[0] in qubits
        ]
        return np.array(rows, np.int64).reshape(-1, 2)

    def _engine(self, qubits: tuple[int, ...]) -> Engine:
        if qubits not in self._built:
            group = _Group(
                qubits,
                self.components[qubits],
                self._detunings.take(qubits),
                self._layer,
                self.collapses(qubits),
                self._fleeting,
                [
                    (qubits.index(min(own)), qubits.index(max(own)))
                    for own in self._exchanges
                    if own[0] in qubits
                ],
            )
            table = _LAYER_ENGINES if self._layer else _IDLE_ENGINES
            self._built[qubits] = next(build(group) for suits, build in table if suits(group))
        return self._built[qubits]
