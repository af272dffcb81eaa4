"""The paper's claims, each as a check of explicit inputs that reports both sides of its inequality."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from coflowbench.certificates.lp import lp_upper
from coflowbench.certificates.reading import BadCertificate
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, interval_to_json, point, quotient
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.hypergraph.conditions import AHARONI_HAXELL, decide
from coflowbench.hypergraph.rounds import RoundHypergraph
from coflowbench.hypergraph.stretch import Stretch, TimedMatching, to_rounds
from coflowbench.lp.solutions import FractionalSchedule

CONJECTURE = "deadline-conjecture"
STATEMENTS = {
    "section-3": "as matchings in continuous time, ceil(C'_i) <= C_i",
    "lemma-3": "E[ceil(C_i(θ)/θ)] <= 2 c_i",
    "lemma-3-repaired": "1 <= the share that the averaged stretch has sent by 2 c_i - 1",
    "lemma-4": "2 |X| <= ν(H'_X), and H' has a perfect matching",
    "theorem-5": "optimum <= 4 LP, by a perfect matching of H'",
    "lemma-6": "C_i <= r_i + 2 Δ(F_1 ... F_i) - 1 in Algorithm 1",
    "lemma-7": "Δ(F_1 ... F_i) <= 2 c_i",
    "theorem-8": "Algorithm 1's cost <= 4 LP, or 5 LP with release times",
    "theorem-9": "C_i <= 2 deadline_i in Algorithm 2",
    CONJECTURE: "our conjecture, unproved: H itself has a perfect matching, so C_i <= ceil(2 c_i - 1)",
}


@dataclass(frozen=True)
class Claim:
    """One inequality, `lhs <= rhs`, at the place where it is tightest or fails.

    Attributes:
        holds: True, false, or None if it is undecided or does not apply.
        lhs: The left side, as an `Interval`.
        rhs: The right side, as an `Interval`.
        witness: A dictionary that names the place.
        message: Why it is undecided or does not apply.
        conjecture: It is not the paper's claim, so a failure is a discovery.
    """

    holds: bool | None = None
    lhs: Interval = field(default_factory=Interval)
    rhs: Interval = field(default_factory=Interval)
    witness: dict[str, Any] = field(default_factory=dict)
    message: str = ""
    applicable: bool = True
    known: bool = False  # a failure that is on record
    conjecture: bool = False  # not the paper's, so a failure is a discovery

    @property
    def violated(self) -> bool:
        """Whether this is a failed check."""
        return self.holds is False and not (self.known or self.conjecture)

    @property
    def status(self) -> str:
        """One of "holds", "fails", "undecided" and "not applicable"."""
        return {True: "holds", False: "fails", None: "undecided"}[self.holds] if self.applicable else "not applicable"

    @property
    def tightness(self) -> Fraction:
        """lhs / rhs, at least."""
        return quotient(self.lhs, self.rhs).lower or Fraction(0)

    def cells(self) -> list[str]:
        """The verdict and both sides, for a table."""
        sides = ("" if side == Interval() else str(side) for side in (self.lhs, self.rhs))
        status = self.status
        if self.known:
            status += " (known)"
        if self.conjecture:
            status += " (our conjecture)"
        return [status, *sides]

    def to_json(self) -> dict[str, Any]:
        record: dict[str, Any] = {"holds": self.holds, "status": self.status, "known": self.known}
        record |= {
            "conjecture": self.conjecture,
            "lhs": interval_to_json(self.lhs),
            "rhs": interval_to_json(self.rhs),
            "witness": self.witness or None,
        }
        return record | ({"message": self.message} if self.message else {})


def at_most(lhs: Interval | Fraction | int, rhs: Interval | Fraction | int, **witness: Any) -> Claim:
    """It holds or fails only if that is so for all values in the two intervals. Otherwise it is undecided."""
    left, right = (side if isinstance(side, Interval) else point(side) for side in (lhs, rhs))
    if left.upper is not None and right.lower is not None and left.upper <= right.lower:
        return Claim(True, left, right, witness)
    fails = left.lower is not None and right.upper is not None and left.lower > right.upper
    return Claim(False if fails else None, left, right, witness)


def everywhere(claims: Iterable[Claim]) -> Claim:
    """A failure if there is one, else an undecided case, else the tightest."""
    severity = {False: 2, None: 1, True: 0}
    return max(claims, key=lambda claim: (severity[claim.holds], claim.tightness), default=at_most(0, 0))


def _with_flows(instance: Instance) -> list[int]:
    return np.flatnonzero(instance.bottlenecks).tolist()


def _prefix_degrees(instance: Instance, order: Sequence[int]) -> list[tuple[int, int]]:
    """Each coflow with flows, and the largest port load of the coflows up to it."""
    degrees = np.cumsum(instance.loads[list(order)], axis=0).max(axis=1, initial=0).tolist()
    return [(i, degree) for i, degree in zip(order, degrees, strict=True) if instance.flows_of(i)]


def section_3(schedule: FractionalSchedule, matchings: Sequence[TimedMatching]) -> Claim:
    """The matchings must be disjoint in time, and must convert back to the same fractional schedule."""
    instance = schedule.instance
    ends = [Fraction(0)] * instance.n_coflows  # each coflow's completion in continuous time
    for matching in matchings:
        ports = {*instance.src[list(matching.flows)], *instance.dst[list(matching.flows)]}
        if len(ports) < 2 * len(matching.flows):
            return Claim(False, message=f"the flows sent from time {matching.begin} are not a matching")
        for i in instance.owner[list(matching.flows)]:
            ends[i] = max(ends[i], matching.end)
    if any(a.end > b.begin for a, b in pairwise(matchings)):
        return Claim(False, message="two matchings overlap in time")
    # What each flow sends in each round. A piece spreads its amount evenly over its rounds.
    rounds = {
        (f, t): amount / (last - first + 1)
        for f, first, last, amount in schedule.pieces()
        if amount
        for t in range(first, last + 1)
    }
    if rounds != {(f, t): amount for f, t, _, amount in to_rounds(instance, matchings).pieces()}:
        return Claim(False, message="converting the matchings back gives other rounds")
    last_rounds = dict(sorted((int(instance.owner[f]), t) for f, t in rounds))  # each coflow's last pair stays
    return everywhere(
        at_most(math.ceil(ends[i]), last_rounds[i], coflow=instance.ids[i], matchings=len(matchings))
        for i in _with_flows(instance)
    )


def lemma_3(stretch: Stretch, c: Sequence[Fraction]) -> Claim:
    ids = stretch.instance.ids
    return everywhere(
        at_most(stretch.expected_deadline(i), 2 * c[i], coflow=ids[i], c=str(c[i]))
        for i in _with_flows(stretch.instance)
    )


def lemma_3_repaired(stretch: Stretch, c: Sequence[Fraction], averaged: FractionalSchedule | None) -> Claim:
    """If given, the averaged schedule must also respect every capacity and release."""
    instance = stretch.instance
    if averaged and (fault := infeasibility(averaged)):
        return Claim(False, message=fault)
    deadlines = [2 * c[i] - 1 for i in instance.owner]
    return everywhere(
        at_most(1, stretch.averaged_share(f, d), flow=instance.flow_name(f), deadline=str(d))
        for f, d in enumerate(deadlines)
    )


def infeasibility(schedule: FractionalSchedule) -> str:
    try:
        lp_upper(schedule.instance, schedule.to_json())
    except BadCertificate as error:
        return f"the stretched schedule is not feasible: {error}"
    return ""


def lemma_4(graph: RoundHypergraph, matching: Schedule | None, solver: str, deadline: TimeLimit) -> Claim:
    """The inequality from the lemma's proof, at the worst X, and the lemma itself."""
    verdict = decide(graph, AHARONI_HAXELL, solver, deadline)
    claim = at_most(
        2 * verdict.size,
        verdict.number,
        deadlines=list(graph.deadlines),
        flows=verdict.details.get("flows", []),
    )
    if matching is None or np.any(matching.completion > graph.windows[1]):
        return replace(claim, holds=False, message="H' has no perfect matching")
    claim = replace(claim, witness=claim.witness | {"completions": matching.completion.tolist()})
    if claim.holds and verdict.size and not verdict.worst:
        return replace(claim, message="a perfect matching was found; this X is the worst found in time")
    return claim


