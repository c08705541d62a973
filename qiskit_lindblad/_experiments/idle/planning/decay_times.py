"""The decay times as the design aims at them: each at its own 1/e time, whatever the shape of the decay.

A design for the Lindbladian alone would trust the exponential, and measure where that is most sensitive. So it is
given the alternatives that every real device has, with their priors. It then has to measure what is reported.
"""

import numpy as np
from numpy.typing import NDArray

from ...._forward.model import Key, Model
from ...._noise.coupling_noise import COUPLING_NOISE
from ...._noise.decay import ECHO_DECAY, RAMSEY_DECAY, RELAXATION_DECAY
from ...._noise.slow_noise import noisy, slow_variance
from ...._noise.terms import idle_terms
from ...._tuning import TUNING


def decay_times(model: Model, longest: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each qubit's T1 and T2, as far as they are below `longest`. Noisy estimates are held to T2 ≤ 2 T1."""
    rates = model.axis_rates()
    relaxation = rates[:, 2]
    decoherence = np.maximum(rates[:, :2].mean(axis=1), relaxation / 2)
    return 1 / np.maximum(relaxation, 1 / longest), 1 / np.maximum(decoherence, 1 / longest)


def ramsey_times(model: Model, longest: float) -> NDArray[np.float64]:
    """About each qubit's T2*."""
    return (decay_times(model, longest)[1] ** -2 + _slow_variances(model) / 2) ** -0.5


def _slow_variances(model: Model) -> NDArray[np.float64]:
    variances = np.zeros(model.width)
    for nuisance in noisy(model.nuisances):
        variances[nuisance.support] += max(model.value(nuisance), 0)
    return variances


def with_free_shapes(model: Model, longest: float) -> Model:
    """The model with slow noise and decay curves. Only a qubit that has shown slow noise gets its other forms."""
    t1, t2 = decay_times(model, longest)
    t2_star = ramsey_times(model, longest)
    slow = {nuisance.support[0] for nuisance in noisy(model.nuisances)}
    # A survey hardly tells two-valued noise from Gaussian noise, so no setting may count on a beat to come back.
    values = dict[Key, float](
        zip(map(slow_variance, range(model.width)), _slow_variances(model), strict=True)
    )
    for qubit in range(model.width):
        time_scales = {RELAXATION_DECAY: t1[qubit], ECHO_DECAY: t2[qubit]}
        if qubit in slow:
            time_scales[RAMSEY_DECAY] = t2_star[qubit]
        for block, time in time_scales.items():
            time_scale, size, *_ = block.on(qubit)
            values |= {time_scale: time, size: TUNING.shape_prior_widening * block.typical}
    # Noise in a shift is a small part of it, and matters where the shift itself makes a radian within an echo.
    shifts = (t for t in model.terms if t.is_zz and 2 * abs(model.value(t)) * t2[list(t.support)].max() > 1)
    couplings = [
        key for term in shifts if slow.issuperset(term.support) for key in COUPLING_NOISE.on(*term.support)
    ]
    return model.without(noisy(model.nuisances)).adding(couplings).setting(values)


def mean_relaxation(model: Model, qubit: int) -> dict[Key, float]:
    """The mean rate of the population up to its 1/e time, as a sum of parameters."""
    _, _, x, y, _, _ = idle_terms(qubit)
    rate: dict[Key, float] = {x: 2, y: 2}
    time_scale, _, variance, skewness = RELAXATION_DECAY.on(qubit)
    if t1 := model.value(time_scale):
        # −ln E[exp(−ε)] = −c_1/2 + c_2/6 + …
        rate |= {variance: -1 / 2 / t1, skewness: 1 / 6 / t1}
    return rate


def mean_decoherence(model: Model, qubit: int, share: float) -> dict[Key, float]:
    """The mean rate of the echo up to this `share` of T2, as a sum of parameters."""
    _, dephasing, x, y, _, _ = idle_terms(qubit)
    rate: dict[Key, float] = {x: 1, y: 1, dephasing: 2}
    time_scale, _, *coefficients = ECHO_DECAY.on(qubit)
    if t2 := model.value(time_scale):
        rate |= zip(coefficients, ECHO_DECAY.functions(share * t2, t2) / (share * t2), strict=True)
    return rate


def mean_ramsey_rate(model: Model, qubit: int) -> dict[Key, float]:
    """The mean rate of the Ramsey envelope up to T2*, as a sum of parameters."""
    _, dephasing, x, y, _, _ = idle_terms(qubit)
    time_scale, _, *coefficients = RAMSEY_DECAY.on(qubit)
    rate: dict[Key, float] = {x: 1, y: 1, dephasing: 2}
    if t2_star := model.value(time_scale):
        rate |= zip(coefficients, RAMSEY_DECAY.functions(t2_star, t2_star) / t2_star, strict=True)
    # Without slow noise there is no Ramsey curve, and T2* is T2.
    return rate | {slow_variance(qubit): (t2_star or model.value(ECHO_DECAY.on(qubit)[0])) / 2}
