"""The likelihood analysis, and `fit`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ._data.shots import ShotData, check_shots
from ._data.steps import DELAY
from ._estimator.arguments import FitArguments
from ._experiments.idle.result import LindbladResult
from ._model.lindbladian import Lindbladian

if TYPE_CHECKING:
    pass


class LikelihoodAnalysis(FitArguments):
    """`fit` as an object that keeps its options, to run on several data sets.

    Args:
        start: Terms and values to begin with, such as yesterday's result.
        search: Whether to add and drop terms. If False, exactly the terms of `start` are refitted.
        slow_noise: Whether to fit a detuning that changes from shot to shot on every qubit, or on none.
            By default each qubit is tested for it. False also keeps every coherence's decay exponential.
        preparation_error: The probability that a qubit starts in |1⟩, for all qubits or for each, if known.
            By default it is fitted.
        progress: Whether to show progress; by default only for slow work in a terminal or notebook.
        threads: The most threads to take. By default all cores, within any limit that is set for BLAS.

    Raises:
        ValueError: An option has a wrong value, or `search` is False without a `start`.

    Example:
        >>> from qiskit_lindblad import LikelihoodAnalysis, Lindbladian, LindbladSimulator, learn
        >>> model = Lindbladian({"Z": 4e4}, {("Z", "Z"): 5e3})
        >>> data = learn(LindbladSimulator(model), shots=10_000, seed=1, fit=False)
        >>> list(LikelihoodAnalysis(start=model, search=False).run(data).hamiltonian_terms)
        ['Z']
    """

    def run(self, data: ShotData) -> LindbladResult:
        """Analyse shots, as `fit` does.

        Args:
            data: Shots with any settings, delays and numbers of shots.

        Returns:
            The `LindbladResult`.
        """
        from ._experiments.sweeps.strategy import idle_strategy  # numba is slow to import

        check_shots(data, DELAY)
        return LindbladResult(self._analyse(data, idle_strategy), data)


def fit(
    data: ShotData,
    *,
    start: Lindbladian | None = None,
    search: bool = True,
    slow_noise: bool | None = None,
    preparation_error: ArrayLike | None = None,
    progress: bool | None = None,
    threads: int | None = None,
) -> LindbladResult:
    """Learn the Lindbladian of idle qubits from stored shots.

    It maximises the likelihood of the outcomes under ::

        dρ/dt = −i Σ h_P [P, ρ] + Σ a_PQ (P ρ Q − ½ {Q P, ρ})

    together with the flaws of the apparatus, and adds each term that stands out. The chance of any false term
    is 1%. Sweeps that are too narrow for a search, such as T1 and Ramsey data, get the expected terms that
    they determine.

    Args:
        data: Shots with any settings, delays and numbers of shots.
        start: Terms and values to begin with, such as yesterday's result.
        search: Whether to add and drop terms. If False, exactly the terms of `start` are refitted.
        slow_noise: Whether to fit a detuning that changes from shot to shot on every qubit, or on none.
            By default each qubit is tested for it. False also keeps every coherence's decay exponential.
        preparation_error: The probability that a qubit starts in |1⟩, for all qubits or for each, if known.
            By default it is fitted.
        progress: Whether to show progress; by default only for slow work in a terminal or notebook.
        threads: The most threads to take. By default all cores, within any limit that is set for BLAS.

    Returns:
        The `LindbladResult`. What the shots do not determine has an infinite error bar.

    Raises:
        TypeError: `data` is not `ShotData`.
        ValueError: An option does not suit the data, or the shots are those of a layer.

    Example:
        >>> import numpy as np
        >>> from qiskit_lindblad import ShotData, fit
        >>> times = np.linspace(0, 300e-6, 16)
        >>> ones = np.rint(1000 * (0.01 + 0.97 * np.exp(-times / 100e-6)))
        >>> counts = [{"1": n, "0": 1000 - n} for n in ones]
        >>> result = fit(ShotData.from_counts(times, ["1"] * 16, ["Z"] * 16, counts))
        >>> print(f"{result.t1[0].value * 1e6:.0f}", result.t2[0].stderr)
        100 inf
    """
    return LikelihoodAnalysis(
        start=start,
        search=search,
        slow_noise=slow_noise,
        preparation_error=preparation_error,
        progress=progress,
        threads=threads,
    ).run(data)
