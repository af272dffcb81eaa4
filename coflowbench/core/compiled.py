"""The decorators for hot loops. Importing this module imports Numba, so do it only when needed.

Compiled code does not check its indices. So each kernel checks what keeps it inside its arrays, either with `requires`
or by raising `OutOfRange` itself. `make test-bounds` runs their tests with every index checked.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import pickle
import sys
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile

from coflowbench.core import clock
from coflowbench.core.stamps import stamp

Function = TypeVar("Function", bound=Callable[..., Any])


class OutOfRange(RuntimeError):
    """A kernel was called with arguments that would take it outside its arrays. That is a fault of this package."""


class _Cache(FunctionCache):
    """Numba's cache, in files that are named by the kernel's stamp, so that it can never serve old code.

    Numba lets a full disk or a damaged file end the call. Here they only cost the time to compile.
    """

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel
        module = kernel.__module__.rpartition(".")[2]
        self._prefix = f"{module}.{kernel.__name__}.{sys.implementation.cache_tag}-"

    @functools.cached_property
    def _stamp(self) -> str:
        """At the first call, since a kernel may use what its module defines after it."""
        return stamp(self._kernel)

    def load_overload(self, *arguments: Any) -> Any:
        self._cache_file = IndexDataCacheFile(self.cache_path, self._prefix + self._stamp, self._stamp)
        try:
            return super().load_overload(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError):
            # The last two come from an older release's index, which may name a type that is gone.
            with contextlib.suppress(OSError):
                self.flush()

    def save_overload(self, *arguments: Any) -> None:
        with clock.compiling(self._kernel.__module__), contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*arguments)
            for file in Path(self.cache_path).glob(f"{self._prefix}*"):
                if self._stamp not in file.name:
                    file.unlink()


class _PauseTheClock(event.Listener):
    """Only for our own kernels: a plug-in that compiles without end must still run out of time."""

    def __init__(self) -> None:
        self._compilations: list[contextlib.ExitStack] = []  # a kernel's callees are compiled within it

    def on_start(self, started: Any) -> None:
        self._compilations.append(compilation := contextlib.ExitStack())
        if (kernel := started.data["dispatcher"]) in _KERNELS:
            compilation.enter_context(clock.compiling(kernel.__module__))

    def on_end(self, _: Any) -> None:
        self._compilations.pop().close()


_KERNELS: weakref.WeakSet[Any] = weakref.WeakSet()
event.register("numba:compile", _PauseTheClock())


def compiled(function: Function) -> Function:
    """Compile at the first call, outside any time limit, and keep the machine code on disk if there is room."""
    return _kernel(function)


def inlined(function: Function) -> Function:
    """As `compiled`, for a small part of a hot loop. It is copied into its callers, which saves passing its arrays."""
    return _kernel(function, inline="always")


def vectorised(function: Function) -> Function:
    """As `compiled`, but sums of floats may be reordered, and division is unchecked. For work that is rechecked."""
    return _kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"}, error_model="numpy")


def _kernel(function: Function, **options: Any) -> Function:
    kernel = numba.njit(nogil=True, **options)(function)
    if numba.config.DISABLE_JIT:
        return function
    _KERNELS.add(kernel)
    with contextlib.suppress(RuntimeError, OSError):
        kernel._cache = _Cache(kernel)  # what `cache=True` does, with Numba's own class
    return cast(Function, kernel)


def requires(condition: Callable[..., Any]) -> Callable[[Function], Function]:
    """Check a condition in Python before each call. It names those of the kernel's parameters that it needs."""

    def guard(kernel: Function) -> Function:
        names = list(inspect.signature(kernel).parameters)
        places = [names.index(name) for name in inspect.signature(condition).parameters]

        @functools.wraps(kernel, updated=())
        def checked(*arguments: Any) -> Any:
            if not condition(*(arguments[place] for place in places)):
                raise OutOfRange(f"the arguments of {kernel.__name__} fail {condition.__name__}")
            return kernel(*arguments)

        return cast(Function, checked)

    return guard
