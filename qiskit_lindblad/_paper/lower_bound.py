"""The instances that prove the paper's lower bound on the time resolution."""

import math
from itertools import combinations, product
from typing import NamedTuple

from .._model.lindbladian import Lindbladian
from .._pauli.labels import X, Y, Z, to_label
from .._support.checks import check_count, check_positive

_MAX_TERMS = 200_000


class LowerBoundInstances(NamedTuple):
    """Two Lindbladians that differ in one jump.

    Attributes:
        null: The one with every jump.
        alternative: The one that lacks a jump.
        mixing_time: The time in seconds after which both have mixed.
    """

    null: Lindbladian
    alternative: Lindbladian
    mixing_time: float


def lower_bound_instances(num_qubits: int, weight: int, *, rate: float = 1.0) -> LowerBoundInstances:
    """The two instances of the lower bound on the time resolution.

    The first has every Pauli of weight κ = `weight` as a jump at `rate` (1/s). The second lacks X on
    the qubits 0 to κ − 1. From `mixing_time` on, both take every state to within 2⁻ⁿ of I/2ⁿ in
    trace norm, so delays that long cannot tell them apart.

    Args:
        num_qubits: The width n.
        weight: κ, at least 2.
        rate: That of each jump.

    Returns:
        The `LowerBoundInstances`.

    Raises:
        ValueError: There would be too many jumps.

    Example:
        >>> from qiskit_lindblad import protocol
        >>> null, alternative, _ = protocol.lower_bound_instances(2, 2)
        >>> len(null.dissipator), len(alternative.dissipator)
        (9, 8)
    """
    weight = check_count(weight, "weight", minimum=2)
    width = check_count(num_qubits, "num_qubits", minimum=weight)
    rate = check_positive(rate, "rate")
    count = 3**weight * math.comb(width, weight)
    if count > _MAX_TERMS:
        raise ValueError(
            f"Weight {weight} on {width} qubits gives {count:,} jumps; the limit is {_MAX_TERMS:,}."
        )
    labels = [
        to_label(zip(positions, codes, strict=True), width)
        for positions in combinations(range(width), weight)
        for codes in product((X, Y, Z), repeat=weight)
    ]
    return LowerBoundInstances(
        Lindbladian(dissipator={(p, p): rate for p in labels}),
        Lindbladian(dissipator={(p, p): rate for p in labels[1:]}),
        9 * width * (3 * width * math.log(2) + 2) / (16 * weight * count - 9 * width) / rate,
    )
