"""The import from Qiskit Experiments, against the exact statistics of those experiments' own circuits."""

import numpy as np
import pytest
from qiskit.circuit.library import RXGate, RZGate
from qiskit.quantum_info import DensityMatrix, Pauli
from qiskit_experiments.framework import BatchExperiment, ExperimentData, ParallelExperiment
from qiskit_experiments.library import (
    T1,
    FineSXAmplitude,
    FineXAmplitude,
    RamseyXY,
    StandardRB,
    T2Hahn,
    T2Ramsey,
    ZZRamsey,
)
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_lindblad import Lindbladian, LindbladSimulator, ShotData, fit_layer

SHOTS = 10_000
DELAYS = np.array([0, 3e-6, 7e-6, 11e-6])
TIMES = [20e-6, 30e-6], [15e-6, 25e-6]
APART = Lindbladian.from_t1_t2(*TIMES, hamiltonian={"IZ": 6e4, "ZI": -9e4, "IY": 2e4})
COUPLED = APART + Lindbladian({"ZZ": 5e4})


def exactly_run(experiment, model):
    """ExperimentData whose counts are the probabilities of the circuits. Delays side by side are one idle."""
    data, physical = ExperimentData(experiment=experiment), experiment.physical_qubits
    for circuit in experiment.circuits():
        state, measured = DensityMatrix.from_label("00"), {}
        for item in circuit.data:
            qubits = [physical[circuit.find_bit(qubit).index] for qubit in item.qubits]
            if item.name == "delay":
                unit = experiment.backend.dt if item.operation.unit == "dt" else 1
                idle = float(item.params[0]) * unit
                state = state.evolve(model.to_superop(idle) if model is COUPLED else alone(qubits[0], idle))
            elif item.name == "measure":
                measured[circuit.find_bit(item.clbits[0]).index] = qubits[0]
            elif item.name != "barrier":
                state = state.evolve(item.operation, qubits)
        chances = state.probabilities_dict([measured[clbit] for clbit in sorted(measured)])
        counts = {str(key): round(SHOTS * chance) for key, chance in chances.items()}
        data.add_data({"counts": counts, "metadata": circuit.metadata, "job_id": "job"})
    return data


def alone(qubit, time):
    terms = {p: h for p, h in APART.hamiltonian.items() if p[~qubit] != "I"}
    rates = {pair: a for pair, a in APART.dissipator.items() if pair[0][~qubit] != "I"}
    return Lindbladian(terms, rates).to_superop(time)


def assert_settings_explain_the_shots(data, model, tolerance=5 / SHOTS):
    """Prepare, idle with an `x` half way on each echoed qubit, turn by rz(phase), and measure."""
    phases = np.zeros((data.num_settings, 2)) if data._settings.phases is None else data._settings.phases
    for index, (time, prep, basis) in enumerate(zip(data.times, data.preps, data.bases, strict=True)):
        label = "".join(prep[~data.qubits.index(q)] if q in data.qubits else "0" for q in (1, 0))
        half = model.to_superop(time / 2)
        state = DensityMatrix.from_label(label).evolve(half)
        for qubit in np.array(data.qubits)[data.echoed[index]].tolist():
            state = state.evolve(Pauli("X"), [qubit])
        state = state.evolve(half)
        for position, qubit in enumerate(data.qubits):
            if basis[~position] != "I":
                turned = state.evolve(RZGate(phases[index, position]), [qubit])
                expected = turned.expectation_value(Pauli(basis[~position]), [qubit]).real
                assert 1 - 2 * data.bits(index)[:, position].mean() == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("experiment", "model"),
    [
        (T1([1], DELAYS), COUPLED),
        (T2Ramsey([0], DELAYS, osc_freq=37e3), COUPLED),
        (T2Ramsey([1], DELAYS, FakeManilaV2(), osc_freq=-37e3), COUPLED),
        (RamseyXY([1], FakeManilaV2(), DELAYS, osc_freq=37e3), COUPLED),
        (T2Hahn([0], DELAYS), COUPLED),
        (T2Hahn([0], DELAYS, num_echoes=0), COUPLED),
        (ZZRamsey((0, 1), delays=DELAYS, num_rotations=1.3), COUPLED),
        (ZZRamsey((1, 0), FakeManilaV2(), max_delay=9e-6, num_delays=4, num_rotations=0.7), COUPLED),
    ],
)
def test_the_settings_describe_the_circuits(experiment, model):
    data = ShotData.from_experiment_data(exactly_run(experiment, model))
    assert (data.qubits, data.num_settings) == (experiment.physical_qubits, len(experiment.circuits()))
    assert_settings_explain_the_shots(data, model)


def test_parallel_sweeps_share_a_setting_only_while_they_are_in_step():
    ramsey = T2Ramsey([1], DELAYS, osc_freq=37e3)
    data = ShotData.from_experiment_data(exactly_run(ParallelExperiment([ramsey, T1([0], DELAYS)]), APART))
    assert (data.qubits, data.preps, data.bases, data._origin.notes) == ((1, 0), ("1l",) * 4, ("ZY",) * 4, ())
    assert_settings_explain_the_shots(data, APART)
    data = ShotData.from_experiment_data(
        exactly_run(ParallelExperiment([ramsey, T2Hahn([0], DELAYS[1:])]), APART)
    )
    assert data.bases == ("IY", "YI") * 3 + ("IY",) and "taken to be in |0⟩" in data._origin.notes[0]
    assert_settings_explain_the_shots(data, APART)


