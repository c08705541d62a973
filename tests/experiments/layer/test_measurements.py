"""Layers that measure or reset."""

import json
import math
import shutil
from itertools import product

import numpy as np
import pytest
from devices import ThirdParty, assert_native
from layer_oracle import channel, circuit, learned
from places import FIXTURES
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator
from qiskit_ibm_runtime.fake_provider import FakeKingston
from scipy.stats import chi2

from qiskit_lindblad import LayerResult, Lindbladian, LindbladSampler, ShotData, fit_layer, learn_layer, plan

MEASURE = circuit(3, ("measure", 1, 0))
SHIFTS = {"IIZ": 0.01, "ZZI": 0.004}
RATES = {("IXI", "IXI"): 0.004, ("IIZ", "IIZ"): 0.01, ("ZII", "ZII"): 0.005}
ERROR = Lindbladian(SHIFTS, RATES)


def measure(sampler=None, **options):
    sampler = sampler or LindbladSampler(ERROR, layer=MEASURE)
    return learn_layer(None, MEASURE, sampler=sampler, shots=4000, seed=1, fit=False, **options)


def mid_bits(data):
    return [data.mid_circuit_bits(setting).tolist() for setting in range(data.num_settings)]


@pytest.mark.slow
def test_flips_and_the_neighbours_errors_are_learned_and_what_a_measurement_hides_is_not_listed():
    hidden = Lindbladian({"IZI": 0.05, "IYI": 0.003}, {("IZI", "IZI"): 0.02})
    result = learned(MEASURE, ERROR + hidden)
    assert result.quality.ok and result.hamiltonian_terms.keys() == SHIFTS.keys()
    for label, found in result.hamiltonian_terms.items():
        assert found.value == pytest.approx(SHIFTS[label], abs=4 * found.stderr)
    gate = result.gates[(1,)]
    assert gate.flips.value == pytest.approx(0.004, abs=4 * gate.flips.stderr) and gate.flips.stderr < 2e-4
    assert result.rate_sums["IXI", "IYI"].value == pytest.approx(gate.flips.value, rel=0.01)
    assert result.rate_sums[("IIZ",)].value == pytest.approx(0.01, abs=4 * result.rate_sums[("IIZ",)].stderr)
    assert gate.phases[1].stderr == math.inf and ("IZI",) not in result.rate_sums
    assert result.gates[(0,)].flips is None
    assert any("own phases and dephasing have no effect" in note for note in result.quality.notes)
    assert "Measurements and resets" in str(result)
    for export in result.to_pauli_lindblad_map, result.to_noise_model:
        with pytest.raises(ValueError, match="The layer has measure"):
            export()


@pytest.mark.slow
def test_a_reset_s_flips_are_known_only_as_well_as_the_preparation_s():
    layer = circuit(2, ("measure", 1, 0), ("reset", 1))
    error = Lindbladian({"IZ": 0.01}, {("XI", "XI"): 0.05, ("IZ", "IZ"): 0.01})
    sampler = LindbladSampler(error, layer=layer, readout_error=0.02, preparation_error=0.01)
    result = learn_layer(None, layer, sampler=sampler, shots=40_000, seed=1)
    assert result.quality.ok and list(result.hamiltonian_terms) == ["IZ"]
    assert result.gates[(1,)].flips.stderr > 0.01
    flips = fit_layer(result.data, preparation_error=0.01).gates[(1,)].flips
    assert flips.value == pytest.approx(-math.expm1(-0.1) / 2, abs=4 * flips.stderr) and flips.stderr < 0.006


