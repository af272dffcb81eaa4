"""What a format declares about itself, and the input that it is shown."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from coflowbench.formats.files import Notify, decode
from coflowbench.formats.shaping import Shaping
from coflowbench.instance import Instance


@dataclass
class Document:
    """One input, with the options for reading it and the place for its notices."""

    name: str
    data: bytes
    shaping: Shaping
    notify: Notify

    @cached_property
    def text(self) -> str:
        return decode(self.data, self.notify)


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[Document], bool]
    read: Callable[[Document], Instance]
    write: Callable[[Instance, Notify], str | bytes]
