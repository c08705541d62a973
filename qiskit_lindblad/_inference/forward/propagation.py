"""An observable's expectation value, and its derivatives, for many product states and times."""

import numpy as np
from numpy.typing import NDArray

from ..kernels import LANES, add_scaled, kernel, popcount
from .light_cone import LightCone

# Radians per Taylor step: long steps are cheaper, and the cancellation still fits in float32.
_STEP = 9.0
_TIMES_PER_STEP = 8
_PRECISION = 1e-7
_SLOPE_PRECISION = 1e-5


@kernel
def propagate(
    cone: LightCone,
    values: NDArray,
    retention: NDArray,
    rows: NDArray,
    times: NDArray,
    states: NDArray,
    differentiate: bool,
) -> tuple:
    """Return ⟨O(t)⟩ for the settings `rows`, which ascend in time, and the Jacobian `[row, column]`.

    `states[qubit, setting]` holds the x bit, the z bit and the sign of the prepared eigenstate.
    The columns are the cone's terms, a shift of all times, and the `retention` (Bloch length) of the
    preparation of each of the cone's qubits; padding follows. Without `differentiate` there are none.
    """
    size, entries, shift = len(cone.strings), cone.entries, len(cone.terms)
    lanes = (shift // LANES + 1) * LANES if differentiate else 0
    columns = max(lanes, shift + 1 + len(cone.qubits)) if differentiate else 0
    means, jacobian = np.zeros(len(rows)), np.zeros((len(rows), columns), np.float32)

    diagonal, column_sums = np.zeros(size), np.zeros(size)
    links, strengths = np.empty((len(entries), 2), np.int32), np.empty(len(entries))
    count, norm = 0, 1e-100
    for e in range(len(entries)):
        source, target, strength = (
            entries[e, 0],
            entries[e, 1],
            entries[e, 3] * values[cone.terms[entries[e, 2]]],
        )
        column_sums[source] += abs(strength)
        norm = max(norm, column_sums[source])
        if source == target:
            diagonal[source] += strength
        elif strength:
            links[count, 0], links[count, 1], strengths[count] = source, target, strength
            count += 1
    lengths = np.ones(size)
    for i in range(size):
        for j in range(len(cone.qubits)):
            if (cone.strings[i, 0] | cone.strings[i, 1]) >> j & 1:
                lengths[i] *= retention[cone.qubits[j]]

    # Two buffers hold successive Taylor terms; `sums` the outputs of a step, the last being its end.
    terms, slopes = np.zeros((2, size)), np.zeros((2, size * lanes), np.float32)
    sums, slope_sums = (
        np.empty((_TIMES_PER_STEP + 1, size)),
        np.empty((_TIMES_PER_STEP + 1, size * lanes), np.float32),
    )
    outputs, powers = np.empty(_TIMES_PER_STEP + 1), np.empty(_TIMES_PER_STEP + 1)
    block = size * lanes
    terms[0, 0] = 1.0
    for e in range(len(entries) if differentiate else 0):
        if entries[e, 0] == 0:
            slopes[0, entries[e, 1] * lanes + shift] += entries[e, 3] * values[cone.terms[entries[e, 2]]]

    now, first = 0.0, 0
    while first < len(rows):
        last, used = first, 0
        while last < len(rows) and times[rows[last]] <= now + _STEP / norm:
            if used == 0 or times[rows[last]] - now > outputs[used - 1]:
                if used == _TIMES_PER_STEP:
                    break
                outputs[used] = times[rows[last]] - now
                used += 1
            last += 1
        if last < len(rows) and used < _TIMES_PER_STEP:
            outputs[used] = _STEP / norm
            used += 1
        span = max(abs(outputs[0]), abs(outputs[used - 1]), 1e-100)
        for m in range(used):
            powers[m] = 1.0
            for i in range(size):
                sums[m, i] = terms[0, i]
            for i in range(block):
                slope_sums[m, i] = slopes[0, i]

        order, unfinished = 0, 1
        while unfinished:
            old, new = order & 1, 1 - (order & 1)
            order += 1
            scale = span / order
            for i in range(block):
                slopes[new, i] = 0
            for i in range(size):
                terms[new, i] = scale * diagonal[i] * terms[old, i]
                for lane in range(i * lanes, (i + 1) * lanes, LANES):
                    add_scaled(
                        slopes,
                        new * block + lane,
                        slopes,
                        old * block + lane,
                        np.float32(scale * diagonal[i]),
                    )
            for e in range(count):
                source, target, strength = links[e, 0], links[e, 1], scale * strengths[e]
                terms[new, target] += strength * terms[old, source]
                to, start = new * block + target * lanes, old * block + source * lanes
                for lane in range(0, lanes, LANES):
                    add_scaled(slopes, to + lane, slopes, start + lane, np.float32(strength))
            for e in range(len(entries) if differentiate else 0):
                slopes[new, entries[e, 1] * lanes + entries[e, 2]] += (
                    scale * entries[e, 3] * terms[old, entries[e, 0]]
                )
            for m in range(used):
                powers[m] *= outputs[m] / span
                for i in range(size):
                    sums[m, i] += powers[m] * terms[new, i]
                for i in range(0, block if abs(powers[m]) > _PRECISION / 100 else 0, LANES):
                    add_scaled(slope_sums, m * block + i, slopes, new * block + i, np.float32(powers[m]))
            unfinished = 0
            for i in range(size):
                unfinished += abs(terms[new, i]) > _PRECISION
            # A derivative can oscillate fast while the value stands still.
            negligible = np.float32(_SLOPE_PRECISION * span)
            for i in range(0 if unfinished else block):
                unfinished += abs(slopes[new, i]) > negligible

        m = 0
        for row in range(first, last):
            setting = rows[row]
            m += times[setting] - now > outputs[m]
            x = z = negative = 0
            for j in range(len(cone.qubits)):
                state = int(states[cone.qubits[j], setting]) & 7
                x |= (state & 1) << j
                z |= (state >> 1 & 1) << j
                negative |= state >> 2 << j
            for i in range(size):
                support = cone.strings[i, 0] | cone.strings[i, 1]
                if ((cone.strings[i, 0] ^ x) | (cone.strings[i, 1] ^ z)) & support:
                    continue
                overlap = lengths[i] * (1 - 2 * (popcount(support & negative) & 1))
                means[row] += overlap * sums[m, i]
                for lane in range(0, lanes, LANES):
                    add_scaled(
                        jacobian,
                        row * columns + lane,
                        slope_sums,
                        m * block + i * lanes + lane,
                        np.float32(overlap),
                    )
                while support and differentiate:
                    j = popcount((support & -support) - 1)
                    jacobian[row, shift + 1 + j] += overlap * sums[m, i] / retention[cone.qubits[j]]
                    support &= support - 1

        for i in range(size):
            terms[0, i] = sums[used - 1, i]
        for i in range(block):
            slopes[0, i] = slope_sums[used - 1, i]
        now, first = now + outputs[used - 1], last
    return means, jacobian
