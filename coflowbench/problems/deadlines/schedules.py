"""Schedules that may leave out the coflows that would miss their deadlines."""

from coflowbench.problems.rates.schedules import WithRates
from coflowbench.problems.rounds.schedules import InRounds


class PartialInRounds(InRounds):
    partial = True


class PartialWithRates(WithRates):
    partial = True
