"""Start values for the expected terms, qubit by qubit, from the periodograms of its sweeps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import compress, product

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import Z
from ..observations import Observations
from ..parameters.model import Key
from ..parameters.slow_noise import slow_flaw
from ..parameters.terms import Kind, Term, idle_terms
from ..search.lines import line_values
from ..spectrum import Fringes, Spectrum
from .coverage import ramsey_phases, ramsey_rows, spectators
from .periodogram import Peak, Sweep

# Another solution within this χ² of the best cannot be ruled out, and one within the tie is its exact image.
RIVAL, _TIE = 12.0, 0.5
# Terms that differ by more than this many radians within the window belong to different solutions.
DISTINCT = 0.05
# Noise alone explains less than this, at any frequency.
_SIGNAL = 30.0
# The settings of a qubit's partners that are looked at, the best measured first.
_MOST_GROUPS = 4
# A Ramsey sweep is detuned by several times its splitting, so a reading that is this much wider is no rival.
_WIDER, _MOST_RIVALS = 3.0, 6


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
        chosen = chosen[settings.echoes[chosen]]
        others = spectators(settings, chosen)
        steady = np.flatnonzero((others == others[:1]).all(axis=0) & others.any(axis=0)).tolist()
        pairs = [(min(qubit, other), max(qubit, other)) for other in steady]
        pairs = [pair for pair in pairs if pair in (coupled or pairs)]
        if len(pairs) == 1:
            sweep = _sweep(rows, qubit, chosen, ramsey_phases(settings, qubit, chosen))
            fringes, plain = (max(sweep.peaks(oscillating=flag)).power for flag in (True, False))
            if fringes > 2 * plain + _SIGNAL:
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
                if max(peak.power for peak in group[1]) > _SIGNAL
            ]
            decoherence = _frequencies(guess, rows, qubit, groups, [detuning, *shifts], start)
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
    chosen = np.flatnonzero((settings.bases[:, qubit] == Z) & ~settings.echoes)
    polarisation = spectators(settings, chosen)[:, qubit]
    groups = (chosen[polarisation == value] for value in np.unique(polarisation))
    best = max(
        (p for own in groups for p in _sweep(rows, qubit, own, 0 * own).peaks(oscillating=False)),
        default=None,
    )
    return best.rate if best and best.power > _SIGNAL else 0.0


def _frequencies(
    guess: Guess,
    rows: Observations,
    qubit: int,
    groups: list[tuple[NDArray, list[Peak]]],
    terms: list[Term],
    start: Mapping[Term, float],
) -> float:
    """Add the qubit's Hamiltonian `terms` to the guess. Return the decay rate of its coherence, or zero."""
    if not groups:
        guess.ambiguous.add(terms[0])
        return 0.0
    design, near = (
        np.array([weights for weights, _ in groups]),
        np.array([start.get(term, 0.0) for term in terms]),
    )
    solutions = []
    for peaks in product(*(peaks for _, peaks in groups)):
        power, frequencies, rates = np.array([peak[:3] for peak in peaks]).T
        # A peak loses about this much χ² per squared distance from its summit.
        stiffness = np.sqrt(power) / (rates + 2 / rows.window) / 2
        change = np.linalg.lstsq(design * stiffness[:, None], (frequencies - design @ near) * stiffness)[0]
        misfit = ((design @ (near + change) - frequencies) * stiffness) ** 2
        solutions.append((power.sum() - np.minimum(misfit, power).sum(), near + change, peaks))

    # A slight pull towards positive values, of a shift above all, settles the sign where nothing else does.
    pull = 1e-3 * np.where(np.arange(len(terms)), 10, 1)
    solutions.sort(key=lambda solution: float(np.linalg.norm(solution[1] - near - pull)))
    best = max(power for power, _, _ in solutions)
    tied = [solution for solution in solutions if solution[0] > best - _TIE]
    seen = np.count_nonzero(design, axis=0) > 0

    def is_near(one: NDArray, other: NDArray) -> bool:
        return bool(np.abs(one - other)[seen].max(initial=0) * rows.window < DISTINCT)

    # A mirror image that was polished apart differs in size by more than that pull.
    images = [tied[0], *(solution for solution in tied if is_near(-solution[1], tied[0][1]))]
    _, values, peaks = max(images, key=lambda solution: solution[1] @ (near + pull))
    known = [values]

    for power, other, other_peaks in solutions:
        differing = set(compress(terms, np.abs(other - values) * rows.window > DISTINCT))
        if power < best - RIVAL or not differing:
            continue
        if is_near(-other, values):
            guess.signless |= differing
        elif rows.settings.phases is not None and power > best - _TIE:
            guess.by_convention |= differing
        elif len(known) > _MOST_RIVALS or any(peak.spectrum for peak in (*peaks, *other_peaks)):
            guess.ambiguous |= differing
        elif not any(is_near(other, own) or is_near(-other, own) for own in known):
            known.append(other)
            guess.rivals.setdefault(qubit, []).append(
                dict(compress(zip(terms, other.tolist(), strict=True), seen))
            )
    # Near zero the two signs merge into one peak.
    if seen.any() and not np.any(
        np.abs(np.sin(ramsey_phases(rows.settings, qubit, ramsey_rows(rows.settings, qubit)))) > 1e-9
    ):
        guess.signless.update(compress(terms, seen))
    guess.values |= {
        term: value for term, value, own in zip(terms, values.tolist(), seen, strict=True) if own
    }
    # A partner in |1⟩ adds a line of its own when it relaxes, so the lines are taken from beside partners in |0⟩.
    for (weights, _), peak in zip(groups, peaks, strict=True):
        if peak.spectrum is not None and (weights > 0).all():
            guess.values |= line_values(peak.spectrum, qubit)[0]
            if peak.spectrum.split:
                guess.values[slow_flaw(qubit)] = peak.spectrum.variance
    return min(peak.rate for peak in peaks)


