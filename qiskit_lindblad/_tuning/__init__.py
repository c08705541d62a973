"""The numbers that steer the design, the fit and the verdict, each with its reason.

Times are in units of the window, and gains in χ². None changes what a result means, only how surely and how fast it is
reached. `benchmarks.ablation` measures what each is worth, at the value that it declares as `Off`, or else at half and
twice its own.

Four kinds of number stay beside their code: the error rates that the manual promises, the priors that define a block of
parameters, the sizes of buffers, and the precisions that are compiled into a kernel.
"""

from dataclasses import dataclass

from .design import DesignTuning
from .fit import FitTuning
from .layers import LayerTuning
from .levels import LevelTuning
from .nuisance import NuisanceTuning
from .search import SearchTuning
from .sweeps import SweepTuning
from .verdict import VerdictTuning


@dataclass
class Tuning(
    LevelTuning,
    DesignTuning,
    FitTuning,
    SearchTuning,
    NuisanceTuning,
    SweepTuning,
    LayerTuning,
    VerdictTuning,
):
    pass


TUNING = Tuning()
