"""Costs, ratios and cells as they appear in a table or a notebook."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction

from coflowbench.core.defaults import DEFAULT_LP_TOLERANCE
from coflowbench.core.interval import Interval, interval_text, point
from coflowbench.core.weights import WEIGHT_DECIMALS, decimal_text
from coflowbench.results.cells import AlgorithmResult, Comparison, Quantity

SHORT_DECIMALS = 4
"""An exact cost with at most this many decimals is printed in full."""
DIGITS, MAX_DECIMALS = 7, 3
"""Other costs get about this many digits, which keeps a table of four algorithms within a terminal."""
RATIO_DECIMALS = 3
CLOSE = 2 * Fraction(DEFAULT_LP_TOLERANCE)
"""The relative width of an LP's bracket that has met the usual tolerance, with room for its rounding."""


def cost_text(value: Interval) -> str:
    """Short decimals in full. Otherwise rounded."""
    if value.exact is not None and 10**SHORT_DECIMALS % value.exact.denominator == 0:
        return f"-{decimal_text(-value.exact)}" if value.exact < 0 else decimal_text(value.exact)
    return interval_text(value, _cost_decimals(value))


def _cost_decimals(value: Interval) -> int:
    size = abs(value.upper or value.lower or Fraction(1))
    if size < 1:
        leading_zeros = min(WEIGHT_DECIMALS, len(str(int(1 / size))))
        return leading_zeros + SHORT_DECIMALS
    return min(MAX_DECIMALS, max(0, DIGITS - len(str(int(size)))))


def ratio_text(value: Interval) -> str:
    if value.exact is None:
        return interval_text(value, RATIO_DECIMALS)
    return f"{float(value.exact):.{RATIO_DECIMALS}f}"


def quantity_text(value: Quantity) -> str:
    return value.status if value.lower is None and value.upper is None else cost_text(value)


def lp_text(value: Quantity) -> str:
    """An optimum is never shown so, since one number would pass for a proof."""
    return _shared_digits(value, _cost_decimals(value)) if are_close(value) else quantity_text(value)


def gap_text(value: Interval) -> str:
    return _shared_digits(value, RATIO_DECIMALS) if are_close(value) else ratio_text(value)


def are_close(ends: Interval) -> bool:
    """Whether they differ, but by no more than an LP's tolerance."""
    return ends.lower is not None and ends.upper is not None and 0 < ends.upper - ends.lower <= CLOSE * ends.upper


def _shared_digits(ends: Interval, decimals: int) -> str:
    """The longest number, of at most these decimals, that both ends round to."""
    assert ends.lower is not None and ends.upper is not None
    while (digits := round(ends.lower * Fraction(10) ** decimals)) != round(ends.upper * Fraction(10) ** decimals):
        decimals -= 1
    number = Decimal(digits).scaleb(-decimals)
    return f"{number:f}" if decimals >= 0 else f"{number:e}".replace("+", "")


def value_text(value: object) -> str:
    """A parameter's value, as its experiment's file has it."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def parameters_text(parameters: Iterable[tuple[str, object]]) -> str:
    return ", ".join(f"{name}={value_text(value)}" for name, value in parameters)


def comparison_text(comparison: Comparison | None) -> str:
    if comparison is None or comparison.value is None:
        return ""
    return f"{cost_text(point(comparison.value))} {comparison.verdict}"


def cell_text(cell: AlgorithmResult | None) -> str:
    if cell is None or cell.cost is None:
        return cell.status if cell else ""
    return f"{cost_text(point(cell.cost))} {ratio_text(cell.ratio)}{cell_marks(cell)}"


def cell_marks(*cells: AlgorithmResult) -> str:
    """The marks that any of them has."""
    marked = {
        "!": any(cell.within_guarantee is False for cell in cells),
        "*": any(cell.reported for cell in cells),
        "~": any(cell.clock_dependent for cell in cells),
    }
    return "".join(mark for mark, applies in marked.items() if applies)


# How a record shows in a notebook.


def as_html(table: Sequence[Sequence[str]], lines: Iterable[str] = ()) -> str:
    """A table whose first row is the header, and a paragraph for each line."""
    header, *rows = ([html.escape(cell) for cell in row] for row in table)
    head = f"<thead><tr><th>{'</th><th>'.join(header)}</th></tr></thead>"
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
    return f"<table>{head}<tbody>{body}</tbody></table>" + "".join(f"<p>{html.escape(line)}</p>" for line in lines)


def seconds_text(seconds: float | None) -> str:
    return "" if seconds is None else f"{seconds:.3f}"
