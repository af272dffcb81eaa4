"""From a schedule and an objective to the description of its Gantt chart."""

from __future__ import annotations

from fractions import Fraction

from coflowbench.algorithms.schedules import Schedules
from coflowbench.core.chart import Chart
from coflowbench.core.objective import Objective
from coflowbench.core.schedule import AnySchedule, Schedule
from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.problems.deadlines.objective import OBJECTIVE as ON_TIME_WEIGHT
from coflowbench.problems.rates.schedules import WithRates
from coflowbench.problems.rounds.schedules import InRounds
from coflowbench.problems.switches.schedules import OnSwitches


def chart_of(schedule: AnySchedule, objective: Objective, value: Fraction | None = None) -> Chart:
    """The kind of schedule gives the bars, and the objective gives the value and what stands under the ports.

    A saved `value` serves where the objective cannot work it out.
    """
    if schedule.left_out.any():  # such a schedule has no other value
        objective = ON_TIME_WEIGHT
    instance, kind = schedule.instance, _simplest_kind(schedule)
    return Chart(
        instance,
        panels=kind.panels(schedule),
        time_title=kind.time_title(instance),
        completion=schedule.completion.astype(float) / instance.scale.denominator,
        value_title=objective.title,
        value=objective.of(schedule) if value is None else value,
        band=objective.band(schedule),
    )


def _simplest_kind(schedule: AnySchedule) -> Schedules:
    """A user may draw a schedule without saying which problem it is for."""
    if isinstance(schedule, SwitchSchedule):
        return OnSwitches(schedule.fabric)
    if isinstance(schedule, Schedule) and schedule.instance.scale == 1:
        return InRounds()
    return WithRates()
