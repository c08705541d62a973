"""The devices on which an ablation is scored, one or two for each way in which a fit can go."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from qiskit_lindblad import Estimate, LayerResult, Lindbladian, LindbladResult, ShotData, fit, fit_layer

from .. import averaged, campaign, real, sweeps
from ..layers import small_layer
from ..models import chip, random_sparse
from ..problems import Problem, draw_problem, random_label
from ..real import Outcome
from ..scoring import rms

_Result = LindbladResult | LayerResult
_SPAM = {"readout_error": 0.015, "preparation_error": 0.005}


@dataclass(frozen=True)
class Trial:
    """Shots, how to fit them, and how to compare that result with the truth."""

    data: ShotData
    fit: Callable[..., _Result]
    judge: Callable[[_Result], Outcome]


def _real(case: str, seed: int, shots: int) -> Trial:
    run = real.run(case, seed, shots)
    return Trial(run.data, fit, partial(real.judge, truth=run.truth, hidden=run.hidden))


def _posed(problem: Problem) -> Trial:
    return Trial(problem.measure(), fit if problem.layer is None else fit_layer, partial(_judge, problem))


def _judge(problem: Problem, result: _Result) -> Outcome:
    """Errors count in units of the rms true value. A term is missed if it is coherent and not listed."""
    truth = problem.truth
    compared = [(figure, true) for _, figure, true in campaign.comparisons(problem, result)]
    unit = rms([true for _, true in compared])
    name = "terms" if problem.layer is None else "layer"
    errors, stderrs = _errors((figure, true, unit) for figure, true in compared if figure.stderr > 0)
    missed = sorted(truth.hamiltonian.keys() - result.hamiltonian_terms.keys())
    return Outcome(missed, _false(result, truth), result.quality.ok, {name: errors}, {name: stderrs})


def _false(result: _Result, truth: Lindbladian) -> list:
    found = {*result.hamiltonian_terms, *result.dissipator_terms}
    return sorted(found - {*truth.hamiltonian, *truth.dissipator}, key=str)


def _errors(compared: Iterable[tuple[Estimate, float, float]]) -> np.ndarray:
    """The errors and the error bars, from each figure with its true value and its unit."""
    rows = [((figure.value - true) / unit, figure.stderr / unit) for figure, true, unit in compared]
    return np.reshape(rows, (-1, 2)).T


def _driven(seed: int, shots: int) -> Trial:
    return _posed(Problem(seed, "driven", shots, random_sparse(3, np.random.default_rng(seed)), _SPAM, {}))


def _chip(width: int, seed: int, shots: int) -> Trial:
    return _posed(Problem(seed, "idle", shots, chip(np.random.default_rng(seed), width=width), _SPAM, {}))


def _heavy(seed: int, shots: int) -> Trial:
    """A jump or a Hamiltonian term on five of seven qubits, which no register holds."""
    label = random_label(7, 5, np.random.default_rng(seed))
    hidden = Lindbladian.from_jumps([(label, 4e3)]) if seed % 2 else Lindbladian({label: 2e4})
    truth = Lindbladian.from_t1_t2([100e-6] * 7, [80e-6] * 7) + hidden
    return _posed(Problem(seed, "idle", shots, truth, _SPAM, {}))


def _layer(seed: int, shots: int) -> Trial:
    noisy = small_layer(3, np.random.default_rng(seed))
    return _posed(Problem(seed, "layer", shots, noisy.error, noisy.options, {}, noisy.layer))


def _wide_layer(seed: int, shots: int) -> Trial:
    problems = map(draw_problem, count(1000 * seed))
    return _posed(replace(next(p for p in problems if p.kind == "layer" and p.width > 5), shots=shots))


def _sweeps(kind: str, seed: int, shots: int) -> Trial:
    data, truth, figures = sweeps.draw(kind, np.random.default_rng(seed), shots)
    return Trial(data, fit, partial(_judge_sweeps, figures, truth))


def _averaged(seed: int, _: int) -> Trial:
    """Its noise is an amplifier's, whatever the budget."""
    data, figures = averaged.draw("all", "gaussian", np.random.default_rng(seed))
    return Trial(
        data, fit, partial(_judge_sweeps, {f"{name}[0]": own for name, own in figures.items()}, None)
    )


def _judge_sweeps(figures: dict[str, float], truth: Lindbladian | None, result: LindbladResult) -> Outcome:
    found = sweeps.estimates(result)
    errors, stderrs = _errors((found[name], true, abs(true)) for name, true in figures.items())
    false = [] if truth is None else _false(result, truth)
    return Outcome([], false, result.quality.ok, {"sweeps": errors}, {"sweeps": stderrs})


# Each takes a seed and a number of shots.
PANEL: dict[str, Callable[[int, int], Trial]] = {
    "chain": partial(_real, "chain"),
    "flawless": partial(_real, "flawless"),
    "defect": partial(_real, "defect"),
    "driven": _driven,
    "heavy": _heavy,
    "chip-12": partial(_chip, 12),
    "chip-28": partial(_chip, 28),
    "sweeps": partial(_sweeps, "all"),
    "zz-ramsey": partial(_sweeps, "zz-ramsey"),
    "averaged": _averaged,
    "layer": _layer,
    "wide-layer": _wide_layer,
}
