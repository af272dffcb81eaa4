"""The event loop. It calls a policy at arrivals, at completions and when asked to, and does all the accounting."""

from __future__ import annotations

import math
import numbers
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Set
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coflowbench.algorithms.simulation.view import LiveCoflow, LiveFlow, Traffic, Wake, number_of
from coflowbench.algorithms.simulation.window import COMPILED_FLOWS, DUST, MOST_DUST, Rule, Window, run_kernel, serve_at
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.rate_schedule import TOLERANCE, Pieces, Timetable, check_demands, check_rates, overload, user_text
from coflowbench.core.schedule import LAST_ROUND, AnySchedule, InvalidSchedule, Schedule, check

Policy = Callable[[float, list[LiveCoflow], Wake], Any]
"""From the time and the live coflows, in order of arrival, to an order, rates or a `Rule`."""
MAX_IDLE_CALLS = 100_000
"""A policy that sends nothing for so many calls in a row, with no arrival between them, is taken to idle for ever."""


class Simulation:
    """In whole rounds: the policy gives only orders, and every event falls on a whole time.

    With `may_reject`, the policy may give coflows up. So does one that lets them wait when no event is to come.
    """

    whole_times = True

    def __init__(self, instance: Instance, *, clairvoyant: bool, may_reject: bool = False) -> None:
        self.instance, self.now = instance, 0.0
        self._traffic = Traffic(instance, clairvoyant=clairvoyant, whole=self.whole_times, may_reject=may_reject)
        # The coflows that are still to arrive, by number, and the live ones, by id. Both are in order of arrival.
        self._coming = deque(self._traffic.arrivals)
        self._live: dict[str, LiveCoflow] = {}
        # Each window adds an array of rows (flow, begin, end).
        self._runs: list[Ints] = [np.empty((0, 3), dtype=np.int64)]
        self._idle_calls = 0
        self._dust = np.minimum(instance.size * DUST, MOST_DUST).astype(float)

    def run(self, policy: Policy, time_limit: TimeLimit) -> AnySchedule:
        """Call the policy again and again, until no coflow is live or still to arrive."""
        while self._admit():
            time_limit.enforce()
            try:
                self._step(policy)
            except (InputError, InvalidSchedule) as error:
                error.args = (f"at time {user_text(self.instance, self.now)}, {error}",)
                raise
        return self._schedule()

    @property
    def _next_arrival(self) -> float:
        return float(self.instance.releases[self._coming[0]]) if self._coming else math.inf

    @cached_property
    def _pairs(self) -> Ints:
        """For each flow, a number that it shares with the flows that have the same two ports."""
        return np.unique(self.instance.src * self.instance.n_ports + self.instance.dst, return_inverse=True)[1]

    def _admit(self) -> bool:
        """Let in the coflows that have arrived, after waiting for one if none is live. False at the end."""
        if not self._live and self._coming:
            self.now = max(self.now, self._next_arrival)
        while self._next_arrival <= self.now:
            coflow = LiveCoflow(self._traffic, self._coming.popleft())
            self._live[coflow.id], self._idle_calls = coflow, 0
        return bool(self._live)

    def _step(self, policy: Policy) -> None:
        """Call the policy once, serve its answer up to the next event, and book what was sent."""
        wake = Wake(self._traffic.number(self.now))
        answer = policy(wake.now, list(self._live.values()), wake)
        order = self._without_rejected(self._order_in(answer))
        numbers = np.array([number_of(coflow) for coflow in order], dtype=np.int64)
        # The policy's requests are in the user's units, and `reaching` turns them into the simulation's.
        wake_time = self._traffic.reaching(wake.time)
        flows, window = self._window(numbers, float(np.ceil(wake_time)) if self.whole_times else wake_time)
        # allowance[n] is how much more order[n] may send before the policy wants to be called.
        allowance = np.full(len(order), math.inf)
        if wake.totals:
            totals = [self._traffic.reaching(wake.totals.get(coflow, math.inf)) for coflow in order]
            allowance[:] = totals - self._traffic.sent[numbers]
        end = self._serve(answer, flows, window, allowance) if order else window.until
        # If no event is ever to come, the live coflows would wait for ever, which gives them up.
        if end == math.inf and self._traffic.may_reject:
            self._traffic.rejected[list(map(number_of, self._live.values()))] = True
            self._live.clear()
        else:
            self._account(order, flows, window, end)

    def _without_rejected(self, order: list[LiveCoflow]) -> list[LiveCoflow]:
        """Those that the policy has just rejected leave the live ones too."""
        if not self._traffic.may_reject:
            return order
        rejected = self._traffic.rejected
        self._live = {name: coflow for name, coflow in self._live.items() if not rejected[number_of(coflow)]}
        return [coflow for coflow in order if coflow.id in self._live]

    def _order_in(self, answer: Any) -> list[LiveCoflow]:
        """The coflows that the answer may serve."""
        if isinstance(answer, Mapping | Rule):
            raise InvalidSchedule("it returned rates, which need --rates")
        return read_order(answer, self._live)

    def _window(self, coflows: Ints, wake_time: float) -> tuple[Ints, Window]:
        """The live flows of these coflows: their numbers in the instance, and the window that holds their state."""
        instance, traffic = self.instance, self._traffic
        flows = instance.flows_in(coflows)
        places = np.repeat(np.arange(len(coflows)), instance.offsets[coflows + 1] - instance.offsets[coflows])
        live = traffic.left[flows] > 0
        flows = flows[live]
        return flows, Window(
            now=self.now,
            until=min(self._next_arrival, wake_time),
            coflow=places[live],
            src=traffic.src[flows],
            dst=traffic.dst[flows],
            pair=self._pairs[flows],
            left=traffic.left[flows],
            sent=np.zeros(len(flows)),
            dust=self._dust[flows],
            n_ports=instance.n_ports,
            compile=instance.n_flows >= COMPILED_FLOWS,
        )

    def _serve(self, answer: Any, flows: Ints, window: Window, allowance: Floats) -> float:
        """Serve the window's flows in their order, up to the next event, and return its time."""
        from coflowbench.algorithms.simulation.greedy import serve_greedily  # imports Numba

        end, runs = run_kernel(serve_greedily, window, allowance, self.whole_times)
        self._keep_runs(flows, runs, float(end))
        return float(end)

    def _keep_runs(self, flows: Ints, runs: Floats, end: float) -> None:
        # The kernel names a flow by its place in the window. Replace that by its number in the instance.
        self._runs.append(runs.astype(np.int64))
        self._runs[-1][:, 0] = flows[self._runs[-1][:, 0]]

    def _account(self, order: list[LiveCoflow], flows: Ints, window: Window, end: float) -> None:
        """Copy what the window has sent into the traffic, drop the completed coflows, and move the clock to `end`."""
        traffic = self._traffic
        moved = np.flatnonzero(window.sent)
        self._idle_calls = 0 if len(moved) else self._idle_calls + 1
        if self._live and (end > LAST_ROUND or self._idle_calls > MAX_IDLE_CALLS):
            waiting = f"coflow {next(iter(self._live))!r} waits"
            if self._idle_calls > MAX_IDLE_CALLS:
                raise InvalidSchedule(f"it idles for ever: {waiting}, and nothing was sent in {MAX_IDLE_CALLS:,} calls")
            raise InvalidSchedule(f"it idles for ever: {waiting}, and no event is due by time {LAST_ROUND:,}")
        flows, amounts, places = flows[moved], window.sent[moved], window.coflow[moved]
        traffic.left[flows] = window.left[moved]
        # Both are indexed by a coflow's place in the order.
        sent = np.bincount(places, amounts, len(order))
        remaining = np.bincount(window.coflow, window.left, len(order))
        for place in np.flatnonzero(sent).tolist():
            traffic.sent[number_of(order[place])] += sent[place]
            if not remaining[place]:
                del self._live[order[place].id]
        self.now = end

    def _schedule(self) -> AnySchedule:
        # The runs of rejected coflows are left out.
        runs, rejected = np.concatenate(self._runs), self._traffic.rejected
        return _joined(self.instance, runs[~rejected[self.instance.owner[runs[:, 0]]]], partial=bool(rejected.any()))