@pytest.mark.slow
def test_stored_shots_with_every_axis_on_the_measured_qubit_are_fitted():
    rng = np.random.default_rng(0)
    layer = circuit(2, ("measure", 1, 0))
    error = Lindbladian({"ZZ": 0.01}, {("XI", "XI"): 0.01, ("IZ", "IZ"): 0.01})
    cycle = dephasing(2, 1).compose(channel(error))
    settings = list(
        product([0, 4, 16, 48], map("".join, product("01+-rl", repeat=2)), ["XX", "YY", "ZZ", "ZY", "XZ"])
    )
    counts = []
    for depth, prep, basis in settings:
        state = DensityMatrix.from_label(prep).evolve(cycle.power(depth))
        for qubit, letter in enumerate(basis[::-1]):
            gates = {"X": [("h", 0)], "Y": [("sdg", 0), ("h", 0)], "Z": []}[letter]
            state = state.evolve(circuit(1, *gates), [qubit])
        counts.append(dict(enumerate(rng.multinomial(100, state.probabilities().clip(0)).tolist())))
    result = fit_layer(ShotData.from_counts(*zip(*settings, strict=True), counts, paulis="II"), layer)
    assert result.quality.ok and result.hamiltonian_terms["ZZ"].value == pytest.approx(0.01, abs=5e-4)
    assert result.gates[(1,)].flips.value == pytest.approx(0.0099, abs=1.5e-3)
    with pytest.raises(ValueError, match="has no outcomes of measurements"):
        result.data.mid_circuit_bits(-1)


def dephasing(width, qubit):
    label = "".join("Z" if position == qubit else "I" for position in reversed(range(width)))
    return channel(Lindbladian({}, {(label, label): 20}))


@pytest.mark.parametrize("transverse", [{"IXZ": 0.2}, {}], ids=["trajectories", "chip"])
def test_the_simulated_outcomes_have_the_joint_distribution_of_density_matrices(transverse):
    layer = circuit(3, ("measure", 2, 0), ("reset", 2), ("measure", 0, 0))
    error = Lindbladian.from_t1_t2([6] * 3, [8] * 3, hamiltonian={"IZZ": 0.3, "ZZI": 0.4, "IZI": 0.1})
    error += Lindbladian(transverse, {("XII", "XII"): 0.2, ("IZX", "IZX"): 0.1})
    start = circuit(3, ("sx", [0, 1, 2]))
    run = QuantumCircuit(3)
    run.add_register(final := ClassicalRegister(3, "meas"), mid := ClassicalRegister(4, "mid"))
    run.compose(start, inplace=True)
    # Each entry is the state after some outcomes, with their chance as its trace.
    branches = {0: DensityMatrix(start)}
    for done in range(2):
        run.barrier()
        # The circuit may list the qubits in another order than the layer.
        run.measure([0, 2], mid[2 * done : 2 * done + 2])
        run.reset(2)
        run.barrier()
        run.x([0, 2])
        for place, qubit in enumerate([0, 2]):
            branches = {
                bits | bit << 2 * done + place: state.evolve(Operator.from_label(str(bit)), [qubit])
                for bits, state in branches.items()
                for bit in (0, 1)
            }
        step = circuit(3, ("x", [0, 2]))
        branches = {
            bits: state.reset([2]).evolve(channel(error)).evolve(step) for bits, state in branches.items()
        }
    run.sx(1)
    run.barrier()
    run.measure(range(3), final)
    chances = [
        state.evolve(circuit(3, ("sx", 1))).data.diagonal().real for _, state in sorted(branches.items())
    ]

    shots = 40_000
    found = LindbladSampler(error, layer=layer, seed=1).run([run], shots=shots).result()[0].data
    counts = np.bincount(8 * found.mid.array[:, 0] + found.meas.array[:, 0], minlength=128)
    expected = shots * np.ravel(chances)
    assert ((counts - expected) ** 2 / expected).sum() < chi2.isf(1e-4, 127)


