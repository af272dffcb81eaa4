"""How a record shows in a notebook."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence


def as_html(table: Sequence[Sequence[str]], lines: Iterable[str] = ()) -> str:
    """A table whose first row is the header, and a paragraph for each line."""
    header, *rows = ([html.escape(cell) for cell in row] for row in table)
    head = f"<thead><tr><th>{'</th><th>'.join(header)}</th></tr></thead>"
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
    return f"<table>{head}<tbody>{body}</tbody></table>" + "".join(f"<p>{html.escape(line)}</p>" for line in lines)
