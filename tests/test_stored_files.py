"""The files that releases 1 and 2 wrote into stored/ still open, verify, are resumed and judge."""

import json
import shutil
from fractions import Fraction

import pytest
from conftest import MEDIUM, SMALL
from oracles import ROOT
from stored_results import opened_whole

import coflowbench as cb

STORED, SECOND = (ROOT / "tests" / "stored" / release for release in "12")
TRAP = SMALL / "half-integral.csv"
LABELS = cb.Instance(
    [
        cb.Coflow("=sum", [("a", "x", 2), ("b,1", "x", 1)], "0.1"),
        cb.Coflow("ré", [("a", "y", 1), ("b,1", "x", 2)], "2.5", 1),
        cb.Coflow("idle", [], 3, 4),
    ]
)
TRACE = cb.Instance([cb.Coflow(1, [(0, 1, 2), (2, 1, 2)]), cb.Coflow(2, [(0, 0, 1)], release=3)])
TRIANGLE = cb.Instance([cb.Coflow("c", [("a", "b"), ("b", "c")]), cb.Coflow("d", [("c", "a")])], bipartite=False)


@pytest.mark.parametrize("path", sorted((STORED / "instances").iterdir()), ids=lambda path: path.name)
@pytest.mark.filterwarnings("ignore:.*Sincronia's generator")
def test_an_instance_opens_whole(path):
    assert cb.read(path) == {"labels": LABELS, "triangle": TRIANGLE}.get(path.name.partition(".")[0], TRACE)


def test_a_schedule_a_hypergraph_and_a_baseline_open(cli):
    assert cb.verify(LABELS, STORED / "schedule.csv").instances[0].cost == 8
    assert cb.check_hypergraph(STORED / "hypergraph.json").to_json()["nu"] == 1
    baseline = STORED / "baseline.json"
    assert "2 same" in cli("regress", TRAP, MEDIUM / "m02.csv", "-a", "sincronia", "--baseline", baseline).out


def test_results_open_whole_and_their_certificates_hold(cli):
    opened_whole(STORED / "results")
    loaded = opened_whole(STORED / "varied")
    assert loaded["labels"].algorithms["shuffled"].cost == Fraction("11.2")
    assert "2 of 2" in cli("verify", STORED / "results", "--strict").out
    assert {
        row["name"]: row["optimum"] for row in cli("verify", STORED / "varied", "--format", "json").json["instances"]
    } == {
        "by-mip": "proved, NOT certified",
        "labels": "certified",
        "out-of-time": "interval certified",
        "triangle": "proved, NOT certified",
    }
    assert "report.html" in cli("report", STORED / "varied", "--out", "page").out


@pytest.fixture
def second(tmp_path):
    """A copy of the second release's files, in the folder in which `cli` runs."""
    shutil.copytree(SECOND, tmp_path, dirs_exist_ok=True)
    return tmp_path


@pytest.mark.parametrize("folder", ["rounds", "cct", "reported", "resumed", "rates", "rates-cct", "proofs"])
def test_results_of_the_second_release_open_whole_and_verify(folder):
    loaded = opened_whole(SECOND / folder)
    checked = cb.verify(SECOND / folder)
    assert checked.ok and len(checked.instances) == len(loaded)
    for each in checked.instances:
        assert each.name == "unproved" or each.certified_lower == loaded[each.name].opt.upper


def test_those_samples_hold_every_kind_of_proof():
    texts = "".join(file.read_text() for file in SECOND.glob("*/*/certificate.json"))
    kinds = "pieces profiles prices shares multipliers groups leaders trees suffixes front orders split unproved"
    assert [kind for kind in kinds.split() if f'"{kind}":' not in texts] == []


@pytest.mark.parametrize(
    ("folder", "options", "kept", "optimum"),
    [
        ("rounds", "instances/half-integral.csv", {"fukunaga", "shuffled"}, 23),
        ("cct", "instances/shared.csv --objective cct", {"fukunaga", "online-sebf"}, 19),
        ("reported", "instances/shared.csv", {"sebf", "simulated"}, 23),
        ("resumed", "instances/shared.csv", {"sebf", "sincronia"}, 23),
        ("rates-cct", "instances/shared.csv --rates --objective cct", {"varys", "simulated"}, 19),
    ],
)
def test_a_folder_of_the_second_release_is_resumed(cli, second, folder, options, kept, optimum):
    (before,) = cb.load_results(second / folder)
    cli("gap", *options.split(), "-a", "fifo", "--out", folder)
    (after,) = cb.load_results(second / folder)
    assert set(after.algorithms) == kept | {"fifo"}
    assert all(after.algorithms[name].cost == before.algorithms[name].cost for name in kept)
    assert after.opt.exact == optimum and after.opt.certified
    assert cb.verify(second / folder)


@pytest.mark.parametrize(
    ("version", "options", "count"),
    [(1, "-a fukunaga", 4), (2, "-a fukunaga --objective cct", 4), (3, "-a varys -a fair --rates", 6)],
)
def test_a_baseline_of_the_second_release_still_judges(cli, second, version, options, count):
    baseline = second / f"baseline-{version}.json"
    regress = "regress", "instances/half-integral.csv", "instances/shared.csv", "--baseline", baseline, "-a", "sebf"
    assert f"{count} same." in cli(*regress, *options.split()).out
    record = json.loads(baseline.read_text())
    for entry in record["instances"].values():
        entry["costs"]["sebf"] = entry["opt"][0]
    baseline.write_text(json.dumps(record))
    assert "sebf on shared: worse" in cli(*regress, *options.split(), code=1).err


@pytest.mark.parametrize(("file", "cost"), [("schedule", 24), ("schedule-varys", 24), ("schedule-fair", 34)])
def test_a_schedule_of_the_second_release_opens(file, cost):
    assert cb.verify(SECOND / "instances" / "shared.csv", SECOND / f"{file}.csv").instances[0].cost == cost


def test_completion_times_that_the_second_release_saved_open():
    (file,) = SECOND.glob("reported/*/by-simulated.csv")
    assert cb.verify(SECOND / "instances" / "shared.csv", completions=file).instances[0].cost == Fraction("30.75")
