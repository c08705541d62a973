"""The paper's experiments and analyses, on shots."""

import pickle

import numpy as np
import pytest
from paper_oracle import generator, probe_value, rates_at, real_parameters
from scipy import linalg

from benchmarks.models import sample
from qiskit_lindblad import (
    CoefficientAnalysis,
    CoefficientExperiment,
    Lindbladian,
    LindbladSampler,
    LindbladSimulator,
    ShotData,
    StructureAnalysis,
    StructureExperiment,
    patchwise_design,
)
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._design.rounds import main_round
from qiskit_lindblad._experiments.idle.planning.pilot import idle_pilot
from qiskit_lindblad.protocol import chebyshev_nodes, pauli_rates, shadow_estimates, structure_schedule

MODEL = Lindbladian.from_jumps(
    [({"IX": 0.5, "IY": 0.5j}, 8e5), ("ZY", 3e5)], hamiltonian={"XZ": 9e5, "YI": -7e5}
)
DESIGN = patchwise_design(MODEL.hamiltonian, MODEL.dissipator)
PERFECT = {"preparation_retention": 1, "measurement_retention": 1}
WINDOW = {"max_time": 0.25e-6, "degree": 3}


def shots_of(experiment, model=MODEL, seed=0, **errors):
    """The experiment's shots without the circuits, which is faster."""
    return sample(model, experiment._settings, experiment._shots_per_setting, seed=seed, **errors)


def pulls(result, design=DESIGN, model=MODEL):
    estimates = [
        (np.imag if part == "im" else np.real, result.estimates[key]) for part, key in design.parameters
    ]
    values, errors = np.transpose([(part(e.value), part(e.stderr)) for part, e in estimates])
    return (values - real_parameters(design, model)) / errors


@pytest.fixture(scope="module")
def structure_data():
    experiment = StructureExperiment(range(2), **WINDOW, shots=6e6, shots_per_setting=500, seed=1)
    return shots_of(experiment, readout_error=[0.01, 0.04], preparation_error=0.01)


@pytest.fixture(scope="module")
def coefficient_data():
    experiment = CoefficientExperiment(range(2), DESIGN, **WINDOW, shots=4e6, shots_per_setting=1000, seed=2)
    return shots_of(experiment, readout_error=[0.01, 0.04])


def test_pauli_rates_match_the_channel(structure_data):
    series = pauli_rates(structure_data)
    assert {"IX", "IY", "ZY", "XZ", "YI"} <= series.values.keys()
    for index, time in enumerate(series.times):
        exact = rates_at(MODEL, time)
        for label, values in series.values.items():
            assert abs(values[index] - exact[label]) < 4.5 * series.stderr[label][index] < 0.01


@pytest.mark.slow
def test_structure_is_found_under_either_threshold(structure_data):
    for analysis in StructureAnalysis(degree=2), StructureAnalysis(degree=2, eta=2e5, significance=4):
        result = analysis.run(structure_data)
        assert result.dissipator_labels == ("IX", "IY", "ZY")
        assert {"IX", "IY", "XZ", "YI", "ZY"} <= set(result.hamiltonian_labels)
    assert len(result.dissipator_pairs) == 6
    assert result.dissipator_terms["ZY", "ZY"].value == pytest.approx(3e5, rel=0.1)
    assert result.fits["XZ"].deriv(2)(0) == pytest.approx(result.second_derivatives["XZ"].value)
    assert "XZ" in repr(result)
    # The thresholds are η/2 = 2.5e5 on a_PP of 2e5 and 3e5, and η² = 2.5e11 on 2 h² of about 1e12.
    coarse = StructureAnalysis(eta=5e5).run(structure_data)
    assert coarse.dissipator_labels == ("ZY",)
    assert {"XZ", "YI"} <= set(coarse.hamiltonian_labels)
    assert "noise decides" in " ".join(StructureAnalysis(eta=1e3).run(structure_data).warnings)


def test_both_stages_run_on_a_backend_within_their_budgets():
    model = Lindbladian({"IXI": 1e6}, {("ZII", "ZII"): 5e5})
    backend = LindbladSimulator(model, readout_error=0.02, seed=1)
    options = {"max_time": 0.4e-6, "degree": 2, "shots": 200_500, "shots_per_setting": 500, "seed": 1}
    data = StructureExperiment([2, 1], **options).run(backend)
    assert data.total_shots == 200_500
    structure = StructureAnalysis().run(data)
    assert (structure.dissipator_labels, structure.hamiltonian_labels) == (("IZ",), ("IZ", "XI"))
    design = patchwise_design(structure.hamiltonian_labels, structure.dissipator_pairs)
    result = CoefficientAnalysis(design).run(CoefficientExperiment([2, 1], design, **options).run(backend))
    assert (list(result.hamiltonian_terms), list(result.dissipator_terms)) == (["XI"], [("IZ", "IZ")])
    assert result.hamiltonian_terms["XI"].value == pytest.approx(1e6, rel=0.2)
    assert result.qubits == (2, 1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["probes", "shadows", "independent", "continuous", "median"])
