"""Boxes, in which IBM's error mitigation holds the layers of a circuit.

samplomatic runs a box with the annotation `Twirl` as a dressing, rz sx rz sx rz on each of its qubits, and its
remaining gates. The dressing absorbs the random Paulis of the twirl, and the box's one-qubit gates on its side. So what
is left, the hard gates, is the box's layer.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import BoxOp, CircuitInstruction, Gate, Qubit

from .._support.checks import check_count, check_qubits
from .._support.words import described
from .layer import Layer

_LARGEST_CHIP = 5000
SYMMETRIC = ("cz", "rzz", "rxx", "ryy", "cp", "swap", "iswap")
# Angles that agree to so many digits are the same, as they are for samplomatic.
_DIGITS = 8


@dataclass(frozen=True)
class PlacedBox:
    """A box with its physical qubits, in the instruction's order, on a chip of `width` qubits."""

    instruction: CircuitInstruction
    qubits: tuple[int, ...]
    width: int

    def annotation(self, name: str) -> Any:
        """samplomatic's annotation "twirl", "inject_noise" or "tag"; None if the box lacks it."""
        annotations = self.instruction.operation.annotations
        return next((found for found in annotations if found.namespace == f"samplomatic.{name}"), None)

    @cached_property
    def content(self) -> QuantumCircuit:
        """Everything in the box, on the physical qubits."""
        body = self.instruction.operation.body
        circuit = QuantumCircuit(self.width, body.num_clbits)
        return circuit.compose(body, self.qubits, range(body.num_clbits))

    @property
    def dressing(self) -> str:
        """The side of the dressing: "left", before the gates, or "right"."""
        return _text(getattr(self.annotation("twirl"), "dressing", "left"))

    @property
    def site(self) -> str:
        """Whether the map acts "before" or "after" the hard gates. Older releases of samplomatic put it before."""
        noise = self.annotation("inject_noise")
        return "after" if noise is None else _text(getattr(noise, "site", "before"))

    @cached_property
    def hard_gates(self) -> QuantumCircuit:
        return undressed(self.content, self.dressing)

    @property
    def only_measures(self) -> bool:
        """Whether it is the box that ends a circuit."""
        return set(self.hard_gates.count_ops()) - {"barrier"} == {"measure"}

    def holds(self, layer: Layer) -> bool:
        """Whether the box has the layer's gates, angles and delays, and nothing else that a dressing cannot absorb."""
        gates = layer.append_to(QuantumCircuit(layer.width))
        return signature(self.hard_gates) == signature(undressed(gates, self.dressing))

    @property
    def as_layer(self) -> QuantumCircuit:
        """A box that is not twirled has no dressing, so its one-qubit gates run as they stand."""
        return self.content if self.annotation("twirl") is None else self.hard_gates


def placed_boxes(boxes: object) -> Iterator[PlacedBox]:
    """The boxes of a circuit, or one instruction, or several."""
    if isinstance(boxes, QuantumCircuit):
        for item in boxes.data:
            if item.name == "box":
                qubits = tuple(boxes.find_bit(qubit).index for qubit in item.qubits)
                yield PlacedBox(item, qubits, boxes.num_qubits)
        return
    is_single = isinstance(boxes, CircuitInstruction) or not isinstance(boxes, Iterable)
    for item in [boxes] if is_single else boxes:  # type: ignore[attr-defined]
        if isinstance(item, BoxOp):
            raise TypeError(
                "A BoxOp does not say which qubits it acts on. Give the instruction that holds it."
            )
        if not isinstance(item, CircuitInstruction) or item.name != "box":
            raise TypeError(f"Expected a circuit, or instructions that hold boxes, not {described(item)}.")
        register = _physical_register(item.qubits)
        yield PlacedBox(item, tuple(register.index(qubit) for qubit in item.qubits), register.size)


def read_layer(layer: object, *, to_run: bool, ideal: object = None) -> tuple[Layer, tuple[int, ...] | None]:
    """`Layer.of` for circuits or box instructions; and a box's qubits in ascending order."""
    circuit, qubits = _unboxed(layer)
    return Layer.of(circuit, to_run=to_run, ideal=_unboxed(ideal)[0]), qubits


def _unboxed(layer: object) -> tuple[object, tuple[int, ...] | None]:
    if not isinstance(layer, CircuitInstruction | BoxOp):
        return layer, None
    (box,) = placed_boxes(layer)
    return box.as_layer, tuple(sorted(box.qubits))


def undressed(circuit: QuantumCircuit, side: str = "left") -> QuantumCircuit:
    """The circuit without the one-qubit gates that a dressing on this side absorbs."""
    order = 1 if side == "left" else -1
    blocked: set[Qubit] = set()
    kept = []
    for item in list(circuit.data)[::order]:
        is_easy = len(item.qubits) == 1 and isinstance(item.operation, Gate)
        if not is_easy or item.qubits[0] in blocked:
            kept.append(item)
            blocked.update(item.qubits)
    hard = circuit.copy_empty_like()
    for item in kept[::order]:
        hard.append(item)
    return hard


