"""Compiling a subkernel only as a part of the kernels that call it.

numba optimises each function together with all that it calls, and makes machine code of that. So a subkernel three
calls deep would go through LLVM four times, and only the last result is ever run.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# `_LinkedOnly` overrides private methods. A later numba takes the usual way, which is a third slower.
_LAST_TESTED = (0, 68)


class _LinkedOnly(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Callers link a copy. The module itself is marked so that LLVM emits no code for it."""
        module = self._final_module
        self._shared_module = module.clone()
        for own, shared in zip(module.functions, self._shared_module.functions, strict=True):
            if not own.is_declaration:
                own.linkage = "available_externally"
                if shared.linkage.name == "external":
                    shared.linkage = "linkonce_odr"


class _SubkernelCompiler(Compiler):
    def compile_extra(self, func: Callable) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


SUBKERNEL_OPTIONS: dict[str, Any] = {"no_cpython_wrapper": True}
if numba.version_info.short <= _LAST_TESTED:
    SUBKERNEL_OPTIONS["pipeline_class"] = _SubkernelCompiler
