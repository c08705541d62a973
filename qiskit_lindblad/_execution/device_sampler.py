"""A sampler for a third party's device.

Qiskit's `BackendSamplerV2` hides the device's job behind a thread, sends it a simulator's seed, and reads
all memory as hexadecimal.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubLike,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, JobError

from .._data.layer import MID_REGISTER
from .backends import is_iqm
from .failures import EmptyResult, UnreadableResult


class DeviceSampler(BaseSamplerV2):
    """Runs PUBs of equal shots as one job of `backend.run`. Their registers are those of `Templates`.

    Args:
        run_options: Further arguments of `backend.run`.
        seed: Sent as `seed_simulator`, if given.
    """

    def __init__(
        self, backend: BackendV2, run_options: dict[str, Any] | None = None, seed: int | None = None
    ) -> None:
        self.backend = backend
        self.options = SimpleNamespace(run_options=dict(run_options or {}), seed_simulator=seed)

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> "DeviceJob":
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        circuits = [c for pub in coerced for c in np.ravel(pub.parameter_values.bind_all(pub.circuit))]
        # IQM always returns memory, and warns of an option that it does not know.
        options = ({} if is_iqm(self.backend) else {"memory": True}) | self.options.run_options
        if self.options.seed_simulator is not None:
            options["seed_simulator"] = self.options.seed_simulator
        job = self.backend.run(circuits, **options | {"shots": coerced[0].shots})
        return DeviceJob(job, circuits[0].cregs[0].size, coerced)


class DeviceJob:
    """A device's own job, whose result is that of a sampler.

    Args:
        native: The job as the provider gave it.
        width: The number of classical bits of the final measurement. Any others are those within a layer.
        pubs: What was sent. Without them, all circuits come back as the bindings of one PUB.
    """

    def __init__(self, native: Any, width: int, pubs: Sequence[SamplerPub] = ()) -> None:
        self.native = native
        self._width = width
        self._parts = [(pub.shape, pub.circuit.metadata) for pub in pubs]
        self._sizes = [pub.circuit.num_clbits for pub in pubs for _ in range(pub.size)]

    def __getattr__(self, name: str) -> Any:
        # The id, the status and cancelling are the device's.
        if name == "native":
            raise AttributeError(name)
        return getattr(self.native, name)

    def result(self) -> PrimitiveResult:
        """One entry per PUB; or per circuit, if the device has discarded more shots of some than of others."""
        circuits = self._outcomes()
        parts = self._parts or [((len(circuits),), {})]
        sizes = [int(np.prod(shape)) for shape, _ in parts]
        if sum(sizes) != len(circuits):
            raise UnreadableResult(f"it returned {len(circuits)} circuits in place of {sum(sizes)}")
        has_unequal_shots = len({own["meas"].num_shots for own in circuits}) > 1
        if has_unequal_shots or any(MID_REGISTER in own for own in circuits):
            parts = [
                ((), metadata) for (_, metadata), size in zip(parts, sizes, strict=True) for _ in range(size)
            ]
        results = []
        remaining = iter(circuits)
        for shape, metadata in parts:
            block = list(islice(remaining, int(np.prod(shape))))
            registers = {
                name: BitArray(
                    np.reshape([own[name].array for own in block], (*shape, *first.array.shape)),
                    first.num_bits,
                )
                for name, first in block[0].items()
            }
            facts = {"shots": registers["meas"].num_shots, "circuit_metadata": metadata}
            results.append(SamplerPubResult(DataBin(**registers, shape=shape), metadata=facts))
        return PrimitiveResult(results, metadata={"version": 2})

    def _outcomes(self) -> list[dict[str, BitArray]]:
        """The registers of each circuit."""
        result = self.native.result()
        if result is not None and not result.success:
            explain = getattr(self.native, "error_message", None)
            raise JobError(str((explain and explain()) or result.status or "the job failed").strip())
        memories = [] if result is None else [_memory(result.data(i)) for i in range(len(result.results))]
        if not any(memories):
            raise EmptyResult("its result is empty")
        sizes = self._sizes
        if len(sizes) != len(memories):
            # A job that was fetched by its id says itself how many bits each circuit has.
            headers = (getattr(own, "header", None) for own in result.results)
            sizes = [max(_memory_slots(header), self._width) for header in headers]
        texts = defaultdict(set)
        for size, memory in zip(sizes, memories, strict=True):
            texts[size].update(memory)
        tables = {size: _decoded(own, size) for size, own in texts.items()}
        return [
            self._registers(b"".join(map(tables[size].__getitem__, memory)), size)
            for size, memory in zip(sizes, memories, strict=True)
        ]

    def _registers(self, packed: bytes, size: int) -> dict[str, BitArray]:
        bits = BitArray(np.frombuffer(packed, np.uint8).reshape(-1, -(-size // 8)), size)
        if size == self._width:
            return {"meas": bits}
        return {
            "meas": bits.slice_bits(range(self._width)),
            MID_REGISTER: bits.slice_bits(range(self._width, size)),
        }


def _memory_slots(header: Any) -> int:
    slots = header.get("memory_slots") if isinstance(header, dict) else getattr(header, "memory_slots", None)
    return slots or 0


def _memory(data: dict[str, Any]) -> list[str]:
    if memory := data.get("memory"):
        return list(memory)
    # Counts hold all that the analysis needs. Shuffled, any part of them is a fair sample.
    shots = list(Counter(data.get("counts") or {}).elements())
    return [shots[i] for i in np.random.default_rng(0).permutation(len(shots))]


def _decoded(outcomes: set[Any], width: int) -> dict[Any, bytes]:
    """The bytes of each outcome. Text without a prefix is binary if all of it has one digit per bit."""
    texts = {key: key.replace(" ", "") if isinstance(key, str) else None for key in outcomes}
    bare = [text for text in texts.values() if text and not text.startswith(("0x", "0b"))]
    base = 2 if all(len(text) == width and not text.strip("01") for text in bare) else 16
    table = {}
    for key, text in texts.items():
        try:
            value = int(key) if text is None else int(text, {"0x": 16, "0b": 2}.get(text[:2], base))
        except (TypeError, ValueError):
            value = -1
        if not 0 <= value < 1 << width:
            raise UnreadableResult(f"it returned {key!r}, which is not an outcome of {width} qubits")
        table[key] = value.to_bytes(-(-width // 8), "big")
    return table
