"""Running a layer: refusals, native circuits, plans, checkpoints, IBM's service and the command line."""

import json

import numpy as np
import pytest
from devices import Faulty, Killed, ThirdParty, assert_native, same_shots
from places import FIXTURES
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, Pauli
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from qiskit_lindblad import (
    LayerResult,
    Lindbladian,
    LindbladSampler,
    RunError,
    ShotData,
    learn,
    learn_layer,
    plan,
)
from qiskit_lindblad._cli import main
from qiskit_lindblad._execution import dispatch

ERROR = Lindbladian.from_t1_t2([30, 40, 50], [20, 30, 40], hamiltonian={"IZZ": 0.02})


def layer_of(*gates, width=3):
    layer = QuantumCircuit(width)
    for name, *arguments in gates:
        getattr(layer, name)(*arguments)
    return layer


CZ = layer_of(("cz", 0, 1))


def measure(sampler, checkpoint=None, layer=CZ):
    return learn_layer(None, layer, sampler=sampler, shots=4000, seed=1, checkpoint=checkpoint, fit=False)


@pytest.mark.parametrize(
    ("gates", "qubits", "words"),
    [
        ([("rz", Parameter("a"), 0)], None, "parameter a has no value"),
        ([("rz", float("nan"), 0), ("x", 1)], None, "not a unitary gate"),
        ([("reset", 1)], None, "reset on the qubits .*not native"),
        (
            [("cz", 0, 1), ("reset", 1)],
            None,
            "Learn the gates of a measured or reset qubit as a layer of their own",
        ),
        ([("cx", 0, 1)], None, "cx on the qubits .*not native to third_party"),
        ([("cz", 0, 2)], None, "no such cz on those qubits"),
        ([("cz", 1, 0)], None, r"It has that gate on \[0, 1\]"),
        (
            [("cz", 0, 1), ("cz", 1, 2)],
            None,
            r"overlap: it has cz on the qubits \[0, 1\] and cz on the qubits \[1, 2\]",
        ),
        ([("ccx", 0, 1, 2)], None, "one or two qubits only"),
        ([], None, "no gate that takes time"),
        ([("cz", 0, 1)], [1, 2], "qubit 0 is not among those measured"),
    ],
)
def test_a_wrong_layer_is_refused_before_any_shot(gates, qubits, words):
    backend = ThirdParty()
    with pytest.raises(ValueError, match=words):
        learn_layer(backend, layer_of(*gates), qubits)
    assert backend.calls == []


@pytest.mark.parametrize("gates", [("sx", "rz", "cz"), ("r", "cz")], ids=str)
def test_circuits_are_native_need_no_delay_and_do_what_their_settings_say(gates):
    backend = ThirdParty(3, gates, delay=False)
    pubs = [pub for job in plan(backend, layer=CZ, shots=4000, seed=1).pubs() for pub in job]
    short = [pub.circuit for pub in pubs if pub.circuit.metadata["depth"] == 8]
    assert len(short) > 1
    for template in short:
        assert_native(template, backend.target)
        cuts = [i for i, item in enumerate(template.data) if item.name == "barrier"]
        cycle, label = QuantumCircuit(3), template.metadata["paulis"].upper()
        for item in template.data[cuts[0] : cuts[1 + (label != "III")]]:
            cycle.append(item.operation, [template.find_bit(qubit).index for qubit in item.qubits])
        assert Operator(cycle).equiv(Operator(CZ).compose(Pauli(label)))


def test_a_plan_counts_the_time_of_the_layers():
    backend = FakeSherbrooke()
    pair = next(pair for pair, gate in backend.target["ecr"].items() if gate.error < 0.01)
    planned = plan(backend, pair, layer=layer_of(("ecr", *pair), width=127), shots=200_000, seed=1)
    layers = sum(
        pub.size * pub.shots * pub.circuit.metadata["depth"] for job in planned.pubs() for pub in job
    )
    pauses = 2 * planned.jobs + planned.shots * 250e-6
    assert planned.rounds == 3 and f"{planned.window:.0f} layers" in str(planned)
    assert 1 < (planned.seconds - pauses) / (layers * backend.target["ecr"][pair].duration) < 1.5
    with pytest.raises(ValueError, match="echo applies to idle qubits"):
        plan(backend, layer=CZ, echo=True)


