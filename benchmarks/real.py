"""Noise that no model lists: python -m benchmarks.real CASE ... [--runs N] [--seed S] [--keep FOLDER]"""

import argparse
import pickle
import time
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qiskit_lindblad import LindbladResult, ShotData, fit, learn
from qiskit_lindblad._pauli.labels import from_label

from .models import z_label
from .real_noise import NOISES, Noise, RealProcessor, Truth, defect_chain, real_chain, real_chip
from .real_noise.defect import DefectChain
from .real_noise.noises import T1Jumps
from .real_noise.unforeseen import UNFORESEEN
from .scoring import rms


def _rough_chain_with(noise: Noise, rng: np.random.Generator) -> RealProcessor:
    return real_chain(rng, noises=()).with_noise(noise)


def _with_quick_jumps(rng: np.random.Generator) -> RealProcessor:
    """A real chain whose T1 jumps every 5 ms, which no job resolves."""
    chain = real_chain(rng)
    noises = (T1Jumps(np.full_like(n.dwell, 5e-3)) if isinstance(n, T1Jumps) else n for n in chain.noises)
    return replace(chain, noises=tuple(noises))


CASES = {
    "chain": real_chain,
    "quick-jumps": _with_quick_jumps,
    "in-order": partial(real_chain, interleaved=False),
    "slower": partial(real_chain, correlation_scale=2 * np.pi),
    "flawless": partial(real_chain, noises=(), flaws=()),
    "rough": partial(real_chain, noises=()),
    **{name.replace(" ", "-"): partial(real_chain, noises={name}, flaws=()) for name in sorted(NOISES)},
    **{name: partial(_rough_chain_with, noise) for name, noise in UNFORESEEN.items()},
    "defect": defect_chain,
    "chip-16": partial(real_chip, width=16),
    "chip-156": real_chip,
}
FIGURES = ("T1", "decay", "echo", "detuning", "ZZ")
_RELATIVE = ("T1", "decay", "echo")
_Term = str | tuple[str, str]


@dataclass(frozen=True)
class Run:
    """The shots of one run, the truth about them, and the terms that the coupling map does not show."""

    data: ShotData
    truth: Truth
    hidden: tuple[_Term, ...]


@dataclass(frozen=True)
class Outcome:
    """One result against the truth. Errors and error bars are by figure: relative for times, otherwise in Hz."""

    missed: list[_Term]
    false: list[_Term]
    ok: bool
    errors: dict[str, NDArray[np.float64]]
    stderrs: dict[str, NDArray[np.float64]]

    @property
    def pulls(self) -> dict[str, NDArray[np.float64]]:
        """(estimate − truth)/stderr. A figure that is reported as undetermined has none."""
        return {name: _pulls(self.errors[name], self.stderrs[name]) for name in FIGURES}

    def __str__(self) -> str:
        pulls = ", ".join(f"{name} {_listed(own)}" for name, own in self.pulls.items())
        return f"missed {_named(self.missed)}, false {_named(self.false)}, ok {self.ok}; pulls {pulls}"


def draw(case: str, seed: int) -> RealProcessor | DefectChain:
    """The device of one of `CASES`."""
    return CASES[case](np.random.default_rng(seed))


def measure(processor: RealProcessor | DefectChain, seed: int, shots: int = 1_000_000) -> Run:
    """Take the shots that `learn` asks for."""
    arguments = processor.arguments(shots, seed)
    data = learn(**arguments, fit=False, progress=False)
    return Run(data, arguments["sampler"].truth(), tuple(processor.hidden))


def run(case: str, seed: int, shots: int = 1_000_000, keep: str | Path | None = None) -> Run:
    """Draw a device and measure it. The folder `keep` stores the run, or returns it if it is there."""
    if keep is None:
        return measure(draw(case, seed), seed, shots)
    stem = f"{case.replace('/', '-over-')}-{seed}-{shots}"
    shots_file = Path(keep, f"{stem}.npz")
    truth_file = Path(keep, f"{stem}.pickle")
    if truth_file.exists():
        return Run(ShotData.load(shots_file), *pickle.loads(truth_file.read_bytes()))
    measured = measure(draw(case, seed), seed, shots)
    Path(keep).mkdir(parents=True, exist_ok=True)
    measured.data.save(shots_file)
    truth_file.write_bytes(pickle.dumps((measured.truth, measured.hidden)))
    return measured


