"""The last round of `learn` is chosen from a survey, and `precision` sizes it."""

import warnings

import numpy as np
import pytest

from benchmarks.models import generic4
from benchmarks.processors import rough_chain, rough_chip
from benchmarks.rough import judge
from qiskit_lindblad import Lindbladian, LindbladSampler, learn, plan
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._design.forecast import expected_errors, prior_model
from qiskit_lindblad._design.rounds import Round, main_round
from qiskit_lindblad._experiments.idle.planning import choice
from qiskit_lindblad._experiments.idle.planning.choice import Scope, choose_settings
from qiskit_lindblad._experiments.idle.scans.proposals import IdleSearchSpace
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.search.fitter import Fitter
from qiskit_lindblad._noise.terms import idle_terms
from qiskit_lindblad._paper.usable_shots import random_settings

PAIR = Lindbladian.from_t1_t2(
    [90e-6, 140e-6], [70e-6, 100e-6], hamiltonian={"IZ": 2e4, "ZI": -1e4, "ZZ": 1e4}
)


def run(truth=PAIR, seed=1, **options):
    sampler = LindbladSampler(truth, readout_error=0.015)
    return learn(None, range(truth.num_qubits), sampler=sampler, seed=seed, **options)


def errors(result):
    figures = result.t1_decay, result.t2_echo, result.detuning, result.zz
    own = [[e.stderr for e in figure.values()] for figure in figures]
    return np.array([np.sqrt(np.mean(np.square(figure))) for figure in own])


def worst(result):
    stated = [
        complex(e.stderr)
        for terms in (result.hamiltonian_terms, result.dissipator_terms)
        for e in terms.values()
    ]
    return max(max(error.real, error.imag) for error in stated)


@pytest.fixture(scope="module")
def chain():
    processor = rough_chain(np.random.default_rng(0), flaws=())
    return processor, learn(**processor.arguments(400_000, 0))


@pytest.mark.slow
def test_chosen_settings_beat_random_ones_on_every_figure(chain, monkeypatch):
    processor, result = chain
    monkeypatch.setattr(choice, "choose_settings", lambda *_: None)
    ratios = errors(result) / errors(learn(**processor.arguments(400_000, 0)))
    assert ratios.max() < 1 and ratios.prod() ** 0.25 < 0.75
    outcome = judge(result, processor)
    assert outcome.ok and not (outcome.missed or outcome.false)
    assert np.abs(np.concatenate([*outcome.pulls.values()])).max() < 4


@pytest.mark.slow
def test_a_third_stays_random_and_the_paper_s_estimators_take_only_that(chain):
    data = chain[1].data
    even = data._settings.evenly_drawn()
    assert 0.3 < data.shots[even].sum() / data.total_shots < 0.42
    assert data.total_shots <= 400_000
    usable = random_settings(data, matched=False)
    assert set(usable.times) == set(data.times[even]) and usable.total_shots == data.shots[even].sum()


def test_short_lived_and_long_lived_qubits_of_a_chip_both_gain():
    rng = np.random.default_rng(0)
    lifetimes = np.resize([8e-6, 400e-6, 400e-6], 12)
    shifts = rough_chip(rng, width=12, flaws=()).truth.hamiltonian
    model = prior_model(Lindbladian.from_t1_t2(lifetimes, lifetimes, hamiltonian=shifts), np.full(12, 0.015))
    uniform, third = (
        main_round(12, shots, 40e-6, rng, piloted=True, whole=10**6) for shots in (300_000, 100_000)
    )
    scope = Scope([third], 40e-6, 1e-3, np.zeros((0, 12), bool), False)
    chosen = Round(choose_settings(model, scope, 2000, 100, rng), 100)
    ratios = expected_errors(model, [third, chosen]) / expected_errors(model, [uniform])
    by_qubit = np.array([ratios[model.index[idle_terms(qubit)[1]]] for qubit in range(12)])
    assert by_qubit[lifetimes > 1e-4].mean() < 0.7 and by_qubit[lifetimes < 1e-4].mean() < 1


