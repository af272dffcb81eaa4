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
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

from coflowbench.algorithms import parameters
from coflowbench.algorithms.programs.files import files_of
from coflowbench.algorithms.programs.handover import file_kind
from coflowbench.core.errors import InputError
from coflowbench.core.usercode import NotFound
from coflowbench.core.watching import CannotWatch, Watched
from coflowbench.formats.format import ReadingOptions

INSTANCE, OUT, SEED, SECONDS = PLACEHOLDERS = "instance", "out", "seed", "seconds"
PLACEHOLDER = re.compile(r"\{(out|seed|seconds|instance)\}|\{(instance):([^{}]*)\}")
"""Other braces are text, such as those of an awk script."""
RUNS_A_SCRIPT = re.compile(r"(python|pypy)[\d.]*|java|(ba|da|z)?sh|perl|ruby|node|julia|Rscript|octave")
SCRIPT = re.compile(r"[^-{][^{]*\.(py|jar|java|sh|pl|rb|js|jl|R|m)")
WINDOWS = os.name == "nt"


@dataclass(frozen=True)
class Program:
    """It stands where a Python function has its `UserCode`."""

    words: tuple[str, ...]
    folder: str  # in which it runs
    files: Watched = field(default_factory=Watched)  # the program, and those that the command names
    unwatched: str = ""  # why there is no telling what it runs, if so
    reading: ReadingOptions = field(default_factory=ReadingOptions, hash=False)  # how the instances were read

    @classmethod
    def parse(cls, command: str | Iterable[str | PathLike[str]], known: Collection[str] = ()) -> Program:
        """From a text, which is split as a shell would split it, or from its words. `known` are names of parameters."""
        try:
            if isinstance(command, str):
                words = split_command(command, windows=WINDOWS)
            else:
                words = [os.fsdecode(word) for word in command]
        except ValueError as error:
            raise InputError(f"the command {command!r} cannot be split into words: {str(error).lower()}") from None
        except TypeError:
            raise InputError(f"a command is a text or a list of its words, not {command!r:.60}") from None
        if not words or not words[0]:
            raise InputError("the command is empty; write it as in 'mine=exec:./mine {instance}'")
        if any("\0" in word for word in words):
            raise InputError("a command cannot hold the character NUL")
        program = cls((os.path.expanduser(words[0]), *words[1:]), os.getcwd())
        program._check_placeholders(known)
        return program

    def _check_placeholders(self, known: Collection[str]) -> None:
        """Refuse a word that looks like a misspelt placeholder, and a command that asks for two formats."""
        for word in (word for word in self.words if word.strip("{}") not in known):
            if (braced := re.fullmatch(r"\{\s*(\w+)\s*(:\w*)?\}", word)) and not PLACEHOLDER.fullmatch(word):
                for meant in difflib.get_close_matches(braced[1].lower(), PLACEHOLDERS, n=1):
                    raise InputError(f"{word} is no placeholder; did you mean {{{meant}}}?")
        if len({file_kind(name) for name in self._formats}) > 1:
            raise InputError(f"a command takes the instance in one format, not as {' and '.join(self._formats)}")

    @property
    def _formats(self) -> list[str]:
        """The formats of its {instance} placeholders, each once. A plain one stands for CSV."""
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
    def parameters(self) -> list[str]:
        """The names in its other braces, which a keyword or an experiment may fill."""
        names = parameters.PLACEHOLDER.findall(" ".join(self.words))
        return [name for name in dict.fromkeys(names) if name not in PLACEHOLDERS]

    def with_values(self, values: Mapping[str, object]) -> Program:
        """A value stays within its word, whatever spaces or quotes it has."""
        return replace(self, words=tuple(parameters.filled(word, values) for word in self.words))

    @property
    def script(self) -> str:
        """The file that an interpreter is told to run, if the command plainly is of that kind."""
        first, *others = self.words
        arguments = [word for word in others if word != "-jar"]
        if (
            RUNS_A_SCRIPT.fullmatch(Path(first).name.removesuffix(".exe"))
            and arguments
            and SCRIPT.fullmatch(arguments[0])
        ):
            return arguments[0]
        return ""

    @property
    def default_name(self) -> str:
        return re.sub(r"[^\w.+-]+", "-", Path(self.script or self.words[0]).stem).strip(".+-")[:60] or "program"

    @property
    def fingerprint(self) -> str:
        """A hash of the command, of the files that it runs and names, and of how the instances were read."""
        reading = self.reading.unit, self.reading.round_ms, self.reading.first is None
        return hashlib.sha256(json.dumps([self.words, self.files.digest, reading], default=str).encode()).hexdigest()

    @property
    def working_folder(self) -> Path:
        """A cluster's worker may lack the caller's folder, and then uses its own."""
        return Path(self.folder) if os.path.isdir(self.folder) else Path.cwd()

    def executable(self) -> str:
        """Its path on this machine. Raises `NotFound` if there is nothing to run."""
        name, folder = self.words[0], self.working_folder
        has_folder = bool(os.path.dirname(name))
        path_extensions = os.environ.get("PATHEXT", ".COM;.EXE;.BAT;.CMD") if WINDOWS else ""
        candidates = executable_names(str(folder / name) if has_folder else name, path_extensions)
        if not (found := next(filter(None, map(shutil.which, candidates)), None)):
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
        arguments = [PLACEHOLDER.sub("\0", word) for word in self.words[1:]]  # no path has a NUL
        try:
            files = Watched.of(files_of(Path(self.executable()), arguments, self.working_folder))
        except CannotWatch as reason:
            # A random digest matches no saved result, so the program is run every time.
            never_again = Watched(digest=uuid.uuid4().hex)
            return replace(self, files=never_again, unwatched=str(reason), reading=reading)
        return replace(self, files=files, reading=reading)


def _name(placeholder: re.Match[str]) -> str:
    """Of a match of `PLACEHOLDER`. The first group has a plain placeholder, and the second one with a format."""
    return placeholder[1] or placeholder[2]


def split_command(command: str, *, windows: bool) -> list[str]:
    """Into words, as a shell would. On Windows, a backslash is part of a path and escapes nothing."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if windows:
        lexer.escape = ""
    return list(lexer)


def executable_names(name: str, path_extensions: str) -> list[str]:
    """The files that a program's name may stand for. Windows adds each suffix of its PATHEXT, as in ".COM;.EXE"."""
    suffixes = [suffix.lower() for suffix in path_extensions.split(";") if suffix]
    if not suffixes or name.lower().endswith(tuple(suffixes)):
        return [name]
    return [name + suffix for suffix in suffixes]
