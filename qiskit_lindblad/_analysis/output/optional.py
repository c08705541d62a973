"""Optional dependencies."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or name the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f"This needs {module}: pip install 'qiskit-lindblad[{extra}]'.") from error
