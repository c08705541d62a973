"""Echo times that do not rest on the assumption of an exponential.

Slow noise is never quite static, so it bends an echo. A bend too weak to be fitted hardly matters for T2, but moves
the 1/e time by many error bars. So the echo time of a qubit with slow noise always leaves the shape free.
"""

import math

import numpy as np

from .._inference.parameters.decay import ECHO_DECAY
from .._inference.parameters.slow_noise import noisy
from .._inference.search.decay_shapes import Shapes
from .._inference.search.fitter import Fitter
from .._results.derived.decay import Envelope, is_slow
from .._results.derived.terms import Terms
from .._results.error_bars import Estimate
from .._results.fit_record import Fit


def echo_times(fit: Fit, fitter: Fitter, shapes: Shapes) -> dict[int, Estimate[float]]:
    """By position, the echo times that the fitted model alone would not give rightly."""
    terms = Terms(fit.model, fit.covariance, range(fit.model.width), loose=fit.loose)
    unit = fitter.priors.unit
    slow = {nuisance.support[0] for nuisance in noisy(fit.model.nuisances)}
    # The echoes beside a TLS were measured, but left out.
    unechoed = (q for q in fitter.set_aside.resonances.neighbours if q in slow or is_slow(fit, terms, q))
    times = dict.fromkeys(unechoed, Estimate(math.inf, math.inf))
    for curve, free in shapes.unfitted.items():
        (qubit,) = curve.support if curve.block is ECHO_DECAY else (None,)
        if qubit is None or qubit not in slow:
            continue
        # The change of 1/T2 for a unit of each coefficient.
        rate = (
            sum(weight * free.responses.get(term, 0) for term, weight in terms.decoherence(qubit).items())
            / unit
        )
        bend = Envelope.Bend(free.time_scale * unit, np.asarray(rate), free.mean, free.root)
        times[qubit] = Envelope(fit, terms, qubit, echoed=True, bend=bend).time()
    return times
