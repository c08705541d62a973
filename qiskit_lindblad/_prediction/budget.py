"""What each source of errors costs a circuit.

Where it can be simulated, the circuit runs once for each source with all others switched off. That sees which errors
add up, and which the circuit does not feel. Otherwise a source costs the process infidelity of its uses.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

from .._noise.terms import Kind
from .._plots.timeline import Bar, draw_timeline
from .._results.output.document import Section, omitted, to_html, to_text
from .._support.optional import require
from .._support.words import listed
from .local import LocalNoise, Part, Values
from .noise import DeviceNoise
from .operations import noisy_circuit
from .predicting import MOST_CLBITS, Question, roughly
from .questions import question_of
from .states import densities
from .timeline import VIRTUAL, Timeline

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_MOST_ROWS = 16
_CHUNK = 32


class ErrorSource(NamedTuple):
    """One row of an `ErrorBudget`.

    Attributes:
        kind: "gate", "wait", "coupling", "measurement" or "preparation". A reset counts as a measurement.
        name: Such as "cz 0, 1". A wait holds a qubit's idle dynamics over the whole circuit.
        qubits: The physical qubits.
        coherent: The cost of its rotations, which a correction could undo.
        incoherent: That of its noise, slow noise included.
    """

    kind: str
    name: str
    qubits: tuple[int, ...]
    coherent: float
    incoherent: float


@dataclass(frozen=True, eq=False, repr=False)
class ErrorBudget:
    """What `DeviceModel.error_budget` returns. It prints as a table.

    Attributes:
        sources: Each `ErrorSource`, the costliest first.
        total: The cost of all together. It is not their sum, since errors interfere and saturate.
        measure: What the costs are, in words.
    """

    __module__ = "qiskit_lindblad"  # the name that pickles store

    sources: tuple[ErrorSource, ...]
    total: float
    measure: str
    _bars: tuple[Bar, ...] = ()

    def to_dataframe(self) -> pandas.DataFrame:
        """One row for each source. It needs pandas.

        Returns:
            A frame with the fields of `ErrorSource` as its columns.
        """
        return require("pandas", "all").DataFrame(self.sources, columns=ErrorSource._fields)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the circuit's timeline, with each instruction, wait and coupling coloured by its cost.

        Args:
            ax: The axes to draw on.

        Returns:
            The axes.
        """
        return draw_timeline(self._bars, ax)

    def __repr__(self) -> str:
        return to_text(self._sections())

    def _repr_html_(self) -> str:
        return to_html(self._sections())

    def _sections(self) -> list[Section]:
        by_kind = defaultdict[str, NDArray](lambda: np.zeros(2))
        for own in self.sources:
            by_kind[own.kind] += own.coherent, own.incoherent
        header = "coherent", "incoherent"
        kinds = [(kind, *(f"{cost:z.4f}" for cost in costs)) for kind, costs in by_kind.items()]
        rows = [(own.name, f"{own.coherent:z.4f}", f"{own.incoherent:z.4f}") for own in self.sources]
        return [
            Section(
                f"Error budget: {self.total:.4f} in all",
                [("kind", *header), *kinds],
                [f"The cost is {self.measure}."],
            ),
            Section(
                "The costliest sources",
                [("source", *header), *rows[:_MOST_ROWS]],
                omitted(len(rows), _MOST_ROWS),
            ),
        ]


class _Source(NamedTuple):
    kind: str
    name: str
    qubits: tuple[int, ...]


def error_budget(noise: DeviceNoise, circuit: QuantumCircuit, observable: object) -> ErrorBudget:
    timeline = Timeline.of(circuit, noise.clock)
    has_outcomes = any(item.clbits for item in timeline.acting) and circuit.num_clbits <= MOST_CLBITS
    if observable is not None or has_outcomes:
        question = question_of(noise, circuit, observable)
    else:
        question = Question(LocalNoise.of(noise, timeline))
    local = question.local
    if not local.qubits:
        raise ValueError(f"The circuit {circuit.name!r} does nothing.")
    masks = _Masks(local)
    values = masks.values()
    if observable is not None:
        answers = _in_chunks(lambda own: roughly(question, own), values)
        costs = masks.averaged(answers)[:, 0] - answers[0, 0]
        measure = f"the bias of the observable, whose ideal value is {answers[0, 0]:.4g}, with each source by itself"
    elif question.is_exact(len(values)) and (
        has_outcomes or not any(i.measures or i.resets for i in timeline.acting)
    ):
        costs, measure = _infidelities(question, masks, values, has_outcomes)
    else:
        costs = masks.process_infidelities()
        measure = "the process infidelity of all its uses, since the circuit is too large to simulate"

    by_source = defaultdict[_Source, list[float]](lambda: [0.0, 0.0])
    for (source, is_coherent), cost in zip(masks.rows, costs[:-1].tolist(), strict=True):
        by_source[source][not is_coherent] = cost
    sources = sorted(
        (ErrorSource(*own, *pair) for own, pair in by_source.items()), key=lambda s: -abs(s[3]) - abs(s[4])
    )
    return ErrorBudget(tuple(sources), float(costs[-1]), measure, tuple(_bars(local, sources)))


def _infidelities(
    question: Question, masks: _Masks, values: Values, has_outcomes: bool
) -> tuple[NDArray, str]:
    rng = np.random.default_rng(0)
    if has_outcomes:
        chances = _in_chunks(lambda own: question.exactly(own, rng), values).clip(0)
        overlaps = np.sqrt(masks.averaged(chances)) @ np.sqrt(chances[0])
        return 1 - overlaps**2, "the Hellinger infidelity of the outcomes, with each source by itself"
    ((ideal,),) = densities(noisy_circuit(question.local, values.take(slice(1)), rng))

    def fidelities(own: Values) -> NDArray:
        return np.array(
            [[np.vdot(ideal, state).real] for state in densities(noisy_circuit(question.local, own, rng))]
        )

    measure = "the infidelity of the final state, with each source by itself"
    return 1 - masks.averaged(_in_chunks(fidelities, values))[:, 0], measure


