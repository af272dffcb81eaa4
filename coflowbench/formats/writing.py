"""Writing an instance in any format."""

from __future__ import annotations

import warnings
from os import PathLike
from pathlib import Path

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.formats.catalogue import FORMATS, format_for_suffix, format_named
from coflowbench.formats.files.access import Notify, is_standard_output, located, plain_suffix, write_atomically
from coflowbench.formats.format import Changes, Target


def write(instance: Instance, path: str | PathLike[str], format: str | None = None) -> None:
    """Save an instance in a file.

    Args:
        instance: The instance.
        path: The file. The endings .gz, .bz2 and .xz compress it.
        format: Any format that `read` takes. By default, the suffix decides.

    Raises:
        InputError: The format cannot hold the instance's weights, releases or demands.
    """
    write_instance(instance, Path(path), format, warnings.warn)


def write_instance(instance: Instance, path: Path, format: str | None, notify: Notify) -> None:
    with located(path):
        content = instance_content(instance, format or format_of(path), notify, plain_suffix(path))
    write_atomically(path, content)


def names_a_file(path: Path) -> bool:
    """Whether the name alone says what to write."""
    return is_standard_output(path) or format_for_suffix(plain_suffix(path)) is not None


def format_of(path: Path) -> str:
    """By the suffix. Standard output gets CSV."""
    if format := format_for_suffix(".csv" if is_standard_output(path) else plain_suffix(path)):
        return format.name
    suffixes = ", ".join(suffix for format in FORMATS.values() for suffix in format.suffixes)
    raise InputError(
        f"{plain_suffix(path)[1:]!r} is not a format; name the file {suffixes}, or give --to {'|'.join(FORMATS)}"
    )


def instance_content(
    instance: Instance,
    format: str,
    notify: Notify,
    suffix: str = "",
    changes: Changes | None = None,
    *,
    for_program: bool = False,
) -> str | bytes:
    """The content of a file in this format.

    What the notices say of new names and lost deadlines is also entered in `changes`.
    """
    chosen, notices, changes = format_named(format, "--to"), list[str](), changes or Changes()
    if not instance.bipartite and chosen.name != "json":
        notices.append("only JSON records a general graph, so read this file with --graph general")
    if instance.has_deadlines and not chosen.has_deadlines:
        notices.append(f"the {chosen.name} format has no deadlines, so they were left out")
        changes.without_deadlines = True
    if instance.scale != 1 and not chosen.has_fractions:
        able = ", ".join(name for name, other in FORMATS.items() if other.has_fractions)
        raise InputError(
            f"fractional sizes and releases are written as {able}, and not as {chosen.name}; "
            "--unit and --round-ms round them up"
        )
    content = chosen.write(instance, Target(suffix, notices.append, changes, for_program))
    for notice in notices:  # only now, since a writer may still refuse after it has renumbered
        notify(notice)
    return content
