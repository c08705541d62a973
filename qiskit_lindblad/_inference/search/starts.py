"""Where the optimiser starts in a longer window.

A Hamiltonian term h shows as a phase 2ht, so the longer window has other optima, about π/t apart. It finds the right
one if the shorter window has fixed h to a fraction of that. With few shots it has not, and its noise is a worse
start than zero. Both are then judged by how well they predict the longer window, whose further shots no fit has used.
"""

import numpy as np
from numpy.typing import NDArray

from ..._forward.model import Key, Model
from ..._noise.terms import Kind, Term
from ..._tuning import TUNING
from ..likelihood.linearisation import trial_cost
from ..likelihood.posterior import Posterior, Priors
from ..rows import Rows
from ..shortcuts import shortcuts


def choose_start(earlier: Posterior, rows: Rows, priors: Priors) -> Model:
    """The `earlier` optimum with its noise or without, whichever predicts `rows` better."""
    if shortcuts(rows.width).plenty_of_shots:
        return earlier.optimum()
    _, variances, _ = frequency_axes(earlier)
    if variances.max(initial=0) < (TUNING.safe_angle / rows.window) ** 2:
        return earlier.optimum()
    starts = without_noise(earlier, priors, rows.window), earlier.optimum()
    return min(starts, key=lambda start: trial_cost(start, rows, earlier.local.patches))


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


def frequency_axes(
    posterior: Posterior,
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """The columns of the frequencies, and the variances and the principal axes of their covariance, ascending."""
    columns, responses = _rates_and_frequencies(posterior)
    chosen = np.array([is_frequency(posterior.model.keys[column]) for column in columns.tolist()], dtype=bool)
    variances, axes = np.linalg.eigh(responses[np.ix_(columns[chosen], chosen)])
    return columns[chosen], variances, axes


def is_frequency(key: Key) -> bool:
    return key.kind == Kind.HAMILTONIAN if isinstance(key, Term) else key.block.unit == "rad"


def _rates_and_frequencies(posterior: Posterior) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The free parameters whose effect grows with time, and their columns of the inverse Fisher information."""
    model = posterior.model
    grows = model.grows_with_time[posterior.free]
    columns = posterior.free[grows]
    return columns, posterior.responses(columns)
