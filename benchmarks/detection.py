"""Shots needed to detect a Hamiltonian term of size η: the second derivative against the score test.

python -m benchmarks.detection

Each point is the budget at which half of the simulated runs detect the term, found by a staircase.
The first two tests fire at 5 σ, know the rest of the device, and run on multinomial counts of exact
outcome distributions over all settings. The third is `fit` with its own threshold, on simulated shots.
"""

from collections.abc import Callable
from functools import reduce
from itertools import product

import numpy as np
from qiskit.quantum_info import DensityMatrix, Statevector

from qiskit_lindblad import Lindbladian, fit
from qiskit_lindblad._data.settings import PREP_LETTERS, Settings
from qiskit_lindblad._inference.population import rate_samples
from qiskit_lindblad._pauli.labels import from_label
from qiskit_lindblad.protocol import chebyshev_nodes, derivative_weights

from .figures import new_figure, save_figure
from .models import PER_US, sample

BACKGROUND = Lindbladian({"IX": 0.8 * PER_US, "ZZ": 1.0 * PER_US}, {("IZ", "IZ"): 0.1 * PER_US})
# No product of the background's Paulis gives it, so its error rate starts as η² t².
TERM = "XY"
FLIP = 0.015
SIGMAS = 5
DERIVATIVE_TIMES = chebyshev_nodes(0.6e-6, 3)
LIKELIHOOD_TIMES = chebyshev_nodes(2.8e-6, 7)
EIGENSTATES = {"X": "+-", "Y": "rl", "Z": "01"}

Trial = Callable[[float], bool]


def device(eta: float) -> Lindbladian:
    return BACKGROUND + Lindbladian({TERM: eta})


def every_setting() -> Settings:
    preps, bases = (list(map("".join, product(letters, repeat=2))) for letters in (PREP_LETTERS, "XYZ"))
    return Settings.from_labels(np.zeros(324), *zip(*product(preps, bases), strict=True))


def distributions(model: Lindbladian, times: np.ndarray, settings: Settings) -> np.ndarray:
    """Exact probabilities `[time, setting, outcome]`, with readout errors."""
    states = [DensityMatrix.from_label(prep).data.ravel("F") for prep in settings.prep_labels()]
    effects = [
        [
            Statevector.from_label("".join(outcome)).to_operator().data.ravel("F")
            for outcome in product(*(EIGENSTATES[letter] for letter in basis))
        ]
        for basis in settings.basis_labels()
    ]
    channels = np.array([model.to_superop(time).data for time in times])
    ideal = np.einsum("soi,tij,sj->tso", np.conj(effects), channels, states, optimize=True).real
    return ideal @ reduce(np.kron, [np.array([[1 - FLIP, FLIP], [FLIP, 1 - FLIP]])] * 2)


def counts_trial(chances: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> Trial:
    """Test the sum of `values[time, setting, outcome]` over the shots against its standard error."""

    def trial(shots: float) -> bool:
        each = max(round(shots / chances[..., 0].size), 1)
        counts = rng.multinomial(each, chances / chances.sum(axis=-1, keepdims=True))
        variances = (chances * values**2).sum(axis=-1) - (chances * values).sum(axis=-1) ** 2
        return bool((counts * values).sum() > SIGMAS * np.sqrt(each * variances.sum()))

    return trial


def second_derivative(eta: float, rng: np.random.Generator) -> Trial:
    settings = every_setting()
    settings = settings.take((settings.axes == settings.bases).all(axis=1))
    # Population recovery's value of a single shot, for each setting and outcome. Distinct times keep
    # it from treating these listed shots as a sample.
    listed = settings.take(np.repeat(np.arange(len(settings)), 4))
    listed.delays[:] = np.arange(len(listed))
    outcomes = np.tile(np.arange(4, dtype=np.uint8), len(settings))[:, None]
    single = rate_samples(
        [from_label(TERM)], listed, np.arange(len(listed) + 1), outcomes, flip_probability=np.full(2, FLIP)
    )
    values = np.multiply.outer(derivative_weights(DERIVATIVE_TIMES, order=2), single.reshape(-1, 4))
    return counts_trial(distributions(device(eta), DERIVATIVE_TIMES, settings), values, rng)


def score_test(eta: float, rng: np.random.Generator) -> Trial:
    settings, step = every_setting(), 1e-5 * PER_US
    below, null, above, true = (
        distributions(device(h), LIKELIHOOD_TIMES, settings) for h in (-step, 0, step, eta)
    )
    return counts_trial(true, (above - below) / null, rng)


def search(eta: float, rng: np.random.Generator) -> Trial:
    def trial(shots: float) -> bool:
        settings = Settings.random(np.resize(np.append(LIKELIHOOD_TIMES, 0), 900), 2, rng)
        data = sample(device(eta), settings, max(round(shots / 900), 1), seed=rng, readout_error=FLIP)
        return TERM in fit(data, start=BACKGROUND, slow_noise=False, progress=False).hamiltonian_terms

    return trial


def staircase(trial: Trial, steps: int) -> float:
    """Raise the budget until the term is seen, then step down after a hit and up after a miss."""
    shots = 4e3
    while not trial(shots):
        shots *= 3
    visited, hit = [], True
    for _ in range(steps):
        shots *= 1 / 1.4 if hit else 1.4
        visited.append(shots)
        hit = trial(shots)
    return float(np.exp(np.mean(np.log(visited[steps // 4 :]))))


def main() -> None:
    rng = np.random.default_rng(0)
    figure, ax = new_figure(1)
    for name, method, etas, steps in [
        ("second derivative", second_derivative, np.geomspace(1e-3, 0.1, 7), 200),
        ("score test", score_test, np.geomspace(1e-3, 0.03, 6), 200),
        ("fit", search, np.geomspace(2e-3, 0.03, 5), 16),
    ]:
        shots = [staircase(method(eta * PER_US, rng), steps) for eta in etas]
        line, covariance = np.polyfit(np.log(etas), np.log(shots), 1, cov=True)
        print(f"{name}: exponent {line[0]:.2f} ± {np.sqrt(covariance[0, 0]):.2f}")
        print(*(f"  η = {eta:.2g}/µs: {n:.2g} shots" for eta, n in zip(etas, shots, strict=True)), sep="\n")
        (points,) = ax.loglog(etas, shots, "o", label=f"{name}, exponent {line[0]:.2f}")
        ax.loglog(etas, np.exp(np.polyval(line, np.log(etas))), color=points.get_color(), linewidth=1)
    ax.set(xlabel="size η of the term (rad/µs)", ylabel="shots to detect it")
    figure.legend(loc="outside lower center", frameon=False)
    save_figure(figure, "detection")


if __name__ == "__main__":
    main()
