"""Predictions against dense evolution, and a learned model against held-out shots."""

import numpy as np
import pytest
from made_up import made_up, monte_carlo
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp
from scipy import stats

from benchmarks.models import chip, generic4, sample, transmon4
from qiskit_lindblad import Lindbladian, fit
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._design.rounds import main_round
from qiskit_lindblad._noise.slow_noise import GAUSSIAN, TELEGRAPH


def exact(model, observable, prep, time):
    return DensityMatrix.from_label(prep).evolve(model.to_superop(time)).expectation_value(observable).real


@pytest.mark.parametrize(("truth", "time"), [(generic4(), 1.3e-6), (transmon4(), 25e-6), (transmon4(), 0)])
def test_predictions_assume_an_ideal_apparatus(truth, time):
    result = made_up(truth, qubits=(7, 2, 5, 9))
    operator = SparsePauliOp(["IIII", "IIZX", "YIII", "IIZX"], [2, 0.5, -1, 0.25])
    for observable, oracle in [("IXIY", Pauli("IXIY")), ("IIIX", Pauli("IIIX")), (operator, operator)]:
        prediction = result.predict(observable, "r-1+", time)
        assert prediction.value == pytest.approx(exact(truth, oracle, "r-1+", time), abs=1e-3)
        assert (prediction.stderr > 0) == (time > 0)
    assert vars(result.predict("IIII", "0000", time)) == {"value": 1, "stderr": 0}


def test_slow_noise_enters_the_prediction():
    truth, frequency = Lindbladian({"Z": 2e4}), 2 * np.pi * 3e3
    beating = made_up(truth, slow={0: (TELEGRAPH, frequency**2, 1e6)})
    assert beating.predict("X", "+", 3e-5).value == pytest.approx(
        np.cos(1.2) * np.cos(frequency * 3e-5), 1e-4
    )
    negative = made_up(truth, slow={0: (GAUSSIAN, -1e8, 1e8)})
    assert negative.predict("X", "+", 3e-4).value == pytest.approx(np.cos(12), abs=1e-3)


def test_the_error_matches_the_scatter_under_the_covariance():
    result = made_up(transmon4(), slow={0: (GAUSSIAN, 4e8, 4e7)})
    arguments = SparsePauliOp(["IIZX", "ZIII"], [1, 0.5]), "1r0+", 30e-6
    draws = [draw.predict(*arguments).value for draw in monte_carlo(result, 300, np.random.default_rng(5))]
    assert np.std(draws) == pytest.approx(result.predict(*arguments).stderr, rel=0.15)


def test_a_ramsey_fringe_on_a_whole_chip_follows_the_reported_figures():
    result, qubit, time = made_up(chip(np.random.default_rng(6), planted=False)), 63, 35e-6
    before, after = 155 - qubit, qubit
    # Each neighbour in |0⟩ adds half of its ZZ shift.
    hertz = result.detuning[qubit].value + sum(
        zz.value / 2 for pair, zz in result.zz.items() if qubit in pair
    )
    prediction = result.predict("I" * before + "Y" + "I" * after, "0" * before + "+" + "0" * after, time)
    fringe = np.exp(-time / result.t2[qubit].value) * np.sin(2 * np.pi * hertz * time)
    assert prediction.value == pytest.approx(fringe, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("XI", "0000", 1e-6), "has 2 qubits; expected 4"),
        ((SparsePauliOp("XI"), "0000", 1e-6), "has 2 qubits; expected 4"),
        (("IIIX", "000x", 1e-6), "preparation label"),
        (("IIIX", "0000", -1e-6), "time must be"),
        ((SparsePauliOp("IIIX", 1j), "0000", 1e-6), "Hermitian"),
        ((np.eye(16), "0000", 1e-6), "Pauli label or a SparsePauliOp"),
    ],
)
def test_bad_predictions_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        made_up(transmon4()).predict(*arguments)


@pytest.mark.slow
def test_a_simulator_of_a_learned_result_predicts_held_out_settings():
    rng, errors = np.random.default_rng(7), {"readout_error": [[0.01, 0.03], [0.02, 0.01], [0.01, 0.02]]}
    terms = {"IIZ": 3e4, "IZI": -2e4, "IZZ": 5e4, "ZZI": 7e4, "XIY": 1e4}
    truth = Lindbladian.from_t1_t2([1e-4, 2e-4, 1.5e-4], [9e-5, 1e-4, 1.2e-4], hamiltonian=terms)
    design = main_round(3, 400_000, 40e-6, rng, piloted=False)
    result = fit(sample(truth, design.settings, design.shots, seed=rng, **errors))
    learned = {
        "readout_error": [[flip.value for flip in result.readout_flips[qubit]] for qubit in range(3)],
        "preparation_error": [max(error.value, 0) for error in result.preparation_error.values()],
    }
    held_out = Settings.random(rng.uniform(0, 40e-6, 100), 3, rng)

    def p_value(model):
        runs = (
            sample(truth, held_out, 1000, seed=rng, **errors),
            sample(model, held_out, 1000, seed=rng, **learned),
        )
        a, b = (np.array([np.bincount(r.bits(s) @ [1, 2, 4], minlength=8) for s in range(100)]) for r in runs)
        return stats.chi2.sf(((a - b) ** 2 / np.maximum(a + b, 1)).sum(), (a + b > 0).sum() - 100)

    assert p_value(result.lindbladian) > 1e-3
    # The same test notices one coupling that is off by 5%.
    assert p_value(result.lindbladian + Lindbladian({"ZZI": 3.5e3})) < 1e-3
    prediction = result.predict("IXY", "0+r", 30e-6)
    assert abs(prediction.value - exact(truth, Pauli("IXY"), "0+r", 30e-6)) < 4 * prediction.stderr < 0.03
