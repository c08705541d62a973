"""The checks that concern depths, and what a layer's Clifford orbits hide."""

from collections.abc import Collection, Iterator

import numpy as np

from ..._diagnostics.diagnosis import Diagnosis, note, warning
from ..._diagnostics.sentences import Topic
from ..._forward.layers.repeated import RepeatedLayer
from ..._forward.model import Model
from ..._inference.covariance import Covariance
from ..._inference.rows import Rows
from ..._noise.exchange import EXCHANGE
from ..._noise.terms import Kind, Term
from ..._pauli.labels import X, Y, Z
from ..._tuning import TUNING


def check_depths(model: Model, rows: Rows, unit: float) -> Iterator[Diagnosis]:
    wasted = np.average(rows.times * model.speeds()[1].min() > TUNING.decayed, weights=rows.shots)
    if wasted > TUNING.wasted_on_all:
        yield warning(Topic.DEEP_CIRCUITS, window=rows.window * unit, share=wasted)


def check_slow_noise(layer: RepeatedLayer, noisy: Collection[int]) -> Iterator[Diagnosis]:
    if noisy:
        yield note(Topic.SLOW_NOISE_IN_LAYER, qubits=noisy)
    if rotated := [qubit for qubit in noisy if len(layer.clifford.relatives(((qubit, Z),))) > 1]:
        yield warning(Topic.SLOW_NOISE_UNDER_GATES, rotated)


def check_exchanges(model: Model, used: Rows, every: Rows) -> Iterator[Diagnosis]:
    if not (pairs := EXCHANGE.fitted_pairs(model.nuisances)):
        return
    yield note(Topic.FRAMELESS_EXCHANGE, gates=pairs)
    kept, taken = (rows.shots @ (rows.settings.bases > 0) for rows in (used, every.until(used.window)))
    if len(qubits := np.flatnonzero(kept < taken)):
        yield note(
            Topic.RESONANT_EXCHANGE, qubits=qubits, share=float((1 - kept[qubits] / taken[qubits]).max())
        )


def check_gauge(layer: RepeatedLayer) -> Iterator[Diagnosis]:
    moving = [action for action in layer.clifford.actions if action.order > 1]
    # Where a gate spreads a qubit's Paulis, the share of its error that comes first can hide in the SPAM errors.
    gauge = sum(
        any(len(action.string(action.images[code << 2 * place])) > 1 for code in (X, Y, Z))
        for action in moving
        for place in range(len(action.positions))
    )
    if moving:
        yield note(Topic.RATE_SUMS, gauge=gauge or None)
    if layer.clifford.measured:
        yield note(Topic.MEASURED_QUBITS, qubits=layer.clifford.measured)
    if layer.clifford.reset:
        yield note(Topic.RESET_QUBITS, qubits=layer.clifford.reset)
    if len(layer.patterns) == 1:
        yield note(Topic.NO_PULSES)


def check_orbits(
    model: Model, covariance: Covariance, found: Collection[Term], layer: RepeatedLayer
) -> Iterator[Diagnosis]:
    """The coherent terms that the pulses do not tell from the other of their orbit. `model` counts per layer."""
    coherent = (term for term in model.terms if term in found and term.kind == Kind.HAMILTONIAN)
    sums = []
    for orbit in dict.fromkeys(layer.rivals(term.left) for term in coherent):
        if len(orbit) != 2:
            continue
        first, second = (Term(Kind.HAMILTONIAN, pauli) for pauli in orbit)
        columns = [model.index[first], model.index[second]]
        block = covariance.block(columns)
        weights = np.array([1, -np.sign(block[0, 1])])
        error = np.sqrt(max(weights @ block @ weights, 0))
        if TUNING.lopsided_sum * error < np.sqrt(block.diagonal().min()):
            sums.append(
                note(
                    Topic.SUM_OF_TWO,
                    first=first,
                    sign="+" if weights[1] > 0 else "−",
                    second=second,
                    milliradians=1e3 * weights @ model.values[columns],
                    error=1e3 * error,
                )
            )
    if sums:
        yield note(Topic.AMPLIFIED_TOGETHER, sums=sums)
