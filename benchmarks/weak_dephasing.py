"""The error bar of T2 where dephasing is too weak to be listed: python -m benchmarks.weak_dephasing"""

import argparse

from qiskit_lindblad import Lindbladian, LindbladSimulator, learn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    backend = LindbladSimulator(Lindbladian.from_t1_t2([80e-6], [135e-6]), readout_error=0.015)
    seeds = range(options.seed, options.seed + options.runs)
    found = [learn(backend, shots=30_000, seed=seed, progress=False).t2[0] for seed in seeds]
    print(f"held in {sum(abs(t2.value - 135e-6) < 1.96 * t2.stderr for t2 in found)} of {options.runs}")


if __name__ == "__main__":
    main()
