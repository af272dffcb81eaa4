"""`make hunt`: look for a counterexample to the deadline conjecture of docs/theory.md.

    python -m benchmarks.deadlines [--minutes 20] [--seed 0] [--walks N] [--control]

The hardest c for a deadline d is (d + 1) / 2. So a walk picks some pairs of ports and some windows, and adds edges
and lowers deadlines for as long as the LP can keep those means. Then it asks for a perfect matching of H. It drops a
few edges and tightens again, first by the changes that break the last matching. Walk n depends only on n and the seed.

`--control` shows that the hunt can find something. It replaces the LP by a condition on each port alone, for which
the conjecture is false.
"""

import argparse
import itertools
import sys
import time
from collections import Counter, defaultdict
from random import Random

import numpy as np

import coflowbench as cb
from benchmarks.targets import show
from coflowbench.core.limits import TimeLimit
from coflowbench.hypergraph.rounds import RoundHypergraph
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.program import Builder

MAX_UNITS = 200
UNITS = (16, 24, 24, 40, 40, 60, 100, 200)
"""A walk aims at one of these sizes. Small walks are much quicker."""
TIGHTENINGS, DROPPED_SHARE = 25, 0.15
"""How often a walk tightens its instance, and the largest share of the edges that it drops in between."""
PAIRS_PER_PORT = (1.5, 2, 2, 3, 4)
"""The obstacles that are known for other LPs are sparse."""


def early(random):
    return [(0, d) for d in range(random.randint(1, 2), random.randint(4, 6) + 1)]


def close(random):
    """A port with nearly equal deadlines has the least room."""
    first = random.randint(3, 8)
    return [(0, d) for d in range(first, first + random.randint(3, 4))]


def spread(random):
    return [(0, d) for d in sorted(random.sample(range(1, 13), 4))]


def released(random):
    """A mean is at least r + 1, so a deadline is at least 2r + 1."""
    return sorted(random.sample([(r, d) for r in range(3) for d in range(2 * r + 1, 8)], 6))


WINDOWS = {
    "deadlines up to 6": early,
    "3 or 4 deadlines in a row, up to 11": close,
    "4 deadlines up to 12": spread,
    "releases up to 2, deadlines up to 7": released,
}


