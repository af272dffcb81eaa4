"""The record of one instance's study, and its JSON form."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from inspect import Parameter, Signature, signature
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, TypeVar

from coflowbench.core.defaults import NARROW, SHORT
from coflowbench.core.errors import InputError
from coflowbench.core.fabric import Speeds
from coflowbench.core.interval import Interval, interval_from_json, interval_to_json, point
from coflowbench.core.names import natural_key, shared_folders
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.variant import Variant
from coflowbench.results.cells import (
    IMPOSSIBLE,
    LP_LEFT_OUT,
    NO_LP,
    RECORDED,
    SECONDS_DECIMALS,
    STATISTICS,
    AlgorithmResult,
    Comparison,
    Quantity,
    Relaxation,
    exact_from_json,
    exact_json,
    number,
)
from coflowbench.results.classes import Limits, Shapes
from coflowbench.results.text import (
    as_html,
    cell_text,
    comparison_text,
    cost_text,
    gap_text,
    lp_text,
    parameters_text,
    quantity_text,
)
from coflowbench.workers.tasks import Status

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
RESULTS_FORMAT = "coflowbench-results/1"
REPORTED_VERSION = 3
"""An earlier release would take reported completion times for those of a checked schedule."""
WITHOUT_LP_VERSION = 5
"""An earlier release would take a result whose LP was left out for a damaged one, and replace it."""
RECORDED_VERSION = 5
"""An earlier release would take the bounds from a suite's record for bounds that the run had proved."""
INTEGRALITY_GAP = "integrality gap"
"""Its heading wherever there is room. In a paper, "gap" alone would read as an optimality gap."""
COFLOW_COLUMNS = ["instance", "path", "algorithm", "coflow", "class", "largest_flow", "flows", "cct", "slowdown"]
PROBLEM_ARGUMENTS = {"objective": 15, "rates": 19, "switches": 23, "speeds": 24, "assign": 25}
"""`Result` also takes these options of its problem one by one, at these positions, as earlier releases did."""


def _taking_problem_arguments(cls: type[T]) -> type[T]:
    """Let the constructor also take the `PROBLEM_ARGUMENTS`, which it gathers into its field `problem`."""
    init = cls.__init__
    own, *parameters = signature(init).parameters.values()
    for name, position in PROBLEM_ARGUMENTS.items():
        parameters.insert(position, Parameter(name, Parameter.POSITIONAL_OR_KEYWORD, default=getattr(Problem, name)))
    names = [parameter.name for parameter in parameters]

    def with_problem(self: T, *positional: Any, **keywords: Any) -> None:
        # Name the positional arguments. One that is also given as a keyword raises a TypeError, as usual.
        given = dict(**dict(zip(names[: len(positional)], positional, strict=True)), **keywords)
        if options := {name: given.pop(name) for name in PROBLEM_ARGUMENTS if name in given}:
            given["problem"] = replace(given.get("problem", Problem()), **options)
        init(self, **given)

    with_problem.__signature__ = Signature([own, *parameters])  # type: ignore[attr-defined]
    cls.__init__ = with_problem  # type: ignore[method-assign,assignment]
    return cls


