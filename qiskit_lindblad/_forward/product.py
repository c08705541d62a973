"""Closed forms for ZZ couplings with local noise, where a light cone would need 2^d strings for d partners.

Write an observable in σ± = X ± iY on some qubits and αI + βZ on the others. Such couplings keep it a product: each
of the others evolves by a 2 × 2 matrix, in the field of the σ±. All remaining terms must be weak. They enter at first
order, as an integral over the moment at which they act.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import kernel
from .._noise.terms import Kind, Term
from .._pauli.labels import Z
from .._pauli.packed import action, letter, pack
from .model import Model

# One qubit's operators, and their parts `[operator, Pauli]`.
IDENTITY, ALONG, RAISED, LOWERED = range(4)
_PARTS = np.array([[1, 0, 0, 0], [0, 0, 0, 1], [0, 1, 1j, 0], [0, 1, -1j, 0]])
_SIGNS = np.array([0, 0, 1, -1])

Letters = tuple[int, ...]


class Couplings(NamedTuple):
    """The exact part of a model. L†Z = push − relaxation · Z, and σ± fades at m · dephasing · m for signs m."""

    fields: NDArray[np.float64]
    shifts: NDArray[np.float64]
    dephasing: NDArray[np.float64]
    relaxation: NDArray[np.float64]
    push: NDArray[np.float64]

    @classmethod
    def of(cls, model: Model) -> Couplings:
        own = np.zeros((3, model.width))
        pairs = np.zeros((2, model.width, model.width))
        couplings = cls(own[0], pairs[0], pairs[1], own[1], own[2])
        for term, value in zip(model.terms, model.values.tolist(), strict=False):
            for name, qubits, factor in exact_parts(term):
                array = getattr(couplings, name)
                array[qubits] = array[qubits[::-1]] = array[qubits] + factor * value
        return couplings

    def among(self, qubits: NDArray[np.int64]) -> Couplings:
        return Couplings(*(array[np.ix_(*[qubits] * array.ndim)] for array in self))


@cache
def exact_parts(term: Term) -> tuple[tuple[str, tuple[int, ...], float], ...]:
    """What a unit of the term adds to the `Couplings`."""
    qubits = term.support
    if term.only_z and term.kind == Kind.HAMILTONIAN and len(qubits) <= 2:
        return (("fields" if len(qubits) == 1 else "shifts", qubits, 1.0),)
    if term.only_z and term.kind == Kind.REAL and len(term.left) == len(term.right) == 1:
        return (("dephasing", qubits, 2.0),)
    if len(qubits) > 1 or term.kind == Kind.HAMILTONIAN:
        return ()
    matrix = _images(_local(term), (ALONG,)), _images(_local(term), (RAISED,))
    parts = (
        ("relaxation", qubits, -matrix[0].get((ALONG,), 0j).real),
        ("push", qubits, matrix[0].get((IDENTITY,), 0j).real),
        ("dephasing", qubits * 2, -matrix[1].get((RAISED,), 0j).real),
    )
    return tuple(part for part in parts if part[2])


@cache
def weak_parts(term: Term, signs: Letters) -> tuple[tuple[Letters, Letters, complex], ...]:
    """The rest of the term, as (operators, their images, factor), where its qubits hold σ± with these `signs`."""
    options = [(IDENTITY, ALONG) if not sign else (RAISED if sign > 0 else LOWERED,) for sign in signs]
    return tuple(
        (before, after, factor)
        for before in product(*options)
        for after, factor in _images(_local(term), before).items()
        if not exact_parts(term) or (len(signs) == 1 and _SIGNS[after[0]] != signs[0])
    )


def _local(term: Term) -> Term:
    return Term(term.kind, *(tuple((term.support.index(q), code) for q, code in pauli) for pauli in term[1:]))


@cache
def _images(term: Term, operators: Letters) -> dict[Letters, complex]:
    """L† of a product of operators, for a unit of a term on their qubits."""

    def packed(pauli: Iterator[tuple[int, int]] | tuple) -> tuple[int, int]:
        words = [pack(code, slot) for slot, code in pauli]
        return sum(x for x, _ in words), sum(z for _, z in words)

    images = defaultdict[Letters, complex](complex)
    back = np.linalg.inv(_PARTS)
    for codes in product(*(np.flatnonzero(_PARTS[operator]).tolist() for operator in operators)):
        factor, x, z = action(
            int(term.kind), *packed(term.left), *packed(term.right), *packed(enumerate(codes))
        )
        found = [letter(x, z, slot) for slot in range(len(operators))]
        for image in product(*(np.flatnonzero(np.abs(back[code]) > 0.1).tolist() for code in found)):
            images[image] += factor * _PARTS[operators, codes].prod() * back[found, image].prod()
    return {image: factor for image, factor in images.items() if abs(factor) > 1e-9}


class Product(NamedTuple):
    """For each `[delay, moment]`: a factor, times σ± where `signs` are not zero, times α + βZ on every qubit."""

    factor: NDArray[np.complex128]
    signs: NDArray[np.int64]
    alpha: NDArray[np.complex128]
    beta: NDArray[np.complex128]

    @classmethod
    def of(cls, width: int, slots: Letters, operators: Letters) -> Product:
        ones = np.ones((1, 1, width), complex)
        return cls(ones[:, :, 0], np.zeros(width, np.int64), ones, 0 * ones)._with(slots, operators)

    def waited(self, couplings: Couplings, times: NDArray[np.float64]) -> Product:
        signs = self.signs
        span = times[:, :, None]
        precession = 2j * (signs @ couplings.shifts) * (signs == 0)
        half = couplings.relaxation * (signs == 0) / 2
        feeding = precession + couplings.push * (signs == 0)
        # The exponential of [[0, feeding], [precession, −relaxation]].
        root = np.sqrt(half**2 + precession * feeding)
        root = np.where(np.abs(root) < 1e-4, 1e-4, root)
        rising = np.exp((root - half) * span) / 2
        falling = np.exp((-root - half) * span) / 2
        even = rising + falling
        odd = (rising - falling) / root
        return Product(
            self.factor
            * np.exp((2j * signs @ couplings.fields - signs @ couplings.dephasing @ signs) * times),
            signs,
            (even + odd * half) * self.alpha + odd * feeding * self.beta,
            (even - odd * half) * self.beta + odd * precession * self.alpha,
        )

    def flipped(self, echoed: NDArray[np.bool_]) -> Product:
        """Through X on the `echoed` slots."""
        signs = np.where(echoed, -self.signs, self.signs)
        return Product(self.factor, signs, self.alpha, np.where(echoed, -self.beta, self.beta))

    def replaced(self, slots: Letters, before: Letters, after: Letters) -> Product:
        """The part that has the operators `before` on these slots, with those `after` in their place."""
        factor = self.factor
        for slot, operator in zip(slots, before, strict=True):
            factor = factor * (self.beta if operator == ALONG else self.alpha)[:, :, slot]
        return self._replace(factor=factor)._with(slots, after)

    def _with(self, slots: Letters, operators: Letters) -> Product:
        signs = self.signs.copy()
        alpha = self.alpha.copy()
        beta = self.beta.copy()
        own = list(slots)
        along = np.array(operators) == ALONG
        signs[own] = _SIGNS[list(operators)]
        alpha[:, :, own] = ~along
        beta[:, :, own] = along
        return Product(self.factor, signs, alpha, beta)

    def coherences(self, bloch: NDArray[np.float64]) -> NDArray[np.complex128]:
        """⟨σ±⟩ `[slot, row]` where there is one, for the Bloch vectors `[slot, row, axis]`."""
        own = bloch[self.signs != 0, :, :2].astype(np.float32, order="C").view(np.complex64)[:, :, 0]
        return np.conjugate(own, out=own, where=self.signs[self.signs != 0, None] < 0)

    def mean(self, bloch: NDArray[np.float64], delay: NDArray[np.int64]) -> NDArray[np.complex128]:
        """The expectation in each row's product state, summed over the moments. `delay` is each row's."""
        tables = (
            np.ascontiguousarray(a.swapaxes(1, 2), np.float32) for t in self[2:] for a in (t.real, t.imag)
        )
        return _sum_products(self.factor, *tables, bloch, delay, self.coherences(bloch).prod(axis=0))


@kernel
def _sum_products(
    factor: NDArray,
    a: NDArray,
    ai: NDArray,
    b: NDArray,
    bi: NDArray,
    bloch: NDArray,
    delay: NDArray,
    scale: NDArray,
) -> NDArray:
    """scale · Σ over moments of factor · Π over slots of (α + βz), from the real and imaginary parts of α and β."""
    result = np.zeros(len(delay), np.complex128)
    moments = factor.shape[1]
    real = np.empty(moments, np.float32)
    imaginary = np.empty(moments, np.float32)
    for row, k in enumerate(delay):
        if scale[row] == 0:
            continue
        for m in range(moments):
            real[m] = factor[k, m].real
            imaginary[m] = factor[k, m].imag
        for slot in range(len(bloch)):
            z = np.float32(bloch[slot, row, Z - 1])
            for m in range(moments):
                x = a[k, slot, m] + z * b[k, slot, m]
                y = ai[k, slot, m] + z * bi[k, slot, m]
                real[m], imaginary[m] = real[m] * x - imaginary[m] * y, real[m] * y + imaginary[m] * x
        for m in range(moments):
            result[row] += scale[row] * complex(real[m], imaginary[m])
    return result


@kernel
def factor_slopes(tables: NDArray, bloch: NDArray, delay: NDArray, scale: NDArray) -> tuple:
    """Π (α + βz) for the first of the `tables` `[table, α or β, delay, slot]`, and what each other table makes of it.

    That is `[table, slot, row]`: `scale` times the product with this one slot's factor from that table.
    """
    count = len(tables) - 1
    width = len(bloch)
    whole = np.empty(len(delay), np.complex64)
    slopes = np.zeros((count, width, len(delay)), np.complex64)
    own = np.empty(width, np.complex64)
    before = np.empty(width, np.complex64)
    for row, k in enumerate(delay):
        total = np.complex64(1)
        for slot in range(width):
            own[slot] = tables[0, 0, k, slot] + tables[0, 1, k, slot] * np.float32(bloch[slot, row, Z - 1])
            before[slot] = total
            total = total * own[slot]
        whole[row] = total
        after = np.complex64(scale[row])
        for slot in range(width - 1, -1 if after else width, -1):
            z = np.float32(bloch[slot, row, Z - 1])
            others = before[slot] * after
            for i in range(count):
                slopes[i, slot, row] = others * (tables[i + 1, 0, k, slot] + tables[i + 1, 1, k, slot] * z)
            after *= own[slot]
    return whole, slopes
