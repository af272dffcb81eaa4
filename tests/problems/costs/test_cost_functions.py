"""What a user's function may return, how its faults are told, and what counts as an edit of it."""

import json
import math
import reprlib
import threading
import time
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import coflowbench as cb
from coflowbench.problems.catalogue import objective_given
from coflowbench.problems.costs import watchdog
from coflowbench.results.summary import algorithm_table, notes

INSTANCE = cb.Instance([cb.Coflow("a", [("p", "q", 4)]), cb.Coflow("b", [("p", "q", 2)]), cb.Coflow("idle", [])])


def except_at_5(answer):
    return lambda coflow, completion: answer() if (coflow.id, completion) == ("b", 5) else completion


def spin():
    while True:
        pass


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: 1, "falls from 4 at time 4 to 1"),
        (lambda: 1 / 0, "raises ZeroDivisionError"),
        (exit, "raises SystemExit"),
        (lambda: None, "returns None. A cost must be a number"),
        (lambda: "5", "must be a number"),
        (lambda: 5j, "must be a number"),
        (lambda: -1, "must not be negative"),
        (lambda: math.inf, "must be a finite number"),
        (lambda: math.nan, "must be a finite number"),
        (lambda: 10**5000, "at most 150 digits"),
        (lambda: Decimal("1e999999999"), "at most 150 digits"),
        (spin, "is still running"),
        (lambda: time.sleep(3), "is still running"),
    ],
)
def test_a_fault_names_the_coflow_and_the_time(answer, cause, monkeypatch):
    if "running" in cause:
        monkeypatch.setattr(watchdog, "PATIENCE", 0.4)
    with pytest.raises(cb.InputError, match=rf"test_cost_functions.py, line \d+: for coflow 'b' at time 5, .*{cause}"):
        cb.gap(INSTANCE, objective=except_at_5(answer))


def test_an_endless_loop_is_ended(monkeypatch):
    monkeypatch.setattr(watchdog, "PATIENCE", 0.1)
    before = set(threading.enumerate())
    with pytest.raises(watchdog.Hangs):
        watchdog.call_each(lambda _: spin(), [0])
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
    assert set(threading.enumerate()) <= before


def test_a_fall_at_one_late_time_that_no_order_reaches_is_found(cli, tmp_path):
    (tmp_path / "long.csv").write_text("coflow,src,dst,size\na,p,q,9000\nb,p,q,4000\n")
    (tmp_path / "dip.py").write_text("def f(coflow, time):\n    return 0 if time == 11111 else time\n")
    failed = cli("gap", "long.csv", "--objective", "dip.py:f", code=2)
    assert "at time 11111, the objective f falls from 11110" in failed.err and "Traceback" not in failed.err


@pytest.mark.parametrize(
    ("cost", "optimum"),
    [
        (lambda coflow, time: time / 10, Fraction(8, 10)),
        (lambda coflow, time: np.float32(time) / 2, 4),
        (lambda coflow, time: np.int64(time) * 2**60, 2**63),
        (lambda coflow, time: Decimal(time) / 4, 2),
        (lambda coflow, time: time > 3, 1),
        (lambda coflow, time: Fraction(time, coflow.bottleneck), Fraction(5, 2)),
    ],
)
def test_any_kind_of_number_is_taken_exactly(cost, optimum):
    result = cb.gap(INSTANCE, "fifo", objective=cost)
    assert result.opt.exact == optimum and result.opt.certified


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def f(coflow): pass", "line 1: an objective must take a coflow and a completion time"),
        ("def g(coflow, time): pass", "has no function 'f'"),
        ("\n1 / 0", "line 2: the objective cannot be loaded: ZeroDivisionError"),
        ("def f(:", "line 1: the objective cannot be loaded: SyntaxError"),
        ("import coflowbench\ncoflowbench.objective(combine='min')", 'line 2: .*combine is "sum" or "max"'),
        ("import threading\nlock = threading.Lock()\ndef f(c, t): return lock", "cannot be sent to a worker"),
    ],
)
def test_a_function_that_cannot_be_used_is_refused(source, cause, tmp_path):
    (tmp_path / "bad.py").write_text(source)
    with pytest.raises(cb.InputError, match=cause):
        cb.gap(INSTANCE, objective=f"{tmp_path / 'bad.py'}:f")


SOURCE = """\
import dataclasses, functools, math
import numpy as np
import coflowbench as cb
TABLE, URGENT = np.array([1, 2]), {"a", "b"}
@dataclasses.dataclass
class Rate:
    factor: int
    @property
    def twice(self): return self.factor * 2
RATE = Rate(3)
@functools.cache
def grown(time): return grown(time - 1) + 4 if time else 0
@cb.objective(combine="sum")
def f(coflow, time, shift=5):
    return sum(TABLE[n] for n in range(2)) + RATE.twice + grown(time) + math.floor(shift) + (coflow.id in URGENT)
def other(): return 6
"""


