"""The result of a circuit's fit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import PauliLindbladMap

from ..._data.boxes import placed_boxes
from ..._data.shot_storage import shots_section
from ..._data.shots import read_shots
from ..._formats.archive import FormatError, Location, PathLike, open_archive, write_archive
from ..._model.target import BackendV2, Target
from ..._pauli.labels import Pauli, X
from ..._plots.chip_colours import Colouring
from ..._plots.page import Pictures
from ..._report import Report
from ..._results.derived.comparison import Comparison
from ..._results.derived.target import target_for, update_readout
from ..._results.output import document
from ..._results.output.file import fit_section, read_fit
from ..._results.table import Tabulated
from ..._support.words import described, listed
from ..layer import exports
from ..layer.result import LayerResult
from ..layer.target import update_gates
from . import gauge, pictures, report
from .attributes import CircuitAttributes
from .comparison import compare_circuits
from .map_record import MapFit
from .table import FIGURES

_DEFAULT_MAX_OVERHEAD = 100


@dataclass(frozen=True, eq=False, repr=False)
class CircuitResult(CircuitAttributes, Report):
    """The noise of a circuit, as `learn_circuit` and `fit_circuit` return it. It prints as a report.

    Its maps describe twirled boxes with their dressing, the preparation before the first box, and the readout with the
    dressing of the measurement. They share one gauge, so they predict a circuit's outcomes only together. Reading a
    map warns if the fit has failed, or has had to leave out a gate. A circuit with a layer that is not Clifford has
    only its `layers`, and reading a map raises a `ValueError`.

    Attributes:
        data: The shots.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_lindblad import Lindbladian, LindbladSimulator, learn_circuit
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.cz(0, 1)
        >>> backend = LindbladSimulator(Lindbladian({}, {("ZZ", "ZZ"): 0.01}), layer=circuit)
        >>> noise = learn_circuit(backend, circuit, shots=20_000, seed=1)
        >>> print(f"{noise.sampling_overhead.value:.2f}")
        1.04
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store
    _table = FIGURES

    # The boxes as the user gave them. A stored result builds equal ones.
    _instructions: tuple[CircuitInstruction, ...] = ()

    @property
    def layer_noise_model(self) -> list[tuple[CircuitInstruction, PauliLindbladMap]]:
        """Each distinct box with its map, as `estimator.options.resilience.layer_noise_model` takes them.

        A map is on the box's qubits in ascending order, and acts where its `InjectNoise.site` says. Reading
        them warns if their `sampling_overhead` is above the most that the Estimator cancels by default.
        """
        self._warn_of_failures()
        if (overhead := self.sampling_overhead.value) > _DEFAULT_MAX_OVERHEAD:
            warnings.warn(
                f"The sampling overhead is {overhead:.3g}, and by default the Estimator cancels only as much noise as "
                f"costs {_DEFAULT_MAX_OVERHEAD}. To cancel all, set options.resilience.pec.max_overhead = None.",
                stacklevel=2,
            )
        circuit = self._circuit
        instructions = self._instructions or [
            box.instruction(circuit.layers[box.layer]) for box in circuit.boxes
        ]
        maps = [self._map(box.layer, box.qubits, box.site) for box in circuit.boxes]
        return list(zip(instructions, maps, strict=True))

    @property
    def preparation_map(self) -> PauliLindbladMap:
        """The X flips that follow the preparation of ``|0⟩``. Its qubit i is `qubits[i]`."""
        self._warn_of_failures()
        return _flips(self._maps.preparation)

    @property
    def readout_map(self) -> PauliLindbladMap:
        """The X flips that precede a twirled measurement. Its qubit i is `qubits[i]`."""
        self._warn_of_failures()
        return _flips(self._maps.readout)

    def to_mitigation_noise(self, boxes: exports.Boxes) -> dict[str, PauliLindbladMap]:
        """The maps as qiskit-mitigation and samplomatic take them.

        Args:
            boxes: A boxed circuit on physical qubits, or instructions of one, such as `PEC().find_unique_layers`
                gives. They may hold other idle qubits than the boxes that were learned. Boxes without `InjectNoise`
                are passed over.

        Returns:
            By `InjectNoise.ref`, the maps of `layer_noise_model`. A box that only measures gets `readout_map`.

        Raises:
            ValueError: A box holds a layer that was not learned, or a qubit with gates that was not measured.
        """
        self._warn_of_failures()
        maps = {}
        for box in placed_boxes(boxes):
            if (noise := box.annotation("inject_noise")) is None:
                continue
            unknown = sorted(set(box.qubits) - set(self.qubits))
            if box.only_measures:
                # The Estimator's last box measures the whole chip, whatever the circuit does.
                if unknown and len(box.qubits) < box.width:
                    warnings.warn(
                        f"The box {noise.ref!r} measures the qubits {listed(unknown)}, whose readout was not learned. "
                        "Its map has no noise on them.",
                        stacklevel=2,
                    )
                maps[noise.ref] = exports.box_map(self._readout_rates, self.qubits, box.qubits)
                continue
            matches = [index for index, layer in enumerate(self._circuit.layers) if box.holds(layer)]
            if not matches:
                gates = dict(box.hard_gates.count_ops())
                raise ValueError(
                    f"The box {noise.ref!r}, with {gates}, holds none of the layers that were learned."
                )
            if unknown:
                warnings.warn(
                    f"The box {noise.ref!r} holds the qubits {listed(unknown)}, which were not measured. Its map has "
                    "no noise on them, which is right only while they stay out of the circuit.",
                    stacklevel=2,
                )
            maps[noise.ref] = self._map(matches[0], box.qubits, box.site)
        return maps

    def with_ideal_preparation(self) -> CircuitResult:
        """The same noise in the gauge that has no preparation error.

        The runtime's `Estimator` cannot take `preparation_map`, and its readout mitigation counts preparation error
        as readout error. In this gauge that is right. The price is a larger `sampling_overhead`, and negative rates,
        which PEC can cancel but PEA cannot amplify.

        Returns:
            A result with the same `layers`, whose maps make the same predictions.
        """
        return replace(self, _fitted_maps=gauge.with_ideal_preparation(self._maps, self._cliffords))

    def compare(self, other: CircuitResult, *, false_alarm: float = 0.01) -> Comparison:
        """List what changed significantly from `other` to this result, matching physical qubits.

        It tests the sampling overhead, the rates of layers and gates, the SPAM errors, and each layer that both have
        as `LayerResult.compare` does.

        Args:
            other: An earlier result.
            false_alarm: The chance of listing anything at all when nothing has changed.

        Returns:
            The `Comparison`, which prints as a table.

        Raises:
            TypeError: `other` is not the result of a circuit.
            ValueError: The two share no qubit.
        """
        if not isinstance(other, CircuitResult):
            raise TypeError(f"Can only compare with a CircuitResult, not {described(other)}.")
        return compare_circuits(other, self, false_alarm)

    def updated_target(self, backend: BackendV2) -> Target:
        """A copy of the backend's target with the errors of the layers' gates and of the readout.

        A gate that several layers hold gets its error in the last of them.

        Args:
            backend: The backend that was measured.

        Returns:
            The target, to hand to the transpiler. See `LayerResult.updated_target`.
        """
        target = target_for(backend, self.data, self.quality)
        for layer in self._bare:
            update_gates(target, layer)
        update_readout(target, self._spam)
        return target

    @classmethod
    def load(cls, path: PathLike) -> CircuitResult:
        """Read a file written by `save`, in this release or an earlier one.

        Args:
            path: The file.

        Returns:
            The result as it was saved.

        Raises:
            ValueError: The file is damaged, is of a newer release, or holds something else.
        """
        return cls._read(path)

    def _map(self, layer: int, qubits: tuple[int, ...], site: str) -> PauliLindbladMap:
        own = self._maps.layers[layer]
        # Smaller rates are the rounding of a zero.
        rates = {
            jump: rate for jump, rate in zip(own.jumps, own.rates.tolist(), strict=True) if abs(rate) > 1e-12
        }
        if site == "before":
            rates = exports.before_gates(rates, self._cliffords[layer])
        return exports.box_map(rates, self.qubits, qubits)

    @property
    def _readout_rates(self) -> dict[Pauli, float]:
        return {((position, X),): rate for position, rate in enumerate(self._maps.readout.tolist())}

    def _warn_of_failures(self) -> None:
        # On a chip, a few gates that are left out or misfit are notes. A map must not pass them over.
        exports.warn_of_failures([*self.quality.warnings, *self._maps.notes], stacklevel=4)

    def _write(self, path: Location) -> None:
        layers = (fit_section(f"layer_{index}", bare._fit) for index, bare in enumerate(self._bare))
        maps = self._fitted_maps.section() if self._fitted_maps else {}
        write_archive(path, maps, *layers, shots_section(self.data))

    @classmethod
    def _read(cls, path: Location) -> CircuitResult:
        with open_archive(path) as archive:
            data = read_shots(archive)
            if (circuit := data._origin.circuit) is None:
                unit = data._settings.length_unit
                raise FormatError(
                    f"{archive.file} is of {unit.subject}. Open it with {unit.result_class}.load."
                )
            maps = None if circuit.untwirlable else MapFit.read(archive, circuit, data.qubits)
            bare = tuple(
                LayerResult(
                    read_fit(archive, f"layer_{index}", data.num_qubits), data._of_layer(index, pooled=True)
                )
                for index in range(len(circuit.layers))
            )
        return cls(data, bare, maps)

    def _sections(self, full: bool) -> list[document.Section]:
        return report.sections(self, full=full)

    def _record(self) -> dict[str, Any]:
        return report.record(self)

    def _links(self) -> Colouring:
        return pictures.links(self)

    def _pictures(self) -> Pictures:
        return pictures.of(self)

    def _gate_owners(self) -> Sequence[Tabulated]:
        return self._bare

    def __getstate__(self) -> bytes:
        self._write(stream := BytesIO())
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(vars(self._read(BytesIO(state))))


def _flips(rates: NDArray[np.float64]) -> PauliLindbladMap:
    terms = [("X", [qubit], rate) for qubit, rate in enumerate(rates.tolist())]
    return PauliLindbladMap.from_sparse_list(terms, num_qubits=len(rates))
