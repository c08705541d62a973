"""Echoes, phases and the job of each shot, through every operation and file."""

import json
import pickle
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from places import FIXTURES
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

from qiskit_lindblad import (
    CoefficientAnalysis,
    ShotData,
    StructureAnalysis,
    patchwise_design,
    protocol,
)
from qiskit_lindblad._data.origin import Origin
from qiskit_lindblad._data.settings import Settings


def drawn(seed, width=10):
    """Data whose settings span jobs, and the plain list of its shots in the order run."""
    rng = np.random.default_rng(seed)
    settings = Settings.random(rng.uniform(0, 1e-5, 9), width, rng, echoes=rng.random(9) < 0.5)
    settings = replace(settings, phases=rng.normal(size=(9, width)))
    # As after a failure, the jobs did not run in the order listed.
    pieces = np.array([(row, rng.integers(1, 4), job) for job in (3, 8, 0) for row in rng.permutation(9)[:5]])
    bits = rng.integers(0, 2, (pieces[:, 1].sum(), width), dtype=np.uint8)
    packed = np.packbits(bits, axis=1, bitorder="little")
    owners = [(row, [0, 3, 8].index(job)) for row, count, job in pieces for _ in range(count)]
    shots = [shot(settings, row, job, outcome) for (row, job), outcome in zip(owners, bits, strict=True)]
    data = ShotData._from_pieces(settings, pieces, packed, Origin(tuple(range(width))))
    return data, sorted(shots, key=lambda entry: entry[0])


def shot(settings, row, job, outcome):
    phases = np.zeros(settings.width) if settings.phases is None else settings.phases[row]
    columns = settings.axes[row], settings.signs[row], settings.bases[row], phases, outcome
    return job, settings.delays[row], settings.echoes[row], list(zip(*columns, strict=True))


def as_run(data):
    run = data._as_run()
    return [shot(run._settings, i, job, bits) for i, job in enumerate(run._jobs) for bits in run.bits(i)]


def header(file):
    return json.loads(np.load(file)["shots_header"].tobytes())


@pytest.mark.parametrize("seed", range(4))
def test_each_shot_keeps_its_job_echo_and_phase(seed, tmp_path):
    (data, shots), (other, later) = drawn(seed), drawn(seed + 10)
    assert data.num_settings == len({time for _, time, _, _ in shots}) < data._as_run().num_settings
    assert data._jobs.tolist() == [max(s[0] for s in shots if s[1] == time) for time in data.times]
    data.save(tmp_path / "x.npz")
    for twin in data, ShotData.load(tmp_path / "x.npz"), pickle.loads(pickle.dumps(data)):
        assert as_run(twin) == shots
        assert np.array_equal(twin._packed, data._packed)
    assert as_run(data.subset([9, 2])) == [(*rest, [qubits[9], qubits[2]]) for *rest, qubits in shots]
    assert as_run(data._take(data.echoes)) == [entry for entry in shots if entry[2]]
    assert as_run(data.merge(other)) == shots + [(job + 3, *rest) for job, *rest in later]


def test_without_a_record_the_order_is_that_of_the_jobs():
    data = ShotData.from_counts(
        [3e-6, 1e-6, 2e-6], ["0"] * 3, ["Z"] * 3, [{0: 1}, {1: 2}, {0: 3}], jobs=[5, 2, 5]
    )
    run = data._as_run()
    assert (run.times.tolist(), run.shots.tolist(), run._jobs.tolist()) == (
        [1e-6, 3e-6, 2e-6],
        [2, 1, 3],
        [0, 1, 1],
    )
    assert run.bits(0).tolist() == [[1], [1]] and run._as_run() is run
    merged = drawn(0, width=1)[0].merge(data)
    assert as_run(merged)[-6:] == [(job + 3, *rest) for job, *rest in as_run(data)]


@pytest.mark.parametrize(
    ("pieces", "echo", "version", "extras"),
    [
        ([[1, 2, 0], [0, 2, 1]], False, 1, None),
        ([[1, 2, 0], [0, 2, 0]], False, 1, ["pieces"]),
        ([[0, 1, 0], [1, 2, 0], [0, 1, 1]], False, 2, ["pieces"]),
        ([[0, 2, 0], [1, 2, 0]], True, 2, ["echoes"]),
    ],
)
def test_the_oldest_version_that_serves_is_written(pieces, echo, version, extras, tmp_path):
    settings = Settings.from_labels([0, 1e-6], "01", "ZZ", [False, echo])
    data = ShotData._from_pieces(settings, np.array(pieces), np.eye(4, 1, dtype=np.uint8), Origin((0,)))
    data.save(file := tmp_path / "x.npz")
    assert (header(file)["version"], header(file).get("extras")) == (version, extras)
    assert extras or set(np.load(file)) == set(np.load(FIXTURES / "shots_v1.npz"))
    assert as_run(ShotData.load(file)) == as_run(data)


