from dataclasses import replace

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator

from qiskit_lindblad import ShotData
from qiskit_lindblad._data import shots as shots_module
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._support.checks import warn_if_microseconds


def drawn(qubits, seed, /, **origin):
    rng = np.random.default_rng(seed)
    settings = Settings.random(rng.uniform(0, 1e-5, 5), len(qubits), rng)
    bits = [rng.integers(0, 2, (count, len(qubits))) for count in rng.integers(1, 9, 5)]
    labels = settings.prep_labels(), settings.basis_labels()
    data = ShotData.from_arrays(settings.delays, *labels, bits, qubits=qubits, jobs=[7, 7, 3, 9, 9])
    return replace(data, _origin=replace(data._origin, **origin)), bits


@pytest.mark.parametrize("seed", range(5))
def test_subset_takes_physical_qubits_in_the_order_given(seed, monkeypatch):
    monkeypatch.setattr(shots_module, "_CHUNK", 7)
    rng = np.random.default_rng(seed)
    qubits = rng.permutation(40)[:19].tolist()
    positions = rng.permutation(19)[: rng.integers(1, 19)]
    data, bits = drawn(qubits, seed)
    part = data.subset([qubits[p] for p in positions])
    assert part.qubits == tuple(qubits[p] for p in positions)
    for index, block in enumerate(bits):
        assert np.array_equal(part.bits(index), block[:, positions])
        assert part.preps[index][::-1] == "".join(data.preps[index][::-1][p] for p in positions)
        assert part.bases[index][::-1] == "".join(data.bases[index][::-1][p] for p in positions)


def test_merge_lines_up_qubits_and_keeps_jobs_apart():
    first, first_bits = drawn([4, 9, 2], 0, job_ids=("a",), seed=1, notes=("n",))
    second, second_bits = drawn([2, 4, 9], 1, job_ids=("b",), seed=2, notes=("n",), backend="chip")
    both = first.merge(second)
    assert (both.qubits, both.job_ids, both.backend, both.seed) == ((4, 9, 2), ("a", "b"), "chip", None)
    assert both._origin.notes == ("n",)
    assert both._jobs.tolist() == [1, 1, 0, 2, 2, 4, 4, 3, 5, 5]
    assert both.times.tolist() == [*first.times, *second.times]
    assert both.preps[5:] == tuple(label[2] + label[:2] for label in second.preps)
    for index, block in enumerate([*first_bits, *(block[:, [1, 2, 0]] for block in second_bits)]):
        assert np.array_equal(both.bits(index), block)


def test_subset_and_merge_refuse_what_does_not_fit():
    data = drawn([4, 9], 0, backend="one")[0]
    with pytest.raises(ValueError, match="Qubit 0 is not in the data"):
        data.subset([0])
    with pytest.raises(ValueError, match="repeated"):
        data.subset([4, 4])
    with pytest.raises(ValueError, match=r"qubits \[4, 9\] and \[4, 8\]"):
        data.merge(drawn([4, 8], 0)[0])
    with pytest.raises(ValueError, match="different backends"):
        data.merge(drawn([4, 9], 0, backend="two")[0])


def test_counts_take_every_kind_of_key():
    counts = [{"0 01": 2, "110": 0}, {"0x4": 1, 3: np.int64(2)}]
    data = ShotData.from_counts([0, 1e-6], ["000"] * 2, ["ZZZ"] * 2, counts, qubits=[5, 6, 7])
    assert data.bits(0).tolist() == [[1, 0, 0]] * 2
    assert data.bits(1).tolist() == [[0, 0, 1], [1, 1, 0], [1, 1, 0]]
    assert data.qubits == (5, 6, 7)


def flipped(qubits, width=10):
    circuit = QuantumCircuit(width)
    circuit.x(qubits)
    return circuit.measure_all(inplace=False)


def test_a_backend_result_and_sampler_results_agree_on_bit_order():
    circuits, labels = [flipped([0, 8]), flipped([3])], ([0, 0], ["0" * 10] * 2, ["Z" * 10] * 2)
    sampler = StatevectorSampler(default_shots=3)
    by_job = ShotData.from_primitive_result(*labels, [sampler.run([c]).result() for c in circuits])
    assert by_job._jobs.tolist() == [0, 1]
    for data in (
        by_job,
        ShotData.from_primitive_result(*labels, sampler.run(circuits).result()),
        ShotData.from_counts(*labels, BasicSimulator().run(circuits, shots=3).result()),
    ):
        assert data.shots.tolist() == [3, 3]
        assert [np.flatnonzero(data.bits(i)[0]).tolist() for i in range(2)] == [[0, 8], [3]]


