"""What the user has asked of an analysis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._data.shots import ShotData
from .._forward.model import Model
from .._inference.known import NOTHING, Known
from .._inference.search.fitter import Fitter
from .._inference.search.space import SearchSpace
from .._model.lindbladian import Lindbladian


@dataclass(frozen=True)
class Options:
    """The arguments of `fit`, checked. `report` takes the text of the progress bar."""

    start: Lindbladian | None
    search: bool
    slow_noise: bool | None
    preparation_error: NDArray[np.float64] | None
    report: Callable[[str], None]
    known: Known = NOTHING
    # The qubits on which an earlier fit of the same shots has failed as it would beside a TLS.
    tls_suspects: frozenset[int] = frozenset()

    def begin(self, data: ShotData, space: SearchSpace, *, search: bool) -> tuple[Fitter, Model]:
        return Fitter.begin(
            data,
            space,
            start=self.start,
            search=search,
            slow_noise=self.slow_noise,
            preparation_error=self.preparation_error,
            report=self.report,
            known=self.known,
        )
