"""A quick fit of the rounds so far, from which the last is chosen."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.shots import ShotData
from .._inference.forward.light_cone import LightConeError
from .._inference.parameters.decay import ECHO_DECAY
from .._inference.parameters.model import Key, Model
from .._inference.parameters.slow_noise import noisy as noisy_of
from .._inference.parameters.slow_noise import slow_variance
from .._inference.parameters.terms import Kind, Term, idle_terms
from .._inference.search.driver import fit_windows
from .._inference.search.fitter import Fitter
from .._inference.threads import numerical_work
from .._pauli.labels import Z
from .._tuning import TUNING


class Survey(NamedTuple):
    """What is known of a device, in SI units."""

    model: Model
    # Whether it has slow frequency noise, which echoes would cancel.
    noisy: bool = False
    # Whether the model follows the shots so well that its phases can be trusted.
    fitted: bool = False
    # The standard errors of the terms, if they were fitted and asked for.
    errors: NDArray[np.float64] | None = None
    # The qubits on a resonant TLS, which disturb their neighbours unless they stay in |0⟩.
    resting: frozenset[int] = frozenset()


def survey(data: ShotData, *, errors: bool) -> Survey | None:
    """None if the dynamics cannot be followed. Only with `errors` is a device that is not idle fitted to the end."""
    fitter, model = Fitter.begin(data, survey=True)
    with numerical_work():
        try:
            posterior = fit_windows(fitter, model, idle_only=not errors).posterior
        except LightConeError:
            return None
        variances = posterior.sandwich(np.arange(len(posterior.model.terms))).variances if errors else None
    model = posterior.optimum()
    width = data.num_qubits
    unit = fitter.priors.unit
    # On a driven qubit, what looks like slow noise is mostly a term that a quick fit has missed.
    driven = model.driven(TUNING.idle_rotation)
    noisy = any(driven.isdisjoint(own.support) for own in noisy_of(model.nuisances))
    resonances = fitter.set_aside.resonances
    # An echo excites the qubits on a TLS, so their neighbours gain nothing from it.
    echoes_serve = len(resonances.hosts | resonances.neighbours) < width
    # Their own terms were not fitted, and a typical lifetime keeps them from asking for delays of their own.
    typical = float(np.median(model.speeds()[1])) / 2
    model = model.setting({term: typical for host in resonances.hosts for term in idle_terms(host)[2:4]})
    # Most random settings are lost on their neighbours, so a shift between two of those needs chosen settings.
    pairs = (pair for own in resonances.partners.values() for pair in combinations(sorted(own), 2))
    model = model.adding(Term(Kind.HAMILTONIAN, ((a, Z), (b, Z))) for a, b in pairs)
    if noisy:
        model = _with_slow_noise(model)
    if variances is not None:
        # The terms that were only added for the choice ask for no precision.
        known = dict(zip(posterior.model.terms, variances, strict=True))
        variances = np.array([known.get(term, 0.0) for term in model.terms])
    return Survey(
        model.in_units(1 / unit),
        noisy and echoes_serve,
        bool(posterior.local.dispersion().max() < TUNING.gross_misfit),
        None if variances is None else np.sqrt(variances) / unit,
        resonances.hosts,
    )


def _with_slow_noise(model: Model) -> Model:
    """Noise that is common will be fitted on every qubit in the end, and will leave the shape of each echo open."""
    rates = model.axis_rates()
    curves = dict[Key, float]()
    for qubit in range(model.width):
        # Without echoes a survey knows T2 only roughly. It is at most 2 T1, and a few windows long.
        rate = max(rates[qubit, :2].mean(), rates[qubit, 2] / 2, 1 / TUNING.longest_t2)
        time_scale, size, *_ = ECHO_DECAY.on(qubit)
        curves |= {time_scale: 1 / rate, size: ECHO_DECAY.typical}
    return model.adding(map(slow_variance, range(model.width))).setting(curves)
