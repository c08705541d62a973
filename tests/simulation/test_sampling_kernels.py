"""The compiled kernels, each beside a slow and plain statement of what it does."""

import numpy as np
import pytest
from qiskit.quantum_info import Pauli, Statevector, random_statevector
from scipy import linalg

from qiskit_lindblad import Lindbladian
from qiskit_lindblad._simulation import draws, frontier, histories, sweep, trajectories
from qiskit_lindblad._simulation.idle import IdleEngine


def test_appending_a_qubit_is_a_tensor_product():
    low, top = random_statevector(4, seed=1), random_statevector(2, seed=2)
    state = np.append(low.data, np.zeros(4))
    draws.append_qubit(state, 4, *top.data)
    np.testing.assert_allclose(state, top.tensor(low).data)


@pytest.mark.parametrize("bit", range(3))
def test_measuring_a_qubit_projects_it_out(bit):
    whole, (zero, one) = random_statevector(8, seed=3).data, random_statevector(2, seed=4).data
    branches = np.tensordot([[zero.conj(), one.conj()], [-one, zero]], whole.reshape(2, 2, 2), (1, 2 - bit))
    for seed in range(8):
        state = whole.copy()
        outcome = draws.measure_qubit(state, 8, bit, zero, one, np.random.default_rng(seed))
        assert outcome == (np.random.default_rng(seed).random() >= np.linalg.norm(branches[0]) ** 2)
        np.testing.assert_allclose(state[:4], branches[outcome].ravel() / np.linalg.norm(branches[outcome]))


def test_a_program_measures_each_quantum_qubit_once_and_knows_its_frontier():
    rng = np.random.default_rng(0)
    strings = [rng.choice(12, rng.integers(1, 4), replace=False).tolist() for _ in range(14)]
    for quantum in rng.random((20, 12)) < 0.7:
        program, _, peak = frontier.compile_sweep(frontier.Graph.of(strings, 12), quantum)
        order = program[program[:, 0] == frontier.MEASURE, 1]
        waiting, held, sizes = set(np.flatnonzero(quantum)), set(), []
        assert sorted(order) == sorted(waiting)
        for qubit in order:
            held |= waiting & {qubit}.union(*(string for string in strings if qubit in string))
            sizes.append(len(held))
            waiting, held = waiting - {qubit}, held - {qubit}
        assert peak == max(sizes)


def test_a_turn_is_a_complex_exponential():
    phases = np.linspace(-50, 50, 1001)
    np.testing.assert_allclose([histories.turn(phase) for phase in phases], np.exp(2j * phases), atol=1e-10)


def test_a_star_is_swept_from_its_tips():
    graph = frontier.Graph.of([(0, tip) for tip in range(1, 30)], 30)
    assert frontier.compile_sweep(graph, np.ones(30, bool))[2] == 2


@pytest.mark.slow
def test_phases_are_integrals_of_parities_between_flips():
    rng, grid = np.random.default_rng(5), (np.arange(20_000) + 0.5) / 20_000
    chip = IdleEngine(Lindbladian({"IZZ": 0.7, "ZIZ": -0.4, "ZZZ": 1.3}), None)._chip
    for counts, values in zip(rng.integers(4, size=(10, 3)), rng.integers(2, size=(10, 3)), strict=True):
        times, phases = np.sort(rng.random((3, 3))), np.zeros(3)
        signs = np.array([(-1) ** np.searchsorted(times[q, : counts[q]], grid) for q in range(3)])
        assert histories.signed_time(times, 0, counts[0], 1.0) == pytest.approx(signs[0].mean(), abs=1e-3)
        histories.add_phases(chip, np.arange(3), 1.0, values, times, counts, phases, rng)
        a, b, c = signs * (1 - 2 * values[:, None])
        np.testing.assert_allclose(
            phases, np.mean([0.7 * a * b, -0.4 * a * c, 1.3 * a * b * c], 1), atol=1e-3
        )


def test_a_sweep_measures_the_whole_state_vector_one_qubit_at_a_time():
    rng = np.random.default_rng(1)
    strings = [[0, 4], [1, 2, 4], [3], [3, 4], [0, 2]]
    kets, measured = (np.array([random_statevector(2, rng).data for _ in range(5)]) for _ in range(2))
    program, slots, _ = frontier.compile_sweep(frontier.Graph.of(strings, 5), np.ones(5, bool))
    order = program[program[:, 0] == frontier.MEASURE, 1]
    phases, whole = np.zeros(11), Statevector([1])
    phases[slots] = rng.normal(size=5)
    for ket in kets:
        whole = whole.expand(Statevector(ket))
    for string, slot in zip(strings, slots, strict=True):
        whole = whole.evolve(linalg.expm(-1j * phases[slot] * Pauli("Z" * len(string)).to_matrix()), string)
    for seed in range(10):
        found, work, flips = np.zeros(5, np.uint8), np.zeros(32, complex), np.zeros(5, np.int64)
        sweep.measure(program, phases, kets, measured, flips, work, found, np.random.default_rng(seed))
        state = whole
        for qubit, draw in zip(order.tolist(), np.random.default_rng(seed).random(5), strict=True):
            zero = state.evolve(np.outer(measured[qubit], measured[qubit].conj()), [qubit])
            assert found[qubit] == (draw >= zero.trace() / state.trace())
            state = state - zero if found[qubit] else zero


def test_a_trajectory_step_is_a_matrix_exponential():
    rng = np.random.default_rng(2)
    drift, kets = (rng.normal(size=(4, columns, 2)) @ [0.5, 0.5j] for columns in (4, 3))
    energies, steps = rng.normal(size=(4, 3)).astype(np.float32), rng.random(3)
    rows = trajectories._Rows.in_fours(np.block([[drift.real, -drift.imag], [drift.imag, drift.real]]))
    states = np.vstack([kets.real, kets.imag]).astype(np.float32)
    trajectories._advance(rows, energies, True, steps, states, np.zeros((2, 8, 3), np.float32))
    for lane, step in enumerate(steps):
        expected = linalg.expm(step * (drift - 1j * np.diag(energies[:, lane]))) @ kets[:, lane]
        np.testing.assert_allclose(states[:4, lane] + 1j * states[4:, lane], expected, atol=1e-5)