def test_version_2_opens():
    data = ShotData.load(FIXTURES / "shots_v2.npz")
    assert (data.qubits, data.job_ids, data.preps) == ((4, 2), ("job-a", "job-b"), ("+0", "1r"))
    assert (data.times.tolist(), data.echoes.tolist(), data.shots.tolist()) == (
        [0, 2e-6],
        [False, True],
        [1, 3],
    )
    assert data._settings.phases.tolist() == [[0, 0], [0.5, 0]]
    run = data._as_run()
    assert (run.preps, run._jobs.tolist()) == (("1r", "+0", "1r"), [0, 0, 1])
    assert [run.bits(i).tolist() for i in range(3)] == [[[1, 0], [0, 1]], [[1, 1]], [[0, 0]]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shots_echoes": None}, "'shots_echoes' is missing"),
        ({"shots_phases": np.full((2, 2), np.inf)}, "not finite"),
        ({"shots_pieces": np.array([[0, 1, 0], [2, 3, 0]])}, r"\[2, 3, 0\] is no piece"),
        ({"shots_pieces": np.array([[0, 2, 0], [1, 2, 0]])}, "do not add up"),
    ],
)
def test_a_damaged_version_2_is_refused(change, message, tmp_path):
    arrays = dict(np.load(FIXTURES / "shots_v2.npz")) | change
    np.savez(tmp_path / "x.npz", **{key: array for key, array in arrays.items() if array is not None})
    with pytest.raises(ValueError, match=message):
        ShotData.load(tmp_path / "x.npz")


def test_every_importer_takes_echoes():
    circuit = QuantumCircuit(1)
    circuit.measure_all()
    labels = [1e-6] * 2, ["+"] * 2, ["X"] * 2
    for build, outcomes in [
        (ShotData.from_arrays, np.zeros((2, 3, 1))),
        (ShotData.from_counts, [{"0": 3}] * 2),
        (ShotData.from_primitive_result, StatevectorSampler().run([circuit] * 2, shots=3).result()),
    ]:
        flags = [build(*labels, outcomes, echoes=echoes).echoes.tolist() for echoes in (None, True, [0, 1])]
        assert flags == [[False, False], [True, True], [False, True]]
        with pytest.raises(ValueError, match=r"one flag per setting \(2\)"):
            build(*labels, outcomes, echoes=[True])
        with pytest.raises(ValueError, match="echoes holds 2"):
            build(*labels, outcomes, echoes=[0, 2])


def test_a_table_tells_echoed_settings_from_plain_ones(tmp_path):
    counts = [{"0": 3, "1": 1}, {"1": 2}]
    ShotData.from_counts([1e-6] * 2, ["+"] * 2, ["X"] * 2, counts, echoes=[0, 1]).save(
        file := tmp_path / "x.csv"
    )
    assert file.read_text().split() == [
        "time_us,prep,basis,outcome,count,echo",
        "1,'+,X,'0,3,0",
        "1,'+,X,'1,1,0",
        "1,'+,X,'1,2,1",
    ]
    data = ShotData.load(file)
    assert data.echoes.tolist() == [False, True]
    assert [Counter(map(str, data.bits(i).ravel())) for i in range(2)] == counts


def test_echoes_change_neither_the_draws_nor_the_bytes_of_plain_settings():
    plain, echoed = (Settings.random([0, 1e-6], 3, np.random.default_rng(0), echoes=e) for e in (False, True))
    assert list(plain.stored()) == ["times", "axes", "signs", "bases"]
    assert (plain.prep_labels(), plain.basis_labels()) == (echoed.prep_labels(), echoed.basis_labels())
    assert Settings.concatenate([plain, echoed]).restrict([1]).take(slice(1, 3)).echoes.tolist() == [
        False,
        True,
    ]


PAPER = {
    "structure": lambda data: StructureAnalysis().run(data).first_derivatives,
    "coefficients": lambda data: CoefficientAnalysis(patchwise_design([], [("X", "X")])).run(data).estimates,
    "rates": lambda data: {key: row.tolist() for key, row in protocol.pauli_rates(data).values.items()},
    "shadows": lambda data: protocol.shadow_estimates(data, [("Z", "Z")]).values["Z", "Z"].tolist(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPER)
def test_the_paper_s_estimators_skip_what_is_no_plain_idle(name):
    rng = np.random.default_rng(0)
    times = np.repeat([0, 1e-6, 2e-6, 3e-6], 300)
    settings = Settings.random(times, 1, rng)
    flips = rng.random((len(times), 20)) < np.where(
        settings.axes == settings.bases, 0.01 + 5e4 * times[:, None], 0.5
    )
    labels = times, settings.prep_labels(), settings.basis_labels()
    plain = ShotData.from_arrays(*labels, (flips ^ settings.signs)[:, :, None])
    echoed = ShotData.from_arrays(*labels, np.ones((len(times), 20, 1)), echoes=True)
    turned = replace(echoed, _settings=replace(settings, phases=np.ones((len(times), 1))))
    assert PAPER[name](echoed.merge(plain, turned)) == PAPER[name](plain)
    with pytest.raises(ValueError, match="all 1,200 settings have an echo"):
        PAPER[name](echoed)
