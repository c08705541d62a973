"""From the user's circuits or boxes to their distinct layers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib import import_module

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.exceptions import QiskitError

from .._support.words import described, listed
from .._tuning import TUNING
from .boxes import Box, BoxedCircuit, PlacedBox, import_samplomatic, placed_boxes, signature
from .layer import Layer, check_not_a_body
from .unboxed import omissions

# How the runtime's Estimator boxes a circuit for PEC and PEA by default. The references of the boxes are hashes of
# their content, so the same options give the same references.
_ESTIMATOR_BOXING = {
    "twirling_strategy": "active_accum",
    "inject_noise_targets": "gates",
    "add_tags": "unique_box",
}


@dataclass(frozen=True)
class Boxing:
    """What `learn_circuit` makes of its argument.

    Attributes:
        qubits: Those that have a gate, are measured or lie in a box, in ascending order.
        instructions: For each of the `circuit.boxes`, the instruction that it was read from.
        omissions: Sentences that name what is not learned.
    """

    circuit: BoxedCircuit
    qubits: tuple[int, ...]
    instructions: tuple[CircuitInstruction, ...]
    omissions: tuple[str, ...] = ()

    @classmethod
    def of(cls, circuits: object) -> Boxing:
        is_single = isinstance(circuits, QuantumCircuit | CircuitInstruction | str) or not isinstance(
            circuits, Iterable
        )
        items = [circuits] if is_single else list(circuits)  # type: ignore[call-overload]
        if not items:
            raise ValueError("circuits is empty. Give a transpiled circuit, several, or their boxes.")
        if all(isinstance(item, QuantumCircuit) for item in items):
            boxed = list(map(_boxed, items))
            used = {qubit for circuit in items for qubit in _gate_qubits(circuit)}
            boxing = _distinct([list(placed_boxes(own)) for own in boxed], used, listed=False)
            boxing = replace(
                boxing, omissions=tuple(dict.fromkeys(text for own in boxed for text in omissions(own)))
            )
            return boxing._with_measured({qubit for circuit in items for qubit in _measured_qubits(circuit)})
        for item in items:
            if isinstance(item, QuantumCircuit | tuple | str):
                raise TypeError(
                    f"circuits must hold either circuits or boxes, but it holds {described(item)}."
                )
        boxes = list(placed_boxes(items))
        measured = {qubit for box in boxes for qubit in _measured_qubits(box.content)}
        # The Estimator's last box measures the whole chip, whatever the circuit does.
        is_whole_chip = len(measured) == boxes[0].width
        return _distinct([boxes], set(), listed=True)._with_measured(set() if is_whole_chip else measured)

    def _with_measured(self, measured: set[int]) -> Boxing:
        """With the qubits that are only measured, unless they are the idle rest of a chip."""
        others = sorted(measured.difference(self.qubits))
        if len(others) > max(len(self.qubits), TUNING.small_layer):
            remark = (
                f"The circuits measure {len(others)} qubits that have no gate: {listed(others)}. Their readout is not "
                "learned. Measure only the qubits that count, or give each an id gate."
            )
            return replace(self, omissions=(*self.omissions, remark))
        width = max([self.circuit.layers[0].width, *(qubit + 1 for qubit in others)])
        layers = tuple(replace(layer, width=width) for layer in self.circuit.layers)
        return replace(
            self, circuit=replace(self.circuit, layers=layers), qubits=tuple(sorted([*self.qubits, *others]))
        )


def _distinct(sequences: list[list[PlacedBox]], used: set[int], *, listed: bool) -> Boxing:
    """`sequences` holds the boxes of each circuit."""
    signatures: list[dict] = []
    layers: list[Layer] = []
    # Each distinct box, with the first instruction of its kind and its count in each circuit.
    found: dict[object, tuple[Box, PlacedBox, list[int]]] = {}
    for number, sequence in enumerate(sequences):
        for place, placed in enumerate(sequence):
            # A box without hard gates only dresses its qubits, or measures them.
            if placed.only_measures and _is_final(sequence, place, listed):
                continue
            if not (own := signature(placed.hard_gates)):
                continue
            if own not in signatures:
                signatures.append(own)
                layers.append(Layer.of(placed.hard_gates, to_run=True))
            box = Box.of(placed, signatures.index(own), ())
            key = place if listed else box
            found.setdefault(key, (box, placed, [0] * len(sequences)))[2][number] += 1
    if not found:
        raise ValueError(
            "The circuits have no layer of two-qubit gates. For one-qubit gates, use learn_layer."
        )
    boxes = tuple(replace(box, counts=tuple(counts)) for box, _, counts in found.values())
    qubits = tuple(sorted(used.union(*(box.qubits for box in boxes))))
    instructions = tuple(placed.instruction for _, placed, _ in found.values())
    # Circuits of different widths can share a layer.
    width = max(placed.width for _, placed, _ in found.values())
    widened = tuple(replace(layer, width=width) for layer in layers)
    return Boxing(BoxedCircuit(widened, boxes, listed), qubits, instructions)


def _is_final(sequence: list[PlacedBox], place: int, listed: bool) -> bool:
    """Whether no later box has gates on the qubits that this one measures. A list of boxes has no order in time."""
    measured = set(signature(sequence[place].hard_gates))
    later = (box for box in sequence[place + 1 :] if not box.only_measures)
    return listed or all(measured.isdisjoint(signature(box.hard_gates)) for box in later)


def _boxed(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit as the runtime's Estimator boxes it, unless it has boxes."""
    check_not_a_body(circuit)
    for item in circuit.data:
        if len(item.qubits) > 2 and item.name not in ("box", "barrier") and not item.is_control_flow():
            raise ValueError(
                f"The circuit {circuit.name!r} has {item.name} on {len(item.qubits)} qubits. Transpile it."
            )
        if item.is_control_flow() and item.name != "box":
            raise ValueError(
                f"The circuit {circuit.name!r} has control flow ({item.name}), which has no layers."
            )
    if "box" in circuit.count_ops():
        for item in circuit.data:
            if len(item.qubits) > 1 and item.name not in ("box", "barrier"):
                raise ValueError(
                    f"The circuit {circuit.name!r} has boxes, but also {item.name} outside them. Box all its "
                    "layers, or none."
                )
        return circuit
    import_samplomatic()
    measured = circuit.remove_final_measurements(inplace=False)
    measured.measure_all()
    passes = import_module("samplomatic.transpiler").generate_boxing_pass_manager(**_ESTIMATOR_BOXING)
    try:
        return passes.run(measured)
    except QiskitError as error:
        raise ValueError(f"The circuit {circuit.name!r} cannot be cut into boxes: {error.message}") from None


def _gate_qubits(circuit: QuantumCircuit) -> set[int]:
    passive = ("barrier", "delay", "measure", "box")
    items = (item for item in circuit.data if item.name not in passive)
    return {circuit.find_bit(qubit).index for item in items for qubit in item.qubits}


def _measured_qubits(circuit: QuantumCircuit) -> set[int]:
    inside = (_measured_qubits(box.content) for box in placed_boxes(circuit))
    return {circuit.find_bit(item.qubits[0]).index for item in circuit.data if item.name == "measure"}.union(
        *inside
    )