def test_error_bars_match_the_scatter(kind):
    scores = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        if kind in ("independent", "continuous"):
            nodes = np.resize(chebyshev_nodes(**WINDOW), 1200)
            times = nodes if kind == "independent" else rng.choice(np.linspace(0, 0.25e-6, 40), 1200)
            data = sample(MODEL, Settings.random(times, 2, rng), 300, seed=seed)
        else:
            method = "shadows" if kind == "shadows" else "probes"
            options = {"shots": 6e5, "shots_per_setting": 300, "method": method, "calibrate": False}
            data = shots_of(
                CoefficientExperiment(range(2), DESIGN, **WINDOW, **options, seed=seed), seed=seed
            )
        groups = 9 if kind == "median" else None
        scores.append(
            pulls(CoefficientAnalysis(DESIGN, degree=3, median_of_means=groups, **PERFECT).run(data))
        )
    assert np.abs(np.mean(scores, axis=0)).max() < 0.6
    assert np.std(scores) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_structure_error_bars_match_the_scatter():
    scores = []
    for seed in range(40):
        experiment = StructureExperiment(range(2), **WINDOW, shots=5e5, shots_per_setting=500, seed=seed)
        found = StructureAnalysis().run(shots_of(experiment, seed=seed, readout_error=0.02)).first_derivatives
        scores.append(
            [(found[p].value - MODEL.dissipator[p, p]) / found[p].stderr for p in ("IX", "IY", "ZY")]
        )
    assert abs(np.mean(scores)) < 0.3
    assert np.std(scores) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("readout_error", [0, 0.03])
def test_nothing_is_found_on_a_still_device(readout_error):
    still = Lindbladian(num_qubits=2)
    for seed in range(5):
        options = {**WINDOW, "shots": 1e5, "seed": seed}
        data = shots_of(StructureExperiment(range(2), **options), still, seed, readout_error=readout_error)
        assert StructureAnalysis().run(data).hamiltonian_labels == ()
        data = shots_of(CoefficientExperiment(range(2), **options), still, seed, readout_error=readout_error)
        result = CoefficientAnalysis(DESIGN).run(data)
        assert not (result.hamiltonian_terms or result.dissipator_terms or result.warnings)


@pytest.mark.slow
def test_terms_of_weight_six_are_recovered_from_shots():
    model = Lindbladian({"XYZZYX": -8e5}, {("ZZXYXY", "ZZXYXY"): 4e5})
    design = patchwise_design(model.hamiltonian, model.dissipator)
    options = {"max_time": 0.4e-6, "degree": 3, "shots": 6e5, "shots_per_setting": 1000, "seed": 3}
    experiment = CoefficientExperiment(range(6), design, **options)
    assert experiment.method == "probes"
    result = CoefficientAnalysis(design).run(
        experiment.run(LindbladSampler(model, readout_error=0.01, seed=3))
    )
    assert np.abs(pulls(result, design, model)).max() < 4
    assert result.hamiltonian_terms["XYZZYX"].stderr < 8e4
    assert result.dissipator_terms["ZZXYXY", "ZZXYXY"].stderr < 4e4


@pytest.mark.slow
def test_known_spam_leaves_no_bias_and_the_exponents_matter():
    # The probe of h has w(Q) = 5 and w(O) = 1, so swapping the exponents is off by (0.98/0.94)⁴.
    model = Lindbladian({"XYZXY": 1e6}, {("IIIIZ", "IIIIZ"): 2e5})
    design = patchwise_design(model.hamiltonian, model.dissipator)
    options = {"max_time": 0.4e-6, "degree": 3, "shots": 1.2e7, "shots_per_setting": 4000, "seed": 4}
    experiment = CoefficientExperiment(range(5), design, **options)
    data = shots_of(experiment, model, preparation_error=0.01, readout_error=0.03)

    def worst(**retentions):
        return np.abs(pulls(CoefficientAnalysis(design, **retentions).run(data), design, model)).max()

    assert worst(preparation_retention=0.98, measurement_retention=0.94) < 3.5
    assert worst(preparation_retention=0.94, measurement_retention=0.98) > 7
    assert worst(**PERFECT) > 7
    # Given one of the two, the settings at t = 0 supply the other.
    assert worst(preparation_retention=0.98) < 3.5
    assert worst(measurement_retention=[0.94] * 5) < 3.5