@_taking_problem_arguments
@dataclass(frozen=True)
class Result:
    """What `gap` found for one instance. It shows as a table in a notebook.

    Every value and ratio is of the result's `objective`.

    Attributes:
        name: The instance's name.
        path: The file that it was read from.
        status: "ok", "skipped", "timeout", "invalid" or "error".
        message: The reason for any status but "ok".
        problem: What was solved. Its `objective`, `rates`, `switches`, `speeds` and `assign`, which are the keywords of
            `gap`, are attributes of the result too.
        lp: The value of the time-indexed LP, as a `Quantity`. Both ends are None if it does not apply, or is left out.
        opt: The optimum, as a `Quantity`.
        gap: The integrality gap, `opt` over `lp`, as an `Interval`.
        algorithms: An `AlgorithmResult` for each algorithm, by name.
        relaxations: For each further LP or model, by name, its `value` and its `gap`.
        best_known: If published values were given, this instance's `value` and our `verdict` on it.
        on_time_share: Under "on-time", the best schedule's value over the total weight.
        labels: The text that stands for an algorithm in tables and figures, by its name, if it was given one.
        parameters: In an experiment, the value of each parameter that it varies.
        schedule: The best schedule, which is optimal if `opt.proved`. A result that was loaded has none. Nor has one
            whose optimum is `recorded`, unless an algorithm did as well as the record.
        beaten_record: If an algorithm has set a new record on a suite's instance, the value of the old one.
    """

    name: str
    path: str = ""
    status: Status = "ok"
    message: str = ""
    digest: str = ""
    size: dict[str, int] = field(default_factory=dict)
    lp: Quantity = field(default_factory=Quantity)
    opt: Quantity = field(default_factory=Quantity)
    gap: Interval = field(default_factory=Interval)
    mean_cct: Fraction | None = None
    algorithms: dict[str, AlgorithmResult] = field(default_factory=dict)
    relaxations: dict[str, Relaxation] = field(default_factory=dict)
    cross_check: Quantity | None = None
    schedule: AnySchedule | None = field(default=None, compare=False, repr=False)
    certificate: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    release_cost: Fraction | None = None
    settings: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)  # if it is of several runs
    notices: list[str] = field(
        default_factory=list, compare=False
    )  # what reading the file defaulted, ignored or rounded
    best_known: Comparison | None = None  # if published values were given
    on_time_share: Fraction | None = None  # of the best schedule, if the objective is the weight that is on time
    parameters: dict[str, Any] | None = None  # in an experiment, the value of each that it varies
    problem: Problem = field(default_factory=Problem, kw_only=True)
    beaten_record: Fraction | None = field(default=None, kw_only=True)
    # These three are for showing a result. They are not in its JSON, but come from the run or the folder.
    labels: Mapping[str, str] = field(default_factory=dict, kw_only=True, compare=False, repr=False)
    own_algorithms: tuple[str, ...] = field(default=(), kw_only=True, compare=False, repr=False)  # the user's
    shapes: Shapes | None = field(default=None, kw_only=True, compare=False, repr=False)

    @property
    def objective(self) -> str:
        return self.problem.objective

    @property
    def rates(self) -> bool:
        return self.problem.rates

    @property
    def switches(self) -> int:
        return self.problem.switches

    @property
    def speeds(self) -> Speeds:
        return self.problem.speeds

    @property
    def assign(self) -> str:
        return self.problem.assign

    @property
    def variant(self) -> Variant:
        return variant_of(self.problem)

    @property
    def has_lp(self) -> bool:
        """Whether the LP and the integrality gap apply to its problem, and were asked for."""
        return self.variant.has_lp and self.lp != LP_LEFT_OUT

    @property
    def file_version(self) -> int:
        """The version of the format that its saved file needs, so that no earlier release misreads it."""
        if self.opt.recorded:
            return max(RECORDED_VERSION, self.variant.file_version)
        if self.lp == LP_LEFT_OUT:
            return max(WITHOUT_LP_VERSION, self.variant.file_version)
        if any(cell.reported for cell in self.algorithms.values()):
            return max(REPORTED_VERSION, self.variant.file_version)
        return self.variant.file_version

    def cells(self) -> dict[str, Quantity | AlgorithmResult]:
        """Everything that has a status of its own."""
        cells: dict[str, Quantity | AlgorithmResult] = {"LP": self.lp} if self.has_lp else {}
        cells["optimum"] = self.opt
        cells |= {f"model {name}": found.value for name, found in self.relaxations.items()}
        cells |= {"cross-check": self.cross_check} if self.cross_check else {}
        # An algorithm whose name is that of another cell gets a prime, so that neither is lost.
        return cells | {f"{name}'" if name in cells else name: cell for name, cell in self.algorithms.items()}

    def failures(self) -> list[str]:
        """The checks that failed."""
        found = [self.message] if self.status == "invalid" else []
        for name, cell in self.algorithms.items():
            if cell.status == "invalid":
                found.append(f"{name}: {'impossible times' if cell.reported else 'invalid schedule'}: {cell.message}")
            if cell.within_guarantee is False:
                found.append(
                    f"{name}: breaks its guarantee of {float(cell.guarantee or 0):.4g}, at a ratio of {cell.ratio}"
                )
        return found + self._impossible_best_known()

    def _impossible_best_known(self) -> list[str]:
        if not self.best_known or self.best_known.verdict != IMPOSSIBLE or self.best_known.value is None:
            return []
        objective = self.variant.objective
        value, bound = (cost_text(point(each)) for each in (self.best_known.value, objective.ends(self.opt)[0]))
        beyond = f"{'above' if objective.maximised else 'below'} the {objective.bound_end} bound {bound}"
        return [f"the best known value {value} is {beyond}, so it is wrong, or of another instance or objective"]

    def to_json(self) -> dict[str, Any]:
        record: dict[str, Any] = {"name": self.name, "path": self.path, "status": self.status}
        record |= {"message": self.message} if self.message else {}
        record |= {} if self.parameters is None else {"parameters": self.parameters}
        record |= {
            "notices": list(self.notices),
            **self.problem.to_json(),
            "digest": self.digest,
            "size": self.size,
            "lp": self.lp.to_json(),
            "opt": self.opt.to_json() | exact_json("certified_lower", self.opt.certified_lower, bound="lower"),
        }
        record["gap"] = interval_to_json(self.gap) | (RECORDED if self.opt.recorded else {})
        if self.opt.certified_upper is not None:
            record["opt"] |= exact_json("certified_upper", self.opt.certified_upper, bound="upper")
        if not self.has_lp:
            record |= {"lp": None, "gap": None}
        record |= exact_json("release_cost", self.release_cost)
        record |= {} if self.beaten_record is None else exact_json("beaten_record", self.beaten_record)
        record |= {} if self.mean_cct is None else exact_json("mean_cct", self.mean_cct)
        if self.on_time_share is not None:
            record |= exact_json("on_time_share", self.on_time_share)
        record["algorithms"] = {name: cell.to_json() for name, cell in self.algorithms.items()}
        record["relaxations"] = {
            name: r.value.to_json() | {"gap": interval_to_json(r.gap)} for name, r in self.relaxations.items()
        }
        if self.best_known:
            record["best_known"] = self.best_known.to_json()
        return record | ({"cross_check": self.cross_check.to_json()} if self.cross_check else {})

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Result:
        problem = Problem.from_json(record)
        if not variant_of(problem).has_lp:
            lp, gap = NO_LP, Interval()
        elif record["lp"] is None:
            lp, gap = LP_LEFT_OUT, Interval()
        else:
            lp, gap = Quantity.from_json(record["lp"]), interval_from_json(record["gap"])
        return cls(
            name=str(record["name"]),
            path=str(record["path"]),
            status=record["status"],
            message=str(record.get("message", "")),
            digest=str(record["digest"]),
            size={key: int(count) for key, count in record["size"].items()},
            lp=lp,
            opt=Quantity.from_json(record["opt"]),
            gap=gap,
            mean_cct=exact_from_json(record, "mean_cct"),
            on_time_share=exact_from_json(record, "on_time_share"),
            algorithms={name: AlgorithmResult.from_json(cell) for name, cell in record["algorithms"].items()},
            relaxations={
                name: Relaxation(Quantity.from_json(r), interval_from_json(r["gap"]))
                for name, r in record["relaxations"].items()
            },
            cross_check=Quantity.from_json(record["cross_check"]) if "cross_check" in record else None,
            release_cost=exact_from_json(record, "release_cost"),
            notices=_texts(record.get("notices", [])),
            problem=problem,
            beaten_record=exact_from_json(record, "beaten_record"),
        )

    def rows(self) -> list[dict[str, Any]]:
        """One flat row for each algorithm."""

        def ends(prefix: str, interval: Interval) -> dict[str, Any]:
            return {f"{prefix}_{end}": interval_to_json(interval)[end] for end in ("lower", "upper")}

        shared = {"path": self.path} | ends("lp", self.lp) | ends("opt", self.opt)
        shared |= {"proved": self.opt.proved, "certified": self.opt.certified} | ends("gap", self.gap)
        for name, relaxation in self.relaxations.items():
            shared |= ends(name, relaxation.value) | ends(f"{name}_gap", relaxation.gap)
        # A result without algorithms still gets one row, with its own status.
        cells: dict[Any, AlgorithmResult] = self.algorithms or {None: AlgorithmResult(self.status, self.message)}
        return [
            (self.parameters or {})
            | {"instance": self.name, "status": cell.status, "algorithm": name}
            | self.label_column(name)
            | {"cost": number(cell.cost)}
            | ends("ratio", cell.ratio)
            | ends("lp_ratio", cell.lp_ratio)
            | ends("worst_ratio", cell.worst_ratio)
            | {"guarantee": number(cell.guarantee), "within_guarantee": cell.within_guarantee}
            | {
                "mean_cct": number(cell.mean_cct),
                **shared,
                "seconds": round(cell.seconds, SECONDS_DECIMALS),
                "message": cell.message,
                **self.problem.columns(),
                "reported": cell.reported,
                "clock_dependent": cell.clock_dependent,
            }
            | _statistics(cell)
            | (self.best_known.columns() if self.best_known else {})
            | {column: number(getattr(cell, column)) for column in self.variant.objective.extra_columns}
            | {"recorded": self.opt.recorded}
            for name, cell in cells.items()
        ]

    def label_column(self, algorithm: str) -> dict[str, str]:
        """Rows have a label beside the name only if some algorithm has one."""
        return {"label": self.labels.get(algorithm, algorithm)} if self.labels else {}

    def coflow_rows(self, limits: Limits) -> list[dict[str, Any]]:
        """One flat row for each algorithm and coflow. One that an algorithm has not completed has no times."""
        if self.shapes is None:
            return []
        shapes, rows = self.shapes, []
        classes = shapes.classes(limits)
        for name, cell in self.algorithms.items():
            shared = (self.parameters or {}) | {"instance": self.name, "path": self.path, "algorithm": name}
            shared |= self.label_column(name)
            times, slowdowns = (each.coflows if each else {} for each in (cell.cct, cell.slowdown))
            for coflow, length, width in zip(shapes.ids, shapes.lengths.tolist(), shapes.widths.tolist(), strict=True):
                row = shared | {"coflow": coflow, "class": classes[coflow], "largest_flow": length, "flows": width}
                row |= {"cct": times.get(coflow, math.nan), "slowdown": slowdowns.get(coflow, math.nan)}
                if shapes.round_seconds:
                    row["cct_seconds"] = row["cct"] * shapes.round_seconds
                rows.append(row)
        return rows

    def to_frame(self, per: str = "algorithm", *, short: float = SHORT, narrow: float = NARROW) -> pd.DataFrame:
        """A pandas frame with one row for each algorithm, or for each algorithm and coflow, as `Results` has."""
        return Results([self]).to_frame(per, short=short, narrow=narrow)

    def _repr_html_(self) -> str:
        return Results([self])._repr_html_()


