"""The command of an outside program, with its placeholders."""

from __future__ import annotations

import difflib
import hashlib
import json
import os
import platform
import re
import shlex
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from os import PathLike
from pathlib import Path

from coflowbench.algorithms.programs.handover import file_kind
from coflowbench.core.errors import InputError
from coflowbench.core.usercode import NotFound
from coflowbench.formats.format import ReadingOptions

INSTANCE, OUT, SEED, SECONDS = PLACEHOLDERS = "instance", "out", "seed", "seconds"
PLACEHOLDER = re.compile(r"\{(out|seed|seconds|instance)\}|\{(instance):([^{}]*)\}")
"""Other braces are text, such as those of an awk script."""
INTERPRETER = re.compile(r"(python|pypy)[\d.]*|java|(ba|da|z)?sh|perl|ruby|node|julia|Rscript|octave")
SCRIPT = re.compile(r"[^-{][^{]*\.(py|jar|java|sh|pl|rb|js|jl|R|m)")


@dataclass(frozen=True)
class Program:
    """It stands where a Python function has its `UserCode`."""

    words: tuple[str, ...]
    folder: str  # in which it runs
    files: str = ""  # a hash of the program, and of the files that the command names
    reading: ReadingOptions = field(default_factory=ReadingOptions, hash=False)  # how the instances were read

    @classmethod
    def parse(cls, command: str | Iterable[str | PathLike[str]]) -> Program:
        """From a text, which is split as a shell would split it, or from the words themselves."""
        try:
            words = shlex.split(command) if isinstance(command, str) else [os.fsdecode(word) for word in command]
        except ValueError as error:
            raise InputError(f"the command {command!r} cannot be split into words: {str(error).lower()}") from None
        except TypeError:
            raise InputError(f"a command is a text or a list of its words, not {command!r:.60}") from None
        if not words or not words[0]:
            raise InputError("the command is empty; write it as in 'mine=exec:./mine {instance}'")
        if any("\0" in word for word in words):
            raise InputError("a command cannot hold the character NUL")
        program = cls((os.path.expanduser(words[0]), *words[1:]), os.getcwd())
        program._check_placeholders()
        return program

    def _check_placeholders(self) -> None:
        for word in self.words:
            if (braced := re.fullmatch(r"\{\s*(\w+)\s*(:\w*)?\}", word)) and not PLACEHOLDER.fullmatch(word):
                for meant in difflib.get_close_matches(braced[1].lower(), PLACEHOLDERS, n=1):
                    raise InputError(f"{word} is no placeholder; did you mean {{{meant}}}?")
        if len({file_kind(name) for name in self._formats}) > 1:
            raise InputError(f"a command takes the instance in one format, not as {' and '.join(self._formats)}")

    @property
    def _formats(self) -> list[str]:
        found = (match for word in self.words for match in PLACEHOLDER.finditer(word) if _name(match) == INSTANCE)
        return list(dict.fromkeys("csv" if match[3] is None else match[3] for match in found))

    @property
    def format(self) -> str:
        """In which it gets the instance."""
        return next(iter(self._formats), "csv")

    def takes(self, placeholder: str) -> bool:
        return any(_name(match) == placeholder for word in self.words for match in PLACEHOLDER.finditer(word))

    def filled(self, values: Mapping[str, str]) -> list[str]:
        """The words, with a value for each placeholder."""
        return [PLACEHOLDER.sub(lambda match: values[_name(match)], word) for word in self.words]

    @property
    def script(self) -> str:
        """The file that an interpreter is told to run, if the command plainly is of that kind."""
        first, *others = self.words
        arguments = [word for word in others if word != "-jar"]
        if INTERPRETER.fullmatch(Path(first).name) and arguments and SCRIPT.fullmatch(arguments[0]):
            return arguments[0]
        return ""

    @property
    def default_name(self) -> str:
        return re.sub(r"[^\w.+-]+", "-", Path(self.script or self.words[0]).stem).strip(".+-")[:60] or "program"

    @property
    def fingerprint(self) -> str:
        reading = self.reading.unit, self.reading.round_ms, self.reading.first is None
        return hashlib.sha256(json.dumps([self.words, self.files, reading], default=str).encode()).hexdigest()

    @property
    def working_folder(self) -> Path:
        """A cluster's worker may lack the caller's folder, and then uses its own."""
        return Path(self.folder) if os.path.isdir(self.folder) else Path.cwd()

    def executable(self) -> str:
        """Its path on this machine. Raises `NotFound` if there is nothing to run."""
        name, folder = self.words[0], self.working_folder
        has_folder = bool(os.path.dirname(name))
        if not (found := shutil.which(str(folder / name) if has_folder else name)):
            if has_folder and os.path.lexists(folder / name):
                raise NotFound(f"the program {name!r} is not an executable file")
            hint = f"; for the file in this folder, write ./{name}" if os.path.isfile(folder / name) else ""
            where = "does not exist" if has_folder else "is not on the PATH"
            raise NotFound(f"the program {name!r} {where} on {platform.node()}{hint}")
        if self.script and not os.path.exists(folder / self.script):
            raise NotFound(f"the program {self.script!r} does not exist on {platform.node()}")
        return os.path.abspath(found)

    def with_files(self, reading: ReadingOptions) -> Program:
        """Add what lets a change be noticed. Raises `NotFound` for a missing program."""
        words = [self.executable(), *(PLACEHOLDER.sub("\0", word) for word in self.words[1:])]  # no path has a NUL
        return replace(self, files=digest_of_named_files(words, self.working_folder), reading=reading)


