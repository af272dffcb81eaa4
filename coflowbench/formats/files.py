"""Bytes in and out: size limits, compression, encodings and atomic writes."""

from __future__ import annotations

import codecs
import contextlib
import gzip
import io
import os
import re
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path

from coflowbench.errors import InputError

MAX_BYTES = 2**30
"""Limit on a file, both as stored and as decompressed."""
Notify = Callable[[str], None]
MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class LineError(InputError):
    """A fault in one line. `located` adds the file."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


class NewerFormat(InputError):
    """A later release wrote it."""


class located(contextlib.AbstractContextManager[None]):
    """Put the file's name in front of any `InputError` raised inside."""

    def __init__(self, path: object) -> None:
        self._path = path

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            error.args = (f"{self._path}{', ' if isinstance(error, LineError) else ': '}{error}",)


def read_bytes(path: Path) -> bytes:
    try:
        require_size(path.stat().st_size)
        with path.open("rb") as file:
            data = _read_limited(file)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"the gzip data is damaged or truncated ({error})") from None
    return data


def _read_limited(file: io.BufferedIOBase) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(2**24):
        size += len(chunk)
        require_size(size)
        chunks.append(chunk)
    return b"".join(chunks)


def require_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the content is above the limit of {MAX_BYTES:,} bytes")


def decode(data: bytes, notify: Notify) -> str:
    """Text in the encoding that the bytes are marked with, else UTF-8, else Windows-1252."""
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    if encoding is None and len(data) > 3 and 0 in data[:2] and 0 in data[2:4]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise LineError(data.count(b"\n", 0, error.start) + 1, f"not valid {encoding}: {error.reason}") from None
        # Every byte keeps a letter of its own, so another code page changes how labels look and no more.
        table = "".join(bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(256))
        text = data.decode("latin-1").translate(table)
        notify("not UTF-8, so read as Windows-1252; labels in another code page look wrong but stay distinct")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise InputError("the file is empty")
    if "\0" in text:
        raise LineError(text.count("\n", 0, text.index("\0")) + 1, "binary data in a text file")
    return text


def require_format(found: object, kind: str, version: int = 1) -> None:
    """Check a `format` field such as "coflowbench-instance/1"."""
    match = re.fullmatch(rf"coflowbench-{kind}/(\d{{1,9}})", str(found))
    if not match or not int(match[1]):
        raise InputError(f"the format is {found!r:.60}, not 'coflowbench-{kind}/{version}'")
    if int(match[1]) > version:
        raise NewerFormat(f"the format {found} is newer than this release reads ({version}); upgrade coflowbench")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Readers see the old file or the whole new one. A name that ends in .gz is compressed."""
    data = content.encode() if isinstance(content, str) else content
    if path.suffix.lower() == ".gz":
        data = gzip.compress(data, compresslevel=1, mtime=0)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(data)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def plain_suffix(path: Path) -> str:
    """The suffix in lower case, looking through .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def plain_stem(path: Path) -> str:
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    return stem.encode(errors="replace").decode()
