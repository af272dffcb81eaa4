"""A user's own objective: how it is loaded, named and sent to other processes.

Its name is the function's, with a hash of all that the function depends on, as in `squares@3fa9c2d1e0ab`. So after an
edit it is another objective, to which no saved result belongs. Files hold only that text, and never lead to any code.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import hashlib
import importlib.util
import inspect
import io
import marshal
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Alarm, Interrupted
from coflowbench.core.objective import Objective
from coflowbench.core.problem import VERSION_MARK, unversioned
from coflowbench.core.usercode import LIBRARIES, PACKAGE, UserCode, definition_line, from_reference, users_line
from coflowbench.problems.costs.objective import COMBINE, MAX, SUM, CombinedCosts, CostFunction

HASH_DIGITS = 12
NAME = re.compile(rf"\w+{VERSION_MARK}[0-9a-f]{{{HASH_DIGITS}}}")
LOADING_SECONDS = 30
CACHED = type(functools.cache(abs))
"""The type of a function under `functools.cache` or `lru_cache`."""


class OwnName(str):
    """The name of a user's objective, which carries its function. Read back from a file, it is plain text."""

    function: CostFunction


def is_own(name: object) -> bool:
    return isinstance(name, str) and bool(NAME.fullmatch(name))


def is_reference(given: object) -> bool:
    """Whether it is text that names a function, as `file.py:function` and `module:function` do."""
    return isinstance(given, str) and (":" in given or given.endswith(".py"))


def title_of(reference: str) -> str:
    return re.sub(r"\W", "", re.split(r"[:.]", reference)[-1])


def own_objective(name: str) -> Objective:
    """Without its function, it serves to show saved results, but cannot work out a value."""
    title = unversioned(name)
    note = f"Every value is of the objective {title}. Guarantees do not apply to it."
    if isinstance(name, OwnName):
        return CombinedCosts(name, title, name.function, note=note, uses_deadlines=name.function.reads_deadlines)
    return CombinedCosts(name, title, functools.partial(_no_value, name), note=note)


def _no_value(name: str, instance: Instance, times: Sequence[Any]) -> Fraction:
    raise InputError(needs_function(name))


def needs_function(name: str) -> str:
    return (
        f"the objective {name} needs its function, which is never saved; give --objective FILE.py:{unversioned(name)}"
    )


def loaded(given: str | Callable[..., Any]) -> OwnName:
    """From a function or a reference to one. The function is copied as it is at this moment."""
    if callable(given):
        return _named(given, "")
    code = replace(from_reference(given), working_folder="")  # this is the user's process, which stays where it is
    with _fresh_imports(code.folder):
        return _named(_imported(code), title_of(given))


def _named(function: Callable[..., Any], title: str) -> OwnName:
    try:
        inspect.signature(function).bind("coflow", "completion")
    except (TypeError, ValueError) as error:
        place = definition_line(function)
        raise InputError(f"{place}: an objective must take a coflow and a completion time ({error})") from None

    # Under any `functools.partial` lies the function that has the name and the decorator's mark.
    declared = function
    while isinstance(declared, functools.partial) and not hasattr(declared, COMBINE):
        declared = declared.func
    title = title or title_of(getattr(declared, "__name__", type(declared).__name__)) or "objective"
    combine = MAX if getattr(declared, COMBINE, SUM) == MAX else SUM
    try:
        describer = _Describer(getattr(declared, "__module__", ""))
        description = f"{combine} of {describer.described(function)}"
        code = UserCode(title, source=_pickled(function, describer.modules))
        code.load()
    except Exception as error:
        raise InputError(f"the objective {title} cannot be sent to a worker process: {error}") from None

    digest = hashlib.sha256(description.encode(errors="backslashreplace")).hexdigest()
    name = OwnName(f"{title}{VERSION_MARK}{digest[:HASH_DIGITS]}")
    # A function that reads the deadline has that attribute's name in its code, and so in its description.
    name.function = CostFunction(title, code, combine, reads_deadlines="deadline" in description)
    return name


@contextlib.contextmanager
def _fresh_imports(folder: str) -> Iterator[None]:
    """The user's modules in this folder are read anew, as in a worker. Those that a notebook has stay as they are."""

    def take_out() -> dict[str, ModuleType]:
        files: dict[str, Any] = {
            name: getattr(module, "__dict__", {}).get("__file__") for name, module in sys.modules.copy().items()
        }
        ours = [
            name for name, file in files.items() if _is_users_file(file) and Path(file).resolve().is_relative_to(folder)
        ]
        return {name: sys.modules.pop(name) for name in ours if name != "__main__" and files[name].endswith(".py")}

    earlier = take_out()
    path = sys.path.copy()
    sys.path.insert(0, folder)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        take_out()
        sys.modules.update(earlier)
        sys.path[:] = path


