"""Pickles, and what release 0.1.0 stored. That release itself wrote the files in `fixtures/release_0_1`."""

import copy
import json
import pickle
import pickletools
import shutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
from layer_oracle import circuit
from places import FIXTURES

from qiskit_lindblad import (
    Estimate,
    Lindbladian,
    LindbladResult,
    LindbladSampler,
    ShotData,
    _old_pickles,
    fit,
    learn,
    learn_layer,
)

RELEASED = FIXTURES / "release_0_1"
TRUTH = Lindbladian.from_t1_t2([60e-6, 90e-6], [50e-6, 70e-6], hamiltonian={"ZZ": 3e4, "IZ": 2e4, "XI": 9e3})


def released(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


def contents(data):
    bits = [data.bits(index).tolist() for index in range(data.num_settings)]
    return type(data), data.times.tolist(), data.preps, data.bases, bits, data._jobs.tolist(), data._origin


def pair(estimate):
    return pytest.approx((estimate.value, estimate.stderr), rel=1e-9)


@pytest.mark.slow
def test_released_pickles_open_in_an_interpreter_that_has_imported_nothing():
    script = """
import pickle, sys
for file in sys.argv[1:]:
    kind = type(pickle.load(open(file, "rb")))
    print(kind.__module__, kind.__name__)
"""
    files = [RELEASED / f"{name}.pickle" for name in ("result", "shots", "lindbladian", "others")]
    done = subprocess.run([sys.executable, "-c", script, *files], capture_output=True, text=True)
    names = [f"qiskit_lindblad {name}" for name in ("LindbladResult", "ShotData", "Lindbladian")]
    assert done.stdout.splitlines() == [*names, "builtins dict"], done.stderr


def test_released_shots_and_models_come_back_whole():
    assert contents(released("shots")) == contents(ShotData.load(FIXTURES / "shots_v1.npz"))
    assert released("lindbladian") == TRUTH


def test_a_released_result_has_the_figures_that_the_release_gave():
    result, then = released("result"), released("others")
    assert (result.data.qubits, result.data.total_shots, result.data.seed) == ((1, 0), 20_000, 3)
    assert pair(result.t1[0]) == (6.396862467135095e-05, 3.0509731454988257e-06)
    assert pair(result.zz[1, 0]) == (then["zz"][1, 0].value, then["zz"][0, 1].stderr)
    assert result.slow_noise[1].shape == then["slow_noise"][1].shape == "gaussian"
    assert pair(result.slow_noise[1].frequency) == (6004.2138696562415, 8570.570679366694)
    assert result.dissipator_terms == then["dissipator_terms"]
    assert result.readout_flips == then["readout_flips"]
    assert result.lindbladian.hamiltonian == then["hamiltonian"]
    assert result.quality.warnings == then["quality"].warnings and not result.quality.ok


def test_the_parts_of_released_results_still_work():
    then = released("others")
    assert then["estimate"] == Estimate(5.7320924207107444e-05, 4.47973669308296e-06)
    assert [jump.description for jump in then["jump_operators"]] == ["relaxation", "dephasing"]
    assert "6 changes" in str(then["comparison"]) and "19.6 ± 1.5 kHz" in str(then["comparison"])
    assert "6 probes for 6 parameters" in str(then["design"])
    assert "Structure from 3 Pauli error rates" in str(then["structure"])
    assert "1.16 ± 0.22" in str(then["coefficients"])
    assert "3 quantities at 4 times" in str(then["rates"])
    assert all(repr(part) for part in then.values())


@pytest.mark.parametrize("path", _old_pickles._OLD)
def test_every_old_name_leads_somewhere(path):
    module = import_module(f"qiskit_lindblad.{path}")
    assert all(callable(getattr(module, name)) for name in _old_pickles._OLD[path])
    with pytest.raises(AttributeError, match="cannot unpickle a PositivityPenalty"):
        _ = module.PositivityPenalty


@pytest.mark.slow
def test_a_released_checkpoint_of_learn_is_finished_without_losing_a_shot(tmp_path):
    file = shutil.copy(RELEASED / "learn_checkpoint.npz", tmp_path)
    before = ShotData.load(file)
    assert (before.total_shots, len(before.job_ids)) == (9152, 3)
    sampler = LindbladSampler(TRUTH, readout_error=0.02, slow_noise={1: ("gaussian", 9e3)}, seed=1)
    data = learn(None, [0, 1], sampler=sampler, shots=12_000, seed=2, checkpoint=file).data
    assert (data.total_shots, data.job_ids[:3], len(data.job_ids)) == (12_000, before.job_ids, 4)
    kept = data._take(data._jobs < 3)
    assert kept.preps == before.preps and np.array_equal(kept._packed, before._packed)


def test_the_released_adapter_s_experiments_and_results_open():
    from qiskit_experiments.framework import ExperimentData, ExperimentDecoder

    from qiskit_lindblad.adapter import LindbladExperiment

    saved = json.loads((RELEASED / "adapter.json").read_text(), cls=ExperimentDecoder)
    for result in saved["artifact"].data, released("adapter_result"):
        assert pair(result.t1[1]) == (4.041965794941204e-05, 3.104928346557037e-06)
    for experiment in saved["experiment"], LindbladExperiment.from_config(saved["config"]):
        assert (experiment.physical_qubits, experiment.experiment_options.seed) == ((1,), 4)
    data = ExperimentData()
    data.metadata.update(saved["metadata"])
    data.add_data(saved["data"])
    again = saved["analysis"].run(data).block_for_results().artifacts("lindblad_result").data
    assert again.data.total_shots == 5000 and abs(again.t1[1].value - 40e-6) < 4 * again.t1[1].stderr


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_new_pickles_name_only_public_classes(protocol):
    result = LindbladResult.load(FIXTURES / "result_v1.npz")
    stored = pickle.dumps([result, result.data, result.lindbladian, result.t1[5]], protocol)
    texts = [text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)]
    assert {text.split()[0] for text in texts if text.startswith("qiskit_lindblad")} == {"qiskit_lindblad"}
    twin, data, model, estimate = pickle.loads(stored)
    assert twin.to_dict() == result.to_dict() and contents(twin.data) == contents(data) == contents(
        result.data
    )
    assert (model, estimate) == (result.lindbladian, result.t1[5])


