"""From paths to instances, in any format.

There are three parts: reading one instance, choosing the format for a file's content, and going through all the paths
of a command. A search is the reading of a folder or an archive. It passes over files that are plainly no instances,
whereas a file that the user names must be one.
"""

from __future__ import annotations

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.formats.catalogue import FORMATS, format_named
from coflowbench.formats.files.access import BinaryData, EmptyFile, LineError, Notify, located, plain_stem, plain_suffix
from coflowbench.formats.files.archives import ZIP_STARTS, File, files_at, walk
from coflowbench.formats.format import Document, Fit, Format, Likeness, ReadingOptions, reading_options
from coflowbench.formats.instances.parts.demands import is_binary
from coflowbench.formats.instances.parts.flow_rows import EXPECTED_HEADER
from coflowbench.formats.suites.download import fetch
from coflowbench.formats.suites.selection import Selection, is_suite, select

# Reading one instance, in any format.


LIKELY_SUFFIXES = {"", ".txt", ".trace", ".tsv", ".zip", ".tar", ".tgz"} | {
    suffix for format in FORMATS.values() for suffix in format.suffixes
}
"""A file in a folder whose content cannot be looked at is an error if it has one of these."""
SCRIPT_SUFFIXES = {
    ".py",
    ".ipynb",
    ".sh",
    ".m",
    ".r",
    ".jl",
    ".c",
    ".cc",
    ".cpp",
    ".h",
    ".java",
    ".tex",
    ".rst",
    ".html",
}
"""Programs and papers quote instances, and are no broken ones for that."""
SHOWN_PATHS = 50


@dataclass(frozen=True)
class Source:
    """An instance, where it came from and what its reading assumed, or why it could not be read."""

    path: str
    instance: Instance | None = None
    error: str = ""
    notices: tuple[str, ...] = ()
    suite: str = ""  # the name of the suite that it is from, if any; its path then starts with `suite:`

    @property
    def name(self) -> str:
        return self.instance.name if self.instance else plain_stem(Path(self.path))


def read(
    path: str | PathLike[str],
    *,
    unit: float | str | None = None,
    round_ms: float | str | None = None,
    offline: bool = False,
    first: int | None = None,
    graph: str | None = None,
    format: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    epoch_ms: float | str | None = None,
    rates: bool = False,
) -> Instance:
    """Read an `Instance` from a file in any format, compressed or not.

    Whatever the reading ignores, rounds or has to assume becomes a warning.

    Args:
        path: The file, or a suite of one instance, such as "suite:facebook" or "suite:small/s04".
        unit: Divide the sizes by this, and round them up to whole units. Traces default to 1 MB.
        round_ms: Divide the release times by this, and round them up. Traces default to 8 times `unit`.
        offline: Release every coflow at time 0.
        first: Keep only this many coflows, from the start of the file.
        graph: With "general", a label is one node whether it sends or receives.
        format: The file's format, as for `--from`. By default, the content decides.
        columns: The column or key for each field whose name is unusual, as in `{"size": "bytes"}`. None says that there
            is no such column.
        epoch_ms: Move each arrival back to the start of its epoch of this length. CoflowSim has 10240.
        rates: Keep fractional sizes and releases exact, as schedules with rates can.

    Raises:
        InputError: The file cannot be read. The message names the file, the line and the cause.
    """
    notices: list[str] = []
    options = reading_options(unit, round_ms, offline, first, graph, format, columns, epoch_ms, rates)
    instance = read_instance(Path(path), options, notices.append)
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return instance


def read_instance(path: Path, options: ReadingOptions, notify: Notify) -> Instance:
    instance = read_source(path, options, notify).instance
    assert instance is not None
    return instance


def read_trace(path: Path, notify: Notify) -> Instance:
    """For the family sample, which rounds the sizes itself and has no use for the release times."""
    return read_instance(path, reading_options(offline=True, rates=True), notify)


def read_source(path: Path, options: ReadingOptions, notify: Notify) -> Source:
    """The one instance in a file, an archive or a suite. Raises `InputError`."""
    passed_over: list[Path] = []
    if is_suite(path):
        source = _only_one_of_suite(select(path), options, notify)
    else:
        source = _only_one_at(path, options, passed_over)
    if source.error:
        raise InputError(source.error)
    for notice in source.notices:
        notify(f"{source.path}: {notice}")
    note_passed_over(passed_over, notify)
    return source


