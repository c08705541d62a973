"""The arguments that `fit`, `fit_layer` and `fit_circuit` share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._data.shots import ShotData
from .._formats.limits import check_width
from .._inference.threads import numerical_work, thread_limit
from .._model.lindbladian import Lindbladian
from .._results.fit_record import Fit
from .._support.checks import check_count, check_probabilities
from .._support.progress import announcing_compilation, progress_bar

if TYPE_CHECKING:
    from .._inference.known import Known
    from .options import Options
    from .strategy import Strategy


class FitArguments:
    """Making one checks them."""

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

    def _analyse(
        self,
        data: ShotData,
        strategy_for: Callable[[ShotData, Options], Strategy],
        known: Known | None = None,
    ) -> Fit:
        from . import warm_up
        from .analysis import analyse
        from .options import Options

        preparation_error = self._check_width(data.num_qubits)
        with self._working(), numerical_work(), progress_bar(self._progress, "Fitting") as bar:

            def report(state: str) -> None:
                bar.set_postfix_str(state, refresh=False)
                bar.update()

            warm_up.start(data._settings.length_unit).join()
            options = Options(self._start, self._search, self._slow_noise, preparation_error, report)
            return analyse(data, replace(options, known=known or options.known), strategy_for)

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
