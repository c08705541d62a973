"""What the model of a device knows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from ..._data.device import DeviceRun, Native
from ..._data.shots import ShotData
from ..._noise.terms import Kind, Term
from ..._prediction.noise import DeviceNoise
from ..._results.derived.terms import CLEAR
from ..._results.error_bars import Estimate, significance
from ..._results.finding import COUPLED, Finding
from ..._results.quality import Quality
from ..._results.table import Tabulated
from ..._support.mapping import FrozenMap
from ..._support.words import pauli_name
from ..idle.result import LindbladResult
from ..layer.figures import GateError
from ..layer.result import LayerResult
from .assembly import assemble


@dataclass(frozen=True, eq=False, repr=False)
class DeviceAttributes(Tabulated):
    """The figures of a `DeviceModel`, which its reports read."""

    data: ShotData
    idle: LindbladResult
    layers: tuple[LayerResult, ...]

    @cached_property
    def gates(self) -> Mapping[tuple[str, tuple[int, ...]], GateError]:
        """The error of each instruction by its name and its qubits, with the idle dynamics during its time."""
        return FrozenMap(
            {
                (gate.name, gate.qubits): result.gates[gate.qubits]
                for layer, result in zip(self._run.layers, self.layers, strict=True)
                for gate in layer.gates
            }
        )

    @cached_property
    def quality(self) -> Quality:
        """The verdict on all parts. Its χ² is that of the worst."""
        parts = [
            ("Idle", self.idle.quality),
            *zip(self._layer_names, (own.quality for own in self.layers), strict=True),
        ]
        warnings = tuple(f"{name}: {text}" for name, own in parts for text in own.warnings)
        # What a layer says of its conventions, its own report has.
        notes = [*self.idle.quality.notes]
        notes += [
            f"{name}: {text}"
            for name, own in parts[1:]
            for text in own.notes
            if own.qubits and text not in notes
        ]
        qubits = tuple(sorted({qubit for _, own in parts for qubit in own.qubits}))
        return Quality(
            not warnings, warnings, tuple(notes), max(own.chi2_per_dof for _, own in parts), qubits
        )

    @cached_property
    def unexpected(self) -> tuple[Finding, ...]:
        """The unexpected terms of idle qubits, and what each instruction does to other qubits beyond the idle terms."""
        return (
            *self.idle.unexpected,
            *sorted(self._crosstalk(), key=lambda own: own.description.endswith(COUPLED)),
        )

    @property
    def flaws(self) -> tuple[Finding, ...]:
        """The flaws of the apparatus, the drift and the leakage that any part found."""
        named = zip(self._layer_names, self.layers, strict=True)
        return (
            *self.idle.flaws,
            *(replace(f, name=f"{f.name} in {name}") for name, own in named for f in own.flaws),
        )

    @property
    def spam_error(self) -> Mapping[int, Estimate[float]]:
        """The chance of reading the opposite of the state just prepared, as in `idle`."""
        return self.idle.spam_error

    @property
    def readout_error(self) -> Mapping[int, Estimate[float]]:
        """The mean chance of misreading a qubit, as in `idle`."""
        return self.idle.readout_error

    @property
    def preparation_error(self) -> Mapping[int, Estimate[float]]:
        """The probability of preparing the opposite state, as in `idle`."""
        return self.idle.preparation_error

    @property
    def _unsplit(self) -> frozenset[int]:
        return self.idle._unsplit

    @property
    def _run(self) -> DeviceRun:
        assert self.data._origin.device is not None
        return self.data._origin.device

    @cached_property
    def _noise(self) -> DeviceNoise:
        return assemble(self.data._origin, self.idle, self.layers)

    @property
    def _layer_names(self) -> list[str]:
        return [f"layer {index} ({layer.gates[0].name})" for index, layer in enumerate(self._run.layers)]

    def _crosstalk(self) -> Iterator[Finding]:
        coupled = self.data._origin.coupled_pairs()
        for native, terms in self._noise.errors.items():
            for term, number in terms.items():
                if set(term.support) <= set(native.qubits) or not number.value:
                    continue
                if significance(size := self._noise.estimate(number)) > CLEAR:
                    is_coherent = term.kind == Kind.HAMILTONIAN
                    name = pauli_name(term.left) if is_coherent else term.named()
                    words = _described(native, term, coupled)
                    yield Finding(
                        words, f"{name} by {native}", term.support, size, "rad" if is_coherent else ""
                    )


def _described(native: Native, term: Term, coupled: set[tuple[int, int]] | None) -> str:
    kind = "noise" if term.kind != Kind.HAMILTONIAN else "phase" if term.only_z else "rotation"
    others = set(term.support) - set(native.qubits)
    is_near = coupled is None or all(
        any((min(a, b), max(a, b)) in coupled for a in native.qubits) for b in others
    )
    return f"crosstalk, a {kind} of {'' if is_near else 'un'}coupled qubits".replace("a noise", "noise")