def _name(placeholder: re.Match[str]) -> str:
    return placeholder[1] or placeholder[2]


# The files that a command names. A saved result stands only as long as they are unchanged.
#
# Taking a file for named when it is not costs a needless run. Missing one would give a stale result.


MOST_ENTRIES = 20_000
"""A folder with more is not watched, and so counts as changed every time."""
MOST_BYTES = 2**28
"""Once this much is read, further files are known by their size and their time of change."""
CLASS_PATH_OPTIONS = "-cp", "-classpath", "--class-path"
JAVA_CODE = ".class", ".jar"
UNSAID_SUFFIXES = ".m", ".py"
"""MATLAB's functions and Python's modules are named without these."""
SEPARATORS = re.compile(r"""[\s\0=:;,'"()<>|&@]+""")
"""Between the names within one word, as in --config=mine.ini or in the script of `sh -c`."""
DEVICES = "/dev/", "/proc/", "/sys/"


class _TooManyFiles(Exception):
    pass


def digest_of_named_files(words: Sequence[str], folder: Path) -> str:
    """The first word is the program's path, and the others count from `folder`."""
    try:
        files = list(dict.fromkeys(_named_files(words, folder)))
    except _TooManyFiles:
        return uuid.uuid4().hex
    digest, unread = hashlib.sha256(), MOST_BYTES
    for file in files:
        digest.update(os.fsencode(file.name) + b"\0")
        try:
            status = file.stat()
            if status.st_size > unread:
                digest.update(f"{status.st_size} {status.st_mtime_ns}".encode())
                continue
            unread -= status.st_size
            with file.open("rb") as content:
                digest.update(hashlib.file_digest(content, "sha256").digest())
        except OSError:  # the program cannot read it either
            digest.update(b"unreadable")
    return digest.hexdigest()


def _named_files(words: Sequence[str], folder: Path) -> Iterator[Path]:
    yield Path(words[0])
    class_path = os.environ.get("CLASSPATH", ".") if Path(words[0]).stem == "java" and "-jar" not in words else ""
    for before, word in pairwise(words):
        if before in CLASS_PATH_OPTIONS:
            class_path = word
            continue
        for name in filter(None, (word, word.partition("=")[2])):
            yield from _files_at(folder / name)
        for name in filter(None, SEPARATORS.split(word)):
            yield from (folder / each for each in _spellings(name) if _is_file(folder / each))
    for entry in filter(None, class_path.split(os.pathsep)):
        yield from (file for file in _files_at(folder / entry.removesuffix("*")) if file.suffix in JAVA_CODE)


def _spellings(name: str) -> list[str]:
    return [name, *(name.replace(".", os.sep) + suffix for suffix in UNSAID_SUFFIXES)]


def _is_file(path: Path) -> bool:
    return os.path.isfile(path) and not str(path).startswith(DEVICES)


def _files_at(path: Path) -> list[Path]:
    """The file itself, or those in the folder."""
    if not os.path.isdir(path):
        return [path] if _is_file(path) else []
    entries = list(islice(_entries(path), MOST_ENTRIES + 1))
    if len(entries) > MOST_ENTRIES:
        raise _TooManyFiles
    return sorted(filter(_is_file, entries))


def _entries(folder: Path) -> Iterator[Path]:
    """Not hidden folders, caches or saved results, which change from run to run."""
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".") and name != "__pycache__"]
        yield Path(parent)
        if not {"result.json", "certificate.json"} <= {name.removesuffix(".gz") for name in files}:
            yield from (Path(parent, name) for name in files if not name.startswith("."))
