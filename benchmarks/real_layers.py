"""Layers with and without real noise: python -m benchmarks.real_layers [--runs N] [--widths 2 3] [--keep FOLDER]"""

import argparse
import pickle
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qiskit_lindblad import LayerResult, Lindbladian, ShotData, fit_layer, learn_layer

from .layers import NoisyLayer, false_terms, pulls
from .real_noise.layers import LAYER_NOISES, RealLayer, real_layer


@dataclass(frozen=True)
class Run:
    """The shots of one run, and the layer with its mean error over them."""

    data: ShotData
    truth: NoisyLayer


@dataclass(frozen=True)
class Outcome:
    """One result against the truth. The pulls are of the Hamiltonian terms above 8 σ."""

    missed: list[str]
    false: list
    ok: bool
    pulls: NDArray[np.float64]

    def __str__(self) -> str:
        worst = abs(self.pulls).max(initial=0)
        return f"missed {self.missed}, false {self.false}, ok {self.ok}, worst of {len(self.pulls)} pulls {worst:.1f}"


def draw(width: int, seed: int, noises: Collection[str] = LAYER_NOISES) -> RealLayer:
    return real_layer(width, np.random.default_rng(seed), noises)


def measure(device: RealLayer, seed: int, shots: int = 1_000_000) -> tuple[ShotData, Lindbladian]:
    """The shots that `learn_layer` asks for, and the mean error over them."""
    if not device.noises:
        # The package's own sampler is exact here, and faster.
        return device.clean.learn(seed, shots=shots, fit=False), device.clean.error
    arguments = device.arguments(shots, seed)
    return learn_layer(**arguments, fit=False, progress=False), arguments["sampler"].truth()


def run(
    width: int,
    seed: int,
    noises: Collection[str] = LAYER_NOISES,
    shots: int = 1_000_000,
    keep: str | Path | None = None,
) -> Run:
    """Draw a layer and measure it. The folder `keep` stores the run, or returns it if it is there."""
    device = draw(width, seed, noises)
    if keep is None:
        data, error = measure(device, seed, shots)
    else:
        case = "+".join(sorted(noises)).replace("/", "-over-") or "clean"
        shots_file = Path(keep, f"layer-{width}-{case}-{seed}-{shots}.npz")
        truth_file = shots_file.with_suffix(".pickle")
        if truth_file.exists():
            data = ShotData.load(shots_file)
            error = pickle.loads(truth_file.read_bytes())
        else:
            data, error = measure(device, seed, shots)
            Path(keep).mkdir(parents=True, exist_ok=True)
            data.save(shots_file)
            truth_file.write_bytes(pickle.dumps(error))
    return Run(data, replace(device.clean, error=error))


def judge(result: LayerResult, truth: NoisyLayer) -> Outcome:
    missed = [label for label in truth.planted if label not in result.hamiltonian_terms]
    return Outcome(missed, false_terms(result, truth), result.quality.ok, np.array(pulls(result, truth)["h"]))


def error_bar_ratios(noisy: LayerResult, clean: LayerResult, truth: NoisyLayer) -> NDArray[np.float64]:
    """Noisy over clean, for the terms above 8 σ without the noise. It is infinite if the noise hides the term."""
    ratios = []
    for label, estimate in clean.hamiltonian_terms.items():
        if abs(truth.error.hamiltonian.get(label, 0)) > 8 * estimate.stderr:
            found = noisy.hamiltonian_terms.get(label)
            ratios.append(np.inf if found is None else found.stderr / estimate.stderr)
    return np.array(ratios)


def summary(outcomes: Sequence[Outcome]) -> str:
    missed = sum(len(outcome.missed) for outcome in outcomes)
    false = sum(bool(outcome.false) for outcome in outcomes)
    ok = sum(outcome.ok for outcome in outcomes)
    text = f"{len(outcomes)} runs: {missed} planted terms missed, false terms in {false}, ok in {ok}"
    sizes = abs(np.concatenate([outcome.pulls for outcome in outcomes]))
    if len(sizes):
        text += f"; coverage {np.mean(sizes < 1.96):.1%} of {len(sizes)}, worst pull {sizes.max():.1f}"
    return text


def _ratio_summary(ratios: NDArray[np.float64]) -> str:
    listed = ratios[np.isfinite(ratios)]
    text = f"{len(ratios) - len(listed)} of {len(ratios)} terms lost"
    if len(listed):
        text += f", median {np.median(listed):.2f}, largest {listed.max():.2f}"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--seed", type=int, default=3000)
    parser.add_argument("--widths", type=int, nargs="+", choices=[2, 3, 4], default=[2, 3])
    parser.add_argument("--noises", nargs="+", choices=sorted(LAYER_NOISES), default=sorted(LAYER_NOISES))
    parser.add_argument("--shots", type=int, default=1_000_000)
    parser.add_argument(
        "--keep", metavar="FOLDER", help="store the shots there, or refit those that it holds"
    )
    options = parser.parse_args()
    outcomes: dict[str, list[Outcome]] = {"clean": [], "noisy": []}
    ratios = []
    for seed in range(options.seed, options.seed + options.runs):
        width = options.widths[seed % len(options.widths)]
        results = {}
        for name, noises in ("clean", ()), ("noisy", options.noises):
            measured = run(width, seed, noises, options.shots, options.keep)
            started = time.perf_counter()
            results[name] = result = fit_layer(measured.data, progress=False)
            seconds = time.perf_counter() - started
            outcomes[name].append(judge(result, measured.truth))
            line = f"  seed {seed}, {width} qubits, {name}: {outcomes[name][-1]}; fit {seconds:.1f} s"
            print(line, *result.quality.warnings, flush=True)
        ratios.append(error_bar_ratios(results["noisy"], results["clean"], measured.truth))
        print(f"  seed {seed}, error bars noisy/clean: {_ratio_summary(ratios[-1])}", flush=True)
    for name, own in outcomes.items():
        print(f"{name}: {summary(own)}")
    print(f"error bars noisy/clean: {_ratio_summary(np.concatenate(ratios))}")


if __name__ == "__main__":
    main()
