"""A demand matrix as the cells of a text table or a sheet, with or without labels."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from coflowbench.formats.field_names import meaning
from coflowbench.formats.files import LineError
from coflowbench.formats.numbers import is_number
from coflowbench.formats.table import Row, from_cell

NO_DEMAND = ("", "-", "–", "—")
TOTALS = ("total", "totals", "sum", "all", "grand total")
FLOW_WIDTHS = range(3, 7)
"""The widths of a table that has a row a flow."""


class Grid(NamedTuple):
    rows: list[Row]  # the amounts alone
    sources: list[str] | None
    destinations: list[str] | None
    corner: str = ""
    had_totals: bool = False

    @property
    def width(self) -> int:
        return len(self.rows[0][1])


def is_amount(cell: str) -> bool:
    return cell in NO_DEMAND or is_number(cell)


def is_zero(cell: str) -> bool:
    return cell in NO_DEMAND or bool(re.fullmatch(r"[0.,]+([eE][+-]?\d+)?", cell))


def grid_of(raw: Sequence[Row]) -> Grid | None:
    """Tell the labels from the amounts. None if there are no amounts."""
    rows = _trimmed(raw)
    if not rows:
        return None
    (_, top), below = rows[0], rows[1:]
    if below and len(top) == len(below[0][1]) - 1 and (len(below) == len(top) or not is_number(below[0][1][0])):
        top = ["", *top]  # R and pandas leave out the corner, and spaces cannot show an empty one
    has_corner = bool(below) and (top[0] == "" or not is_amount(top[0]))
    counts_columns = len(below) == len(top) > 2 and list(top) == [str(n) for n in range(len(top))]
    has_top = has_corner or counts_columns
    has_side = has_corner or any(not is_amount(cells[0]) for _, cells in (below if has_top else rows))
    if has_corner and top[0] and len(below) == len(top) and all(is_number(cells[0]) for _, cells in below):
        has_side = not _is_series(top)  # a square below h1,h2,h3
    if (
        has_corner
        and top[0]
        and all(map(is_number, top[1:]))
        and not _is_series(top[1:])
        and _is_series([cells[0] for _, cells in rows])
    ):
        has_top = False  # h1 labels the first row, like h2 and h3 below it
    body = below if has_top else rows
    for line, cells in body:
        if len(cells) != len(top):
            raise LineError(line, f"{len(cells)} cells, but the first row of the matrix has {len(top)}")
    if len(top) == has_side:
        return None
    grid = Grid(
        [(line, cells[has_side:]) for line, cells in body],
        [from_cell(cells[0]) for _, cells in body] if has_side else None,
        [from_cell(cell) for cell in top[has_side:]] if has_top else None,
        top[0] if has_top and has_side else "",
    )
    return _without_totals(grid)


def _trimmed(raw: Sequence[Row]) -> list[Row]:
    """Without blank rows, comments, a title, and the empty columns at either side."""
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in raw]
    rows = [(line, cells) for line, cells in rows if any(cells) and not re.match(r"#( |$)|sep=", cells[0])]
    while len(rows) > 1 and sum(map(bool, rows[0][1])) == 1 and not any(map(is_number, rows[0][1])):
        if len(rows[0][1]) == 2 and rows[0][1][1]:  # the label of a single column
            break
        del rows[0]
    used = [n for _, cells in rows for n, cell in enumerate(cells) if cell]
    first, last = min(used, default=0), max(used, default=0)
    return [(line, cells[first : last + 1]) for line, cells in rows]


def _without_totals(grid: Grid) -> Grid:
    rows, sources, destinations = grid.rows, grid.sources, grid.destinations
    if sources and len(sources) > 1 and sources[-1].casefold() in TOTALS:
        rows, sources = rows[:-1], sources[:-1]
    if destinations and len(destinations) > 1 and destinations[-1].casefold() in TOTALS:
        rows, destinations = [(line, cells[:-1]) for line, cells in rows], destinations[:-1]
    return Grid(rows, sources, destinations, grid.corner, (sources, destinations) != (grid.sources, grid.destinations))


def _is_series(labels: Sequence[str]) -> bool:
    """As in 1, 2, 3 or out1, out2 or x, y, z."""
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
    ids = [(len(cells[0]), cells[0]) for cells in rows]
    return ids == sorted(ids) or (len(rows[0]) > 3 and not any(is_zero(cells[-1]) for cells in rows))


def is_plainly_demand(grid: Grid) -> bool:
    """Whether nothing else is likely to look like this. Tables of results and of seeds are grids of numbers too."""
    amounts = [cells for _, cells in grid.rows]
    if grid.sources and grid.destinations:
        named = {known.field for word in re.split(r"[\W_]+", grid.corner) if (known := meaning(word))}
        if {"src", "dst"} <= named or (len(grid.sources) > 1 and set(grid.sources) == set(grid.destinations)):
            return True
        return (not grid.corner or bool(named & {"src", "dst"})) and _is_series(grid.destinations)
    if len(amounts) != grid.width or grid.width < 2 or grid.sources:
        return False
    if grid.destinations and not _is_series(grid.destinations):
        return False
    if all(is_zero(cells[n]) for n, cells in enumerate(amounts)) or grid.width > max(FLOW_WIDTHS):
        return True
    return not could_be_flows(amounts) and any(is_zero(cell) for cells in amounts for cell in cells)
