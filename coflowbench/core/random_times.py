"""Random release times and deadlines, for coflows that have been drawn."""

from __future__ import annotations

import itertools
import math
from fractions import Fraction
from random import Random

from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import MAX_HORIZON
from coflowbench.core.instance import Instance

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
