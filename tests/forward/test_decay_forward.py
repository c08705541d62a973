"""The forward model with decay of any shape, against averages over density matrices."""

from dataclasses import replace
from functools import reduce
from itertools import combinations, product

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, Pauli, Statevector

from benchmarks.devices import transmons
from qiskit_lindblad import Lindbladian
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._forward.drift import Figure, Timeline
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.prediction import Forward
from qiskit_lindblad._inference.rows import Rows
from qiskit_lindblad._noise.decay import (
    DECAY_SHAPES,
    ECHO_DECAY,
    RAMSEY_DECAY,
    RELAXATION_DECAY,
    SHARED_RAMSEY_DECAY,
)
from qiskit_lindblad._noise.reset import RESET
from qiskit_lindblad._noise.second_line import SECOND_LINE, UNEVEN_PAIR
from qiskit_lindblad._noise.slow_noise import slow_variance
from qiskit_lindblad._noise.standard import PREPARATION
from qiskit_lindblad._noise.terms import idle_terms
from qiskit_lindblad._pauli.labels import from_label, to_label

UNIT = 100e-6


def drawn_settings(width, rng, count=60):
    times = np.sort(rng.choice([0.2, 0.7, 1.5], count)) * UNIT
    return Settings.random(times, width, rng, echoes=rng.random(count) < 0.4)


def observables(width):
    return [from_label("".join(letters)) for letters in product("IXYZ", repeat=width)][1:]


def averaged(models, settings):
    """The means `[observable, setting]` over (weight, Lindbladian), of which each shot has one."""
    width = settings.width
    flip = Pauli("X" * width).to_matrix()
    paulis = np.array([Pauli(to_label(pauli, width)).to_matrix() for pauli in observables(width)])
    means = np.zeros((len(paulis), len(settings)))
    for weight, model in models:
        halves = {time: model.to_superop(time / 2).data for time in np.unique(settings.delays)}
        for row, prep in enumerate(settings.prep_labels()):
            half = halves[settings.delays[row]]
            middle = np.kron(flip, flip) if settings.echoes[row] else np.eye(4**width)
            state = half @ middle @ half @ DensityMatrix(Statevector.from_label(prep)).data.ravel("F")
            means[:, row] += weight * np.einsum("pij,ij->p", paulis, state.reshape(2**width, -1)).real
    return means


def responses(model, rows, chosen=None):
    """The means `[observable, setting]`, and their derivatives `[observable, setting, parameter]`."""
    forward, everywhere = Forward(model, rows.settings, 1e-8, rows), np.arange(len(rows))
    found = [forward.respond(pauli, everywhere) for pauli in chosen or observables(model.width)]
    parameters = np.arange(len(model.values))
    slopes = [own.jacobian @ (own.columns[:, None] == parameters) for own in found]
    return np.array([own.means for own in found]), np.array(slopes)


def with_curve(model, block, support, time_scale, *coefficients):
    return model.setting(dict(zip(block.on(*support), (time_scale, 1.0, *coefficients), strict=False)))


def z_field(width, qubits, size):
    return Lindbladian({to_label([(qubit, 3)], width): size for qubit in qubits})


def assert_slopes(model, rows, columns, tolerance, chosen=None):
    means, slopes = responses(model, rows, chosen)
    for column in columns:
        moved = model.with_values(model.values + 1e-3 * (np.arange(len(model.values)) == column))
        expected = (responses(moved, rows, chosen)[0] - means) / 1e-3
        assert np.abs(expected).max() > 2 * tolerance
        np.testing.assert_allclose(slopes[:, :, column], expected, atol=tolerance)


