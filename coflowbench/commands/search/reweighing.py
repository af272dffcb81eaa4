"""The weights that suit a candidate's flows, from a small LP.

A score is w·top / w·bottom, where each vector holds one time for each coflow. With the bottom fixed at 1, that is
linear in w for as long as the vectors stay. Each trial shows how they can change, and adds a row against that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coflowbench.commands.search.genomes import MAX_WEIGHT, Genome, with_weights
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.limits import TimeLimit
from coflowbench.solvers.dispatch import solve
from coflowbench.solvers.program import Builder

TRIALS = 5
"""Each solves the candidate once. Most of the gain comes in the first few."""
LEAST_GAIN = 1e-4
"""Rounding the weights loses more than this."""


class Measured(NamedTuple):
    value: float
    top: Floats
    bottom: Floats | None = None  # a user's model shows only its value
    rounded: Floats | None = None  # the LP's c, if an algorithm rounds it


def better_weights(
    genome: Genome, measure: Callable[[Genome], Measured | None], time_limit: TimeLimit, *, optimum_on_top: bool
) -> Iterator[tuple[float, Genome]]:
    """Each gain, as measured. The LP does not know all that an algorithm does, so a loss halves the next step."""
    best = measure(genome) if len(genome) > 1 else None
    if best is None or best.bottom is None:
        return
    seen = [best]
    for keep_ties in (True, False):  # an algorithm's bad choice often hangs on a tie
        step = 1.0
        for _ in range(TRIALS):
            now = np.array([gene.weight for gene in genome])
            ties = np.argwhere(np.triu(now == now[:, None], 1)) if keep_ties else ()
            target = _best_weights(best, seen if optimum_on_top else [best], seen, ties, time_limit)
            if target is None:
                break
            trial = with_weights(genome, (step * target / target.max() + (1 - step) * now / now.max()).tolist())
            if trial == genome or (found := measure(trial)) is None:
                break
            seen.append(found)
            if found.value > best.value:
                genome, best = trial, found
                yield best.value, genome
            else:
                step /= 2


def _best_weights(
    best: Measured, tops: Sequence[Measured], seen: Sequence[Measured], ties: Iterable[Ints], time_limit: TimeLimit
) -> Floats | None:
    """Maximise the least w·top, while no other c that was seen beats the one that the algorithm rounds."""
    assert best.bottom is not None
    builder = Builder()
    w, score, lightest = builder.columns(len(best.top)), builder.columns(1, -1), builder.columns(1)

    def row(times: Floats, lower: float = -np.inf, upper: float = np.inf) -> Ints:
        builder.entries(np.repeat(number := builder.rows(1, lower, upper), len(w)), w, times)
        return number

    row(best.bottom, 1, 1)
    for each in tops:
        builder.entries(row(each.top, lower=0), score, -1)
    for other in seen:
        if best.rounded is not None and other.rounded is not None:
            row(best.rounded - other.rounded, upper=0)
    single = np.eye(len(w))
    for i, j in ties:
        row(single[i] - single[j], 0, 0)
    for alone in single:
        builder.entries(row(alone, lower=0), lightest, -1)
        builder.entries(row(alone, upper=0), lightest, -MAX_WEIGHT)
    x = solve(builder.build(), DEFAULT_SOLVER, time_limit).x
    return None if x is None or x[score[0]] < best.value + LEAST_GAIN else x[w]
