"""Functions that users supply, in a form that can travel to another process or machine."""

from __future__ import annotations

import contextlib
import difflib
import functools
import hashlib
import importlib
import inspect
import linecache
import os
import pickle
import re
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib.util import decode_source
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

from coflowbench.core import clock, scratch
from coflowbench.core.errors import InputError
from coflowbench.core.watching import CannotWatch, Watched, with_neighbours

LIBRARIES = tuple(os.path.join(sysconfig.get_path(key), "") for key in ("stdlib", "purelib", "platlib"))
PACKAGE = os.path.join(os.path.dirname(os.path.dirname(__file__)), "")
BUILT_IN_MARK = "built-in-"
"""How the fingerprint of a built-in algorithm begins, if the user has given it another name."""
_pickling = threading.Lock()
_entered: set[str] = set()  # each working folder is entered once, since the user's code may move on from there
_importable: list[object] = []  # temporary folders, which last as long as they are held


class NotFound(InputError):
    """The module, the function, its parameter or the program does not exist."""


@dataclass(frozen=True)
class UserCode:
    """A function in a file or a module, or a pickled callable. Only `load` and `find` run the user's code."""

    function: str
    module: str = ""
    path: str = ""
    source: bytes = b""  # of the file, or the pickle
    folder: str = ""  # where its own imports are looked for
    working_folder: str = ""  # in which it was named, and runs
    files: Watched = field(default_factory=Watched)  # the user's modules that a worker reads from the disk for it

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.source + f"\0{self.module}:{self.function}:{self.files.digest}".encode()).hexdigest()

    def load(self) -> Callable[..., Any]:
        if not callable(found := self.find()):
            raise NotFound(f"{self.function!r} in {self.module or self.path} is not a function")
        return found

    def find(self) -> object:
        """Whatever has the function's name."""
        if self.working_folder not in _entered:
            _entered.add(self.working_folder)
            with contextlib.suppress(OSError):  # a cluster's worker may lack the folder, and then uses its own
                os.chdir(self.working_folder)
        if self.folder and self.folder not in sys.path:
            sys.path.append(self.folder)
        with clock.loading():
            if not self.module and not self.path:
                return pickle.loads(self.source)
            module = self._module()
        try:
            return attrgetter(self.function)(module)
        except AttributeError:
            hint = _hint(self.function, module)
            raise NotFound(f"{self.module or self.path} has no function {self.function!r}{hint}") from None

    def with_source(self) -> UserCode:
        """After `load`, in a process of its own: add what lets a change be noticed, and a module run elsewhere."""
        path = getattr(self._module(), "__file__", None) if self.module else None
        code = replace(self, path=path, source=Path(path).read_bytes()) if path else self
        modules = [module for module in list(sys.modules.values()) if isinstance(module, ModuleType)]
        files = {str(vars(module).get("__file__")) for module in modules}
        if code.path and not code.path.startswith(LIBRARIES):
            with contextlib.suppress(CannotWatch):  # these are the ones that it imports only when it is called
                files.update(map(str, with_neighbours(Path(code.path))))
        if not self.module:
            files -= {code.path, str(Path(code.path))}  # its source travels with it, so later edits have no effect
        own = {os.path.abspath(file) for file in files if os.path.isfile(file)}
        own = {file for file in own if not file.startswith((*LIBRARIES, PACKAGE))}
        return replace(code, files=Watched.of(map(Path, sorted(own))))

    def _module(self) -> ModuleType:
        if self.module:
            try:
                return importlib.import_module(self.module)
            except ModuleNotFoundError as error:
                if not f"{self.module}.".startswith(f"{error.name}."):
                    raise
                if not self.source:
                    raise NotFound(f"there is no module {self.module!r}") from None
        # Run the source that came along. The module is named by its hash, so that an edited file is another module.
        name = f"coflowbench_user_{hashlib.sha256(self.source).hexdigest()[:16]}"
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = self.path
            # Tracebacks then show these lines, even if the file has changed or is on another machine.
            linecache.cache[self.path] = (
                0,
                None,
                decode_source(self.source).splitlines(keepends=True),
                self.path,
            )
            try:
                exec(compile(self.source, self.path, "exec", dont_inherit=True), module.__dict__)
            except BaseException:
                del sys.modules[name]
                raise
            _make_importable(name, self.path, self.source)
        return sys.modules[name]


