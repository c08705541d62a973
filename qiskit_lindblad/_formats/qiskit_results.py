"""Outcomes in Qiskit's containers, converted to this package's bit order."""

import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import BitArray, PrimitiveResult, PubResult
from qiskit.result import Result

from .._support.checks import check_count, nearly_whole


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
    owners = []
    outcomes = []
    repeats = []
    for index, table in enumerate(listed):
        for outcome, count in parse_counts(table, f"counts[{index}]", width):
            owners.append(index)
            outcomes.append(outcome)
            repeats.append(count)
    return owners, outcomes, repeats


def parse_counts(table: object, name: str, width: int | None = None) -> list[tuple[int, int]]:
    """Each outcome of one dictionary of counts as an integer, with its count."""
    if not isinstance(table, Mapping):
        raise TypeError(f"{name} must map outcomes to counts, not {table!r}.")
    found = []
    for key, count in table.items():
        whole = round(count) if isinstance(count, float) and nearly_whole(count) else count
        found.append((_outcome(key, name, width), check_count(whole, f"{name}[{key!r}]", minimum=0)))
    if not any(count for _, count in found):
        raise ValueError(f"{name} holds no shots.")
    return found


def _outcome(key: object, name: str, width: int | None) -> int:
    value = int(key) if isinstance(key, Integral) else -1
    if isinstance(key, str):
        text = key.replace(" ", "")
        if re.fullmatch("0x[0-9a-fA-F]+", text):
            value = int(text, 16)
        elif width in (None, len(text)) and re.fullmatch("[01]+", text):
            value = int(text, 2)
    if value < 0 or (width is not None and value >> width):
        raise ValueError(f"{name} has the key {key!r}, which is not an outcome of {width or 'any'} qubits.")
    return value
