"""One term of any weight on eight qubits: python -m benchmarks.heavy [--runs N] [--seed S]

The draws take turns at a Hamiltonian term and a jump, and go through the weights from 8 down.
"""

import argparse
import time

import numpy as np

from qiskit_lindblad import Lindbladian, LindbladSampler, learn

from .problems import random_label
from .scoring import score

WIDTH = 8
SIZE = 4e4


def run(seed: int) -> tuple[bool, str]:
    """Whether the term was found with the verdict ok, and a line about it."""
    label = random_label(WIDTH, WIDTH - seed // 2 % WIDTH, np.random.default_rng(seed))
    is_jump = bool(seed % 2)
    hidden = Lindbladian.from_jumps([(label, SIZE)]) if is_jump else Lindbladian({label: SIZE})
    truth = Lindbladian.from_t1_t2([100e-6] * WIDTH, [80e-6] * WIDTH) + hidden
    start = time.perf_counter()
    sampler = LindbladSampler(truth, readout_error=0.01, seed=seed)
    result = learn(None, range(WIDTH), sampler=sampler, shots=300_000, seed=seed, progress=False)
    is_found = (label, label) in result.dissipator_terms if is_jump else label in result.hamiltonian_terms
    outcome = score(result, truth)
    line = (
        f"{seed}: {'jump' if is_jump else 'h'} {label}, found {is_found}, {outcome}, worst pull "
        f"{np.abs(outcome.pulls).max():.1f}, {time.perf_counter() - start:.0f} s {' '.join(result.quality.warnings)}"
    )
    return is_found and result.quality.ok, line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=8000)
    options = parser.parse_args()
    successes = 0
    for seed in range(options.seed, options.seed + options.runs):
        success, line = run(seed)
        successes += success
        print(line, flush=True)
    print(f"found with the verdict ok in {successes} of {options.runs}")


if __name__ == "__main__":
    main()
