"""Demand matrices as the cells of a text table or a sheet, with or without labels.

A grid does not say which of its cells are labels, so this module guesses from their look. The reader then tells the
user the shape and the labelling that it took (see `add_grids`).
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from coflowbench.formats.field_names import meaning
from coflowbench.formats.files.access import LineError
from coflowbench.formats.numbers import WITH_UNIT, is_number
from coflowbench.formats.tables.table import DELIMITERS, Row, first_rows

NO_DEMAND = ("", "-", "–", "—")
"""The cells that stand for 0: an empty one, a hyphen and two dashes."""
TOTALS = ("total", "totals", "sum", "all", "grand total")
STUCK_NUMBERS = re.compile(r"\d[,;\t| ]+\d")
"""Digits with a delimiter between them, as in the cell `3;4`, which suggests that the wrong delimiter split the row."""
COMMENT = re.compile(r"#( |$)|sep=")
"""The start of a row to skip: `# text`, a lone `#`, or Excel's hint `sep=;`. But `#1` may be a label."""
MATRIX_TITLE = re.compile(r"#?(coflow|matrix|layer|slice|job|stage|step)[ _#]*\w*:?|\w+\([:,\d]+\) =", re.IGNORECASE)
"""A row that introduces a matrix, as in `Coflow 2:`, or `D(:,:,2) =` from MATLAB."""
FLOW_WIDTHS = range(3, 7)
"""The widths of a table that has a row a flow."""


class Grid(NamedTuple):
    """One matrix as text. `sources` label its rows and `destinations` its columns, and `corner` is where they meet."""

    rows: list[Row]  # the amounts alone
    sources: list[str] | None
    destinations: list[str] | None
    corner: str = ""
    fault: LineError | None = None  # a row of another length, which is left out
    had_totals: bool = False
    had_shape: bool = False  # a row above it gave the numbers of its rows and columns

    @property
    def width(self) -> int:
        return len(self.rows[0][1])


def is_amount(cell: str) -> bool:
    """A number with a unit is meant as one too, so that it is refused by name and does not pass for a label."""
    return cell in NO_DEMAND or is_number(cell) or bool(WITH_UNIT.fullmatch(cell))


def is_zero(cell: str) -> bool:
    """Whether the cell means no demand, as do `-`, `0`, `0,00` and `0.0e+00`."""
    return cell in NO_DEMAND or bool(re.fullmatch(r"[0.,]+([eE][+-]?\d+)?", cell))


def likely_delimiter(text: str) -> str:
    """The one that leaves the fewest numbers stuck together, and then gives the most numbers."""

    def merit(delimiter: str) -> tuple[bool, int, int]:
        cells = [cell for _, row in first_rows(text, delimiter) if len(row) > 1 for cell in row]
        numbers = sum(is_amount(cell) and cell not in NO_DEMAND for cell in cells)
        return numbers > 0, -sum(bool(STUCK_NUMBERS.search(cell)) and not is_number(cell) for cell in cells), numbers

    return max(DELIMITERS, key=merit)


def grids_of(raw: Sequence[Row]) -> list[Grid]:
    """A grid for each coflow. Blank lines, comments or titles part them, if the parts look like whole matrices."""
    whole, blocks = grid_of(raw), _blocks(raw)
    parts = [grid for block in blocks if (grid := grid_of(block))] if len(blocks) > 1 else []
    if len(parts) == len(blocks) > 1 and _are_whole_matrices(parts, whole):
        return parts
    return [whole] if whole else []


def _are_whole_matrices(parts: Sequence[Grid], whole: Grid | None) -> bool:
    """As opposed to the pieces of one matrix whose rows are set in groups."""
    shapes = {(len(grid.rows), grid.width) for grid in parts}
    if any(height == 1 for height, _ in shapes):
        return False
    # If all the rows together also make a sound matrix, that reading wins when it is square, or when the parts do not
    # all have its column labels.
    if whole and not whole.fault and all(is_amount(cell) for _, cells in whole.rows for cell in cells):
        share_labels = all(grid.destinations == whole.destinations for grid in parts)
        if len(whole.rows) == whole.width or not share_labels:
            return False
    # The matrices of several coflows have one shape, or are each square.
    return len(shapes) == 1 or all(height == width for height, width in shapes)