class RateSimulation(Simulation):
    """In continuous time. It still gives a schedule in rounds if the policy and the events have kept to them."""

    whole_times = False

    def __init__(self, instance: Instance, *, clairvoyant: bool, may_reject: bool = False) -> None:
        super().__init__(instance, clairvoyant=clairvoyant, may_reject=may_reject)
        self._ledger = Ledger(instance)
        # This is set for good once the policy gives rates, or a window begins or ends between two whole times.
        self._left_the_rounds = False

    def _order_in(self, answer: Any) -> list[LiveCoflow]:
        if isinstance(answer, Mapping):
            return list(self._live.values())
        return answer.order if isinstance(answer, Rule) else super()._order_in(answer)

    def _serve(self, answer: Any, flows: Ints, window: Window, allowance: Floats) -> float:
        if not isinstance(answer, Mapping | Rule):
            return super()._serve(answer, flows, window, allowance)
        self._left_the_rounds = True
        if isinstance(answer, Rule):
            return answer.serve(window)
        return _serve_rates(window, read_rates(answer, self._traffic, flows), allowance)

    def _keep_runs(self, flows: Ints, runs: Floats, end: float) -> None:
        if self.now % 1 or end % 1:
            self._left_the_rounds = True
        if not self._left_the_rounds:
            super()._keep_runs(flows, runs, end)

    def _account(self, order: list[LiveCoflow], flows: Ints, window: Window, end: float) -> None:
        super()._account(order, flows, window, end)
        if len(moved := np.flatnonzero(window.sent)):
            self._ledger.enter(window.now, end, flows[moved], window.sent[moved])

    def _schedule(self) -> AnySchedule:
        return self._ledger.schedule(self._traffic.rejected) if self._left_the_rounds else super()._schedule()


