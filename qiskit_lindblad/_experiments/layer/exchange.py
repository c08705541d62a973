"""Fitting the exchanges that ignore the frames, and allowing for those that the shots do not show."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import expit

from ..._forward.layers.exchange import PairCycles
from ..._forward.layers.repeated import RepeatedLayer
from ..._forward.model import Key, Model
from ..._inference.alternatives.efficient import of_held_parameters
from ..._inference.alternatives.weighing import Weighed, weigh
from ..._inference.likelihood.extra_covariance import ExtraCovariance
from ..._inference.likelihood.linearisation import linearise
from ..._inference.likelihood.patches import choose_patches
from ..._inference.likelihood.posterior import Posterior, Priors, optimise
from ..._inference.rows import Rows
from ..._inference.search.scans.mean_field import MeanField
from ..._inference.shortcuts import shortcuts
from ..._inference.threads import threaded
from ..._noise.exchange import EXCHANGE, LARGE_SWAP, TYPICAL_SWAP
from ..._noise.terms import Kind, Term
from ..._pauli.labels import X, Y, Z
from ..._results.derived.terms import CLEAR
from ..._tuning import TUNING
from .exchange_scan import Draws, Readings, Spectrum, scan

# Each costs a pass over the shots, and gives two directions.
_TRIED_ADVANCES = 4
# Each costs a fit.
_TRIED_READINGS = 3
# The scan is of first order, and overstates a large swap by less than this factor.
_OTHER_ANGLE = 2.0
# Settings do not average an exchange in real frames out entirely, so a part this large may look like a term.
_LEAKED_SWAP = TYPICAL_SWAP / 4


def add_exchanges(
    posterior: Posterior, rows: Rows, priors: Priors, *, with_rivals: bool
) -> tuple[Posterior, Rows]:
    """Fit the exchanges that are beyond doubt, and move those that this window shows at another advance."""
    model = posterior.optimum()
    unit = _layer(rows).unit
    fitted = EXCHANGE.fitted_pairs(model.nuisances)
    before = posterior
    together: dict[Key, float] = {}
    for spectrum, weighed in _weighed(model, rows):
        if not any(own.is_certain for own in weighed):
            continue
        readings = spectrum.readings()
        is_new = spectrum.pair not in fitted
        gain = np.inf if is_new else readings.evidence.max() - _present(spectrum, model, unit).evidence[0]
        starts = [
            _start(spectrum.pair, readings, i, unit)
            for i in readings.rivals(_TRIED_READINGS if with_rivals else 1)
        ]
        starts = starts if gain > 1 else starts[1:]
        if shortcuts(rows.width).plenty_of_shots:
            together |= starts[0] if gain > TUNING.weak_evidence else {}
        elif starts:
            tried = [optimise(posterior.optimum().setting(start), rows, priors) for start in starts]
            posterior = min([posterior, *tried], key=Posterior.least_cost)
    if together:
        posterior = optimise(model.setting(together), rows, priors)
    if posterior is before:
        return posterior, rows
    posterior = _without_doubtful(posterior, rows, priors)
    if (fewer := within_reach(posterior.optimum(), rows)) is not rows:
        return optimise(posterior.optimum(), fewer, priors), fewer
    return posterior, rows


def _start(pair: tuple[int, ...], readings: Readings, index: int, unit: float) -> dict[Key, float]:
    amplitude = readings.amplitudes[index]
    values = unit * np.array([amplitude.real, amplitude.imag, *readings.advances[index]])
    return dict(zip(EXCHANGE.on(*pair), values.tolist(), strict=True))


def within_reach(model: Model, rows: Rows) -> Rows:
    """The rows without the outcomes that an exchange has rotated too far for its approximate model."""
    bases = rows.settings.bases.copy()
    for pair in EXCHANGE.fitted_pairs(model.nuisances):
        cycles = PairCycles(_layer(rows), model, pair, rows.settings)
        doubt = cycles.rotations() * np.maximum(1 - cycles.fading, TUNING.least_exchange_doubt)
        bases[np.ix_(doubt > TUNING.most_exchange_doubt, np.array([*pair, *cycles.neighbours]))] = 0
    if np.array_equal(bases, rows.settings.bases):
        return rows
    return replace(rows, settings=replace(rows.settings, bases=bases))


def open_pairs(posterior: Posterior, optimum: Model, layer: RepeatedLayer) -> list[tuple[int, ...]]:
    """The couplers whose exchange is not seen to follow the frames, which would make it a term."""
    pairs: list[tuple[int, ...]] = []
    for a, b in layer.couplers:
        strings = (((a, p), (b, q)) for p, q in ((X, X), (Y, Y), (X, Y), (Y, X)))
        columns = posterior.model.places(terms := [Term(Kind.HAMILTONIAN, pauli) for pauli in strings])
        # ⟨01|H|10⟩ = h_XX + h_YY + i (h_XY − h_YX)
        parts = np.array([[1, 1, 0, 0], [0, 0, 1, -1]]) * (columns >= 0)
        values = parts @ [optimum.value(term) for term in terms]
        covariance = parts @ posterior.responses(columns)[columns] @ parts.T
        is_small = np.hypot(*values) < _LEAKED_SWAP * layer.unit
        if is_small or (values @ values) ** 2 <= CLEAR**2 * (values @ covariance @ values):
            pairs.append((a, b))
    return pairs


def exchange_covariances(model: Model, rows: Rows, priors: Priors) -> Iterator[ExtraCovariance]:
    """What the exchanges that are not fitted may do; and for the others, what other advances would change."""
    layer = _layer(rows)
    unit = layer.unit
    carried = {pair for pair in layer.couplers if EXCHANGE.amplitude(pair)[0] in model.index}
    for pair in carried:
        if layer.couplers[pair] is None:
            yield ExtraCovariance([*EXCHANGE.amplitude(pair)], LARGE_SWAP / 2 * unit * np.eye(2))
    unseen: dict[tuple[int, ...], tuple[float, Draws]] = {}
    for spectrum, weighed in _weighed(model, rows) if carried else ():
        if spectrum.pair not in carried:
            continue
        keys: list[Key] = [*EXCHANGE.amplitude(spectrum.pair)]
        draws = spectrum.draws(weighed)
        if spectrum.pair in EXCHANGE.fitted_pairs(model.nuisances):
            present = _present(spectrum, model, unit)
            size = abs(present.amplitudes[0])
            share = draws.spread(abs(draws.means) / size - 1)
            # The fit and the scan may prefer different advances. The 95% interval then reaches the scan's angle too.
            readings = spectrum.readings()
            ratio = (
                abs(readings.amplitudes[readings.evidence.argmax()])
                * unit
                / np.linalg.norm(model.values[model.places(keys)])
            )
            if readings.evidence.max() > present.evidence[0] + TUNING.weak_evidence and ratio > _OTHER_ANGLE:
                share = max(share, (ratio - 1) / 1.96)
            yield ExtraCovariance(keys, share * np.array([[model.value(key)] for key in keys]))
            fitted_shift = size**2 * spectrum.stark[spectrum.places(present.advances)[0, 0]]
            shift = draws.spread(abs(draws.means) ** 2 * draws.stark - fitted_shift)
        else:
            probability = float(expit(weighed[0].log_odds))
            squares = abs(draws.means + draws.noise) ** 2
            size = float(np.sqrt(probability * draws.weights @ squares / 2))
            yield ExtraCovariance(keys, size * unit * np.eye(2))
            unseen[spectrum.pair] = size, draws
            shift = draws.spread(squares * draws.stark, probability)
        fields: list[Key] = [Term(Kind.HAMILTONIAN, ((qubit, Z),)) for qubit in spectrum.pair]
        yield ExtraCovariance(fields, shift * unit * np.array([[1.0], [-1.0]]))
    # Among random settings the first order averages out. Only on a few qubits are settings chosen, and repeated often.
    if unseen and rows.width <= TUNING.small_layer:
        yield from _first_order_shifts(model, unseen, rows, priors)


def _first_order_shifts(
    model: Model, unseen: Mapping[tuple[int, ...], tuple[float, Draws]], rows: Rows, priors: Priors
) -> Iterator[ExtraCovariance]:
    """What exchanges with these rms parts of z would do to the other parameters, at a few draws of their advances."""
    unit = _layer(rows).unit
    rng = np.random.default_rng(0)
    sizes = np.repeat([size for size, _ in unseen.values()], 2)
    for _ in range(_TRIED_ADVANCES):
        advances: dict[Key, float] = {}
        for pair, (_, draws) in unseen.items():
            drawn = rng.choice(draws.advances, p=draws.weights)
            advances |= zip(EXCHANGE.advances(pair), unit * drawn, strict=True)
        wider = model.setting(advances)
        columns = wider.places(key for pair in unseen for key in EXCHANGE.amplitude(pair))
        centre, precision = priors.around(wider, rows.window)
        precision[[*columns, *wider.places(advances)]] = np.inf
        posterior = Posterior(linearise(wider, rows, choose_patches(model, rows)), centre, precision)
        shifts = of_held_parameters(posterior, columns).shifts[posterior.free]
        keys = [wider.keys[column] for column in posterior.free]
        yield ExtraCovariance(keys, shifts * sizes * unit / np.sqrt(_TRIED_ADVANCES))


def _layer(rows: Rows) -> RepeatedLayer:
    assert isinstance(rows.evolution, RepeatedLayer)
    return rows.evolution


def _present(spectrum: Spectrum, model: Model, unit: float) -> Readings:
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


def _weighed(model: Model, rows: Rows) -> list[tuple[Spectrum, list[Weighed]]]:
    layer = _layer(rows)
    pairs = [pair for pair, coupler in layer.couplers.items() if coupler is not None]
    if not (pairs and rows.window):
        return []
    field = MeanField.of(model, rows)
    spectra = list(threaded(lambda pair: scan(PairCycles(layer, model, pair, rows.settings), field), pairs))
    weighed = weigh([own for spectrum in spectra for own in spectrum.alternatives(layer.unit)])
    return [(spectrum, weighed[2 * i : 2 * i + 2]) for i, spectrum in enumerate(spectra)]
