"""From a path such as `suite:coflowlib/*_c10` to the files that it stands for.

Such a path is `suite:NAME`, `suite:NAME/FILE`, or `suite:NAME/ARCHIVE/FILE`. Each part after the name may be a pattern,
and may leave out the suffix. Every instance has a path of this form, which is the same on every machine.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePath

from coflowbench.core.errors import InputError
from coflowbench.core.names import nearest
from coflowbench.formats.files.archives import File, files_at
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.numbers import number_text
from coflowbench.formats.suites.catalogue import SUITES, Suite, SuiteFile
from coflowbench.formats.suites.download import local_path

PREFIX = "suite:"
FIRST_MEMBER = "_in001"
"""CoflowLib names an archive's first instance by adding this to the archive's name."""


def is_suite(path: str | PurePath) -> bool:
    """A file of the user's may start with `suite:` too, as long as no suite has its name."""
    if not str(path).startswith(PREFIX):
        return False
    return PurePath(path).parts[0].removeprefix(PREFIX) in SUITES or not os.path.lexists(path)


@dataclass(frozen=True)
class Selection:
    """What one path picks of a suite. Making it needs no download."""

    path: str  # as the user gave it
    suite: Suite
    files: tuple[SuiteFile, ...]
    member_pattern: str | None = None  # for the files within its archives

    @property
    def known_count(self) -> int | None:
        """The number of its instances, unless only the archives can tell."""
        return None if self.member_pattern else sum(file.instances for file in self.files)

    def count(self) -> int:
        """Its files must be at hand."""
        return self.known_count or sum(1 for _ in self.instance_files())

    def example(self) -> str:
        """A path that picks just one of its instances."""
        if self.member_pattern:
            first, _ = next(self.instance_files())
            return first.path.with_suffix("").as_posix()
        file = self.files[0]
        path = f"{PREFIX}{self.suite.name}/{_stem(file.name)}"
        return f"{path}/{_stem(file.name)}{FIRST_MEMBER}" if file.is_archive else path

    def instance_files(self) -> Iterator[tuple[File, SuiteFile]]:
        """Each instance under its path in the suite, and the file that it is from. Those must be at hand."""
        passed_by: list[str] = []
        is_empty = True
        for file in self.files:
            folder = Path(f"{PREFIX}{self.suite.name}", _stem(file.name) if file.is_archive else "")
            for member in files_at(local_path(file)):
                if self.member_pattern and not member.error and not _matches(member.path.name, self.member_pattern):
                    passed_by.append(member.path.name)
                else:
                    is_empty = False
                    yield File(folder / member.path.name, member.data, member.error), file
        if is_empty:
            raise _no_match(self.path, self.member_pattern or "", passed_by)

    def options_for(self, file: SuiteFile, given: ReadingOptions) -> ReadingOptions:
        """The suite says what its files are. The user may still cut, shift or rescale its instances."""
        own_unit = None if given.keep_fractions else file.unit
        return replace(given, format=self.suite.format, columns={}, unit=given.unit or own_unit)

    def notices(self, given: ReadingOptions) -> list[str]:
        """About the options that `options_for` sets aside, or lets win over the suite's own."""
        notices = []
        if given.columns or (given.format and given.format.lower() != self.suite.format):
            notices.append(f"{self.path}: a suite fixes how its files are read, so --from and --column do not apply")
        own_units = [file.unit for file in self.files if file.unit and given.unit not in (None, file.unit)]
        if own_units:
            notices.append(
                f"{self.path}: --unit takes the place of the suite's unit of {number_text(own_units[0])}, "
                "so these are other instances than the suite's own"
            )
        return notices


def select(path: PurePath) -> Selection:
    """Raises `InputError`, with the nearest name, if the path picks nothing."""
    text = path.as_posix()
    first, *patterns = path.parts
    name = first.removeprefix(PREFIX)
    if name not in SUITES:
        guess = PREFIX + nearest(name, SUITES)
        raise InputError(f"{text}: there is no such suite; did you mean {guess}? `coflowbench suites` lists them")
    suite = SUITES[name]
    files = suite.files
    if patterns:
        names = [file.name for file in files]
        files = tuple(file for file in files if _matches(file.name, patterns[0]))
        if not files:
            raise _no_match(text, patterns[0], names)
    levels = 2 if files[0].is_archive else 1
    if len(patterns) > levels:
        raise InputError(f"{text}: {patterns[levels - 1]!r} names an instance, which has no files in it")
    return Selection(text, suite, files, patterns[1] if len(patterns) == 2 else None)


def _stem(name: str) -> str:
    return PurePath(name).stem


def _matches(name: str, pattern: str) -> bool:
    return fnmatchcase(name, pattern) or fnmatchcase(_stem(name), pattern)


def _no_match(path: str, pattern: str, names: Sequence[str]) -> InputError:
    guess = f"; the nearest name is {nearest(pattern, map(_stem, names))!r}" if names else ""
    return InputError(f"{path}: nothing in the suite matches {pattern!r}{guess}")
