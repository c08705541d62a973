"""The error bars that an experiment would give, before it is run."""

import numpy as np
from numpy.typing import NDArray

from ..._data.settings import Settings
from ..observations import Observations
from ..parameters.model import Model
from .linearisation import linearise
from .patches import choose_patches
from .posterior import Posterior, Priors


def forecast(model: Model, settings: Settings, shots: int | NDArray) -> NDArray[np.float64]:
    """The covariance of `model.values` if the model is true and `settings` are run for `shots` each.

    Exact for disjoint patches. Overlapping pairs count a qubit's outcomes several times; the
    forecast takes each count as the same information again, which errs on the large side.
    """
    unit = float(settings.times.max()) or 1e-6
    rows = Observations.planned(settings, shots, unit)
    patches = choose_patches(model)
    local = linearise(model.in_units(unit), rows, patches)
    inverse = Posterior(local, *Priors(unit).around(local.model, rows.window)).responses(
        np.arange(len(model.values))
    )
    uses = np.bincount(np.concatenate(patches), minlength=model.width).astype(float)
    factors = np.sqrt(model.by_parameter(uses)) / model.scales(unit)
    return inverse * np.outer(factors, factors)
