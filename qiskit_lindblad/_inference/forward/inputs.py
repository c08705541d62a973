"""A model and its settings, as the arrays that an evolution starts from."""

import numpy as np

from ..._data.settings import Settings
from ..parameters.block import Varying
from ..parameters.model import Model
from ..parameters.terms import TERMS
from .light_cone import TermTable
from .overlap import States

# A weaker term is given this many tolerances while the basis grows, so that its derivative finds its strings.
_NOMINAL = 30
# The size of an ordinary tilt, at which a vanishing Bloch component counts for the same reason.
_TILT = 0.02


class Inputs:
    """For settings that ascend in time. Amplitudes below `tolerance` may be dropped."""

    def __init__(self, model: Model, settings: Settings, tolerance: float, differentiate: bool) -> None:
        self.model, self.settings, self.tolerance, self.differentiate = (
            model,
            settings,
            tolerance,
            differentiate,
        )
        self.table, self.delay = TermTable.from_model(model), model.added_delay()
        self.times = settings.times + self.delay.value
        self.horizon = float(np.abs(self.times).max())
        self.values = self.sizes = model[TERMS].copy()
        if differentiate and self.horizon:
            heaviness = 3 ** (np.maximum(np.diff(self.table.starts) - 2, 0) / 2)
            least = np.minimum(_NOMINAL * tolerance * heaviness, 0.1) / self.horizon
            self.sizes = np.copysign(np.maximum(np.abs(self.values), least), self.values)
        self.channels = [model.channel(settings, qubit) for qubit in range(model.width)]
        self.prepare([c.state if differentiate else Varying(c.state.value) for c in self.channels])

    def prepare(self, states: list[Varying]) -> None:
        """Start from these Bloch vectors."""
        slopes = np.array([slope for state in states for slope in state.slopes.values()], np.float32)
        slopes = slopes.reshape(-1, *states[0].value.shape)
        tilting = [
            any(s[np.abs(state.value) < _TILT].any() for s in state.slopes.values()) for state in states
        ]
        self.source_columns = np.array([column for state in states for column in state.slopes], np.int64)
        self.states = States(
            np.array([state.value for state in states]),
            slopes,
            np.cumsum([0, *(len(state.slopes) for state in states)]),
            np.count_nonzero(slopes[:, :, 2], axis=1) > 0,
            _TILT * np.array(tilting),
            min(5 * self.tolerance, _TILT / 20),
            min(150 * self.tolerance, 1.5 * _TILT),
        )
