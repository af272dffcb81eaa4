"""The `hypergraph` command."""

import json

import pytest
from conftest import SMALL

TRAP = SMALL / "half-integral.csv"


@pytest.mark.parametrize(("copies", "answer"), [(1, False), (2, True)])
def test_the_trap_needs_two_copies(cli, copies, answer):
    found = cli("hypergraph", TRAP, "--deadlines", "2,3,2,3", "--copies", copies, "--format", "json").json
    assert found["aharoni_haxell"]["holds"] is found["perfect_matching"]["exists"] is answer


@pytest.mark.slow_after_first
@pytest.mark.parametrize("stretch", ["averaged", "best", "sample", "0.5"])
def test_forty_flows_are_decided(cli, stretch):
    found = cli("hypergraph", SMALL.parent / "medium" / "m03.csv", "--stretch", stretch, "--format", "json").json
    assert found["aharoni_haxell"]["holds"] is found["perfect_matching"]["exists"] is True
    assert found["haxell"]["holds"] is not None


def test_a_hypergraph_from_json(cli, tmp_path):
    edges = [["a", 1, 2], ["a", 3, 4], ["b", 1, 3], [2, "b", 4]]
    (tmp_path / "h.json").write_text(json.dumps({"a": ["a", "b"], "edges": edges}))
    found = cli("hypergraph", "h.json", "--format", "json", "--plot", "h.png").json
    assert (found["nu"], found["nu_star"], found["tau"], found["perfect_matching"]["exists"]) == (1, 2, 2, False)
    (tmp_path / "h.json").write_text('{"edges": [["a", 1, 2],\n ["b", 1]]}')
    assert "h.json, line 2: this edge has 2 nodes" in cli("hypergraph", "h.json", code=2).err


def test_a_triangle_on_a_general_graph(cli, tmp_path):
    (tmp_path / "t.csv").write_text("coflow,src,dst\nc,a,b\nc,b,c\nc,c,a\n")
    result = cli("gap", "t.csv", "--graph", "general", "-a", "fukunaga", "-a", "hypergraph", "--format", "json").first
    assert (result["lp"]["exact"], result["opt"]["exact"], result["opt"]["certified"]) == ("3/2", "3", False)
    assert (
        result["algorithms"]["fukunaga"]["cost"] == 3 and "bipartite" in result["algorithms"]["hypergraph"]["message"]
    )
    assert "bipartite" in cli("hypergraph", "t.csv", "--graph", "general").out
