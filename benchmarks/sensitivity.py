"""Whether chosen settings still find any light term: python -m benchmarks.sensitivity [--runs N] [--width 3|8]

Each run plants a random term of weight one or two, at 1.5 times the limit of uniformly random settings: two of their
forecast standard errors above the threshold. With `--against`, another checkout gets the same terms at that limit.
"""

import argparse
from pathlib import Path

import numpy as np

from qiskit_lindblad import Lindbladian
from qiskit_lindblad._design.forecast import expected_errors, prior_model
from qiskit_lindblad._design.rounds import main_round
from qiskit_lindblad._design.window import expected_window
from qiskit_lindblad._experiments.idle.planning.pilot import idle_pilot
from qiskit_lindblad._inference.search.thresholds import LIMIT_MARGIN, threshold
from qiskit_lindblad._noise.terms import Kind, Term
from qiskit_lindblad._pauli.labels import from_label, support

from .checkouts import HERE, learn_in
from .models import chip
from .scoring import score

READOUT_ERROR = 0.015


def device(width: int, rng: np.random.Generator) -> Lindbladian:
    """Qubits as on the chip. Beyond four only pairs are coupled, so that any planted term can be simulated."""
    whole = chip(rng, width=width, planted=False)
    kept = {
        p: h
        for p, h in whole.hamiltonian.items()
        if width <= 4 or len({q // 2 for q in support(from_label(p))}) == 1
    }
    return Lindbladian(kept, whole.dissipator)


def planted(usual: Lindbladian, size: float, rng: np.random.Generator) -> Lindbladian:
    width, model = usual.num_qubits, prior_model(usual, np.full(usual.num_qubits, READOUT_ERROR))
    term = model.terms[0]
    while term in model.index:
        qubits = sorted(rng.choice(width, rng.choice([1, 2, 2, 2]), replace=False).tolist())
        term = Term(Kind(rng.choice([0, 0, 1])), tuple((q, int(rng.integers(1, 4))) for q in qubits))
    pilot = idle_pilot(width, 10**6, rng)
    main = main_round(width, 10**6 - pilot.total, expected_window(model, pilot.settings), rng, piloted=True)
    wider = model.adding([term])
    limit = (threshold(term, width) + LIMIT_MARGIN) * expected_errors(wider, [pilot, main])[wider.index[term]]
    return Lindbladian(*wider.keeping([term]).coefficients(np.array([size * limit])), num_qubits=width)


def study(checkout: Path, width: int, size: float, seeds: range) -> None:
    devices = {}
    for seed in seeds:
        usual = device(width, rng := np.random.default_rng(seed))
        devices[seed] = usual + planted(usual, size, rng), READOUT_ERROR
    results = learn_in(checkout, devices)
    outcomes = [score(result, truth) for result, (truth, _) in zip(results, devices.values(), strict=True)]
    print(
        f"{width} qubits, {size} times the limit: found in {sum(not o.missed for o in outcomes)} of {len(seeds)} runs, "
        f"a false term in {sum(bool(o.false) for o in outcomes)}:",
        *(f"{o.false} for {o.missed}" for o in outcomes if o.false),
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--seed", type=int, default=3000)
    parser.add_argument("--width", type=int, default=3)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.runs)
    study(HERE, options.width, 1.5, seeds)
    if options.against:
        study(options.against, options.width, 1.0, seeds)


if __name__ == "__main__":
    main()
