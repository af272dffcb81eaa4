"""Programs, scripts and files made for release 0.1 still work. That release wrote everything in stored/1."""

import json
from fractions import Fraction
from operator import attrgetter

import public_surface
import pytest
from conftest import MEDIUM, SMALL
from oracles import ROOT

import coflowbench as cb

STORED = ROOT / "tests" / "stored" / "1"
SURFACE = json.loads((STORED / "surface.json").read_text())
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


@pytest.mark.parametrize(("name", "old"), SURFACE["names"].items(), ids=SURFACE["names"])
def test_a_public_name_takes_the_same_calls(name, old):
    new = public_surface.names()[name]
    if isinstance(old, list):
        assert set(old) <= set(new)
        return
    positional = [key for key, (kind, _) in old.items() if kind != "KEYWORD_ONLY"]
    assert list(new)[: len(positional)] == positional
    assert {key: new[key] for key in old} == old
    assert all(default is not None or kind.startswith("VAR") for key, (kind, default) in new.items() if key not in old)


def test_the_documented_attributes_are_there():
    result = cb.gap(LABELS, "fukunaga", relaxations=["ordering"])
    for value, attributes in (
        (LABELS, "name coflows bipartite"),
        (LABELS.coflows[0], "id flows weight release"),
        (LABELS.coflows[0].flows[0], "src dst size"),
        (result.schedule, "instance cost completions runs"),
        (result, "name path status message lp.lower lp.upper lp.exact gap.exact opt.proved opt.certified to_frame"),
        (result.algorithms["fukunaga"], "status message cost ratio lp_ratio guarantee within_guarantee schedule"),
        (result.relaxations["ordering"], "value gap"),
    ):
        assert None not in attrgetter(*attributes.split())(value)


@pytest.mark.parametrize(("command", "old"), SURFACE["commands"].items(), ids=SURFACE["commands"])
def test_a_command_has_its_flags_and_defaults(command, old):
    new = public_surface.commands()[command]
    assert {flag: new.get(flag) for flag in old} == old
    assert all(default != "required" for flag, default in new.items() if flag not in old)


@pytest.mark.parametrize("command", [name for name, flags in SURFACE["commands"].items() if "--first" in flags])
def test_the_flags_that_shape_an_input_reach_the_reader(cli, tmp_path, command):
    """Each of the five is needed to get past a fault in this file."""
    (tmp_path / "s.csv").write_text("coflow,src,dst,start,length\nc,a,b,1,1\n")
    (tmp_path / "in.csv").write_text("coflow,release,src,dst,size\nc,0.5,a,b,0.5\nloop,0,a,a,1\n")
    rest = {
        "gap": ["-a", "sebf"],
        "regress": ["-a", "sebf", "--baseline", "b.json", "--update"],
        "verify": ["--schedule", "s.csv"],
        "convert": ["out.json"],
        "export": ["out.lp"],
    }.get(command, [])
    shaped = command, "in.csv", *rest, "--unit", 1, "--graph", "general"
    cli(*shaped, "--first", 1, "--offline")
    assert "to itself" in cli(*shaped, "--round-ms", 1, code=2).err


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
    def contains(new, old):
        return all(contains(new[key], old[key]) for key in old) if isinstance(old, dict) else new == old

    for folder in (STORED / "results", STORED / "varied"):
        loaded = {result.name: result for result in cb.load_results(folder)}
        for file in folder.glob("*/result.json"):
            saved = json.loads(file.read_text())["result"]
            assert contains(loaded[saved["name"]].to_json(), saved)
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
