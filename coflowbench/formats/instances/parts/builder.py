"""What every reader fills: an instance under construction, with its deadlines and the checks of its labels.

A reader hands over ids, labels and numbers as the file has them. Units, rounding, limits and the options such as
--first are applied here, so that they mean the same in every format.
"""

from __future__ import annotations

import math
import re
import unicodedata
from array import array
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from coflowbench.core.arrays import Ints
from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import MAX_FLOWS, MAX_HORIZON
from coflowbench.core.instance import Amount, Instance, Listing, instance_from_fractions
from coflowbench.core.weights import exact_weight
from coflowbench.formats.files.access import Notify
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.numbers import PLAIN, number_text, parse_number

# A file's deadlines, while it is read.
#
# Most objectives ignore deadlines, so a fault in them does not fail the reading. The instance then has no deadlines,
# and keeps the fault for an objective that asks for them.


NO_DEADLINE = ("", "-", "na", "n/a", "nan", "none", "null", "never", "inf", "+inf", "infinity")
"""The ways to write that a coflow has no deadline, in lower case."""
NEGATIVE = re.compile(r"[-−][.,]?\d")
"""The start of a negative number, such as `-1` or `-.5`, with a hyphen or a typographic minus."""
NEVER = MAX_HORIZON
"""A deadline this late is none. It is written where a format needs a number."""
ABSOLUTE = "A deadline is a time on the releases' clock, so add the release to one that is a duration"


class GivenDeadlines:
    """The deadlines read so far, and the first fault in them. `keeps` says whether --first keeps a coflow."""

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
            deadline = -parse(text[1:], "deadline") if NEGATIVE.match(text) else parse(text, "deadline")
        except InputError as error:
            self.refuse(f"{place}: {error}")
            return
        known, _ = self._given.setdefault(coflow, (deadline, place))
        if known != deadline:
            self.refuse(f"{place}: a coflow has two deadlines, {number_text(known)} and {number_text(deadline)}")

    def checked(self, ids: Sequence[str], releases: Sequence[Fraction]) -> list[Fraction | None]:
        """Each coflow's deadline on the file's clock, on which the releases are too. All are None after a fault."""
        for i, (deadline, place) in self._given.items():
            if 0 <= deadline < releases[i]:  # a negative one cannot be a duration, so it is just overdue
                self.refuse(
                    f"{place}: the deadline {number_text(deadline)} of coflow {ids[i]!r} is before its release "
                    f"{number_text(releases[i])}. {ABSOLUTE}"
                )
        deadlines: list[Fraction | None] = [None] * len(ids)
        if not self.fault:
            for i, (deadline, _) in self._given.items():
                deadlines[i] = deadline if deadline < NEVER else None
        return deadlines

    def note_overdue(self, notify: Notify) -> None:
        """Some files write -1 for no deadline, so the other reading is named."""
        overdue = [place for deadline, place in self._given.values() if deadline < 0]
        if overdue and not self.fault:
            notify(
                f"{len(overdue)} deadline(s) are negative ({overdue[0]}), so their coflows are overdue and always "
                "late; those deadlines were moved to the releases. If that means no deadline, write inf"
            )


def note_if_relative(instance: Instance, notify: Notify) -> None:
    """Durations need not lie before their releases. But most then leave too little time, unless they count from it."""
    if not instance.has_deadlines:
        return
    # `alone` is a coflow's bottleneck: the load on its busiest port, and so the least time that it needs.
    rows = zip(instance.deadlines, instance.releases.tolist(), instance.bottlenecks.tolist(), strict=True)
    released = [(deadline, release, alone) for deadline, release, alone in rows if deadline is not None and release]
    hopeless = sum(deadline < release + alone for deadline, release, alone in released)
    if 2 * hopeless > len(released) and all(deadline >= alone for deadline, _, alone in released):
        notify(
            f"the deadlines look relative: {hopeless} of the {len(released)} coflows that arrive after time 0 would "
            f"miss theirs even alone. {ABSOLUTE}"
        )


DEFAULTS = {"weight": 1, "release": 0}
"""The two numbers that a coflow has once, whatever its flows, and their values if the file gives none."""
FINE_ENOUGH = 50
"""With this many units in a typical flow, rounding up adds about 1%."""
ONE_UNIT = 1
"""The size code of one unit, whatever --unit is."""
OR_RATES = "and --rates keeps them exact"


