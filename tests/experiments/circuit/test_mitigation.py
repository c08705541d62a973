"""The maps in the runtime's Estimator and in qiskit-mitigation, both in local mode."""

from copy import deepcopy
from itertools import product

import layer_oracle
import numpy as np
import pytest
from qiskit.quantum_info import Clifford, Pauli, PauliLindbladMap, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Estimator, Executor
from qiskit_mitigation import PEC

from qiskit_lindblad import CircuitResult
from qiskit_lindblad._pauli.labels import to_label

pytestmark = pytest.mark.filterwarnings("ignore:No noise found for tag")


def stabilizer(chain):
    """The heaviest one without Y, which qiskit-mitigation 0.1 cannot match with its basis."""
    starts = (Pauli(f"I{a}{b}{c}I") for a, b, c in product("ZI", repeat=3))
    ends = (start.evolve(Clifford(chain.circuit), frame="s") for start in starts)
    return SparsePauliOp(
        max((end for end in ends if not (end.x & end.z).any()), key=lambda end: sum(end.x | end.z))
    )


def true_noise(chain, boxes):
    """What the local mode applies to each box: its gate's true Pauli channel, and that of the dressing."""
    model = []
    for box in boxes:
        qubits = sorted(chain.circuit.find_bit(qubit).index for qubit in box.qubits)
        name, gate = ("cz", (1, 2)) if "cz" in box.operation.body.count_ops() else ("cx", (3, 2))
        places = [qubits.index(qubit) for qubit in gate]
        labels = [a + b for a in "IXYZ" for b in "IXYZ"][1:]
        terms = [(label, places, chance) for label, chance in zip(labels, chain.noise[gate], strict=True)]
        gates = Clifford(layer_oracle.circuit(len(qubits), (name, *places)))
        dressing = [
            to_label([(place, code)], len(qubits)) for code in (1, 2, 3) for place in range(len(qubits))
        ]
        moved = [
            (Pauli(label).evolve(gates, frame="s").to_label().lstrip("-"), 4e-3 / 3) for label in dressing
        ]
        whole = PauliLindbladMap.from_sparse_list(terms, len(qubits)).compose(
            PauliLindbladMap.from_list(moved)
        )
        model.append((box, whole))
    return model


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pec", "pea"])
def test_the_estimator_takes_the_maps_of_a_circuit(chain, method):
    circuit, observable, noise = chain.circuit, stabilizer(chain), chain.result
    options = {
        "pec": {"pec_mitigation": True},
        "pea": {"zne_mitigation": True, "zne": {"amplifier": "pea", "noise_factors": (1, 2, 3)}},
    }

    estimator = Estimator(AerSimulator(), {"resilience": options[method]})
    estimator.options.resilience.layer_noise_model = noise.layer_noise_model

    # Left alone, the local mode would simulate the very maps that it cancels.
    boxes = estimator.find_unique_layers([(circuit, observable)])
    estimator.options.simulator.layer_noise_model = true_noise(chain, boxes)
    estimator.options.simulator.seed_simulator = 1
    estimator.options.twirling.num_randomizations = 1000
    result = estimator.run([(circuit, observable)], precision=0.015).result()[0].data
    # PEA's own error bar is the scatter of three points about their fit, which can be far below the shot noise.
    assert result.evs == pytest.approx(1, abs=4 * max(result.stds, 0.015 / 2))
    if method == "pec":
        # Unmitigated, it is about 0.8.
        assert result.stds < 0.06
    else:
        # The extrapolation is noisy, but each noise factor must raise the signal to that power.
        factors = np.array(options[method]["zne"]["noise_factors"])
        signals = result.evs_noise_factors
        assert signals[0] < 0.9 and signals == pytest.approx(signals[0] ** factors, abs=0.1)


@pytest.mark.slow
def test_qiskit_mitigation_takes_the_maps_of_its_own_boxes(chain):
    circuit, observable, noise = chain.circuit, stabilizer(chain), chain.result
    options = {"add_tags": "unique_box"}

    pec = PEC()
    boxes = pec.find_unique_layers(circuit, options)
    maps = noise.to_mitigation_noise(boxes)
    program = pec.prepare(circuit, [observable], None, options, 16, 200, noise_maps=maps)

    gates = [box for box in boxes if "measure" not in box.operation.body.count_ops()]
    executor = Executor(AerSimulator())
    executor.options.simulator.layer_noise_model = true_noise(chain, gates)
    executor.options.simulator.seed_simulator = 1
    shots = executor.run(program).result()
    result = pec.postprocess(deepcopy(shots)).data
    assert result.evs[0] == pytest.approx(1, abs=0.12)
    assert pec.gamma**2 == pytest.approx(noise.sampling_overhead.value, rel=0.03)

    # The local mode has no readout error, so its map can only be seen to rescale the result.
    readout = noise.readout_map.apply_layout(noise.qubits, 5)
    held = observable.paulis[0].x | observable.paulis[0].z
    rescaled = pec.postprocess(shots, measure_noise_data=readout).data.evs[0]
    assert rescaled / result.evs[0] == pytest.approx(np.exp(2 * noise.readout_map.rates[held[1:4]].sum()))


def test_a_stored_result_rebuilds_the_boxes_that_the_estimator_asks_for(chain, tmp_path):
    chain.result.save(tmp_path / "noise.npz")
    stored = CircuitResult.load(tmp_path / "noise.npz").layer_noise_model
    estimator = Estimator(AerSimulator(), {"resilience": {"pec_mitigation": True}})
    wanted = estimator.find_unique_layers([(chain.circuit, stabilizer(chain))])
    for box, (ours, channel), (_, fresh) in zip(wanted, stored, chain.result.layer_noise_model, strict=True):
        assert set(ours.qubits) == set(box.qubits) and channel == fresh
        assert [getattr(own, "ref", None) for own in ours.operation.annotations] == [
            getattr(own, "ref", None) for own in box.operation.annotations
        ]
    assert np.array_equal(
        chain.result.readout_map.rates, CircuitResult.load(tmp_path / "noise.npz").readout_map.rates
    )
