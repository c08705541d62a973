"""Which sampler reaches a backend, and what must be true of one that the user brings."""

import sys
from collections.abc import Iterable
from functools import reduce
from typing import Any

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target

from .._support.checks import check_qubits
from .._support.words import described

# Aer holds the state of all active qubits at once.
_MAX_AER_QUBITS = 12
_RUNTIME = "qiskit_ibm_runtime"
_GENERIC = "qiskit.providers.fake_provider"


def is_a(value: object, module: str, name: str) -> bool:
    """`isinstance` that imports nothing: there is no instance of a class whose module was never loaded."""
    kind = getattr(sys.modules.get(module), name, None)
    return isinstance(kind, type) and isinstance(value, kind)


def lookup(value: object, path: str) -> Any:
    """A dotted attribute, or `None`."""
    return reduce(lambda owner, name: getattr(owner, name, None), path.split("."), value)


def resolve(backend: Any, sampler: Any) -> tuple[BackendV2 | None, Any]:
    """The backend and the user's sampler, when `backend` may also be a session, a sampler or `None`."""
    if sampler is None and is_a(backend, f"{_RUNTIME}.session", "Session"):
        from qiskit_ibm_runtime import Sampler

        backend, sampler = None, Sampler(mode=backend)
    elif sampler is None and isinstance(backend, BaseSamplerV2):
        backend, sampler = None, backend
    if not isinstance(backend, BackendV2) and (backend is not None or sampler is None):
        hint = " Look a name up with QiskitRuntimeService().backend(name)." * isinstance(backend, str)
        raise TypeError(
            f"backend must be a BackendV2, a session or a SamplerV2, not {described(backend)}.{hint}"
        )
    if sampler is None:
        return backend, None
    if isinstance(sampler, BackendV2 | type) or not callable(getattr(sampler, "run", None)):
        raise TypeError(f"sampler must be a SamplerV2, not {sampler!r}.")
    _check_options(sampler)
    own = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    own = own() if callable(own) and not isinstance(own, BackendV2) else own
    if not isinstance(own, BackendV2):
        return backend, sampler
    if backend is not None and own.name != backend.name and (is_ibm(own) or _is_fake(own)):
        raise ValueError(f"The sampler runs on {own.name}, but the backend given is {backend.name}.")
    return own if backend is None else backend, sampler


def bypass_warning(backend: BackendV2 | None, sampler: Any) -> str | None:
    """A sentence if the user's sampler simulates something else in place of running `backend`."""
    if backend is None:
        return None
    from_aer = is_a(sampler, "qiskit_aer.primitives", "SamplerV2")
    if _is_aer(backend):
        skips = from_aer and sampler._backend is not backend
    elif is_ibm(backend) or _is_fake(backend) or is_a(backend, _GENERIC, "GenericBackendV2"):
        skips = False
    else:
        skips = from_aer or is_a(sampler, _RUNTIME, "Sampler")
    if not (skips or isinstance(sampler, StatevectorSampler)):
        return None
    return (
        f"This {type(sampler).__name__} runs a simulator of its own and never calls {backend.name}, so the "
        "shots are not that backend's. Leave out sampler= to measure it."
    )


def chosen_qubits(
    backend: BackendV2 | None, sampler: Any, qubits: Iterable[int] | None
) -> Iterable[int] | None:
    """The qubits asked for, checked against the width of a `LindbladSampler`, which is also the default."""
    width = lookup(sampler, "_device.width")
    if not isinstance(width, int):
        return qubits
    if qubits is None:
        return None if backend is not None and backend.num_qubits <= width else range(width)
    return check_qubits(qubits, width)


def rep_delay(sampler: Any) -> float | None:
    """The pause between shots that the user chose, in seconds."""
    value = lookup(sampler, "options.execution.rep_delay")
    return float(value) if isinstance(value, int | float) else None


def is_ibm(backend: object) -> bool:
    return is_a(backend, f"{_RUNTIME}.ibm_backend", "IBMBackend")


def _is_aer(backend: object) -> bool:
    return is_a(backend, "qiskit_aer", "AerSimulator")


def _is_fake(backend: object) -> bool:
    return is_a(backend, f"{_RUNTIME}.fake_provider.fake_backend", "FakeBackendV2")


def _check_options(sampler: Any) -> None:
    for inner in getattr(sampler, "__dict__", {}).values():
        if is_a(inner, _RUNTIME, "Sampler"):
            _check_options(inner)
    for option, allowed, reason in (
        ("dynamical_decoupling.enable", False, "Dynamical decoupling fills the idle time with pulses"),
        ("twirling.enable_gates", False, "Gate twirling removes the barriers around the idle time"),
        ("twirling.enable_measure", False, "Measurement twirling removes the barriers around the idle time"),
        ("execution.init_qubits", True, "A qubit that is not reset keeps the state of the shot before"),
        ("execution.meas_type", "classified", "A readout that is not classified gives no bits"),
    ):
        value = lookup(sampler, f"options.{option}")
        # An option that is not set is None, or a marker object in the server-side sampler.
        if isinstance(value, bool | str) and value != allowed:
            raise ValueError(
                f"{reason}, which changes what is measured. Set sampler.options.{option} = {allowed!r}."
            )


def default_sampler(backend: BackendV2, qubits: tuple[int, ...]) -> tuple[Any, Any]:
    """A sampler for `backend`, and the batch that was opened for it, if any."""
    # Asking the class keeps a wrapper that forwards attributes from being bypassed.
    if hasattr(type(backend), "_direct_sampler") and (direct := backend._direct_sampler()) is not None:
        return direct, None
    aer = _is_aer(backend)
    dense = _is_fake(backend) or (
        aer and backend.options.method not in ("matrix_product_state", "stabilizer")
    )
    if dense and len(qubits) > _MAX_AER_QUBITS:
        raise ValueError(
            f"{backend.name} is simulated by Aer, which is too slow for {len(qubits)} qubits. Choose at most "
            f"{_MAX_AER_QUBITS} qubits, or give a LindbladSampler as the sampler."
        )
    if aer:
        from qiskit_aer.primitives import SamplerV2

        return SamplerV2.from_backend(backend), None
    if not (is_ibm(backend) or _is_fake(backend)):
        # The samplers of Aer and the runtime would rebuild a simulator and never call this backend's `run`.
        return BackendSamplerV2(backend=backend), None

    from qiskit_ibm_runtime import Batch, Sampler
    from qiskit_ibm_runtime.utils.default_session import get_cm_session

    if is_ibm(backend) and get_cm_session() is not None:
        return Sampler(mode=backend), None
    batch = Batch(backend=backend if is_ibm(backend) else _Excerpt(backend, qubits))
    return Sampler(mode=batch), batch


class _Excerpt(BackendV2):
    """A fake backend with gate errors on the active qubits only.

    Aer converts the noise of the whole chip for every PUB, which takes seconds on 156 qubits.
    """

    def __init__(self, backend: BackendV2, qubits: tuple[int, ...]) -> None:
        super().__init__(name=backend.name, backend_version=backend.backend_version)
        whole = backend.target
        self._target = Target(
            num_qubits=whole.num_qubits, dt=whole.dt, qubit_properties=whole.qubit_properties
        )
        for name, entries in whole.items():
            if None not in entries:
                kept = {
                    on: entry if len(on) == 1 and on[0] in qubits else None for on, entry in entries.items()
                }
                self._target.add_instruction(whole.operation_from_name(name), kept, name=name)

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        raise NotImplementedError("The runtime's local mode reads only the target.")
