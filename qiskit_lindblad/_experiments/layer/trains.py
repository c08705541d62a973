"""Trains of a layer from few preparations: fine amplitude, flipping and phase estimation.

They are to a layer what sweeps are to idle qubits. A search could only invent terms, so the rotations that the layer
amplifies are fitted from a global start, with a decay for each. All else is undetermined.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._data.shots import ShotData
from ..._diagnostics import checks
from ..._diagnostics.diagnosis import Diagnosis, note, warning
from ..._diagnostics.identifiability import length_gaps
from ..._diagnostics.sentences import Topic
from ..._estimator.options import Options
from ..._estimator.solution import Estimates, Solution
from ..._estimator.strategy import Strategy
from ..._forward.drift import Timeline
from ..._forward.layers.repeated import own_rotations
from ..._forward.model import Key, Model
from ..._inference.caps import Cap
from ..._inference.likelihood.posterior import Posterior
from ..._inference.rows import Rows, Tie
from ..._inference.search.driver import finish
from ..._inference.search.space import SetAside
from ..._inference.search.window_fit import WindowFit
from ..._inference.sweep_coverage import narrow_qubits
from ..._inference.work import WorkBudget
from ..._model.lindbladian import Lindbladian
from ..._noise.calibration import SIGNAL
from ..._noise.effects import NUISANCE_BLOCKS
from ..._noise.pulses import PULSES
from ..._noise.standard import PREPARATION, READOUT
from ..._noise.terms import Kind, Term
from ..._pauli.clifford import Action
from ..._pauli.labels import X, Y, Z
from ..._results.fit_record import spread
from ..._tuning import TUNING
from .physical import physical_error
from .scan import LayerSearchSpace, layer_of
from .strategy import LayerSearch
from .train_scan import TrainScan, usual_rate


def layer_strategy(data: ShotData, options: Options) -> Strategy:
    """The most that these settings allow."""
    assert data._origin.layer is not None
    clifford = data._origin.layer.on(data.qubits)
    is_train = narrow_qubits(data._settings).mean() >= 0.5 and not (clifford.measured or clifford.reset)
    return Trains(data, options) if is_train else LayerSearch(data, options)


class _TrainSpace(LayerSearchSpace):
    def set_aside(self, rows: Rows) -> SetAside:
        """A train from the equator hardly moves the outcomes of a good gate, so it cannot show a dead one."""
        return SetAside()


class Trains(LayerSearch):
    def __init__(self, data: ShotData, options: Options) -> None:
        fitter, model = options.begin(data, _TrainSpace(), search=False)
        self.layer = layer_of(fitter.rows)
        self._is_calibrated = data._averages is None or data._averages.is_calibrated
        # Rotations that another value fits as well, those that only the opposite sign does, and those with exact
        # aliases.
        self._ambiguous = set[Term]()
        self._signless = set[Term]()
        self._aliased = dict[Term, float]()
        self._ties: list[Tie] = []
        if not self._is_calibrated:
            model = model.adding(SIGNAL.needed(fitter.rows.settings))
        for action in self.layer.clifford.actions:
            model = self._started(model, fitter.rows, action)
        # As in sweeps, drift or a reset error could only stand in for a wrong shape.
        rows = replace(
            fitter.rows,
            settings=replace(fitter.rows.settings, preceding_ones=None),
            ties=tuple(self._ties),
            timeline=Timeline.steady(len(fitter.rows)),
            work=WorkBudget(len(fitter.rows), earned=math.inf),
            independent_groups=True,
        )
        # One curve cannot tell further effects from its level, contrast and decay. By convention its first pulse
        # is perfect, unless the shots show otherwise.
        shown = frozenset({PULSES, *self.layer.decay_shapes})
        fitter = replace(
            fitter,
            rows=rows,
            narrow=frozenset(range(rows.width)),
            slow_noise=bool(fitter.slow_noise),
            assumed=shown,
            settled=frozenset(NUISANCE_BLOCKS) - shown,
        )
        Strategy.__init__(self, fitter, model)

    def _started(self, model: Model, rows: Rows, action: Action) -> Model:
        """With one gate's rotations at the best values of their scans, and its decays."""
        scan = TrainScan(rows, self.layer, action, is_calibrated=self._is_calibrated)
        if not scan.deepest:
            return model
        grid = scan.grid()
        sizes = dict.fromkeys(own_rotations(action), 0.0)
        if not sizes:
            # A layer that should do nothing has no axis of its own, so it takes the one that explains most.
            axes = (Z, X, Y) if len(action.positions) == 1 else (Z, 4 * Z, 5 * Z)
            least = {axis: scan.fits({}, axis, grid)[0].min() for axis in axes}
            sizes = {
                next(axis for axis in axes if least[axis] < min(least.values()) + TUNING.rival_chi2): 0.0
            }
        # Each rotation is scanned again once the others are known.
        for index in [*sizes] * min(len(sizes), 2):
            term = Term(Kind.HAMILTONIAN, action.string(index))
            sizes[index] = self._best_size(scan, sizes, index, term)
        _, (decay,), (readings,) = scan.fits(sizes, index, np.array([sizes[index]]))

        unit = self.layer.unit
        values: dict[Key, float] = {
            Term(Kind.HAMILTONIAN, action.string(i)): unit * h for i, h in sizes.items()
        }
        # One curve shows little of the noise, so the usual size of each rate counts as one more measurement.
        for term in self.layer.expected_terms():
            if term.kind != Kind.HAMILTONIAN and set(action.positions).issuperset(term.support):
                values[term] = 0.0
                self._ties.append(Tie({term: 1}, unit * max(usual_rate(action), decay)))
        # Jumps about a rotation's own axis damp it.
        for index in sizes:
            rate = Term(Kind.RATE, self.layer.clifford.sharing(action.string(index))[0])
            values |= {rate: unit * decay / 2 / len(sizes)} if rate in values else {}
        for position, (level, contrast) in zip(action.positions, readings, strict=True):
            misreads = (1 - level - contrast) / 2, (1 + level - contrast) / 2
            if self._is_calibrated:
                values |= zip(READOUT.on(position), np.clip(misreads, 0, 1).tolist(), strict=True)
            else:
                keys = [key for key in SIGNAL.on(position) if key in model.index]
                values |= {key: misreads[key.part.endswith("1")] - READOUT.centre for key in keys}
        return model.setting(values)

    def _best_size(self, scan: TrainScan, sizes: dict[int, float], index: int, term: Term) -> float:
        """Of values that fit equally well, the smallest, and then the positive one. It records what stays open."""
        grid = scan.grid()
        step = grid[1] - grid[0]
        coarse = scan.fits(sizes, index, grid)[0]
        padded = np.pad(coarse, 1, constant_values=np.inf)
        minima = np.flatnonzero((coarse <= padded[:-2]) & (coarse <= padded[2:]))
        minima = minima[
            np.lexsort((np.abs(grid[minima]), coarse[minima].round(3)))[: TUNING.most_train_minima]
        ]
        fine = grid[minima, None] + step * np.linspace(-1, 1, 41)
        chi2 = scan.fits(sizes, index, fine.ravel())[0].reshape(fine.shape)
        found = fine[np.arange(len(fine)), chi2.argmin(axis=1)]
        chi2 = chi2.min(axis=1)
        # Unless a larger error fits clearly better, the gate is rather near its calibration.
        scores = chi2 + 4 * np.log1p((found / TUNING.usual_train_error) ** 2) - 1e-3 * np.sign(found)
        best = scores.argmin()
        size = float(found[best])

        self._ambiguous.discard(term)
        self._signless.discard(term)
        self._aliased.pop(term, None)
        for other, misfit, score in zip(found.tolist(), chi2, scores, strict=True):
            between = (grid > min(size, other)) & (grid < max(size, other))
            if misfit > chi2[best] + TUNING.rival_chi2 or abs(other - size) < step:
                continue
            if abs(other + size) < 2 * step and misfit < chi2[best] + TUNING.tied_chi2:
                self._signless.add(term)
            elif coarse[between].max(initial=-np.inf) < chi2[best] + 4:
                continue
            elif abs(misfit - chi2[best]) < TUNING.tied_chi2:
                self._aliased[term] = min(self._aliased.get(term, math.inf), abs(other))
            elif score < scores[best] + TUNING.rival_chi2:
                self._ambiguous.add(term)
        return size

    def find_optimum(self) -> WindowFit:
        fitter = self.fitter
        fitter.announce("fitting", self.start, fitter.rows)
        return finish(fitter, WindowFit(fitter.optimise(self.start, fitter.rows), fitter.rows))

    def selected_terms(self, posterior: Posterior) -> tuple[Term, ...]:
        return tuple(term for term in posterior.model.terms if term.kind == Kind.HAMILTONIAN)

    def complete(self, fitted: WindowFit, selected: tuple[Term, ...]) -> tuple[Posterior, Model]:
        return fitted.posterior, fitted.posterior.optimum().adding(self.layer.expected_terms())

    def extra_covariances(self, model: Model, errors: NDArray[np.float64], rows: Rows) -> list:
        return []

    def open_parameters(self, model: Model, errors: NDArray[np.float64], rows: Rows) -> list[Key]:
        unseen = [
            term for term in model.terms if term.kind != Kind.HAMILTONIAN or term not in self.start.index
        ]
        # Without its sign a rotation enters by its square, which is half as many errors from zero.
        faint = [
            t for t in self._signless if abs(model.value(t)) < 2 * TUNING.clear_score * errors[model.index[t]]
        ]
        assumed = [
            model.keys[column]
            for block in (PREPARATION, READOUT)
            for column in model.columns(block).ravel()
            if errors[column] > TUNING.assumed_error * block.spread
        ]
        return [*unseen, *sorted({*self._ambiguous, *faint}), *assumed]

    def reportable(self, estimates: Estimates) -> Estimates:
        errors = self._determined(estimates)
        found = (
            t for t, error in errors.items() if abs(estimates.model.value(t)) > TUNING.clear_score * error
        )
        return replace(estimates, found=frozenset([*found, *estimates.found_nuisances]))

    def lindbladian(self, estimates: Estimates, caps: set[Cap]) -> Lindbladian:
        rates = [term for term in self.start.terms if term.kind == Kind.RATE]
        kept = [*(term for term in estimates.model.terms if term in estimates.found), *rates]
        return physical_error(estimates.model, estimates.covariance, kept, self.layer.clifford, caps)

    def gaps(self, estimates: Estimates) -> list[Diagnosis]:
        return length_gaps(self.fitter.data._settings)

    def check_lengths(self, estimates: Estimates) -> Iterator[Diagnosis]:
        return iter(())

    def check_findings(
        self, solution: Solution, estimates: Estimates, lindbladian: Lindbladian
    ) -> Iterator[Diagnosis]:
        unexpected = [nuisance for nuisance in estimates.found_nuisances if nuisance.block.searched]
        yield from checks.list_fitted_nuisances(
            estimates.model, unexpected, solution.drift.certain(estimates.model.width)
        )
        yield note(Topic.TRAINS)
        determined = self._determined(estimates)
        if signless := sorted(self._signless.intersection(determined)):
            yield note(Topic.OPEN_TRAIN_SIGN, terms=signless)
        if aliased := sorted(self._aliased.keys() & determined):
            yield note(
                Topic.ALIASED_TRAIN,
                terms=aliased,
                milliradians=2e3 * min(map(self._aliased.__getitem__, aliased)),
            )
        fitted = {term for term in self.start.terms if term.kind == Kind.HAMILTONIAN}
        places = self.layer.clifford.places
        known = {places[term.support[0]][0] for term in determined}
        if lacking := {q for term in fitted for q in term.support if places[q][0] not in known}:
            yield (note if determined else warning)(Topic.EMPTY_TRAINS, qubits=sorted(lacking))

    def _determined(self, estimates: Estimates) -> dict[Term, float]:
        """Such rotations, with their standard errors."""
        model = estimates.model
        errors = {
            term: spread(estimates.covariance, estimates.loose, [model.index[term]], np.ones(1))
            for term in model.terms
            if term.kind == Kind.HAMILTONIAN
        }
        return {term: error for term, error in errors.items() if error < math.inf}
