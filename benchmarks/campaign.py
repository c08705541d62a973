"""Random problems, each judged against its truth: python -m benchmarks.campaign [--runs N] [--seed S]

Each worker has one core to itself, so that the times of its fits can be compared.
"""

import argparse
import multiprocessing
import os
import time
import traceback
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from qiskit_lindblad import Estimate, LayerResult, LindbladResult, ShotData, fit, fit_layer

from .layers import NoisyLayer
from .problems import Problem, draw_problem

# A figure this many standard errors from its truth is wrong.
WRONG = 5
_Comparison = tuple[str, Estimate, float]


@dataclass(frozen=True)
class Outcome:
    problem: Problem
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    worst_figure: str = ""
    worst_pull: float = 0.0
    # The flaws that were reported.
    extras: tuple[str, ...] = ()
    crash: str = ""

    @property
    def ok(self) -> bool:
        return not (self.warnings or self.crash)

    @property
    def confidently_wrong(self) -> bool:
        return self.ok and self.worst_pull > WRONG

    @property
    def invented_flaws(self) -> bool:
        return bool(self.extras) and not self.problem.flaws

    def __str__(self) -> str:
        marks = {"CRASH": self.crash, "WRONG": self.confidently_wrong, "INVENTED": self.invented_flaws}
        parts = [
            f"{self.problem.seed}: {self.problem}",
            f"{self.seconds:.1f} s",
            f"{self.worst_figure} off by {self.worst_pull:.1f} σ",
            *(mark for mark, applies in marks.items() if applies),
            *self.extras,
            *self.warnings,
            self.crash,
        ]
        return "; ".join(filter(None, parts))


def solve(problem: Problem, folder: Path | None = None) -> Outcome:
    """Measure and fit. A `folder` keeps the shots, or gives those that it has."""
    try:
        data = _shots(problem, folder)
        start = time.perf_counter()
        result = (fit if problem.layer is None else fit_layer)(data, progress=False)
        seconds = time.perf_counter() - start
        str(result.summary())
    except Exception:
        return Outcome(problem, crash=traceback.format_exc())
    return judge(problem, result, seconds)


def judge(problem: Problem, result: LindbladResult | LayerResult, seconds: float = 0.0) -> Outcome:
    pulls = {
        name: abs(figure.value - true) / figure.stderr
        for name, figure, true in comparisons(problem, result)
        if 0 < figure.stderr < np.inf
    }
    worst = max(pulls, key=pulls.__getitem__, default="")
    extras = [flaw.description for flaw in result.flaws]
    if result.slow_noise:
        extras.append("slow noise")
    return Outcome(
        problem, seconds, result.quality.warnings, worst, pulls.get(worst, 0.0), tuple(dict.fromkeys(extras))
    )


def _shots(problem: Problem, folder: Path | None) -> ShotData:
    if folder is None:
        return problem.measure()
    path = folder / f"{problem.seed}.npz"
    if not path.exists():
        problem.measure().save(path)
    return ShotData.load(path)


def comparisons(problem: Problem, result: LindbladResult | LayerResult) -> Iterator[_Comparison]:
    """Every figure of the result with its true value. That of a false term is zero."""
    truth = problem.truth
    for label, figure in result.hamiltonian_terms.items():
        yield f"h[{label}]", figure, truth.hamiltonian.get(label, 0.0)
    for pair, figure in result.dissipator_terms.items():
        for part in (np.real, np.imag):
            own = Estimate(part(figure.value), part(figure.stderr))
            yield f"{part.__name__} a[{','.join(pair)}]", own, part(truth.dissipator.get(pair, 0))
    if isinstance(result, LayerResult):
        yield from _layer_comparisons(problem, result)
    else:
        yield from _idle_comparisons(problem, result)


def _layer_comparisons(problem: Problem, result: LayerResult) -> Iterator[_Comparison]:
    rates = problem.truth.dissipator
    for labels, figure in result.rate_sums.items():
        yield f"rate sum {labels[0]}", figure, sum(rates.get((p, p), 0).real for p in labels)
    yield "infidelity", result.infidelity, NoisyLayer(problem.layer, problem.truth, [], {}).infidelity()


