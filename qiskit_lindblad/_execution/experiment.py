"""What every experiment shares: circuits, PUBs and running."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2

from .._data.settings import Settings
from .._data.shots import ShotData
from .._design.rounds import Round
from .._formats.archive import PathLike
from .._support.checks import check_count, check_qubits
from .._support.words import counted
from .dispatch import fingerprint
from .processor import Processor
from .runner import Runner
from .samplers import resolve
from .templates import Templates, by_length, pub_rows


class IdleExperiment:
    """Prepare a product of Pauli eigenstates, wait, and measure in a Pauli basis, for each setting.

    For random settings, `patterns` holds whatever besides the delays was not left to chance.
    """

    def __init__(
        self,
        qubits: Iterable[int],
        settings: Settings,
        shots_per_setting: int,
        *,
        seed: int | None = None,
        patterns: tuple[NDArray, ...] | None = None,
    ) -> None:
        self._qubits = check_qubits(qubits)
        if len(self._qubits) != settings.width:
            raise ValueError(
                f"qubits names {len(self._qubits)} qubits, but the settings have {settings.width}."
            )
        self._settings = settings
        self._shots_per_setting = check_count(shots_per_setting, "shots_per_setting")
        self._seed = None if seed is None else check_count(seed, "seed", minimum=0)
        # Without a seed the same arguments draw other settings, and must still resume the stored ones.
        fixed = tuple(settings.stored().values())
        self._identity = fixed if seed is not None or patterns is None else (settings.delays, *patterns)

    def circuits(self, backend: BackendV2 | None = None) -> list[QuantumCircuit]:
        """One parameterised circuit per delay and pattern of echoes, with the delay in `metadata["time"]`.

        Args:
            backend: With one they are ready to run: on its physical qubits, in its gates and on its timing grid.
                Without one, circuit qubit i is position i.

        Returns:
            The circuits, shortest first.
        """
        device = self._device(backend)
        templates = Templates(device)
        settings = self._sorted(device)
        return [templates.circuit(settings, rows[0]) for rows in pub_rows(settings)]

    def pubs(self, backend: BackendV2 | None = None) -> list[SamplerPub]:
        """The circuits with their parameter values and shots.

        Args:
            backend: As in `circuits`.

        Returns:
            PUBs for `SamplerV2.run`. Each circuit's `metadata` also lists the "preps" and "bases" of its bindings.
        """
        device = self._device(backend)
        return Templates(device).labelled_pubs(self._sorted(device), self._shots_per_setting)

    def run(
        self,
        backend: Any,
        *,
        sampler: BaseSamplerV2 | None = None,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> ShotData:
        """Run every setting and return the shots, with the delays as really run.

        Args:
            backend: A `BackendV2`, a runtime `Session` or `Batch`, a sampler, or `None` with `sampler`.
            sampler: A `SamplerV2` to use in place of the backend's usual one.
            checkpoint: A file that records jobs and shots as they come. An experiment with the same
                arguments resumes from it.
            progress: Whether to show progress. By default only slow work in a terminal or notebook does.

        Returns:
            The shots.

        Raises:
            RunError: A job failed or could not be reached. Its `data` holds the shots received.
        """
        request = {"shots_per_setting": self._shots_per_setting, "settings": fingerprint(self._identity)}
        runner = Runner(
            backend, sampler, self._qubits, checkpoint, request, seed=self._seed, progress=progress
        )
        self._check_delays(runner.device)
        return runner.run(0, Round(self._settings, self._shots_per_setting))

    def __repr__(self) -> str:
        settings = self._settings
        return (
            f"<{type(self).__name__}: {len(settings) * self._shots_per_setting:,} shots of "
            f"{counted(settings.width, 'qubit')} in {counted(len(settings), 'setting')}, "
            f"up to {settings.delays.max() * 1e6:.3g} µs>"
        )

    def _bound_circuits(self, gates_of: Processor | None = None) -> list[QuantumCircuit]:
        """One logical circuit per setting, which its metadata names; in the gates of a processor, if given."""
        settings = self._settings
        templates = Templates(self._device(None), gates_of)
        kinds = list(zip(settings.delays.tolist(), settings.cycle_index.tolist(), strict=True))
        rows = {kind: row for row, kind in enumerate(kinds)}
        by_kind = {kind: templates.circuit(settings, row) for kind, row in rows.items()}
        circuits = []
        for kind, prep, basis, values in zip(
            kinds, settings.prep_labels(), settings.basis_labels(), templates.angles(settings), strict=True
        ):
            circuit = by_kind[kind].assign_parameters(values)
            # The delays of a logical circuit are in seconds, so it states no dt.
            facts = {key: value for key, value in circuit.metadata.items() if key != "dt"}
            circuit.metadata = facts | {"prep": prep, "basis": basis}
            circuits.append(circuit)
        return circuits

    def _sorted(self, device: Processor) -> Settings:
        settings = device.aligned(self._settings)
        return settings.take(by_length(settings))

    def _device(self, backend: BackendV2 | None) -> Processor:
        if backend is None:
            return Processor(None, range(len(self._qubits)))
        device = Processor(resolve(backend, None)[0], self._qubits)
        device.check()
        self._check_delays(device)
        return device

    def _check_delays(self, device: Processor) -> None:
        if longest := float(self._settings.delays.max()):
            device.check_window(longest)
