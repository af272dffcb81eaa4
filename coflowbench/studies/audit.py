"""Whether anyone's completion times are possible. Ports may be shared at any rates, which allows the most."""

from __future__ import annotations

from dataclasses import replace

from coflowbench.certificates.completions import check_port_conditions, times_to_meet
from coflowbench.defaults import DEFAULT_SOLVER
from coflowbench.formats.completions import EPOCH_MS, Reported
from coflowbench.instance import Instance
from coflowbench.limits import Deadline
from coflowbench.rate_schedule import TOLERANCE, Timetable
from coflowbench.schedule import InvalidSchedule

LP_SHARE = 0.8
"""Of the time. If the LP does not end in it, the port conditions stand."""
SHIFTED = f"CoflowSim has moved each arrival back to the start of its epoch; --epoch-ms {EPOCH_MS} does the same"


def audit(instance: Instance, reported: Reported, deadline: Deadline, solver: str = DEFAULT_SOLVER) -> Timetable:
    """Its note says how the times were checked. Raises `InvalidSchedule` with a witness if they are impossible."""
    hint = f". {SHIFTED}" * _is_shifted(instance, reported)
    try:
        timetable = reported.timetable(instance)
        check_port_conditions(timetable)
        return replace(timetable, note=_by_lp(timetable, solver, deadline.share(LP_SHARE)) + hint)
    except InvalidSchedule as error:
        raise InvalidSchedule(f"{reported.path}: {error}{hint}") from None


def _by_lp(timetable: Timetable, solver: str, deadline: Deadline) -> str:
    from coflowbench.exact.deadlines import meeting  # imports HiGHS

    times, floats = times_to_meet(timetable)
    if not timetable.instance.n_flows:
        return "possible: there is nothing to send"
    schedule = meeting(timetable.instance, times, solver, deadline)
    if schedule is None:
        cause = "did not end in time" if deadline.passed else "is too large"
        return f"not ruled out: the port conditions hold, and the LP that would decide it {cause}"
    return "possible with rates: " + (
        f"by LP, to within {TOLERANCE:g}" if floats or not schedule.exact else "exactly, by LP"
    )


def _is_shifted(instance: Instance, reported: Reported) -> bool:
    """Whether the file's starts are those of the arrivals' epochs, and some are earlier than the arrivals."""
    releases = zip(instance.ids, instance.releases.tolist(), strict=True)
    pairs = [(reported.starts[name], release) for name, release in releases if name in reported.starts]
    epoch = reported.epoch
    if epoch is None or not any(start + 1 <= release for start, release in pairs):
        return False
    return all(start % epoch == 0 and start <= release < start + epoch + 1 for start, release in pairs)
