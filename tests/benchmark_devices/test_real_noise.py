"""Each real noise against its closed form, and the samplers without noise against exact distributions."""

from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from qutip_oracle import assert_drawn_from, distribution
from scipy import stats

from benchmarks.models import z_label
from benchmarks.processors import rough_chain
from benchmarks.real_noise import Noise, RealSampler, defect_chain, real_chain, real_chip
from benchmarks.real_noise.environment import SHOT_GAP, Environment
from benchmarks.real_noise.layers import RealLayerSampler, real_layer
from benchmarks.real_noise.layers.frequency_noise import LayerFrequencyNoise
from benchmarks.real_noise.noises import ChargeParity, QuasiStatic, T1Jumps, UnmeasuredNeighbours
from benchmarks.real_noise.ornstein_uhlenbeck import OrnsteinUhlenbeck
from benchmarks.real_noise.processors import CORNER_RATES
from benchmarks.real_noise.unforeseen import Bursts, CouplerNoise, Tone
from qiskit_lindblad import Lindbladian

SHOTS = 40_000
SIGMAS = 4.5
# One width for the state vector of a chain, and one for the sweep of a chip.
BOTH_KERNELS = pytest.mark.parametrize("width", [1, 6])
# The gates that turn |0⟩ into each state, and those that turn each basis into Z.
PREPARE = {"0": [], "1": ["x"], "+": ["h"], "r": ["h", "s"]}
ROTATE = {"Z": [], "X": ["h"], "Y": ["sdg", "h"]}


def experiment(states, time, bases, echo=False):
    """Qubit 0 is the last letter."""
    circuit = QuantumCircuit(len(states))
    apply(circuit, states, PREPARE)
    if echo:
        circuit.delay(time / 2, unit="s")
        circuit.x(circuit.qubits)
        circuit.delay(time / 2, unit="s")
    else:
        circuit.delay(time, unit="s")
    apply(circuit, bases, ROTATE)
    circuit.measure_all()
    return circuit


def repeated(layer, states, depth, bases, pulses=False):
    circuit = QuantumCircuit(len(states))
    apply(circuit, states, PREPARE)
    for done in range(depth):
        if pulses and done:
            circuit.x(0)
            circuit.rz(np.pi, 1)
        circuit.barrier()
        circuit.compose(layer, inplace=True)
        circuit.barrier()
    apply(circuit, bases, ROTATE)
    circuit.measure_all()
    return circuit


def apply(circuit, letters, gates):
    for qubit, letter in enumerate(reversed(letters)):
        for gate in gates[letter]:
            getattr(circuit, gate)(qubit)


def outcomes(sampler, *circuits, shots=SHOTS):
    """`[circuit, shot]`, with qubit 0 as the lowest bit."""
    return np.array([each.data.meas.array[:, 0] for each in sampler.run(circuits, shots=shots).result()])


def histograms(sampler, circuits):
    return [np.bincount(own, minlength=1 << circuits[0].num_qubits) for own in outcomes(sampler, *circuits)]


def assert_chance(events, chance):
    assert np.mean(events) == pytest.approx(chance, abs=SIGMAS * np.sqrt(chance * (1 - chance) / events.size))


def assert_parity(sampler, circuit, expected, mask=1):
    (seen,) = outcomes(sampler, circuit)
    assert_chance(np.bitwise_count(seen & mask) % 2, (1 - expected) / 2)


def assert_same_distributions(first, second, circuits):
    chi2 = dof = 0
    for one, other in zip(histograms(first, circuits), histograms(second, circuits), strict=True):
        common = one + other >= 20
        chi2 += ((one - other)[common] ** 2 / (one + other)[common]).sum()
        dof += common.sum() - 1
    assert stats.chi2.sf(chi2, dof) > 1e-5


