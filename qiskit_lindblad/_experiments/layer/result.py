"""The result of a layer's fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap

from ..._data.steps import DEPTH
from ..._model.target import BackendV2, Target
from ..._plots.chip_colours import Colouring
from ..._plots.page import Pictures
from ..._report import Result
from ..._results.derived.comparison import Comparison
from ..._results.derived.target import target_for, update_readout
from ..._results.output import document
from ..._support.words import described
from . import exports, pictures, report
from .attributes import LayerAttributes
from .comparison import compare_layers
from .table import FIGURES
from .target import update_gates

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LayerResult(LayerAttributes, Result):
    """The error of a layer of gates, as `learn_layer` and `fit_layer` return it. It prints as a report.

    The noisy layer is exp(L) ∘ U. The terms of L count per layer: h_P in radians, and a_PQ as a rate without a unit.
    Pauli labels count positions: position i, from the right, is `data.qubits[i]`. Everything else is keyed by
    physical qubit. An export warns if the fit has failed.

    Attributes:
        data: The shots.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn_layer
        >>> layer = QuantumCircuit(2)
        >>> _ = layer.cz(0, 1)
        >>> backend = LindbladSimulator(Lindbladian({"IZ": 0.01}, {("ZZ", "ZZ"): 0.01}), layer=layer)
        >>> result = learn_layer(backend, layer, shots=10_000, seed=1)
        >>> round(result.gates[0, 1].rz_after[0], 2)
        -0.02
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store
    _length_unit = DEPTH
    _table = FIGURES

    def corrected_layer(self) -> QuantumCircuit:
        """The layer with the `rz` gates that undo the phase errors found.

        Returns:
            A circuit on the physical qubits, whose infidelity is expected to be `corrected_infidelity`.
        """
        layer = self._figures.layer
        corrections = list(self._figures.corrections())
        circuit = QuantumCircuit(max(layer.width, max(self.data.qubits) + 1))
        for early in True, False:
            for _, qubit, _, angle in (entry for entry in corrections if entry[2] == early):
                circuit.rz(angle, qubit)
            if early:
                layer.append_to(circuit)
        return circuit

    def compare(self, other: LayerResult, *, false_alarm: float = 0.01) -> Comparison:
        """List what changed significantly from `other` to this result, matching physical qubits.

        It tests the infidelities, the angle errors, the coherent terms, the sums of rates and the SPAM errors.

        Args:
            other: An earlier result. Its layer may differ, as one with decoupling pulses does from one without.
            false_alarm: The chance of listing anything at all when nothing has changed.

        Returns:
            The `Comparison`, which prints as a table.

        Raises:
            TypeError: `other` is not the result of a layer.
            ValueError: The two share no qubit.
        """
        if not isinstance(other, LayerResult):
            raise TypeError(f"Can only compare with a LayerResult, not {described(other)}.")
        return compare_layers(other, self, false_alarm)

    def updated_target(self, backend: BackendV2) -> Target:
        """A copy of the backend's target with the measured errors. Undetermined ones stay as published.

        The errors are defined as IBM publishes them. A gate that is alone on its qubits gets its `average_error`, and
        on two qubits also that of a one-qubit Clifford gate on each. A dead gate gets 1, and `measure` gets the
        `spam_error`.

        Args:
            backend: The backend that was measured.

        Returns:
            The target, for `generate_preset_pass_manager(target=...)` or `transpile(target=...)`.

        Raises:
            ValueError: The backend lacks a measured qubit.
        """
        target = target_for(backend, self.data, self.quality)
        update_gates(target, self)
        update_readout(target, self)
        return target

    def to_pauli_lindblad_map(self) -> PauliLindbladMap:
        """The Pauli channel that follows the layer when it is twirled.

        Each rate is a_PP + h_P², since twirling turns a coherent error into noise. No rate is negative, and those
        that the layer turns into each other share their sum evenly.

        Returns:
            A map whose qubit i is `data.qubits[i]`.

        Raises:
            ValueError: The layer is not Clifford, so it cannot be twirled.
        """
        self._warn_of_failures()
        width = self.data.num_qubits
        return exports.as_map(exports.twirled_rates(self._figures), {i: i for i in range(width)}, width)

    def to_mitigation_noise(self, boxes: exports.Boxes) -> dict[str, PauliLindbladMap]:
        """The twirled error as qiskit-mitigation takes it for samplomatic's boxes.

        It lacks the error of the dressing, and shares no gauge with other layers. `learn_circuit` gives both.

        Args:
            boxes: A boxed circuit on physical qubits, or instructions of one. Other layers are passed over.

        Returns:
            By `InjectNoise.ref`, a map on the box's qubits in ascending order, placed as `InjectNoise.site` says.

        Raises:
            ValueError: The layer is not Clifford, no box holds just this layer, or one holds a qubit that was not
                measured.
        """
        self._warn_of_failures()
        return exports.noise_of_boxes(self._figures, boxes)

    def to_noise_model(self, *, drop_crosstalk: bool = False) -> NoiseModel:
        """An Aer noise model in which each of the layer's gates is followed by its own error.

        Args:
            drop_crosstalk: Whether to leave out the terms that reach beyond one gate, which Aer cannot hold.

        Returns:
            A model on the physical qubits, with coherent errors and damping. A spectator's error follows `id`.

        Raises:
            ValueError: There is crosstalk that may not be dropped, or a qubit has several gates, a measurement or a
                reset.
        """
        self._warn_of_failures()
        return exports.gate_noise_model(self._figures, drop_crosstalk)

    def _warn_of_failures(self) -> None:
        exports.warn_of_failures(exports.failures_of(self._figures), stacklevel=4)

    def _sections(self, full: bool) -> list[document.Section]:
        return report.sections(self, full=full)

    def _record(self) -> dict[str, Any]:
        return report.record(self)

    def _links(self) -> Colouring:
        return pictures.links(self)

    def _pictures(self) -> Pictures:
        return pictures.of(self)
