import itertools

import numpy as np
import pytest
from devices import ThirdParty, assert_native, assert_true_to_settings, experiment
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, Statevector
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, ASAPScheduleAnalysis
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

from qiskit_lindblad import Lindbladian, LindbladSampler, ShotData
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._execution.experiment import IdleExperiment
from qiskit_lindblad._execution.processor import Processor

NATIVE_SETS = [
    ("sx", "rz", "cz"),
    ("rx", "rz", "cz"),
    ("u", "cx"),
    ("r", "cz"),
    ("h", "p", "cx"),
    ("rx", "ry"),
    ("ry", "rz"),
]


@pytest.mark.parametrize("gates", NATIVE_SETS, ids="-".join)
def test_every_preparation_and_basis_on_qubits_out_of_order(gates):
    pairs = list(itertools.product("01+-rl", "XYZ"))
    preps = [a + b for (a, _), (b, _) in zip(pairs, pairs[5:] + pairs[:5], strict=True)]
    bases = [a + b for (_, a), (_, b) in zip(pairs, pairs[5:] + pairs[:5], strict=True)]
    backend = ThirdParty(gates=gates)
    (pub,) = IdleExperiment([3, 1], Settings.from_labels([1e-6] * 18, preps, bases), 5).pubs(backend)
    assert_native(pub.circuit, backend.target)
    reads = [(item.qubits[0], item.clbits[0]) for item in pub.circuit.get_instructions("measure")]
    assert [tuple(pub.circuit.find_bit(bit).index for bit in read) for read in reads] == [(3, 0), (1, 1)]
    for circuit, prep, basis in zip(pub.parameter_values.bind_all(pub.circuit), preps, bases, strict=True):
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        for position, qubit in enumerate([3, 1]):
            wanted = Statevector.from_label(prep).expectation_value(Pauli(basis[1 - position]), [position])
            assert state.expectation_value(Pauli("Z"), [qubit]) == pytest.approx(wanted, abs=1e-12)


def test_the_template_keeps_a_zero_delay_between_barriers():
    circuit = experiment([7], delays=[0]).circuits()[0]
    assert circuit.num_qubits == 1
    assert " ".join(item.name for item in circuit.data) == (
        "sx rz sx rz barrier delay barrier rz sx rz sx barrier measure"
    )


def test_delays_suit_unequal_alignments_and_are_recorded_as_run():
    backend = ThirdParty(dt=2e-9, pulse_alignment=6, acquire_alignment=16, min_length=64)
    test = experiment(delays=[0, 1e-9, 1e-6], settings=3)
    lengths = [circuit.get_instructions("delay")[0].operation.duration for circuit in test.circuits(backend)]
    assert lengths == [0, 96, 480]
    data = test.run(backend)
    assert data.times == pytest.approx([0, 192e-9, 960e-9], rel=1e-12, abs=0)
    assert data._origin.time_step == pytest.approx(96e-9)
    assert (data.backend, data.seed, data._origin.coupling) == ("third_party", 1, ((0, 1),))


def test_aligning_twice_changes_nothing():
    device = Processor(FakeManilaV2(), [0])
    rng = np.random.default_rng(0)
    once = device.aligned(Settings.random(10 ** rng.uniform(-9, -3, 500), 1, rng))
    assert np.array_equal(device.aligned(once).delays, once.delays)


def test_without_dt_delays_are_in_seconds():
    backend = ThirdParty(dt=None)
    test = experiment(delays=[1.234567e-6])
    (circuit,) = test.circuits(backend)
    delay = circuit.get_instructions("delay")[0].operation
    assert (delay.duration, delay.unit, circuit.metadata["dt"]) == (1.234567e-6, "s", None)
    assert set(test.run(backend).times) == {1.234567e-6}


def test_bound_circuits_name_their_setting():
    test = IdleExperiment([4, 2], Settings.from_labels([2e-6, 0], ["1+", "l0"], ["ZX", "YZ"]), 5)
    circuits = test._bound_circuits()
    assert [circuit.metadata for circuit in circuits] == [
        {"time": 2e-6, "prep": "1+", "basis": "ZX"},
        {"time": 0, "prep": "l0", "basis": "YZ"},
    ]
    for circuit in circuits:
        assert Statevector(circuit.remove_final_measurements(False)).probabilities()[0b10] == pytest.approx(1)


def test_pubs_run_elsewhere_can_be_imported():
    test = IdleExperiment([0, 1], Settings.from_labels([2e-6, 0, 2e-6], ["10", "01", "11"], ["ZZ"] * 3), 4)
    pubs = test.pubs()
    result = LindbladSampler(Lindbladian(num_qubits=2)).run(pubs).result()
    rows = [
        (m["time"], *row)
        for m in (p.circuit.metadata for p in pubs)
        for row in zip(m["preps"], m["bases"], strict=True)
    ]
    data = ShotData.from_primitive_result(*zip(*rows, strict=True), result)
    assert data.preps == ("01", "10", "11")
    assert [data.bits(i)[0].tolist() for i in range(3)] == [[1, 0], [0, 1], [1, 1]]


def test_gates_that_cannot_prepare_every_state_are_refused():
    backend = ThirdParty(gates=("x", "rz", "cz"))
    with pytest.raises(ValueError, match="cannot prepare and measure"):
        experiment().run(backend)
    assert not backend.calls


@pytest.mark.parametrize(
    ("gates", "expected"),
    [
        (("r", "cz"), "r r r"),
        (("u", "cx"), "u u u"),
        (("rx", "rz", "cz"), "rx rz rx rz rx"),
        (("sx", "rz"), "sx rz sx rz sx sx rz sx rz sx"),
        (("sx", "x", "rx", "rz"), "sx rz sx rz x rz sx rz sx"),
    ],
)
def test_an_echoed_circuit_takes_the_fewest_pulses(gates, expected):
    (circuit,) = experiment([2], delays=[1e-6], echoes=True).circuits(ThirdParty(gates=gates))
    assert [item.name for item in circuit.data if item.name in gates] == expected.split()


