"""A fake backend cut down to the noise of the qubits in use."""

from functools import cached_property
from typing import Any

from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target


class Excerpt(BackendV2):
    """A fake backend with gate errors on the active qubits only, and on their pairs only if the run `entangles`.

    Aer converts all the noise for every PUB. That takes seconds on 156 qubits, and most of it goes to the pairs.
    """

    def __init__(self, backend: BackendV2, qubits: tuple[int, ...], *, entangles: bool = True) -> None:
        super().__init__(name=backend.name, backend_version=backend.backend_version)
        whole = backend.target
        self._target = Target(
            num_qubits=whole.num_qubits, dt=whole.dt, qubit_properties=whole.qubit_properties
        )
        for name, entries in whole.items():
            if None not in entries:
                used = {on for on in entries if set(on) <= set(qubits) and (entangles or len(on) == 1)}
                kept = {on: entry if on in used else None for on, entry in entries.items()}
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
        """Older runtimes call this in local mode; newer ones read only the target."""
        return self._simulator.run(run_input, **options)

    @cached_property
    def _simulator(self) -> BackendV2:
        from qiskit_aer import AerSimulator

        return AerSimulator.from_backend(self)
