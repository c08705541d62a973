"""An exchange that ignores the frames of `rz`, and figures of large errors."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from layer_oracle import channel, circuit, learned
from qiskit.quantum_info import process_fidelity

from benchmarks import real_frames
from benchmarks.clocked_chain import ClockedDevice
from benchmarks.clocked_chain.device import draw_chain
from qiskit_lindblad import LayerResult, Lindbladian, fit_layer
from qiskit_lindblad._experiments.layer.exchange import open_pairs
from qiskit_lindblad._experiments.layer.fidelity import log_fidelity
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._noise.terms import Kind, Term
from qiskit_lindblad._pauli.labels import X, Y


def fitted(swap, hertz, shots, layer=None):
    """A clocked pair whose frequencies differ by `hertz`; None lets the exchange follow the frames."""
    layer = layer or circuit(2, ("cz", 0, 1))
    chain = draw_chain(2, np.random.default_rng(0))
    gates = {key: replace(own, swap=swap * 1j**0.4) if own.swap else own for key, own in chain.gates.items()}
    frequencies = None if hertz is None else np.array([0, hertz])
    device = ClockedDevice((replace(chain, gates=gates, frequencies=frequencies),))
    result = fit_layer(real_frames.measure(device, layer, 1, shots))
    for name, pairs in real_frames.compared(result, device, layer).items():
        for estimate, truth in pairs:
            assert abs(estimate.value - truth) < 4 * estimate.stderr, name
    assert result.quality.ok
    return result


def says(result, words):
    return any(words in note for note in result.quality.notes)


@pytest.mark.slow
@pytest.mark.parametrize("gate", [("cz", 0, 1), ("rzz", 0.7, 0, 1)])
def test_a_swap_in_real_frames_is_fitted_with_its_phase(gate, tmp_path):
    result = fitted(0.025, 0.5e6, 60_000, circuit(2, gate))
    swap = result.gates[0, 1].swap
    assert swap.stderr < 0.008 and says(result, "ignores the frames")
    assert not any(label.strip("IZ") for label in result.hamiltonian_terms)
    result.save(tmp_path / "result.npz")
    assert LayerResult.load(tmp_path / "result.npz").gates[0, 1].swap == swap
    if gate[0] == "cz":
        assert result.to_pauli_lindblad_map().rates.sum() == pytest.approx(result.infidelity.value, rel=0.1)


@pytest.mark.slow
def test_a_large_swap_far_from_resonance_leaves_the_other_figures_right():
    assert says(fitted(0.06, 83.3e6, 150_000), "ignores the frames")


@pytest.mark.slow
def test_a_swap_that_the_shots_do_not_show_is_undetermined():
    result = fitted(0.015, 83.3e6, 20_000)
    assert result.gates[0, 1].swap.stderr == np.inf
    assert result.infidelity.stderr < 0.3 * result.infidelity.value


@pytest.mark.slow
def test_a_swap_at_resonance_does_not_pass_for_noise():
    result = fitted(0.02, 0.0, 100_000)
    assert result.gates[0, 1].swap.stderr < 0.003 and says(result, "were left out")


@pytest.mark.slow
def test_a_swap_that_follows_the_frames_is_a_term():
    result = fitted(0.02, None, 30_000)
    assert result.gates[0, 1].swap.stderr < 5e-4 and "XX" in result.hamiltonian_terms
    assert not says(result, "ignores the frames")


@pytest.mark.parametrize(
    ("size", "error", "is_open"), [(2e-4, 1e-5, True), (5e-3, 1e-5, False), (5e-3, 1e-2, True)]
)
def test_a_trace_of_a_swap_that_looks_like_a_term_leaves_the_swap_open(size, error, is_open):
    terms = [Term(Kind.HAMILTONIAN, ((0, axis), (1, axis))) for axis in (X, Y)]
    model = Model.from_terms(2, dict.fromkeys(terms, size / 2))
    covariance = error**2 * np.eye(len(model.keys))
    posterior = SimpleNamespace(model=model, responses=lambda columns: covariance[:, columns])
    layer = SimpleNamespace(couplers=[(0, 1)], unit=1.0)
    assert open_pairs(posterior, model, layer) == [(0, 1)] * is_open


@pytest.mark.parametrize(
    "rotations",
    [{"IIIZ": 0.5}, {"IIXX": 0.3, "IIZI": 0.2, "IZZI": 0.4}, {"IIIZ": 0.4, "IZZI": 0.01, "XIII": 0.02}],
)
def test_the_fidelity_and_its_slopes_are_exact_for_large_terms(rotations):
    error = Lindbladian.from_t1_t2([30, 20, 90, 50], [20, 30, 70, 40], hamiltonian=rotations)
    model = Model.from_lindbladian(error)
    values = dict(zip(model.terms, model.values.tolist(), strict=False))
    blocks = [(0, 1), (2,), (3,)]
    logarithm, slopes = log_fidelity(values, blocks)
    assert np.exp(logarithm) == pytest.approx(process_fidelity(channel(error)), abs=1e-5)
    for term, value in values.items():
        moved = log_fidelity(values | {term: value + 1e-7}, blocks)[0]
        assert slopes[term] == pytest.approx((moved - logarithm) / 1e-7, abs=1e-4)


@pytest.mark.slow
def test_a_phase_error_of_a_radian_has_its_infidelity_and_ibms_error_per_layered_gate():
    error = Lindbladian.from_t1_t2([900, 700], [500, 400], hamiltonian={"IZ": 0.5})
    result = learned(circuit(2, ("cz", 0, 1)), error, shots=50_000)
    truth = 1 - process_fidelity(channel(error))
    assert abs(result.infidelity.value - truth) < 4 * result.infidelity.stderr < 0.003
    assert result.error_per_layered_gate.value == pytest.approx(4 / 5 * result.infidelity.value)
