"""What the qubits' surroundings do in each shot, as arrays for a chunk of consecutive shots."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

SHOT_GAP = 250e-6  # seconds from the end of one shot's delay to the start of the next
# The distribution of the rates is kept from every so many shots. A prime does not follow a job's loop.
_RATE_STRIDE = 101


@dataclass(frozen=True)
class Schedule:
    """When consecutive shots happen.

    Attributes:
        numbers: `[shot]`, how many shots the device has run before each.
        starts: `[shot]`, the clock in seconds at the start of the delay.
        legs: `[shot, 2]`, the seconds before and after the echo. Without an echo, the second is 0.
    """

    numbers: NDArray[np.int64]
    starts: NDArray[np.float64]
    legs: NDArray[np.float64]


@dataclass(frozen=True)
class Conditions:
    """What each shot meets. A `Noise` edits these arrays in place.

    Attributes:
        phases: `[shot, qubit, leg]`, φ = 2π ∫ detuning dt over the leg, which acts as exp(−i φ Z/2).
        relaxation: `[shot, qubit]`, a factor on the rates of relaxation and heating.
        couplings: `[shot, term]`, a factor on each Hamiltonian term on several qubits, in the Lindbladian's order.
        readout: `[shot, qubit, bit]`, the chance of misreading the bit.
        line_shifts: `[shot, qubit]`, in Hz, the detuning that counts towards the true mean frequency. It is
            only a record, so a noise must add it to `phases` as well.
    """

    phases: NDArray[np.float64]
    relaxation: NDArray[np.float64]
    couplings: NDArray[np.float64]
    readout: NDArray[np.float64]
    line_shifts: NDArray[np.float64]

    def detune(self, hertz: NDArray[np.float64], schedule: Schedule) -> None:
        """Add the phases of detunings `[shot, qubit]` that are constant within each shot."""
        for leg in range(2):
            self.phases[:, :, leg] += hertz * (2 * np.pi * schedule.legs[:, leg, None])


class Noise:
    """One cause of noise. Each sampler works on a copy of its own, which may keep state between chunks."""

    def start(self, rng: np.random.Generator) -> None:
        """Draw the state at the start of a run."""

    def apply(self, schedule: Schedule, conditions: Conditions, rng: np.random.Generator) -> None:
        """Add this noise to the next chunk of shots."""
        raise NotImplementedError

    def coherence(self, qubit: int, times: NDArray[np.float64], echo: bool) -> NDArray[np.float64]:
        """|E[exp(iφ)]| of the phase that this noise gives a qubit in delays of these lengths."""
        return np.ones_like(times)


class Environment:
    """The noises of one run on one clock, and their realised means over the shots so far."""

    def __init__(
        self, noises: Sequence[Noise], readout: NDArray[np.float64], couplings: int, rng: np.random.Generator
    ) -> None:
        self.noises = deepcopy(list(noises))
        self.shots = 0
        self.clock = 0.0
        self._readout = readout
        self._rngs = rng.spawn(len(noises))
        self._relaxation_sum = np.zeros(len(readout))
        self._line_shift_sum = np.zeros(len(readout))
        self._coupling_sum = np.zeros(couplings)
        self._relaxation_samples: list[NDArray[np.float64]] = []
        for noise, own_rng in zip(self.noises, self._rngs, strict=True):
            noise.start(own_rng)

    def advance(self, legs: NDArray[np.float64]) -> Conditions:
        """The conditions of the next shots, whose delays have the legs `[shot, 2]`."""
        count = len(legs)
        width = len(self._readout)
        periods = legs.sum(axis=1) + SHOT_GAP
        ends = self.clock + np.cumsum(periods)
        schedule = Schedule(self.shots + np.arange(count), ends - periods, legs)
        conditions = Conditions(
            phases=np.zeros((count, width, 2)),
            relaxation=np.ones((count, width)),
            couplings=np.ones((count, len(self._coupling_sum))),
            readout=np.tile(self._readout, (count, 1, 1)),
            line_shifts=np.zeros((count, width)),
        )
        for noise, rng in zip(self.noises, self._rngs, strict=True):
            noise.apply(schedule, conditions, rng)

        self.shots += count
        self.clock = float(ends[-1])
        self._relaxation_sum += conditions.relaxation.sum(axis=0)
        self._line_shift_sum += conditions.line_shifts.sum(axis=0)
        self._coupling_sum += conditions.couplings.sum(axis=0)
        self._relaxation_samples.append(conditions.relaxation[schedule.numbers % _RATE_STRIDE == 0])
        return conditions

    @property
    def mean_relaxation(self) -> NDArray[np.float64]:
        return self._relaxation_sum / self.shots

    @property
    def mean_line_shifts(self) -> NDArray[np.float64]:
        return self._line_shift_sum / self.shots

    @property
    def mean_couplings(self) -> NDArray[np.float64]:
        return self._coupling_sum / self.shots

    @property
    def relaxation_samples(self) -> NDArray[np.float64]:
        """The factors `[sample, qubit]` of evenly spaced shots."""
        return np.concatenate(self._relaxation_samples)
