"""Where the optimiser starts in a longer window.

A Hamiltonian term h shows as a phase 2ht, so the longer window has other optima, about π/t apart. It finds the right
one if the shorter window has fixed h to a fraction of that. With few shots it has not. The start then leaves out what
was only noise, and where that fails to fit, other starts are tried.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ..forward.light_cone import LightConeError
from ..likelihood.posterior import Posterior, Priors, optimise
from ..observations import Observations
from ..parameters.model import Model
from ..tuning import TUNING


def without_noise(earlier: Posterior, priors: Priors, window: float) -> Model:
    """The `earlier` optimum, less the noise in it that would matter at this `window`.

    Along each principal axis of the covariance, a value of z standard errors keeps the share 1 − (z₀/z)² of itself.
    """
    model = earlier.optimum()
    columns, responses = _rates_and_frequencies(earlier)
    distance = (model.values - priors.around(model, window)[0])[columns]
    # A value that stands out by itself is no noise, and must not be spread over the axes.
    weak = distance**2 < TUNING.noise_score**2 * responses[columns].diagonal()
    if not weak.any():
        return model
    responses = responses[:, weak]
    variances, axes = np.linalg.eigh(responses[columns[weak]])
    components = distance[weak] @ axes
    removed = np.minimum(TUNING.noise_score**2 * variances / (components**2 + 1e-300), 1)
    removed[variances < (TUNING.safe_angle / window) ** 2] = 0
    # The other parameters follow by their correlations.
    force = axes @ (removed * components / np.maximum(variances, 1e-300))
    return model.with_values(model.values - responses @ force)


def best_of_other_starts(
    posterior: Posterior, earlier: Posterior, rows: Observations, priors: Priors
) -> Posterior:
    """The best optimum in `rows` from the starts that the `earlier` window allows, or else `posterior` itself."""
    best = posterior
    for start in _other_starts(earlier, rows.window):
        if rows.work.is_spent or best.local.dispersion().max() == 1:
            break
        # Terms found since keep their values.
        known = {key: start.value(key) for key in posterior.model.keys if key in start.index}
        with suppress(LightConeError):
            other = optimise(posterior.optimum().setting(known), rows, priors)
            if other.least_cost() < best.least_cost() - TUNING.wrong_minimum / 2:
                best = other
    return best


def _other_starts(earlier: Posterior, window: float) -> Iterator[Model]:
    """The optimum with its noise, and points two standard errors to either side along its least certain axes."""
    model = earlier.optimum()
    columns, responses = _rates_and_frequencies(earlier)
    variances, axes = np.linalg.eigh(responses[columns])
    uncertain = np.flatnonzero(variances > (TUNING.safe_angle / window) ** 2)[::-1]
    if not len(uncertain):
        return
    yield model
    for axis in uncertain[: TUNING.most_alias_axes]:
        shift = 2 * responses @ axes[:, axis] / np.sqrt(variances[axis])
        yield model.with_values(model.values + shift)
        yield model.with_values(model.values - shift)


def _rates_and_frequencies(posterior: Posterior) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The free parameters whose effect grows with time, and their columns of the inverse Fisher information.

    A large chip has none: its matrix would be too large, and its budget of shots is never so small.
    """
    model = posterior.model
    grows = model.scales(2.0)[posterior.free] == 2.0
    columns = posterior.free[grows & (model.width <= TUNING.large_chip)]
    return columns, posterior.responses(columns)
