"""The light cone: the Pauli strings that one observable spreads over, and the adjoint generator on them.

A term maps a string to one other string. Starting from the observable, a rough integration admits each string to which
enough amplitude flows to change an expectation value by more than the tolerance. The cost thus follows the terms near
the observable, and not the number of qubits. A string is two words of bits, as in `_pauli/packed.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import Array2, kernel, subkernel
from .._noise.terms import Term
from .._pauli.labels import Pauli
from .._pauli.packed import action, pack, popcount
from .model import Model

MAX_STRINGS = 16_384
# Strings times radians of evolution, which is what the time of a propagation grows with.
MAX_WORK = 300_000
# The size of an ordinary pulse error, at which one counts while strings are chosen, however small it is.
TILT = 0.02
_MAX_QUBITS = 63
_FULL = 1
_TOO_WIDE = 2
# A random product state sees a string of weight w with probability 3^−w.
_VISIBILITY = 3 ** (-np.maximum(np.arange(_MAX_QUBITS + 1) - 2, 0) / 2)


class LightConeError(ValueError):
    """An observable spreads too far, or oscillates too often, within the time asked for."""


class TermTable(NamedTuple):
    """Terms as flat arrays: term i has the `letters` (qubit, left code, right code) `starts[i]:starts[i + 1]`."""

    kinds: NDArray[np.int64]
    starts: NDArray[np.int64]
    letters: Array2[np.int64]
    # Qubit q is touched by the terms `touching[touching_starts[q]:touching_starts[q + 1]]`.
    touching_starts: NDArray[np.int64]
    touching: NDArray[np.int64]

    @classmethod
    def from_model(cls, model: Model) -> TermTable:
        return cls.of(model.terms, model.width)

    @classmethod
    @lru_cache(4)
    def of(cls, terms: tuple[Term, ...], width: int) -> TermTable:
        supports = [term.support for term in terms]
        rows = [
            (qubit, dict(term.left).get(qubit, 0), dict(term.right).get(qubit, 0))
            for term, qubits in zip(terms, supports, strict=True)
            for qubit in qubits
        ]
        letters = np.array(rows, dtype=np.int64).reshape(-1, 3)
        weights = np.array([len(qubits) for qubits in supports], dtype=np.int64)
        return cls(
            np.array([term.kind for term in terms], dtype=np.int64),
            np.append(0, np.cumsum(weights)),
            letters,
            np.append(0, np.cumsum(np.bincount(letters[:, 0], minlength=width))),
            np.repeat(np.arange(len(weights)), weights)[np.argsort(letters[:, 0], kind="stable")],
        )


class LightCone(NamedTuple):
    """L†(string s) = Σ factor · θ[terms[k]] · string d, over the `entries` (s, d, k, factor).

    String 0 is the observable. Bit j of the `strings` (x, z) stands for `qubits[j]`.
    """

    qubits: NDArray[np.int64]
    strings: NDArray[np.int64]
    terms: NDArray[np.int64]
    entries: NDArray[np.int32]


class Cones(NamedTuple):
    """Several light cones end to end, as a kernel takes them. Each field of cone i begins at `starts[i, field]`."""

    qubits: NDArray[np.int64]
    strings: Array2[np.int64]
    terms: NDArray[np.int64]
    entries: Array2[np.int32]
    starts: Array2[np.int64]

    @classmethod
    def of(cls, cones: Sequence[LightCone]) -> Cones:
        qubits, strings, terms, entries = map(np.concatenate, zip(*cones, strict=True))
        lengths = [
            (0, 0, 0, 0),
            *((len(cone.qubits), len(cone.strings), len(cone.terms), len(cone.entries)) for cone in cones),
        ]
        return cls(qubits, strings, terms, entries, np.cumsum(lengths, axis=0))


@subkernel
def cone_at(cones: Cones, i: int) -> LightCone:
    starts = cones.starts
    return LightCone(
        cones.qubits[starts[i, 0] : starts[i + 1, 0]],
        cones.strings[starts[i, 1] : starts[i + 1, 1]],
        cones.terms[starts[i, 2] : starts[i + 1, 2]],
        cones.entries[starts[i, 3] : starts[i + 1, 3]],
    )


class _Growth(NamedTuple):
    """A cone while it grows. `counts` says how much of each array is in use."""

    counts: NDArray[np.int64]
    qubits: NDArray[np.int64]  # of each slot, which is a bit of the strings
    slot_of: NDArray[np.int64]
    masks: NDArray[np.int64]  # P, Q and the index of each term met so far
    met: NDArray[np.bool_]
    strings: NDArray[np.int64]  # those admitted and their neighbours
    buckets: NDArray[np.int32]  # a hash table of them
    rank: NDArray[np.int64]  # each one's place in the basis, or −1
    basis: NDArray[np.int64]
    entries: NDArray[np.int32]
    flows: NDArray[np.float32]  # each entry's matrix element, and its size as seen in an expectation value


# The places in `counts`. Strings are known, then admitted, then expanded into entries.
_SLOTS, _OPENED, _TERMS, _KNOWN, _ADMITTED, _EXPANDED, _ENTRIES, _STATUS = range(8)


class Room(NamedTuple):
    """Keep every string that could move an expectation value by more than `tolerance` before `horizon`."""

    horizon: float
    tolerance: float
    # The factor on the tolerance for each letter of the observable beyond two.
    laxity: float
    # By weight, the size of the last cone, which the next is likely to have.
    sizes: NDArray[np.int64]


def too_wide(observable: Pauli) -> LightConeError:
    return LightConeError(
        f"An observable on positions {[qubit for qubit, _ in observable]} spreads over more than "
        f"{MAX_STRINGS} Pauli strings, or oscillates too often, to be followed for so long."
    )


def grow_cones(
    table: TermTable,
    values: NDArray[np.float64],
    observables: Sequence[Pauli],
    tilted: NDArray[np.bool_],
    echoed: NDArray[np.int64],
    room: Room,
) -> list[LightCone]:
    """Each observable's cone. Its own qubits take the first slots.

    A faulty pulse may change a qubit's letter, so strings one such letter away are followed too: for an observable's
    qubits whose measurement is `tilted`, and for the qubits `echoed`, where it also happens midway.

    Raises:
        LightConeError: if one outgrows its limit.
    """
    letters = np.array([letter for observable in observables for letter in observable], np.int64)
    starts = np.cumsum([0, *map(len, observables)])
    cones = _grow_cones(
        table, values, letters.reshape(-1, 2), starts, tilted, echoed, room, MAX_STRINGS, MAX_WORK
    )
    if len(cones) < len(observables):
        raise too_wide(observables[len(cones)])
    return list(map(LightCone._make, cones))


@kernel
def _grow_cones(
    table: TermTable,
    values: NDArray[np.float64],
    letters: Array2[np.int64],
    starts: NDArray[np.int64],
    tilted: NDArray[np.bool_],
    echoed: NDArray[np.int64],
    room: Room,
    most_strings: int,
    most_work: int,
) -> list:
    """The fields of each `LightCone`, up to the first that is too wide. The `letters` are rows (qubit, code)."""
    cones = []
    for i in range(len(starts) - 1):
        observable = letters[starts[i] : starts[i + 1]]
        weight = min(len(observable), len(room.sizes) - 1)
        tolerance = room.tolerance * room.laxity ** max(weight - 2, 0)
        capacity = 64
        while capacity < 1.5 * room.sizes[weight]:
            capacity *= 4
        while True:
            capacity = min(capacity, most_strings)
            status, qubits, strings, terms, entries = _grow(
                table, values, observable, tilted, echoed, room.horizon, tolerance, capacity, most_work
            )
            if status != _FULL or capacity == most_strings:
                break
            capacity *= 4
        room.sizes[weight] = len(strings)
        if status:
            break
        cones.append((qubits, strings, terms, entries))
    return cones


KERNELS = (_grow_cones,)


@subkernel
def _grow(
    table: TermTable,
    values: NDArray,
    observable: NDArray,
    tilted: NDArray,
    echoed: NDArray,
    horizon: float,
    tolerance: float,
    capacity: int,
    max_work: int,
) -> tuple:
    """Integrate the observable by Taylor steps, admitting a string once enough amplitude flows to it."""
    cone = _begin(table, observable, capacity)
    counts = cone.counts
    now = np.zeros(capacity)
    term = np.zeros(capacity)
    total = np.zeros(capacity)
    now[0] = 1.0
    order = 0
    time = step = 0.0
    norm = _expand(cone, table, values)
    _seed_pulses(cone, observable[:, 0], tilted, echoed, now)
    while True:
        norm = max(norm, _expand(cone, table, values))
        size = counts[_ADMITTED]
        if size * norm * horizon > max_work:
            counts[_STATUS] = _TOO_WIDE
        if counts[_STATUS] or counts[_KNOWN] == size or time >= horizon:
            if counts[_STATUS] or not len(echoed):
                return _compact(cone)
            _seed_midway(cone, echoed, now)
            echoed = echoed[:0]
            time = 0.0
            order = 0
            if counts[_ADMITTED] == size:
                return _compact(cone)
            continue
        if order == 0 or norm * step > 6:
            step = min(horizon - time, 3 / norm)
            order = 0
            for i in range(size):
                term[i] = total[i] = now[i]
        order += 1
        following = _flow(cone, term, tolerance / (horizon - time - step + step / order))
        largest = 0.0
        for i in range(counts[_ADMITTED]):
            term[i] = following[i] * step / order
            total[i] += term[i]
            largest = max(largest, abs(term[i]))
        if largest <= tolerance / 2:
            time = horizon if step == horizon - time else time + step
            order = 0
            for i in range(counts[_ADMITTED]):
                now[i] = total[i]


@subkernel
def _begin(table: TermTable, observable: NDArray, capacity: int) -> _Growth:
    """A cone that holds the observable alone."""
    cone = _Growth(
        np.zeros(8, np.int64),
        np.empty(_MAX_QUBITS, np.int64),
        np.full(len(table.touching_starts), -1),
        np.empty((len(table.kinds), 5), np.int64),
        np.zeros(len(table.kinds), np.bool_),
        np.empty((32 * capacity, 2), np.int64),
        np.zeros(64 * capacity, np.int32),
        np.empty(32 * capacity, np.int64),
        np.zeros(capacity, np.int64),
        np.empty((128 * capacity, 4), np.int32),
        np.empty((128 * capacity, 2), np.float32),
    )
    x = z = np.int64(0)
    for j in range(len(observable)):
        bits = pack(observable[j, 1], _slot(cone, observable[j, 0]))
        x = x | bits[0]
        z = z | bits[1]
    cone.rank[_find(cone.strings, cone.buckets, cone.rank, cone.counts, x, z)] = 0
    cone.counts[_ADMITTED] = 1
    return cone


@subkernel
def _seed_pulses(
    cone: _Growth, measured: NDArray, tilted: NDArray, echoed: NDArray, amplitudes: NDArray
) -> None:
    reached = 0
    for i in range(cone.counts[_KNOWN]):
        reached |= cone.strings[i, 0] | cone.strings[i, 1]
    for qubit in measured:
        if tilted[qubit]:
            _seed(cone, qubit, reached, amplitudes)
    for qubit in echoed:
        _seed(cone, qubit, reached, amplitudes)


@subkernel
def _seed(cone: _Growth, qubit: int, reached: int, amplitudes: NDArray) -> None:
    """Admit the observable with each other letter on a qubit, if that is among the slots `reached` at once."""
    counts, _, slot_of, _, _, strings, buckets, rank, basis, _, _ = cone
    slot = slot_of[qubit]
    if slot < 0 or not reached >> slot & 1 or counts[_STATUS]:
        return
    others = ~(1 << slot)
    for code in range(1, 4):
        x, z = pack(code, slot)
        i = _find(strings, buckets, rank, counts, strings[0, 0] & others | x, strings[0, 1] & others | z)
        if rank[i] < 0 and counts[_ADMITTED] == len(basis):
            counts[_STATUS] = _FULL
        elif rank[i] < 0:
            rank[i] = counts[_ADMITTED]
            basis[counts[_ADMITTED]] = i
            amplitudes[counts[_ADMITTED]] = TILT
            counts[_ADMITTED] += 1


@subkernel
def _seed_midway(cone: _Growth, echoed: NDArray, amplitudes: NDArray) -> None:
    """Admit the strings of the observable's own coherence, with Z in place of an X or Y of an `echoed` qubit."""
    counts, _, slot_of, _, _, strings, buckets, rank, basis, _, _ = cone
    for source in range(counts[_ADMITTED]):
        x = strings[basis[source], 0]
        z = strings[basis[source], 1]
        for qubit in echoed:
            slot = slot_of[qubit]
            if counts[_KNOWN] == len(strings) or counts[_ADMITTED] == len(basis):
                counts[_STATUS] = _FULL
            elif slot >= 0 and x == strings[0, 0] and x >> slot & 1:
                i = _find(strings, buckets, rank, counts, x & ~(1 << slot), z | 1 << slot)
                if rank[i] < 0:
                    rank[i] = counts[_ADMITTED]
                    basis[counts[_ADMITTED]] = i
                    amplitudes[counts[_ADMITTED]] = TILT * amplitudes[source]
                    counts[_ADMITTED] += 1


