"""Start values for the expected terms, qubit by qubit, from the periodograms of its sweeps.

Each sweep oscillates at a known sum of the qubit's detuning and ZZ shifts. Several sets of values may fit all sweeps,
as a frequency and its mirror image do in one quadrature. The guess records what stays open.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Key
from ..._inference.fringes import periodogram
from ..._inference.fringes.fitting import Fringes
from ..._inference.fringes.lines import Lines
from ..._inference.fringes.periodogram import SLOWEST, Peak
from ..._inference.fringes.spectrum import Spectrum
from ..._inference.observations import Observations
from ..._inference.search.lines import line_values
from ..._inference.sweep_coverage import ramsey_phases, ramsey_rows, shifting, spectators
from ..._noise.slow_noise import slow_variance
from ..._noise.terms import Kind, Term, idle_terms
from ..._pauli.labels import Z
from ..._tuning import TUNING


@dataclass
class Guess:
    values: dict[Key, float] = field(default_factory=dict)
    # Hamiltonian terms that another value fits as well, and those that only the opposite sign does.
    ambiguous: set[Term] = field(default_factory=set)
    signless: set[Term] = field(default_factory=set)
    # Those for which the smaller of two values was taken, as a virtual detuning asks.
    by_convention: set[Term] = field(default_factory=set)
    # By qubit, other values of its Hamiltonian terms that the periodograms cannot rule out.
    rivals: dict[int, list[dict[Term, float]]] = field(default_factory=dict)


def echoed_pairs(rows: Observations, coupled: tuple[tuple[int, int], ...]) -> Iterator[tuple[int, int]]:
    """The pairs whose ZZ shift makes an echo oscillate, as in JAZZ, where the partner always starts in 0.

    An echo undoes the detuning, so fringes can only be a shift. Without them, a slow one would only blur T2.
    """
    settings = rows.settings
    for qubit in range(rows.width):
        chosen = ramsey_rows(settings, qubit)
        chosen = chosen[settings.echoed[chosen, qubit]]
        others = shifting(settings, chosen, qubit)
        steady = np.flatnonzero((others == others[:1]).all(axis=0) & others.any(axis=0)).tolist()
        pairs = [(min(qubit, other), max(qubit, other)) for other in steady]
        pairs = [pair for pair in pairs if pair in (coupled or pairs)]
        if len(pairs) == 1:
            phases = ramsey_phases(settings, qubit, chosen)
            fringes, plain = (
                max(_peaks(rows, qubit, chosen, phases, oscillating=flag)).power for flag in (True, False)
            )
            if fringes > 2 * plain + TUNING.certain_score**2:
                yield pairs[0]


def first_guess(
    rows: Observations, pairs: tuple[tuple[int, int], ...], start: Mapping[Term, float], *, lines: bool
) -> Guess:
    """Of solutions that fit equally well, the one nearest to `start` is taken. A spectrum may have several `lines`."""
    guess = Guess()
    for qubit in range(rows.width):
        detuning, dephasing, x, y, _, asymmetry = idle_terms(qubit)
        partners = [sum(pair) - qubit for pair in pairs if qubit in pair]
        shifts = [Term(Kind.HAMILTONIAN, tuple(sorted([(qubit, Z), (other, Z)]))) for other in partners]
        decoherence = 0.0
        if not _beats_with_start(rows, qubit, start):
            groups = [
                group
                for group in _groups(rows, qubit, partners, lines)
                if max(peak.power for peak in group[1]) > TUNING.certain_score**2
            ]
            if groups:
                frequencies = _Frequencies(rows, groups, [detuning, *shifts], start)
                frequencies.add_to(guess, qubit)
                decoherence = min(peak.rate for peak in frequencies.best.peaks)
            else:
                guess.ambiguous.add(detuning)
        relaxation = _relaxation(rows, qubit) or 4 * start.get(x, 0.0) or min(decoherence or 1.0, 1.0)
        guess.values |= {x: relaxation / 4, y: relaxation / 4, asymmetry: -relaxation / 4}
        guess.values[dephasing] = (
            max(decoherence / 2 - relaxation / 4, 0) if decoherence else start.get(dephasing, 0.0)
        )
    return guess


def _beats_with_start(rows: Observations, qubit: int, start: Mapping[Term, float]) -> bool:
    """Whether `start` couples the qubit to one in a superposition. Only the start then says which line is which."""
    chosen = ramsey_rows(rows.settings, qubit)
    partners = {
        other
        for term in start
        if term.kind == Kind.HAMILTONIAN and qubit in term.support
        for other in term.support
    }
    superposed = spectators(rows.settings, chosen)[:, sorted(partners - {qubit})] == 0
    return bool(len(chosen) and superposed.any(axis=1).all())


def _relaxation(rows: Observations, qubit: int) -> float:
    """The decay rate of the clearest sweep in the Z basis; zero if there is none."""
    settings = rows.settings
    chosen = np.flatnonzero((settings.bases[:, qubit] == Z) & ~settings.echoed[:, qubit])
    polarisation = spectators(settings, chosen)[:, qubit]
    groups = (chosen[polarisation == value] for value in np.unique(polarisation))
    best = max(
        (p for own in groups for p in _peaks(rows, qubit, own, 0 * own, oscillating=False)),
        default=None,
    )
    return best.rate if best and best.power > TUNING.certain_score**2 else 0.0


class _Solution(NamedTuple):
    """Values of a qubit's Hamiltonian terms, the χ² that they explain, and the peak taken in each of its sweeps."""

    power: float
    values: NDArray[np.float64]
    peaks: tuple[Peak, ...]


