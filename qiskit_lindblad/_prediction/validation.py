"""Running circuits, and testing their outcomes against the prediction.

Each circuit has two tests. Its total variation distance is compared with those that shot noise and the model's error
give by themselves. And each bit, and the parity of each pair of bits, is compared with its own error bar.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from .._execution.samplers import resolve
from .._execution.single_job import SingleJob
from .._formats.archive import PathLike
from .._results.output.document import Section, to_html, to_text
from .._support.checks import check_count, warn
from .._support.words import counted, listed
from .calibration import calibrated_noise
from .local import LocalNoise
from .noise import DeviceNoise
from .predicting import Prediction, Question, predicted, without_error_bars
from .questions import bound, question_of
from .timeline import listed_circuits

# The chance that a right model fails, over all circuits and both tests.
_FALSE_ALARM = 0.01
_DEFAULT_SHOTS = 10_000
_FEWEST_SHOTS = 100
# The tails of a test need its error bars more exactly than a prediction does.
_DRAWS = 32
# Outcomes times simulated runs.
_SIMULATED = 4_000_000


class CircuitCheck(NamedTuple):
    """One circuit of a `Validation`. Distances are total variation distances to the outcomes measured.

    Attributes:
        name: The circuit's.
        counts: By its classical bits as an integer.
        distance: That of the prediction.
        expected: The mean distance that shot noise and the model's error bars explain.
        limit: The largest that they do.
        calibration: That of the backend's own calibration; None without a backend.
        qubits: The physical qubits whose outcomes disagree.
        ok: Whether the circuit passed.
    """

    name: str
    counts: NDArray[np.int64]
    distance: float
    expected: float
    limit: float
    calibration: float | None
    qubits: tuple[int, ...]
    ok: bool


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """What `DeviceModel.validate` returns. It prints as a report.

    Attributes:
        circuits: The `CircuitCheck` of each circuit.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    circuits: tuple[CircuitCheck, ...]

    @property
    def ok(self) -> bool:
        """Whether every circuit agrees with its prediction. A right model fails in at most 1% of the runs."""
        return all(own.ok for own in self.circuits)

    @property
    def qubits(self) -> tuple[int, ...]:
        """The physical qubits that disagree in any circuit."""
        return tuple(sorted({qubit for own in self.circuits for qubit in own.qubits}))

    def __repr__(self) -> str:
        return to_text(self._sections())

    def _repr_html_(self) -> str:
        return to_html(self._sections())

    def _sections(self) -> list[Section]:
        header = "circuit", "distance", "explained", "at most", "calibration's", "verdict"
        rows = [
            (
                own.name,
                *(f"{distance:.3f}" for distance in (own.distance, own.expected, own.limit)),
                "" if own.calibration is None else f"{own.calibration:.3f}",
                "ok" if own.ok else f"disagrees on {listed(own.qubits)}",
            )
            for own in self.circuits
        ]
        shots = sum(int(own.counts.sum()) for own in self.circuits)
        remarks = [
            "These are total variation distances to the outcomes. Shot noise and the error bars explain some."
        ]
        if not self.ok:
            remarks.append(
                f"The outcomes of the qubits {listed(self.qubits)} disagree. The device has changed, or the model "
                "lacks an effect."
            )
        heading = f"Validation on {counted(len(rows), 'circuit')} and {shots:,} shots: {'ok' if self.ok else 'NOT OK'}"
        return [Section(heading, [header, *rows], remarks, "good" if self.ok else "bad")]