def test_the_name_changes_with_all_that_the_function_reaches_and_with_nothing_else(tmp_path):
    def name(source, file="mine.py"):
        (tmp_path / file).write_text(source)
        return objective_given(f"{tmp_path / file}:f")

    edits = ["[1, 2]|[1, 3]", '"b"|"c"', "* 2|* 3", "Rate(3)|Rate(4)", "+ 4|+ 5", '"sum"|"max"', "=5|=6", "floor|ceil"]
    names = [name(SOURCE), *(name(SOURCE.replace(*edit.split("|"))) for edit in edits)]
    assert len(set(names)) == len(names)
    assert name("# a comment\n" + SOURCE.replace("return 6", "return 7"), "moved.py") == names[0]
    assert cb.gap(INSTANCE, "fifo", objective=names[0]).opt.exact == 2 * (3 + 6 + 5 + 1) + 4 * (2 + 6)


def test_an_edit_of_an_imported_module_is_an_edit(tmp_path):
    (tmp_path / "mine.py").write_text("import helper\ndef f(c, t): return helper.g(t)")
    for factor in (1, 10):
        (tmp_path / "helper.py").write_text(f"def g(time): return {factor} * time")
        result = cb.gap(INSTANCE, "fifo", objective=f"{tmp_path / 'mine.py'}:f", out=tmp_path / "saved")
        assert result.opt.exact == 8 * factor
    (tmp_path / "mine.py").write_text("def f(c, t):\n    import helper\n    return helper.g(t)")
    with pytest.raises(cb.InputError, match="line 1: import helper at the top of the file"):
        cb.gap(INSTANCE, objective=f"{tmp_path / 'mine.py'}:f")


def test_an_optimum_of_0(tmp_path):
    def due(name, deadline):
        return cb.Instance(
            [cb.Coflow("a", [("p", "q", 4)], 1, 0, 6), cb.Coflow("b", [("p", "q", 2)], 1, 0, deadline)], name
        )

    results = cb.gap([due("easy", 2), due("tight", 1)], ["fifo", "sebf"], objective="tardiness", out=tmp_path)
    assert [str(cell.ratio) for result in results for cell in result.algorithms.values()] == ["inf", "1", "5", "1"]
    assert algorithm_table(results)[1][:5] == ["fifo", "2/2", "5.000", "inf", "easy"]
    assert notes(results) == [
        "fifo: inf is a cost above an optimum of 0, which its mean ratio and its figures leave out (easy)"
    ]
    record = json.loads(json.dumps(results.to_json(), allow_nan=False))["instances"][0]
    assert record["algorithms"]["fifo"]["ratio"] == {"lower": None, "upper": None, "infinite": True}
    assert str(cb.load_results(tmp_path)[0].algorithms["fifo"].ratio) == "inf" and cb.verify(tmp_path, strict=True)
    for plot in (cb.plot_ratios, cb.plot_profile):
        assert all(map(math.isfinite, plot(results).get_xlim()))


def test_a_search_finds_an_infinite_ratio():
    find = cb.search("ratio", "fifo", objective="tardiness", steps=200, max_coflows=3, max_units=6)
    assert str(find.value) == "inf" and find.result.opt.exact == 0 < find.result.algorithms["fifo"].cost


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("release", "deadline", "cause"), [(0, -3, "is negative"), (0.25, 0.5, "is before its release")]
)
def test_a_deadline_that_reading_has_moved_is_refused(release, deadline, cause, tmp_path):
    (path := tmp_path / "moved.csv").write_text(f"coflow,release,deadline,src,dst,size\na,{release},{deadline},p,q,2\n")
    for objective in ("tardiness", lambda coflow, time: max(time - coflow.deadline, 0)):
        with pytest.raises(cb.InputError, match=f"needs exact deadlines, but the deadline of coflow 'a' {cause}"):
            cb.gap(path, objective=objective, round_ms=1)
    assert cb.gap(path, objective="max-slowdown", round_ms=1)[0].opt.exact == 1


def test_instances_with_nothing_to_choose():
    for coflows, optimum in [(INSTANCE.coflows[2:], 0), (INSTANCE.coflows[:1], 4)]:
        for objective in (lambda coflow, time: time, cb.objective(combine="max")(lambda coflow, time: time)):
            result = cb.gap(cb.Instance(coflows), "fifo", objective=objective, cross_check=True)
            assert result.opt.certified and result.opt.exact == result.cross_check.exact == optimum


def test_completion_times_from_elsewhere_may_be_fractions(tmp_path):
    (tmp_path / "times.csv").write_text("coflow,completion\na,6\nb,2.5\nidle,0\n")
    result = cb.gap(INSTANCE, "fifo", objective=lambda coflow, time: time**2, completions=tmp_path / "times.csv")
    assert result.algorithms["times"].cost == 36 + Fraction(25, 4)


def test_what_a_library_has_built_into_a_function_counts():
    def name(width):
        fill = reprlib.recursive_repr("." * width)(math.floor)
        return objective_given(lambda coflow, time: fill(time))

    assert name(1) == name(1) != name(2)
