"""`improve` as a pass."""

from __future__ import annotations

from typing import Any

from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass

from .._support.words import described


class ImproveCircuit(TransformationPass):
    """`DeviceModel.improve` as the last pass of a `PassManager`. An optimisation after it would undo its decoupling.

    It leaves the `Improvement` in the property set, as "improvement".

    Args:
        model: The `DeviceModel`.
        decouple: As in `DeviceModel.improve`.

    Raises:
        TypeError: `model` is not the model of a device.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    def __init__(self, model: Any, *, decouple: bool = True) -> None:
        super().__init__()
        if not hasattr(model, "improvement"):
            raise TypeError(f"model must be a DeviceModel, not {described(model)}.")
        self._model = model
        self._decouple = decouple

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Improve one circuit.

        Args:
            dag: On the backend's physical qubits, and of its instructions.

        Returns:
            The improved circuit, scheduled.
        """
        found = self._model.improvement(dag_to_circuit(dag, copy_operations=False), decouple=self._decouple)
        improved = circuit_to_dag(found.circuit, copy_operations=False)
        self.property_set["improvement"] = found
        # The pass manager reads the schedule from here.
        starts = zip(improved.op_nodes(), found.circuit.op_start_times, strict=True)
        self.property_set["node_start_time"] = dict(starts)
        return improved
