"""The search finds the right optimum in bounded work, and lets nothing stand in for what it lacks."""

from itertools import product

import numpy as np
import pytest
from places import SHARED
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp
from scipy.linalg import expm

from benchmarks.campaign import solve
from benchmarks.devices import measure, transmons
from benchmarks.models import random_sparse
from benchmarks.problems import draw_problem
from benchmarks.scoring import score
from qiskit_lindblad import Lindbladian, LindbladSampler, ShotData, fit, learn
from qiskit_lindblad._experiments.idle.scans.proposals import IdleSearchSpace
from qiskit_lindblad._inference.rows import Rows
from qiskit_lindblad._inference.search.fitter import Fitter
from qiskit_lindblad._inference.search.heavy_terms import best_reading
from qiskit_lindblad._inference.time_scales import starts_late
from qiskit_lindblad._inference.work import WorkBudget
from qiskit_lindblad._noise.terms import Kind
from qiskit_lindblad._tuning import TUNING

KICKS = SHARED / "cases" / "random_kicks.csv"
MISREAD = [[0.97, 0.03], [0.03, 0.97]]
TO_Z = {"X": [[1, 1], [1, -1]], "Y": [[1, -1j], [1, 1j]], "Z": np.sqrt(2) * np.eye(2)}


def run(truth, shots, seed, **options):
    sampler = LindbladSampler(truth, readout_error=0.01, seed=seed)
    return learn(None, range(truth.num_qubits), sampler=sampler, shots=shots, seed=seed, **options)


def kicked_table(truth, kick, rng):
    """Full tomography of two qubits, sorted and without jobs. Each delay ends with a random rotation of its own."""
    labels = ["".join(pair) for pair in product("IXYZ", repeat=2)][1:]
    rows, counts = [], []
    for time in [0, *np.geomspace(0.2e-6, 60e-6, 14)]:
        rotation = expm(-0.5j * SparsePauliOp(labels, rng.normal(0, kick, 15)).to_matrix())
        channel = truth.to_superop(time).compose(Operator(rotation))
        for prep in map("".join, product("01+-rl", repeat=2)):
            state = DensityMatrix.from_label(prep).evolve(channel).data
            for left, right in product("XYZ", repeat=2):
                turn = np.kron(TO_Z[left], TO_Z[right]) / 2
                chances = np.kron(MISREAD, MISREAD) @ (turn @ state @ turn.conj().T).diagonal().real
                rows.append((time, prep, left + right))
                counts.append(
                    dict(zip(["00", "01", "10", "11"], rng.multinomial(4000, chances), strict=True))
                )
    return ShotData.from_counts(*zip(*rows, strict=True), counts)


def assert_unexplained(result, zz, t1, t2):
    assert len(result.quality.warnings) == 1
    assert "terms beyond the reach of the search" in result.quality.warnings[0]
    assert not result.flaws and not result.slow_noise and not result.unexpected
    assert result.zz[0, 1].value == pytest.approx(zz, rel=0.01)
    for qubit in range(2):
        assert result.t1[qubit].value == pytest.approx(t1[qubit], rel=0.05)
        assert result.t2[qubit].value == pytest.approx(t2[qubit], rel=0.05)


@pytest.mark.slow
def test_random_kicks_are_an_unexplained_misfit_and_cost_little_more_work(monkeypatch):
    passes = []
    charge = WorkBudget.charge
    monkeypatch.setattr(WorkBudget, "charge", lambda *own: (passes.append(1), charge(*own)))
    t1, t2 = [30e-6, 40e-6], [25e-6, 20e-6]
    truth = Lindbladian.from_t1_t2(t1, t2, hamiltonian={"IZ": 4e5, "ZI": 1.5e5, "ZZ": -5e5})
    assert fit(kicked_table(truth, 0.0, np.random.default_rng(0))).quality.ok
    sound = len(passes)
    assert_unexplained(fit(kicked_table(truth, 0.02, np.random.default_rng(0))), -1e6 / np.pi, t1, t2)
    assert len(passes) - sound < 5 * sound


@pytest.mark.slow
@pytest.mark.skipif(not KICKS.exists(), reason="the collected counts are not beside the checkout")
def test_the_collected_kicks_are_an_unexplained_misfit():
    assert_unexplained(fit(ShotData.load(KICKS)), -318e3, [30e-6, 40e-6], [25e-6, 20e-6])


def test_a_spent_budget_fails_the_verdict_and_a_second_fit_goes_on(monkeypatch):
    rng = np.random.default_rng(0)
    truth = random_sparse(2, rng)
    data = measure(truth, 2e-6, 1000, 200, rng)
    with monkeypatch.context() as patch:
        patch.setattr(TUNING, "passes", 1)
        first = fit(data)
    assert any("budget of work" in warning for warning in first.quality.warnings)
    assert not first.detection_limits
    second = fit(data, start=first.lindbladian)
    assert second.quality.ok and not score(second, truth).missed


