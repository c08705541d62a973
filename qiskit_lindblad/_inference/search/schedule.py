"""The order of a fit's windows.

Each window is a few times longer than the last, so that its frequencies are already known to a fraction of a period.
A fit whose light cones outgrow their limit falls back by bisection.
"""

import numpy as np

from ..._tuning import TUNING
from ..rows import Rows
from ..shortcuts import shortcuts
from ..time_scales import growing_windows
from .window_fit import WindowFit


class WindowSchedule:
    """The windows still to fit, in ascending order. They change with what the fit learns.

    Attributes:
        pending: The longest delay of each.
        current: That of the window being fitted.
        is_sampled: Whether all but the last window are fitted on a sample of the settings.
    """

    def __init__(self, rows: Rows, *, at_once: bool) -> None:
        self._rows = rows
        self._times = np.unique(rows.times)
        bulk = self._times[self._times <= TUNING.bulk][-1]
        self.pending = [bulk] if at_once else growing_windows(rows.until(bulk))
        self.current = 0.0
        self.is_sampled = shortcuts(rows.width).sampled_windows and not at_once
        if self.is_sampled and len(rows) > 2 * TUNING.score_groups:
            self.pending.append(self.pending[-1])  # the last window is fitted on a sample first, then in full
        # The shortest window in which a light cone has outgrown its limit.
        self._too_long = np.inf

    @property
    def is_cut_short(self) -> bool:
        return bool(self._too_long < np.inf)

    def take(self) -> None:
        """Begin the next window."""
        self.current = self.pending.pop(0)

    def advance(self, done: WindowFit) -> None:
        """End early once every qubit has decayed."""
        window = done.rows.window
        if done.posterior.optimum().slowest_decay(window).min() * window > TUNING.decayed:
            self._too_long = np.inf
            was_sample = len(done.rows) < len(self._rows.until(window))
            self.pending = [window] if was_sample else []
        elif self.is_cut_short:
            self._bisect(window)

    def retreat(self, done: WindowFit | None) -> bool:
        """Go back from a window whose light cones are too wide. False if there is no shorter one."""
        self._too_long = self.current
        self._bisect(done.rows.window if done else -1.0)
        return bool(self.current > self._times[0])

    def _bisect(self, fitted: float) -> None:
        between = self._times[(self._times > fitted) & (self._times < self._too_long)]
        self.pending = [between[len(between) // 2]] if len(between) else []