def test_shadow_estimates_undo_asymmetric_readout():
    experiment = CoefficientExperiment(range(2), **WINDOW, shots=4e6, shots_per_setting=200, seed=5)
    data = shots_of(experiment, readout_error=[[0.01, 0.1], [0.08, 0.02]])
    probes = [("IZ", "IZ"), ("II", "IZ"), ("IZ", "ZZ"), ("ZI", "XI"), ("XY", "IX")]
    for groups in None, 5:
        series = shadow_estimates(data, probes, median_of_means=groups)
        for index, time in list(enumerate(series.times))[1:]:
            channel = linalg.expm(time * generator(MODEL))
            for probe in probes:
                error = abs(series.values[probe][index] - probe_value(channel, probe))
                assert error < 4.5 * series.stderr[probe][index] < 0.15
    assert np.isnan(series.values["ZI", "XI"][0])


def test_the_median_of_means_resists_a_wild_setting():
    experiment = CoefficientExperiment([0], **WINDOW, shots=1e5, calibrate=False, seed=6)
    data = shots_of(experiment, Lindbladian({"Z": 1e6}), readout_error=0.01)
    wild = ShotData.from_arrays(data.times[:1], ["0"], ["Z"], np.ones((1, 300, 1), dtype=int))
    known = {"preparation_retention": 1, "measurement_retention": 0.98}
    mean, median = (
        shadow_estimates(data.merge(wild), [("Z", "Z")], median_of_means=groups, **known).values["Z", "Z"][0]
        for groups in (None, 7)
    )
    assert mean < 0.85
    assert median == pytest.approx(1, abs=0.05)


def test_merged_data_serve_both_analyses(structure_data, coefficient_data):
    merged = structure_data.merge(coefficient_data)
    assert StructureAnalysis().run(merged).dissipator_labels == ("IX", "IY", "ZY")
    result = CoefficientAnalysis(DESIGN, preparation_retention=0.99).run(merged)
    assert np.abs(pulls(result)).max() < 4
    assert result.hamiltonian_terms.keys() == MODEL.hamiltonian.keys()
    assert result.dissipator_terms.keys() == MODEL.dissipator.keys()
    assert "h XZ" in repr(result)
    # η/2 lies between the Hamiltonian's terms and the dissipator's.
    coarse = CoefficientAnalysis(DESIGN, eta=1e6).run(merged)
    assert (len(coarse.hamiltonian_terms), len(coarse.dissipator_terms)) == (2, 0)


def test_a_pilots_long_delays_are_left_out():
    rng = np.random.default_rng(7)
    rounds = idle_pilot(2, 10**6, rng), main_round(2, 10**6, 0.3e-6, rng, piloted=True)
    pilot, main = (sample(MODEL, r.settings, r.shots, seed=rng) for r in rounds)
    result = CoefficientAnalysis(DESIGN, degree=3).run(pilot.merge(main))
    assert result.max_time < 0.3e-6
    assert np.abs(pulls(result)).max() < 4
    assert StructureAnalysis().run(pilot.merge(main)).times[-1] < 0.3e-6


def test_doubts_are_reported(coefficient_data):
    late = shots_of(
        CoefficientExperiment(range(2), DESIGN, max_time=3e-6, shots=2e5, calibrate=False, seed=8)
    )
    warnings = " ".join(CoefficientAnalysis(DESIGN, degree=2).run(late).warnings)
    assert "may not follow the data" in warnings
    assert "No settings at t = 0" in warnings
    assert CoefficientAnalysis(DESIGN).run(coefficient_data).warnings == ()


def test_rates_without_a_significant_derivative_are_reported():
    data = shots_of(StructureExperiment(range(2), max_time=0.4e-6, degree=8, shots=5e4, seed=9))
    result = StructureAnalysis().run(data)
    assert "clearly above zero" in " ".join(result.warnings)


@pytest.mark.slow
def test_results_are_frozen_and_can_be_pickled(structure_data, coefficient_data):
    structure, coefficients = (
        StructureAnalysis().run(structure_data),
        CoefficientAnalysis(DESIGN).run(coefficient_data),
    )
    for result in structure, coefficients:
        assert pickle.loads(pickle.dumps(result)).dissipator_terms == result.dissipator_terms
        with pytest.raises(TypeError):
            result.dissipator_terms["IX", "IX"] = 0
    with pytest.raises(ValueError, match="read-only"):
        structure.rates["IX"][0] = 0


