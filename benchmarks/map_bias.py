"""The bias of the maps' total rate at small budgets: python -m benchmarks.map_bias [--runs N] [--shots N ...]

Each run has one layer of `cz` with uneven Pauli noise of 0.3 to 2% a gate, and SPAM errors.
"""

import argparse
from itertools import product

import numpy as np
from qiskit import QuantumCircuit

from qiskit_lindblad import (
    CircuitResult,
    Estimate,
    Lindbladian,
    LindbladSampler,
    ShotData,
    fit_circuit,
    learn_circuit,
)
from qiskit_lindblad._experiments.circuit.maps import fit_maps


def measure(gates: int, seed: int, shots: int) -> tuple[ShotData, float]:
    """The shots, and the true sum of the rates."""
    rng = np.random.default_rng(seed)
    layer = QuantumCircuit(2 * gates)
    rates = {}
    for gate in range(gates):
        layer.cz(2 * gate, 2 * gate + 1)
        labels = ["II" * (gates - 1 - gate) + p + q + "II" * gate for p, q in product("IXYZ", repeat=2)][1:]
        shares = rng.uniform(0.003, 0.02) * rng.dirichlet(np.ones(15))
        rates |= {(label, label): share for label, share in zip(labels, shares, strict=True)}
    sampler = LindbladSampler(
        Lindbladian({}, rates), layer=layer, readout_error=0.015, preparation_error=0.005, seed=seed
    )
    data = learn_circuit(None, layer, sampler=sampler, shots=shots, seed=seed, fit=False, progress=False)
    return data, sum(rates.values())


def total_rate(data: ShotData, like: CircuitResult) -> Estimate[float]:
    """The bare layer's fit only names crosstalk, of which there is none. So that of `like` serves every run."""
    maps = fit_maps(data, [layer._fit for layer in like.layers])
    return Estimate(maps.layers[0].rates.sum(), maps.total_errors[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60)
    parser.add_argument("--seed", type=int, default=33000)
    parser.add_argument("--gates", type=int, default=3)
    parser.add_argument("--shots", type=int, nargs="+", default=[8_000, 20_000, 80_000])
    options = parser.parse_args()
    like = fit_circuit(measure(options.gates, 0, 8000)[0], progress=False)
    for shots in options.shots:
        rows = []
        for seed in range(options.seed, options.seed + options.runs):
            data, truth = measure(options.gates, seed, shots)
            found = total_rate(data, like)
            rows.append((found.value / truth - 1, found.stderr / truth))
        errors, bars = np.array(rows).T
        print(
            f"{shots:,} shots: bias {errors.mean():+.1%} ± {errors.std() / len(errors) ** 0.5:.1%}, "
            f"rms error {errors.std():.1%}, error bar {bars.mean():.1%}; "
            f"95% intervals hold {np.mean(abs(errors) < 1.96 * bars):.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
