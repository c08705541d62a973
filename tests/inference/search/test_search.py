from functools import partial

import numpy as np
import pytest

from benchmarks.devices import measure, transmons
from benchmarks.models import chip, generic4, random_sparse, sample, shuffled_clusters, transmon4, xxz_chain
from benchmarks.scoring import eight_nodes, rms, score
from qiskit_lindblad import LikelihoodAnalysis, Lindbladian, LindbladSimulator, ShotData, fit, learn
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._experiments.idle.scans.heavy import scan_populations
from qiskit_lindblad._forward import light_cone
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.search.thresholds import threshold
from qiskit_lindblad._noise.standard import READOUT
from qiskit_lindblad._noise.terms import Kind, Term
from qiskit_lindblad._pauli.labels import from_label


def assert_recovered(result, truth):
    outcome = score(result, truth)
    assert (outcome.missed, outcome.false) == ([], [])
    assert np.abs(outcome.pulls).max() < 4.5
    assert rms(outcome.pulls) < 1.6


@pytest.mark.slow
@pytest.mark.parametrize(("model", "bound"), [(transmon4, 86.0), (generic4, 1.4e3)])
def test_learn_finds_every_term_near_the_bound(model, bound):
    truth = model()
    result = learn(LindbladSimulator(truth, readout_error=0.015), shots=1_000_000, seed=0)
    assert_recovered(result, truth)
    assert score(result, truth).rms_error < 2 * bound
    assert result.quality.ok


@pytest.mark.slow
@pytest.mark.parametrize(("width", "scale"), [(1, 1.0), (2, 30.0), (3, 1.0), (3, 0.01)])
def test_learn_needs_no_time_scale(width, scale):
    drawn = random_sparse(width, np.random.default_rng(width))
    truth = Lindbladian(
        *(
            {key: scale * value for key, value in part.items()}
            for part in (drawn.hamiltonian, drawn.dissipator)
        )
    )
    assert_recovered(learn(LindbladSimulator(truth, readout_error=0.01), shots=400_000, seed=0), truth)


@pytest.mark.slow
def test_a_detuning_of_a_megahertz_is_not_aliased():
    truth = transmons(2, np.random.default_rng(0)) + Lindbladian({"IZ": np.pi * 1e6})
    backend = LindbladSimulator(truth, readout_error=0.02)
    results = [learn(backend, shots=300_000, seed=seed) for seed in range(5)]
    for result in results:
        assert_recovered(result, truth)
    # The verdict raises a false alarm in 2% of runs.
    assert sum(not result.quality.ok for result in results) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("zz", [(4e3, 12e3), (55e3, 65e3)])
def test_planted_terms_on_a_chip_are_found_without_a_coupling_map(zz):
    rng = np.random.default_rng(0)
    truth = chip(rng, width=16, zz=zz)
    result = fit(measure(truth, 60e-6, 10_000, 100, rng))
    assert_recovered(result, truth)
    assert 0.8 < rms(score(result, truth).pulls) < 1.25


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "window"), [(partial(xxz_chain, 6), 0.6e-6), (partial(shuffled_clusters, 2), 1.5e-6)]
)
def test_terms_that_do_not_commute_are_found_beyond_one_register(draw, window):
    rng = np.random.default_rng(0)
    truth = draw(rng)
    assert_recovered(fit(measure(truth, window, 5000, 400, rng)), truth)


@pytest.mark.slow
def test_weak_couplings_that_turn_with_the_qubits_are_found():
    rng = np.random.default_rng(0)
    truth = transmons(6, rng) + Lindbladian({"IXIIYI": 2e3, "ZIIXII": 2e3, "IIIIXX": 2e3})
    assert_recovered(fit(measure(truth, 60e-6, 5000, 200, rng)), truth)


@pytest.mark.slow
def test_a_weight_six_term_and_jump_are_found():
    truth = Lindbladian.from_jumps([("XIZIYIZIXIYI", 6e3)], hamiltonian={"IYIYIXIZIXIZ": 1.5e4})
    assert_recovered(fit(measure(truth, 50e-6, 4000, 50, np.random.default_rng(0))), truth)


def test_population_recovery_proposes_a_heavy_jump_from_matched_settings():
    rng = np.random.default_rng(0)
    truth = Lindbladian.from_jumps([("XIZYIZXY", 5e3)])
    data = sample(
        truth, Settings.random([30e-6] * 200, 8, rng, matched=True), 100, seed=rng, readout_error=0.02
    )
    model = Model.from_terms(8, {})
    model[READOUT][:] = 0.02
    assert list(scan_populations(data, model, 30e-6, [0, 1, 2, 4, 5, 6, 7])) == [from_label("XIZYIZXY")]


@pytest.mark.slow
def test_a_light_cone_past_the_limit_shortens_the_window_without_bias(monkeypatch):
    monkeypatch.setattr(light_cone, "MAX_WORK", 1500)
    rng = np.random.default_rng(0)
    truth = xxz_chain(6, rng)
    result = fit(measure(truth, 3e-6, 4000, 200, rng), start=truth, search=False)
    assert result.window < 1.5e-6
    assert any("fit was shortened" in text for text in result.quality.warnings)
    assert_recovered(result, truth)


@pytest.mark.parametrize(("width", "readout_error"), [(1, 0.02), (3, 0.0), (8, 0.02)])
def test_nothing_is_reported_without_dynamics(width, readout_error):
    truth = Lindbladian(num_qubits=width)
    result = fit(measure(truth, 60e-6, 2000, 100, np.random.default_rng(0), readout_error=readout_error))
    assert (dict(result.hamiltonian_terms), dict(result.dissipator_terms)) == ({}, {})
    assert result.quality.ok


