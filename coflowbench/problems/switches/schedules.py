"""Schedules on parallel switches. An order becomes one by the list rule."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from coflowbench.algorithms.schedules import Schedules
from coflowbench.core.chart import Panel
from coflowbench.core.fabric import Fabric
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import AnySchedule, InvalidSchedule, Schedule, numbered_runs
from coflowbench.core.switch_schedule import SwitchRun, SwitchSchedule, check_switches
from coflowbench.formats.schedules.schedule_csv import WITH_SWITCH, read_switch_schedule, schedule_text

if TYPE_CHECKING:
    from coflowbench.algorithms.simulation.loop import Policy
    from coflowbench.problems.switches.placement import Placement


class OnSwitches(Schedules):
    end_title = "end"
    takes_times = False

    def __init__(self, fabric: Fabric) -> None:
        self.fabric = fabric

    def from_order(self, instance: Instance, order: Sequence[int]) -> AnySchedule:
        from coflowbench.problems.switches.list_rules import list_coflows, list_flows

        if self.fabric.whole_flows:
            return self.from_placement(instance, list_flows(instance, self.fabric, instance.flows_in(order)))
        return self.from_placement(instance, list_coflows(instance, self.fabric, order))

    def from_placement(self, instance: Instance, placement: Placement) -> SwitchSchedule:
        from coflowbench.problems.switches.placement import fit

        return fit(instance, self.fabric, placement)

    def from_answer(self, instance: Instance, answer: object) -> AnySchedule:
        """A `SwitchSchedule`, or its runs."""
        if isinstance(answer, Schedule):
            raise InvalidSchedule("it returned a schedule for one switch; return a SwitchSchedule, or an order")
        if isinstance(answer, SwitchSchedule):
            if answer.fabric.speeds != self.fabric.speeds:
                given, wanted = (
                    ",".join(f"{float(s):g}" for s in each.speeds) for each in (answer.fabric, self.fabric)
                )
                raise InvalidSchedule(f"its schedule is for the speeds {given}, and the switches have {wanted}")
            if answer.instance == instance:
                return check_switches(instance, self.fabric, answer.flow, answer.start, answer.length, answer.switch)
            answer = list(answer.runs())
        if not isinstance(answer, list):
            raise InvalidSchedule(f"it returned {answer!r:.60}, which is neither a schedule nor an order of coflows")
        return check_switches(instance, self.fabric, *numbered_runs(instance, answer, SwitchRun._fields))

    def simulate(self, instance: Instance, policy: Policy, time_limit: TimeLimit, *, clairvoyant: bool) -> AnySchedule:
        raise Skipped("an online policy needs --switches 1")

    def one_at_a_time(self, instance: Instance) -> AnySchedule:
        """On the fastest switch."""
        h = int(self.fabric.periods.argmin())
        flows = instance.flows_in(np.argsort(instance.releases, kind="stable"))
        size = instance.size[flows]
        releases = self.fabric.rounds_before(instance.releases)[h]  # [coflow], in that switch's rounds
        # A flow starts after all units before it, and after the idle rounds that the releases so far have forced.
        before = size.cumsum() - size
        idle = np.maximum.accumulate(releases[instance.owner[flows]] - before)
        return check_switches(instance, self.fabric, flows, idle + before + 1, size, np.full(len(flows), h))

    def read(self, path: Path, instance: Instance) -> AnySchedule:
        return read_switch_schedule(path, instance, self.fabric)

    def text(self, schedule: AnySchedule) -> str:
        assert isinstance(schedule, SwitchSchedule)
        return schedule_text(schedule, WITH_SWITCH)

    def panels(self, schedule: AnySchedule) -> list[Panel]:
        """One for each switch. A faster switch has shorter rounds."""
        assert isinstance(schedule, SwitchSchedule)
        panels = []
        for h, speed in enumerate(map(float, self.fabric.speeds)):
            own = schedule.switch == h
            rounds_before = schedule.start[own] - 1
            begin, end = rounds_before / speed, (rounds_before + schedule.length[own]) / speed
            title = f"switch {h}" if speed == 1 else f"switch {h}, speed {speed:g}"
            panels.append(Panel(schedule.flow[own], begin, end, title=title))
        return panels

    def time_title(self, instance: Instance) -> str:
        return "time"


class ShortestOnSwitches(OnSwitches):
    """Under the makespan a list rule only assigns, and each switch then ends as early as we can make it."""

    def from_placement(self, instance: Instance, placement: Placement) -> SwitchSchedule:
        """With releases, first fit in the rule's own order may end earlier, and the guarantees rest on it."""
        from coflowbench.problems.switches.placement import fit, shortest

        found = [shortest(instance, self.fabric, placement.switch, TimeLimit())]
        if instance.has_releases:
            found.append(fit(instance, self.fabric, placement))
        return min(found, key=lambda schedule: max(schedule.end_ticks, default=0))
