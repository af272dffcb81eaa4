"""The decorators for hot loops. Importing this module imports Numba, so do it only when needed.

Compiled code does not check its indices. So each kernel checks what keeps it inside its arrays, either with `requires`
or by raising `OutOfRange` itself. `make test-bounds` runs their tests with every index checked.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import numbers
import pickle
import sys
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile

from coflowbench.core import clock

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
            with clock.loading():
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


# A hash of everything that goes into a kernel's machine code.
#
# Numba compiles the functions that a kernel calls, and the constants that it reads, into the kernel. But its cache
# watches only the kernel's own file, so it would run old code after a change elsewhere.


STAMP_DIGITS = 16


def stamp(kernel: Callable[..., Any]) -> str:
    """It is taken from the code as loaded, so it follows neither line numbers nor the rest of a file."""
    words = _Description(package=kernel.__module__.partition(".")[0]).of(kernel)
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:STAMP_DIGITS]


class _Description:
    """Follows the functions and modules of one package. Those of libraries count by their names."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._seen: set[FunctionType] = set()

    def of(self, value: Any) -> Iterator[str]:
        if isinstance(value, CodeType):
            yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
            yield from self.of(value.co_consts)
        elif isinstance(value, tuple):
            yield f"{len(value)} {getattr(value, '_fields', '')}"
            for item in value:
                yield from self.of(item)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
        elif isinstance(value, set | frozenset):
            yield repr(sorted(map(repr, value)))
        elif isinstance(value, type):  # an exception, a named tuple, an enumeration or a type of NumPy's
            yield f"{value.__module__}.{value.__qualname__}"
            yield repr([getattr(value, name, None) for name in ("_fields", "_field_defaults", "__members__")])
        elif isinstance(value, numbers.Number | np.generic | np.dtype | str | bytes | None):
            yield repr(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif callable(value):
            yield from self._function(value)

    def _function(self, wrapped: Callable[..., Any]) -> Iterator[str]:
        function = inspect.unwrap(wrapped)
        module = getattr(function, "__module__", None) or ""
        yield f"{module}.{getattr(function, '__name__', function)}"
        for name, option in sorted(getattr(wrapped, "targetoptions", {}).items()):
            yield from self.of((name, option))
        if isinstance(function, FunctionType) and self._is_ours(module) and function not in self._seen:
            self._seen.add(function)
            enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
            yield from self.of((function.__code__, function.__defaults__, enclosed))
            yield from self.of(tuple(self._looked_up(_names(function.__code__), function.__globals__)))

    def _looked_up(self, names: list[str], namespace: dict[str, Any]) -> Iterator[Any]:
        for name in names:
            if name in namespace:
                yield (value := namespace[name])
                if isinstance(value, ModuleType) and self._is_ours(value.__name__):
                    yield from self._looked_up([other for other in names if other != name], vars(value))

    def _is_ours(self, module: str) -> bool:
        return module.partition(".")[0] == self._package


def _names(code: CodeType) -> list[str]:
    """The global names and the attributes that it uses, in its inner functions too."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names(each))]
