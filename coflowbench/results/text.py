"""Costs, ratios and cells as they appear in a table."""

from __future__ import annotations

from coflowbench.interval import Interval, interval_text, point
from coflowbench.results.cells import AlgorithmResult, Quantity
from coflowbench.weights import decimal_text


def cost_text(value: Interval) -> str:
    """Short decimals in full. Otherwise about seven digits."""
    if value.exact is not None and 10**4 % value.exact.denominator == 0:
        return decimal_text(value.exact)
    size = value.upper or value.lower or 1
    if size < 1:
        return interval_text(value, min(34, len(str(int(1 / size))) + 4))
    return interval_text(value, min(3, max(0, 7 - len(str(int(size))))))


def ratio_text(value: Interval) -> str:
    return f"{float(value.exact):.3f}" if value.exact is not None else interval_text(value)


def quantity_text(value: Quantity) -> str:
    return value.status if value.lower is None and value.upper is None else cost_text(value)


def cell_text(cell: AlgorithmResult | None) -> str:
    if cell is None or cell.cost is None:
        return cell.status if cell else ""
    return f"{cost_text(point(cell.cost))} {ratio_text(cell.ratio)}" + "!" * (cell.within_guarantee is False)
