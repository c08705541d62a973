"""Pickles of release 0.1, which name classes by private paths that are gone.

Stand-in modules answer for those paths. A class whose fields have changed is caught as plain state and goes
through version 1 of the file format, so this file need not follow the classes.
"""

import sys
from functools import partial
from io import BytesIO
from pkgutil import resolve_name
from types import ModuleType, SimpleNamespace
from typing import Any


def _now(path: str) -> Any:
    return resolve_name(f"{__package__}{path}")


class _Rebuilt:
    """Pickle makes an object before it reads its state, so the stand-in has to turn into the real thing."""

    def _become(self, real: Any) -> None:
        vars(self).update(vars(real))
        self.__class__ = type(real)


class _ShotData(_Rebuilt):
    def __setstate__(self, state: dict[str, Any]) -> None:
        self._become(_now(":ShotData")(**state))


class _Lindbladian(_Rebuilt):
    def __setstate__(self, state: dict[str, Any]) -> None:
        self._become(_now(":Lindbladian")(**{name.lstrip("_"): value for name, value in state.items()}))


class _Fit(SimpleNamespace):
    """The state of a fit, whose terms are (kind, Pauli, Pauli) with the kinds and shapes as numbers."""


def current_fit(fit: Any, data: Any) -> Any:
    """`fit` itself, unless it comes from an old pickle."""
    if not isinstance(fit, _Fit):
        return fit
    archive = _now("._formats.archive")
    to_label = _now("._pauli.labels:to_label")
    model = fit.model
    header = {key: getattr(fit, key) for key in ("window", "chi2_per_dof", "warnings", "notes")} | {
        "terms": [
            [("h", "a", "re", "im")[kind], *(to_label(p, model.width) for p in paulis if p)]
            for kind, *paulis in model.terms
        ],
        "slow_noise": [("none", "gaussian", "telegraph")[shape] for shape in model.shapes],
        "hamiltonian": dict(fit.lindbladian.hamiltonian),
        "dissipator": [[p, q, a.real, a.imag] for (p, q), a in fit.lindbladian.dissipator.items()],
        "detection_limits": dict(fit.detection_limits),
    }
    result = archive.section("result", 1, header, values=model.values, covariance=fit.covariance)
    archive.write_archive(stream := BytesIO(), result, _now("._data.shots:shots_section")(data))
    return _now("._results.output.file:read_result")(stream)[0]


class _Term:
    def __new__(cls, *fields: Any) -> Any:
        return fields


# By old module and name: a stand-in, or the module that has the class today ("" for the package itself).
_OLD: dict[str, dict[str, Any]] = {
    "_core.archive": {"FormatError": "._formats.archive"},
    "_core.lindbladian": {"Lindbladian": _Lindbladian},
    "_core.mapping": {"FrozenMap": "._support.mapping", "PairMap": "._support.mapping"},
    "_core.settings": {"Settings": "._data.settings"},
    "_core.shots": {"ShotData": _ShotData, "Origin": "._data.origin"},
    "_estimation.model": {"Fit": _Fit, "Model": SimpleNamespace, "Term": _Term, "Kind": int, "Shape": int},
    "_analysis.result": {
        "LindbladResult": lambda fit, data: _now(":LindbladResult")(current_fit(fit, data), data),
        "Quality": "",
    },
    "_analysis.estimate": {"Estimate": ""},
    "_analysis.likelihood": {"LikelihoodAnalysis": ""},
    "_analysis.coefficient": {"CoefficientAnalysis": "", "CoefficientResult": "._paper.coefficient_analysis"},
    "_analysis.structure": {"StructureAnalysis": "", "StructureResult": "._paper.structure_analysis"},
    "_analysis.derived.comparison": dict.fromkeys(["Change", "Comparison"], "._results.derived.comparison"),
    "_analysis.derived.figures": {"SlowNoise": "._results.derived.figures"},
    "_analysis.derived.jumps": {"Jump": "._experiments.idle.jumps"},
    "_analysis.derived.unexpected": {"Finding": "._results.finding"},
    "_experiments.coefficient": {"CoefficientExperiment": ""},
    "_experiments.errors": {"RunError": ""},
    "_experiments.structure": {"StructureExperiment": ""},
    "_protocol.chebyshev": {"ErrorBounds": "._paper.chebyshev"},
    "_protocol.design": {"Design": ".protocol", "Probe": ".protocol"},
    "_protocol.graph": {"DualGraph": ".protocol"},
    "_protocol.rates": {"TimeSeries": ".protocol"},
    "_protocol.resolution": {"LowerBoundInstances": "._paper.lower_bound"},
    "_protocol.schedules": {"Schedule": ".protocol"},
}


def _look_up(names: dict[str, Any], name: str) -> Any:
    if name not in names:
        raise AttributeError(f"This release of qiskit-lindblad cannot unpickle a {name}.")
    return _now(f"{names[name]}:{name}") if isinstance(names[name], str) else names[name]


def register() -> None:
    """Make the old paths importable. Nothing is loaded until a pickle asks for a class."""
    # The name `_experiments` is in use again, for a package without the old modules.
    for path in {*_OLD, *(path.rpartition(".")[0] for path in _OLD)} - {"_experiments"}:
        module = sys.modules[f"{__package__}.{path}"] = ModuleType(f"{__package__}.{path}")
        vars(module).update(__path__=[], __getattr__=partial(_look_up, _OLD.get(path, {})))
