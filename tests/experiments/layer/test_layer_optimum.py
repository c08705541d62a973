"""A layer's fit finds the right optimum with few shots, odd periods and dead gates."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from layer_oracle import circuit, final_state
from places import SHARED
from qiskit.quantum_info import Operator, Pauli, SuperOp

from benchmarks.layers import gate_error
from qiskit_lindblad import Lindbladian, LindbladSampler, ShotData, fit_layer, learn_layer
from qiskit_lindblad._experiments.layer import planner as layers
from qiskit_lindblad._experiments.layer.scan import LayerSearchSpace
from qiskit_lindblad._inference.likelihood.posterior import optimise
from qiskit_lindblad._inference.search.aliasing import leave_alias
from qiskit_lindblad._inference.search.fitter import Fitter
from qiskit_lindblad._inference.search.significance import add_significant, score_candidates
from qiskit_lindblad._noise.between import INTERLEAVED
from qiskit_lindblad._noise.terms import Kind, Term, zz_term
from qiskit_lindblad._pauli.labels import X, Y, Z
from qiskit_lindblad._tuning import TUNING

collected = pytest.mark.skipif(not SHARED.exists(), reason="the collected counts are not beside the checkout")
SX = circuit(1, ("sx", 0))


def depolarising(rate):
    return {(p, p): rate for p in "XYZ"}


def run(layer, error, shots, seed, **options):
    sampler = LindbladSampler(error, layer=layer, readout_error=0.01, seed=seed)
    return learn_layer(None, layer, sampler=sampler, shots=shots, seed=seed, **options)


def assert_terms(result, error):
    assert set(result.hamiltonian_terms) <= set(error.hamiltonian)
    for label, term in result.hamiltonian_terms.items():
        assert term.value == pytest.approx(error.hamiltonian[label], abs=4.5 * term.stderr)


@pytest.mark.parametrize("seed", range(10))
def test_a_large_tilt_of_sx_is_not_aliased_in_few_shots(seed):
    error = Lindbladian({"YZ"[seed % 2]: 0.03}, depolarising(1e-4))
    result = run(SX, error, 15_000, seed)
    assert set(result.hamiltonian_terms) == set(error.hamiltonian)
    assert_terms(result, error)


def test_the_fit_leaves_an_aliased_optimum(monkeypatch):
    monkeypatch.setattr(layers, "_unaliased_ladder", lambda _: np.array([0, 2, 8, 16, 32, 64]))
    data = run(SX, Lindbladian({"Y": 0.03}, depolarising(1e-4)), 100_000, 0, fit=False)
    fitter, model = Fitter.begin(data, LayerSearchSpace())
    y, z = (Term(Kind.HAMILTONIAN, ((0, code),)) for code in (Y, Z))
    # This is a whole turn more in every 64 layers.
    alias = np.pi / 64 / np.sqrt(2) * fitter.priors.unit
    start = model.setting({y: 0.03 * fitter.priors.unit - alias, z: alias})
    assert not start[INTERLEAVED].any()
    wrong = fitter.optimise(start, fitter.rows)
    assert wrong.optimum().value(z) > alias / 2
    right = leave_alias(wrong, fitter.rows, fitter.priors).optimum()
    assert right.value(y) / fitter.priors.unit == pytest.approx(0.03, abs=3e-4)
    assert right.value(z) / fitter.priors.unit == pytest.approx(0, abs=3e-4)


@pytest.mark.parametrize("periods", [16, 32, 64])
def test_no_wrong_angle_fits_all_planned_depths(periods):
    depths, shares = layers._unaliased_ladder(periods), np.array([*layers._LADDER.values()])
    errors = np.linspace(np.pi / periods, np.pi, 2000)
    assert ((1 - np.cos(np.outer(errors, depths))) @ shares).min() > 0.15
    assert depths.max() == periods


@pytest.mark.parametrize("seed", range(6))
def test_depths_without_pulses_invent_no_over_rotation(seed):
    rng, error = np.random.default_rng(seed), Lindbladian(dissipator=depolarising(2.5e-5))
    rows = list(product([0, *2 ** np.arange(9)], "01+-rl", "XYZ"))
    counts = []
    for depth, prep, basis in rows:
        state = final_state(SX, error, SuperOp(Operator(np.eye(2))), prep, depth)
        ones = rng.binomial(160, (1 - 0.99 * state.expectation_value(Pauli(basis)).real) / 2)
        counts.append({"0": 160 - ones, "1": ones})
    result = fit_layer(ShotData.from_counts(*zip(*rows, strict=True), counts, paulis="I"), SX)
    assert not result.hamiltonian_terms
    assert result.infidelity.value == pytest.approx(7.5e-5, abs=3 * result.infidelity.stderr)


@pytest.mark.slow
@pytest.mark.parametrize("planned_period", [12, 4])
def test_a_heavy_term_is_found_in_a_layer_of_period_twelve(planned_period, monkeypatch):
    layer = circuit(4, ("cz", 0, 1), ("rz", np.pi / 2, 2), ("sx", 2))
    rng = np.random.default_rng(0)
    error = gate_error(4, (0, 1), 0.01, rng, coherent=0) + Lindbladian({"IXZZ": 0.004})
    if planned_period == 4:
        # As the shots of release 0.2 are.
        monkeypatch.setattr(layers.LayerPlanner, "_period", 4)
    result = run(layer, error, 45_000, 1)
    assert not (result.data.times[result.data.times > 1] % planned_period).any()
    assert result.hamiltonian_terms["IXZZ"].value == pytest.approx(0.004, rel=0.25)
    assert_terms(result, error)


@pytest.mark.slow
def test_a_dead_gate_is_named_and_the_other_is_learned():
    layer = circuit(4, ("cz", 0, 1), ("cz", 2, 3))
    good = gate_error(4, (0, 1), 0.005, np.random.default_rng(0), coherent=0) + Lindbladian({"IIZZ": 0.004})
    dead = Lindbladian(dissipator={(f"{a}{b}II",) * 2: 1.0 for a, b in list(product("IXYZ", repeat=2))[1:]})
    result = run(layer, good + dead, 60_000, 1)
    assert any("(2, 3): a dead gate" in warning for warning in result.quality.warnings)
    assert result.quality.qubits == (2, 3)
    assert list(result.hamiltonian_terms) == ["IIZZ"]
    assert_terms(result, good)
    assert result.gates[0, 1].infidelity.value == pytest.approx(0.005, rel=0.15)
    assert result.gates[2, 3].infidelity.stderr == result.gates[2, 3].coherent.stderr == np.inf
    assert result.infidelity.stderr == np.inf


@pytest.mark.slow
def test_few_shots_of_two_gates_give_no_coherent_term():
    layer, rng = circuit(4, ("cx", 0, 1), ("cx", 2, 3)), np.random.default_rng(0)
    error = gate_error(4, (0, 1), 0.01, rng, coherent=0) + gate_error(4, (2, 3), 0.018, rng, coherent=0)
    result = run(layer, error, 6_000, 0)
    assert result.quality.ok and not result.hamiltonian_terms
    assert result.infidelity.value == pytest.approx(0.028, abs=4 * result.infidelity.stderr)
    assert 0.001 < result.infidelity.stderr < 0.006


@pytest.mark.slow
@collected
def test_the_collected_files_have_no_coherent_term():
    thin = fit_layer(ShotData.load(SHARED / "cases" / "sx_thin_depths.csv"), SX)
    assert not thin.hamiltonian_terms
    assert thin.infidelity.value == pytest.approx(7.5e-5, rel=0.3)
    few = fit_layer(ShotData.load(SHARED / "cases" / "layer_6000_shots.npz"))
    assert few.quality.ok and not few.hamiltonian_terms


def test_a_chip_leaves_the_optimum_that_rotates_a_qubit_in_the_other_sense(monkeypatch):
    error = Lindbladian({"X": 0.009}, depolarising(1e-4))
    data = run(SX, error, 30_000, 0, fit=False)
    monkeypatch.setattr(TUNING, "large_chip", 0)
    fitter, model = Fitter.begin(data, LayerSearchSpace())
    x = Term(Kind.HAMILTONIAN, ((0, X),))
    wrong = fitter.optimise(model.setting({x: -0.009 * fitter.priors.unit}), fitter.rows)
    assert wrong.optimum().value(x) < 0
    right = leave_alias(wrong, fitter.rows, fitter.priors).optimum()
    assert right.value(x) / fitter.priors.unit == pytest.approx(0.009, abs=3e-4)


def test_a_tilt_of_x_that_is_too_weak_to_list_is_fitted_all_the_same():
    result = run(circuit(1, ("x", 0)), Lindbladian({"Y": 2e-5}, depolarising(1e-4)), 60_000, 0)
    assert result.quality.ok and not result.hamiltonian_terms
    fit = result._fit
    column = fit.model.index[Term(Kind.HAMILTONIAN, ((0, Y),))]
    assert abs(fit.model.values[column] - 2e-5) < 4 * np.sqrt(fit.covariance.diagonal[column]) < 1e-3


def test_a_term_found_on_a_chip_moves_no_gate_that_its_test_did_not_see(monkeypatch):
    rng = np.random.default_rng(0)
    error = Lindbladian({"IIIIZZ": 1.5e-3, "IIZZII": 1.5e-3, "IIIZIZ": 2e-3, "ZZIIII": 1.5e-3})
    error = sum((gate_error(6, qubits, 4e-3, rng) for qubits in [(0,), (1,), (2,), (3, 4), (5,)]), error)
    data = run(circuit(6, ("cz", 3, 4), *(("id", q) for q in (0, 1, 2, 5))), error, 200_000, 0, fit=False)
    monkeypatch.setattr(TUNING, "large_chip", 0)
    hidden = zz_term(0, 2)
    fitter, model = Fitter.begin(data, LayerSearchSpace(), start=error)
    rows = replace(fitter.rows.until(0.5), coarse=True, singly=True)
    without = optimise(model.without([hidden]), rows, fitter.priors).optimum()
    start = add_significant(without, score_candidates(without, [hidden], rows, fitter.priors)).model
    assert hidden in start.index
    gate = [key for key in without.keys if 4 in key.support]
    assert [start.value(key) for key in gate] == [without.value(key) for key in gate]


@pytest.mark.slow
@pytest.mark.parametrize("is_coherent", [True, False])
def test_a_term_on_four_of_six_qubits_is_found_and_not_taken_for_pairs(is_coherent):
    """The layer keeps the string's sign. The patterns are evened out only for lighter strings."""
    rng = np.random.default_rng(1)
    heavy = "IZZZIZ"
    error = Lindbladian({heavy: 5e-3}) if is_coherent else Lindbladian.from_jumps([(heavy, 2e-3)])
    error = sum((gate_error(6, qubits, 3e-3, rng) for qubits in [(0, 1), (2, 5), (3,), (4,)]), error)
    result = run(circuit(6, ("cz", 0, 1), ("cz", 2, 5), ("id", 3), ("id", 4)), error, 60_000, 1)
    assert result.quality.ok and not result.flaws
    assert_terms(result, error)
    assert (heavy in result.hamiltonian_terms) == is_coherent
    assert ((heavy, heavy) in result.dissipator_terms) != is_coherent
    assert not [p for p, _ in result.dissipator_terms if p != heavy and (p, p) not in error.dissipator]