def _statistics(cell: AlgorithmResult) -> dict[str, float | None]:
    found = {
        "cct": cell.cct.statistics if cell.cct else {},
        "slowdown": cell.slowdown.statistics if cell.slowdown else {},
    }
    return {f"{what}_{name}": values.get(name) for what, values in found.items() for name in STATISTICS}


def _texts(value: object) -> list[str]:
    if not isinstance(value, list) or not all(isinstance(text, str) for text in value):
        raise TypeError("notices must be a list of texts")
    return value


class Results(list[Result]):
    """A list with one `Result` for each instance. It shows as a table in a notebook."""

    def to_frame(self, per: str = "algorithm", *, short: float = SHORT, narrow: float = NARROW) -> pd.DataFrame:
        """A pandas frame with one row for each instance and algorithm, and both ends of every interval.

        Args:
            per: With "coflow", there is a row for each instance, algorithm and coflow, with its `class`, `cct` and
                `slowdown`. It also has `cct_seconds`, if the input says how long a round is.
            short: A coflow is short if its largest flow is under so many units.
            narrow: A coflow is narrow if it has at most so many flows.
        """
        import pandas as pd

        limits = Limits(short, narrow)
        if per == "algorithm":
            return pd.DataFrame([row for result in self for row in result.rows()])
        if per != "coflow":
            raise InputError(f'per is "algorithm" or "coflow", not {per!r:.40}')
        rows = [row for result in self for row in result.coflow_rows(limits)]
        return pd.DataFrame(rows, columns=None if rows else COFLOW_COLUMNS)

    def to_json(self) -> dict[str, Any]:
        return {
            "format": RESULTS_FORMAT,
            "objective": shared_variant(self).objective.name,
            **({"labels": algorithm_labels(self)} if any(result.labels for result in self) else {}),
            "seconds": mean_seconds(self),
            "instances": [result.to_json() for result in self],
        }

    def _repr_html_(self) -> str:
        return as_html(result_table(in_natural_order(self)), objective_note(self))


