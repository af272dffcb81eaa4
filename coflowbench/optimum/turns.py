"""Methods that take turns, so that each gives its first results early, however long the time limit is.

A method is a generator that yields after each step of its work. A turn lasts as long as all of the method's earlier
turns together, so its work doubles. The time limit plays no part in that, and only ends the run.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from coflowbench.core import clock
from coflowbench.core.limits import OutOfTime

Steps = Iterator[None]

FIRST_TURN_SECONDS = 0.02
FAVOUR = 6
"""The method whose last turn narrowed the interval fastest gets this many times the time of each other."""


@dataclass
class Method:
    steps: Steps
    seconds: float = 0  # that it has had. A method that is slow to start begins with some, and so comes later
    gain_a_second: float = 0  # in its last turn
    has_ended: bool = False

    def step(self) -> None:
        started = clock.now()
        try:
            next(self.steps)
        except (StopIteration, OutOfTime):
            self.has_ended = True
        self.seconds += clock.now() - started


def take_turns(methods: list[Method], gap: Callable[[], Fraction] = Fraction) -> Steps:
    """Yields after each step of any method, until all have ended. A method may add another to the list.

    `gap` is the upper bound minus the lower one. Without it, or while no method gains, the first one is favoured.
    """
    while waiting := [method for method in methods if not method.has_ended]:
        leader = max(waiting, key=lambda each: each.gain_a_second)
        method = min(waiting, key=lambda each: each.seconds / (FAVOUR if each is leader else 1))
        earlier_seconds, closed_share = method.seconds, 0.0
        while not method.has_ended and method.seconds < max(2 * earlier_seconds, FIRST_TURN_SECONDS):
            before = gap()
            method.step()
            closed_share += float(1 - gap() / before) if before else 0
            yield
        method.gain_a_second = closed_share / max(method.seconds - earlier_seconds, FIRST_TURN_SECONDS)
