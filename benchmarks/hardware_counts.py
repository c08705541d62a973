"""Refits of published counts from ibm_cusco: python -m benchmarks.hardware_counts FILE

The counts and the calibration are those of L. Shirizly, G. Misguich and H. Landa, PRL 132, 010601
(haggaila/graph-state-dynamics, Apache-2.0), for qubits 22, 23 and 24, converted to our CSV layout.
"""

import argparse

import numpy as np

from qiskit_lindblad import Lindbladian, ShotData, fit

KILOHERTZ = {"IIZ": 15.17, "IZI": 28.98, "ZII": 12.01, "IZZ": -19.72, "ZZI": -15.31}
T1, T2, SPLITTINGS = [123e-6, 270e-6, 247e-6], [85e-6, 104e-6, 124e-6], [3.31e3, 2.25e3, 5.75e3]


def calibration() -> Lindbladian:
    return Lindbladian.from_t1_t2(
        T1, T2, hamiltonian={p: 2e3 * np.pi * value for p, value in KILOHERTZ.items()}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    data, start = ShotData.load(parser.parse_args().file), calibration()
    for name, options in ("no start", {}), ("refit", {"start": start, "search": False}):
        result = fit(data, **options)
        print(
            f"{name}: χ²/dof {result.quality.chi2_per_dof:.2f}, ok {result.quality.ok}",
            *result.quality.warnings,
        )
        for label, published in start.hamiltonian.items():
            print(
                f"  {label}: {result.hamiltonian_terms[label].value / published - 1:+.1%} from the calibration"
            )
        for qubit, noise in result.slow_noise.items():
            print(
                f"  qubit {22 + qubit}: ν {noise.frequency} Hz, {noise.shape} (published {SPLITTINGS[qubit]:.0f})"
            )


if __name__ == "__main__":
    main()
