"""A hash of everything that goes into a kernel's machine code.

Numba compiles the functions that a kernel calls, and the constants that it reads, into the kernel. But its cache
watches only the kernel's own file, so it would run old code after a change elsewhere.
"""

from __future__ import annotations

import hashlib
import inspect
import numbers
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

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
