"""The functions that test the paper's claims, and the hunt for bad instances."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from coflowbench.commands.claims.study import Claims, checked_lp, study_claims
from coflowbench.commands.hypergraph import Shape, study_hypergraph
from coflowbench.commands.inputs import Inputs, Reader, Reading, Where, paths
from coflowbench.commands.options import Method, listed, options_from, prepare
from coflowbench.commands.search.functions import is_function
from coflowbench.commands.search.genomes import Space, starting_genomes
from coflowbench.commands.search.hunt import Find, study_hunt
from coflowbench.commands.sweep import workers
from coflowbench.core import defaults
from coflowbench.core.defaults import DEFAULT_ALGORITHMS, DEFAULT_LP_TOLERANCE, DEFAULT_SOLVER, DEFAULT_TIME_LIMIT
from coflowbench.core.fabric import COFLOW, GivenSpeeds
from coflowbench.core.instance import Instance
from coflowbench.core.objective import COMPLETION
from coflowbench.formats.format import reading_options
from coflowbench.formats.records.hypergraph_json import read_hypergraph
from coflowbench.results.matchability import Matchability
from coflowbench.results.records import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def claims(
    instance: Instance | Where,
    *,
    relaxation: str = "time-indexed",
    time_limit: float = DEFAULT_TIME_LIMIT,
    seed: int = 0,
    solver: str = DEFAULT_SOLVER,
    lp_tolerance: float = DEFAULT_LP_TOLERANCE,
    jobs: int = 1,
    memory_limit: int | str | None = None,
    **reading: Unpack[Reading],
) -> Claims:
    """Check the lemmas and theorems of Fukunaga's paper on one instance.

    This is the command `coflowbench claims`. The keywords that are not listed here are those of `gap`.

    Args:
        instance: An `Instance`, or the path of a file.
        relaxation: The LP whose solution is used: "time-indexed" or "cumulative".

    Returns:
        A mapping from each claim's name to a `Claim`, as in `claims(instance)["theorem-5"].holds`.
    """
    options = options_from(locals() | {"relaxations": checked_lp(relaxation)})
    instance = Reader(reading).instance(instance)
    with workers(jobs, memory_limit) as pool:
        return study_claims(instance, prepare(options, [], pool.local), pool.local)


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
        return study_hypergraph(subject, shape, prepare(options, [], pool.local), pool.local)


def search(
    maximize: str | Callable[[Result], Any] = "gap",
    algorithm: Method | Iterable[Method] | None = None,
    *,
    steps: int | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    max_coflows: int = defaults.SEARCH_COFLOWS,
    max_ports: int = defaults.SEARCH_PORTS,
    max_units: int = defaults.SEARCH_UNITS,
    releases: bool = False,
    graph: str = "bipartite",
    relaxations: Iterable[str] = (),
    seed: int = 0,
    repeats: int = 1,
    solver: str = DEFAULT_SOLVER,
    objective: str = COMPLETION,
    rates: bool = False,
    switches: int = 1,
    speeds: GivenSpeeds = None,
    assign: str = COFLOW,
    models: Where | Iterable[Where] = (),
    start: Inputs = (),
    jobs: int = 1,
    memory_limit: int | str | None = None,
) -> Find:
    """Search for a small instance with a large gap, a bad ratio, or a high value of your own function.

    This is the command `coflowbench search`. The keywords that are not listed here are those of `gap`.

    A function to maximise gets the `Result` of each candidate whose optimum is proved in time. It returns a number, an
    interval, whose lower end counts, or None to pass the candidate over. It runs in your own process, one call at a
    time, so it can keep state and its errors reach you. With several `jobs`, the order of the calls varies.

    Args:
        maximize: "gap" is optimum / LP, "ratio" is cost / optimum, "lp-ratio" is cost / LP, and "excess" is optimum /
            (2 LP - total weight). It may also be a function, or "file.py:function".
        algorithm: The one algorithm whose ratio counts. For a function, the algorithms that its results hold, which are
            otherwise the default ones.
        steps: Stop after this many candidates, so that the run repeats exactly.
        time_limit: The seconds for the whole search.
        max_coflows: The most coflows in a candidate.
        max_ports: The most inputs in a candidate, and the most outputs.
        max_units: The most units in a candidate, over all its flows.
        releases: Allow release times.
        graph: "bipartite", or "general" for candidates in which any node may send to any other.
        relaxations: With one of these, "gap" is that LP's gap.
        models: The same for a Pyomo model of your own.
        start: Instances or paths from which to begin as well.

    Returns:
        A `Find`. If an algorithm or a model fails on a candidate, that candidate is returned, with a warning. An
        interrupt returns the best so far, also with a warning.
    """
    options = options_from(locals())
    bipartite, deadlines = reading_options(graph=graph).graph != "general", options.variant.objective.uses_deadlines
    space = Space(max_coflows, max_ports, max_units, bool(releases), bipartite, deadlines)
    if algorithm is None:
        algorithm = DEFAULT_ALGORITHMS if is_function(maximize) else ()
    given = starting_genomes(space, Reader({}).sources(start), warnings.warn)
    with workers(jobs, memory_limit) as pool:
        options = prepare(options, listed(algorithm), pool.local, map(str, paths(models)))
        find = study_hunt(maximize, space, options, steps, pool.local, start=given)
    if find.fault:
        warnings.warn(f"the search ended at an instance that the code fails on: {find.fault}", stacklevel=2)
    if find.interrupted:
        warnings.warn(f"the search was interrupted after {find.steps} candidates", stacklevel=2)
    return find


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
