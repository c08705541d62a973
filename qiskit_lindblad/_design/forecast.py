"""The error bars of a run that has not happened, under a prior model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.settings import Settings
from .._forward.model import Model
from .._model.lindbladian import Lindbladian
from .._noise.standard import READOUT
from .._noise.terms import Term, idle_terms
from .._tuning import TUNING
from .rounds import Round


class Forecast(NamedTuple):
    """The standard errors of each h_P and each a_PQ; and of the usual figures, by their name and their SI unit."""

    hamiltonian: dict[str, float]
    dissipator: dict[tuple[str, str], complex]
    figures: dict[tuple[str, str], list[float]]


def prior_model(prior: Lindbladian, readout_errors: NDArray[np.float64]) -> Model:
    """The model of a device that is as expected. A readout error is NaN where none is reported."""
    model = Model.from_lindbladian(prior)
    # Exactly 0 or ½ would make the information infinite or singular.
    model[READOUT][:] = np.nan_to_num(readout_errors, nan=READOUT.centre).clip(1e-3, 0.49)
    return model


def expected_errors(
    model: Model, jobs: Sequence[Round], sums: Sequence[Mapping[Term, float]] = ()
) -> NDArray[np.float64]:
    """The standard errors of the model's terms after these jobs, and then those of some `sums` of terms."""
    from .._inference.likelihood.information import forecast  # numba is slow to import

    settings = Settings.concatenate([job.settings for job in jobs])
    shots = np.concatenate([np.full(len(job.settings), job.shots) for job in jobs])
    # Evenly spaced in cumulated shots by delay, so that each row taken stands for equally many.
    order = np.argsort(settings.delays, kind="stable")
    sample = TUNING.forecast_work // model.width
    marks = (np.arange(sample) + 0.5) * shots.sum() / sample
    rows, weights = np.unique(order[np.searchsorted(shots[order].cumsum(), marks)], return_counts=True)
    variances = forecast(model, settings.take(rows), weights * shots.sum() / sample, sums)
    return np.sqrt(np.delete(variances, slice(len(model.terms), len(model.values))))


def expected_figures(model: Model, jobs: Sequence[Round]) -> Forecast:
    # 1/T1 = 2(a_XX + a_YY), and 1/T2 = a_XX + a_YY + 2 a_ZZ. A rate Γ ± δ is a time with the error δ/Γ².
    times = []
    for _, z, x, y, _, _ in map(idle_terms, range(model.width)):
        for name, weights_of in ("T1", {x: 2, y: 2}), ("T2", {x: 1, y: 1, z: 2}):
            own = {term: float(weight) for term, weight in weights_of.items() if term in model.index}
            if rate := sum(weight * model.value(term) for term, weight in own.items()):
                times.append((name, rate, own))
    errors, of_rates = np.split(expected_errors(model, jobs, [own for *_, own in times]), [len(model.terms)])
    figures: dict[tuple[str, str], list[float]] = {}
    for (name, rate, _), error in zip(times, of_rates.tolist(), strict=True):
        figures.setdefault((name, "s"), []).append(error / rate**2)
    # H = π f Z + (π/2) ζ ZZ
    for term, error in zip(model.terms, errors.tolist(), strict=True):
        if term.is_zz or term == idle_terms(term.support[0])[0]:
            name = "ZZ shift" if term.is_zz else "detuning"
            figures.setdefault((name, "Hz"), []).append(error * len(term.left) / np.pi)
    return Forecast(*model.coefficients(errors), figures)
