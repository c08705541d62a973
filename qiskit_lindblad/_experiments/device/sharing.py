"""What the idle qubits' fit, and that of the layer of `sx`, tell the fits of the other layers."""

import math
from collections.abc import Iterator

import numpy as np

from ..._data.device import DeviceRun
from ..._forward.model import Key
from ..._inference.known import Known
from ..._noise.between import INTERLEAVED, PULSE_DECAY, WAITING, WAITING_SHIFT
from ..._noise.block import Block, Nuisance
from ..._noise.crosstalk import CROSSTALK, JOINT_MISREADS
from ..._noise.pulses import AXES, PULSES
from ..._noise.reset import RESET
from ..._noise.slow_noise import SLOW_NOISE, slow_variance
from ..._noise.standard import PREPARATION, READOUT
from ..._noise.terms import idle_terms
from ..._prediction.noise import Linear
from ..._results.fit_record import Fit
from ..._tuning import TUNING
from .assembly import parameter, slow_detuning

# Preparation and measurement are the same in every part of the run.
_OF_THE_ENDS = (READOUT, PREPARATION, PULSES, AXES, CROSSTALK, JOINT_MISREADS, RESET)


def known_to_layer(run: DeviceRun, layer: int, idle: Fit, of_sx: Fit | None) -> Known:
    seconds = run.seconds(layer)
    numbers: dict[Key, Linear] = dict(_waiting(idle, run.pulse_seconds))
    for qubit in range(idle.model.width):
        slow = slow_detuning(idle, qubit, TUNING.usual_depth * (seconds + run.pulse_seconds))
        if (variance := Linear.sum([slow.gaussian, slow.telegraph])).value > 0:
            numbers[slow_variance(qubit)] = variance.times(seconds**2)
    values = {
        key: (own.value, math.hypot(_error(idle, own), TUNING.idle_leniency * own.value))
        for key, own in numbers.items()
    }
    values |= _fitted(idle, *_OF_THE_ENDS)
    blocks = {WAITING, WAITING_SHIFT, SLOW_NOISE, *_OF_THE_ENDS}
    if of_sx is not None:
        # A qubit on which that fit has failed would spoil every later layer too.
        pulses = _fitted(of_sx, INTERLEAVED, PULSE_DECAY).items()
        values |= {key: own for key, own in pulses if set(key.support).isdisjoint(of_sx.affected)}
        blocks |= {INTERLEAVED, PULSE_DECAY}
    return Known(values, frozenset(blocks), 1 + run.pulse_seconds / seconds)


def _waiting(idle: Fit, seconds: float) -> Iterator[tuple[Nuisance, Linear]]:
    """The idle dynamics while the pulses between two layers last, as `_noise/between.py` counts them."""
    for qubit in range(idle.model.width):
        field, dephasing, x, y, _, imaginary = (
            parameter(idle, 0, term).times(seconds) for term in idle_terms(qubit)
        )
        relaxation = Linear.sum([x, y]).times(2)
        # A pulse about X shares the rates of Y and Z evenly, and X keeps what it has beyond that.
        flips = Linear.sum([x, y.times(-1 / 2), dephasing.times(-1 / 2)])
        parts = field.times(2), dephasing.times(2), relaxation, flips, imaginary.times(8 / math.pi)
        yield from zip(WAITING.on(qubit), parts, strict=True)
    for term in idle.model.terms:
        if term.is_zz and idle.model.value(term):
            yield WAITING_SHIFT.on(*term.support)[0], parameter(idle, 0, term).times(-4 * seconds)


def _fitted(fit: Fit, *blocks: Block) -> dict[Key, tuple[float, float]]:
    keys = (key for key in fit.model.nuisances if key.block in blocks)
    return {key: (fit.model.value(key), _error(fit, parameter(fit, 0, key))) for key in keys}


def _error(fit: Fit, number: Linear) -> float:
    slopes = np.array([*number.slopes.values()])
    columns = np.array([column for _, column in number.slopes], np.int64)
    return math.sqrt(max(slopes @ fit.covariance.block(columns) @ slopes, 0))
