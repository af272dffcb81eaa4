"""Bytes in and out: size limits, compression, encodings and atomic writes."""

from __future__ import annotations

import bz2
import codecs
import contextlib
import errno
import gzip
import io
import lzma
import os
import re
import sys
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

from coflowbench.core.errors import InputError

MAX_BYTES = 2**30
"""Limit on a file, both as stored and as decompressed."""
CHUNK = 2**24
"""Bytes read between two checks of the limit."""
BUSY_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)
"""Seconds between tries of a rename. On Windows, a virus scanner holds a new file for a moment."""
OUT_OF_MEMORY = "out of memory; it is too large for the memory that is free"
STANDARD_STREAM = Path("-")
Notify = Callable[[str], None]
"""Takes a notice for the user: something that the reading or writing ignored, rounded or had to assume."""
MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
"""The encoding that each byte order mark at the start of a text stands for."""


class Compression(NamedTuple):
    name: str
    start: bytes  # a pattern
    open: Callable[[IO[bytes]], Any]
    compress: Callable[[bytes], bytes]  # at a quick level, since stored results pass through it


COMPRESSIONS = {
    ".gz": Compression("gzip", rb"\x1f\x8b", gzip.open, lambda data: gzip.compress(data, compresslevel=1, mtime=0)),
    ".bz2": Compression("bzip2", rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open, bz2.compress),
    ".xz": Compression("xz", rb"\xfd7zXZ\x00", lzma.open, lambda data: lzma.compress(data, preset=1)),
}
"""The suffix chooses one for writing. Reading goes by the first bytes alone, so a wrong suffix does no harm.

Since a text could begin with `BZh1`, the pattern for bzip2 also takes the mark of its first block or of its end.
"""


class LineError(InputError):
    """A fault in one line. `located` adds the file."""

    has_line = True

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.parts = cause, line


class NewerFormat(InputError):
    """A later release wrote it."""


class OutOfMemory(InputError):
    """The file may be sound, and too large for this machine."""


class CannotWrite(InputError):
    def __init__(self, path: Path, cause: OSError | str) -> None:
        self.path, self.cause = path, getattr(cause, "strerror", None) or str(cause)
        super().__init__(f"{path}: cannot be written: {self.cause}")

    # Pickle would call the constructor with the message alone, so it is given the two arguments.
    def __reduce__(self) -> tuple[type[CannotWrite], tuple[Path, str]]:
        return CannotWrite, (self.path, self.cause)


class BinaryData(LineError):
    """Not text. `before` is the text up to the first byte that shows it."""

    def __init__(self, before: str, cause: str) -> None:
        super().__init__(before.count("\n") + 1, cause)
        self.before = before


class EmptyFile(InputError):
    pass


class located(contextlib.AbstractContextManager[None]):
    """Put the file's name in front of any `InputError` raised inside, and of running out of memory."""

    def __init__(self, path: object) -> None:
        self._path = path

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, MemoryError):
            error.__traceback__ = None  # frees what was read so far
            raise OutOfMemory(f"{self._path}: {OUT_OF_MEMORY}") from None
        if isinstance(error, InputError):
            error.args = (f"{self._path}{', ' if getattr(error, 'has_line', False) else ': '}{error}",)


@contextlib.contextmanager
def on_line(number: int) -> Iterator[None]:
    """Put this line in front of any `InputError` raised inside that has none."""
    try:
        yield
    except (LineError, NewerFormat):
        raise
    except InputError as error:
        raise LineError(number, str(error)) from None


def read_bytes(path: Path) -> bytes:
    """A file's content, or that of standard input for `-`, decompressed."""
    try:
        if path == STANDARD_STREAM:
            return decompressed(_all_of(sys.stdin))
        require_size(path.stat().st_size)
        with path.open("rb") as file:
            return decompressed(read_limited(file))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


@lru_cache(maxsize=1)  # a stream can be read only once, and a command may look at its input twice
def _all_of(stream: Any) -> bytes:
    if stream is None:
        raise InputError("standard input is closed")
    return read_limited(stream.buffer) if hasattr(stream, "buffer") else stream.read().encode()


def decompressed(data: bytes) -> bytes:
    for compression in COMPRESSIONS.values():
        if re.match(compression.start, data):
            try:
                return read_limited(compression.open(io.BytesIO(data)))
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"the {compression.name} data is damaged or truncated ({error})") from None
    return data


def expands_beyond(path: Path, factor: int) -> bool:
    """Whether a compressed file holds over so many times its size. If it is damaged, reading it gives the cause."""
    with contextlib.suppress(OSError, EOFError, zlib.error, lzma.LZMAError), path.open("rb") as file:
        start = file.peek()
        for compression in COMPRESSIONS.values():
            if re.match(compression.start, start):
                content, left = compression.open(file), factor * path.stat().st_size
                while left >= 0 and (chunk := content.read(min(CHUNK, left + 1))):
                    left -= len(chunk)
                return left < 0
    return False


