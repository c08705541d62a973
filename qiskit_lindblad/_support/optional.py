"""Optional dependencies, loaded on first use."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        remedy = f"In the checkout, run: pip install '.[{extra}]'"
        raise ImportError(f"This needs {module}, from qiskit-lindblad[{extra}]. {remedy}") from error
