"""The choice of qubits for a transpiled circuit.

As in Qiskit's `VF2PostLayout`, a layout is an embedding of the circuit's interactions in the coupling graph, so no gate
is added. A quick cost screens them all. The best are then judged as an improved circuit is.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import rustworkx
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.transpiler import Layout, TranspileLayout

from .._data.device import Clock, Native
from .._prediction.local import LocalNoise
from .._prediction.noise import DeviceNoise
from .._prediction.timeline import Timeline, flattened, listed_circuits
from .._results.output.document import Section, to_html, to_text
from .._support.checks import check_count
from .._support.words import counted, listed
from .errors import Errors
from .ideal import IdealCircuit
from .infidelity import SUMMED, simulated, simulated_measure, summed
from .layout_costs import layout_costs
from .propagation import Propagation

# Listing so many layouts takes about a second.
_MOST_LAYOUTS = 100_000
_MOST_STATES = 10_000_000
# The search does not say when it runs out of states. For a wider circuit it may well do so.
_WIDEST_COMPLETE = 20
# If there are more, so many searches from random orders of the qubits spread the choice over the chip.
_SEARCHES = 50
_LEAST_JUDGED = 8


class RankedLayout(NamedTuple):
    """One layout of a `LayoutRanking`.

    Attributes:
        qubits: The physical qubits that stand for the given circuit's, which are in ascending order.
        infidelity: The predicted one.
        circuit: The circuit on these qubits. Its `layout` has moved with it.
    """

    qubits: tuple[int, ...]
    infidelity: float
    circuit: QuantumCircuit


@dataclass(frozen=True, eq=False, repr=False)
class LayoutRanking:
    """What `DeviceModel.rank_layouts` returns. It prints as a table.

    Attributes:
        layouts: Each `RankedLayout`, the best first.
        given: The predicted infidelity on the circuit's own qubits; NaN if the model lacks any of them.
        measure: What the infidelities are, as in `Improvement`.
        searched: How many layouts were screened.
        is_complete: Whether those were all.
        notes: What was left out, and why.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    layouts: tuple[RankedLayout, ...]
    given: float
    measure: str
    searched: int
    is_complete: bool
    notes: tuple[str, ...] = ()

    @property
    def circuit(self) -> QuantumCircuit:
        """The circuit on the best qubits."""
        return self.layouts[0].circuit

    def __repr__(self) -> str:
        return to_text(self._sections())

    def _repr_html_(self) -> str:
        return to_html(self._sections())

    def _sections(self) -> list[Section]:
        rows = [(listed(own.qubits), f"{own.infidelity:.4f}") for own in self.layouts]
        rows.append(("as given", "undetermined" if math.isnan(self.given) else f"{self.given:.4f}"))
        heading = f"The best of {counted(self.searched, 'layout')}"
        return [Section(heading, [("qubits", "error"), *rows], [f"That is {self.measure}.", *self.notes])]


def rank_layouts(noise: DeviceNoise, circuit: QuantumCircuit, count: int) -> LayoutRanking:
    count = check_count(count, "count")
    (circuit,) = listed_circuits([circuit])
    if any(item.name == "box" for item in circuit.data):
        raise ValueError(f"The circuit {circuit.name!r} has boxes. Choose its qubits before boxing it.")
    if circuit.num_qubits <= max(noise.qubits):
        raise ValueError(
            f"The circuit {circuit.name!r} has {counted(circuit.num_qubits, 'qubit')}, and the model goes up to qubit "
            f"{max(noise.qubits)}. Transpile the circuit for the backend."
        )
    timeline = Timeline.of(circuit, _anywhere(noise.clock, circuit))
    own = timeline.qubits
    if not own:
        raise ValueError(f"The circuit {circuit.name!r} does nothing.")
    layouts, is_complete = _embeddings(noise, timeline)
    costs = layout_costs(noise, IdealCircuit.of(LocalNoise(noise, timeline, own)), layouts)
    usable = np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]
    if not len(usable):
        raise ValueError(
            f"No {len(own)} of the model's qubits {listed(noise.qubits)} have all instructions of the circuit "
            f"{circuit.name!r}. Learn more qubits, with circuits=."
        )

    chosen = [tuple(layout) for layout in layouts[usable[: max(count, _LEAST_JUDGED)]].tolist()]
    if own not in chosen and (layouts[usable] == own).all(axis=1).any():
        chosen.append(own)
    moved = [_moved(circuit, dict(zip(own, layout, strict=True))) for layout in chosen]
    noises = [LocalNoise.of(noise, Timeline.of(other, noise.clock)) for other in moved]
    measure = simulated_measure(noises[0])
    infidelities = [simulated(local, local.timeline) if measure else _summed(local) for local in noises]
    ranked = sorted(map(RankedLayout, chosen, infidelities, moved), key=lambda layout: layout.infidelity)

    notes = [] if is_complete else ["The search was capped, so a better layout may exist."]
    if noise.undetermined:
        notes.append(f"The qubits {listed(sorted(noise.undetermined))} are undetermined, and were left out.")
    if unlearned := len(layouts) - len(usable):
        notes.append(f"An instruction was not learned in {counted(unlearned, 'more layout')}.")
    given = infidelities[chosen.index(own)] if own in chosen else math.nan
    return LayoutRanking(
        tuple(ranked[:count]), given, measure or SUMMED, len(usable), is_complete, tuple(notes)
    )


