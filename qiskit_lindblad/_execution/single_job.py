"""The user's own circuits as one job, with a checkpoint, so that it is never paid for twice."""

import hashlib
import secrets
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2

from .._formats.archive import PathLike, check_path, check_writable, open_archive, section, write_archive
from .._formats.qiskit_results import packed_bits
from .._support.checks import warn
from .connection import Connection
from .errors import OverQuota
from .failures import has_failed
from .ibm import unguarded_quota
from .jobs import JOB_SECONDS, MAX_EXECUTIONS
from .processor import Processor
from .samplers import rep_delay
from .waiting import Waiter, submit_patiently

_VERSION = 1


class SingleJob:
    """Each circuit gets the same `shots`, and lasts its `seconds`."""

    def __init__(
        self,
        circuits: Sequence[QuantumCircuit],
        seconds: Sequence[float],
        shots: int,
        checkpoint: PathLike | None,
    ) -> None:
        if len(circuits) * shots > MAX_EXECUTIONS:
            raise ValueError(
                f"{len(circuits) * shots:,} shots are more than the {MAX_EXECUTIONS:,} of one job."
            )
        self._circuits = [_with_one_register(circuit) for circuit in circuits]
        self._seconds = seconds
        self._shots = shots
        self._path = None if checkpoint is None else check_writable(check_path(checkpoint, "checkpoint"))
        self._state: dict[str, Any] = {"tag": None, "id": None}

    def counts(
        self, backend: BackendV2 | None, sampler: Any, qubits: tuple[int, ...], seed: int | None
    ) -> list[NDArray[np.int64]]:
        """For each circuit, by its classical bits as an integer."""
        self._state["request"] = _fingerprint(self._circuits, self._shots, backend)
        if (stored := self._resume()) is not None:
            return stored
        with Connection(backend, sampler, qubits) as connection:
            handle = self._found(connection) or self._submitted(connection, backend, sampler, qubits, seed)
            connection.close_batch()
            try:
                result = handle.result() if connection.local else Waiter().result(handle)
            except BaseException as error:
                self._stopped(handle, error, is_costly=not connection.local)
                raise
        counts = []
        for pub, circuit in zip(result, self._circuits, strict=True):
            packed = packed_bits(pub, circuit.num_clbits, "meas").reshape(-1, -(-circuit.num_clbits // 8))
            counts.append(
                np.bincount(packed @ (1 << 8 * np.arange(packed.shape[1])), minlength=2**circuit.num_clbits)
            )
        self._save(counts)
        return counts

    def _found(self, connection: Connection) -> Any:
        """The job of an earlier call, if it can be reached."""
        job_id = self._state["id"]
        tag = self._state["tag"]
        if not tag or connection.local:
            return None
        if not (connection.finds_ids if job_id else connection.finds_tags):
            warn(f"The job of an earlier call cannot be fetched, so its {self._total:,} shots are run again.")
            return None
        return Waiter().retried(lambda: connection.find(job_id, tag))

    def _submitted(
        self,
        connection: Connection,
        backend: BackendV2 | None,
        sampler: Any,
        qubits: tuple[int, ...],
        seed: int | None,
    ) -> Any:
        pause = rep_delay(sampler) or Processor(backend, qubits).rep_delay
        seconds = JOB_SECONDS + self._shots * sum(pause + own for own in self._seconds)
        if (left := connection.quota()) is not None and seconds > left:
            fitting = int(self._total * max(left - JOB_SECONDS, 0) / (seconds - JOB_SECONDS))
            raise OverQuota.of(self._total, seconds, left, fitting)
        if left is None and connection.on_ibm and (reason := unguarded_quota(backend)):
            warn(reason)
        pubs = [SamplerPub.coerce((circuit, None, self._shots)) for circuit in self._circuits]
        # The tag is on disk first: if the answer to the submission is lost, it still finds the job.
        tag = self._state["tag"] = f"lindblad-{secrets.token_hex(7)}"
        self._save()
        handle = submit_patiently(
            lambda: connection.submit(pubs, seed, tag, seconds),
            find=lambda: connection.find(None, tag),
            paced=connection.on_ibm,
        )
        self._state["id"] = str(handle.job_id()) if hasattr(handle, "job_id") else None
        self._save()
        connection.restore_tags(handle, tag)
        return handle

    def _stopped(self, handle: Any, error: BaseException, *, is_costly: bool) -> None:
        if isinstance(error, Exception) and has_failed(handle, error):
            self._state |= {"tag": None, "id": None}
        elif is_costly:
            # The job runs on and is paid for, so it gets a checkpoint even if none was asked for.
            self._path = self._path or Path(tempfile.mkdtemp(prefix="qiskit-lindblad-"), "checkpoint.npz")
            error.add_note(
                f"To fetch job {self._state['id']}, repeat the call with checkpoint={str(self._path)!r}."
            )
        self._save()

    @property
    def _total(self) -> int:
        return self._shots * len(self._circuits)

    def _resume(self) -> list[NDArray[np.int64]] | None:
        if self._path is None or not (self._path.exists() and self._path.stat().st_size):
            return None
        with open_archive(self._path) as archive:
            header = archive.header("job", _VERSION) if archive.has("job") else {}
            is_ours = header.get("request") == self._state["request"]
            if is_ours and header["received"]:
                sizes = [2**circuit.num_clbits for circuit in self._circuits]
                return [archive.array(f"job_counts_{i}", np.int64, (size,)) for i, size in enumerate(sizes)]
        if not is_ours:
            raise ValueError(f"The checkpoint {self._path} belongs to a different run. Name another file.")
        self._state |= {key: header[key] for key in ("tag", "id")}
        return None

    def _save(self, counts: Sequence[NDArray[np.int64]] = ()) -> None:
        if self._path is not None:
            arrays = {f"counts_{index}": own.astype(np.int64) for index, own in enumerate(counts)}
            write_archive(
                self._path, section("job", _VERSION, self._state | {"received": bool(counts)}, **arrays)
            )


def _with_one_register(circuit: QuantumCircuit) -> QuantumCircuit:
    """A sampler returns only the bits that are in registers, each register apart."""
    joined = QuantumCircuit(circuit.num_qubits, name=circuit.name)
    joined.add_register(ClassicalRegister(circuit.num_clbits, "meas"))
    return joined.compose(circuit, joined.qubits, joined.clbits)


def _fingerprint(circuits: Sequence[QuantumCircuit], shots: int, backend: BackendV2 | None) -> str:
    def described(circuit: QuantumCircuit) -> list:
        wires = (
            [circuit.find_bit(bit).index for bit in (*item.qubits, *item.clbits)] for item in circuit.data
        )
        values = (
            [described(p) if isinstance(p, QuantumCircuit) else str(p) for p in item.params]
            for item in circuit.data
        )
        return list(zip((item.name for item in circuit.data), wires, values, strict=True))

    return hashlib.sha256(
        repr((backend and backend.name, shots, [*map(described, circuits)])).encode()
    ).hexdigest()
