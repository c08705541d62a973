"""One figure for how wrong a circuit comes out: simulated where that is quick, and otherwise summed to first order."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._pauli.labels import Z
from .._prediction.local import LocalNoise, Values
from .._prediction.operations import noisy_circuit
from .._prediction.predicting import MOST_CLBITS, Question
from .._prediction.states import densities
from .._prediction.timeline import Timeline
from .errors import Errors
from .ideal import IdealCircuit
from .propagation import Propagation

_DRAWS = 16
# So many simulations must be affordable, so that one takes a few seconds at most.
_SIMULATIONS = 16
_BINDINGS = 2
_SIGN_DRAWS = 8

SUMMED = (
    "the mean number λ of errors, since the circuit is too large to simulate. Its fidelity is about exp(−λ)"
)


def simulated_measure(local: LocalNoise) -> str | None:
    """What `simulated` gives for this circuit, in words; None if it does not take it."""
    timeline = local.timeline
    collapses = any(item.measures or item.resets for item in timeline.acting)
    if not Question(local).is_exact(_DRAWS * _SIMULATIONS) or timeline.clbits > MOST_CLBITS:
        return None
    if collapses and not _has_outcomes(timeline):
        return None
    measure = "the Hellinger infidelity of the outcomes" if collapses else "the infidelity of the final state"
    return measure + " at random values of the parameters" * bool(_parameters(timeline))


def simulated(local: LocalNoise, meant: Timeline) -> float:
    """Against what the timeline `meant` does without errors."""
    parameters = _parameters(meant)
    rng = np.random.default_rng(0)
    found = []
    for _ in range(_BINDINGS if parameters else 1):
        values = dict(zip(parameters, rng.uniform(-np.pi, np.pi, len(parameters)), strict=True))
        noisy, ideal = (replace(local, timeline=_bound(own, values)) for own in (local.timeline, meant))
        real = _mean_result(noisy, noisy.central(noisy.slow_draws(_DRAWS, rng)))
        perfect = _mean_result(ideal, Values(*(0 * own for own in vars(ideal.central()).values())))
        if _has_outcomes(meant):
            found.append(1 - np.sqrt(real.clip(0) * perfect.clip(0)).sum() ** 2)
        else:
            found.append(1 - np.vdot(perfect, real).real)
    return float(np.mean(found))


def summed(
    circuit: IdealCircuit, errors: Errors, propagation: Propagation, angles: NDArray | float = 0.0
) -> float:
    """The infidelity to first order, with the knobs turned by these `angles`. It does not saturate."""
    local = errors.local
    timeline = circuit.timeline
    left = propagation.left_by(propagation.sources) + propagation.left_by_knobs(propagation.phases + angles)
    total = left @ left + _by_slow_noise(circuit, errors, propagation)

    uses = Counter(item.native for place, item in enumerate(timeline.acting) if place not in timeline.finals)
    total += sum(count * sum(errors.of(native).rates.values()) for native, count in uses.items())
    idle = errors.of(None)
    for pauli, rate in idle.rates.items():
        own = circuit.segments[pauli[0][0]]
        total += rate * (
            own.variances @ np.diff(own.edges) if pauli[1:] == () and pauli[0][1] == Z else timeline.end
        )
    for position, push in idle.pushes.items():
        own = circuit.segments[position]
        total += 2 * push * own.polarisations @ np.diff(own.edges)

    total += sum(local.noise.preparation[qubit].value for qubit in local.qubits)
    read = (item.qubits[0] for item in timeline.acting if item.clbits)
    total += sum(chance.value / 2 for qubit in read for chance in local.noise.misreads[qubit])
    return float(total)


def _by_slow_noise(circuit: IdealCircuit, errors: Errors, propagation: Propagation) -> float:
    """A mean over random signs of each qubit's detuning."""
    signs = np.random.default_rng(0).choice([-1, 1], (len(circuit.segments), _SIGN_DRAWS))
    phases = [
        np.outer(np.diff(own.edges) * np.sqrt(variance * own.variances), sign)
        for own, variance, sign in zip(circuit.segments, errors.slow_variances, signs, strict=True)
    ]
    left = propagation.left_by_knobs(
        np.vstack([*phases, np.zeros((len(propagation.entanglers), _SIGN_DRAWS))])
    )
    return float(np.sum(left**2) / _SIGN_DRAWS)


def _mean_result(local: LocalNoise, values: Values) -> NDArray:
    """The probabilities of the outcomes, or else the density matrix."""
    rng = np.random.default_rng(0)
    if _has_outcomes(local.timeline):
        return Question(local).exactly(values, rng).mean(axis=0)
    return sum(state for (state,) in densities(noisy_circuit(local, values, rng))) / len(values)  # type: ignore[return-value]


def _has_outcomes(timeline: Timeline) -> bool:
    return any(item.clbits for item in timeline.acting)


def _parameters(timeline: Timeline) -> list:
    angles = (angle for item in timeline.acting for angle in item.operation.params)
    return sorted({own for angle in angles for own in getattr(angle, "parameters", ())}, key=str)


def _bound(timeline: Timeline, values: dict) -> Timeline:
    items = list(timeline.items)
    for index, item in enumerate(items if values else ()):
        if item.operation is not None and item.operation.is_parameterized():
            gate = item.operation.copy()
            gate.params = [
                float(own.bind({key: values[key] for key in own.parameters})) if hasattr(own, "bind") else own
                for own in gate.params
            ]
            items[index] = item._replace(operation=gate)
    return Timeline(tuple(items), timeline.clbits)
