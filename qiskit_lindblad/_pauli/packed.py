"""Pauli strings as two words of bits (x, z), and what a term of the generator does to them."""

import numpy as np

from .._kernels import kernel, subkernel

# The kinds of term: h_P, a_PP, and the two parts of a_PQ.
HAMILTONIAN, RATE, REAL, IMAG = range(4)


@kernel
def pack(code: int, slot: int) -> tuple[int, int]:
    """The string with the letter `code` at one place."""
    return int(0 < code < 3) << slot, int(code > 1) << slot


@kernel
def letter(x: int, z: int, slot: int) -> int:
    """The code at one place of a string."""
    return (x >> slot & 1) ^ 3 * (z >> slot & 1)


@subkernel
def popcount(word: int) -> int:
    """The number of ones. LLVM turns this form into one instruction."""
    u = np.uint64
    bits = u(word) - (u(word) >> u(1) & u(0x5555555555555555))
    bits = (bits & u(0x3333333333333333)) + (bits >> u(2) & u(0x3333333333333333))
    return int(np.int64((bits + (bits >> u(4)) & u(0x0F0F0F0F0F0F0F0F)) * u(0x0101010101010101) >> u(56)))


@subkernel
def _phase(x1: int, z1: int, x2: int, z2: int) -> int:
    """The power of i in the product of two Pauli strings."""
    return popcount(x1 & z1) + popcount(x2 & z2) - popcount((x1 ^ x2) & (z1 ^ z2)) + 2 * popcount(z1 & x2)


@kernel
def action(kind: int, px: int, pz: int, qx: int, qz: int, x: int, z: int) -> tuple[int, int, int]:
    """The factor f and the string R in L†(O) = f · θ · R, for the term θ on P and Q and the string O."""
    p_flips = popcount((px & z) ^ (pz & x)) & 1
    if kind == RATE:
        return -2 * p_flips, x, z
    if kind == HAMILTONIAN:
        return p_flips * (2 * (_phase(px, pz, x, z) & 3) - 4), x ^ px, z ^ pz
    q_flips = popcount((qx & z) ^ (qz & x)) & 1
    size = -4 if p_flips and q_flips else 2 * (q_flips - p_flips)
    power = (_phase(qx, qz, px, pz) + _phase(px ^ qx, pz ^ qz, x, z) + kind - REAL) & 3
    return 0 if power & 1 else size * (1 - power), x ^ px ^ qx, z ^ pz ^ qz