def test_bindings_are_settings_and_a_register_can_be_chosen():
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(1, "a"), ClassicalRegister(1, "b"))
    circuit.rx(Parameter("t"), 1)
    circuit.measure([0, 1], [0, 1])
    result = StatevectorSampler().run([(circuit, np.pi * np.array([[[0], [1]], [[1], [1]]]), 2)]).result()
    labels = [0] * 4, "0000", "ZZZZ"
    assert ShotData.from_primitive_result(*labels, result, register="b")._packed.sum() == 6
    with pytest.raises(ValueError, match=r"registers \['a', 'b'\]"):
        ShotData.from_primitive_result(*labels, result)
    with pytest.raises(ValueError, match="holds 4 settings, but there are 1 times"):
        ShotData.from_primitive_result([0], ["0"], ["Z"], result, register="a")
    with pytest.raises(ValueError, match="has 1 bits, but there are 2 qubits"):
        ShotData.from_primitive_result([0], ["00"], ["ZZ"], result, register="a")


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"00": -1}, "at least 0, not -1"),
        ({"00": 0.5}, "whole number, not 0.5"),
        ({"00": float("nan")}, "whole number, not nan"),
        ({"000": 1}, "not an outcome of 2 qubits"),
        ({4: 1}, "not an outcome of 2 qubits"),
        ({}, "holds no shots"),
        ({"00": 10**12}, "size limit"),
    ],
)
def test_bad_counts(counts, message):
    with pytest.raises(ValueError, match=message):
        ShotData.from_counts([0], ["00"], ["ZZ"], [counts])


def test_arrays_past_the_limit_are_refused_before_they_are_packed():
    with pytest.raises(ValueError, match="size limit of 1,000,000,000 shots"):
        ShotData.from_arrays([0], ["0" * 156], ["Z" * 156], np.broadcast_to(np.uint8(0), (1, 10**11, 156)))


def test_merge_takes_lists_and_warns_of_shots_that_would_count_twice():
    first, second = drawn([4, 9], 0, job_ids=("a", "b"))[0], drawn([9, 4], 1, job_ids=("c",))[0]
    expected = first.merge(second)
    for merged in ShotData.merge([first, second]), ShotData.merge(first, second), first.merge((second,)):
        assert (merged.qubits, merged.preps, merged.job_ids) == ((4, 9), expected.preps, ("a", "b", "c"))
        assert np.array_equal(merged._packed, expected._packed)
    with pytest.warns(UserWarning, match="share the jobs a, b"):
        expected.merge(first)
    with pytest.raises(ValueError, match="nothing to merge"):
        ShotData.merge([])


def test_counts_refuse_one_label_in_place_of_a_list():
    with pytest.raises(TypeError, match=r"preps must list one label per setting, such as \['10'\]"):
        ShotData.from_counts([0, 1e-6], "10", "ZZ", [{0: 5}, {1: 5}])


def test_counts_may_be_whole_but_for_rounding():
    assert ShotData.from_counts([0], ["0"], ["Z"], [{"0": 0.47 * 500, "1": 0.29 * 100}]).total_shots == 264


@pytest.mark.filterwarnings("error")
def test_times_that_look_like_microseconds_get_a_warning():
    for build, shots in (ShotData.from_counts, [{"1": 1}] * 2), (ShotData.from_arrays, np.ones((2, 1, 1))):
        assert build([0, 4.0], ["1"] * 2, ["Z"] * 2, shots).times[1] == 4
        with pytest.warns(UserWarning, match="one is 80 s.*multiply by 1e-6") as caught:
            build([0, 80], ["1"] * 2, ["Z"] * 2, shots)
        assert caught[0].filename == __file__
    warn_if_microseconds(80, window=20.0)
    with pytest.warns(UserWarning, match="one is 0.5 s, but the data end at 0.0001 s"):
        warn_if_microseconds(0.5, window=1e-4)
