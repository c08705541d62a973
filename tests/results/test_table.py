"""One table of figures stands behind all that a result shows, so all kinds of result behave alike."""

import json
from functools import cache

import pytest
from layer_oracle import circuit
from matplotlib.figure import Figure as Canvas

from qiskit_lindblad import (
    Estimate,
    Lindbladian,
    LindbladSimulator,
    history,
    learn,
    learn_circuit,
    learn_layer,
    plots,
)
from qiskit_lindblad._results.table import Figure, Per

CZ = circuit(2, ("cz", 0, 1))
READOUT_ERRORS = 0.01, 0.08


@cache
def measured(kind, day):
    """On the second day the readout is worse, and a layer has a phase error."""
    options = {"readout_error": READOUT_ERRORS[day], "seed": day}
    if kind == "idle":
        truth = Lindbladian.from_t1_t2([60e-6] * 2, [50e-6] * 2, hamiltonian={"ZZ": 2e4})
        return learn(LindbladSimulator(truth, **options), shots=20_000, seed=day)
    backend = LindbladSimulator(
        Lindbladian({"IZ": 0.002 + 0.03 * day}, {("ZZ", "ZZ"): 0.01}), layer=CZ, **options
    )
    return (learn_layer if kind == "layer" else learn_circuit)(backend, CZ, shots=20_000, seed=day)


every_kind = pytest.mark.parametrize("kind", ["idle", "layer", "circuit"])


@pytest.mark.slow
@every_kind
def test_all_results_have_the_same_basics(kind):
    before, after = measured(kind, 0), measured(kind, 1)
    assert after.qubits == (0, 1) and after.unexpected == () and isinstance(after.flaws, tuple)
    for qubit in after.qubits:
        spam = after.spam_error[qubit]
        assert spam.stderr < 0.01 and spam.value == pytest.approx(0.08, abs=4 * spam.stderr)
        assert after.readout_error[qubit].value == pytest.approx(
            0.08, abs=4 * after.readout_error[qubit].stderr
        )
    changes = {(change.name, change.qubits) for change in after.compare(before).changes}
    assert {("SPAM error", (0,)), ("SPAM error", (1,))} <= changes
    assert not after.compare(after).changes
    with pytest.raises(TypeError, match=f"compare with a {type(after).__name__}"):
        after.compare("yesterday")
    assert {"quality", "qubits", "shots", "measured_at", "unexpected", "flaws"} <= after.to_dict().keys()


def test_a_circuit_is_compared_layer_by_layer():
    changes = {
        change.name: change for change in measured("circuit", 1).compare(measured("circuit", 0)).changes
    }
    phase = changes["layer 0: h[Z0]"].after
    assert phase.stderr < 0.003 and phase.value == pytest.approx(0.032, abs=4 * phase.stderr)


@every_kind
def test_a_new_figure_takes_one_entry(kind, monkeypatch):
    def read(result):
        return {
            qubit: Estimate(1e5 * error.value, 1e5 * error.stderr)
            for qubit, error in result.spam_error.items()
        }

    before, after = measured(kind, 0), measured(kind, 1)
    entry = Figure("wobble", "wobble rate", "Hz", Per.QUBIT, read, is_headline=True)
    monkeypatch.setattr(type(after), "_table", (*after._table, entry))
    value = read(after)[1].value
    assert "wobble rate (kHz)" in after.summary()
    assert f'"value": {value}' in json.dumps(after.to_dict())
    assert after.to_dataframe().query("name == 'wobble[1]'").value.tolist() == [value]
    assert ("wobble rate", (1,)) in {(change.name, change.qubits) for change in after.compare(before).changes}
    assert history([before, after]).query("name == 'wobble[1]'").changed.tolist() == [False, True]
    panels = plots.plot_history([before, after], figure=Canvas()).axes
    assert "wobble rate (kHz)" in [ax.get_ylabel() for ax in panels]
    chip = plots.plot_chip(after, color_by="wobble", ax=Canvas().subplots())
    assert any(
        "Wobble rate" in ax.get_ylabel() + ax.get_xlabel() for ax in [*chip.figure.axes, *chip.child_axes]
    )
