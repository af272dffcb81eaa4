"""A rolling horizon: windows of time move over a table of slots, and each is annealed while the rest stays fixed.

The work for a window does not depend on the length of the stream. Nor does it depend on the unit, since the search
runs on slots that are a fixed share of the mean flow size. Finer slots then win back what the rounding has lost.
"""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from coflowbench.core import clock
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.optimum.improvement.cooling import cooling, seed_from
from coflowbench.optimum.improvement.kempe import Moves, SlotWindow, anneal_window
from coflowbench.optimum.improvement.slot_table import (
    SlotTable,
    runs_of_schedule,
    runs_of_table,
    schedule_of,
    slot_table,
)


@dataclass(frozen=True)
class HorizonParams:
    """The levels of slots, and the windows."""

    coarse_size: float = 10
    """On the first level, the mean flow takes about so many slots."""
    fine_size: float = 400
    """On the last level it takes at most so many, unless the table would get too large."""
    most_units: int = 2_000_000
    most_entries: int = 40_000_000
    """A table holds at most so many units, and so many slots times ports."""
    units_a_second: int = 150_000
    """Nor does the last level hold more than this for each second that there is, since building it takes time too."""
    refinement: float = 5
    """A level has at most about this many times the slots of the one before."""
    coarse_share: float = 0.5
    """Of the sweeps and the time, for the first of several levels."""
    fine_temperatures: tuple[float, float] = 4.0, 0.5
    """The first and the last temperature on every later level, in slots times mean weights."""
    settling_temperatures: tuple[float, float] = 0.2, 0.05
    settling_sweeps: int = 1500
    """The same for `settle`, and its length."""
    window_coflows: int = 400
    """So many coflows complete in a window, whose slots then stay in the processor's cache."""


PARAMS = HorizonParams()


def slot_lengths(schedule: Schedule, seconds: float = math.inf) -> list[int]:
    """The rounds in a slot on each level, from coarse to fine. There is none if even the first is too large."""
    instance = schedule.instance
    mean, entries = instance.units / instance.n_flows, int(schedule.completion.max()) * instance.n_ports
    common = int(np.gcd.reduce(np.append(instance.size, instance.releases[instance.owner])))
    finest = max(mean / PARAMS.fine_size, instance.units / PARAMS.most_units, entries / PARAMS.most_entries)
    finest, coarsest = int(np.ceil(finest / common)), max(round(mean / PARAMS.coarse_size / common), 1)
    if finest > coarsest:
        return []
    affordable = instance.units / (PARAMS.units_a_second * max(seconds, 1e-3))
    finest = min(max(finest, math.ceil(affordable / common)), coarsest)
    levels = 1 + int(np.ceil(np.log(coarsest / finest) / np.log(PARAMS.refinement)))
    return [common * round(length) for length in np.geomspace(coarsest, finest, levels).tolist()]


def roll(
    start: Schedule,
    temperatures: tuple[float, float],
    sweeps: float,
    time_limit: TimeLimit,
    random: np.random.Generator,
    cores: int = 1,
) -> Schedule:
    """Anneal a schedule that has `slot_lengths`, with so many sweeps over its coflows or until the time is up.

    The first and the last temperature are in typical stakes: the geometric mean of weight times bottleneck.
    """
    instance, lengths, runs = start.instance, slot_lengths(start, time_limit.left), runs_of_schedule(start)
    later = len(lengths) - 1
    shares = [PARAMS.coarse_share, *[(1 - PARAMS.coarse_share) / later] * later] if later else [1.0]
    for level, length in enumerate(lengths):
        started = clock.now()
        table = slot_table(instance, runs, length, safe=level == later)
        kept_back = clock.now() - started  # reading the table takes about as long as building it
        level_limit = TimeLimit(time_limit.left * shares[level] / sum(shares[level:]) - kept_back)
        stakes = table.weights * instance.bottlenecks / length
        typical = float(np.exp(np.log(stakes[stakes > 0]).mean()))
        in_slots = PARAMS.fine_temperatures if level else (temperatures[0] * typical, temperatures[1] * typical)
        _cool(table, in_slots, sweeps * shares[level], level_limit, random, cores)
        runs = runs_of_table(table, length)
    return schedule_of(instance, runs)


def settle(start: Schedule, time_limit: TimeLimit, random: np.random.Generator) -> Schedule:
    """Close the gaps of a few rounds that rounding an LP's solution leaves, in a short and cold run on fine slots."""
    length = slot_lengths(start)[-1]
    table = slot_table(start.instance, runs_of_schedule(start), length, safe=True)
    _cool(table, PARAMS.settling_temperatures, PARAMS.settling_sweeps, time_limit, random, 1)
    return schedule_of(start.instance, runs_of_table(table, length))


def _cool(
    table: SlotTable,
    temperatures: tuple[float, float],
    sweeps: float,
    time_limit: TimeLimit,
    random: np.random.Generator,
    cores: int,
) -> None:
    with ThreadPoolExecutor(cores) as threads:
        for temperature, count in cooling(*temperatures, sweeps, time_limit):
            calls = [
                threads.submit(anneal_window, table, window, Moves(), temperature, count, seed_from(random))
                for window in _windows(table, cores, random)
            ]
            for call in calls:
                call.result()


def _windows(table: SlotTable, cores: int, random: np.random.Generator) -> list[SlotWindow]:
    """Cut the time into windows with equal numbers of completions. The cuts fall elsewhere each time."""
    coflows = np.flatnonzero(table.completions)
    coflows = coflows[np.argsort(table.completions[coflows], kind="stable")]
    completions = table.completions[coflows]
    count = cores * -(-len(coflows) // (cores * PARAMS.window_coflows))
    if count == 1:
        return [SlotWindow(0, len(table.slots), coflows)]
    places = ((np.arange(count) + random.random()) * len(coflows) / count).astype(np.int64)
    cuts = np.unique([0, *completions[places], len(table.slots)])
    windows = [
        SlotWindow(start, stop, coflows[slice(*np.searchsorted(completions, [start, stop], side="right"))])
        for start, stop in pairwise(cuts.tolist())
    ]
    return sorted((window for window in windows if len(window.coflows)), key=lambda window: -len(window.coflows))
