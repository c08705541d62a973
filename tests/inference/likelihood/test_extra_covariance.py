import tracemalloc

import numpy as np
import pytest

from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.likelihood.extra_covariance import (
    ExtraCovariance,
    added_covariance,
    added_variances,
)
from qiskit_lindblad._noise.terms import idle_terms

WIDTH = 40
TERMS = [term for qubit in range(WIDTH + 1) for term in idle_terms(qubit)]
# The model lacks the last qubit's terms.
MODEL = Model.from_terms(WIDTH, {term: 1.0 for term in TERMS if WIDTH not in term.support})


def drawn(count, size):
    rng = np.random.default_rng(0)
    return [
        ExtraCovariance([TERMS[i] for i in rng.permutation(len(TERMS))[:size]], rng.normal(size=(size, 3)))
        for _ in range(count)
    ]


@pytest.mark.parametrize(("count", "size"), [(0, 1), (5, 30), (30, 150)])
def test_the_blocks_add_up_whether_they_are_few_or_fill_the_matrix(count, size):
    extras = drawn(count, size)
    expected = np.zeros((len(MODEL.keys),) * 2)
    for keys, root in extras:
        rows = dict(zip(keys, root, strict=True))
        whole = np.array([rows.get(key, np.zeros(3)) for key in MODEL.keys])
        expected += whole @ whole.T
    assert np.allclose(added_covariance(extras, MODEL).dense(), expected)
    assert np.allclose(added_variances(extras, MODEL), expected.diagonal())


def test_many_overlapping_blocks_are_never_held_side_by_side():
    count, size = 300, 200
    extras = drawn(count, size)
    tracemalloc.start()
    added_covariance(extras, MODEL)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * count * size**2 / 5
