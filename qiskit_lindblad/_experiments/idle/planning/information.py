"""What each qubit's own outcomes tell about it, for every way to prepare it and its partners.

A chosen setting gives each qubit a role: 0 or 1, measured in Z, or a superposition, measured across Z. The axes of a
superposition stay random. That needs no phase to be known, and its decay and its frequency are both wanted anyway. A
qubit that is echoed without its partners has no phase, and is measured along its own axis.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._data.scaled_settings import ScaledSettings
from ...._data.settings import Settings
from ...._forward.model import Key, Model
from ...._inference.likelihood.posterior import Priors
from ...._inference.prediction import Forward
from ...._noise.block import Nuisance
from ...._noise.coupling_noise import COUPLING_NOISE
from ...._noise.decay import DECAY_SHAPES
from ...._noise.slow_noise import SLOW_NOISE
from ...._noise.standard import PREPARATION, READOUT
from ...._noise.terms import Kind, Term, idle_terms
from ...._pauli.labels import X, Y, Z
from ...._tuning import TUNING
from .decay_times import mean_decoherence, mean_ramsey_rate, mean_relaxation

ZERO, ONE, SUPERPOSED = range(3)
# A qubit's own (axis, sign, basis): one for 0, one for 1, and four that stand for all superpositions.
_VARIANTS = np.array([(Z, 0, Z), (Z, 1, Z), (X, 0, X), (X, 0, Y), (Y, 1, X), (Y, 1, Y)], np.uint8)
ROLES = np.array([ZERO, ONE] + [SUPERPOSED] * 4)


class Figures(NamedTuple):
    """What is wanted, as `sums` `[figure, parameter]`. The design lowers Σ weight · ln(variance + floor²)."""

    sums: NDArray[np.float64]
    weights: NDArray[np.float64]
    floors: NDArray[np.float64]

    def responses(self, information: NDArray, prior: NDArray) -> NDArray[np.float32]:
        """R such that a shot with the whitened slopes s lowers that criterion by |s R|²."""
        responses = np.linalg.solve(information + np.diag(prior + 1e-6 * information.diagonal()), self.sums.T)
        variances = np.einsum("fp,pf->f", self.sums, responses).clip(1e-30) + self.floors**2
        return (responses * np.sqrt(self.weights / variances)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Table:
    """One qubit's information, in units of the window.

    Attributes:
        partners: The qubits whose roles number a pattern, as digits in base 3 from the lowest.
        slopes: `[delay, pattern, variant, parameter]`. One shot's information is the sum of their outer products
            over the variants of its role.
        prior: The precision of each parameter without any shot.
    """

    partners: tuple[int, ...]
    slopes: NDArray[np.float32]
    prior: NDArray[np.float64]
    figures: Figures

    def information(self, shots: NDArray[np.float64]) -> NDArray[np.float64]:
        """That of so many shots `[delay, pattern, role]`."""
        used = np.flatnonzero(counts := shots[:, :, ROLES].ravel())
        rows = self.slopes.reshape(-1, len(self.prior))[used].astype(float)
        return rows.T @ (rows * counts[used, None])

    def gains(self, information: NDArray[np.float64]) -> NDArray[np.float32]:
        """By how much one more shot `[delay, pattern, role]` would lower the weighted logarithms of the variances."""
        responses = self.figures.responses(information, self.prior)
        moved = self.slopes.reshape(-1, len(self.prior)) @ responses
        gains = np.einsum("rf,rf->r", moved, moved).reshape(-1, len(ROLES))
        return (gains @ np.eye(3, dtype=np.float32)[ROLES]).reshape(*self.slopes.shape[:2], 3)


def partners_of(model: Model, qubit: int) -> tuple[int, ...] | None:
    """The qubits that shift this one's frequency. None if roles cannot describe what acts on it."""
    columns = [column for column in model.touching[qubit].tolist() if column < len(model.terms)]
    if not all(model.terms[c].only_z or model.terms[c].is_idle for c in columns):
        return None
    partners = sorted(
        {q for c in columns if model.terms[c].kind == Kind.HAMILTONIAN for q in model.supports[c]} - {qubit}
    )
    return tuple(partners) if len(partners) <= TUNING.most_partners else None


def is_refocused(echoed: NDArray[np.bool_], qubit: int, partners: tuple[int, ...]) -> NDArray[np.bool_]:
    """For each row of `echoed`, whether it undoes the qubit's detuning and all its ZZ shifts."""
    return echoed[:, qubit] & ~echoed[:, list(partners)].any(axis=1)


