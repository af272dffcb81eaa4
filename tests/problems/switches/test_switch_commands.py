"""Parallel switches and the makespan as a user meets them: options, the checker, files, plug-ins and proofs."""

import json
import sys
from fractions import Fraction

import pytest
from conftest import SMALL, timeless

import coflowbench as cb
from coflowbench.certificates.reading import BadCertificate, TooMuchWork
from coflowbench.certificates.switches.completion import DENOMINATOR, completion_lower
from coflowbench.certificates.switches.makespan import makespan_lower
from coflowbench.core.problem import Problem
from coflowbench.problems.catalogue import variant_of

THREE = "coflow,release,src,dst,size\na,0,p,x,4\na,0,q,x,2\nb,0,p,x,2\nc,1,p,x,1\n"
"""On two switches, whole coflows end at 6, 2 and 3 at best, and whole flows at 5, 2 and 2."""
HEADER = "coflow,src,dst,start,length,switch\n"
VALID = "a,p,x,1,4,0\na,q,x,5,2,0\nb,p,x,1,2,1\nc,p,x,3,1,1\n"
REPEATS = "1\n1\n\n1 1 0 9 2\n11 3 2 1 2\n12 1 2 1 2\n\n2\n1 1\n2 1\n"
"""In CoflowLib's format: one coflow, with two flows between the same ports."""


@pytest.fixture
def three(tmp_path):
    (tmp_path / "three.csv").write_text(THREE)
    return cb.read(tmp_path / "three.csv")


def test_one_problem_has_one_spelling():
    assert Problem(switches=1, speeds="1", assign="flow") == Problem()
    assert Problem(speeds=[1, 1.0, "1"]) == Problem(switches=3)
    assert Problem(speeds="4,0.5") == Problem(switches=2, speeds=(4.0, Fraction(1, 2)))
    problem = Problem("makespan", speeds="4,0.1", assign="flow")
    assert Problem.from_json(json.loads(json.dumps(problem.to_json()))) == problem
    assert problem.fabric.speeds == (4, Fraction(1, 10))
    assert Problem(switches=1).columns() == {"objective": "completion", "rates": False}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--switches 2 --rates", ["--switches 2", "--rates"]),
        ("--speeds 4,1 --objective on-time", ["--speeds 4,1", "--objective on-time"]),
        ("--objective makespan --rates", ["--objective makespan", "--rates"]),
        ("--switches 3 --speeds 4,1", ["--switches 3", "--speeds"]),
        ("--switches 0", ["1 to 64"]),
        ("--speeds 2,0", ["--speeds"]),
        ("--speeds 1/3,nan", ["--speeds"]),
        ("--switches 2 --assign port", ["coflow or flow"]),
        ("--switches 2 -a fls", ["fls needs --assign flow"]),
        ("--switches 2 -a fukunaga", ["fukunaga needs --switches 1"]),
        ("--speeds 2 -a online-sebf", ["online-sebf needs no --speeds"]),
        ("-a cls", ["cls needs --switches 2"]),
        ("--switches 2 --relaxation ordering", ["--relaxation", "--switches 2"]),
    ],
)
def test_what_is_not_built_is_refused(cli, three, options, words):
    message = " ".join(cli("gap", "three.csv", *options.split(), code=2).err.split())
    assert all(word in message for word in words), message


def test_one_switch_is_the_plain_problem(cli):
    plain, spelt = (
        timeless(cli("gap", SMALL / "star-3.csv", "--format", "json", *more).json)
        for more in ([], ["--switches", "1", "--speeds", "1", "--assign", "flow"])
    )
    assert plain == spelt and "switches" not in plain["instances"][0]


@pytest.mark.parametrize(
    ("old", "new", "options", "fault"),
    [
        ("c,p,x,3,1,1", "c,p,x,3,1,2", "--switches 2", "line 5: unknown switch"),
        ("c,p,x,3,1,1", "c,p,x,2,1,1", "--switches 2", "line 5: switch 1: capacity"),
        ("a,q,x,5,2,0", "a,q,x,5,2,1", "--switches 2", "line 3: assignment: coflow 'a'"),
        ("a,q,x,5,2,0", "a,q,x,5,1,0\na,q,x,5,1,1", "--switches 2 --assign flow", "line 4: assignment: flow"),
        ("a,q,x,5,2,0", "a,q,x,5,1,0", "--switches 2", "demand"),
        ("", "", "--speeds 1,2.5", "line 5: switch 1: release"),
        ("", "", "", "line 4: it uses switch 1"),
    ],
)
def test_the_checker_names_the_fault_and_its_line(cli, three, tmp_path, old, new, options, fault):
    (tmp_path / "s.csv").write_text(HEADER + VALID.replace(old, new))
    assert fault in cli("verify", "three.csv", "--schedule", "s.csv", *options.split(), code=1).err


