"""Methods that take turns, so that each gives its first results early, however long the time limit is.

A method is a generator that yields after each step of its work. A turn lasts as long as all of the method's earlier
turns together, so its work doubles. The time limit plays no part in that, and only ends the run.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from coflowbench.core import clock
from coflowbench.core.limits import OutOfTime

Steps = Iterator[None]

FIRST_TURN_SECONDS = 0.02


@dataclass
class Method:
    steps: Steps
    seconds: float = 0  # that it has had. A method that is slow to start begins with some, and so comes later
    share: float = 1  # of the time, in proportion to those of the others
    has_ended: bool = False

    def step(self) -> None:
        started = clock.now()
        try:
            next(self.steps)
        except (StopIteration, OutOfTime):
            self.has_ended = True
        self.seconds += clock.now() - started


def take_turns(methods: list[Method]) -> Steps:
    """Yields after each step of any method, until all have ended. A method may add another to the list."""
    while waiting := [method for method in methods if not method.has_ended]:
        method = min(waiting, key=lambda each: each.seconds / each.share)
        turn_ends = max(2 * method.seconds, FIRST_TURN_SECONDS)
        while not method.has_ended and method.seconds < turn_ends:
            method.step()
            yield