def test_a_stopped_run_resumes_and_pays_for_no_shot_twice(file):
    sampler = Faulty(LindbladSampler(ERROR, layer=CZ, seed=1), {1: "refused"})
    with pytest.raises(RunError) as stopped:
        measure(sampler, file)
    assert stopped.value.data.total_shots == sampler.spent > 0
    for call, words in [
        (lambda: measure(sampler, file, layer_of(("cz", 1, 2))), "of another layer"),
        (lambda: learn(None, range(3), sampler=sampler, shots=4000, seed=1, checkpoint=file), "of a layer"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    data = measure(sampler, file)
    assert 3900 < data.total_shots == sampler.spent <= 4000 and same_shots(data, ShotData.load(file))


@pytest.mark.slow
def test_ibm_runs_a_layer_through_a_kill(service, file):
    layer = layer_of(("cx", 1, 0), width=5)
    service.sampler = LindbladSampler(Lindbladian({"IIIZZ": 0.01}), layer=layer, seed=1)
    service.fail("GET /jobs/job-1", Killed())
    with pytest.raises(Killed):
        learn_layer(service.backend(), layer, [0, 1], shots=3000, seed=1, checkpoint=file)
    dispatch.IN_FLIGHT.clear()
    result = learn_layer(service.backend(), layer, [0, 1], shots=3000, seed=1, checkpoint=file)
    assert result.data.total_shots == service.spent
    assert result.hamiltonian_terms["ZZ"].value == pytest.approx(0.01, abs=0.002)
    service.plan, service.quota = "open", 5
    with pytest.raises(ValueError, match="the quota has"):
        learn_layer(service.backend(), layer, [0, 1])


def test_stored_files_of_a_layer_keep_opening(file):
    result = LayerResult.load(FIXTURES / "layer_result_v2.npz")
    assert result.gates[0, 1].conditional_phase.value == pytest.approx(-0.08, abs=0.02)
    assert result.data.total_shots > 3900 and "x" in "".join(result.data.paulis)
    file.write_bytes((FIXTURES / "layer_checkpoint_v2.npz").read_bytes())
    held, sampler = ShotData.load(file).total_shots, Faulty(LindbladSampler(ERROR, layer=CZ, seed=1))
    assert measure(sampler, file).total_shots == held + sampler.spent > 3900


@pytest.mark.slow
def test_the_command_line_plans_runs_and_fits_a_layer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line, layer=None):
        status = main([*line.split(), "--quiet", *(["--layer", layer] if layer else [])])
        return status, *capsys.readouterr()

    assert json.loads(call("run --backend fake_manila --dry-run --json", "cx 0 1, sx 3")[1])[
        "qubits"
    ] == list(range(5))
    assert (
        "Infidelity of the layer"
        in call("run --backend fake_manila --qubits 2 --shots 2e3 --output x.npz", "x 2")[1]
    )
    measure(LindbladSampler(ERROR, layer=CZ)).subset([0, 1]).save("cz.npz")
    ShotData.load("cz.npz").save("cz.csv")
    qasm2.dump(CZ, "cz.qasm")
    calls = [("cz.npz", None), ("cz.csv", "cz 0 1"), ("cz.csv", "cz.qasm")]
    values = [
        json.loads(call(f"fit {name} --json", layer)[1])["infidelity"]["value"] for name, layer in calls
    ]
    assert np.ptp(values) < 0.003 and values[0] == pytest.approx(0.055, abs=0.02)
    for line, layer, words in [
        ("fit cz.csv", None, "name the gates that were repeated"),
        ("fit cz.csv", "cz zero one", "'cz zero one' is no gate with its qubits"),
        ("fit cz.csv", "cz 0 1; measure 1", "has both measure"),
        ("run --backend fake_manila --echo", "x 0", "--echo applies to idle qubits"),
    ]:
        status, _, message = call(line, layer)
        assert status == 1 and words in message