def tabulate(
    model: Model, qubit: int, partners: tuple[int, ...], times: NDArray, echoed: NDArray, unit: float
) -> Table:
    """The table for these ascending delays and their echoes `[delay, qubit]`. Times count in `unit` seconds."""
    place = {own: i for i, own in enumerate((qubit, *partners))}
    values = dict(_near(model, place))
    local = Model.from_terms(len(place), {}).adding(values)
    local.values[[local.index[key] for key in values]] = list(values.values())

    patterns = np.array([digits[::-1] for digits in product(range(3), repeat=len(partners))], np.int64)
    delay, pattern, variant = np.indices((len(times), len(patterns), len(_VARIANTS))).reshape(3, -1)
    axes, signs, bases = np.concatenate(
        [_VARIANTS[variant, None], _VARIANTS[patterns[pattern]]], axis=1
    ).T.swapaxes(1, 2)
    bases[:, 0] = np.where(is_refocused(echoed, qubit, partners)[delay], axes[:, 0], bases[:, 0])
    forward = Forward(
        local,
        ScaledSettings.of(
            Settings.idle(times[delay] * unit, axes, signs, bases, echoed[:, [*place]][delay]), unit
        ),
        1e-3,
    )
    measured = [np.flatnonzero(bases[:, 0] == code) for code in (X, Y, Z)]
    slopes = np.zeros((len(delay), len(local.values) + 1))
    up, down = local[READOUT][:, 0]
    means = np.zeros(len(delay))
    for rows, response in zip(measured, forward.vector(0, measured), strict=True):
        means[rows] = response.means
        slopes[rows[:, None], response.columns] = (1 - up - down) * response.jacobian
    slopes[:, local.columns(READOUT)[:, 0]] = np.column_stack([-1 - means, 1 - means])
    variance = np.maximum(1 - ((1 - up - down) * means + down - up) ** 2, 0.01)
    slopes /= np.sqrt(variance * np.bincount(ROLES)[ROLES][variant])[:, None]

    # The partners' own parameters are known from their own outcomes.
    precision = Priors(unit).around(local, 1.0)[1]
    columns = [column for column in local.touching[0].tolist() if np.isfinite(precision[column])]
    shape = len(times), len(patterns), len(_VARIANTS), len(columns)
    figures = figures_of(local, [local.keys[column] for column in columns], [0])
    return Table(partners, slopes[:, columns].reshape(shape).astype(np.float32), precision[columns], figures)


def _near(model: Model, place: dict[int, int]) -> Iterator[tuple[Key, float]]:
    """What bears on the outcomes of the qubit at place 0, on the new places."""
    for column in sorted({column for qubit in place for column in model.touching[qubit].tolist()}):
        key = model.keys[column]
        value = float(model.values[column])
        if isinstance(key, Nuisance):
            support = tuple(sorted(place.get(qubit, -1) for qubit in key.support))
            is_own = support[0] == 0 and key.block in (SLOW_NOISE, COUPLING_NOISE, *DECAY_SHAPES)
            if is_own or key.block in (READOUT, PREPARATION):
                yield key._replace(support=support), max(value, 0)
        elif key.is_idle or (key.kind == Kind.HAMILTONIAN and key.only_z and place.keys() >= {*key.support}):
            moved, sign = key.relabelled(place)
            if 0 in moved.support or key.is_idle:
                yield moved, sign * value


def figures_of(model: Model, keys: list[Key], qubits: Collection[int]) -> Figures:
    """What is wanted of these qubits, as sums of the `keys`."""
    wanted: list[tuple[dict, float, float]] = []
    population, echo, ramsey, frequency, coupling = TUNING.figure_weights
    for qubit in qubits:
        detuning, _, x, y, skew, asymmetry = idle_terms(qubit)
        wanted += [(mean_relaxation(model, qubit), population, 0), ({detuning: 1}, frequency, 0)]
        wanted.append((mean_ramsey_rate(model, qubit), ramsey, 0))
        # Slow noise ends an echo before T2, so its 1/e time is enclosed by two delays.
        for share in 1 / TUNING.delay_spacing, 1:
            sums = mean_decoherence(model, qubit, share)
            rate = sum(weight * model.value(key) for key, weight in sums.items())
            wanted.append((sums, echo / 2, TUNING.useful_echo_error * rate))
        # No other figure needs the asymmetry between X and Y, or the rate of excitation.
        others: list[dict] = [{x: 1, y: -1}, {skew: 1}, {x: 1, y: 1, asymmetry: 2}]
        wanted += [(sums, TUNING.coefficient_weight, 0) for sums in others]
    for term in (key for key in keys if isinstance(key, Term) and not key.is_idle):
        # A coupling's weight is shared among its qubits.
        share = sum(qubit in qubits for qubit in term.support) / len(term.support)
        wanted.append(({term: 1}, coupling * share, 0))
    figures, weights, floors = zip(*wanted, strict=True)
    matrix = [[figure.get(key, 0) for key in keys] for figure in figures]
    return Figures(np.array(matrix, float), np.array(weights), np.array(floors))
