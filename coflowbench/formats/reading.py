"""Reading an instance in any format, which is detected from the content."""

from __future__ import annotations

import re
import warnings
from os import PathLike
from pathlib import Path

from coflowbench.errors import InputError
from coflowbench.formats.catalogue import FORMATS
from coflowbench.formats.files import LineError, Notify, located, plain_stem, read_bytes
from coflowbench.formats.format import Document
from coflowbench.formats.shaping import Shaping, shaping
from coflowbench.instance import Instance

OWN_OUTPUT = re.compile(
    r'\s*\{\s*"format":\s*"coflowbench-(?!instance/)(?P<kind>[a-z-]+)/'
    r"|(?P<schedule>coflow,src,dst,start,length\r?\n)|instance,(status|claim),"
)


class NotAnInstance(InputError):
    """One of this tool's other files."""


class UnknownFormat(LineError):
    pass


def read(
    path: str | PathLike[str],
    *,
    unit: float | str | None = None,
    round_ms: float | str | None = None,
    offline: bool = False,
    first: int | None = None,
    graph: str | None = None,
) -> Instance:
    """Read CSV, JSON, .xlsx, or a Coflow-Benchmark or Sincronia trace, gzipped or not.

    The options are those of the command line. Notices become warnings. Raises `InputError`.
    """
    notices: list[str] = []
    instance = read_instance(Path(path), shaping(unit, round_ms, offline, first, graph), notices.append)
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return instance


def read_instance(path: Path, options: Shaping, notify: Notify) -> Instance:
    def notice(message: str) -> None:
        notify(f"{path}: {message}")

    with located(path):
        document = Document(plain_stem(path), read_bytes(path), options, notice)
        if document.data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("an old or encrypted Excel workbook; save it as .xlsx or CSV")
        if not document.data.startswith(b"PK\x03\x04") and (own := OWN_OUTPUT.match(document.text)):
            raise NotAnInstance(
                f"a {own['kind'] or ('schedule' if own['schedule'] else 'results')} file, not an instance"
            )
        for format in FORMATS.values():
            if format.recognises(document):
                return format.read(document)
        raise UnknownFormat(
            1, "expected a header with the columns coflow, src and dst, or JSON, or a trace's PORTS COFLOWS"
        )
