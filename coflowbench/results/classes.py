"""The four classes of coflows that systems papers report on, after Varys: short or long, and narrow or wide."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from numbers import Real

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.defaults import NARROW, SHORT
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance

CLASSES = ("SN", "LN", "SW", "LW")


@dataclass(frozen=True)
class Limits:
    short: float = SHORT
    narrow: float = NARROW

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, Real) or not float(value) >= 0:
                raise InputError(f"{name} must be a number that is at least 0, not {value!r:.40}")

    def __str__(self) -> str:
        return (
            f"A coflow is short (S) if its largest flow is under {float(self.short):g} units, and else long (L). "
            f"It is narrow (N) if it has at most {float(self.narrow):g} flows, and else wide (W)."
        )


@dataclass(frozen=True, eq=False)
class Shapes:
    """As much of an instance as the results by coflow need. Its flows would fill the memory of a long run."""

    ids: tuple[str, ...]
    lengths: Floats  # coflow -> the size of its largest flow, in the user's units
    widths: Ints  # coflow -> its number of flows
    round_seconds: float | None  # if the input says how long a round is

    @classmethod
    def of(cls, instance: Instance, round_ms: Fraction | float | None) -> Shapes:
        largest = np.zeros(instance.n_coflows, dtype=np.int64)
        np.maximum.at(largest, instance.owner, instance.size)
        seconds = None if round_ms is None else float(round_ms) / 1000
        return cls(instance.ids, largest / instance.scale.denominator, np.diff(instance.offsets), seconds)

    def classes(self, limits: Limits) -> dict[str, str]:
        """Each coflow's class, by its id."""
        # CLASSES is ordered so that being long adds 1 to the place, and being wide adds 2.
        is_long, is_wide = self.lengths >= limits.short, self.widths > limits.narrow
        return {name: CLASSES[n] for name, n in zip(self.ids, (is_long + 2 * is_wide).tolist(), strict=True)}
