"""The rough processors are the devices that they claim to be."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit_ibm_runtime.fake_provider import FakeMiami
from qutip_oracle import assert_drawn_from, histogram

from benchmarks import models, processors
from qiskit_lindblad import Lindbladian, LindbladSampler, learn
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._pauli.labels import connected_components


def template(width, delay, echo):
    circuit, angles = (
        QuantumCircuit(width),
        np.reshape(ParameterVector("angle", 4 * width).params, (width, 4)),
    )
    for step in range(4):
        if step == 2:
            circuit.delay(delay / (1 + echo), unit="s")
            if echo:
                circuit.x(range(width))
                circuit.delay(delay / 2, unit="s")
        for qubit in range(width):
            if step < 2:
                circuit.sx(qubit)
            circuit.rz(angles[qubit, step], qubit)
            if step >= 2:
                circuit.sx(qubit)
    circuit.measure_all()
    return circuit


def chain(**options):
    return processors.rough_chain(np.random.default_rng(1), **options)


def test_one_seed_draws_one_chain_whatever_the_flaws():
    rough, flawless, tripled = chain(), chain(flaws=()), chain(flaws={"pulses", "parity"}, scale=3)
    assert tripled.truth == flawless.truth and rough.truth.hamiltonian == flawless.truth.hamiltonian
    assert rough.hidden == {"ZIZ": np.pi / 2 * 1e3} and rough.edges == ((0, 1), (1, 2))
    assert flawless.flaws.keys() == {"readout_error", "interleaved"} and not flawless.drift
    np.testing.assert_allclose(tripled.flaws["pulse_error"], 3 * rough.flaws["pulse_error"])
    assert [sorted(rough.flaws["slow_noise"][q]) for q in (0, 1)] == [["gaussian", "telegraph"], ["gaussian"]]
    with pytest.raises(ValueError, match="leakage"):
        chain(flaws={"leakage"})


def test_heat_excites_at_a_share_of_the_relaxation_rate():
    ones = np.diag(chain(width=1).truth.to_superop().data.real[::3, ::3][::-1])
    assert ones[0] / ones[1] == pytest.approx(0.015)


def test_drift_has_its_size_and_leaves_the_mean():
    rough = chain()
    moments = [rough.lindbladian_at(share) for share in np.arange(16) / 16]
    hertz = np.array([model.hamiltonian["IZI"] for model in moments]) / np.pi
    rates = np.array([model.dissipator["IXI", "IXI"] for model in moments])
    assert (hertz.mean(), hertz.std()) == pytest.approx((rough.truth.hamiltonian["IZI"] / np.pi, 300))
    assert (rates.mean(), rates.std() / rates.mean()) == pytest.approx(
        (rough.truth.dissipator["IXI", "IXI"], 0.1)
    )


@pytest.mark.slow
def test_learn_takes_a_processor():
    processor = chain(flaws={"drift"}, scale=0.1, readout_drift=0.1)
    arguments = processor.arguments(40_000, seed=2, hints=True)
    result, hint = learn(**arguments), arguments["backend"].qubit_properties(1)
    assert result.data._origin.coupling == processor.edges
    shift = processor.truth.hamiltonian["IZZ"] * 2 / np.pi
    for learned, truth in (result.zz[0, 1], shift), (result.t1[1], hint.t1), (result.t2[1], hint.t2):
        assert abs(learned.value - truth) < 4 * learned.stderr < truth


def test_whole_chips_hide_their_terms():
    chains = processors.rough_chains(np.random.default_rng(3), count=5, scale=3)
    assert [len(part) for part in connected_components(20, chains.edges)] == [4] * 5
    assert len(chains.hidden) == 5 and len(chains.truth._components()) == 5
    chip = processors.rough_chip(np.random.default_rng(3), width=20)
    assert sorted("".join(key).count("Z") for key in chip.hidden) == [2, 2, 2, 3]


@pytest.mark.slow
def test_a_square_lattice_can_be_sampled_in_any_setting():
    fake = FakeMiami()
    processor = processors.spread_chip(fake, np.random.default_rng(4))
    assert len(processor.hidden) == 2
    assert processor.truth.dissipator["I" * 119 + "X", "I" * 119 + "X"] == 0.25 / fake.qubit_properties(0).t1
    settings = Settings.from_labels([1e-12], ["+" * 120], ["X" * 120])
    bits = models.sample(processor.truth, settings, 2, seed=5).bits(0)
    assert bits.shape == (2, 120) and not bits.any()


def test_sample_has_the_flaws_of_the_circuits():
    model = Lindbladian.from_t1_t2(3e-6, 2e-6, hamiltonian={"Z": 4e5, "X": 3e5})
    flaws = {"pulse_error": (0.2, -0.3), "pulse_duration": 2e-7, "preparation_error": 0.1}
    settings = Settings.from_labels([1e-6] * 3, "+l1", "YXZ", [True, False, True], [[0.5], [0], [0]])
    data = models.sample(model, settings, 20_000, seed=6, **flaws)
    quarters = np.array([(1, 0, -1 + 1 / np.pi, 1), (1, -1, 0, 1), (0, 0, 0, 2)])
    pubs = [
        (template(1, 1e-6, echo), row * np.pi / 2)
        for echo, row in zip(settings.echoes, quarters, strict=True)
    ]
    result = LindbladSampler(model, seed=7, **flaws).run(pubs, shots=1_000_000).result()
    expected = [np.bincount(pub.data.meas.array.ravel()) / 1e6 for pub in result]
    assert_drawn_from([histogram(data.bits(i)) for i in range(3)], expected)
