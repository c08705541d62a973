"""The warnings and notes that only a layer has."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from .._inference.caps import Cap
from .._inference.covariance import Covariance
from .._inference.layers.cycles import Cycles
from .._inference.observations import Observations
from .._inference.parameters.model import Model
from .._inference.parameters.terms import Kind, Term
from .._inference.tuning import TUNING
from .._pauli.labels import Z
from .._support.words import counted, listed
from .phrases import Remark, name_qubits, name_terms
from .verdict import about

# A sum of two terms that is known this many times better than either is all that was really measured.
_LOPSIDED = 5


def in_depths(remark: Remark) -> Remark:
    """A remark of the idle verdict, for a layer. Its fits take no start."""
    text = remark.text.replace("Give a nearer start=, or add", "Add").replace("delay", "depth")
    return remark._replace(text=text.replace(" Fit again with start=result.lindbladian to continue it.", ""))


def dead_gate_remarks(dead: Sequence[tuple[int, ...]], qubits: Sequence[int]) -> Iterator[Remark]:
    if dead:
        gates = listed([f"({', '.join(str(qubits[position]) for position in gate)})" for gate in dead])
        yield about(
            f"Nothing of the preparation is left after a few layers on the qubits {gates}: a dead gate, or another "
            "than the layer names. These qubits were set aside. Their terms are undetermined, and are missing from "
            "result.lindbladian and from every export.",
            (position for gate in dead for position in gate),
            len(qubits),
        )


def gauge_notes(cycles: Cycles) -> Iterator[Remark]:
    moved = [action for action in cycles.clifford.actions if action.order > 1]
    # The share of each qubit's error that comes before a gate can hide in preparation and readout.
    hidden = sum(
        any(len(action.string(action.images[code << 2 * place])) > 1 for code in (1, 2, 3))
        for action in moved
        for place in range(len(action.positions))
    )
    if moved:
        beyond = (
            f" No experiment tells {counted(hidden, 'combination')} of them, one per qubit of an entangling gate, from "
            "preparation and readout error; the others are not amplified."
        )
        yield Remark(
            "Rates that the gates turn into each other are measured only as the sums in result.rate_sums."
            f"{beyond * bool(hidden)} By rule they share each sum evenly, and one by one they are undetermined. "
            "The infidelity does not depend on the rule.",
            warns=False,
        )
    if len(cycles.patterns) == 1:
        yield Remark(
            "Without varied Pauli pulses between the layers, only terms that commute with the layer are amplified. "
            "The others are undetermined unless they are large, and the coherent infidelity may lack them.",
            warns=False,
        )


def lookalike_notes(
    model: Model, covariance: Covariance, found: Collection[Term], cycles: Cycles, qubits: Sequence[int]
) -> Iterator[Remark]:
    """The coherent terms that the patterns do not tell from their images. `model` counts per layer."""
    phrases = {}
    for term in (term for term in model.terms if term in found and term.kind == Kind.HAMILTONIAN):
        pair = [term._replace(left=pauli) for pauli in cycles.clifford.orbit(term.left)]
        if len(pair) == 2:
            columns = [model.index[member] for member in pair]
            block = covariance.block(columns)
            weights = np.array([1, -np.sign(block[0, 1])])
            error = np.sqrt(max(weights @ block @ weights, 0))
            if _LOPSIDED * error < np.sqrt(block.diagonal().min()):
                name = (" + " if weights[1] > 0 else " − ").join(name_terms(pair, qubits))
                phrases[name] = (
                    f"{name} = {1e3 * weights @ model.values[columns]:.3f} ± {1e3 * error:.3f} mrad"
                )
    if phrases:
        text = (
            f"Some terms are amplified only together with their images: {listed(list(phrases.values()), 6)}."
        )
        yield Remark(text, warns=False)


def slow_noise_remarks(noisy: Collection[int], cycles: Cycles, qubits: Sequence[int]) -> Iterator[Remark]:
    if noisy:
        text = f"The frequency of {name_qubits(noisy, qubits)} changes from shot to shot."
        yield Remark(
            f"{text} This slow noise is fitted apart from the terms and the infidelity.", warns=False
        )
    if turned := sorted(q for q in noisy if len(cycles.clifford.orbit(((q, Z),))) > 1):
        yield Remark(
            f"The layer turns the Z axis of {name_qubits(turned, qubits)}, where there is slow noise. Its model is "
            "approximate there, and the rates may be biased.",
            tuple(turned),
        )


def depth_warnings(model: Model, rows: Observations, unit: float) -> Iterator[Remark]:
    wasted = np.average(rows.times * model.speeds()[1].min() > TUNING.decayed, weights=rows.shots)
    if wasted > 0.5:
        yield Remark(
            f"Depths up to {rows.window * unit:.0f} are too long: {wasted:.0%} of the shots come after every qubit has "
            "decayed. Check that the backend runs the gates that the layer names."
        )


def triple_notes(caps: Collection[Cap]) -> Iterator[Remark]:
    if Cap.TRIPLES in caps:
        text = f"On more than {TUNING.layer_triples} qubits the scan of three-qubit terms covers only ZZZ."
        yield Remark(f"{text} Fit a subset to scan it in full.", warns=False)
