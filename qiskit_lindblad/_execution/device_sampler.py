"""A sampler for a third party's device.

Qiskit's `BackendSamplerV2` hides the device's job behind a thread, sends it a simulator's seed, and reads
all memory as hexadecimal.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray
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

from .backends import is_iqm
from .failures import EmptyResult, UnreadableResult


class DeviceSampler(BaseSamplerV2):
    """Runs PUBs of equal shots and one classical register as one job of `backend.run`.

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
        return DeviceJob(job, circuits[0].num_clbits, coerced)


class DeviceJob:
    """A device's own job, whose result is that of a sampler.

    Args:
        native: The job as the provider gave it.
        width: The number of classical bits.
        pubs: What was sent. Without them, all circuits come back as the bindings of one PUB.
    """

    def __init__(self, native: Any, width: int, pubs: Sequence[SamplerPub] = ()) -> None:
        self.native = native
        self._width = width
        self._parts = [(pub.shape, pub.circuit.metadata) for pub in pubs]

    def __getattr__(self, name: str) -> Any:
        # The id, the status and cancelling are the device's.
        if name == "native":
            raise AttributeError(name)
        return getattr(self.native, name)

    def result(self) -> PrimitiveResult:
        """One entry per PUB; or per circuit, if the device has discarded more shots of some than of others."""
        bits = self._outcomes()
        parts = self._parts or [((len(bits),), {})]
        sizes = [int(np.prod(shape)) for shape, _ in parts]
        if sum(sizes) != len(bits):
            raise UnreadableResult(f"it returned {len(bits)} circuits in place of {sum(sizes)}")
        if len(set(map(len, bits))) > 1:
            parts = [
                ((), metadata) for (_, metadata), size in zip(parts, sizes, strict=True) for _ in range(size)
            ]
        results = []
        remaining = iter(bits)
        for shape, metadata in parts:
            block = np.array(list(islice(remaining, int(np.prod(shape)))))
            register = BitArray(block.reshape(*shape, *block.shape[1:]), self._width)
            facts = {"shots": register.num_shots, "circuit_metadata": metadata}
            results.append(SamplerPubResult(DataBin(meas=register, shape=shape), metadata=facts))
        return PrimitiveResult(results, metadata={"version": 2})

    def _outcomes(self) -> list[NDArray[np.uint8]]:
        """Each circuit's `[shot, byte]`, with the bytes in the order of a `BitArray`."""
        result = self.native.result()
        if result is not None and not result.success:
            explain = getattr(self.native, "error_message", None)
            raise JobError(str((explain and explain()) or result.status or "the job failed").strip())
        memories = [] if result is None else [_memory(result.data(i)) for i in range(len(result.results))]
        if not any(memories):
            raise EmptyResult("its result is empty")
        table = _decoded({text for memory in memories for text in memory}, self._width)
        packed = (b"".join(map(table.__getitem__, memory)) for memory in memories)
        return [np.frombuffer(own, np.uint8).reshape(-1, -(-self._width // 8)) for own in packed]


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
