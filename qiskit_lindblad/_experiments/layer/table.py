"""The figures of a layer."""

from collections.abc import Iterator
from dataclasses import replace

from ..._pauli.labels import from_label
from ..._results.table import SPAM_ERROR, SPAM_PARTS, Figure, Per, Value, findings
from ..._support.words import label_name
from .attributes import LayerAttributes


def _qubits_of(result: LayerAttributes, *labels: str) -> tuple[int, ...]:
    return tuple(sorted({result.qubits[position] for label in labels for position, _ in from_label(label)}))


def _phases(result: LayerAttributes) -> Iterator[Value]:
    for gate in result.gates.values():
        yield from (Value(f"phase[{qubit}]", (qubit,), angle) for qubit, angle in gate.phases.items())


def _hamiltonian(result: LayerAttributes) -> Iterator[Value]:
    for label, size in result.hamiltonian_terms.items():
        yield Value(f"h[{label_name(label, result.qubits)}]", _qubits_of(result, label), size)


def _rate_sums(result: LayerAttributes) -> Iterator[Value]:
    for labels, rate in result.rate_sums.items():
        name = " + ".join(f"a[{label_name(label, result.qubits)}]" for label in labels)
        yield Value(name, _qubits_of(result, *labels), rate)


def _off_diagonal(result: LayerAttributes) -> Iterator[Value]:
    for term in result._found.index:
        if term.right:
            yield Value(term.named(), term.support, result._terms.estimate(term))


# The phases are compared as coherent terms, and the parts of an infidelity as a whole.
FIGURES = (
    Figure("infidelity", "infidelity", "", Per.RESULT, label="layer", is_placed=True, is_headline=True),
    Figure(
        "error_per_layered_gate",
        "error per layered gate",
        "",
        Per.RESULT,
        label="layer",
        is_placed=True,
        is_compared=False,
    ),
    Figure("infidelity", "infidelity", "", Per.GATE, is_headline=True),
    Figure("coherent", "coherent", "", Per.GATE, is_compared=False),
    Figure("incoherent", "incoherent", "", Per.GATE, is_compared=False),
    Figure("average_error", "average gate error", "", Per.GATE, is_compared=False),
    Figure("angle", "angle error", "rad", Per.GATE, is_placed=True, is_headline=True),
    Figure("flips", "flips", "", Per.GATE, is_placed=True, is_headline=True),
    Figure("phase", "phase", "rad", Per.ITEM, _phases, is_placed=True, is_compared=False),
    Figure("conditional_phase", "conditional phase", "rad", Per.GATE, is_placed=True, is_compared=False),
    Figure("swap", "swap", "rad", Per.GATE, is_placed=True, is_compared=False),
    Figure(
        "hamiltonian", "Hamiltonian term", "rad", Per.ITEM, _hamiltonian, is_placed=True, is_compared=False
    ),
    Figure("rate_sum", "rate sum", "", Per.ITEM, _rate_sums, is_placed=True),
    Figure("dissipator", "dissipator term", "", Per.ITEM, _off_diagonal, is_placed=True, is_compared=False),
    Figure(
        "slow_noise",
        "rms phase per layer",
        "rad",
        Per.QUBIT,
        label="Slow frequency noise (not part of the terms or of the infidelity)",
        is_compared=False,
    ),
    replace(SPAM_ERROR, label=f"{SPAM_ERROR.label} (not part of the infidelity)", matters=lambda _: True),
    *(replace(part, is_placed=True) for part in SPAM_PARTS),
    findings("flaw", lambda result: result.flaws),
)
