"""The paper's guaranteed schedules, in SI units and with explicit constants."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._design.nodes import chebyshev_nodes
from .._support.checks import check_count, check_positive


@dataclass(frozen=True)
class Schedule:
    """What a guarantee asks for.

    Attributes:
        max_time: The window τ, in seconds.
        degree: The degree r; there are r + 1 nodes.
        node_accuracy: The accuracy ε_s of every estimate at every node.
        shots: The shots over all nodes that reach it, each with a setting drawn afresh.
    """

    max_time: float
    degree: int
    node_accuracy: float
    shots: int

    @property
    def times(self) -> NDArray[np.float64]:
        """The Chebyshev nodes, in seconds."""
        return chebyshev_nodes(self.max_time, self.degree)

    @property
    def resolution(self) -> float:
        """The smallest gap between two nodes, in seconds; at least 2τ/(r + 1)²."""
        return float(np.diff(self.times).min())

    @property
    def shortest_time(self) -> float:
        """The first node, in seconds; it is shorter than any gap."""
        return float(self.times[0])


def structure_schedule(
    *,
    num_qubits: int,
    eta: float,
    delta: float,
    sparsity: int | None = None,
    scale: float | None = None,
    norm_bound: float | None = None,
    hamiltonian: bool = True,
) -> Schedule:
    """The schedule that finds every term of size `eta` or more, except with probability `delta`.

    With Λ = `norm_bound`, or 2 · `sparsity` · `scale`, the window is τ = 1/(2Λ), and ::

        dissipator:   r = ⌈log₂(36 Λ/η)⌉,     ε_s = η / (20 Λ r³)
        Hamiltonian:  r = ⌈log₂(320 Λ²/η²)⌉,  ε_s = η² / (8 Λ² r⁵).

    Each node takes 72/ε_s² · ln(64 n (r + 1) / (ε_s δ)) shots, by Hoeffding's inequality.

    Args:
        num_qubits: The width n.
        eta: The smallest coefficient, in rad/s or 1/s.
        delta: The probability of failure.
        sparsity: The number M of non-zero h_P and a_PQ, counting (P, Q) and (Q, P).
        scale: A bound on every coefficient, in the units of `eta`. The paper sets it to 1.
        norm_bound: The tighter Λ, as from `norm_bound`, in place of `sparsity` and `scale`.
        hamiltonian: False gives the cheaper schedule for the dissipator alone.

    Returns:
        The `Schedule`.

    Raises:
        ValueError: Neither `norm_bound` nor both `sparsity` and `scale` are given.

    Example:
        >>> from qiskit_lindblad import protocol
        >>> protocol.structure_schedule(num_qubits=2, eta=1e4, delta=0.05, norm_bound=1e5).max_time
        5e-06
    """
    width = check_count(num_qubits, "num_qubits")
    eta = check_positive(eta, "eta")
    delta = _check_delta(delta)
    if norm_bound is not None and sparsity is None and scale is None:
        rate = check_positive(norm_bound, "norm_bound")
    elif norm_bound is None and sparsity is not None and scale is not None:
        rate = 2 * check_count(sparsity, "sparsity") * check_positive(scale, "scale")
    else:
        raise ValueError("Give either norm_bound, or both sparsity and scale (the largest coefficient).")
    if eta > rate:
        raise ValueError(
            f"eta={eta:g} exceeds the bound Λ={rate:g} on the whole Lindbladian; check the units."
        )
    if hamiltonian:
        # With η <= Λ this also meets the first derivative's accuracy of η/2.
        degree = math.ceil(math.log2(320 * (rate / eta) ** 2))
        accuracy = (eta / rate) ** 2 / (8 * degree**5)
    else:
        degree, accuracy = _first_derivative(rate, eta / 2, factorial=False)
    per_node = 72 / accuracy**2 * math.log(64 * width * (degree + 1) / (accuracy * delta))
    return Schedule(1 / (2 * rate), degree, accuracy, (degree + 1) * math.ceil(per_node))


def coefficient_schedule(
    *,
    epsilon: float,
    delta: float,
    conditioning: float,
    num_probes: int,
    scale: float,
    dual_degree: int | None = None,
    sparsity: int | None = None,
    locality: int | None = None,
    retention: float = 1.0,
) -> Schedule:
    """The schedule that gets every coefficient to `epsilon`, except with probability `delta`.

    Each derivative needs the accuracy ε_d = ε/ν. The window is τ = 1/(2Λ), ε_s = ε_d / (10 Λ r³), and ::

        from 𝔡:  Λ = 2 (𝔡 + 1) · scale,  r = max(16, ⌈4 log₂(8 Λ/ε_d)⌉)
        from M:  Λ = 2 M · scale,        r = ⌈log₂(18 Λ/ε_d)⌉.

    The paper has 𝔡 for 𝔡 + 1, but a probe on a term's patch meets that term and its 𝔡 neighbours.

    Args:
        epsilon: The accuracy of each real coefficient, in rad/s or 1/s.
        delta: The probability of failure.
        conditioning: ν, as `design.conditioning`.
        num_probes: The number of probes, `len(design.probes)`.
        scale: A bound on every coefficient, in the units of `epsilon`. The paper sets it to 1.
        dual_degree: The degree 𝔡 of the candidates' dual interaction graph.
        sparsity: The number M of non-zero coefficients, in place of `dual_degree`.
        locality: k = max(k_H, k_D). With it, the shots are those of shadows if these are fewer.
        retention: r_P · r_M. It multiplies the shots by its power −2k, so it needs `locality`.

    Returns:
        The `Schedule`.

    Raises:
        ValueError: Neither `dual_degree` nor `sparsity` is given.

    Example:
        >>> from qiskit_lindblad import protocol
        >>> needs = {"epsilon": 1e3, "delta": 0.05, "conditioning": 1, "num_probes": 2, "scale": 1e5}
        >>> protocol.coefficient_schedule(**needs, sparsity=2).degree
        13
    """
    probes = check_count(num_probes, "num_probes")
    scale = check_positive(scale, "scale")
    delta = _check_delta(delta)
    target = check_positive(epsilon, "epsilon") / check_positive(conditioning, "conditioning")
    if dual_degree is not None and sparsity is None:
        rate = 2 * (check_count(dual_degree, "dual_degree", minimum=0) + 1) * scale
    elif sparsity is not None and dual_degree is None:
        rate = 2 * check_count(sparsity, "sparsity") * scale
    else:
        raise ValueError("Give either dual_degree or sparsity.")
    if check_positive(retention, "retention") > 1 or (retention < 1 and locality is None):
        raise ValueError(f"retention={retention!r} must be at most 1, and below 1 it needs locality.")
    degree, accuracy = _first_derivative(rate, target, factorial=sparsity is None)
    failure = delta / (degree + 1) / probes
    per_node = probes * 2 / accuracy**2 * math.log(2 / failure)
    if locality is not None:
        k = check_count(locality, "locality")
        # One random setting in 9^k suits a probe; drawing twice that many makes a shortfall unlikely.
        shadows = 2 * 9**k * 2 / accuracy**2 * math.log(4 / failure)
        per_node = min(per_node, shadows) / retention ** (2 * k)
    return Schedule(1 / (2 * rate), degree, accuracy, (degree + 1) * math.ceil(per_node))


def _first_derivative(rate: float, target: float, *, factorial: bool) -> tuple[int, float]:
    """The degree and node accuracy that give a first derivative to `target` on the window 1/(2 rate)."""
    if factorial:
        degree = max(16, math.ceil(4 * math.log2(8 * rate / target)))
    else:
        degree = max(2, math.ceil(math.log2(18 * rate / target)))
    return degree, target / (10 * rate * degree**3)


def _check_delta(delta: float) -> float:
    if check_positive(delta, "delta") >= 1:
        raise ValueError(f"delta is a probability of failure and must be below 1, not {delta!r}.")
    return float(delta)
