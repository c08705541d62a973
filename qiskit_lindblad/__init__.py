"""Learn the Lindbladian of idle qubits or of a gate layer, with error bars, without naming the terms to look for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _old_pickles
from ._version import __version__ as __version__

if TYPE_CHECKING:
    from ._circuit_tools.improving import Improvement as Improvement
    from ._circuit_tools.layouts import LayoutRanking as LayoutRanking
    from ._circuit_tools.layouts import RankedLayout as RankedLayout
    from ._circuit_tools.transpiler_pass import ImproveCircuit as ImproveCircuit
    from ._data.shots import ShotData as ShotData
    from ._execution.errors import RunError as RunError
    from ._experiments.circuit.learning import fit_circuit as fit_circuit
    from ._experiments.circuit.learning import learn_circuit as learn_circuit
    from ._experiments.circuit.result import CircuitResult as CircuitResult
    from ._experiments.device.learning import fit_device as fit_device
    from ._experiments.device.learning import learn_device as learn_device
    from ._experiments.device.result import DeviceModel as DeviceModel
    from ._experiments.idle.jumps import Jump as Jump
    from ._experiments.idle.result import LindbladResult as LindbladResult
    from ._experiments.layer.figures import GateError as GateError
    from ._experiments.layer.learning import fit_layer as fit_layer
    from ._experiments.layer.learning import learn_layer as learn_layer
    from ._experiments.layer.result import LayerResult as LayerResult
    from ._fit import LikelihoodAnalysis as LikelihoodAnalysis
    from ._fit import fit as fit
    from ._learn import learn as learn
    from ._model.lindbladian import Lindbladian as Lindbladian
    from ._paper.coefficient_analysis import CoefficientAnalysis as CoefficientAnalysis
    from ._paper.coefficient_analysis import CoefficientResult as CoefficientResult
    from ._paper.coefficient_experiment import CoefficientExperiment as CoefficientExperiment
    from ._paper.design import patchwise_design as patchwise_design
    from ._paper.structure_analysis import StructureAnalysis as StructureAnalysis
    from ._paper.structure_analysis import StructureResult as StructureResult
    from ._paper.structure_experiment import StructureExperiment as StructureExperiment
    from ._plan import Plan as Plan
    from ._plan import plan as plan
    from ._prediction.budget import ErrorBudget as ErrorBudget
    from ._prediction.budget import ErrorSource as ErrorSource
    from ._prediction.validation import CircuitCheck as CircuitCheck
    from ._prediction.validation import Validation as Validation
    from ._results.derived.comparison import Change as Change
    from ._results.derived.comparison import Comparison as Comparison
    from ._results.derived.figures import SlowNoise as SlowNoise
    from ._results.error_bars import Estimate as Estimate
    from ._results.finding import Finding as Finding
    from ._results.history import history as history
    from ._results.quality import Quality as Quality
    from ._simulation.sampler import LindbladSampler as LindbladSampler
    from ._simulation.simulator import LindbladSimulator as LindbladSimulator

# Names load on first use, so that importing the package pulls in neither Aer nor numba.
_HOMES = {
    "Change": "_results.derived.comparison",
    "CircuitCheck": "_prediction.validation",
    "CircuitResult": "_experiments.circuit.result",
    "CoefficientAnalysis": "_paper.coefficient_analysis",
    "CoefficientExperiment": "_paper.coefficient_experiment",
    "CoefficientResult": "_paper.coefficient_analysis",
    "Comparison": "_results.derived.comparison",
    "DeviceModel": "_experiments.device.result",
    "ErrorBudget": "_prediction.budget",
    "ErrorSource": "_prediction.budget",
    "Estimate": "_results.error_bars",
    "Finding": "_results.finding",
    "GateError": "_experiments.layer.figures",
    "ImproveCircuit": "_circuit_tools.transpiler_pass",
    "Improvement": "_circuit_tools.improving",
    "Jump": "_experiments.idle.jumps",
    "LayerResult": "_experiments.layer.result",
    "LayoutRanking": "_circuit_tools.layouts",
    "LikelihoodAnalysis": "_fit",
    "LindbladResult": "_experiments.idle.result",
    "LindbladSampler": "_simulation.sampler",
    "LindbladSimulator": "_simulation.simulator",
    "Lindbladian": "_model.lindbladian",
    "Plan": "_plan",
    "Quality": "_results.quality",
    "RankedLayout": "_circuit_tools.layouts",
    "RunError": "_execution.errors",
    "ShotData": "_data.shots",
    "SlowNoise": "_results.derived.figures",
    "StructureAnalysis": "_paper.structure_analysis",
    "StructureExperiment": "_paper.structure_experiment",
    "StructureResult": "_paper.structure_analysis",
    "Validation": "_prediction.validation",
    "fit": "_fit",
    "fit_circuit": "_experiments.circuit.learning",
    "fit_device": "_experiments.device.learning",
    "fit_layer": "_experiments.layer.learning",
    "history": "_results.history",
    "learn": "_learn",
    "learn_circuit": "_experiments.circuit.learning",
    "learn_device": "_experiments.device.learning",
    "learn_layer": "_experiments.layer.learning",
    "patchwise_design": "_paper.design",
    "plan": "_plan",
}

__all__ = sorted(_HOMES)
_old_pickles.register()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