def _in_chunks(answers: Callable[[Values], NDArray], values: Values) -> NDArray[np.float64]:
    return np.vstack(
        [answers(values.take(slice(first, first + _CHUNK))) for first in range(0, len(values), _CHUNK)]
    )


class _Masks:
    """The variants: no error, each row by itself, and all errors. One with slow noise comes with either sign."""

    def __init__(self, local: LocalNoise) -> None:
        self._local = local
        self._of_parts = [(self._source(part), part.term.kind == Kind.HAMILTONIAN) for part in local.parts]
        measured = sorted({item.qubits[0] for item in local.timeline.acting if item.clbits})
        self._spam = [(_Source("preparation", f"preparation {q}", (q,)), False) for q in local.qubits]
        self._spam += [(_Source("measurement", f"readout {q}", (q,)), False) for q in measured]
        self._waits = [(_Source("wait", f"wait {qubit}", (qubit,)), False) for qubit in local.qubits]
        self.rows = list(dict.fromkeys([*self._of_parts, *self._spam, *self._waits]))
        # For each variant, its row or −1 for all, and the sign of its slow noise.
        self._variants = [
            (i, sign) for i, row in enumerate(self.rows) for sign in (1, -1)[: 1 + (row in self._waits)]
        ]
        self._variants += [(-1, 1), (-1, -1)]

    def values(self) -> Values:
        local = self._local
        rows, signs = np.array([(len(self.rows), 0), *self._variants]).T
        places = {row: place for place, row in enumerate(self.rows)}

        def is_on(sources: list) -> NDArray[np.bool_]:
            own = np.array([places.get(source, -2) for source in sources], int)[:, None]
            return (own == rows) | (rows == -1)

        # With all errors, neighbouring qubits get opposite signs in turn, so that their phases do not simply add.
        pattern = np.where(rows == -1, np.resize([1, -1, -1, 1], len(local.qubits))[:, None], 1)
        whole = local.central(np.array([signs * pattern] * 2, float))
        readouts = [(_Source("measurement", f"readout {qubit}", (qubit,)), False) for qubit in local.qubits]
        return replace(
            whole,
            terms=whole.terms * is_on(self._of_parts),
            preparation=whole.preparation * is_on(self._spam[: len(local.qubits)]),
            misreads=whole.misreads * is_on(readouts)[:, None],
            detunings=whole.detunings * is_on(self._waits),
        )

    def averaged(self, answers: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each row and then for all together."""
        rows = np.array([row for row, _ in self._variants])
        return np.array([answers[1:][rows == row].mean(axis=0) for row in [*range(len(self.rows)), -1]])

    def process_infidelities(self) -> NDArray[np.float64]:
        """A phase adds up between the pulses on its qubits, and anything else use by use."""
        local = self._local
        timeline = local.timeline
        starts = defaultdict(list)
        pulses = defaultdict[int, list[float]](lambda: [0.0, timeline.end])
        for item in timeline.acting:
            starts[item.native].append(item.start)
            if len(item.qubits) == 1 and item.name not in VIRTUAL:
                pulses[local.positions[item.qubits[0]]].append(item.start)
        costs = dict.fromkeys(self.rows, 0.0)
        for (owner, term, size), row in zip(local.parts, self._of_parts, strict=True):
            edges = np.unique([time for position in term.support for time in pulses[position]])
            if term.kind == Kind.RATE:
                costs[row] += size.value * (len(starts[owner]) if owner else timeline.end)
            elif term.kind == Kind.HAMILTONIAN and not owner:
                costs[row] += size.value**2 * np.sum(np.diff(edges) ** 2)
            elif term.kind == Kind.HAMILTONIAN and owner:
                costs[row] += size.value**2 * len(starts[owner])
        for position, (row, slow) in enumerate(zip(self._waits, local.slow, strict=True)):
            variance = max(slow.gaussian.value + slow.telegraph.value, 0)
            costs[row] += variance / 4 * np.sum(np.diff(np.unique(pulses[position])) ** 2)
        for source, _ in self._spam:
            (qubit,) = source.qubits
            chances = (
                local.noise.misreads[qubit]
                if source.kind == "measurement"
                else [local.noise.preparation[qubit]]
            )
            costs[source, False] += float(np.mean([chance.value for chance in chances]))
        return -np.expm1(-np.array([*costs.values(), sum(costs.values())]))

    def _source(self, part: Part) -> _Source:
        if part.owner:
            is_gate = not part.owner.name.startswith(("measure", "reset"))
            return _Source("gate" if is_gate else "measurement", str(part.owner), part.owner.qubits)
        qubits = tuple(self._local.qubits[position] for position in part.term.support)
        kind = "wait" if len(qubits) == 1 else "coupling"
        return _Source(kind, f"{kind} {listed(qubits)}", qubits)


def _bars(local: LocalNoise, sources: list[ErrorSource]) -> Iterator[Bar]:
    """Each source's cost, shared evenly among its uses."""
    timeline = local.timeline
    uses = defaultdict(list)
    for place, item in enumerate(timeline.acting):
        name = f"readout {item.qubits[0]}" if place in timeline.finals else str(item.native)
        uses[name].append((item.start, item.end))
    for kind, name, qubits, coherent, incoherent in sources:
        spans = uses.get(name) or [(0.0, 0.0 if kind == "preparation" else timeline.end)]
        for start, end in spans:
            yield Bar(kind, qubits, start, end, abs(coherent) / len(spans), abs(incoherent) / len(spans))