def test_copies_keep_their_class():
    result = released("adapter_result")
    for twin in copy.deepcopy(result), copy.copy(result), pickle.loads(pickle.dumps(result)):
        assert type(twin) is type(result) is not LindbladResult and twin.to_dict() == result.to_dict()
    assert contents(copy.deepcopy(result.data)) == contents(result.data)


def test_pickles_from_a_later_release_or_with_damage_are_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("qiskit_lindblad._model.lindbladian._PICKLE_VERSION", 99)
        later = pickle.dumps(TRUTH)
    with pytest.raises(ValueError, match="newer format 99"):
        pickle.loads(later)
    with pytest.raises(ValueError, match="The pickle is truncated or damaged"):
        pickle.loads(pickle.dumps(released("shots")).replace(b"job-a", b"job-c"))


def test_the_objects_that_release_0_2_pickled_still_work():
    then = pickle.loads((FIXTURES / "release_0_2" / "objects.pickle").read_bytes())
    data = then["experiment"].run(then["sampler"])
    assert (data.total_shots, data.times.max()) == (2000, pytest.approx(9.62e-6, rel=1e-3))
    assert list(then["analysis"].run(data).hamiltonian_terms) == ["ZZ"]
    assert "99.4 µs" in str(then["plan"]) and "about 256 layers" in str(then["layer_plan"])
    pubs = next(then["layer_plan"].pubs())
    deepest = max(pubs, key=lambda pub: pub.circuit.metadata["depth"])
    assert deepest.circuit.count_ops()["cz"] == 256
    assert then["layer_sampler"].run([deepest]).result()[0].data.meas.num_bits == 2
    assert then["gate"].name == "cz" and then["quality"].chi2_per_dof > 0 and not then["comparison"].changes


@pytest.mark.slow
def test_a_sampler_of_a_wide_layer_that_release_0_2_pickled_still_works():
    sampler = pickle.loads((FIXTURES / "release_0_2" / "chip_sampler.pickle").read_bytes())
    layer = circuit(6, ("cz", 0, 1), ("cz", 2, 3))
    assert learn_layer(None, layer, sampler=sampler, shots=3000, fit=False).total_shots > 2900


@pytest.mark.slow
def test_the_objects_that_release_0_3_pickled_still_work():
    then = pickle.loads((FIXTURES / "release_0_3" / "objects.pickle").read_bytes())
    data = then["experiment"].run(then["sampler"])
    assert data.total_shots == 2000
    assert then["analysis"].run(data).to_dict() == fit(data).to_dict()
    assert then["plan"].shots <= 5000 and next(then["plan"].pubs())
    assert next(then["layer_plan"].pubs()) and next(then["circuit_plan"].pubs())
    layer = circuit(2, ("cz", 0, 1))
    assert learn_layer(None, layer, sampler=then["layer_sampler"], shots=3000, fit=False).total_shots > 2900
    noise = then["circuit_result"]
    assert noise.sampling_overhead.value == pytest.approx(then["overhead"])
    assert not noise.compare(noise).changes
    assert then["gate"].name == "cz" and then["quality"].chi2_per_dof > 0 and not then["comparison"].changes
    assert then["jump"].description == "dephasing"
