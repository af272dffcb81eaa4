"""Whether anyone's completion times are possible. Ports may be shared at any rates, which allows the most."""

from __future__ import annotations

from dataclasses import replace

from coflowbench.certificates.completions import are_floats, check_port_conditions, times_to_meet
from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.rate_schedule import TOLERANCE, Timetable, time_text
from coflowbench.core.schedule import ImpossibleTimes, InvalidSchedule
from coflowbench.formats.schedules.completions import EPOCH_MS, Reported

LP_SHARE = 0.8
"""Of the time. If the LP does not end in it, the port conditions stand."""
SHIFTED = f"CoflowSim has moved each arrival back to the start of its epoch; --epoch-ms {EPOCH_MS} does the same"


def audit(
    instance: Instance,
    reported: Reported,
    time_limit: TimeLimit,
    solver: str = DEFAULT_SOLVER,
    *,
    partial: bool = False,
) -> Timetable:
    """Its note says how the times were checked. Raises `ImpossibleTimes` with a witness if they are impossible."""
    hint = _about_starts(instance, reported)
    if jobs := reported.never_run:
        hint += f". CoflowSim did not run {len(jobs)} job(s), first {jobs[0]!r}, since they have no reducers"
    try:
        timetable = reported.timetable(instance, partial=partial)
        sent = timetable.of_those_sent() if partial else timetable
        check_port_conditions(sent)
        return replace(timetable, note=_by_lp(sent, solver, time_limit.share(LP_SHARE)) + hint, reported=True)
    except InvalidSchedule as error:
        raise ImpossibleTimes(f"{reported.path}: {error}{hint}") from None


def _by_lp(timetable: Timetable, solver: str, time_limit: TimeLimit) -> str:
    from coflowbench.optimum.search.completion_times import meeting  # imports HiGHS

    times, floats = times_to_meet(timetable), are_floats(timetable)
    if not timetable.instance.n_flows:
        return "possible: there is nothing to send"
    try:
        schedule = meeting(timetable.instance, times, solver, time_limit)
    except Skipped as cause:
        return f"not ruled out: the port conditions hold, and the LP that would decide it {cause}"
    return "possible with rates: " + (
        f"by LP, to within {TOLERANCE:g}" if floats or not schedule.exact else "exactly, by LP"
    )


def _about_starts(instance: Instance, reported: Reported) -> str:
    """A sentence to append if CoflowSim counts from other times than the arrivals, which may have been rounded up."""
    releases = zip(instance.ids, instance.all_in_user_units(instance.releases), strict=True)
    pairs = {name: (reported.starts[name], release) for name, release in releases if name in reported.starts}
    others = [name for name, (start, release) in pairs.items() if abs(start - release) >= 1]
    if not others or (epoch := reported.epoch) is None:
        return ""
    if all(start % epoch == 0 and start <= release < start + epoch + 1 for start, release in pairs.values()):
        return f". {SHIFTED}"
    start, release = pairs[others[0]]
    return (
        f". The file starts coflow {others[0]!r} at {time_text(start)}, but it arrives at {time_text(release)}, "
        "and CCTs count from there; check the trace, --unit, --round-ms and --offline"
    )
