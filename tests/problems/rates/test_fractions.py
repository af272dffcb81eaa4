"""With rates, fractional sizes and releases are exact, and everything a user sees is in the file's units."""

import pickle
from fractions import Fraction

import numpy as np
import pytest

import coflowbench as cb

# One port. The optimum lets b interrupt a: b ends at 0.5 and a at 1.35, which costs 1.35 + 2 * 0.5.
TABLE = "coflow,weight,release,src,dst,size\na,1,0.1,x,y,1.05\nb,2,0.3,x,y,0.2\n"
A, B = Fraction("1.35"), Fraction("0.5")


def test_the_views_are_in_the_files_units(read):
    instance = read(TABLE, rates=True)
    assert [(c.release, c.flows[0].size) for c in instance.coflows] == [
        (Fraction("0.1"), Fraction("1.05")),
        (Fraction("0.3"), Fraction("0.2")),
    ]
    assert instance.scale == Fraction(1, 20) and instance.select([1]).coflows == instance.coflows[1:]
    assert cb.Instance(instance.coflows) == pickle.loads(pickle.dumps(instance)) == instance
    assert instance.digest != read(TABLE, unit="0.05", round_ms="0.05").digest
    schedule = cb.first_fit(instance, "ba")
    assert schedule.completions == {"a": A, "b": B} and schedule.cost == A + 2 * B


def test_what_is_whole_keeps_its_digest(read):
    whole = cb.Instance([cb.Coflow("a", [("x", "y", 1)])])
    assert read("coflow,src,dst,size\na,x,y,0.5\na,x,y,1/2\nb,x,y,0.1\n", rates=True, first=1) == whole
    assert read("coflow,src,dst,size,deadline\na,x,y,1,1.25\n", rates=True).digest == whole.digest
    assert read(TABLE, rates=True, unit=1, round_ms=1) == read(TABLE, unit=1, round_ms=1)


@pytest.mark.filterwarnings("ignore:CoflowLib")
@pytest.mark.parametrize("name", ["a.csv", "a.json", "a.xlsx", "a.coflowlib"])
def test_fractions_are_written(read, tmp_path, name):
    size = Fraction(1, 8 if name == "a.coflowlib" else 3)
    instance = cb.Instance([cb.Coflow(1, [(1, 2, size)], 1, Fraction(1, 4), 7.5)])
    cb.write(instance, tmp_path / name)
    assert read.path(tmp_path / name, rates=True) == instance


def test_what_cannot_hold_fractions_refuses(read, cli, tmp_path):
    assert "--rates keeps them exact" in read.refusal(TABLE)
    instance = read(TABLE, rates=True)
    for refused in (
        lambda: cb.solve(instance),
        lambda: cb.claims(instance),
        lambda: cb.check_hypergraph(instance),
        lambda: cb.export_model(instance, tmp_path / "a.lp"),
        lambda: cb.Schedule(instance, []),
        lambda: cb.write(instance, tmp_path / "a.npz"),
    ):
        with pytest.raises(cb.InputError, match="fractional sizes"):
            refused()
    cli("convert", "input.csv", "a.json", "--rates")
    assert "a.json: 'input' has fractional sizes or releases" in cli("gap", "a.json", code=2).err
    with pytest.raises(cb.InputError, match="too many digits to keep exact"):
        cb.from_matrices([np.array([[0.1 + 0.2, 1]])], rates=True)


def test_results_and_their_files_are_in_the_files_units(cli, tmp_path):
    (tmp_path / "a.csv").write_text(TABLE)
    (tmp_path / "theirs.csv").write_text("coflow,completion\na,1.15\nb,1.35\n")
    options = "--rates", "-a", "online-sebf", "-a", "fair", "--completions", "theirs.csv", "--objective", "cct"
    found = cli("gap", "a.csv", *options, "--out", "out", "--format", "json").first
    assert Fraction(found["opt"]["exact"]) == Fraction("1.65") and found["opt"]["certified"]
    assert {name: cell["cost"] for name, cell in found["algorithms"].items()} == {
        "online-sebf": 1.65,
        "fair": 2.05,
        "theirs": 3.15,
    }
    fair = found["algorithms"]["fair"]
    assert fair["cct"]["coflows"] == {"a": 1.25, "b": 0.4} and fair["slowdown"]["coflows"]["b"] == 2
    assert (fair["mean_cct"], found["size"]["units"], found["release_cost"]) == (0.825, 1.25, 0.7)
    cli("verify", "out", "--strict")
    for name, cost in [("best.csv", 2.35), ("by-fair.csv", 2.75)]:
        (schedule,) = tmp_path.glob(f"out/*/{name}")
        assert cli("verify", "a.csv", "--rates", "--schedule", schedule, "--format", "json").first["cost"] == cost
    (tmp_path / "early.csv").write_text("coflow,src,dst,begin,end,rate\na,x,y,0.05,1.1,1\n")
    early = cli("verify", "a.csv", "--rates", "--schedule", "early.csv", code=1).err
    assert "sends from time 0.05, but is released at 0.1" in early


@pytest.mark.slow
def test_a_chart_is_in_the_files_units(read):
    from coflowbench.results.figures.style import blank

    ax = cb.plot_schedule(cb.first_fit(read(TABLE, rates=True), "ba"), blank(4, 3).add_subplot())
    assert 1.35 <= ax.get_xlim()[1] < 1.4 and ax.dataLim.x1 == pytest.approx(1.35)
