"""The sparse Pauli basis that one observable spreads over, and the adjoint generator on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._pauli.labels import Pauli
from ..kernels import kernel, popcount
from ..parameters.model import Model

MAX_STRINGS = 16_384
# Strings times radians of evolution, which is what the time of a propagation grows with.
MAX_WORK = 300_000
_MAX_QUBITS = 63
_FULL, _TOO_WIDE = 1, 2


class LightConeError(ValueError):
    """An observable spreads too far, or turns too often, within the time asked for."""


class TermTable(NamedTuple):
    """Terms as flat arrays: term i has the `letters` (qubit, left code, right code) `starts[i]:starts[i + 1]`."""

    kinds: NDArray[np.int64]
    starts: NDArray[np.int64]
    letters: NDArray[np.int64]
    # Qubit q is touched by the terms `touching[touching_starts[q]:touching_starts[q + 1]]`.
    touching_starts: NDArray[np.int64]
    touching: NDArray[np.int64]

    @classmethod
    def from_model(cls, model: Model) -> TermTable:
        supports = [term.support for term in model.terms]
        rows = [
            (qubit, dict(term.left).get(qubit, 0), dict(term.right).get(qubit, 0))
            for term, qubits in zip(model.terms, supports, strict=True)
            for qubit in qubits
        ]
        letters = np.array(rows, dtype=np.int64).reshape(-1, 3)
        weights = np.array([len(qubits) for qubits in supports], dtype=np.int64)
        return cls(
            np.array([term.kind for term in model.terms], dtype=np.int64),
            np.append(0, np.cumsum(weights)),
            letters,
            np.append(0, np.cumsum(np.bincount(letters[:, 0], minlength=model.width))),
            np.repeat(np.arange(len(weights)), weights)[np.argsort(letters[:, 0], kind="stable")],
        )


class LightCone(NamedTuple):
    """L†(string s) = Σ factor · θ[terms[lane]] · string d, over the `entries` (s, d, lane, factor).

    String 0 is the observable. Bit j of the `strings` (x, z) stands for `qubits[j]`.
    """

    qubits: NDArray[np.int64]
    strings: NDArray[np.int64]
    terms: NDArray[np.int64]
    entries: NDArray[np.int32]


def light_cone(
    table: TermTable, values: NDArray, observable: Pauli, horizon: float, tolerance: float
) -> LightCone:
    """Keep every string that could move an expectation value by more than `tolerance` before `horizon`.

    Raises:
        LightConeError: if that takes more than `MAX_STRINGS` strings or `MAX_WORK`.
    """
    letters = np.array(observable, dtype=np.int64).reshape(-1, 2)
    status = _TOO_WIDE
    for capacity in (256, 1024, 4096, MAX_STRINGS) if len(observable) <= _MAX_QUBITS else ():
        status, *cone = _grow(table, values, letters, horizon, tolerance, capacity, MAX_WORK)
        if status != _FULL:
            break
    if status:
        raise LightConeError(
            f"An observable on positions {[qubit for qubit, _ in observable]} spreads over more than "
            f"{MAX_STRINGS} Pauli strings, or oscillates too often, to be followed for so long."
        )
    return LightCone(*cone)


@kernel
def _phase(x1: int, z1: int, x2: int, z2: int) -> int:
    """The power of i in the product of two Pauli strings."""
    return popcount(x1 & z1) + popcount(x2 & z2) - popcount((x1 ^ x2) & (z1 ^ z2)) + 2 * popcount(z1 & x2)


@kernel
def action(kind: int, px: int, pz: int, qx: int, qz: int, x: int, z: int) -> int:
    """The factor f in L†(O) = f · θ · R, where R is O for a rate, and else the product of O, P and Q."""
    p_flips = popcount((px & z) ^ (pz & x)) & 1
    if kind == 1:
        return -2 * p_flips
    if kind == 0:
        return p_flips * (2 * (_phase(px, pz, x, z) & 3) - 4)
    q_flips = popcount((qx & z) ^ (qz & x)) & 1
    size = -4 if p_flips and q_flips else 2 * (q_flips - p_flips)
    power = (_phase(qx, qz, px, pz) + _phase(px ^ qx, pz ^ qz, x, z) + kind - 2) & 3
    return 0 if power & 1 else size * (1 - power)


@kernel
def _grow(
    table: TermTable,
    values: NDArray,
    observable: NDArray,
    horizon: float,
    tolerance: float,
    capacity: int,
    max_work: int,
) -> tuple:
    """Integrate the observable by Taylor steps, admitting a string once enough amplitude flows to it."""
    slot_of = np.full(len(table.touching_starts), -1)
    qubits = np.empty(_MAX_QUBITS, np.int64)
    masks = np.empty((len(values), 5), np.int64)  # P, Q and the index of each term met so far
    met = np.zeros(len(values), np.bool_)
    strings = np.empty((32 * capacity, 2), np.int64)  # those admitted and their neighbours
    rank = np.empty(len(strings), np.int64)  # position in the basis, or −1
    buckets = np.zeros(64 * capacity, np.int32)
    basis = np.zeros(capacity, np.int64)
    entries = np.empty((128 * capacity, 4), np.int32)
    flows = np.empty((len(entries), 2))  # matrix element, and its size as seen in an expectation value
    now, term, following, total = (
        np.zeros(capacity),
        np.zeros(capacity),
        np.zeros(capacity),
        np.zeros(capacity),
    )

    x = z = 0
    slots = len(observable)
    for j in range(slots):
        qubits[j], slot_of[observable[j, 0]] = observable[j, 0], j
        x |= (observable[j, 1] < 3) << j
        z |= (observable[j, 1] > 1) << j
    strings[0, 0], strings[0, 1], rank[0], now[0] = x, z, 0, 1.0
    buckets[_hash(x, z) % len(buckets)] = 1
    known = admitted = 1
    built = count = active = opened = order = status = 0
    time = step = norm = 0.0
    while status == 0:
        while built < admitted and status == 0:
            x, z = strings[basis[built], 0], strings[basis[built], 1]
            for j in range(slots if (x | z) & ~opened else 0):
                if ((x | z) & ~opened) >> j & 1:
                    for k in range(table.touching_starts[qubits[j]], table.touching_starts[qubits[j] + 1]):
                        if not met[table.touching[k]] and slots >= 0:
                            met[table.touching[k]] = True
                            slots = _load(table, table.touching[k], masks[active], slot_of, qubits, slots)
                            active += 1
            opened |= x | z
            if slots < 0:
                status = _TOO_WIDE
            elif known + active > len(strings) or count + active > len(entries):
                status = _FULL
            column = 0.0
            for k in range(active if status == 0 else 0):
                px, pz, qx, qz, index = masks[k, 0], masks[k, 1], masks[k, 2], masks[k, 3], masks[k, 4]
                factor = action(table.kinds[index], px, pz, qx, qz, x, z)
                if factor == 0:
                    continue
                tx, tz = (x, z) if table.kinds[index] == 1 else (x ^ px ^ qx, z ^ pz ^ qz)
                bucket = _hash(tx, tz) % len(buckets)
                while buckets[bucket] and (
                    strings[buckets[bucket] - 1, 0] != tx or strings[buckets[bucket] - 1, 1] != tz
                ):
                    bucket = (bucket + 1) % len(buckets)
                if buckets[bucket] == 0:
                    strings[known, 0], strings[known, 1], rank[known] = tx, tz, -1
                    known += 1
                    buckets[bucket] = known
                entries[count, 0], entries[count, 1] = built, buckets[bucket] - 1
                entries[count, 2], entries[count, 3] = k, factor
                flows[count, 0] = factor * values[index]
                # A random product state sees a string of weight w with probability 3^−w.
                flows[count, 1] = abs(flows[count, 0]) / 3 ** (max(popcount(tx | tz) - 2, 0) / 2)
                column += abs(flows[count, 0])
                count += 1
            norm = max(norm, column)
            built += 1
        if admitted * norm * horizon > max_work:
            status = _TOO_WIDE
        if status or known == admitted or time >= horizon:
            break
        if order == 0 or norm * step > 6:
            step, order = min(horizon - time, 3 / norm), 0
            for i in range(admitted):
                term[i] = total[i] = now[i]
        order += 1
        lasting = horizon - time - step + step / order
        for e in range(count):
            source, target = term[entries[e, 0]], entries[e, 1]
            if rank[target] < 0:
                if abs(source) * flows[e, 1] * lasting <= tolerance:
                    continue
                if admitted == capacity:
                    status = _FULL
                    break
                rank[target], basis[admitted] = admitted, target
                admitted += 1
            following[rank[target]] += flows[e, 0] * source
        largest = 0.0
        for i in range(admitted):
            term[i], following[i] = following[i] * step / order, 0.0
            total[i] += term[i]
            largest = max(largest, abs(term[i]))
        if largest <= tolerance / 2:
            time, order = horizon if step == horizon - time else time + step, 0
            for i in range(admitted):
                now[i] = total[i]

    lane_of = np.full(active, -1)
    terms = np.empty(active, np.int64)
    kept = lanes = 0
    for e in range(count):
        target, k = rank[entries[e, 1]], entries[e, 2]
        if target >= 0:
            if lane_of[k] < 0:
                lane_of[k], terms[lanes] = lanes, masks[k, 4]
                lanes += 1
            entries[kept, 0], entries[kept, 1] = entries[e, 0], target
            entries[kept, 2], entries[kept, 3] = lane_of[k], entries[e, 3]
            kept += 1
    ordered, used = np.zeros((admitted, 2), np.int64), 0
    for j in range(slots):
        if opened >> j & 1:
            for i in range(admitted):
                for side in range(2):
                    ordered[i, side] |= (strings[basis[i], side] >> j & 1) << used
            qubits[used] = qubits[j]
            used += 1
    return status, qubits[:used], ordered, terms[:lanes], entries[:kept]


@kernel
def _hash(x: int, z: int) -> int:
    return ((x * 0x1E3779B97F4A7C15 + z) * 0x3F58476D1CE4E5B9 >> 32) & 0x7FFFFFFF


@kernel
def _load(table: TermTable, index: int, mask: NDArray, slot_of: NDArray, qubits: NDArray, slots: int) -> int:
    """Write a term's bit masks, giving its new qubits slots. Return the slots used, or −1 if they run out."""
    mask[0] = mask[1] = mask[2] = mask[3] = 0
    mask[4] = index
    for k in range(table.starts[index], table.starts[index + 1]):
        qubit = table.letters[k, 0]
        if slot_of[qubit] < 0:
            if slots == len(qubits):
                return -1
            slot_of[qubit], qubits[slots] = slots, qubit
            slots += 1
        for side in range(2):
            code = table.letters[k, 1 + side]
            mask[2 * side] |= (0 < code < 3) << slot_of[qubit]
            mask[2 * side + 1] |= (code > 1) << slot_of[qubit]
    return slots
