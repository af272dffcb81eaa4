"""Coflows and flows as a user gives and sees them, in the user's units."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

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

    def __hash__(self) -> int:
        return hash(self.id)
