"""The forward model of a repeated layer, against density matrices."""

from dataclasses import replace

import numpy as np
import pytest
from layer_oracle import channel, circuit, final_state, random_error
from qiskit.quantum_info import Clifford, Operator, Pauli, SuperOp, random_clifford, random_unitary

from qiskit_lindblad import Lindbladian
from qiskit_lindblad._data.layer import Layer
from qiskit_lindblad._data.origin import Origin
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.prediction import Forward
from qiskit_lindblad._inference.rows import Rows
from qiskit_lindblad._noise.between import INTERLEAVED
from qiskit_lindblad._noise.pulses import PULSES
from qiskit_lindblad._noise.terms import Kind, Term
from qiskit_lindblad._pauli.labels import from_label, to_label

LAYERS = {
    "cz": circuit(3, ("cz", 0, 2)),
    "ecr and sx": circuit(3, ("ecr", 1, 0), ("sx", 2)),
    "cx and x": circuit(3, ("cx", 2, 1), ("x", 0)),
    "order three": circuit(3, ("h", 0), ("s", 0), ("swap", 1, 2)),
    "rzz": circuit(3, ("rzz", 0.3, 0, 2)),
    "wide rzz and rx": circuit(3, ("rzz", 1.2, 1, 0), ("rx", 0.4, 2)),
    "cz, rz and t": circuit(3, ("cz", 0, 1), ("rz", 0.05, 1), ("t", 2)),
    "custom": circuit(3, ("unitary", random_unitary(4, 1), [2, 1]), ("u", 1.0, 2.0, 3.0, 0)),
}
UNIT = 20


def planned(layer, depths, rng, count=60):
    patterns = rng.integers(0, 8, (18, 3), dtype=np.uint8)
    depths = rng.choice(depths, count)
    settings = Settings.random(np.zeros(count), 3, rng).repeating(
        depths, patterns[rng.integers(18, size=count)]
    )
    return Rows.planned(settings, 100, UNIT, Origin((0, 1, 2), layer=Layer.of(layer)))


def even_model(error, rows):
    """The error with its rates as sums over their images, and the Lindbladian that this stands for."""
    clifford, sums, single = rows.evolution.clifford, {}, {}
    model = Model.from_lindbladian(error)
    for term, value in zip(model.terms, model.values, strict=False):
        orbit = clifford.sharing(term.left) if term.kind == Kind.RATE else [term.left]
        # More Pauli noise keeps the even shares positive beside the other entries.
        value *= len(orbit)
        sums[term._replace(left=orbit[0])] = sums.get(term._replace(left=orbit[0]), 0) + value
        single |= {
            term._replace(left=p): single.get(term._replace(left=p), 0) + value / len(orbit) for p in orbit
        }
    return Model.from_terms(3, sums), Lindbladian(*Model.from_terms(3, single).coefficients())


def respond(model, rows, observable, differentiate=False):
    forward = Forward(model.in_units(UNIT), rows.settings, 1e-6, replace(rows), differentiate=differentiate)
    return forward.respond(from_label(observable), np.arange(len(rows)))


@pytest.mark.parametrize("seed", range(4))
def test_a_layer_maps_strings_as_qiskit_does(seed):
    layer = (
        circuit(3)
        .compose(random_clifford(2, seed).to_circuit(), [2, 0])
        .compose(random_clifford(1, seed).to_circuit(), [1])
    )
    ours = Layer.of(layer).on(range(3))
    for label in ("XYZ", "IZI", "YIX", "ZZI", "IIY"):
        sign, image = ours.image(from_label(label))
        assert Pauli("-" * (sign < 0) + to_label(image, 3)) == Pauli(label).evolve(Clifford(layer), frame="s")


@pytest.mark.parametrize("name", LAYERS)
def test_means_are_exact_at_every_depth_and_in_every_pattern(name):
    rng, layer = np.random.default_rng(1), LAYERS[name]
    rows = planned(layer, [0, 1, 2, 3, 5, 12, 31], rng, 30)
    model, error = even_model(random_error(3, rng), rows)
    model = model.adding(INTERLEAVED.on(1))
    model[INTERLEAVED][:] = 0.02, -0.03
    wobbles = [channel(Lindbladian({"IXI": 0.01 * sign, "IYI": -0.015 * sign})) for sign in (1, -1)]
    settings, depths = rows.settings, np.rint(rows.times * UNIT).astype(int).tolist()
    settings = Settings.idle(rows.times, settings.axes, settings.signs, settings.bases).repeating(
        depths, codes := settings.patterns[settings.cycle_index]
    )
    pulses = [SuperOp(Operator(Pauli(label.upper()))) for label in settings.pauli_labels()]
    pulses = [
        own.compose(wobbles[code >> 2]) if code & 3 in (1, 2) else own
        for own, code in zip(pulses, codes[:, 1], strict=True)
    ]
    states = [
        final_state(layer, error, *setting)
        for setting in zip(pulses, settings.prep_labels(), depths, strict=True)
    ]
    for observable in ("IIX", "IYI", "ZII", "XZI", "YXZ"):
        exact = [state.expectation_value(Pauli(observable)).real for state in states]
        assert respond(model, rows, observable).means == pytest.approx(exact, abs=5e-5)