def _summed(local: LocalNoise) -> float:
    circuit = IdealCircuit.of(local)
    errors = Errors(local)
    return summed(circuit, errors, Propagation.of(circuit, errors))


def _anywhere(clock: Clock, circuit: QuantumCircuit) -> Clock:
    """The circuit may lie on qubits that were not learned. An instruction there takes as long as on the others."""
    usual = {native.name: seconds for native, seconds in sorted(clock.entries, key=lambda entry: entry[1])}
    natives = {Native.of(name, qubits) for name, qubits, _, _ in flattened(circuit) if name in usual}
    durations = {native: usual[native.name] for native in natives} | dict(clock.entries)
    return replace(clock, entries=tuple(durations.items()))


def _embeddings(noise: DeviceNoise, timeline: Timeline) -> tuple[NDArray[np.intp], bool]:
    """The physical qubits `[layout, position]`, and whether those are all."""
    own = timeline.qubits
    usable = [qubit for qubit in noise.qubits if qubit not in noise.undetermined]
    pattern = _graph(own, (item.qubits for item in timeline.acting))

    def search(qubits: list[int], most: int, states: int) -> list[list[int]]:
        chip = _graph(qubits, (native.qubits for native in noise.errors))
        every = rustworkx.vf2_mapping(
            chip, pattern, subgraph=True, induced=False, id_order=False, call_limit=states
        )
        mappings = islice(every, most)
        return [[qubits[node] for node in sorted(found, key=found.__getitem__)] for found in mappings]

    found = search(usable, _MOST_LAYOUTS, _MOST_STATES)
    is_complete = len(found) < _MOST_LAYOUTS and len(own) <= _WIDEST_COMPLETE
    rng = np.random.default_rng(0)
    for _ in range(0 if is_complete else _SEARCHES):
        found += search(
            rng.permutation(usable).tolist(), _MOST_LAYOUTS // _SEARCHES, _MOST_STATES // _SEARCHES
        )
    found += [list(own)] * set(own).issubset(usable)
    return np.unique(np.array(found, np.intp).reshape(-1, len(own)), axis=0), is_complete


def _graph(qubits: Sequence[int], groups: Iterable[tuple[int, ...]]) -> rustworkx.PyGraph:
    graph = rustworkx.PyGraph(multigraph=False)
    nodes = dict(zip(qubits, graph.add_nodes_from(qubits), strict=True))
    pairs = sorted({own for own in groups if len(own) == 2 and nodes.keys() >= set(own)})
    graph.add_edges_from_no_data([(nodes[a], nodes[b]) for a, b in pairs])
    return graph


def _moved(circuit: QuantumCircuit, places: Mapping[int, int]) -> QuantumCircuit:
    """Unused qubits fill the places that come free."""
    everyone = range(circuit.num_qubits)
    displaced = sorted(set(places.values()) - places.keys())
    whole = {qubit: qubit for qubit in everyone} | dict(places)
    whole |= zip(displaced, sorted(places.keys() - set(places.values())), strict=True)
    bits = {circuit.qubits[old]: circuit.qubits[new] for old, new in whole.items()}
    moved = circuit.copy_empty_like()
    for item in circuit.data:
        moved._append(item.replace(qubits=[bits[qubit] for qubit in item.qubits]))
    moved._op_start_times = None

    # Without a layout, qubit i was physical qubit i.
    trivial = Layout.generate_trivial_layout(*circuit.qubits)
    old = circuit.layout or TranspileLayout(
        trivial, trivial.get_virtual_bits(), None, len(everyone), circuit.qubits
    )
    initial = Layout({bit: whole[qubit] for bit, qubit in old.initial_layout.get_virtual_bits().items()})
    for register in old.initial_layout.get_registers():
        initial.add_register(register)
    final = old.final_layout and Layout(
        {bits[bit]: whole[qubit] for bit, qubit in old.final_layout.get_virtual_bits().items()}
    )
    moved._layout = replace(old, initial_layout=initial, final_layout=final)
    return moved
