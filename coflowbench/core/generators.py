"""Seeded families of random instances."""

from __future__ import annotations

import itertools
import math
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from random import Random
from typing import NamedTuple

import numpy as np
import psutil

from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import MAX_FLOWS, MAX_HORIZON
from coflowbench.core.instance import Instance, instance_from_arrays
from coflowbench.core.names import natural_key
from coflowbench.core.tight_families import TIGHT_FAMILIES, tight_instance
from coflowbench.core.weights import MAX_WEIGHT, exact_number

# How each random family draws one coflow, on a switch with `ports` inputs and as many outputs.


Flows = Iterable[tuple[int, int, int]]
"""Each is an input, an output and a size."""


def _pairs(fewest: Callable[[int], int], most: Callable[[int], int]) -> Callable[[Random, int, int], Flows]:
    def draw(random: Random, ports: int, max_size: int) -> Flows:
        pairs = random.sample(range(ports**2), random.randint(fewest(ports), most(ports)))
        return ((*divmod(pair, ports), random.randint(1, max_size)) for pair in pairs)

    return draw


def _mapreduce(random: Random, ports: int, max_size: int) -> Flows:
    def log_uniform(top: int) -> int:
        return min(top, math.floor((top + 1) ** random.random()))

    mappers, reducers = (random.sample(range(ports), log_uniform(ports)) for _ in range(2))
    scale = log_uniform(max_size)
    sizes = {reducer: random.randint(math.ceil(scale / 2), scale) for reducer in reducers}
    return ((mapper, reducer, sizes[reducer]) for reducer, mapper in itertools.product(reducers, mappers))


def _open_shop(random: Random, ports: int, max_size: int) -> Flows:
    return [(p, p, random.randint(1, max_size)) for p in sorted(random.sample(range(ports), random.randint(1, ports)))]


FAMILIES: dict[str, Callable[[Random, int, int], Flows]] = {
    "uniform": _pairs(lambda _: 1, lambda ports: ports**2),
    "sparse": _pairs(lambda _: 1, lambda ports: ports),
    "dense": _pairs(lambda ports: math.ceil(ports**2 / 2), lambda ports: ports**2),
    "mapreduce": _mapreduce,
    "open-shop": _open_shop,
}
"""These draw sizes from 1 to `max_size`. The families below have sizes of their own, which a `unit` rounds up."""


class _JobClass(NamedTuple):
    percent: int
    wide: bool
    megabytes: tuple[int, int]


COFLOWSIM_CLASSES = (
    _JobClass(41, wide=False, megabytes=(1, 10)),
    _JobClass(29, wide=False, megabytes=(10, 1000)),
    _JobClass(9, wide=True, megabytes=(1, 10)),
    _JobClass(21, wide=True, megabytes=(10, 1000)),
)
COFLOWSIM_WIDTH = 5
"""A narrow job has at most this many mappers, and at most as many reducers. A wide one has at least this many."""


def coflowsim(random: Random, ports: int, unit: Fraction) -> Flows:
    """The synthetic jobs of CoflowSim. Each reducer draws a size, and gets that much from every mapper."""
    [job] = random.choices(COFLOWSIM_CLASSES, [each.percent for each in COFLOWSIM_CLASSES])
    border = min(COFLOWSIM_WIDTH, ports)
    widths = (border, ports) if job.wide else (1, border)
    mappers, reducers = (random.sample(range(ports), random.randint(*widths)) for _ in range(2))
    sizes = {reducer: math.ceil(random.randint(*job.megabytes) / unit) for reducer in reducers}
    return ((mapper, reducer, sizes[reducer]) for reducer, mapper in itertools.product(reducers, mappers))


DCOFLOW_SINGLE_SHARE, DCOFLOW_DEVIATION, DCOFLOW_WIDE_SIZE = 0.6, 0.2, 0.8


def dcoflow(random: Random, ports: int, unit: Fraction) -> Flows:
    """The synthetic traffic on which DCoflow was measured: single flows, and wide coflows of smaller flows."""
    if random.random() < DCOFLOW_SINGLE_SHARE:
        count, factor = 1, 1.0
    else:
        count, factor = random.randint(math.ceil(2 * ports / 3), ports), DCOFLOW_WIDE_SIZE
    for pair in random.sample(range(ports**2), count):
        size = factor * random.normalvariate(1, DCOFLOW_DEVIATION)
        yield *divmod(pair, ports), max(1, math.ceil(size / unit))