@pytest.mark.parametrize("name", LAYERS)
def test_the_ideal_outcomes_are_those_without_an_error(name):
    rows = planned(LAYERS[name], [0, 1, 2, 3, 7], np.random.default_rng(2))
    ideal, model = rows.evolution.ideal(rows.settings), Model.from_terms(3, {Term(Kind.RATE, ((0, 1),)): 0.0})
    for qubit in range(3):
        means = np.array([respond(model, rows, to_label([(qubit, code)], 3)).means for code in (1, 2, 3)])
        measured = means[rows.settings.bases[:, qubit] - 1, np.arange(len(rows))]
        # The kernel rotates by a remainder in single precision.
        assert ideal[:, qubit] == pytest.approx(measured, abs=0 if rows.evolution.clifford.is_exact else 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.parametrize("depths", [[0, 24, 48, 96], [1, 2, 7]], ids=["whole periods", "others"])
def test_averaged_derivatives_are_within_a_tenth_of_exact_ones(name, depths):
    rng = np.random.default_rng(3)
    rows = planned(LAYERS[name], depths, rng, 400)
    model = even_model(random_error(3, rng, 0.004), rows)[0].adding([*INTERLEAVED.on(0), *PULSES.on(0)])
    response, scales = respond(model, rows, "IYX", differentiate=True), model.scales(UNIT)
    ours, exact = np.zeros((2, len(rows), len(scales)))
    np.add.at(ours.T, response.columns, (response.jacobian * scales[response.columns]).T)
    for column in range(len(scales)):
        step = 3e-4 * np.eye(len(scales))[column]
        high, low = (respond(model.with_values(model.values + s), rows, "IYX").means for s in (step, -step))
        exact[:, column] = (high - low) / 6e-4
    sizes = np.linalg.norm(exact, axis=0)
    # A column that is weak here matters as little as its errors do.
    # A slow rotation averages an error away only over 1/θ cycles, which leaves more of the second order.
    floors = np.where(scales == 1, 1.0, (0.05 if name == "cz, rz and t" else 0.03) * sizes.max())
    assert (np.linalg.norm(ours - exact, axis=0) < 0.1 * sizes + floors).all()


def test_a_derivative_follows_a_large_error_that_its_observable_does_not_feel():
    rng, unit = np.random.default_rng(4), 256
    depths = rng.choice([108, 256], 200)
    settings = Settings.random(np.zeros(200), 3, rng).repeating(depths, np.zeros((200, 3), np.uint8))
    rows = Rows.planned(settings, 100, unit, Origin((0, 1, 2), layer=Layer.of(circuit(3, ("cz", 1, 2)))))
    hidden = Term(Kind.HAMILTONIAN, from_label("IXY"))
    model = Model.from_lindbladian(Lindbladian({"IZI": 0.02})).in_units(unit)

    def response(size):
        forward = Forward(model.setting({hidden: size}), rows.settings, 1e-5, replace(rows))
        return forward.respond(from_label("IIX"), np.arange(200))

    at_zero = response(0.0)
    exact = (response(0.01).means - response(-0.01).means) / 0.02
    ours = at_zero.jacobian @ (at_zero.columns == 1)
    assert np.linalg.norm(ours - exact) < 0.1 * np.linalg.norm(exact)


def test_the_derivative_by_a_term_on_eight_qubits_has_its_second_order():
    """Hardly a preparation sees that term's string. Qubit 0 loses contrast all the same, as cos(2hk)."""
    rng, unit, size = np.random.default_rng(5), 64, 0.009
    settings = Settings.random(np.zeros(300), 8, rng).repeating(
        np.full(300, unit), np.zeros((300, 8), np.uint8)
    )
    layer = Layer.of(circuit(8, *(("id", q) for q in range(6)), ("cz", 6, 7)))
    rows = Rows.planned(settings, 100, unit, Origin(tuple(range(8)), layer=layer))
    heavy = Term(Kind.HAMILTONIAN, from_label("Z" * 8))
    model = Model.from_lindbladian(Lindbladian({"IIIIIIIZ": 0.02, "Z" * 8: size})).in_units(unit)

    def response(change):
        forward = Forward(model.setting({heavy: size * unit + change}), rows.settings, 1e-3, replace(rows))
        return forward.respond(from_label("IIIIIIIX"), np.arange(300))

    exact = (response(0.01).means - response(-0.01).means) / 0.02
    ours = response(0).jacobian @ (response(0).columns == model.index[heavy])
    assert np.linalg.norm(ours - exact) < 0.05 * np.linalg.norm(exact)
