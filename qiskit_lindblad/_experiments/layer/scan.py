"""Which terms of a layer to put to the exact test.

As for idle qubits, a coherent term acts on each of its qubits like a field times the Bloch components of the others.
Here it does so only in the patterns that amplify it, and with their signs. Its effect is taken half
at the start and half at the end.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations, product
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..._data.shots import ShotData
from ..._forward.layers.frames import Frames
from ..._forward.layers.repeated import RepeatedLayer
from ..._forward.layers.rule import is_hidden
from ..._forward.model import Model
from ..._forward.vectors import LANES
from ..._inference.caps import Cap
from ..._inference.likelihood.patches import MAX_REGISTER, Patch
from ..._inference.likelihood.posterior import Posterior, Priors
from ..._inference.rows import Rows
from ..._inference.search.heavy_terms import heavy_terms
from ..._inference.search.scans.cliques import heavy_candidates, neighbours, scan_cliques
from ..._inference.search.scans.fields import to_pauli
from ..._inference.search.scans.mean_field import MeanField, change_by_rotation
from ..._inference.search.scans.noise import covariance_scores, scan_misreads, scan_noise
from ..._inference.search.scans.singles import scan_singles
from ..._inference.search.space import SearchSpace, SetAside
from ..._inference.search.strongest import strongest
from ..._inference.search.thresholds import family_threshold
from ..._inference.shortcuts import shortcuts
from ..._inference.threads import threaded
from ..._kernels import compiled
from ..._noise.terms import Kind, Term
from ..._pauli.labels import Pauli, X, Y, Z
from ..._tuning import TUNING
from . import exchange
from .dead_gates import dead_gates
from .register_scan import scan_layer_register

_AXES = (X, Y, Z)
_LETTERS_IN_CACHE = 24
# Sums may be reordered, so that they are vectorised.
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy"}
# Without `_nrt`, no references are counted to the arrays that a part is handed.
_part_of_scan: Any = njit(**dict[str, Any](_OPTIONS, forceinline=True, _nrt=False))


class CoherentScan:
    """The scores of Hamiltonian terms, with their letters numbered 3 × qubit + axis and padded with −1."""

    def __init__(self, field: MeanField) -> None:
        rows = field.rows
        self.cycles = layer_of(rows)
        self.width = rows.width
        lanes = self.cycles.pattern_index(rows.settings)
        late = field.late_rows()
        start = _first_kicks(field, self.cycles)
        # The scores and the Bloch components, at the start and at the end. The last letter stands for none.
        arrays = (*start, field.field_scores(), field.bloch)
        fields = np.stack([array.reshape(3 * self.width, -1) for array in arrays], axis=1)
        blank = np.broadcast_to(np.array([[0], [1], [0], [1]], np.float32), fields.shape[1:])
        fields = np.concatenate([fields, [blank]])
        # Each pattern's rows are padded with zeros to whole vectors.
        parts = [fields[:, :, late[lanes[late] == lane]] for lane in range(len(self.cycles.patterns))]
        parts = [np.pad(part, [(0, 0), (0, 0), (0, -part.shape[2] % LANES)]) for part in parts]
        # As `[letter, array, row]`.
        self._fields = np.ascontiguousarray(np.concatenate(parts, axis=2), np.float32)
        self._ends = np.cumsum([0, *(part.shape[2] for part in parts)])

    def run(self, letters: NDArray[np.int64]) -> NDArray[np.float64]:
        """For each string: the best standard score in its orbit, which member has it, and its own information."""
        return _scan(self.cycles.frames, letters, self._fields, self._ends)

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
        # A few third letters at a time stay in the processor's cache.
        order = np.argsort(third // _LETTERS_IN_CACHE, kind="stable")
        second = second[order]
        third = third[order]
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
        return field.pull[qubit] * change_by_rotation(bloch[qubit], carried)

    return np.array(list(threaded(follow, range(rows.width)))), bloch


@compiled(nogil=True, **_OPTIONS)
def _scan(frames: Frames, letters: NDArray, fields: NDArray, ends: NDArray) -> NDArray:
    """`CoherentScan.run`. The rows of pattern p are `ends[p]:ends[p + 1]`."""
    found = np.zeros((len(letters), 3))
    # A string by the blocks that it touches, and its index in each.
    blocks = np.empty(3, np.int64)
    indices = np.empty(3, np.int64)
    lanes = len(ends) - 1
    totals = np.empty(lanes)
    signs = np.empty(lanes, np.int8)
    pair = np.empty(fields.shape[1:], np.float32)
    for n in range(len(letters)):
        if n == 0 or letters[n, 0] != letters[n - 1, 0] or letters[n, 1] != letters[n - 1, 1]:
            _combine(fields, letters[n, 0], letters[n, 1], pair)
        count = _split(frames, letters, n, blocks, indices)
        length = _orbit_length(frames, blocks, indices, count)
        # The string grows only in the patterns that keep its sign over its orbit.
        _signs(frames, blocks, indices, count, length, False, signs)
        variance = 1e-30
        for lane in range(lanes):
            totals[lane] = 0.0
            if signs[lane] > 0:
                totals[lane], squares = _summed_scores(
                    pair, fields, letters[n, 2], ends[lane], ends[lane + 1]
                )
                variance += squares
        for member in range(length):
            _signs(frames, blocks, indices, count, member, True, signs)
            total = 0.0
            for lane in range(lanes):
                total += signs[lane] * totals[lane]
            score = abs(total) / np.sqrt(variance)
            if score > found[n, 0]:
                found[n, 0] = score
                found[n, 1] = member
        found[n, 2] = variance / (2 * length) ** 2
    return found


@_part_of_scan
def _split(frames: Frames, letters: NDArray, string: int, blocks: NDArray, indices: NDArray) -> int:
    """Fill in a string's `blocks` and `indices`, and return their number."""
    count = 0
    for place in range(3):
        node = letters[string, place]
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
def _signs(
    frames: Frames, blocks: NDArray, indices: NDArray, count: int, cycles: int, pulsed: bool, signs: NDArray
) -> None:
    """Fill in the string's sign in each pattern after so many cycles, and if `pulsed` after the pulses once more."""
    for lane in range(len(signs)):
        signs[lane] = 1
    for k in range(count):
        block = blocks[k]
        index = indices[k]
        image = frames.images[cycles, block, index] if pulsed else 0
        for lane in range(len(signs)):
            signs[lane] *= frames.signs[cycles, block, index, lane] * frames.flips[block, image, lane]


