"""A Lindbladian's connected groups, each with the engine that suits it."""

from .._model.lindbladian import Lindbladian
from . import dense, idle, trajectories
from .batch import Detunings

Engine = dense.DenseEngine | idle.IdleEngine | trajectories.TrajectoryEngine


class Engines:
    """Builds each engine on first use. A `fleeting` Lindbladian is one slice of a drift."""

    def __init__(self, lindbladian: Lindbladian, detunings: Detunings, *, fleeting: bool = False) -> None:
        self.components = lindbladian._components()
        self._detunings, self._fleeting = detunings, fleeting
        self._built: dict[tuple[int, ...], Engine] = {}
        for qubits, part in self.components.items():
            if len(qubits) > trajectories.MAX_QUBITS and (term := idle.obstacle(part)):
                raise ValueError(
                    f"Cannot simulate the {len(qubits)} connected qubits {list(qubits)}: their term {term} "
                    f"limits them to {trajectories.MAX_QUBITS}. Larger groups may have only Z strings in the "
                    "Hamiltonian, real dephasing by Z strings, and jumps made of one qubit's X and Y."
                )

    def touching(self, wanted: set[int]) -> list[tuple[tuple[int, ...], Engine]]:
        """The groups that hold any of these qubits."""
        return [(qubits, self._engine(qubits)) for qubits in self.components if not wanted.isdisjoint(qubits)]

    def _engine(self, qubits: tuple[int, ...]) -> Engine:
        if qubits not in self._built:
            part, detunings = self.components[qubits], self._detunings.take(qubits)
            small = len(qubits) <= dense.MAX_QUBITS and not any(map(any, detunings))
            # The dense engine is the fastest per shot, but the slowest to build.
            if (self._fleeting or not small) and idle.obstacle(part) is None:
                self._built[qubits] = idle.IdleEngine(part, detunings)
            elif small:
                self._built[qubits] = dense.DenseEngine(part)
            else:
                self._built[qubits] = trajectories.TrajectoryEngine(part, detunings)
        return self._built[qubits]
