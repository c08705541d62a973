"""A layer's error in the forms that Qiskit, the runtime and Aer take."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import Kraus, PauliLindbladMap

from ..._data.boxes import placed_boxes
from ..._data.gates import Gate
from ..._diagnostics.sentences import Topic
from ..._forward.layers.rule import shared_evenly
from ..._inference.caps import Cap
from ..._inference.positivity import nearest_lindbladian
from ..._model.lindbladian import Lindbladian
from ..._noise.terms import Kind
from ..._pauli.clifford import Clifford
from ..._pauli.labels import LETTERS, Pauli, X, Y, from_label, support
from ..._support.words import label_name, listed
from .figures import Figures

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

Boxes: TypeAlias = QuantumCircuit | CircuitInstruction | Iterable[CircuitInstruction]


def warn_of_failures(failures: Sequence[str], *, stacklevel: int) -> None:
    """An export carries no verdict, so whoever takes one is told."""
    if failures:
        more = f" The report has {len(failures) - 1} more." if len(failures) > 1 else ""
        warnings.warn(f"This noise model is in doubt. {failures[0]}{more}", stacklevel=stacklevel)


def failures_of(figures: Figures) -> list[str]:
    """The fit's warnings. A chip's verdict passes over a few dead gates, but an export that lacks them must not."""
    failures = list(figures.fit.warnings)
    if unknown := [gate.qubits for gate in figures.gates() if gate.infidelity.stderr == math.inf]:
        gates = listed([f"({listed(qubits)})" for qubits in unknown])
        failures.insert(0, f"The noise on the qubits {gates} is undetermined, and may be missing altogether.")
    return failures + [note for note in figures.fit.notes if note == Topic.PROJECTION_UNFINISHED.value]


def twirled_rates(figures: Figures) -> dict[Pauli, float]:
    """a_P + h_P², with the sums of rates made positive together and then shared evenly."""
    if (gate := figures.layer.beyond_clifford) is not None:
        raise ValueError(
            f"The layer has {gate}, and a Pauli twirl makes Pauli noise of Clifford layers only. Its error is "
            "result.lindbladian."
        )
    model = figures.model
    sums = figures.rates
    columns = np.array([model.index[term] for term in sums])
    caps = set[Cap]()
    positive = nearest_lindbladian(model.keeping(sums), figures.fit.covariance.take(columns), caps).dissipator
    if Cap.PROJECTION in caps:
        warn_of_failures(
            ["The search for the nearest rates that are not negative did not converge."], stacklevel=4
        )
    values = {from_label(p): rate.real for (p, _), rate in positive.items()}
    rates = defaultdict[Pauli, float](float)
    for term, (column, share) in shared_evenly(model, sums, figures.clifford).items():
        rates[term.left] = share * values.get(model.terms[column].left, 0.0)
    for term in figures.found:
        if term.kind == Kind.HAMILTONIAN:
            rates[term.left] += model.value(term) ** 2
    for (a, b), angle in figures.exchanges().items():
        # Over all its phases, an exchange has h² = θ²/8 for each of XX, XY, YX and YY.
        for p, q in product((X, Y), repeat=2):
            rates[(a, p), (b, q)] += angle.value**2 / 8
    # The projection leaves a trace of rounding on the rates that it sets to zero.
    return {pauli: float(rate) for pauli, rate in rates.items() if rate > 1e-10}


def box_map(rates: Mapping[Pauli, float], measured: Sequence[int], qubits: Iterable[int]) -> PauliLindbladMap:
    """The channel on a box's `qubits` in ascending order. Position i of the `rates` is the qubit `measured[i]`."""
    places = {qubit: place for place, qubit in enumerate(sorted(qubits))}
    return as_map(rates, {i: places[q] for i, q in enumerate(measured) if q in places}, len(places))


def as_map(rates: Mapping[Pauli, float], places: Mapping[int, int], width: int) -> PauliLindbladMap:
    """The channel with each position at its place among `width` qubits. Those without one are traced out."""
    kept = defaultdict[Pauli, float](float)
    for pauli, rate in rates.items():
        kept[tuple(sorted((places[q], code) for q, code in pauli if q in places))] += rate
    terms = [
        ("".join(LETTERS[code] for _, code in p), [q for q, _ in p], rate) for p, rate in kept.items() if p
    ]
    return PauliLindbladMap.from_sparse_list(terms, num_qubits=width)


def before_gates(rates: Mapping[Pauli, float], layer: Clifford) -> dict[Pauli, float]:
    """The same channel where it acts before the layer U: each jump P becomes U† P U."""
    sources = {layer.image(source)[1]: source for pauli in rates for source in layer.orbit(pauli)}
    return {sources[pauli]: rate for pauli, rate in rates.items()}


def noise_of_boxes(figures: Figures, boxes: Boxes) -> dict[str, PauliLindbladMap]:
    rates = twirled_rates(figures)
    maps = {}
    for box in placed_boxes(boxes):
        if (noise := box.annotation("inject_noise")) is None or not box.holds(figures.layer):
            continue
        if unknown := sorted(set(box.qubits) - set(figures.qubits)):
            raise ValueError(
                f"The box {noise.ref!r} holds the qubits {unknown}, whose noise was not measured."
            )
        own = before_gates(rates, figures.clifford) if box.site == "before" else rates
        maps[noise.ref] = box_map(own, figures.qubits, box.qubits)
    if not maps:
        raise ValueError(
            "None of the boxes has both an InjectNoise annotation and the two-qubit gates of this layer, with the same "
            "angles and delays, and with no measurement or reset beside them."
        )
    return maps


def gate_noise_model(figures: Figures, drop_crosstalk: bool) -> NoiseModel:
    from qiskit_aer.noise import NoiseModel, QuantumError

    for gate in (gate for gate in figures.layer.gates if gate.collapses):
        raise ValueError(
            f"The layer has {gate}. An Aer noise model cannot tie the errors of other qubits to that. Use "
            "LindbladSimulator(result.lindbladian, layer=...)."
        )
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
