"""Small instances with deadlines, and their optima by brute force and by the literal model."""

import functools
import itertools
import runpy
from fractions import Fraction
from random import Random

import pyomo.environ as pyo
from oracles import ROOT, WEIGHTS, matchings, ports_of

import coflowbench as cb
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.variant import FAST

EXAMPLE = ROOT / "datasets" / "deadlines" / "d01.csv"
TIMETABLE = cb.Instance(
    cb.Coflow(coflow.id, coflow.flows, coflow.weight, coflow.release, deadline)
    for coflow, deadline in zip(cb.read(ROOT / "datasets/small/half-integral.csv").coflows, (2, 3, 2, 3), strict=True)
)
"""All of its weight of 10 can be on time with rates, but not in whole rounds."""


def search(instance, rates, *, method=FAST, time_limit=None):
    """The package's search, in this process and from the empty schedule."""
    variant, nothing = variant_of(Problem("on-time", rates)), cb.first_fit(instance, [], partial=True)
    return variant.search(nothing, method, "highs", time_limit or TimeLimit(), lambda _: None)


def stream(seed, coflows):
    """One long busy period."""
    random, drawn = Random(seed), []
    for i in range(coflows):
        flows = [(*random.choices(range(3), k=2), random.randint(1, 4)) for _ in range(random.randint(1, 2))]
        due = i + sum(size for *_, size in flows) + random.randint(1, 4)
        drawn.append(cb.Coflow(i, flows, random.randint(1, 3), i, due))
    return cb.Instance(drawn)


def with_deadlines(seed, *, coflows=5, ports=3, flows=3, bipartite=True, sizes=(1, 1, 1, 2)):
    """Tight, fractional, hopeless and missing deadlines, empty coflows, zero weights, and releases."""
    random = Random(seed)
    releases = random.choice([[0], [0, 1, 2], [0, 1, 2, 3, 4, 9]])
    drawn = []
    for i in range(random.randint(max(1, coflows - 2), coflows)):
        ends = [
            random.choices(range(ports), k=2) if bipartite else random.sample(range(ports), 2)
            for _ in range(random.choice([0, *[*range(1, flows + 1)] * 5]))
        ]
        own, release = [(*pair, random.choice(sizes)) for pair in ends], random.choice(releases)
        alone = max(
            sum(Fraction(size) for *pair, size in own if pair[side] == p) for p in range(ports) for side in (0, 1)
        )
        slack = Fraction(random.choice([-1, 0, 0, 0, 1, 2, 2, 2, 3, 4]), 2)
        deadline = None if random.random() < 0.05 else release + max(alone + slack, 0)
        drawn.append(cb.Coflow(f"c{i}", own, random.choice(WEIGHTS if seed % 3 else [1]), release, deadline))
    return cb.Instance(drawn, f"deadlines-{seed}", bipartite=bipartite)


def brute_force_in_rounds(instance):
    """Try every set of coflows, and for it every matching in every round."""
    due = [coflow for coflow in instance.coflows if coflow.deadline is not None]
    sets = (chosen for size in range(len(due) + 1) for chosen in itertools.combinations(due, size))
    by_weight = sorted(sets, key=lambda chosen: -sum(coflow.weight for coflow in chosen))
    best = next(chosen for chosen in by_weight if _fits_in_rounds(instance, chosen))
    return sum(coflow.weight for coflow in instance.coflows if coflow.deadline is None or coflow in best)


def _fits_in_rounds(instance, coflows):
    flows = [(coflow, flow) for coflow in coflows for flow in coflow.flows]
    ports = [ports_of(instance, flow) for _, flow in flows]

    @functools.cache
    def fits(time, left):
        waiting = [n for n, units in enumerate(left) if units]
        if any(time + left[n] > flows[n][0].deadline for n in waiting):
            return False
        ready = [n for n in waiting if flows[n][0].release <= time]
        after = (tuple(units - (n in sent) for n, units in enumerate(left)) for sent in matchings(ports, ready, set()))
        return not waiting or any(fits(time + 1, rest) for rest in after)

    return fits(0, tuple(flow.size for _, flow in flows))


@functools.cache
def _literal_model():
    return runpy.run_path(str(ROOT / "models" / "on_time_mip.py"))["build"]


def textbook_optimum(instance, rates):
    model = _literal_model()(instance, rates)
    if not any(coflow.weight for coflow in instance.coflows):
        return 0
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0, "threads": 1})
    return sum(coflow.weight * round(model.z[i].value) for i, coflow in enumerate(instance.coflows))


def on_time_weight(instance, completions):
    """`completions` has None for a coflow that is left out."""
    done = [(coflow, completions[coflow.id]) for coflow in instance.coflows if completions[coflow.id] is not None]
    return sum(coflow.weight for coflow, time in done if coflow.deadline is None or time <= coflow.deadline)
