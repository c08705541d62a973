"""Each compiled kernel of the estimator against a slow twin that is easy to read."""

from functools import reduce
from itertools import product

import numba
import numpy as np
import pytest
from cones import light_cone
from qiskit.quantum_info import Pauli
from scipy.linalg import expm

from benchmarks.devices import measure, transmons
from benchmarks.models import random_sparse
from qiskit_lindblad import Lindbladian, ShotData
from qiskit_lindblad._data.scaled_settings import ScaledSettings
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._diagnostics.extra_columns import confusions, modulations
from qiskit_lindblad._experiments.idle.scans import register
from qiskit_lindblad._experiments.idle.scans.triples import _rough_triples
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._forward.overlap import dictionary_order, prefix_tree
from qiskit_lindblad._inference.likelihood.marginals import FLOOR, marginal
from qiskit_lindblad._inference.prediction import Forward
from qiskit_lindblad._inference.rows import Rows
from qiskit_lindblad._inference.search.scans.mean_field import MeanField, change_by_flips, change_by_rotation
from qiskit_lindblad._inference.search.scans.noise import covariance_scores
from qiskit_lindblad._noise.standard import PREPARATION, READOUT
from qiskit_lindblad._noise.terms import TERMS, Kind
from qiskit_lindblad._pauli.labels import from_label
from qiskit_lindblad._pauli.packed import action, letter, pack
from qiskit_lindblad._tuning import TUNING


def matrix(x, z, width):
    return Pauli("".join("IXYZ"[letter(x, z, slot)] for slot in reversed(range(width)))).to_matrix()


def slow_action(kind, p, q, o):
    """L†(O) for a unit coefficient, straight from the master equation."""

    def dissipate(left, right):
        return right @ o @ left - (right @ left @ o + o @ right @ left) / 2

    return {
        Kind.HAMILTONIAN: 1j * (p @ o - o @ p),
        Kind.RATE: dissipate(p, p),
        Kind.REAL: dissipate(p, q) + dissipate(q, p),
        Kind.IMAG: 1j * (dissipate(p, q) - dissipate(q, p)),
    }[kind]