def test_a_term_is_found_from_its_threshold_on():
    def found(z):
        # Exact counts for a turn about Z that stands z standard errors from zero.
        shots, time = 10_000, 1e-5
        ones = round(shots / 2 - z * np.sqrt(shots / 4) / 2)
        settings = [(t, p, b) for t in (0, time) for p in "01+-rl" for b in "XYZ"]
        turned = {"+Y": ones, "-Y": shots - ones, "rX": shots - ones, "lX": ones}
        still = {"0Z": 0, "1Z": shots, "+X": 0, "-X": shots, "rY": 0, "lY": shots}
        counts = [(still | turned if t else still).get(p + b, shots // 2) for t, p, b in settings]
        bits = [(np.arange(shots) < count)[:, None] for count in counts]
        return list(fit(ShotData.from_arrays(*zip(*settings, strict=True), bits)).hamiltonian_terms)

    bar = threshold(Term(Kind.HAMILTONIAN, from_label("Z")), 1)
    assert (found(bar - 0.3), found(bar + 0.3)) == ([], ["Z"])


def ordinary_data(kind, truth, rng):
    def run(times, shots):
        settings = Settings.random(times, 3, rng)
        settings.bases[rng.random(settings.bases.shape) < 0.3 * (kind == "unmeasured qubits")] = 0
        return sample(
            truth, settings, shots, seed=rng, readout_error=[[0.01, 0.1], [0.08, 0.02], [0.0, 0.05]]
        )

    if kind == "uneven shots":
        return run(np.resize(eight_nodes(60e-6), 1000), 3).merge(
            run(np.resize(eight_nodes(50e-6), 400), 2000)
        )
    return run(
        rng.uniform(0, 60e-6, 4000) if kind == "uneven times" else np.resize(eight_nodes(60e-6), 6000),
        100,
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["no t = 0", "uneven times", "uneven shots", "unmeasured qubits"])
def test_ordinary_data_fit(kind):
    rng = np.random.default_rng(0)
    truth = transmons(3, rng)
    result = fit(ordinary_data(kind, truth, rng))
    assert_recovered(result, truth)
    assert result.quality.ok


@pytest.mark.slow
def test_the_apparatus_is_fitted_beside_the_terms():
    rng = np.random.default_rng(0)
    truth = transmons(2, rng)
    data = measure(
        truth,
        80e-6,
        5000,
        100,
        rng,
        readout_error=[[0.01, 0.07], [0.04, 0.02]],
        preparation_error=[0.03, 0.0],
    )
    result = fit(data)
    assert_recovered(result, truth)
    for found, true in [
        (result.preparation_error[0], 0.03),
        (result.preparation_error[1], 0),
        (result.time_offset, 0),
    ]:
        assert abs(found.value - true) < 4 * found.stderr
    known = fit(data, preparation_error=[0.03, 0.0])
    assert (known.preparation_error[0].value, known.preparation_error[0].stderr) == (0.03, 0)


def test_a_time_offset_is_fitted():
    rng = np.random.default_rng(0)
    truth = random_sparse(2, rng)
    data = sample(
        truth, Settings.random(50e-9 + np.resize([0, *eight_nodes(1.5e-6)], 3000), 2, rng), 100, seed=rng
    )
    data._settings.delays[:] -= 50e-9
    result = fit(data)
    assert_recovered(result, truth)
    assert result.time_offset.value == pytest.approx(50e-9, abs=4 * result.time_offset.stderr)
    assert result.time_offset.stderr < 5e-9


@pytest.mark.slow
def test_a_search_from_a_start_adds_and_drops_terms_and_a_refit_does_neither():
    rng = np.random.default_rng(0)
    base = transmons(2, rng)
    truth, start = base + Lindbladian({"XX": 4e3}), base + Lindbladian({"YZ": 4e3})
    data = measure(truth, 60e-6, 3000, 100, rng)
    assert_recovered(fit(data, start=start), truth)
    assert set(fit(data, start=start, search=False).hamiltonian_terms) == set(start.hamiltonian)


@pytest.mark.slow
def test_a_refit_recovers_from_a_start_that_is_turns_away():
    rng = np.random.default_rng(0)
    truth = transmons(2, rng)
    start = truth + Lindbladian({"IZ": 1.5e5, "ZZ": -1e5})
    assert_recovered(fit(measure(truth, 60e-6, 3000, 100, rng), start=start, search=False), truth)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"Z": 1.0}}, "start must be a Lindbladian"),
        ({"start": Lindbladian({"Z": 1.0})}, "start has 1 qubits, but the experiment has 2"),
        ({"search": False}, "needs start="),
        ({"search": "no"}, "'no'"),
        ({"slow_noise": "gaussian"}, "'gaussian'"),
        ({"preparation_error": 0.6}, "below 0.5, not 0.6"),
        ({"preparation_error": [0.01] * 3}, r"one per qubit \(2\)"),
    ],
)
def test_bad_options_are_named(options, message):
    data = measure(Lindbladian(num_qubits=2), 1e-6, 50, 2, np.random.default_rng(0))
    with pytest.raises((TypeError, ValueError), match=message):
        fit(data, **options)


def test_a_path_is_not_data():
    with pytest.raises(TypeError, match=r"ShotData\.load"):
        LikelihoodAnalysis().run("run.npz")
