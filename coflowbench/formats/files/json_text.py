"""JSON with line numbers in its errors."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import CHUNK, LineError, decode, located, read_bytes, require_format

MAX_NESTING = 600
"""Deep enough for a certificate's search tree, and within Python's recursion limit."""
SEPARATORS = re.compile(r"[\s,:]*")
"""What stands between the keys and values of JSON: white space, commas and colons."""
NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
"""Every byte but the double quote and the four brackets."""
HABITS = {  # what people write that JSON lacks, by the text at which the parser stops
    r"//|/\*|#": "JSON has no comments; remove this one",
    r"'": "JSON takes double quotes, not single ones",
    r",?\s*[\]}]": "a bracket is out of place, or has a comma before it",
    r"(True|False|None)\b": "JSON writes true, false and null",
}
"""The patterns match a comment's start, a single quote, a closing bracket as in `[1,]`, and Python's constants."""


def looks_like_json(text: str) -> bool:
    """Even below comments, which the parser will then explain."""
    # After white space and comments comes `{`, or else `[` and then a bracket or a quote. So `[[1, 2]]` and `[{` count,
    # while `[1, 2]` and a log's `[info]` do not.
    return bool(re.match(r"""(\s|(//|#)[^\r\n]*+|/\*.*?\*/)*+(\{|\[\s*[\[\]{"'])""", text, re.DOTALL))


def parse_json(text: str, **hooks: Any) -> Any:
    require_shallow(text)
    try:
        return json.loads(text, **hooks)
    except json.JSONDecodeError as error:
        raise syntax_error(text, error) from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def require_shallow(text: str) -> None:
    """Check the nesting before the parser recurses into it."""
    # Without escaped backslashes and quotes, every quote that is left opens or closes a string.
    unescaped = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = unescaped.translate(None, NOT_STRUCTURE)
    depth = quotes = 0
    for start in range(0, len(marks), CHUNK):
        chunk = np.frombuffer(marks[start : start + CHUNK], dtype=np.uint8)
        is_quote = chunk == ord('"')
        # A mark is inside a string if the quotes up to it, those of earlier chunks included, are odd in number.
        in_text = np.logical_xor.accumulate(is_quote) ^ bool(quotes % 2)
        brackets = chunk[~(is_quote | in_text)]
        # Each bracket outside the strings changes the depth by 1 or -1, so the running sum is the depth.
        steps = np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1)
        if depth + np.cumsum(steps).max(initial=0) > MAX_NESTING:
            raise InputError(f"the JSON nests deeper than the limit of {MAX_NESTING} levels")
        depth, quotes = depth + int(steps.sum()), quotes + int(is_quote.sum())


def syntax_error(text: str, error: json.JSONDecodeError) -> LineError:
    """The parser's error, in plainer words if the text is cut off or shows one of the `HABITS`."""
    habits = (cause for start, cause in HABITS.items() if re.compile(start).match(text, error.pos))
    cause = "it ends too early (truncated?)" if error.pos >= len(text.rstrip()) else next(habits, error.msg)
    return LineError(error.lineno, f"not valid JSON: {cause}")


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

    # `here` is where the value reached so far begins. `inner` moves through that value's items until one has the step's
    # key or index. `raw_decode` reads one value, and gives it with the position of its end.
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
