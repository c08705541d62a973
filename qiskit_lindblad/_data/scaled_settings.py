"""Settings as a fit takes them.

Waiting for a time t gives exp(tL), and repeating a layer k times gives about exp(kL) in the toggling frame. So a fit
needs one number for the length of a sequence. It counts in units of the window, which makes every rate of order one
and lets single precision suffice for the Jacobian.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .settings import Settings, SettingsTable


@dataclass(frozen=True, eq=False, kw_only=True)
class ScaledSettings(SettingsTable):
    """Settings with the one length that a fit needs.

    Attributes:
        times: Each sequence's length over the fit's unit. It has no dimension.
        exposures: The share `[setting, qubit]` of the time over which a steady detuning adds up, where pulses
            refocus it in part. Without them it is 1, or 0 with an echo.
        preceding_ones: The share `[setting, qubit]` of ones that the circuit before read, less its mean over the run.
    """

    times: NDArray[np.float64]
    exposures: NDArray[np.float32] | None = None
    preceding_ones: NDArray[np.float32] | None = None

    @classmethod
    def of(cls, settings: Settings, unit: float = 1.0) -> ScaledSettings:
        return cls(
            cycles=settings.cycles,
            cycle_index=settings.cycle_index,
            times=settings.lengths / unit,
            axes=settings.axes,
            signs=settings.signs,
            bases=settings.bases,
            phases=settings.phases,
        )

    def exposure(self, qubit: int) -> NDArray:
        """One qubit's `exposures`."""
        return ~self.echoed[:, qubit] if self.exposures is None else self.exposures[:, qubit]
