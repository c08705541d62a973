import math

import numpy as np
import pytest

from qiskit_lindblad.protocol import (
    chebyshev_nodes,
    coefficient_schedule,
    derivative_error_bounds,
    derivative_weights,
    structure_schedule,
)


@pytest.mark.parametrize("degree", [2, 5, 24])
def test_weights_equal_the_closed_form_at_exact_nodes(degree):
    window, n = 3e-6, np.arange(degree + 1)
    times = chebyshev_nodes(window, degree)
    z = np.cos((2 * n + 1) * np.pi / (2 * degree + 2))[::-1]
    assert times == pytest.approx(window * (z + 1) / 2, rel=1e-9, abs=0)
    polynomials = np.cos(np.outer(np.arccos(z), n))
    first = 4 / (window * (degree + 1)) * polynomials @ ((-1.0) ** (n + 1) * n**2)
    second = 8 / (3 * window**2 * (degree + 1)) * polynomials @ ((-1.0) ** n * n**2 * (n**2 - 1))
    assert derivative_weights(times) == pytest.approx(first)
    assert derivative_weights(times, order=2) == pytest.approx(second)


def test_weights_are_exact_for_polynomials_at_rounded_times():
    times = np.round(chebyshev_nodes(1.0, 5) * 40) / 40
    values = 1 - 2 * times + 3 * times**2 + times**3
    for degree in 3, None:
        assert derivative_weights(times, degree=degree) @ values == pytest.approx(-2)
        assert derivative_weights(times, order=2, degree=degree) @ values == pytest.approx(6)
    with pytest.raises(ValueError, match="needs 3 distinct times, but there are 2"):
        derivative_weights([1, 1, 2], order=2)


@pytest.mark.parametrize("order", [1, 2])
def test_bias_and_noise_stay_within_their_bounds(order):
    rng = np.random.default_rng(order)
    for _ in range(200):
        degree, rate = int(rng.integers(2, 8)), 10 ** rng.uniform(0, 7)
        window = rng.uniform(0.5, 2) / rate
        times = chebyshev_nodes(window, degree)
        weights = derivative_weights(times, order=order)
        options = {"order": order, "max_time": window, "degree": degree, "node_accuracy": 1e-3, "rate": rate}
        bounds = derivative_error_bounds(**options)
        exponent = rate * np.exp(1j * rng.uniform(np.pi / 2, np.pi))
        assert abs(weights @ np.exp(exponent * times) - exponent**order) <= bounds.bias
        # The worst noise takes the sign of each weight.
        assert bounds.noise / 10 < 1e-3 * np.abs(weights).sum() <= bounds.noise
        error = weights @ (1 / (1 + rate * times)) - math.factorial(order) * (-rate) ** order
        assert abs(error) <= derivative_error_bounds(**options, factorial=True).bias


def total_error(schedule, order, rate, factorial=False):
    options = {name: getattr(schedule, name) for name in ("max_time", "degree", "node_accuracy")}
    return sum(derivative_error_bounds(order=order, rate=rate, factorial=factorial, **options))


def test_schedules_reach_the_accuracy_that_they_promise():
    rng = np.random.default_rng(3)
    for _ in range(100):
        scale, count, nu = 10 ** rng.uniform(0, 7), int(rng.integers(1, 500)), rng.uniform(0.5, 30)
        eta, rate = scale * 10 ** rng.uniform(-4, 0), 2 * count * scale
        common = {"num_qubits": 5, "eta": eta, "delta": 0.05}
        full = structure_schedule(**common, sparsity=count, scale=scale)
        assert total_error(full, 2, rate) <= eta**2
        assert total_error(full, 1, rate) <= eta / 2
        cheap = structure_schedule(**common, norm_bound=rate, hamiltonian=False)
        assert total_error(cheap, 1, rate) <= eta / 2
        assert cheap.shots < full.shots

        common = {"epsilon": eta, "delta": 0.05, "conditioning": nu, "num_probes": 30, "scale": scale}
        local = coefficient_schedule(**common, dual_degree=count - 1)
        assert total_error(local, 1, rate, factorial=True) <= eta / nu
        assert total_error(coefficient_schedule(**common, sparsity=count), 1, rate) <= eta / nu
        failure = 2 * math.exp(-local.shots / (local.degree + 1) / 30 * local.node_accuracy**2 / 2)
        assert failure * 30 * (local.degree + 1) <= 0.05 * (1 + 1e-9)
        assert local.shortest_time < 2 * local.max_time / (local.degree + 1) ** 2 <= local.resolution


def test_the_schedule_has_the_papers_constants_in_any_unit():
    for scale in 1.0, 1e6:
        schedule = structure_schedule(num_qubits=4, eta=0.1 * scale, delta=0.05, sparsity=10, scale=scale)
        assert schedule.max_time * scale == pytest.approx(1 / 40)
        assert schedule.degree == math.ceil(math.log2(1280 * 100 / 0.01)) == 24
        assert schedule.node_accuracy == pytest.approx(0.01 / (3200 * 24**5), rel=1e-9, abs=0)


def test_shadows_are_counted_when_cheaper_and_spam_costs_shots():
    common = {"epsilon": 0.1, "delta": 0.1, "conditioning": 2, "num_probes": 5000, "scale": 1, "sparsity": 9}
    serial, shadows = coefficient_schedule(**common), coefficient_schedule(**common, locality=2)
    assert shadows.shots < serial.shots / 20
    assert coefficient_schedule(**common, locality=10) == serial
    assert coefficient_schedule(**common, locality=2, retention=0.9).shots == pytest.approx(
        shadows.shots / 0.9**4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sparsity": 3}, "both sparsity and scale"),
        ({"sparsity": 3, "scale": 1, "norm_bound": 2}, "either norm_bound"),
        ({"norm_bound": 1, "eta": 1e5}, "check the units"),
        ({"norm_bound": 1, "delta": 1}, "below 1"),
    ],
)
def test_bad_schedules_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        structure_schedule(**{"num_qubits": 2, "eta": 0.1, "delta": 0.1} | options)


def test_a_bias_bound_past_all_floats_is_infinite():
    bounds = derivative_error_bounds(order=1, max_time=1, degree=400, node_accuracy=1e-3, rate=1e6)
    assert bounds == (np.inf, pytest.approx(2.5 * 400**3 * 1e-3))
