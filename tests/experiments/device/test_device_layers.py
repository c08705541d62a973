"""The layers into which a device's gates are grouped."""

from itertools import combinations

import pytest
import rustworkx
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeTorino

from qiskit_lindblad._execution.processor import Processor
from qiskit_lindblad._experiments.device.colouring import colours_of
from qiskit_lindblad._experiments.device.layers import device_run


@pytest.mark.parametrize("fake", [FakeFez, FakeTorino])
def test_a_heavy_hex_chip_has_four_layers_of_cz_that_no_coupling_joins(fake):
    backend = fake()
    run, _ = device_run(Processor(backend, None), [])
    assert [layer.gates[0].name for layer in run.layers] == ["sx", "x", "cz", "cz", "cz", "cz"]
    coupled = set(backend.coupling_map.get_edges())
    for layer in run.layers[2:]:
        for first, second in combinations(layer.gates, 2):
            assert not any(a == b or (a, b) in coupled for a in first.qubits for b in second.qubits)


@pytest.mark.parametrize(
    ("kind", "size", "fewest"), [("path", 1, 1), ("path", 5, 2), ("cycle", 7, 3), ("complete", 5, 5)]
)
def test_a_graph_gets_its_chromatic_number(kind, size, fewest):
    graph = getattr(rustworkx.generators, f"{kind}_graph")(size)
    colours = colours_of(graph)
    assert len(set(colours)) == fewest
    assert all(colours[a] != colours[b] for a, b in graph.edge_list())
