"""Coflows and flows as a user gives and sees them, in the user's units."""

from __future__ import annotations

import math
import numbers
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import MAX_HORIZON
from coflowbench.core.weights import exact_number, exact_text, exact_weight

Amount = int | Fraction
"""A size or a release. It is a fraction only in an instance for rates."""


def _amount(value: Any, what: str) -> Amount:
    is_number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
    if is_number and value == value and 0 <= value <= MAX_HORIZON:
        if value == int(value):
            return int(value)
        if isinstance(value, Fraction):
            return value
    raise InputError(f"{what} must be a whole number from 0 to {MAX_HORIZON:,}, or for rates a Fraction, not {value!r}")


def _deadline(value: object, release: Amount) -> Fraction | None:
    if value is None:
        return None
    deadline = exact_number(value, "deadline")
    if deadline < release:
        raise InputError(
            f"its deadline {exact_text(deadline)} is before its release {exact_text(release)}. "
            "A deadline is a time on the releases' clock, not a duration"
        )
    return deadline


class Flow(NamedTuple):
    """Data to send from one input port to one output port.

    Attributes:
        src: The label of the input.
        dst: The label of the output.
        size: The number of units. It is whole, or for rates a `Fraction`.
    """

    src: str
    dst: str
    size: Amount = 1


@dataclass(frozen=True, init=False)
class Coflow:
    """A set of flows that counts as finished only when the last of them is. It is immutable.

    Each argument becomes an attribute of the same name.

    Args:
        id: Its name, which is kept as text.
        flows: Each is a `Flow`, `(src, dst, size)`, or `(src, dst)` for one unit. They are kept as a tuple of `Flow`.
        weight: How much its completion time counts. It is kept exactly, as a `Fraction`.
        release: The time at which it arrives. It may use the rounds above that.
        deadline: The time by which it must complete to be on time, on the releases' clock. It is kept as a `Fraction`.
            With None, it is never late.

    Raises:
        InputError: A number is negative or otherwise unusable, or the deadline is before the release.
    """

    id: str
    flows: tuple[Flow, ...]
    weight: Fraction
    release: Amount
    deadline: Fraction | None = None

    def __init__(
        self,
        id: object,
        flows: Iterable[Sequence[Any]],
        weight: object = 1,
        release: Amount = 0,
        deadline: object = None,
    ) -> None:
        try:
            given = (Flow(*flow) for flow in flows)
            checked = tuple(Flow(str(f.src), str(f.dst), _amount(f.size, "size")) for f in given)
            self.__dict__.update(
                id=str(id), flows=checked, weight=exact_weight(weight), release=_amount(release, "release")
            )
            self.__dict__["deadline"] = _deadline(deadline, self.release)
        except InputError as error:
            raise InputError(f"coflow {id!r}: {error}") from None
        except TypeError:
            raise InputError(f"coflow {id!r}: each flow must be (src, dst) or (src, dst, size)") from None

    @cached_property
    def size(self) -> Amount:
        """The units of all its flows."""
        return sum(flow.size for flow in self.flows)

    @cached_property
    def bottleneck(self) -> Amount:
        """Its largest load on one port, which is the least time that it takes.

        An input and an output with one label are two ports, unless the coflow is taken from an instance that is not
        bipartite.
        """
        loads: dict[tuple[str, str], Amount] = defaultdict(int)
        for src, dst, size in self.flows:
            loads["input", src] += size
            loads["output", dst] += size
        return max(loads.values(), default=0)

    def __hash__(self) -> int:
        return hash(self.id)


# A finer unit in which fractional sizes and releases are whole, since an instance's arrays hold integers.


def whole_sizes(amounts: Sequence[Amount], amount: Ints, releases: Sequence[Amount]) -> tuple[int, Ints]:
    """How many of that unit make one of the user's, and each row's size in it. Row n has amounts[amount[n]]."""
    counts = np.bincount(amount, minlength=len(amounts)).tolist()
    sizes = [size if count else 0 for size, count in zip(amounts, counts, strict=True)]  # unused ones set no scale
    steps = 1
    for denominator in {number.denominator for number in (*sizes, *releases)}:
        if (steps := math.lcm(steps, denominator)) > MAX_HORIZON:
            break
    total = np.array(sizes, dtype=float) @ counts + float(max(releases, default=0))
    if steps > 1 and steps > MAX_HORIZON / max(total, 1):
        raise InputError(
            f"the sizes and releases have too many digits to keep exact: in their common unit, they add up to more "
            f"than {MAX_HORIZON:,}. Round them, or let --unit and --round-ms round them up"
        )
    return steps, np.array([int(each * steps) for each in sizes], dtype=np.int64)[amount]
