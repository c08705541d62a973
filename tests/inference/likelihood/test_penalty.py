"""The step under the positivity penalty, against a general minimiser."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.likelihood import penalty
from qiskit_lindblad._noise.terms import idle_terms


@pytest.mark.parametrize("few", [0, 1000])
def test_the_step_minimises_the_penalised_cost_with_few_planes_or_many(few, monkeypatch):
    monkeypatch.setattr(penalty, "_FEW_PLANES", few)
    rng = np.random.default_rng(0)
    model = Model.from_terms(3, {term: 0.0 for qubit in range(3) for term in idle_terms(qubit)})
    free = np.arange(len(model.terms))
    own = penalty.PositivityPenalty(model, 1.0, np.zeros(len(model.values), bool), 1.0)
    root = rng.normal(size=(40, len(free)))
    matrix = sparse.csc_array(root.T @ root)
    score = matrix @ rng.normal(0, 0.5, len(free))

    def cost(step):
        values = model.values.copy()
        values[free] += step
        return (matrix @ step - 2 * score) @ step + np.sum(own.at(values)[0] ** 2)

    factors = penalty.factorise(matrix)
    step, _ = own.constrain(model.values, free, matrix, factors, score)
    assert cost(step) < cost(factors.solve(score)) - 10
    assert cost(step) == pytest.approx(minimize(cost, 0 * step).fun, abs=0.1)