def read_limited(file: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(CHUNK):
        require_size(content.tell() + len(chunk))
        content.write(chunk)
    return content.getvalue()


def require_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the content is above the limit of {MAX_BYTES:,} bytes")


def decode(data: bytes, notify: Notify) -> str:
    """Text in the encoding that the bytes are marked with, else UTF-8, else Windows-1252."""
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    # UTF-16 without a mark shows by a zero byte in each of its first two characters, if those are ASCII.
    if encoding is None and len(data) > 3 and 0 in data[:2] and 0 in data[2:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Any other zero byte means binary data, except at the very end, where padding and DOS's end mark 0x1A may be.
    if encoding is None and 0 <= (at := data.find(0)) < len(data.rstrip(b"\x1a\0")):
        raise BinaryData(data[:at].decode(errors="ignore"), "binary data in a text file")
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            before = data[: error.start].decode(encoding, "ignore")
            raise BinaryData(before, f"not valid {encoding}: {error.reason}") from None
        # Every byte keeps a letter of its own, so another code page changes how labels look and no more.
        table = "".join(bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(256))
        text = codecs.charmap_decode(data, "strict", table)[0]
        notify("not UTF-8, so read as Windows-1252; labels in another code page look wrong but stay distinct")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    # The whole text is between two lines of three backticks, the first perhaps with a word such as `csv`. The first
    # line's end is kept, so that the line numbers stay right.
    if fenced := re.fullmatch(r"```\w*(\r?\n.*\n)```\s*", text, re.DOTALL):  # pasted from Markdown
        text = fenced[1]
    if not text or text.isspace():
        raise EmptyFile("the file is empty")
    if "\0" in text:
        raise BinaryData(text[: text.index("\0")], "binary data in a text file")
    return text


def require_format(found: object, kind: str, version: int = 1) -> None:
    """Check a `format` field such as "coflowbench-instance/1"."""
    match = re.fullmatch(rf"coflowbench-{kind}/(\d{{1,9}})", str(found))
    if not match or not int(match[1]):
        raise InputError(f"the format is {found!r:.60}, not 'coflowbench-{kind}/{version}'")
    if int(match[1]) > version:
        raise NewerFormat(f"the format {found} is newer than this release reads ({version}); upgrade coflowbench")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Readers see the old file or the whole new one. A name that ends in .gz, .bz2 or .xz is compressed."""
    if is_standard_output(path):
        _write_standard_output(content)
        return
    data = content.encode() if isinstance(content, str) else content
    if compression := COMPRESSIONS.get(path.suffix.lower()):
        data = compression.compress(data)
    target = Path(os.path.realpath(path))
    # It is in the target's own folder, since a rename is atomic only within one file system.
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if (descriptor := _open_descriptor(path)) is not None:
            sys.stdout.flush()
            with open(descriptor, "wb", closefd=False) as stream:
                stream.write(data)
            return
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(data)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        rename_when_free(temporary, target)
    except OSError as error:
        raise CannotWrite(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def is_standard_output(path: Path) -> bool:
    """Whether it is `-`, or one of the system's names for that stream, such as /dev/stdout."""
    return path == STANDARD_STREAM or _open_descriptor(path) == 1


def _open_descriptor(path: Path) -> int | None:
    """The number that a name such as /dev/stderr stands for. Replacing the file behind it would lose other output."""
    name = path.as_posix()
    # As in /dev/fd/3 or /proc/self/fd/3.
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]{1,6})", name)
    return int(numbered[1]) if numbered else {"/dev/stdout": 1, "/dev/stderr": 2}.get(name)


def _write_standard_output(content: str | bytes) -> None:
    if isinstance(content, bytes) and (sys.stdout.isatty() or not hasattr(sys.stdout, "buffer")):
        raise InputError("binary data is not printed; name a file, or redirect the output")
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(content.encode() if isinstance(content, str) else content)
    else:
        sys.stdout.write(str(content))
    sys.stdout.flush()


def rename_when_free(source: Path, target: Path) -> None:
    """Rename a file or a folder, and try again for two seconds while another program holds it."""
    for pause in BUSY_PAUSES:
        try:
            source.replace(target)
            return
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
        time.sleep(pause)
    source.replace(target)


def _plain_name(path: Path) -> Path:
    return Path(path.stem if path.suffix.lower() in COMPRESSIONS else path.name)


def plain_suffix(path: Path) -> str:
    """The suffix in lower case, looking through that of a compression."""
    return _plain_name(path).suffix.lower()


def plain_stem(path: Path) -> str:
    """The name of a file's instance. In `load_0.5_01`, what follows the point is no suffix."""
    if path == STANDARD_STREAM:
        return "stdin"
    name = _plain_name(path)
    stem = name.name if re.match(r"\.\d", name.suffix) else name.stem
    return stem.encode(errors="replace").decode()
