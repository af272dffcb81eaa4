"""Proportional fairness: the rates that maximise the sum of a_f log x_f.

With a price on each port, flow f gets a_f over the sum of its two prices. The right prices minimise the dual,
sum(prices) - sum(a_f log(price of f)). A projected Newton method finds them from those of the moment before.
"""

from __future__ import annotations

import numpy as np

from coflowbench.algorithms.simulation.window import Window, serve_at
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.limits import Skipped, TimeLimit

MAX_FLOWS = 20_000
"""Live at one time. The work grows with their square, and this many take minutes."""
PRECISION = 1e-12
"""How far a port with a price may be from full."""
MAX_STEPS, MAX_HALVINGS = 500, 40
"""It usually takes three to six steps, without halving."""
LEAST_DAMPING = 1e-10
"""Raising all inputs' prices and lowering all outputs' changes no rate, so the plain Newton system is singular."""
MOST_FALL = 0.9
"""The share by which a flow's price may fall in one step, since it must stay above 0."""
DENSE_PORTS = 100
"""With more priced ports than this, conjugate gradients are faster than a dense solve."""
ROUGH_STEPS = 30
"""Conjugate gradients can overlook ports with tiny weights, so after this many steps the system is factorised."""


def serve_proportionally(weights: Floats, state: dict[str, Floats], time_limit: TimeLimit, window: Window) -> float:
    """A coflow's weight is split over its live flows. Each one that ends changes all rates."""
    if len(window.left) > MAX_FLOWS:
        raise Skipped(
            f"too large: {len(window.left):,} flows are live at once, and it solves a convex program whenever one "
            f"ends; the limit is {MAX_FLOWS:,}"
        )
    # The prices are kept between calls, as the first guess for the next rates.
    prices = state.setdefault("prices", np.zeros(window.n_ports))
    while window.now < window.until:
        time_limit.enforce()
        live = np.flatnonzero(window.left)
        counts = np.bincount(window.coflow[live], minlength=len(weights))
        # Once a coflow has completed, the policy must be called again.
        if not counts.all():
            break
        rates = np.zeros(len(window.left))
        rates[live] = fair_rates((weights / counts)[window.coflow[live]], window.src[live], window.dst[live], prices)
        window = window._replace(now=serve_at(window, rates))
    return window.now


def fair_rates(weight: Floats, src: Ints, dst: Ints, prices: Floats) -> Floats:
    """`prices` holds a first guess, and is updated."""

    # weight[f] is a_f. This sums a value of each flow over the flows of each port.
    def at_ports(values: Floats) -> Floats:
        return np.asarray(np.bincount(src, values, len(prices)) + np.bincount(dst, values, len(prices)), float)

    most = at_ports(weight)  # no port's price is higher, and no rate is above 1
    # A flow that would get a rate above 2 adds half its weight to both its ports' prices. So every flow has a price.
    unpriced = prices[src] + prices[dst] < weight / 2
    prices[:] = np.minimum(prices + at_ports(weight * unpriced) / 2, most)
    for turn in range(MAX_STEPS):
        paid = prices[src] + prices[dst]
        rates = weight / paid
        # spare[port] is the unused capacity, which is the dual's gradient. Each flow adds a_f over its price squared to
        # the Hessian at its two ports, and `curvature` is the Hessian's diagonal.
        spare, flow_curvature = 1 - at_ports(rates), rates / paid
        curvature = at_ports(flow_curvature)
        # At the optimum no port is overloaded, and each one is full or has the price 0.
        error = float(np.abs(np.minimum(prices * curvature, spare)).max())
        if error <= PRECISION:
            # Scale away what overload is left.
            return rates / max(1, 1 - spare.min())
        priced = prices * curvature > spare  # the others' prices head for 0
        step = np.where(priced, 0, -prices)
        # The fall of those prices changes the gradient by `pull`, which the step on the priced ports allows for. The
        # damping enlarges the diagonal, and shrinks with the error.
        pull = at_ports(flow_curvature * (step[src] + step[dst]))
        damping = min(max(error, LEAST_DAMPING), 1) / 4
        step[priced] = _newton_step(
            priced, src, dst, flow_curvature, curvature * (1 + damping), -spare - pull, turn < ROUGH_STEPS
        )
        # Halve the step until no flow's price falls too far and the dual does not rise. No port's price goes below 0.
        for _ in range(MAX_HALVINGS):
            change = np.maximum(prices + step, 0) - prices
            growth = (change[src] + change[dst]) / paid
            if growth.min() > -MOST_FALL:
                rise = spare @ change + weight @ (growth - np.log1p(growth))  # of the dual, without cancellation
                if rise <= PRECISION**2 * most.max():
                    break
            step /= 2
        else:  # scaling each price by its port's load never raises the dual
            change = -prices * spare
        prices += change
    raise Skipped("its rates cannot be found in floats, as the weights are too far apart")


def _newton_step(
    priced: np.ndarray, src: Ints, dst: Ints, flow_curvature: Floats, diagonal: Floats, side: Floats, rough: bool
) -> Floats:
    """Solve the system on the priced ports, scaled to a unit diagonal."""
    # number[port] is a priced port's row. Each flow between two priced ports gives an entry off the diagonal, which
    # stands at (row, column) and at (column, row).
    count, number = int(priced.sum()), np.cumsum(priced) - 1
    both, scale = priced[src] & priced[dst], diagonal[priced] ** -0.5
    rows, columns = number[src[both]], number[dst[both]]
    entries = flow_curvature[both] * scale[rows] * scale[columns]
    if count <= DENSE_PORTS:
        half = np.bincount(rows * count + columns, entries, count * count).reshape(count, count)
        return np.asarray(scale * np.linalg.solve(half + half.T + np.eye(count), scale * side[priced]))
    if rough:
        from coflowbench.algorithms.simulation.conjugate import conjugate_gradients  # imports Numba

        return np.asarray(scale * conjugate_gradients(rows, columns, entries, scale * side[priced]))
    from scipy import sparse
    from scipy.sparse.linalg import splu

    # The matrix is symmetric and its diagonal dominates, so it is factorised with pivots on the diagonal.
    upper = sparse.csc_array((entries, (rows, columns)), shape=(count, count))
    matrix = sparse.csc_array(upper + upper.T + sparse.eye_array(count))
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.asarray(scale * factors.solve(scale * side[priced]))