def _blocks(raw: Sequence[Row]) -> list[list[Row]]:
    """The runs of rows that are on consecutive lines."""
    rows = [(line, cells) for line, cells in raw if not _is_between_matrices(cells)]
    # Some programs leave a blank line after every row, and then only a wider gap ends a run.
    usual_gap = min((below - above for (above, _), (below, _) in pairwise(rows)), default=1)
    blocks: list[list[Row]] = []
    for line, cells in rows:
        if not blocks or line - blocks[-1][-1][0] > usual_gap:
            blocks.append([])
        blocks[-1].append((line, cells))
    return blocks


def _is_between_matrices(cells: Sequence[str]) -> bool:
    """Whether the row is blank, a comment or a title. A single cell that is no amount counts as a title."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not filled or COMMENT.match(filled[0]):
        return True
    return (len(filled) == 1 and not is_amount(filled[0])) or bool(MATRIX_TITLE.fullmatch(" ".join(filled)))


def grid_of(raw: Sequence[Row]) -> Grid | None:
    """Tell the labels from the amounts. None if there are no amounts."""
    rows = _trimmed(raw)
    if not rows:
        return None
    if _starts_with_shape(rows):
        return Grid(rows[1:], None, None, had_shape=True)
    # `top` is the first row, and `side` is the first column below it. Either may hold labels.
    (line, top), below = rows[0], rows[1:]
    side = [cells[0] for _, cells in below]
    # R leaves out the corner, and spaces cannot show an empty one. But a short row of numbers may be counts.
    if below and len(top) == len(below[0][1]) - 1:
        are_labels = not all(map(is_number, [*top, side[0]])) or (list(top) == side and _is_series(side))
        top = ["", *top] if are_labels else top
    has_top, has_side = _labelling(top, side)
    body = below if has_top else [(line, top), *below]
    uneven = [(line, cells) for line, cells in body if len(cells) != len(top)]
    body = [(line, cells) for line, cells in body if len(cells) == len(top)]
    # Here and below, `has_side` counts as a number: 1 if there is a column of labels, and else 0.
    if not body or len(top) == has_side:
        return None
    faults = (LineError(line, f"{len(cells)} cells, but the first row has {len(top)}") for line, cells in uneven)
    grid = Grid(
        [(line, cells[has_side:]) for line, cells in body],
        [cells[0] for _, cells in body] if has_side else None,
        list(top[has_side:]) if has_top else None,
        top[0] if has_top and has_side else "",
        next(faults, None),
    )
    return _without_totals(grid)


def _starts_with_shape(rows: Sequence[Row]) -> bool:
    """Whether the first row is `ROWS COLUMNS`, or one number for a square, and too short to be a row itself."""
    first, *below = (cells for _, cells in rows)
    if not below or not all(len(cells) == len(below[0]) and all(cells) for cells in below):
        return False
    counts = " ".join(first).split()
    shape = counts * 2 if len(counts) == 1 else counts
    fits = shape == [str(len(below)), str(len(below[0]))] and len(counts) < len(below[0])
    return fits and all(is_amount(cells[0]) for cells in below)


def _labelling(top: Sequence[str], side: Sequence[str]) -> tuple[bool, bool]:
    """Whether the first row holds labels, and whether the first column does. `side` starts below the corner."""
    if not side:
        return False, not is_amount(top[0])
    # Below the first row are as many rows as columns, and they begin with amounts.
    is_square_below = len(side) == len(top) and all(map(is_amount, side))
    # A number in the corner is an amount, unless the first row is 0, 1, 2, ... above a square.
    if top[0] and is_amount(top[0]):
        counts_from_zero = len(top) > 2 and list(top) == [str(n) for n in range(len(top))]  # as pandas does
        return is_square_below and counts_from_zero, False
    if top[0] and is_square_below and _is_series(top):  # h1,h2,h3 above the amounts
        return True, False
    if top[0] and all(map(is_amount, top[1:])) and _is_series([top[0], *side]):  # h1,h2,h3 beside them
        return False, True
    # Otherwise the corner is empty or a caption, such as `src/dst`, where two sets of labels meet.
    return True, True


def _trimmed(raw: Sequence[Row]) -> list[Row]:
    """Without blank rows, comments, a title, and the empty columns at either side."""
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in raw]
    rows = [(line, cells) for line, cells in rows if any(cells) and not COMMENT.match(cells[0])]
    # A title is a first row with just one filled cell, which is no number.
    while len(rows) > 1 and sum(map(bool, rows[0][1])) == 1 and not any(map(is_number, rows[0][1])):
        if len(rows[0][1]) == 2 and rows[0][1][1]:  # the label of a single column
            break
        del rows[0]
    used = [n for _, cells in rows for n, cell in enumerate(cells) if cell]
    first, last = min(used, default=0), max(used, default=0)
    return [(line, cells[first : last + 1]) for line, cells in rows]


def _without_totals(grid: Grid) -> Grid:
    """Without a last row or column whose label is one of `TOTALS`. The label alone decides: no sum is checked."""
    if _ends_in_totals(grid.sources):
        grid = grid._replace(rows=grid.rows[:-1], sources=grid.sources and grid.sources[:-1], had_totals=True)
    if _ends_in_totals(grid.destinations):
        rows: list[Row] = [(line, cells[:-1]) for line, cells in grid.rows]
        grid = grid._replace(rows=rows, destinations=grid.destinations and grid.destinations[:-1], had_totals=True)
    return grid


def _ends_in_totals(labels: Sequence[str] | None) -> bool:
    return labels is not None and len(labels) > 1 and labels[-1].casefold() in TOTALS


def _is_series(labels: Sequence[str]) -> bool:
    """As in 1, 2, 3 or out1, out2 or x, y, z."""
    # Each label is split into a prefix without digits and a number: `out12` gives `out` and 12.
    numbered = [re.fullmatch(r"(\D*)(\d{1,9})", label) for label in labels]
    if all(numbered) and len({match[1] for match in numbered if match}) == 1:
        numbers = [int(match[2]) for match in numbered if match]
    elif all(len(label) == 1 for label in labels):
        numbers = list(map(ord, labels))
    else:
        return False
    return len(numbers) > 1 and all(after == before + 1 for before, after in pairwise(numbers))


def could_be_flows(rows: Sequence[Sequence[str]]) -> bool:
    """Whether bare numbers could be a row a flow: the coflows in order, or a size above 0 at each row's end."""
    if len(rows[0]) not in FLOW_WIDTHS:
        return False
    # Sorting by length first puts whole numbers in their order without parsing them: 9 comes before 10.
    ids = [(len(cells[0]), cells[0]) for cells in rows]
    return ids == sorted(ids) or (len(rows[0]) > 3 and not any(is_zero(cells[-1]) for cells in rows))


