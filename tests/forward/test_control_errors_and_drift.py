"""The forward model with every flaw, against density matrices built from the real circuits."""

from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.devices import transmons
from qiskit_lindblad import Lindbladian
from qiskit_lindblad._data.pulses import MEASURE, PREPARE
from qiskit_lindblad._data.scaled_settings import ScaledSettings
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._forward.drift import Figure, Timeline
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.likelihood.marginals import marginal
from qiskit_lindblad._inference.prediction import Forward
from qiskit_lindblad._inference.rows import Rows
from qiskit_lindblad._noise.crosstalk import CROSSTALK, JOINT_MISREADS
from qiskit_lindblad._noise.pulses import AXES, ECHO, PULSES
from qiskit_lindblad._noise.slow_noise import SLOW_NOISE, TELEGRAPH, slow_variance
from qiskit_lindblad._noise.standard import OFFSET, PREPARATION, READOUT
from qiskit_lindblad._pauli.labels import MATRICES

UNIT = 50e-6
X, Y, Z = MATRICES[1:]


def turn(x=0.0, y=0.0, z=0.0):
    return expm(-0.5j * (x * X + y * Y + z * Z))


def both(matrices):
    return reduce(np.kron, list(matrices)[::-1])


def oracle(truth, model, settings, row):
    """The outcome probabilities of one setting, averaged over slow noise by quadrature."""
    sx = [turn(x=np.pi / 2 + angle, z=axis) for angle, axis in model[PULSES].reshape(2, 2)]
    a, b = PREPARE[settings.axes[row] - 1, settings.signs[row]].T * np.pi / 2
    c, d = MEASURE[settings.bases[row]].T * np.pi / 2
    prepare = both(turn(z=b[q]) @ sx[q] @ turn(z=a[q]) @ sx[q] for q in (0, 1))
    measure = both(sx[q] @ turn(z=d[q]) @ sx[q] @ turn(z=c[q]) for q in (0, 1))
    errors = model[ECHO].reshape(2, 3)
    echo = both(turn(*errors[q]) @ X if settings.echoed[row, q] else np.eye(2) for q in (0, 1))
    start = prepare @ both(np.diag([1 - p, p]) for p in model[PREPARATION]) @ prepare.conj().T
    gaussian, telegraph = np.sqrt(model[SLOW_NOISE][:2]) / UNIT
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    state = 0
    for (node, weight), sign in product(zip(nodes, weights / weights.sum() / 2, strict=True), (1, -1)):
        shot = truth + Lindbladian({"IZ": (node * gaussian + sign * telegraph) / 2})
        half = shot.to_superop(settings.delays[row] / 2).data
        state = state + weight * half @ np.kron(echo.conj(), echo) @ half @ start.ravel("F")
    chances = np.diag(measure @ state.reshape(4, 4, order="F") @ measure.conj().T).real
    chances = both(np.array([[1 - up, down], [up, 1 - down]]) for up, down in model[READOUT].T) @ chances
    for flaw in (*CROSSTALK.on(0, 1), *JOINT_MISREADS.on(0, 1)):
        after, before = (int(bits[::-1], 2) for bits in flaw.part[2:-1].split("|"))
        chances[[before, after]] += np.array([-1, 1]) * model.values[model.index[flaw]] * chances[before]
    return chances


def flawed(rng):
    truth = transmons(2, rng)
    flaws = [flaw for block in (PULSES, ECHO) for q in (0, 1) for flaw in block.on(q)]
    flaws += [slow_variance(0), slow_variance(0, TELEGRAPH), *CROSSTALK.on(0, 1), *JOINT_MISREADS.on(0, 1)]
    model = Model.from_lindbladian(truth).in_units(UNIT).adding(flaws)
    for block, size in [(READOUT, 0.03), (PREPARATION, 0.02), (CROSSTALK, 0.002), (JOINT_MISREADS, 0.002)]:
        model[block][:] = rng.uniform(0, size, model[block].shape)
    model[PULSES][:], model[ECHO][:] = rng.normal(0, 0.03, 4), rng.normal(0, 0.04, 6)
    model[SLOW_NOISE][:2] = 0.3, 1.1
    times = np.sort(rng.choice([0, 0.3, 0.7, 1.4], 24)) * UNIT
    settings = Settings.random(times, 2, rng, echoes=(times > 0)[:, None] & (rng.random((24, 2)) < 0.6))
    return truth, model, settings.take(settings.ascending())


