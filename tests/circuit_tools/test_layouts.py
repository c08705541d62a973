"""The choice of qubits, judged by the true device."""

from dataclasses import replace

import numpy as np
import pytest
from known_noise import NOISE, only
from layer_oracle import circuit
from qiskit import transpile
from qiskit.quantum_info import Operator

from benchmarks import device_circuits
from benchmarks.clocked_chain import ClockedBackend
from benchmarks.device_uses import on_its_chain, with_outliers
from benchmarks.exact_noise import exact_noise
from qiskit_lindblad._circuit_tools import layouts
from qiskit_lindblad._circuit_tools.layouts import rank_layouts
from qiskit_lindblad._data.device import Native

PAIR = circuit(3, ("sx", [0, 1]), ("cz", 0, 1), ("delay", 1000, [0, 1]), ("sx", [0, 1]))


def test_the_ranking_is_that_of_the_true_device():
    rng = np.random.default_rng(0)
    device = with_outliers(rng)
    plain = transpile(device_circuits.ghz(3, rng), ClockedBackend(device), seed_transpiler=0)
    ranking = rank_layouts(exact_noise(device), plain, 20)
    assert ranking.searched == len(ranking.layouts) == 8 and ranking.is_complete
    true = [on_its_chain(device, own.circuit) for own in ranking.layouts]
    assert [own.infidelity for own in ranking.layouts] == pytest.approx(true, rel=0.05)
    assert ranking.given == pytest.approx(on_its_chain(device, plain), rel=0.05)


@pytest.mark.parametrize(
    "entry",
    [
        (None, "h", "ZZ", [0, 1], 5e4),
        (None, "h", "Z", [0], 5e4),
        (None, "a", "X", [0], 5e3),
        (("cz", (0, 1)), "h", "ZZ", [1, 2], 0.1),
        (("sx", (0,)), "a", "Y", [0], 0.01),
    ],
    ids=["zz", "detuning", "flips", "crosstalk", "pulse"],
)
def test_the_quick_cost_alone_avoids_each_kind_of_outlier(entry, monkeypatch):
    monkeypatch.setattr(layouts, "_LEAST_JUDGED", 1)
    noise = only(entry, (None, "h", "Z", [1], -5e4 * (entry[:3] == (None, "h", "ZZ"))))
    ranking = rank_layouts(noise, PAIR, 1)
    assert set(ranking.layouts[0].qubits) == {1, 2} and ranking.layouts[0].infidelity < 0.1 * ranking.given


def test_a_moved_circuit_keeps_its_meaning_through_its_layout():
    rng = np.random.default_rng(1)
    meant = device_circuits.fourier(3, rng)
    device = with_outliers(rng)
    device = replace(device, chains=device.chains[:2])
    plain = transpile(meant, ClockedBackend(device), seed_transpiler=0)
    assert plain.layout.final_index_layout() != plain.layout.initial_index_layout(filter_ancillas=True)
    for own in rank_layouts(exact_noise(device), plain, 4).layouts:
        assert Operator.from_circuit(own.circuit).equiv(Operator(np.eye(8)) ^ Operator(meant))
        assert set(own.circuit.layout.final_index_layout()) == set(own.qubits)


def test_a_circuit_without_a_layout_gets_one():
    ranking = rank_layouts(only((None, "a", "X", [0], 5e3)), PAIR, 1)
    assert tuple(ranking.circuit.layout.final_index_layout()[:2]) == ranking.layouts[0].qubits


def test_what_is_left_out_is_reported(monkeypatch):
    ranking = rank_layouts(replace(NOISE, undetermined=frozenset({0})), PAIR, 5)
    assert ranking.searched == 2 and np.isnan(ranking.given) and "undetermined" in repr(ranking)
    errors = {native: own for native, own in NOISE.errors.items() if native != Native("sx", (2,))}
    assert "not learned in 2 more layouts" in repr(rank_layouts(replace(NOISE, errors=errors), PAIR, 1))
    monkeypatch.setattr(layouts, "_MOST_LAYOUTS", 2)
    assert not rank_layouts(NOISE, PAIR, 1).is_complete


def test_a_circuit_that_fits_nowhere_is_refused():
    with pytest.raises(ValueError, match="No 3 of the model's qubits"):
        rank_layouts(NOISE, circuit(3, ("cz", 0, 1), ("cz", 1, 2), ("cz", 0, 2)), 1)
    with pytest.raises(ValueError, match="Transpile"):
        rank_layouts(NOISE, circuit(1, ("sx", 0)), 1)
