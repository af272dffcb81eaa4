"""The rules for deadlines on cases worked by hand, and users' orders and policies."""

from fractions import Fraction

import pytest
from conftest import InProcess
from on_time_oracles import brute_force_in_rounds, on_time_weight, with_deadlines

import coflowbench as cb
from coflowbench.commands.gap.merging import merged
from coflowbench.commands.gap.study import Start, study_gap
from coflowbench.commands.options import Options, prepare
from coflowbench.commands.store.recheck import verify_result


def study(instance, *algorithms, objective="on-time", **options):
    options = prepare(Options.of(objective=objective, **options), algorithms or None, InProcess())
    return study_gap(instance, options, InProcess())


def completions(instance, algorithm, **options):
    [cell] = study(instance, algorithm, **options).algorithms.values()
    assert cell.status == "ok", cell.message
    return cell.schedule.completions


def one_port(*jobs):
    """From (id, size, deadline), with a weight and a release if given."""
    return cb.Instance(cb.Coflow(name, [("a", "x", size)], *more, deadline=due) for name, size, due, *more in jobs)


JOBS = one_port(("big", 4, 4, 10), ("b", 2, 5), ("c", 2, 6), ("d", 2, 7))


def test_the_four_orders_on_one_port():
    assert completions(JOBS, "edf") == {"big": 4, "b": None, "c": 6, "d": None}
    assert completions(JOBS, "cs-mha") == {"big": 10, "b": 2, "c": 4, "d": 6}
    assert completions(JOBS, "dcoflow") == {"big": None, "b": 2, "c": 4, "d": 6}
    assert completions(JOBS, "wdcoflow") == {"big": 4, "b": None, "c": None, "d": 6}


def test_dcoflow_keeps_a_doubtful_coflow_once_those_before_it_are_gone():
    """`long` and then `other` go last as doubtful. With `other` dropped, `long` is on time after all."""
    instance = one_port(("long", 3, 4), ("short", 1, 1, 1), ("other", 2, 2))
    assert completions(instance, "dcoflow") == {"long": 4, "short": 1, "other": None}


def test_an_order_is_worked_out_again_at_each_release():
    instance = one_port(("early", 4, 6, 1, 0), ("urgent", 2, 3, 1, 1), ("too much", 3, 5, 1, 2))
    assert completions(instance, "dcoflow") == {"early": 6, "urgent": 3, "too much": None}


def test_varys_reserves_rates_until_the_deadline():
    instance = one_port(("half", 2, 4, 1, 0), ("no room", 2, 4, 1, 1), ("third", 1, 5, 1, 2), ("after", 2, 7, 1, 4))
    [cell] = study(instance, "varys", rates=True).algorithms.values()
    assert {piece.coflow: piece[3:] for piece in cell.schedule.pieces()} == {
        "half": (0, 4, Fraction(1, 2)),
        "third": (2, 5, Fraction(1, 3)),
        "after": (4, 7, Fraction(2, 3)),
    }
    assert (cell.cost, cell.on_time_share) == (3, Fraction(3, 4))


@pytest.mark.parametrize("seed", range(12))
def test_each_cost_is_the_weight_of_its_schedule_and_no_more_than_the_optimum(seed):
    rates = seed % 2 == 1
    instance = with_deadlines(seed, coflows=6, bipartite=seed % 3 > 0)
    result = study(instance, "edf", "cs-mha", "dcoflow", "wdcoflow", "varys" if rates else "sebf", rates=rates)
    assert result.opt.certified and (rates or result.opt.exact == brute_force_in_rounds(instance))
    for cell in result.algorithms.values():
        assert cell.cost == on_time_weight(instance, cell.schedule.completions) <= result.opt.exact
        assert cell.ratio.exact == (cell.cost / result.opt.exact if result.opt.exact else 1)
        never_late = [c.id for c in instance.coflows if c.deadline is None]
        assert None not in map(cell.schedule.completions.get, never_late)


def without_big(instance):
    return [coflow for coflow in instance.coflows if coflow.id != "big"]


def own_runs(instance):
    return cb.Schedule(instance, [("b", "a", "x", 1, 2)], partial=True)


def half_sent(instance):
    return cb.Schedule(instance, [("b", "a", "x", 1, 1)], partial=True)


def test_a_late_coflow_in_an_order_takes_its_time_and_a_missing_one_is_rejected():
    assert completions(JOBS, lambda instance: ["big", "b", "c", "d"]) == {"big": 4, "b": 6, "c": 8, "d": 10}
    assert completions(JOBS, without_big) == {"big": None, "b": 2, "c": 4, "d": 6}
    assert completions(JOBS, own_runs) == {"big": None, "b": 2, "c": None, "d": None}
    assert set(completions(JOBS, lambda instance: []).values()) == {None}
    assert "sends 1 of 2 units" in study(JOBS, half_sent).algorithms["half_sent"].message