def test_qubits_that_are_not_idle_keep_random_settings():
    rng = np.random.default_rng(0)
    scope = Scope([main_round(4, 100_000, 2e-6, rng, piloted=True)], 2e-6, 1e-3, np.ones((1, 4), bool), True)
    assert choose_settings(Model.from_lindbladian(generic4()), scope, 100, 100, rng) is None


@pytest.mark.slow
def test_a_single_round_is_chosen_from_the_start():
    blind, informed = (run(max_time=150e-6, shots=200_000, start=start) for start in (None, PAIR))
    assert blind.data._settings.evenly_drawn()[~blind.data.echoes].all()
    assert max(informed.data.times) <= 150e-6
    ratios = errors(informed) / errors(blind)
    assert ratios.max() < 1.1 and ratios.prod() ** 0.25 < 0.85


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"max_time": 150e-6, "start": PAIR}], ids=["three rounds", "one"])
@pytest.mark.parametrize(("precision", "runs"), [(400, 5), (120, 1)])
@pytest.mark.filterwarnings("ignore:The largest error bar")
def test_a_precision_is_reached_without_waste(precision, runs, options):
    """In few shots, the worst error bar scatters by 7% from run to run."""
    results = [run(shots=10**8, precision=precision, seed=1 + index, **options) for index in range(runs)]
    assert 0.75 * precision < np.median([*map(worst, results)]) <= precision
    assert max(map(worst, results)) < 1.2 * precision
    result = results[0]
    sampler = LindbladSampler(PAIR)
    planned = plan(None, [0, 1], sampler=sampler, prior=PAIR, precision=precision, seed=1, **options)
    assert 0.5 < result.data.total_shots / planned.shots_needed < 2.5


@pytest.mark.slow
def test_a_loose_precision_is_reached_as_a_rule():
    sampler = LindbladSampler(PAIR, readout_error=0.015)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The largest error bar")
        results = [learn(None, [0, 1], sampler=sampler, seed=seed, precision=400) for seed in range(2, 8)]
    assert 0.8 < np.median([worst(result) / 400 for result in results]) <= 1


def test_a_qubit_that_is_no_longer_driven_gets_its_expected_terms_back():
    fitter, model = Fitter.begin(run(max_time=60e-6, shots=10_000, fit=False), IdleSearchSpace())
    bare = fitter.optimise(model.without(idle_terms(1)), fitter.rows.until(0.2))
    assert set(idle_terms(1)) <= set(fitter.eliminate(bare, fitter.rows.until(0.2)).model.terms)


@pytest.mark.slow
def test_a_precision_beyond_the_budget_spends_it_and_says_so():
    with pytest.warns(UserWarning, match="not the precision of 10, after"):
        assert 49_000 < run(shots=50_000, precision=10).data.total_shots <= 50_000


@pytest.mark.parametrize(
    ("options", "message"),
    [({"precision": -1}, "precision.*-1"), ({"precision": 100, "max_time": 1e-4}, "give start")],
)
def test_a_precision_that_cannot_be_planned_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)


@pytest.mark.slow
def test_a_finished_checkpoint_gives_the_same_chosen_shots(tmp_path):
    first, again = (run(shots=100_000, checkpoint=tmp_path / "run.npz", fit=False) for _ in range(2))
    assert not first._settings.evenly_drawn().all()
    np.testing.assert_array_equal(first._packed, again._packed)


@pytest.mark.parametrize("width", [1, 3, 200])
def test_random_and_matched_settings_count_as_evenly_drawn(width):
    rng = np.random.default_rng(width)
    parts = [
        Settings.random(np.resize(np.arange(9.0), n), width, rng, matched=m)
        for n, m in [(900, False), (3000, True)]
    ]
    assert Settings.concatenate(parts).evenly_drawn().all()
