"""Schedules as runs, and the one checker that every schedule passes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coflowbench.core.arrays import Ints, frozen
from coflowbench.core.flow_table import MAX_HORIZON
from coflowbench.core.instance import Instance

LAST_ROUND = 8 * MAX_HORIZON
"""Leaves room for stretched schedules, and stays exact as a float."""


class InvalidSchedule(ValueError):
    """A schedule breaks a constraint. `run` is the number of an offending run, if there is one."""

    def __init__(self, message: str, run: int | None = None) -> None:
        super().__init__(message)
        self.run = run


class ImpossibleTimes(InvalidSchedule):
    """No schedule has the completion times that were reported."""


class Run(NamedTuple):
    """One flow sends a unit in each of the rounds `start` to `start + length - 1`."""

    coflow: str
    src: str
    dst: str
    start: int
    length: int


class Piece(NamedTuple):
    """One flow sends at a constant rate from the time `begin` to `end`. Round t is the time from t - 1 to t."""

    coflow: str
    src: str
    dst: str
    begin: Fraction | float
    end: Fraction | float
    rate: Fraction | float


class AnySchedule:
    """What every kind of schedule offers to the code that scores, stores and shows it."""

    instance: Instance
    completion: np.ndarray  # coflow -> when it completes, which is 0 without flows, and if it is left out
    cost: Fraction  # the weighted sum of those times
    completions_only: ClassVar[bool] = False  # it holds nothing but those times, and `note` says why
    note = ""
    reported = False  # the times are someone's word, and no schedule was checked

    @property
    def exact(self) -> bool:
        """False for times in floats, which may miss each constraint by a tolerance."""
        return bool(self.completion.dtype != float)

    @property
    def completions(self) -> dict[str, Any]:
        """Each coflow's completion time, by id. It is None for one that is left out."""
        times = zip(self.instance.all_in_user_units(self.completion), self.left_out.tolist(), strict=True)
        return dict(zip(self.instance.ids, (None if out else time for time, out in times), strict=True))

    @property
    def left_out(self) -> NDArray[np.bool_]:
        """Whether each coflow is rejected, and sends nothing. Only a partial schedule may have any."""
        return np.asarray((self.completion == 0) & (self.instance.bottlenecks > 0))

    def safe_completions(self) -> list[Any]:
        """Exact times that some schedule meets without any tolerance."""
        return list(self.completion.tolist())

    @property
    def n_rows(self) -> int:
        """The length of its file."""
        return len(self.completion)


class Schedule(AnySchedule):
    """A valid schedule in whole rounds. It is checked when it is made, and is immutable.

    Args:
        instance: The instance that it schedules.
        runs: Rows `(coflow, src, dst, start, length)`. In each, a flow sends one unit in each of the rounds from
            `start` to `start + length - 1`. The first round is 1.
        partial: Allow coflows to be left out, which suits only the objective "on-time".

    Attributes:
        instance: The instance.
        cost: The weighted sum of the completion times, as a `Fraction`.
        completions: Each coflow's completion time, by id. It is 0 for a coflow without flows, and None for one that is
            left out.
        exact: Always true, since no floats are involved.

    Raises:
        InvalidSchedule: A port is used twice in a round, a flow starts too early, or it sends the wrong amount.
    """

    completion: Ints  # coflow -> its last round
    flow: Ints  # run -> flow
    start: Ints
    length: Ints

    def __init__(self, instance: Instance, runs: Iterable[Sequence[Any]], *, partial: bool = False) -> None:
        """`runs` holds (coflow id, src, dst, start, length) rows. If `partial`, whole coflows may be left out."""
        instance.require_whole()
        columns = numbered_runs(instance, runs, Run._fields)
        self.__dict__.update(check(instance, *columns, partial=partial).__dict__)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Schedule is immutable")

    def __repr__(self) -> str:
        return f"<Schedule of {self.instance.name!r}: cost {self.cost}, {len(self.flow)} runs>"

    @property
    def n_rows(self) -> int:
        return len(self.flow)

    def runs(self) -> Iterator[Run]:
        """Yield the rows `(coflow, src, dst, start, length)`, as named tuples."""
        instance = self.instance
        instance.require_whole()
        columns = (instance.owner[self.flow], instance.src[self.flow], instance.dst[self.flow])
        for i, u, v, start, length in zip(*columns, self.start, self.length, strict=True):
            yield Run(instance.ids[i], instance.labels[u], instance.labels[v], int(start), int(length))

    def pieces(self) -> Iterator[Piece]:
        """Yield the same rows as `(coflow, src, dst, begin, end, rate)`, each with the rate 1."""
        instance = self.instance
        for f, start, length in zip(self.flow.tolist(), self.start.tolist(), self.length.tolist(), strict=True):
            ends = instance.labels[instance.src[f]], instance.labels[instance.dst[f]]
            begin, end = instance.in_user_units(start - 1), instance.in_user_units(start - 1 + length)
            yield Piece(instance.ids[instance.owner[f]], *ends, begin, end, 1)


def flow_numbers(instance: Instance) -> dict[tuple[str, str, str], int]:
    """From (coflow id, src, dst) to the flow's number."""
    ids, labels = instance.ids, instance.labels
    flows = zip(instance.owner.tolist(), instance.src.tolist(), instance.dst.tolist(), strict=True)
    return {(ids[i], labels[u], labels[v]): f for f, (i, u, v) in enumerate(flows)}