class InstanceBuilder:
    """Collects coflows and flows, and makes the `Instance` in `finish`.

    `unit` and `round_length` are the format's own, which the options override.

    Without one, nothing is rounded: a fraction is then kept exact for rates, and is else refused. Times that are not
    rounded are multiplied by `speed`, the units that a port moves in one of the file's time.
    """

    def __init__(
        self,
        reading: ReadingOptions,
        notify: Notify,
        *,
        unit: Fraction | None = None,
        round_length: Fraction | None = None,
        speed: Fraction = Fraction(1),
    ) -> None:
        self.reading, self.notify = reading, notify
        self.general = reading.graph == "general"
        self._unit, self._round_length = reading.unit or unit, reading.round_ms or round_length
        self._speed = speed
        self.clock_ms = Fraction(1) if reading.round_ms else None  # one unit of the file's time, if that is known
        # Coflows, labels and distinct sizes are numbered in the order of their first appearance. A flow is then four
        # integers, one in each of `_columns`, which keeps a large trace small in memory. `_numbers` has each coflow's
        # number by its id, and `_given` its weight and release by that number.
        self._numbers: dict[str, int] = {}
        self._given: dict[str, dict[int, Fraction]] = {what: {} for what in DEFAULTS}
        self._labels: dict[str, int] = {}
        self._columns = [array("q") for _ in range(4)]  # owner, src, dst, the size's code
        self._amounts: dict[Amount, int] = {0: 0, 1: ONE_UNIT}  # a size's code
        self.deadlines = GivenDeadlines(self.keeps)
        self._rounded = False
        self.flows_are_distinct = False  # the file tells apart flows between the same ports, so their sizes are kept

    def coflow(self, name: str, *, new: bool = False) -> int:
        """The number of the coflow with this id, which is added if need be. With `new`, it must not exist yet."""
        if new and name in self._numbers:
            raise InputError(f"a second coflow has the id {name!r}")
        return self._numbers.setdefault(name, len(self._numbers))

    def keeps(self, coflow: int) -> bool:
        """Whether --first keeps the coflow of this number."""
        return self.reading.first is None or coflow < self.reading.first

    def give(self, coflow: int, what: str, value: Fraction) -> None:
        """Set a coflow's weight or release, which all its rows must agree on."""
        if what == "release" and self.reading.offline:
            return
        known = self._given[what].get(coflow)
        if known is None:
            # These calls only check the value, so that a fault is raised while the reader still knows its line.
            if what == "weight":
                exact_weight(value)
            else:
                self._rounds(self._in_epoch(value))
            self._given[what][coflow] = value
        elif known is not value and known != value:
            remedy = "if they are the flows' sizes, give --column size=NAME" if what == "weight" else "it takes one"
            raise InputError(
                f"coflow {list(self._numbers)[coflow]!r} has two {what}s, {number_text(known)} and "
                f"{number_text(value)}; {remedy}, and --column {what}= ignores them"
            )

    def size_code(self, size: Fraction) -> int:
        """What `add_flow` and `add_flows` take for this size. It is 0 for the size 0."""
        if size.denominator > 1 and self._unit is None and not self.reading.keep_fractions:
            raise InputError(not_whole("size", size, [size]))
        # The size is top / bottom units. Every flow passes here, and integers are much quicker than fractions.
        top, bottom = size.as_integer_ratio()
        if self._unit is not None:
            top, bottom = top * self._unit.denominator, bottom * self._unit.numerator
        if top > MAX_HORIZON * bottom:
            raise InputError(f"size {float(size):g} is above the limit of {MAX_HORIZON:,} units")
        units, rest = divmod(top, bottom)
        # Without a unit, a fraction is kept exact. With one, the size is rounded up to whole units.
        if rest and self._unit is None:
            return self._amounts.setdefault(size, len(self._amounts))
        self._rounded |= rest > 0
        return self._amounts.setdefault(units + (rest > 0), len(self._amounts))

    def add_flow(self, coflow: int, src: str, dst: str, size_code: int) -> None:
        if not size_code or not self.keeps(coflow):
            return
        if self.general and src == dst:
            raise _loop_error(src)
        self.require_room(1)
        owners, srcs, dsts, sizes = self._columns
        labels = self._labels
        owners.append(coflow)
        srcs.append(labels.setdefault(src, len(labels)))
        dsts.append(labels.setdefault(dst, len(labels)))
        sizes.append(size_code)

    def ports(self, labels: Sequence[str]) -> Ints:
        """The codes that `add_flows` takes for these ports."""
        codes = self._labels
        return np.array([codes.setdefault(label, len(codes)) for label in labels], dtype=np.int64)

    def add_flows(self, coflow: int, src: ArrayLike, dst: ArrayLike, size_codes: ArrayLike) -> None:
        """Many flows at once. The arrays are broadcast, and expanded only after the limit is checked."""
        if not self.keeps(coflow):
            return
        arrays = (np.asarray(a, dtype=np.int64) for a in (coflow, src, dst, size_codes))
        *columns, sizes = np.broadcast_arrays(*arrays)
        self.require_room(int(np.count_nonzero(sizes)))
        # `kept` has the owner, src, dst and size code of each flow whose size is not 0.
        used = sizes > 0
        kept = [column[used] for column in (*columns, sizes)]
        if self.general and len(loops := kept[1][kept[1] == kept[2]]):
            raise _loop_error(list(self._labels)[loops[0]])
        for column, values in zip(self._columns, kept, strict=True):
            column.frombytes(values.tobytes())

    def require_room(self, flows: int) -> None:
        if len(self._columns[0]) + flows > MAX_FLOWS:
            raise InputError(f"the flows are above the limit of {MAX_FLOWS:,}")

    def note_lacking(self, what: str) -> None:
        """For a file that has weights or releases: say if some coflows have none."""
        lacking = [name for name, i in self._numbers.items() if i not in self._given[what] and self.keeps(i)]
        if lacking and not (what == "release" and self.reading.offline):
            self.notify(f"{len(lacking)} coflow(s), first {lacking[0]!r}, have no {what} and get {DEFAULTS[what]}")

    def finish(self, name: str) -> Instance:
        """The instance, with its times turned into rounds. The notices on rounding and deadlines are given here."""
        ids = list(self._numbers)[: self.reading.first]
        if not ids:
            raise InputError("there is no coflow in it")
        # `times` are the releases on the file's clock. Deadlines are checked against them before any is moved or
        # rounded.
        weights, times = (
            [self._given[what].get(i, Fraction(default)) for i in range(len(ids))] for what, default in DEFAULTS.items()
        )
        deadlines = self.deadlines.checked(ids, times)
        if moved := sum(self._in_epoch(time) != time for time in times):
            epoch = number_text(self.reading.epoch_ms or Fraction(0))
            self.notify(f"--epoch-ms moved {moved} arrival(s) back to the start of an epoch of {epoch}")
        arrivals = list(map(self._unmoved, times))
        times = list(map(self._in_epoch, times))
        self._note_rounding(times, deadlines)
        releases = list(map(self._rounds, times))
        owner, src, dst, size_code = (np.frombuffer(column, dtype=np.int64) for column in self._columns)
        instance = instance_from_fractions(
            ids,
            weights,
            releases,
            list(map(self._deadline, deadlines, releases)),
            deadline_fault=self.deadlines.fault,
            deadline_moved=self._first_moved(ids, deadlines, releases),
            arrivals=arrivals,
            round_ms=self.clock_ms and self.clock_ms * (self._round_length or 1),
            amounts=list(self._amounts),
            amount=size_code,
            owner=owner,
            src=src,
            dst=dst,
            labels=list(self._labels),
            name=name,
            bipartite=not self.general,
        )
        # The instance has merged a coflow's flows between the same ports. Keep their separate sizes beside it.
        if self.flows_are_distinct and instance.n_flows < len(owner) and all(size % 1 == 0 for size in self._amounts):
            instance = instance.select(range(len(ids)), listings=self._listings(len(ids), instance.scale.denominator))
        note_lookalikes(instance, self.notify)
        note_if_relative(instance, self.notify)
        self.deadlines.note_overdue(self.notify)
        if instance.deadline_fault:
            self.notify(f"ignored the deadlines: {instance.deadline_fault}")
        return instance

    def _listings(self, n_coflows: int, steps: int) -> list[Listing]:
        """For each coflow, its flows as the file lists them, or () if no two of them join the same ports.

        A flow is the number of its pair of ports within the coflow, and its size. `steps` are the arrays' units in one
        of the file's.
        """
        amounts = list(self._amounts)
        places: list[dict[tuple[int, int], int]] = [{} for _ in range(n_coflows)]
        rows: list[list[tuple[int, int]]] = [[] for _ in range(n_coflows)]
        for i, src, dst, code in zip(*self._columns, strict=True):
            rows[i].append((places[i].setdefault((src, dst), len(places[i])), int(amounts[code]) * steps))
        return [tuple(own) if len(own) > len(known) else () for own, known in zip(rows, places, strict=True)]

    def _note_rounding(self, times: Sequence[Fraction], deadlines: Sequence[Fraction | None]) -> None:
        if self._rounded:
            unit = number_text(self._unit or Fraction(1))
            self.notify(f"some sizes were rounded up to whole units of {unit}; --unit sets the unit")
        if self._round_length is None:
            kept = " and ".join(what for what, values in (("releases", times), ("deadlines", deadlines)) if any(values))
            if kept and self._unit not in (None, 1):
                self.notify(f"--unit leaves the {kept} as they are, in rounds; --round-ms divides them")
        elif any(time % self._round_length for time in times):
            length = number_text(self._round_length)
            self.notify(f"some releases were rounded up to whole rounds of {length}; --round-ms sets the length")

    def _in_epoch(self, arrival: Fraction) -> Fraction:
        """The start of the arrival's epoch, if --epoch-ms is given.

        As in CoflowSim, an arrival on the very end of an epoch belongs to that epoch.
        """
        epoch = self.reading.epoch_ms
        return (math.ceil(arrival / epoch) - 1) * epoch if epoch and arrival else arrival

    def _unmoved(self, arrival: Fraction) -> Fraction | None:
        """The arrival in rounds, if --epoch-ms moves it."""
        if self._in_epoch(arrival) == arrival:
            return None
        return arrival * self._speed if self._round_length is None else arrival / self._round_length

    def _rounds(self, release: Fraction) -> Amount:
        """A release in rounds. It is rounded up if a round has a length, so that no coflow starts before it arrives."""
        if release.denominator > 1 and self._round_length is None and not self.reading.keep_fractions:
            raise InputError(
                f"release {number_text(release)} is not whole; --round-ms rounds times up to rounds, {OR_RATES}"
            )
        rounds = release * self._speed if self._round_length is None else math.ceil(release / self._round_length)
        if rounds > MAX_HORIZON:
            raise InputError(f"release {float(release):g} is above the limit of {MAX_HORIZON:,} rounds")
        return rounds

    def _deadline(self, deadline: Fraction | None, release: Amount) -> Fraction | None:
        """It is never rounded. One before the release, once that is rounded up, moves to it and still cannot be met."""
        if deadline is None:
            return None
        rounds = self._unrounded(deadline)
        return max(rounds, Fraction(release)) if rounds < NEVER else None

    def _unrounded(self, time: Fraction) -> Fraction:
        """A time of the file's clock in rounds, exactly."""
        return time * self._speed if self._round_length is None else time / self._round_length

    def _first_moved(
        self, ids: Sequence[str], deadlines: Sequence[Fraction | None], releases: Sequence[Amount]
    ) -> str | None:
        """A message on the first deadline that `_deadline` moves, for an objective that counts how late a coflow is."""
        for name, deadline, release in zip(ids, deadlines, releases, strict=True):
            if deadline is not None and self._unrounded(deadline) < release:
                if deadline < 0:
                    return f"the deadline of coflow {name!r} is negative; add a constant to all releases and deadlines"
                return (
                    f"the deadline of coflow {name!r} is before its release, once that is rounded up; shorten a round"
                )
        return None


