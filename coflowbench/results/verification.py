"""What `verify` found."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from coflowbench.core.interval import point
from coflowbench.core.problem import Problem, option_text
from coflowbench.results.cells import exact_json
from coflowbench.results.text import as_html, cost_text
from coflowbench.workers.tasks import Status

NEVER_CHECKED = (
    "times",
    "messages",
    "notices",
    "paths",
    "options",
    "versions",
    "the guarantees' factors",
    "which costs the clock may have changed",
)
"""The parts of a saved result that nothing in its folder can confirm."""
NO_PROOF_OF_RECORD = "no proof of its recorded bounds; gap --no-records computes them"


@dataclass(frozen=True)
class Checked:
    """The verdict on one saved result, one schedule, or one file of completion times.

    Attributes:
        name: The instance's name.
        status: "ok", or else "invalid", "error", or "skipped" for a result whose objective's function was not given.
        message: What is wrong, or how completion times were checked.
        cost: A schedule's cost.
        certified_lower: The lower bound on the optimum that was confirmed.
        unproved: The names of the stated bounds that have no proof.
        unchecked: The names of the figures that cannot be worked out again.
        recorded: Whether its bounds come from a suite's record. They are compared with that, and have no proof.
    """

    name: str
    status: Status = "ok"
    message: str = ""
    cost: Fraction | None = None
    problem: Problem = field(default_factory=Problem)
    lp: str = ""
    optimum: str = ""
    certified_lower: Fraction | None = None
    schedules: int = 0
    unproved: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()
    certified_upper: Fraction | None = None  # of an optimum that is a maximum
    completions: str = ""  # the file, if it is completion times that were checked; `message` then says how
    cct: Fraction | None = None
    recorded: bool = False

    @property
    def objective(self) -> str:
        return self.problem.objective

    @property
    def rates(self) -> bool:
        return self.problem.rates

    @property
    def _model(self) -> dict[str, Any]:
        """The options of its problem that say what a schedule may do."""
        return {name: value for name, value in self.problem.changed().items() if name != "objective"}

    @property
    def confirmed(self) -> bool:
        """Whether nothing is wrong, and every bound has a proof."""
        return self.status == "ok" and not self.unproved and not self.recorded

    def columns(self) -> dict[str, str]:
        """The cells of its row that have anything to say."""
        cells = {
            "instance": self.name,
            "completions": self.completions,
            "status": self.status,
            "model": ", ".join(option_text(*option).removeprefix("--") for option in self._model.items()),
            "cost": "" if self.cost is None else cost_text(point(self.cost)),
            "weighted CCT": "" if self.cct is None else cost_text(point(self.cct)),
            "lp": self.lp,
            "optimum": self.optimum,
            "schedules": f"{self.schedules} valid" if self.schedules else "",
            "objective": self.problem.changed().get("objective", ""),
            "not checked": ", ".join(self.unchecked),
        }
        return {title: text for title, text in cells.items() if text}

    def to_json(self) -> dict[str, Any]:
        record: dict[str, Any] = {"name": self.name, "status": self.status, "confirmed": self.confirmed}
        record |= {"completions": self.completions} if self.completions else {}
        record |= self._model
        if self.status != "ok":
            return record | {"message": self.message}
        if self.completions:
            record |= {"message": self.message} | exact_json("weighted_cct", self.cct)
        if self.cost is not None:
            return record | self.problem.changed() | exact_json("cost", self.cost)
        record |= {title: text for title, text in self.columns().items() if title != "instance"}
        record |= {"objective": self.objective, "unproved": list(self.unproved)}
        record |= {"recorded": True} if self.recorded else {}
        if self.certified_upper is not None:
            record |= exact_json("certified_upper", self.certified_upper, bound="upper")
        return record | exact_json("certified_lower", self.certified_lower, bound="lower")


@dataclass(frozen=True)
class Verification:
    """What `verify` found. It is true if it is `ok`.

    Attributes:
        instances: A `Checked` for each saved result, schedule or file of completion times.
    """

    instances: tuple[Checked, ...]
    strict: bool = False
    of_results: bool = True  # and not of one schedule

    @property
    def failures(self) -> list[str]:
        """A sentence for each check that failed."""
        found = [f"{each.name}: {each.message}" for each in self.instances if each.status != "ok"]
        if self.strict:
            found += [f"{each.name}: no proof of {bound}" for each in self.instances for bound in each.unproved]
            found += [f"{each.name}: {NO_PROOF_OF_RECORD}" for each in self.instances if each.recorded]
        return found

    @property
    def ok(self) -> bool:
        """Whether nothing is wrong, and with `strict`, no bound lacks a proof."""
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def table(self) -> list[list[str]]:
        rows = [each.columns() for each in self.instances]
        titles = list(dict.fromkeys(title for row in rows for title in row))
        return [titles, *([row.get(title, "") for title in titles] for row in rows)]

    def lines(self) -> list[str]:
        if not self.of_results:
            return [
                f"{each.completions}: {each.message}" for each in self.instances if each.completions and each.confirmed
            ]
        confirmed = sum(each.confirmed for each in self.instances)
        lines = [f"{confirmed} of {len(self.instances)} saved results are confirmed as they are stated."]
        hint = "" if self.strict else " --strict fails on that."
        if recorded := sum(each.recorded for each in self.instances):
            have = "has" if recorded == 1 else "have"
            lines.append(f"{recorded} {have} recorded bounds, which fit the suite's records but have no proof.{hint}")
        if unproved := sum(bool(each.unproved) for each in self.instances):
            lines.append(f"{unproved} {'states' if unproved == 1 else 'state'} a bound without a proof.{hint}")
        return [*lines, f"Never checked: {', '.join(NEVER_CHECKED)}."]

    def to_json(self) -> dict[str, Any]:
        record = {"format": "coflowbench-verification/1", "passed": self.ok}
        record |= {"instances": [each.to_json() for each in self.instances]}
        return record | ({"never checked": list(NEVER_CHECKED)} if self.of_results else {})

    def _repr_html_(self) -> str:
        return as_html(self.table(), [*self.lines(), *self.failures])
