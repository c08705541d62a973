"""The figures of a result that a backend's target has a place for."""

import math

from ..._data.shots import ShotData
from ..._model.target import BackendV2, Target, copy_target, set_error
from ..._support.checks import warn
from ..attributes import FitAttributes
from ..error_bars import Estimate
from ..quality import Quality

# A readout error that is known this well is worth having, however small it is.
_FINE_READOUT = 0.005


def target_for(backend: BackendV2, data: ShotData, quality: Quality) -> Target:
    """A copy of the backend's target to write into."""
    target = copy_target(backend, data.qubits, data.backend)
    if not quality.ok:
        warn(f"The fit has failed, so the target may get wrong figures. {quality.warnings[0]}")
    return target


def update_readout(target: Target, result: FitAttributes) -> None:
    # The levels of an averaged signal are calibrated, and say nothing about single shots.
    if result.data._averages is None:
        # A backend measures its readout error on prepared states, so it includes their error.
        for qubit, error in result.spam_error.items():
            if error.stderr < max(error.value / 2, _FINE_READOUT):
                set_error(target, "measure", (qubit,), known(error))


def known(estimate: Estimate[float]) -> float | None:
    return estimate.value if math.isfinite(estimate.value) and math.isfinite(estimate.stderr) else None