def judge(result: LindbladResult, truth: Truth, hidden: Collection[_Term]) -> Outcome:
    """Compare a result on all the qubits with the truth. A term is false if the Markovian part lacks it."""
    model = truth.lindbladian
    qubits = range(model.num_qubits)
    compared = {
        "T1": [(result.t1[qubit], truth.t1[qubit]) for qubit in qubits],
        "decay": [(result.t1_decay[qubit], truth.t1_decay[qubit]) for qubit in qubits],
        "echo": [(result.t2_echo[qubit], truth.t2_echo[qubit]) for qubit in qubits],
        "detuning": [(result.detuning[qubit], truth.detuning[qubit]) for qubit in qubits],
        "ZZ": [
            (shift, model.hamiltonian.get(z_label(model.num_qubits, *pair), 0.0) * 2 / np.pi)
            for pair, shift in result.zz.items()
        ],
    }
    errors = {}
    stderrs = {}
    for name, own in compared.items():
        rows = [(estimate.value, estimate.stderr, true) for estimate, true in own if not np.isnan(true)]
        values, error_bars, truths = np.reshape(rows, (-1, 3)).T
        unit = truths if name in _RELATIVE else 1.0
        errors[name] = (values - truths) / unit
        stderrs[name] = error_bars / unit
    found = {*result.hamiltonian_terms, *result.dissipator_terms}
    missed = [term for term in hidden if term not in found]
    false = sorted(found - {*model.hamiltonian, *model.dissipator}, key=str)
    return Outcome(missed, false, result.quality.ok, errors, stderrs)


def summary(outcomes: Sequence[Outcome]) -> str:
    """Counts of runs, and a line for each figure."""
    found = sum(not outcome.missed for outcome in outcomes)
    false = sum(bool(outcome.false) for outcome in outcomes)
    ok = sum(outcome.ok for outcome in outcomes)
    lines = [f"{len(outcomes)} runs: hidden terms found in {found}, false terms in {false}, ok in {ok}"]
    for name in FIGURES:
        errors = np.concatenate([outcome.errors[name] for outcome in outcomes])
        stderrs = np.concatenate([outcome.stderrs[name] for outcome in outcomes])
        determined = np.isfinite(stderrs)
        line = f"  {name}: {np.count_nonzero(~determined)} of {len(stderrs)} undetermined"
        if determined.any():
            size = "{:.2%}".format if name in _RELATIVE else "{:.1f} Hz".format
            pulls = abs(_pulls(errors, stderrs))
            line += (
                f"; rms error {size(rms(errors[determined]))}, rms error bar {size(rms(stderrs[determined]))}, "
                f"coverage {np.mean(pulls < 1.96):.1%}, worst pull {pulls.max():.1f}"
            )
        lines.append(line)
    return "\n".join(lines)


def _pulls(errors: NDArray[np.float64], stderrs: NDArray[np.float64]) -> NDArray[np.float64]:
    determined = np.isfinite(stderrs)
    return errors[determined] / stderrs[determined]


def _listed(pulls: NDArray[np.float64]) -> str:
    if len(pulls) > 6:
        return f"[rms {rms(pulls):.1f}, worst {abs(pulls).max():.1f}]"
    return "[" + " ".join(f"{pull:+.1f}" for pull in pulls) + "]"


def _named(terms: Sequence[_Term]) -> str:
    """Such as [Z0Z2 Z0,Z1], which stays short on a wide chip."""

    def sparse(label: str) -> str:
        return "".join(f"{'IXYZ'[letter]}{qubit}" for qubit, letter in from_label(label))

    names = [sparse(term) if isinstance(term, str) else ",".join(map(sparse, term)) for term in terms]
    return "[" + " ".join(names) + "]"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--shots", type=int, default=1_000_000)
    parser.add_argument(
        "--keep", metavar="FOLDER", help="store the shots there, or refit those that it holds"
    )
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*echo is simulated")
    for case in options.cases:
        outcomes = []
        for seed in range(options.seed, options.seed + options.runs):
            measured = run(case, seed, options.shots, options.keep)
            started = time.perf_counter()
            result = fit(measured.data, progress=False)
            seconds = time.perf_counter() - started
            outcomes.append(judge(result, measured.truth, measured.hidden))
            print(f"  seed {seed}: {outcomes[-1]}; fit {seconds:.1f} s", *result.quality.warnings, flush=True)
        print(f"{case}: {summary(outcomes)}", flush=True)


if __name__ == "__main__":
    main()
