"""The circuits of structure learning."""

from collections.abc import Iterable

from .._execution.experiment import IdleExperiment
from .._support.checks import check_qubits
from .sampling import node_settings
from .schedules import Schedule


class StructureExperiment(IdleExperiment):
    """Prepare random Pauli eigenstates, wait until each Chebyshev node, and measure in the same bases.

    Args:
        qubits: The physical qubits; position i of a label is `qubits[i]`.
        max_time: The window in seconds, as from `protocol.longest_window` with `order=2`.
        shots: The whole budget, never exceeded.
        degree: The degree of the interpolation, 3 by default; there is one more node than that.
        schedule: Takes the place of `max_time` and `degree`, and of `shots` unless that is given.
        shots_per_setting: By default up to 100, and more only to stay within 20,000 settings.
        calibrate: Spend 5% of the shots at t = 0, to calibrate preparation and readout.
        seed: Draws the settings.

    Example:
        >>> from qiskit_lindblad import StructureExperiment
        >>> len(StructureExperiment([0, 1], max_time=5e-6, shots=10_000, calibrate=False).circuits())
        4
    """

    def __init__(
        self,
        qubits: Iterable[int],
        *,
        max_time: float | None = None,
        shots: int | None = None,
        degree: int | None = None,
        schedule: Schedule | None = None,
        shots_per_setting: int | None = None,
        calibrate: bool = True,
        seed: int | None = None,
    ) -> None:
        physical = check_qubits(qubits)
        settings, repeats = node_settings(
            len(physical),
            patterns=None,
            order=2,
            max_time=max_time,
            degree=degree,
            schedule=schedule,
            shots=shots,
            shots_per_setting=shots_per_setting,
            calibrate=calibrate,
            seed=seed,
        )
        super().__init__(physical, settings, repeats, seed=seed, patterns=())
