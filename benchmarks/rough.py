"""Processors with ordinary flaws: python -m benchmarks.rough CASE ... [--runs N] [--seed S]"""

import argparse
import time
import warnings
from dataclasses import dataclass
from functools import partial
from unittest import mock

import numpy as np
from qiskit_ibm_runtime import fake_provider

from qiskit_lindblad import LikelihoodAnalysis, Lindbladian, LindbladResult, learn
from qiskit_lindblad._experiments.idle.planning.planner import IdlePlanner
from qiskit_lindblad._pauli.labels import from_label, support, to_label

from .processors import ALL, SimulatedProcessor, rough_chain, rough_chains, rough_chip, spread_chip
from .scoring import rms

CASES = {
    "chain": rough_chain,
    "in-order": partial(rough_chain, interleaved=False),
    "threefold": partial(rough_chain, scale=3),
    "threefold-in-order": partial(rough_chain, scale=3, interleaved=False),
    "readout-drift": partial(rough_chain, readout_drift=0.3),
    "flawless": partial(rough_chain, flaws=()),
    **{flaw: partial(rough_chain, flaws={flaw}) for flaw in sorted(ALL)},
    "chains-16": partial(rough_chains, count=4),
    "chains-156": rough_chains,
    "chip-16": partial(rough_chip, width=16),
    "chip-156": rough_chip,
    "flawless-16": partial(rough_chip, width=16, flaws=()),
    "flawless-156": partial(rough_chip, flaws=()),
    **{
        name: lambda rng, name=name: spread_chip(getattr(fake_provider, name)(), rng)
        for name in ("FakeBoston", "FakeKingston", "FakeSherbrooke", "FakeMiami")
    },
}


@dataclass
class Outcome:
    """One run against the truth. `errors` and `pulls` are by figure; T1 and T2 errors are relative."""

    missed: list
    false: list
    ok: bool
    errors: dict[str, np.ndarray]
    pulls: dict[str, np.ndarray]


def on_qubits(truth: Lindbladian, qubits: tuple[int, ...]) -> tuple[dict, dict]:
    """The terms on these physical qubits, by the labels of a result, while the others rest in |0⟩."""
    place, terms, pairs = {qubit: i for i, qubit in enumerate(qubits)}, {}, {}

    def moved(label: str) -> str:
        return to_label(((place[q], code) for q, code in from_label(label) if q in place), len(qubits))

    for label, value in truth.hamiltonian.items():
        if moved(label).strip("I"):
            terms[moved(label)] = terms.get(moved(label), 0) + value
    for pair, rate in truth.dissipator.items():
        if place.keys() >= {*support(*map(from_label, pair))}:
            pairs[tuple(map(moved, pair))] = rate
    return terms, pairs


def judge(result: LindbladResult, processor: SimulatedProcessor) -> Outcome:
    qubits = result.data.qubits
    terms, pairs = on_qubits(processor.truth, qubits)
    hidden = on_qubits(
        Lindbladian(
            {k: v for k, v in processor.hidden.items() if isinstance(k, str)},
            num_qubits=processor.truth.num_qubits,
        ),
        qubits,
    )[0]
    shared = [pair for pair in pairs if len(support(*map(from_label, pair))) > 1]
    found = {*result.hamiltonian_terms, *result.dissipator_terms}

    def label(*letters: tuple[int, int]) -> str:
        return to_label([(qubits.index(qubit), code) for qubit, code in letters], len(qubits))

    truths: dict[str, list] = {"T1": [], "T2": [], "detuning": [], "ZZ": []}
    for qubit in qubits:
        x, y, z = (pairs.get((label((qubit, code)),) * 2, 0) for code in (1, 2, 3))
        truths["T1"] += [(result.t1[qubit], 0.5 / (x + y))] if x else []
        truths["T2"] += [(result.t2_echo[qubit], 1 / (x + y + 2 * z))] if x + z else []
        truths["detuning"].append((result.detuning[qubit], terms[label((qubit, 3))] / np.pi))
    for (a, b), shift in result.zz.items():
        truths["ZZ"].append((shift, terms.get(label((a, 3), (b, 3)), 0) * 2 / np.pi))
    errors, pulls = {}, {}
    for name, own in truths.items():
        value, error, true = np.array([(e.value, e.stderr, true) for e, true in own]).reshape(-1, 3).T
        errors[name] = (value - true) / (true if name in ("T1", "T2") else 1)
        # A figure that is reported as undetermined has no pull.
        pulls[name] = ((value - true)[np.isfinite(error)]) / error[np.isfinite(error)]
    missed = [key for key in [*hidden, *shared] if key not in found]
    false = sorted(found - {*terms, *pairs}, key=str)
    return Outcome(missed, false, result.quality.ok, errors, pulls)


def summary(outcomes: list[Outcome]) -> str:
    errors, pulls = (
        {k: np.concatenate([getattr(o, what)[k] for o in outcomes]) for k in outcomes[0].errors}
        for what in ("errors", "pulls")
    )
    counts = {what: sum(bool(getattr(o, what)) for o in outcomes) for what in ("missed", "false", "ok")}
    sizes = {name: rms(own[np.isfinite(own)]) for name, own in errors.items()}
    every = np.abs(np.concatenate([*pulls.values()]))
    return (
        f"{len(outcomes)} runs, {counts}; RMS error T1 {sizes['T1']:.2%}, T2 {sizes['T2']:.2%}, "
        f"detuning {sizes['detuning']:.1f} Hz, ZZ {sizes['ZZ']:.1f} Hz; "
        f"held {np.mean(every < 1.96):.1%} of {len(every)} ("
        + ", ".join(
            f"{name} {np.mean(np.abs(own) < 1.96):.1%}, worst {np.abs(own).max():.1f}"
            for name, own in pulls.items()
        )
        + f"); {sum(np.isinf(own).sum() for own in errors.values())} unresolved"
    )


def timed(function, seconds: list[float]):
    def wrapped(*arguments):
        started = time.perf_counter()
        try:
            return function(*arguments)
        finally:
            seconds.append(time.perf_counter() - started)

    return wrapped


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--save", metavar="FOLDER", help="keep each result there")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*echo")
    for name in options.cases:
        outcomes, fits, surveys = [], [], [0.0]
        for seed in range(options.seed, options.seed + options.runs):
            processor = CASES[name](np.random.default_rng(seed))
            with (
                mock.patch.object(LikelihoodAnalysis, "run", timed(LikelihoodAnalysis.run, fits)),
                mock.patch.object(IdlePlanner, "_last", timed(IdlePlanner._last, surveys)),
            ):
                result = learn(**processor.arguments(1_000_000, seed), progress=False)
            if options.save:
                result.save(f"{options.save}/{name}-{seed}.npz")
            outcomes.append(last := judge(result, processor))
            if last.missed or last.false or not last.ok:
                named = [
                    [[from_label(p) for p in np.atleast_1d(key)] for key in own]
                    for own in (last.missed, last.false)
                ]
                print(
                    f"  seed {seed}: missed {named[0]}, false {named[1]}",
                    *result.quality.warnings,
                    flush=True,
                )
        print(
            f"{name}: {summary(outcomes)}; fit {np.mean(fits):.1f} s, choice {sum(surveys) / len(fits):.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
