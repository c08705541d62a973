"""The figures of a layer's error that a calibration acts on."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._data.gates import Gate, action_of
from ..._data.shots import ShotData
from ..._forward.layers.rule import is_pinned
from ..._noise.terms import Kind, Term
from ..._pauli.labels import Pauli, X, Y, Z
from ..._results.derived.terms import CLEAR, RESOLVED
from ..._results.error_bars import Estimate, significance
from ..._results.finding import COUPLED, Finding
from ..._results.fit_record import Fit, spread
from ..._support.mapping import FrozenMap
from ..._support.words import pauli_name

# For each gate, the string that it rotates about, and its angle error per unit of that string's h after it.
_AXES = {
    **dict.fromkeys(("sx", "x", "rx"), ((X,), 2)),
    **dict.fromkeys(("y", "ry"), ((Y,), 2)),
    "sxdg": ((X,), -2),
    "rxx": ((X, X), 2),
    "ryy": ((Y, Y), 2),
    "rzz": ((Z, Z), 2),
    "rzx": ((Z, X), 2),
    "ecr": ((Z, X), -2),
    **dict.fromkeys(("cz", "cp"), ((Z, Z), -4)),
    "cx": ((Z, X), -4),
}


@dataclass(frozen=True)
class GateError:
    """The part of a layer's error that stays within one gate, or on one spectator. Angles are in radians.

    Attributes:
        name: The gate's name, or "idle" for a spectator.
        qubits: Its physical qubits.
        infidelity: 1 − process fidelity, without the terms that reach other qubits.
        coherent: The share Σ h² of that, which better calibration could remove.
        incoherent: The rest.
        phases: By qubit, the angle θ = 2 h_Z of the rz(θ) that the error holds.
        conditional_phase: The angle φ = −4 h_ZZ of the cp(φ) that it holds; `None` on one qubit.
        swap: The angle θ by which it turns ``|01⟩`` towards ``|10⟩``, with the chance sin² θ; `None` on one qubit.
        rz_after: By qubit, the angle of the `rz` after the gate that undoes a phase error which was found.
        rz_before: The same before the gate, where that reaches a further term.
        angle: By how much the gate rotates too far about its own axis, so that `sx` is rx(π/2 + angle) and `cz` is
            cp(π + angle). In a sequence it is that of the only two-qubit gate or pulse; `None` if there is no such one.
        flips: The chance that a measurement flips its qubit, as the mean over ``|0⟩`` and ``|1⟩``; or that a reset
            leaves it in ``|1⟩``. `None` for a gate.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    name: str
    qubits: tuple[int, ...]
    infidelity: Estimate[float]
    coherent: Estimate[float]
    incoherent: Estimate[float]
    phases: Mapping[int, Estimate[float]]
    conditional_phase: Estimate[float] | None
    swap: Estimate[float] | None
    rz_after: Mapping[int, float]
    rz_before: Mapping[int, float]
    angle: Estimate[float] | None = None
    flips: Estimate[float] | None = None

    @property
    def average_error(self) -> Estimate[float]:
        """1 − average gate fidelity, as a backend publishes it: d/(d + 1) of the `infidelity`, in d dimensions."""
        dimension = 2 ** len(self.qubits)
        return self.infidelity * (dimension / (dimension + 1))


