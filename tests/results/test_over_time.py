"""When a result was measured, and how its figures change from run to run."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from made_up import made_up
from matplotlib.figure import Figure
from places import FIXTURES
from qiskit import QuantumCircuit

from qiskit_lindblad import (
    LayerResult,
    Lindbladian,
    LindbladResult,
    LindbladSimulator,
    history,
    learn,
    learn_layer,
    plots,
)

MORNING = datetime(2026, 3, 1, 8, tzinfo=UTC)


def day(number, t1=100e-6, **terms):
    truth = Lindbladian.from_t1_t2([t1, 150e-6], [80e-6, 90e-6], hamiltonian={"IZ": 2e4, "ZI": 1e4, **terms})
    return made_up(truth, rng=np.random.default_rng(number), measured_at=MORNING + timedelta(days=number))


@pytest.mark.slow
def test_a_run_carries_its_time_into_every_output(tmp_path):
    backend = LindbladSimulator(Lindbladian.from_t1_t2(100e-6, 80e-6))
    before = datetime.now(UTC)
    result = learn(backend, shots=5000, seed=1, checkpoint=tmp_path / "run.npz")
    moment = result.measured_at
    assert before <= moment <= datetime.now(UTC) and result.data.measured_at == moment
    assert (
        learn(backend, shots=5000, seed=1, checkpoint=tmp_path / "run.npz", fit=False).measured_at == moment
    )
    result.save(tmp_path / "result.npz")
    assert LindbladResult.load(tmp_path / "result.npz").measured_at == moment
    assert datetime.fromisoformat(json.loads(json.dumps(result.to_dict()))["measured_at"]) == moment
    assert set(result.to_dataframe().measured_at) == {moment}
    assert f"Measured at {moment:%Y-%m-%d %H:%M} UTC" in str(result)


def test_an_earlier_file_has_no_time():
    for result in (
        LindbladResult.load(FIXTURES / "result_v2.npz"),
        LayerResult.load(FIXTURES / "layer_result_v2.npz"),
    ):
        assert result.measured_at is None and result.to_dict()["measured_at"] is None
        assert history([result, result]).run.max() == 1


def test_the_history_is_sorted_and_marks_a_jump_and_a_new_term():
    table = history([day(2, 50e-6), day(0), day(3, 50e-6, ZZ=3e4), day(1)])
    t1 = table.query("name == 't1[0]'")
    assert [moment.day for moment in t1.measured_at] == [1, 2, 3, 4]
    assert t1.changed.tolist() == [False, False, True, False] and np.isnan(t1.significance.iloc[0])
    assert table.query("quantity == 'zz'").changed.tolist() == [True]
    assert not table.query("qubits == @other", local_dict={"other": [(1,)]}).changed.any()


def test_a_steady_device_shows_no_change():
    assert not history(day(number) for number in range(30)).changed.any()


def test_the_plot_rings_the_changes():
    figure = plots.plot_history(
        [day(0), day(1), day(2, 50e-6)], quantities=["t1", "detuning"], figure=Figure()
    )
    t1, detuning = figure.axes
    [ring] = [line for line in t1.lines if line.get_label() == "changed"]
    assert ring.get_ydata() == pytest.approx([50], rel=0.05) and ring.get_xdata()[0].day == 3
    assert "changed" not in [line.get_label() for line in detuning.lines]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: history([]), "is empty"),
        (lambda: history(day(0)), "must be a list of results"),
        (lambda: history([day(0), LayerResult.load(FIXTURES / "layer_result_v2.npz")]), "of one kind"),
        (lambda: plots.plot_history([day(0)], quantities=["T9"]), "no quantity 'T9'; they have t1"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.slow
def test_layers_are_compared():
    layer = QuantumCircuit(2)
    layer.cz(0, 1)

    def measured(seed, phase=0.004, rate=0.002):
        error = Lindbladian({"IZ": phase}, {("ZZ", "ZZ"): 0.003, ("ZI", "ZI"): rate})
        return learn_layer(
            LindbladSimulator(error, layer=layer, readout_error=0.02), layer, shots=20_000, seed=seed
        )

    first, same, worse = measured(1), measured(2), measured(3, -0.004, 0.006)
    assert same.compare(first).changes == ()
    changes = {change.name: change for change in worse.compare(first).changes}
    assert changes.keys() == {"h[Z0]", "a[Z1]", "infidelity of layer", "infidelity of cz 0, 1"}
    assert changes["h[Z0]"].after.value == pytest.approx(-0.004, abs=5e-4)
    assert (
        history([first, same, worse]).query("name == 'layer' and quantity == 'infidelity'").changed.sum() == 1
    )
    # Without damping, nothing tells readout error from preparation error.
    assert all(error.stderr > 0.019 for error in first.readout_error.values())
    with pytest.raises(TypeError, match="Can only compare with a LayerResult"):
        first.compare(day(0))