def test_rates_that_jump_on_two_coupled_qubits_match_the_mean_over_their_four_values():
    settings, t1 = drawn_settings(2, np.random.default_rng(0)), np.array([1.0, 1.4]) * UNIT
    terms = {"IZ": 2e4, "ZI": -1e4, "ZZ": 1.2e4}
    models = [
        (0.25, Lindbladian.from_t1_t2(t1 / factors, 2 * t1 / factors, hamiltonian=terms))
        for factors in product((0.5, 1.5), repeat=2)
    ]
    steady = Model.from_lindbladian(Lindbladian.from_t1_t2(t1, 2 * t1, hamiltonian=terms)).in_units(UNIT)
    model = steady
    for qubit in range(2):
        model = with_curve(model, RELAXATION_DECAY, (qubit,), t1[qubit] / UNIT, 0.25, 0.0)
    rows, expected = Rows.planned(settings, 1, UNIT), averaged(models, settings)
    assert np.abs(responses(steady, rows)[0] - expected).max() > 0.1
    np.testing.assert_allclose(responses(model, rows)[0], expected, atol=4e-3)
    assert_slopes(model, rows, model.columns(RELAXATION_DECAY)[:, 2:].ravel(), 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("signs", [(1, 1, 0), (1, -1, 0), (1, -1, 1)])
def test_a_gaussian_detuning_that_qubits_share_matches_its_quadrature(signs):
    rng, rms = np.random.default_rng(1), 1.6 / UNIT
    truth, settings = transmons(3, rng), drawn_settings(3, rng, 40)
    nodes, weights = np.polynomial.hermite_e.hermegauss(41)
    fields = [z_field(3, [qubit], 1.0) for qubit in range(3)]
    models = []
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        shifts = {next(iter(f.hamiltonian)): s * node * rms / 2 for f, s in zip(fields, signs, strict=True)}
        models.append((weight, truth + Lindbladian(shifts, num_qubits=3)))

    variance, sharing = (rms * UNIT) ** 2, np.flatnonzero(signs).tolist()
    model = (
        Model.from_lindbladian(truth).in_units(UNIT).setting({slow_variance(q): variance for q in sharing})
    )
    for a, b in combinations(sharing, 2):
        model = with_curve(model, SHARED_RAMSEY_DECAY, (a, b), 1.0, signs[a] * signs[b] * variance)
    rows = Rows.planned(settings, 1, UNIT)
    np.testing.assert_allclose(responses(model, rows)[0], averaged(models, settings), atol=2e-5)
    columns = [
        model.columns(SHARED_RAMSEY_DECAY)[0, 2],
        model.index[slow_variance(0)],
        model.index[idle_terms(1)[1]],
    ]
    assert_slopes(model, rows, columns, 3e-3)


@pytest.mark.parametrize("block", [SECOND_LINE, UNEVEN_PAIR])
def test_a_second_line_matches_the_mean_over_two_detunings(block):
    rng, share, offset = np.random.default_rng(2), 0.2, 5.0
    truth, settings = transmons(2, rng), drawn_settings(2, rng)
    main = -block.origin * offset
    models = [
        (weight, truth + z_field(2, [1], shift / 2 / UNIT))
        for weight, shift in ((1 - share, main), (share, main + offset))
    ]
    model = Model.from_lindbladian(truth).in_units(UNIT)
    model = model.setting(dict(zip(block.on(1), (share, offset), strict=True)))
    rows = Rows.planned(settings, 1, UNIT)
    np.testing.assert_allclose(responses(model, rows)[0], averaged(models, settings), atol=1e-5)
    assert_slopes(model, rows, model.columns(block).ravel(), 2e-3)


@pytest.mark.parametrize("block", [RAMSEY_DECAY, ECHO_DECAY])
def test_a_dephasing_curve_starts_level_and_acts_on_its_own_kind_of_delay(block):
    model = with_curve(Model.from_terms(1, {}), block, (0,), 0.5, 0.3, 0.2, -0.1, 0.05)
    times = np.repeat([1e-3, 0.4, 1.0], 2)
    rows = Rows.planned(Settings.from_labels(times, "+" * 6, "X" * 6, [False, True] * 3), 1, 1.0)
    means = responses(model, rows)[0][0]
    own = rows.settings.echoes == block.echoed
    assert means[~own] == pytest.approx(1)
    assert means[own][0] == pytest.approx(1, abs=1e-5) and means[own][2] < 0.5
    assert_slopes(model, rows, model.columns(block)[0, 2:], 2e-3)


@pytest.mark.parametrize("width", [2, 10])
def test_an_imperfect_reset_and_a_drifting_detuning_match_the_model_of_each_setting(width):
    """On ten qubits with all their ZZ shifts, closed forms take the place of the light cone."""
    rng = np.random.default_rng(3)
    shifts = {
        to_label([(a, 3), (b, 3)], width): rng.uniform(2e3, 6e3) for a, b in combinations(range(width), 2)
    }
    plain = Model.from_lindbladian(Lindbladian.from_t1_t2([1e-4] * width, [1e-4] * width, hamiltonian=shifts))
    plain = plain.in_units(UNIT).setting({idle_terms(0)[0]: 1.0, slow_variance(0): 0.5})
    preceding = rng.uniform(-0.5, 0.5, (60, width)).astype(np.float32)
    rows = Rows.planned(drawn_settings(width, rng), 1, UNIT)
    rows = replace(rows, settings=replace(rows.settings, preceding_ones=preceding))
    deviations, chosen = np.array([0.4, -0.4]), [((0, 1),), ((0, 3),), ((0, 2), (1, 3))]
    rows = replace(rows, timeline=Timeline(3 * rng.integers(2, size=60), np.ones(6) / 6))
    drifting = replace(rows, drift={(Figure.DETUNING, 0): deviations.repeat(3)})
    model = plain.setting({RESET.on(qubit)[0]: 0.1 for qubit in (0, 1)})

    found = responses(model, drifting, chosen)[0]
    for row in range(0, 60, 7):
        own = plain.setting({idle_terms(0)[0]: 1.0 + deviations[rows.timeline.epochs[row] // 3]})
        own[PREPARATION][:2] = 0.1 * rows.settings.preceding_ones[row, :2]
        np.testing.assert_allclose(found[:, row], responses(own, rows, chosen)[0][:, row], atol=2e-5)
    columns = [*model.columns(RESET), model.index[slow_variance(0)], model.columns(PREPARATION)[0]]
    assert_slopes(model, drifting, columns, 3e-3, chosen)


def test_the_derivatives_of_one_qubit_follow_a_rate_that_jumps_between_jobs():
    rng = np.random.default_rng(4)
    truth = Lindbladian.from_t1_t2([UNIT], [UNIT], hamiltonian={"Z": 1e4})
    heated = truth + Lindbladian.from_jumps([({"X": 0.5, "Y": -0.5j}, 0.03 / UNIT)])
    model = Model.from_lindbladian(heated).in_units(UNIT)
    rows = Rows.planned(drawn_settings(1, rng).with_echoes(False), 1, UNIT)
    timeline = Timeline(3 * rng.integers(2, size=60), np.ones(6) / 6)
    rows = replace(rows, timeline=timeline, drift={(Figure.RELAXATION, 0): np.repeat([0.5, -0.5], 3)})
    _, dephasing, x, _, _, imaginary = (model.index[term] for term in idle_terms(0))
    assert_slopes(model, rows, [dephasing, imaginary, *model.columns(PREPARATION)], 0.01)
    assert_slopes(model, rows, [x], 0.01, [((0, 3),)])


@pytest.mark.parametrize("jump", [0.0, 1.2])
@pytest.mark.parametrize("excitation", [0.03, -0.03])
def test_the_derivatives_of_a_population_follow_a_rate_that_differs_between_shots(jump, excitation):
    rng = np.random.default_rng(4)
    model = (
        Model.from_lindbladian(Lindbladian.from_t1_t2([UNIT / 3], [UNIT / 3]))
        .in_units(UNIT)
        .adding(idle_terms(0))
    )
    x, _, _, imaginary = (model.index[term] for term in idle_terms(0)[2:])
    model.values[imaginary] *= 1 - excitation
    model = with_curve(model, RELAXATION_DECAY, (0,), 1 / 3, 0.12, -0.1)
    rows = Rows.planned(drawn_settings(1, rng).with_echoes(False), 1, UNIT)
    timeline = Timeline(3 * rng.integers(2, size=60), np.ones(6) / 6)
    swing = np.repeat([jump, -jump], 3)
    drift = {(Figure.RELAXATION, 0): swing, (Figure.FLUCTUATION, 0): swing / 12}
    rows = replace(rows, timeline=timeline, drift=drift)
    assert_slopes(model, rows, [x, imaginary, *model.columns(PREPARATION)], 0.03, [((0, 3),)])
    assert_slopes(model, rows, model.columns(RELAXATION_DECAY)[0, 2:], 0.003, [((0, 3),)])


def test_curves_are_stored_by_name_and_scale_with_the_unit_of_time():
    keys = reduce(
        list.__add__, (block.on(0, 1) if "shared" in block.name else block.on(1) for block in DECAY_SHAPES)
    )
    model = Model.from_terms(2, {}).setting(dict.fromkeys([*keys, *SECOND_LINE.on(0)], 1.0))
    assert Model.stored_keys(model.header(), 2) == (model.terms, model.nuisances)
    scaled = model.in_units(0.5)
    assert scaled[RELAXATION_DECAY].tolist() == [[2, 1, 1, 1]]
    assert scaled[SECOND_LINE].tolist() == [[1, 0.5]]
