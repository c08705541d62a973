"""Expectation values that a fit predicts, with the error that its covariance gives them."""

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import Pauli, SparsePauliOp

from ..._data.settings import Settings
from ..._noise.block import Nuisance
from ..._noise.slow_noise import SLOW_NOISE
from ..._pauli.labels import PREP_LETTERS, check_label, from_label
from ..._results.error_bars import Estimate
from ..._results.fit_record import Fit, spread
from ..._support.checks import check_positive, warn_if_microseconds


def predict(fit: Fit, observable: str | SparsePauliOp, prep: str, time: ArrayLike) -> Estimate:
    """The expectation value after an ideal preparation and an idle of exactly `time`."""
    # This loads the compiled kernels, which printing a result does not need.
    from ..._inference.prediction import expectations

    model = fit.model
    weights = _real_weights(observable, model.width)
    prep = check_label(prep, model.width, letters=PREP_LETTERS, what="preparation")
    given = np.asarray(time, dtype=object)
    seconds = [check_positive(own, "time", allow_zero=True) for own in given.ravel().tolist()]
    if not seconds:
        raise ValueError("time is empty; give at least one time in seconds.")
    warn_if_microseconds(seconds, window=fit.window)
    constant = weights.pop("I" * model.width, 0.0)
    apparatus = [
        i for i, key in enumerate(model.keys) if isinstance(key, Nuisance) and not key.block.intrinsic
    ]
    values = model.values.copy()
    values[apparatus] = 0
    # A variance fitted below zero would make coherence grow.
    values[model.columns(SLOW_NOISE)] = np.maximum(model[SLOW_NOISE], 0)
    means, jacobian = expectations(
        model.with_values(values),
        Settings.from_labels(seconds, [prep] * len(seconds), ["I" * model.width] * len(seconds)),
        [from_label(label) for label in weights],
    )
    factors = np.array(list(weights.values()))
    gradients = factors @ jacobian
    gradients[:, apparatus] = 0
    errors = [spread(fit.covariance, fit.loose, range(len(values)), gradient) for gradient in gradients]
    # The estimates are unconstrained, so a mean can overshoot by about its error.
    return Estimate._of(
        (constant + np.clip(means, -1, 1) @ factors).reshape(given.shape), np.reshape(errors, given.shape)
    )


def _real_weights(observable: str | SparsePauliOp, width: int) -> dict[str, float]:
    if isinstance(observable, str):
        return {check_label(observable, width): 1.0}
    if not isinstance(observable, SparsePauliOp | Pauli):
        raise TypeError(f"observable must be a Pauli label or a SparsePauliOp, not {observable!r}.")
    items = SparsePauliOp(observable).simplify(atol=0, rtol=0).to_list()
    largest = max(abs(value) for _, value in items)
    for label, value in items:
        if not (np.isfinite(value) and abs(value.imag) <= 1e-12 * largest):
            raise ValueError(f"The observable must be Hermitian, but {label!r} has the coefficient {value}.")
    return {check_label(label, width): value.real for label, value in items}
