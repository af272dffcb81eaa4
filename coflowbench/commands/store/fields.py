"""Comparing a saved record, field by field, with the one that its evidence gives."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from typing import Any

from coflowbench.certificates.reading import BadCertificate

SOMETIMES_PRESENT = (
    "exact",
    "message",
    "mean_cct",
    "on_time_share",
    "costs",
    "worst_cost",
    "worst_ratio",
    "guarantee_against",
    "tolerance",
    "completions_only",
    "cct",
    "slowdown",
)
"""With the keys that end in _exact, the fields that are wrong to have where the evidence gives none."""


def compare(saved: Any, expected: Any, optional: Collection[str], place: str = "") -> Iterator[str]:
    """Raise `BadCertificate` at the first difference, and yield the saved fields that this release does not know.

    The `optional` keys may be missing.
    """
    if not (isinstance(saved, dict) and isinstance(expected, dict)):
        if saved != expected or isinstance(saved, bool) != isinstance(expected, bool):
            raise BadCertificate(f"{place} is saved as {_shown(saved)}, but is {_shown(expected)}")
        return
    for key in expected | saved:
        field = f"{place}.{key}" if place else key
        if key in saved and key in expected:
            yield from compare(saved[key], expected[key], optional, field)
        elif key in expected:
            if key not in optional:
                raise BadCertificate(f"{field} is missing, and should be {_shown(expected[key])}")
        elif key in SOMETIMES_PRESENT or key.endswith("_exact"):
            raise BadCertificate(f"{field} is saved as {_shown(saved[key])}, but there is no such value")
        else:
            yield field


def _shown(value: object) -> str:
    return f"{json.dumps(value):.100}"
