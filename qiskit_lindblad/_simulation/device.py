"""A simulated device: exact shots of a Lindbladian, one connected component at a time."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.boxes import read_layer
from .._data.layer import Layer
from .._model.lindbladian import Lindbladian, check_lindbladian
from .._support.checks import check_count, check_positive, check_probabilities, check_qubits
from .._support.words import described
from .batch import Batch, Detunings
from .drift import DEFAULT_SLICES, History, pieces
from .engines import Engines
from .idle import IdleEngine
from .layers.chip import ChipLayers
from .layers.exchange import Exchange, check_exchanges
from .options import DeviceOptions, SlowNoise
from .pulses import check_pulse_error
from .readout import Readout, in_series, misread
from .trajectories import MAX_QUBITS

_CHUNK_BITS = 1 << 23  # outcomes held unpacked at a time


class SimulatedDevice:
    """A Lindbladian with the flaws that `LindbladSampler` describes."""

    # A device that was pickled by an earlier release has neither.
    x_error: NDArray[np.float64] | None = None
    _exchanges: Sequence[Exchange] = ()

    def __init__(self, lindbladian: Lindbladian | Sequence[Lindbladian], **device_options: Any) -> None:
        options = DeviceOptions(**device_options)
        self.layers = _layers(options.layer)
        errors = self._one_per_layer(lindbladian, "lindbladian")
        self.width = width = errors[0].num_qubits
        self._readout_with = partial(
            Readout, width, crosstalk=options.readout_crosstalk, correlated=options.correlated_readout
        )
        self.readout = self._readout_with(options.readout_error)
        self.preparation_error = check_probabilities(options.preparation_error, "preparation_error", width)
        self.pulse_error = check_pulse_error(options.pulse_error, width)
        if options.x_error is not None:
            self.x_error = check_pulse_error(options.x_error, width, "x_error", ("ε", "η", "δ"))
        self._exchanges = check_exchanges(options.exchange, self.layers)
        self.pulse_duration = check_positive(options.pulse_duration, "pulse_duration", allow_zero=True)
        self._detunings = _detunings({} if options.slow_noise is None else options.slow_noise, width)
        self.pulse_infidelity = check_probabilities(options.pulse_infidelity, "pulse_infidelity", width)
        if (last := max((layer.qubits[-1] for layer in self.layers), default=0)) >= width:
            raise ValueError(f"The layer acts on qubit {last}, but its error has only {width} qubits.")
        if self.layers and self.pulse_duration:
            raise ValueError(
                f"A simulated layer counts no time, so pulse_duration must be 0, not {options.pulse_duration!r}."
            )
        # One for each layer, or a single one for idle qubits.
        self.engines = self._engines(errors, fleeting=False)
        for name, function in ("drift", options.drift), ("readout_drift", options.readout_drift):
            if not (function is None or callable(function)):
                raise TypeError(f"{name} must be a function of (shots, jobs), not {described(function)}.")
        if not isinstance(options.interleaved, bool | np.bool_):
            raise TypeError(f"interleaved must be True or False, not {described(options.interleaved)}.")
        self._drift = options.drift
        self._readout_drift = options.readout_drift
        self._interleaved = options.interleaved
        self._interval = (
            None if options.drift_interval is None else check_count(options.drift_interval, "drift_interval")
        )
        self._history = History()

    @property
    def per_shot_flaws(self) -> list[str]:
        """The options in use that no single channel per instruction can hold."""
        used = {
            "slow_noise": np.any(self._detunings),
            "readout_crosstalk or correlated_readout": not self.readout.is_local,
            "drift": self._drift is not None,
            "a layer": bool(self.layers),
            "pulse_infidelity": self.pulse_infidelity.any(),
            "x_error": self.x_error is not None,
            "readout_drift": self._readout_drift is not None,
        }
        return [name for name in used if used[name]]

    def exchanges_in(self, layer: Layer | None) -> list[Exchange]:
        pairs = {frozenset(block) for block in layer.blocks} if layer else set()
        return [own for own in self._exchanges if frozenset(own.pair) in pairs]

    def start_job(self, shots: int, work: Sequence[tuple[Batch, Sequence[int]]]) -> "Span":
        """The device over its next `shots` shots, once it has accepted the settings and the qubits read."""
        steady = self._drift is None and self._readout_drift is None
        count = 1 if steady else DEFAULT_SLICES if self._interval is None else -(-shots // self._interval)
        middles = self._history.shots + (np.arange(count) + 0.5) * shots / max(count, 1)
        slices = [self._slice(int(middle), self._history.jobs) for middle in middles]
        # Slices with the same groups differ in their numbers, which do not decide what can be sampled.
        distinct = {tuple(tuple(own.components) for own in part.engines): part for part in slices}.values()
        exact = [part.check(batch, read) for part in distinct for batch, read in work]
        if not (all(exact) or self._history.warned):
            self._history.warned = True
            warnings.warn(
                "In a group of more than 5 connected qubits, the pulses between layers are simulated without errors."
                if self.layers
                else f"In a group of more than {MAX_QUBITS} connected qubits, a gate between two delays either "
                "flips a qubit or does not, so the echo is simulated without the coherent part of its error.",
                stacklevel=3,
            )
        self._history.shots += shots
        self._history.jobs += 1
        return Span(slices, shots, self._interleaved)

    def _slice(self, shots: int, jobs: int) -> "_Slice":
        engines = self.engines
        readout = self.readout
        if self._drift is not None:
            models = self._one_per_layer(self._drift(shots, jobs), f"the value of drift({shots}, {jobs})")
            if (width := models[0].num_qubits) != self.width:
                raise ValueError(f"drift({shots}, {jobs}) has {width} qubits, not {self.width}.")
            engines = self._engines(models, fleeting=True)
        if self._readout_drift is not None:
            try:
                readout = self._readout_with(self._readout_drift(shots, jobs))
            except ValueError as error:
                raise ValueError(f"readout_drift({shots}, {jobs}) failed: {error}") from error
        return _Slice(engines, readout)

    def _one_per_layer(self, given: object, name: str) -> list[Lindbladian]:
        """The errors of the layers, or the one Lindbladian of idle qubits."""
        listed = given if self.layers and isinstance(given, list | tuple) else [given]
        errors = [check_lindbladian(error, name) for error in listed]
        if len(errors) != max(len(self.layers), 1):
            raise ValueError(
                f"{name} must hold one error for each of {len(self.layers)} layers, not {len(errors)}."
            )
        if len(widths := {error.num_qubits for error in errors}) > 1:
            raise ValueError(
                f"The errors of the layers must have the same number of qubits, not {sorted(widths)}."
            )
        return errors

    def _engines(self, errors: Sequence[Lindbladian], *, fleeting: bool) -> list[Engines]:
        pairs = zip_longest(errors, self.layers)
        return [
            Engines(
                error,
                self._detunings,
                layer,
                [own.pair for own in self.exchanges_in(layer)],
                fleeting=fleeting,
            )
            for error, layer in pairs
        ]

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A device that was pickled by an earlier release has at most one layer.
        if isinstance(state["engines"], Engines):
            state["engines"] = [state["engines"]]
            state["layers"] = [layer] if (layer := state.pop("layer", None)) else []
            state["pulse_infidelity"] = np.zeros(state["width"])
        vars(self).update(state)


@dataclass
class _Slice:
    """The device during shots over which it does not drift."""

    engines: list[Engines]
    readout: Readout

    def check(self, batch: Batch, read: Sequence[int]) -> bool:
        """Refuse settings that are out of reach; return whether the others are sampled exactly."""
        exact = True
        engines = self.engines[batch.layer]
        for qubits, engine in engines.touching(self._needed(engines, read)):
            if isinstance(engine, ChipLayers) or (
                len(qubits) > MAX_QUBITS and isinstance(engine, IdleEngine)
            ):
                exact &= engine.check(batch.take(slice(None), qubits))
        return exact

    def sample(
        self, batch: Batch, rows: slice, shots: int, rng: np.random.Generator, read: Sequence[int]
    ) -> NDArray[np.uint8]:
        readout = self.readout
        engines = self.engines[batch.layer]
        width = len(readout.error)
        depth = int(batch.lengths.max()) if engines.measurements else 0
        # The qubit of each outcome: the final ones, and then those within the layers.
        sources = np.append(np.arange(width), np.tile(engines.measurements, depth)).astype(np.int64)
        bits = np.zeros((len(batch.lengths[rows]), shots, len(sources) + 1), dtype=np.uint8)
        for qubits, engine in engines.touching(self._needed(engines, read)):
            part = batch.take(rows, qubits)
            own = readout.error.take(qubits, axis=0)
            chances = in_series(part.misreads, own) if readout.is_local else part.misreads
            found = engine.sample(part, shots, rng)
            bits[..., qubits] = misread(found[..., : len(qubits)], chances, rng)
            if len(mid := width + np.flatnonzero(np.isin(sources[width:], qubits))):
                bits[..., mid] = misread(found[..., len(qubits) :], readout.error[None, sources[mid]], rng)
        if not readout.is_local:
            readout.apply(bits.reshape(-1, bits.shape[2]), rng)
        return np.packbits(bits.take(read, axis=2), axis=2, bitorder="little")

    def _needed(self, engines: Engines, read: Sequence[int]) -> set[int]:
        width = len(self.readout.error)
        return self.readout.needed([source for source in read if source < width]) | set(engines.measurements)


@dataclass
class Span:
    """One job's slices. Its batches are to be sampled in the order in which they were submitted."""

    slices: list[_Slice]
    total: int
    interleaved: bool
    done: int = 0

    def sample(
        self, batch: Batch, shots: int, rng: np.random.Generator, read: Sequence[int]
    ) -> NDArray[np.uint8]:
        """Packed outcomes `[setting, shot, byte]`, lowest bit first.

        Bit i is a reading of qubit `read[i]`, or 0 where that is −1. Higher numbers are those of the measurements
        within the layers.
        """
        count, width = batch.impurity.shape
        packed = np.zeros((count, shots, -(-len(read) // 8)), dtype=np.uint8)
        most_shots = max(_CHUNK_BITS // max(width, max(read, default=0)), 1)
        for index, rows, own in pieces(
            count, shots, self.done, self.total, len(self.slices), self.interleaved
        ):
            most_rows = max(most_shots // len(own), 1)
            for row, shot in product(rows[::most_rows], own[::most_shots]):
                block = slice(row, min(row + most_rows, rows.stop))
                target = packed[block, shot : min(shot + most_shots, own.stop)]
                target[:] = self.slices[index].sample(batch, block, target.shape[1], rng, read)
        self.done += count * shots
        return packed


def _layers(given: object) -> list[Layer]:
    if given is None:
        return []
    listed = given if isinstance(given, list | tuple) else [given]
    return [_without_delays(read_layer(own, to_run=True)[0]) for own in listed]


def _without_delays(layer: Layer) -> Layer:
    """A simulated layer counts no time, and a processor rounds its delays. They stay only if it has nothing else."""
    gates = tuple(gate for gate in layer.gates if gate.name != "delay")
    return replace(layer, gates=gates or layer.gates)


def _detunings(slow_noise: SlowNoise, width: int) -> Detunings:
    if not isinstance(slow_noise, Mapping):
        raise TypeError(f"slow_noise must map qubits to (shape, frequency in Hz), not {slow_noise!r}.")
    detunings = {"gaussian": np.zeros(width), "telegraph": np.zeros(width)}
    for qubit, entry in slow_noise.items():
        check_qubits([qubit], width)
        for part in entry.items() if isinstance(entry, Mapping) else [entry]:
            if not (isinstance(part, tuple | list) and len(part) == 2 and part[0] in list(detunings)):
                raise ValueError(
                    f"The slow noise of qubit {qubit} must be ('gaussian' or 'telegraph', frequency in Hz), "
                    f"or a dict from those shapes to frequencies, not {entry!r}."
                )
            hertz = check_positive(part[1], f"The slow noise frequency of qubit {qubit}", allow_zero=True)
            detunings[part[0]][qubit] = 2 * np.pi * hertz
    return Detunings(**detunings)
