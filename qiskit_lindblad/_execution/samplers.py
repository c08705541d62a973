"""Which sampler reaches a backend, and what must be true of one that the user brings."""

from collections.abc import Iterable
from typing import Any

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2

from .._support.checks import check_qubits
from .._support.words import described
from .aer_delays import remember_relaxation
from .backends import RUNTIME, is_a, is_aer, is_fake, is_ibm, is_iqm, is_third_party, lookup
from .device_sampler import DeviceSampler
from .fake_chip import Excerpt

# Aer holds the state of all active qubits at once.
_MAX_AER_QUBITS = 12


def resolve(backend: Any, sampler: Any) -> tuple[BackendV2 | None, Any]:
    """The backend and the user's sampler, when `backend` may also be a session, a sampler or `None`."""
    if sampler is None and is_a(backend, f"{RUNTIME}.session", "Session"):
        from qiskit_ibm_runtime import Sampler

        sampler = Sampler(mode=backend)
        backend = None
    elif sampler is None and isinstance(backend, BaseSamplerV2):
        sampler = backend
        backend = None
    if not isinstance(backend, BackendV2) and (backend is not None or sampler is None):
        hint = (
            " Look a name up with QiskitRuntimeService().backend(name)." if isinstance(backend, str) else ""
        )
        raise TypeError(
            f"backend must be a BackendV2, a session or a SamplerV2, not {described(backend)}.{hint}"
        )
    if sampler is None:
        return backend, None
    if isinstance(sampler, BackendV2 | type) or not callable(getattr(sampler, "run", None)):
        raise TypeError(f"sampler must be a SamplerV2, not {sampler!r}.")
    _check_options(sampler)
    if (own := _own_backend(sampler)) is None:
        return backend, sampler
    if is_iqm(own) and _reads_hexadecimal(sampler) and not _is_replaceable(sampler):
        raise ValueError(
            f"A {type(sampler).__name__} reads the binary memory of {own.name} as hexadecimal, which corrupts "
            "the shots. Leave out sampler=, or give a plain BackendSamplerV2."
        )
    if backend is not None and own.name != backend.name and (is_ibm(own) or is_fake(own)):
        raise ValueError(f"The sampler runs on {own.name}, but the backend given is {backend.name}.")
    return own if backend is None else backend, sampler


def bypass_warning(backend: BackendV2 | None, sampler: Any) -> str | None:
    """A sentence if the user's sampler simulates something else in place of running `backend`."""
    if backend is None:
        return None
    if is_aer(backend):
        skips = is_aer_sampler(sampler) and _own_backend(sampler) is not backend
    else:
        skips = is_third_party(backend) and (is_aer_sampler(sampler) or _is_client_side(sampler))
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


def is_aer_sampler(sampler: object) -> bool:
    return is_a(sampler, "qiskit_aer.primitives", "SamplerV2")


def is_ours(sampler: object) -> bool:
    # Asking the class keeps a wrapper that forwards attributes from being bypassed.
    return hasattr(type(sampler), "_reseeded")


def reaches_ibm(backend: BackendV2 | None, sampler: Any) -> bool:
    """Whether the shots are paid for on IBM Quantum, and not just rehearsed with a device's target."""
    rehearses = is_ours(sampler) or isinstance(sampler, StatevectorSampler)
    return not rehearses and is_ibm(_own_backend(sampler) or backend)


def reaches_third_party(sampler: Any) -> bool:
    """Whether the sampler is one of those known to call `run` on a third party's backend."""
    calls = isinstance(sampler, DeviceSampler) or _reads_hexadecimal(sampler)
    return calls and is_third_party(_own_backend(sampler))


def safe_sampler(sampler: Any) -> Any:
    """The user's sampler; or ours with the same options, in place of one that mishandles its device."""
    if not (reaches_third_party(sampler) and _is_replaceable(sampler)):
        return sampler
    seeds = (lookup(sampler, f"options.{name}") for name in ("seed_simulator", "simulator.seed_simulator"))
    seed = next((seed for seed in seeds if isinstance(seed, int)), None)
    return DeviceSampler(_own_backend(sampler), lookup(sampler, "options.run_options"), seed)


def _own_backend(sampler: Any) -> BackendV2 | None:
    if is_aer_sampler(sampler):
        # It holds a simulator, and has no public name for it.
        return next((value for value in vars(sampler).values() if isinstance(value, BackendV2)), None)
    own = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    own = own() if callable(own) and not isinstance(own, BackendV2) else own
    return own if isinstance(own, BackendV2) else None


def _is_client_side(sampler: object) -> bool:
    """Whether it is the runtime's newer sampler, which simulates the target of a backend that is not IBM's."""
    return is_a(sampler, f"{RUNTIME}.executor_sampler", "SamplerV2")


def _reads_hexadecimal(sampler: object) -> bool:
    # The runtime's older sampler hands a backend that is not IBM's to `BackendSamplerV2`.
    return isinstance(sampler, BackendSamplerV2) or is_a(sampler, f"{RUNTIME}.sampler", "SamplerV2")


def _is_replaceable(sampler: object) -> bool:
    """Whether the user has added nothing to the sampler that replacing it would skip."""
    return type(sampler).__module__.split(".")[0] in ("qiskit", RUNTIME) and "run" not in vars(sampler)


def _check_options(sampler: Any) -> None:
    for inner in getattr(sampler, "__dict__", {}).values():
        if is_a(inner, RUNTIME, "Sampler"):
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
    compilation = (lookup(sampler, "options.run_options") or {}).get("circuit_compilation_options")
    if lookup(compilation, "dd_mode.name") == "ENABLED":
        raise ValueError(
            "Dynamical decoupling fills the idle time with pulses, which changes what is measured. "
            "Set dd_mode=DDMode.DISABLED in the circuit_compilation_options."
        )


def default_sampler(backend: BackendV2, qubits: tuple[int, ...], *, entangles: bool = True) -> Any:
    """A sampler for `backend`. On IBM Quantum it joins the session or batch that is open."""
    # Asking the class keeps a wrapper that forwards attributes from being bypassed.
    if hasattr(type(backend), "_direct_sampler") and (direct := backend._direct_sampler()) is not None:
        return direct
    aer = is_aer(backend)
    dense = is_fake(backend) or (aer and backend.options.method not in ("matrix_product_state", "stabilizer"))
    if dense and len(qubits) > _MAX_AER_QUBITS:
        raise ValueError(
            f"{backend.name} is simulated by Aer, which is too slow for {len(qubits)} qubits. Choose at most "
            f"{_MAX_AER_QUBITS} qubits, or give a LindbladSampler as the sampler."
        )
    if aer:
        from qiskit_aer.primitives import SamplerV2

        remember_relaxation(backend)
        return SamplerV2.from_backend(backend)
    # The samplers of Aer and the runtime would rebuild a simulator and never call these backends' `run`.
    if is_third_party(backend):
        return DeviceSampler(backend)
    if not (is_ibm(backend) or is_fake(backend)):
        return BackendSamplerV2(backend=backend)

    from qiskit_ibm_runtime import Sampler

    return Sampler(mode=backend if is_ibm(backend) else Excerpt(backend, qubits, entangles=entangles))