def _idle_comparisons(problem: Problem, result: LindbladResult) -> Iterator[_Comparison]:
    truth = problem.truth
    for qubit in range(problem.width):
        # A Pauli jump at the rate a makes each Bloch component that it anticommutes with decay at 2a.
        rates = dict.fromkeys("IXYZ", 0.0)
        for (p, q), rate in truth.dissipator.items():
            if p == q:
                rates[p[-1 - qubit]] += rate.real
        true_rates = {"T1": 2 * (rates["X"] + rates["Y"]), "T2": rates["X"] + rates["Y"] + 2 * rates["Z"]}
        for name, time_constant in ("T1", result.t1[qubit]), ("T2", result.t2[qubit]):
            # The error bar is that of the rate, which is what is Gaussian.
            if np.isfinite(time_constant.value):
                rate = Estimate(1 / time_constant.value, time_constant.stderr / time_constant.value**2)
                yield f"{name}[{qubit}]", rate, true_rates[name]
        label = "I" * (problem.width - 1 - qubit) + "Z" + "I" * qubit
        yield f"detuning[{qubit}]", result.detuning[qubit], truth.hamiltonian.get(label, 0.0) / np.pi


def slowness(outcomes: Sequence[Outcome]) -> dict[int, float]:
    """By seed, a fit's time over the median of the sound problems of its kind and width."""
    times = defaultdict(list)
    for outcome in outcomes:
        if outcome.ok and not outcome.confidently_wrong:
            times[outcome.problem.kind, outcome.problem.width].append(outcome.seconds)
    return {
        outcome.problem.seed: outcome.seconds / np.median(peers)
        for outcome in outcomes
        if (peers := times.get((outcome.problem.kind, outcome.problem.width)))
    }


def summary(outcomes: Sequence[Outcome]) -> str:
    flawless = [outcome for outcome in outcomes if not outcome.problem.flaws]
    ratios = slowness(outcomes)
    slow = {seed: round(float(ratio), 1) for seed, ratio in ratios.items() if ratio > 5}
    lines = [
        f"{len(outcomes)} problems: {sum(outcome.ok for outcome in outcomes)} ok",
        f"crashed: {[o.problem.seed for o in outcomes if o.crash]}",
        f"{WRONG} σ off under the verdict ok: {[o.problem.seed for o in outcomes if o.confidently_wrong]}",
        f"flaws among {len(flawless)} flawless: {[o.problem.seed for o in flawless if o.extras]}",
        f"slowest fit: {max(ratios.values(), default=1):.1f} times its median; above five: {slow}",
    ]
    return "\n".join(lines)


def _take_core(cores: multiprocessing.Queue) -> None:
    os.sched_setaffinity(0, {cores.get()})
    # The first fits of a process load the kernels.
    for seed in range(2):
        solve(_small_problem(layered=bool(seed)))


def _small_problem(*, layered: bool) -> Problem:
    problems = map(draw_problem, range(10**6))
    return next(p for p in problems if p.width == 2 and p.shots < 20_000 and (p.layer is not None) == layered)


def _solve_seed(seed: int, folder: Path | None) -> Outcome:
    return solve(draw_problem(seed), folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--seed", type=int, default=100_000)
    parser.add_argument("--only", type=int, nargs="+", metavar="SEED", help="run these problems")
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="keep the shots there, or take them from it"
    )
    options = parser.parse_args()
    seeds = options.only or range(options.seed, options.seed + options.runs)
    context = multiprocessing.get_context("spawn")
    cores = context.Queue()
    for core in os.sched_getaffinity(0):
        cores.put(core)
    outcomes = []
    with context.Pool(len(os.sched_getaffinity(0)), _take_core, [cores]) as pool:
        for outcome in pool.imap_unordered(partial(_solve_seed, folder=options.keep), seeds):
            print(outcome, flush=True)
            outcomes.append(outcome)
    print(summary(outcomes))


if __name__ == "__main__":
    main()
