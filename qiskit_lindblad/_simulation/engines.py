"""A Lindbladian's connected groups, each with the engine that suits it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from .._data.layer import Layer
from .._model.lindbladian import Lindbladian
from . import dense, idle, trajectories
from .batch import Detunings
from .layers.chip import ChipLayers
from .layers.register import DenseLayers, MeasuringLayers, TrajectoryLayers

Engine = dense.DenseEngine | idle.IdleEngine | trajectories.TrajectoryEngine | TrajectoryLayers | ChipLayers


class Engines:
    """Builds each engine on first use. A `fleeting` Lindbladian is one slice of a drift.

    With a `layer`, the Lindbladian is the error of its gates.
    """

    def __init__(
        self, lindbladian: Lindbladian, detunings: Detunings, layer: Layer | None, *, fleeting: bool = False
    ) -> None:
        self.components = lindbladian._components(layer.blocks if layer else ())
        self._layer = layer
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
        vars(self).update(state | {"_built": {}})

    @property
    def measurements(self) -> tuple[int, ...]:
        """The qubit of each measurement within the layer."""
        return self._layer.measurements if self._layer else ()

    def collapses(self, qubits: tuple[int, ...]) -> NDArray[np.int64]:
        """The layer's measurements and resets among these qubits, as rows (position, whether it is a reset)."""
        gates = self._layer.gates if self._layer else ()
        own = (gate for gate in gates if gate.collapses and gate.qubits[0] in qubits)
        return np.array([(qubits.index(gate.qubits[0]), gate.resets) for gate in own], np.int64).reshape(
            -1, 2
        )

    def _engine(self, qubits: tuple[int, ...]) -> Engine:
        if qubits not in self._built:
            part = self.components[qubits]
            detunings = self._detunings.take(qubits)
            small = len(qubits) <= dense.MAX_QUBITS and not any(map(any, detunings))
            # The dense engine is the fastest per shot, but the slowest to build.
            if self._layer and len(qubits) > dense.MAX_QUBITS:
                self._built[qubits] = ChipLayers(
                    part, _blocks(self._layer, qubits), detunings, self.collapses(qubits)
                )
            elif self._layer:
                ideal = _unitary(self._layer, qubits)
                collapses = self.collapses(qubits)
                if collapses.size:
                    self._built[qubits] = MeasuringLayers(
                        part, ideal, _blocks(self._layer, qubits), detunings, collapses
                    )
                elif small:
                    self._built[qubits] = DenseLayers(part, ideal)
                else:
                    self._built[qubits] = TrajectoryLayers(part, ideal, detunings, collapses)
            elif (self._fleeting or not small) and idle.obstacle(part) is None:
                self._built[qubits] = idle.IdleEngine(part, detunings)
            elif small:
                self._built[qubits] = dense.DenseEngine(part)
            else:
                self._built[qubits] = trajectories.TrajectoryEngine(part, detunings)
        return self._built[qubits]


def _blocks(layer: Layer, qubits: tuple[int, ...]) -> dict[tuple[int, ...], NDArray]:
    """The unitary of each of the layer's blocks among these qubits, by their positions."""
    own = (block for block in layer.blocks if block[0] in qubits)
    return {tuple(map(qubits.index, block)): layer.unitary(block) for block in own}


def _unitary(layer: Layer, qubits: tuple[int, ...]) -> NDArray:
    circuit = QuantumCircuit(len(qubits))
    for gate in layer.gates:
        if gate.qubits[0] in qubits and gate.name != "delay" and not gate.collapses:
            circuit.append(gate.operation(), [qubits.index(qubit) for qubit in gate.qubits])
    return Operator(circuit).data
