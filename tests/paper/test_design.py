from itertools import combinations_with_replacement

import numpy as np
import pytest
from paper_oracle import (
    chi_diagonal,
    generator,
    probe_value,
    random_labels,
    random_model,
    real_parameters,
    wide_probe_values,
)
from scipy import linalg

from benchmarks.lattice import lattice_candidates, rank_growth
from benchmarks.models import generic4, transmon4
from qiskit_lindblad import CoefficientExperiment, Lindbladian, patchwise_design
from qiskit_lindblad.protocol import chebyshev_nodes, derivative_weights, norm_bound


def acts_on(*labels):
    return {i for label in labels for i, letter in enumerate(label) if letter != "I"}


@pytest.mark.parametrize("overdetermined", [False, True])
@pytest.mark.parametrize("seed", range(9))
def test_the_matrix_gives_the_derivatives_of_its_probes(seed, overdetermined):
    model = random_model(1 + seed % 3, np.random.default_rng(seed))
    design = patchwise_design(model.hamiltonian, model.dissipator, overdetermined=overdetermined)
    matrix = generator(model)
    derivatives = [probe_value(matrix, probe) for probe in design.probes]
    assert design.matrix @ real_parameters(design, model) == pytest.approx(derivatives)
    hamiltonian, dissipator = design.solve(derivatives)
    assert hamiltonian == pytest.approx(dict(model.hamiltonian))
    assert dissipator == pytest.approx(dict(model.dissipator))
    assert design.conditioning == pytest.approx(
        np.linalg.norm(np.linalg.pinv(design.matrix.toarray()), np.inf)
    )


@pytest.mark.parametrize("seed", range(60))
def test_random_supports_give_a_square_matrix_of_full_rank(seed):
    rng = np.random.default_rng(seed)
    width = int(rng.choice([1, 2, 2, 3, 3, 4, 6, 40]))
    labels = random_labels(width, rng.integers(0, 16), rng)
    pairs = list(combinations_with_replacement(random_labels(width, rng.integers(1, 16), rng), 2))
    pairs = pairs[:1] + [pair for pair in pairs[1:] if rng.random() < (1 if seed % 2 else 0.5)]
    if width == 40:
        pairs = pairs[:12]
    design = patchwise_design(labels, pairs)
    size = len(labels) + sum(1 if p == q else 2 for p, q in pairs)
    matrix = design.matrix.toarray()
    assert matrix.shape == (size, size)
    assert np.linalg.matrix_rank(matrix) == size
    assert design.conditioning == pytest.approx(np.linalg.norm(np.linalg.inv(matrix), np.inf))
    assert design.conditioning < 10
    patches = [acts_on(label) for label in labels] + [acts_on(*pair) for pair in pairs]
    assert all(any(acts_on(*probe) <= patch for patch in patches) for probe in design.probes)
    # The pre-pass comes first: one probe per Hamiltonian term, which measures a single qubit.
    assert np.array_equal(np.abs(matrix[: len(labels), : len(labels)]), 2 * np.eye(len(labels)))
    assert all(len(acts_on(probe.observable)) == 1 for probe in design.probes[: len(labels)])


def test_the_lattice_model():
    labels, pairs = lattice_candidates(6, 7, np.random.default_rng(0))
    assert len(labels) + sum(1 if p == q else 2 for p, q in pairs) == 20_598
    design = patchwise_design(*lattice_candidates(3, 4, np.random.default_rng(0)))
    assert np.array_equal(rank_growth(design), 1 + np.arange(len(design.parameters)))
    assert design.conditioning < 15


@pytest.mark.parametrize("model", [transmon4(), generic4()], ids=["transmon4", "generic4"])
def test_exact_expectation_values_give_the_coefficients(model):
    matrix, times = generator(model), chebyshev_nodes(0.5 / norm_bound(model), 8)
    channels = [linalg.expm(time * matrix) for time in times]
    # The supports come from the exact rates, under the paper's thresholds.
    rates = [chi_diagonal(channel) for channel in channels]
    eta = min(map(abs, [*model.hamiltonian.values(), *model.dissipator.values()]))
    first, second = (
        {p: derivative_weights(times, order=k) @ [r[p] for r in rates] for p in list(rates[0])[1:]}
        for k in (1, 2)
    )
    jumps = [p for p in first if first[p] > eta / 2]
    assert set(jumps) == {p for p, q in model.dissipator if p == q}
    labels = [p for p in first if p in jumps or second[p] > eta**2]
    design = patchwise_design(labels, combinations_with_replacement(jumps, 2))

    values = np.array([[probe_value(channel, probe) for channel in channels] for probe in design.probes])
    hamiltonian, dissipator = design.solve(values @ derivative_weights(times))
    found, true = hamiltonian | dissipator, {**model.hamiltonian, **model.dissipator}
    assert true.keys() <= found.keys()
    assert max(abs(value - true.get(key, 0)) for key, value in found.items()) < 1e-6 * eta


def test_terms_of_weight_ten_are_recovered_probe_by_probe():
    jump = {"ZZXYXIYZXYX": 1, "IIIIIIIIIZI": 0.3 + 0.4j}
    model = Lindbladian.from_jumps([(jump, 0.2)], hamiltonian={"IXYZZYXXZYZ": -0.7, "IIIIIIIIIXX": 0.5})
    design = patchwise_design(model.hamiltonian, model.dissipator)
    assert len(design.probes) == 6
    assert CoefficientExperiment(range(11), design, max_time=0.2, shots=1e4).method == "probes"
    times = chebyshev_nodes(0.2, 7)
    values = np.array([wide_probe_values(model, probe, times) for probe in design.probes])
    hamiltonian, dissipator = design.solve(values @ derivative_weights(times))
    assert hamiltonian == pytest.approx(dict(model.hamiltonian), rel=1e-6)
    assert dissipator == pytest.approx(dict(model.dissipator), rel=1e-6)


def test_repeated_and_mirrored_candidates_count_once():
    design = patchwise_design(["Z", "Z"], [("Y", "X"), ["X", "Y"], ("X", "X")])
    assert design.parameters == (("h", "Z"), ("re", ("X", "X")), ("re", ("X", "Y")), ("im", ("X", "Y")))


@pytest.mark.parametrize(
    ("labels", "pairs", "message"),
    [
        ([], [], "no candidates"),
        ("ZZ", [], "must be a list"),
        (["ZA"], [], "letters"),
        (["ZZ"], [("X", "X")], "expected 2"),
        (["II"], [], "identity"),
        ([], ["XY"], "pair of Pauli labels"),
    ],
)
def test_bad_candidates_are_refused(labels, pairs, message):
    with pytest.raises((ValueError, TypeError), match=message):
        patchwise_design(labels, pairs)
