"""What a prior model says about a run that has not happened: its window and its error bars."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._execution.experiment import IdleExperiment
from .._inference.likelihood.information import forecast
from .._inference.likelihood.patches import MAX_REGISTER
from .._inference.parameters.model import Model
from .._inference.time_scales import choose_window
from .._model.lindbladian import Lindbladian
from .._pauli.labels import X, Y, Z, from_label
from .._simulation.sampler import LindbladSampler
from .rounds import LONGEST, SHORTEST, Round

Errors = tuple[dict[str, float], dict[tuple[str, str], complex]]

# The share of one qubit's signal that is left, in this estimate, where pilots end the window.
_LEFT = 0.25
_REHEARSAL_SHOTS = 100
_USUAL_READOUT_ERROR = 0.015
# Settings times qubits that the forecast looks at; settings are random, so these stand for the rest.
_WORK = 600_000


def expected_window(prior: Lindbladian, pilot: Round) -> float:
    """Roughly the window that this pilot will choose if the prior is true."""
    if prior.num_qubits <= MAX_REGISTER:
        rehearsal = IdleExperiment(range(prior.num_qubits), pilot.settings, _REHEARSAL_SHOTS, seed=0)
        return choose_window(rehearsal.run(LindbladSampler(prior)))
    # A larger model may be beyond simulation, so estimate how each qubit's Bloch components fade.
    times = np.geomspace(SHORTEST, LONGEST, 200)
    fading = [(p, np.exp(-4 * rate.real * times)) for (p, q), rate in prior.dissipator.items() if p == q]
    # A field on one qubit only turns it. Under a coupling, a third of the settings keep their signal.
    fading += [
        (label, (1 + 2 * np.exp(-((2 * value * times) ** 2))) / 3)
        for label, value in prior.hamiltonian.items()
        if len(from_label(label)) > 1
    ]
    signal = np.ones((prior.num_qubits, 3, len(times)))
    for label, factor in fading:
        for position, code in from_label(label):
            signal[position, [axis - 1 for axis in (X, Y, Z) if axis != code]] *= factor
    return float(times[signal.mean(axis=(0, 1)) >= _LEFT].max(initial=SHORTEST))


def expected_errors(prior: Lindbladian, readout_errors: NDArray[np.float64], jobs: Sequence[Round]) -> Errors:
    """The standard errors of the prior's coefficients after these jobs."""
    model = Model.from_lindbladian(prior)
    # Exactly 0 or ½ would make the information infinite or singular.
    model.values[model.readout] = np.nan_to_num(readout_errors, nan=_USUAL_READOUT_ERROR).clip(1e-3, 0.49)
    settings = Settings.concatenate([job.settings for job in jobs])
    shots = np.concatenate([np.full(len(job.settings), job.shots) for job in jobs])
    # Evenly spaced in cumulated shots by delay, so that each row taken stands for equally many.
    order = np.argsort(settings.times, kind="stable")
    sample = _WORK // model.width
    marks = (np.arange(sample) + 0.5) * shots.sum() / sample
    rows, weights = np.unique(order[np.searchsorted(shots[order].cumsum(), marks)], return_counts=True)
    covariance = forecast(model, settings.take(rows), weights * shots.sum() / sample)
    return model.coefficients(np.sqrt(np.diag(covariance)))