def _hint(missing: str, module: ModuleType) -> str:
    """The nearest of the module's names, or else the functions that it defines."""
    public = {name: value for name, value in vars(module).items() if not name.startswith("_")}
    if close := difflib.get_close_matches(missing, [name for name in public if not inspect.ismodule(public[name])]):
        return f"; did you mean {close[0]!r}?"
    own = [name for name, value in public.items() if inspect.isfunction(value) and value.__module__ == module.__name__]
    return f"; it has {', '.join(own[:10])}" if own else ""


def _make_importable(name: str, path: str, source: bytes) -> None:
    """Let the processes that a plug-in starts find its functions. Unless they are forked, they import its module."""
    import multiprocessing

    if multiprocessing.get_start_method(allow_none=True) not in (None, "fork"):
        with contextlib.suppress(OSError):
            _importable.append(folder := scratch.new_folder())
            loader = f"__file__ = {path!r}\nexec(compile({source!r}, __file__, 'exec', dont_inherit=True))\n"
            Path(folder.name, f"{name}.py").write_text(loader, "utf-8")
            sys.path.append(folder.name)


def from_reference(reference: str, default_function: str = "") -> UserCode:
    """`file.py:function` or `module:function`."""
    place, _, function = reference.rpartition(":")
    if reference.endswith(".py") or not place:
        place, function = reference, default_function
    if not function:
        raise InputError(f"name the function too, as in {place}:my_function")
    if not place.endswith(".py") and re.fullmatch(r"\w+(\.\w+)*", place):
        return UserCode(function, module=place, folder=os.getcwd(), working_folder=os.getcwd())
    try:
        source = Path(place).read_bytes()
    except OSError as error:
        raise InputError(f"{place}: cannot be read: {error.strerror}") from None
    folder = str(Path(place).resolve().parent)
    return UserCode(function, path=place, source=source, folder=folder, working_folder=os.getcwd())


def from_callable(function: Callable[..., Any]) -> UserCode:
    """Code outside the installed libraries is sent whole, so a worker never runs a stale copy."""
    import cloudpickle

    inner = without_partials(function)
    name = getattr(function, "__name__", getattr(inner, "__name__", type(inner).__name__))
    module = inspect.getmodule(inner)
    path = getattr(module, "__file__", None) or ""
    code = UserCode(name, folder=os.path.dirname(path), working_folder=os.getcwd())
    with _pickling:
        if path and not path.startswith((*LIBRARIES, PACKAGE)) and getattr(module, "__name__", "") in sys.modules:
            cloudpickle.register_pickle_by_value(module)
            try:
                with contextlib.suppress(Exception):  # its module may hold something that only an import can make
                    return replace(code, source=cloudpickle.dumps(function))
            finally:
                cloudpickle.unregister_pickle_by_value(module)
        try:
            return replace(code, source=cloudpickle.dumps(function))
        except Exception as error:
            raise InputError(f"{name} cannot be sent to a worker process: {error}") from None


def without_partials(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function that a `functools.partial` calls in the end. Any other stands for itself."""
    return without_partials(function.func) if isinstance(function, functools.partial) else function


def users_line(error: BaseException) -> str:
    """Where the user's own code was when the error arose, or nothing if it was not involved."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{error.filename}, line {error.lineno}"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith((PACKAGE, "<frozen"))]
    own = [frame for frame in frames if not frame.filename.startswith(LIBRARIES)] or frames[:1]
    return f"{own[-1].filename}, line {own[-1].lineno}" if own else ""


def definition_line(function: Callable[..., Any]) -> str:
    code = getattr(inspect.unwrap(without_partials(function)), "__code__", None)
    return f"{code.co_filename}, line {code.co_firstlineno}" if code else repr(function)
