"""Qubits that exchange their excitation with a resonant two-level system (TLS), found without a model.

However a relaxation rate fluctuates, the mean population of |1⟩ is a positive sum of falling exponentials. Beside a
TLS it starts level and then oscillates. A drive, or an exchange with a measured qubit, does that too, but also moves
the qubit out of |0⟩. No Lindbladian of the measured qubits fits such a qubit, and a search would only invent terms.

So its outcomes are left out. Its neighbours' phases follow its population, and are kept only where it stays in |0⟩.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear, nnls
from scipy.special import chdtri, ndtr

from .._forward.drift import PARTS
from .._pauli.labels import Z
from .._tuning import TUNING
from .observations import Observations
from .rows import Rows
from .sweep_coverage import ramsey_phases, ramsey_rows

# No number of shots shows so small a population.
_FADED = 1e-9


class Resonances(NamedTuple):
    """The qubits on a TLS, each with the qubits whose frequency it shifts."""

    partners: dict[int, frozenset[int]]

    @classmethod
    def find(cls, rows: Observations, suspects: Collection[int] = ()) -> "Resonances":
        """A fit has already failed on the `suspects`, so their departure need only be large, and not significant."""
        times, rung = np.unique(rows.times, return_inverse=True)
        if len(times) < TUNING.tls_least_delays:
            return cls({})
        # Jobs that mix their delays may each have another rate. Others are parts of one curve.
        mixes_delays = rows.timeline.shows_drift(rows.times)
        jobs = rows.timeline.epochs // PARTS if mixes_delays else np.zeros(len(rows), np.int64)
        rung = rung * min(len(times), TUNING.tls_most_delays) // len(times)
        hosts = [qubit for qubit in range(rows.width) if _oscillates(rows, qubit, jobs, rung, 1)]
        # A delay that is spoilt in every job is so on most qubits. Otherwise a few delays may hold all the evidence.
        if not jobs.any() or len(hosts) > rows.width / 2:
            ignored = int(np.ceil(TUNING.most_spoilt * (rung.max() + 1)))
            hosts = [qubit for qubit in hosts if _oscillates(rows, qubit, jobs, rung, ignored)]
        hosts += [qubit for qubit in sorted({*suspects} - {*hosts}) if _departs(rows, qubit, jobs, rung)]
        return cls({host: _partners(rows, host, rung) - set(hosts) for host in hosts})

    @property
    def hosts(self) -> frozenset[int]:
        return frozenset(self.partners)

    @property
    def neighbours(self) -> frozenset[int]:
        return frozenset().union(*self.partners.values())

    def masked(self, rows: Rows) -> Rows:
        """The rows with only the outcomes that no TLS has touched."""
        if not self.partners:
            return rows
        settings = rows.settings
        bases = rows.settings.bases.copy()
        for host, partners in self.partners.items():
            bases[:, host] = 0
            excited = (
                (settings.axes[:, host] != Z) | (settings.signs[:, host] == 1) | settings.echoed[:, host]
            )
            for partner in partners:
                bases[excited & (rows.times > 0) & (bases[:, partner] != Z), partner] = 0
        return replace(rows, settings=replace(settings, bases=bases))


def _partners(rows: Observations, host: int, rung: NDArray[np.int64]) -> frozenset[int]:
    """The qubits that are coupled to the host, or whose coherence depends on how the host was prepared."""
    settings = rows.settings
    partners = {
        qubit for term in rows.evolution.expected_terms() if host in term.support for qubit in term.support
    }
    if partners <= {host} and rows.width <= rows.evolution.widest_register:
        # Without a coupling map, any of a few qubits is likely to be coupled to it.
        return frozenset(range(rows.width))
    polarisation = (settings.axes[:, host] == Z) * (1 - 2.0 * settings.signs[:, host])
    for qubit in range(rows.width):
        chosen = ramsey_rows(settings, qubit)
        group = np.unique(
            len(settings.cycles) * rung[chosen] + settings.cycle_index[chosen], return_inverse=True
        )[1]
        centred = (
            polarisation[chosen] - (np.bincount(group, polarisation[chosen]) / np.bincount(group))[group]
        )
        samples = rows.means[chosen, qubit] * np.exp(1j * ramsey_phases(settings, qubit, chosen)) * centred
        sums = np.bincount(group, samples.real) ** 2 + np.bincount(group, samples.imag) ** 2
        squares = np.bincount(group, np.abs(samples) ** 2)
        seen = squares > 0
        if seen.any() and 2 * (sums[seen] / squares[seen]).sum() > chdtri(
            2 * seen.sum(), ndtr(-TUNING.clear_score)
        ):
            partners.add(qubit)
    return frozenset(partners)


def _oscillates(
    rows: Observations, qubit: int, jobs: NDArray[np.int64], rung: NDArray[np.int64], ignored: int
) -> bool:
    """Whether the population is no sum of exponentials, even without so many of the worst delays."""
    if (curve := _population(rows, qubit, jobs, rung)) is None:
        return False
    kept = np.ones(rung.max() + 1, dtype=bool)
    scores = curve.scores(kept)
    if not curve.is_gross(scores):
        return False
    for _ in range(ignored):
        kept[np.argmax(np.abs(scores))] = False
        scores = curve.scores(kept)
    return curve.is_gross(scores)


def _departs(rows: Observations, qubit: int, jobs: NDArray[np.int64], rung: NDArray[np.int64]) -> bool:
    curve = _population(rows, qubit, jobs, rung)
    return curve is not None and curve.is_large(curve.scores(np.ones(rung.max() + 1, dtype=bool)))


def _population(
    rows: Observations, qubit: int, jobs: NDArray[np.int64], rung: NDArray[np.int64]
) -> "_Population | None":
    """None if it has too few delays, or if the qubit is driven."""
    settings = rows.settings
    chosen = np.flatnonzero((settings.by_qubit[qubit] == Z) & ~settings.echoed[:, qubit])
    excited = np.where(settings.axes[chosen, qubit] == Z, settings.signs[chosen, qubit], 0.5)
    ones = rows.ones(qubit)[chosen]
    shots = rows.shots[chosen]
    times = rows.times[chosen]
    if len(np.unique(rung[chosen][excited > 0])) < TUNING.tls_least_delays or _leaves_ground(
        times, ones, shots, excited == 0
    ):
        return None
    return _Population(jobs[chosen], rung[chosen], times, excited, ones, shots)


def _leaves_ground(times: NDArray, ones: NDArray, shots: NDArray, grounded: NDArray[np.bool_]) -> bool:
    """Whether ⟨Z⟩ from |0⟩ moves by more than a faint signal, as under a drive, or is faint from the start."""
    if not grounded.any():
        return False
    early = grounded & (times <= np.quantile(times[grounded], 0.05))
    before, overall = (1 - 2 * np.average(ones[part], weights=shots[part]) for part in (early, grounded))
    return bool(abs(overall - before) > TUNING.faint_signal or before < TUNING.faint_signal)


def _non_negative_weights(design: NDArray[np.float64], data: NDArray[np.float64]) -> NDArray[np.float64]:
    """The w ≥ 0 that minimises |design · w − data|."""
    try:
        return nnls(design, data, maxiter=100 * design.shape[1])[0]
    except (RuntimeError, np.linalg.LinAlgError):
        # SciPy 1.14 solves the normal equations, and can cycle on exponentials, which are nearly dependent.
        return lsq_linear(design, data, bounds=(0, np.inf), method="bvls").x


class _Population:
    """One qubit's share of ones in Z, pooled by job, delay and the population of |1⟩ that it started with."""

    def __init__(
        self, jobs: NDArray, rung: NDArray, times: NDArray, excited: NDArray, ones: NDArray, shots: NDArray
    ) -> None:
        code = (jobs * TUNING.tls_most_delays + rung) * 3 + np.rint(2 * excited).astype(int)
        _, first, cell = np.unique(code, return_index=True, return_inverse=True)
        counts = np.bincount(cell, shots)
        self.jobs = jobs[first]
        self.rung = rung[first]
        self.excited = excited[first]
        self.ones = np.bincount(cell, shots * ones) / counts
        # The largest variance that a share can have, which errs on the side of finding nothing.
        self.roots = 2 * np.sqrt(counts)
        delays = np.bincount(cell, shots * times) / counts
        rates = np.append(0, np.geomspace(0.1 / delays.max(), 1 / delays[delays > 0].min(), 60))
        decays = self.excited[:, None] * np.exp(-np.outer(delays, rates))
        # The chance of reading 1 from |0⟩ may rise with the delay, as heat makes it do.
        self.design = np.column_stack([decays, np.ones(len(first)), -np.expm1(-2 * delays / delays.max())])

    def scores(self, kept: NDArray[np.bool_]) -> NDArray[np.float64]:
        """By delay, the standard score of what all jobs have in common beyond their best sums of exponentials."""
        jobs = np.unique(self.jobs)
        found, self.information = np.zeros((2, len(jobs), len(kept)))
        for place, job in enumerate(jobs):
            own = (self.jobs == job) & kept[self.rung]
            if own.any():
                # A decay that is over before the job's first delay would get a weight that overflows.
                is_seen = np.abs(self.design[own]).max(axis=0) > _FADED
                design = self.design[own][:, is_seen] * self.roots[own, None]
                data = (self.ones * self.roots)[own]
                residual = data - design @ _non_negative_weights(design, data)
                slope = (self.excited * self.roots)[own]
                found[place] = np.bincount(self.rung[own], slope * residual, len(kept))
                self.information[place] = np.bincount(self.rung[own], slope**2, len(kept))
        total = self.information.sum(axis=0) + 1e-300
        mean = found.sum(axis=0) / total
        # Where circuits run in order, a rate that jumps scatters the delays, but in each job anew.
        seen = self.information > 0
        scatter = ((found - mean * self.information)[seen] ** 2 / self.information[seen]).sum()
        dispersion = max(scatter / max(seen.sum() - seen.any(axis=0).sum(), 1), 1)
        self.information /= dispersion
        return mean * np.sqrt(total / dispersion)

    def is_large(self, scores: NDArray[np.float64]) -> bool:
        """Whether the last `scores` show a departure of more than `tls_departure` rms, beyond their noise."""
        excess = scores @ scores - np.count_nonzero(scores)
        return bool(excess > TUNING.tls_departure**2 * self.information.sum())

    def is_gross(self, scores: NDArray[np.float64]) -> bool:
        """Whether that departure is also beyond doubt."""
        limit = chdtri(np.count_nonzero(scores), ndtr(-TUNING.certain_score))
        return self.is_large(scores) and bool(scores @ scores > limit)
