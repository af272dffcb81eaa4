"""The files that a path stands for: itself, those in a folder, or those in an archive."""

from __future__ import annotations

import bz2
import contextlib
import copy
import io
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import NamedTuple

from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import (
    OUT_OF_MEMORY,
    STANDARD_STREAM,
    OutOfMemory,
    decompressed,
    plain_suffix,
    read_bytes,
    read_limited,
    require_size,
)

# The files inside a .zip or .tar, which are read in memory and never unpacked to disk.


ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
"""The first bytes of a zip with files, and of an empty one."""
TAR_MARK, TAR_MARK_AT = b"ustar", 257
DOCUMENT_PARTS = ("[Content_Types].xml", "mimetype")
"""What marks a zip as one document of an office program."""


class Member(NamedTuple):
    """One file in an archive. Its content is expanded only when `read` is called."""

    path: PurePosixPath
    size: int  # as declared, which is all that `read` will give
    read: Callable[[], bytes]


def zip_names(data: bytes) -> list[str]:
    """Empty if the data is no zip."""
    if not data.startswith(ZIP_STARTS):
        return []
    with archive_errors():
        return zipfile.ZipFile(io.BytesIO(data)).namelist()


def is_array_bundle(data: bytes) -> bool:
    """An .npz is a zip of .npy files and nothing else."""
    names = zip_names(data)
    return bool(names) and all(name.endswith(".npy") and "/" not in name for name in names)


def is_archive(data: bytes, suffix: str) -> bool:
    """Whether it is a folder of files, and not one file that happens to be a zip."""
    if not data.startswith(ZIP_STARTS):
        # A tar header has its mark at a fixed place. The zero byte before it rules out a text with that word there.
        return data.startswith(TAR_MARK, TAR_MARK_AT) and data[TAR_MARK_AT - 1] == 0
    is_document = any(part in zip_names(data) for part in DOCUMENT_PARTS)
    return not is_document and (suffix == ".zip" or not is_array_bundle(data))


def members(data: bytes) -> list[Member]:
    with archive_errors():
        return _zip_members(data) if data.startswith(ZIP_STARTS) else _tar_members(data)


def _zip_members(data: bytes) -> list[Member]:
    archive = zipfile.ZipFile(io.BytesIO(data))

    def read(entry: zipfile.ZipInfo) -> bytes:
        # The lowest flag bit marks an encrypted member.
        if entry.flag_bits & 1:
            raise InputError("it is encrypted; unpack the archive first")
        with archive_errors():
            return _expanded(archive, entry)

    entries = [entry for entry in archive.infolist() if not entry.filename.endswith(("/", "\\"))]
    return [Member(_inner_path(entry.filename), entry.file_size, partial(read, entry)) for entry in entries]


def _expanded(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    """`zipfile` expands a member without a bound, whatever size it declares. So it only fetches the stored bytes."""
    require_size(entry.file_size)
    # A copy of the entry that claims to be uncompressed, and has no checksum, makes `zipfile` give the bytes as stored.
    raw = copy.copy(entry)
    raw.compress_type, raw.file_size = zipfile.ZIP_STORED, entry.compress_size
    del raw.CRC
    # One byte more than declared is enough to show that the declared size is wrong.
    data, limit = archive.read(raw), entry.file_size + 1
    if entry.compress_type == zipfile.ZIP_DEFLATED:
        data = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, limit)
    elif entry.compress_type == zipfile.ZIP_BZIP2:
        data = bz2.BZ2Decompressor().decompress(data, limit)
    elif entry.compress_type == zipfile.ZIP_LZMA:
        # Four bytes of version and five of settings come first. An .lzma file has the settings, then -1 for its size.
        stream = data[4:9] + b"\xff" * 8 + data[9:]
        data = lzma.LZMADecompressor(lzma.FORMAT_ALONE).decompress(stream, entry.file_size)
    elif entry.compress_type != zipfile.ZIP_STORED:
        raise InputError("its kind of compression is not read; unpack the archive first")
    if len(data) != entry.file_size or zlib.crc32(data) != entry.CRC:
        raise ValueError(f"{entry.filename!r:.60} does not have the size and the checksum that it declares")
    return data


def _tar_members(data: bytes) -> list[Member]:
    archive = tarfile.TarFile(fileobj=io.BytesIO(data))

    def read(entry: tarfile.TarInfo) -> bytes:
        if entry.issym():
            raise InputError("it is a link, which is not followed in an archive")
        with archive_errors():
            file = archive.extractfile(entry)
            return read_limited(file) if file else b""

    entries = [entry for entry in archive if not entry.isdir()]
    if data[archive.offset :].strip(b"\0") or archive.offset >= len(data):  # tarfile stops at damage without a word
        raise InputError("the archive is damaged or truncated: its list of files breaks off")
    # A hard link declares no size of its own, but reading it gives the content of its target.
    sizes = {entry.name: entry.size for entry in entries}
    return [
        Member(
            _inner_path(entry.name), sizes.get(entry.linkname, 0) if entry.islnk() else entry.size, partial(read, entry)
        )
        for entry in entries
    ]