def _imported(code: UserCode) -> Callable[..., Any]:
    try:
        with contextlib.redirect_stdout(sys.stderr), Alarm(LOADING_SECONDS):
            return code.load()
    except (Exception, SystemExit, Interrupted) as error:
        place = users_line(error)
        if isinstance(error, InputError) and not place:
            raise
        what = f"{type(error).__name__}: {error}"
        if isinstance(error, Interrupted):
            what = f"it is still running after {LOADING_SECONDS} s"
        raise InputError(f"{place or code.path or code.module}: the objective cannot be loaded: {what}") from None


def _pickled(function: Callable[..., Any], modules: set[str]) -> bytes:
    """With the code of the user's modules inside, so that no worker imports them, or has an older copy."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, CACHED) and value.__module__ in modules:  # it would travel by its name alone
                return functools.cache, (value.__wrapped__,)
            if isinstance(value, CodeType):  # it would lose its file's name, which an error should give
                return marshal.loads, (marshal.dumps(value),)
            return super().reducer_override(value)

    with contextlib.ExitStack() as registered:
        for name in (modules & sys.modules.keys()) - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        file = io.BytesIO()
        Pickler(file).dump(function)
    return file.getvalue()


class _Describer:
    """Describes a function by its code and all the values that it reaches, and notes the user's modules on the way.

    A hash of its file would change with each edit of an algorithm beside it. A hash of its pickle would change with
    the file's path, and with each restart of a notebook.
    """

    def __init__(self, home: str) -> None:
        self.modules = {home}
        self._seen: dict[int, tuple[int, object]] = {}  # from an id to a number, and the object that keeps the id taken

    def described(self, value: Any) -> str:
        if type(value) in (str, bytes, bool, int, float, complex, type(None)):
            return repr(value)
        if type(value) is tuple:
            return self._all(*value)
        if type(value) in (set, frozenset):  # their order differs from process to process
            return "set" + self._all(*sorted(value, key=repr))
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars
            return self._all(value.co_code, value.co_consts, value.co_exceptiontable, names)
        if id(value) in self._seen:  # such as a function that calls itself
            return f"#{self._seen[id(value)][0]}"
        self._seen[id(value)] = len(self._seen), value
        return type(value).__name__ + self._all(*self._contents(value))

    def _all(self, *values: Any) -> str:
        return f"({', '.join(map(self.described, values))})"

    def _contents(self, value: Any) -> Sequence[Any]:
        """The values on which this one depends. What belongs to a library counts by its name alone."""
        if type(value) in (list, dict):
            return list(value.items()) if type(value) is dict else value
        if isinstance(value, CACHED):
            return [value.__wrapped__]
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if isinstance(value, ModuleType):
            return _members(value) if self._is_users(value.__name__) else [value.__name__]
        if isinstance(value, type):
            is_users = self._is_users(value.__module__)
            return [value.__bases__, *_members(value)] if is_users else [value.__module__, value.__qualname__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        try:  # any other object is what pickle would build it from
            recipe = value.__reduce_ex__(4)
        except TypeError:
            import cloudpickle

            return [cloudpickle.dumps(value)]
        return [tuple(part) if isinstance(part, Iterator) else part for part in recipe]

    def _of_function(self, function: FunctionType) -> list[Any]:
        bound = [cell.cell_contents for cell in function.__closure__ or ()]
        if not self._is_users(function.__module__):  # a library may have made it from the user's values
            return [function.__module__, function.__qualname__, getattr(function, "__wrapped__", None), *bound]
        bound += [function.__defaults__, function.__kwdefaults__]
        attributes = [(name, value) for name, value in vars(function).items() if name != COMBINE]
        for instruction in _instructions(function.__code__):
            name = instruction.argval
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
                bound.append(function.__globals__[name])
            elif instruction.opname == "IMPORT_NAME" and name and _is_users_file(_file_of(name.partition(".")[0])):
                # Each process would import it for itself, and some might have an older copy.
                raise InputError(f"{definition_line(function)}: import {name} at the top of the file, and not in here")
        return [function.__code__, *bound, *attributes]

    def _is_users(self, module: str | None) -> bool:
        """A module without a file, such as a notebook's, is the user's unless it is a part of Python."""
        name = module or "__main__"
        file = getattr(sys.modules.get(name), "__file__", None)
        is_users = _is_users_file(file) if file else name.partition(".")[0] not in sys.stdlib_module_names
        if is_users:
            self.modules.add(name)
        return name in self.modules


def _is_users_file(file: object) -> bool:
    return isinstance(file, str) and not file.startswith((*LIBRARIES, PACKAGE)) and os.path.isfile(file)


def _file_of(module: str) -> str | None:
    spec = importlib.util.find_spec(module)
    return spec.origin if spec else None


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of its inner functions and comprehensions."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _members(namespace: ModuleType | type) -> list[tuple[str, Any]]:
    """Without Python's own bookkeeping, which holds paths and line numbers."""
    members = vars(namespace).items()
    return [
        (name, value) for name, value in members if inspect.isfunction(value) or not name.startswith(("__", "_abc"))
    ]
