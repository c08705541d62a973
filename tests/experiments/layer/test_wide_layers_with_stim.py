"""Layers too wide for a density matrix, against Stim."""

from collections import Counter

import numpy as np
import pytest
import stim
from layer_oracle import circuit
from scipy.stats import chi2

from qiskit_lindblad import Lindbladian, LindbladSampler, ShotData, fit_layer, learn_layer
from qiskit_lindblad._data.layer import Layer
from qiskit_lindblad._pauli.labels import from_label, to_label

NAMES = {"cx": "CX", "cz": "CZ", "sx": "SQRT_X", "x": "X", "s": "S", "h": "H", "swap": "SWAP"}
PREPARE = {"0": "", "1": "X", "+": "H", "-": "X H", "r": "H S", "l": "H S_DAG"}
READOUT = 0.02


def in_stim(gates):
    return stim.Circuit("\n".join(f"{NAMES[name]} {' '.join(map(str, qubits))}" for name, *qubits in gates))


def stim_bits(gates, rates, setting, shots, seed):
    """Bits `[shot, qubit]`. A jump P at the rate a applies P with the chance (1 − exp(−2a))/2."""
    depth, prep, basis, pulses = setting
    whole, cycle = stim.Circuit(), in_stim(gates)
    for label, rate in rates.items():
        targets = [stim.target_pauli(qubit, "IXYZ"[code]) for qubit, code in from_label(label)]
        cycle.append("E", targets, -np.expm1(-2 * rate) / 2)
    for qubit, (state, pulse) in enumerate(zip(prep[::-1], pulses[::-1].upper(), strict=True)):
        for name in PREPARE[state].split():
            whole.append(name, qubit)
        cycle.append(pulse, qubit)
    whole += cycle * int(depth)
    for qubit, letter in enumerate(basis[::-1]):
        whole.append(f"M{letter}", qubit, READOUT)
    return whole.compile_sampler(seed=seed).sample(shots).astype(np.uint8)


def drawn_rates(gates, width, rng):
    """Pauli noise within each gate, and one jump between two distant gates."""
    rates = {to_label([(0, 3), (width - 1, 3)], width): 4e-3}
    for _, *qubits in gates:
        for _ in range(3):
            codes = rng.integers(1, 4, len(qubits))
            rates[to_label(zip(qubits, codes, strict=True), width)] = rng.uniform(1e-3, 4e-3)
    return rates


def test_a_wide_layer_maps_strings_as_stim_does():
    rng, width = np.random.default_rng(0), 60
    pairs = rng.permutation(width).reshape(-1, 2).tolist()
    gates = [(rng.choice(["sx", "s", "h", "x"]), qubit) for qubit in range(width)]
    gates += [(rng.choice(["cx", "cz", "swap"]), *pair) for pair in pairs[:25]]
    ours = Layer.of(circuit(width, *gates)).on(range(width))
    tableau = stim.Tableau.from_circuit(in_stim(gates))
    for _ in range(20):
        label = "".join(rng.choice(list("IXYZ"), width))
        sign, image = ours.image(from_label(label))
        assert sign * stim.PauliString(to_label(image, width)[::-1]) == tableau(stim.PauliString(label[::-1]))


@pytest.mark.slow
def test_the_simulator_of_chips_samples_as_stim_does():
    rng, width = np.random.default_rng(1), 20
    gates = [("cz", qubit, qubit + 1) for qubit in range(0, width, 2)]
    # These join all qubits into one group.
    rates = drawn_rates(gates, width, rng) | {
        to_label([(q, 1), (q + 1, 3)], width): 2e-3 for q in range(width - 1)
    }
    layer = circuit(width, *gates)
    error = Lindbladian({}, {(label, label): rate for label, rate in rates.items()})
    sampler = LindbladSampler(error, layer=layer, readout_error=READOUT, seed=1)
    data = learn_layer(None, layer, sampler=sampler, shots=20_000, seed=1, fit=False)
    # By depth and pair of neighbours, the parities' squared difference over its variance.
    differences, variances = Counter(), Counter()
    for index, setting in enumerate(zip(data.times, data.preps, data.bases, data.paulis, strict=True)):
        if index % 4 == 0:
            ours = data.bits(index)
            theirs = stim_bits(gates, rates, setting, 256, index)
            own, reference = ((1 - 2.0 * (bits[:, 1:] ^ bits[:, :-1])) for bits in (ours, theirs))
            expected, other = reference[:128].mean(axis=0), reference[128:].mean(axis=0)
            for pair in range(width - 1):
                differences[setting[0], pair] += expected[pair] * (own[:, pair].mean() - other[pair])
                variances[setting[0], pair] += (
                    expected[pair] ** 2 * (1 - other[pair] ** 2) * (1 / len(own) + 1 / 128)
                )
    total = sum(differences[key] ** 2 / variances[key] for key in variances)
    assert chi2.sf(total, len(variances)) > 1e-4


@pytest.mark.slow
def test_the_rates_of_a_wide_layer_are_learned_from_stim_s_shots():
    rng, width = np.random.default_rng(2), 10
    gates = [("cx", 1, 0), ("cz", 2, 3), ("sx", 4), ("cx", 5, 6), ("x", 7), ("cz", 9, 8)]
    rates = drawn_rates(gates, width, rng)
    patterns = ["I" * width, *("".join(rng.choice(list("IXYZ"), width)) for _ in range(7))]
    settings = []
    for index in range(1200):
        prep = "".join(rng.choice(list(PREPARE), width))
        matched = prep.translate(str.maketrans("01+-rl", "ZZXXYY"))
        basis = matched if index % 5 < 3 else "".join(rng.choice(list("XYZ"), width))
        settings.append((rng.choice([0, 1, 4, 12, 24]), prep, basis, rng.choice(patterns)))
    depths, preps, bases, pulses = zip(*settings, strict=True)
    bits = [stim_bits(gates, rates, setting, 64, seed) for seed, setting in enumerate(settings)]
    result = fit_layer(
        ShotData.from_arrays(depths, preps, bases, bits, paulis=pulses), circuit(width, *gates)
    )

    assert result.quality.ok and not result.hamiltonian_terms
    assert [finding.qubits for finding in result.unexpected] == [(0, 9)]
    for labels, found in result.rate_sums.items():
        assert found.value == pytest.approx(
            sum(rates.get(label, 0) for label in labels), abs=4.5 * found.stderr
        )
    assert result.infidelity.value == pytest.approx(-np.expm1(-sum(rates.values())), rel=0.06)
