"""The noise of averaged signals, which no number of shots gives.

A point with the fitted probability p has the variance

    σ² = s² [1 − λ + λ · 4p(1 − p)] / n,

for its n shots. λ = 0 is the noise of an amplifier, and λ = 1 that of counting outcomes. Each sweep has its own s and
λ, from its residuals. Where the table states errors, those take the place of the bracket, and s is 1 unless the points
clearly scatter more. The noise and the model are fitted in turn.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtri, softmax, stdtrit

from .._data.scaled_settings import ScaledSettings
from .._data.shots import ShotData
from .._diagnostics.diagnosis import Diagnosis, note
from .._diagnostics.misfit import FALSE_ALARM_RATE
from .._diagnostics.sentences import Topic
from .._inference.fringes.periodogram import peaks
from .._inference.rows import Rows
from .._inference.search.scans.mean_field import MeanField
from .._inference.sweep_coverage import ramsey_phases
from .._noise.standard import PREPARATION, READOUT
from .._noise.terms import idle_terms
from .._pauli.labels import Z
from .._tuning import TUNING
from .screening import Attempt, Spoilt, without_spoilt

# The values of λ, which are equally likely beforehand.
_COUNTING_SHARES = np.linspace(0, 1, 11)[:, None]
# Readout errors keep some counting noise where the fitted probability is 0 or 1.
_LEAST_PROBABILITY = 0.02
# A decay has an amplitude, a level and a rate. Fringes have a frequency too.
_DECAY_PARAMETERS = 3


class Noise(NamedTuple):
    """Each setting's standard error, and the most by which a sweep's stated errors were scaled up."""

    errors: NDArray[np.float64]
    scale: float = 1.0

    def diagnosis(self, data: ShotData) -> Diagnosis:
        assert data._averages is not None
        is_estimated = not (data._averages.errors > 0).any()
        typical = float(np.median(self.errors[data._settings.bases.any(axis=1)])) if is_estimated else None
        return note(Topic.AVERAGED, typical=typical, scale=self.scale if self.scale > 1 else None)


def with_noise(data: ShotData, attempt: Callable[[ShotData], Attempt]) -> tuple[Attempt, Spoilt, Noise]:
    """As `without_spoilt`, with the noise that the residuals of that very fit give."""
    assert data._averages is not None
    groups = list(_noise_groups(data))
    noise = _estimate(data, groups, _without_model(data), np.ones(data.num_settings, dtype=bool))
    for remaining in reversed(range(TUNING.most_alternations)):
        noisy = replace(data, _averages=replace(data._averages, errors=noise.errors))
        found, spoilt = without_spoilt(noisy, attempt)
        is_fitted = ~spoilt.among(data) & (data.times <= _window(found))
        better = _estimate(data, groups, _predicted(noisy, found, is_fitted), is_fitted)
        # All the points together give the noise no better than to this share.
        uncertainty = 1 / np.sqrt(2 * data.num_settings)
        if not remaining or np.abs(np.log(better.errors / noise.errors)).max() < uncertainty:
            break
        noise = better
    return found, spoilt, noise


class _Group(NamedTuple):
    """Settings that share a level of noise, and the parameters that were fitted to them."""

    rows: NDArray[np.int64]
    parameters: int


def _sweeps(data: ShotData) -> Iterator[tuple[int, NDArray[np.int64]]]:
    """The qubit and the settings of each sweep, which differ only in their delay and their virtual rotation."""
    settings = data._settings
    labels = np.column_stack(
        [settings.axes, settings.signs, settings.bases, settings.echoed.astype(np.uint8)]
    )
    members: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(settings.bases.any(axis=1)).tolist():
        members.setdefault(labels[row].tobytes(), []).append(row)
    for rows in members.values():
        yield int(settings.bases[rows[0]].argmax()), np.array(rows)


def _noise_groups(data: ShotData) -> Iterator[_Group]:
    """Each long sweep by itself. The short ones of a qubit go together, or with its longest if they are few."""
    by_qubit: dict[int, list[_Group]] = {}
    for qubit, rows in _sweeps(data):
        has_fringes = data._settings.bases[rows[0], qubit] != Z
        by_qubit.setdefault(qubit, []).append(_Group(rows, _DECAY_PARAMETERS + int(has_fringes)))
    for qubit, sweeps in by_qubit.items():
        sweeps.sort(key=lambda sweep: len(sweep.rows))
        count = sum(len(sweep.rows) < TUNING.least_samples for sweep in sweeps)
        if 0 < sum(len(sweep.rows) for sweep in sweeps[:count]) < TUNING.least_samples:
            count += 1
        if short := sweeps[:count]:
            # All sweeps of a qubit share its terms and its SPAM errors.
            shared = len([*idle_terms(qubit), *READOUT.on(qubit), *PREPARATION.on(qubit)])
            parameters = min(sum(sweep.parameters for sweep in short), shared)
            yield _Group(np.concatenate([sweep.rows for sweep in short]), parameters)
        yield from sweeps[count:]


def _without_model(data: ShotData) -> NDArray[np.float64]:
    """A first P(1) for each setting: the damped oscillation that fits its sweep best."""
    assert data._averages is not None
    settings = ScaledSettings.of(data._settings, float(data.times.max()) or 1.0)
    fitted = data._averages.ones.copy()
    for qubit, rows in _sweeps(data):
        times = settings.times[rows]
        ones = data._averages.ones[rows]
        if len(np.unique(times)) <= 2 * _DECAY_PARAMETERS:
            fitted[rows] = ones.mean()
            continue
        has_fringes = settings.bases[rows[0], qubit] != Z and settings.axes[rows[0], qubit] != Z
        phases = ramsey_phases(settings, qubit, rows) if has_fringes else np.zeros(len(rows))
        peak = max(peaks(times, phases, 1 - 2 * ones, np.ones(len(rows)), oscillating=bool(has_fringes)))
        shape = np.exp(-peak.rate * times) * np.cos(peak.frequency * times + phases)
        design = np.column_stack([np.ones(len(rows)), shape])
        fitted[rows] = design @ np.linalg.lstsq(design, ones)[0]
    return fitted


def _window(found: Attempt) -> float:
    return found.solution.rows.window * found.strategy.fitter.priors.unit * (1 + 1e-9)


def _predicted(data: ShotData, found: Attempt, is_fitted: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The fitted P(1) of each setting; a half for those that the fit left out."""
    rows = Rows.from_data(data._take(is_fitted), unit=found.strategy.fitter.priors.unit)
    means = MeanField.of(found.solution.posterior.optimum(), rows).predicted.sum(axis=0, dtype=float)
    chosen = np.flatnonzero(is_fitted)
    predicted = np.full(data.num_settings, 0.5)
    predicted[chosen[np.argsort(data.times[chosen], kind="stable")]] = (1 - means) / 2
    return predicted


