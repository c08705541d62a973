"""Learn the Lindbladian of idle qubits, with error bars, without naming the terms to look for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._core.lindbladian import Lindbladian as Lindbladian
    from ._core.shots import ShotData as ShotData

# Names load on first use, so that importing the package pulls in neither Aer nor numba.
_HOMES = {
    "Lindbladian": "_core.lindbladian",
    "ShotData": "_core.shots",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
