"""`hypergraph`: two sufficient conditions, and separately a perfect matching."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from coflowbench.commands.gap.study import Turn
from coflowbench.commands.inputs import Reader, Reading, Where
from coflowbench.commands.options import Options, options_from, prepare
from coflowbench.commands.sweep import workers
from coflowbench.core.defaults import DEFAULT_SOLVER, DEFAULT_TIME_LIMIT
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.formats.records.hypergraph_json import Hypergraph, read_hypergraph
from coflowbench.hypergraph import conditions, general
from coflowbench.hypergraph.rounds import RoundHypergraph, Verdict
from coflowbench.hypergraph.stretch import Stretch, safe_deadlines, sample_theta
from coflowbench.lp.value import solve_lp
from coflowbench.results.cells import number
from coflowbench.results.matchability import Matchability
from coflowbench.workers.tasks import Executor, Outcome, Report, Task

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = "coflowbench-matchability/1"
QUESTIONS, GENERAL_NUMBERS = 3, 2
"""Each gets an equal share of the time: the matching and the two conditions, and for a listed hypergraph ν* and τ."""
LONGEST_THETA = 40
"""Characters. With no exponent either, a θ cannot expand into a huge fraction."""
SOLVER_SHARE, LP_SHARE = 0.9, 0.8
"""Of a task's time. The rest is for turning the solver's answer into a witness, or into deadlines."""


@dataclass(frozen=True)
class Shape:
    """Which hypergraph to build from an instance. `stretch` is averaged, best, sample or a θ."""

    copies: int = 2
    deadlines: Sequence[int] | None = None
    stretch: str = "averaged"

    def __post_init__(self) -> None:
        if self.copies < 1:
            raise InputError("--copies must be at least 1")
        try:
            valid = self.stretch in ("averaged", "best", "sample") or (
                len(self.stretch) < LONGEST_THETA
                and "e" not in self.stretch.lower()
                and 0 < Fraction(self.stretch) <= 1
            )
        except (ValueError, ZeroDivisionError):
            valid = False
        if not valid:
            raise InputError(f"--stretch is averaged, best, sample or a θ above 0 and up to 1, not {self.stretch!r}")


def check_hypergraph(
    instance: Instance | Where,
    deadlines: Sequence[int] | None = None,
    copies: int = 2,
    *,
    stretch: str | float = "averaged",
    time_limit: float = DEFAULT_TIME_LIMIT,
    seed: int = 0,
    solver: str = DEFAULT_SOLVER,
    **reading: Unpack[Reading],
) -> Matchability:
    """Test whether an instance's hypergraph has a perfect matching, and whether the two sufficient conditions hold.

    This is the command `coflowbench hypergraph`. The keywords that are not listed here are those of `gap`.

    Args:
        instance: An `Instance`, or the path of an instance or of a hypergraph in JSON.
        deadlines: The last round of each coflow, in input order. By default, they come from the LP's solution.
        copies: The copies of each round: 1 gives the hypergraph H, and 2 gives H'.
        stretch: How the LP's solution becomes deadlines. "averaged" gives ⌈2c - 1⌉. The others slow the solution down
            by 1/θ, with the "best" θ, a random one ("sample"), or the number that is given.

    Returns:
        A `Matchability`.
    """
    options, shape = options_from(locals()), Shape(copies, deadlines, str(stretch))
    given = read_hypergraph(Path(instance)) if isinstance(instance, str | PathLike) else None
    subject = given or Reader(reading).instance(instance)
    with workers() as pool:
        return run_hypergraph(subject, shape, options, pool.local)


def plot_hypergraph(
    instance: Instance, deadlines: Sequence[int] | None = None, *, copies: int = 2, ax: Axes | None = None
) -> Axes:
    """Draw a small hypergraph, with a perfect matching and any set that violates the Aharoni-Haxell condition.

    Args:
        instance: The instance.
        deadlines: The last round of each coflow, as for `check_hypergraph`.
        copies: The copies of each round: 1 gives H, and 2 gives H'.
        ax: The Matplotlib axes to draw into. By default, a new figure is made.

    Returns:
        The axes. `.figure.savefig(path)` saves them.
    """
    from coflowbench.results.figures.hyperedges import draw_hypergraph, hypergraph_size

    hypergraph_size(instance)
    return draw_hypergraph(instance, check_hypergraph(instance, deadlines, copies).to_json(), ax)


def run_hypergraph(subject: Instance | Hypergraph, shape: Shape, options: Options, executor: Executor) -> Matchability:
    """The command itself, for `check_hypergraph` above and for the command line."""
    options = prepare(options, [], executor)
    if isinstance(subject, Instance):
        subject.require_whole()
        return _study_rounds(subject, shape, options, executor)
    if shape != Shape():
        raise InputError("--copies, --deadlines and --stretch apply to an instance, and this is a hypergraph")
    return Matchability(_study_general(subject, options, executor))


def _study_rounds(instance: Instance, shape: Shape, options: Options, executor: Executor) -> Matchability:
    record: dict[str, Any] = {"format": FORMAT, "name": instance.name, "status": "ok", "copies": shape.copies}
    shares = _EqualShares(executor, options.time_limit, QUESTIONS + (shape.deadlines is None))
    # Its value is the deadlines, with the θ that made them if there is one.
    chosen: Outcome[Any] = Outcome("ok", (shape.deadlines, None))
    if not instance.bipartite:
        chosen = Outcome("skipped", message="the hypergraph needs a bipartite graph")
    elif shape.deadlines is None:
        chosen = shares.run(partial(_lp_deadlines, instance, shape.stretch, options))
    if chosen.value is None:
        unknown = {"holds": None, "witness": None}
        record |= {"status": chosen.status, "message": chosen.message, "deadlines": None}
        return Matchability(
            record | {"aharoni_haxell": unknown, "haxell": unknown, "perfect_matching": {"exists": None}}
        )
    graph = RoundHypergraph(instance, chosen.value[0], shape.copies)
    record |= {"deadlines": list(graph.deadlines), "theta": chosen.value[1], "a_nodes": instance.units}
    matching = shares.run(partial(_call, graph.perfect_matching, options.solver))
    for key, symbol, factor in (
        ("aharoni_haxell", "nu", conditions.AHARONI_HAXELL),
        ("haxell", "tau", conditions.HAXELL),
    ):
        record[key] = _verdict_json(
            shares.run(partial(_call, partial(conditions.decide, graph, factor), options.solver)), symbol
        )
    record["perfect_matching"] = _existence(matching, matching.value is not None)
    if matching.value:
        record["perfect_matching"] |= {
            "cost": number(matching.value.cost),
            "runs": [run._asdict() for run in matching.value.runs()],
        }
    return Matchability(record, matching.value)


def _study_general(graph: Hypergraph, options: Options, executor: Executor) -> dict[str, Any]:
    shares = _EqualShares(executor, options.time_limit, QUESTIONS + GENERAL_NUMBERS)
    matching, fractional, cover = (
        shares.run(partial(_call, partial(find, graph.edges), options.solver))
        for find in (general.largest_matching, general.fractional_matching_number, general.smallest_cover)
    )
    record: dict[str, Any] = {
        "format": FORMAT,
        "name": graph.name,
        "status": "ok",
        "rank": graph.rank,
        "a_nodes": len(graph.a_nodes),
    }
    record |= {
        "nu": matching.value and len(matching.value),
        "nu_star": number(fractional.value),
        "tau": cover.value and len(cover.value),
    }
    record |= {"nu_star_exact": fractional.value and str(fractional.value), "cover": cover.value}
    for key, symbol, condition in (
        ("aharoni_haxell", "nu", general.aharoni_haxell),
        ("haxell", "tau", general.haxell),
    ):
        record[key] = _verdict_json(shares.run(partial(_call, partial(condition, graph), options.solver)), symbol)
    record["perfect_matching"] = _existence(matching, record["nu"] == len(graph.a_nodes)) | {"largest": matching.value}
    return record


class _EqualShares:
    """One time limit for so many tasks. What one of them leaves goes to the later ones."""

    def __init__(self, executor: Executor, seconds: float, count: int) -> None:
        self._executor, self._time_limit, self._count = executor, TimeLimit(seconds), count

    def run(self, task: Task[Any]) -> Outcome[Any]:
        seconds = self._time_limit.left / self._count
        self._count -= 1
        return Turn(self._executor, seconds).run(task)


def _call(function: Any, solver: str, time_limit: TimeLimit, report: Report) -> Any:
    return function(solver, time_limit.share(SOLVER_SHARE))


def _lp_deadlines(
    instance: Instance, stretch: str, options: Options, time_limit: TimeLimit, report: Report
) -> tuple[list[int], str | None]:
    x = solve_lp(instance, time_limit.share(LP_SHARE), options.lp_tolerance, options.solver).primal
    if stretch == "averaged":
        return safe_deadlines(x.means), None
    curves = Stretch(x.by_flow())
    if stretch == "best":
        theta = curves.best_theta()
    elif stretch == "sample":
        theta = sample_theta(options.seed)
    else:
        theta = Fraction(stretch)
    return curves.deadlines(theta), str(theta)


def _verdict_json(outcome: Outcome[Verdict], symbol: str) -> dict[str, Any]:
    return (
        outcome.value.to_json(symbol) if outcome.value else {"holds": None, "witness": None, "message": outcome.message}
    )


def _existence(outcome: Outcome[Any], found: bool) -> dict[str, Any]:
    return {"exists": found} if outcome.status == "ok" else {"exists": None, "message": outcome.message}
