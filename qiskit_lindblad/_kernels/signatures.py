"""The types of a kernel's arguments, read from its annotations, so that it can be compiled before its first call.

Arrays are contiguous. An `NDArray` has one axis, and an `Array2` two.
"""

from typing import Annotated, Any, TypeAlias, TypeVar, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

_Scalar = TypeVar("_Scalar", bound=np.generic)
Array2: TypeAlias = Annotated[NDArray[_Scalar], 2]
Array3: TypeAlias = Annotated[NDArray[_Scalar], 3]
Array4: TypeAlias = Annotated[NDArray[_Scalar], 4]
Array5: TypeAlias = Annotated[NDArray[_Scalar], 5]

_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean}


def signature(kernel: Any) -> tuple[types.Type, ...]:
    return _members(kernel.py_func)


def _members(annotated: Any) -> tuple[types.Type, ...]:
    hints = get_type_hints(annotated, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any) -> types.Type:
    if hint in _NUMBERS:
        return _NUMBERS[hint]
    if hasattr(hint, "_fields"):
        return types.BaseTuple.from_types(_members(hint), hint)
    array, axes = get_args(hint) if get_origin(hint) is Annotated else (hint, 1)
    return types.Array(numba.from_dtype(np.dtype(_scalar_of(array))), axes, "C")


def _scalar_of(hint: Any) -> type:
    """NumPy's releases nest it at different depths of `NDArray[...]`."""
    return _scalar_of(get_args(hint)[-1]) if get_args(hint) else hint