def evaluate(model, rows):
    return marginal(Forward(model, rows.settings, 1e-8, rows), (0, 1), rows.shots, np.zeros((len(rows), 4)))


@pytest.mark.slow
def test_pulses_echoes_slow_noise_and_crosstalk_match_density_matrices():
    truth, model, settings = flawed(np.random.default_rng(0))
    rows = Rows.planned(settings, 1, UNIT)
    # Only products of two pulse errors are left out, so a tenth of the errors leaves a hundredth.
    for tolerance in (5e-4, 5e-6):
        expected = [oracle(truth, model, settings, row) for row in range(24)]
        np.testing.assert_allclose(evaluate(model, rows).probabilities, expected, atol=tolerance)
        model[PULSES][:], model[ECHO][:] = model[PULSES] / 10, model[ECHO] / 10


def test_the_derivatives_by_every_flaw_match_finite_differences():
    _, model, settings = flawed(np.random.default_rng(1))
    model, rows = model.adding(AXES.on(1)), Rows.planned(settings, 1, UNIT)
    model[OFFSET][:] = 0.01
    part = evaluate(model, rows)
    assert set(part.columns) >= {*model.columns(ECHO), *model.columns(AXES), *model.columns(CROSSTALK)}
    for lane, column in enumerate(part.columns):
        moved = model.with_values(model.values + 1e-4 * (np.arange(len(model.values)) == column))
        slope = (evaluate(moved, rows).probabilities - part.probabilities) / 1e-4
        # The derivatives leave out products of two small flaws.
        np.testing.assert_allclose(part.jacobian[:, :, lane] / part.whitening, slope, atol=8e-3)


@pytest.mark.parametrize("figure", sorted(set(Figure) - {Figure.TERM, Figure.FLUCTUATION}, key=str))
def test_a_drifting_figure_matches_the_model_of_each_job(figure):
    rng = np.random.default_rng(2)
    model = Model.from_lindbladian(transmons(2, rng)).in_units(UNIT)
    model[READOUT][:] = 0.3
    rows = Rows.planned(flawed(rng)[2], 1, UNIT)
    rows, by_job = (
        replace(rows, timeline=Timeline(rng.integers(9, size=24), np.ones(9) / 9)),
        [0.2, -0.25, 0.05],
    )
    found = evaluate(model, replace(rows, drift={(figure, 1): np.repeat(by_job, 3)})).probabilities
    for job, deviation in enumerate(by_job):
        own, values = rows.timeline.epochs // 3 == job, model.values.copy()
        for key, weight in figure.direction(1, model).items():
            values[model.index[key]] += weight * deviation
        np.testing.assert_allclose(
            found[own], evaluate(model.with_values(values), rows).probabilities[own], atol=1e-4
        )


@pytest.mark.parametrize("echo", [False, True])
def test_a_frame_phase_turns_the_state_before_it_is_measured(echo):
    model, angle = Model.from_terms(1, {}), 0.4
    settings = Settings.from_labels([1.0, 1.0], ["+", "+"], ["X", "Y"], [echo] * 2, [angle] * 2)
    forward = Forward(model, ScaledSettings.of(settings), 1e-6)
    means = [forward.respond(((0, code),), np.array([code - 1])).means[0] for code in (1, 2)]
    np.testing.assert_allclose(means, [np.cos(angle), np.sin(angle)], atol=1e-9)


def test_a_smooth_drift_of_the_detuning_is_averaged_over_the_job_of_an_interleaved_circuit():
    model = Model.from_lindbladian(Lindbladian.from_t1_t2([1.0], [2.0], hamiltonian={"Z": 1e-9}))
    swing = 0.4 * np.sin(4 * np.pi * (np.arange(1200).reshape(12, 100) + 0.5) / 1200)
    rows = Rows.planned(Settings.from_labels([1.5] * 12, ["+"] * 12, ["X"] * 12), 1, 1.0)
    rows = replace(
        rows,
        timeline=Timeline(3 * np.arange(12), np.ones(36) / 36),
        drift={(Figure.DETUNING, 0): swing.mean(axis=1).repeat(3)},
    )
    found = Forward(model, rows.settings, 1e-6, rows).respond(((0, 1),), np.arange(12)).means

    def mean(change):
        return np.mean(np.exp(-0.75) * np.cos(3 * change))

    # Differences between six jobs a swing show three quarters of the variance within them.
    assert abs(found.mean() - mean(swing)) < 1 / 3 * abs(mean(swing.mean(axis=1)) - mean(swing))
