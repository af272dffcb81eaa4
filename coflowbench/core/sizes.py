"""Sizes of memory as people write them."""

from __future__ import annotations

import re

from coflowbench.core.errors import InputError


def memory_size(text: str) -> int:
    """In bytes. A number alone counts megabytes."""
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) *(?:([KMGT])I?B?)?", text.upper())
    if not match or not float(match[1]):
        raise InputError("give a size such as 500M or 4G")
    return int(float(match[1]) * 1024 ** (1 + "KMGT".index(match[2] or "M")))
