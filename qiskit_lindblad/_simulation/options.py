"""The options that `LindbladSampler` and `LindbladSimulator` share. The sampler's docstring explains them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TypeVar

from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from .drift import Drift, ReadoutDrift
from .readout import Correlated, Crosstalk

SlowNoise = Mapping[int, tuple[str, float] | Mapping[str, float]]
_Constructor = TypeVar("_Constructor", bound=Callable[..., None])


@dataclass(frozen=True, kw_only=True)
class DeviceOptions:
    readout_error: ArrayLike = 0
    preparation_error: ArrayLike = 0
    slow_noise: SlowNoise | None = None
    pulse_error: ArrayLike | None = None
    x_error: ArrayLike | None = None
    pulse_infidelity: ArrayLike = 0
    pulse_duration: float = 0.0
    readout_crosstalk: Crosstalk | None = None
    correlated_readout: Correlated | None = None
    drift: Drift | None = None
    readout_drift: ReadoutDrift | None = None
    drift_interval: int | None = None
    interleaved: bool = True
    layer: QuantumCircuit | Sequence[QuantumCircuit] | None = None
    exchange: Mapping[tuple[int, int], tuple[float, float, float]] | None = None


DEVICE_OPTIONS = tuple(field.name for field in fields(DeviceOptions))


def lists_device_options(constructor: _Constructor) -> _Constructor:
    """Spell the options out in the signature that `help` and the manual show, in place of `**device_options`."""
    signature = inspect.signature(constructor)
    own = [parameter for parameter in signature.parameters.values() if parameter.name != "device_options"]
    shared = inspect.signature(DeviceOptions).parameters.values()
    # They follow `self` and the Lindbladian.
    vars(constructor)["__signature__"] = signature.replace(parameters=[*own[:2], *shared, *own[2:]])
    return constructor
