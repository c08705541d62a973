"""What happens to the qubits between their preparation and their measurement.

Every circuit prepares a product state, runs one cycle of steps a number of times, and measures:

    idle    [Wait]                               once, for a delay t
    echo    [Wait(½), EchoPulse, Wait(½)]        once, for a delay t
    layer   [Gates, Pulses]                      `depth` times

`Wait` and `Gates` carry a generator L, which is what the package learns. The pulses are taken as given.
`_execution/templates.py` turns the steps into circuits, and `_inference/evolutions.py` predicts their outcomes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._support.words import counted


@dataclass(frozen=True)
class Wait:
    """exp(share · t · L), for the setting's delay t."""

    share: float = 1.0


@dataclass(frozen=True)
class EchoPulse:
    """One `x` on every qubit."""


@dataclass(frozen=True)
class Gates:
    """The ideal gates U of a layer and then their error, exp(L) ∘ U."""


@dataclass(frozen=True)
class Pulses:
    """A Pauli pulse on each position, as its place in `PULSE_LETTERS`."""

    codes: bytes


Step = Wait | EchoPulse | Gates | Pulses


@dataclass(frozen=True)
class LengthUnit:
    """What the length of a sequence counts, and how messages speak of it."""

    noun: str
    # What such sequences measure, the function that fits them, and the class of its result.
    subject: str
    fit_function: str
    result_class: str
    show: Callable[[float], str]


DELAY = LengthUnit("delay", "idle qubits", "fit", "LindbladResult", lambda time: f"{time * 1e6:.3g} µs")
DEPTH = LengthUnit(
    "depth", "a layer of gates", "fit_layer", "LayerResult", lambda depth: counted(round(depth), "layer")
)


@dataclass(frozen=True)
class Cycle:
    steps: tuple[Step, ...]

    @classmethod
    def of_layer(cls, pulses: bytes) -> Cycle:
        return cls((Gates(), Pulses(pulses)))

    @property
    def length_unit(self) -> LengthUnit:
        """A cycle that waits is made longer by its delay, and any other by repeating it."""
        return DELAY if any(isinstance(step, Wait) for step in self.steps) else DEPTH

    @property
    def has_echo(self) -> bool:
        return EchoPulse() in self.steps

    @property
    def pulses(self) -> bytes:
        """The codes of its Pauli pulses; empty if it has none."""
        return b"".join(step.codes for step in self.steps if isinstance(step, Pulses))

    @property
    def rank(self) -> tuple[bool, bytes]:
        """The order in which cycles are listed, and in which a job runs them."""
        return self.has_echo, self.pulses

    def restrict(self, positions: list[int]) -> Cycle:
        """The same steps on fewer qubits."""
        steps = list(self.steps)
        for index, step in enumerate(steps):
            if isinstance(step, Pulses):
                steps[index] = Pulses(bytes(step.codes[position] for position in positions))
        return Cycle(tuple(steps))


IDLE = Cycle((Wait(),))
ECHO = Cycle((Wait(0.5), EchoPulse(), Wait(0.5)))
