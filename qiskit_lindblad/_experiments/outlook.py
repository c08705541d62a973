"""What a prior model says about a run that has not happened: its window and its error bars."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._core.lindbladian import Lindbladian
from .._core.settings import Settings
from .._estimation.forecast import forecast
from .._estimation.model import Model
from .._estimation.patches import MAX_REGISTER
from .._pauli import X, Y, Z, from_label
from .schedule import LONGEST, SHORTEST, Round

Errors = tuple[dict[str, float], dict[tuple[str, str], complex]]

# The share of one qubit's signal that is left, in this estimate, where pilots end the window.
_LEFT = 0.25
_REGISTER_LEFT = 0.17
_USUAL_READOUT_ERROR = 0.015
# Settings that the forecast looks at; they are random, so they stand for the rest.
_SAMPLE = 1_500


def expected_window(prior: Lindbladian) -> float:
    """Roughly the window that a pilot would choose: where each qubit has lost most of its preparation."""
    times = np.geomspace(SHORTEST, LONGEST, 200)
    decay, scrambling = np.ones((2, prior.num_qubits, 3, len(times)))
    for (label, other), rate in prior.dissipator.items():
        if label == other:
            _fade(decay, label, np.exp(-4 * rate.real * times))
    for label, value in prior.hamiltonian.items():
        # A field on one qubit only turns it. Under a coupling, a third of the settings keep their signal.
        if len(from_label(label)) > 1:
            _fade(scrambling, label, (1 + 2 * np.exp(-((2 * value * times) ** 2))) / 3)

    def end(signal: NDArray[np.float64], left: float) -> float:
        return float(times[signal >= left].max(initial=SHORTEST))

    window = end((decay * scrambling).mean(axis=(0, 1)), _LEFT)
    if prior.num_qubits > MAX_REGISTER:
        return window
    # A small register is read whole, and there only dissipation destroys the signal.
    whole = (np.prod(1 + decay.mean(axis=1) / 3, axis=0) - 1) / ((4 / 3) ** prior.num_qubits - 1)
    return min(end(whole, _REGISTER_LEFT), 4 * window)


def _fade(signal: NDArray[np.float64], label: str, factor: NDArray[np.float64]) -> None:
    for position, code in from_label(label):
        signal[position, [axis - 1 for axis in (X, Y, Z) if axis != code]] *= factor


def expected_errors(prior: Lindbladian, readout_errors: NDArray[np.float64], jobs: Sequence[Round]) -> Errors:
    """The standard errors of the prior's coefficients after these jobs."""
    model = Model.from_lindbladian(prior)
    # Exactly 0 or ½ would make the information infinite or singular.
    model.values[model.readout] = np.nan_to_num(readout_errors, nan=_USUAL_READOUT_ERROR).clip(1e-3, 0.49)
    settings = Settings.concatenate([job.settings for job in jobs])
    shots = np.concatenate([np.full(len(job.settings), job.shots) for job in jobs])
    # Evenly spaced in cumulated shots by delay, so that each row taken stands for equally many.
    order = np.argsort(settings.times, kind="stable")
    marks = (np.arange(_SAMPLE) + 0.5) * shots.sum() / _SAMPLE
    rows, weights = np.unique(order[np.searchsorted(shots[order].cumsum(), marks)], return_counts=True)
    covariance = forecast(model, settings.take(rows), weights * shots.sum() / _SAMPLE)
    return model.coefficients(np.sqrt(np.diag(covariance)))