@subkernel
def _slot(cone: _Growth, qubit: int) -> int:
    """The qubit's bit in the strings, given on first use."""
    if cone.slot_of[qubit] < 0:
        if cone.counts[_SLOTS] == _MAX_QUBITS:
            cone.counts[_STATUS] = _TOO_WIDE
            return 0
        cone.slot_of[qubit] = cone.counts[_SLOTS]
        cone.qubits[cone.counts[_SLOTS]] = qubit
        cone.counts[_SLOTS] += 1
    return cone.slot_of[qubit]


@subkernel
def _find(strings: NDArray, buckets: NDArray, rank: NDArray, counts: NDArray, x: int, z: int) -> int:
    """The string's index among those known, which it joins if it is new."""
    mask = len(buckets) - 1
    bucket = ((x * 0x1E3779B97F4A7C15 + z) * 0x3F58476D1CE4E5B9 >> 32) & mask
    while buckets[bucket] and (strings[buckets[bucket] - 1, 0] != x or strings[buckets[bucket] - 1, 1] != z):
        bucket = (bucket + 1) & mask
    if buckets[bucket] == 0:
        new = counts[_KNOWN]
        strings[new, 0] = x
        strings[new, 1] = z
        rank[new] = -1
        buckets[bucket] = counts[_KNOWN] = new + 1
    return buckets[bucket] - 1


