"""Parallel switches, their clocks, and what must go whole to one of them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from coflowbench.core.arrays import Ints, frozen
from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import MAX_HORIZON
from coflowbench.core.instance import Instance

COFLOW, FLOW = ASSIGNMENTS = "coflow", "flow"
"""The values of --assign."""
MAX_SWITCHES = 64
MAX_SPEED = 10**6
"""And its inverse is the least."""

Speeds = tuple[int | float, ...]
"""As options and JSON hold them. A float stands for the decimal that it prints as."""
GivenSpeeds = Iterable[float | Fraction] | str | None


@dataclass(frozen=True)
class Fabric:
    """Copies of the switch. Round t of one with the speed s is the time from (t - 1) / s to t / s.

    Methods and proofs count time in ticks, of which every round has a whole number.
    """

    speeds: tuple[Fraction, ...] = (Fraction(1),)
    whole_flows: bool = False  # each flow goes to one switch. Otherwise each coflow does

    @classmethod
    def of(cls, switches: int, speeds: Speeds, assign: str) -> Fabric:
        """From the options. Without speeds, all are 1."""
        return cls(tuple(Fraction(str(speed)) for speed in speeds or [1] * switches), assign == FLOW)

    @property
    def count(self) -> int:
        return len(self.speeds)

    @cached_property
    def ticks(self) -> int:
        """In one unit of time."""
        return math.lcm(*(speed.numerator for speed in self.speeds))

    @cached_property
    def periods(self) -> Ints:
        """The ticks of one round, for each switch."""
        return frozen([int(self.ticks / speed) for speed in self.speeds])

    def rounds_before(self, releases: Ints) -> Ints:
        """[switch, n]: how many of its rounds begin before releases[n]. That is the release on its own clock."""
        return np.asarray(-(-releases * self.ticks // self.periods[:, None]))

    def horizon(self, instance: Instance) -> int:
        """The tick by which even the slowest switch could send everything."""
        return int(instance.releases.max(initial=0)) * self.ticks + (instance.units + 1) * int(self.periods.max())

    def require_fit(self, instance: Instance) -> None:
        """Raise `InputError` unless its rounds and ticks fit the arrays."""
        instance.require_whole()
        longest = self.ticks / min(Fraction(1), *self.speeds)  # of a unit of time and the rounds, in ticks
        if max(instance.horizon, 1) * longest > MAX_HORIZON:
            raise InputError(
                f"at these speeds, exact times for {instance.name!r} need more than {MAX_HORIZON:,} steps; "
                "give --speeds with fewer digits, or a larger --unit"
            )


def speeds_from(given: object) -> Speeds:
    """From numbers, or from text such as 4,1."""
    parts = given.split(",") if isinstance(given, str) else given
    if not isinstance(parts, Iterable):
        raise InputError(f"--speeds is a list of numbers such as 4,1, not {given!r:.40}")
    return tuple(map(_speed, parts))


def _speed(given: object) -> int | float:
    try:
        speed = float(given if isinstance(given, Fraction) else str(given))
    except ValueError:
        speed = math.nan
    if not 1 / MAX_SPEED <= speed <= MAX_SPEED:
        raise InputError(f"--speeds takes decimals from {1 / MAX_SPEED:f} to {MAX_SPEED}, as in 4,1, not {given!r:.40}")
    if Fraction(str(speed)) != Fraction(str(given)):
        raise InputError(f"--speeds takes decimals of up to 15 digits, not {given!r:.40}")
    return int(speed) if speed.is_integer() else speed


def canonical(switches: object, speeds: object, assign: object) -> tuple[int, Speeds, str]:
    """The three options, so that one problem has one spelling: no speeds if all are 1, and no choice on one switch."""
    listed = () if speeds is None else speeds_from(speeds)
    if isinstance(switches, bool) or not isinstance(switches, int | np.integer):
        raise InputError(f"--switches is a whole number, not {switches!r:.40}")
    if listed and switches not in (1, len(listed)):
        raise InputError(f"--switches {switches} needs as many --speeds, not {len(listed)}")
    count = len(listed) or int(switches)
    if not 1 <= count <= MAX_SWITCHES:
        raise InputError(f"there may be 1 to {MAX_SWITCHES} switches, not {count}")
    if assign not in ASSIGNMENTS:
        raise InputError(f"--assign is {' or '.join(ASSIGNMENTS)}, not {assign!r:.40}")
    return count, () if set(listed) == {1} else listed, str(assign) if count > 1 else COFLOW
