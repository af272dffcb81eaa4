"""Ctrl-C ends a run, however often and whenever it comes.

Python raises `KeyboardInterrupt` wherever the main thread happens to be. That alone is not enough: a second one cuts
the clean-up after the first short, and one that is raised in a `__del__` is thrown away. So the signal is also noted.
"""

from __future__ import annotations

import _thread
import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, NoReturn

INTERRUPTED = 130
"""The exit code that a shell gives for Ctrl-C."""
CLEAN_UP_SECONDS = 1
"""A further Ctrl-C within this time counts as the same one. A later one does not wait for the clean-up."""
RETRY_SECONDS = 0.01
"""An interrupt that Python has thrown away is raised again after this time."""
SHOW_CURSOR = b"\x1b[?25h"


def exit_at_once(*_: object) -> NoReturn:
    """It waits for no thread. Workers end with their parent, and saved results are whole at any moment."""
    if os.name == "posix" and os.isatty(2):
        os.write(2, SHOW_CURSOR)  # which a progress bar may have hidden
    os._exit(INTERRUPTED)


class _Handler:
    """Of the signal, and of the exceptions that Python throws away."""

    def __init__(self, outer: Any) -> None:
        self._outer, self.outer_hook = outer, sys.unraisablehook
        self.noted = False
        self.retry: threading.Timer | None = None
        self._raised_at: float | None = None

    def __call__(self, number: int, frame: object) -> None:
        if self._raised_at is None:
            self.interrupt()
        elif time.monotonic() - self._raised_at > CLEAN_UP_SECONDS:
            self._outer(number, frame)

    def interrupt(self) -> NoReturn:
        self.noted, self._raised_at = True, time.monotonic()
        raise KeyboardInterrupt

    def thrown_away(self, unraisable: Any) -> None:
        if not isinstance(unraisable.exc_value, KeyboardInterrupt):
            self.outer_hook(unraisable)
            return
        self.retry = threading.Timer(RETRY_SECONDS, _thread.interrupt_main)
        self.retry.start()
        self._raised_at = None


@contextlib.contextmanager
def noted() -> Iterator[None]:
    """After Ctrl-C, this context ends with `KeyboardInterrupt`, whatever has become of the first one.

    A caller's own handler of the signal is left in place, and so is that of an enclosing context.
    """
    outer = signal.getsignal(signal.SIGINT)
    if not _in_main_thread() or outer not in (signal.default_int_handler, exit_at_once):
        yield
        return
    handler = _Handler(outer)
    try:
        sys.unraisablehook = handler.thrown_away
        signal.signal(signal.SIGINT, handler)
        yield
    finally:
        if handler.retry:
            handler.retry.cancel()
        sys.unraisablehook = handler.outer_hook
        signal.signal(signal.SIGINT, outer)
        if handler.noted:
            raise KeyboardInterrupt from None


def check() -> None:
    """For a loop that must not go on after Ctrl-C, even if some library has caught the exception."""
    handler = signal.getsignal(signal.SIGINT)
    if isinstance(handler, _Handler) and handler.noted and _in_main_thread():
        handler.interrupt()


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Ctrl-C waits for the end of this context. A process that is started within it begins with the signal blocked."""
    outer = signal.getsignal(signal.SIGINT)
    came: list[tuple[Any, ...]] = []  # the handler's arguments, for each signal
    with contextlib.ExitStack() as restore:  # it calls the last one first
        if _in_main_thread() and callable(outer):  # Python runs the handler here, whichever thread gets the signal
            restore.callback(lambda: outer(*came[0]) if came else None)
            signal.signal(signal.SIGINT, lambda *arguments: came.append(arguments))
            restore.callback(signal.signal, signal.SIGINT, outer)
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