def _serve_rates(window: Window, rates: Floats, allowance: Floats) -> float:
    """Hold a policy's own rates until a flow ends, the window ends, or a coflow has sent its allowance."""
    speed = np.bincount(window.coflow, rates, len(allowance))
    with np.errstate(divide="ignore", over="ignore"):
        needed = float((allowance / speed).min())
    # The time is rounded up, so that the whole allowance has been sent by then.
    alarm = window.now + needed
    alarm = math.nextafter(alarm, math.inf) if alarm - window.now < needed else alarm
    return serve_at(window._replace(until=min(window.until, alarm)), rates)


def _joined(instance: Instance, runs: Ints, *, partial: bool) -> Schedule:
    """From rows (flow, begin, end) in order of time. A flow's runs that touch become one."""
    flow, begin, end = runs[np.argsort(runs[:, 0], kind="stable")].T
    # Mark the rows that begin a joined run. The row before each mark ends one, as does the last row. A run that begins
    # at the time t has t + 1 as its first round.
    starts = np.ones(len(flow), dtype=bool)
    starts[1:] = (flow[1:] != flow[:-1]) | (begin[1:] != end[:-1])
    return check(instance, flow[starts], begin[starts] + 1, end[np.roll(starts, -1)] - begin[starts], partial=partial)


# Reading what a policy returns. A fault is an `InvalidSchedule`.


def read_order(answer: Any, live: Mapping[str, LiveCoflow]) -> list[LiveCoflow]:
    """Of live coflows or their ids. Those that it leaves out wait."""
    if not isinstance(answer, Iterable) or isinstance(answer, str | bytes | Set):
        raise InvalidSchedule(f"it returned {answer!r:.60}, which is neither an order of coflows nor rates")
    order: dict[str, LiveCoflow] = {}
    for entry in answer:
        name = entry.id if isinstance(entry, LiveCoflow) else entry
        if not isinstance(name, str) or name not in live:
            raise InvalidSchedule(f"its order has {entry!r:.60}, which is no live coflow")
        if name in order:
            raise InvalidSchedule(f"its order names coflow {name!r} twice")
        order[name] = live[name]
    return list(order.values())