def variants_of(results: Sequence[Result]) -> list[Variant]:
    """One, unless an experiment varies the model. Otherwise a table of two would compare what cannot be compared."""
    problems = list(dict.fromkeys(result.problem for result in results)) or [Problem()]
    if len(objectives := sorted({problem.objective for problem in problems})) > 1:
        raise InputError(f"these results mix the objectives {' and '.join(objectives)}; show each by itself")
    if len(problems) > 1 and not all(result.parameters for result in results):
        raise InputError(f"these results mix {problems[0]} and {problems[1]}; show each by itself")
    return list(map(variant_of, problems))


def shared_variant(results: Sequence[Result]) -> Variant:
    """The one that sets a table's columns. Of an experiment's several, it is one with an LP, if there is one."""
    return max(variants_of(results), key=lambda variant: variant.has_lp)


def any_has_lp(results: Sequence[Result]) -> bool:
    """Whether a table of them has the columns of the LP and the integrality gap. An empty one has."""
    return not results or any(result.has_lp for result in results)


def in_seconds(results: Sequence[Result]) -> bool:
    """Whether their CCTs can be given in seconds, because every input says how long a round is."""
    clocks = [r.shapes and r.shapes.round_seconds for r in results if any(cell.cct for cell in r.algorithms.values())]
    return bool(clocks) and all(clocks)