def assert_covariance(samples, expected):
    """Of zero-mean Gaussian `samples[variable, sample]`, whitened so that small residuals count as much as any."""
    white = np.linalg.solve(np.linalg.cholesky(expected), samples)
    count = white.shape[1]
    np.testing.assert_allclose(white @ white.T / count, np.eye(len(white)), atol=SIGMAS * np.sqrt(2 / count))


def phase_covariance(intervals, rates, rms):
    """Of φ = 2π ∫ x dt over disjoint intervals in order, for ⟨x(t) x(0)⟩ = Σ rms² exp(−rate |t|)."""
    covariance = np.zeros((len(intervals),) * 2)
    for i, (start, end) in enumerate(intervals):
        decay = rates * (end - start)
        covariance[i, i] = rms**2 @ (2 * (decay + np.expm1(-decay)) / rates**2)
        for j, (early_start, early_end) in enumerate(intervals[:i]):
            edges = np.expm1(-decay) * np.expm1(-rates * (early_end - early_start)) / rates**2
            covariance[i, j] = covariance[j, i] = rms**2 @ (edges * np.exp(-rates * (start - early_end)))
    return (2 * np.pi) ** 2 * covariance


def still(width):
    return Lindbladian(num_qubits=width)


def relaxing(width, t1):
    return Lindbladian.from_t1_t2([t1] * width, [2 * t1] * width)


class Recorder(Noise):
    def start(self, rng):
        self.schedules = []

    def apply(self, schedule, conditions, rng):
        self.schedules.append(schedule)


@pytest.mark.slow
def test_a_chain_without_noise_follows_the_master_equation():
    rough = rough_chain(np.random.default_rng(1), flaws={"heat"})
    errors = {name: rough.flaws[name] for name in ("readout_error", "preparation_error")}
    settings = [("+r+", 60e-6, "XYX"), ("1+1", 150e-6, "ZYZ"), ("r0+", 30e-6, "XZY"), ("111", 300e-6, "ZZZ")]
    seen = histograms(RealSampler(rough.truth, seed=1, **errors), [experiment(*each) for each in settings])
    exact = [distribution(rough.truth, time, states, bases, **errors) for states, time, bases in settings]
    assert_drawn_from(seen, exact)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*echo")
@pytest.mark.parametrize("width", [3, 6])
def test_the_rough_flaws_match_the_packages_sampler(width):
    # Pulse errors on a chip would differ: the package keeps their coherent part up to 8 qubits.
    flaws = {"heat", "slow", "parity", "crosstalk"} | ({"pulses"} if width == 3 else set())
    processor = real_chain(np.random.default_rng(2), (), flaws, width=width)
    settings = [("+r+1+r", "XYXZYX"), ("1+0r1+", "ZXZYZY"), ("101110", "ZZZZZZ")]
    circuits = [
        experiment(states[:width], 70e-6, bases[:width], echo)
        for states, bases in settings
        for echo in (False, True)
    ]
    assert_same_distributions(processor.sampler(SHOTS, 1), processor.rough.sampler(SHOTS, 2), circuits)


@pytest.mark.parametrize(
    ("interleaved", "microseconds"), [(True, [1, 1, 2, 1, 1, 2, 2]), (False, [1, 1, 1, 1, 2, 2, 2])]
)
def test_shots_follow_one_clock_across_jobs(interleaved, microseconds):
    angle = Parameter("angle")
    swept = QuantumCircuit(1)
    swept.rx(angle, 0)
    swept.delay(1, unit="us")
    swept.measure_all()
    sampler = RealSampler(still(1), [Recorder()], interleaved=interleaved, seed=1)
    pubs = [(swept, [[0.0], [np.pi]], 2), (experiment("1", 2e-6, "Z"), None, 3)]
    for _ in range(2):
        first, second = sampler.run(pubs).result()
        assert first.data.meas.array[..., 0].tolist() == [[0, 0], [1, 1]]
        assert second.data.meas.array[..., 0].tolist() == [1, 1, 1]
    starts = np.concatenate([schedule.starts for schedule in sampler.environment.noises[0].schedules])
    np.testing.assert_allclose(np.diff(starts), 1e-6 * np.tile(microseconds, 2)[:-1] + SHOT_GAP)


