"""Detection limits: how large a term that was not found could still be."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._inference.forward.light_cone import LightConeError
from .._inference.likelihood.linearisation import linearise
from .._inference.likelihood.patches import MAX_REGISTER, choose_patches
from .._inference.likelihood.posterior import Priors
from .._inference.observations import Observations
from .._inference.parameters.model import Model
from .._inference.parameters.terms import Kind, Term
from .._inference.search.scans.mean_field import MeanField
from .._inference.search.significance import efficient_scores
from .._inference.search.thresholds import LIMIT_MARGIN, threshold
from .._pauli.labels import Z


def detection_limits(
    model: Model, rows: Observations, priors: Priors, live: list[int], widening: NDArray
) -> dict[str, float]:
    """The limits of `Fit.detection_limits`, taken on those of the `live` qubits that show a term least."""
    field = MeanField.of(model, rows)
    information = (
        (field.contrast * field.weight * field.rotation[:, 2] ** 2) @ (rows.shots * rows.times**2) / widening
    )
    ranked = sorted(live, key=lambda qubit: information[qubit])
    worst = [((qubit, Z),) for qubit in sorted(ranked[: MAX_REGISTER if model.width <= MAX_REGISTER else 4])]
    families = {
        "Z": [t for q in ranked if (t := Term(Kind.HAMILTONIAN, ((q, Z),))) not in model.index][
            :MAX_REGISTER
        ],
        "ZZ": [Term(Kind.HAMILTONIAN, p + q) for p, q in combinations(worst, 2)],
        "ZZZ": [Term(Kind.HAMILTONIAN, p + q + r) for p, q, r in combinations(worst, 3)],
        "Z,Z": [Term.off_diagonal(Kind.REAL, p, q) for p, q in combinations(worst, 2)],
    }
    absent = [term for family in families.values() for term in family if term not in model.index]
    if not absent:
        return {}
    wider, touched = model.adding(absent), {q for term in absent for q in term.support}
    patches = [
        patch for patch in choose_patches(model.width, model.terms, absent) if touched.intersection(patch)
    ]
    columns = np.arange(len(model.terms), len(wider.terms))
    try:
        scores = efficient_scores(linearise(wider, rows, patches), columns, priors)
    except LightConeError:
        return {}
    curvature = scores.information.diagonal()
    variance = np.maximum(scores.covariance.diagonal(), curvature) * wider.by_parameter(widening)[columns]
    errors = dict(zip(absent, np.sqrt(variance) / curvature, strict=True))
    limits = {
        name: [
            (threshold(term, model.width) + LIMIT_MARGIN) * errors[term] for term in family if term in errors
        ]
        for name, family in families.items()
    }
    return {name: float(max(values)) for name, values in limits.items() if values}
