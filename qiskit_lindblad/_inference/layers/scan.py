"""Which terms of a layer to put to the exact test.

As for idle qubits, a coherent term acts on each of its qubits like a field times the Bloch components of the others.
Here it does so only in the patterns that amplify it, and with their signs. Its effect is taken half
at the start and half at the end.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations, product
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..._data.shots import ShotData
from ..._pauli.labels import Pauli, X, Y, Z
from ..._tuning import TUNING
from ..caps import Cap
from ..likelihood.patches import MAX_REGISTER, Patch
from ..observations import Observations
from ..parameters.model import Model
from ..parameters.terms import Kind, Term
from ..search.proposals import strongest
from ..search.scans.fields import to_pauli
from ..search.scans.mean_field import MeanField, change_under
from ..search.scans.noise import covariance_scores, scan_misreads, scan_noise
from ..search.scans.singles import scan_singles
from ..search.space import SearchSpace, SetAside
from ..search.thresholds import family_threshold
from ..threads import threaded
from .dead_gates import dead_gates
from .frames import Frames
from .register_scan import scan_layer_register
from .repeated import RepeatedLayer

_AXES = (X, Y, Z)
# Sums may be reordered, so that they are vectorised.
_part_of_scan: Any = njit(fastmath=True, error_model="numpy", forceinline=True)


class CoherentScan:
    """The scores of Hamiltonian terms, with their letters numbered 3 × qubit + axis and padded with −1."""

    def __init__(self, field: MeanField) -> None:
        rows = field.rows
        self.cycles = layer_of(rows)
        self.width = rows.width
        lanes = self.cycles.lanes(rows.settings)
        late = field.late_rows()
        order = late[np.argsort(lanes[late], kind="stable")]
        start = _first_kicks(field, self.cycles)
        scores = field.field_scores()
        # As `[end, letter, row]`. The last letter stands for none.
        self._scores, self._bloch = (
            np.pad(
                np.array(ends).reshape(2, 3 * self.width, -1).take(order, axis=2),
                [(0, 0), (0, 1), (0, 0)],
                constant_values=blank,
            )
            for ends, blank in (((start[0], scores), 0), ((start[1], field.bloch), 1))
        )
        self._ends = np.searchsorted(lanes[order], np.arange(len(self.cycles.patterns) + 1))

    def run(self, letters: NDArray[np.int64]) -> NDArray[np.float64]:
        """For each string: the best standard score in its orbit, which member has it, and its own information."""
        return _scan(self.cycles.frames, letters, self._scores, self._bloch, self._ends)

    def promising(self, *, only_z: bool, margin: float) -> dict[Term, float]:
        """The terms on up to three qubits that stand out. With `only_z`, ZZZ is the only one on three."""
        bars = [
            family_threshold(Kind.HAMILTONIAN, min(n, self.width), self.width) - margin for n in (1, 2, 3)
        ]

        def from_letter(first: int) -> dict[Term, float]:
            letters = self._strings(first, only_z)
            found = {}
            scores = self.run(letters)
            for i in np.flatnonzero(scores[:, 0] > np.take(bars, (letters >= 0).sum(axis=1) - 1)):
                pauli = to_pauli(*letters[i][letters[i] >= 0])
                for _ in range(int(scores[i, 1])):
                    pauli = self.cycles.clifford.image(pauli)[1]
                found[Term(Kind.HAMILTONIAN, pauli)] = float(scores[i, 0])
            return found

        return {
            term: z for found in threaded(from_letter, range(3 * self.width)) for term, z in found.items()
        }

    def _strings(self, first: int, only_z: bool) -> NDArray[np.int64]:
        later = np.arange(first - first % 3 + 3, 3 * self.width)
        inner = later[(later % 3 == 2) & (first % 3 == 2)] if only_z else later
        second, third = (inner[side] for side in np.nonzero(inner[:, None] // 3 < inner // 3))
        columns = np.concatenate([[-1], later, second]), np.concatenate([np.full(len(later) + 1, -1), third])
        return np.column_stack([np.full(len(columns[0]), first), *columns])


def _first_kicks(field: MeanField, cycles: RepeatedLayer) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The scores `[qubit, axis, row]` of a field that acts at the start, and the Bloch vectors there."""
    rows = field.rows
    settings = field.rows.settings
    bloch = (
        (settings.axes.T[:, None] == np.array(_AXES)[:, None]) * (1 - 2.0 * settings.signs.T[:, None])
    ).astype(np.float32)
    # Only after whole periods is the frame at the start that of the measurement.
    whole = np.rint(rows.times * cycles.unit) % cycles.frames.period == 0

    def follow(qubit: int) -> NDArray[np.float32]:
        measured = [np.flatnonzero(whole & (settings.by_qubit[qubit] == code)) for code in _AXES]
        carried = np.zeros_like(bloch[qubit])
        for chosen, slopes in zip(
            measured, field.forward.initial_state_responses(qubit, measured), strict=True
        ):
            carried[:, chosen] = slopes
        return field.pull[qubit] * change_under(int(Kind.HAMILTONIAN), bloch[qubit], carried)

    return np.array(list(threaded(follow, range(rows.width)))), bloch


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _scan(frames: Frames, letters: NDArray, scores: NDArray, bloch: NDArray, ends: NDArray) -> NDArray:
    """`CoherentScan.run`. The rows of pattern p are `ends[p]:ends[p + 1]`."""
    found = np.zeros((len(letters), 3))
    # A string by the blocks that it touches, and its index in each.
    blocks = np.empty(3, np.int64)
    indices = np.empty(3, np.int64)
    sums = np.empty(len(frames.images) // 2)
    room = np.empty(ends[-1], np.float32)
    for n in range(len(letters)):
        count = _split(frames, letters[n], blocks, indices)
        length = _orbit_length(frames, blocks, indices, count)
        sums[:] = 0.0
        variance = 1e-30
        for lane in range(len(ends) - 1):
            # The string grows only in the patterns that keep its sign over its orbit.
            if _sign(frames, blocks, indices, count, length, lane, False) < 0:
                continue
            total, squares = _summed_scores(letters[n], scores, bloch, ends[lane], ends[lane + 1], room)
            variance += float(squares)
            for member in range(length):
                sums[member] += _sign(frames, blocks, indices, count, member, lane, True) * total
        for member in range(length):
            if abs(sums[member]) > found[n, 0] * np.sqrt(variance):
                found[n, 0] = abs(sums[member]) / np.sqrt(variance)
                found[n, 1] = member
        found[n, 2] = variance / (2 * length) ** 2
    return found


@_part_of_scan
def _split(frames: Frames, letters: NDArray, blocks: NDArray, indices: NDArray) -> int:
    """Fill in the string's `blocks` and `indices`, and return their number."""
    count = 0
    for node in letters:
        if node >= 0:
            k = 0
            while k < count and blocks[k] != frames.blocks[node // 3]:
                k += 1
            if k == count:
                blocks[k] = frames.blocks[node // 3]
                indices[k] = 0
                count += 1
            indices[k] |= (node % 3 + 1) << 2 * frames.places[node // 3]
    return count


@_part_of_scan
def _orbit_length(frames: Frames, blocks: NDArray, indices: NDArray, count: int) -> int:
    length = 0
    is_back = False
    while not is_back:
        length += 1
        is_back = True
        for k in range(count):
            is_back &= frames.images[length, blocks[k], indices[k]] == indices[k]
    return length


@_part_of_scan
def _sign(
    frames: Frames, blocks: NDArray, indices: NDArray, count: int, cycles: int, lane: int, pulsed: bool
) -> int:
    """The string's sign after so many cycles, and if `pulsed` after the pulses once more."""
    sign = 1
    for k in range(count):
        sign *= frames.signs[cycles, blocks[k], indices[k], lane]
        if pulsed:
            sign *= frames.flips[blocks[k], frames.images[cycles, blocks[k], indices[k]], lane]
    return sign


@_part_of_scan
def _summed_scores(
    letters: NDArray, scores: NDArray, bloch: NDArray, first: int, end: int, room: NDArray
) -> tuple:
    """Over some rows, the sum of s_i g_j g_k + g_i s_j g_k + g_i g_j s_k and of its square.

    s is a letter's score for a field, and g its Bloch component. Both are taken at the start and at the end.
    """
    i, j, k = letters
    values = room[: end - first]
    values[:] = 0
    for side in range(2):
        s_i = scores[side, i, first:end]
        s_j = scores[side, j, first:end]
        s_k = scores[side, k, first:end]
        g_i = bloch[side, i, first:end]
        g_j = bloch[side, j, first:end]
        g_k = bloch[side, k, first:end]
        for row in range(len(values)):
            values[row] += s_i[row] * g_j[row] * g_k[row] + g_i[row] * (
                s_j[row] * g_k[row] + s_k[row] * g_j[row]
            )
    total = squares = np.float32(0)
    for row in range(len(values)):
        total += values[row]
        squares += values[row] * values[row]
    return total, squares


def layer_of(rows: Observations) -> RepeatedLayer:
    assert isinstance(rows.evolution, RepeatedLayer)
    return rows.evolution


class LayerSearchSpace(SearchSpace):
    def set_aside(self, rows: Observations) -> SetAside:
        return SetAside(dead_gates=tuple(dead_gates(rows, layer_of(rows))))

    def dormant_terms(self, rows: Observations) -> frozenset[Term]:
        """The expected coherent terms, if the shots are few.

        Their errors then amount to a good part of a radian. Dozens of such terms, all free, would find a false optimum
        in which their second order fits the noise.
        """
        if rows.shots.sum() >= TUNING.few_shots or rows.width > TUNING.large_chip:
            return frozenset()
        return frozenset(term for term in rows.evolution.expected_terms() if term.kind == Kind.HAMILTONIAN)

    def rivals(self, terms: list[Term], rows: Observations) -> list[Term]:
        return with_orbits(layer_of(rows), terms)

    def quick(
        self,
        model: Model,
        pulls: Mapping[Patch, NDArray],
        rows: Observations,
        caps: set[Cap],
        *,
        thorough: bool,
    ) -> list[Term]:
        """The coherent terms that stand out; and in a `thorough` search of a small register, every light term."""
        cycles = layer_of(rows)
        if model.width == 1 or (thorough and model.width <= cycles.widest_register):
            return [term for term in _light_terms(model.width) if not cycles.pinned(term)]
        if model.width <= MAX_REGISTER:
            scores = scan_layer_register(model, rows, cycles)
            # Few settings show a heavy term, and its score cannot exceed the root of their number.
            # So rank alone counts.
            ranked = sorted(scores.keys() - set(model.terms), key=lambda term: (-scores[term], term))
            best = ranked[: TUNING.per_kind if thorough else TUNING.per_kind // 3]
            return [*best, *strongest(model, scores, TUNING.margin, caps)]
        is_large_chip = model.width > TUNING.large_chip
        margin = TUNING.early_margin if is_large_chip else TUNING.margin
        scores = CoherentScan(MeanField.of(model, rows)).promising(only_z=is_large_chip, margin=margin)
        return strongest(model, scores, margin, caps)

    def deep(
        self, model: Model, rows: Observations, data: ShotData, unit: float, caps: set[Cap], *, last: bool
    ) -> tuple[list[Term], list[Patch]]:
        """Shared and tilted noise, and on a chip every three-qubit term."""
        field = MeanField.of(model, rows)
        cycles = layer_of(rows)
        covariances = covariance_scores(field, caps)
        scores = scan_singles(field)
        for term, z in scan_noise(covariances).items():
            scores[
                Term(Kind.RATE, cycles.clifford.orbit(term.left)[0]) if term.kind == Kind.RATE else term
            ] = z
        if model.width > TUNING.layer_triples:
            caps.add(Cap.LAYER_TRIPLES)
        elif model.width > TUNING.large_chip:
            scores |= CoherentScan(field).promising(only_z=False, margin=TUNING.margin)
        terms = strongest(model, scores, TUNING.margin if last else TUNING.early_margin, caps)
        return terms, scan_misreads(field, covariances[2]) if last else []


def with_orbits(cycles: RepeatedLayer, terms: list[Term]) -> list[Term]:
    """The terms with the Clifford orbits of the coherent ones, whose members only the patterns' signs tell apart."""
    coherent = (term for term in terms if term.kind == Kind.HAMILTONIAN)
    return list(
        dict.fromkeys(
            [*terms, *(t._replace(left=p) for t in coherent for p in cycles.clifford.orbit(t.left))]
        )
    )


def _light_terms(width: int) -> Iterator[Term]:
    strings: list[Pauli] = [
        tuple((q, code) for q, code in enumerate(codes) if code) for codes in product(range(4), repeat=width)
    ]
    yield from (Term(kind, pauli) for pauli in strings[1:] for kind in (Kind.HAMILTONIAN, Kind.RATE))
    for p, q in combinations((((qubit, code),) for qubit in range(width) for code in _AXES), 2):
        yield from (Term.off_diagonal(kind, p, q) for kind in (Kind.REAL, Kind.IMAG))
