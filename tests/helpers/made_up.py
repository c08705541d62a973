"""Results with a known truth and a made-up covariance, which cost no fit."""

from dataclasses import replace

import numpy as np

from benchmarks.models import sample
from qiskit_lindblad import Lindbladian, LindbladResult
from qiskit_lindblad._data.settings import Settings
from qiskit_lindblad._forward.model import Model
from qiskit_lindblad._inference.covariance import Covariance
from qiskit_lindblad._noise.slow_noise import SLOW_NOISE, slow_variance
from qiskit_lindblad._noise.standard import OFFSET, PREPARATION, READOUT
from qiskit_lindblad._results.fit_record import Fit

LIMITS = {"Z": 500.0, "ZZ": 200 * np.pi, "ZZZ": 700.0, "Z,Z": 300.0}


def made_up(
    truth,
    *,
    error=50.0,
    rng=None,
    slow=None,
    window=40e-6,
    data=None,
    warnings=(),
    limits=LIMITS,
    **origin,
):
    """A result whose terms have correlated errors of about `error`, and scatter by them if `rng` is given.

    `slow` maps positions to (shape, variance, its error); `origin` sets qubits, coupling and the like.
    """
    width = truth.num_qubits
    model = Model.from_lindbladian(truth)
    slow = slow or {}
    model = model.adding(slow_variance(position, entry[0]) for position, entry in slow.items())
    errors = np.full(len(model.values), float(error))
    model.values[model.columns(READOUT)], errors[model.columns(READOUT)] = [[0.01], [0.02]], 5e-4
    model.values[model.columns(PREPARATION)], errors[model.columns(PREPARATION)] = 0.002, 1e-3
    model.values[model.columns(OFFSET)], errors[model.columns(OFFSET)] = 50e-9, 4e-9
    errors[model.columns(SLOW_NOISE)] = 0
    for position, (shape, variance, spread) in slow.items():
        row = model.index[slow_variance(position, shape)]
        model.values[row], errors[row] = variance, spread
    # Each parameter has noise of its own, and shares two sources with all the others.
    angles = 2.4 * np.arange(len(errors))
    mixing = np.column_stack([0.6 * np.eye(len(errors)), 0.8 * np.cos(angles), 0.8 * np.sin(angles)])
    root = errors[:, None] * mixing
    values = model.values if rng is None else model.values + root @ rng.normal(size=root.shape[1])
    if data is None:
        settings = Settings.random(np.linspace(0, window, 60), width, np.random.default_rng(0))
        data = sample(Lindbladian(num_qubits=width), settings, 2, seed=0)
    fit = Fit(
        model=model.with_values(values),
        covariance=Covariance.of(root @ root.T),
        lindbladian=truth,
        window=window,
        chi2_per_dof=1.02,
        warnings=tuple(warnings),
        notes=(),
        detection_limits=dict(limits),
    )
    return LindbladResult(fit, replace(data, _origin=replace(data._origin, **origin)))


def with_values(result, values):
    return LindbladResult(replace(result._fit, model=result._fit.model.with_values(values)), result.data)


def monte_carlo(result, count, rng):
    """Results whose parameters are drawn from the covariance of `result`."""
    fit = result._fit
    errors = np.sqrt(fit.covariance.diagonal)
    unit = np.where(errors > 0, errors, 1)
    draws = rng.multivariate_normal(0 * errors, fit.covariance.dense() / np.outer(unit, unit), count)
    return [with_values(result, fit.model.values + errors * draw) for draw in draws]
