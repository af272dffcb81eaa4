"""Names as people read them."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import takewhile

NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")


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
