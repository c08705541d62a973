"""The paper's lemmas on random models."""

import math

import numpy as np
import pytest
from paper_oracle import chi_diagonal, generator, random_model
from qiskit.quantum_info import Chi, Pauli, SuperOp, random_statevector
from scipy import linalg

from benchmarks.models import chip, generic4
from qiskit_lindblad import Lindbladian, patchwise_design
from qiskit_lindblad.protocol import (
    chebyshev_nodes,
    derivative_error_bounds,
    derivative_weights,
    dual_graph,
    grid_warning,
    lower_bound_instances,
    norm_bound,
)


@pytest.fixture(params=range(12))
def model(request):
    return random_model(1 + request.param % 3, np.random.default_rng(request.param))


def test_derivatives_of_the_rates_show_the_coefficients(model):
    matrix = generator(model)
    first, second = chi_diagonal(matrix), chi_diagonal(matrix @ matrix)
    for label in list(first)[1:]:
        assert first[label] == pytest.approx(model.dissipator.get((label, label), 0), abs=1e-12)
        if (label, label) not in model.dissipator:
            assert second[label] >= 2 * model.hamiltonian.get(label, 0) ** 2 - 1e-12


def test_the_norm_bounds_every_derivative_of_chi(model):
    matrix, bound = generator(model), norm_bound(model)
    assert np.linalg.norm(matrix, 2) <= bound <= 2 * dual_graph(model).sparsity
    for time in 0, 0.3, 2:
        for k in range(1, 5):
            derivative = np.linalg.matrix_power(matrix, k) @ linalg.expm(time * matrix)
            assert np.abs(Chi(SuperOp(derivative)).data).max() / 2**model.num_qubits <= bound**k


def test_chebyshev_estimates_of_the_rates_obey_the_bounds(model):
    matrix, rate = generator(model), norm_bound(model)
    times = chebyshev_nodes(0.5 / rate, 4)
    rates = np.array([list(chi_diagonal(linalg.expm(t * matrix)).values()) for t in times])
    for order in 1, 2:
        exact = list(chi_diagonal(np.linalg.matrix_power(matrix, order)).values())
        bounds = derivative_error_bounds(
            order=order, max_time=0.5 / rate, degree=4, node_accuracy=0, rate=rate
        )
        assert np.abs(derivative_weights(times, order=order) @ rates - exact).max() <= bounds.bias


def test_the_dual_graph_bounds_the_derivatives_of_probes(model):
    adjoint, graph = generator(model).conj().T, dual_graph(model)
    for probe in patchwise_design(model.hamiltonian, model.dissipator).probes:
        operator = Pauli(probe.observable).to_matrix()
        for k in range(1, 6):
            operator = (adjoint @ operator.ravel("F")).reshape(operator.shape, order="F")
            bound = min((2 * graph.degree + 2) ** k * math.factorial(k), (2 * graph.sparsity) ** k)
            assert np.linalg.norm(operator, 2) <= bound


def test_a_lone_term_moves_although_its_degree_is_zero():
    model = Lindbladian({"Z": 1.0})
    assert dual_graph(model).degree == 0
    assert np.linalg.norm(generator(model), 2) == pytest.approx(2) == norm_bound(model)


def test_the_spectral_range_is_exact_within_coupled_groups():
    model = Lindbladian(
        {"IIX": 3, "IIZ": 4, "ZZI": -1}, {("XII", "XII"): 2, ("YII", "YII"): 2, ("XII", "YII"): 1j}
    )
    assert norm_bound(model) == pytest.approx(10 + 2 + 2 * 6)


def test_the_dual_graph_of_a_small_example():
    graph = dual_graph(["IIIZZ", "IIZZI", "XIIII"], [("IIIIX", "IXYII"), ("IIIIX", "IIIIX")])
    assert (graph.degree, graph.hamiltonian_locality, graph.dissipator_locality, graph.sparsity) == (
        4,
        2,
        3,
        6,
    )
    assert graph.supports == ((0, 1), (1, 2), (4,), (0, 2, 3), (0,), (0, 2, 3))
    expected = [[a is not b and bool(set(a) & set(b)) for b in graph.supports] for a in graph.supports]
    assert graph.adjacency().toarray().tolist() == expected
    assert dual_graph(Lindbladian(num_qubits=2)).adjacency().shape == (0, 0)


@pytest.mark.parametrize(("width", "weight"), [(3, 2), (4, 2), (3, 3)])
def test_the_lower_bound_instances_mix(width, weight):
    null, alternative, time = lower_bound_instances(width, weight, rate=1e6)
    assert len(null.dissipator) == 3**weight * math.comb(width, weight)
    missing = ("X" * weight).rjust(width, "I")
    assert null.dissipator.keys() - alternative.dissipator.keys() == {(missing, missing)}
    for model in null, alternative:
        matrix = generator(model)
        channels = linalg.expm(time * matrix), linalg.expm(time / 50 * matrix)
        for seed in range(5):
            state = random_statevector(2**width, seed).to_operator().data.ravel("F")
            late, early = ((c @ state).reshape(2**width, -1) - np.eye(2**width) / 2**width for c in channels)
            assert np.linalg.norm(late, "nuc") <= 2.0**-width < 1 < np.linalg.norm(early, "nuc")


def test_the_grid_is_judged_by_the_fastest_qubit():
    assert grid_warning(chip(np.random.default_rng(0), zz=(50e3, 70e3)), 4e-9, 1e-6) is None
    assert grid_warning(generic4(), 4e-9, 32e-9) is None
    assert grid_warning(Lindbladian(num_qubits=1), None, 1.0) is None
    assert "time grid of 1 µs" in grid_warning(generic4(), 1e-6, 1e-6)
    assert "shortest delay, 2 µs" in grid_warning(generic4(), None, 2e-6)
    null, _, time = lower_bound_instances(4, 2, rate=1e6)
    assert grid_warning(null, time, time) is not None
