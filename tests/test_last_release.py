"""Programs and scripts made for earlier releases still work. Each release recorded its surface in stored/."""

import json
from operator import attrgetter

import public_surface
import pytest
from oracles import ROOT

import coflowbench as cb

RELEASES = [ROOT / "tests" / "stored" / release for release in "123"]
SURFACE = json.loads((RELEASES[0] / "surface.json").read_text())


def released(section):
    return [
        pytest.param(name, old, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, old in json.loads((release / "surface.json").read_text())[section].items()
    ]


@pytest.mark.parametrize(("name", "old"), released("names"))
def test_a_public_name_takes_the_same_calls(name, old):
    new = public_surface.names()[name]
    if isinstance(old, list):
        assert set(old) <= set(new)
        return
    positional = [key for key, (kind, _) in old.items() if "POSITIONAL" in kind]
    assert list(new)[: len(positional)] == positional
    assert {key: new[key] for key in old} == old
    assert all(default is not None or kind.startswith("VAR") for key, (kind, default) in new.items() if key not in old)


def test_the_documented_attributes_are_there():
    instance = cb.read(RELEASES[0] / "instances" / "labels.json")
    result = cb.gap(instance, "fukunaga", relaxations=["ordering"])
    for value, attributes in (
        (instance, "name coflows bipartite"),
        (instance.coflows[0], "id flows weight release"),
        (instance.coflows[0].flows[0], "src dst size"),
        (result.schedule, "instance cost completions runs"),
        (result, "name path status message lp.lower lp.upper lp.exact gap.exact opt.proved opt.certified to_frame"),
        (result.algorithms["fukunaga"], "status message cost ratio lp_ratio guarantee within_guarantee schedule"),
        (result.relaxations["ordering"], "value gap"),
    ):
        assert None not in attrgetter(*attributes.split())(value)


@pytest.mark.parametrize(("command", "old"), released("commands"))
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
