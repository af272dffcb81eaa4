"""The one budget of time and memory for checking a whole result.

A certificate only says which tables to build, so a short forged one could ask for endless work. Every check whose work
can outgrow its file therefore calls `spend` and `hold` before it does that work. Both count, and neither looks at a
clock, so the verdict is the same on any machine. Time is counted in steps,
which take from one to a few nanoseconds.

The budget is what an honest proof may need: so much for the instance, and so much for each number in the certificate,
since a longer search leaves a longer proof. Only a pruned table grows without its proof, so it has its own allowance.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from coflowbench.certificates.reading import TooMuchWork
from coflowbench.core.instance import Instance

FREE_STEPS, STEPS_A_COFLOW, STEPS_A_FLOW = 6_000_000_000, 50_000_000, 20_000
"""For the instance. A coflow's steps pay for its share of a table of all sets."""
STEPS_A_NUMBER, MOST_STEPS_A_NUMBER = 20_000, 300_000
"""For each number in the certificate. A node of a tree is checked against the instance, so a larger one gets more."""
FREE_BYTES, BYTES_A_COFLOW, BYTES_A_FLOW, BYTES_A_NUMBER = 400_000_000, 200_000, 2000, 200
MOST_TABLE_STEPS, MOST_TABLE_BYTES = 80_000_000_000, 2_000_000_000
"""The allowance for all pruned tables together. It is enough for the widest table that the search builds."""
STEPS_A_SET, BYTES_A_SET = 1000, 32
"""With few coflows there are few sets, and the allowance is only this much for each."""
STEPS_A_TURN = 200
"""One turn of a loop in Python, on short numbers."""
SHORT_BITS = 1000
"""From this length on, the time of exact arithmetic grows with the square of the numbers' length."""


class Budget:
    def __init__(self, instance: Instance, certificate: Any) -> None:
        k, flows = instance.n_coflows, instance.n_flows
        numbers, longest_bits = _measure(certificate)
        steps_a_number = min(STEPS_A_NUMBER + 300 * k + 20 * flows, MOST_STEPS_A_NUMBER)
        self.steps = FREE_STEPS + STEPS_A_COFLOW * k + STEPS_A_FLOW * flows + steps_a_number * numbers
        self.bytes = FREE_BYTES + BYTES_A_COFLOW * k + BYTES_A_FLOW * flows + BYTES_A_NUMBER * numbers
        self.spent = 0
        self.steps_a_turn = STEPS_A_TURN + STEPS_A_TURN * longest_bits**2 // SHORT_BITS**2
        self.bytes_an_object = 48 + longest_bits // 7

        n_sets = 2 ** min(k, 64)
        self.table_steps_left = min(STEPS_A_SET * n_sets, MOST_TABLE_STEPS)
        self.table_bytes = min(BYTES_A_SET * n_sets, MOST_TABLE_BYTES)


_current: ContextVar[Budget] = ContextVar("the verifier's budget")


@contextlib.contextmanager
def budget_for(instance: Instance, certificate: Any) -> Iterator[Budget]:
    """Open the budget. A proof within another proof, or within a whole result, shares the one that is open."""
    if budget := _current.get(None):
        yield budget
        return
    token = _current.set(Budget(instance, certificate))
    try:
        yield _current.get()
    finally:
        _current.reset(token)


def spend(steps: int = 0, *, turns: int = 0) -> None:
    """`steps` are operations on entries of arrays, and `turns` those on Python's own numbers."""
    budget = _current.get()
    budget.spent += int(steps) + int(turns) * budget.steps_a_turn
    if budget.spent > budget.steps:
        raise TooMuchWork(f"it takes more than {budget.steps:,} steps to check, the budget for a result of its size")


def hold(n_bytes: int = 0, *, objects: int = 0) -> None:
    """For what one check keeps in memory at one time. `objects` are Python's own numbers."""
    budget = _current.get()
    if int(n_bytes) + int(objects) * budget.bytes_an_object > budget.bytes:
        raise TooMuchWork(f"it takes more than {budget.bytes:,} bytes to check, the budget for a result of its size")


def use_array(entries: int, dtype: np.dtype[Any], passes: int) -> None:
    """For so many passes over an array that is kept whole, and whose type is the result of `exact_type`."""
    if dtype.hasobject:
        hold(objects=2 * entries)
        spend(turns=passes * entries // 4)
    else:
        hold(2 * dtype.itemsize * entries)
        spend(passes * entries)


class TableAllowance:
    """What one table may take of the allowance, before it is paid for like any other work.

    A table stays small only because its proof's multipliers prune it. So they are what has `earned` it these steps.
    """

    def __init__(self, earned: int) -> None:
        self._budget, self._earned = _current.get(), earned
        self._bytes = self._budget.table_bytes if earned else 0

    def spend(self, steps: int) -> None:
        allowed = min(int(steps), self._earned, self._budget.table_steps_left)
        self._earned -= allowed
        self._budget.table_steps_left -= allowed
        spend(steps - allowed)

    def hold(self, n_bytes: int) -> None:
        hold(n_bytes - self._bytes)


def _measure(certificate: Any) -> tuple[int, int]:
    """How many numbers it has, and the bits of the longest. A text counts as a fraction of its length."""
    numbers, longest_bits, waiting = 0, 0, [certificate]
    while waiting:
        value = waiting.pop()
        if isinstance(value, dict):
            waiting += value.values()
        elif isinstance(value, list | tuple):
            if set(map(type, value)) == {int}:  # the bulk of a large certificate
                numbers += len(value)
                longest_bits = max(longest_bits, max(value).bit_length(), min(value).bit_length())
            else:
                waiting += value
        elif isinstance(value, int | str):
            numbers += 1
            longest_bits = max(longest_bits, value.bit_length() if isinstance(value, int) else 2 * len(value))
    return numbers, longest_bits
