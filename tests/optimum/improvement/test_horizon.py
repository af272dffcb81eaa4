"""The rolling horizon and its tables of slots, against the checker and the exact optimum."""

import numpy as np
import pytest
from oracles import recount, tiny
from tuning import tune

import coflowbench as cb
from coflowbench.core.compiled import OutOfRange
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.improvement import horizon
from coflowbench.optimum.improvement.horizon import roll, slot_lengths
from coflowbench.optimum.improvement.kempe import Moves, SlotWindow, anneal_window
from coflowbench.optimum.improvement.slot_table import runs_of_schedule, runs_of_table, schedule_of, slot_table
from coflowbench.optimum.search.in_rounds import order_optimum

pytestmark = pytest.mark.slow  # the annealers take long to compile


def table_of(instance, slot_rounds=1, safe=True):
    return slot_table(instance, runs_of_schedule(cb.first_fit(instance)), slot_rounds, safe=safe)


def rolled(instance, sweeps, cores=1):
    return roll(cb.first_fit(instance), (0.4, 0.05), sweeps, TimeLimit(), np.random.default_rng(0), cores)


def stream(scale=1, noise=0):
    base, random = (
        cb.generate("sparse", coflows=60, ports=4, max_size=9, max_release=500, seed=1),
        np.random.default_rng(0),
    )
    return cb.Instance(
        cb.Coflow(
            c.id, [(u, v, size * scale - random.integers(noise + 1)) for u, v, size in c.flows], 1, c.release * scale
        )
        for c in base.coflows
    )


def test_an_annealed_table_is_a_schedule_with_its_completions():
    changed = 0
    for seed in range(60):
        instance = tiny(seed, coflows=6, units=60, releases=[0, 3, 7, 20], bipartite=seed % 3 > 0)
        if instance.relative_weights.any():
            slot_rounds = 1 + seed % 2 * 2
            table = table_of(instance, slot_rounds)
            window = SlotWindow(0, len(table.slots), np.flatnonzero(table.completions))
            before = table.completions.copy()
            anneal_window(table, window, Moves(overtaking_every=2), 2.0, 50, seed)
            changed += not np.array_equal(table.completions, before)
            schedule = schedule_of(instance, runs_of_table(table, slot_rounds))
            assert recount(schedule) == schedule.cost, seed
            assert np.all(schedule.completion <= table.completions * slot_rounds), seed
    assert changed > 20


def test_a_window_changes_nothing_outside_it():
    table = table_of(stream())
    slots, completions = table.slots.copy(), table.completions.copy()
    inside = (completions > 200) & (completions <= 400)
    anneal_window(table, SlotWindow(200, 400, np.flatnonzero(inside)), Moves(), 5.0, 200, 0)
    assert np.array_equal(np.delete(table.slots, np.s_[200:400], 0), np.delete(slots, np.s_[200:400], 0))
    assert np.array_equal(table.completions[~inside], completions[~inside])
    assert table.completions[inside].min() > 200 and table.completions[inside].max() <= 400
    assert not np.array_equal(table.completions, completions)


def test_windows_side_by_side_give_the_schedule_of_one_core(monkeypatch):
    tune(monkeypatch, horizon, window_coflows=10)
    one, two = (rolled(stream(), 300, cores) for cores in (1, 2))
    assert list(one.runs()) == list(two.runs()) and recount(two) < cb.first_fit(stream()).cost


def test_from_the_best_order_it_mostly_finds_the_optimum_that_first_fit_misses():
    missed = still_missed = 0
    for seed in range(12):
        instance = cb.generate("dense", coflows=4, ports=3, max_size=2, max_release=4, seed=seed)
        best = order_optimum(cb.first_fit(instance), TimeLimit()).schedule
        start = cb.first_fit(instance, sorted(best.completions, key=best.completions.get))
        still_missed += recount(roll(start, (0.3, 0.03), 2000, TimeLimit(), np.random.default_rng(0))) != best.cost
        missed += start.cost > best.cost
    assert still_missed <= 2 and missed > 6


@pytest.mark.slow
def test_the_tables_do_not_grow_with_the_fineness_of_the_unit():
    coarse, multiplied, fine = stream(), stream(10**6), stream(10**6, noise=1000)
    assert slot_lengths(cb.first_fit(multiplied)) == [10**6]
    assert fine.units / slot_lengths(cb.first_fit(fine))[-1] <= horizon.PARAMS.fine_size * fine.n_flows
    waits = [(rolled(each, 1500).completion - each.releases).sum() for each in (coarse, multiplied, fine)]
    assert waits[1] == 10**6 * waits[0] and waits[2] < 1.1 * waits[1]


def test_a_coarse_table_keeps_the_load_of_each_port():
    instance = stream(100, noise=99)
    loads = (table_of(instance, 130, safe=False).slots >= 0).sum(axis=0)
    assert np.abs(loads - instance.degree / 130).max() < 3 < (-instance.size % 130).sum() / 130 / instance.n_ports


def test_a_table_that_would_be_too_large_is_not_made():
    instance = cb.Instance([cb.Coflow("early", [(0, 0, 3)]), cb.Coflow("late", [(0, 0, 4)], release=10**9)])
    assert slot_lengths(cb.first_fit(instance)) == []


def test_with_little_time_the_levels_stay_coarse_and_still_give_a_schedule():
    start = cb.first_fit(stream(1000, noise=999))
    assert slot_lengths(start, seconds=0) == slot_lengths(start)[:1] != slot_lengths(start)
    assert recount(roll(start, (0.4, 0.05), 1000, TimeLimit(0), np.random.default_rng(0))) > 0


def test_the_kernel_refuses_what_would_leave_its_arrays():
    table = table_of(stream())
    everyone = SlotWindow(0, len(table.slots), np.arange(60))
    for broken, window in (
        (table, everyone._replace(stop=len(table.slots) + 1)),
        (table, everyone._replace(start=300)),
        (table._replace(flows=table.flows[:5]), everyone),
    ):
        with pytest.raises(OutOfRange):
            anneal_window(broken, window, Moves(), 1.0, 1, 0)
