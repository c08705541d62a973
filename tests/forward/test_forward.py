import numpy as np
import pytest
import qutip
from cones import light_cone
from qiskit.quantum_info import DensityMatrix, Pauli, Statevector

from benchmarks.models import chip, random_sparse, xxz_chain
from benchmarks.scoring import rms
from qiskit_lindblad import Lindbladian
from qiskit_lindblad._data.scaled_settings import ScaledSettings
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._forward.light_cone import LightConeError
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.likelihood.marginals import marginal
from qiskit_lindblad._inference.prediction import Forward, expectations
from qiskit_lindblad._noise.slow_noise import SLOW_NOISE, TELEGRAPH, slow_variance
from qiskit_lindblad._noise.standard import OFFSET, PREPARATION, READOUT
from qiskit_lindblad._noise.terms import Kind, Term
from qiskit_lindblad._pauli.labels import from_label


def qutip_expectations(truth, settings, labels):
    hamiltonian = sum(
        value * qutip.Qobj(Pauli(p).to_matrix(sparse=True)) for p, value in truth.hamiltonian.items()
    )
    jumps = [np.sqrt(rate) * qutip.Qobj(jump.to_matrix(sparse=True)) for jump, rate in truth.jump_operators()]
    observables = [qutip.Qobj(Pauli(label).to_matrix()) for label in labels]
    options = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 100_000}
    states = [qutip.Qobj(Statevector.from_label(prep).data) for prep in settings.prep_labels()]
    runs = [
        qutip.mesolve(
            hamiltonian / 1e6,
            state,
            [0, time * 1e6],
            [j / 1e3 for j in jumps],
            e_ops=observables,
            options=options,
        )
        for state, time in zip(states, settings.delays, strict=True)
    ]
    return np.array([[values[-1] for values in run.expect] for run in runs])


