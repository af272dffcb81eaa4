"""Edge colouring of a bipartite multigraph, which turns each block's amounts into rounds, by König's theorem."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule, check


def colour_blocks(
    instance: Instance, flow: Ints, block: Ints, amount: Ints, starts: Ints, time_limit: TimeLimit
) -> Schedule:
    """Send amount[n] units of flow[n] in block[n].

    Block b begins at time starts[b], or when the one before it ends, and takes as many rounds as
    its largest port load.
    """
    pieces: dict[int, dict[int, int]] = defaultdict(dict)
    used = amount > 0
    for f, b, units in zip(flow[used].tolist(), block[used].tolist(), amount[used].tolist(), strict=True):
        pieces[b][f] = units
    ends = list(zip(instance.src.tolist(), instance.dst.tolist(), strict=True))
    runs: list[tuple[int, int, int]] = []
    time = 0
    for b in sorted(pieces):
        colouring = Colouring(pieces[b], ends, max(time, int(starts[b])))
        runs += colouring.runs(time_limit)
        time = colouring.end
    return check(instance, *np.array(runs, dtype=np.int64).reshape(-1, 3).T)


class Colouring:
    """Keeps a matching that covers every port whose load equals the time left.

    Such a matching exists in a bipartite multigraph. It is held until a flow ends or another port
    runs out of slack, so the work does not grow with the sizes.
    """

    def __init__(
        self, left: dict[int, int], ends: Sequence[tuple[int, int]] | Mapping[int, tuple[int, int]], start: int
    ) -> None:
        self.left, self.ends, self.time = left, ends, start
        self.flows_at: dict[int, dict[int, int]] = defaultdict(dict)  # port -> flow -> other port
        self.load: dict[int, int] = defaultdict(int)
        for flow, units in left.items():
            u, v = ends[flow]
            self.flows_at[u][flow], self.flows_at[v][flow] = v, u
            self.load[u] += units
            self.load[v] += units
        self.end = start + max(self.load.values())
        self.matched: dict[int, int] = {}  # port -> flow

    def runs(self, time_limit: TimeLimit) -> Iterator[tuple[int, int, int]]:
        since: dict[int, int] = {}  # the flows that are sending, and from when
        while self.left:
            time_limit.enforce()
            # A port without slack must send in every round that is left.
            for port, load in self.load.items():
                if load == self.end - self.time and port not in self.matched:
                    self._cover(port)
            sending = dict.fromkeys(self.matched.values())
            # A flow that has left the matching ends its run.
            for flow in [flow for flow in since if flow not in sending]:
                yield flow, since[flow] + 1, self.time - since.pop(flow)
            # Hold the matching until one of its flows ends, or the fullest idle port runs out of slack.
            idle = max((load for port, load in self.load.items() if port not in self.matched), default=0)
            length = min(self.end - self.time - idle, *(self.left[flow] for flow in sending))
            for flow in sending:
                since.setdefault(flow, self.time)
                self._send(flow, length)
            self.time += length
        yield from ((flow, start + 1, self.time - start) for flow, start in since.items())

    def _send(self, flow: int, units: int) -> None:
        self.left[flow] -= units
        for port in self.ends[flow]:
            self.load[port] -= units
            if not self.left[flow]:
                del self.matched[port], self.flows_at[port][flow]
        if not self.left[flow]:
            del self.left[flow]

    def _cover(self, root: int) -> None:
        """Flip an alternating path that ends at a free port, or frees a port with slack."""
        came_by: dict[int, int] = {}  # port on the other side -> the flow that reached it
        # A breadth-first search, which goes out by any flow and comes back by a matched one.
        queue = [root]
        for port in queue:
            for flow, other in self.flows_at[port].items():
                if other in came_by:
                    continue
                came_by[other] = flow
                if other in self.matched:
                    # If the partner has slack, it can give up its flow. Otherwise it needs another, and the search goes
                    # on.
                    partner = self.flows_at[other][self.matched[other]]
                    if self.load[partner] == self.end - self.time:
                        queue.append(partner)
                        continue
                    del self.matched[partner]
                # Walk back to the root, and match each port by the flow that reached it.
                while True:
                    flow = came_by[other]
                    near = self.flows_at[other][flow]
                    previous = self.matched.get(near)
                    self.matched[other] = self.matched[near] = flow
                    if previous is None:
                        return
                    other = self.flows_at[near][previous]
        raise AssertionError("only a bipartite graph can be coloured this way")