def _inner_path(name: str) -> PurePosixPath:
    """A member's name as a relative path, without the parts such as `..` that would lead out of the archive."""
    return PurePosixPath(*(part for part in name.replace("\\", "/").split("/") if part not in ("", ".", "..")))


@contextlib.contextmanager
def archive_errors() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and tarfile pass on whatever their decoders raise
        raise InputError(f"not a readable .xlsx workbook or archive: damaged or truncated ({error})") from None


# The files that a path stands for: itself, those in a folder, or those in an archive.


STORE_MARK = ".coflowbench"
"""The file that marks a folder as this tool's own output."""
MAX_ARCHIVE_DEPTH = 3
"""Archives within archives. A downloaded repository of zipped instances has two."""


class File(NamedTuple):
    """Its content, or why there is none."""

    path: Path
    data: bytes = b""
    error: InputError | None = None
    found: bool = False  # in a folder or an archive, and not named by the user


def is_passed_over(name: str) -> bool:
    """Whether a search skips this name silently: hidden files, Office's lock files, system folders and Markdown."""
    return name.startswith((".", "~$", "__pycache__", "__MACOSX")) or name.lower().endswith((".md", ".markdown"))


def walk(folder: Path, visited: set[str]) -> Iterator[Path]:
    """The files under a folder, in sorted order, but for this tool's own output. `visited` stops cycles of links."""
    if os.path.realpath(folder) in visited:
        return
    visited.add(os.path.realpath(folder))
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        yield folder  # reading it reports the cause
        return
    for entry in entries:
        if is_passed_over(entry.name):
            continue
        if not os.path.isdir(entry):
            yield from [entry] if os.path.isfile(entry) or os.path.islink(entry) else []
        elif not os.path.exists(entry / STORE_MARK):
            yield from walk(entry, visited)


def files_at(path: Path, *, found: bool = False) -> Iterator[File]:
    """The file itself, or the files in it if it is an archive. A path may lead into one, as in `all.zip/a.csv`."""
    archive = None
    if path != STANDARD_STREAM and not os.path.lexists(path):
        archive = next((parent for parent in path.parents if os.path.isfile(parent)), None)
    if archive is None:
        yield from _Unpacking().files(path, partial(read_bytes, path), found)
        return
    missing = True
    for file in _Unpacking(path).files(archive, partial(read_bytes, archive), False):
        if file.path.is_relative_to(path) or file.error:
            missing = False
            yield file._replace(found=file.path != path and not file.error)
    if missing:
        yield File(path, error=InputError(f"cannot be read: {archive} holds no such file"))


class _Unpacking:
    """All that one file expands to, archives within it included, counts against one limit."""

    def __init__(self, wanted: Path | None = None) -> None:
        self._wanted, self._total = wanted, 0

    def files(self, path: Path, read: Callable[[], bytes], found: bool, depth: int = 0) -> Iterator[File]:
        """The file itself, or else the wanted files in it, with archives among them opened in turn."""
        try:
            data = read()
            inside = members(data) if is_archive(data, plain_suffix(path)) else None
            if inside is not None:
                if depth == MAX_ARCHIVE_DEPTH:
                    raise InputError(f"archives nest deeper than the limit of {MAX_ARCHIVE_DEPTH}")
                self._count(sum(member.size for member in inside))
        except InputError as error:
            yield File(path, error=error, found=found)
            return
        except MemoryError:
            yield File(path, error=OutOfMemory(OUT_OF_MEMORY), found=found)
            return
        if inside is None:
            yield File(path, data, found=found)
            return
        # These folders in the archive are this tool's own output.
        stores = {member.path.parent for member in inside if member.path.name == STORE_MARK}
        for member in sorted(inside, key=lambda member: member.path.parts):
            if self._is_wanted(path / member.path, member.path) and not stores.intersection(member.path.parents):
                yield from self.files(path / member.path, partial(self._expanded, member.read), True, depth + 1)

    def _is_wanted(self, path: Path, inner: PurePath) -> bool:
        """Whether a member is the path that was asked for, lies in it or leads to it, and is not one to skip."""
        if self._wanted and not (path.is_relative_to(self._wanted) or self._wanted.is_relative_to(path)):
            return False
        return path == self._wanted or not any(map(is_passed_over, inner.parts))

    def _expanded(self, read: Callable[[], bytes]) -> bytes:
        require_size(self._total)  # once the limit is passed, nothing more is expanded
        data = decompressed(stored := read())
        # The member's own size is counted already. This adds its growth if it is a compressed file, such as a .gz.
        self._count(max(0, len(data) - len(stored)))
        return data

    def _count(self, size: int) -> None:
        self._total += size
        require_size(self._total)