def objective_note(results: Sequence[Result]) -> list[str]:
    """The lines under a table that is not of the paper's problem."""
    variant, *others = variants_of(results)
    model = "The model varies, and each ratio is to the optimum of its own model." if others else variant.note
    return [note for note in (variant.objective.note, model) if note]


def by_parameters(results: Sequence[Result]) -> dict[tuple[tuple[str, Any], ...], list[Result]]:
    """An experiment's results, by the values of its parameters. Other results are one group, without any."""
    groups: dict[tuple[tuple[str, Any], ...], list[Result]] = {}
    for result in results:
        groups.setdefault(_parameters(result), []).append(result)
    return groups


def _parameters(result: Result) -> tuple[tuple[str, Any], ...]:
    return tuple((result.parameters or {}).items())


def labels(results: Sequence[Result]) -> list[str]:
    """The results' names. If those do not tell them apart, every row has its path, less the folders that all share."""
    names = [result.name for result in results]
    if len({(result.name, _parameters(result)) for result in results}) < len(results):
        paths = [PurePath(result.path).parts for result in results]
        shared = shared_folders(filter(None, paths))
        names = [PurePath(*parts[shared:]).as_posix() if parts else n for parts, n in zip(paths, names, strict=True)]
    return [
        f"{name} ({parameters_text(_parameters(result))})" if result.parameters else name
        for name, result in zip(names, results, strict=True)
    ]