def _only_one_at(path: Path, options: ReadingOptions, passed_over: list[Path]) -> Source:
    # The files are read lazily, so an archive is read only as far as its second instance.
    sources = filter(None, (read_file(file, options, passed_over) for file in files_at(path)))
    source, second = next(sources, None), next(sources, None)
    if source is None:
        raise InputError(f"{printable_text(path)}: the archive has no instance in it")
    if second:
        raise InputError(f"{printable_text(path)}: the archive has several instances; name one, as in {source.path}")
    return source


def _only_one_of_suite(selection: Selection, options: ReadingOptions, notify: Notify) -> Source:
    # Where the catalogue tells that there are several, nothing is downloaded just to refuse them.
    if selection.known_count in (None, 1):
        fetch(selection.files)
    if (count := selection.count()) > 1:
        raise InputError(f"{selection.path}: it has {count:,} instances; name one, as in {selection.example()}")
    for notice in selection.notices(options):
        notify(notice)
    return next(_suite_sources(selection, options, set()))


def _suite_sources(selection: Selection, options: ReadingOptions, seen: set[Path]) -> Iterator[Source]:
    """Those whose paths are not yet in `seen`, to which they are added."""
    for file, origin in selection.instance_files():
        if file.path not in seen:
            seen.add(file.path)
            source = read_file(file, selection.options_for(origin, options), [])
            assert source is not None  # only a search passes over files
            yield replace(source, path=file.path.as_posix(), suite=selection.suite.name)


def read_file(file: File, options: ReadingOptions, passed_over: list[Path]) -> Source | None:
    """None for a file that was found in a search and is no instance. Unless it is this tool's, it is listed."""
    notices: list[str] = []
    try:
        with located(file.path):
            if file.error:
                raise Opaque(file.error)
            instance = read_document(Document(plain_stem(file.path), file.data, options, notices.append))
    except InputError as error:
        # In a search, a file is left out only if it cannot be a damaged instance. All others are reported as errors.
        suffix = plain_suffix(file.path)
        is_unlikely = suffix in SCRIPT_SUFFIXES or (isinstance(error, Opaque) and suffix not in LIKELY_SUFFIXES)
        if file.found and isinstance(error, NotAnInstance):
            return None
        if file.found and (is_unlikely or isinstance(error, SomethingElse)):
            passed_over.append(file.path)
            return None
        return Source(printable_text(file.path), error=printable_text(error))
    # A fault in the deadlines is raised only when an objective needs them, so it gets the file's name here.
    if fault := instance.deadline_fault:
        instance = instance.select(range(instance.n_coflows), deadline_fault=printable_text(f"{file.path}: {fault}"))
    return Source(printable_text(file.path), instance, notices=tuple(dict.fromkeys(map(printable_text, notices))))


def note_passed_over(paths: list[Path], notify: Notify) -> None:
    if paths:
        more = f" and {len(paths) - SHOWN_PATHS} more" if len(paths) > SHOWN_PATHS else ""
        notify(f"passed over files that are no instances: {', '.join(map(printable_text, paths[:SHOWN_PATHS]))}{more}")


def printable_text(value: object) -> str:
    """A file's name need not be valid Unicode."""
    return str(value).encode(errors="replace").decode()


# Which format reads a document, and what to say when none does.


OWN_OUTPUT = re.compile(
    rb'\s*\{\s*"format":\s*"coflowbench-(?!instance/)(?P<kind>[a-z-]+)/'
    rb"|(?P<schedule>coflow,src,dst,start,length\r?\n)|instance,(status|claim),"
    rb"|(?P<rates>coflow,src,dst,begin,end,rate\r?\n)|coflow,completion\r?\n|sharingAlgo: |JOB-\S+ \d\S* \d\S* "
)
"""How results and schedules begin, so that a search does not take them for instances.

The alternatives are, in order: JSON whose first key gives a format other than an instance's, such as
`"coflowbench-schedule/1"`, the headers of a schedule in rounds, of a table of results, of a schedule with rates and of
completion times, and the lines of a simulator's output, such as `JOB-1 0.0 8.0 ...`.
"""
UNREADABLE = {  # by a pattern of the first bytes
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    rb"PK\x03\x04.{26}mimetype": "an OpenDocument file; save it as .xlsx or CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded because it can run code; save it as .npz, JSON or CSV",
    rb"\x89HDF": "an HDF5 file; save the matrices as .npz",
    rb"PAR1": "a Parquet file; save it as CSV, or pass the data frame to from_frame",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "an archive of a kind that is not read; use .zip, .tar, .gz, .bz2 or .xz",
}


