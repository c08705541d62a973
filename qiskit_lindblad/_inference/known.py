"""What another experiment has measured already.

Such parameters are not searched for again. They enter the fit with that measurement as their prior, so that each
physical effect is fitted once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._forward.evolution import MAX_REGISTER
from .._forward.model import Key, Model
from .._noise.block import Block
from .._pauli.labels import X, Y
from .rows import Rows


@dataclass(frozen=True)
class Known:
    """The value and the standard error of some parameters, per second or per layer.

    Attributes:
        blocks: Those of which the fit has nothing to add or to drop.
        pulsed_length: By how much real pulses lengthen a layer's cycle, and so its exposure to slow noise.
        by_pairs: Whether the largest register is fitted by its pairs, as wider ones are.
    """

    values: Mapping[Key, tuple[float, float]] = field(default_factory=dict)
    blocks: frozenset[Block] = frozenset()
    pulsed_length: float = 1.0
    by_pairs: bool = False

    def in_units(self, model: Model, unit: float) -> dict[Key, tuple[float, float]]:
        wider = model.adding(self.values)
        scales = wider.scales(unit)[wider.places(self.values)].tolist()
        pairs = zip(self.values.items(), scales, strict=True)
        return {key: (value * scale, error * scale) for (key, (value, error)), scale in pairs}

    def applied_to(self, rows: Rows) -> Rows:
        if self.by_pairs:
            rows = replace(rows, evolution=replace(rows.evolution, widest_register=MAX_REGISTER - 1))  # type: ignore[type-var]
        settings = rows.settings
        if self.pulsed_length == 1 or settings.exposures is None:
            return rows
        is_pulsed = np.isin(settings.patterns[settings.cycle_index] & 3, (X, Y)).any(axis=1)
        lengths = np.where(is_pulsed, self.pulsed_length, 1).astype(np.float32)
        return replace(rows, settings=replace(settings, exposures=settings.exposures * lengths[:, None]))


NOTHING = Known()
