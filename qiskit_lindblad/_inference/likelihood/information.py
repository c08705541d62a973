"""The error bars that an experiment would give, before it is run.

The Fisher information depends on the settings and the model, and not on any outcome. Its inverse, with the weak priors
of a real fit, is the covariance to expect.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ..._data.settings import Settings
from ..._forward.model import Model
from ..._noise.terms import Term
from ..rows import Rows
from .linearisation import linearise
from .patches import choose_patches
from .posterior import Posterior, Priors


def forecast(
    model: Model, settings: Settings, shots: int | NDArray, sums: Sequence[Mapping[Term, float]] = ()
) -> NDArray[np.float64]:
    """The variances of `model.values`, and then of these `sums` of terms, if the model is true.

    The `settings` are run for `shots` each. This is exact for disjoint patches. Overlapping pairs count a qubit's
    outcomes several times; the forecast takes each count as the same information again, which errs on the large side.
    """
    unit = float(settings.lengths.max()) or 1e-6
    rows = Rows.planned(settings, shots, unit)
    patches = choose_patches(model, rows)
    local = linearise(model.in_units(unit), rows, patches)
    posterior = Posterior(local, *Priors(unit).around(local.model, rows.window))
    size = len(model.values)
    chunks = np.array_split(np.arange(size), 1 + size // 256)
    inverse = np.concatenate([posterior.responses(part)[part].diagonal() for part in chunks])
    uses = np.bincount(np.concatenate(patches), minlength=model.width).astype(float)
    factors = model.by_parameter(uses) / model.scales(unit) ** 2
    of_sums = []
    for own in sums:
        columns = model.places(own)
        weights = np.array([*own.values()]) * np.sqrt(factors[columns])
        of_sums.append(weights @ posterior.responses(columns)[columns] @ weights)
    return np.append(inverse * factors, of_sums)
