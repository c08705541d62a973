"""Start values for the expected terms, qubit by qubit, from the periodograms of its sweeps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import compress, product

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import Z
from ..observations import Observations
from ..parameters.terms import Kind, Term, idle_terms
from .coverage import ramsey_phases, ramsey_rows, spectators
from .periodogram import Peak, Sweep

# Another solution within this χ² of the best cannot be ruled out, and one within the tie is its exact image.
_RIVAL, _TIE = 12.0, 0.5
# Noise alone explains less than this, at any frequency.
_SIGNAL = 30.0
# The settings of a qubit's partners that are looked at, the best measured first.
_MOST_GROUPS = 4


@dataclass
class Guess:
    values: dict[Term, float] = field(default_factory=dict)
    # Hamiltonian terms that another value fits as well, and those that only the opposite sign does.
    ambiguous: set[Term] = field(default_factory=set)
    signless: set[Term] = field(default_factory=set)
    # Those for which the smaller of two values was taken, as a virtual detuning asks.
    by_convention: set[Term] = field(default_factory=set)


def first_guess(rows: Observations, pairs: tuple[tuple[int, int], ...], start: Mapping[Term, float]) -> Guess:
    """Of solutions that fit equally well, the one nearest to `start` is taken."""
    guess = Guess()
    for qubit in range(rows.width):
        detuning, dephasing, x, y, _, asymmetry = idle_terms(qubit)
        partners = [sum(pair) - qubit for pair in pairs if qubit in pair]
        shifts = [Term(Kind.HAMILTONIAN, tuple(sorted([(qubit, Z), (other, Z)]))) for other in partners]
        decoherence = _frequencies(guess, rows, qubit, partners, [detuning, *shifts], start)
        relaxation = _relaxation(rows, qubit) or 4 * start.get(x, 0.0) or min(decoherence or 1.0, 1.0)
        guess.values |= {x: relaxation / 4, y: relaxation / 4, asymmetry: -relaxation / 4}
        guess.values[dephasing] = (
            max(decoherence / 2 - relaxation / 4, 0) if decoherence else start.get(dephasing, 0.0)
        )
    return guess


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
    partners: list[int],
    terms: list[Term],
    start: Mapping[Term, float],
) -> float:
    """Add the qubit's Hamiltonian `terms` to the guess. Return the decay rate of its coherence, or zero."""
    groups = [
        (weights, peaks) for weights, peaks in _groups(rows, qubit, partners) if max(peaks).power > _SIGNAL
    ]
    if not groups:
        guess.ambiguous.add(terms[0])
        return 0.0
    design, near = (
        np.array([weights for weights, _ in groups]),
        np.array([start.get(term, 0.0) for term in terms]),
    )
    solutions = []
    for peaks in product(*(peaks for _, peaks in groups)):
        power, frequencies, rates = np.array(peaks).T
        # A peak loses about this much χ² per squared distance from its summit.
        stiffness = np.sqrt(power) / (rates + 2 / rows.window) / 2
        change = np.linalg.lstsq(design * stiffness[:, None], (frequencies - design @ near) * stiffness)[0]
        misfit = ((design @ (near + change) - frequencies) * stiffness) ** 2
        solutions.append((power.sum() - np.minimum(misfit, power).sum(), near + change, rates.min()))

    best = max(power for power, _, _ in solutions)
    tied = [solution for solution in solutions if solution[0] > best - _TIE]
    # A slight pull towards positive values settles the sign where nothing else does.
    _, values, rate = min(tied, key=lambda solution: np.linalg.norm(solution[1] - near - 1e-3))
    seen = np.count_nonzero(design, axis=0) > 0
    for power, other, _ in solutions:
        differing = {
            t for t, gap in zip(terms, np.abs(other - values), strict=True) if gap * rows.window > 0.05
        }
        if power < best - _RIVAL:
            continue
        if np.abs(other + values)[seen].max(initial=0) * rows.window < 0.05:
            guess.signless |= differing
        else:
            framed = rows.settings.phases is not None and power > best - _TIE
            (guess.by_convention if framed else guess.ambiguous).update(differing)
    # Near zero the two signs merge into one peak.
    if seen.any() and not np.any(
        np.abs(np.sin(ramsey_phases(rows.settings, qubit, ramsey_rows(rows.settings, qubit)))) > 1e-9
    ):
        guess.signless.update(compress(terms, seen))
    guess.values |= {
        term: value for term, value, own in zip(terms, values.tolist(), seen, strict=True) if own
    }
    return float(rate)


def _groups(rows: Observations, qubit: int, partners: list[int]) -> Iterator[tuple[NDArray, list[Peak]]]:
    """For each setting of the echo and the partners: the frequency per unit of each term, and the sweep's peaks."""
    settings, chosen = rows.settings, ramsey_rows(rows.settings, qubit)
    own = settings.take(chosen)
    weights = 2.0 * np.column_stack([~own.echoes, spectators(settings, chosen)[:, partners]])
    phases = ramsey_phases(rows.settings, qubit, chosen)
    kinds, group, counts = np.unique(weights, axis=0, return_inverse=True, return_counts=True)
    for index in np.argsort(-counts, kind="stable")[:_MOST_GROUPS]:
        members = group.ravel() == index
        yield (
            kinds[index],
            _sweep(rows, qubit, chosen[members], phases[members]).peaks(oscillating=kinds[index].any()),
        )


def _sweep(rows: Observations, qubit: int, chosen: NDArray[np.int64], phases: NDArray) -> Sweep:
    return Sweep(rows.times[chosen], phases, rows.means[chosen, qubit], rows.shots[chosen])
