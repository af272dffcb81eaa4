"""Spacing out reports of progress, so that they take little of a method's time."""

from __future__ import annotations

from collections.abc import Callable
from typing import ParamSpec

from coflowbench.core import clock

Arguments = ParamSpec("Arguments")

FIRST_REPORT_SECONDS, REPORT_SPACING = 0.1, 20
"""Reports can be large, so a method makes none at first, and then waits this many times what the last one took."""


def throttled(report: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """The same function, but a call that comes too soon is dropped."""
    quiet_until = clock.now() + FIRST_REPORT_SECONDS

    def send(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        nonlocal quiet_until
        if (started := clock.now()) >= quiet_until:
            report(*arguments, **keywords)
            quiet_until = started + REPORT_SPACING * (clock.now() - started)

    return send
