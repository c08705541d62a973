"""Planning, running and resuming the layers of a circuit."""

import warnings
from collections import Counter

import numpy as np
import pytest
from devices import Killed, ThirdParty, assert_native, same_shots
from layer_oracle import circuit
from places import FIXTURES
from qiskit import qasm2
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_lindblad import (
    Lindbladian,
    LindbladSampler,
    RunError,
    ShotData,
    fit,
    fit_circuit,
    fit_layer,
    learn_circuit,
    learn_layer,
    plan,
)
from qiskit_lindblad._cli import main
from qiskit_lindblad._execution import dispatch, jobs
from qiskit_lindblad._tuning import TUNING

LAYERS = [circuit(3, ("cx", 0, 1)), circuit(3, ("cx", 1, 2))]
CIRCUIT = circuit(3, ("sx", 0), ("cx", 0, 1), ("cx", 1, 2), ("cx", 0, 1))
ERRORS = [Lindbladian({}, {(label, label): 0.05}) for label in ("IXY", "YZI")]


def measure(backend=None, **arguments):
    dispatch.IN_FLIGHT.clear()
    sampler = {} if backend else {"sampler": LindbladSampler(ERRORS, layer=LAYERS)}
    return learn_circuit(backend, CIRCUIT, **sampler | {"shots": 8000, "seed": 1, "fit": False} | arguments)


@pytest.mark.slow
def test_a_run_on_ibm_resumes_after_a_kill_and_pays_for_no_shot_twice(service, file, monkeypatch):
    service.sampler = LindbladSampler(
        [Lindbladian({}, {(f"II{label}",) * 2: 0.2}) for label in ("IXY", "YZI")],
        layer=[circuit(5, ("cx", 0, 1)), circuit(5, ("cx", 1, 2))],
    )
    monkeypatch.setattr(TUNING, "deepest", 8)
    service.fail("GET /jobs/job-1", Killed())
    with pytest.raises(Killed):
        measure(service.backend(), checkpoint=file)
    with pytest.raises(ValueError, match="the run stopped early"):
        fit_circuit(ShotData.load(file))
    data = measure(service.backend(), checkpoint=file)
    assert 7900 < data.total_shots == service.spent <= 8000
    assert len(service.batches) == 2 and data._settings.twirled.any()


@pytest.mark.slow
def test_a_checkpoint_knows_its_circuit(file):
    data = measure(checkpoint=file)
    assert same_shots(data, measure()) and same_shots(data, ShotData.load(file))
    sampler = LindbladSampler(ERRORS, layer=LAYERS)
    with pytest.raises(ValueError, match="different run, of other layers or boxes"):
        learn_circuit(None, LAYERS[0], sampler=sampler, shots=8000, checkpoint=file)
    with pytest.raises(ValueError, match="different run"):
        learn_layer(None, LAYERS[0], sampler=sampler, shots=8000, checkpoint=file)
    for wrong in fit, fit_layer:
        with pytest.raises(ValueError, match="Use fit_circuit"):
            wrong(data)
    with pytest.raises(ValueError, match="Use fit_layer"):
        fit_circuit(data._of_layer(0))
    with pytest.raises(ValueError, match="cannot hold the boxes"):
        data.save(file.with_suffix(".csv"))


@pytest.mark.slow
def test_a_stored_version_3_checkpoint_resumes(file):
    file.write_bytes((FIXTURES / "circuit_checkpoint_v3.npz").read_bytes())
    before = ShotData.load(file)
    data = measure(checkpoint=file)
    assert before.total_shots < 7900 < data.total_shots <= 8000
    assert np.array_equal(data.bits(0), before.bits(0))


@pytest.mark.slow
def test_a_failed_analysis_keeps_the_shots(monkeypatch):
    monkeypatch.setattr("qiskit_lindblad._experiments.circuit.learning.analyse_layer", lambda *_: 1 / 0)
    with pytest.raises(RunError, match="The analysis stopped") as caught:
        measure(fit=True)
    assert caught.value.data.total_shots > 7900


def test_too_few_shots_for_the_layers_are_refused():
    with pytest.raises(ValueError, match=r"too small for 2 layers.*at least 8,000"):
        measure(shots=7999)


