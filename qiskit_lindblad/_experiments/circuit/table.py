"""The figures of a circuit. Those of each layer are in that layer's own result."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ..._results.error_bars import Estimate
from ..._results.table import SPAM_ERROR, SPAM_PARTS, Figure, Per, Value
from .attributes import CircuitAttributes


def _overhead(result: CircuitAttributes) -> Estimate[float] | None:
    return result.sampling_overhead if result._fitted_maps else None


def _infidelities(result: CircuitAttributes) -> Iterator[Value]:
    """They stand in for the maps' rates, where there are none."""
    if not result._fitted_maps:
        for layer, bare in enumerate(result._bare):
            yield Value(f"layer {result._place(layer)}", result.qubits, bare.infidelity)


def _rates(kind: str, result: CircuitAttributes) -> Iterator[Value]:
    if result._fitted_maps:
        yield from (
            Value(f"layer {cost.layer}: {cost.name}", cost.qubits, cost.rate) for cost in result._costs[kind]
        )


# The terms and the infidelities are compared layer by layer.
FIGURES = (
    Figure(
        "sampling_overhead",
        "sampling overhead",
        "",
        Per.RESULT,
        _overhead,
        label="circuit",
        is_placed=True,
        is_headline=True,
    ),
    Figure(
        "infidelity",
        "infidelity",
        "",
        Per.ITEM,
        _infidelities,
        is_placed=True,
        is_headline=True,
        is_compared=False,
    ),
    Figure("layer_rate", "layer rate", "", Per.ITEM, partial(_rates, "layer"), is_placed=True),
    Figure("gate_rate", "gate rate", "", Per.ITEM, partial(_rates, "gate"), is_placed=True),
    Figure(
        "term_rate", "term rate", "", Per.ITEM, partial(_rates, "term"), is_placed=True, is_compared=False
    ),
    *(replace(figure, is_placed=True) for figure in (SPAM_ERROR, *SPAM_PARTS)),
)
