"""The likelihood analysis, and `fit`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ._data.shots import ShotData, check_shots
from ._data.steps import DELAY
from ._formats.limits import check_width
from ._inference.threads import numerical_work, thread_limit
from ._model.lindbladian import Lindbladian
from ._results.fit_record import Fit
from ._results.result import LindbladResult
from ._support.checks import check_count, check_probabilities
from ._support.progress import announcing_compilation, progress_bar

if TYPE_CHECKING:
    from ._estimator.options import Options
    from ._estimator.strategies.base import Strategy


class LikelihoodAnalysis:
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

    # A pickle of an earlier release has none.
    _threads: int | None = None

    def __init__(
        self,
        *,
        start: Lindbladian | None = None,
        search: bool = True,
        slow_noise: bool | None = None,
        preparation_error: ArrayLike | None = None,
        progress: bool | None = None,
        threads: int | None = None,
    ) -> None:
        if start is not None and not isinstance(start, Lindbladian):
            raise TypeError(
                f"start must be a Lindbladian, such as result.lindbladian, not {type(start).__name__}."
            )
        if search not in (True, False):
            raise ValueError(f"search must be True or False, not {search!r}.")
        if slow_noise not in (True, False, None):
            raise ValueError(f"slow_noise must be True, False or None, not {slow_noise!r}.")
        if not search and start is None:
            raise ValueError("search=False refits a known structure, so it needs start=.")
        if preparation_error is not None:
            errors = check_probabilities(preparation_error, "preparation_error", np.size(preparation_error))
            if errors.max(initial=0) >= 0.5:
                raise ValueError(f"preparation_error must be below 0.5, not {preparation_error!r}.")
        self._start = start
        self._search = bool(search)
        self._slow_noise = slow_noise
        self._preparation_error = preparation_error
        self._progress = progress
        self._threads = None if threads is None else check_count(threads, "threads")

    def run(self, data: ShotData) -> LindbladResult:
        """Analyse shots, as `fit` does.

        Args:
            data: Shots with any settings, delays and numbers of shots.

        Returns:
            The `LindbladResult`.
        """
        from ._estimator.strategies.sweeps import idle_strategy  # numba is slow to import

        check_shots(data, DELAY)
        return LindbladResult(self._analyse(data, idle_strategy), data)

    def _analyse(self, data: ShotData, strategy_for: Callable[[ShotData, Options], Strategy]) -> Fit:
        from ._estimator.analysis import analyse
        from ._estimator.options import Options

        preparation_error = self._check_width(data.num_qubits)
        with self._working(), numerical_work(), progress_bar(self._progress, "Fitting") as bar:

            def report(state: str) -> None:
                bar.set_postfix_str(state, refresh=False)
                bar.update()

            options = Options(self._start, self._search, self._slow_noise, preparation_error, report)
            return analyse(data, options, strategy_for)

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Apply `threads` and `progress` to the numerical work inside."""
        with thread_limit(self._threads), announcing_compilation(self._progress):
            yield

    def _check_width(self, width: int) -> np.ndarray | None:
        """Check the options against the number of qubits, and return each qubit's preparation error."""
        check_width(width)
        if self._start is not None and self._start.num_qubits != width:
            raise ValueError(f"start has {self._start.num_qubits} qubits, but the experiment has {width}.")
        if self._preparation_error is None:
            return None
        return check_probabilities(self._preparation_error, "preparation_error", width)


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
