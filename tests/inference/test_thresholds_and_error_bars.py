from itertools import combinations, product
from math import comb

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.devices import measure, transmons, uniform_settings
from qiskit_lindblad import Lindbladian, ShotData, fit
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.alternatives.weighing import Weighed
from qiskit_lindblad._inference.covariance import Covariance
from qiskit_lindblad._inference.likelihood.information import forecast
from qiskit_lindblad._inference.observations import Observations
from qiskit_lindblad._inference.positivity import nearest_lindbladian
from qiskit_lindblad._inference.search.thresholds import FALSE_TERM_RATE, threshold
from qiskit_lindblad._noise.standard import READOUT
from qiskit_lindblad._noise.terms import Kind, Term
from qiskit_lindblad._pauli.labels import from_label


@pytest.mark.parametrize("width", [2, 3])
def test_thresholds_spend_the_false_term_rate_over_every_possible_term(width):
    paulis = [from_label("".join(letters)) for letters in product("IXYZ", repeat=width)][1:]
    tails = [(2, Term(Kind.HAMILTONIAN, p)) for p in paulis] + [(1, Term(Kind.RATE, p)) for p in paulis]
    tails += [(4, Term.off_diagonal(Kind.REAL, p, q)) for p, q in combinations(paulis, 2)]
    spent = sum(sides * stats.norm.sf(threshold(term, width)) for sides, term in tails)
    assert spent == pytest.approx(FALSE_TERM_RATE, rel=1e-9)


@pytest.mark.parametrize("width", [16, 156])
def test_the_light_terms_of_a_chip_stay_within_the_false_term_rate(width):
    def spent(count, sides, kind, *labels):
        term = Term(kind, *map(from_label, labels))
        return count * sides * stats.norm.sf(threshold(term, width))

    pairs, triples, total = comb(width, 2), comb(width, 3), 0
    for kind, sides in (Kind.HAMILTONIAN, 2), (Kind.RATE, 1):
        for count, z in (width, "Z"), (pairs, "ZZ"), (triples, "ZZZ"):
            total += spent(count, sides, kind, z) + spent(
                count * (3 ** len(z) - 1), sides, kind, "X" * len(z)
            )
    total += spent(pairs, 4, Kind.REAL, "IZ", "ZI") + spent(8 * pairs + 3 * width, 4, Kind.REAL, "IX", "ZI")
    assert FALSE_TERM_RATE / 2 < total < FALSE_TERM_RATE


def test_parities_of_uneven_and_split_settings_match_the_bits():
    rng = np.random.default_rng(0)
    bits = [rng.integers(0, 2, (shots, 9)) for shots in (130, 1, 64)]
    data = ShotData.from_arrays([2e-6, 0, 1e-6], ["0" * 9] * 3, ["Z" * 9, "Z" * 9, "I" + "Z" * 8], bits)
    expected = np.array(
        [[1, *(1 - 2 * b).mean(axis=0)[[2, 8]], (1 - 2 * (b[:, 2] ^ b[:, 8])).mean()] for b in bits]
    )
    expected[2, 2:] = 0
    np.testing.assert_allclose(Observations.from_data(data).parities([2, 8]), expected[[1, 2, 0]])
    split = Observations.from_data(data, min_rows=30)
    assert len(split) == 21
    np.testing.assert_allclose(split.shots @ split.parities([2, 8]), data.shots @ expected, atol=1e-9)


def test_the_nearest_lindbladian_matches_a_general_optimiser():
    model = Model.from_lindbladian(Lindbladian.from_t1_t2(1.0, 2.0))
    xx, real, imaginary, yy = estimate = np.array([0.22, 0.02, -0.27, 0.26])
    assert xx * yy < real**2 + imaginary**2
    model.values[:4] = estimate
    covariance = np.diag(np.append([1e-4, 4e-4, 1e-5, 9e-4], np.ones(5)))
    covariance[0, 3] = covariance[3, 0] = -1e-4
    precision = np.linalg.inv(covariance[:4, :4])
    best = optimize.minimize(
        lambda v: (v - estimate) @ precision @ (v - estimate) / 100,
        estimate,
        constraints={"type": "ineq", "fun": lambda v: v[0] * v[3] - v[1] ** 2 - v[2] ** 2},
        tol=1e-12,
    ).x
    found = nearest_lindbladian(model, Covariance.of(covariance), set()).dissipator
    np.testing.assert_allclose(
        [found["X", "X"], found["X", "Y"].real, found["X", "Y"].imag, found["Y", "Y"]], best, atol=3e-4
    )


@pytest.mark.parametrize("seed", range(4))
def test_pure_relaxation_gives_a_completely_positive_model(seed):
    truth = Lindbladian.from_t1_t2([50e-6, 80e-6], [100e-6, 160e-6])
    result = fit(measure(truth, 80e-6, 1000, 100, np.random.default_rng(seed), readout_error=0))
    assert result.lindbladian.to_superop(20e-6).is_cptp()
    for key, rate in truth.dissipator.items():
        assert result.lindbladian.dissipator[key] == pytest.approx(rate, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "highest"), [(2, 1.15), (7, 1.6)])
def test_the_forecast_predicts_the_error_bars(width, highest, monkeypatch):
    # It is that of the likelihood alone.
    monkeypatch.setattr(Weighed, "extra_covariance", lambda _: None)
    rng = np.random.default_rng(0)
    truth = transmons(width, rng)
    result = fit(measure(truth, 60e-6, 4000, 100, rng, readout_error=0.02), start=truth, search=False)
    model = Model.from_lindbladian(truth)
    model[READOUT][:] = 0.02
    expected = model.coefficients(np.sqrt(forecast(model, uniform_settings(width, 60e-6, 4000, rng), 100)))[0]
    ratios = [expected[label] / term.stderr for label, term in result.hamiltonian_terms.items()]
    assert min(ratios) > 0.85
    assert max(ratios) < highest
