"""Derived figures against closed forms, and their errors against Monte Carlo of the covariance."""

import copy
import math
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from made_up import made_up, monte_carlo, with_values
from qiskit.quantum_info import DensityMatrix, Pauli

from benchmarks.models import generic4, random_sparse, transmon4
from qiskit_lindblad import Estimate, Lindbladian, LindbladResult
from qiskit_lindblad._inference.covariance import Covariance
from qiskit_lindblad._noise.slow_noise import GAUSSIAN, TELEGRAPH

QUBITS = (7, 2, 5, 9)


def values(figures):
    return {key: estimate.value for key, estimate in figures.items()}


def test_terms_are_plain_numbers_under_the_labels_of_the_model():
    truth = generic4()
    result = made_up(truth, qubits=QUBITS)
    assert values(result.hamiltonian_terms) == truth.hamiltonian
    assert values(result.dissipator_terms) == truth.dissipator
    assert {type(x) for term in result.hamiltonian_terms.values() for x in vars(term).values()} == {float}
    for (p, q), term in result.dissipator_terms.items():
        assert type(term.value) is type(term.stderr) is (float if p == q else complex)
        assert term.stderr == pytest.approx(50 if p == q else 50 + 50j)


def test_figures_are_keyed_by_physical_qubit():
    result = made_up(transmon4(), qubits=QUBITS)
    assert values(result.t1) == pytest.approx({7: 150e-6, 2: 200e-6, 5: 120e-6, 9: 180e-6})
    # The jump Z1 + Z3 dephases both of its qubits.
    t2 = {7: 110e-6, 2: 1 / (1 / 140e-6 + 2e3), 5: 90e-6, 9: 1 / (1 / 160e-6 + 2e3)}
    assert values(result.t2) == pytest.approx(t2)
    assert values(result.detuning) == pytest.approx({7: 8e3, 2: -12e3, 5: 5e3, 9: -7e3})
    assert values(result.zz) == pytest.approx({(2, 7): 30e3, (2, 5): 45e3, (5, 9): 24e3, (7, 9): 2e3})
    assert result.zz[9, 7] == result.zz[7, 9] and (7, 2) in result.zz and (5, 7) not in result.zz
    assert [flip.value for flip in result.readout_flips[5]] == [0.01, 0.02]
    assert result.readout_error[5].value == pytest.approx(0.015)
    assert result.preparation_error[5].value == 0.002
    assert result.time_offset.value == 50e-9
    assert result.detection_limits["zz"] == pytest.approx(400)


@pytest.mark.parametrize("seed", range(4))
def test_t1_and_t2_are_the_decay_rates_of_one_qubit_among_mixed_ones(seed):
    truth = random_sparse(3, np.random.default_rng(seed))
    generator, result = truth.to_superop(), made_up(truth)
    for qubit in range(3):
        paulis = [Pauli("I" * (2 - qubit) + letter + "I" * qubit) for letter in "XYZ"]
        x, y, z = (-DensityMatrix(p.to_matrix() / 8).evolve(generator).expectation_value(p) for p in paulis)
        assert 1 / result.t1[qubit].value == pytest.approx(z.real, abs=1e-6)
        assert 1 / result.t2[qubit].value == pytest.approx((x + y).real / 2, abs=1e-6)


def test_rates_that_are_absent_or_unresolved_give_infinity_and_a_bound():
    result = made_up(Lindbladian(dissipator={("IZ", "IZ"): 20.0, ("ZI", "ZI"): 5e3}))
    assert result.t1[0] == result.t1[1] == result.t2[0] == Estimate(math.inf, math.inf)
    assert result.t2[1].value == pytest.approx(100e-6)
    assert "> 4200" in str(result)  # 1 / (2 · 20 + 2 · 2 · 50) s in µs
    assert result.detuning[0] == Estimate(0, pytest.approx(500 / np.pi))
    negative = with_values(result, -result._fit.model.values)
    assert math.isinf(negative.t2[1].value) and not negative.jump_operators


def test_an_undetermined_term_spoils_only_the_figures_that_rest_on_it():
    result = made_up(Lindbladian.from_t1_t2([1e-4], [1e-4], hamiltonian={"Z": 1e4}))
    covariance = result.covariance.copy()
    row = list(result.parameters).index("a[Z0, Z0]")
    covariance[row, row] = np.inf
    result = LindbladResult(replace(result._fit, covariance=Covariance.of(covariance)), result.data)
    assert result.t1[0].stderr < 1e-5 and math.isinf(result.t2[0].value)
    assert "undetermined" in str(result)


@pytest.mark.slow
def test_errors_match_the_scatter_under_the_full_covariance():
    result = made_up(transmon4(), qubits=QUBITS, error=30, slow={1: (TELEGRAPH, 4e8, 2e7)})

    def figures(r):
        jumps = sorted(r.jump_operators, key=lambda jump: (jump.description, jump.qubits))
        tables = (r.t1, r.t2, r.detuning, r.zz, r.readout_error)
        rest = [r.slow_noise[2].frequency, *(jump.rate for jump in jumps)]
        return [estimate for table in tables for estimate in table.values()] + rest

    expected = figures(result)
    draws = [figures(draw) for draw in monte_carlo(result, 600, np.random.default_rng(1))]
    scatter = np.std([[x.value for x in draw] for draw in draws if len(draw) == len(expected)], axis=0)
    # 600 draws give a standard deviation to 3%.
    np.testing.assert_allclose(scatter, [estimate.stderr for estimate in expected], rtol=0.12)
    assert sum(len(draw) != len(expected) for draw in draws) <= 12