@pytest.mark.slow
def test_a_heavy_hamiltonian_term_is_found_beside_t1_and_t2_in_few_shots():
    truth = Lindbladian.from_t1_t2([100e-6] * 8, [80e-6] * 8, hamiltonian={"IXYZIXYZ": 5e4})
    result = run(truth, 50_000, 0)
    outcome = score(result, truth)
    assert result.quality.ok and not result.slow_noise
    assert not outcome.missed and not outcome.false
    assert np.abs(outcome.pulls).max() < 4


def test_a_heavy_jump_gives_way_to_a_hamiltonian_term_that_makes_its_qubits_one_register():
    truth = Lindbladian({"IYXXXY": 2e4})
    data = measure(truth, 25e-6, 300, 100, np.random.default_rng(0))
    fitter, jump = Fitter.begin(
        data, IdleSearchSpace(), start=Lindbladian.from_jumps([("IYXXXY", 6e3)]), search=False
    )
    best = best_reading(fitter.optimise(jump, fitter.rows), fitter.rows, fitter.priors).optimum()
    (term,) = best.terms
    assert term.kind == Kind.HAMILTONIAN
    assert abs(best.value(term)) / fitter.priors.unit == pytest.approx(2e4, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_flawless_driven_device_gets_no_flaws_and_no_echoes_after_the_pilot(seed):
    result = run(random_sparse(4, np.random.default_rng(seed)), 100_000, seed)
    assert not result.data.echoes[result.data._jobs > 0].any()
    assert not result.flaws and not result.slow_noise


@pytest.mark.parametrize("seed", range(4))
def test_t1_of_a_driven_qubit_allows_for_noise_too_weak_to_list(seed):
    truth = Lindbladian({"X": 3.2e4, "Y": 1.4e4}, {("X", "X"): 2400, ("Y", "Y"): 4100, ("Z", "Z"): 3200})
    t1 = run(truth, 30_000, seed).t1[0]
    assert t1.stderr < t1.value / 2 < np.inf
    assert 1 / t1.value == pytest.approx(2 * (2400 + 4100), abs=4 * t1.stderr / t1.value**2)


@pytest.mark.parametrize("seed", range(3))
def test_a_fast_drive_leaves_two_rates_known_only_as_a_sum(seed):
    truth = Lindbladian.from_t1_t2([20e-6], [26e-6], hamiltonian={"Y": 6e5})
    result = run(truth, 300_000, seed)
    assert result.dissipator_terms
    for pair, rate in result.dissipator_terms.items():
        assert rate.stderr.real < 1 / 20e-6
        assert rate.value.real == pytest.approx(truth.dissipator.get(pair, 0).real, abs=4 * rate.stderr.real)
    # The drive turns X into Z.
    mixed = np.isin(list(result.parameters), ["a[X0, X0]", "a[Z0, Z0]"])
    assert mixed.sum() == 2
    total = np.array([rate.value for rate in result.parameters.values()])[mixed].sum()
    covariance = result.covariance[np.ix_(mixed, mixed)]
    error = np.sqrt(covariance.sum())
    assert error < min(0.03 * total, np.sqrt(covariance.diagonal().min()) / 3)
    assert total == pytest.approx(sum(truth.dissipator[p, p].real for p in "XZ"), abs=4 * error)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_jump_that_fast_detunings_turn_into_others_is_said_to_be_ambiguous(seed):
    truth = Lindbladian.from_t1_t2([1e-4] * 2, [1e-4] * 2, hamiltonian={"IZ": -2e5, "ZI": 3.3e5})
    truth += Lindbladian.from_jumps([("XY", 1800)])
    result = run(truth, 25_000, seed)
    joint = {pair: rate for pair, rate in result.dissipator_terms.items() if "I" not in pair[0]}
    assert joint
    assert any("hardly tell" in note for note in result.quality.notes)
    for pair, rate in joint.items():
        assert rate.stderr.real < 2 * 1800
        assert rate.value == pytest.approx(truth.dissipator.get(pair, 0).real, abs=4 * rate.stderr)


def test_settings_of_two_shots_do_not_look_as_if_they_had_moved():
    rng = np.random.default_rng(0)
    data = measure(transmons(6, rng), 20e-6, 1500, 2, rng)
    assert not starts_late(Rows.from_data(data, min_rows=TUNING.score_groups))


SMALL = [problem for problem in map(draw_problem, range(40)) if problem.width <= 2][:16]


@pytest.mark.slow
def test_a_slice_of_the_campaign():
    outcomes = [solve(problem) for problem in SMALL]
    assert {outcome.problem.kind for outcome in outcomes} == {"idle", "driven", "layer"}
    assert [str(outcome) for outcome in outcomes if outcome.crash or outcome.confidently_wrong] == []
    assert sum(outcome.ok for outcome in outcomes) >= 15
    assert sum(outcome.invented_flaws for outcome in outcomes) <= 1