def theorem_5(opt: Interval, lp: Interval, matching: Schedule | None) -> Claim:
    """The proof's own schedule must meet the bound too."""
    bound = _times(4, lp)
    if matching and at_most(matching.cost, bound).holds is False:
        return replace(at_most(matching.cost, bound), message="the perfect matching of H' costs too much")
    return at_most(opt, bound, **({"matching_cost": str(matching.cost)} if matching else {}))


def lemma_6(schedule: Schedule, order: Sequence[int]) -> Claim:
    instance = schedule.instance
    return everywhere(
        at_most(int(schedule.completion[i]), int(instance.releases[i]) + 2 * degree - 1, coflow=instance.ids[i])
        for i, degree in _prefix_degrees(instance, order)
    )


def lemma_7(instance: Instance, c: Sequence[Fraction], order: Sequence[int]) -> Claim:
    return everywhere(
        at_most(degree, 2 * c[i], coflow=instance.ids[i]) for i, degree in _prefix_degrees(instance, order)
    )


def theorem_8(schedule: Schedule, lp: Interval) -> Claim:
    factor = 5 if schedule.instance.has_releases else 4
    return at_most(schedule.cost, _times(factor, lp), factor=factor)


def theorem_9(schedule: Schedule, deadlines: Sequence[int]) -> Claim:
    """Time counts from the release that all coflows share."""
    instance, origin = schedule.instance, schedule.instance.first_release
    return everywhere(
        at_most(
            int(schedule.completion[i]) - origin,
            2 * (deadlines[i] - origin),
            coflow=instance.ids[i],
            deadlines=list(deadlines),
        )
        for i in _with_flows(instance)
    )


def deadline_conjecture(graph: RoundHypergraph, matching: Schedule | None) -> Claim:
    """`graph` is H, and `matching` is None if it has no perfect one."""
    instance, deadlines = graph.instance, list(graph.deadlines)
    if matching is None:
        return Claim(False, witness={"deadlines": deadlines}, message="H has no perfect matching")
    ends = matching.completion.tolist()
    return everywhere(
        at_most(ends[i], deadlines[i], coflow=instance.ids[i], deadlines=deadlines, completions=ends)
        for i in _with_flows(instance)
    )


def _times(factor: int, value: Interval) -> Interval:
    return Interval(*(None if end is None else factor * end for end in (value.lower, value.upper)))