def read_rates(answer: Mapping[Any, Any], traffic: Traffic, flows: Ints) -> Floats:
    """The rates of these flows, which are all the live ones. Those that the answer leaves out wait."""
    instance, place = traffic.instance, {f: n for n, f in enumerate(flows.tolist())}
    rates = np.zeros(len(flows))
    for flow, rate in answer.items():
        if not isinstance(flow, LiveFlow) or number_of(flow) not in place:
            raise InvalidSchedule(f"it gives a rate to {flow!r:.60}, which is no live flow")
        if not isinstance(rate, numbers.Real) or not 0 <= float(rate) < math.inf:
            raise InvalidSchedule(f"it gives {flow!r} the rate {rate!r:.40}")
        rates[place[number_of(flow)]] = rate
    # Sum the rates on each port. An overload within the tolerance is scaled away, and a larger one is a fault.
    totals = np.bincount(np.append(instance.src[flows], instance.dst[flows]), np.tile(rates, 2))
    if (most := totals.max()) > 1 + TOLERANCE:
        raise InvalidSchedule(
            f"it overloads {instance.port_name(int(totals.argmax()))} with rates of {most:.12g} in all"
        )
    return rates / max(most, 1)


# The record of a simulation with rates. Each window is checked as it is entered, whatever rule has served it.
#
# A flow is entered with its mean rate over the window. That changes no cost, as no coflow completes within one.


MAX_PIECES = 5_000_000
"""A longer schedule is checked but not kept. This many take 160 MB, and several times that in the checker."""
SAME_RATE = TOLERANCE / 100
"""A flow's piece goes on if its rate changes by less than this share."""


class Ledger:
    """Checks each window's rates, and joins them into pieces: stretches of time in which a flow has one rate."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._sent, self._completion = np.zeros(instance.n_flows), np.zeros(instance.n_coflows)
        self._begin, self._end, self._rate = np.zeros((3, instance.n_flows))  # each flow's latest piece
        self._closed: list[Pieces] = []
        self._count = 0

    def enter(self, begin: float, end: float, flows: Ints, amounts: Floats) -> None:
        """Record that flows[n] has sent amounts[n] between the two times."""
        instance, rates = self._instance, amounts / (end - begin)
        totals = sum(np.bincount(ends[flows], rates, instance.n_ports) for ends in (instance.src, instance.dst))
        # Written with `not`, so that a NaN fails too.
        if not np.max(totals) <= 1 + TOLERANCE:
            raise InvalidSchedule(overload(instance, int(np.argmax(totals)), begin, float(np.max(totals))))
        self._sent[flows] += amounts
        self._completion[instance.owner[flows]] = end
        if self._count <= MAX_PIECES:
            # A flow begins a piece if it has paused or its rate has changed. Otherwise its latest piece grows.
            changed = (self._end[flows] != begin) | (np.abs(self._rate[flows] - rates) > SAME_RATE * rates)
            self._close(flows[changed])
            self._begin[flows[changed]], self._rate[flows[changed]] = begin, rates[changed]
            self._end[flows] = end

    def _close(self, flows: Ints) -> None:
        # A flow that has never sent has the rate 0, and no piece to close.
        flows = flows[self._rate[flows] > 0]
        self._closed.append(Pieces(flows, self._begin[flows], self._end[flows], self._rate[flows]))
        self._count += len(flows)
        if self._count > MAX_PIECES:
            self._closed.clear()

    def schedule(self, rejected: NDArray[np.bool_]) -> Timetable:
        """What the rejected coflows have sent is taken out."""
        instance, partial = self._instance, bool(rejected.any())
        self._close(np.flatnonzero(~rejected[instance.owner]))
        if self._count <= MAX_PIECES:
            pieces = Pieces(*map(np.concatenate, zip(*self._closed, strict=True)))
            if partial:
                kept = ~rejected[instance.owner[pieces.flow]]
                pieces = Pieces(*(column[kept] for column in pieces))
            return check_rates(instance, pieces, partial=partial)
        check_demands(instance, np.where(rejected[instance.owner], 0, self._sent), TOLERANCE, partial=partial)
        note = f"its schedule was checked as it ran, but has over {MAX_PIECES:,} pieces, so only completions are kept"
        return Timetable(instance, np.where(rejected, 0, self._completion), note)
