"""Writing an instance in any format."""

from __future__ import annotations

import warnings
from os import PathLike
from pathlib import Path

from coflowbench.errors import InputError
from coflowbench.formats.catalogue import FORMATS
from coflowbench.formats.files import Notify, located, plain_suffix, write_atomically
from coflowbench.instance import Instance


def write(instance: Instance, path: str | PathLike[str], format: str | None = None) -> None:
    """Save an instance as csv, json, xlsx, coflow-benchmark or sincronia. The default follows the suffix."""
    write_instance(instance, Path(path), format, warnings.warn)


def write_instance(instance: Instance, path: Path, format: str | None, notify: Notify) -> None:
    with located(path):
        content = instance_content(instance, format or plain_suffix(path).lstrip("."), notify)
    write_atomically(path, content)


def instance_content(instance: Instance, format: str, notify: Notify) -> str | bytes:
    if format not in FORMATS:
        raise InputError(
            f"{format!r} is not a format; name the file .csv, .json or .xlsx, or give --to {'|'.join(FORMATS)}"
        )
    if not instance.bipartite and format != "json":
        notify("only JSON records a general graph, so read this file with --graph general")
    return FORMATS[format].write(instance, notify)
