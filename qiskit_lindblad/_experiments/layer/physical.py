"""A layer's error as a completely positive Lindbladian."""

import numpy as np
from scipy import sparse

from ..._forward.layers.rule import shared_evenly
from ..._forward.model import Model
from ..._inference.caps import Cap
from ..._inference.covariance import Covariance, sum_of_blocks
from ..._inference.positivity import nearest_lindbladian
from ..._model.lindbladian import Lindbladian
from ..._noise.terms import Term
from ..._pauli.clifford import Clifford


def physical_error(
    model: Model, covariance: Covariance, terms: list[Term], clifford: Clifford, caps: set[Cap]
) -> Lindbladian:
    """The completely positive error nearest to these terms. Rates leave their even shares where damping needs that."""
    shares = shared_evenly(model, terms, clifford)
    columns, weights = (np.array(part) for part in zip(*shares.values(), strict=True))
    blocks = []
    for column in np.unique(columns[weights < 1]):
        members = np.flatnonzero(columns == column)
        free = 25 * covariance.diagonal[column] + model.values[column] ** 2
        blocks.append((members, free * (np.eye(len(members)) - weights[members].mean())))
    spread = covariance.take(columns).scaled(weights) + Covariance.of(
        sparse.csr_array(sum_of_blocks(blocks, len(columns)))
    )
    single = Model.from_terms(model.width, dict(zip(shares, model.values[columns] * weights, strict=True)))
    return nearest_lindbladian(single, spread, caps)