class NotAnInstance(InputError):
    """One of this tool's other files."""


class SomethingElse(InputError):
    """Plainly no instance, and not a broken one."""

    def __init__(self, cause: object) -> None:
        super().__init__(str(cause))
        self.has_line = getattr(cause, "has_line", False)


class Opaque(InputError):
    """Its content cannot be looked at, so only its name tells whether it was meant as an instance."""


def read_document(document: Document) -> Instance:
    """The instance, read in the format that the user names, or else in the one that fits best."""
    # With --column, a table with a schedule's header may be meant as an instance, as with `--column size=length`.
    if (own := OWN_OUTPUT.match(document.data)) and not (own["schedule"] and document.reading.columns):
        kind = own["kind"].decode() if own["kind"] else "schedule" if own["schedule"] or own["rates"] else "results"
        raise NotAnInstance(f"a {kind} file, not an instance")
    for start, cause in UNREADABLE.items():
        if re.match(start, document.data, re.DOTALL):
            raise Opaque(cause)
    if document.reading.format:
        return _read_as(format_named(document.reading.format, "--from"), document)
    (format, fit), *others = _ranked(document)
    if fit.likeness < Likeness.DAMAGED:
        raise _no_fit(document, format, fit)
    # The user is told of every other ranked format that could read the file and has the same likeness.
    alternatives = " or ".join(
        f"--from {other.name}"
        for other, other_fit in others
        if other_fit.likeness >= max(fit.likeness, Likeness.POSSIBLE)
    )
    try:
        instance = _read(format, document)
    except InputError as error:
        if alternatives:
            error.args = (f"{error} (read as {format.name}; it also fits {alternatives})",)
        raise
    if alternatives:
        document.notify(
            f"read as {format.name}, but it also fits {alternatives}; --from {format.name} confirms this reading"
        )
    return instance


def _read(format: Format, document: Document) -> Instance:
    if document.reading.columns and not format.has_columns and not is_binary(document.data):
        document.notify(f"the {format.name} format has no named columns, so --column does not apply")
    return format.read(document)


def _ranked(document: Document) -> list[tuple[Format, Fit]]:
    """The best fit first."""
    fits: list[tuple[Format, Fit]] = []
    # An unmistakable format goes first, since ruling out the others takes longer than reading a small file.
    for format in sorted(FORMATS.values(), key=lambda each: not each.is_unmistakable):
        try:
            fits.append((format, format.fit(document)))
        except (BinaryData, EmptyFile):
            fits.append((format, Fit()))
        if fits[-1][1].likeness == Likeness.FITS and (format.has_columns or format.is_unmistakable):
            break  # its names or its layout say what the content is, so there is no rival to look for
    fits.sort(key=lambda pair: list(FORMATS).index(pair[0].name))
    return sorted(fits, key=lambda pair: _merit(pair[1]), reverse=True)


def _merit(fit: Fit) -> tuple[Likeness, float]:
    """Formats that fit keep the catalogue's order."""
    return fit.likeness, 0 if fit.likeness == Likeness.FITS else fit.closeness


def _read_as(format: Format, document: Document) -> Instance:
    """Read in the format that the user names. If that fails, say which format fits, if another one does."""
    try:
        return _read(format, document)
    except InputError as error:
        plain = replace(document, reading=replace(document.reading, format=None), notify=lambda _: None, _parsed={})
        ranked = _ranked(plain)
        (best, fit), own = ranked[0], dict(ranked).get(format, Fit())
        # An open shop's array also fits `matrices`, and advising that format would only hide the fault.
        is_shop_array = format.name == "open-shop" and best.name == "matrices" and is_binary(document.data)
        if fit.likeness >= Likeness.POSSIBLE and own.likeness < Likeness.DAMAGED and not is_shop_array:
            raise InputError(f"not in the {format.name} format ({format.layout}); it fits --from {best.name}") from None
        if fit.likeness == Likeness.NONE and not own.closeness:
            raise SomethingElse(error) from None
        raise


