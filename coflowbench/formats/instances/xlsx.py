"""Excel workbooks with one row a flow."""

from __future__ import annotations

from coflowbench.formats.builder import InstanceBuilder
from coflowbench.formats.files import Notify
from coflowbench.formats.format import Document, Format
from coflowbench.instance import Instance


def read(document: Document) -> Instance:
    from coflowbench.formats.spreadsheet import read_workbook  # openpyxl is slow to import

    return read_workbook(document.data, InstanceBuilder(document.shaping, document.notify), document.name)


def write(instance: Instance, notify: Notify) -> bytes:
    from coflowbench.formats.spreadsheet import workbook_bytes

    return workbook_bytes(instance)


FORMAT = Format("xlsx", lambda document: document.data.startswith(b"PK\x03\x04"), read, write)
