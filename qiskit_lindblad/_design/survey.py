"""Whether the rounds so far show slow frequency noise, which echoes would cancel."""

from scipy.special import ndtri

from .._data.shots import ShotData
from .._inference.forward.light_cone import LightConeError
from .._inference.likelihood.linearisation import single_threaded_blas
from .._inference.parameters.model import Model
from .._inference.parameters.slow_noise import SLOW_NOISE, noisy
from .._inference.search.driver import grow
from .._inference.search.fitter import Fitter
from .._inference.search.flaws import shows_in_all, standing_out, weigh_flaws

# Echoes cost every qubit some of its detuning's precision, so at least this share of them must gain.
_NOISY_SHARE = 0.05


def under_slow_noise(data: ShotData) -> Model | None:
    """The model that an echo would see, in SI units, if the device has slow noise. Otherwise None."""
    fitter, model = Fitter.begin(data, survey=True)
    with single_threaded_blas():
        try:
            posterior = grow(fitter, model).posterior
        except LightConeError:
            return None
        evidence = weigh_flaws(posterior, [SLOW_NOISE]).get(SLOW_NOISE, {})
    model, width, risk = posterior.model, data.num_qubits, SLOW_NOISE.risk
    scores = [evidence.get((qubit,), 0.0) for qubit in range(width)]
    if len(standing_out(evidence, width, risk)) < _NOISY_SHARE * width and not shows_in_all(
        scores, -ndtri(risk), risk
    ):
        return None
    return model.without(noisy(model.flaws)).in_units(1 / fitter.priors.unit)
