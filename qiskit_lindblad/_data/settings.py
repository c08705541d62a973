"""Settings: what was prepared, which steps followed and for how long, and what was measured."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._pauli.labels import ECHO_LETTERS, LETTERS, PREP_LETTERS, PULSE_LETTERS, check_label
from .echoes import echo_flags
from .steps import DELAY, ECHO, IDLE, MIXED, Cycle, LengthUnit

# A fit follows every layer of a circuit, and no processor runs more.
MAX_DEPTH = 1_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class SettingsTable:
    """One row per setting, without its length. Column i is position i.

    Attributes:
        cycles: The cycles that may occur, in the order of their `rank`.
        cycle_index: Which of them each setting runs.
        axes: The Pauli code of each prepared state `[setting, qubit]`.
        signs: 0 for its eigenvalue +1, and 1 for −1.
        bases: The Pauli code of each basis, or 0 where the qubit is not measured.
        phases: The angle φ of an rz(φ) = exp(−iφZ/2) just before the measurement; None if all are zero.
    """

    cycles: tuple[Cycle, ...]
    cycle_index: NDArray[np.int64]
    axes: NDArray[np.uint8]
    signs: NDArray[np.uint8]
    bases: NDArray[np.uint8]
    phases: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        if self.phases is not None and not self.phases.any():
            object.__setattr__(self, "phases", None)

    def __len__(self) -> int:
        return len(self.cycle_index)

    @property
    def width(self) -> int:
        return self.axes.shape[1]

    @cached_property
    def length_unit(self) -> LengthUnit:
        first, *others = {cycle.length_unit for cycle in self.cycles}
        return MIXED if others else first

    @property
    def waits(self) -> NDArray[np.bool_]:
        """Whether each setting's length is a delay."""
        return np.array([cycle.length_unit is DELAY for cycle in self.cycles])[self.cycle_index]

    @cached_property
    def echoes(self) -> NDArray[np.bool_]:
        """Whether each setting echoes any qubit."""
        return np.array([cycle.has_echo for cycle in self.cycles])[self.cycle_index]

    @cached_property
    def echo_patterns(self) -> NDArray[np.bool_]:
        """The qubits `[cycle, qubit]` that each cycle echoes."""
        return np.array([cycle.echoed(self.width) for cycle in self.cycles], dtype=bool)

    @cached_property
    def echoed(self) -> NDArray[np.bool_]:
        """The qubits `[setting, qubit]` that each setting echoes."""
        return self.echo_patterns[self.cycle_index]

    @property
    def patterns(self) -> NDArray[np.uint8]:
        """The Pauli pulses `[cycle, qubit]`. There are no columns if the cycles have no pulses."""
        blank = bytes(self.width if self.length_unit is MIXED else 0)
        codes = np.frombuffer(b"".join(cycle.pulses or blank for cycle in self.cycles), np.uint8)
        return codes.reshape(len(self.cycles), -1)

    @property
    def layers(self) -> NDArray[np.int64]:
        """Which of the run's layers each setting repeats."""
        return np.array([cycle.layer for cycle in self.cycles], np.int64)[self.cycle_index]

    @property
    def twirled(self) -> NDArray[np.bool_]:
        return np.array([bool(cycle.turns) for cycle in self.cycles])[self.cycle_index]

    @cached_property
    def by_qubit(self) -> NDArray[np.uint8]:
        """The bases as `[qubit, setting]`, for settings that no longer change."""
        return np.ascontiguousarray(self.bases.T)

    def final_signs(self) -> NDArray[np.uint8]:
        """The signs of the prepared states after any echo, which reverses Y and Z."""
        return self.signs ^ (self.echoed & (self.axes > 1))

    def take(self, rows: NDArray | slice) -> Self:
        return replace(self, **{name: array[rows] for name, array in self._columns().items()})

    def restrict(self, positions: Sequence[int]) -> Self:
        """The same settings on fewer qubits."""
        kept = list(positions)
        columns = {
            name: array.take(kept, axis=1) for name, array in self._columns().items() if array.ndim == 2
        }
        cycles, renumbered = _in_order([cycle.restrict(kept) for cycle in self.cycles])
        return replace(self, cycles=cycles, cycle_index=renumbered[self.cycle_index], **columns)

    def _columns(self) -> dict[str, Any]:
        """The fields that have a row for each setting."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings(SettingsTable):
    """Settings as a processor runs them.

    Attributes:
        delays: The seconds that the cycle waits in all, which is 0 for a layer.
        depths: How often the cycle runs, which is 1 for idle qubits.
    """

    delays: NDArray[np.float64]
    depths: NDArray[np.int64]

    @classmethod
    def idle(
        cls,
        delays: ArrayLike,
        axes: NDArray,
        signs: NDArray,
        bases: NDArray,
        echoes: ArrayLike | None = None,
        phases: NDArray | None = None,
    ) -> Settings:
        """Settings that wait, with `echoes` as `ShotData.from_arrays` takes them."""
        seconds = np.array(delays, dtype=float)
        cycles, cycle_index = _idle_cycles(echo_flags(echoes, len(seconds), axes.shape[1]))
        return cls(
            cycles=cycles,
            cycle_index=cycle_index,
            delays=seconds,
            depths=np.ones(len(seconds), np.int64),
            axes=axes,
            signs=signs,
            bases=bases,
            phases=phases,
        )

    @classmethod
    def random(
        cls,
        delays: ArrayLike,
        width: int,
        rng: np.random.Generator,
        *,
        matched: bool = False,
        echoes: ArrayLike = False,
    ) -> Settings:
        """One uniformly random setting per delay; `matched` measures along the prepared axes."""
        shape = np.size(delays), width
        axes = rng.integers(1, 4, shape, dtype=np.uint8)
        signs = rng.integers(0, 2, shape, dtype=np.uint8)
        bases = axes.copy() if matched else rng.integers(1, 4, shape, dtype=np.uint8)
        return cls.idle(delays, axes, signs, bases, echoes)

    @classmethod
    def from_labels(
        cls,
        times: ArrayLike,
        preps: Iterable[str],
        bases: Iterable[str],
        echoes: ArrayLike | None = None,
        phases: ArrayLike | None = None,
        paulis: Iterable[str] | None = None,
    ) -> Settings:
        """From the arguments of `ShotData.from_arrays`, whose `times` are depths if it has `paulis`."""
        prep_labels = list(preps)
        basis_labels = list(bases)
        lengths = _checked_lengths(times, len(prep_labels), len(basis_labels))
        width = len(check_label(prep_labels[0], letters=PREP_LETTERS, what="preparation"))
        states = _encode(prep_labels, width, PREP_LETTERS, "preparation")
        arrays = {
            "times": lengths,
            "axes": states // 2 + 1,
            "signs": states % 2,
            "bases": _encode(basis_labels, width, LETTERS, "basis"),
            "echoes": echoes,
        }
        if phases is not None:
            arrays["phases"] = np.array(phases, dtype=float).reshape(states.shape)
        if paulis is not None:
            labels = [paulis] * len(lengths) if isinstance(paulis, str) else list(paulis)
            if len(labels) != len(lengths):
                raise ValueError(f"paulis needs one label per setting ({len(lengths)}), not {len(labels)}.")
            arrays["paulis"] = _encode(labels, width, PULSE_LETTERS, "pulse")
        return cls.from_stored(arrays)

    @classmethod
    def from_stored(cls, arrays: Mapping[str, Any]) -> Settings:
        """The inverse of `stored`."""
        if (waits := arrays.get("waits")) is not None:
            return cls._from_both(arrays, waits)
        names = "times", "axes", "signs", "bases", "echoed" if "echoed" in arrays else "echoes", "phases"
        settings = cls.idle(*map(arrays.get, names))  # type: ignore[arg-type]
        if arrays.get("paulis") is None:
            return settings
        return settings.repeating(
            arrays["times"], arrays["paulis"], arrays.get("layers"), arrays.get("dressings")
        )

    @classmethod
    def _from_both(cls, arrays: Mapping[str, Any], waits: NDArray[np.bool_]) -> Settings:
        left_out = ("waits", "paulis", "layers"), ("waits", "echoes", "echoed")
        parts = [
            cls.from_stored({name: array[rows] for name, array in arrays.items() if name not in others})
            for rows, others in zip((waits, ~waits), left_out, strict=True)
            if rows.any()
        ]
        return cls.concatenate(parts).take(np.argsort(np.argsort(~waits, kind="stable")))

    def of_one_kind(self) -> Settings:
        """Without the cycles of the other kind, where a device's settings all wait or all repeat a layer."""
        return Settings.from_stored(self.stored())

    def stored(self) -> dict[str, NDArray]:
        """The arrays to store or to hash. Plain idles give the same bytes in every release."""
        arrays: dict[str, NDArray] = {
            "times": self.lengths,
            "axes": self.axes,
            "signs": self.signs,
            "bases": self.bases,
        }
        return arrays | self._optional_arrays()

    @property
    def extras(self) -> list[str]:
        """The names of the `stored` arrays that plain idles lack."""
        return list(self._optional_arrays())

    def _optional_arrays(self) -> dict[str, NDArray]:
        arrays: dict[str, NDArray] = {}
        if self.echoes.any():
            arrays["echoes"] = self.echoes
        if (self.echoed != self.echoes[:, None]).any():
            arrays["echoed"] = self.echoed
        if self.phases is not None:
            arrays["phases"] = self.phases
        if self.patterns.size:
            arrays["paulis"] = self.patterns[self.cycle_index]
        if self.length_unit is MIXED:
            arrays["waits"] = self.waits
        if self.layers.any():
            arrays["layers"] = self.layers
        if self.twirled.any():
            blank = np.zeros(self.width, np.uint8)
            codes = [np.frombuffer(own.turns, np.uint8) + 1 if own.turns else blank for own in self.cycles]
            arrays["dressings"] = np.array(codes)[self.cycle_index]
        return arrays

    @classmethod
    def concatenate(cls, parts: Sequence[Settings]) -> Settings:
        cycles, renumbered = _in_order([cycle for part in parts for cycle in part.cycles])
        firsts = np.cumsum([0, *(len(part.cycles) for part in parts)])
        columns = {
            name: [getattr(part, name) for part in parts]
            for name in ("delays", "depths", "axes", "signs", "bases")
        }
        columns["cycle_index"] = [
            renumbered[i + part.cycle_index] for i, part in zip(firsts, parts, strict=False)
        ]
        if any(part.phases is not None for part in parts):
            columns["phases"] = [np.zeros(p.axes.shape) if p.phases is None else p.phases for p in parts]
        return cls(cycles=cycles, **{name: np.concatenate(arrays) for name, arrays in columns.items()})

    def repeating(
        self,
        depths: ArrayLike,
        paulis: NDArray[np.uint8],
        layers: ArrayLike | None = None,
        dressings: NDArray[np.uint8] | None = None,
    ) -> Settings:
        """The same preparations and bases around a layer, which the `paulis` `[setting, qubit]` follow each time.

        Args:
            layers: Which layer that is, for all settings or for each.
            dressings: In twirled settings, 1 + each qubit's turn, which takes the place of its Pauli. Otherwise 0.
        """
        if self.echoes.any() or self.phases is not None:
            raise ValueError("Settings that repeat a layer can have neither echoes nor added phases.")
        counts = np.asarray(depths)
        for index in np.flatnonzero((counts % 1 != 0) | (counts > MAX_DEPTH)):
            raise ValueError(
                f"Setting {index} has the depth {counts[index]:g}; it must be a whole number up to {MAX_DEPTH:,}."
            )
        numbers = np.broadcast_to(0 if layers is None else layers, len(self))
        dressed = np.zeros_like(paulis) if dressings is None else dressings
        keys = np.column_stack([numbers, paulis, dressed]).astype(np.int32)
        _, firsts, which = np.unique(
            keys.view(f"V{keys[0].nbytes}").ravel(), return_index=True, return_inverse=True
        )

        def cycle(row: int) -> Cycle:
            if dressed[row].any():
                return Cycle.of_box(bytes((dressed[row] - 1).tolist()), int(numbers[row]))
            return Cycle.of_layer(bytes(paulis[row].tolist()), int(numbers[row]))

        cycles, renumbered = _in_order([cycle(row) for row in firsts])
        return replace(
            self,
            cycles=cycles,
            cycle_index=renumbered[which],
            delays=np.zeros(len(self)),
            depths=counts.astype(np.int64),
        )

    def of_layer(self, layer: int) -> Settings:
        """The same depths and Pauli pulses for the run's `layer`."""
        return self.repeating(self.depths, self.patterns[self.cycle_index], layer)

    def with_echoes(self, echoes: ArrayLike) -> Settings:
        return Settings.idle(self.delays, self.axes, self.signs, self.bases, echoes, self.phases)

    @property
    def lengths(self) -> NDArray[np.float64]:
        """Each sequence's length in its `length_unit`: the one of `delays` and `depths` that varies."""
        if self.length_unit is MIXED:
            return np.where(self.waits, self.delays, self.depths)
        return self.delays if self.length_unit is DELAY else self.depths.astype(float)

    def ascending(self) -> NDArray[np.int64]:
        """The rows by their length, and then by their echo, which is the order that a propagator takes them in."""
        return np.lexsort((self.cycle_index * self.echoes, self.lengths))

    def with_lengths(self, lengths: NDArray[np.float64]) -> Settings:
        """Depths are rounded up."""
        waits = self.waits
        depths = np.where(waits, self.depths, np.ceil(lengths)).astype(np.int64)
        return replace(self, delays=np.where(waits, lengths, 0.0), depths=depths)

    def evenly_drawn(self) -> NDArray[np.bool_]:
        """The settings at delays whose preparations and bases look uniformly random, with any share of matched ones.

        If fewer than three delays do, nothing tells chosen settings from the rest, and all count.
        """
        from scipy.special import chdtri

        delays, delay = np.unique(self.delays + 1j * self.echoes, return_inverse=True)
        if len(delays) < 3 or 6 * len(delays) > len(self):
            return np.ones(len(self), dtype=bool)
        # A chip's qubits are chosen for alike, so a few dozen of them tell.
        sample = self.restrict(range(0, self.width, 1 + self.width // 32))
        cells = 24 * delay[:, None] + 8 * (sample.axes - 1) + 4 * sample.signs + sample.bases
        counts = np.array([np.bincount(own, minlength=24 * len(delays)) for own in cells.T])
        counts = counts.reshape(sample.width, -1, 6, 4)
        matched = np.eye(3, dtype=bool).repeat(2, axis=0)
        chi2 = 0.0
        for family in counts[..., 1:][..., matched], counts[..., 1:][..., ~matched]:
            mean = family.mean(axis=2, keepdims=True)
            chi2 += ((family - mean) ** 2 / np.maximum(mean, 1e-9)).sum(axis=(0, 2))
        # Settings that repeat, as a pilot's bases do, can double χ².
        even = chi2 < 2 * chdtri(16 * sample.width, 1e-4)
        return even[delay] if even.sum() >= 3 else np.ones(len(self), dtype=bool)

    def prep_labels(self) -> tuple[str, ...]:
        return _decode(2 * (self.axes - 1) + self.signs, PREP_LETTERS)

    def basis_labels(self) -> tuple[str, ...]:
        return _decode(self.bases, LETTERS)

    def echo_labels(self) -> tuple[str, ...]:
        return _decode(self.echoed.astype(np.uint8), ECHO_LETTERS)

    def pauli_labels(self) -> tuple[str, ...] | None:
        return _decode(self.patterns[self.cycle_index], PULSE_LETTERS) if self.patterns.size else None

    def __getstate__(self) -> dict[str, NDArray]:
        # The stored arrays are the fields that every release has pickled.
        arrays = self.stored()
        # Releases that know no echo on single qubits would overlook "echoed", but refuse such "echoes".
        if "echoed" in arrays:
            arrays["echoes"] = arrays.pop("echoed")
        return arrays

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Settings.from_stored(state)))


