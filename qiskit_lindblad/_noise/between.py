"""What happens between two layers: errors of the Pauli pulses, and of the qubits that wait for them.

Each value is the effect in one cycle, so like a term it counts per unit of time within a fit.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.scaled_settings import ScaledSettings
from .._pauli.labels import X, Y, Z
from .block import NEAR_CERTAIN, Block, Nuisance
from .terms import TERMS, Kind, Term

_Effects = Iterator[tuple[Term, NDArray]]


class _Between(Block):
    power = 1
    unit = "rad"

    def spreads(self, keys: Sequence, values: NDArray, window: float, unit: float) -> float:
        return self.spread * unit

    def reach(self, values: NDArray, window: float) -> NDArray:
        return 2 * TERMS.reach(values, window)


class _Interleaved(_Between):
    """A small rotation after each X. One about Z would only say that X has another axis than `sx`."""

    name = "interleaved"
    parts = ("interleaved_error_x", "interleaved_error_y")
    spread = 0.1
    description = "error of the pulse between layers"
    searched = False
    typical = 0.015

    def between(self, nuisance: Nuisance, drives: NDArray[np.int64]) -> _Effects:
        (qubit,) = nuisance.support
        axis = X + self.parts.index(nuisance.part)
        yield Term(Kind.HAMILTONIAN, ((qubit, axis),)), drives[:, qubit] / 2


class _PulseDecay(_Between):
    name = "pulse_decay"
    parts = ("interleaved_infidelity",)
    spread = 0.01
    unit = ""
    description = "decay in the pulse between layers"
    searched = False
    typical = 3e-4

    def between(self, nuisance: Nuisance, drives: NDArray[np.int64]) -> _Effects:
        (qubit,) = nuisance.support
        yield from ((Term(Kind.RATE, ((qubit, axis),)), drives[:, qubit] ** 2 / 3) for axis in (X, Y, Z))


class _Waiting(_Between):
    """A qubit precesses, dephases and relaxes while others are pulsed. Its own pulse rotates those about X."""

    name = "waiting"
    spread = 0.01
    unit = ""
    description = "idling while the pulses between layers last"
    chance = NEAR_CERTAIN
    # Two pulses last some 60 ns, against lifetimes of 100 µs. A detuning of 6 kHz turns a qubit further.
    typical = 5e-4
    relative_sizes = (5, 1, 1, 1, 1)
    parts = "waiting_phase", "waiting_dephasing", "waiting_relaxation", "pulsed_flip", "pulsed_relaxation"

    def candidates(
        self, width: int, pairs: Sequence[tuple[int, ...]], settings: ScaledSettings
    ) -> list[list[Nuisance]]:
        return [self.on(qubit) for qubit in range(width)] if _has_pulses(settings) else []

    def between(self, nuisance: Nuisance, drives: NDArray[np.int64]) -> _Effects:
        own = drives[:, nuisance.support[0]]
        x, y, z = (((nuisance.support[0], axis),) for axis in (X, Y, Z))
        waits = drives.any(axis=1) & (own == 0)
        damping = Term(Kind.RATE, x), Term(Kind.RATE, y), Term(Kind.IMAG, x, y)
        yield from {
            "waiting_phase": [(Term(Kind.HAMILTONIAN, z), waits / 2)],
            "waiting_dephasing": [(Term(Kind.RATE, z), waits / 2)],
            "waiting_relaxation": list(zip(damping, (waits / 4, waits / 4, waits / -4), strict=True)),
            "pulsed_flip": [(Term(Kind.RATE, x), own**2)],
            "pulsed_relaxation": [(Term(Kind.IMAG, x, z), own / 4)],
        }[nuisance.part]


class _WaitingShift(_Between):
    """The phase that a ZZ shift gives |11⟩ while the pulses last, averaged over their rotations."""

    name = "waiting_shift"
    parts = ("waiting_conditional_phase",)
    spread = 0.05
    description = "ZZ shift while the pulses between layers last"
    chance = NEAR_CERTAIN
    # A shift of 10 kHz, for some 30 ns.
    typical = 2e-3

    def candidates(
        self, width: int, pairs: Sequence[tuple[int, ...]], settings: ScaledSettings
    ) -> list[list[Nuisance]]:
        return [self.on(*pair) for pair in pairs if _has_pulses(settings)]

    def between(self, nuisance: Nuisance, drives: NDArray[np.int64]) -> _Effects:
        a, b = nuisance.support
        lasts = drives.any(axis=1)
        first = drives[:, a]
        second = drives[:, b]
        shares = {
            (Z, Z): lasts * (first == 0) * (second == 0) + (first * second) ** 2 / 2,
            (Y, Y): first * second / 2,
            (Y, Z): first * (second == 0) * -2 / np.pi,
            (Z, Y): second * (first == 0) * -2 / np.pi,
        }
        yield from (
            (Term(Kind.HAMILTONIAN, ((a, p), (b, q))), share / -4) for (p, q), share in shares.items()
        )


def _has_pulses(settings: ScaledSettings) -> bool:
    return bool(np.isin(settings.patterns[np.unique(settings.cycle_index)] & 3, (X, Y)).any())


INTERLEAVED = _Interleaved()
PULSE_DECAY = _PulseDecay()
WAITING = _Waiting()
WAITING_SHIFT = _WaitingShift()
