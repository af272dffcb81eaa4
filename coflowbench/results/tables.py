"""One table as plain text, CSV or Markdown. LaTeX has a file of its own."""

from __future__ import annotations

import re
from collections.abc import Sequence

from rich.cells import cell_len

from coflowbench.formats.tables.table import csv_text, to_cell

Rows = Sequence[Sequence[str]]
"""The first row is the header."""
WIDTH = 100
NAME_WIDTH = 40
"""Characters in a line of a plain table, and in a name. They are fixed, so that a pipe gets what a terminal does."""


class Best(str):
    """A cell with the best value of its row. LaTeX and the page show it in bold."""


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def plain(rows: Rows, left: Sequence[int] = (0,), keys: int = 1) -> list[list[str]]:
    """Blocks of lines within `WIDTH`. Columns that do not fit go to a next block, after the `keys` again."""
    cells = [
        [_shorten(printable(cell), NAME_WIDTH if n < keys else WIDTH - NAME_WIDTH - 2) for n, cell in enumerate(row)]
        for row in rows
    ]
    widths = [max(cell_len(row[n]) for row in cells) for n in range(len(cells[0]))]
    # The columns of each block. A block takes at least one beyond the keys, even if that is too wide.
    groups = [list(range(keys))]
    for n in range(keys, len(widths)):
        if len(groups[-1]) > keys and sum(widths[m] + 2 for m in groups[-1]) + widths[n] > WIDTH:
            groups.append(list(range(keys)))
        groups[-1].append(n)

    def pad(cell: str, n: int) -> str:
        space = " " * (widths[n] - cell_len(cell))
        return cell + space if n in left else space + cell

    return [["  ".join(pad(row[n], n) for n in group).rstrip() for row in cells] for group in groups]


def _shorten(text: str, width: int) -> str:
    """Cut out the middle. It may take several passes, since some letters are two places wide."""
    while cell_len(text) > width:
        half = min(len(text) - 4, width - 3) // 2
        text = f"{text[:half]}...{text[-half:]}"
    return text


def as_csv(rows: Sequence[Sequence[object]]) -> str:
    return csv_text([to_cell(printable(cell)) if isinstance(cell, str) else cell for cell in row] for row in rows)


def markdown_text(text: str) -> str:
    text = re.sub(r"([\\`*_|<>&$~!#])", r"\\\1", printable(text))
    return text.replace("](", r"]\(").replace("][", r"]\[")


def as_markdown(rows: Rows, left: Sequence[int] = (0,)) -> str:
    header, *body = (f"| {' | '.join(map(markdown_text, row))} |" for row in rows)
    rule = "".join("|:--" if n in left else "|--:" for n in range(len(rows[0]))) + "|"
    return "\n".join([header, rule, *body]) + "\n"
