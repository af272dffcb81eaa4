"""Why a schedule loses against a better one: the coflows that cost it the most."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from coflowbench.core.interval import Interval, point
from coflowbench.core.objective import Objective
from coflowbench.core.schedule import AnySchedule
from coflowbench.results.text import cost_text

MOST_LISTED = 5
LOSS_NOTE = "A coflow's loss is how much worse the better schedule would be if that coflow alone were as late."


class Loss(NamedTuple):
    number: int  # of the coflow
    amount: Fraction  # how much worse the better schedule would be, if this coflow alone completed as in the other


def losses(schedule: AnySchedule, better: AnySchedule, objective: Objective) -> list[Loss]:
    """The largest first. Coflows that cost nothing, or gain, are left out."""
    found = [Loss(i, amount) for i, amount in enumerate(objective.losses(schedule, better)) if amount > 0]
    return sorted(found, key=lambda loss: -loss.amount)[:MOST_LISTED]


def better_title(better: AnySchedule, objective: Objective, optimum: Interval) -> str:
    """The optimum may be proved although no schedule at hand reaches it."""
    return "optimum" if optimum.exact == objective.safe_value(better) else "best found"


def loss_table(schedule: AnySchedule, better: AnySchedule, objective: Objective, title: str) -> list[list[str]]:
    """A header, and a row for each of `losses`. `title` is what the better schedule is called."""
    instance, times = schedule.instance, (schedule.completions, better.completions)
    table = [["coflow", "weight", "completes", f"in the {title}", "loss"]]
    for i, amount in losses(schedule, better, objective):
        name = instance.ids[i]
        ends = ("never" if each[name] is None else cost_text(point(Fraction(each[name]))) for each in times)
        table.append([name, cost_text(point(instance.weights[i])), *ends, cost_text(point(amount))])
    return table
