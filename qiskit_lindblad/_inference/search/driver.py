"""The fit over growing windows.

A likelihood of oscillating signals has many maxima. Short delays have one, so the fit starts there and takes in ever
longer delays, each time from the optimum of the window before. In each window it takes two steps:

1. `_enter`: optimise on the longer window (`starts.py` says from where);
2. `search_window`: add and drop terms, leave a wrong optimum, and add nuisance parameters (`rounds.py`).

`WindowSchedule` says which window comes next. After the last, `finish` searches in full, and `_add_tail` takes in the
few shots far beyond the rest. `work.py` bounds what all of this may cost.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._forward.model import Model
from ..._noise.terms import Kind
from ..._tuning import TUNING
from ..caps import Cap
from ..likelihood.posterior import Posterior, optimise
from ..rows import Rows
from ..shortcuts import shortcuts
from ..too_wide import trial
from .fitter import Fitter
from .rounds import Effort, search_window
from .schedule import WindowSchedule
from .starts import choose_start
from .window_fit import WindowFit


def fit_windows(fitter: Fitter, model: Model, *, at_once: bool = False, idle_only: bool = False) -> WindowFit:
    """Fit ever longer windows, or else the longest `at_once`.

    With `idle_only` it ends as soon as most qubits turn out to be driven.
    """
    schedule = WindowSchedule(fitter.rows, at_once=at_once)
    done = None
    while schedule.pending:
        with trial() as longer:
            fitted = _enter(fitter, schedule, model, done)
            if schedule.pending and fitter.add_terms:
                fitted = search_window(fitter, fitted, _effort(schedule, done))
        if longer.error:
            if not schedule.retreat(done):
                raise longer.error
            continue
        done = fitted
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
    fitted = finish(fitter, done)
    if schedule.is_cut_short:
        return replace(fitted, caps=fitted.caps | {Cap.WINDOW})
    return _add_tail(fitter, fitted)


def finish(fitter: Fitter, fitted: WindowFit) -> WindowFit:
    """The full search of the last window. Without a search for terms, only nuisance parameters are added."""
    if fitter.add_terms:
        return search_window(fitter, fitted, Effort.FULL)
    posterior, rows = fitter.add_drift(fitter.add_nuisances(fitted.posterior, fitted.rows), fitted.rows)
    posterior = fitter.add_lines(posterior, rows)
    posterior = fitter.shape_decays(posterior, rows)
    posterior = fitter.free_axes(posterior, rows)
    apparatus = [nuisance for nuisance in posterior.model.nuisances if nuisance.block.description]
    if apparatus and posterior.local.dispersion().max() > TUNING.gross_misfit:
        # They only stand in for what the given terms lack.
        kept = posterior.model.without(apparatus).keys
        return WindowFit(fitter.optimise(fitted.posterior.optimum().keeping(kept), fitted.rows), fitted.rows)
    return WindowFit(posterior, rows)


def _enter(fitter: Fitter, schedule: WindowSchedule, first_model: Model, done: WindowFit | None) -> WindowFit:
    """The optimum of the next window."""
    model = done.posterior.optimum() if done else first_model
    schedule.take()
    rows = _rows(fitter, schedule, model, done)
    start = choose_start(_with_near_misses(fitter, done), rows, fitter.priors) if done else model
    return WindowFit(fitter.optimise(start, rows), rows)


def _with_near_misses(fitter: Fitter, done: WindowFit) -> Posterior:
    """A frequency that just missed its threshold may be radians off in the next window, where it has no slope at zero.

    So it enters that window at its estimate, and is judged there.
    """
    missed = [term for term in done.near_misses if term.kind == Kind.HAMILTONIAN and term.only_z]
    if not missed or shortcuts(done.rows.width).plenty_of_shots:
        return done.posterior
    return optimise(done.posterior.optimum().adding(missed), done.rows, fitter.priors)


def _rows(fitter: Fitter, schedule: WindowSchedule, model: Model, done: WindowFit | None) -> Rows:
    """The rows of the current window. A large chip finds its way on a sample of them, and with cheaper patches."""
    rows = fitter.rows.until(schedule.current).with_drift(done.rows.drift if done else {})
    rows = fitter.space.within_reach(model, rows)
    is_early = bool(schedule.pending)
    rows = replace(rows, is_provisional=is_early)
    if schedule.is_sampled:
        has_nuisances = len(model.nuisances) > len(model.keeping(()).nuisances)
        if is_early:
            rows = rows.thinned(TUNING.score_groups)
        rows = replace(rows, coarse=is_early or has_nuisances or fitter.survey, singly=True)
    fitter.announce("fitting", model, rows)
    return rows


def _effort(schedule: WindowSchedule, done: WindowFit | None) -> Effort:
    """Nuisance parameters are looked for once before the end: in the first window, or on a chip's last sample."""
    is_last_sample = schedule.pending[0] == schedule.current
    is_due = is_last_sample if schedule.is_sampled else done is None
    return Effort.NUISANCE if is_due else Effort.TERMS


def _is_mostly_driven(fitted: WindowFit) -> bool:
    model = fitted.posterior.optimum()
    return len(model.driven(TUNING.idle_rotation / max(fitted.rows.window, 1))) > model.width / 2


def _add_tail(fitter: Fitter, fitted: WindowFit) -> WindowFit:
    """Take in the delays beyond the bulk of the shots, for as long as they are worth their cost."""
    times = fitter.rows.times
    while fitted.rows.window < fitter.rows.window and not (fitter.survey or fitted.rows.work.is_spent):
        window = fitted.rows.window
        model = fitted.posterior.model
        known = len(fitted.rows)
        rows = fitter.rows.until(max(TUNING.growth * window, times[known])).with_drift(fitted.rows.drift)
        rows = fitter.space.within_reach(model, rows)
        rows = replace(rows, coarse=fitted.rows.coarse, singly=fitted.rows.singly)
        # The Fisher information on a frequency is about shots · t² · exp(−2Γt).
        information = fitter.rows.shots * times**2 * np.exp(-2 * model.slowest_decay(window).min() * times)
        if information[known:].sum() < TUNING.tail_gain * information[:known].sum():
            break
        if fitted.posterior.local.work * rows.window > TUNING.tail_work * window:
            break
        with trial() as longer:
            fitted = finish(fitter, WindowFit(fitter.optimise(model, rows), rows))
        if longer.error:
            break
    return fitted
