"""Which `Evolution` propagates which cycles.

This table is the one place in which a fit looks at the steps of an experiment. A new kind of step gets a new entry.
"""

from .._data.origin import Origin
from .._data.scaled_settings import ScaledSettings
from .._data.settings import SettingsTable
from .._data.steps import LengthUnit
from .evolution import Evolution
from .idle import Idle
from .layers.repeated import RepeatedLayer

EVOLUTIONS: tuple[type[Evolution], ...] = (Idle, RepeatedLayer)


def evolution_class(settings: SettingsTable) -> type[Evolution]:
    return next(kind for kind in EVOLUTIONS if all(map(kind.supports, settings.cycles)))


def counting_in(unit: LengthUnit) -> type[Evolution]:
    return next(kind for kind in EVOLUTIONS if kind.length_unit is unit)


def evolution_of(settings: ScaledSettings, origin: Origin, unit: float) -> Evolution:
    return evolution_class(settings).of(settings, origin, unit, origin.coupled_positions())
