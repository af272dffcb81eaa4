from fractions import Fraction
from random import Random

import numpy as np
import pytest
import stepwise
from oracles import recount, tiny

import coflowbench as cb
from coflowbench.algorithms.registry import BUILT_IN
from coflowbench.algorithms.simulation import loop, proportional
from coflowbench.core.limits import Skipped
from coflowbench.core.problem import Problem
from coflowbench.core.rate_schedule import RateSchedule, pieces_of
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.running import run_algorithm

POLICIES = [name for name, each in BUILT_IN.items() if each.online]
ORDERS = {"online-sebf": stepwise.sebf, "online-sincronia": stepwise.sincronia, "aalo": stepwise.aalo}


def run(name, instance, rates=False):
    return run_algorithm(
        BUILT_IN[name], instance, variant_of(Problem(rates=rates or "rates" in BUILT_IN[name].supports))
    )


def drawn(seed, *, coflows=6, ports=4, size=14, bipartite=True):
    """Sizes that cross Aalo's first threshold, and weights that make no ties."""
    random = Random(seed)

    def flow():
        ends = random.choices(range(ports), k=2) if bipartite else random.sample(range(ports), 2)
        return *ends, random.randint(1, size)

    made = [
        cb.Coflow(i, [flow() for _ in range(random.randint(1, 6))], random.randint(10**5, 10**6), random.randint(0, 30))
        for i in range(coflows)
    ]
    return cb.Instance(made, bipartite=bipartite)


def close(schedule, completions, share=1e-8):
    return schedule.completions == pytest.approx({name: float(time) for name, time in completions.items()}, rel=share)


@pytest.fixture(params=["plain", pytest.param("compiled", marks=pytest.mark.slow)])
def kernels(request, monkeypatch):
    monkeypatch.setattr(loop, "COMPILED_FLOWS", 0 if request.param == "compiled" else 10**9)
    return range(10) if request.param == "plain" else range(20, 30)


@pytest.mark.parametrize("name", ORDERS)
def test_an_order_is_served_as_it_is_round_by_round(name, kernels):
    for seed in kernels:
        plain = name != "online-sincronia"
        for instance in [drawn(seed, bipartite=seed % 4 > 0 or not plain), *[tiny(seed)] * plain]:
            schedule = run(name, instance)
            assert schedule.completions == stepwise.by_order(instance, ORDERS[name]), seed
            assert recount(schedule) == schedule.cost
            if name != "aalo":
                assert run(name, instance, rates=True).completions == schedule.completions


def test_with_rates_aalo_changes_queues_within_a_round(kernels):
    schedules = [run("aalo", drawn(seed), rates=True) for seed in kernels]
    assert all(close(each, stepwise.by_order(each.instance, stepwise.aalo, rates=True)) for each in schedules)
    assert any(isinstance(each, RateSchedule) for each in schedules)


@pytest.mark.parametrize("name", ["varys", "fair", "blindflow"])
def test_a_rate_policy_agrees_with_its_steps_in_fractions(name, kernels):
    for seed in kernels:
        for instance in (drawn(seed, bipartite=seed % 4 > 0), tiny(seed, coflows=5, units=14)):
            assert close(run(name, instance), getattr(stepwise, name)(instance)), seed


@pytest.mark.slow
def test_proportional_fairness_agrees_with_a_plain_iteration(monkeypatch):
    for seed in range(8):
        monkeypatch.setattr(proportional, "DENSE_PORTS", 100 * (seed % 2))
        monkeypatch.setattr(proportional, "ROUGH_STEPS", 10 * (seed % 4))
        instance = drawn(seed, coflows=3) if seed < 4 else tiny(seed)
        assert close(run("proportional-fairness", instance), stepwise.proportional(instance), 2e-3), seed


@pytest.mark.parametrize("spread", [0, 2, 8])
def test_proportional_rates_meet_the_conditions_of_optimality(spread, monkeypatch):
    rng = np.random.default_rng(spread)
    for n in range(100):
        monkeypatch.setattr(proportional, "DENSE_PORTS", 100 * (n % 2))
        ports, flows = rng.integers(1, 9), rng.integers(1, 30)
        src, dst = rng.integers(0, ports, flows), rng.integers(ports, 2 * ports, flows)
        worth, prices = 10.0 ** rng.uniform(-spread, 0, flows), rng.random(2 * ports) * rng.integers(0, 2, 2 * ports)
        rates = proportional.fair_rates(worth, src, dst, prices)
        load = np.bincount(np.append(src, dst), np.tile(rates, 2), 2 * ports)
        assert rates * (prices[src] + prices[dst]) == pytest.approx(worth, rel=1e-9, abs=0)
        assert load.max() <= 1 + 1e-12 and prices.min() >= 0
        assert all(load[p] > 1 - 1e-9 or prices[p] < 1e-9 * worth.min() for p in range(2 * ports))