def numbered_runs(instance: Instance, runs: Iterable[Sequence[Any]], fields: Sequence[str]) -> Ints:
    """The columns of rows with these fields. The first three name a flow, and become its number."""
    numbers, rows = flow_numbers(instance), []
    for n, run in enumerate(runs):
        try:
            coflow, src, dst, *values = dict(zip(fields, run, strict=True)).values()
            whole = all(abs(x) <= LAST_ROUND and x == int(x) for x in values)
        except (TypeError, ValueError):
            raise InvalidSchedule(f"{run!r} is not ({', '.join(fields)})", n) from None
        if not whole:
            raise InvalidSchedule(f"{run!r}: {' and '.join(fields[3:])} must be whole, up to {LAST_ROUND:,}", n)
        flow = numbers.get((str(coflow), str(src), str(dst)))
        if flow is None:
            raise InvalidSchedule(f"unknown flow: coflow {coflow!r} has no flow {src!r} -> {dst!r}", n)
        rows.append((flow, *map(int, values)))
    return np.array(rows, dtype=np.int64).reshape(-1, len(fields) - 2).T


def units_due(instance: Instance, sent: np.ndarray, partial: bool) -> Ints:
    """What each flow has to send, given what it does send. In a partial schedule, a coflow may send nothing at all."""
    if not partial:
        return instance.size
    return np.where(np.isin(instance.owner, instance.owner[sent != 0]), instance.size, 0)


def check(
    instance: Instance, flow: ArrayLike, start: ArrayLike, length: ArrayLike, *, partial: bool = False
) -> Schedule:
    """The schedule whose run n sends flow[n] for length[n] rounds from round start[n].

    Raises `InvalidSchedule`, naming the broken constraint, the port and the round.
    """
    flow, start, length = integer_columns(flow, start, length)
    check_runs(instance, instance.releases, flow, start, length)
    check_sent(instance, flow, length, partial=partial)
    completion = np.zeros(instance.n_coflows, dtype=np.int64)
    np.maximum.at(completion, instance.owner[flow], start + length - 1)
    cost = instance.cost_unit * sum(map(int.__mul__, instance.whole_weights, completion.tolist()))
    schedule = object.__new__(Schedule)
    schedule.__dict__.update(
        instance=instance, cost=cost, completion=frozen(completion), flow=flow, start=start, length=length
    )
    return schedule


def integer_columns(*given: ArrayLike) -> list[Ints]:
    columns = [np.asarray(column) for column in given]
    if any(c.shape != (columns[0].size,) or (c.size and c.dtype.kind != "i") for c in columns):
        raise InvalidSchedule("flows, starts and lengths must be integer arrays of one length")
    return list(map(frozen, columns))


def check_runs(instance: Instance, releases: Ints, flow: Ints, start: Ints, length: Ints) -> None:
    """That one switch can send these runs. The releases are in its rounds."""
    for n in np.flatnonzero((flow < 0) | (flow >= instance.n_flows))[:1]:
        raise InvalidSchedule(f"unknown flow: the instance has no flow number {flow[n]}", int(n))
    for n in np.flatnonzero((start < 1) | (length < 1) | (start > LAST_ROUND) | (length > MAX_HORIZON))[:1]:
        raise InvalidSchedule(
            f"range: {instance.flow_name(flow[n])} has a run of length {length[n]} from round {start[n]}; "
            "rounds count from 1 and lengths are positive",
            int(n),
        )
    owner = instance.owner[flow]
    for n in np.flatnonzero(start <= releases[owner])[:1]:
        raise InvalidSchedule(
            f"release: {instance.flow_name(flow[n])} uses {instance.port_name(instance.src[flow[n]])} in "
            f"round {start[n]}, but may only use rounds above {releases[owner[n]]}",
            int(n),
        )
    stop = start + length
    # On a switch, no port is both a source and a destination, so the two sides can be checked apart.
    if instance.bipartite:
        for ends in (instance.src, instance.dst):
            _check_ports(instance, flow, ends[flow], start, stop)
    else:
        port = np.concatenate([instance.src[flow], instance.dst[flow]])
        _check_ports(instance, flow, port, np.tile(start, 2), np.tile(stop, 2))


def check_sent(instance: Instance, flow: Ints, length: Ints, *, partial: bool = False) -> None:
    """That the runs send all that is due. Each flow's runs must be known to be disjoint, so that no sum overflows."""
    sent = np.zeros(instance.n_flows, dtype=np.int64)
    np.add.at(sent, flow, length)
    for f in np.flatnonzero(sent != units_due(instance, sent, partial))[:1]:
        raise InvalidSchedule(f"demand: {instance.flow_name(f)} sends {sent[f]} of {instance.size[f]} units")


def _check_ports(instance: Instance, flow: Ints, port: Ints, start: Ints, stop: Ints) -> None:
    """Raise when two runs overlap on a port. Entry n belongs to run n modulo the number of runs."""
    stride = int(stop.max(initial=0)) + 1
    if instance.n_ports * stride < 2**62:
        # Lay the ports end to end. Intervals are disjoint when their sorted ends interleave.
        base = port * stride
        if np.all(np.sort(base + start)[1:] >= np.sort(base + stop)[:-1]):
            return
    # Sorted by port and start, some run overlaps the next one if any two overlap. The earliest clash is named.
    order = np.lexsort((start, port))
    before, after = order[:-1], order[1:]
    clashes = np.flatnonzero((port[before] == port[after]) & (start[after] < stop[before]))
    if len(clashes):
        first = clashes[np.argmin(start[after[clashes]])]
        a, b = before[first], after[first]
        raise InvalidSchedule(
            f"capacity: {instance.port_name(port[b])} is used twice in round {start[b]}, by "
            f"{instance.flow_name(flow[a % len(flow)])} and {instance.flow_name(flow[b % len(flow)])}",
            int(max(a % len(flow), b % len(flow))),
        )
