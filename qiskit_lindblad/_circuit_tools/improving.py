"""Improving a circuit.

1. It is scheduled as the service would, on the backend's grid.
2. The gaps in which that pays are decoupled.
3. Known coherent errors are undone, with and without that decoupling.
4. Of those two and the plain circuit, the one with the least predicted infidelity is kept.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from qiskit import QuantumCircuit

from .._data.device import Native
from .._prediction.local import LocalNoise
from .._prediction.noise import DeviceNoise
from .._prediction.timeline import Timeline
from .._results.derived.terms import RESOLVED
from .._results.output.document import Section, to_html, to_text
from .._support.words import counted, listed
from .corrections import Corrected, best_angles, corrected
from .decoupling import Decoupled, decoupled
from .errors import Errors
from .ideal import IdealCircuit
from .infidelity import SUMMED, simulated, simulated_measure, summed
from .propagation import Propagation
from .schedule import as_circuit, on_grid


@dataclass(frozen=True, eq=False, repr=False)
class Improvement:
    """What `DeviceModel.improvement` returns. It prints as a report.

    Attributes:
        circuit: The improved circuit.
        before: The predicted infidelity of the given circuit; NaN if the model leaves one of its qubits undetermined.
        after: That of the improved one.
        measure: What those two are, in words. For a large circuit they are mean numbers of errors, and may exceed 1.
        rz: How many `rz` were added or had their angle changed.
        rzz: How many `rzz` had their angle changed.
        gaps: How many gaps were decoupled.
        pulses: With how many `x` in all.
        notes: What was left out, and why.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    circuit: QuantumCircuit
    before: float
    after: float
    measure: str
    rz: int
    rzz: int
    gaps: int
    pulses: int
    notes: tuple[str, ...] = ()

    @property
    def gain(self) -> float:
        """By how much the infidelity is predicted to fall."""
        return self.before - self.after

    def __repr__(self) -> str:
        return to_text(self._sections())

    def _repr_html_(self) -> str:
        return to_html(self._sections())

    def _sections(self) -> list[Section]:
        change = "undetermined" if math.isnan(self.gain) else f"{self.before:.4f} → {self.after:.4f}"
        table = [
            ("change", "count"),
            ("corrections by rz", f"{self.rz:,}"),
            *[("corrections by rzz", f"{self.rzz:,}")] * bool(self.rzz),
            ("decoupled gaps", f"{self.gaps:,}"),
            ("added pulses", f"{self.pulses:,}"),
        ]
        return [Section(f"Predicted error: {change}", table, [f"That is {self.measure}.", *self.notes])]


class _Version(NamedTuple):
    infidelity: float
    corrected: Corrected
    pulses: tuple[int, ...] = ()


def improvement(noise: DeviceNoise, circuit: QuantumCircuit, decouple: bool) -> Improvement:
    local = scheduled(noise, circuit)
    if any(item.name == "box" for item in circuit.data):
        raise ValueError(
            f"The circuit {circuit.name!r} has boxes. Their twirling would undo any correction, so give one without."
        )
    if lacking := [qubit for qubit in local.qubits if Native("rz", (qubit,)) not in noise.clock.durations]:
        raise ValueError(f"Corrections need rz, which the backend lacks on the qubits {listed(lacking)}.")
    errors = Errors(local, RESOLVED)
    measure = simulated_measure(local)
    plain = IdealCircuit.of(local)

    versions = _versions(plain, Decoupled(local.timeline), errors, measure is not None)
    pulsed = decoupled(plain, errors) if decouple else Decoupled(local.timeline)
    if pulsed.pulses:
        ideal = IdealCircuit.of(replace(local, timeline=pulsed.timeline))
        versions += _versions(ideal, pulsed, errors, measure is not None)
    best = min(versions, key=lambda own: own.infidelity)

    notes = []
    if pulsed.pulses and not best.pulses:
        notes.append(f"Decoupling {counted(len(pulsed.pulses), 'gap')} would not lower it, and was left out.")
    if best is versions[0] and len(versions) > 1:
        notes.append("No change would lower it, so the circuit is only scheduled.")
    figures = versions[0].infidelity, best.infidelity
    if unknown := sorted(noise.undetermined.intersection(local.qubits)):
        notes.append(
            f"The model leaves the qubits {listed(unknown)} undetermined, so they are not decoupled."
        )
        figures = math.nan, math.nan
    improved = as_circuit(best.corrected.timeline, circuit, noise.clock)
    counts = best.corrected.rz, best.corrected.rzz, len(best.pulses), sum(best.pulses)
    found = Improvement(improved, *figures, measure or SUMMED, *counts, tuple(notes))
    # The service takes metadata as JSON, which has no NaN.
    record = {
        name: value for name, value in vars(found).items() if name != "circuit" and value is not math.nan
    }
    improved.metadata = circuit.metadata | {"improvement": record | {"notes": notes}}
    return found


def scheduled(noise: DeviceNoise, circuit: QuantumCircuit) -> LocalNoise:
    local = LocalNoise.of(noise, on_grid(Timeline.of(circuit, noise.clock), noise.clock))
    if not local.qubits:
        raise ValueError(f"The circuit {circuit.name!r} does nothing.")
    return local


def _versions(circuit: IdealCircuit, pulsed: Decoupled, errors: Errors, is_small: bool) -> list[_Version]:
    """The circuit with corrections; and before it the one without, if that is the plain one or there are none."""
    local = errors.local
    propagation = Propagation.of(circuit, errors)
    angles = best_angles(propagation)
    choices = [0 * angles] * (not pulsed.pulses and bool(angles.any())) + [angles]
    found = []
    for own in choices:
        changed = Corrected(circuit.timeline)
        if own.any():
            changed = corrected(circuit, local.qubits, propagation.entanglers, own)
        if is_small:
            infidelity = simulated(replace(local, timeline=changed.timeline), local.timeline)
        else:
            infidelity = summed(circuit, errors, propagation, own)
        found.append(_Version(infidelity, changed, pulsed.pulses))
    return found