def not_whole(what: str, size: Fraction, sizes: Sequence[Fraction]) -> str:
    """The refusal of a fractional size, with the largest power of ten that would distort `sizes` little."""
    unit, mean = Fraction(1), sum(sizes) / Fraction(len(sizes))
    while mean < FINE_ENOUGH * unit and any(each % unit for each in sizes):
        unit /= 10
    remedy = f"--unit {number_text(unit)} rounds sizes up to multiples of that, {OR_RATES}"
    return f"{what} {number_text(size)} is not whole; {remedy}"


def _loop_error(label: str) -> InputError:
    return InputError(f"a general graph cannot carry a flow from {label!r} to itself")


def note_lookalikes(instance: Instance, notify: Notify) -> None:
    """Say if two ids, or two labels on one side, differ only as `A` and `a` do. They are never merged."""
    sides = instance.labels[: instance.n_inputs], instance.labels[instance.n_inputs :]
    for labels in (instance.ids, *(sides if instance.bipartite else [instance.labels])):
        seen: dict[str, str] = {}
        for label in labels:
            if (other := seen.setdefault(_look(label), label)) != label:
                notify(f"{other!a} and {label!a} look alike, but are different labels")
                break


def _look(label: str) -> str:
    """What is left without case, Unicode form, spacing, invisible characters and the point of 1.0."""
    if not label.isascii():
        label = "".join(c for c in unicodedata.normalize("NFKC", label) if unicodedata.category(c) != "Cf")
    plain = " ".join(label.casefold().split())
    whole, _, decimals = plain.partition(".")
    return whole if whole.isdigit() and not decimals.strip("0") else plain.rstrip(". ")