@pytest.mark.slow
def test_one_over_f_phases_have_the_exact_covariance_across_legs_and_shots():
    count = 40_000
    rms = np.linspace(1e3, 2e3, 7)
    noise = OrnsteinUhlenbeck(CORNER_RATES, np.tile(rms, (count, 1)), np.arange(count)[:, None])
    environment = Environment([noise], np.zeros((count, 2)), 0, np.random.default_rng(1))
    phases, intervals = [], []
    for first, second in (40e-6, 40e-6), (1e-6, 3e-6), (200e-6, 100e-6):
        start, middle, end = environment.clock + np.cumsum([0, first, second])
        intervals += [(start, middle), (middle, end)]
        phases.extend(environment.advance(np.array([[first, second]])).phases[0].T)
    assert_covariance(np.array(phases), phase_covariance(intervals, CORNER_RATES, rms))


@BOTH_KERNELS
@pytest.mark.parametrize("echo", [False, True])
def test_an_ornstein_uhlenbeck_process_dephases_as_in_closed_form(width, echo):
    rate, hertz, time = 3e4, 4e3, 80e-6
    noise = OrnsteinUhlenbeck(np.array([rate]), np.array([[hertz]]), np.array([[0]]))
    x = rate * time
    shape = x - 3 + 4 * np.exp(-x / 2) - np.exp(-x) if echo else x - 1 + np.exp(-x)
    expected = np.exp(-((2 * np.pi * hertz / rate) ** 2) * shape)
    assert noise.coherence(0, np.array([time]), echo)[0] == pytest.approx(expected)
    circuit = experiment("+" * width, time, "X" * width, echo)
    assert_parity(RealSampler(still(width), [noise], seed=1), circuit, expected)


def test_shared_noise_spares_zero_quantum_coherence_and_doubles_the_phase_of_the_other():
    noise = OrnsteinUhlenbeck(np.array([3e4]), np.array([[2e3]]), np.array([[0, 1]]))
    sampler = RealSampler(still(2), [noise], seed=1)
    zero_quantum = 1
    double_quantum = noise.coherence(0, np.array([80e-6]), echo=False)[0] ** 4
    assert_parity(sampler, experiment("++", 80e-6, "XX"), (zero_quantum + double_quantum) / 2, mask=3)
    assert_parity(sampler, experiment("++", 80e-6, "YY"), (zero_quantum - double_quantum) / 2, mask=3)


@BOTH_KERNELS
def test_t1_jumps_give_a_mixture_of_two_exponentials(width):
    # The rate is new in nearly every shot, so that the shots are independent.
    sampler = RealSampler(relaxing(width, 100e-6), [T1Jumps(np.full(width, 200e-6))], seed=1)
    (seen,) = outcomes(sampler, experiment("1" * width, 200e-6, "Z" * width), shots=10_000)
    assert_chance(seen & 1, (np.exp(-1) + np.exp(-3)) / 2)


def test_t1_jumps_dwell_for_their_mean_time():
    environment = Environment([T1Jumps(np.array([0.05]))], np.zeros((1, 2)), 0, np.random.default_rng(1))
    factors = np.concatenate([environment.advance(np.zeros((1000, 2))).relaxation[:, 0] for _ in range(200)])
    assert set(factors) == {0.5, 1.5}
    assert_chance(np.diff(factors) != 0, -np.expm1(-2 * SHOT_GAP / 0.05) / 2)


def test_the_true_t1_is_that_of_the_realised_rate():
    sampler = RealSampler(relaxing(1, 100e-6), [T1Jumps(np.array([1e9]))], seed=1)
    (seen,) = outcomes(sampler, experiment("1", 100e-6, "Z"))
    (t1,) = sampler.truth().t1
    assert round(100e-6 / t1, 9) in (0.5, 1.5)
    assert_chance(seen, np.exp(-100e-6 / t1))


def test_the_true_detuning_holds_the_realised_mean_of_slow_noise():
    frozen = OrnsteinUhlenbeck(np.array([1e-6]), np.array([[2e3]]), np.array([[0]]))
    sampler = RealSampler(Lindbladian({"Z": np.pi * 1e3}), [frozen], seed=1)
    (seen,) = outcomes(sampler, experiment("+", 30e-6, "Y"))
    assert_chance(seen, (1 - np.sin(2 * np.pi * sampler.truth().detuning[0] * 30e-6)) / 2)


@pytest.mark.parametrize("echo", [False, True])
def test_the_signal_is_one_over_e_at_the_true_coherence_time(echo):
    noises = [
        OrnsteinUhlenbeck(CORNER_RATES[4:], np.full((1, 3), 2e3), np.array([[0]])),
        QuasiStatic(np.array([1e3])),
        ChargeParity(np.array([2e3])),
        T1Jumps(np.array([1e-3]), depth=0.9),
    ]
    sampler = RealSampler(Lindbladian.from_t1_t2(100e-6, 150e-6), noises, seed=1)
    outcomes(sampler, experiment("0", 0, "Z"), shots=100_000)
    (time,) = sampler.truth().t2_echo if echo else sampler.truth().t2_ramsey
    assert_parity(sampler, experiment("+", time, "X", echo), 1 / np.e)


def test_an_unmeasured_neighbour_gives_a_second_line_which_an_echo_removes():
    sampler = RealSampler(still(1), [UnmeasuredNeighbours(np.array([8e3]), 0.015)], seed=1)
    assert_parity(sampler, experiment("+", 62.5e-6, "X"), 1 - 2 * 0.015)
    assert_parity(sampler, experiment("+", 62.5e-6, "X", echo=True), 1)
    assert sampler.truth().detuning[0] == 0


@pytest.mark.parametrize("echo", [False, True])
def test_a_tone_dephases_as_a_bessel_function(echo):
    tone, time = Tone(amplitude=4e3), 80e-6
    expected = tone.coherence(0, np.array([time]), echo)[0]
    assert expected < 0.8
    assert_parity(RealSampler(still(1), [tone], seed=1), experiment("+", time, "X", echo), expected)


def test_bursts_raise_the_mean_rate_by_their_share_of_the_time():
    environment = Environment([Bursts(interval=0.5)], np.zeros((1, 2)), 0, np.random.default_rng(0))
    for _ in range(4):
        environment.advance(np.full((50_000, 2), 1e-3))
    assert environment.mean_relaxation[0] - 1 == pytest.approx(15 * 0.025 / 0.5, rel=0.15)


def test_coupler_noise_dephases_a_qubit_beside_a_neighbour():
    sampler = RealSampler(Lindbladian({"ZZ": np.pi / 50e-6}), [CouplerNoise()], seed=1)
    assert_parity(sampler, experiment("0+", 50e-6, "ZX"), np.exp(-((2 * np.pi * 0.15) ** 2) / 2))


def test_a_noise_can_change_couplings_and_readout():
    class Change(Noise):
        def apply(self, schedule, conditions, rng):
            conditions.couplings[:] *= 2
            conditions.readout[:, 0] += 0.1

    sampler = RealSampler(Lindbladian({"ZZ": 5e3}), [Change()], seed=1)
    assert_parity(sampler, experiment("0+", 50e-6, "ZY"), 0.8 * np.sin(2 * 10e3 * 50e-6))
    assert sampler.truth().lindbladian.hamiltonian["ZZ"] == 10e3


def test_reset_fails_only_after_a_shot_that_ended_in_one():
    sampler = RealSampler(still(1), reset_error=0.03, preparation_error=0.01, seed=1)
    before, after = outcomes(sampler, experiment("+", 1e-6, "Z"), experiment("0", 1e-6, "Z"))
    assert_chance(after[before == 1], 0.04)
    assert_chance(after[before == 0], 0.01)


def test_a_leaked_qubit_reads_as_one_and_decays_through_one():
    leak = 1 - (1 - 0.2) ** 2  # x is two pulses
    (seen,) = outcomes(RealSampler(relaxing(1, 100e-6), leakage=0.2, seed=1), experiment("1", 100e-6, "Z"))
    # From level 2, P₂ = exp(−2t/T1) and P₁ = 2 (exp(−t/T1) − exp(−2t/T1)).
    assert_chance(seen, (1 - leak) * np.exp(-1) + leak * (2 * np.exp(-1) - np.exp(-2)))


def test_pulses_leak_at_every_stage_and_do_not_touch_level_two():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(1, unit="us")
    circuit.x([0, 0])
    circuit.delay(1, unit="us")
    circuit.x(0)
    circuit.measure_all()
    assert_chance(outcomes(RealSampler(still(1), leakage=0.05, seed=1), circuit), 1 - 0.95**8)


def test_a_pulse_rotates_its_neighbours_about_its_own_axis():
    circuit = QuantumCircuit(3)
    circuit.rz(0.7, 0)
    circuit.sx(0)
    circuit.rz(1.1, 0)
    circuit.sx(0)
    circuit.measure_all()
    expected = circuit.remove_final_measurements(inplace=False)
    expected.r(0.4, -0.7, 1)
    expected.r(0.4, -1.8, 1)
    sampler = RealSampler(still(3), pulse_crosstalk=0.4, edges=[(0, 1), (1, 2)], seed=1)
    assert_drawn_from(histograms(sampler, [circuit]), [Statevector(expected).probabilities()])


def test_one_seed_draws_one_chain_whatever_the_noises():
    full, weak, shared = (
        real_chain(np.random.default_rng(1), *noises) for noises in ([], [{"weak 1/f"}], [{"shared"}])
    )
    assert full.lindbladian == weak.lindbladian
    assert shared.lindbladian == rough_chain(np.random.default_rng(1)).truth
    assert full.lindbladian.hamiltonian == shared.lindbladian.hamiltonian
    assert shared.noises[-1].qubits.tolist() == full.noises[-2].qubits.tolist()
    assert not any(isinstance(noise, QuasiStatic) for noise in full.noises)
    with pytest.raises(ValueError, match="cosmic rays"):
        real_chain(np.random.default_rng(1), {"cosmic rays"})


def test_a_chip_keeps_its_planted_terms_and_repeats_its_shots():
    chip = real_chip(np.random.default_rng(1), 16)
    assert chip.hidden.keys() <= {*chip.lindbladian.hamiltonian, *chip.lindbladian.dissipator}
    circuit = experiment("+" * 16, 50e-6, "X" * 16, echo=True)
    first, second = (outcomes(chip.sampler(100, seed=1), circuit, shots=100) for _ in range(2))
    np.testing.assert_array_equal(first, second)


def test_the_defect_couples_to_the_middle_qubit_near_resonance():
    chain = defect_chain(np.random.default_rng(1))
    terms = chain.lindbladian().hamiltonian
    assert terms["XIXI"] == terms["YIYI"] == np.pi * chain.coupling
    assert abs(terms["ZIII"] - terms["IIZI"]) / np.pi <= chain.coupling / 2


def test_layers_without_noise_match_the_packages_sampler():
    device = real_layer(3, np.random.default_rng(1), noises=())
    circuits = [
        repeated(device.clean.layer, states, depth, bases, pulses)
        for states, depth, bases in [("+r+", 0, "XYZ"), ("+r+", 12, "XYX"), ("1+r", 25, "ZXY")]
        for pulses in (False, True)
    ]
    assert_same_distributions(device.sampler(SHOTS, 1), device.clean.sampler(2), circuits)