@pytest.mark.slow
def test_mid_circuit_outcomes_follow_their_shots_through_files_merges_and_subsets(tmp_path):
    data = measure(LindbladSampler(Lindbladian({}, {("IIZ", "IIZ"): 0.02}), layer=MEASURE))
    for setting, (prep, paulis) in enumerate(zip(data.preps, data.paulis, strict=True)):
        flips = (paulis[1].upper() in "XY") * np.arange(int(data.times[setting]))
        assert (data.mid_circuit_bits(setting)[..., 0] == (int(prep[1]) + flips) % 2).all()

    data = measure()
    data.save(tmp_path / "shots.npz")
    assert mid_bits(ShotData.load(tmp_path / "shots.npz")) == mid_bits(data.subset([2, 1])) == mid_bits(data)
    assert mid_bits(data.merge(data)) == 2 * mid_bits(data)
    # A shot's last outcome within the layers is mostly the one that ends it, but for the last pulse.
    as_run = data._as_run()
    agree = [
        as_run.mid_circuit_bits(s)[:, -1, 0] ^ as_run.bits(s)[:, 1] == (as_run.paulis[s][1].upper() in "XY")
        for s in np.flatnonzero(as_run.times)
    ]
    assert 0.98 < np.concatenate(agree).mean() < 1


def interrupted(path):
    sampler = LindbladSampler(ERROR, layer=MEASURE)
    run, calls = sampler.run, []

    def failing(*arguments, **options):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return run(*arguments, **options)

    sampler.run = failing
    with pytest.raises(KeyboardInterrupt):
        measure(sampler, checkpoint=path)


@pytest.mark.slow
def test_a_resumed_run_keeps_the_outcomes_of_its_first_jobs(tmp_path):
    interrupted(tmp_path / "run.npz")
    assert mid_bits(measure(checkpoint=tmp_path / "run.npz")) == mid_bits(measure())


@pytest.mark.slow
def test_the_stored_files_of_a_measuring_layer_keep_opening(tmp_path):
    result = LayerResult.load(FIXTURES / "measuring_result_v3.npz")
    assert result.gates[(1,)].flips.value == pytest.approx(0.004, abs=2e-3)
    assert result.data.mid_circuit_bits(-1).shape[1:] == (result.data.times[-1], 1)
    assert json.loads(json.dumps(result.to_dict()))["gates"][1]["name"] == "measure"
    file = shutil.copy(FIXTURES / "measuring_checkpoint_v3.npz", tmp_path)
    before = mid_bits(ShotData.load(file))
    assert mid_bits(measure(checkpoint=file))[: len(before)] == before


@pytest.mark.slow
def test_a_third_party_s_device_gives_both_kinds_of_outcomes():
    data = learn_layer(ThirdParty(2), circuit(2, ("measure", 0, 0)), shots=2000, seed=1, fit=False)
    for setting in np.flatnonzero(data.times):
        pulsed = data.paulis[setting][1].upper() in "XY"
        assert (data.mid_circuit_bits(setting)[:, 0, 0] == int(data.preps[setting][1])).all()
        assert (data.mid_circuit_bits(setting)[:, -1, 0] ^ pulsed == data.bits(setting)[:, 0]).all()


def test_ibm_s_second_measurement_is_sent_as_it_is_and_costs_its_duration():
    backend = FakeKingston()
    layer = QuantumCircuit(3, 1)
    layer.append(backend.target.operation_from_name("measure_2"), [1], [0])
    planned = plan(backend, layer=layer, shots=4000)
    sent = max((pub.circuit for pub in next(planned.pubs())), key=len)
    assert_native(sent, backend.target)
    depth = sent.metadata["depth"]
    assert sent.count_ops()["measure_2"] == depth and [register.size for register in sent.cregs] == [3, depth]
    device = planned._device
    assert device.layer_duration(device.workload.gates) == backend.target["measure_2"][(1,)].duration


def test_a_layer_that_resets_every_qubit_is_refused():
    layer = circuit(2, ("reset", 1))
    sampler = LindbladSampler(Lindbladian({"ZZ": 0.01}), layer=layer)
    with pytest.raises(ValueError, match=r"resets all of the qubits \[1\].*Measure their neighbours too"):
        learn_layer(None, layer, [1], sampler=sampler)
