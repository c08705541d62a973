"""A rough chain whose middle qubit exchanges its excitation with a resonant two-level system (TLS)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_lindblad import Lindbladian, LindbladSampler
from qiskit_lindblad._pauli.labels import X, Y, from_label, to_label

from ..models import z_label
from ..processors import ALL, SimulatedProcessor, _Layout, rough_chain
from .processors import quasi_static_noises
from .truth import Truth, truth_of

_WIDTH = 3
_HOST = 1
_TLS = _WIDTH  # a further qubit, which no circuit touches


@dataclass(frozen=True)
class DefectChain:
    """H gains g (σ⁺σ⁻ + σ⁻σ⁺) = g (XX + YY)/2 between the middle qubit and a TLS that starts in |0⟩.

    Attributes:
        rough: The chain without the TLS.
        coupling: g/2π in Hz.
        offset: The detuning of the TLS from the qubit, in Hz.
        lifetime: T1 of the TLS, in seconds.
    """

    rough: SimulatedProcessor
    coupling: float
    offset: float
    lifetime: float

    @property
    def hidden(self) -> dict[str | tuple[str, str], complex]:
        return self.rough.hidden

    def arguments(self, shots: int, seed: int) -> dict[str, Any]:
        """The keywords of `learn` for one run."""
        backend = _Layout(_WIDTH, self.rough.edges, None)
        return {"backend": backend, "sampler": DefectSampler(self, seed), "shots": shots, "seed": seed}

    def lindbladian(self) -> Lindbladian:
        """Of the chain and the TLS."""
        chain = self.rough.truth
        width = _WIDTH + 1

        def widened(label: str) -> str:
            return to_label(from_label(label), width)

        terms = {widened(label): value for label, value in chain.hamiltonian.items()}
        rates = {(widened(p), widened(q)): rate for (p, q), rate in chain.dissipator.items()}
        terms[z_label(width, _TLS)] = terms[z_label(width, _HOST)] + np.pi * self.offset
        for letter in X, Y:
            terms[to_label([(_HOST, letter), (_TLS, letter)], width)] = np.pi * self.coupling
        lowering = {to_label([(_TLS, X)], width): 0.5, to_label([(_TLS, Y)], width): 0.5j}
        return Lindbladian(terms, rates) + Lindbladian.from_jumps([(lowering, 1 / self.lifetime)])


class DefectSampler(LindbladSampler):
    """The package's sampler on four qubits, with the truth about the three that are measured."""

    def __init__(self, chain: DefectChain, seed: int | None = None) -> None:
        options = dict(chain.rough.flaws)
        for name in options.keys() & {"readout_error", "preparation_error", "pulse_error"}:
            options[name] = np.insert(options[name], _TLS, 0, axis=0)
        super().__init__(chain.lindbladian(), seed=seed, **options)
        self._rough = chain.rough

    def truth(self) -> Truth:
        """The chain's own figures. The middle qubit oscillates with the TLS, so it has none."""
        truth = truth_of(self._rough.truth, np.ones((1, _WIDTH)), quasi_static_noises(self._rough))
        for figure in truth.t1, truth.t1_decay, truth.detuning, truth.t2_echo, truth.t2_ramsey:
            figure[_HOST] = np.nan
        return truth


def defect_chain(rng: np.random.Generator) -> DefectChain:
    """g/2π is 5 to 40 kHz, the TLS is at most g/2 off resonance, and it lives for 20 to 100 µs.

    The chain has no drift, since every slice of it would need a new simulation of all four qubits.
    """
    rough = rough_chain(rng, _WIDTH, ALL - {"drift"})
    coupling = rng.uniform(5e3, 40e3)
    offset = coupling * rng.uniform(-0.5, 0.5)
    return DefectChain(rough, coupling, offset, lifetime=rng.uniform(20e-6, 100e-6))
