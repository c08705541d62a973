"""Outcomes in Qiskit's containers, converted to this package's bit order."""

import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import BitArray, PrimitiveResult, PubResult
from qiskit.result import Result

from .._support.checks import check_count


def packed_bits(pub: PubResult, width: int, register: str | None = None) -> NDArray[np.uint8]:
    """The outcomes `[binding, shot, byte]` of one PUB, packed as `ShotData` packs them."""
    registers = {name: value for name, value in pub.data.items() if isinstance(value, BitArray)}
    if register is None and len(registers) == 1:
        (register,) = registers
    if register is None or register not in registers:
        raise ValueError(
            f"The result has the bit registers {list(registers)}, so register={register!r} does not name one."
        )
    bits = registers[register]
    if bits.num_bits != width:
        raise ValueError(f"The register {register!r} has {bits.num_bits} bits, but there are {width} qubits.")
    packed = bits.array.reshape(bits.size, bits.num_shots, -(-width // 8))[:, :, ::-1].copy()
    # A BitArray leaves its padding undefined.
    packed[:, :, -1] &= 0xFF >> (-width % 8)
    return packed


def pub_results(results: PrimitiveResult | PubResult | Iterable[PrimitiveResult]) -> list[list[PubResult]]:
    """The PUB results of each job."""
    if isinstance(results, PubResult):
        return [[results]]
    listed: list[Any] = list(results) if isinstance(results, Iterable) else [results]
    if all(isinstance(item, PubResult) for item in listed):
        return [listed]
    if all(isinstance(item, PrimitiveResult) for item in listed):
        return [list(item) for item in listed]
    raise TypeError(f"Expected a sampler's PrimitiveResult or a list of them, not {type(results).__name__}.")


def tally(
    counts: Result | Mapping[Any, int] | Iterable[Mapping[Any, int]], settings: int, width: int
) -> tuple[list[int], list[int], list[int]]:
    """The setting, the outcome as an integer, and the count of every entry."""
    tables = counts.get_counts() if isinstance(counts, Result) else counts
    listed = list(tables) if isinstance(tables, Iterable) and not isinstance(tables, Mapping) else [tables]
    if len(listed) != settings:
        raise ValueError(f"counts holds {len(listed)} settings, but there are {settings} times.")
    owners, outcomes, repeats = [], [], []
    for index, table in enumerate(listed):
        if not isinstance(table, Mapping):
            raise TypeError(f"counts[{index}] must map outcomes to counts, not {table!r}.")
        for key, count in table.items():
            owners.append(index)
            outcomes.append(_outcome(key, index, width))
            repeats.append(check_count(count, f"counts[{index}][{key!r}]", minimum=0))
        if not any(table.values()):
            raise ValueError(f"counts[{index}] holds no shots.")
    return owners, outcomes, repeats


def _outcome(key: object, index: int, width: int) -> int:
    value = int(key) if isinstance(key, Integral) else -1
    if isinstance(key, str):
        text = key.replace(" ", "")
        if re.fullmatch("0x[0-9a-fA-F]+", text):
            value = int(text, 16)
        elif len(text) == width and not text.strip("01"):
            value = int(text, 2)
    if not 0 <= value < 1 << width:
        raise ValueError(f"counts[{index}] has the key {key!r}, which is not an outcome of {width} qubits.")
    return value