def test_rounds_count_on_each_switchs_clock(cli, three, tmp_path):
    (tmp_path / "s.csv").write_text(HEADER.replace("switch", "Core") + VALID)
    checked = cb.verify(three, tmp_path / "s.csv", speeds=[4, 1.5]).instances[0]
    assert checked.cost == Fraction(6, 4) + Fraction(4, 3) + 2
    assert cb.verify(three, tmp_path / "s.csv", speeds="4,1.5", objective="makespan").instances[0].cost == 2
    rows = [(*row.split(",")[:3], *map(int, row.split(",")[3:])) for row in VALID.split()]
    schedule = cb.SwitchSchedule(three, rows, [4, 1.5])
    assert schedule.completions == {"a": Fraction(3, 2), "b": Fraction(4, 3), "c": 2}
    assert list(schedule.runs()) == rows and list(schedule.pieces())[-1] == ("c", "p", "x", Fraction(4, 3), 2, 1.5)
    (tmp_path / "times.csv").write_text("coflow,completion\na,6\nb,2\nc,3\n")
    assert "--switches 2" in cli("verify", "three.csv", "--completions", "times.csv", "--switches", 2, code=2).err


def test_a_files_flows_between_the_same_ports_may_part_but_each_stays_whole(tmp_path):
    (tmp_path / "two.txt").write_text(REPEATS)
    instance = cb.read(tmp_path / "two.txt")
    assert instance == cb.Instance([cb.Coflow(1, [(1, 2, 4)], deadline=9)])

    def checked(rows, assign="flow"):
        (tmp_path / "s.csv").write_text(HEADER + rows)
        return cb.verify(instance, tmp_path / "s.csv", switches=2, assign=assign).instances[0]

    assert checked("1,1,2,1,1,0\n1,1,2,1,3,1\n").cost == 3 and checked("1,1,2,1,4,1\n").cost == 4
    assert "cannot make 2 on switch 0" in checked("1,1,2,1,2,0\n1,1,2,1,2,1\n").message
    assert "sends 3 of 4" in checked("1,1,2,1,3,0\n").message
    assert checked("1,1,2,1,1,0\n1,1,2,1,3,1\n", "coflow").status == "invalid"


def inequality(kind, coflows, weights, multiplier=DENOMINATOR, **proof):
    return {"inequalities": [{"kind": kind, "coflows": coflows, "weights": weights, "multiplier": multiplier, **proof}]}


