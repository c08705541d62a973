"""Comparing two runs, or a run and a model."""

import numpy as np
import pytest
from made_up import made_up

from benchmarks.models import chip, generic4, sample, transmon4
from qiskit_lindblad import Lindbladian
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._noise.slow_noise import GAUSSIAN


def changed(comparison):
    return sorted((change.name, change.qubits) for change in comparison.changes)


def reverse(model):
    pairs = {(p[::-1], q[::-1]): rate for (p, q), rate in model.dissipator.items()}
    return Lindbladian({label[::-1]: h for label, h in model.hamiltonian.items()}, pairs)


def test_changes_are_listed_as_familiar_figures():
    before = Lindbladian.from_t1_t2([150e-6, 200e-6], [100e-6] * 2, hamiltonian={"ZZ": np.pi / 2 * 30e3})
    after = Lindbladian.from_t1_t2([150e-6, 80e-6], [100e-6] * 2, hamiltonian={"ZZ": np.pi / 2 * 31e3})
    comparison = made_up(after, qubits=(8, 3)).compare(made_up(before, qubits=(8, 3)))
    assert changed(comparison) == [("T1", (3,)), ("ZZ shift", (3, 8))]
    t1, zz = sorted(comparison.changes, key=lambda change: change.name)
    assert (t1.before.value, t1.after.value, t1.unit) == (pytest.approx(200e-6), pytest.approx(80e-6), "s")
    assert zz.significance == pytest.approx(np.pi / 2 * 1e3 / (50 * np.sqrt(2)))
    assert "31.00 ± 0.03 kHz" in str(comparison) and "<table>" in comparison._repr_html_()


@pytest.mark.slow
def test_false_alarms_are_controlled_over_all_terms():
    rng = np.random.default_rng(3)
    truth = chip(rng, width=12)
    data = made_up(truth).data
    runs = [made_up(truth, rng=rng, data=data) for _ in range(300)]
    alarms = sum(
        bool(a.compare(b, false_alarm=0.2).changes) for a, b in zip(runs[::2], runs[1::2], strict=True)
    )
    # At most 30 are expected, with a standard deviation of 5.
    assert 3 <= alarms <= 40


@pytest.mark.slow
def test_runs_are_matched_by_physical_qubit():
    one = made_up(generic4(), qubits=(1, 4, 6, 9))
    assert not one.compare(made_up(reverse(generic4()), qubits=(9, 6, 4, 1))).changes
    assert one.compare(made_up(generic4(), qubits=(9, 6, 4, 1))).changes


def test_qubits_on_one_side_only_are_named_and_not_compared():
    pair = made_up(Lindbladian.from_t1_t2([1e-4, 2e-4], [1e-4, 1e-4], hamiltonian={"ZZ": 1e5}), qubits=(3, 4))
    single = made_up(Lindbladian.from_t1_t2([2e-4], [1e-4]), qubits=(4,))
    comparison = single.compare(pair)
    assert not comparison.changes and "qubits 3" in comparison.notes[0]


def test_a_missing_term_counts_only_if_that_run_would_have_found_it():
    seen = made_up(transmon4() + Lindbladian({"IZIZ": 2e3}))
    blunt = seen.compare(made_up(transmon4(), limits={"ZZ": 3e3}))
    assert not blunt.changes and "to have missed: ZZ shift of 0, 2" in blunt.notes[0]
    [new] = seen.compare(made_up(transmon4(), limits={"ZZ": 300.0})).changes
    assert (new.name, new.qubits, new.before) == ("ZZ shift", (0, 2), None)
    [gone] = made_up(transmon4(), limits={"ZZ": 300.0}).compare(seen).changes
    assert gone.after is None
    unsearched = seen.compare(made_up(transmon4(), limits={}))
    assert not unsearched.changes and "ZZ shift of 0, 2" in unsearched.notes[0]


def test_a_term_without_a_stated_limit_is_judged_by_the_settings_of_the_run():
    truth = Lindbladian.from_t1_t2([1e-4, 2e-4], [1e-4, 1e-4])
    settings = Settings.random(np.linspace(0, 40e-6, 400), 2, np.random.default_rng(4))
    few, many = (made_up(truth, data=sample(truth, settings, shots, seed=0)) for shots in (2, 500))
    model = truth + Lindbladian({"XY": 4e3})
    assert changed(few.compare(model)) == [] and "to have missed: h[Y0 X1]" in few.compare(model).notes[0]
    assert changed(many.compare(model)) == [("h[Y0 X1]/2π", (0, 1))]


def test_a_model_is_matched_by_position_by_physical_number_or_as_told():
    result = made_up(Lindbladian.from_t1_t2([1e-4, 2e-4], [1e-4, 1.5e-4]), qubits=(2, 0))
    assert not result.compare(result.lindbladian).changes
    assert not result.compare(Lindbladian.from_t1_t2([2e-4, 5e-5, 1e-4], [1.5e-4, 5e-5, 1e-4])).changes
    assert not result.compare(reverse(result.lindbladian), qubits=[0, 2]).changes
    assert len(result.compare(reverse(result.lindbladian)).changes) == 4


def test_slow_noise_and_doubtful_runs():
    weak, strong = (made_up(transmon4(), slow={1: (GAUSSIAN, v, 1e7)}) for v in (1e8, 4e8))
    assert changed(strong.compare(weak)) == [("slow noise", (1,))]
    notes = " ".join(weak.compare(made_up(transmon4(), warnings=["Drift."])).notes)
    assert "'before' has warnings" in notes and "slow noise on qubits 1" in notes


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        ("run.npz", {}, "Can only compare"),
        (Lindbladian({"ZZ": 1}), {}, "qubits="),
        (Lindbladian({"ZZ": 1}), {"qubits": [1]}, "names 1 qubits"),
        (Lindbladian({"ZZ": 1}), {"qubits": [8, 9]}, "no qubit in common"),
        (transmon4(), {"false_alarm": 5}, "below 1"),
        (transmon4(), {"false_alarm": 0}, "positive"),
    ],
)
def test_bad_comparisons_are_refused(other, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        made_up(transmon4()).compare(other, **options)
