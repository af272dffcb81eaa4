"""The files that release 3 wrote into stored/ still open, verify, are resumed and judge."""

import json
import shlex
import shutil
from fractions import Fraction

import pytest
from oracles import ROOT
from stored_results import opened_whole

import coflowbench as cb

THIRD = ROOT / "tests" / "stored" / "3"

DUE = [
    cb.Coflow("a", [(0, 0, 3), (1, 0, 1)], 2, deadline=5),
    cb.Coflow("b", [(0, 1, 2), (1, 0, 2)], 1, 1, deadline="4.5"),
    cb.Coflow("c", [(1, 1, 1), (0, 0, 1)], 3, 1, deadline=3),
]
TRACE = [cb.Coflow(1, [(0, 1, 2), (2, 1, 2)]), cb.Coflow(2, [(0, 0, 1)], release=3)]
DEMANDS = [cb.Coflow(0, [(0, 1, 2), (1, 0, 1)]), cb.Coflow(1, [(0, 0, 1)])]

OWN = "-a mine.py:heaviest_first -a 'backwards=exec:sh backwards.sh'"
PROBLEMS = {
    "on-time": "instances/due.csv --objective on-time",
    "on-time-rates": "instances/fractions.json --objective on-time --rates",
    "switches": "instances/due.csv --switches 2",
    "speeds": "instances/due.csv --speeds 2,0.5 --assign flow --objective cct",
    "makespan": "instances/due.csv --objective makespan",
    "repeats": "instances/repeats.json --switches 2 --assign flow --objective makespan",
    "rates": "instances/fractions.json --rates",
    "lp": "instances/due.csv",
}
RESULTS = [
    ("on-time", 5, {"edf": 4, "heaviest_first": 5, "backwards": 4, "simulated": 3}),
    ("on-time-rates", 3.5, {"edf": 3.5, "varys": 3.5}),
    ("switches", 18, {"cdls": 18, "heaviest_first": 18, "backwards": 19}),
    ("speeds", 7.5, {"fdls": 9}),
    ("makespan", 7, {"sebf": 7}),
    ("repeats", 2, {"fls": 2}),
    ("rates", 8.125, {"fair": 12.5}),
]


def fractional(a, b, x, y):
    return [
        cb.Coflow(1, [(a, x, Fraction(3, 2)), (b, x, Fraction(1, 4))], "2.5", deadline=2),
        cb.Coflow(2, [(a, y, Fraction(5, 4))], release=Fraction(1, 2), deadline="2.25"),
        cb.Coflow(3, [(b, y, 1)]),
    ]


def shop(first, second):
    return [cb.Coflow(first, [(0, 0, 2), (1, 1, 1)], deadline=3), cb.Coflow(second, [(0, 0, 1), (1, 1, 3)], deadline=4)]


def costs(result):
    return {name: algorithm.cost for name, algorithm in result.algorithms.items()}


@pytest.fixture
def third(tmp_path):
    """A copy of the release's files, in the folder in which `cli` runs."""
    shutil.copytree(THIRD, tmp_path, dirs_exist_ok=True)
    return tmp_path


@pytest.mark.parametrize("path", sorted((THIRD / "instances").iterdir()), ids=lambda path: path.name)
@pytest.mark.filterwarnings("ignore:.*Sincronia's generator", "ignore:.*taken for a due date")
def test_an_instance_opens_whole(path):
    stem, _, suffix = path.name.partition(".")
    expected = {
        "due": DUE,
        "trace": TRACE,
        "demands": DEMANDS,
        "fractions": fractional(1, 2, 3, 4) if suffix == "coflowlib" else fractional(0, 1, 0, 1),
        "shop": shop(1, 2) if suffix == "open-shop" else shop(0, 1),
        "thirds": [cb.Coflow("a", [("x", "y", Fraction(1, 3))], release=Fraction(2, 7))],
        "repeats": [cb.Coflow("a", [("x", "y", 4)])],
    }[stem]
    needs_rates = stem == "fractions" and "json" not in suffix
    assert list(cb.read(path, rates=needs_rates).coflows) == expected


@pytest.mark.parametrize(("folder", "optimum", "expected"), RESULTS)
def test_a_result_opens_whole_and_verifies(folder, optimum, expected):
    (result,) = opened_whole(THIRD / folder).values()
    assert (result.opt.exact, result.opt.certified, costs(result)) == (optimum, True, expected)
    checked = cb.verify(THIRD / folder, strict=True)
    assert checked.ok and [(each.optimum, each.certified_lower) for each in checked.instances] == [
        ("certified", optimum)
    ]


@pytest.mark.parametrize(("folder", "optimum", "expected"), RESULTS)
def test_a_folder_is_resumed(cli, third, folder, optimum, expected):
    cli("gap", *PROBLEMS[folder].split(), "-a", "fifo", "--out", folder)
    (after,) = cb.load_results(third / folder)
    assert after.algorithms["fifo"].status == "ok" and costs(after).items() > expected.items()
    assert after.opt.exact == optimum and after.opt.certified
    assert cb.verify(third / folder, strict=True)


