"""Outcome distributions from QuTiP, built straight from the master equation, and a test against them."""

import numpy as np
import qutip
from scipy import stats
from scipy.sparse.linalg import expm_multiply

PAULIS = {"I": qutip.qeye(2), "X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}
AXES = {"+": ("X", 1), "-": ("X", -1), "r": ("Y", 1), "l": ("Y", -1), "0": ("Z", 1), "1": ("Z", -1)}


def pauli(label):
    return qutip.tensor([PAULIS[letter] for letter in label])


def liouvillian(model):
    terms = [value * pauli(label) for label, value in model.hamiltonian.items()]
    total = qutip.liouvillian(sum(terms, 0 * pauli("I" * model.num_qubits)))
    for (p, q), rate in model.dissipator.items():
        for (left, right), value in {(q, p): np.conj(rate), (p, q): rate}.items():
            a, b = pauli(left), pauli(right)
            total += value * (qutip.sprepost(a, b) - (qutip.spre(b * a) + qutip.spost(b * a)) / 2)
    return total


def evolve(model, state, time):
    """Evolve a density matrix given as an array."""
    generator = liouvillian(model).to("csr").data_as("csr_matrix")
    return expm_multiply(time * generator, state.ravel("F").astype(complex)).reshape(state.shape, order="F")


def distribution(model, time, prep, basis, *, readout_error=0.0, preparation_error=0.0, echoed=()):
    """Probabilities by outcome, with qubit 0 as the lowest bit. Readout errors are [qubit, 2] or a number.

    `echoed` has a flag for each position that gets an X half way.
    """
    width = model.num_qubits
    contrast = 1 - 2 * np.broadcast_to(preparation_error, width)[::-1]
    factors = [(1 + c * AXES[s][1] * PAULIS[AXES[s][0]]) / 2 for s, c in zip(prep, contrast, strict=True)]
    state = qutip.tensor(factors).full()
    if any(echoed):
        pulse = pauli("".join("IX"[int(flag)] for flag in echoed[::-1])).full()
        state = evolve(model, pulse @ evolve(model, state, time / 2) @ pulse, time / 2)
    else:
        state = evolve(model, state, time)
    rotation, confusion = np.eye(1), np.eye(1)
    for letter, (up, down) in zip(basis, np.broadcast_to(readout_error, (width, 2))[::-1], strict=True):
        rotation = np.kron(rotation, np.linalg.eigh(-PAULIS[letter].full())[1])
        confusion = np.kron(confusion, [[1 - up, down], [up, 1 - down]])
    return confusion @ np.diag(rotation.conj().T @ state @ rotation).real


def histogram(bits):
    return np.bincount(bits @ (1 << np.arange(bits.shape[1])), minlength=1 << bits.shape[1])


def assert_drawn_from(histograms, distributions):
    """Pearson's test over all rows at the level 1e-5, with each row's rare outcomes pooled."""
    chi2 = dof = 0
    for seen, chances in zip(histograms, distributions, strict=True):
        expected = np.sum(seen) * np.clip(chances, 0, None)
        rare = expected < 10
        assert stats.poisson.sf(seen[rare].sum() - 1, expected[rare].sum() + 1e-9) > 1e-7
        chi2 += ((seen[~rare] - expected[~rare]) ** 2 / expected[~rare]).sum()
        dof += (~rare).sum() - 1 + rare.any() * (expected[rare].sum() > 1)
    assert stats.chi2.sf(chi2, dof) > 1e-5, f"χ² = {chi2:.0f} on {dof} degrees of freedom"
