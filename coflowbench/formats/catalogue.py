"""The formats of instances. Of two that fit a file equally well, the earlier reads it."""

from coflowbench.core.errors import InputError
from coflowbench.formats.format import Format
from coflowbench.formats.instances import (
    coflow_benchmark,
    coflowlib,
    csv_table,
    json_instance,
    matrices,
    open_shop,
    sincronia,
    sunflow,
    weighted,
    xlsx,
)

FORMATS = {
    file.FORMAT.name: file.FORMAT
    for file in (
        json_instance,
        csv_table,
        xlsx,
        coflow_benchmark,
        sincronia,
        weighted,
        sunflow,
        coflowlib,
        open_shop,
        matrices,
    )
}


def format_named(name: str, option: str) -> Format:
    if name.lower() not in FORMATS:
        raise InputError(f"{name!r} is not a format; {option} takes {', '.join(FORMATS)}")
    return FORMATS[name.lower()]


def format_for_suffix(suffix: str) -> Format | None:
    """A format's name counts as its suffix too."""
    return next((format for format in FORMATS.values() if suffix in (*format.suffixes, f".{format.name}")), None)
