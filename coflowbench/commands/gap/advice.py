"""Where a run's time went, and which option would have saved most of it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

from coflowbench.commands.options import Options
from coflowbench.commands.store import reuse
from coflowbench.core.tolerance import is_within
from coflowbench.results.records import Result

WORTH_SAVING = 3
"""Seconds. A run that could save less gets no advice."""
LONG_SEARCH = 0.5
"""Seconds. A shorter search would not end much sooner under a tolerance."""
TOLERANCES = (0.02, 0.05)


@dataclass
class TimeSpent:
    """The seconds of one run's stages. Those of reused results do not count."""

    total: float = 0
    on_lp: float = 0  # which no algorithm rounded
    on_optima: dict[float, float] = field(default_factory=lambda: dict.fromkeys(TOLERANCES, 0))  # that met a tolerance

    def add(self, result: Result, options: Options, computed: Collection[str] | None = None) -> None:
        """`computed` names the parts of the result that are new. Without it, all are."""
        parts = reuse.parts_of(result)
        seconds = {name: part.seconds for name, part in parts.items() if computed is None or name in computed}
        self.total += sum(seconds.values())
        if not any(chosen.needs_lp for chosen in options.algorithms):
            self.on_lp += seconds.get(reuse.LP, 0)
        if (search := seconds.get(reuse.OPTIMUM, 0)) >= LONG_SEARCH:
            for tolerance in TOLERANCES:
                if tolerance > options.opt_tolerance and is_within(result.opt, tolerance):
                    self.on_optima[tolerance] += search

    def advice(self) -> list[str]:
        """One line, if the options would save most of the time. It names the least tolerance that does."""
        for tolerance, on_optima in self.on_optima.items():
            if self.on_lp + on_optima >= max(WORTH_SAVING, self.total / 2):
                savings = (
                    (self.on_lp, "the LP, which --no-lp leaves out"),
                    (on_optima, f"the optimum, whose search --opt-tolerance {tolerance} stops within {tolerance:.0%}"),
                )
                shares = [
                    f"{part / self.total:.0%} of its time on {text}"
                    for part, text in savings
                    if part >= self.total / 10
                ]
                return [f"The run spent {', and '.join(shares)}."]
        return []
