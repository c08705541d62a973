"""Ordinary sweeps, fitted without a start: python -m benchmarks.sweeps [KIND ...] [--runs N]"""

import argparse
import warnings
from itertools import product

import numpy as np

from qiskit_lindblad import Lindbladian, LindbladResult, ShotData, fit
from qiskit_lindblad._data.settings import Settings

from .models import sample

# Each curve is (preparation, basis, echo).
_T1, _X, _Y, _HAHN = [("1", "Z", False)], [("+", "X", False)], [("+", "Y", False)], [("+", "X", True)]
KINDS = {
    "t1": _T1,
    "ramsey-x": _X,
    "ramsey-xy": _X + _Y,
    "hahn": _HAHN,
    "t1+ramsey": _T1 + _X,
    "all": _T1 + _X + _Y + _HAHN,
    "zz-ramsey": [(f"{bit}+", f"Z{axis}", False) for bit in "01" for axis in "XY"],
    "ramsey-y": _Y,
}


def draw(
    kind: str, rng: np.random.Generator, total_shots: int | None = None
) -> tuple[ShotData, Lindbladian, dict[str, float]]:
    """20 to 60 even delays over one to three lifetimes, with fringes up to 80% of the Nyquist frequency."""
    curves = KINDS[kind]
    width = len(curves[0][0])
    t1 = rng.uniform(50e-6, 300e-6, width)
    t2 = t1 * rng.uniform(0.4, 1.6, width)
    times = np.linspace(0, rng.uniform(1, 3) * (t1 if kind == "t1" else t2)[0], rng.integers(20, 61))
    fringes = rng.uniform(-0.8, 0.8, 2) / (2 * times[1])
    if all(basis != "Y" for _, basis, _ in curves) and width == 1:
        fringes = np.abs(fringes)
    detuning, shift = (fringes[0], 0) if width == 1 else (fringes.mean(), fringes[0] - fringes[1])
    terms = {"Z": np.pi * detuning} if width == 1 else {"IZ": np.pi * detuning, "ZZ": np.pi / 2 * shift}
    truth = Lindbladian.from_t1_t2(t1, t2, hamiltonian=terms)
    delays, preps, bases, echoes = zip(
        *((time, *curve) for curve, time in product(curves, times)), strict=True
    )
    flips = rng.uniform((0.005, 0.01), (0.015, 0.04), (width, 2))
    settings = Settings.from_labels(delays, preps, bases, echoes)
    shots = total_shots // len(settings) if total_shots else int(rng.choice([200, 1000, 4000]))
    data = sample(truth, settings, shots, seed=rng, readout_error=flips)
    figures = {f"{name}[{q}]": own[q] for name, own in (("T1", t1), ("T2", t2)) for q in range(width)}
    return data, truth, figures | {"detuning[0]": detuning} | ({"ZZ": shift} if width > 1 else {})


def estimates(result: LindbladResult) -> dict:
    columns = {"T1": result.t1, "T2": result.t2, "detuning": result.detuning}
    found = {f"{name}[{q}]": estimate for name, column in columns.items() for q, estimate in column.items()}
    return found | ({"ZZ": result.zz[0, 1]} if result.zz else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS), metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("error")
    for kind in options.kinds:
        pulls, false = {}, 0
        for seed in range(options.seed, options.seed + options.runs):
            data, truth, figures = draw(kind, np.random.default_rng([seed, list(KINDS).index(kind)]))
            result = fit(data, progress=False)
            false += not {*result.hamiltonian_terms, *result.dissipator_terms} <= {
                *truth.hamiltonian,
                *truth.dissipator,
            }
            for name, value in figures.items():
                estimate = estimates(result)[name]
                own = pulls.setdefault(name, [])
                own += [abs(estimate.value - value) / estimate.stderr] if estimate.stderr < np.inf else []
        cells = [
            f"{name} {np.mean(np.array(own) < 1.96):.1%} of {len(own)} (worst {max(own):.1f})"
            if own
            else f"{name} undetermined"
            for name, own in pulls.items()
        ]
        print(f"{kind}: false in {false};", ", ".join(cells), flush=True)


if __name__ == "__main__":
    main()
