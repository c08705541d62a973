"""The time of `fit` on stored shots: python -m benchmarks.speed [CASE ...] [--against CHECKOUT]

With `--against`, the package in another checkout fits the same files.
"""

import argparse
import json
import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from qiskit_lindblad import Lindbladian, LindbladResult, ShotData

from .checkouts import HERE, run_in
from .closed import heisenberg_ladder, ions, sample_closed
from .devices import measure, uniform_settings
from .models import all_to_all, chip, random_sparse
from .scoring import score

# name: (model, window, settings), which share a million shots
CASES = {
    "chip": (chip, 60e-6, 10_000),
    "random": (partial(random_sparse, 5), 2e-6, 10_000),
    "ladder": (heisenberg_ladder, 0.2e-6, 10_000),
    "ions": (ions, 400e-6, 10_000),
    "all-to-all": (all_to_all, 60e-6, 10_000),
    "chip-1000": (partial(chip, width=1000), 60e-6, 10_000),
    "chip-100000-settings": (chip, 60e-6, 100_000),
    # Its fit compiles the kernels.
    "chip-12": (partial(chip, width=12), 60e-6, 500),
}
_FIT = """
import json, resource, sys, time
from qiskit_lindblad import ShotData, fit
fit(ShotData.load(sys.argv[1]), progress=False)
data = ShotData.load(sys.argv[2])
wall, cpu = time.perf_counter(), time.process_time()
result = fit(data, progress=False)
spent = time.perf_counter() - wall, time.process_time() - cpu
print(json.dumps([*spent, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6]))
result.save(sys.argv[3])
"""


def stored(name: str, seed: int, folder: Path) -> tuple[Lindbladian, Path]:
    """The case's model, and the file of its shots, which are drawn unless the folder has them."""
    (draw, window, count), rng = CASES[name], np.random.default_rng(seed)
    truth, path = draw(rng), folder / f"{name}-{seed}.npz"
    if not path.exists():
        if truth.dissipator:
            data: ShotData = measure(truth, window, count, min(10**6 // count, 100), rng)
        else:
            settings = uniform_settings(truth.num_qubits, window, count, rng)
            data = sample_closed(truth, settings, 100, rng, readout_error=0.01)
        data.save(path)
    return truth, path


def timed_fit(checkout: Path, name: str, seed: int, folder: Path) -> tuple[float, str]:
    """Fit in a process of its own, which has its own peak memory. Return the seconds and a report."""
    (truth, path), saved = stored(name, seed, folder), folder / f"result-{os.getpid()}.npz"
    output = run_in(checkout, _FIT, stored("chip-12", 0, folder)[1], path, saved)
    (wall, cpu, memory), result = json.loads(output), LindbladResult.load(saved)
    outcome = score(result, truth)
    return wall, (
        f"{wall:.1f} s ({cpu:.1f} s of CPU), {memory:.2f} GB; {outcome}, RMS error {outcome.rms_error:.3g}/s, "
        f"window {result.window * 1e6:.3g} µs; {' '.join(result.quality.warnings) or 'ok'}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES)[:5], metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seed", type=int, default=3000)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--folder", type=Path, help="keep the shots there")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.folder or Path(temporary)).resolve()
        for name in options.cases:
            seconds, report = timed_fit(HERE, name, options.seed, folder)
            print(f"{name}: {report}", flush=True)
            if options.against:
                other, report = timed_fit(options.against, name, options.seed, folder)
                print(f"  the other checkout: {report}; {other / seconds:.2f} times as long", flush=True)


if __name__ == "__main__":
    main()