class Figures:
    """Reads a layer's `Fit`, whose terms are on positions."""

    def __init__(self, fit: Fit, data: ShotData) -> None:
        assert data._origin.layer is not None
        self.fit = fit
        self.model = fit.model
        self.qubits = data.qubits
        self.layer = data._origin.layer
        self.clifford = self.layer.on(data.qubits)
        self._coupled = data._origin.coupled_pairs()
        self.found = [term for term in self.model.terms if term not in fit.carried]
        # The rates that stand for the sums over their images.
        self.rates = [t for t in self.model.terms if t.kind == Kind.RATE and not is_pinned(t, self.clifford)]

    def combine(self, weights: Mapping[Term, float]) -> Estimate[float]:
        columns = [self.model.index[term] for term in weights]
        factors = np.array([*weights.values()], dtype=float)
        error = spread(self.fit.covariance, self.fit.loose, columns, factors)
        return Estimate(float(self.model.values[columns] @ factors), error)

    def infidelity(self, terms: Iterable[Term]) -> tuple[Estimate[float], Estimate[float], Estimate[float]]:
        """1 − F of these terms, with its coherent and its incoherent part.

        ln F = −Σ h² − Σ a + ½ Σ a², up to the third order in terms that are about 1% at most.
        """
        parts = np.zeros(2)
        slopes = [dict[Term, float](), dict[Term, float]()]
        rates = set(self.rates)
        noise = 0.0
        for term in terms:
            column = self.model.index[term]
            value = self.model.values[column]
            variance = self.fit.covariance.diagonal[column]
            if term in rates:
                size = len(self.clifford.sharing(term.left))
                parts[1] = parts[1] + value - value**2 / 2 / size
                slopes[1][term] = 1 - value / size
            elif term.kind == Kind.HAMILTONIAN and not is_pinned(term, self.clifford):
                # The square of an estimate holds its variance, unless only a prior sets that.
                if self.combine({term: 1}).stderr == math.inf:
                    variance = 0.0
                parts[0] = parts[0] + max(value**2 - variance, 0)
                slopes[0][term] = 2 * value
                noise += 2 * variance**2
        fidelity = math.exp(-parts.sum())
        total = parts.sum()
        scale = -math.expm1(-total) / total if total else 1.0
        coherent = math.sqrt(self._variance(slopes[0]) + noise)
        whole = math.hypot(self.combine(slopes[1]).stderr, coherent)
        if whole < math.inf:
            whole = math.sqrt(self._variance(slopes[0] | slopes[1]) + noise)
        else:
            coherent = math.inf
        return (
            Estimate(float(total * scale), fidelity * whole),
            Estimate(float(parts[0] * scale), scale * coherent),
            Estimate(float(parts[1] * scale), fidelity * self.combine(slopes[1]).stderr),
        )

    def corrections(self) -> Iterator[tuple[Term, int, bool, float]]:
        """Each term that an `rz` undoes, with its physical qubit, whether it precedes the layer, and its angle."""
        for position, qubit in enumerate(self.qubits):
            own: Pauli = ((position, Z),)
            sign, image = self.clifford.image(own)
            # Only where the layer makes a single string of Z does an `rz` before it undo a single term.
            early = {} if self.clifford.mixed_with(image) else {image: True}
            for pauli, before in (early | {own: False}).items():
                term = Term(Kind.HAMILTONIAN, pauli)
                known = term in self.model.index and term not in self.fit.carried
                if known and significance(size := self.combine({term: sign if before else 1})) > RESOLVED:
                    yield term, qubit, before, -2 * size.value

    def gates(self) -> Iterator[GateError]:
        inside = defaultdict(list)
        angles = {(qubit, before): angle for _, qubit, before, angle in self.corrections()}
        for term in self.model.terms:
            if len(blocks := self._blocks(term)) == 1:
                inside[blocks.pop()].append(term)
        for block, action in enumerate(self.clifford.actions):
            qubits = tuple(self.qubits[position] for position in action.positions)
            phases = {
                q: self._coherent(2, (position, Z))
                for q, position in zip(qubits, action.positions, strict=True)
            }
            pair = sorted(action.positions) if len(qubits) == 2 else None
            yield GateError(
                _name(self.layer.blocks.get(qubits, ())),
                qubits,
                *self.infidelity(inside[block]),
                FrozenMap(phases),
                self._coherent(-4, *((position, Z) for position in pair)) if pair else None,
                self._swap(*pair) if pair else None,
                FrozenMap({q: angles[q, False] for q in qubits if (q, False) in angles}),
                FrozenMap({q: angles[q, True] for q in qubits if (q, True) in angles}),
                self._angle(qubits),
                self._flips(action.positions[0]),
            )

    def unexpected(self) -> list[Finding]:
        """The crosstalk, first between qubits that are not coupled and then by significance; and unusual noise."""
        findings = []
        for term in self.found:
            size = self.combine({term: 1})
            moved, sign = term.relabelled(self.qubits)
            if term.kind == Kind.RATE and term not in self.rates:
                continue
            if term.kind != Kind.HAMILTONIAN and significance(size) < (CLEAR if term.right else RESOLVED):
                continue
            if words := self._describe(term, moved.support):
                name = pauli_name(moved.left) if term.kind == Kind.HAMILTONIAN else moved.named()
                unit = "rad" if term.kind == Kind.HAMILTONIAN else ""
                findings.append(
                    Finding(words, name, moved.support, Estimate(sign * size.value, size.stderr), unit)
                )
        return sorted(findings, key=lambda f: (f.description.endswith(COUPLED), -significance(f.size)))

    def _describe(self, term: Term, qubits: tuple[int, ...]) -> str | None:
        if len(self._blocks(term)) == 1:
            damping = term.kind == Kind.IMAG and (term.left[0][1], term.right[0][1], len(qubits)) == (X, Y, 1)
            return "noise with a preferred axis" if term.right and not damping else None
        if term.kind != Kind.HAMILTONIAN:
            return f"correlated {'dephasing' if term.only_z else 'noise'} beyond one gate"
        if len(qubits) > 2:
            return f"{len(qubits)}-qubit {'phase' if term.only_z else 'crosstalk'}"
        kind = "ZZ crosstalk" if term.only_z else "transverse crosstalk"
        return (
            kind
            if self._coupled is None
            else f"{kind} of {'un' if qubits not in self._coupled else ''}coupled qubits"
        )

    def _blocks(self, term: Term) -> set[int]:
        return {self.clifford.places[position][0] for position in term.support}

    def _variance(self, slopes: Mapping[Term, float]) -> float:
        gradient = np.array([*slopes.values()], dtype=float)
        return max(
            float(gradient @ self.fit.covariance.block([self.model.index[t] for t in slopes]) @ gradient), 0
        )

    def _coherent(self, factor: float, *letters: tuple[int, int]) -> Estimate[float]:
        term = Term(Kind.HAMILTONIAN, letters)
        return Estimate(0.0, math.inf) if is_pinned(term, self.clifford) else self.combine({term: factor})

    def _flips(self, position: int) -> Estimate[float] | None:
        """The chance (1 − exp(−2a))/2 of an odd number of flips at the rate a."""
        if position not in self.clifford.measured:
            return None
        rate = self.combine({Term(Kind.RATE, ((position, X),)): 1})
        return Estimate(-math.expm1(-2 * rate.value) / 2, math.exp(-2 * rate.value) * rate.stderr)

    def _angle(self, qubits: tuple[int, ...]) -> Estimate[float] | None:
        gates = self.layer.intended(qubits) if qubits in self.layer.blocks else ()
        pulses = [
            index
            for index, gate in enumerate(gates)
            if len(gate.qubits) == len(qubits) and gate.name not in ("rz", "delay")
        ]
        if len(pulses) != 1 or gates[pulses[0]].name not in _AXES:
            return None
        gate, *later = gates[pulses[0] :]
        codes, factor = _AXES[gate.name]
        # The gates that follow turn the axis before the layer's error acts.
        if (action := action_of(later, qubits)).remainder:
            return None
        index = sum(code << 2 * qubits.index(qubit) for qubit, code in zip(gate.qubits, codes, strict=True))
        placed = action._replace(positions=tuple(map(self.qubits.index, qubits)))
        term = Term(Kind.HAMILTONIAN, placed.string(action.images[index]))
        if term not in self.model.index:
            return Estimate(0.0, math.inf)
        return self.combine({term: factor * action.signs[index]})

    def _swap(self, a: int, b: int) -> Estimate[float]:
        """The size of ⟨01|H|10⟩. Near zero it has no direction, and takes the error of both its parts."""
        xx, yy, xy, yx = (
            Term(Kind.HAMILTONIAN, ((a, p), (b, q))) for p, q in ((X, X), (Y, Y), (X, Y), (Y, X))
        )
        real = self.combine({xx: 1, yy: 1})
        imaginary = self.combine({xy: 1, yx: -1})
        size = math.hypot(real.value, imaginary.value)
        error = math.hypot(real.stderr, imaginary.stderr)
        if size < RESOLVED * error:
            return Estimate(size, error)
        cosine = real.value / size
        sine = imaginary.value / size
        return self.combine({xx: cosine, yy: cosine, xy: sine, yx: -sine})


def _name(gates: Sequence[Gate]) -> str:
    """A long sequence goes by its kinds of gates."""
    names = [gate.name for gate in gates]
    return "+".join(names if len(names) <= 3 else dict.fromkeys(names)) or "idle"
