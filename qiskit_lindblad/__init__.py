"""Learn the Lindbladian of idle qubits, with error bars, without naming the terms to look for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._analysis.coefficient import CoefficientAnalysis as CoefficientAnalysis
    from ._analysis.estimate import Estimate as Estimate
    from ._analysis.likelihood import LikelihoodAnalysis as LikelihoodAnalysis
    from ._analysis.likelihood import fit as fit
    from ._analysis.result import LindbladResult as LindbladResult
    from ._analysis.structure import StructureAnalysis as StructureAnalysis
    from ._core.lindbladian import Lindbladian as Lindbladian
    from ._core.shots import ShotData as ShotData
    from ._experiments.coefficient import CoefficientExperiment as CoefficientExperiment
    from ._experiments.errors import RunError as RunError
    from ._experiments.structure import StructureExperiment as StructureExperiment
    from ._learn import learn as learn
    from ._plan import plan as plan
    from ._protocol.design import patchwise_design as patchwise_design
    from ._simulation.sampler import LindbladSampler as LindbladSampler
    from ._simulation.simulator import LindbladSimulator as LindbladSimulator

# Names load on first use, so that importing the package pulls in neither Aer nor numba.
_HOMES = {
    "CoefficientAnalysis": "_analysis.coefficient",
    "CoefficientExperiment": "_experiments.coefficient",
    "Estimate": "_analysis.estimate",
    "LikelihoodAnalysis": "_analysis.likelihood",
    "LindbladResult": "_analysis.result",
    "LindbladSampler": "_simulation.sampler",
    "LindbladSimulator": "_simulation.simulator",
    "Lindbladian": "_core.lindbladian",
    "RunError": "_experiments.errors",
    "ShotData": "_core.shots",
    "StructureAnalysis": "_analysis.structure",
    "StructureExperiment": "_experiments.structure",
    "fit": "_analysis.likelihood",
    "learn": "_learn",
    "patchwise_design": "_protocol.design",
    "plan": "_plan",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