def test_the_rate_of_a_mixed_jump_includes_the_doubt_about_its_amplitudes():
    result = made_up(Lindbladian.from_jumps([({"IX": 1, "ZI": 0.3 + 0.6j}, 4e3)]))
    draws = [draw.jump_operators[0].rate.value for draw in monte_carlo(result, 600, np.random.default_rng(2))]
    assert np.std(draws) == pytest.approx(result.jump_operators[0].rate.stderr, rel=0.1)


def test_a_formula_leaves_out_amplitudes_that_are_noise():
    rng, truth = np.random.default_rng(3), Lindbladian.from_t1_t2([2e-4], [4e-4])
    formulas = [made_up(truth, error=200, rng=rng).jump_operators[0].formula for _ in range(50)]
    assert set(formulas) == {"σ⁻0"}


@pytest.mark.parametrize("variance", [-3e7, 0.0, 1e5, 2e7])
def test_unresolved_slow_noise_is_consistent_with_zero(variance):
    noise = made_up(transmon4(), slow={2: (GAUSSIAN, variance, 1e7)}).slow_noise
    assert list(noise) == [2] and noise[2].shape == "gaussian"
    assert 0 <= noise[2].frequency.value < noise[2].frequency.stderr < 1e3


def test_slow_noise_is_a_frequency_in_hertz():
    noise = made_up(transmon4(), slow={0: (TELEGRAPH, (2 * np.pi * 3e3) ** 2, 1e6)}).slow_noise[0]
    assert (noise.shape, noise.frequency.value) == ("telegraph", pytest.approx(3e3))


def test_jumps_have_their_usual_names_and_rates():
    jumps = {j.formula: (j.description, round(j.rate.value)) for j in made_up(generic4()).jump_operators}
    assert jumps == {
        "σ⁻2": ("relaxation", 300_000),
        "Z0": ("dephasing", 100_000),
        "X1 + 0.60i X3": ("collective bit flips", 80_000),
        "Y0 Z1 X2 Z3": ("4-qubit noise", 50_000),
    }
    [shared] = [jump for jump in made_up(transmon4(), qubits=QUBITS).jump_operators if len(jump.qubits) > 1]
    assert (shared.formula, shared.description) == ("Z2 + Z9", "collective dephasing")
    assert shared.rate.value == pytest.approx(1e3)


@pytest.mark.parametrize(
    ("jump", "formula", "words"),
    [
        ({"IX": 0.5, "IY": -0.5j}, "σ⁺0", "excitation"),
        ({"IX": 0.5, "IY": 0.5j, "XI": -0.5, "YI": -0.5j}, "σ⁻0 - σ⁻1", "collective relaxation"),
        ({"XX": 0.25, "XY": 0.25j, "YX": -0.25j, "YY": 0.25}, "σ⁻0 σ⁺1", "incoherent hopping"),
        ({"IX": 0.5, "IZ": 1}, "Z0 + 0.50 X0", "noise along a tilted axis"),
    ],
)
def test_jumps_in_words(jump, formula, words):
    [found] = made_up(Lindbladian.from_jumps([(jump, 2e4)])).jump_operators
    assert (found.formula, found.description, found.rate.value) == (formula, words, pytest.approx(2e4))


@pytest.mark.parametrize("seed", range(6))
def test_jumps_rebuild_the_dissipator_whatever_the_order_of_qubits(seed):
    rng = np.random.default_rng(seed)
    truth = random_sparse(4, rng) + (transmon4() if seed % 2 else Lindbladian(num_qubits=4))
    result = made_up(truth, error=1e-3, qubits=tuple(rng.permutation(10)[:4].tolist()))
    jumps = [(jump.operator, jump.rate.value) for jump in result.jump_operators]
    rebuilt = Lindbladian.from_jumps(jumps, hamiltonian=truth.hamiltonian)
    np.testing.assert_allclose(rebuilt.to_superop().data, truth.to_superop().data, atol=0.1)


def test_parameters_name_the_covariance():
    result = made_up(generic4(), qubits=(9, 8, 7, 6))
    errors = [estimate.stderr for estimate in result.parameters.values()]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(result.covariance)))
    assert result.parameters["h[X9]"].value == 0.8e6
    assert result.parameters["P(0|1)[7]"].value == 0.02
    # The physical order swaps P and Q, which conjugates the entry.
    assert result.parameters["Im a[X6, X8]"].value == -result.dissipator_terms["IIXI", "XIII"].value.imag


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_results_are_frozen_and_can_be_copied(clone):
    original = made_up(transmon4())
    text, result = str(original), clone(original)
    assert str(result) == text and clone(original.zz) == result.zz
    with pytest.raises(FrozenInstanceError):
        result.t1 = {}
    with pytest.raises(TypeError):
        result.hamiltonian_terms["IIIZ"] = Estimate(0, 0)
    with pytest.raises(ValueError, match="read-only"):
        result.covariance[0, 0] = 1