def slow_generator(model):
    """L† on all strings, which are numbered x + 2ⁿ z, as `[target, source]`."""
    size = 2**model.width
    strings = np.array([matrix(i % size, i // size, model.width) for i in range(size**2)])
    total = 0
    for term, value in zip(model.terms, model[TERMS], strict=True):
        p, q = (strings[register._index(pauli, tuple(range(model.width)))] for pauli in term[1:])
        total += value * np.einsum("tij,sji->ts", strings, slow_action(term.kind, p, q, strings)).real / size
    return total


@pytest.fixture(scope="module")
def model():
    drawn = Model.from_lindbladian(random_sparse(3, np.random.default_rng(5))).in_units(1e-6)
    drawn[READOUT][:], drawn[PREPARATION][:] = [[0.01, 0.04, 0.0], [0.08, 0.02, 0.1]], [0.03, 0.0, 0.01]
    return drawn


def test_a_letter_survives_packing():
    assert [letter(*pack(code, 40), 40) for code in range(4)] == [0, 1, 2, 3]


@pytest.mark.parametrize("kind", Kind)
def test_action(kind):
    strings = list(product(range(4), repeat=2))
    for p, q, o in product(strings[1:], strings[1::2] if kind >= Kind.REAL else [(0, 0)], strings):
        factor, *result = action(int(kind), *p, *q, *o)
        if p != q:
            expected = slow_action(kind, *(matrix(*string, 2) for string in (p, q, o)))
            np.testing.assert_allclose(factor * matrix(*result, 2), expected, atol=1e-12)


def test_one_qubit_terms_change_a_component_as_the_master_equation_says():
    bloch, direction = np.random.default_rng(0).normal(size=(2, 3))
    paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    state, observable = np.tensordot(bloch, paulis, 1) / 2, np.tensordot(direction, paulis, 1)
    turned = [np.trace(observable @ (-1j * (p @ state - state @ p))).real for p in paulis]
    flipped = [np.trace(observable @ (p @ state @ p - state)).real for p in paulis]
    np.testing.assert_allclose(change_by_rotation(bloch, direction), turned)
    np.testing.assert_allclose(change_by_flips(bloch, direction), flipped)


def test_a_light_cone_holds_the_generator_on_all_that_the_observable_reaches(model):
    cone = light_cone(model, from_label("IXZ"), 2.0, 1e-12)
    numbers = [
        sum((x >> j & 1) << q | (z >> j & 1) << (3 + q) for j, q in enumerate(cone.qubits))
        for x, z in cone.strings
    ]
    grown = np.zeros((64, len(numbers)))
    for source, target, lane, factor in cone.entries:
        grown[numbers[target], source] += factor * model.values[cone.terms[lane]]
    np.testing.assert_allclose(grown, slow_generator(model)[:, numbers], atol=1e-12)


def test_an_echo_error_can_outgrow_the_first_room_of_a_cone():
    """X on the centre of a star reaches 2⁸ strings, which fill that room, and an error adds Z with each set of arms."""
    arms = {"I" * arm + "Z" + "I" * (6 - arm) + "Z": 1.0 + arm / 9 for arm in range(7)}
    model = Model.from_lindbladian(Lindbladian(arms | {"I" * 7 + "Z": 0.7}))
    cone = light_cone(model, ((0, 1),), 2.0, 1e-12, echoed=[0])
    assert len(np.unique(cone.strings, axis=0)) == len(cone.strings) == 2**8 + 2**7


@pytest.mark.slow
def test_each_path_of_a_prefix_tree_spells_its_string():
    strings = np.unique(np.random.default_rng(0).integers(2**40, size=(60, 2)) & 0x8000C0000D, axis=0)
    build = numba.njit(lambda strings: prefix_tree(strings, dictionary_order(strings, 40), 40))
    tree, paths = build(strings).astype(int), [(0, 0)]
    for which, parent, *_ in tree[1:]:
        paths.append(
            tuple(a | b for a, b in zip(paths[parent], pack(which % 3 + 1, which // 3), strict=True))
        )
    spelled = {
        string: path for path, (_, _, string, _) in zip(paths, tree, strict=True) if string < len(strings)
    }
    assert spelled == dict(enumerate(map(tuple, strings)))
    assert len(set(paths)) == len(paths)
    assert all(node < after <= tree[parent, 3] for node, (_, parent, _, after) in enumerate(tree))


def slow_probabilities(model, settings):
    """Outcome probabilities `[row, outcome]` through dense matrices."""
    generator, strings, result = slow_generator(model), list(product(range(8), repeat=2)), []
    for time, axes, signs, bases in zip(
        settings.delays, settings.axes, settings.signs, settings.bases, strict=True
    ):
        bloch = [
            [1, *(np.arange(1, 4) == a) * (1 - 2.0 * s) * (1 - 2 * p)]
            for a, s, p in zip(axes, signs, model[PREPARATION], strict=True)
        ]
        state = [np.prod([bloch[q][letter(x, z, q)] for q in range(3)]) for z, x in strings]
        final = state @ expm(time * generator)
        subsets = [tuple((q, bases[q]) for q in range(3) if subset >> q & 1) for subset in range(8)]
        reads = [
            np.array([[1 - up, down], [up, 1 - down]]) @ [[0.5, 0.5], [0.5, -0.5]]
            for up, down in model[READOUT].T
        ]
        result.append(reduce(np.kron, reads[::-1]) @ final[[register._index(s, (0, 1, 2)) for s in subsets]])
    return np.array(result)


def test_propagation_readout_and_weighing(model):
    rng = np.random.default_rng(0)
    settings = Settings.random(np.sort([0, 0.5, 0.5, *rng.uniform(0, 6, 12)]), 3, rng)
    seen, shots = rng.dirichlet(np.ones(8), 15), rng.integers(10, 100, 15)
    signs = reduce(np.kron, [[[1, 1], [1, -1]]] * 3)
    part = marginal(Forward(model, ScaledSettings.of(settings), 1e-9), (0, 1, 2), shots, seen @ signs)

    p = slow_probabilities(model, settings)
    weights = shots[:, None] / (p + FLOOR)
    np.testing.assert_allclose(part.probabilities, p, atol=1e-6)
    np.testing.assert_allclose(part.residual, (seen - p) * weights**0.5, atol=1e-3)
    assert part.chi2[0] == pytest.approx(((seen - p) ** 2 * weights).sum(), rel=1e-4)
    assert part.cost == pytest.approx(
        shots @ ((seen + FLOOR) * np.log((seen + FLOOR) / (p + FLOOR))).sum(axis=1), rel=1e-4
    )
    for column in (0, len(model.terms) - 1, model.columns(READOUT)[1, 2], model.columns(PREPARATION)[1]):
        moved = model.with_values(model.values + 1e-6 * (np.arange(len(model.values)) == column))
        slope, lane = (slow_probabilities(moved, settings) - p) / 1e-6, list(part.columns).index(column)
        np.testing.assert_allclose(part.jacobian[:, :, lane], slope * weights**0.5, rtol=2e-3, atol=2e-2)
        np.testing.assert_allclose(
            part.scores[:, lane], (slope * weights * (seen - p)).sum(axis=1), rtol=5e-3, atol=0.1
        )


def test_the_register_scan_s_kernels(model):
    rng, generator = np.random.default_rng(0), np.zeros((64, 64), np.float32)
    keys = [(int(t.kind), *(register._index(p, (0, 1, 2)) for p in t[1:])) for t in model.terms]
    for key, value in zip(keys, model[TERMS], strict=True):
        register._add_term(generator, 3, *key, value)
    np.testing.assert_allclose(generator, slow_generator(model), atol=1e-6)

    gradient = rng.normal(size=(64, 64)).astype(np.float32)
    seen = np.array([3.0 ** -(i % 8 | i // 8).bit_count() for i in range(64)])
    units = [slow_generator(Model.from_terms(3, {term: 1.0})) for term in model.terms]
    expected = [(unit * gradient).sum() / np.sqrt(seen @ unit**2 @ seen) for unit in units]
    np.testing.assert_allclose(register._scores(gradient, 3, np.array(keys)), expected, rtol=1e-5)

    places, values, total = rng.integers(64, size=(2, 5, 8)), rng.normal(size=(2, 5, 8)), np.zeros((64, 64))
    np.add.at(total, (places[0][:, :, None], places[1][:, None]), values[0][:, :, None] * values[1][:, None])
    register._add_outer(summed := np.zeros((64, 64), np.float32), places[0], values[0], places[1], values[1])
    np.testing.assert_allclose(summed, total, atol=1e-5)


def test_the_noise_scan_s_scores():
    rng = np.random.default_rng(0)
    truth = transmons(4, rng)
    rows = Rows.from_data(measure(truth, 60e-6, 300, 70, rng), unit=60e-6)
    field = MeanField.of(Model.from_lindbladian(truth).in_units(60e-6), rows)
    # The ends of the chain share no light cone, so the model explains none of their covariance.
    (first, last), (_, *means, joint) = field.predicted[[0, 3]], rows.parities([0, 3]).T
    excess = rows.shots * rows.times * (joint - first * means[1] - last * means[0] + first * last)
    for effect, response in enumerate([field.rotation, field.flip]):
        parts = excess * (response[0] * field.weight[0])[:, None] * (response[3] * field.weight[3])
        expected = parts.sum(axis=2) / np.sqrt((parts**2).sum(axis=2) + 1e-30)
        np.testing.assert_allclose(covariance_scores(field, set())[effect, :3, 9:], expected, atol=1e-3)


def test_the_columns_that_tests_of_misfit_add():
    rng = np.random.default_rng(0)
    jacobian, functions = rng.normal(size=(300, 8, 16)).astype(np.float32), rng.random((300, 3), np.float32)
    residual, chances, whitening = rng.random((3, 300, 8))
    weights, measured = np.float32([0, 1, 0, -1]), rng.random(300) < 0.8
    moves = np.zeros((300, 8, 16))
    for outcome, read in product(range(8), range(4)):
        column, share = 4 * (outcome & 1 | outcome >> 2 << 1) + read, chances[:, outcome] * measured
        moves[:, outcome, column] -= share
        moves[:, outcome & 2 | read & 1 | read >> 1 << 2, column] += share
    for found, columns in [
        (
            modulations(jacobian, residual, weights, functions),
            (jacobian[:, :, :4] @ weights)[:, :, None] * functions[:, None],
        ),
        (confusions(jacobian, residual, chances, whitening, measured, 0, 2), moves * whitening[:, :, None]),
    ]:
        flat = columns.reshape(2400, -1).astype(float)
        for product_, other in zip(found, (jacobian.reshape(2400, 16), flat, residual.ravel()), strict=True):
            np.testing.assert_allclose(product_, flat.T @ other, rtol=1e-4, atol=1e-3)


def test_the_scan_of_triples_adds_up_all_three_directions(monkeypatch):
    monkeypatch.setattr(TUNING, "triple_share", 1.0)
    monkeypatch.setattr(TUNING, "per_kind", 1)
    scores, bloch = np.random.default_rng(0).normal(size=(2, 9, 4000)).astype(np.float32)
    scores[7] += 0.1 * bloch[1] * bloch[4]
    scores[3] += 0.1 * bloch[2] * bloch[8]
    scores[0] += 0.07 * bloch[5] * bloch[6]
    scores[5] += 0.07 * bloch[0] * bloch[6]
    found = _rough_triples(scores, bloch, np.arange(9) // 3, 2.5)
    assert found.tolist() == [[0, 5, 6], [1, 4, 7], [2, 3, 8]]


def test_bit_planes_and_parities():
    rng = np.random.default_rng(0)
    settings, bits = Settings.random(np.arange(6.0), 11, rng), rng.integers(2, size=(6, 139, 11))
    settings.bases[2, 9] = 0
    rows = Rows.from_data(
        ShotData.from_arrays(settings.delays * 1e-6, settings.prep_labels(), settings.basis_labels(), bits)
    )
    for subset, qubits in enumerate([[], [9], [3], [9, 3]]):
        expected = (1 - 2 * bits[:, :, qubits]).prod(axis=2).mean(axis=1) * settings.bases[:, qubits].all(
            axis=1
        )
        np.testing.assert_allclose(rows.parities([9, 3])[:, subset], expected, atol=1e-12)