@_part_of_scan
def _combine(fields: NDArray, i: int, j: int, pair: NDArray) -> None:
    """A string's score in one row is s_i g_j g_k + g_i s_j g_k + g_i g_j s_k. Fill in the factors of s_k and g_k.

    s is a letter's score for a field, and g its Bloch component. Both are taken at the start and at the end.
    """
    for score in (0, 2):
        bloch = score + 1
        for row in range(pair.shape[1]):
            pair[score, row] = fields[i, bloch, row] * fields[j, bloch, row]
            pair[bloch, row] = (
                fields[i, score, row] * fields[j, bloch, row] + fields[i, bloch, row] * fields[j, score, row]
            )


@_part_of_scan
def _summed_scores(pair: NDArray, fields: NDArray, k: int, first: int, end: int) -> tuple:
    """Over some rows, the sum of the scores of the `pair` with the letter k, and of their squares."""
    total = squares = np.float32(0)
    # Unsigned rows need no check for counting from the end, which would stop the loop from being vectorised.
    for row in range(np.uint64(first), np.uint64(end)):
        score = pair[0, row] * fields[k, 0, row] + pair[1, row] * fields[k, 1, row]
        score += pair[2, row] * fields[k, 2, row] + pair[3, row] * fields[k, 3, row]
        total += score
        squares += score * score
    return total, squares


def layer_of(rows: Rows) -> RepeatedLayer:
    assert isinstance(rows.evolution, RepeatedLayer)
    return rows.evolution


