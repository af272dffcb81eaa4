"""Names and sizes of memory as people write and read them."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import takewhile

from coflowbench.core.errors import InputError

NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")

SLUG_LENGTH = 40
"""With a hash and the longest file name, a path stays well within Windows' 260 characters."""


def slug(name: str) -> str:
    """A file name that stays in its folder on any system, whatever the name."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("-_")[:SLUG_LENGTH] or "instance"


def natural_key(name: str) -> list[str | Decimal]:
    """For sorting numbers in names by their value: k5 before k10, and load0.25 before load0.5."""
    return [Decimal(part) if n % 2 else part for n, part in enumerate(NUMBER.split(name))]


def shared_folders(paths: Iterable[Sequence[str]]) -> int:
    """How many leading parts all these paths have in common, short of each one's last."""
    levels = map(set, zip(*(parts[:-1] for parts in paths), strict=False))
    return len(list(takewhile(lambda names: len(names) == 1, levels)))


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word that is most like it, however little."""
    return difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0)[0]


def memory_size(text: str) -> int:
    """In bytes. A number alone counts megabytes."""
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) *(?:([KMGT])I?B?)?", text.upper())
    if not match or not float(match[1]):
        raise InputError("give a size such as 500M or 4G")
    return int(float(match[1]) * 1024 ** (1 + "KMGT".index(match[2] or "M")))
