"""The figures that can colour a chip's qubits or its links."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._results.error_bars import Estimate
from .._results.table import Figure, Per, Tabulated
from .._support.words import capitalised, listed

# Names of `color_by` that differ from the figure's own.
_NAMES = {"average_error": "gate_error"}


class Colouring(NamedTuple):
    """A size for some qubits and some pairs, in the SI `unit`. One that is undetermined is absent."""

    sizes: Mapping[tuple[int, ...], float]
    name: str
    unit: str

    @property
    def links(self) -> dict[tuple[int, ...], float]:
        return {qubits: size for qubits, size in self.sizes.items() if len(qubits) == 2}


def colouring(
    result: Tabulated, gate_owners: Sequence[Tabulated], choice: str | Mapping[Any, Any]
) -> Colouring:
    """By the name of a figure, or by the user's own numbers. The figures of gates are those of the `gate_owners`."""
    if isinstance(choice, Mapping):
        sizes = {tuple(sorted(key)) if isinstance(key, tuple) else (key,): own for key, own in choice.items()}
        for qubits in sizes:
            if len(qubits) > 2 or not set(qubits) <= set(result.qubits):
                raise ValueError(f"color_by has the key {qubits}, which is no qubit or pair of the result.")
        return Colouring(known(sizes), "", "1")
    figures = [*result._figures_per(Per.QUBIT, Per.PAIR), *gate_owners[0]._figures_per(Per.GATE)]
    by_name = {_NAMES.get(figure.key, figure.key): figure for figure in figures}
    if choice not in by_name:
        raise ValueError(
            f"color_by must be one of {listed(list(by_name), len(by_name))}, or a mapping, not {choice!r}."
        )
    figure = by_name[choice]
    return _of_figure(gate_owners if figure.per is Per.GATE else [result], figure)


def _of_figure(owners: Sequence[Tabulated], figure: Figure) -> Colouring:
    """Qubits that several layers hold show their worst."""
    sizes: dict[tuple[int, ...], float] = {}
    for owner in owners:
        own = known({tuple(sorted(value.qubits)): value.estimate for value in figure.values(owner)})
        sizes |= {qubits: max(size, sizes.get(qubits, size), key=abs) for qubits, size in own.items()}
    return Colouring(sizes, capitalised(figure.title), figure.unit)


def gate_links(layers: Sequence[Tabulated]) -> Colouring:
    """The two-qubit gates by their infidelity."""
    gates = colouring(layers[0], layers, "infidelity")
    return gates._replace(sizes=gates.links)


def known(sizes: Mapping[Any, Estimate[float] | float]) -> dict[tuple[int, ...], float]:
    return {
        qubits: float(size)
        for qubits, size in sizes.items()
        if math.isfinite(float(size)) and math.isfinite(getattr(size, "stderr", 0))
    }