def sampler(trace: Instance) -> Callable[[Random, int, Fraction], Flows]:
    """Draws the trace's coflows with replacement. Its k-th port, in the order of the labels, becomes k mod `ports`."""
    with_flows = np.flatnonzero(np.diff(trace.offsets)).tolist()
    if not with_flows:
        raise InputError(f"the trace {trace.name!r} has no flows to draw from")
    ranks = {label: k for k, label in enumerate(sorted(dict.fromkeys(trace.labels), key=natural_key))}
    rank_of_node = np.array([ranks[label] for label in trace.labels])

    def draw(random: Random, ports: int, unit: Fraction) -> Flows:
        flows = trace.flows_in([random.choice(with_flows)])
        sources, targets = ((rank_of_node[nodes[flows]] % ports).tolist() for nodes in (trace.src, trace.dst))
        folded: Counter[tuple[int, int]] = Counter()
        for source, target, size in zip(sources, targets, trace.size[flows].tolist(), strict=True):
            folded[source, target] += size
        return ((*pair, math.ceil(size * trace.scale / unit)) for pair, size in folded.items())

    return draw


# Random release times and deadlines, for coflows that have been drawn.


SLACK_STEPS = 100
"""A slack factor is drawn in so many steps, which keeps deadlines short decimals."""


def with_poisson_arrivals(instance: Instance, load: Fraction, ports: int, random: Random) -> Instance:
    """On average, `load` times `ports` units arrive in a round. The first coflow comes at 0, and times round down."""
    mean_wait = instance.units / (instance.n_coflows * ports * load)
    waits = (mean_wait * random.expovariate(1) for _ in range(instance.n_coflows - 1))
    releases = [math.floor(time) for time in itertools.accumulate(waits, initial=0.0)]
    if releases[-1] + instance.units > MAX_HORIZON:
        raise InputError(f"--load puts a release above the limit of {MAX_HORIZON:,} rounds")
    return instance.select(range(instance.n_coflows), releases=releases)


def with_deadlines(instance: Instance, least: Fraction, most: Fraction, random: Random) -> Instance:
    """Each coflow is due after its time alone, times a factor that is uniform from `least` to `most`."""
    deadlines = []
    for release, alone in zip(instance.releases.tolist(), instance.bottlenecks.tolist(), strict=True):
        factor = least + (most - least) * Fraction(random.randint(0, SLACK_STEPS), SLACK_STEPS)
        deadlines.append(release + factor * alone)
    if max(deadlines, default=0) >= MAX_HORIZON:
        raise InputError(f"--slack puts a deadline above the limit of {MAX_HORIZON:,} rounds")
    return instance.select(range(instance.n_coflows), deadlines=deadlines)


DEFAULT_MAX_SIZE = 5
DEFAULT_UNITS = {"coflowsim": 1, "dcoflow": 0.1, "sample": 1}
"""The families that have sizes of their own. Those of dcoflow are near 1, so whole units would make them all alike."""
ALL_FAMILIES = (*FAMILIES, *DEFAULT_UNITS, *TIGHT_FAMILIES)
BYTES_PER_COFLOW, BYTES_PER_FLOW = 200, 150
"""Less than what building an instance was measured to take."""


def generate(
    family: str = "uniform",
    *,
    coflows: int = 5,
    ports: int = 4,
    max_size: int = DEFAULT_MAX_SIZE,
    max_weight: int = 10,
    max_release: int = 0,
    seed: int = 0,
    slack: Sequence[float] | str | None = None,
    load: float | None = None,
    unit: float | str | None = None,
    trace: Instance | None = None,
) -> Instance:
    """Make a random `Instance`, or one on which a bound is tight.

    Args:
        family: "uniform", "sparse", "dense", "mapreduce", "open-shop", "coflowsim", "dcoflow" and "sample" are random.
            "parallel", "triangle", "first-fit-trap", "tie-trap" and "release-trap" make a bound tight, and depend on
            `max_size` alone.
        coflows: The number of coflows.
        ports: The number of inputs, and of outputs.
        max_size: The largest flow.
        max_weight: The largest weight.
        max_release: The latest release time.
        seed: The same seed gives the same instance.
        slack: With `(a, b)`, each coflow is due a to b times its time alone after its release.
        load: Let the coflows arrive as a Poisson process that brings this share of the ports' capacity. Neither this
            nor `slack` changes the flows or the weights.
        unit: "coflowsim", "dcoflow" and "sample" have sizes of their own, which are rounded up to multiples of this.
        trace: The instance from which "sample" draws its coflows.
    """
    if family not in ALL_FAMILIES:
        raise InputError(f"unknown family {family!r}; there are {', '.join(ALL_FAMILIES)}")
    if min(coflows, ports, max_size, max_weight) < 1 or max_release < 0:
        raise InputError("coflows, ports, sizes and weights must be at least 1, and releases at least 0")
    _refuse_idle_options(family, max_size, max_release, load, unit, trace)
    factors = None if slack is None else _slack_range(slack)
    share = None if load is None else _positive(load, "--load")
    if family in TIGHT_FAMILIES:
        instance = tight_instance(family, max_size)
    else:
        _check_sizes(family, coflows, ports, max_size, max_weight, max_release)
        draw = _drawing(family, ports, max_size, unit, trace)
        instance = _random_instance(f"{family}-{seed}", draw, coflows, max_weight, max_release, Random(seed))
    if share is not None:
        instance = with_poisson_arrivals(instance, share, ports, Random(f"arrivals {seed}"))
    if factors is not None:
        instance = with_deadlines(instance, *factors, Random(f"deadlines {seed}"))
    return instance


