"""A linear or integer program in arrays: the form in which every model reaches a solver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coflowbench.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Program:
    """Minimise offset + cost x, with row_lower <= A x <= row_upper and lower <= x <= upper.

    A has the entry value[n] in row[n] and column[n], at most one for each place.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    row: Ints
    column: Ints
    value: Floats
    integer: NDArray[np.bool_]
    offset: float = 0.0
    gap: float = 0.0  # a MIP solver may stop once its bound is within this share of its solution's value

    def activity(self, x: Floats) -> Floats:
        return np.asarray(np.bincount(self.row, self.value * x[self.column], len(self.row_lower)), float)

    def reduced_costs(self, y: Floats) -> Floats:
        return self.cost - np.bincount(self.column, self.value * y[self.row], len(self.cost))


@dataclass(frozen=True)
class Solution:
    """What a solver says, in floating point. Nothing here is safe until it has been rechecked.

    `bound` is the solver's lower bound on the objective. `y` holds the row duals, negative on
    rows at their upper end. For an infeasible LP it holds a dual ray, if there is one.
    A MIP's bound may be too high by `error`, and `doubt` says why it is not fully believed: see trust.py.
    """

    optimal: bool = False
    infeasible: bool = False
    objective: float = np.inf
    bound: float = -np.inf
    x: Floats | None = None
    y: Floats | None = None
    error: float = 0.0
    doubt: str = ""


class Builder:
    """Collects a `Program` in vectorised pieces."""

    def __init__(self) -> None:
        self._columns: list[Floats] = [np.empty((4, 0))]
        self._rows: list[Floats] = [np.empty((2, 0))]
        self._entries: list[Floats] = [np.empty((3, 0))]

    def columns(
        self,
        count: int,
        cost: ArrayLike = 0,
        lower: ArrayLike = 0,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
    ) -> Ints:
        """Add variables, and return their numbers."""
        return _append(self._columns, count, cost, lower, upper, integer)

    def rows(self, count: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        """Add constraints, and return their numbers."""
        return _append(self._rows, count, lower, upper)

    def entries(self, rows: Ints, columns: Ints, values: ArrayLike = 1) -> None:
        self._entries.append(_table(len(rows), rows, columns, values))

    def build(self, offset: float = 0.0) -> Program:
        cost, lower, upper, integer = np.concatenate(self._columns, axis=1)
        row_lower, row_upper = np.concatenate(self._rows, axis=1)
        row, column, value = np.concatenate(self._entries, axis=1)
        places = row.astype(np.int64), column.astype(np.int64)
        return Program(cost, lower, upper, row_lower, row_upper, *places, value, integer > 0, offset)


def _table(count: int, *fields: ArrayLike) -> Floats:
    table = np.empty((len(fields), count))
    for n, field in enumerate(fields):
        table[n] = field
    return table


def _append(tables: list[Floats], count: int, *fields: ArrayLike) -> Ints:
    first = sum(table.shape[1] for table in tables)
    tables.append(_table(count, *fields))
    return np.arange(first, first + count)