def test_a_wide_register_prints_physical_qubits():
    model = Lindbladian({"Z".ljust(20, "I"): 1e6})
    design = patchwise_design(model.hamiltonian, [])
    data = shots_of(CoefficientExperiment(range(20), design, max_time=0.4e-6, shots=1e5, seed=10), model)
    assert "h Z19 " in repr(CoefficientAnalysis(design).run(data))


def test_the_analysis_notices_delays_too_coarse_for_its_rates():
    # Together, the four terms turn qubit 0 by up to 1.8 rad within the first delay.
    model = Lindbladian({"IIZ": 5e5, "IZZ": 5e5, "ZIZ": 5e5, "ZZZ": 5e5})
    settings = Settings.random(np.resize(0.45e-6 * np.arange(5), 20_000), 3, np.random.default_rng(11))
    result = CoefficientAnalysis(patchwise_design(model.hamiltonian, [])).run(
        sample(model, settings, 20, seed=11)
    )
    assert "too coarse" in " ".join(result.warnings)


def test_unusable_data_are_refused(coefficient_data):
    def listed(times, preps, bases):
        return ShotData.from_arrays(times, preps, bases, np.zeros((len(times), 5, 2), dtype=int))

    one_state = listed([0, 1e-6, 2e-6, 3e-6], ["++"] * 4, ["XX"] * 4)
    for analysis in StructureAnalysis(), CoefficientAnalysis(DESIGN):
        with pytest.raises(ValueError, match="too few or not random"):
            analysis.run(one_state)
        with pytest.raises(TypeError, match="Expected ShotData"):
            analysis.run("run.npz")
    with pytest.raises(ValueError, match="No setting measures every qubit"):
        StructureAnalysis().run(listed([1e-6], ["+0"], ["XX"]))
    with pytest.raises(ValueError, match="degree 7 needs usable settings at 8 distinct times"):
        CoefficientAnalysis(DESIGN, degree=7).run(coefficient_data)
    with pytest.raises(ValueError, match="design has 2 qubits, but the data have 1"):
        CoefficientAnalysis(DESIGN).run(coefficient_data.subset([0]))
    matched = shots_of(StructureExperiment(range(2), **WINDOW, shots=1e4, seed=0))
    with pytest.raises(ValueError, match="probes have too few settings"):
        CoefficientAnalysis(DESIGN).run(matched)
    with pytest.raises(ValueError, match="Qubit 1 keeps"):
        StructureAnalysis().run(
            shots_of(StructureExperiment(range(2), **WINDOW, shots=2e5, seed=0), readout_error=[0, 0.5])
        )


def test_the_cheaper_method_is_chosen():
    everything = ["X", "Y", "Z"]
    crowded = patchwise_design(everything, [(p, q) for p in everything for q in everything])
    assert CoefficientExperiment([0], crowded, **WINDOW, shots=1e4).method == "shadows"
    assert CoefficientExperiment([0], crowded, **WINDOW, shots=1e4, method="probes").method == "probes"
    assert CoefficientExperiment([0, 1], DESIGN, **WINDOW, shots=1e4).method == "probes"


@pytest.mark.parametrize("shots", [401, 9_999, 123_457, 10**8 + 1])
@pytest.mark.parametrize("calibrate", [False, True])
def test_the_budget_is_used_and_never_exceeded(shots, calibrate):
    pubs = StructureExperiment([0], **WINDOW, shots=shots, calibrate=calibrate, seed=0).pubs()
    assert 0.99 * shots < sum(pub.shots * pub.size for pub in pubs) <= shots
    assert len(pubs) == 4 + calibrate


def test_a_schedule_gives_the_times():
    schedule = structure_schedule(num_qubits=1, eta=1e5, delta=0.1, norm_bound=2e6)
    circuits = StructureExperiment([0], schedule=schedule, shots=1e4, calibrate=False).circuits()
    assert [circuit.metadata["time"] for circuit in circuits] == pytest.approx(
        schedule.times, rel=1e-6, abs=0
    )
    with pytest.raises(ValueError, match="The guarantee needs"):
        StructureExperiment([0], schedule=schedule)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 100}, "too small"),
        ({"shots": None}, "Give shots"),
        ({"max_time": None}, "Give max_time"),
        ({"max_time": -1}, "max_time must be positive"),
        ({"degree": 0}, "degree must be at least 1"),
        ({"method": "best"}, "method must be"),
        ({"design": None, "method": "probes"}, "needs a design"),
        ({"design": ["ZZ"]}, "must come from patchwise_design"),
        ({"qubits": [0, 1, 2]}, "design has 2 qubits"),
        ({"qubits": [0, 0]}, "repeated"),
    ],
)
def test_bad_experiments_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CoefficientExperiment(**{"qubits": [0, 1], "design": DESIGN, "shots": 1e5, **WINDOW} | options)
