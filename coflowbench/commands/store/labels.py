"""Labels: the texts that stand for algorithms in tables and figures.

A folder keeps them in one file of its own. They are no part of any result, so to change one computes nothing again.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import write_atomically
from coflowbench.formats.files.json_text import read_record

FILE = ".labels.json"
"""A search for instances passes over a name that begins with a dot."""
VERSION = 1

GivenLabels = Mapping[str, str] | Iterable[str] | None
"""By name, or as texts of the form NAME=TEXT."""


def checked_labels(given: GivenLabels, names: Collection[str]) -> dict[str, str]:
    """For algorithms of these names. An empty text takes a saved label away."""
    if isinstance(given, Mapping):
        labels = dict(given)
    else:
        labels = dict(_split(text, names) for text in ([given] if isinstance(given, str) else given or ()))
    for name, text in labels.items():
        if name not in names:
            raise InputError(f"there is a label for {name!r}, but the algorithms are {', '.join(names) or 'none'}")
        if not isinstance(text, str):
            raise InputError(f"the label for {name} must be a text, not {text!r:.40}")
    shown = [labels.get(name) or name for name in names]
    if twice := next((text for text in shown if shown.count(text) > 1), None):
        raise InputError(f"two algorithms would both be shown as {twice!r}; give each a label of its own")
    return labels


def _split(text: str, names: Collection[str]) -> tuple[str, str]:
    """Both a name and its label may hold an equals sign, so the known names say where the name ends."""
    if "=" not in text:
        raise InputError(f"a label is given as NAME=TEXT, and not as {text!r:.60}")
    name = max((name for name in names if text.startswith(f"{name}=")), key=len, default=text.partition("=")[0])
    return name, text[len(name) + 1 :]


def read_labels(root: Path) -> dict[str, str]:
    if not (root / FILE).exists():
        return {}
    labels = read_record(root / FILE, "labels", VERSION).get("labels")
    if not isinstance(labels, dict) or not all(isinstance(text, str) for text in labels.values()):
        raise InputError(f"{root / FILE}: damaged; remove it, and give the labels again")
    return labels


def write_labels(root: Path, labels: Mapping[str, str]) -> None:
    """These replace all that the folder has."""
    kept = {name: text for name, text in labels.items() if text}
    if kept or (root / FILE).exists():
        write_atomically(root / FILE, json.dumps({"format": f"coflowbench-labels/{VERSION}", "labels": kept}) + "\n")