def _no_fit(document: Document, closest: Format, fit: Fit) -> InputError:
    """The error for a document that no format reads. A search passes over it if the error is `SomethingElse`."""
    tried = ", ".join(FORMATS)
    if fit.obstacle:
        cause, line = f"{fit.obstacle}. Closest format: {closest.name}. Tried: {tried}", fit.line
    elif (error := _text_error(document)) is not None:
        return error
    else:
        cause, line = f"{EXPECTED_HEADER}, or those that --column names. No format comes close. Tried: {tried}", 1
    error = InputError(cause) if line is None else LineError(line, cause)
    return error if fit.likeness == Likeness.DOUBTFUL else SomethingElse(error)


def _text_error(document: Document) -> InputError | None:
    """Why the document is no text, or None if it is.

    Binary data is a broken instance if an instance's beginning comes before it.
    """
    if document.data.startswith(ZIP_STARTS):
        return SomethingElse("a zip file, but neither a workbook nor a folder of instances")
    try:
        _ = document.text
    except EmptyFile as error:
        return SomethingElse(error)
    except BinaryData as error:
        beginning = Document(document.name, error.before.encode(), document.reading, lambda _: None)
        return error if _ranked(beginning)[0][1].likeness > Likeness.NONE else SomethingElse(error)
    return None


# From paths on the command line to instances.


ARCHIVE_SUFFIXES = (".zip", ".tar", ".tgz")
REPEATS = 3
"""A notice is printed for this many files, and then only counted. Each result still has it."""


class OnDisk(NamedTuple):
    """A path that is no suite, and the files that it stands for."""

    path: Path
    files: list[Path]
    is_folder: bool


def _place(path: Path) -> OnDisk | Selection:
    if is_suite(path):
        return select(path)
    return OnDisk(path, list(walk(path, set())), True) if os.path.isdir(path) else OnDisk(path, [path], False)


class Sources:
    """The instances under some paths, in sorted order. Each is read when its turn comes.

    Suites are looked up and downloaded at once, so that a wrong name or a missing network stops a run before it starts.
    """

    def __init__(self, paths: Iterable[Path], options: ReadingOptions, notify: Notify) -> None:
        if options.format:
            format_named(options.format, "--from")
        self._options, self._notify = options, notify
        self._places = [_place(path) for path in paths]
        selections = [place for place in self._places if isinstance(place, Selection)]
        fetch([file for selection in selections for file in selection.files])
        self._n_in_suites = sum(selection.count() for selection in selections)
        for selection in selections:
            for notice in selection.notices(options):
                notify(notice)

    def __len__(self) -> int:
        """About this many, for a progress bar: any file may turn out to be no instance."""
        files = [file for place in self._places if isinstance(place, OnDisk) for file in place.files]
        counts = (sum(1 for _ in files_at(file)) if plain_suffix(file) in ARCHIVE_SUFFIXES else 1 for file in files)
        return self._n_in_suites + sum(counts)

    def __iter__(self) -> Iterator[Source]:
        passed_over: list[Path] = []
        noticed: Counter[str] = Counter()
        for source in self._sources(passed_over):
            noticed.update(source.notices)
            for notice in source.notices:
                if noticed[notice] <= REPEATS:
                    self._notify(f"{source.path}: {notice}")
            yield source
        for notice, count in noticed.items():
            if count > REPEATS:
                self._notify(f"{count - REPEATS} more file(s): {notice}")
        note_passed_over(passed_over, self._notify)

    def _sources(self, passed_over: list[Path]) -> Iterator[Source]:
        """An instance that is reached twice is read once."""
        has_instances: dict[str, bool] = {}  # for each file that was read, by its real path
        seen_in_suites: set[Path] = set()
        for place in self._places:
            if isinstance(place, Selection):
                yield from _suite_sources(place, self._options, seen_in_suites)
            else:
                yield from self._on_disk(place, has_instances, passed_over)

    def _on_disk(self, place: OnDisk, has_instances: dict[str, bool], passed_over: list[Path]) -> Iterator[Source]:
        is_empty = True
        for each in place.files:
            real = os.path.realpath(each)
            # A file that a search passed over is read again if the user names it, to say what is wrong with it.
            if real not in has_instances or not (place.is_folder or has_instances[real]):
                has_instances[real] = False
                for file in files_at(each, found=place.is_folder):
                    if source := read_file(file, self._options, passed_over):
                        has_instances[real] = True
                        yield source
            is_empty &= not has_instances[real]
        if is_empty:
            name, kind = printable_text(place.path), "folder" if place.is_folder else "archive"
            yield Source(name, error=f"{name}: the {kind} has no instance in it")