def test_a_forged_proof_is_refused_or_proves_no_more_than_is_true(three):
    by_coflow, by_flow = Problem(switches=2).fabric, Problem(switches=2, assign="flow").fabric
    partition = inequality("partition", [0, 1, 2], [1, 1, 1], subproblems=[])
    assert completion_lower(three, by_coflow, partition) == 11
    port = three.labels.index("x")
    assert completion_lower(three, by_flow, inequality("sequence", [0, 1, 2], [1, 1, 1], port=port, cutoff=99)) == 9
    vectors = inequality("quadratic", [0, 1], [1, 1], shares=[[[port, 1]]] * 2, vectors=[[50], [50]])
    assert completion_lower(three, by_coflow, vectors) <= 11
    for fabric, forged in [
        (by_flow, partition),
        (by_flow, vectors),
        (by_coflow, {"inequalities": partition["inequalities"] * 2}),
        (by_coflow, inequality("partition", [0, 0], [1, 1], DENOMINATOR // 2, subproblems=[])),
        (by_coflow, inequality("partition", [0, 1, 2], [1, 1, 1], -1, subproblems=[])),
        (by_coflow, inequality("partition", [0], [2**62], 1, subproblems=[])),
        (by_coflow, inequality("parallel", [0, 1], [1, 1], port=port)),
        (by_coflow, inequality("quadratic", [0], [1], shares=[[[port, 2]]], vectors=[[0]])),
        (by_coflow, inequality("other", [0], [1])),
        (by_coflow, []),
    ]:
        with pytest.raises(BadCertificate):
            completion_lower(three, fabric, forged)
    search = {"kind": "assignments", "branched": [0, 1], "windows": [[port, 0]]}
    assert makespan_lower(three, by_coflow, search | {"end": 6}) == 6
    for forged in (search | {"end": 7}, search | {"end": 7, "branched": [0, 0, 0]}, {"kind": "prices", "prices": []}):
        with pytest.raises(BadCertificate):
            makespan_lower(three, by_coflow, forged)


def test_a_short_proof_cannot_ask_for_endless_work():
    instance = cb.Instance(cb.Coflow(i, [("a", "x", 2 + i)]) for i in range(20))
    with pytest.raises(TooMuchWork):
        forged = inequality("partition", list(range(20)), [1] * 20, subproblems=[])
        completion_lower(instance, Problem(switches=5).fabric, forged)


def test_speeds_that_exact_times_cannot_hold_are_refused(three):
    with pytest.raises(cb.InputError, match="fewer digits"):
        variant_of(Problem(speeds="1.0000001,1.0000003,1.0000007")).require_fit(three)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "optimum"),
    [("--switches 2", 11), ("--switches 2 --assign flow --objective cct", 8), ("--speeds 2,1 --objective makespan", 3)],
)
def test_gap_verify_report_and_regress(cli, three, tmp_path, options, optimum):
    run = ["three.csv", *options.split()]
    result = cli("gap", *run, "-a", "all", "--cross-check", "--out", "saved", "--format", "json").first
    assert (result["opt"]["exact"], result["opt"]["certified"], result["lp"]) == (str(optimum), True, None)
    assert result["cross_check"]["exact"] == str(optimum) and result["algorithms"]["local-search"]["cost"] == optimum
    assert {cell["status"] for cell in result["algorithms"].values()} == {"ok"}
    [file] = tmp_path.glob("saved/*/result.json")
    assert json.loads(file.read_text())["format"] == "coflowbench-result/4"
    assert cli("verify", "saved", "--format", "json").first["optimum"] == "certified"
    assert cb.load_results(tmp_path / "saved")[0].switches == 2

    cli("regress", *run, "-a", "cdls", "--baseline", "b.json", "--update")
    assert "1 same" in cli("regress", *run, "-a", "cdls", "--baseline", "b.json").out
    assert "baseline" in cli("regress", "three.csv", "--switches", 3, "-a", "cdls", "--baseline", "b.json", code=2).err


@pytest.mark.slow
def test_a_saved_result_keeps_repeated_flows_apart(cli, tmp_path):
    (tmp_path / "two.txt").write_text(REPEATS)
    run = ["gap", "two.txt", "--switches", 2, "--assign", "flow", "--out", "saved", "--format", "json"]
    first = cli(*run).first
    assert first["opt"]["exact"] == "3" and cb.verify(tmp_path / "saved", strict=True) and cli(*run).first == first
    assert cb.solve(cb.read(tmp_path / "two.txt"), switches=2, assign="flow").cost == 3


def backwards(instance):
    return instance.coflows[::-1]


def all_on_the_last(instance, speeds, assign):
    rows = [(*run, len(speeds) - 1) for run in cb.first_fit(instance).runs()]
    return rows if assign == "flow" else cb.SwitchSchedule(instance, rows, speeds)


@pytest.mark.slow
@pytest.mark.parametrize("assign", ["coflow", "flow"])
def test_plug_ins_and_programs_answer_with_an_order_or_a_schedule(three, assign):
    def printing(name, text):
        return cb.program([sys.executable, "-c", f"print({text!r})"], name=name)

    programs = [
        printing("order", "c b a"),
        printing("file", HEADER + VALID),
        printing("times", "coflow,completion\na,6"),
    ]
    cells = cb.gap(three, [backwards, all_on_the_last, cb.first_fit, *programs], switches=2, assign=assign).algorithms
    costs = {name: cell.cost for name, cell in cells.items() if cell.status == "ok"}
    by_rule = {"coflow": 11, "flow": 9}[assign]
    assert costs == {"backwards": by_rule, "order": by_rule, "all_on_the_last": 23, "file": 11}
    assert "one switch" in cells["first_fit"].message and "--switches 2" in cells["times"].message


@pytest.mark.slow
def test_a_chart_has_a_panel_for_each_switch(three):
    ax = cb.plot_schedule(cb.solve(three, "cdls", speeds=[2, 1]))
    assert [panel.get_ylabel() for panel in ax.child_axes] == ["switch 0, speed 2", "switch 1"]
    assert sum(len(panel.collections[0].get_paths()) for panel in ax.child_axes) >= 2 * three.n_flows


@pytest.mark.slow
def test_search_finds_the_tight_case_of_a_rule():
    find = cb.search("ratio", "cls", switches=2, objective="makespan", steps=150, max_units=6)
    assert 1.3 < find.value.exact <= 2 and find.result.switches == 2
