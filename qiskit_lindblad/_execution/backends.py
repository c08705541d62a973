"""Telling backends and samplers apart, without importing the packages that they come from."""

import sys
from functools import reduce
from typing import Any

from qiskit.providers import BackendV2

from .fake_chip import Excerpt

RUNTIME = "qiskit_ibm_runtime"
_QISKIT_SIMULATORS = (
    ("qiskit.providers.fake_provider", "GenericBackendV2"),
    ("qiskit.providers.basic_provider", "BasicSimulator"),
)


def is_a(value: object, module: str, name: str) -> bool:
    """`isinstance` that imports nothing: there is no instance of a class whose module was never loaded."""
    kind = getattr(sys.modules.get(module), name, None)
    return isinstance(kind, type) and isinstance(value, kind)


def lookup(value: object, path: str) -> Any:
    """A dotted attribute, or `None`."""
    return reduce(lambda owner, name: getattr(owner, name, None), path.split("."), value)


def is_ibm(backend: object) -> bool:
    return is_a(backend, RUNTIME, "IBMBackend")


def is_iqm(backend: object) -> bool:
    return is_a(backend, "iqm.qiskit_iqm.iqm_provider", "IQMBackend")


def is_aer(backend: object) -> bool:
    return is_a(backend, "qiskit_aer", "AerSimulator")


def is_fake(backend: object) -> bool:
    fake = is_a(backend, f"{RUNTIME}.fake_provider.fake_backend", "FakeBackendV2")
    return fake or isinstance(backend, Excerpt)


def is_third_party(backend: BackendV2 | None) -> bool:
    """Whether the backend is neither IBM's nor known to be a simulator, so that its shots may cost money."""
    if backend is None or is_ibm(backend) or is_aer(backend) or is_fake(backend):
        return False
    # A subclass with a `run` of its own may send the circuits anywhere.
    return not any(
        is_a(backend, module, name) and type(backend).run is getattr(sys.modules[module], name).run
        for module, name in _QISKIT_SIMULATORS
    )
