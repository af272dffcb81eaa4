"""Which files a command runs and reads. A saved result stands only as long as they are unchanged.

Running a program again costs time, while missing a change would give a stale result. So a command is watched only if
it is of a kind that is listed here. Any other may be a wrapper, such as a shell, env or make, which can run anything.
"""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from coflowbench.core.watching import CannotWatch, files_at, is_file, source_text, with_neighbours

INTERPRETER = re.compile(r"(python|pypy)[\d.]*|perl|ruby|node|julia|Rscript")
"""Their scripts name the files that they import. Those of a shell or of MATLAB need not."""
STARTS_PROGRAMS = re.compile(r"\b(subprocess|child_process|p?open3|popen|(system2?|execv\w*|execl\w*) ?\()|run\(`")
"""A script that has this is a wrapper too."""
BATCH_SUFFIXES = ".bat", ".cmd"
CLASS_PATH_OPTIONS = "-cp", "-classpath", "--class-path"
JAVA_CODE = ".class", ".jar"
SEPARATORS = re.compile(r"""[\s\0=:;,'"()<>|&@]+""")
"""Between the names within one word, as in --config=mine.ini."""


def files_of(executable: Path, arguments: Sequence[str], folder: Path) -> list[Path]:
    """The arguments count from `folder`. Raises `CannotWatch` if there is no telling what the command runs."""
    name = executable.name.removesuffix(".exe")
    if name == "java":
        return [executable, *_java_files(arguments, folder)]
    if INTERPRETER.fullmatch(name):
        code = _script_files(_script_among(arguments, folder, name))
    elif name == "cat":  # it replays an answer
        code = []
    elif _is_installed(executable):
        raise CannotWatch(f"{name} may start other programs")
    else:
        code = _own_program_files(executable)
    return [executable, *code, *_named_files(arguments, folder)]


def _is_installed(executable: Path) -> bool:
    """Whether the PATH has it, however the command spells it."""
    found = shutil.which(executable.name, path=os.pathsep.join(filter(os.path.isabs, os.get_exec_path())))
    return found is not None and os.path.isabs(found) and os.path.samefile(found, executable)


def _own_program_files(executable: Path) -> list[Path]:
    """A compiled program is all in its own file. A script's first line names its interpreter."""
    try:
        with executable.open("rb") as file:
            first_line = file.readline(200).decode(errors="replace")
    except OSError:
        raise CannotWatch(f"{executable.name} cannot be read") from None
    if not first_line.startswith("#!") and executable.suffix.lower() not in BATCH_SUFFIXES:
        return []
    if not any(INTERPRETER.fullmatch(Path(word).name) for word in first_line[2:].split()):
        raise CannotWatch(f"the script {executable.name} may start other programs")
    return _script_files(executable)


def _script_among(arguments: Sequence[str], folder: Path, interpreter: str) -> Path:
    """The interpreter's script, which must be its first argument that is not an option."""
    first = next((word for word in arguments if not word.startswith("-")), "")
    if not is_file(folder / first):
        raise CannotWatch(f"{interpreter} is not given a script's file")
    return folder / first


def _script_files(script: Path) -> list[Path]:
    """The script and the files beside it that it imports, unless any of them may start other programs."""
    files = with_neighbours(script.resolve())
    for file in files:
        if STARTS_PROGRAMS.search(source_text(file)):
            raise CannotWatch(f"the script {file.name} may start other programs")
    return files


def _java_files(arguments: Sequence[str], folder: Path) -> Iterator[Path]:
    """The files that the arguments name, and the classes and jars on the class path."""
    if any(word.startswith("@") for word in arguments):
        raise CannotWatch("java takes its options from a file")
    # With -jar, Java ignores the CLASSPATH variable.
    class_path = "" if "-jar" in arguments else os.environ.get("CLASSPATH", ".")
    others = []
    for before, word in pairwise(["", *arguments]):
        if before in CLASS_PATH_OPTIONS or word.startswith("--class-path="):
            class_path = word.removeprefix("--class-path=")
        else:
            others.append(word)
    yield from _named_files(others, folder)
    for entry in filter(None, class_path.split(os.pathsep)):
        yield from (file for file in files_at(folder / entry.removesuffix("*")) if file.suffix in JAVA_CODE)


def _named_files(arguments: Sequence[str], folder: Path) -> Iterator[Path]:
    """A word, or what follows its =, may name a file or a folder. Any other part of it may name a file."""
    for word in arguments:
        for name in filter(None, (word, word.partition("=")[2])):
            yield from files_at(folder / name)
        yield from (folder / name for name in SEPARATORS.split(word) if is_file(folder / name))
