"""The options that several commands share.

`Input`, `Run` and `Workers` are groups: a command that takes one as a parameter gets an option for each of its fields.
"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, BadParameter, Option, echo

from coflowbench.core.defaults import (
    DEFAULT_CLUSTER_WAIT,
    DEFAULT_LP_TOLERANCE,
    DEFAULT_SOLVER,
    DEFAULT_TIME_LIMIT,
    MAX_JOBS,
)
from coflowbench.core.errors import InputError
from coflowbench.core.names import memory_size

if TYPE_CHECKING:
    from coflowbench.commands.options import Options
    from coflowbench.formats.format import ReadingOptions
    from coflowbench.workers.pool import Pool


class OutputFormat(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"
    markdown = "markdown"
    latex = "latex"


class Graph(StrEnum):
    bipartite = "bipartite"
    general = "general"


def _bytes(text: str) -> int:
    try:
        return memory_size(text)
    except InputError as error:
        raise BadParameter(str(error)) from None


def complete_format(incomplete: str) -> list[str]:
    from coflowbench.formats.catalogue import FORMATS

    return [name for name in FORMATS if name.startswith(incomplete)]


def complete_objective(incomplete: str) -> list[str]:
    from coflowbench.problems.catalogue import objectives

    return [name for name in objectives() if name.startswith(incomplete)]


def _complete_algorithm(incomplete: str) -> list[str]:
    from coflowbench.algorithms.registry import BUILT_IN
    from coflowbench.problems.catalogue import special_algorithms

    return [name for name in (*BUILT_IN | special_algorithms(), "all") if name.startswith(incomplete)]


Algorithms = Annotated[
    list[str] | None,
    Option(
        "--algorithm",
        "-a",
        metavar="NAME",
        autocompletion=_complete_algorithm,
        help="An algorithm to run: a built-in name, all, your file.py:function or module:function, or a program as "
        "exec:COMMAND. It may have a name and keywords, as in two=mine.py:rule(alpha=2). Repeatable.",
    ),
]
Paths = Annotated[
    list[Path],
    Argument(metavar="PATH...", help="Instance files, folders and archives to search, or suite:NAME.", readable=False),
]
File = Annotated[
    Path, Argument(metavar="FILE", help="An instance file, suite:NAME, or - for standard input.", readable=False)
]
Seed = Annotated[int, Option("--seed", min=0, metavar="N", help="The seed of everything that is random.")]
Output = Annotated[OutputFormat, Option("--format", case_sensitive=False, help="How to print the results.")]
OutFolder = Annotated[Path | None, Option("--out", metavar="DIR", help="Also save the results as JSON in this folder.")]
Labels = Annotated[
    list[str] | None,
    Option("--label", metavar="NAME=TEXT", help="Show an algorithm as this text in tables and figures. Repeatable."),
]
Completions = Annotated[
    list[Path] | None,
    Option(
        metavar="FILE", help="Completion times from elsewhere: CoflowSim's output, or a table in rounds. Repeatable."
    ),
]
ExactFractions = Annotated[
    bool, Option("--rates", help="Keep fractional sizes and releases exact, as schedules with rates can.")
]
SwitchCount = Annotated[
    int, Option("--switches", metavar="M", help="The number of parallel switches, or network cores.")
]
SwitchSpeeds = Annotated[str | None, Option("--speeds", metavar="4,1", help="Use parallel switches of these speeds.")]
Assignment = Annotated[str, Option("--assign", metavar="coflow|flow", help="What goes whole to one of the switches.")]
GraphModel = Annotated[
    Graph | None, Option("--graph", help="With general, a label is one node whether it sends or receives.")
]


class Input(NamedTuple):
    """The options that shape an input. Each field is an argument of `reading_options`."""

    unit: Annotated[
        str | None,
        Option(metavar="MB", help="Divide the sizes by this, and round them up to whole units. Traces default to 1."),
    ] = None
    round_ms: Annotated[
        str | None,
        Option(
            metavar="MS", help="Divide the release times by this, and round them up. Traces default to 8 times --unit."
        ),
    ] = None
    offline: Annotated[bool, Option("--offline", help="Release every coflow at time 0.")] = False
    first: Annotated[int | None, Option(min=1, metavar="N", help="Keep the first N coflows.")] = None
    graph: GraphModel = None
    from_format: Annotated[
        str | None,
        Option(
            "--from",
            metavar="FORMAT",
            autocompletion=complete_format,
            help="The input's format, such as weighted or matrices. By default, the content decides.",
        ),
    ] = None
    columns: Annotated[
        list[str] | None,
        Option(
            "--column",
            metavar="FIELD=NAME",
            help="The column or key that holds coflow, src, dst, size, weight, release or deadline. "
            "size= says that there is none. Repeatable.",
        ),
    ] = None
    epoch_ms: Annotated[
        str | None, Option(metavar="MS", help="Move each arrival back to the start of its epoch. CoflowSim has 10240.")
    ] = None

    def reading_options(self, *, rates: bool = False) -> "ReadingOptions":
        from coflowbench.formats.format import reading_options

        options = self._asdict()
        return reading_options(format=options.pop("from_format"), rates=rates, **options)


class RunOptions(NamedTuple):
    """The options that govern a run. Each field is one of `Options`, or of its `Problem`."""

    time_limit: Annotated[
        float,
        Option(
            metavar="SECONDS",
            help="The time for one instance. Your own algorithms do not share it: each gets as long again.",
        ),
    ] = DEFAULT_TIME_LIMIT
    algorithm_time_limit: Annotated[
        float | None,
        Option(metavar="SECONDS", help="Give each algorithm this long on each instance, apart from --time-limit."),
    ] = None
    opt_tolerance: Annotated[
        float,
        Option(metavar="WIDTH", help="Stop when the optimum's bounds are within this share of each other: 0.02 is 2%."),
    ] = 0
    no_lp: Annotated[bool, Option("--no-lp", help="Leave out the LP and the integrality gap.")] = False
    no_records: Annotated[
        bool, Option("--no-records", help="Compute a suite's optima and LP values afresh, and use no recorded ones.")
    ] = False
    objective: Annotated[
        str,
        Option(
            metavar="NAME",
            autocompletion=complete_objective,
            help="completion: the weighted sum of completion times. cct: that of the times since release. "
            "makespan: the last completion time. on-time: the weight that meets its deadlines. "
            "tardiness: the weighted time past them. max-slowdown: the largest slowdown. FILE.py:function: your own.",
        ),
    ] = "completion"
    exact: Annotated[
        str,
        Option(
            metavar="order|time-indexed",
            help="How the optimum is found: by the search over completion orders, or by an integer program.",
        ),
    ] = "order"
    lp_tolerance: Annotated[
        float,
        Option(
            metavar="WIDTH", help="Stop when the LP's bounds are within this share of each other. 0 solves the full LP."
        ),
    ] = DEFAULT_LP_TOLERANCE
    solver: Annotated[
        str, Option(metavar="NAME", help="The solver for LPs and integer programs: any that Pyomo can call.")
    ] = DEFAULT_SOLVER
    seed: Seed = 0
    repeats: Annotated[
        int, Option(min=1, metavar="N", help="Run each of your own algorithms N times, with different seeds.")
    ] = 1
    rates: Annotated[bool, Option("--rates", help="Let flows share ports at any rates, in continuous time.")] = False
    switches: SwitchCount = 1
    speeds: SwitchSpeeds = None
    assign: Assignment = "coflow"

    def options(self, **more: Any) -> "Options":
        from coflowbench.commands.options import Options

        given = self._asdict() | more
        return Options.of(lp=not given.pop("no_lp"), records=not given.pop("no_records"), **given)


class Workers(NamedTuple):
    """Where the work is done."""

    jobs: Annotated[
        int, Option("--jobs", "-j", min=1, max=MAX_JOBS, metavar="N", help="The number of worker processes.")
    ] = 1
    memory_limit: Annotated[
        int | None, Option(parser=_bytes, metavar="SIZE", help="The memory for each worker, as in 500M or 4G.")
    ] = None
    cluster: Annotated[str | None, Option(metavar="ADDRESS", help="Send the work to this Dask scheduler.")] = None
    cluster_wait: Annotated[
        float, Option(min=0, metavar="SECONDS", help="How long to wait while the cluster has no worker.")
    ] = DEFAULT_CLUSTER_WAIT

    def pool(self) -> "Pool":
        """Call this before the other imports, so that the first worker loads beside them."""
        from coflowbench.workers.pool import Pool

        return Pool(self.jobs, self.memory_limit, self.cluster, self.cluster_wait, lambda text: echo(text, err=True))