class Walk:
    """`counts[n]` is the number of edges of `kinds[n]`, which is (src, dst, release, deadline)."""

    def __init__(self, windows, random, control):
        self.random, self.control = random, control
        ports = max(2, round(random.choice(UNITS) / np.mean([d - r for r, d in windows])))
        pairs = random.sample(range(ports**2), min(ports**2, round(ports * random.choice(PAIRS_PER_PORT))))
        self.kinds = [(pair // ports, ports + pair % ports, *window) for pair in pairs for window in windows]
        self.counts = np.zeros(len(self.kinds), dtype=int)
        self.at_port = defaultdict(list)
        for n, (src, dst, _, _) in sorted(enumerate(self.kinds), key=lambda each: each[1][3]):
            self.at_port[src].append(n)
            self.at_port[dst].append(n)
        self.program = self._program(rounds=2 * max(d for _, d in windows))
        self.lp = Highs().load(self.program)
        self.busy = set()  # (port, round) in the last matching

    def _program(self, rounds):
        """The first columns are the counts. Each kind's edges are sent, at a mean of at most (d + 1) / 2."""
        src, dst, release, deadline = np.array(self.kinds).T
        kind, t = np.nonzero(np.arange(rounds + 1) > release[:, None])
        builder = Builder()
        counts, x = builder.columns(len(src)), builder.columns(len(kind))
        demand, mean = builder.rows(len(src), 0, 0), builder.rows(len(src), upper=0)
        capacity = builder.rows((dst.max() + 1) * rounds, upper=1)
        builder.entries(demand, counts, -1)
        builder.entries(demand[kind], x)
        builder.entries(mean, counts, -(deadline + 1) / 2)
        builder.entries(mean[kind], x, t)
        for ports in (src, dst):
            builder.entries(capacity[ports[kind] * rounds + t - 1], x)
        return builder.build()

    def tighten(self):
        """A change that the LP refuses stays refused, so each is tried until its first refusal."""
        changes = [(n, None) for n in range(len(self.kinds))]
        changes += [(n - 1, n) for n in range(1, len(self.kinds)) if self.kinds[n - 1][:3] == self.kinds[n][:3]]
        self.random.shuffle(changes)
        changes.sort(key=lambda change: self._fits_last_matching(change[0]))
        while any(made := [self._try(*change) for change in changes]):
            changes = [
                (more, fewer)
                for (more, fewer), done in zip(changes, made, strict=True)
                if done is not False  # None: there was no edge to change yet
            ]

    def _fits_last_matching(self, n):
        src, dst, release, deadline = self.kinds[n]
        return any((src, t) not in self.busy and (dst, t) not in self.busy for t in range(release + 1, deadline + 1))

    def _try(self, more, fewer):
        """Add an edge of the kind `more`, in place of one of the kind `fewer` if that is given."""
        if fewer is not None and not self.counts[fewer]:
            return None
        counts = self.counts.copy()
        counts[more] += 1
        if fewer is not None:
            counts[fewer] -= 1
        if counts.sum() > MAX_UNITS or not all(self._port_allows(port, counts) for port in self.kinds[more][:2]):
            return False
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        lower[: len(counts)] = upper[: len(counts)] = counts
        self.lp.set_bounds(lower, upper)
        if allowed := self.control or self.lp.solve(TimeLimit()).optimal:
            self.counts = counts
        return allowed

    def _port_allows(self, port, counts):
        """A quick refusal: the means of n edges on a port add up to n (n + 1) / 2, so their deadlines to n²."""
        edges = total = 0
        for n in self.at_port[port]:
            edges, total = edges + counts[n], total + counts[n] * self.kinds[n][3]
            if total < edges**2:
                return False
        return True

    def loosen(self):
        edges = np.repeat(np.arange(len(self.kinds)), self.counts).tolist()
        dropped = self.random.sample(edges, self.random.randint(1, 1 + int(DROPPED_SHARE * len(edges))))
        np.subtract.at(self.counts, dropped, 1)

    def instance(self):
        """One coflow a window, and its deadlines.

        Each coflow gets a flow on ports of its own with the mean (d + 1) / 2. So those means are the LP's only optimum.
        """
        flows = defaultdict(list)
        for (src, dst, release, deadline), count in zip(self.kinds, self.counts.tolist(), strict=True):
            flows[release, deadline] += [(src, dst, count)] if count > 0 else []
        coflows = [
            cb.Coflow(f"{r}-{d}", [*edges, (f"own-{r}-{d}", f"own-{r}-{d}", d - 2 * r)], release=r)
            for (r, d), edges in flows.items()
        ]
        return cb.Instance(coflows, "deadline-counterexample"), [d for _, d in flows]

    def has_matching(self):
        matching = RoundHypergraph(*self.instance(), copies=1).perfect_matching("highs", TimeLimit())
        self.busy = {
            (int(port), t)
            for _, *ports, start, length in (matching.runs() if matching else ())
            for port in ports
            if port.isdigit()
            for t in range(start, start + length)
        }
        return matching is not None


def hunt(seed, minutes, walks=None, *, control=False):
    """The sizes of the distinct tight instances by their windows, the walks made, and a counterexample or None."""
    sizes, end = defaultdict(list), time.process_time() + 60 * minutes
    for n, (name, windows) in enumerate(itertools.cycle(WINDOWS.items())):
        if n == walks or time.process_time() > end:
            return sizes, n, None
        random, seen = Random(f"{seed} {n}"), set()
        walk = Walk(windows(random), random, control)
        for _ in range(TIGHTENINGS):
            walk.tighten()
            if (key := walk.counts.tobytes()) not in seen:
                seen.add(key)
                sizes[name].append(int(walk.counts.sum()))
                if not walk.has_matching():
                    return sizes, n + 1, walk.instance()[0]
            walk.loosen()
        print(f"walk {n + 1}: {sum(map(len, sizes.values())):,} tight instances", end="\r", file=sys.stderr)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--minutes", type=float, default=20, help="of processor time")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--walks", type=int, help="stop after this many, to repeat a hunt exactly")
    parser.add_argument("--control", action="store_true", help="hunt where there are counterexamples")
    given = parser.parse_args()
    sizes, walks, counterexample = hunt(given.seed, given.minutes, given.walks, control=given.control)
    rows = [["windows", "up to 50 units", "51 to 100", "101 to 200", "largest"]]
    for name, found in sizes.items():
        classes = Counter((size > 50) + (size > 100) for size in found)
        rows.append([name, *(f"{classes[n]:,}" for n in range(3)), max(found)])
    show(f"Tight instances in {walks} walks, {time.process_time() / 60:.1f} minutes", rows)
    if counterexample is None:
        print("H had a perfect matching in every one.")
    elif given.control:
        print("The last one has no perfect matching, as expected of the control.")
    else:
        cb.write(counterexample, path := f"{counterexample.name}.csv")
        print(f"The last one has no perfect matching. To confirm that: coflowbench claims {path}")


if __name__ == "__main__":
    main()