@subkernel
def _meet_terms(cone: _Growth, table: TermTable, slots: int) -> None:
    """List the terms that touch these newly reached slots, with their Paulis as strings."""
    for j in range(cone.counts[_SLOTS]):
        if not slots >> j & 1:
            continue
        first = table.touching_starts[cone.qubits[j]]
        end = table.touching_starts[cone.qubits[j] + 1]
        for index in table.touching[first:end]:
            if not cone.met[index]:
                mask = cone.masks[cone.counts[_TERMS]]
                mask[0] = mask[1] = mask[2] = mask[3] = 0
                mask[4] = index
                cone.met[index] = True
                cone.counts[_TERMS] += 1
                for k in range(table.starts[index], table.starts[index + 1]):
                    for side in range(2):
                        x, z = pack(table.letters[k, 1 + side], _slot(cone, table.letters[k, 0]))
                        mask[2 * side] |= x
                        mask[2 * side + 1] |= z
    cone.counts[_OPENED] |= slots


@subkernel
def _expand(cone: _Growth, table: TermTable, values: NDArray) -> float:
    """Apply every term to the strings newly admitted. Return the largest sum of one string's matrix elements."""
    counts, _, _, masks, _, strings, buckets, rank, basis, entries, flows = cone
    norm = 0.0
    while counts[_EXPANDED] < counts[_ADMITTED]:
        source = counts[_EXPANDED]
        column = 0.0
        x = strings[basis[source], 0]
        z = strings[basis[source], 1]
        if (x | z) & ~counts[_OPENED]:
            _meet_terms(cone, table, (x | z) & ~counts[_OPENED])
        if counts[_KNOWN] + counts[_TERMS] > len(strings) or counts[_ENTRIES] + counts[_TERMS] > len(entries):
            counts[_STATUS] = max(counts[_STATUS], _FULL)
        if counts[_STATUS]:
            break
        for k in range(counts[_TERMS]):
            if not (masks[k, 0] | masks[k, 1] | masks[k, 2] | masks[k, 3]) & (x | z):
                continue
            index = masks[k, 4]
            e = counts[_ENTRIES]
            factor, tx, tz = action(
                table.kinds[index], masks[k, 0], masks[k, 1], masks[k, 2], masks[k, 3], x, z
            )
            if factor:
                entries[e, 0] = source
                entries[e, 1] = _find(strings, buckets, rank, counts, tx, tz)
                entries[e, 2] = k
                entries[e, 3] = factor
                flows[e, 0] = factor * values[index]
                flows[e, 1] = abs(flows[e, 0]) * _VISIBILITY[popcount(tx | tz)]
                column += abs(flows[e, 0])
                counts[_ENTRIES] += 1
        norm = max(norm, column)
        counts[_EXPANDED] += 1
    return norm