def _groups(
    rows: Observations, qubit: int, partners: list[int], lines: bool
) -> Iterator[tuple[NDArray, list[Peak]]]:
    """For each setting of the echo and the partners: the frequency per unit of each term, and the sweep's peaks."""
    settings, chosen = rows.settings, ramsey_rows(rows.settings, qubit)
    own = settings.take(chosen)
    weights = 2.0 * np.column_stack([~own.echoes, spectators(settings, chosen)[:, partners]])
    phases = ramsey_phases(rows.settings, qubit, chosen)
    kinds, group, counts = np.unique(weights, axis=0, return_inverse=True, return_counts=True)
    for index in np.argsort(-counts, kind="stable")[:_MOST_GROUPS]:
        members = group.ravel() == index
        own_rows = chosen[members]
        own_phases = phases[members]
        peaks = _sweep(rows, qubit, own_rows, own_phases).peaks(oscillating=kinds[index].any())
        if lines and kinds[index][0] and max(peak.power for peak in peaks) > _SIGNAL:
            peaks = _with_lines(rows, qubit, own_rows, own_phases, peaks) or peaks
        yield kinds[index], peaks


def _with_lines(
    rows: Observations, qubit: int, chosen: NDArray, phases: NDArray, peaks: list[Peak]
) -> list[Peak]:
    """The spectra of several lines that fit a Ramsey sweep best; none if one line will do."""
    fringes = Fringes(
        rows.times[chosen], np.exp(1j * phases), rows.means[chosen, qubit], rows.precisions(qubit)[chosen]
    )
    found = fringes.search(Spectrum(peak.frequency, peak.rate) for peak in peaks)
    if not (found and found[0].spectrum.cost):
        return []
    # One quadrature cannot tell a spectrum from its mirror image, about zero or about a virtual detuning.
    best = found[0].spectrum
    times = rows.times[chosen]
    virtual = (
        0.0 if rows.settings.phases is None else np.polyfit(times, rows.settings.phases[chosen, qubit], 1)[0]
    )
    found = sorted([*found, fringes.polished(best.mirrored(-virtual))])
    widest = max(abs(peak.frequency) for peak in peaks)
    found = [fringes.unaliased(own, widest) for own in found]
    rivals = [own for own in found if own.score < found[0].score + RIVAL]
    # Nor can it tell the centre of a pair from its splitting. A splitting far above the centre is left out.
    if best.split:
        centre = abs(best.frequency + virtual)
        swapped = fringes.polished(best._replace(frequency=best.split - virtual, split=centre))
        rivals = sorted([*rivals, swapped]) if swapped.score < found[0].score + RIVAL else rivals
    narrowest = min(own.spectrum.split + abs(own.spectrum.offset) / 2 for own in rivals)
    return [
        Peak(
            fringes.total - score,
            line_values(spectrum, qubit)[1],
            max(spectrum.rate, 0.05 / fringes.span),
            spectrum,
        )
        for score, spectrum in rivals
        if spectrum.split + abs(spectrum.offset) / 2 <= _WIDER * narrowest
    ][:_MOST_RIVALS]


def _sweep(rows: Observations, qubit: int, chosen: NDArray[np.int64], phases: NDArray) -> Sweep:
    return Sweep(rows.times[chosen], phases, rows.means[chosen, qubit], rows.shots[chosen])