def validate(
    noise: DeviceNoise,
    learned_on: str | None,
    backend: Any,
    circuits: object,
    shots: int | None,
    sampler: Any,
    checkpoint: PathLike | None,
    seed: int | None,
) -> Validation:
    given = [bound(circuit, None) for circuit in listed_circuits(circuits)]
    least = _FEWEST_SHOTS * len(given)
    each = _DEFAULT_SHOTS if shots is None else check_count(shots, "shots", minimum=least) // len(given)
    seed = None if seed is None else check_count(seed, "seed", minimum=0)
    backend, sampler = resolve(backend, sampler)
    if backend is not None and learned_on not in (None, backend.name):
        warn(f"The model was learned on {learned_on}, not on {backend.name}.")
    questions = [question_of(noise, circuit, None) for circuit in given]
    if unknown := sorted(noise.undetermined & {qubit for own in questions for qubit in own.local.qubits}):
        raise ValueError(
            f"The model leaves the qubits {listed(unknown)} undetermined, so no outcome could test it."
        )
    seconds = [max(item.end for item in own.local.timeline.items) for own in questions]
    job = SingleJob(given, seconds, each, checkpoint)

    # Whatever can fail does so before the first shot.
    predictions = [predicted(question, draws=_DRAWS) for question in questions]
    published: list[NDArray | None] = [None] * len(given)
    if backend is not None:
        calibration = calibrated_noise(backend.target, noise.qubits, noise.clock)
        others = (LocalNoise(calibration, own.local.timeline, own.local.qubits) for own in questions)
        published = [without_error_bars(Question(local)) for local in others]

    qubits = tuple(sorted({qubit for own in questions for qubit in own.local.qubits}))
    parts = zip(
        given, questions, predictions, published, job.counts(backend, sampler, qubits, seed), strict=True
    )
    level = _FALSE_ALARM / 2 / len(given)
    return Validation(tuple(_checked(part[0].name, *part[1:], level) for part in parts))


def _checked(
    name: str, question: Question, found: Prediction, published: NDArray | None, counts: NDArray, level: float
) -> CircuitCheck:
    shots = int(counts.sum())
    shares = counts / shots
    distance = float(np.abs(shares - found.mean).sum() / 2)
    expected, limit = _explained(found, shots, level)

    sources = {item.clbits[0]: item.qubits[0] for item in question.local.timeline.acting if item.clbits}
    scores = dict(_scores(found, shares, shots, sorted(sources)))
    bar = stats.t.isf(level / 2 / len(scores), _DRAWS)
    failed = [bits for bits, score in scores.items() if score > bar]
    # One qubit that is off also moves its parities with all others.
    failed = [bits for bits in failed if len(bits) == 1 or not any((bit,) in failed for bit in bits)]
    ok = distance <= limit and not failed
    if not ok and not failed:
        failed = [max(scores, key=scores.__getitem__)]
    qubits = tuple(sorted({sources[bit] for bits in failed for bit in bits}))
    calibration = None if published is None else float(np.abs(shares - published).sum() / 2)
    return CircuitCheck(name, counts, distance, expected, limit, calibration, qubits, ok)


def _explained(found: Prediction, shots: int, level: float) -> tuple[float, float]:
    """The mean distance of a right model, and the one that it exceeds with the chance `level`."""
    rng = np.random.default_rng(0)
    count = int(np.clip(_SIMULATED // len(found.mean), 16, 20_000))
    # The covariance is itself estimated from few draws.
    draws = rng.standard_normal((count, len(found.deviations))) * np.sqrt(
        _DRAWS / rng.chisquare(_DRAWS, (count, 1))
    )
    chances = (found.mean + draws @ found.deviations).clip(0)
    shares = rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True)) / shots
    distances = np.abs(shares - found.mean).sum(axis=1) / 2
    # Many outcomes allow few runs, but make the distance nearly normal.
    normal = distances.mean() + stats.norm.isf(level) * distances.std()
    return float(distances.mean()), float(max(normal, np.quantile(distances, 1 - level)))


def _scores(
    found: Prediction, shares: NDArray, shots: int, bits: list[int]
) -> Iterator[tuple[tuple[int, ...], float]]:
    """By how many standard errors each parity is off."""
    outcomes = np.arange(len(shares))
    for subset in (*combinations(bits, 1), *combinations(bits, 2)):
        signs = 1.0 - 2 * (np.bitwise_count(outcomes & sum(1 << bit for bit in subset)) & 1)
        mean = found.mean @ signs
        measured = shares @ signs
        # Rare outcomes are not normal, and the variance half way to what was measured allows for that.
        variance = (1 - ((mean + measured) / 2) ** 2 + 4 / shots) / shots + np.sum(
            (found.deviations @ signs) ** 2
        )
        yield subset, float(abs(measured - mean) / np.sqrt(variance))
