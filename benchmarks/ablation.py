"""What each method wins: the same work with it and without it, on instances where it should matter.

    python -m benchmarks.ablation PART...

A method is switched off by patching it here, so the product has no switches. Each part takes under two minutes.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from unittest.mock import patch

import numpy as np

import coflowbench as cb
from benchmarks.measure import measure
from benchmarks.targets import DATA, facebook_trace, public_sets, show
from coflowbench.algorithms.primal_dual import sincronia
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import CCT, offset
from coflowbench.lp.value import solve_lp
from coflowbench.optimum.bounds import by_size
from coflowbench.optimum.bounds.prefixes import TableBuilder
from coflowbench.optimum.improvement import anytime
from coflowbench.optimum.search.in_rounds import GroupInRounds
from coflowbench.optimum.search.tails import tail_widths
from coflowbench.problems.rounds import optimum

SEED = 101
"""Of the generated instances. No method was tuned on them."""
PROOF_SHARE = 0.8


def lp_bounds(instance, time_limit):
    value = solve_lp(instance, time_limit).value
    return value.lower, value.upper


def optimum_bounds(instance, time_limit):
    """As in `gap`: the search for a proof, and then annealing alone."""
    found = optimum.search(sincronia(instance), "order", "highs", time_limit.share(PROOF_SHARE))
    return found.lower, optimum.anneal(found, time_limit, lambda _: None).cost


def shipped(name):
    return name, cb.read(next(DATA.glob(f"*/{name}.csv")))


def fresh(family, coflows, ports, max_release=0):
    name = f"{family} {coflows} x {ports}" + (", releases" if max_release else "")
    shape = {"coflows": coflows, "ports": ports, "max_size": 100, "max_release": max_release}
    return name, cb.generate(family, **shape, seed=SEED)


def public(*names):
    folder = public_sets()
    return [(name.split("/")[1].removesuffix(".txt"), cb.read(folder / name)) for name in names] if folder else []


def facebook():
    path = facebook_trace()
    return [("Facebook trace", cb.read(path))] if path else []


def highs_on_the_grid():
    return patch("coflowbench.lp.interior.suits", lambda _: False)


def only_from_the_end():
    return patch.object(GroupInRounds, "_has_front", False)


def plain_search_for_tails():
    """The branch and bound starts at the front, on a table from the end that is as wide as a tail."""

    def branch(group, builder, width):
        for its_width in tail_widths(width, builder.widest):
            table = builder.build(group.target, its_width, group.time_limit)
            yield from group._branch(table, stop_at=table.cutoff)

    return patch.object(GroupInRounds, "_branch_on_tails", branch)


def only_neighbours():
    """The bound by size keeps its small groups of coflows that complete at about the same time."""

    def partitions(incumbent, coflows, time_limit):
        return [by_size._neighbours(incumbent, coflows)]

    return patch.object(by_size, "_partitions", partitions)


def no_annealing_of_coflows():
    """The order of the coflows stays that of the incumbent, and the time goes to the other methods and the search."""
    return patch.object(anytime, "PARAMS", replace(anytime.PARAMS, offline_steps=0, released_steps=0))


def no_rolling_horizon():
    return patch.object(anytime, "slot_lengths", lambda _: [])


@dataclass
class Part:
    method: str
    switched_off: Callable
    instances: Callable
    seconds: float
    bounds: Callable = optimum_bounds


PARTS = {
    "interior": Part(
        "our interior point method",
        highs_on_the_grid,
        lambda: [shipped("m08"), shipped("h04"), fresh("dense", 12, 5), fresh("uniform", 20, 6, 1000)],
        8,
        lp_bounds,
    ),
    "front": Part(
        "the DP from the front",
        only_from_the_end,
        lambda: [shipped("h07"), shipped("h09"), fresh("dense", 30, 6), fresh("sparse", 35, 12, 300)],
        12,
    ),
    "tails": Part(
        "the search of the tails",
        plain_search_for_tails,
        lambda: [
            *public(*(f"coflowlib/off_facebook_m10_{name}.txt" for name in ("c40_in005", "c60_in002", "c60_in003"))),
            fresh("mapreduce", 40, 10),
            fresh("mapreduce", 60, 10),
        ],
        10,
    ),
    "leaders": Part(
        "the leaders' bound",
        only_neighbours,
        lambda: [*facebook(), fresh("mapreduce", 120, 30, 5000)],
        20,
    ),
    "offline": Part(
        "annealing of coflows, offline",
        no_annealing_of_coflows,
        lambda: [*public("open-shop/t1_0331"), fresh("open-shop", 100, 10), fresh("sparse", 100, 10)],
        12,
    ),
    "released": Part(
        "annealing of coflows, with releases",
        no_annealing_of_coflows,
        lambda: [shipped("h10"), fresh("open-shop", 100, 10, 1500), fresh("sparse", 100, 10, 1500)],
        12,
    ),
    "horizon": Part(
        "the rolling horizon",
        no_rolling_horizon,
        lambda: [shipped("h02"), fresh("sparse", 100, 10), fresh("sparse", 400, 10, 6000)],
        12,
    ),
}


def outcome(part, instance):
    """The bounds count from the releases on, so that these do not flatter the gap."""
    started = time.perf_counter()
    lower, upper = (Fraction(end) - offset(instance, CCT) for end in part.bounds(instance, TimeLimit(part.seconds)))
    seconds, gap = time.perf_counter() - started, float(upper / lower - 1)
    if part.bounds is lp_bounds:
        return f"{gap:.0e}, {seconds:.1f} s"
    if not gap:
        return f"proved, {seconds:.1f} s"
    return f"[{round(lower):,}, {round(upper):,}], {gap:.2%}"


def warm_up():
    """Load the compiled code before any clock starts."""
    for _, instance in (fresh("dense", 24, 3), fresh("dense", 24, 3, 500)):
        incumbent = anytime.Anytime(sincronia(instance), TimeLimit(), lambda _: None).improve(Fraction(0), turns=1)
        by_release = instance.select(np.argsort(instance.releases, kind="stable").tolist())
        TableBuilder(by_release, TimeLimit()).build(int(incumbent.cost), 10, TimeLimit())


def run(part):
    rows = [["instance", "with it", "without it"]]
    for name, instance in part.instances():
        with part.switched_off():
            without = outcome(part, instance)
        rows.append([name, outcome(part, instance), without])
    show(f"Without {part.method}, {part.seconds} s an instance", rows)


def ablation():
    for name in PARTS:
        print(measure("benchmarks.ablation", name).output, flush=True)


if __name__ == "__main__":
    if not sys.argv[1:] or set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"{__doc__}\nThe parts are {', '.join(PARTS)}.")
    warnings.simplefilter("ignore", UserWarning)  # what the readers assume about the public files
    warm_up()
    for chosen in sys.argv[1:]:
        run(PARTS[chosen])
