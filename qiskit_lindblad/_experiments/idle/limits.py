"""Detection limits: how large a term that was not found could still be, on each qubit and pair."""

from collections.abc import Collection
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ..._diagnostics.limits import Limits
from ..._forward.model import Key, Model
from ..._inference.likelihood.linearisation import linearise
from ..._inference.likelihood.patches import MAX_REGISTER, choose_patches
from ..._inference.likelihood.posterior import Priors
from ..._inference.rows import Rows
from ..._inference.search.scans.mean_field import MeanField
from ..._inference.search.significance import efficient_scores
from ..._inference.search.thresholds import LIMIT_MARGIN, threshold
from ..._noise.terms import Kind, Term
from ..._pauli.labels import Z

# The number of qubits in a term of each family: h of Z, ZZ and ZZZ, and Re a[Z, Z].
_WEIGHTS = {"Z": 1, "ZZ": 2, "ZZZ": 3, "Z,Z": 2}


def detection_limits(
    model: Model,
    errors: NDArray[np.float64],
    found: Collection[Key],
    rows: Rows,
    priors: Priors,
    live: list[int],
    widening: NDArray[np.float64],
) -> Limits:
    """Estimate every limit from single qubits' outcomes, and scale these to exact ones on a few qubits.

    `errors` are those of the model's parameters, and `widening` is each qubit's misfit.
    """
    rough = _rough_errors(MeanField.of(model, rows), widening)
    ranked = sorted(live, key=lambda qubit: -rough["ZZ"][qubit, live].min())
    groups = [ranked] if model.width <= MAX_REGISTER else [ranked[:3], ranked[len(ranked) // 2 :][:3]]
    samples = {
        name: [q for group in groups for q in combinations(sorted(group), n)] for name, n in _WEIGHTS.items()
    }
    known = dict(zip(model.terms, errors, strict=False))
    absent = [term for name, own in samples.items() for q in own if (term := _term(name, q)) not in known]
    known |= _exact_errors(model, list(dict.fromkeys(absent)), rows, priors, widening)

    limits = Limits({}, {})
    for name, own in samples.items():
        if not own:
            continue
        local = rough[name]
        exact = {qubits: known[_term(name, qubits)] for qubits in own}
        guesses = [local[qubits] if name != "ZZZ" else local[list(qubits)].mean() for qubits in own]
        ratios = [
            error / guess for error, guess in zip(exact.values(), guesses, strict=True) if guess < np.inf
        ]
        local *= np.median(ratios) if ratios else 1
        if name != "ZZZ":
            exact |= {
                t.support: e
                for t, e in known.items()
                if len(t.support) == _WEIGHTS[name] and t == _term(name, t.support)
            }
            for qubits, error in exact.items():
                local[qubits] = local[qubits[::-1]] = error
            exact = {qubits: local[qubits] for qubits in combinations(live, _WEIGHTS[name])}
        factor = threshold(_term(name, own[0]), model.width) + LIMIT_MARGIN
        limits.local[name] = factor * local
        seen = {
            key.support
            for key in found
            if len(key.support) == _WEIGHTS[name] and key == _term(name, key.support)
        }
        if missing := [error for qubits, error in exact.items() if qubits not in seen]:
            limits.worst[name] = factor * float(max(missing))
    return limits


def _term(family: str, qubits: tuple[int, ...]) -> Term:
    if family == "Z,Z":
        return Term.off_diagonal(Kind.REAL, ((qubits[0], Z),), ((qubits[1], Z),))
    return Term(Kind.HAMILTONIAN, tuple((qubit, Z) for qubit in qubits))


def _rough_errors(field: MeanField, widening: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
    rows = field.rows
    # What a shot says about a rotation of each qubit, and how surely each is along Z.
    by_rotation = field.contrast * field.weight * field.rotation[:, 2] ** 2 / widening[:, None]
    along = field.partners[:, 2].astype(float) ** 2
    exposure = rows.shots * rows.times**2
    plain = exposure * ~rows.settings.echoes
    # An echo on one qubit of a pair undoes their shift.
    echoed = rows.settings.echoed.T
    directed = (by_rotation * exposure * echoed) @ (along * echoed).T
    directed += (by_rotation * exposure * ~echoed) @ (along * ~echoed).T
    usual_by_rotation = by_rotation.mean(axis=0)
    usual_along = along.mean(axis=0)
    information = {
        "Z": (by_rotation * ~rows.settings.echoed.T) @ exposure,
        "ZZ": directed + directed.T,
        "ZZZ": (by_rotation * usual_along + 2 * usual_by_rotation * along) @ (plain * usual_along),
        "Z,Z": (by_rotation * exposure) @ by_rotation.T,
    }
    with np.errstate(divide="ignore"):
        return {name: value.clip(0) ** -0.5 for name, value in information.items()}


def _exact_errors(
    model: Model, terms: list[Term], rows: Rows, priors: Priors, widening: NDArray[np.float64]
) -> dict[Term, float]:
    if not terms:
        return {}
    wider = model.adding(terms)
    touched = {qubit for term in terms for qubit in term.support}
    patches = [patch for patch in choose_patches(model, rows, terms) if touched.intersection(patch)]
    columns = np.arange(len(model.terms), len(wider.terms))
    scores = efficient_scores(linearise(wider, rows, patches), columns, priors)
    curvature = scores.information.diagonal()
    variance = np.maximum(scores.covariance.diagonal(), curvature) * wider.by_parameter(widening)[columns]
    return dict(zip(terms, np.sqrt(variance) / curvature, strict=True))
