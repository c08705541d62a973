"""How the numerical kernels are compiled.

A *kernel* is called from Python, and takes a whole batch of work. A *subkernel* is a part of one.
"""

from typing import Any

from numba import njit

from .cache import compiled
from .linking import SUBKERNEL_OPTIONS
from .signatures import Array2, Array3, Array4, Array5

__all__ = ["Array2", "Array3", "Array4", "Array5", "compiled", "inlined", "kernel", "subkernel"]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
kernel: Any = compiled(nogil=True, **_OPTIONS)
subkernel: Any = njit(**_OPTIONS, **SUBKERNEL_OPTIONS)
# For a part of an inner loop. A call would count the references to every array that it is handed.
inlined: Any = njit(**dict[str, Any](_OPTIONS, forceinline=True), **SUBKERNEL_OPTIONS)
