"""The figures of a layer's error that a calibration acts on."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.gates import Gate, action_of
from ..._data.shots import ShotData
from ..._forward.layers.rule import is_pinned, shared_evenly
from ..._forward.model import Key
from ..._noise.exchange import EXCHANGE
from ..._noise.terms import Kind, Term
from ..._pauli.labels import Pauli, X, Y, Z
from ..._results.derived.terms import CLEAR, RESOLVED
from ..._results.error_bars import Estimate, significance
from ..._results.finding import COUPLED, Finding
from ..._results.fit_record import Fit, spread
from ..._support.mapping import FrozenMap
from ..._support.words import pauli_name
from .fidelity import log_fidelity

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

# A swap whose error exceeds an eighth of it has several readings, each with another advance and another angle.
_SHARP_SWAP = 8


@dataclass(frozen=True)
class GateError:
    """The part of a layer's error that stays within one gate, or on one spectator. Angles are in radians.

    Attributes:
        name: The gate's name, or "idle" for a spectator.
        qubits: Its physical qubits.
        infidelity: 1 − process fidelity, without the terms that reach other qubits.
        coherent: The share of that, about Σ h², which better calibration could remove.
        incoherent: The rest.
        phases: By qubit, the angle θ = 2 h_Z of the rz(θ) that the error holds.
        conditional_phase: The angle φ = −4 h_ZZ of the cp(φ) that it holds; `None` on one qubit.
        swap: The angle θ by which it turns ``|01⟩`` towards ``|10⟩``, with the chance sin² θ; `None` on one qubit.
            For `cz` and `rzz` it is undetermined until the shots show whether it follows the frames of `rz`.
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

    def combine(self, weights: Mapping[Any, float]) -> Estimate[float]:
        columns = [self.model.index[key] for key in weights]
        factors = np.array([*weights.values()], dtype=float)
        error = spread(self.fit.covariance, self.fit.loose, columns, factors)
        return Estimate(float(self.model.values[columns] @ factors), error)

    def infidelity(self, terms: Iterable[Term]) -> tuple[Estimate[float], Estimate[float], Estimate[float]]:
        """1 − F of these terms, and of the exchanges on their qubits; with its coherent and its incoherent part.

        The parts share it as ln F is shared between the rotations alone and the rest.
        """
        free = [term for term in terms if not is_pinned(term, self.clifford)]
        rotations = {term: self.model.value(term) for term in free if term.kind == Kind.HAMILTONIAN}
        shares = shared_evenly(self.model, [term for term in free if term not in rotations], self.clifford)
        noise = {term: self.model.values[column] * share for term, (column, share) in shares.items()}
        # The square of an estimate holds its variance, unless only a prior sets that.
        variances = {term: _finite(self.combine({term: 1}).stderr ** 2) for term in rotations}
        shrunk = {t: math.copysign(max(h**2 - variances[t], 0) ** 0.5, h) for t, h in rotations.items()}

        blocks = [action.positions for action in self.clifford.actions]
        swapped, coherent_slopes, scatter = self._exchange_loss(
            {qubit for term in free for qubit in term.support}
        )
        total = swapped - log_fidelity(shrunk | noise, blocks)[0]
        coherent = swapped - log_fidelity(shrunk, blocks)[0]
        slopes = log_fidelity(rotations | noise, blocks)[1]
        coherent_slopes |= {term: -slopes[term] for term in rotations}
        scatter += 2 * sum(variance**2 for variance in variances.values())
        rate_slopes = defaultdict[Key, float](float)
        for term, (column, share) in shares.items():
            if term.kind == Kind.RATE:
                rate_slopes[self.model.keys[column]] -= share * slopes[term]

        fidelity = math.exp(-total)
        scale = -math.expm1(-total) / total if total else 1.0
        errors = [
            math.sqrt(self._variance(own) + scatter)
            for own in (coherent_slopes | rate_slopes, coherent_slopes)
        ]
        if (incoherent_error := self.combine(rate_slopes).stderr) == math.inf:
            errors = [math.inf, math.inf]
        return (
            Estimate(total * scale, fidelity * errors[0]),
            Estimate(coherent * scale, scale * errors[1]),
            Estimate((total - coherent) * scale, fidelity * incoherent_error),
        )

    def exchanges(self) -> dict[tuple[int, ...], Estimate[float]]:
        """By pair of positions, the angle |z| of each exchange that was found to ignore the frames."""
        found = {}
        for pair in EXCHANGE.fitted_pairs(self.model.nuisances):
            parts = {key: self.model.value(key) for key in EXCHANGE.amplitude(pair)}
            size = math.hypot(*parts.values()) or 1.0
            found[pair] = self.combine({key: value / size for key, value in parts.items()})
        return found

    def _exchange_loss(self, positions: set[int]) -> tuple[float, dict[Key, float], float]:
        """−ln F = |z|²/2 of the exchanges that ignore the frames, its slopes, and the variance that those leave out."""
        loss = scatter = 0.0
        slopes = dict[Key, float]()
        for key in self.model.keys[self.model.blocks[EXCHANGE]]:
            if key in EXCHANGE.amplitude(key.support) and positions.issuperset(key.support):
                slopes[key] = self.model.value(key)
                variance = self._variance({key: 1})
                loss += max(slopes[key] ** 2 - variance, 0) / 2
                scatter += variance**2 / 2
        return loss, slopes, scatter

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

    def _variance(self, slopes: Mapping[Key, float]) -> float:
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
        if (a, b) in EXCHANGE.fitted_pairs(self.model.nuisances):
            angle = self.exchanges()[a, b]
            # Several advances may explain the shots, each with an angle of its own.
            return angle if significance(angle) > _SHARP_SWAP else Estimate(angle.value, math.inf)
        xx, yy, xy, yx = (
            Term(Kind.HAMILTONIAN, ((a, p), (b, q))) for p, q in ((X, X), (Y, Y), (X, Y), (Y, X))
        )
        real = self.combine({xx: 1, yy: 1})
        imaginary = self.combine({xy: 1, yx: -1})
        size = math.hypot(real.value, imaginary.value)
        error = math.hypot(real.stderr, imaginary.stderr)
        if size < RESOLVED * error:
            # A coupler may then well have an exchange that ignores the frames, which is amplified far less.
            return Estimate(size, math.inf if EXCHANGE.amplitude((a, b))[0] in self.model.index else error)
        cosine = real.value / size
        sine = imaginary.value / size
        return self.combine({xx: cosine, yy: cosine, xy: sine, yx: -sine})


def _finite(value: float) -> float:
    return value if math.isfinite(value) else 0.0


def _name(gates: Sequence[Gate]) -> str:
    """A long sequence goes by its kinds of gates."""
    names = [gate.name for gate in gates]
    return "+".join(names if len(names) <= 3 else dict.fromkeys(names)) or "idle"