@subkernel
def _flow(cone: _Growth, amplitudes: NDArray, least: float) -> NDArray:
    """Apply the generator, and admit each string to which more than `least` flows."""
    counts, _, _, _, _, _, _, rank, basis, entries, flows = cone
    result = np.zeros(len(amplitudes))
    for e in range(counts[_ENTRIES]):
        source = amplitudes[np.uint32(entries[e, 0])]
        target = np.uint32(entries[e, 1])
        if rank[target] < 0:
            if abs(source) * flows[e, 1] <= least:
                continue
            if counts[_ADMITTED] == len(basis):
                counts[_STATUS] = _FULL
                break
            rank[target] = counts[_ADMITTED]
            basis[counts[_ADMITTED]] = target
            counts[_ADMITTED] += 1
        result[np.uint64(rank[target])] += flows[e, 0] * source
    return result


@subkernel
def _compact(cone: _Growth) -> tuple:
    """The status, and the fields of a `LightCone` without the strings, terms and slots that were only met."""
    counts, qubits, _, masks, _, strings, _, rank, basis, entries, _ = cone
    place_of = np.full(counts[_TERMS], -1)
    terms = np.empty(counts[_TERMS], np.int64)
    kept = 0
    acting = 0
    for e in range(counts[_ENTRIES]):
        target = rank[entries[e, 1]]
        k = entries[e, 2]
        if target >= 0:
            if place_of[k] < 0:
                place_of[k] = acting
                terms[acting] = masks[k, 4]
                acting += 1
            entries[kept, 0] = entries[e, 0]
            entries[kept, 1] = target
            entries[kept, 2] = place_of[k]
            entries[kept, 3] = entries[e, 3]
            kept += 1
    ordered = np.zeros((counts[_ADMITTED], 2), np.int64)
    used = 0
    for j in range(counts[_SLOTS]):
        if counts[_OPENED] >> j & 1:
            for i in range(len(ordered)):
                for side in range(2):
                    ordered[i, side] |= (strings[basis[i], side] >> j & 1) << used
            qubits[used] = qubits[j]
            used += 1
    return counts[_STATUS], qubits[:used], ordered, terms[:acting], entries[:kept]
