"""A file's deadlines, while it is read.

Most objectives ignore deadlines, so a fault in them does not fail the reading. The instance then has no deadlines,
and keeps the fault for an objective that asks for them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction

from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import MAX_HORIZON
from coflowbench.core.instance import Instance
from coflowbench.formats.files.access import Notify
from coflowbench.formats.numbers import PLAIN, number_text, parse_number

NO_DEADLINE = ("", "-", "na", "n/a", "nan", "none", "null", "never", "inf", "+inf", "infinity")
NEVER = MAX_HORIZON
"""A deadline this late is none. It is written where a format needs a number."""
ABSOLUTE = "A deadline is a time on the releases' clock, so add the release to one that is a duration"


class Deadlines:
    def __init__(self, keeps: Callable[[int], bool]) -> None:
        self.fault: str | None = None
        self._keeps = keeps
        self._given: dict[int, tuple[Fraction, str]] = {}  # by coflow: the deadline, and where it stands

    def refuse(self, cause: str) -> None:
        self.fault = self.fault or cause

    def give(self, coflow: int, text: str, place: str, parse: Callable[[str, str], Fraction] = parse_number) -> None:
        """`place` is for messages, as in "line 3". All of a coflow's rows that have a deadline must agree."""
        if self.fault or not self._keeps(coflow) or text.lower() in NO_DEADLINE:
            return
        if PLAIN.fullmatch(text) and float(text) > 2 * NEVER:  # such as the largest float
            return
        try:
            deadline = parse(text, "deadline")
        except InputError as error:
            self.refuse(f"{place}: {error}")
            return
        known, _ = self._given.setdefault(coflow, (deadline, place))
        if known != deadline:
            self.refuse(f"{place}: a coflow has two deadlines, {number_text(known)} and {number_text(deadline)}")

    def checked(self, ids: Sequence[str], releases: Sequence[Fraction]) -> list[Fraction | None]:
        """Each coflow's deadline on the file's clock, on which the releases are too. All are None after a fault."""
        for i, (deadline, place) in self._given.items():
            if deadline < releases[i]:
                self.refuse(
                    f"{place}: the deadline {number_text(deadline)} of coflow {ids[i]!r} is before its release "
                    f"{number_text(releases[i])}. {ABSOLUTE}"
                )
        deadlines: list[Fraction | None] = [None] * len(ids)
        if not self.fault:
            for i, (deadline, _) in self._given.items():
                deadlines[i] = deadline if deadline < NEVER else None
        return deadlines


def note_if_relative(instance: Instance, notify: Notify) -> None:
    """Durations need not lie before their releases. But most then leave too little time, unless they count from it."""
    if not instance.has_deadlines:
        return
    rows = zip(instance.deadlines, instance.releases.tolist(), instance.bottlenecks.tolist(), strict=True)
    released = [(deadline, release, alone) for deadline, release, alone in rows if deadline is not None and release]
    hopeless = sum(deadline < release + alone for deadline, release, alone in released)
    if 2 * hopeless > len(released) and all(deadline >= alone for deadline, _, alone in released):
        notify(
            f"the deadlines look relative: {hopeless} of the {len(released)} coflows that arrive after time 0 would "
            f"miss theirs even alone. {ABSOLUTE}"
        )
