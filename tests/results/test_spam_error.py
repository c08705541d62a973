"""The sum of preparation and readout error, where the shots tell its parts apart and where they do not."""

import math
from dataclasses import replace

import numpy as np
import pytest
from made_up import made_up, monte_carlo
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qutip_oracle import distribution

from qiskit_lindblad import Lindbladian, LindbladResult, LindbladSimulator, ShotData, fit, learn_layer
from qiskit_lindblad._inference.covariance import Covariance
from qiskit_lindblad._noise.standard import PREPARATION, READOUT

QUBIT = Lindbladian.from_t1_t2(100e-6, 80e-6, hamiltonian={"Z": 3e4})
FLAWS = {"preparation_error": 0.01, "readout_error": [0.02, 0.04]}
# The mean chance of the wrong bit at once, from the states 0 and 1.
TRUTH = np.mean([distribution(QUBIT, 0, prep, "Z", **FLAWS)[1 - int(prep)] for prep in "01"])


@pytest.fixture(scope="module")
def short_window():
    """Tomography that ends at a hundredth of T1, so that next to nothing relaxes."""
    rng = np.random.default_rng(0)
    rows = [(time, prep, basis) for time in np.linspace(0, 1e-6, 6) for prep in "01+-rl" for basis in "XYZ"]
    counts = [
        dict(enumerate(rng.multinomial(1000, distribution(QUBIT, *row, **FLAWS)).tolist())) for row in rows
    ]
    return fit(ShotData.from_counts(*zip(*rows, strict=True), counts))


def vague(result, shift=0.0):
    """The same with an error of 2% along the direction that trades preparation for readout error."""
    model = result._fit.model
    trade = np.zeros(len(model.values))
    trade[model.columns(PREPARATION)], trade[model.columns(READOUT)] = 0.02, -0.02
    covariance = Covariance.of(result.covariance + np.outer(trade, trade))
    values = model.values.copy()
    values[model.columns(READOUT)] += shift
    return LindbladResult(
        replace(result._fit, model=model.with_values(values), covariance=covariance), result.data
    )


def test_a_short_window_measures_the_sum_alone(short_window):
    total = short_window.spam_error[0]
    assert abs(total.value - TRUTH) < 3 * total.stderr < 0.01 < short_window.preparation_error[0].stderr
    text = str(short_window)
    assert "SPAM error (%)" in text and str(total * 100) in text and "do not tell the two apart" in text
    assert "preparation error (%)" not in text and "readout error (%)" not in text


def test_records_give_the_sum_and_leave_its_parts_undetermined(short_window):
    [record] = short_window.to_dict()["qubit_properties"]
    assert record["spam_error"] == vars(short_window.spam_error[0])
    parts = "readout_error", "preparation_error", "prob_meas1_prep0", "prob_meas0_prep1"
    assert [record[name]["stderr"] for name in parts] == [None] * 4
    errors = short_window.to_dataframe().set_index("name").stderr
    assert errors["spam_error[0]"] == short_window.spam_error[0].stderr
    assert errors["readout_error[0]"] == errors["preparation_error[0]"] == errors["P(1|0)[0]"] == math.inf


@pytest.mark.filterwarnings("ignore:The fit has failed.*too short")
def test_the_target_gets_the_sum(short_window):
    error = short_window.updated_target(FakeManilaV2())["measure"][0,].error
    assert error == pytest.approx(TRUTH, abs=3 * short_window.spam_error[0].stderr)


def test_a_known_preparation_error_splits_the_sum(short_window):
    result = fit(short_window.data, preparation_error=0.01)
    readout = result.to_dict()["qubit_properties"][0]["readout_error"]
    assert abs(readout["value"] - 0.03) < 3 * readout["stderr"] < 0.01
    assert "readout error (%)" in str(result) and "SPAM" not in str(result)


@pytest.mark.parametrize("widen", [lambda result: result, vague])
def test_the_error_bar_is_the_scatter_under_the_covariance(widen):
    result = widen(made_up(QUBIT))
    draws = monte_carlo(result, 400, np.random.default_rng(1))
    flips = np.array([(own.preparation_error[0].value, own.readout_error[0].value) for own in draws]).T
    wrong = flips[0] * (1 - flips[1]) + (1 - flips[0]) * flips[1]
    # The product of the two errors adds to the scatter at second order.
    second_order = 2 * math.sqrt(2) * result.preparation_error[0].stderr ** 2
    assert math.hypot(result.spam_error[0].stderr, second_order) == pytest.approx(wrong.std(), rel=0.15)


def test_a_change_of_the_sum_is_seen_where_its_parts_are_not():
    [change] = vague(made_up(QUBIT), shift=0.02).compare(vague(made_up(QUBIT))).changes
    assert change.name == "SPAM error"
    assert change.after.value - change.before.value == pytest.approx(0.02, rel=0.01)


def test_a_layer_gives_the_sum():
    layer = QuantumCircuit(1)
    layer.sx(0)
    errors = Lindbladian.from_jumps([(pauli, 2e-4) for pauli in "XYZ"])
    backend = LindbladSimulator(errors, layer=layer, preparation_error=0.01, readout_error=[[0.02, 0.04]])
    result = learn_layer(backend, layer, shots=30_000, seed=1)
    total = result.spam_error[0]
    assert abs(total.value - TRUTH) < 3 * total.stderr < result.preparation_error[0].stderr
    record = result.to_dict()
    assert record["spam_error"]["0"] == vars(total) and str(total * 100) in str(result)
    assert record["preparation_error"]["0"]["stderr"] is record["readout_error"]["0"]["stderr"] is None
    assert result.to_dataframe().set_index("name").stderr["spam_error[0]"] == total.stderr
