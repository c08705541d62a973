"""The Qiskit Experiments adapter, alone and inside composite experiments."""

import json
import subprocess
import sys

import numpy as np
import pytest
from devices import Remote, assert_true_to_settings
from devices import experiment as idle_experiment
from qiskit.primitives import BackendSamplerV2
from qiskit_experiments.framework import (
    BatchExperiment,
    ExperimentData,
    ExperimentDecoder,
    ExperimentEncoder,
    ParallelExperiment,
)
from qiskit_experiments.library import T1
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from qiskit_lindblad import Lindbladian, LindbladSimulator
from qiskit_lindblad.adapter import LindbladAnalysis, LindbladExperiment, _shot_data

T1S, T2S = [60e-6, 90e-6, 40e-6], [50e-6, 70e-6, 45e-6]
TRUTH = Lindbladian.from_t1_t2(T1S, T2S, hamiltonian={"ZIZ": np.pi / 2 * 20e3, "IIZ": np.pi * 8e3})


def run(experiment, **options):
    data = experiment.run(LindbladSimulator(TRUTH, readout_error=0.02, seed=1), **options).block_for_results()
    assert not data.errors()
    return data


def assert_found(data, name, qubits, truth):
    table = data.analysis_results(name, dataframe=True)
    (value,) = [row.value for row in table.itertuples() if [q.index for q in row.components] == qubits]
    assert abs(value.n - truth) < 4 * value.s < 0.5 * truth


@pytest.mark.slow
def test_alone_on_qubits_out_of_order():
    experiment = LindbladExperiment([2, 0], 50e-6, num_settings=400, seed=1)
    experiment.set_experiment_options(max_circuits=150)
    data = run(experiment)
    assert_found(data, "T1", [2], T1S[2])
    assert_found(data, "T2", [0], T2S[0])
    assert_found(data, "detuning", [0], 8e3)
    assert_found(data, "ZZ", [0, 2], 20e3)
    (name,) = data.figure_names
    assert sum(bool(ax.lines or ax.collections) for ax in data.figure(name).figure.axes) >= 2
    result = data.artifacts("lindblad_result").data
    assert set(result.hamiltonian_terms) == {"ZZ", "ZI"}
    assert (result.data.qubits, result.data.total_shots) == ((2, 0), 40_000)
    assert result.data.job_ids == tuple(data.job_ids)
    saved = json.loads(json.dumps(result, cls=ExperimentEncoder))["__value__"]["settings"]
    restored = type(result).__json_decode__(json.loads(json.dumps(saved), cls=ExperimentDecoder))
    assert restored.to_dict() == result.to_dict()


@pytest.mark.slow
def test_in_parallel():
    parts = [LindbladExperiment(qubits, 50e-6, num_settings=300, seed=qubits[0]) for qubits in ([1], [0, 2])]
    data = run(ParallelExperiment(parts), shots=150)
    for qubit in range(3):
        assert_found(data, "T1", [qubit], T1S[qubit])
    assert_found(data, "ZZ", [0, 2], 20e3)


@pytest.mark.slow
def test_in_a_batch_with_a_library_experiment():
    ours = LindbladExperiment([1], 90e-6, num_settings=200, seed=1)
    ours.analysis.set_options(start=Lindbladian.from_t1_t2(1e-4, 1e-4), search=False)
    theirs = T1([2], np.linspace(0, 1e-4, 60))
    theirs.analysis.set_options(plot=False)
    data = run(BatchExperiment([theirs, ours]), shots=200)
    assert_found(data, "T1", [1], T1S[1])
    assert_found(data, "T1", [2], T1S[2])
    assert not data.artifacts("lindblad_result").data.detection_limits


def test_delays_are_those_that_the_backend_runs():
    backend = FakeSherbrooke()
    experiment = LindbladExperiment([40, 3], 30e-6, backend=backend, num_settings=100)
    circuits = experiment._transpiled_circuits()
    assert len(circuits) == 100
    for circuit in circuits:
        delays = [
            item for item in circuit.get_instructions("delay") if circuit.find_bit(item.qubits[0]).index == 40
        ]
        # An echo has two halves.
        assert len(delays) == 1 + bool(circuit.metadata.get("echo"))
        assert {(item.operation.unit, item.operation.duration % 16) for item in delays} == {("dt", 0)}
        assert sum(item.operation.duration for item in delays) * backend.dt == pytest.approx(
            circuit.metadata["time"], rel=1e-12, abs=0
        )


def test_a_saved_configuration_gives_the_same_settings():
    experiment = LindbladExperiment([0, 1], 1e-5, num_settings=2500)
    restored = LindbladExperiment.from_config(experiment.config())
    settings = [circuit.metadata for circuit in experiment.circuits()]
    assert len(settings) == 2500
    assert settings == [circuit.metadata for circuit in restored.circuits()]


@pytest.mark.slow
def test_a_third_partys_device_is_measured_and_not_its_calibration():
    # The device publishes a T1 of 100 µs.
    device = Remote(TRUTH, max_circuits=120)
    data = LindbladExperiment([2], 60e-6, num_settings=200, seed=1).run(device).block_for_results()
    assert (device.calls, device.sent, data.job_ids) == ([120, 80], [{"memory": True}] * 2, list(device.jobs))
    assert_found(data, "T1", [2], T1S[2])
    assert set(data.analysis_results(dataframe=True).quality) == {"good"}


@pytest.mark.slow
def test_a_composite_is_good_only_if_it_reached_the_third_partys_device():
    def qualities(**options):
        batch = BatchExperiment([LindbladExperiment([2], 60e-6, num_settings=100, seed=1)])
        data = batch.run(device, shots=100, **options).block_for_results()
        return set(data.analysis_results(dataframe=True).quality)

    device = Remote(TRUTH, gates=("sx", "rz", "cz"), dt=1e-9)
    assert (qualities(backend_run=True), device.calls) == ({"good"}, [100])
    with pytest.warns(UserWarning, match="backend_run=True"):
        assert qualities(sampler=BackendSamplerV2(backend=device)) == {"bad"}


def test_counts_keep_their_echo():
    circuits = idle_experiment(echoes=[False, True])._bound_circuits()
    data = ExperimentData()
    result = LindbladSimulator(Lindbladian(num_qubits=2)).run(circuits, shots=5).result()
    data.add_data([{"counts": result.get_counts(i), "metadata": c.metadata} for i, c in enumerate(circuits)])
    shots = _shot_data(data)
    assert shots.echoes.tolist() == [False, True] * 12
    assert_true_to_settings(shots)


def test_the_start_of_an_analysis_survives_json():
    analysis = LindbladAnalysis()
    analysis.set_options(start=TRUTH, search=False)
    restored = json.loads(json.dumps(analysis, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert (restored.options.start, restored.options.search) == (TRUTH, False)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="max_time"):
        LindbladExperiment([0], -1)
    with pytest.raises(ValueError, match="num_settings"):
        LindbladExperiment([0], 1e-5, num_settings=3)
    with pytest.raises(ValueError, match="Qubit 3 is out of range"):
        LindbladExperiment([3], 1e-5).run(LindbladSimulator(TRUTH))


@pytest.mark.slow
def test_a_missing_dependency_names_the_extra():
    code = "import sys; sys.modules['qiskit_experiments'] = None; import qiskit_lindblad.adapter"
    assert (
        "qiskit-lindblad[experiments]"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )
