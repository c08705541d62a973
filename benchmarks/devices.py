"""Small simulated experiments for the statistical studies, and ways for a device to break the model."""

import numpy as np

from qiskit_lindblad import Lindbladian, ShotData
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._pauli.labels import X, Y, Z, to_label

from .models import sample
from .scoring import eight_nodes


def transmons(width: int, rng: np.random.Generator) -> Lindbladian:
    """A chain with detunings of 2 to 10 kHz, ZZ shifts of 4 to 40 kHz, and T1 and T2 near 100 µs."""
    terms = {
        to_label([(q, Z)], width): np.pi * rng.uniform(2e3, 10e3) * rng.choice([-1, 1]) for q in range(width)
    }
    terms |= {
        to_label([(q, Z), (q + 1, Z)], width): np.pi / 2 * rng.uniform(4e3, 40e3) for q in range(width - 1)
    }
    t1 = rng.uniform(80e-6, 200e-6, width)
    return Lindbladian.from_t1_t2(t1, t1 * rng.uniform(0.5, 1.0, width), hamiltonian=terms)


def uniform_settings(width: int, window: float, count: int, rng: np.random.Generator) -> Settings:
    """Uniformly random settings: 4% at t = 0, and the rest at 8 Chebyshev nodes."""
    times = np.append(np.zeros(count // 25), np.resize(eight_nodes(window), count - count // 25))
    return Settings.random(times, width, rng)


def measure(
    truth: Lindbladian, window: float, count: int, shots: int, rng: np.random.Generator, **errors
) -> ShotData:
    errors.setdefault("readout_error", rng.uniform(0.01, 0.02, (truth.num_qubits, 2)))
    settings = uniform_settings(truth.num_qubits, window, count, rng)
    return sample(truth, settings, shots, seed=int(rng.integers(2**62)), **errors)


def with_drift(
    truth: Lindbladian, offsets: np.ndarray, window: float, count: int, rng: np.random.Generator
) -> ShotData:
    """One job per entry of `offsets`, which is added to h_Z of qubit 0."""
    label = to_label([(0, Z)], truth.num_qubits)
    models = [truth + Lindbladian({label: offset}) for offset in offsets]
    first, *rest = (measure(m, window, count // len(models), 100, rng, readout_error=0.015) for m in models)
    return first.merge(*rest)


def with_defect(
    truth: Lindbladian, coupling: float, window: float, count: int, rng: np.random.Generator
) -> ShotData:
    """Qubit 0 exchanges excitations at `coupling` rad/s with a resonant defect that lives for 50 µs."""
    width = truth.num_qubits
    terms = {to_label([(0, code), (width, code)], width + 1): coupling / 2 for code in (X, Y)}
    terms[to_label([(width, Z)], width + 1)] = truth.hamiltonian[to_label([(0, Z)], width)]
    decay = {to_label([(width, X)], width + 1): 0.5, to_label([(width, Y)], width + 1): 0.5j}
    hidden = Lindbladian.from_jumps([(decay, 1 / 50e-6)], hamiltonian=terms)
    return _with_hidden_qubit(truth, hidden, window, count, rng).subset(range(width))


def with_leakage(
    truth: Lindbladian, rate: float, window: float, count: int, rng: np.random.Generator
) -> ShotData:
    """Qubit 0 leaks from |1⟩ at `rate`, which raises a hidden flag, and then reads 1 in any basis."""
    width = truth.num_qubits
    jump = {
        to_label([*qubit, (width, code)], width + 1): projector * raising
        for qubit, projector in [([], 0.5), ([(0, Z)], -0.5)]
        for code, raising in [(X, 0.5), (Y, -0.5j)]
    }
    data = _with_hidden_qubit(truth, Lindbladian.from_jumps([(jump, rate)]), window, count, rng)
    bits = all_bits(data)
    bits[:, :, 0] |= bits[:, :, width]
    return with_bits(data, bits).subset(range(width))


def with_joint_flips(
    data: ShotData, pair: tuple[int, int], chance: float, rng: np.random.Generator
) -> ShotData:
    """Correlated readout error: both qubits of `pair` are misread together."""
    bits = all_bits(data)
    bits[:, :, list(pair)] ^= rng.random((*bits.shape[:2], 1)) < chance
    return with_bits(data, bits)


def all_bits(data: ShotData) -> np.ndarray:
    return np.array([data.bits(setting) for setting in range(data.num_settings)])


def with_bits(data: ShotData, bits: np.ndarray) -> ShotData:
    return ShotData.from_arrays(data.times, data.preps, data.bases, bits)


def _with_hidden_qubit(
    truth: Lindbladian, hidden: Lindbladian, window: float, count: int, rng: np.random.Generator
) -> ShotData:
    """Sample with one more qubit, which starts in |0⟩ and is read without error in Z."""
    terms = {"I" + label: value for label, value in truth.hamiltonian.items()}
    pairs = {("I" + p, "I" + q): value for (p, q), value in truth.dissipator.items()}
    settings = uniform_settings(hidden.num_qubits, window, count, rng)
    settings.axes[:, -1], settings.signs[:, -1], settings.bases[:, -1] = Z, 0, Z
    errors = [0.015] * truth.num_qubits + [0.0]
    return sample(
        Lindbladian(terms, pairs) + hidden, settings, 100, seed=int(rng.integers(2**62)), readout_error=errors
    )
