"""A layer's error in the forms that Qiskit, the runtime and Aer take."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import Kraus, PauliLindbladMap

from .._data.layer import Gate
from .._inference.layers.rule import shared_evenly
from .._inference.parameters.terms import Kind
from .._inference.positivity import nearest_lindbladian
from .._model.lindbladian import Lindbladian
from .._pauli.labels import LETTERS, Pauli, from_label, support
from .._support.words import described, label_name
from .figures import Figures

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

Boxes: TypeAlias = QuantumCircuit | CircuitInstruction | Iterable[CircuitInstruction]
_LARGEST_CHIP = 5000


def twirled_rates(figures: Figures) -> dict[Pauli, float]:
    """a_P + h_P², with the sums of rates made positive together and then shared evenly."""
    model = figures.model
    sums = figures.rates
    columns = np.array([model.index[term] for term in sums])
    positive = nearest_lindbladian(
        model.keeping(sums), figures.fit.covariance.take(columns), set()
    ).dissipator
    values = {from_label(p): rate.real for (p, _), rate in positive.items()}
    rates = defaultdict[Pauli, float](float)
    for term, (column, share) in shared_evenly(model, sums, figures.clifford).items():
        rates[term.left] = share * values.get(model.terms[column].left, 0.0)
    for term in figures.found:
        if term.kind == Kind.HAMILTONIAN:
            rates[term.left] += model.value(term) ** 2
    # The projection leaves a trace of rounding on the rates that it sets to zero.
    return {pauli: float(rate) for pauli, rate in rates.items() if rate > 1e-10}


def as_map(rates: Mapping[Pauli, float], positions: list[int]) -> PauliLindbladMap:
    """The channel on these positions, with the others traced out."""
    place = {position: i for i, position in enumerate(positions)}
    kept = defaultdict[Pauli, float](float)
    for pauli, rate in rates.items():
        kept[tuple(sorted((place[q], code) for q, code in pauli if q in place))] += rate
    terms = [
        ("".join(LETTERS[code] for _, code in p), [q for q, _ in p], rate) for p, rate in kept.items() if p
    ]
    return PauliLindbladMap.from_sparse_list(terms, num_qubits=len(positions))


def noise_of_boxes(figures: Figures, boxes: Boxes) -> dict[str, PauliLindbladMap]:
    rates = twirled_rates(figures)
    maps = {}
    entangling = _entangling(figures.layer.gates)
    for box, qubits in _numbered(boxes):
        noise = next((a for a in box.annotations if a.namespace == "samplomatic.inject_noise"), None)
        inner = [
            Gate(i.name, tuple(qubits[box.body.find_bit(q).index] for q in i.qubits)) for i in box.body.data
        ]
        if noise is None or _entangling(inner) != entangling or any(gate.name == "measure" for gate in inner):
            continue
        if unknown := sorted(set(qubits) - set(figures.qubits)):
            raise ValueError(
                f"The box {noise.ref!r} holds the qubits {unknown}, whose noise was not measured."
            )
        own = rates
        # Older releases of samplomatic have no site, and put the noise before the gates.
        if getattr(noise, "site", "before") == "before":
            images = {
                figures.clifford.image(p)[1]: p for pauli in rates for p in figures.clifford.orbit(pauli)
            }
            own = {images[pauli]: rate for pauli, rate in rates.items()}
        maps[noise.ref] = as_map(own, [figures.qubits.index(qubit) for qubit in sorted(qubits)])
    if not maps:
        raise ValueError(
            "None of the boxes has both an InjectNoise annotation and the two-qubit gates of this layer."
        )
    return maps


def _entangling(gates: Iterable[Gate]) -> set[tuple]:
    wide = (gate for gate in gates if len(gate.qubits) > 1 and gate.name != "barrier")
    return {(gate.name, *(sorted(gate.qubits) if gate.name == "cz" else gate.qubits)) for gate in wide}


def _numbered(boxes: Boxes) -> Iterator[tuple[Any, list[int]]]:
    """Each box with its physical qubits. Apart from its circuit, a qubit is known by the transpiler's register."""
    if isinstance(boxes, QuantumCircuit):
        yield from (
            (i.operation, [boxes.find_bit(q).index for q in i.qubits]) for i in boxes.data if i.name == "box"
        )
        return
    for item in (
        [boxes] if isinstance(boxes, CircuitInstruction) or not isinstance(boxes, Iterable) else boxes
    ):
        if not isinstance(item, CircuitInstruction) or item.name != "box":
            raise TypeError(f"Expected a circuit, or instructions that hold boxes, not {described(item)}.")
        registers = (QuantumRegister(size, "q") for size in range(1, _LARGEST_CHIP))
        if (register := next((own for own in registers if all(q in own for q in item.qubits)), None)) is None:
            raise ValueError("The box is not on physical qubits. Give the whole circuit that holds it.")
        yield item.operation, [register.index(qubit) for qubit in item.qubits]


def gate_noise_model(figures: Figures, drop_crosstalk: bool) -> NoiseModel:
    from qiskit_aer.noise import NoiseModel, QuantumError

    error = figures.fit.lindbladian
    places = figures.clifford.places

    def local(*labels: str) -> bool:
        inside = len({places[position][0] for position in support(*map(from_label, labels))}) == 1
        if not (inside or drop_crosstalk):
            raise ValueError(
                "An Aer noise model acts on one gate at a time, so it cannot hold the crosstalk "
                f"{label_name(labels[0], figures.qubits)}. Use LindbladSimulator(result.lindbladian, layer=...) for "
                "the whole error, or pass drop_crosstalk=True."
            )
        return inside

    terms = {label: value for label, value in error.hamiltonian.items() if local(label)}
    pairs = {pair: rate for pair, rate in error.dissipator.items() if local(*pair)}
    blocks = [action.positions for action in figures.clifford.actions]
    parts = Lindbladian(terms, pairs, num_qubits=error.num_qubits)._components(blocks)
    model = NoiseModel()
    for positions in blocks:
        qubits = tuple(figures.qubits[p] for p in positions)
        channel = parts[tuple(sorted(positions))].to_superop(1.0)
        gates = [gate for gate in figures.layer.blocks.get(qubits, ()) if gate.name != "delay"] or [
            Gate("id", qubits)
        ]
        if len(gates) > 1:
            raise ValueError(
                f"An Aer noise model needs one gate to carry each error, but {gates[0]} has {gates[1]} too."
            )
        channel = channel if list(positions) == sorted(positions) else _swapped(channel)
        model.add_quantum_error(QuantumError(Kraus(channel)), gates[0].label or gates[0].name, qubits)
        if gates[0].name == "cz":
            model.add_quantum_error(
                QuantumError(Kraus(_swapped(channel))), gates[0].label or "cz", qubits[::-1]
            )
    return model


def _swapped(channel: Any) -> Any:
    swap = np.eye(4)[[0, 2, 1, 3]]
    return type(channel)(np.kron(swap, swap) @ channel.data @ np.kron(swap, swap))
