"""The decorators that compile a kernel.

Numba's own `cache=True` fails in a read-only install or a zip without a home, and misses changes to a callee in
another file. So its cache is replaced by `machine_code`.
"""

import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from spark_fair.kernels import machine_code


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on its first use, and keep the machine code for later processes.

    Kernels are serial and release the GIL, since the engines supply the threads.
    """
    dispatcher = _compile(function, nogil=True, _nrt=True)
    with suppress(Exception):  # a Numba whose cache is built another way
        dispatcher._cache = _Cache(function)
    return dispatcher


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, into each of their hot loops.

    It counts no references to arrays, so it may neither allocate nor return one.
    """
    return _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def outlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function as `inner` does, but once and not into each caller. That suits a long or much used one."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, and let its sums be reordered for SIMD. Infinity stays exact."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, fastmath={"reassoc", "contract", "nsz"})


def _compile(function: Callable[..., Any], **chosen: Any) -> Any:
    """Call `numba.njit` with every option given, since a callee inherits any that it leaves open from its caller."""
    options: dict[str, Any] = {
        "error_model": "numpy",
        "fastmath": False,
        "forceinline": False,
        "no_cfunc_wrapper": True,
    }
    return numba.njit(**{**options, **chosen})(function)


class _Cache(caching.NullCache):
    """Keeps compiled kernels in `machine_code`. A damaged file or a full disk costs a compilation, never the run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._kernel = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._is_ours = function.__module__.startswith(f"{__package__}.")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored kernel for this signature, for the baseline or else for this very processor, or None.

        Numba's own cache would first import all that it can compile, which takes a second. This needs only its runtime.
        """
        own = context.codegen().magic_tuple()
        for target in ((own[0], machine_code.baseline(), ""), own):
            with suppress(Exception):
                if content := machine_code.read(self._name(signature, target)):
                    rtsys.initialize(context)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(zlib.decompress(content)))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store a kernel that was just compiled, unless it belongs to another package or cannot be moved."""
        with suppress(Exception):
            if self._is_ours and not result.library.has_dynamic_globals:
                content = zlib.compress(serialize.dumps(result._reduce()))  # which also gives it a checksum
                name = self._name(signature, result.codegen.magic_tuple())
                machine_code.write(name, content, machine_code.cache_folder())

    def _name(self, signature: Any, target: tuple[str, str, str]) -> str:
        """Name a kernel's file. The `target` is the system, the processor's model and its further features."""
        versions = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), numba.__version__, llvmlite.__version__
        return machine_code.file_name(self._kernel, *map(str, signature), target, versions)