def _estimate(
    data: ShotData, groups: list[_Group], predicted: NDArray, is_fitted: NDArray[np.bool_]
) -> Noise:
    averages = data._averages
    assert averages is not None
    chances = predicted.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    counting = chances * (1 - chances) / data.shots
    variances = np.ones(data.num_settings)
    scale = 1.0
    for rows, parameters in groups:
        used = is_fitted[rows]
        dof = int(used.sum()) - parameters
        squares = (averages.ones - predicted)[rows] ** 2
        stated = averages.errors[rows]
        if (stated > 0).any():
            # A point of all zeros or all ones is often stated to have no error.
            shape = np.where(stated > 0, stated, stated[stated > 0].min()) ** 2
            shape[np.isnan(stated)] = np.nanmax(stated) ** 2
            chi2 = (squares / shape)[used].sum()
            is_understated = dof > 0 and chi2 > chdtri(dof, FALSE_ALARM_RATE)
            factor = chi2 / dof * _student_factor(dof) if is_understated else 1.0
            variances[rows] = factor * shape
            scale = max(scale, float(np.sqrt(factor)))
        elif dof >= TUNING.least_noise_dof:
            variances[rows] = _likely_variances(squares, counting[rows], data.shots[rows], used, dof)
        elif averages.counts_shots:
            variances[rows] = counting[rows]
        else:
            qubit = data.qubits[data._settings.bases[rows[0]].argmax()]
            raise ValueError(
                f"The {used.sum()} points of qubit {qubit} are too few to show their own noise. Give at least "
                f"{parameters + TUNING.least_noise_dof}, or add a column error or shots."
            )
        if averages.counts_shots and not (stated > 0).any():
            variances[rows] = np.maximum(variances[rows], counting[rows])
    return Noise(np.sqrt(variances).clip(TUNING.least_noise), scale)


def _likely_variances(
    squares: NDArray, counting: NDArray, shots: NDArray, used: NDArray[np.bool_], dof: int
) -> NDArray[np.float64]:
    """The posterior mean of σ² over λ, from the squared residuals. For each λ, s² is χ² over its `dof`."""
    shapes = (1 - _COUNTING_SHARES) / shots + _COUNTING_SHARES * 4 * counting
    sizes = (squares / shapes)[:, used].sum(axis=1) / dof + 1e-300
    log_likelihoods = -dof / 2 * (np.log(sizes) + np.log(shapes[:, used]).mean(axis=1))
    return (softmax(log_likelihoods) * sizes) @ shapes * _student_factor(dof)


def _student_factor(dof: int) -> float:
    """On a variance that was itself estimated, so that two error bars still make a 95% interval."""
    return float(stdtrit(dof, 0.975) / ndtri(0.975)) ** 2
