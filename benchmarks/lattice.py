"""The patchwise design on the paper's lattice model: ν against n, and the rank growth.

python -m benchmarks.lattice [--seeds 16]
"""

import argparse
import resource
import time
from itertools import combinations, product

import numpy as np
from scipy import linalg, sparse

from qiskit_lindblad import patchwise_design
from qiskit_lindblad._pauli.labels import X, Y, Z, to_label
from qiskit_lindblad.protocol import Design

from .figures import new_figure, save_figure

SIZES = [(2, 3), (3, 3), (3, 4), (4, 4), (4, 5), (5, 6), (6, 7)]
OFFSETS = [(1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2)]


def lattice_candidates(
    rows: int, columns: int, rng: np.random.Generator
) -> tuple[list[str], list[tuple[str, str]]]:
    """The candidate supports of the paper's numerical study, on a periodic lattice."""
    width = rows * columns
    edges = {
        tuple(sorted({x * columns + y, (x + dx) % rows * columns + (y + dy) % columns}))
        for x, y, (dx, dy) in product(range(rows), range(columns), OFFSETS)
    }

    def paulis(patches: list) -> list[str]:
        return [
            to_label(zip(patch, codes, strict=True), width)
            for patch in patches
            for codes in product((X, Y, Z), repeat=len(patch))
        ]

    singles = paulis([(qubit,) for qubit in range(width)])
    local = singles + paulis(sorted(edge for edge in edges if len(edge) == 2))
    heavy: list[str] = []
    for weight, at_42 in (3, 50), (4, 10):
        wanted = len(heavy) + round(at_42 * width / 42)
        while len(heavy) < wanted:
            letters = zip(rng.choice(width, weight, replace=False), rng.integers(1, 4, weight), strict=True)
            if (label := to_label(letters, width)) not in heavy:
                heavy.append(label)
    return local + heavy, [(p, p) for p in local] + list(combinations(singles, 2))


def rank_growth(design: Design) -> np.ndarray:
    """The rank after each probe, measured by QR on the groups of rows that share columns."""
    matrix = design.matrix
    _, groups = sparse.csgraph.connected_components(sparse.bmat([[None, matrix], [matrix.T, None]]))
    gains = np.zeros(matrix.shape[0], dtype=int)
    row_groups = groups[: matrix.shape[0]]
    for rows in np.split(np.argsort(row_groups, kind="stable"), np.cumsum(np.bincount(row_groups))[:-1]):
        block = matrix[rows]
        pivots = np.diag(linalg.qr(block[:, np.unique(block.indices)].toarray().T, mode="r")[0])
        gains[rows[: len(pivots)]] = np.abs(pivots) > 1e-8
    return gains.cumsum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=16)
    seeds = parser.parse_args().seeds
    figure, (left, right) = new_figure()
    left.axhspan(10, 30, color="0.9", label="the paper's range")
    for rows, columns in SIZES:
        values, seconds = [], []
        for seed in range(seeds):
            candidates = lattice_candidates(rows, columns, np.random.default_rng(seed))
            start = time.process_time()
            design = patchwise_design(*candidates)
            seconds.append(time.process_time() - start)
            values.append(design.conditioning)
        left.plot([rows * columns] * seeds, values, "o", color="C0")
        print(
            f"{rows} x {columns}: matrix {design.matrix.shape}, ν from {min(values):.2f} to "
            f"{max(values):.2f}, at most {max(seconds):.1f} s of CPU",
            flush=True,
        )
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
    left.set(xlabel="qubits n", ylabel="conditioning ν", ylim=(0, 32), title=f"{seeds} seeds per size")
    left.legend(loc="upper left")

    ranks = rank_growth(design)
    prepass = len(candidates[0])
    print(f"rank {ranks[-1]} from {len(ranks)} probes, {ranks[prepass - 1]} of it from the pre-pass")
    count = np.arange(1, len(ranks) + 1)
    right.plot(count[:prepass], ranks[:prepass], color="C1", label="Hamiltonian pre-pass")
    right.plot(count[prepass:], ranks[prepass:], color="C0", label="patchwise probes")
    right.axhline(len(design.parameters), color="0.5", linestyle=":", label="parameters")
    right.set(xlabel="probes tried", ylabel="rank", title=f"n = {design.num_qubits}")
    right.legend(loc="lower right")
    save_figure(figure, "lattice")


if __name__ == "__main__":
    main()