class _Frequencies:
    """The choice of one qubit's Hamiltonian `terms`: its detuning, then its ZZ shifts.

    Each sweep of the `groups` oscillates at a known sum of them, and its periodogram offers a few peaks for that.
    """

    def __init__(
        self,
        rows: Observations,
        groups: list[tuple[NDArray, list[Peak]]],
        terms: list[Term],
        start: Mapping[Term, float],
    ) -> None:
        self._rows = rows
        self._terms = terms
        self._design = np.array([weights for weights, _ in groups])
        self._seen = np.count_nonzero(self._design, axis=0) > 0
        self._start = np.array([start.get(term, 0.0) for term in terms])
        # A slight pull towards positive values, of a shift above all, decides the sign where nothing else does.
        preferred = self._start + 1e-3 * np.where(np.arange(len(terms)), 10, 1)
        self._solutions = sorted(
            map(self._solve, product(*(peaks for _, peaks in groups))),
            key=lambda solution: float(np.linalg.norm(solution.values - preferred)),
        )
        self._most_power = max(solution.power for solution in self._solutions)
        tied = [
            solution for solution in self._solutions if solution.power > self._most_power - TUNING.tied_chi2
        ]
        # A mirror image that was polished apart differs in size by more than that pull.
        mirrored = [solution for solution in tied if self._is_near(-solution.values, tied[0].values)]
        self.best = max([tied[0], *mirrored], key=lambda solution: solution.values @ preferred)

    def add_to(self, guess: Guess, qubit: int) -> None:
        self._add_rivals(guess, qubit)
        settings = self._rows.settings
        phases = ramsey_phases(settings, qubit, ramsey_rows(settings, qubit))
        has_one_quadrature = not np.any(np.abs(np.sin(phases)) > 1e-9)
        if has_one_quadrature:
            # Near zero the two signs merge into one peak.
            guess.signless.update(compress(self._terms, self._seen))
        guess.values |= self._by_term(self.best.values)
        # A partner in |1⟩ adds a line of its own when it relaxes, so the lines are taken from beside partners in |0⟩.
        for weights, peak in zip(self._design, self.best.peaks, strict=True):
            if peak.spectrum is not None and (weights > 0).all():
                guess.values |= line_values(peak.spectrum, qubit)[0]
                if peak.spectrum.split:
                    guess.values[slow_variance(qubit)] = peak.spectrum.variance

    def _solve(self, peaks: tuple[Peak, ...]) -> _Solution:
        """Weighted least squares, with the least change from the start."""
        power, frequencies, rates = np.array([peak[:3] for peak in peaks]).T
        # A peak loses about this much χ² per squared distance from its summit.
        stiffness = np.sqrt(power) / (rates + 2 / self._rows.window) / 2
        distances = (frequencies - self._design @ self._start) * stiffness
        values = self._start + np.linalg.lstsq(self._design * stiffness[:, None], distances)[0]
        misfit = ((self._design @ values - frequencies) * stiffness) ** 2
        return _Solution(power.sum() - np.minimum(misfit, power).sum(), values, peaks)

    def _add_rivals(self, guess: Guess, qubit: int) -> None:
        """Record what the solutions that fit nearly as well leave open."""
        best = self.best
        known = [best.values]
        for power, values, peaks in self._solutions:
            differing = set(
                compress(
                    self._terms, np.abs(values - best.values) * self._rows.window > TUNING.negligible_change
                )
            )
            if power < self._most_power - TUNING.rival_chi2 or not differing:
                continue
            if self._is_near(-values, best.values):
                guess.signless |= differing
            elif self._rows.settings.phases is not None and power > self._most_power - TUNING.tied_chi2:
                guess.by_convention |= differing
            elif len(known) > TUNING.most_peaks or any(peak.spectrum for peak in (*best.peaks, *peaks)):
                guess.ambiguous |= differing
            elif not any(self._is_near(values, own) or self._is_near(-values, own) for own in known):
                known.append(values)
                guess.rivals.setdefault(qubit, []).append(self._by_term(values))

    def _is_near(self, one: NDArray, other: NDArray) -> bool:
        return bool(
            np.abs(one - other)[self._seen].max(initial=0) * self._rows.window < TUNING.negligible_change
        )

    def _by_term(self, values: NDArray) -> dict:
        return dict(compress(zip(self._terms, values.tolist(), strict=True), self._seen))


