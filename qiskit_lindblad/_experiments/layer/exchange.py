"""The search for an exchange that ignores the frames, whose advance α per cycle is not known.

To first order it rotates the prepared state ρ by K = Σ_k z exp(ikα) A_k + h.c. Here A_k is |01⟩⟨10| in cycle k, with
the frames' phase, in the interaction picture of all else. An observable O then changes by tr(K Q), with Q = i[U†OU, ρ].
So the score of z is a Fourier series in α, and one transform gives it for every α.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from ..._forward.layers.exchange import STRINGS, PairCycles
from ..._forward.layers.repeated import RepeatedLayer
from ..._forward.model import Key, Model
from ..._inference.alternatives.weighing import Alternative, Family, Weighed, weigh
from ..._inference.likelihood.extra_covariance import ExtraCovariance
from ..._inference.likelihood.posterior import Posterior, Priors, optimise
from ..._inference.rows import Rows
from ..._inference.search.scans.mean_field import MeanField
from ..._inference.threads import threaded
from ..._noise.exchange import EXCHANGE, TYPICAL_SWAP
from ..._tuning import TUNING

_FAMILY = Family(EXCHANGE, EXCHANGE.chance)
# Advances per cycle of the deepest circuit. The nearest is then off by an eighth of a turn there at most.
_OVERSAMPLING = 4
# The best advances of the better known kind of cycle, each of which is tried with all of the other kind.
_PEAKS = 64


class _Readings(NamedTuple):
    """Pairs of advances `[reading, kind of cycle]`, each with its estimate of z and its χ²."""

    advances: NDArray[np.float64]
    amplitudes: NDArray[np.complex128]
    chi2: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class _Spectrum:
    """As `[kind of cycle, advance]`: the score of Re z plus i times that of Im z, and the information on each."""

    pair: tuple[int, ...]
    scores: NDArray[np.complex128]
    information: NDArray[np.float64]

    def alternatives(self, unit: float) -> list[Alternative]:
        """One for each kind of cycle, the better known first."""
        keys: list[Key] = [*EXCHANGE.amplitude(self.pair)]
        shifts = np.broadcast_to(TYPICAL_SWAP * unit * np.eye(2), (self.scores.shape[1], 2, 2))
        return [
            Alternative(
                _FAMILY,
                TYPICAL_SWAP**2 * np.column_stack([self.information[kind]] * 2),
                TYPICAL_SWAP * np.column_stack([self.scores[kind].real, self.scores[kind].imag]),
                keys,
                shifts,
            )
            for kind in np.argsort(-np.median(self.information, axis=1))
        ]

    def readings(self) -> _Readings:
        """The likely ones. Both kinds of cycle share z."""
        size = self.scores.shape[1]
        own = abs(self.scores) ** 2 / (self.information + TYPICAL_SWAP**-2)
        best = int(own.max(axis=1).argmax())
        places = np.stack(np.meshgrid(np.argsort(-own[best])[:_PEAKS], np.arange(size)), axis=-1).reshape(
            -1, 2
        )
        return self.at(2 * np.pi / size * (places[:, ::-1] if best else places))

    def at(self, advances: NDArray[np.float64]) -> _Readings:
        size = self.scores.shape[1]
        places = np.rint(advances * size / (2 * np.pi)).astype(int) % size
        scores = self.scores[[0, 1], places].sum(axis=1)
        # The prior only has to keep an amplitude finite that these advances would hide.
        information = self.information[[0, 1], places].sum(axis=1) + (10 * TYPICAL_SWAP) ** -2
        return _Readings(advances, scores / information, abs(scores) ** 2 / information)


def add_exchanges(posterior: Posterior, rows: Rows, priors: Priors) -> tuple[Posterior, Rows]:
    """Fit the exchanges that are beyond doubt, and move those that this window shows at another advance."""
    model = posterior.optimum()
    unit = _layer(rows).unit
    fitted = EXCHANGE.fitted_pairs(model.nuisances)
    new: dict[Key, float] = {}
    moved: dict[Key, float] = {}
    for spectrum, weighed in _weighed(model, rows):
        if not any(own.is_certain for own in weighed):
            continue
        readings = spectrum.readings()
        best = int(readings.chi2.argmax())
        amplitude = readings.amplitudes[best]
        values = unit * np.array([amplitude.real, amplitude.imag, *readings.advances[best]])
        start = dict(zip(EXCHANGE.on(*spectrum.pair), values.tolist(), strict=True))
        if spectrum.pair not in fitted:
            new |= start
        elif readings.chi2[best] > _present(spectrum, model, unit).chi2[0] + TUNING.weak_evidence:
            moved |= start
    if moved:
        posterior = min(posterior, optimise(model.setting(moved), rows, priors), key=Posterior.least_cost)
    if new:
        posterior = _without_doubtful(optimise(posterior.optimum().setting(new), rows, priors), rows, priors)
    if (new or moved) and (fewer := within_reach(posterior.optimum(), rows)) is not rows:
        return optimise(posterior.optimum(), fewer, priors), fewer
    return posterior, rows


def within_reach(model: Model, rows: Rows) -> Rows:
    """The rows without the outcomes that an exchange has rotated too far for its approximate model."""
    bases = rows.settings.bases.copy()
    for pair in EXCHANGE.fitted_pairs(model.nuisances):
        cycles = PairCycles(_layer(rows), model, pair, rows.settings)
        bases[np.ix_(cycles.rotations() > TUNING.largest_exchange, [*pair, *cycles.neighbours])] = 0
    if np.array_equal(bases, rows.settings.bases):
        return rows
    return replace(rows, settings=replace(rows.settings, bases=bases))


def exchange_covariances(model: Model, rows: Rows) -> list[ExtraCovariance]:
    """How large each exchange that is not fitted may be; and for the others, how far other advances would move it."""
    layer = _layer(rows)
    fitted = EXCHANGE.fitted_pairs(model.nuisances)
    extra = [
        ExtraCovariance([*EXCHANGE.amplitude(pair)], TYPICAL_SWAP * layer.unit * np.eye(2))
        for pair, coupler in layer.couplers.items()
        if coupler is None
    ]
    for spectrum, weighed in _weighed(model, rows):
        keys: list[Key] = [*EXCHANGE.amplitude(spectrum.pair)]
        if spectrum.pair not in fitted:
            extra += filter(None, [weighed[0].extra_covariance()])
            continue
        readings = spectrum.readings()
        changes = abs(readings.amplitudes) / abs(_present(spectrum, model, layer.unit).amplitudes[0]) - 1
        share = np.sqrt(softmax(readings.chi2 / 2) @ changes**2)
        extra.append(ExtraCovariance(keys, share * np.array([[model.value(key)] for key in keys])))
    return extra


def _layer(rows: Rows) -> RepeatedLayer:
    assert isinstance(rows.evolution, RepeatedLayer)
    return rows.evolution


def _present(spectrum: _Spectrum, model: Model, unit: float) -> _Readings:
    return spectrum.at(np.array([[model.value(key) / unit for key in EXCHANGE.advances(spectrum.pair)]]))


def _without_doubtful(posterior: Posterior, rows: Rows, priors: Priors) -> Posterior:
    """The scan only approximates the information, so each exchange has to pass a Wald test too."""
    model = posterior.optimum()
    doubtful = []
    for pair in EXCHANGE.fitted_pairs(model.nuisances):
        columns = model.places(EXCHANGE.amplitude(pair))
        values = model.values[columns]
        covariance = posterior.responses(columns)[columns]
        if (values @ values) ** 2 < TUNING.certain_score**2 * (values @ covariance @ values):
            doubtful += EXCHANGE.on(*pair)
    return optimise(model.without(doubtful), rows, priors) if doubtful else posterior


def _weighed(model: Model, rows: Rows) -> list[tuple[_Spectrum, list[Weighed]]]:
    layer = _layer(rows)
    pairs = [pair for pair, coupler in layer.couplers.items() if coupler is not None]
    if not (pairs and rows.window):
        return []
    field = MeanField.of(model, rows)
    spectra = list(
        threaded(lambda pair: _spectrum(PairCycles(layer, model, pair, rows.settings), field), pairs)
    )
    weighed = weigh([own for spectrum in spectra for own in spectrum.alternatives(layer.unit)])
    return [(spectrum, weighed[2 * i : 2 * i + 2]) for i, spectrum in enumerate(spectra)]


def _spectrum(cycles: PairCycles, field: MeanField) -> _Spectrum:
    """From the outcomes of the pair's single qubits, as if the model had no exchange on it."""
    pair = list(cycles.pair)
    shots = field.rows.shots
    strings = cycles.settings.bases[:, pair].astype(int) * [1, 4]
    contrast = field.contrast[pair].T
    residuals = field.residual[pair].T
    if cycles.pair in EXCHANGE.fitted_pairs(cycles.model.nuisances):
        residuals = residuals + contrast * np.take_along_axis(
            cycles.changes(differentiate=False)[0], strings, 1
        )
    weights = field.weight[pair].T * shots[:, None]
    # What a missing term adds to the scatter must not count as evidence.
    scatter = max((weights * residuals**2 / contrast).sum() / max(np.count_nonzero(weights), 1), 1)
    weights = weights * cycles.fading[:, None] / scatter

    # The evolution up to each cycle's exchange, as `[k, pattern, configuration, 4, 4]`.
    deepest = int(cycles.depths.max())
    reached = np.empty((deepest + 1, *cycles.steps.shape[1:]), complex)
    reached[0] = cycles.coupler.before
    for cycle in range(deepest):
        reached[cycle + 1] = cycles.steps[cycle % 2] @ reached[cycle]
    exchanges = reached[..., 2, :, None].conj() * reached[..., 1, None, :]
    exchanges *= (cycles.frame_signs ** np.arange(deepest + 1)[:, None])[..., None, None, None]

    unitaries = (cycles.coupler.before.conj().T @ reached)[cycles.depths, cycles.patterns]
    finals = np.einsum("rgab,rb->rga", unitaries, cycles.kets)
    measured = np.einsum("rqab,rgb->rqga", STRINGS[strings], finals)
    pulled = np.einsum(
        "rgab,rga->rgb", unitaries.conj(), np.einsum("rq,rqga->rga", weights * residuals, measured)
    )
    outer = pulled[..., None] * cycles.kets.conj()[:, None, None]
    factors = 1j * cycles.weights * (-1j) ** cycles.frame_turns[:, None]
    by_depth = np.zeros_like(reached)
    commutators = (outer - outer.conj().swapaxes(2, 3)) * factors[..., None, None]
    np.add.at(by_depth, (cycles.depths, cycles.patterns), commutators)
    # Cycle k acts in the circuits that are deeper than k.
    series = np.einsum("kpgab,kpgba->kp", exchanges[:-1], np.cumsum(by_depth[:0:-1], axis=0)[::-1])

    # Each Q points anywhere among the 15 strings, and its squared norm is twice the variance of its observable.
    variances = 1 - np.einsum(
        "rg,rqg->rq", cycles.weights, np.einsum("rga,rqga->rqg", finals.conj(), measured).real ** 2
    )
    norms = np.zeros(reached.shape[:2])
    np.add.at(
        norms,
        (cycles.depths, cycles.patterns),
        2 * cycles.fading * (weights * contrast * variances).sum(axis=1),
    )
    # A circuit of the depth d has d − l pairs of cycles at the lag l.
    pairs = np.cumsum(np.cumsum(norms[:0:-1], axis=0), axis=0)[::-1]
    overlaps = np.einsum("kpgab,pgab->kp", exchanges[:-1], exchanges[0].conj()) / reached.shape[2]
    lags = 2 / 15 * pairs * overlaps * np.where(np.arange(deepest), 2, 1)[:, None]

    kinds = np.eye(2)[cycles.is_pulsed]
    size = _OVERSAMPLING * deepest
    scores, information = (size * np.fft.ifft((own @ kinds).T, size) for own in (series, lags))
    return _Spectrum(cycles.pair, 2 * scores.conj(), information.real.clip(0))