def assert_derivatives_match(model, settings, observables):
    jacobian = expectations(model, settings, observables)[1]
    for k, step in enumerate(1e-5 / model.scales(settings.delays.max())):
        shift = step * (np.arange(len(model.values)) == k)
        up, down = (
            expectations(model.with_values(model.values + s), settings, observables)[0]
            for s in (shift, -shift)
        )
        np.testing.assert_allclose(jacobian[..., k] * step, (up - down) / 2, atol=2e-9, rtol=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_expectations_match_qutip(seed):
    rng = np.random.default_rng(seed)
    truth, labels = random_sparse(3, rng), ["XIZ", "IYI", "YYX", "IIZ"]
    settings = Settings.random(rng.uniform(0, 6e-6, 12), 3, rng)
    values, _ = expectations(Model.from_lindbladian(truth), settings, [from_label(p) for p in labels])
    np.testing.assert_allclose(values, qutip_expectations(truth, settings, labels), atol=1e-6)


def test_derivatives_by_every_parameter_match_finite_differences():
    rng = np.random.default_rng(0)
    model = Model.from_lindbladian(random_sparse(3, rng)).adding(
        [slow_variance(0), slow_variance(1, TELEGRAPH)]
    )
    model[PREPARATION][:] = [0.01, 0.03, 0.02]
    model[SLOW_NOISE][:2] = [1e11, 3e11]
    model.values[model.columns(OFFSET)] = -2e-8
    settings = Settings.random([0, *rng.uniform(0, 3e-6, 25)], 3, rng)
    assert_derivatives_match(model, settings, [from_label(p) for p in ("XIZ", "IYX", "ZII")])


def test_derivative_oscillates_while_the_value_stands_still():
    # Z is conserved, but its derivative by a transverse field of zero precesses for many turns.
    terms = {Term(Kind.HAMILTONIAN, from_label("Z")): 3e7, Term(Kind.HAMILTONIAN, from_label("X")): 0.0}
    settings = Settings.from_labels([2e-6, 3e-6], ["+", "r"], ["Z", "Z"])
    jacobian = expectations(Model.from_terms(1, terms), settings, [from_label("Z")])[1]
    expected = [(1 - np.cos(6e7 * 2e-6)) / 3e7, np.sin(6e7 * 3e-6) / 3e7]
    np.testing.assert_allclose(jacobian[:, 0, 1], expected, rtol=5e-3)


@pytest.mark.slow
def test_truncation_error_follows_the_tolerance():
    rng = np.random.default_rng(0)
    truth, labels = xxz_chain(6, rng), ["IIXYII", "IIIZII"]
    settings = Settings.random([1e-6] * 6, 6, rng)
    exact = qutip_expectations(truth, settings, labels)
    model, observables = Model.from_lindbladian(truth), [from_label(p) for p in labels]
    errors = [
        rms(expectations(model, settings, observables, tolerance=t)[0] - exact) for t in (1e-2, 2e-4, 1e-7)
    ]
    assert errors[0] > errors[1] > errors[2]
    # A million shots use the second tolerance, and a setting of 100 shots has a noise of 0.1.
    assert errors[1] < 0.015
    assert errors[2] < 1e-5
    assert len(light_cone(model, observables[0], 1e-6, 1e-2).strings) < 4**6 / 10


def test_the_basis_of_an_idle_chip_closes_on_the_neighbours():
    model = Model.from_lindbladian(chip(np.random.default_rng(0), width=400, planted=False))
    neighbours = {q for term in model.terms if 200 in term.support for q in term.support}
    cone = light_cone(model, ((200, 1),), 100e-6, 1e-9)
    assert set(cone.qubits) == neighbours
    assert len(cone.strings) == 2 ** len(neighbours)


def test_a_light_cone_past_the_limit_is_refused():
    model = Model.from_lindbladian(xxz_chain(30, np.random.default_rng(0)))
    with pytest.raises(LightConeError, match="16384 Pauli strings"):
        light_cone(model, ((15, 3),), 20e-6, 1e-4)


def noisy_model(rng):
    truth = random_sparse(2, rng)
    model = Model.from_lindbladian(truth)
    model[READOUT][:] = [[0.01, 0.04], [0.08, 0.02]]
    model[PREPARATION][:] = [0.03, 0.01]
    return truth, model


def test_outcome_probabilities_match_a_density_matrix():
    rng = np.random.default_rng(1)
    truth, model = noisy_model(rng)
    settings = Settings.random(np.sort(rng.uniform(0, 2e-6, 20)), 2, rng)
    part = marginal(
        Forward(model, ScaledSettings.of(settings), 1e-7), (0, 1), np.ones(20, dtype=int), np.zeros((20, 4))
    )
    confusion = np.kron([[0.96, 0.02], [0.04, 0.98]], [[0.99, 0.08], [0.01, 0.92]])
    eigenstates = {"X": "+-", "Y": "rl", "Z": "01"}
    for row, (prep, basis) in enumerate(zip(settings.prep_labels(), settings.basis_labels(), strict=True)):
        high, low = (
            (1 - 2 * p) * DensityMatrix.from_label(c).data + p * np.eye(2)
            for c, p in zip(prep, (0.01, 0.03), strict=True)
        )
        state = DensityMatrix(np.kron(high, low)).evolve(truth.to_superop(settings.delays[row])).data
        outcomes = [
            Statevector.from_label(a + b).data for a in eigenstates[basis[0]] for b in eigenstates[basis[1]]
        ]
        np.testing.assert_allclose(
            part.probabilities[row], confusion @ [np.vdot(v, state @ v).real for v in outcomes], atol=1e-6
        )


def test_the_score_is_the_gradient_of_the_cost_also_with_unmeasured_qubits():
    rng = np.random.default_rng(2)
    model = noisy_model(rng)[1].in_units(1e-6).adding([slow_variance(0, TELEGRAPH)])
    model[SLOW_NOISE][0] = 0.3
    settings = Settings.random(np.sort(rng.uniform(0, 2, 40)), 2, rng)
    settings.bases[::3, 1] = 0
    parities = np.column_stack([np.ones(40), rng.uniform(-0.3, 0.3, (40, 3))])
    parities[::3, 2:] = 0

    def evaluate(values):
        return marginal(
            Forward(model.with_values(values), ScaledSettings.of(settings), 1e-7),
            (0, 1),
            np.full(40, 50),
            parities,
        )

    part = evaluate(model.values)
    steps = 1e-4 * np.eye(len(model.values))[part.columns]
    gradient = [
        (evaluate(model.values - step).cost - evaluate(model.values + step).cost) / 2e-4 for step in steps
    ]
    np.testing.assert_allclose(part.normal_equations()[1], gradient, rtol=2e-3, atol=0.02)


def test_slow_noise_multiplies_coherences_by_its_closed_form():
    model = Model.from_lindbladian(Lindbladian(num_qubits=2)).adding(
        [slow_variance(0), slow_variance(1, TELEGRAPH)]
    )
    model[SLOW_NOISE][:] = (2 * np.pi * 3e3) ** 2
    times = np.linspace(0, 2e-4, 5)
    values, _ = expectations(
        model, Settings.from_labels(times, ["++"] * 5, ["XX"] * 5), [((0, 1),), ((1, 1),)]
    )
    phase = 2 * np.pi * 3e3 * times
    np.testing.assert_allclose(values.T, [np.exp(-(phase**2) / 2), np.cos(phase)], atol=1e-9)
