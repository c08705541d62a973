"""The time resolution that a Lindbladian needs, and the instances that prove it necessary."""

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .._core.checks import check_count, check_positive
from .._core.lindbladian import Lindbladian, check_lindbladian
from .._pauli import X, Y, Z, from_label, to_label

# A quarter turn between samples; half a turn is where aliasing sets in.
_MAX_PHASE = math.pi / 2
_MAX_TERMS = 200_000


class LowerBoundInstances(NamedTuple):
    """Two Lindbladians that differ in one jump, and the time in seconds after which both have mixed."""

    null: Lindbladian
    alternative: Lindbladian
    mixing_time: float


def lower_bound_instances(num_qubits: int, weight: int, *, rate: float = 1.0) -> LowerBoundInstances:
    """The two instances of the lower bound on the time resolution.

    The first has every Pauli of weight κ = `weight` as a jump at `rate` (1/s). The second lacks X on
    the qubits 0 to κ − 1. From `mixing_time` on, both take every state to within 2⁻ⁿ of I/2ⁿ in
    trace norm, so delays that long cannot tell them apart.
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


def grid_warning(lindbladian: Lindbladian, time_step: float | None, shortest_time: float) -> str | None:
    """A sentence if the delays are too coarse to follow the fastest qubit of `lindbladian`, else None.

    Args:
        lindbladian: The rates found.
        time_step: The backend's delay grid in seconds, if known.
        shortest_time: The shortest delay above zero that was run, in seconds.
    """
    speeds = np.zeros(check_lindbladian(lindbladian).num_qubits)
    rates = [(p, abs(rate)) for (p, q), rate in lindbladian.dissipator.items() if p == q]
    for label, size in [*lindbladian.hamiltonian.items(), *rates]:
        speeds[[position for position, _ in from_label(label)]] += 2 * abs(size)
    fastest, step = speeds.max(), time_step or 0.0
    if fastest * (shortest_time or step) <= _MAX_PHASE:
        return None
    needed = _MAX_PHASE / fastest
    cause = (
        f"The backend's time grid of {step * 1e6:.3g} µs is too coarse"
        if step > needed
        else f"The shortest delay, {shortest_time * 1e6:.3g} µs, is too coarse"
    )
    return (
        f"{cause} for the rates found: the fastest qubit needs delays below {needed * 1e6:.3g} µs. "
        f"Fast terms may be aliased or missed."
    )