def signature(circuit: QuantumCircuit) -> dict[int, list[tuple]]:
    """Each qubit's instructions in their order. Two circuits that agree in it are the same layer."""
    wires: dict[int, list[tuple]] = {}
    for item in circuit.data:
        if item.name == "barrier":
            continue
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        values = [round(value, _DIGITS) if isinstance(value, float) else value for value in item.params]
        unit = item.operation.unit if item.name == "delay" else None
        for qubit in qubits:
            wires.setdefault(qubit, []).append(
                (item.name, sorted(qubits) if item.name in SYMMETRIC else qubits, values, unit)
            )
    return wires


@dataclass(frozen=True)
class Box:
    """What is stored of a box.

    Attributes:
        layer: Its place among the `BoxedCircuit.layers`.
        qubits: Its physical qubits.
        counts: How often each circuit holds it.
        dressing, site: As in `PlacedBox`.
        ref, modifier_ref: Those of its `InjectNoise`; `ref` is None if it has none.
        tag: The `ref` of its `Tag`, by which the runtime's local mode finds it.
    """

    layer: int
    qubits: tuple[int, ...]
    counts: tuple[int, ...]
    dressing: str
    site: str
    ref: str | None
    modifier_ref: str
    tag: str | None

    @classmethod
    def of(cls, box: PlacedBox, layer: int, counts: Sequence[int]) -> Box:
        noise = box.annotation("inject_noise")
        return cls(
            layer,
            tuple(sorted(box.qubits)),
            tuple(counts),
            box.dressing,
            box.site,
            getattr(noise, "ref", None),
            getattr(noise, "modifier_ref", ""),
            getattr(box.annotation("tag"), "ref", None),
        )

    def instruction(self, layer: Layer) -> CircuitInstruction:
        """A box that the runtime takes for the one that this was read from."""
        samplomatic = import_samplomatic()
        annotations = [samplomatic.Twirl(dressing=self.dressing)]
        if self.ref is not None:
            annotations.append(samplomatic.InjectNoise(self.ref, self.modifier_ref, self.site))
        if self.tag is not None:
            annotations.append(samplomatic.Tag(self.tag))
        register = QuantumRegister(layer.width, "q")
        body = QuantumCircuit([register[qubit] for qubit in self.qubits])
        for gate in layer.gates:
            body.append(gate.operation(), [register[qubit] for qubit in gate.qubits])
        return CircuitInstruction(BoxOp(body, annotations=annotations), body.qubits)


@dataclass(frozen=True)
class BoxedCircuit:
    """The distinct layers of some circuits, and their distinct boxes.

    Boxes with the same gates share a layer, even if they hold different idle qubits. Where the user `listed` the boxes,
    each of them stands here, in that order.
    """

    layers: tuple[Layer, ...]
    boxes: tuple[Box, ...]
    listed: bool

    @property
    def untwirlable(self) -> str | None:
        """Why the circuit has no maps, if it has none."""
        for layer in self.layers:
            if (gate := layer.beyond_clifford) is not None:
                return f"a layer has {gate}, and a Pauli twirl makes Pauli noise of Clifford layers only"
        return None

    def stored(self) -> dict[str, Any]:
        """As JSON data."""
        boxes = [asdict(box) | {"qubits": [*box.qubits], "counts": [*box.counts]} for box in self.boxes]
        return {"layers": [layer.stored() for layer in self.layers], "boxes": boxes, "listed": self.listed}

    @classmethod
    def restored(cls, stored: dict[str, Any], measured: Sequence[int]) -> BoxedCircuit:
        layers = tuple(map(Layer.restored, stored["layers"]))
        boxes = tuple(_restored_box(entry, layers, measured) for entry in stored["boxes"])
        if len({len(box.counts) for box in boxes}) != 1 or len({box.layer for box in boxes}) < len(layers):
            raise ValueError("its boxes do not match its layers")
        return cls(layers, boxes, bool(stored["listed"]))


def import_samplomatic() -> Any:
    try:
        return import_module("samplomatic")
    except ImportError as error:
        raise ImportError(
            "Boxes need samplomatic, which current releases of qiskit-ibm-runtime install. Upgrade that."
        ) from error


def _restored_box(entry: dict[str, Any], layers: Sequence[Layer], measured: Sequence[int]) -> Box:
    index = check_count(entry["layer"], "a box's layer", minimum=0)
    qubits = check_qubits(entry["qubits"], layers[index].width)
    counts = tuple(check_count(count, "a box's count", minimum=0) for count in entry["counts"])
    box = replace(Box(**entry), qubits=qubits, counts=counts)
    if not set(layers[index].qubits) <= set(qubits) <= set(measured):
        raise ValueError(f"a box has the qubits {list(qubits)}")
    if box.dressing not in ("left", "right") or box.site not in ("before", "after") or not counts:
        raise ValueError(f"a box has the dressing {box.dressing!r}, the site {box.site!r} or no counts")
    if not all(isinstance(text, str | None) for text in (box.ref, box.modifier_ref, box.tag)):
        raise ValueError(f"a box has the reference {box.ref!r}")
    return box


def _physical_register(qubits: Sequence[Qubit]) -> QuantumRegister:
    """Apart from its circuit, a qubit is known only by the register "q" that the transpiler gave it."""
    for size in range(1, _LARGEST_CHIP):
        register = QuantumRegister(size, "q")
        if all(qubit in register for qubit in qubits):
            return register
    raise ValueError("The box is not on physical qubits. Give the whole circuit that holds it.")


def _text(option: Any) -> str:
    """samplomatic's options are enums of strings."""
    return str(getattr(option, "value", option))