def _groups(
    rows: Observations, qubit: int, partners: list[int], lines: bool
) -> Iterator[tuple[NDArray, list[Peak]]]:
    """For each setting of the echo and the partners: the frequency per unit of each term, and the sweep's peaks."""
    settings = rows.settings
    chosen = ramsey_rows(rows.settings, qubit)
    is_free = ~settings.echoed[chosen, qubit]
    weights = 2.0 * np.column_stack([is_free, shifting(settings, chosen, qubit)[:, partners]])
    phases = ramsey_phases(rows.settings, qubit, chosen)
    kinds, group, counts = np.unique(weights, axis=0, return_inverse=True, return_counts=True)
    for index in np.argsort(-counts, kind="stable")[: TUNING.most_partner_settings]:
        members = group.ravel() == index
        own_rows = chosen[members]
        own_phases = phases[members]
        peaks = _peaks(rows, qubit, own_rows, own_phases, oscillating=bool(kinds[index].any()))
        if lines and kinds[index][0] and max(peak.power for peak in peaks) > TUNING.certain_score**2:
            peaks = _with_lines(rows, qubit, own_rows, own_phases, peaks) or peaks
        yield kinds[index], peaks


def _with_lines(
    rows: Observations, qubit: int, chosen: NDArray, phases: NDArray, peaks: list[Peak]
) -> list[Peak]:
    """The spectra of several lines that fit a Ramsey sweep best; none if one line will do."""
    fringes = Fringes(
        rows.times[chosen], np.exp(1j * phases), rows.means[chosen, qubit], rows.precisions(qubit)[chosen]
    )
    lines = Lines(fringes)
    found = lines.search(Spectrum(peak.frequency, peak.rate) for peak in peaks)
    if not (found and found[0].spectrum.cost):
        return []
    # One quadrature cannot tell a spectrum from its mirror image, about zero or about a virtual detuning.
    best = found[0].spectrum
    times = rows.times[chosen]
    virtual = (
        0.0 if rows.settings.phases is None else np.polyfit(times, rows.settings.phases[chosen, qubit], 1)[0]
    )
    found = sorted([*found, lines.polished(best.mirrored(-virtual))])
    widest = max(abs(peak.frequency) for peak in peaks)
    found = [lines.unaliased(own, widest) for own in found]
    rivals = [own for own in found if own.score < found[0].score + TUNING.rival_chi2]
    # Nor can it tell the centre of a pair from its splitting. A splitting far above the centre is left out.
    if best.split:
        centre = abs(best.frequency + virtual)
        swapped = lines.polished(best._replace(frequency=best.split - virtual, split=centre))
        swapped = lines.unaliased(swapped, widest)
        rivals = sorted([*rivals, swapped]) if swapped.score < found[0].score + TUNING.rival_chi2 else rivals
    # Nor, for the second line by itself, its side. Of two that fit alike, the nearer is taken.
    rivals = [_with_nearer_side(lines, own, virtual, widest) for own in rivals]
    narrowest = min(own.spectrum.split + abs(own.spectrum.offset) / 2 for own in rivals)
    return [
        Peak(
            fringes.total - score,
            line_values(spectrum, qubit)[1],
            max(spectrum.rate, SLOWEST / fringes.span),
            spectrum,
        )
        for score, spectrum in rivals
        if spectrum.split + abs(spectrum.offset) / 2 <= TUNING.widest_rival * narrowest
    ][: TUNING.most_peaks]


def _with_nearer_side(lines: Lines, found: Any, virtual: float, widest: float) -> Any:
    spectrum = found.spectrum
    other = -2 * (spectrum.frequency + virtual) - spectrum.offset
    if not spectrum.share or abs(other) >= abs(spectrum.offset):
        return found
    nearer = lines.unaliased(lines.polished(spectrum._replace(offset=other)), widest)
    return nearer if nearer.score < found.score + TUNING.tied_chi2 else found


def _peaks(
    rows: Observations, qubit: int, chosen: NDArray[np.int64], phases: NDArray, *, oscillating: bool
) -> list[Peak]:
    means = rows.means[chosen, qubit]
    weights = rows.precisions(qubit)[chosen]
    return periodogram.peaks(rows.times[chosen], phases, means, weights, oscillating=oscillating)
