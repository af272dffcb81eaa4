"""Conjugate gradients for a sparse symmetric system with a unit diagonal."""

from __future__ import annotations

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import requires, vectorised

RESIDUAL, MAX_ITERATIONS = 1e-3, 300
"""It ends when this share of the right side is left. Newton's method needs no more than a good direction."""


def _fit_together(rows: Ints, columns: Ints, entries: Floats, side: Floats) -> bool:
    inside = all(places.min(initial=0) >= 0 and places.max(initial=-1) < len(side) for places in (rows, columns))
    return inside and len(rows) == len(columns) == len(entries)


@requires(_fit_together)
@vectorised
def conjugate_gradients(rows: Ints, columns: Ints, entries: Floats, side: Floats) -> Floats:
    """Each entry stands at (row, column) and at (column, row)."""
    solution, residual, direction, image = np.zeros(len(side)), side.copy(), side.copy(), np.empty(len(side))
    # `size` is the squared length of the residual, which is the right side less the matrix times the solution.
    size = first_size = (side * side).sum()
    for _ in range(MAX_ITERATIONS):
        if size <= RESIDUAL**2 * first_size:
            break
        # `image` is the matrix times the direction: first the unit diagonal, and then the other entries.
        for n in range(len(side)):
            image[n] = direction[n]
        for n in range(len(entries)):
            row, column = np.uint64(rows[n]), np.uint64(columns[n])
            image[row] += entries[n] * direction[column]
            image[column] += entries[n] * direction[row]
        curvature = 0.0
        for n in range(len(side)):
            curvature += direction[n] * image[n]
        # With a positive definite matrix, only rounding errors can cause this.
        if curvature <= 0:
            break
        # Go along the direction to the minimum of the quadratic form.
        length, last_size, size = size / curvature, size, 0.0
        for n in range(len(side)):
            solution[n] += length * direction[n]
            residual[n] -= length * image[n]
            size += residual[n] * residual[n]
        # The next direction is the residual, made conjugate to the directions before.
        for n in range(len(side)):
            direction[n] = residual[n] + size / last_size * direction[n]
    return solution
