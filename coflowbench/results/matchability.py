"""What `hypergraph` found: two sufficient conditions, and separately a perfect matching."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from coflowbench.core.schedule import Schedule
from coflowbench.results.text import as_html

MEMBERS_SHOWN = 12
"""Of a set X, in text. The JSON has them all."""
CONDITIONS = (("Aharoni-Haxell", "aharoni_haxell", "nu"), ("Haxell", "haxell", "tau"))


class Condition(NamedTuple):
    """`holds` is None if undecided. The `witness` is the set X with the least slack that was found."""

    holds: bool | None
    witness: dict[str, Any] | None
    message: str = ""


class PerfectMatching(NamedTuple):
    """`exists` is None if undecided. In an instance's hypergraph, the matching is a `schedule`."""

    exists: bool | None
    schedule: Schedule | None = None
    message: str = ""


@dataclass(frozen=True)
class Matchability:
    """What `check_hypergraph` found. It shows as a table in a notebook."""

    record: dict[str, Any]
    schedule: Schedule | None = None

    @property
    def deadlines(self) -> list[int] | None:
        """The last round of each coflow, or None for a hypergraph that was read from a file."""
        return self.record.get("deadlines")

    @property
    def aharoni_haxell(self) -> Condition:
        """`holds` is true, false, or None if undecided. `witness` is the set with the least slack that was found."""
        return self._condition("aharoni_haxell")

    @property
    def haxell(self) -> Condition:
        """The same for Haxell's condition."""
        return self._condition("haxell")

    @property
    def perfect_matching(self) -> PerfectMatching:
        """`exists` is true, false, or None if undecided. `schedule` is the matching, as a `Schedule`."""
        found = self.record["perfect_matching"]
        return PerfectMatching(found["exists"], self.schedule, self._message(found))

    def _condition(self, key: str) -> Condition:
        found = self.record[key]
        return Condition(found["holds"], found["witness"], self._message(found))

    def _message(self, part: dict[str, Any]) -> str:
        return str(part.get("message", self.record.get("message", "")))

    def to_json(self) -> dict[str, Any]:
        return self.record

    def headline(self) -> str:
        record = self.record
        if record["status"] != "ok":
            about = f"{record['status']}: {record['message']}"
        elif "rank" in record:
            keys = {"ν": "nu", "ν*": "nu_star_exact", "τ": "tau"}
            numbers = ", ".join(f"{symbol} = {record[key] or '?'}" for symbol, key in keys.items())
            about = f"{record['rank']}-uniform, {record['a_nodes']} A-nodes, {numbers}"
        else:
            deadlines = ", ".join(map(str, record["deadlines"]))
            about = f"{record['a_nodes']} A-nodes, copies {record['copies']}, deadlines {deadlines}"
        return f"{record['name']}: {about}"

    def table(self) -> list[list[str]]:
        rows = [["question", "answer", "|X|", "ν or τ", "must exceed", "slack"]]
        for title, key, symbol in CONDITIONS:
            holds, witness, _ = self._condition(key)
            figures = (str((witness or {}).get(name, "")) for name in ("size", symbol, "must_exceed", "slack"))
            rows.append([f"{title} condition", {True: "holds", False: "fails", None: "undecided"}[holds], *figures])
        answer = {True: "exists", False: "none", None: "undecided"}[self.perfect_matching.exists]
        return [*rows, ["perfect matching", answer, "", "", "", ""]]

    def lines(self) -> list[str]:
        lines = []
        for title, key, _ in CONDITIONS:
            if witness := self.record[key]["witness"]:
                members = witness.get("nodes") or [f"{f['coflow']}:{f['src']}->{f['dst']}" for f in witness["flows"]]
                rest = len(members) - MEMBERS_SHOWN
                shown = ", ".join(members[:MEMBERS_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
                lines.append(f"{title}, worst X{'' if witness['worst'] else ' found in time'}: {shown}")
            if message := self.record[key].get("message"):
                lines.append(f"{title}: {message}")
        if self.schedule:
            lines.append(f"The perfect matching is a schedule of cost {self.record['perfect_matching']['cost']}.")
        return lines

    def __repr__(self) -> str:
        answers = "; ".join(f"{question}: {answer}" for question, answer, *_ in self.table()[1:])
        return f"<Matchability of {self.headline()}; {answers}>"

    def _repr_html_(self) -> str:
        return as_html(self.table(), [self.headline(), *self.lines()])
