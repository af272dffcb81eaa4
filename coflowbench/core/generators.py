"""Seeded families of random instances."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Sequence
from fractions import Fraction
from random import Random

import numpy as np
import psutil

from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import MAX_FLOWS, MAX_HORIZON
from coflowbench.core.instance import Instance, instance_from_arrays
from coflowbench.core.random_coflows import FAMILIES, Flows, coflowsim, dcoflow, sampler
from coflowbench.core.random_times import with_deadlines, with_poisson_arrivals
from coflowbench.core.tight_families import TIGHT_FAMILIES, tight_instance
from coflowbench.core.weights import MAX_WEIGHT, exact_number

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