def test_proportional_fairness_says_where_it_cannot_run(monkeypatch):
    monkeypatch.setattr(proportional, "MAX_FLOWS", 2)
    with pytest.raises(Skipped, match="3 flows are live at once"):
        run("proportional-fairness", cb.Instance([cb.Coflow(0, [(n, n) for n in range(3)])]))


def on_one_port(jobs, shares):
    left, now, ends = {n: Fraction(size) for n, (_, size) in enumerate(jobs)}, 0, {}
    while left:
        served = shares([n for n in left if jobs[n][0] <= now], left)
        wait = min([*(left[n] * len(served) for n in served), *(r - now for r, _ in jobs if r > now)])
        now += wait
        for n in served:
            left[n] -= wait / len(served)
            if not left[n]:
                ends[str(n)] = now
                del left[n]
    return ends


def test_on_one_port_they_are_srpt_and_processor_sharing():
    for random in map(Random, range(25)):
        jobs = sorted((random.randint(0, 25), random.randint(1, 12)) for _ in range(7))
        instance = cb.Instance([cb.Coflow(n, [("a", n % 3, size)], release=r) for n, (r, size) in enumerate(jobs)])
        srpt = on_one_port(jobs, lambda live, left: sorted(live, key=left.get)[:1])
        sharing = on_one_port(jobs, lambda live, left: live)
        assert all(close(run(name, instance), srpt) for name in ("online-sebf", "varys"))
        assert all(close(run(name, instance), sharing) for name in ("fair", "proportional-fairness"))


def sent_by(schedule, time):
    instance, (flow, begin, end, rate) = schedule.instance, pieces_of(schedule)
    sent = np.bincount(flow, (rate * (np.minimum(end, time) - np.minimum(begin, time))).astype(float))
    return {instance.flow_name(f): amount for f, amount in enumerate(sent) if amount}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", POLICIES)
def test_the_future_does_not_change_the_past(name):
    for seed in range(12):
        past = [cb.Coflow(c.id, c.flows, 1, c.release // 2) for c in drawn(seed, size=4).coflows]
        others = (drawn(seed + n, ports=4 + n).coflows for n in (1, 2))
        futures = ([cb.Coflow(f"new{c.id}", c.flows, c.weight / 8, c.release + 16) for c in each] for each in others)
        first, second = (
            run(name, cb.Instance([*future, cb.Coflow("next", [(0, 0)], 1, 16), *past])) for future in futures
        )
        assert sent_by(first, 16) == pytest.approx(sent_by(second, 16), abs=1e-7), seed


@pytest.mark.parametrize("name", [name for name in POLICIES if not BUILT_IN[name].clairvoyant])
def test_sizes_that_it_may_not_know_do_not_change_the_past(name):
    for seed in range(12):
        before = run(name, instance := drawn(seed))
        moment = max(instance.releases)
        sent, random = sent_by(before, moment), Random(seed)
        unfinished = [sent.get(instance.flow_name(f), 0) < size - 1e-6 for f, size in enumerate(instance.size)]
        more = iter([random.randint(0, 200) * each for each in unfinished])
        grown = [
            cb.Coflow(c.id, [f._replace(size=f.size + next(more)) for f in c.flows], c.weight, c.release)
            for c in instance.coflows
        ]
        assert sent_by(run(name, cb.Instance(grown)), moment) == pytest.approx(sent, abs=1e-7), seed


@pytest.mark.parametrize("name", POLICIES)
def test_huge_sizes_and_late_arrivals_take_no_longer(name):
    coflows = drawn(1).coflows
    late = cb.Instance([cb.Coflow(c.id, c.flows, c.weight, c.release + 10**11) for c in coflows])
    huge = cb.Instance([cb.Coflow(c.id, [f._replace(size=f.size**9) for f in c.flows]) for c in coflows])
    for instance in (late, huge):
        for rates in (False, True):
            assert all(run(name, instance, rates).completion >= instance.solo_completions * (1 - 1e-9))


def test_a_long_schedule_is_checked_but_not_kept(monkeypatch):
    kept = run("fair", drawn(0))
    monkeypatch.setattr(loop, "MAX_PIECES", 10)
    times = run("fair", drawn(0))
    assert not isinstance(times, RateSchedule) and "checked as it ran" in times.note
    assert (times.completions, times.cost) == (kept.completions, kept.cost)
