"""A primal-dual interior point method that exploits the block-angular structure of a grid LP.

Only the demand and mean rows link the cells. The normal equations therefore split into a small
block for each cell and one dense block of twice the number of flows, which makes a step far cheaper
than in a general solver. The steps are the predictor and corrector of Mehrotra (1992). Callers recheck
the outcome in exact arithmetic, so rounding errors here can widen a bracket but not falsify it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.linalg import LinAlgError

from coflowbench.core.arrays import Floats
from coflowbench.core.limits import TimeLimit
from coflowbench.solvers.models.grid import GridLp, GridSolution

MAX_STEPS = 150
Iterate = tuple[Floats, Floats, Floats]
"""The variables v, the row duals y and the reduced costs z."""


def suits(lp: GridLp) -> bool:
    """Whether the dense blocks fit in memory, and this method is likely to beat HiGHS's.

    Both estimates are in nanoseconds, fitted to timings on generated instances. HiGHS wins where
    there are many ports, or many flows on few cells.
    """
    flows, ports, cells = lp.instance.n_flows, lp.instance.n_ports, len(lp.times)
    ours = cells * (4.5 * ports**3 + flows * (2200 + 110 * ports + 5.4 * flows)) + 2.5 * flows**3
    return flows <= 3000 and cells * ports * max(ports, flows) <= 5e7 and ours < 6300 * lp.n_columns**1.19


class _Matrix:
    """The LP as A v = b with v >= 0, scaled so that entries are near 1. A itself is never stored.

    v holds each flow's share in each cell, the port slacks, the mean slacks and c. There are three groups of rows:

    - Capacity, for each port and cell: the sum of size * share / capacity over its flows, plus a slack, is 1.
    - Demand, for each flow: its shares add up to 1.
    - Mean, for each flow: the sum of time * share over the cells, plus a slack, less its coflow's c, is 0.
    """

    def __init__(self, lp: GridLp) -> None:
        instance = self.instance = lp.instance
        self.rounds = lp.rounds
        flows, ports, cells = self.shape = instance.n_flows, instance.n_ports, len(lp.times)
        # [flow, cell]: whether the cell is in the flow's window. Only these shares are variables.
        self.allowed = (lp.first[:, None] <= np.arange(cells)) & (np.arange(cells) < lp.stop[:, None])
        # Close the gaps between busy periods. No flow spans one, so only each c moves, by a constant.
        spanned = (self.allowed[:, 1:] & self.allowed[:, :-1]).any(axis=0)
        times = np.append(1, 1 + np.cumsum(np.diff(lp.times) * spanned))
        self.time_scale = times[-1]
        self.times = times / self.time_scale  # [cell], at most 1
        # [cell], in units. A capacity above every port's whole load cannot bind, so it is cut to keep the scale.
        self.capacities = np.minimum(lp.capacities, 2.0 * instance.degree.max())
        self.size = instance.size.astype(float)
        # [port, flow]: the flow's size at each of its two ports.
        self.incidence = np.zeros((ports, flows))
        self.incidence[instance.src, np.arange(flows)] = self.incidence[instance.dst, np.arange(flows)] = self.size
        # For the sources and then for the destinations: each port with its flows.
        self.groups = [[(p, np.flatnonzero(end == p)) for p in np.unique(end)] for end in (instance.src, instance.dst)]
        self.siblings = instance.owner[:, None] == instance.owner  # [flow, flow]: whether they are of one coflow
        # Where the port slacks, the mean slacks and c begin in v.
        self.splits = np.cumsum([self.allowed.sum(), ports * cells, flows]).tolist()
        self.b = np.concatenate([np.ones(ports * cells + flows), np.zeros(flows)])
        self.cost = np.concatenate([np.zeros(self.splits[-1]), lp.weights])

    def start(self) -> Iterate:
        """A positive point at which all products v z are equal. It meets the demands, but need not be feasible."""
        shares = self.allowed * self.capacities
        shares /= shares.sum(axis=1, keepdims=True)
        v = np.append(shares[self.allowed], np.ones(len(self.cost) - self.splits[0]))
        return v, np.zeros(len(self.b)), 10 * self.cost.sum() / len(v) / v

    def carry_over(self, old: _Matrix, iterate: Iterate) -> Iterate:
        """An iterate of a coarser grid, spread over this one and moved back towards the centre."""
        parent = np.searchsorted(old.rounds, self.rounds)  # cell -> the old cell that holds it
        part = self.capacities / old.capacities[parent]
        # A share is divided among the parts of its cell. A slack is relative to the capacity, so each part keeps it.
        shares, port_slack, *rest = old.columns(iterate[0])
        v = np.concatenate([(shares[:, parent] * part)[self.allowed], port_slack[:, parent].ravel(), *rest])
        # A capacity row is divided by its capacity, so its dual, and its slack's reduced cost, go with the part.
        port, *rest = old.rows(iterate[1])
        y = np.concatenate([(port[:, parent] * part).ravel(), *rest])
        shares, port_slack, *rest = old.columns(iterate[2])
        z = np.concatenate([shares[:, parent][self.allowed], (port_slack[:, parent] * part).ravel(), *rest])
        # Raise z until no product v z is far below the mean, since steps from near the boundary are short.
        return v, y, np.maximum(z, 0.3 * (v @ z) / len(v) / v)

    def columns(self, v: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The parts of v: shares [flow, cell], port slacks [port, cell], mean slacks [flow] and c [coflow]."""
        first, second, third = self.splits
        packed, port_slack, mean_slack, c = v[:first], v[first:second], v[second:third], v[third:]
        shares = np.zeros(self.allowed.shape)
        shares[self.allowed] = packed
        return shares, port_slack.reshape(self.shape[1:]), mean_slack, c

    def rows(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """The parts of y: capacity rows [port, cell], demand rows [flow] and mean rows [flow]."""
        flows = self.shape[0]
        return y[: -2 * flows].reshape(self.shape[1:]), y[-2 * flows : -flows], y[-flows:]

    def times_vector(self, v: Floats) -> Floats:
        """The product A v."""
        shares, port_slack, mean_slack, c = self.columns(v)
        used = self.incidence @ shares / self.capacities + port_slack
        mean = shares @ self.times + mean_slack - c[self.instance.owner]
        return np.concatenate([used.ravel(), shares.sum(axis=1), mean])

    def transposed_times(self, y: Floats) -> Floats:
        """The product A' y."""
        port, demand, mean = self.rows(y)
        shares = self.incidence.T @ (port / self.capacities) + demand[:, None] + mean[:, None] * self.times
        c = -np.bincount(self.instance.owner, mean, self.instance.n_coflows)
        return np.concatenate([shares[self.allowed], port.ravel(), mean, c])

    def factor(self, scaling: Floats) -> Callable[[Floats], Floats]:
        """A solver for the normal equations A diag(scaling) A' y = r, by block elimination.

        No variable is in the capacity rows of two cells, so the rows of cell j form a block B_j of their own. A matrix
        C_j [port, flow] couples them to the demand rows, and t_j C_j to the mean rows, where t_j is the cell's time.
        Eliminating all blocks leaves a dense system in the demand and mean rows: the Schur complement.
        """
        from scipy.linalg import cho_factor  # only here, since a tiny LP goes to HiGHS and needs no SciPy
        from scipy.linalg.lapack import dpotrs

        (flows, ports, cells), src, dst, t = self.shape, self.instance.src, self.instance.dst, self.times
        # These are the scaling's parts, not the variables themselves. `theta` and `link` are [flow, cell].
        theta, port_slack, mean_slack, c = self.columns(scaling)
        link = theta * self.size[:, None] / self.capacities  # couples a flow's rows to its ports' rows
        # Step 1: the blocks B_j, as [cell, port, port]. A flow adds its `square` where its two ports meet, and on the
        # diagonal at each of them. The diagonal is raised a little, against rounding errors.
        square = link * self.size[:, None] / self.capacities
        place = ((src * ports + dst)[:, None] + np.arange(cells) * ports**2).ravel()
        blocks = np.bincount(place, square.ravel(), cells * ports**2).reshape(cells, ports, ports)
        blocks = blocks + blocks.transpose(0, 2, 1)
        blocks[:, np.arange(ports), np.arange(ports)] = (blocks.sum(axis=2) + port_slack.T) * (1 + 1e-13)
        # Step 2: invert each block's Cholesky factor, and multiply C_j by that. A flow's column of C_j has its `link`
        # at its two ports, and zeros elsewhere.
        roots = _triangular_inverses(np.linalg.cholesky(blocks))  # a block's inverse is roots' roots
        half = roots.take(src, axis=2)  # [cell, port, flow]
        half += roots.take(dst, axis=2)
        half *= link.T[:, None]
        # Step 3: the Schur complement's three parts, as [k, flow, flow]. Part 0 is demand by demand rows, part 1 mean
        # by demand rows, and part 2 mean by mean rows. Elimination takes the sum of t_j^k C_j' B_j^-1 C_j from part k.
        powers = np.stack([np.ones(cells), t, t * t])
        moments = self._couplings(np.matmul(roots.transpose(0, 2, 1), half), powers[:, None] * -link)
        # Add what the rows had before it: each flow's shares, its mean slack, and the c that a coflow's flows share.
        own, each = powers @ theta.T, np.arange(flows)
        moments[:, each, each] += own
        moments[2, each, each] += mean_slack
        moments[2] += self.siblings * c[self.instance.owner]
        # Step 4: factor it. Near the optimum, rounding can make it indefinite, so its diagonal is raised by the least
        # power of ten that works, relative to the size of the terms that it was summed from.
        diagonal = np.append(moments[0].diagonal(), moments[2].diagonal())
        size = np.append(own[0], own[2]) + np.abs(diagonal)
        schur = np.zeros((2 * flows, 2 * flows))  # only its lower triangle is read
        for shift in 10.0 ** np.arange(-15, -4):
            schur[:flows, :flows], schur[flows:, :flows], schur[flows:, flows:] = moments
            np.fill_diagonal(schur, diagonal + shift * size)
            try:
                root, _ = cho_factor(schur.T, check_finite=False, overwrite_a=True)
                break
            except LinAlgError:
                continue
        else:
            raise LinAlgError("the normal equations are singular")

        def solve(r: Floats) -> Floats:
            # Eliminate the capacity rows from the right-hand side, and solve for the demand and mean rows.
            port = np.einsum("jpq,qj->jp", roots, self.rows(r)[0])
            carried = powers[:2] @ np.matmul(port[:, None], half)[:, 0]
            linking, _ = dpotrs(root, r[-2 * flows :] - carried.ravel())  # cho_solve, without its slow checks
            # Substitute back, which gives the capacity rows of each cell.
            rest = port - np.matmul(half, (powers[:2].T @ linking.reshape(2, flows))[:, :, None])[:, :, 0]
            return np.append(np.einsum("jpq,jp->qj", roots, rest), linking)

        return solve

    def _couplings(self, responses: Floats, links: Floats) -> Floats:
        """[k, f, g]: the sum of links[k, f, j] responses[j, p, g] over the cells j and the two ports p of f.

        Going port by port keeps the number of ports out of the cost.
        """
        flows, _, cells = self.shape
        total = np.empty((len(links), flows, flows))
        for side, groups in enumerate(self.groups):
            for port, at in groups:
                part = (links[:, at].reshape(-1, cells) @ responses[:, port]).reshape(len(links), -1, flows)
                # A flow has one source and one destination. The first pass sets its row, and the second adds to it.
                if side:
                    part += total[:, at]
                total[:, at] = part
        return total


def _triangular_inverses(lower: Floats) -> Floats:
    """Invert a stack of lower triangular matrices, all at once and row by row. NumPy's `inv` is far slower at it."""
    size = lower.shape[1]
    reciprocals = 1 / lower.diagonal(axis1=1, axis2=2)
    scaled = lower * -reciprocals[:, :, None]
    inverse = np.zeros_like(lower)
    inverse[:, range(size), range(size)] = reciprocals
    # Forward substitution: each row of the inverse is a combination of the rows above it.
    for row in range(1, size):
        inverse[:, row : row + 1, :row] = scaled[:, row : row + 1, :row] @ inverse[:, :row, :row]
    return inverse


class InteriorSolver:
    """Solves LPs on ever finer grids of one instance, each from an early iterate of the one before."""

    def __init__(self) -> None:
        self._warm: tuple[_Matrix, Iterate] | None = None

    @np.errstate(all="ignore")  # a breakdown shows as a large error
    def solve(self, lp: GridLp, tolerance: float, change: float, time_limit: TimeLimit) -> GridSolution | None:
        """The best iterate, at a relative error of `tolerance` if the arithmetic and the time allow.

        `change` estimates how far the next LP's value is from this one's, relatively.
        """
        matrix = _Matrix(lp)
        v, y, z = matrix.carry_over(*self._warm) if self._warm else matrix.start()
        self._warm = None
        # `least` is the error of the best iterate, and `stalled` counts the steps that have not lowered a small one.
        best, least, stalled, damping = (v, y), np.inf, 0, 1e-11
        # `primal` and `dual` are the residuals of A v = b and of A' y + z = cost.
        primal = matrix.b - matrix.times_vector(v)
        for _ in range(MAX_STEPS):
            dual, infeasibility = matrix.cost - matrix.transposed_times(y) - z, np.abs(primal).max()
            # The duality gap is relative to the objective. The error adds what the dual residual may hide of it.
            gap = v @ z / (matrix.cost @ v)
            error = max(infeasibility, gap + np.abs(dual) @ v / (matrix.cost @ v))
            stalled = 0 if error < least or least > 1e-3 else stalled + 1
            if error < least:
                best, least = (v, y), error
            # Keep the last iterate that is still well away from this optimum, as the next LP's start.
            if gap > 2 * change or self._warm is None:
                self._warm = matrix, (v, y, z)
            # The negation also stops at an error that is not a number.
            if not error > tolerance or stalled > 5 or time_limit.passed:
                break
            try:
                after = _step(matrix, v, y, z, primal, dual, damping)
            except LinAlgError:
                damping *= 100
                continue
            # An exact step never raises the infeasibility. One that does so noticeably is redone with more damping.
            residual = matrix.b - matrix.times_vector(after[0])
            if np.abs(residual).max() <= max(infeasibility, tolerance / 10, error / 100):
                (v, y, z), primal = after, residual
            else:  # the normal equations have lost their accuracy
                damping *= 100
        # No iterate came near a solution, so the caller has to use another solver.
        if not least < 0.1:
            self._warm = None
            return None
        # Undo the scaling. The duals of these rows are negative, so slopes and prices have the sign turned.
        port, _, mean = matrix.rows(best[1])
        amounts = matrix.columns(best[0])[0] * matrix.size[:, None]
        return GridSolution(amounts, -mean / matrix.size, -(port / matrix.capacities).T * matrix.time_scale)


def _step(matrix: _Matrix, v: Floats, y: Floats, z: Floats, primal: Floats, dual: Floats, damping: float) -> Iterate:
    """One predictor-corrector step. `damping` weighs a proximal term, relative to the objective."""
    scaling = v / (z + damping * (matrix.cost @ v) * v)
    solve = matrix.factor(scaling)

    def direction(target: Floats, refinements: int) -> tuple[Floats, Floats, Floats, float, float]:
        """Newton's direction that changes the products v z by `target`, and the primal and dual step lengths."""
        dv, dy = scaling * (target / v - dual), np.zeros_like(y)
        # Solve for dy so that A dv is the primal residual. Further passes are iterative refinement.
        for _ in range(1 + refinements):
            residual = primal - matrix.times_vector(dv)
            if np.abs(residual).max() < 1e-10 and dy.any():
                break
            more = solve(residual)
            dv, dy = dv + scaling * matrix.transposed_times(more), dy + more
        dz = (target - z * dv) / v
        # A step has a length of at most 1, and goes at most 99% of the way to where a variable would be zero.
        return dv, dy, dz, 1 / max(1, -(dv / v).min() / 0.99), 1 / max(1, -(dz / z).min() / 0.99)

    products = v * z
    # The predictor aims at products of zero. The less of the gap it would leave, the less centring is needed.
    dv, _, dz, primal_step, dual_step = direction(-products, 0)
    centring = ((v + primal_step * dv) @ (z + dual_step * dz) / products.sum()) ** 3
    # The corrector aims at equal products, and makes up for the predictor's second-order term.
    dv, dy, dz, primal_step, dual_step = direction(centring * products.mean() - products - dv * dz, 2)
    return v + primal_step * dv, y + dual_step * dy, z + dual_step * dz
