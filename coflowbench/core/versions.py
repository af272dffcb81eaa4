"""The code that a result depends on."""

from __future__ import annotations

import hashlib
import platform
from functools import cache
from pathlib import Path

LIBRARIES = ("coflowbench", "highspy", "pyomo", "numpy", "scipy", "numba")
SOURCE = "coflowbench's source"
HASH_DIGITS = 12


@cache
def versions() -> dict[str, str]:
    """With a hash of the package's source, since that changes between two version numbers too."""
    from importlib.metadata import version

    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        source.update(path.read_text("utf-8").encode())
    found = {name: version(name) for name in LIBRARIES}
    return found | {"python": platform.python_version(), SOURCE: source.hexdigest()[:HASH_DIGITS]}
