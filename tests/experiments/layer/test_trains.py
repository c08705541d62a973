"""Trains of pulses from one preparation, against closed forms and Qiskit's own states."""

from io import StringIO

import numpy as np
import pytest
from layer_oracle import circuit
from places import SHARED
from qiskit.quantum_info import Statevector

from benchmarks import lab_tables
from qiskit_lindblad import LayerResult, ShotData, fit_layer

X = circuit(1, ("x", 0))


def train(error, depths, prep="l", heading="ones,shots", cell="{ones},4000"):
    start = {"0": 0, "l": np.pi / 2}[prep]
    chances = 0.02 + 0.95 * (1 - np.cos(start + np.array(depths) * (np.pi + error))) / 2
    ones = np.random.default_rng(0).binomial(4000, chances)
    rows = (
        f"{k},{prep},Z,{cell.format(ones=n, volts=1 - n * 1e-6)}" for k, n in zip(depths, ones, strict=True)
    )
    return ShotData.load(StringIO("\n".join([f"depth,prep,basis,{heading}", *rows])))


def said(result):
    return " ".join([*result.quality.notes, *result.quality.warnings])


@pytest.mark.parametrize("number", range(12))
def test_each_kind_of_train_gives_its_angle(number):
    trial = lab_tables.train(number, np.random.default_rng([0, number]))
    assert trial.ok and abs(trial.found.value - trial.truth) < 4 * trial.found.stderr
    assert trial.found.stderr < 2 * trial.plain.stderr


def test_all_but_the_angle_is_undetermined_and_is_saved_so(tmp_path):
    fit_layer(train(-0.3, range(0, 53, 2)), X).save(tmp_path / "train.npz")
    result = LayerResult.load(tmp_path / "train.npz")
    gate = result.gates[0,]
    assert result.quality.ok and gate.angle.value == pytest.approx(-0.3, abs=2e-3)
    assert gate.infidelity.stderr == gate.phases[0].stderr == np.inf and not result.unexpected


@pytest.mark.parametrize(
    "options", [{"prep": "0"}, {"heading": "signal_V", "cell": "{volts}"}], ids=["from the pole", "in volts"]
)
def test_an_open_sign_is_a_note(options, tmp_path):
    data = train(-0.1, range(0, 80, 2), **options)
    data.save(tmp_path / "again.csv")
    for own in data, ShotData.load(tmp_path / "again.csv"):
        result = fit_layer(own, X)
        assert result.quality.ok and "The sign of h[X0] is open" in said(result)
        assert result.gates[0,].angle.value == pytest.approx(0.1, abs=2e-3)


def test_depths_with_a_common_factor_give_the_smallest_alias():
    result = fit_layer(train(0.05, range(0, 160, 8)), X)
    assert result.gates[0,].angle.value == pytest.approx(0.05, abs=1e-3) and "common factor" in said(result)


def test_a_slope_without_its_contrast_determines_nothing():
    result = fit_layer(train(0.005, range(0, 20, 2), heading="signal_V", cell="{volts}"), X)
    assert (
        result.gates[0,].angle.stderr == np.inf
        and "0 and 1 at depth 0" in said(result)
        and not result.quality.ok
    )


def test_a_train_of_cz_gives_its_conditional_phase():
    faulty = circuit(2, ("cp", np.pi + 0.25, 0, 1), ("rz", -0.4, 0))
    rng = np.random.default_rng(0)
    rows = ["depth,prep,basis,outcome,count"]
    for depth in range(16):
        for control in "01":
            for basis, turn in ("X", [("h", 0)]), ("Y", [("sx", 0)]):
                state = Statevector.from_label(f"{control}+").evolve(
                    faulty.power(depth).decompose() if depth else circuit(2)
                )
                counts = rng.multinomial(1000, state.evolve(circuit(2, *turn)).probabilities([0]).round(12))
                rows += [f"{depth},{control}+,I{basis},0{bit},{count}" for bit, count in enumerate(counts)]
    result = fit_layer(ShotData.load(StringIO("\n".join(rows))), circuit(2, ("cz", 0, 1)))
    gate = result.gates[0, 1]
    assert result.quality.ok and gate.phases[1].stderr == np.inf
    assert abs(gate.conditional_phase.value - 0.25) < 4 * gate.conditional_phase.stderr < 0.01


@pytest.mark.skipif(not SHARED.is_dir(), reason="the collected cases are not beside the checkout")
@pytest.mark.parametrize(
    ("name", "gate", "angle"), [("fine_sx", "sx", -0.02), ("fine_x", "x", 0.02), ("flipping_large", "x", 0.3)]
)
def test_the_collected_trains(name, gate, angle):
    result = fit_layer(ShotData.load(SHARED / "cases" / f"{name}.csv"), circuit(1, (gate, 0)))
    found = result.gates[0,].angle
    assert result.quality.ok and abs(found.value - angle) < 3 * found.stderr < 4e-3