@cb.online
def gives_up(now, coflows):
    for coflow in coflows:
        if now + coflow.bottleneck > coflow.deadline:
            coflow.reject()
    return sorted(coflows, key=lambda coflow: coflow.deadline)


@cb.online
def lets_wait(now, coflows):
    return sorted((c for c in coflows if now + c.bottleneck <= c.deadline), key=lambda coflow: coflow.deadline)


@pytest.mark.parametrize("rates", [False, True])
@pytest.mark.parametrize("policy", [gives_up, lets_wait])
def test_a_policy_may_reject_a_coflow_that_it_has_begun(policy, rates):
    instance = one_port(("begun", 4, 5, 1, 0), ("urgent", 2, 3, 1, 1), ("later", 1, 21, 1, 20))
    assert completions(instance, policy, rates=rates) == {"begun": None, "urgent": 3, "later": 21}


@pytest.mark.parametrize("entry", [without_big, own_runs, gives_up, lets_wait])
def test_no_other_objective_lets_a_coflow_be_left_out(entry):
    [cell] = study(JOBS, entry, objective="cct", rates=True).algorithms.values()
    assert cell.status in ("invalid", "error") and cell.cost is None


@cb.online(rates_only=True)
def paces(now, coflows):
    hopeful = [c for c in coflows if c.id != "c"]
    return {f: f.remaining / float(c.deadline - now) for c in hopeful for f in c.flows}


def test_a_policy_in_floats_that_ends_at_the_deadlines_is_on_time():
    instance = one_port(("a", 1, "3.3"), ("b", 2, "7.1"), ("c", 1, 9), ("d", 1, "4.7"))
    [cell] = study(instance, paces, rates=True).algorithms.values()
    assert cell.tolerance and cell.cost == 3 and cell.schedule.completions["c"] is None


@cb.online(rates_only=True)
def in_turn(now, coflows):
    return dict.fromkeys(coflows[0].flows, 1.0)


@pytest.mark.parametrize(
    "coflows",
    [(("a", 1, "0.9999999999"), ("b", 1, 9)), (("a", 1, "1.9999999999"), ("b", 1, "1.9999999999"))],
    ids=["alone", "together"],
)
def test_the_tolerance_meets_no_deadline_that_a_port_has_no_room_for(coflows):
    result = study(one_port(*coflows), in_turn, rates=True)
    [cell] = result.algorithms.values()
    assert cell.tolerance and result.opt.certified
    assert cell.cost == result.opt.exact == 1


def unsearched(instance, algorithm, **options):
    options = prepare(Options.of(objective="on-time", **options), [algorithm], InProcess())
    return study_gap(instance, options, InProcess(), start=Start(search=False))


def verified(result):
    schedules = {None: result.schedule} | {name: cell.schedule for name, cell in result.algorithms.items()}
    return verify_result(result.to_json(), result.schedule.instance, result.certificate, schedules.get)


def test_repeated_runs_that_need_the_tolerance_may_pass_the_best_exact_schedule():
    result = unsearched(one_port(("a", 1, "3.3"), ("b", 2, "7.1")), paces, rates=True, repeats=2)
    assert result.opt.lower < result.algorithms["paces"].cost == result.opt.upper
    assert verified(result).confirmed


def test_a_merged_result_has_the_share_of_its_better_schedule():
    instance = one_port(("a", 4, 4), ("b", 1, 1), ("c", 1, 2))
    result = merged(unsearched(instance, "cs-mha"), unsearched(instance, "fifo"), solved_lp=False, searched=True)
    assert result.on_time_share == Fraction(2, 3) and verified(result).confirmed


@cb.online(rates_only=True)
def most_urgent(now, coflows):
    return dict.fromkeys(min(coflows, key=lambda coflow: coflow.deadline).flows, 1.0)


def test_no_value_in_floats_is_shown_above_the_optimum():
    """Each port alone has room for c, but it needs both at once."""
    coflows = [
        cb.Coflow("a", [("1", "x", 1)], deadline=1),
        cb.Coflow("b", [("2", "y", 1)], release=1, deadline=2),
        cb.Coflow("c", [("1", "y", 1)], deadline="2.999999999"),
    ]
    result = study(cb.Instance(coflows), most_urgent, rates=True)
    [cell] = result.algorithms.values()
    assert result.opt.exact == 2 and verified(result).confirmed
    assert (cell.status, cell.cost) == ("ok", 2)
