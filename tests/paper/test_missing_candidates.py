"""The paper's protocol says when its candidates or its window are wrong."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from qiskit.quantum_info import PTM

from qiskit_lindblad import (
    CoefficientAnalysis,
    CoefficientExperiment,
    Lindbladian,
    LindbladSampler,
    StructureAnalysis,
    StructureExperiment,
    patchwise_design,
    protocol,
)
from qiskit_lindblad._paper.completeness import check_probes

NOISE = {("IX", "IX"): 2e5, ("IY", "IY"): 1e5}


def analysed(truth, design, *, max_time=None, shots=400_000, seed=1, **options):
    qubits = range(truth.num_qubits)
    max_time = max_time or protocol.longest_window(truth)
    experiment = CoefficientExperiment(qubits, design, max_time=max_time, shots=shots, seed=seed, **options)
    return CoefficientAnalysis(design).run(experiment.run(LindbladSampler(truth, seed=seed), progress=False))


def test_the_check_probes_follow_the_pauli_transfer_matrix():
    truth = Lindbladian.from_jumps([({"IX": 1, "ZY": 0.3 + 0.5j}, 1.0)], hamiltonian={"ZZ": 0.7, "XI": 0.2})
    design = patchwise_design(truth.hamiltonian, truth.dissipator)
    values = [
        truth.hamiltonian[key]
        if part == "h"
        else getattr(truth.dissipator[key], {"re": "real"}.get(part, "imag"))
        for part, key in design.parameters
    ]
    generator = (PTM(truth.to_superop(1e-6)).data.real - np.eye(16)) / 1e-6
    probes, matrix = check_probes(design)
    place = {a + b: 4 * i + j for i, a in enumerate("IXYZ") for j, b in enumerate("IXYZ")}
    expected = [generator[place[probe.observable], place[probe.input]] for probe in probes]
    assert np.count_nonzero(np.round(expected, 3)) > 5
    np.testing.assert_allclose(matrix @ values, expected, atol=1e-4)


@pytest.mark.parametrize("method", ["probes", "shadows"])
@pytest.mark.parametrize(
    "missed",
    [Lindbladian({"IZ": 5e5}), Lindbladian.from_jumps([("IZ", 3e5)]), Lindbladian.from_jumps([("XX", 3e5)])],
)
def test_a_term_that_the_candidates_lack_gives_a_warning(missed, method):
    design = patchwise_design([], combinations_with_replacement(["IX", "IY"], 2))
    result = analysed(Lindbladian(dissipator=NOISE) + missed, design, method=method)
    assert any("candidates lack a term" in warning for warning in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["probes", "shadows"])
@pytest.mark.parametrize("seed", range(3))
def test_complete_candidates_give_no_warning_and_a_lindbladian(method, seed):
    truth = Lindbladian.from_jumps([({"IX": 1, "IY": 1j}, 1e5)], hamiltonian={"XZ": 5e5})
    design = patchwise_design(truth.hamiltonian, truth.dissipator)
    result = analysed(truth, design, method=method, seed=seed, shots=4_000_000, shots_per_setting=1000)
    assert not result.warnings
    assert result.lindbladian.hamiltonian["XZ"] == pytest.approx(5e5, abs=4 * result.estimates["XZ"].stderr)
    rates = result.lindbladian.dissipator
    product = rates.get(("IX", "IX"), 0).real * rates.get(("IY", "IY"), 0).real
    assert abs(rates.get(("IX", "IY"), 0)) ** 2 <= product * (1 + 1e-6)


def test_an_entry_beyond_its_two_rates_is_named():
    truth = Lindbladian({"ZZ": 1e6}, {("IX", "IX"): 5e4, ("ZY", "ZY"): 5e4})
    result = analysed(truth, patchwise_design([], combinations_with_replacement(["IX", "ZY"], 2)))
    assert any("(IX, ZY) break" in warning for warning in result.warnings)
    assert result.lindbladian.dissipator["IX", "IX"].real > 0


@pytest.mark.parametrize(("degree", "order"), [(2, 1), (3, 1), (3, 2), (9, 1), (32, 2)])
def test_the_longest_window_has_the_bias_that_was_allowed(degree, order):
    window = protocol.longest_window(Lindbladian({"X": 0.5}), degree=degree, order=order, bias=0.02)
    times = protocol.chebyshev_nodes(window, degree)
    series = [np.polynomial.Chebyshev.fit(times, np.exp(z * times), degree) for z in (1j, -1 + 0j)]
    biases = [abs(own.deriv(order)(0) / z**order - 1) for own, z in zip(series, (1j, -1), strict=True)]
    assert 0.008 < max(biases) <= 0.02


def test_a_window_that_biases_the_largest_term_gives_a_warning_with_a_better_one():
    truth = Lindbladian({"X": 1e6})
    result = analysed(truth, patchwise_design(["X"], []), max_time=1e-6, degree=2)
    assert abs(result.estimates["X"].value / 1e6 - 1) > 0.1
    assert any("Use max_time=" in warning for warning in result.warnings)


def test_the_degree_of_a_schedule_reaches_both_analyses():
    sampler = LindbladSampler(Lindbladian({"X": 1e5}), seed=1)
    options = {"schedule": protocol.Schedule(5e-6, 32, 0.01, 10**12), "shots": 50_000, "seed": 1}
    design = patchwise_design(["X"], [])
    assert (
        CoefficientAnalysis(design).run(CoefficientExperiment([0], design, **options).run(sampler)).degree
        == 32
    )
    structure = StructureAnalysis().run(StructureExperiment([0], **options).run(sampler))
    assert structure.fits["X"].degree() == 32