def in_natural_order(results: Sequence[Result]) -> list[Result]:
    """Files come from a folder or a shell in the order of the alphabet, where k10 is before k5.

    Each stretch that is in that order is sorted by the numbers in its paths. Any other order was chosen, and is kept.
    """
    keys, stretch, before = [], 0, None
    for result in results:
        parts = PurePath(result.path).parts
        # Another stretch begins where the order of the alphabet is broken, or the experiment's group changes.
        if before and (parts < PurePath(before.path).parts or result.parameters != before.parameters):
            stretch += 1
        keys.append((stretch, list(map(natural_key, parts))))
        before = result
    return [results[n] for n in sorted(range(len(results)), key=keys.__getitem__)]


def mean_seconds(results: Sequence[Result]) -> dict[str, float | None]:
    """Each algorithm's running time for one run, over the instances on which it has a cost."""
    times: dict[str, list[float]] = {name: [] for name in algorithm_names(results)}
    for result in results:
        for name, cell in result.algorithms.items():
            if cell.cost is not None:
                seconds = round(cell.seconds, SECONDS_DECIMALS)  # as it is saved, so that reuse changes nothing
                times[name].append(seconds / max(len(cell.costs), 1))
    return {name: round(sum(each) / len(each), SECONDS_DECIMALS) if each else None for name, each in times.items()}


def algorithm_names(results: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(name for result in results for name in result.algorithms))


def algorithm_labels(results: Sequence[Result]) -> dict[str, str]:
    """What tables and figures call each algorithm, by its name: its label, or else that name."""
    given = {name: text for result in results for name, text in result.labels.items()}
    return {name: given.get(name, name) for name in algorithm_names(results)}


def proof_of(result: Result) -> str:
    if result.status != "ok":
        return result.status
    if result.opt.recorded:
        return "recorded"
    return "certified" if result.opt.certified else "proved" if result.opt.proved else "open"


def count_proofs(results: Sequence[Result]) -> dict[str, int]:
    """How many optima the runs have proved. Those from a suite's records are counted apart, if there are any."""
    proofs = list(map(proof_of, results))
    counts = {"proved": proofs.count("proved") + proofs.count("certified")}
    return counts | ({"recorded": proofs.count("recorded")} if "recorded" in proofs else {})


def result_table(results: Sequence[Result], gap_title: str = "gap") -> list[list[str]]:
    """A header, and a row for each instance. An algorithm's cell is its cost and its ratio to the optimum."""
    algorithms, has_lp = algorithm_labels(results), any_has_lp(results)
    relaxations = list(dict.fromkeys(name for result in results for name in result.relaxations))
    compared = any(result.best_known for result in results)
    header = ["optimum", "proof", "best known"] if compared else ["optimum", "proof"]
    if has_lp:
        header = ["LP", *header, gap_title]
    header += [text for name in relaxations for text in (name, f"{name} {gap_title}")]
    table = [["instance", *header, *algorithms.values()]]
    for label, result in zip(labels(results), results, strict=True):
        row = [quantity_text(result.opt), proof_of(result)]
        if compared:
            row.append(comparison_text(result.best_known))
        if has_lp:
            row = [lp_text(result.lp), *row, gap_text(result.gap)]
        for name in relaxations:
            found = result.relaxations.get(name)
            row += [lp_text(found.value), gap_text(found.gap)] if found else ["", ""]
        table.append([label, *row, *(cell_text(result.algorithms.get(name)) for name in algorithms)])
    return table
