"""Reading an instance in any format, which is detected from the content."""

from __future__ import annotations

import re
import warnings
from os import PathLike
from pathlib import Path

from coflowbench.errors import InputError
from coflowbench.formats.builder import InstanceBuilder
from coflowbench.formats.delimited import find_table
from coflowbench.formats.files import LineError, Notify, decode, located, plain_stem, read_bytes
from coflowbench.formats.json_instance import read_json
from coflowbench.formats.shaping import Shaping, shaping
from coflowbench.formats.table import INSTANCE_COLUMNS, read_table
from coflowbench.formats.traces import is_trace, read_trace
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
        data, name = read_bytes(path), plain_stem(path)
        if data.startswith(b"PK\x03\x04"):
            from coflowbench.formats.spreadsheet import read_workbook  # openpyxl is slow to import

            return read_workbook(data, InstanceBuilder(options, notice), name)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("an old or encrypted Excel workbook; save it as .xlsx or CSV")
        text = decode(data, notice)
        if own := OWN_OUTPUT.match(text):
            raise NotAnInstance(
                f"a {own['kind'] or ('schedule' if own['schedule'] else 'results')} file, not an instance"
            )
        if re.match(r'\s*(\{|\[\s*[\[\]{"])', text):
            return read_json(text, InstanceBuilder(options, notice), name)
        if found := find_table(text, INSTANCE_COLUMNS, "instance"):
            return read_table(*found, InstanceBuilder(options, notice), name)
        if is_trace(text):
            return read_trace(text, InstanceBuilder(options, notice, trace=True), name)
        raise UnknownFormat(
            1, "expected a header with the columns coflow, src and dst, or JSON, or a trace's PORTS COFLOWS"
        )
