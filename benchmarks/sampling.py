"""CPU time of exact sampling: 10,000 random settings at 100 shots each."""

import argparse
import time

import numpy as np

from qiskit_lindblad._data.settings import Settings

from . import models

# The model and its window in seconds.
CASES = {
    "transmon4": (lambda rng: models.transmon4(), 40e-6),
    "generic4": (lambda rng: models.generic4(), 2.8e-6),
    "random5": (lambda rng: models.random_sparse(5, rng), 2.8e-6),
    "clusters60": (lambda rng: models.shuffled_clusters(15, rng), 2.8e-6),
    "chip156": (models.chip, 60e-6),
    "chip400": (lambda rng: models.chip(rng, width=400), 60e-6),
    "xxz8": (lambda rng: models.xxz_chain(8, rng), 4e-6),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--settings", type=int, default=10_000)
    arguments = parser.parse_args()
    for name in arguments.cases:
        rng = np.random.default_rng(0)
        build, window = CASES[name]
        truth = build(rng)
        nodes = window * np.sin(np.pi * (np.arange(10) + 0.5) / 20) ** 2
        settings = Settings.random(np.resize(nodes, arguments.settings), truth.num_qubits, rng)
        models.sample(truth, settings.take(slice(1)), 1, seed=0)  # compiles
        start = time.process_time()
        data = models.sample(truth, settings, 100, seed=1, readout_error=0.015)
        print(f"{name:12} {data.total_shots:>10,} shots {time.process_time() - start:7.2f} s")


if __name__ == "__main__":
    main()