def test_twirled_circuits_are_native_without_sx():
    backend = ThirdParty(2, gates=("r", "cz"), dt=None)
    pubs = [pub for job in plan(backend, circuits=circuit(2, ("cz", 0, 1)), shots=4000).pubs() for pub in job]
    twirled = [pub for pub in pubs if pub.circuit.metadata.get("twirled")]
    assert {pub.circuit.metadata["depth"] for pub in twirled} == {0, 1, 32}
    for pub in twirled:
        assert_native(pub.circuit, backend.target)


@pytest.fixture(scope="module")
def fez():
    """The chip, and its three layers."""
    backend = FakeFez()
    layers = [[], [], []]
    for edge in sorted({tuple(sorted(edge)) for edge in backend.coupling_map}):
        free = [layer for layer in layers if not any(set(edge) & set(gate[1:]) for gate in layer)]
        for layer in free[:1]:
            layer.append(("cz", *edge))
    return backend, [circuit(156, *gates) for gates in layers]


def test_a_chip_s_layers_fit_the_open_plan_and_its_dead_gates_are_named_first(fez):
    backend, layers = fez
    with pytest.warns(UserWarning, match=r"reports \d gates as dead.*\[68, 69\]"):
        planned = plan(backend, circuits=layers)
    assert planned.rounds <= 3 and planned.seconds < 600
    assert any("as dead" in note for note in planned.notes)


@pytest.mark.slow
def test_each_job_keeps_within_the_limits_on_gates_with_every_binding_counted(monkeypatch):
    limits = {"cz": 30_000, "sx": 250_000}
    monkeypatch.setattr(jobs, "MAX_TWO_QUBIT_GATES", limits["cz"])
    monkeypatch.setattr(jobs, "MAX_SX_GATES", limits["sx"])
    for gates in [("cz", 0, 1), ("cz", 2, 3)], [("sx", 0), ("sx", 1), ("sx", 2), ("sx", 3)]:
        fullest = 0
        for pubs in plan(ThirdParty(4), layer=circuit(4, *gates), shots=4000, seed=1).pubs():
            counts = Counter()
            for pub in pubs:
                counts.update({name: count * pub.size for name, count in pub.circuit.count_ops().items()})
            fullest = max(fullest, *(counts[name] / limit for name, limit in limits.items()))
        assert 0.7 < fullest <= 1


def test_a_full_layer_of_a_chip_keeps_within_ibm_s_limits(fez):
    backend, layers = fez
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        planned = plan(backend, layer=layers[0], seed=1)
    for job in planned._jobs:
        depths = job.settings.depths
        pulsed = np.isin(job.settings.patterns & 3, (1, 2)).sum(axis=1)[job.settings.cycle_index]
        assert depths.sum() * len(layers[0].data) <= 5e6
        assert (2 * pulsed * depths + 4 * job.settings.width).sum() <= 20e6


def test_the_command_line_plans_runs_and_fits_a_circuit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    qasm2.dump(CIRCUIT, "circuit.qasm")
    assert main(["run", "--backend", "fake_manila", "--circuit", "circuit.qasm", "--dry-run"]) == 0
    assert "Plan for 3 qubits" in capsys.readouterr().out
    assert main(["run", "--backend", "fake_manila", "--circuit", "circuit.qasm", "--qubits", "0"]) == 1
    assert "--qubits cannot be given for a circuit" in capsys.readouterr().err

    sampler = LindbladSampler(ERRORS, layer=LAYERS)
    monkeypatch.setattr("qiskit_lindblad._execution.connection.default_sampler", lambda *_, **__: sampler)
    measuring = ["--circuit", "circuit.qasm", "--shots", "8000", "--no-fit", "--output", "shots.npz"]
    monkeypatch.setattr("qiskit_lindblad._cli.run._backend", lambda _: ThirdParty(3, ("sx", "rz", "cx")))
    assert main(["run", "--backend", "made_up", *measuring]) == 0
    assert main(["fit", "shots.npz", "--output", "noise.npz", "--report", "noise.html"]) == 0
    assert "Sampling overhead" in capsys.readouterr().out
    assert "<img" in (tmp_path / "noise.html").read_text("utf-8")
