"""JSON with line numbers in its errors."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from coflowbench.errors import InputError
from coflowbench.formats.files import LineError, decode, located, read_bytes, require_format

MAX_NESTING = 600
"""Deep enough for a certificate's search tree, and within Python's recursion limit."""
SEPARATORS = re.compile(r"[\s,:]*")


def parse_json(text: str, **hooks: Any) -> Any:
    bare = np.frombuffer(re.sub(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', "", text).encode(), dtype=np.uint8)
    opens, closes = np.isin(bare, list(b"[{")), np.isin(bare, list(b"]}"))
    if np.cumsum(np.where(opens[opens | closes], 1, -1)).max(initial=0) > MAX_NESTING:
        raise InputError(f"the JSON nests deeper than the limit of {MAX_NESTING} levels")
    try:
        return json.loads(text, **hooks)
    except json.JSONDecodeError as error:
        cause = "it ends too early (truncated?)" if error.pos >= len(text.rstrip()) else error.msg
        raise LineError(error.lineno, f"not valid JSON: {cause}") from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def read_record(path: Path, kind: str, version: int = 1) -> dict[str, Any]:
    """A JSON object whose `format` is this kind of coflowbench file, in a version that is known."""
    with located(path):
        record = parse_json(decode(read_bytes(path), lambda _: None))
        require_format(record.get("format") if isinstance(record, dict) else None, kind, version)
        return dict(record)


def line_of(text: str, path: Sequence[str | int]) -> int:
    """The line of the value that these keys and indices lead to, or of its nearest parent."""
    decoder = json.JSONDecoder(parse_int=str)

    def skip(position: int) -> int:
        match = SEPARATORS.match(text, position)
        return match.end() if match else position

    here = skip(0)
    for step in path:
        is_object, inner, index = text[here] == "{", skip(here + 1), 0
        while text[here] in "[{" and text[inner] not in "]}":
            key: object = index
            if is_object:
                key, end = decoder.raw_decode(text, inner)
                inner = skip(end)
            if key == step:
                here = inner
                break
            inner, index = skip(decoder.raw_decode(text, inner)[1]), index + 1
    return text.count("\n", 0, here) + 1
