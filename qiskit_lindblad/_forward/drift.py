"""How figures move about their means over a run.

The model holds the means. The run is cut into epochs, and a figure that drifts has a deviation in each, with zero mean
over the shots. Drift can be told from a dependence on the delay only where every job holds a mix of delays.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from .._data.scaled_settings import ScaledSettings
from .._noise.block import Nuisance
from .._noise.decay import RELAXATION_DECAY, Curve
from .._noise.standard import READOUT
from .._noise.terms import Kind, Term, idle_terms
from .._tuning import TUNING
from .model import Key, Model

# Jobs are pooled into one vector of lanes, and each is cut into thirds for a device that runs circuits in order.
MOST_JOBS = 16
PARTS = 3

Subject = int | Term


class Figure(Enum):
    """What may drift. The *subject* of a figure is a qubit, or for `TERM` the term."""

    DETUNING = "detuning"  # as h_Z
    RELAXATION = "relaxation"  # 1/T1, at a steady temperature
    DEPHASING = "dephasing"  # its share of 1/T2
    UP = "P(1|0)"
    DOWN = "P(0|1)"
    FLUCTUATION = "fluctuation"  # the variance of 1/T1 within a job, as its curve's first coefficient
    # In a layer, whose errors belong to no idle figure:
    TERM = "coherent error"  # any h_P
    NOISE = "incoherent error"  # all the rates on a qubit, as a share of themselves

    @property
    def words(self) -> str:
        return self.value if self in (Figure.UP, Figure.DOWN) else f"the {self.value}"

    def direction(self, subject: Subject, model: Model) -> dict[Key, float]:
        """How the parameters move when the figure rises by one."""
        if isinstance(subject, Term):
            return {subject: 1}
        qubit = subject
        if self is Figure.FLUCTUATION:
            return {Curve(RELAXATION_DECAY, (qubit,)).coefficients[0]: 1}
        if self is Figure.NOISE:
            own = (model.keys[column] for column in model.touching[qubit].tolist())
            rates = (term for term in own if isinstance(term, Term) and term.kind != Kind.HAMILTONIAN)
            # A rate on several qubits follows each of them in part.
            return {term: model.value(term) / len(term.support) for term in rates}
        detuning, dephasing, x, y, _, asymmetry = idle_terms(qubit)
        first, second, skew = map(model.value, (x, y, asymmetry))
        # An estimate lies above 1 half of the time, and the derivatives assume that the deviations follow it there.
        polarisation = float(np.clip(-2 * skew / (first + second), 0, 1.25)) if first + second > 0 else 1.0
        terms: dict[Figure, dict[Key, float]] = {
            Figure.DETUNING: {detuning: 1},
            Figure.RELAXATION: {x: 0.25, y: 0.25, asymmetry: -0.25 * polarisation},
            Figure.DEPHASING: {dephasing: 0.5},
        }
        return terms.get(self) or {Nuisance(READOUT, self.value, (qubit,)): 1}


def qubits_of(subject: Subject) -> tuple[int, ...]:
    return subject.support if isinstance(subject, Term) else (subject,)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The run cut into epochs, `PARTS` to a job."""

    # Each row's epoch.
    epochs: NDArray[np.int64]
    # Each epoch's share of all the shots.
    shares: NDArray[np.float64]

    @classmethod
    def of(cls, times: NDArray[np.float64], shots: NDArray[np.int64], jobs: NDArray[np.int64]) -> Timeline:
        """For rows in the order run."""
        numbers = np.unique(jobs, return_inverse=True)[1]
        rung = np.unique(times, return_inverse=True)[1]
        if not numbers.any():
            count = int(
                np.clip(len(times) // (rung.max() + 1) // TUNING.drift_least_rows, 1, MOST_JOBS * 3 // 4)
            )
            numbers = np.arange(len(times)) * count // len(times)
            if not _mixes_delays(numbers, rung):
                # The order within each delay is then the best guess at the order run.
                return cls._counted(PARTS * (_progress(rung, shots) * count).astype(int), shots)
        numbers = numbers * min(MOST_JOBS, numbers.max() + 1) // (numbers.max() + 1)
        return cls._counted(PARTS * numbers + (_progress(numbers, shots) * PARTS).astype(int), shots)

    @classmethod
    def steady(cls, rows: int) -> Timeline:
        return cls(np.zeros(rows, np.int64), np.ones(PARTS) / PARTS)

    @classmethod
    def _counted(cls, epochs: NDArray[np.int64], shots: NDArray[np.int64]) -> Timeline:
        return cls(epochs, np.bincount(epochs, shots, (epochs.max() // PARTS + 1) * PARTS) / shots.sum())

    def take(self, rows: NDArray | slice) -> Timeline:
        return Timeline(self.epochs[rows], self.shares)

    def follows(self, settings: ScaledSettings) -> bool:
        """Whether the epochs differ in their preparations or bases, as in a table that is sorted by those.

        Any fault that depends on the setting would then pass for drift.
        """
        jobs = self.epochs // PARTS
        for codes in (2 * settings.axes + settings.signs, settings.bases):
            for own in codes.T[:: 1 + settings.width // 8]:
                counts = np.bincount(8 * jobs + own, minlength=8 * (jobs.max() + 1)).reshape(-1, 8)
                expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(jobs)
                chi2 = ((counts - expected) ** 2 / np.maximum(expected, 1e-9)).sum()
                if chi2 > chdtri(np.count_nonzero(expected), TUNING.sorted_level):
                    return True
        return False

    def shows_drift(self, times: NDArray[np.float64]) -> bool:
        jobs = self.epochs // PARTS
        return bool(np.ptp(jobs)) and _mixes_delays(jobs, np.unique(times, return_inverse=True)[1])

    def job_means(self, deviations: NDArray[np.float64]) -> NDArray[np.float64]:
        """From `[..., epoch]` to `[..., job]`."""
        weights = self.shares.reshape(-1, PARTS) + 1e-300
        return (deviations.reshape(*deviations.shape[:-1], -1, PARTS) * weights).sum(axis=-1) / weights.sum(
            axis=1
        )

    def blur(self, deviation: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each epoch, the variance of a figure over the shots of one circuit.

        A device that interleaves circuits spreads each over its job, through which a smooth drift goes on.
        """
        means = self.job_means(deviation)
        lengths = self.shares.reshape(-1, PARTS).sum(axis=1)
        interleaved = np.abs(deviation - means.repeat(PARTS)).max() < 0.1 * np.abs(np.diff(means)).max(
            initial=0
        )
        # Jumps from job to job have no correlation, and two swings in twelve jobs have a half.
        if not interleaved or means[1:] @ means[:-1] < 0.2 * means @ means:
            return np.zeros(len(deviation))
        squares = np.pad((2 * np.diff(means) / (lengths[1:] + lengths[:-1] + 1e-300)) ** 2, 1, mode="edge")
        return ((squares[1:] + squares[:-1]) / 2 * lengths**2 / 12).repeat(PARTS)


# The deviation in each epoch, by figure and subject. Its mean over the run's shots is zero.
Deviations = Mapping[tuple[Figure, Subject], NDArray[np.float64]]


def _progress(groups: NDArray[np.int64], shots: NDArray[np.int64]) -> NDArray[np.float64]:
    """The share of its group's shots that came before the middle of each row."""
    order = np.argsort(groups, kind="stable")
    totals = np.bincount(groups, shots)
    before = (np.cumsum(shots[order]) - shots[order] / 2)[order.argsort()]
    return (before - (totals.cumsum() - totals)[groups]) / totals[groups]


def _mixes_delays(jobs: NDArray[np.int64], rung: NDArray[np.int64]) -> bool:
    """Whether a typical job holds several delays, and its number says little about them."""
    delays = np.bincount(np.unique(np.column_stack([jobs, rung]), axis=0)[:, 0])
    typical = np.bincount(jobs, rung)[jobs] / np.bincount(jobs)[jobs]
    return bool(np.median(delays[jobs]) >= TUNING.drift_least_delays and typical.var() <= rung.var() / 2)