@pytest.mark.parametrize(
    ("folder", "objective", "name", "mark", "bound"),
    [
        ("proofs", "completion", "busy-times", '"shares":', 97),
        ("proofs", "completion", "port-prices", '"parts":', 97),
        ("proofs", "completion", "stretches", '"dual":{"groups":', 335),
        ("proofs", "on-time", "whole-rounds", '"splits":', 9),
        ("proofs", "on-time", "clique", '"clique":', 6.25),
        ("proofs", "on-time", "cover", '"cover":', 6.25),
        ("proofs", "on-time", "branch", '"tree":', 9.75),
        ("proofs", "makespan", "blocks", '"kind":"prices"', 4),
        ("makespan", "makespan", "due", '"kind":"window"', 7),
        ("proofs-switches", "makespan", "alone", '"kind":"alone"', 2),
        ("proofs-switches", "makespan", "assignments", '"kind":"assignments"', 13),
        ("proofs-switches", "completion", "partition", '"kind":"partition"', 19),
        ("proofs-switches", "completion", "quadratic", '"kind":"quadratic"', 65),
        ("proofs-flows", "completion", "parallel", '"kind":"parallel"', 60),
        ("proofs-flows", "completion", "sequence", '"kind":"sequence"', 61),
        ("proofs-flows", "completion", "pooled", '"kind":"pooled"', 35),
    ],
)
def test_each_kind_of_proof_gives_its_bound(tmp_path, folder, objective, name, mark, bound):
    assert name in opened_whole(THIRD / folder, objective)
    (entry,) = (THIRD / folder).glob(f"{name}-*")
    assert mark in (entry / "certificate.json").read_text()
    shutil.copytree(entry, tmp_path / entry.name)
    checked = cb.verify(tmp_path, strict=True)
    (only,) = checked.instances
    assert checked.ok and (only.certified_upper if objective == "on-time" else only.certified_lower) == bound


@pytest.mark.parametrize(
    ("name", "algorithms", "count", "edited", "better"),
    [
        ("on-time", f"-a edf {OWN}", 3, "backwards", "5"),
        ("on-time-rates", "-a edf -a varys", 2, "edf", "4"),
        ("switches", f"-a cdls {OWN}", 3, "backwards", "18"),
        ("speeds", "-a fdls", 1, "fdls", "15/2"),
        ("makespan", "-a sebf", 1, "sebf", "6"),
        ("lp", "-a fukunaga -a shafiee-ghaderi", 2, "fukunaga", "22"),
    ],
)
def test_a_baseline_still_judges(cli, third, name, algorithms, count, edited, better):
    baseline = third / f"baseline-{name}.json"
    regress = "regress", *PROBLEMS[name].split(), *shlex.split(algorithms), "--baseline", baseline
    assert f"{count} same." in cli(*regress).out
    record = json.loads(baseline.read_text())
    (entry,) = record["instances"].values()
    entry["costs"][edited] = better
    baseline.write_text(json.dumps(record))
    assert f"{edited} on {entry['name']}: worse" in cli(*regress, code=1).err


def test_an_experiment_opens_whole_and_is_resumed(cli, third):
    def rows():
        results = cb.load_results(third / "experiment")
        return sorted((each.parameters["coflows"], each.name, each.opt.exact, costs(each)) for each in results)

    expected = [
        (2, "sparse-0", 130, {"sebf": 130}),
        (2, "sparse-1", 18, {"sebf": 18}),
        (3, "sparse-0", 265, {"sebf": 265}),
        (3, "sparse-1", 66, {"sebf": 66}),
    ]
    groups = sorted((third / "experiment").glob("sparse-*"))
    assert [len(opened_whole(group)) for group in groups] == [2, 2]
    assert rows() == expected
    assert "4 of 4" in cli("verify", "experiment", "--strict").out
    cli("experiment", "experiment.toml", "--out", "experiment")
    assert rows() == expected and sorted((third / "experiment").glob("sparse-*")) == groups


@pytest.mark.parametrize(
    ("file", "problem", "cost"),
    [
        ("switches", "switches", 18),
        ("speeds", "speeds", 7.5),
        ("partial", "on-time", 5),
        ("partial-rates", "on-time-rates", 3.5),
    ],
)
def test_a_schedule_opens(cli, third, file, problem, cost):
    verify = "verify", *PROBLEMS[problem].split(), "--schedule", f"schedule-{file}.csv"
    assert cli(*verify, "--format", "json").first["cost"] == cost


def test_saved_completion_times_that_leave_a_coflow_out_open():
    (file,) = THIRD.glob("on-time/*/by-simulated.csv")
    assert cb.verify(THIRD / "instances" / "due.csv", completions=file, objective="on-time").instances[0].cost == 3
