"""A quick fit of the rounds so far, from which the last is chosen."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._data.shots import ShotData
from ...._forward.model import Model
from ...._inference.likelihood.patches import MAX_REGISTER
from ...._inference.search.driver import fit_windows
from ...._inference.search.fitter import Fitter
from ...._inference.threads import numerical_work
from ...._inference.too_wide import trial
from ...._noise.slow_noise import noisy
from ...._noise.terms import Kind, Term, idle_terms
from ...._pauli.labels import Z
from ...._tuning import TUNING
from ..scans.proposals import IdleSearchSpace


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

    @property
    def is_exact(self) -> bool:
        """Whether settings can be chosen by the information in the joint outcomes of all qubits."""
        return self.fitted and self.model.width <= MAX_REGISTER


def survey(data: ShotData, *, errors: bool) -> Survey | None:
    """None if the dynamics cannot be followed. Only with `errors` is a device that is not idle fitted to the end."""
    fitter, model = Fitter.begin(data, IdleSearchSpace(), survey=True)
    with numerical_work():
        with trial() as quick:
            posterior = fit_windows(fitter, model, idle_only=not errors).posterior
        if quick.error:
            return None
        variances = posterior.sandwich(np.arange(len(posterior.model.terms))).variances if errors else None
    model = posterior.optimum()
    unit = fitter.priors.unit
    # On a driven qubit, what looks like slow noise is mostly a term that a quick fit has missed.
    driven = model.driven(TUNING.idle_rotation)
    is_noisy = any(driven.isdisjoint(own.support) for own in noisy(model.nuisances))
    resonances = fitter.set_aside.resonances
    # The qubits on a TLS were not fitted. With a typical lifetime they ask for no delays of their own.
    typical = float(np.median(model.speeds()[1])) / 2
    model = model.setting({term: typical for host in resonances.hosts for term in idle_terms(host)[2:4]})
    # Most random settings are lost on their neighbours, so a shift between two of those needs chosen settings.
    pairs = (pair for own in resonances.partners.values() for pair in combinations(sorted(own), 2))
    model = model.adding(Term(Kind.HAMILTONIAN, ((a, Z), (b, Z))) for a, b in pairs)
    if variances is not None:
        # The terms that were only added for the choice ask for no precision.
        known = dict(zip(posterior.model.terms, variances, strict=True))
        variances = np.array([known.get(term, 0.0) for term in model.terms])
    return Survey(
        model.in_units(1 / unit),
        is_noisy,
        bool(posterior.local.dispersion().max() < TUNING.gross_misfit),
        None if variances is None else np.sqrt(variances) / unit,
        resonances.hosts,
    )
