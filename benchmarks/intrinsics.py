"""Whether the raw LLVM pays, against plain numba: python -m benchmarks.intrinsics"""

import timeit

import numpy as np
from numba import njit

from qiskit_lindblad._forward.vectors import LANES, add_scaled


@njit(fastmath={"contract"}, inline="always")
def plain_add_scaled(target, to, source, start, factor):
    for lane in range(LANES):
        target[to + lane] += factor * source[start + lane]


def sparse_product(add):
    """The inner loop of a propagation: rows of derivatives, added along the links of a generator."""

    @njit(fastmath={"contract"})
    def product(new, old, links, strengths, lanes):
        for e in range(len(links)):
            for lane in range(0, lanes, LANES):
                add(new, links[e, 1] * lanes + lane, old, links[e, 0] * lanes + lane, strengths[e])

    return product


def main() -> None:
    rng, size, lanes = np.random.default_rng(0), 256, 48
    new, old = np.zeros((2, size * lanes), np.float32)
    arguments = new, old, rng.integers(size, size=(10**5, 2)), rng.random(10**5, np.float32), lanes
    for name, add in ("LLVM", add_scaled), ("plain", plain_add_scaled):
        product = sparse_product(add)
        best = min(timeit.repeat(lambda product=product: product(*arguments), number=1, repeat=20))
        print(f"add_scaled, {name}: {best * 1e4:.1f} ns per link")


if __name__ == "__main__":
    main()
