"""CSV with one row a flow."""

from __future__ import annotations

from coflowbench.formats.builder import InstanceBuilder
from coflowbench.formats.delimited import csv_text, find_table
from coflowbench.formats.format import Document, Format
from coflowbench.formats.table import INSTANCE_COLUMNS, instance_rows, read_table
from coflowbench.instance import Instance


def recognises(document: Document) -> bool:
    return find_table(document.text, INSTANCE_COLUMNS, "instance") is not None


def read(document: Document) -> Instance:
    found = find_table(document.text, INSTANCE_COLUMNS, "instance")
    assert found
    return read_table(*found, InstanceBuilder(document.shaping, document.notify), document.name)


FORMAT = Format("csv", recognises, read, lambda instance, _: csv_text(instance_rows(instance)))
