"""What an idle chip does in one shot: when each qubit flips, and the phases that Z strings gather.

Populations never feel the phases, so each qubit's flips can be drawn on their own. Given the flips and the
Gaussian phases of the dephasing, what is left is a diagonal operator. It is written in the bits as they
were before any flip.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import compiled
from .draws import weight
from .frontier import Graph, Lists


class Chip(NamedTuple):
    """Idle terms. Those on several qubits are sources: sums of Z strings times a constant or white noise."""

    fields: NDArray[np.float64]  # h_Z of each qubit
    dephasing: NDArray[np.float64]  # a_ZZ of each qubit, apart from the sources
    flips: NDArray[np.complex128]  # [qubit, jump, b] is √γ ⟨1 − b|J|b⟩
    escape: NDArray[np.float64]  # [qubit, b] is the rate of leaving |b⟩
    graph: Graph
    noisy: NDArray[np.bool_]  # of each source
    sources: Lists  # the strings of each source
    amplitudes: NDArray[np.float64]  # beside `sources.items`


@compiled(inline="always", fastmath=True)
def draw_flips(
    flips: NDArray,
    escape: NDArray,
    qubit: int,
    bit: int,
    now: float,
    end: float,
    flip_times: NDArray,
    count: int,
    rng: np.random.Generator,
) -> tuple[int, complex]:
    """Follow a qubit from `bit`, adding to its `count` flips so far.

    Return the new count, and the amplitude of the same flips from the other bit, relative to this one.
    """
    other = 1 + 0j
    decay = 0.0
    while True:
        rate = escape[qubit, bit]
        draw = rng.standard_exponential()
        stays = draw >= rate * (end - now) or count >= flip_times.shape[1] - 1
        wait = end - now if stays else draw / rate
        decay += (rate - escape[qubit, 1 - bit]) * wait / 2
        if stays:
            return count, other * np.exp(min(decay, 50.0))
        now += wait
        jump = int(rng.random() * rate >= weight(flips[qubit, 0, bit]))
        other *= ratio(flips[qubit, jump, 1 - bit], flips[qubit, jump, bit])
        flip_times[qubit, count] = now
        count = count + 1
        bit = 1 - bit


@compiled(inline="always", fastmath=True)
def signed_time(flip_times: NDArray, qubit: int, count: int, time: float) -> float:
    """The time that a qubit spends as it started, less the time that it spends flipped."""
    total = time
    for flip in range(count):
        total += (4 * (flip & 1) - 2) * (time - flip_times[qubit, flip])
    return total


@compiled(inline="always", fastmath=True)
def add_phases(
    chip: Chip,
    slots: NDArray,
    time: float,
    values: NDArray,
    flip_times: NDArray,
    flip_counts: NDArray,
    phases: NDArray,
    rng: np.random.Generator,
) -> None:
    """Integrate each source over the intervals between the flips of its qubits, whose bits were `values`."""
    starts, qubits = chip.graph.strings
    firsts, strings = chip.sources
    noisy = chip.noisy
    amplitudes = chip.amplitudes
    for source in range(len(noisy)):
        first = strings[firsts[source]]
        if not noisy[source] and slots[first] < 0:
            continue
        if not noisy[source] and starts[first + 1] - starts[first] == 2:
            a = qubits[starts[first]]
            b = qubits[starts[first] + 1]
            signed = _pair_time(flip_times, a, flip_counts[a], b, flip_counts[b], time)
            phases[slots[first]] += (1 - 2 * (values[a] ^ values[b])) * signed * amplitudes[firsts[source]]
            continue
        now = 0.0
        while now < time:
            until = time
            for k in range(firsts[source], firsts[source + 1]):
                for member in range(starts[strings[k]], starts[strings[k] + 1]):
                    for flip in range(flip_counts[qubits[member]]):
                        if now < flip_times[qubits[member], flip] < until:
                            until = flip_times[qubits[member], flip]
            angle = np.sqrt(until - now) * rng.standard_normal() if noisy[source] else until - now
            for k in range(firsts[source], firsts[source + 1]):
                odd = 0
                for member in range(starts[strings[k]], starts[strings[k] + 1]):
                    odd ^= values[qubits[member]]
                    for flip in range(flip_counts[qubits[member]]):
                        odd ^= flip_times[qubits[member], flip] <= now
                phases[slots[strings[k]]] += (1 - 2 * odd) * angle * amplitudes[k]
            now = until


@compiled(inline="always", fastmath=True)
def _pair_time(flip_times: NDArray, a: int, left: int, b: int, right: int, time: float) -> float:
    """`signed_time` for the parity of two qubits, by merging their flips from the last to the first."""
    sign = 1 - 2 * ((left + right) & 1)
    total = sign * time
    while left or right:
        if right == 0 or (left and flip_times[a, left - 1] > flip_times[b, right - 1]):
            left -= 1
            total -= 2 * sign * flip_times[a, left]
        else:
            right -= 1
            total -= 2 * sign * flip_times[b, right]
        sign = -sign
    return total


@compiled(inline="always", fastmath=True)
def rotate(state: NDArray, size: int, mask: int, phase: float) -> None:
    """Apply exp(−i phase Z...Z) on the bits of `mask`, up to a global phase."""
    factor = turn(phase)
    for i in range(size):
        word = i & mask
        for shift in (16, 8, 4, 2, 1):
            word ^= word >> shift
        if word & 1:
            state[i] *= factor


@compiled(inline="always", fastmath=True)
def turn(phase: float) -> complex:
    """What exp(−i phase Z) does to |1⟩, relative to |0⟩.

    The Taylor series of a quarter of the angle is exact to 1e-10, and much faster than a sine and a cosine.
    """
    angle = (phase - np.pi * np.rint(phase / np.pi)) / 2
    cos = sin = 1.0
    for order in range(12, 0, -2):
        cos = 1 - cos * (angle * angle * (1 / (order * (order - 1))))
        sin = 1 - sin * (angle * angle * (1 / (order * (order + 1))))
    half = complex(cos, angle * sin) * complex(cos, angle * sin)
    return half * half


@compiled(inline="always", fastmath=True)
def ratio(top: complex, bottom: complex) -> complex:
    return top * bottom.conjugate() * (1 / weight(bottom))
