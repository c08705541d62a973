import numpy as np
import pytest

from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._inference.population import recover_rates
from qiskit_lindblad._pauli.labels import from_label


def pauli_channel_shots(rates, count, shots, rng, flip=0.0):
    """Matched settings through a Pauli channel, drawn error by error."""
    width = len(next(iter(rates)))
    settings = Settings.random(np.ones(count), width, rng, matched=True)
    codes = np.array([["IXYZ".index(c) for c in reversed(label)] for label in ["I" * width, *rates]])
    errors = codes[rng.choice(len(codes), count * shots, p=[1 - sum(rates.values()), *rates.values()])]
    flips = (errors != 0) & (errors != np.repeat(settings.axes, shots, axis=0))
    bits = np.repeat(settings.signs, shots, axis=0) ^ flips ^ (rng.random(flips.shape) < flip)
    return settings, shots * np.arange(count + 1), np.packbits(bits, axis=1, bitorder="little")


@pytest.mark.parametrize("width", [20, 70])
def test_a_heavy_pauli_is_found_among_many_qubits(width):
    rng = np.random.default_rng(width)
    labels = ["XIYIIIZZIIIIIXIIIIYI", "IIIIIIIIIIIIIIIIIIIZ", "IIIIIIIIXYIIIIIIIIII"]
    rates = {label.ljust(width, "I"): rate for label, rate in zip(labels, [0.04, 0.1, 0.06], strict=True)}
    flip = rng.uniform(0, 0.02, width)
    found = recover_rates(
        *pauli_channel_shots(rates, 300, 100, rng, flip), flip_probability=flip, significance=5
    )
    assert set(found) == {from_label(label) for label in rates}
    for label, rate in rates.items():
        value, stderr = found[from_label(label)]
        assert abs(value - rate) < 4 * stderr


def test_errors_match_the_scatter_although_settings_repeat():
    rng = np.random.default_rng(1)
    rates, flip = {"IXZ": 0.1, "YII": 0.2, "IIZ": 0.08}, np.array([0.01, 0.08, 0.03])
    scores = []
    for _ in range(200):
        found = recover_rates(
            *pauli_channel_shots(rates, 160, 50, rng, flip), flip_probability=flip, significance=0
        )
        scores.append(
            [(found[from_label(p)][0] - rate) / found[from_label(p)][1] for p, rate in rates.items()]
        )
    assert np.abs(np.mean(scores, axis=0)).max() < 0.3
    assert np.std(scores, axis=0) == pytest.approx(1, abs=0.17)


def test_threshold_and_candidate_limit_keep_the_largest_rates():
    shots = pauli_channel_shots({"XI": 0.3, "ZY": 0.1, "IZ": 0.02}, 2000, 10, np.random.default_rng(2))
    found = recover_rates(*shots, flip_probability=np.zeros(2), threshold=0.05)
    assert list(found) == [from_label("XI"), from_label("ZY")]
    assert len(recover_rates(*shots, flip_probability=np.zeros(2), max_candidates=1)) == 1


def test_a_perfect_channel_has_no_errors():
    shots = pauli_channel_shots({"XIZ": 0.0}, 50, 10, np.random.default_rng(3))
    assert recover_rates(*shots, flip_probability=np.zeros(3), significance=0.1) == {}