def test_nested_experiments_as_a_simulator_runs_them():
    first = ParallelExperiment([T1([1], DELAYS), BatchExperiment([T2Ramsey([0], DELAYS, osc_freq=37e3)])])
    nested = BatchExperiment(
        [first, ParallelExperiment([ParallelExperiment([T1([0], DELAYS), T1([1], DELAYS)])])]
    )
    backend = LindbladSimulator(APART, seed=1)
    runs = [
        experiment.run(backend, analysis=None, shots=4000) for experiment in (nested, T2Hahn([1], DELAYS))
    ]
    data = ShotData.from_experiment_data(runs)
    assert (data.backend, data.job_ids) == (backend.name, (*runs[0].job_ids, *runs[1].job_ids))
    assert (data.qubits, data._jobs.tolist()) == ((1, 0), [0] * 8 + [1] * 4)
    assert_settings_explain_the_shots(data, APART, tolerance=4 / 4000**0.5)


def test_a_parallel_echo_leaves_the_other_qubit_alone():
    both = ParallelExperiment([T1([1], DELAYS), T2Hahn([0], DELAYS)])
    data = ShotData.from_experiment_data(exactly_run(both, APART))
    assert (data.qubits, data.bases, data.echoed.tolist()) == ((1, 0), ("YZ",) * 4, [[False, True]] * 4)
    assert_settings_explain_the_shots(data, APART)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_each_sweep_echoes_its_own_qubits():
    pair = exactly_run(ZZRamsey((0, 1), delays=DELAYS), COUPLED)
    others = [exactly_run(kind([1], DELAYS), COUPLED) for kind in (T2Hahn, T1)]
    data = ShotData.from_experiment_data([pair, *others])
    assert data.echoed.tolist() == [[True, True]] * 8 + [[False, True]] * 4 + [[False, False]] * 4
    assert_settings_explain_the_shots(data, COUPLED)
    other = ExperimentData(experiment=ZZRamsey((1, 2), delays=DELAYS))
    other.add_data(pair.data())
    chain = ShotData.from_experiment_data([pair, other])
    assert chain.echoed.tolist() == [[True, True, False]] * 8 + [[False, True, True]] * 8


def test_fine_amplitudes_know_their_gates():
    experiment = ParallelExperiment([FineXAmplitude([1]), FineSXAmplitude([0])], flatten_results=False)
    data = ExperimentData(experiment=experiment)
    faults = {("x", 0): 0.03, ("sx", 1): -0.02}
    for circuit in experiment.circuits():
        state = DensityMatrix.from_label("00")
        measured = {}
        for item in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
            if item.name == "measure":
                measured[circuit.find_bit(item.clbits[0]).index] = qubits[0]
            elif item.name != "barrier":
                state = state.evolve(item.operation, qubits).evolve(
                    RXGate(faults.get((item.name, qubits[0]), 0)), qubits
                )
        chances = state.probabilities_dict([measured[clbit] for clbit in sorted(measured)])
        data.add_data(
            {"counts": {str(k): round(SHOTS * p) for k, p in chances.items()}, "metadata": circuit.metadata}
        )
    result = fit_layer(ShotData.from_experiment_data(data))
    assert result.quality.ok and [result.gates[q,].name for q in (1, 0)] == ["x", "sx"]
    assert [result.gates[q,].angle.value for q in (1, 0)] == pytest.approx([0.03, -0.02], abs=5e-4)
    counts = {"0": 1}
    mixed = [
        stored(T1([0], DELAYS), counts=counts),
        stored(FineXAmplitude([0]), counts=counts, metadata={"xval": 1, "series": 1}),
    ]
    with pytest.raises(ValueError, match="Read each apart"):
        ShotData.from_experiment_data(mixed)


def stored(experiment, *, detached=False, **record):
    data = ExperimentData(experiment=None if detached else experiment)
    data.experiment_type = experiment.experiment_type
    data.metadata.update(experiment._metadata())
    data.add_data({"metadata": {"xval": 1e-6}} | record)
    return data


def test_data_without_its_experiment_serves_if_the_metadata_says_enough():
    counts = {"0x1": 3}
    data = ShotData.from_experiment_data(
        stored(T2Ramsey([4], DELAYS, osc_freq=25e4), detached=True, counts=counts)
    )
    assert (data.qubits, data.bits(0).sum(), data._settings.phases[0, 0]) == (
        (4,),
        3,
        pytest.approx(np.pi / 2),
    )
    with pytest.raises(ValueError, match="does not record its num_echoes"):
        ShotData.from_experiment_data(stored(T2Hahn([4], DELAYS), detached=True, counts=counts))


def test_what_cannot_be_described_is_refused():
    for data, message in [
        (stored(T2Hahn([0], DELAYS, num_echoes=3), counts={"0": 1}), "num_echoes=3"),
        (stored(StandardRB([0], [1, 2]), counts={"0": 1}), "not StandardRB"),
        (stored(T1([0], DELAYS), memory=[[0.1, 0.2]]), "has no counts; run it with meas_level=2"),
        (stored(T1([0], DELAYS), counts={"0": 1}, metadata={}), "lacks the metadata 'xval'"),
        (ExperimentData(experiment=T1([0], DELAYS)), "The T1 experiment has no data"),
        ([], "no ExperimentData"),
    ]:
        with pytest.raises(ValueError, match=message):
            ShotData.from_experiment_data(data)
    with pytest.raises(TypeError, match="Expected the ExperimentData"):
        ShotData.from_experiment_data(T1([0], DELAYS))
