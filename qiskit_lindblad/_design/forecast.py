"""The error bars of a run that has not happened, under a prior model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._forward.model import Model
from .._model.lindbladian import Lindbladian
from .._noise.standard import READOUT
from .._tuning import TUNING
from .rounds import Round

Errors = tuple[dict[str, float], dict[tuple[str, str], complex]]


def prior_model(prior: Lindbladian, readout_errors: NDArray[np.float64]) -> Model:
    """The model of a device that is as expected. A readout error is NaN where none is reported."""
    model = Model.from_lindbladian(prior)
    # Exactly 0 or ½ would make the information infinite or singular.
    model[READOUT][:] = np.nan_to_num(readout_errors, nan=READOUT.centre).clip(1e-3, 0.49)
    return model


def expected_errors(model: Model, jobs: Sequence[Round]) -> NDArray[np.float64]:
    """The standard errors of the model's terms after these jobs."""
    from .._inference.likelihood.information import forecast  # numba is slow to import

    settings = Settings.concatenate([job.settings for job in jobs])
    shots = np.concatenate([np.full(len(job.settings), job.shots) for job in jobs])
    # Evenly spaced in cumulated shots by delay, so that each row taken stands for equally many.
    order = np.argsort(settings.delays, kind="stable")
    sample = TUNING.forecast_work // model.width
    marks = (np.arange(sample) + 0.5) * shots.sum() / sample
    rows, weights = np.unique(order[np.searchsorted(shots[order].cumsum(), marks)], return_counts=True)
    return np.sqrt(forecast(model, settings.take(rows), weights * shots.sum() / sample)[: len(model.terms)])
