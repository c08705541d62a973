"""What happens to the qubits between their preparation and their measurement.

Every circuit prepares a product state, runs one cycle of steps a number of times, and measures:

    idle    [Wait]                               once, for a delay t
    echo    [Wait(½), EchoPulse, Wait(½)]        once, for a delay t
    layer   [Gates, Pulses]                      `depth` times
    box     [Gates, Dressing]                    `depth` times

`Wait` and `Gates` carry a generator L, which is what the package learns. The pulses are taken as given.
`_execution/templates.py` turns the steps into circuits, and `_forward/evolutions.py` predicts their outcomes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from .._support.words import counted


@dataclass(frozen=True)
class Wait:
    """exp(share · t · L), for the setting's delay t."""

    share: float = 1.0


@dataclass(frozen=True)
class EchoPulse:
    """One `x` on each position whose entry in `flips` is 1, or on every qubit if there are no entries."""

    flips: bytes = b""


@dataclass(frozen=True)
class Gates:
    """The ideal gates U of a layer and then their error, exp(L) ∘ U. Each `layer` of a run has its own U and L."""

    layer: int = 0


@dataclass(frozen=True)
class Pulses:
    """A Pauli pulse on each position, as its place in `PULSE_LETTERS`."""

    codes: bytes


@dataclass(frozen=True)
class Dressing:
    """A Clifford gate on each position, as its place in `TURNS`, merged with a fresh Pauli twirl of the layer.

    It runs as rz sx rz sx rz, as in a box of samplomatic. The twirl leaves the ideal circuit as it is, so it is not
    recorded. The preparation and the change of basis are merged into the first and the last dressing.
    """

    turns: bytes


Step = Wait | EchoPulse | Gates | Pulses | Dressing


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
# Each setting of a whole device has its own unit.
MIXED = LengthUnit("length", "a whole device", "fit_device", "DeviceModel", DEPTH.show)


@dataclass(frozen=True)
class Cycle:
    steps: tuple[Step, ...]

    @classmethod
    def of_echo(cls, flags: Iterable[int]) -> Cycle:
        """A delay in which the positions with a true flag are echoed."""
        flips = bytes(map(bool, flags))
        if not any(flips):
            return IDLE
        return ECHO if all(flips) else cls((Wait(0.5), EchoPulse(flips), Wait(0.5)))

    @classmethod
    def of_layer(cls, pulses: bytes, layer: int = 0) -> Cycle:
        return cls((Gates(layer), Pulses(pulses)))

    @classmethod
    def of_box(cls, turns: bytes, layer: int) -> Cycle:
        return cls((Gates(layer), Dressing(turns)))

    @property
    def length_unit(self) -> LengthUnit:
        """A cycle that waits is made longer by its delay, and any other by repeating it."""
        return DELAY if any(isinstance(step, Wait) for step in self.steps) else DEPTH

    @property
    def has_echo(self) -> bool:
        return any(isinstance(step, EchoPulse) for step in self.steps)

    @property
    def flips(self) -> bytes:
        """Those of an echo on some of the qubits. They are empty if it echoes all or none."""
        return b"".join(step.flips for step in self.steps if isinstance(step, EchoPulse))

    def echoed(self, width: int) -> list[bool]:
        """Whether each position is echoed."""
        return [*map(bool, self.flips)] or [self.has_echo] * width

    @property
    def layer(self) -> int:
        """Which layer its `Gates` are; 0 if it has none."""
        return next((step.layer for step in self.steps if isinstance(step, Gates)), 0)

    @property
    def turns(self) -> bytes:
        """Those of its dressing; empty if it is not twirled."""
        return b"".join(step.turns for step in self.steps if isinstance(step, Dressing))

    @property
    def pulses(self) -> bytes:
        """The codes of its Pauli pulses. They are all I beside a dressing, and empty for idle qubits."""
        codes = b"".join(step.codes for step in self.steps if isinstance(step, Pulses))
        return codes or bytes(len(self.turns))

    @property
    def rank(self) -> tuple[bool, bytes, int, bytes, bytes]:
        """The order in which cycles are listed, and in which a job runs them."""
        return self.has_echo, self.flips, self.layer, self.turns, self.pulses

    def restrict(self, positions: list[int]) -> Cycle:
        """The same steps on fewer qubits."""
        if self.flips:
            return Cycle.of_echo(self.flips[position] for position in positions)
        steps = list(self.steps)
        for index, step in enumerate(steps):
            if isinstance(step, Pulses):
                steps[index] = Pulses(bytes(step.codes[position] for position in positions))
            elif isinstance(step, Dressing):
                steps[index] = Dressing(bytes(step.turns[position] for position in positions))
        return Cycle(tuple(steps))


IDLE = Cycle((Wait(),))
ECHO = Cycle((Wait(0.5), EchoPulse(), Wait(0.5)))
