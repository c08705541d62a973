"""A prediction with its error bar, by the best engine that is quick enough.

The mean over the slow noise is one over draws of it. Each draw runs twice, with a small multiple of a draw of the
model's error added and taken away. Half their difference is then the linear effect of that error.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import SparsePauliOp

from .._noise.terms import Kind
from .._support.words import counted
from . import readout
from .local import LocalNoise, Values, light_cone
from .operations import NoisyCircuit, noisy_circuit
from .paulis import PauliCircuit
from .states import densities, trajectories

# Sixteen draws give an error bar to 18%.
_DRAWS = 16
# Beyond this variance of a phase, its fourth moment counts, and the slow noise gets more draws.
_SMALL_PHASE = 0.5
_MANY_DRAWS = 64
_LINEAR = 0.2
# In amplitudes that an operation goes through, of which a core does some 2e8 a second. Calling Aer counts as so many.
_WORK = 1e10
_CALL = 1500
_FEWEST_TRAJECTORIES = 128
_MOST_TRAJECTORIES = 20_000
_CHUNK = 128
# Trajectories are good to a percent, so they lose nothing if a smaller ZZ phase waits for the next pulse.
_LEAST_PHASE = 1e-3
MOST_CLBITS = 22
# Pauli propagation keeps so many terms, above this size: for the draws, and then twice for the model itself.
_TRUNCATIONS = (4_000, 2e-5), (40_000, 2e-6), (120_000, 5e-7)


class Prediction(NamedTuple):
    """A mean, and rows whose outer products add up to its covariance."""

    mean: NDArray[np.float64]
    deviations: NDArray[np.float64]

    @property
    def errors(self) -> NDArray[np.float64]:
        return np.sqrt((self.deviations**2).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Question:
    """The probabilities of a circuit's classical bits; or else an `observable` on the positions of `local`."""

    local: LocalNoise
    observable: SparsePauliOp | None = None

    @classmethod
    def of_observable(cls, whole: LocalNoise, observable: SparsePauliOp) -> Question:
        """For one on physical qubits. A circuit that is too wide for its density matrix is cut to the light cone."""
        local = whole
        if not cls(whole).is_exact(2 * _DRAWS):
            observed = np.flatnonzero((observable.paulis.x | observable.paulis.z).any(axis=0)).tolist()
            timeline, reached = light_cone(whole.noise, whole.timeline, observed)
            local = LocalNoise(whole.noise, timeline, tuple(sorted(reached.intersection(whole.qubits))))
        local = replace(local, timeline=local.timeline.unrecorded())
        terms = [
            (label, [local.positions[q] for q in on], size) for label, on, size in observable.to_sparse_list()
        ]
        return cls(local, SparsePauliOp.from_sparse_list(terms, len(local.qubits)))

    def is_exact(self, variants: int) -> bool:
        """Whether so many density matrices are affordable."""
        timeline = self.local.timeline
        recorded = {item.clbits for place, item in enumerate(timeline.acting) if place not in timeline.finals}
        bits = 2 * len(self.local.qubits) + len(recorded - {()})
        return variants * self.work(bits) <= _WORK

    def work(self, bits: int) -> float:
        """Of one variant. Each pulse and each gate takes about two calls."""
        calls = 2 * sum(item.name != "rz" for item in self.local.timeline.acting) + len(self.local.qubits)
        return calls * (2.0 ** min(bits, 100) + _CALL)

    def exactly(self, values: Values, rng: np.random.Generator) -> NDArray[np.float64]:
        """`[variant, answer]`."""
        circuit = noisy_circuit(self.local, values, rng)
        if self.observable is not None:
            matrix = self.observable.to_matrix(sparse=True).tocoo()
            return np.array(
                [[(own[0][matrix.col, matrix.row] @ matrix.data).real] for own in densities(circuit)]
            )
        records = readout.spread_record(circuit, np.arange(2 ** len(circuit.recorded)))
        outcomes = (records[:, None] + readout.outcomes(circuit)).ravel()
        diagonals = (own.diagonal(axis1=1, axis2=2).real.ravel() for own in densities(circuit))
        chances = np.array(
            [np.bincount(outcomes, own, 2**self.local.timeline.clbits) for own in diagonals], float
        )
        return readout.misread(self.local, circuit, chances, values.misreads)

    def by_trajectories(
        self, values: Values, rng: np.random.Generator, groups: int, *, jumping: bool = True
    ) -> NDArray[np.float64]:
        """`[group, outcome]`: the mean probabilities of each of so many equal stretches of the variants."""
        found = np.zeros((groups, 2**self.local.timeline.clbits))
        size = len(values) // groups
        for first in range(0, len(values), _CHUNK):
            chunk = values.take(slice(first, first + _CHUNK))
            circuit = noisy_circuit(self.local, chunk, rng, least_phase=_LEAST_PHASE)
            outcomes = readout.outcomes(circuit)
            for variant, (record, state) in enumerate(trajectories(circuit, rng, jumping=jumping), first):
                own = outcomes + readout.spread_record(circuit, record)
                np.add.at(found[variant // size], own, np.abs(state) ** 2 / size)
        return readout.misread(self.local, circuit, found, values.misreads[..., ::size])

    def affordable_trajectories(self) -> int:
        count = min(int(_WORK / self.work(len(self.local.qubits))), _MOST_TRAJECTORIES)
        if count < _FEWEST_TRAJECTORIES:
            gates = sum(len(item.qubits) == 2 for item in self.local.timeline.acting)
            raise ValueError(
                f"A circuit on {len(self.local.qubits)} qubits with {counted(gates, 'two-qubit gate')} is too large "
                "to simulate all its outcomes. predict gives the observables of wide circuits."
            )
        return count - count % (2 * _DRAWS)


def predicted(question: Question, *, draws: int = _DRAWS) -> Prediction:
    # A prediction is the same at every call.
    rng = np.random.default_rng(0)
    local = question.local
    if local.slow_phase > _SMALL_PHASE and question.is_exact(2 * _MANY_DRAWS):
        draws = max(draws, _MANY_DRAWS)
    if question.is_exact(2 * min(draws, _DRAWS)):
        found = _from_pairs(local, question.exactly(_paired_values(local, draws, rng), rng))
    elif question.observable is not None:
        found = _by_paulis(local, question.observable, rng)
    else:
        found = _by_trajectories(question, rng)
    if local.is_determined:
        return found
    return found._replace(deviations=np.full((1, len(found.mean)), math.inf))


def without_error_bars(question: Question) -> NDArray[np.float64]:
    """The probabilities under a noise that is neither slow nor in doubt."""
    rng = np.random.default_rng(0)
    if question.is_exact(1):
        return question.exactly(question.local.central(), rng)[0]
    draws = np.zeros((2, len(question.local.qubits), question.affordable_trajectories()))
    return question.by_trajectories(question.local.central(draws), rng, 1)[0]


def roughly(question: Question, values: Values) -> NDArray[np.float64]:
    """An observable `[variant, 1]` by the quickest engine, without an error bar."""
    rng = np.random.default_rng(0)
    assert question.observable is not None
    if question.is_exact(8 * len(values)):
        return question.exactly(values, rng)
    engine = PauliCircuit(noisy_circuit(question.local, values, rng))
    most, least = _TRUNCATIONS[0]
    least *= float(np.abs(question.observable.coeffs).max())
    return np.array(
        [[engine.expectation(question.observable, own, most, least)] for own in range(len(values))]
    )


def sampled(local: LocalNoise, shots: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """`[shot, classical bit]`. Without shots it only refuses what is too large."""
    question = Question(local)
    clbits = local.timeline.clbits
    bits = np.zeros((shots, clbits), bool)
    draws = 2 if not local.slow_phase else _DRAWS if local.slow_phase < _SMALL_PHASE else _MANY_DRAWS
    if not (clbits <= MOST_CLBITS and question.is_exact(draws)):
        question.affordable_trajectories()
    elif shots and local.qubits:
        chances = question.exactly(local.central(local.slow_draws(draws, rng)), rng).mean(axis=0).clip(0)
        return (
            rng.choice(len(chances), shots, p=chances / chances.sum())[:, None] >> np.arange(clbits) & 1 == 1
        )
    # Each shot is a trajectory of its own.
    for first in range(0, shots if local.qubits else 0, _CHUNK):
        own = bits[first : first + _CHUNK]
        values = local.central(rng.standard_normal((2, len(local.qubits), len(own))))
        circuit = noisy_circuit(local, values, rng, least_phase=_LEAST_PHASE)
        for shot, (record, state) in zip(own, trajectories(circuit, rng), strict=True):
            chances = np.abs(state) ** 2
            final = rng.choice(len(state), p=chances / chances.sum())
            shot[circuit.recorded] = [record >> place & 1 for place in range(len(circuit.recorded))]
            shot[list(circuit.finals)] = [final >> position & 1 for position in circuit.finals.values()]
        for clbit, position in circuit.sources.items():
            own[:, clbit] ^= rng.random(len(own)) < values.misreads[position, own[:, clbit].astype(int), 0]
    return bits


def _paired_values(local: LocalNoise, draws: int, rng: np.random.Generator) -> Values:
    slow = local.slow_draws(draws, rng)
    return local.values(
        rng, np.concatenate([slow, slow], axis=2), _LINEAR * np.hstack([np.eye(draws), -np.eye(draws)])
    )


def _from_pairs(local: LocalNoise, answers: NDArray[np.float64]) -> Prediction:
    more, less = np.split(answers, 2)
    by_model = (more - less) / (2 * _LINEAR * math.sqrt(len(more)))
    # Mirrored draws have the right variance, so only their higher moments leave an error.
    mirrored = answers.reshape(4, len(more) // 2, -1).mean(axis=0)
    mean = mirrored.mean(axis=0)
    by_slow_noise = (mirrored - mean) / len(mirrored) * min(local.slow_phase / 2, 1)
    return Prediction(mean, np.vstack([by_model, by_slow_noise]))


def _by_trajectories(question: Question, rng: np.random.Generator) -> Prediction:
    """Jumps would hide the model's error, so its effect is taken from the circuit without any."""
    local = question.local
    count = question.affordable_trajectories()
    groups = question.by_trajectories(
        local.central(rng.standard_normal((2, len(local.qubits), count))), rng, _DRAWS
    )
    mean = groups.mean(axis=0)
    by_sampling = (groups - mean) / math.sqrt(_DRAWS * (_DRAWS - 1))

    values = _paired_values(local, _DRAWS, rng)
    clean = _from_pairs(local, question.by_trajectories(values, rng, len(values), jumping=False))
    contrast = clean.mean - clean.mean.mean()
    survival = np.clip(contrast @ mean / (contrast @ contrast + 1e-300), 0, 1)
    by_rates = np.outer(_relative_rates(local, values), mean - clean.mean)
    return Prediction(mean, np.vstack([by_sampling, survival * clean.deviations, by_rates]))


def _relative_rates(local: LocalNoise, values: Values) -> NDArray[np.float64]:
    """By what share each draw changes the number of jumps, scaled as a row of deviations."""
    uses = {None: local.timeline.end} | Counter(item.native for item in local.timeline.acting)
    jumps = (
        np.array([uses[part.owner] * (part.term.kind == Kind.RATE) for part in local.parts]) @ values.terms
    )
    more, less = np.split(jumps, 2)
    return (more - less) / (2 * _LINEAR * math.sqrt(len(more))) / max(jumps.mean(), 1e-12)


def _by_paulis(local: LocalNoise, observable: SparsePauliOp, rng: np.random.Generator) -> Prediction:
    """The draws keep few terms. What that costs is made up for by the model itself with many."""
    values = _paired_values(local, _DRAWS // 2, rng)
    scale = float(np.abs(observable.coeffs).max())

    def answers(circuit: NoisyCircuit, truncations: tuple) -> NDArray[np.float64]:
        engine = PauliCircuit(circuit)
        variants = range(len(circuit.values))
        return np.array(
            [[engine.expectation(observable, v, n, scale * c) for n, c in truncations] for v in variants]
        )

    rough = _from_pairs(local, answers(noisy_circuit(local, values, rng), _TRUNCATIONS[:1]))
    ((coarse, fine, finest),) = answers(noisy_circuit(local, local.central(), rng), _TRUNCATIONS)
    # What is still missing is taken to be about as large as the last gains.
    by_truncation = [[finest - fine], [(fine - coarse) / 2]]
    return Prediction(rough.mean + finest - coarse, np.vstack([rough.deviations, by_truncation]))
