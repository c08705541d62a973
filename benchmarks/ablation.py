"""What each shortcut of the search is worth: python -m benchmarks.ablation [NAME ...]

Each number of `Tuning` below is set to the value that switches its rule off, and the same shots are fitted again.
"""

import argparse
import time
from unittest import mock

import numpy as np

from qiskit_lindblad import Lindbladian, fit
from qiskit_lindblad._tuning import TUNING

from .devices import measure, transmons, with_defect
from .models import chip, random_sparse, xxz_chain
from .scoring import score

OFF = {
    "cautious_growth": TUNING.growth,
    "most_attempts": 99,
    "large_gain": 0,
    "second_order": np.inf,
    "mimicry": 1,
    "early_margin": TUNING.margin,
    "per_qubit": 99,
    "early_share": 0,
    "kick_coarseness": 1,
    "scan_coarseness": 1,
    "relatives": 0,
    "suspects": 0,
}


def panel(rng: np.random.Generator) -> list[tuple]:
    """Registers with many and with few shots, wide devices of three kinds, and a qubit that misfits."""
    heavy = Lindbladian.from_jumps([("XIZIYIZIXIYI", 6e3)], hamiltonian={"IYIYIXIZIXIZ": 1.5e4})
    cases = [(random_sparse(3, rng), 1.5e-6, 2000, shots) for shots in (8, 8, 8, 8, 200, 200)]
    cases += [(transmons(3, rng), 60e-6, 2000, shots) for shots in (8, 8, 200)]
    cases += [
        (chip(rng, width=12), 60e-6, 4000, 250),
        (xxz_chain(6, rng), 0.5e-6, 2000, 400),
        (heavy, 50e-6, 4000, 50),
    ]
    faulty = transmons(2, rng)
    return [
        *((case[0], measure(*case, rng)) for case in cases),
        (faulty, with_defect(faulty, 2e4, 60e-6, 4000, rng)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(OFF), metavar="NAME")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    cases = panel(np.random.default_rng(options.seed))
    fit(cases[-2][1])
    for name in [None, *options.names]:
        with mock.patch.dict(vars(TUNING), {name: OFF[name]} if name else {}):
            started = time.process_time()
            scores = [score(fit(data), truth) for truth, data in cases]
        missed, false = (sum(len(getattr(s, what)) for s in scores) for what in ("missed", "false"))
        print(
            f"{name or 'as tuned'}: missed {missed}, false {false}, {time.process_time() - started:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
