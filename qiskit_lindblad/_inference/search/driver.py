"""The fit over growing windows.

A likelihood of oscillating signals has many maxima. Short delays have one, so the fit starts there and takes in ever
longer delays, each time from the optimum of the window before. In each window it runs these stages:

1. `_enter`: optimise on the longer window (`starts.py` says from where);
2. `search_window`: add and drop terms, leave a wrong optimum, and add nuisance parameters (`rounds.py`).

`WindowSchedule` says which window comes next. After the last, `finish` searches in full, and `_add_tail` takes in the
few shots far beyond the rest. `work.py` bounds what all of this may cost.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._forward.light_cone import LightConeError
from ..._forward.model import Model
from ..._noise.pulses import PULSES
from ..._noise.terms import Kind
from ..._tuning import TUNING
from ..caps import Cap
from ..likelihood.posterior import Posterior, optimise
from ..observations import Observations
from .fitter import Fitter
from .rounds import Effort, search_window
from .schedule import WindowSchedule
from .stage import Stage
from .starts import choose_start


def fit_windows(fitter: Fitter, model: Model, *, at_once: bool = False, idle_only: bool = False) -> Stage:
    """Fit ever longer windows, or else the longest `at_once`.

    With `idle_only` it ends as soon as most qubits turn out to be driven.
    """
    schedule = WindowSchedule(fitter.rows, at_once=at_once)
    done = None
    while schedule.pending:
        try:
            stage = _enter(fitter, schedule, model, done)
            if schedule.pending and fitter.add_terms:
                stage = search_window(fitter, stage, _effort(schedule, done))
        except LightConeError:
            if not schedule.retreat(done):
                raise
            continue
        done = stage
        if schedule.pending and fitter.add_terms:
            done.rows.work.is_lost = bool(np.median(done.posterior.local.dispersion()) > TUNING.misfit)
        if schedule.pending and done.rows.work.is_spent and done.rows.work.is_lost:
            # Longer delays cannot rescue a fit that is lost, and would cost the most.
            return finish(fitter, done)
        if idle_only and _is_mostly_driven(done):
            return done
        schedule.advance(done)
    assert done is not None
    # Some causes of a misfit, such as a second line, are looked for only in the last window.
    done.rows.work.reserve(TUNING.passes / 2)
    if done.rows.is_provisional:
        rows = replace(done.rows, is_provisional=False)
        done = replace(done, posterior=optimise(done.posterior.optimum(), rows, fitter.priors), rows=rows)
    stage = finish(fitter, done)
    if schedule.is_cut_short:
        return replace(stage, caps=stage.caps | {Cap.WINDOW})
    return _add_tail(fitter, stage)


def finish(fitter: Fitter, stage: Stage) -> Stage:
    """The full search of the last window. Without a search for terms, only nuisance parameters are added."""
    if fitter.add_terms:
        return search_window(fitter, stage, Effort.FULL)
    posterior, rows = fitter.add_nuisances(stage.posterior, stage.rows, drift=True)
    posterior = fitter.add_lines(posterior, rows)
    posterior = fitter.shape_decays(posterior, rows)
    posterior = fitter.free_axes(posterior, rows)
    apparatus = [nuisance for nuisance in posterior.model.nuisances if nuisance.block.description]
    if apparatus and posterior.local.dispersion().max() > TUNING.gross_misfit:
        # They only stand in for what the given terms lack.
        kept = posterior.model.without(apparatus).keys
        return Stage(fitter.optimise(stage.posterior.optimum().keeping(kept), stage.rows), stage.rows)
    return Stage(posterior, rows)


def _enter(fitter: Fitter, schedule: WindowSchedule, first_model: Model, done: Stage | None) -> Stage:
    """The optimum of the next window."""
    model = done.posterior.optimum() if done else first_model
    schedule.take()
    rows = _rows(fitter, schedule, model, done)
    start = choose_start(_with_near_misses(fitter, done), rows, fitter.priors) if done else model
    return Stage(fitter.optimise(start, rows), rows)


def _with_near_misses(fitter: Fitter, done: Stage) -> Posterior:
    """A frequency that just missed its threshold may be radians off in the next window, where it has no slope at zero.

    So it enters that window at its estimate, and is judged there.
    """
    missed = [term for term in done.near_misses if term.kind == Kind.HAMILTONIAN and term.only_z]
    if not missed or done.rows.width > TUNING.large_chip:
        return done.posterior
    return optimise(done.posterior.optimum().adding(missed), done.rows, fitter.priors)


def _rows(fitter: Fitter, schedule: WindowSchedule, model: Model, done: Stage | None) -> Observations:
    """The rows of the current window. A large chip finds its way on a sample of them, and with cheaper patches."""
    rows = fitter.rows.until(schedule.current).with_drift(done.rows.drift if done else {})
    is_early = bool(schedule.pending)
    rows = replace(rows, is_provisional=is_early)
    if schedule.is_sampled:
        has_nuisances = len(model.nuisances) > len(model.keeping(()).nuisances)
        # Faulty pulses triple a pair's light cone, and drift adds lanes to it. Between two gates it is wide anyway.
        singly = bool(is_early or model[PULSES].size or rows.drift) or not rows.evolution.precesses_freely
        if is_early:
            rows = rows.thinned(TUNING.score_groups)
        rows = replace(rows, coarse=is_early or has_nuisances or fitter.survey, singly=singly)
    fitter.announce("fitting", model, rows)
    return rows


def _effort(schedule: WindowSchedule, done: Stage | None) -> Effort:
    """Nuisance parameters are looked for once before the end: in the first window, or on a chip's last sample."""
    is_last_sample = schedule.pending[0] == schedule.current
    is_due = is_last_sample if schedule.is_sampled else done is None
    return Effort.NUISANCE if is_due else Effort.TERMS


def _is_mostly_driven(stage: Stage) -> bool:
    model = stage.posterior.optimum()
    return len(model.driven(TUNING.idle_rotation / max(stage.rows.window, 1))) > model.width / 2


def _add_tail(fitter: Fitter, stage: Stage) -> Stage:
    """Take in the delays beyond the bulk of the shots, for as long as they are worth their cost."""
    times = fitter.rows.times
    while stage.rows.window < fitter.rows.window and not (fitter.survey or stage.rows.work.is_spent):
        window = stage.rows.window
        model = stage.posterior.model
        known = len(stage.rows)
        rows = fitter.rows.until(max(TUNING.growth * window, times[known])).with_drift(stage.rows.drift)
        rows = replace(rows, coarse=stage.rows.coarse, singly=stage.rows.singly)
        # The Fisher information on a frequency is about shots · t² · exp(−2Γt).
        information = fitter.rows.shots * times**2 * np.exp(-2 * model.slowest_decay(window).min() * times)
        if information[known:].sum() < TUNING.tail_gain * information[:known].sum():
            break
        if stage.posterior.local.work * rows.window > TUNING.tail_work * window:
            break
        try:
            stage = finish(fitter, Stage(fitter.optimise(model, rows), rows))
        except LightConeError:
            break
    return stage
