"""Whatever a circuit holds is learned, or named before a shot is spent."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.providers.fake_provider import GenericBackendV2
from stim_sampler import StimSampler

from qiskit_lindblad import Lindbladian, LindbladSampler, learn_circuit, learn_layer, plan
from qiskit_lindblad._experiments.circuit.maps import fit_maps
from qiskit_lindblad._tuning import TUNING

BACKEND = GenericBackendV2(30, ["cz", "sx", "x", "rz"], seed=1)


def between_gates(add):
    circuit = QuantumCircuit(3, 1)
    circuit.cz(0, 1)
    add(circuit)
    circuit.cz(0, 1)
    return circuit


def decoupled(circuit, wait):
    circuit.barrier()
    circuit.measure(1, 0)
    for _ in range(2):
        circuit.delay(wait, 0) if wait else None
        circuit.x(0)
    circuit.barrier()


@pytest.mark.parametrize(
    ("add", "words"),
    [
        (lambda c: c.reset(1), r"reset \(1 time, on the qubits 1\)"),
        (lambda c: c.delay(100, 0, "us"), r"delay \(1 time, on the qubits 0\)"),
        (lambda c: c.delay(100, 0, "us"), "Estimator's error cancellation fails on a circuit with a delay"),
        (lambda c: decoupled(c, 0), r"decoupling pulse beside a measurement \(2 times"),
        (lambda c: decoupled(c, 160), r"x \(\d times?, on the qubits 0\)"),
        (lambda c: c.measure(1, 0), "will give no maps for the Estimator"),
    ],
)
def test_what_no_layer_holds_is_named_before_the_first_shot(add, words):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        planned = plan(BACKEND, circuits=between_gates(add), shots=20_000)
    assert {str(own.message) for own in caught} <= set(planned.notes)
    sampler = StimSampler(3)
    with warnings.catch_warnings(), pytest.raises(UserWarning, match=words):
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", f".*{words}")
        learn_circuit(BACKEND, between_gates(add), sampler=sampler, shots=20_000)
    assert not sampler.jobs


@pytest.mark.filterwarnings("error")
def test_a_plain_circuit_has_nothing_to_name():
    assert not plan(BACKEND, circuits=between_gates(lambda c: (c.x(0), c.sx(2))), shots=20_000).notes


@pytest.mark.slow
def test_a_qubit_that_is_only_measured_has_its_readout_map():
    circuit = QuantumCircuit(3)
    circuit.cz(0, 1)
    error = Lindbladian({}, {("IZZ", "IZZ"): 0.01})
    sampler = LindbladSampler(error, layer=circuit.copy(), readout_error=[0.01, 0.01, 0.08], seed=1)
    circuit.measure_all()
    result = learn_circuit(None, circuit, sampler=sampler, shots=20_000, seed=1)
    assert result.qubits == (0, 1, 2)
    total = result.readout_map.rates[2] + result.preparation_map.rates[2]
    assert total == pytest.approx(-np.log(1 - 2 * 0.08) / 2, abs=0.015)


def test_the_idle_rest_of_a_chip_is_named_and_not_learned():
    circuit = QuantumCircuit(30)
    circuit.cz(0, 1)
    circuit.measure_all()
    with pytest.warns(UserWarning, match="measure 28 qubits that have no gate"):
        assert plan(BACKEND, circuits=circuit, shots=20_000).qubits == (0, 1)


@pytest.mark.slow
def test_an_overhead_that_the_estimator_would_cap_is_named():
    layer = QuantumCircuit(2)
    layer.cz(0, 1)
    sampler = LindbladSampler(Lindbladian({}, {("ZZ", "ZZ"): 0.02}), layer=layer, seed=1)
    result = learn_circuit(None, layer.repeat(80).decompose(), sampler=sampler, shots=10_000, seed=1)
    with pytest.warns(UserWarning, match="max_overhead = None"):
        assert len(result.layer_noise_model) == 1


@pytest.mark.slow
def test_measure_reset_both_measures_and_resets():
    layer = QuantumCircuit(2, 1)
    layer.append(Instruction("measure_reset", 1, 1, []), [1], [0])
    sampler = LindbladSampler(Lindbladian({"IZ": 0.01}, {("IZ", "IZ"): 0.01}), layer=layer, seed=1)
    result = learn_layer(None, layer, sampler=sampler, shots=10_000, seed=1)
    assert result.quality.ok and result.gates[(1,)].flips.stderr < np.inf
    assert result.hamiltonian_terms["IZ"].value == pytest.approx(0.01, abs=0.002)
    data = result.data
    setting = next(i for i, prep in enumerate(data.preps) if prep[0] == "1" and data.times[i] > 1)
    assert (data.mid_circuit_bits(setting)[:, 0] == 1).all() and not data.mid_circuit_bits(setting)[
        :, 1:
    ].any()


@pytest.mark.slow
def test_few_shots_leave_the_total_rate_unbiased(monkeypatch):
    # Stim parses every circuit anew, so they are kept few and short.
    monkeypatch.setattr(TUNING, "deepest", 32)
    monkeypatch.setattr(TUNING, "layer_settings", 800)
    circuit = QuantumCircuit(24)
    circuit.cz(range(0, 24, 2), range(1, 24, 2))
    noise = {(qubit, qubit + 1): np.full(15, 0.015 / 15) for qubit in range(0, 24, 2)}
    # Each of the 15 fidelities is 1 − 16p, which is exp(−16 a).
    truth = -12 * 15 * np.log(1 - 16 * 0.001) / 16
    nothing_found = SimpleNamespace(model=SimpleNamespace(terms=()), carried=())
    totals = []
    for seed in range(4):
        sampler = StimSampler(24, noise, readout=0.015, seed=seed)
        data = learn_circuit(None, circuit, sampler=sampler, shots=8_000, seed=seed, fit=False)
        (layer,) = fit_maps(data, [nothing_found]).layers
        totals.append(layer.rates.sum())
        assert abs(totals[-1] - truth) < 4 * layer.error
    assert np.mean(totals) == pytest.approx(truth, rel=0.025)