def test_the_angles_of_sx_and_rz_are_those_of_the_model_of_pulse_errors():
    settings = Settings.from_labels([0] * 6, "+-rl01", "XYZXYZ")
    (pub,) = IdleExperiment([0], settings, 1).pubs(ThirdParty(gates=("sx", "rz", "r", "u", "rx")))
    turns = [[1, 0, 0, 1], [1, 2, -1, 1], [1, 1, 0, 2], [1, -1, 0, 1], [2, 0, -1, 1], [0, 0, 0, 2]]
    assert np.array_equal(pub.parameter_values.as_array(), np.pi / 2 * np.array(turns))


@pytest.mark.parametrize("gates", NATIVE_SETS, ids="-".join)
def test_an_echo_is_half_a_turn_about_x_between_equal_delays(gates):
    backend = ThirdParty(gates=gates)
    (circuit,) = experiment([3], delays=[1e-6], echoes=True).circuits(backend)
    assert_native(circuit, backend.target)
    fences = [i for i, item in enumerate(circuit.data) if item.name == "barrier"]
    first, pulse, second = (circuit.data[a + 1 : b] for a, b in itertools.pairwise(fences[:4]))
    assert [item.operation.duration for item in (*first, *second)] == [500, 500]
    alone = QuantumCircuit(1)
    for item in pulse:
        alone.append(item.operation, [0])
    assert Operator(alone).equiv(Pauli("X"))


def test_each_half_of_an_echo_is_on_the_grid_and_the_time_is_their_sum():
    backend = ThirdParty(dt=2e-9, pulse_alignment=6, acquire_alignment=16, min_length=64)
    test = experiment(delays=[0, 1e-9, 1.06e-6], settings=6, echoes=[False, True])
    circuits = test.circuits(backend)
    lengths = [[item.operation.duration for item in c.get_instructions("delay")[::2]] for c in circuits]
    assert lengths == [[0], [0, 0], [96], [96, 96], [528], [288, 288]]
    assert [circuit.metadata.get("echo") for circuit in circuits] == [None, True] * 3
    data = test.run(backend)
    assert data.times == pytest.approx(2e-9 * np.array([0, 192, 528, 0, 96, 576]), rel=1e-12, abs=0)
    assert_true_to_settings(data)
    device = Processor(backend, [0, 1])
    assert device.aligned(test._settings, latest=1.06e-6).delays.max() <= 1.06e-6


def test_bound_circuits_carry_the_echo():
    plain, echoed = experiment(delays=[1e-6], settings=2, echoes=[False, True])._bound_circuits()
    assert ("echo" in plain.metadata, echoed.metadata["echo"], echoed.metadata["time"]) == (False, True, 1e-6)
    assert (plain.count_ops().get("x"), echoed.count_ops()["x"]) == (None, 2)


@pytest.mark.parametrize("gates", NATIVE_SETS, ids="-".join)
def test_an_echo_on_some_qubits_leaves_the_others_without_a_pulse(gates):
    backend = ThirdParty(gates=gates)
    (circuit,) = experiment([3, 0, 1], delays=[1e-6], echoes=["IIX"]).circuits(backend)
    assert_native(circuit, backend.target)
    assert (circuit.name, circuit.metadata["echo"]) == ("echo_1us_IIX", "IIX")
    fences = [i for i, item in enumerate(circuit.data) if item.name == "barrier"]
    pulse = QuantumCircuit.from_instructions(circuit.data[fences[1] + 1 : fences[2]])
    assert [circuit.find_bit(qubit).index for qubit in pulse.qubits] == [3]
    assert Operator(pulse).equiv(Pauli("X"))


def test_each_pattern_of_echoes_has_its_own_circuit():
    test = experiment(delays=[1e-6], settings=4, echoes=["IX", "XI", "XX", "II"])
    circuits = test._bound_circuits()
    assert [circuit.metadata.get("echo") for circuit in circuits] == ["IX", "XI", True, None]
    flipped = [[c.find_bit(item.qubits[0]).index for item in c.get_instructions("x")] for c in circuits]
    assert flipped == [[0], [1], [0, 1], []]
    assert_true_to_settings(experiment(settings=60, echoes=["IX", "XI", "XX", "II"]).run(ThirdParty()))


def test_an_echo_on_some_qubits_can_be_scheduled_on_an_ibm_chip():
    backend = FakeSherbrooke()
    (circuit,) = experiment([3, 4, 5], delays=[1.234e-6], echoes=["XIX"]).circuits(backend)
    assert_native(circuit, backend.target)
    assert not is_isa_circuit(circuit, backend.target)  # it returns what is wrong
    rules = backend.target.timing_constraints()
    for scheduler in ALAPScheduleAnalysis, ASAPScheduleAnalysis:
        passes = PassManager([scheduler(target=backend.target)])
        passes.run(circuit.assign_parameters(np.ones(circuit.num_parameters)))
        starts = passes.property_set["node_start_time"]
        alignments = {
            "x": rules.pulse_alignment,
            "sx": rules.pulse_alignment,
            "measure": rules.acquire_alignment,
        }
        assert all(start % alignments.get(node.name, 1) == 0 for node, start in starts.items())
        # The three qubits wait together in both halves, and are measured together.
        times = {
            name: {start for node, start in starts.items() if node.name == name}
            for name in ("delay", "x", "measure")
        }
        assert [len(own) for own in times.values()] == [2, 1, 1]
