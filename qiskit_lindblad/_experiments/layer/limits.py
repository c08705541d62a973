"""How large a coherent term of a layer has to be for the search to find it."""

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Model
from ..._inference.caps import Cap
from ..._inference.likelihood.patches import MAX_REGISTER
from ..._inference.likelihood.posterior import Priors
from ..._inference.rows import Rows
from ..._inference.search.scans.fields import to_pauli
from ..._inference.search.scans.mean_field import MeanField
from ..._inference.search.significance import score_candidates
from ..._inference.search.thresholds import LIMIT_MARGIN, family_threshold
from ..._inference.too_wide import or_skipped
from ..._noise.terms import Kind, Term
from ..._tuning import TUNING
from .scan import CoherentScan


def typical_limits(model: Model, rows: Rows, priors: Priors) -> dict[int, float]:
    """By weight, the size from which most terms are found, for the weights at which that is less than a radian."""
    rng = np.random.default_rng(0)
    width = model.width
    limits = {}
    for weight in range(1, min(width, 3) + 1):
        letters = np.full((TUNING.sampled_terms, 3), -1)
        qubits = rng.random((TUNING.sampled_terms, width)).argsort(axis=1)[:, :weight]
        letters[:, :weight] = 3 * qubits + rng.integers(3, size=qubits.shape)
        terms = (Term(Kind.HAMILTONIAN, to_pauli(*own[:weight])) for own in letters)
        letters = letters[[not rows.evolution.pinned(term) for term in terms]]
        information = _information(model, rows, priors, letters)
        needed = family_threshold(Kind.HAMILTONIAN, weight, width, False) + LIMIT_MARGIN
        if (
            len(information)
            and (typical := np.quantile(information, 1 - TUNING.covered_terms)) * rows.window**2 > needed**2
        ):
            limits[weight] = float(needed / np.sqrt(typical))
    return limits


def _information(model: Model, rows: Rows, priors: Priors, letters: NDArray[np.int64]) -> NDArray[np.float64]:
    """On a few qubits every term gets the exact test, and on more it has to pass the scan first."""
    if model.width > MAX_REGISTER:
        return CoherentScan(MeanField.of(model, rows)).run(letters)[:, 2]
    terms = sorted({Term(Kind.HAMILTONIAN, to_pauli(*own[own >= 0])) for own in letters} - {*model.terms})
    if terms:
        with or_skipped(Cap.LIMITS, rows.work.skipped):
            scores = score_candidates(model, terms, rows, priors)
            return scores.information.diagonal() ** 2 / scores.covariance.diagonal()
    return np.empty(0)
