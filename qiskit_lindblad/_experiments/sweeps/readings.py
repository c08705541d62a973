"""Deciding between readings of the same fringes, by the full likelihood.

A periodogram sees one sweep at a time, and no partner's relaxation. That relaxation moves weight from one line of a
qubit to the other, and so often tells readings apart that the periodogram cannot.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..._forward.model import Model
from ..._inference.likelihood.linearisation import linearise
from ..._inference.likelihood.patches import Patch, choose_patches
from ..._inference.likelihood.posterior import optimise
from ..._inference.search.fitter import Fitter
from ..._inference.sweep_coverage import ramsey_rows, spectators
from ..._noise.block import Nuisance
from ..._noise.second_line import UNEVEN_PAIR
from ..._noise.slow_noise import TELEGRAPH, slow_variance
from ..._noise.terms import Kind, Term
from ..._pauli.labels import Z, connected_components
from ..._tuning import TUNING
from .first_guess import Guess


class _Reading(NamedTuple):
    """A local optimum with its χ², and that χ² per degree of freedom."""

    chi2: float
    dispersion: float
    model: Model

    def lead_over(self, other: "_Reading") -> float:
        """The χ² by which it fits better, less what its own misfit could explain."""
        return (other.chi2 - self.chi2) / self.dispersion


def choose_among_rivals(fitter: Fitter, model: Model, guess: Guess) -> Model:
    """The model with the best of each qubit's rival frequencies. Those that stay open join `guess.ambiguous`."""
    for qubit, rivals in guess.rivals.items():
        patches = _patches_on(fitter, model, [qubit])
        starts = [model, *(model.setting(dict(rival.items())) for rival in rivals)]
        best, *others = sorted((_refit(fitter, start, patches) for start in starts), key=lambda own: own.chi2)
        model = best.model
        terms = list(rivals[0])
        values = np.array([model.value(term) for term in terms])
        for other in (other for other in others if best.lead_over(other) < TUNING.rival_chi2):
            rival = np.array([other.model.value(term) for term in terms])
            # A mirror image is an open sign, which is noted apart.
            signs = (1, -1) if guess.signless.intersection(terms) else (1,)
            gaps = min((np.abs(sign * rival - values) for sign in signs), key=max) * fitter.rows.window
            guess.ambiguous.update(
                term for term, gap in zip(terms, gaps, strict=True) if gap > TUNING.negligible_change
            )
    return model


def couple_split_lines(fitter: Fitter, model: Model, guess: Guess) -> Model:
    """Take a splitting that two qubits share for their ZZ shift, if that fits clearly better.

    Beside a partner in a superposition, a qubit has two lines that lie the ZZ shift apart.
    """
    shifts = list(_common_splittings(fitter, model))
    for group in connected_components(model.width, (term.support for term, _, _ in shifts)):
        if not (own := [shift for shift in shifts if shift[0].support[0] in group]):
            continue
        sizes = {term: size for term, size, _ in own}
        coupled = model.without([nuisance for _, _, lines in own for nuisance in lines]).setting(sizes)  # type: ignore[arg-type]
        patches = _patches_on(fitter, coupled, group)
        best = _refit(fitter, coupled, patches)
        open_signs = set()
        for term in sizes:
            # Each sign starts afresh, since a wrong one leaves the rates far off.
            flipped = _refit(fitter, coupled.setting({term: -sizes[term]}), patches)
            if flipped.lead_over(best) > TUNING.rival_chi2:
                best = flipped
                coupled = coupled.setting({term: -sizes[term]})
            elif best.lead_over(flipped) <= TUNING.rival_chi2:
                open_signs.add(term)
        if best.lead_over(_refit(fitter, model, patches)) > TUNING.rival_chi2:
            model = best.model
            guess.signless |= open_signs
    return model


def _common_splittings(fitter: Fitter, model: Model) -> Iterator[tuple[Term, float, list[Nuisance]]]:
    """Each ZZ term that would explain a pair of lines on both of its qubits, with its size and those lines."""
    rows = fitter.rows
    splittings = dict[int, list[tuple[float, list[Nuisance]]]]()
    for qubit in range(model.width):
        telegraph = slow_variance(qubit, TELEGRAPH)
        pair = UNEVEN_PAIR.on(qubit)
        found = [
            (2 * np.sqrt(max(model.value(telegraph), 0)), [telegraph]),
            (abs(model.value(pair[1])), pair),
        ]
        if resolved := [(size, lines) for size, lines in found if size * rows.window > np.pi]:
            splittings[qubit] = resolved
    coupled = fitter.data._origin.coupled_pairs()
    taken: set[Nuisance] = set()
    for a, b in combinations(splittings, 2):
        physical = tuple(sorted(fitter.data.qubits[qubit] for qubit in (a, b)))
        if (coupled is not None and physical not in coupled) or not _both_superposed(fitter, a, b):
            continue
        for (first, own), (second, other) in product(splittings[a], splittings[b]):
            # Two frequencies that part by less than a radian in the window are one.
            if abs(first - second) * rows.window < 1 and taken.isdisjoint(own + other):
                taken.update(own + other)
                yield Term(Kind.HAMILTONIAN, ((a, Z), (b, Z))), (first + second) / 8, own + other
                break


def _both_superposed(fitter: Fitter, a: int, b: int) -> bool:
    settings = fitter.rows.settings
    return not any(
        spectators(settings, ramsey_rows(settings, q))[:, other].any() for q, other in ((a, b), (b, a))
    )


def _patches_on(fitter: Fitter, model: Model, qubits: Collection[int]) -> list[Patch]:
    return [patch for patch in choose_patches(model, fitter.rows) if not set(qubits).isdisjoint(patch)]


def _refit(fitter: Fitter, model: Model, patches: Sequence[Patch]) -> _Reading:
    """Fit these patches, and leave the parameters of all other qubits as they are."""
    posterior = optimise(linearise(model, fitter.rows, patches), fitter.rows, fitter.priors, precise=True)
    inside = {qubit for patch in patches for qubit in patch}
    moved = [inside.issuperset(support) for support in model.supports]
    values = np.where(moved, posterior.model.values, model.values)
    return _Reading(2 * posterior.cost, float(posterior.local.dispersion().max()), model.with_values(values))