def _refuse_idle_options(
    family: str, max_size: int, max_release: int, load: object, unit: object, trace: object
) -> None:
    if family in DEFAULT_UNITS and max_size != DEFAULT_MAX_SIZE:
        raise InputError(f"--max-size is not for {family}, which has sizes of its own; --unit scales them")
    if family not in DEFAULT_UNITS and unit is not None:
        raise InputError(f"--unit is not for {family}, whose sizes are set by --max-size")
    if family != "sample" and trace is not None:
        raise InputError(f"--trace is for the family sample, and not for {family}")
    if load is not None and max_release:
        raise InputError("--load and --max-release both set the release times, so give one")
    if load is not None and family in TIGHT_FAMILIES:
        raise InputError(f"--load is not for {family}, which is a fixed construction")


def _positive(value: object, option: str) -> Fraction:
    if not (number := exact_number(value, option)):
        raise InputError(f"{option} must be above 0")
    return number


def _slack_range(slack: Sequence[float] | str) -> tuple[Fraction, Fraction]:
    ends = slack.split(",") if isinstance(slack, str) else slack
    if not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
        raise InputError(f"--slack takes two factors, as in 1,2, not {slack!r:.40}")
    least, most = (exact_number(end, "--slack") for end in ends)
    if not 0 < least <= most:
        raise InputError(f"--slack A,B needs 0 < A <= B, not {slack!r:.40}")
    return least, most


def _drawing(family: str, ports: int, max_size: int, unit: object, trace: Instance | None) -> Callable[[Random], Flows]:
    """The function that draws one coflow."""
    if family in FAMILIES:
        return lambda random: FAMILIES[family](random, ports, max_size)
    size_of_unit = _positive(DEFAULT_UNITS[family] if unit is None else unit, "--unit")
    if family != "sample":
        draw = coflowsim if family == "coflowsim" else dcoflow
        return lambda random: draw(random, ports, size_of_unit)
    if trace is None:
        raise InputError("the family sample needs a --trace to draw its coflows from")
    if not isinstance(trace, Instance):
        raise InputError(f"a trace is an instance, such as `read` returns, and not {trace!r:.60}")
    sample = sampler(trace)
    return lambda random: sample(random, ports, size_of_unit)


def _random_instance(
    name: str, draw: Callable[[Random], Flows], coflows: int, max_weight: int, max_release: int, random: Random
) -> Instance:
    rows, weights, releases, units = array("q"), [], [], 0
    for i in range(coflows):
        for *ends, size in draw(random):
            if (units := units + size) > MAX_HORIZON:
                raise InputError(f"the sizes add up to more than the limit of {MAX_HORIZON:,} rounds")
            rows.extend((i, *ends, size))
        weights.append(Fraction(random.randint(1, max_weight)))
        releases.append(random.randint(0, max_release))
    # A row for each flow: its coflow, input, output and size. Only the ports that occur get a label.
    table = np.frombuffer(rows, dtype=np.int64).reshape(-1, 4)
    used, codes = np.unique(table[:, 1:3], return_inverse=True)
    src, dst = codes.reshape(-1, 2).T
    return instance_from_arrays(
        [f"c{i + 1}" for i in range(coflows)],
        weights,
        releases,
        owner=table[:, 0],
        src=src,
        dst=dst,
        size=table[:, 3],
        labels=list(map(str, used.tolist())),
        name=name,
        bipartite=True,
    )


def _check_sizes(family: str, coflows: int, ports: int, max_size: int, max_weight: int, max_release: int) -> None:
    """Refuse before anything is drawn."""
    for name, value, limit in (
        ("size", max_size, MAX_HORIZON),
        ("weight", max_weight, MAX_WEIGHT),
        ("release", max_release, MAX_HORIZON),
    ):
        if value > limit:
            raise InputError(f"the largest {name} is above the limit of {limit:,}")
    most = coflows * (ports if family in ("sparse", "open-shop", "dcoflow") else ports**2)
    if most > MAX_FLOWS:
        raise InputError(f"{coflows:,} coflows on {ports:,} ports could pass the limit of {MAX_FLOWS:,} flows")
    likely = max(coflows, most // 2) if family in ("uniform", "sparse", "dense", "open-shop") else coflows
    needed, there = BYTES_PER_COFLOW * coflows + BYTES_PER_FLOW * likely, _memory()
    if needed > there:
        raise InputError(
            f"{coflows:,} coflows on {ports:,} ports need about {needed / 2**30:.1f} GB of memory, "
            f"and there are {there / 2**30:.1f} GB"
        )


def _memory() -> int:
    """The machine's bytes, or this process's limit."""
    cap = psutil.Process().rlimit(psutil.RLIMIT_AS)[0] if hasattr(psutil, "RLIMIT_AS") else -1
    total = psutil.virtual_memory().total
    return min(total, cap) if cap > 0 else total
