"""Planning, running and resuming the run of a whole device."""

import numpy as np
import pytest
from devices import assert_native, same_shots
from layer_oracle import circuit
from places import FIXTURES
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime.fake_provider import FakeFez
from small_device import BACKEND, CIRCUIT, DEVICE, run

from benchmarks.clocked_chain import ClockedSampler
from qiskit_lindblad import RunError, ShotData, fit, fit_device, fit_layer, learn_device, plan
from qiskit_lindblad._cli import main
from qiskit_lindblad._execution.processor import Processor
from qiskit_lindblad._experiments.device.budget import DeviceBudget
from qiskit_lindblad._experiments.device.layers import device_run

SMALL = {"circuits": None, "shots": 20_000, "fit": False}


class Counting(ClockedSampler):
    def __init__(self, jobs=99):
        super().__init__(DEVICE, 1)
        self.jobs = jobs
        self.spent = 0

    def run(self, pubs, **options):
        if not self.jobs:
            raise RuntimeError("The device is down.")
        self.jobs -= 1
        job = super().run(pubs, **options)
        self.spent += sum(own.data.meas.size * own.data.meas.num_shots for own in job.result())
        return job


@pytest.mark.slow
def test_a_run_resumes_and_pays_for_no_shot_twice(file):
    first, second = Counting(1), Counting()
    with pytest.raises(RunError):
        run(**SMALL, sampler=first, checkpoint=file)
    assert ShotData.load(file).total_shots == first.spent > 0
    data = run(**SMALL, sampler=second, checkpoint=file)
    assert 19_500 < data.total_shots == first.spent + second.spent <= 20_000
    assert same_shots(data, ShotData.load(file))
    for wrong in fit, fit_layer:
        with pytest.raises(ValueError, match="Use fit_device"):
            wrong(data)
    with pytest.raises(ValueError, match="Use fit"):
        fit_device(data._of_idling())
    with pytest.raises(ValueError, match=r"\.npz"):
        data.save(file.with_suffix(".csv"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A submission was not answered")
def test_a_stored_version_5_checkpoint_resumes(file):
    file.write_bytes((FIXTURES / "device_checkpoint_v5.npz").read_bytes())
    before = ShotData.load(file).total_shots
    sampler = Counting()
    assert run(**SMALL, sampler=sampler, checkpoint=file).total_shots == before + sampler.spent > 19_500


def test_no_coupling_joins_two_gates_of_a_layer_and_every_gate_has_one():
    device = Processor(FakeFez(), None)
    found, remarks = device_run(device, [])
    coupled = device.origin(None).coupled_pairs()
    gates = [gate for layer in found.layers[2:] for gate in layer.gates]
    assert len(found.layers) <= 7 and len({gate.qubits for gate in gates}) == len(gates)
    assert len(gates) == len(coupled) or "dead" in remarks[0]
    for layer in found.layers[2:]:
        owners = {qubit: gate for gate in layer.gates for qubit in gate.qubits}
        assert all(owners[a] == owners[b] for a, b in coupled if a in owners and b in owners)


def test_final_measurements_of_unequal_length_need_no_layer():
    backend = GenericBackendV2(2, seed=1)
    assert backend.target["measure"][0,].duration != backend.target["measure"][1,].duration
    measuring = circuit(2, ("sx", 0), ("sx", 1)).measure_all(inplace=False)
    layers = DeviceBudget.of(backend, None, None, measuring, 100_000, 1, None).run.layers
    assert "measure" not in [layer.gates[0].name for layer in layers]


def test_the_budget_follows_the_circuits():
    def share_of_cz(*gates):
        found = DeviceBudget.of(BACKEND, None, [0, 1], circuit(2, *gates), 100_000, 1, None).run
        return found.shares[1 + [layer.gates[0].name for layer in found.layers].index("cz")]

    assert share_of_cz(*[("cz", 0, 1)] * 300) > 2 * share_of_cz(("sx", 0), ("delay", 20_000, 0))


@pytest.mark.slow
def test_a_plan_has_three_rounds_of_native_circuits():
    backend = FakeFez()
    planned = plan(backend, [0, 1, 2], device=True, shots=100_000)
    assert planned.rounds <= 3 and 99_000 < planned.shots <= 100_000
    pubs = [pub for job in planned.pubs() for pub in job]
    assert {"cz", "x", "delay"} <= {name for pub in pubs for name in pub.circuit.count_ops()}
    for pub in pubs[:: len(pubs) // 8]:
        assert_native(pub.circuit, backend.target)


@pytest.mark.slow
def test_the_command_line_plans_a_device_and_fits_its_shots(capsys, tmp_path):
    assert main(["run", "--backend", "fake_manila", "--device", "--qubits", "0,1", "--dry-run"]) == 0
    assert "3 (a pilot" in capsys.readouterr().out
    run(**SMALL | {"shots": 13_000}, qubits=[1]).save(tmp_path / "shots.npz")
    assert main(["fit", str(tmp_path / "shots.npz"), "--quiet"]) == 0
    assert "Model of 1 qubit" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"circuits": circuit(2, ("h", 0))}, ValueError, "Transpile"),
        ({"circuits": CIRCUIT, "qubits": [0]}, ValueError, "qubit 1 is not among"),
        ({"circuits": "cz 0 1"}, TypeError, "QuantumCircuit"),
        ({"shots": 3000}, ValueError, "must be at least"),
    ],
)
def test_bad_input_costs_no_shot(arguments, error, words):
    with pytest.raises(error, match=words):
        run(sampler=Counting(0), **arguments)


def test_a_sampler_alone_is_refused():
    with pytest.raises(ValueError, match="needs the backend"):
        learn_device(None, np.arange(2), sampler=Counting(0))