def _in_order(cycles: Sequence[Cycle]) -> tuple[tuple[Cycle, ...], NDArray[np.int64]]:
    """The distinct cycles by their rank, and the place among them of each of those given."""
    distinct = tuple(sorted(set(cycles), key=lambda cycle: cycle.rank))
    place = {cycle: index for index, cycle in enumerate(distinct)}
    return distinct, np.array([place[cycle] for cycle in cycles], np.int64)


def _idle_cycles(flags: NDArray[np.bool_]) -> tuple[tuple[Cycle, ...], NDArray[np.int64]]:
    """The cycles of settings with these `echo_flags`, and each setting's place among them."""
    if flags.ndim == 1:
        return (IDLE, ECHO), flags.astype(np.int64)
    rows = np.ascontiguousarray(flags).view(f"V{flags.shape[1]}").ravel()
    _, firsts, which = np.unique(rows, return_index=True, return_inverse=True)
    cycles, renumbered = _in_order([IDLE, ECHO, *(Cycle.of_echo(flags[row].tolist()) for row in firsts)])
    return cycles, renumbered[2 + which]


def _checked_lengths(times: ArrayLike, preparations: int, bases: int) -> NDArray[np.float64]:
    lengths = np.array(times, dtype=float)
    if lengths.ndim != 1 or not len(lengths) == preparations == bases:
        raise ValueError(
            f"Each setting needs a time, a preparation and a basis, but there are times of shape "
            f"{lengths.shape}, {preparations} preparations and {bases} bases."
        )
    if not preparations:
        raise ValueError("There are no settings.")
    for index in np.flatnonzero(~(np.isfinite(lengths) & (lengths >= 0))):
        raise ValueError(
            f"Setting {index} has the time {lengths[index]}; it must be finite and not negative."
        )
    return lengths


def _encode(labels: list[str], width: int, letters: str, what: str) -> NDArray[np.uint8]:
    text = "".join(check_label(label, width, letters=letters, what=what) for label in labels)
    table = np.zeros(128, dtype=np.uint8)
    table[list(letters.encode())] = range(len(letters))
    return table[np.frombuffer(text.encode(), dtype=np.uint8).reshape(-1, width)[:, ::-1]]


def _decode(codes: NDArray, letters: str) -> tuple[str, ...]:
    characters = np.frombuffer(letters.encode(), dtype=np.uint8)[codes[:, ::-1]]
    return tuple(row.tobytes().decode() for row in characters)