@pytest.mark.slow
def test_layer_phases_have_the_exact_covariance_across_layers_and_shots():
    count = 10_000
    duration = 100e-9
    rms = np.linspace(1e3, 2e3, 7)
    noise = LayerFrequencyNoise(CORNER_RATES, np.tile(rms, (count, 1)), duration, np.random.default_rng(1))
    phases, _ = noise.advance(np.array([4, 0, 3]))
    second_start = 4 * duration + 2 * SHOT_GAP
    intervals = [*pairwise(duration * np.arange(5)), *pairwise(second_start + duration * np.arange(4))]
    assert_covariance(phases, phase_covariance(intervals, CORNER_RATES, rms))


def cz_layer():
    layer = QuantumCircuit(2)
    layer.cz(0, 1)
    return layer


def test_frequency_noise_dephases_a_repeated_layer():
    rates, rms = np.array([1e6]), np.array([50e3])
    sampler = RealLayerSampler([still(2)], cz_layer(), frequency_noise=(rates, np.tile(rms, (2, 1))), seed=1)
    variance = phase_covariance([(0, 40 * 100e-9)], rates, rms).item()
    assert_parity(sampler, repeated(cz_layer(), "0+", 40, "ZX"), np.exp(-variance / 2))


def test_gates_leak_and_seep_as_a_markov_chain():
    sampler = RealLayerSampler([still(2)], cz_layer(), leakage=0.02, seepage=0.1, seed=1)
    (seen,) = outcomes(sampler, repeated(cz_layer(), "00", 21, "ZZ", pulses=True))
    # By the levels of qubit 0, which has an x between layers, and of qubit 1.
    chances = np.zeros((3, 3))
    chances[0, 0] = 1
    seep = np.array([[1, 0, 0], [0, 1, 0.1], [0, 0, 0.9]])
    for done in range(21):
        if done:
            chances = chances[[1, 0, 2]]
        chances = seep @ chances @ seep.T
        leaking = 0.02 * chances[:2, :2]
        chances[:2, :2] -= leaking
        chances[2, :2] += leaking.sum(axis=0) / 2
        chances[:2, 2] += leaking.sum(axis=1) / 2
    assert_chance(seen & 1, chances[1:].sum())
    assert_chance(seen >> 1, chances[:, 1:].sum())


def test_a_gate_does_not_act_while_one_of_its_qubits_is_leaked():
    layer = QuantumCircuit(2)
    layer.cx(0, 1)
    sampler = RealLayerSampler([still(2)], layer, leakage=1.0, seed=1)
    # The first gate sets the target and leaks. A second one would clear the target beside a leaked control.
    assert (outcomes(sampler, repeated(layer, "01", 2, "ZZ"), shots=200) == 3).all()


def test_layers_drift_through_their_slices():
    errors = [Lindbladian({"ZZ": 0.3}), Lindbladian({"IX": np.pi / 2})]
    sampler = RealLayerSampler(errors, cz_layer(), slice_shots=3, seed=1)
    (seen,) = outcomes(sampler, repeated(cz_layer(), "00", 1, "ZZ"), shots=8)
    assert seen.tolist() == [0, 0, 0, 1, 1, 1, 0, 0]
    assert sampler.truth().hamiltonian["IX"] == pytest.approx(3 / 8 * np.pi / 2)


def test_a_layers_drift_has_zero_mean_and_its_stated_size():
    device = real_layer(2, np.random.default_rng(1))
    mean = device.clean.error
    z = z_label(2, 0)
    for label, rms in (z, np.pi * 300 * 100e-9), ("ZZ", max(0.1 * abs(mean.hamiltonian["ZZ"]), 0.2e-3)):
        values = [error.hamiltonian[label] for error in device.drifting_errors]
        assert (np.mean(values), np.std(values)) == pytest.approx((mean.hamiltonian[label], rms))
    factors = [error.dissipator[z, z].real / mean.dissipator[z, z].real for error in device.drifting_errors]
    assert (np.mean(factors), np.std(factors)) == pytest.approx((1, 0.1))
