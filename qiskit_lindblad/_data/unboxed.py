"""What a circuit holds that its boxes leave out, so that it can be named before a shot is spent."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from qiskit import QuantumCircuit

from .._support.words import counted, listed
from .boxes import placed_boxes

_VIRTUAL = ("barrier", "rz", "id")
_DECOUPLING = ("x", "y")


def omissions(boxed: QuantumCircuit) -> Iterator[str]:
    """A sentence for what no layer holds, and one if the Estimator cannot take that."""
    found = defaultdict[str, list[int]](list)
    for name, qubit in _outside_boxes(boxed):
        found[name].append(qubit)
    for qubit in _decoupled_during_measurements(boxed):
        found["decoupling pulse beside a measurement"].append(qubit)
    if found:
        parts = (
            f"{name} ({counted(len(qubits), 'time')}, on the qubits {listed(sorted(set(qubits)))})"
            for name, qubits in found.items()
        )
        yield (
            f"No layer holds these parts of the circuit, so their errors are not learned: {'; '.join(parts)}. "
            "learn_layer measures a layer with its delays, pulses and resets."
        )
    if "delay" in boxed.count_ops() or any("delay" in box.content.count_ops() for box in placed_boxes(boxed)):
        yield "The Estimator's error cancellation fails on a circuit with a delay. Transpile it without scheduling."


def _outside_boxes(boxed: QuantumCircuit) -> Iterator[tuple[str, int]]:
    """Without final measurements, and the delays that only pad a schedule before a qubit's first gate."""
    begun = set[int]()
    pending = defaultdict[int, int](int)
    for item in boxed.data:
        for qubit in (boxed.find_bit(own).index for own in item.qubits if item.name not in _VIRTUAL):
            if item.name == "delay":
                yield from [("delay", qubit)] * (qubit in begun)
                continue
            # A measurement that anything follows was not the last.
            yield from [("measure", qubit)] * pending.pop(qubit, 0)
            begun.add(qubit)
            if item.name == "measure":
                pending[qubit] = 1
            elif item.name != "box":
                yield item.name, qubit


def _decoupled_during_measurements(boxed: QuantumCircuit) -> Iterator[int]:
    """A box that measures takes such pulses for its dressing, which merges them into one."""
    for box in placed_boxes(boxed):
        content = box.content
        qubits = [(item.name, content.find_bit(item.qubits[0]).index) for item in content.data if item.qubits]
        measured = {qubit for name, qubit in qubits if name.startswith("measure")}
        if measured and not set(_DECOUPLING) & set(box.hard_gates.count_ops()):
            pulses = Counter(qubit for name, qubit in qubits if name in _DECOUPLING and qubit not in measured)
            yield from (qubit for qubit in pulses.elements() if pulses[qubit] > 1)
