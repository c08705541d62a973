"""Settings: what was prepared, how long it waited and what was measured."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._pauli.labels import LETTERS, PREP_LETTERS, PULSE_LETTERS, check_label

_ALWAYS = ("times", "axes", "signs", "bases")
# A fit follows every layer of a circuit, and no processor runs more.
MAX_DEPTH = 1_000_000


@dataclass(frozen=True, eq=False)
class Settings:
    """One row per setting; column i is position i. Axes are Pauli codes, and basis 0 is not measured.

    An echo is one `x` on every qubit half way through the time, which is still the whole delay. After the delay
    and before the pulses that turn its basis to Z, a qubit gets rz(phase) = exp(−i · phase · Z / 2).

    With `paulis` the settings repeat a layer of gates instead of waiting, and the times count the layers.
    """

    times: NDArray[np.float64]
    axes: NDArray[np.uint8]
    signs: NDArray[np.uint8]
    bases: NDArray[np.uint8]
    # One per setting. A single flag is spread over all.
    echoes: NDArray[np.bool_] = field(default_factory=lambda: np.array(False))
    # [setting, qubit] in radians; None if all are zero.
    phases: NDArray[np.float64] | None = None
    # [setting, qubit]: the Pauli pulse that follows every layer, by its place in `PULSE_LETTERS`.
    paulis: NDArray[np.uint8] | None = None
    # [setting, qubit]: within the fit of a layer, the share of the layers over which a steady detuning adds up.
    exposures: NDArray[np.float32] | None = None
    # [setting, qubit]: within a fit, the share of ones that the circuit before read, less its mean over the run.
    preceding_ones: NDArray[np.float32] | None = None

    def __post_init__(self) -> None:
        if not np.ndim(self.echoes):
            object.__setattr__(self, "echoes", np.full(len(self), bool(self.echoes)))
        if self.echoes.shape != (len(self),):
            raise ValueError(
                f"echoes needs one flag per setting ({len(self)}), not shape {self.echoes.shape}."
            )
        if self.phases is not None and not self.phases.any():
            object.__setattr__(self, "phases", None)
        if self.layered and (self.echoes.any() or self.phases is not None):
            raise ValueError("Settings that repeat a layer can have neither echoes nor added phases.")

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
        prep_labels, basis_labels = list(preps), list(bases)
        seconds = np.array(times, dtype=float)
        if seconds.ndim != 1 or not len(seconds) == len(prep_labels) == len(basis_labels):
            raise ValueError(
                f"Each setting needs a time, a preparation and a basis, but there are times of shape "
                f"{seconds.shape}, {len(prep_labels)} preparations and {len(basis_labels)} bases."
            )
        if not prep_labels:
            raise ValueError("There are no settings.")
        for index in np.flatnonzero(~(np.isfinite(seconds) & (seconds >= 0))):
            raise ValueError(
                f"Setting {index} has the time {seconds[index]}; it must be finite and not negative."
            )
        width = len(check_label(prep_labels[0], letters=PREP_LETTERS, what="preparation"))
        states = _encode(prep_labels, width, PREP_LETTERS, "preparation")
        measured = _encode(basis_labels, width, LETTERS, "basis")
        angles = None if phases is None else np.array(phases, dtype=float).reshape(states.shape)
        settings = cls(seconds, states // 2 + 1, states % 2, measured, _flags(echoes), angles)
        if paulis is None:
            return settings
        labels = [paulis] * len(seconds) if isinstance(paulis, str) else list(paulis)
        if len(labels) != len(seconds):
            raise ValueError(f"paulis needs one label per setting ({len(seconds)}), not {len(labels)}.")
        return settings.with_paulis(_encode(labels, width, PULSE_LETTERS, "pulse"))

    def with_paulis(self, paulis: NDArray[np.uint8]) -> Settings:
        """These settings, with their times as depths."""
        for index in np.flatnonzero((self.times % 1 != 0) | (self.times > MAX_DEPTH)):
            raise ValueError(
                f"Setting {index} has the depth {self.times[index]:g}; it must be a whole number up to {MAX_DEPTH:,}."
            )
        return replace(self, paulis=paulis)

    @classmethod
    def random(
        cls,
        times: ArrayLike,
        width: int,
        rng: np.random.Generator,
        *,
        matched: bool = False,
        echoes: ArrayLike = False,
    ) -> Settings:
        """One uniformly random setting per entry of `times`; `matched` measures along the prepared axes."""
        seconds = np.array(times, dtype=float)
        shape = (len(seconds), width)
        axes = rng.integers(1, 4, shape, dtype=np.uint8)
        signs = rng.integers(0, 2, shape, dtype=np.uint8)
        bases = axes.copy() if matched else rng.integers(1, 4, shape, dtype=np.uint8)
        return cls(seconds, axes, signs, bases, _flags(echoes))

    @classmethod
    def concatenate(cls, parts: Sequence[Settings]) -> Settings:
        fields = {name: [getattr(part, name) for part in parts] for name in (*_ALWAYS, "echoes")}
        if any(part.phases is not None for part in parts):
            fields["phases"] = [np.zeros(p.axes.shape) if p.phases is None else p.phases for p in parts]
        if any(part.layered for part in parts):
            if not all(part.layered for part in parts):
                raise ValueError("Cannot join the shots of a layer with those of idle qubits.")
            fields["paulis"] = [part.paulis for part in parts]
        return cls(**{name: np.concatenate(arrays) for name, arrays in fields.items()})

    def __len__(self) -> int:
        return len(self.times)

    @property
    def width(self) -> int:
        return self.axes.shape[1]

    @property
    def layered(self) -> bool:
        return self.paulis is not None

    def variants(self) -> NDArray[np.int64]:
        """A number for what tells circuits of one time apart: the echo, or the Paulis between the layers."""
        if self.paulis is None:
            return self.echoes.astype(np.int64)
        return np.unique(
            np.ascontiguousarray(self.paulis).view(f"V{self.width}").ravel(), return_inverse=True
        )[1]

    def exposure(self, qubit: int) -> NDArray:
        """The share of each setting's time over which a steady detuning of the qubit adds up."""
        return ~self.echoes if self.exposures is None else self.exposures[:, qubit]

    @cached_property
    def by_qubit(self) -> NDArray[np.uint8]:
        """The bases as `[qubit, setting]`, for settings that no longer change."""
        return np.ascontiguousarray(self.bases.T)

    @property
    def extras(self) -> list[str]:
        """The optional fields that are in use."""
        optional = "phases", "paulis", "exposures", "preceding_ones"
        given = [name for name in optional if getattr(self, name) is not None]
        return ["echoes"] * bool(self.echoes.any()) + given

    def arrays(self) -> dict[str, NDArray]:
        """The fields in use, to store or to hash. Plain idles give the same bytes in every release."""
        return {name: getattr(self, name) for name in (*_ALWAYS, *self.extras)}

    def take(self, rows: NDArray | slice) -> Settings:
        return Settings(**{name: array[rows] for name, array in self.arrays().items()})

    def restrict(self, positions: Sequence[int]) -> Settings:
        columns = list(positions)
        return Settings(
            **{name: a.take(columns, axis=1) if a.ndim == 2 else a for name, a in self.arrays().items()}
        )

    def final_signs(self) -> NDArray[np.uint8]:
        """The signs of the prepared states after any echo, which reverses Y and Z."""
        return self.signs ^ (self.echoes[:, None] & (self.axes > 1))

    def evenly_drawn(self) -> NDArray[np.bool_]:
        """The settings at delays whose preparations and bases look uniformly random, with any share of matched ones.

        If fewer than three delays do, nothing tells chosen settings from the rest, and all count.
        """
        from scipy.special import chdtri

        delays, delay = np.unique(self.times + 1j * self.echoes, return_inverse=True)
        if self.layered or 6 * len(delays) > len(self):
            return np.ones(len(self), dtype=bool)
        # A chip's qubits are chosen for alike, so a few dozen of them tell.
        sample = self.restrict(range(0, self.width, 1 + self.width // 32))
        cells = 24 * delay[:, None] + 8 * (sample.axes - 1) + 4 * sample.signs + sample.bases
        counts = np.array([np.bincount(own, minlength=24 * len(delays)) for own in cells.T]).reshape(
            sample.width, -1, 6, 4
        )
        matched, chi2 = np.eye(3, dtype=bool).repeat(2, axis=0), 0.0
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

    def pauli_labels(self) -> tuple[str, ...] | None:
        return None if self.paulis is None else _decode(self.paulis, PULSE_LETTERS)


def _flags(echoes: ArrayLike | None) -> NDArray[np.bool_]:
    flags = np.asarray(False if echoes is None else echoes)
    for value in flags.ravel().tolist():
        if value not in (False, True):
            raise ValueError(f"echoes holds {value!r}; a setting has one echo (True) or none (False).")
    return flags.astype(bool)


def _encode(labels: list[str], width: int, letters: str, what: str) -> NDArray[np.uint8]:
    text = "".join(check_label(label, width, letters=letters, what=what) for label in labels)
    table = np.zeros(128, dtype=np.uint8)
    table[list(letters.encode())] = range(len(letters))
    return table[np.frombuffer(text.encode(), dtype=np.uint8).reshape(-1, width)[:, ::-1]]


def _decode(codes: NDArray, letters: str) -> tuple[str, ...]:
    characters = np.frombuffer(letters.encode(), dtype=np.uint8)[codes[:, ::-1]]
    return tuple(row.tobytes().decode() for row in characters)
