"""The band under a Gantt chart that shows each coflow's window, and whether it was on time, late or rejected."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coflowbench.core.chart import Band, Marks, Spans
from coflowbench.core.schedule import AnySchedule

FARTHEST = 2
"""The time axis grows to show the deadlines, up to this many times the last completion."""


def deadline_band(schedule: AnySchedule, missed: Sequence[bool]) -> Band:
    """Each coflow has a line from its release to its deadline. `missed` says which are late or rejected."""
    instance = schedule.instance
    # All times are in the user's units, and have an entry for each coflow.
    steps = instance.scale.denominator
    release = instance.releases / steps
    completion = schedule.completion.astype(float) / steps
    deadline = np.array([np.nan if time is None else float(time) for time in instance.user_deadlines])
    has_deadline = ~np.isnan(deadline)

    is_late = np.array(missed, dtype=bool) & ~schedule.left_out
    sent = np.flatnonzero(completion > 0)
    late = np.flatnonzero(is_late)
    rejected = np.flatnonzero(schedule.left_out)
    on_time = np.setdiff1d(sent, late)

    window_end = np.where(has_deadline, deadline, completion)
    last = completion.max(initial=0)
    latest = deadline[has_deadline].max(initial=0)
    return Band(
        order=np.lexsort((deadline, release)),
        spans=[
            Spans(sent, release[sent], window_end[sent], "own"),
            Spans(rejected, release[rejected], window_end[rejected], "faint"),
            Spans(late, deadline[late], completion[late], "alarm"),
        ],
        marks=[
            Marks("deadline", "|", sent, deadline[sent], "plain"),
            Marks("on time", "o", on_time, completion[on_time], "own"),
            Marks("late", "X", late, completion[late], "alarm"),
            Marks("rejected", "x", rejected, np.where(has_deadline, deadline, release)[rejected], "muted"),
        ],
        remarks=dict.fromkeys(late.tolist(), "late") | dict.fromkeys(rejected.tolist(), "rejected"),
        caption=f"{instance.n_coflows - sum(missed)} on time, {len(late)} late, {len(rejected)} rejected",
        end=float(max(last, min(latest, FARTHEST * last)) if last else latest),
    )
