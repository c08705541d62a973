"""Which qubits each setting echoes, from the flags and labels that users give."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._pauli.labels import ECHO_LETTERS, check_label


def echo_flags(echoes: ArrayLike | None, count: int, width: int) -> NDArray[np.bool_]:
    """Flags `[setting, qubit]`, or `[setting]` if each setting echoes all its qubits or none.

    `echoes` is one flag or label for all settings, or has for each a flag, a label or a flag per qubit.
    """
    if isinstance(echoes, Mapping | Set):
        raise TypeError(f"echoes must list the settings in their order, not a {type(echoes).__name__}.")
    if isinstance(echoes, str):
        return np.broadcast_to(_of_setting(echoes, width), (count, width))
    if not isinstance(echoes, Iterable) or (isinstance(echoes, np.ndarray) and echoes.dtype.kind in "biuf"):
        flags = _checked(np.asarray(False if echoes is None else echoes))
    else:
        # A circuit's metadata has a flag where it echoes all or none, and else a label, so the two come mixed.
        entries = np.asarray(echoes, dtype=object) if hasattr(echoes, "__array__") else echoes
        flags = _stacked([_of_setting(entry, width) for entry in entries], width)
    if flags.shape not in ((), (count,), (count, width)):
        raise ValueError(
            f"echoes needs one flag per setting ({count}), or one per setting and qubit ({count}, {width}), "
            f"not shape {flags.shape}."
        )
    return flags if flags.ndim else np.broadcast_to(flags, count)


def _of_setting(entry: Any, width: int) -> NDArray[np.bool_]:
    if isinstance(entry, str):
        label = check_label(entry, width, letters=ECHO_LETTERS, what="echo")
        return np.frombuffer(label[::-1].encode(), np.uint8) == ord("X")
    flags = _checked(np.asarray(entry))
    if flags.shape not in ((), (width,)):
        raise ValueError(f"echoes holds {entry!r}, which is not one flag for each of {width} qubits.")
    return flags


def _stacked(rows: list[NDArray[np.bool_]], width: int) -> NDArray[np.bool_]:
    if any(row.ndim for row in rows):
        rows = [np.broadcast_to(row, width) for row in rows]
    return np.array(rows, dtype=bool)


def _checked(flags: NDArray) -> NDArray[np.bool_]:
    for value in flags[(flags != 0) & (flags != 1)][:1].tolist():
        raise ValueError(f"echoes holds {value!r}; a qubit has one echo (True) or none (False).")
    return flags.astype(bool)
