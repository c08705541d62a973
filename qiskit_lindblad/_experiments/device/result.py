"""The model of a device."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from io import BytesIO
from typing import Any, TypeAlias

from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from ..._circuit_tools.improving import Improvement, improvement
from ..._circuit_tools.layouts import LayoutRanking, rank_layouts
from ..._circuit_tools.twirled import to_stim
from ..._data.shot_storage import shots_section
from ..._data.shots import read_shots
from ..._formats.archive import FormatError, Location, PathLike, open_archive, write_archive
from ..._model.target import BackendV2, Target
from ..._plots.chip_colours import Colouring, gate_links
from ..._plots.page import Pictures, chip_pictures
from ..._prediction.budget import ErrorBudget, error_budget
from ..._prediction.predicting import predicted
from ..._prediction.questions import Bindings, bound, question_of
from ..._prediction.sampler import ModelSampler
from ..._prediction.validation import Validation, validate
from ..._report import Report
from ..._results.derived.comparison import Comparison, compare_figures, paired_figures
from ..._results.derived.target import target_for, update_readout
from ..._results.error_bars import Curve, Estimate
from ..._results.output import document
from ..._results.output.file import fit_section, read_fit
from ..._support.checks import warn
from ..._support.words import described
from ..idle import pictures as idle_pictures
from ..idle.comparison import Side, pairings
from ..idle.result import LindbladResult
from ..idle.target import update_qubits
from ..layer.result import LayerResult
from ..layer.target import update_gates
from . import report
from .attributes import DeviceAttributes
from .table import FIGURES

Observable: TypeAlias = SparsePauliOp | SparseObservable | Pauli | str


@dataclass(frozen=True, eq=False, repr=False)
class DeviceModel(DeviceAttributes, Report):
    """One model of a device's qubits and instructions, as `learn_device` and `fit_device` return it.

    It holds the idle dynamics, which never stop; what each instruction adds to them, crosstalk included; and the SPAM
    errors. Its methods take circuits that are transpiled for the backend. Each instruction runs as late as it can,
    unless delays say otherwise. It prints as a report, and its methods warn if the fit has failed.

    Attributes:
        data: The shots.
        idle: The result of the idle qubits.
        layers: The result of each layer in which instructions were measured.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store
    _table = FIGURES

    def probabilities(self, circuit: QuantumCircuit, parameter_values: Bindings = None) -> Estimate:
        """What the circuit's measurements give, with all errors.

        Args:
            circuit: It may measure and reset qubits anywhere.
            parameter_values: Those of its parameters, as `assign_parameters` takes them.

        Returns:
            Arrays of the probabilities and their standard errors, indexed by the classical bits as an integer.

        Raises:
            ValueError: The circuit holds an instruction that was not learned, or is too large to simulate.
        """
        self._warn_of_failures()
        found = predicted(question_of(self._noise, bound(circuit, parameter_values), None))
        chances = found.mean.clip(0)
        return Curve(chances / chances.sum(), found.errors)

    def predict(
        self, circuit: QuantumCircuit, observable: Observable, parameter_values: Bindings = None
    ) -> Estimate[float]:
        """The expectation of an observable at the end of a circuit, with preparation error and without readout error.

        Args:
            circuit: One without final measurements, of any width.
            observable: On the circuit's physical qubits, as `observable.apply_layout(circuit.layout)` gives it.
            parameter_values: As in `probabilities`.

        Returns:
            The expectation. Its error bar holds that of the model and that of the simulation.

        Raises:
            ValueError: The circuit holds an instruction that was not learned, or ends in a measurement.
        """
        self._warn_of_failures()
        if observable is None:
            raise TypeError("predict needs an observable. For all outcomes, use probabilities.")
        found = predicted(question_of(self._noise, bound(circuit, parameter_values), observable))
        return Estimate(float(found.mean[0]), float(found.errors[0]))

    def sampler(self, seed: int | None = None) -> BaseSamplerV2:
        """A simulator of the device.

        Args:
            seed: Fixes the shots of the whole sequence of runs.

        Returns:
            A `SamplerV2` for the circuits that `probabilities` takes.
        """
        self._warn_of_failures()
        return ModelSampler(self._noise, seed)

    def error_budget(
        self, circuit: QuantumCircuit, observable: Observable | None = None, parameter_values: Bindings = None
    ) -> ErrorBudget:
        """Which gates, waits, couplings and measurements cost this circuit most.

        Args:
            circuit: As in `probabilities`, or with an observable as in `predict`.
            observable: The cost is then its bias, and otherwise an infidelity.
            parameter_values: As in `probabilities`.

        Returns:
            The `ErrorBudget`, which prints as a table and can be drawn on the circuit's timeline.
        """
        self._warn_of_failures()
        return error_budget(self._noise, bound(circuit, parameter_values), observable)

    def validate(
        self,
        backend: Any,
        circuits: QuantumCircuit | Iterable[QuantumCircuit],
        *,
        shots: int | None = None,
        sampler: BaseSamplerV2 | None = None,
        checkpoint: PathLike | None = None,
        seed: int | None = None,
    ) -> Validation:
        """Run circuits on the backend, and compare their outcomes with the prediction.

        Args:
            backend: As in `learn_device`.
            circuits: One or several, with measurements and without open parameters.
            shots: The whole budget, which the circuits share evenly. By default 10,000 for each.
            sampler: A `SamplerV2` to use in place of the backend's usual one.
            checkpoint: A file that records the job and its counts. Repeating the call resumes from it.
            seed: Fixes the shots of a simulator.

        Returns:
            The `Validation`, which has `ok` and prints as a report.

        Raises:
            ValueError: A circuit cannot be predicted, or the job would outlast the quota. No shot has been spent.
        """
        self._warn_of_failures()
        return validate(self._noise, self.data.backend, backend, circuits, shots, sampler, checkpoint, seed)

    def improve(self, circuit: QuantumCircuit, *, decouple: bool = True) -> QuantumCircuit:
        """A circuit that does the same with less error.

        It undoes the coherent errors that the model has resolved, by the angles of `rz` and `rzz`. It decouples the
        gaps in which the model says that this pays. Barriers, the length of each wait, and open parameters stay.

        Args:
            circuit: Of any width. It may have parameters, measurements and resets.
            decouple: Whether pulses may be added.

        Returns:
            The scheduled circuit. Run it as it is, without transpiling, twirling or decoupling. Its
            `metadata["improvement"]` holds the figures of `improvement`.

        Raises:
            ValueError: The circuit holds an instruction that was not learned, control flow or boxes.
        """
        return self.improvement(circuit, decouple=decouple).circuit

    def improvement(self, circuit: QuantumCircuit, *, decouple: bool = True) -> Improvement:
        """`improve`, with a report of what it did and the gain that it predicts.

        Args:
            circuit: As in `improve`.
            decouple: As in `improve`.

        Returns:
            The `Improvement`, which holds the circuit.
        """
        self._warn_of_failures()
        return improvement(self._noise, circuit, decouple)

    def rank_layouts(self, circuit: QuantumCircuit, count: int = 5) -> LayoutRanking:
        """The qubits on which a circuit has the least error, among all that it fits on without a new gate.

        Args:
            circuit: Transpiled for any of the backend's qubits.
            count: How many layouts to return.

        Returns:
            The `LayoutRanking`, whose `circuit` is on the best qubits.

        Raises:
            ValueError: The circuit fits on none of the model's qubits.
        """
        self._warn_of_failures()
        return rank_layouts(self._noise, circuit, count)

    def to_stim(self, circuit: QuantumCircuit) -> Any:
        """A Clifford circuit with the twirled noise of its gates, waits, crosstalk, preparation and readout.

        Twirling loses the direction of relaxation, and how coherent errors add up or cancel from gate to gate. It needs
        Stim.

        Args:
            circuit: Of any width. It may measure and reset qubits anywhere.

        Returns:
            A `stim.Circuit` on the physical qubits, with one measurement for each of the circuit's, in their order.

        Raises:
            ValueError: The circuit holds a gate that is not Clifford, or an instruction that was not learned.
        """
        self._warn_of_failures()
        return to_stim(self._noise, bound(circuit, None))

    def compare(self, other: DeviceModel, *, false_alarm: float = 0.01) -> Comparison:
        """List what changed significantly from `other` to this model, matching physical qubits.

        It tests what `LindbladResult.compare` does, and each instruction's infidelity, angles and crosstalk.

        Args:
            other: An earlier model.
            false_alarm: The chance of listing anything at all when nothing has changed.

        Returns:
            The `Comparison`, which prints as a table.

        Raises:
            TypeError: `other` is not the model of a device.
            ValueError: The two share no qubit.
        """
        if not isinstance(other, DeviceModel):
            raise TypeError(f"Can only compare with a DeviceModel, not {described(other)}.")
        figures, cautions = pairings(Side.of(other.idle), Side.of(self.idle))
        if self.gates.keys() != other.gates.keys():
            cautions.append("The models have different instructions. Only those that both have are compared.")
        return compare_figures([*figures, *paired_figures(other, self)], false_alarm, cautions)

    def updated_target(self, backend: BackendV2) -> Target:
        """A copy of the backend's target with all that was measured.

        Args:
            backend: The backend that was measured.

        Returns:
            The target, to hand to the transpiler. See `LindbladResult.updated_target` and `LayerResult.updated_target`.
        """
        target = target_for(backend, self.data, self.quality)
        update_qubits(target, self.idle)
        update_readout(target, self.idle)
        for layer in self.layers:
            update_gates(target, layer)
        return target

    @classmethod
    def load(cls, path: PathLike) -> DeviceModel:
        """Read a file written by `save`.

        Args:
            path: The file.

        Returns:
            The model as it was saved.

        Raises:
            ValueError: The file is damaged, is of a newer release, or holds something else.
        """
        return cls._read(path)

    def _warn_of_failures(self) -> None:
        if not self.quality.ok:
            warn(f"The model's fit has failed, so it may be wrong. {self.quality.warnings[0]}")

    def _write(self, path: Location) -> None:
        layers = (fit_section(f"layer_{index}", own._fit) for index, own in enumerate(self.layers))
        write_archive(path, fit_section("idle", self.idle._fit), *layers, shots_section(self.data))

    @classmethod
    def _read(cls, path: Location) -> DeviceModel:
        with open_archive(path) as archive:
            data = read_shots(archive)
            if data._origin.device is None or not archive.has("idle"):
                raise FormatError(
                    f"{archive.file} holds no model of a device. ShotData.load opens its shots."
                )
            width = data.num_qubits
            idle = LindbladResult(read_fit(archive, "idle", width), data._of_idling())
            layers = tuple(
                LayerResult(read_fit(archive, f"layer_{index}", width), data._of_layer(index))
                for index in range(len(data._origin.layers))
            )
        return cls(data, idle, layers)

    def _sections(self, full: bool) -> list[document.Section]:
        return report.sections(self, full=full)

    def _record(self) -> dict[str, Any]:
        return report.record(self)

    def _links(self) -> Colouring:
        return gate_links([self])

    def _pictures(self) -> Pictures:
        return Pictures(idle_pictures.of(self.idle).of_data, chip_pictures(self, self._links()))

    def __getstate__(self) -> bytes:
        self._write(stream := BytesIO())
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(vars(self._read(BytesIO(state))))