def is_plainly_demand(grid: Grid) -> bool:
    """Whether nothing else is likely to look like this. Tables of results and of seeds are grids of numbers too."""
    amounts = [cells for _, cells in grid.rows]
    # With labels on both sides, those must look like ports: by a corner such as `src/dst`, by rows that are labelled
    # like columns, or by columns that are numbered.
    if grid.sources and grid.destinations:
        named = {known.field for word in re.split(r"[\W_]+", grid.corner) if (known := meaning(word))}
        if {"src", "dst"} <= named or (len(grid.sources) > 1 and set(grid.sources) <= set(grid.destinations)):
            return True
        are_ports = _is_series(grid.destinations) or all(map(is_number, grid.destinations))
        return are_ports and (not grid.corner or bool(named & {"src", "dst"}))
    # Any other grid must be square, with no labels beside it and at most a series above it.
    if len(amounts) != grid.width or grid.width < 2 or grid.sources:
        return False
    if grid.destinations and not _is_series(grid.destinations):
        return False
    # A diagonal of zeros marks traffic between hosts, and a wide grid cannot have a row a flow.
    if all(is_zero(cells[n]) for n, cells in enumerate(amounts)) or grid.width > max(FLOW_WIDTHS):
        return True
    return not could_be_flows(amounts) and any(is_zero(cell) for cells in amounts for cell in cells)
