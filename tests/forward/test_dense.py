"""The closed forms for many ZZ partners against light cones, which are tested against density matrices."""

import numpy as np
import pytest

from benchmarks.models import all_to_all
from qiskit_lindblad._data.scaled_settings import ScaledSettings
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._forward.dense import DenseCouplings
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.prediction import Forward
from qiskit_lindblad._noise.pulses import ECHO, PULSES
from qiskit_lindblad._noise.slow_noise import slow_variance
from qiskit_lindblad._noise.standard import PREPARATION
from qiskit_lindblad._noise.terms import Kind, Term
from qiskit_lindblad._tuning import TUNING

WEAK = {
    Term(Kind.HAMILTONIAN, ((0, 1),)): 0.004,
    Term(Kind.HAMILTONIAN, ((0, 3), (2, 3), (3, 3))): -0.005,
    Term(Kind.HAMILTONIAN, ((0, 2), (1, 1))): 0.003,
    Term(Kind.REAL, ((0, 1),), ((0, 2),)): 0.004,
    Term(Kind.IMAG, ((0, 3),), ((1, 3),)): 0.003,
}


@pytest.mark.parametrize(
    "observable", [((0, 1),), ((0, 3),), ((0, 2), (1, 3)), ((0, 1), (1, 2)), ((0, 3), (1, 3))]
)
@pytest.mark.parametrize("flawed", [False, True])
def test_values_and_derivatives_agree(observable, flawed, monkeypatch):
    rng = np.random.default_rng(0)
    values = WEAK | {Term(Kind.REAL, ((0, 3),), ((1, 3),)): 0.05, slow_variance(0): 0.5}
    model = Model.from_lindbladian(all_to_all(rng, 5)).in_units(100e-6).adding(values)
    model = model.adding([*PULSES.on(0), *ECHO.on(0), *ECHO.on(1)] * flawed)
    model.values[[model.index[key] for key in values]] = list(values.values())
    for block in PREPARATION, PULSES, ECHO:
        model[block][:] = rng.uniform(0.003, 0.01, model[block].shape)
    settings = Settings.random(np.sort(rng.choice([0, 0.3, 0.7, 1], 600)), 5, rng)
    settings = settings.with_echoes(
        rng.integers(2, size=(6, 5))[rng.integers(6, size=600)] | (rng.random((600, 1)) < 0.2)
    )

    def respond(partners):
        monkeypatch.setattr(TUNING, "dense_partners", partners)
        forward = Forward(model, ScaledSettings.of(settings), 1e-6)
        response, slopes = forward.respond(observable, np.arange(600)), np.zeros((600, len(model.values) + 1))
        np.add.at(slopes, (np.arange(600)[:, None], response.columns), response.jacobian)
        return response.means, slopes[:, :-1], forward.prepared[DenseCouplings].possible

    (exact, slopes, closed), (means, found, used) = respond(100), respond(2)
    assert used and not closed
    # What is left is of second order in the weak terms, and first order in their derivatives.
    np.testing.assert_allclose(means, exact, atol=1.5e-3 if flawed else 4e-4)
    own = [
        i
        for i, qubits in enumerate(model.supports)
        if model.keys[i] not in WEAK or {*qubits} & {*dict(observable)}
    ]
    assert np.abs(found - slopes)[:, own].max() < 0.06 * max(np.abs(slopes).max(), 1)