class LayerSearchSpace(SearchSpace):
    def set_aside(self, rows: Rows) -> SetAside:
        return SetAside(dead_gates=tuple(dead_gates(rows, layer_of(rows))))

    def dormant_terms(self, rows: Rows) -> frozenset[Term]:
        """The expected coherent terms, if the shots are few.

        Their errors then amount to a good part of a radian. Dozens of such terms, all free, would find a false optimum
        in which their second order fits the noise.
        """
        if rows.shots.sum() >= TUNING.few_shots or shortcuts(rows.width).plenty_of_shots:
            return frozenset()
        return frozenset(term for term in rows.evolution.expected_terms() if term.kind == Kind.HAMILTONIAN)

    def add_oscillating(
        self, posterior: Posterior, rows: Rows, priors: Priors, *, is_last: bool
    ) -> tuple[Posterior, Rows]:
        return exchange.add_exchanges(posterior, rows, priors, with_rivals=is_last)

    def within_reach(self, model: Model, rows: Rows) -> Rows:
        return exchange.within_reach(model, rows)

    def rivals(self, terms: list[Term], rows: Rows) -> list[Term]:
        return with_orbits(layer_of(rows), terms)

    def quick(
        self,
        model: Model,
        pulls: Mapping[Patch, NDArray],
        rows: Rows,
        caps: set[Cap],
        *,
        thorough: bool,
    ) -> list[Term]:
        """The coherent terms that stand out; and in a `thorough` search of a small register, every light term."""
        cycles = layer_of(rows)
        if model.width == 1 or (thorough and model.width <= cycles.widest_register):
            return [term for term in _light_terms(model.width) if not cycles.pinned(term)]
        if model.width <= MAX_REGISTER:
            scores = _free(cycles, scan_layer_register(model, rows, cycles))
            # Few settings show a heavy term, and its score cannot exceed the root of their number.
            # So rank alone counts.
            ranked = sorted(scores.keys() - set(model.terms), key=lambda term: (-scores[term], term))
            best = ranked[: TUNING.per_kind if thorough else TUNING.per_kind // 3]
            return [*best, *strongest(model, scores, TUNING.margin, caps)]
        is_rough = shortcuts(model.width).late_scans
        margin = TUNING.early_margin if is_rough else TUNING.margin
        scores = CoherentScan(MeanField.of(model, rows)).promising(only_z=is_rough, margin=margin)
        nearby = (other for term in heavy_terms(model, rows) for other in neighbours(term))
        return [*strongest(model, _free(cycles, scores), margin, caps), *_parameters(cycles, nearby)]

    def deep(
        self, model: Model, rows: Rows, data: ShotData, unit: float, caps: set[Cap], *, last: bool
    ) -> tuple[list[Term], list[Patch]]:
        """Shared and tilted noise, heavy terms, and on a chip every three-qubit term."""
        field = MeanField.of(model, rows)
        cycles = layer_of(rows)
        covariances = covariance_scores(field, caps)
        scores = scan_singles(field)
        for term, z in scan_noise(covariances).items():
            scores[_standing_for(cycles, term)] = z
        if model.width > TUNING.layer_triples:
            caps.add(Cap.LAYER_TRIPLES)
        elif shortcuts(model.width).late_scans:
            scores |= CoherentScan(field).promising(only_z=False, margin=TUNING.margin)
        terms = strongest(model, _free(cycles, scores), TUNING.margin if last else TUNING.early_margin, caps)
        heavy = heavy_candidates(scan_cliques(model, covariances[1]), model.width, caps)
        terms += _parameters(cycles, heavy)
        return terms, scan_misreads(field, covariances[2]) if last else []


def with_orbits(cycles: RepeatedLayer, terms: list[Term]) -> list[Term]:
    """The terms with their rivals, which only the patterns' signs tell from them."""
    diagonal = (term for term in terms if not term.right)
    rivals = (term._replace(left=pauli) for term in diagonal for pauli in cycles.rivals(term.left))
    return list(dict.fromkeys([*terms, *(term for term in rivals if not cycles.pinned(term))]))


def _standing_for(cycles: RepeatedLayer, term: Term) -> Term:
    """The parameter that holds a term: for a rate, the lightest of those that it shares a sum with."""
    return Term(Kind.RATE, cycles.clifford.sharing(term.left)[0]) if term.kind == Kind.RATE else term


def _parameters(cycles: RepeatedLayer, terms: Iterable[Term]) -> list[Term]:
    return [_standing_for(cycles, term) for term in terms if not is_hidden(term, cycles.clifford)]


def _free(cycles: RepeatedLayer, scores: dict[Term, float]) -> dict[Term, float]:
    """Without the terms that a measurement or a reset hides."""
    return {term: score for term, score in scores.items() if not is_hidden(term, cycles.clifford)}


def _light_terms(width: int) -> Iterator[Term]:
    strings: list[Pauli] = [
        tuple((q, code) for q, code in enumerate(codes) if code) for codes in product(range(4), repeat=width)
    ]
    yield from (Term(kind, pauli) for pauli in strings[1:] for kind in (Kind.HAMILTONIAN, Kind.RATE))
    for p, q in combinations((((qubit, code),) for qubit in range(width) for code in _AXES), 2):
        yield from (Term.off_diagonal(kind, p, q) for kind in (Kind.REAL, Kind.IMAG))
