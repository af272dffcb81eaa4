"""The records that ship with the package, their files, and the script that writes them."""

import csv
import os
import random
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from oracles import ROOT

import coflowbench as cb
from coflowbench.core.interval import Interval, point
from coflowbench.core.problem import Problem
from coflowbench.formats.suites import recorded_bounds
from coflowbench.formats.suites.catalogue import SUITES
from coflowbench.formats.suites.recorded_bounds import RecordedBounds, key_of, read_bounds, write_bounds

BOUNDS = RecordedBounds(
    "one", key_of("ab" * 32, Problem("cct", rates=True)), Interval(Fraction("0.1"), Fraction(7, 3)), Interval(), ("a",)
)


@pytest.fixture
def script(tmp_path, monkeypatch):
    """It writes into an empty folder."""
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.setattr(recorded_bounds, "FOLDER", tmp_path)
    from benchmarks import make_records

    return make_records


def meet(one, other):
    return one.lower <= other.upper and other.lower <= one.upper


def test_a_file_keeps_exact_values_and_the_runs(tmp_path):
    both = [replace(BOUNDS, key=key_of("cd" * 32, Problem()), lp=point(10**20 + 1), runs=("b: c, d", "a")), BOUNDS]
    write_bounds(tmp_path / "r.csv", both)
    assert read_bounds(tmp_path / "r.csv") == both[::-1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("records/1", "records/2", "is newer"), ("7/3", "7/", "line 4: damaged"), ("0.1", "3", "line 4: damaged")],
)
def test_a_newer_or_damaged_file_is_refused(tmp_path, old, new, message):
    write_bounds(file := tmp_path / "r.csv", [BOUNDS])
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(cb.InputError, match=f"r.csv.*{message}"):
        read_bounds(file)


def test_the_script_only_narrows_a_record(script, tmp_path):
    def record_after(*options):
        assert script.main(["suite:small/s04", *options]) == 0
        return read_bounds(tmp_path / "small.csv")[0]

    rough = record_after("--lp", "--tolerance", "0.5")
    exact = record_after()
    assert rough.opt.lower < 350 == exact.opt.exact and exact.lp == rough.lp and len(exact.runs) == 2
    assert "gap --no-records --no-lp --time-limit 60" in exact.runs[1] and exact.runs[1].startswith("coflowbench ")
    assert script.narrowed(exact, rough) == exact
    with pytest.raises(SystemExit, match="is recorded as 350, but is now found to be 351"):
        script.narrowed(exact, replace(exact, opt=point(351)))


def test_the_script_records_no_bound_without_a_proof(script, tmp_path, monkeypatch):
    gap = cb.gap
    monkeypatch.setattr(cb, "gap", lambda *given, **keywords: gap(*given, exact="time-indexed", **keywords))
    assert script.main(["suite:small/half-integral"]) == 1
    assert not list(tmp_path.glob("*.csv"))


def test_our_own_suites_records_fit_the_independent_values():
    with (ROOT / "tests" / "reference_values.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 40
    for row in rows:
        bounds = recorded_bounds.shipped_bounds(cb.read(ROOT / "datasets" / row["file"]).digest, Problem())
        slack = Fraction(1, 10**6)  # the values have seven decimals
        if row["lp_lower"]:
            assert meet(bounds.lp, Interval(Fraction(row["lp_lower"]) - slack, Fraction(row["lp_upper"]) + slack))
        assert not row["opt"] or meet(bounds.opt, point(Fraction(row["opt"])))


def test_every_instance_of_coflowlib_has_its_records():
    assert len(SUITES["coflowlib"].files) == 16
    for archive in SUITES["coflowlib"].files:
        records = read_bounds(recorded_bounds.FOLDER / Path(archive.name).with_suffix(".csv"))
        costs = [bounds for bounds in records if bounds.key[1] == "--objective completion"]
        on_time = [bounds for bounds in records if bounds.key[1] == "--objective on-time --rates"]
        assert len(costs) == len(on_time) == archive.instances
        assert all(bounds.opt.exact is not None for bounds in on_time)
        assert all(0 < bounds.lp.lower <= bounds.opt.upper for bounds in costs)
        if archive.name.endswith(("_c10.zip", "_c20.zip")):
            assert all(bounds.opt.exact is not None for bounds in costs)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*some sizes were rounded up")
@pytest.mark.parametrize(
    "keywords", [{"opt_tolerance": 0.03, "lp_tolerance": 0.02}, {"objective": "on-time", "rates": True}]
)
def test_a_seeded_sample_of_coflowlib_is_found_again(tmp_path, monkeypatch, keywords):
    """One instance of each archive. Those with 10 coflows are solved exactly, whatever the tolerance."""
    folder = Path(os.environ.get("COFLOWBENCH_PUBLIC", ROOT.parent / "shared" / "public"), "coflowlib-archives")
    if not folder.is_dir():
        pytest.skip("CoflowLib is not here")
    monkeypatch.setenv("COFLOWBENCH_MIRROR", str(folder))
    monkeypatch.setenv("COFLOWBENCH_DATA", str(tmp_path))
    draw = random.Random(1)
    for archive in SUITES["coflowlib"].files:
        path = f"suite:coflowlib/{archive.name}/*_in{draw.randint(1, 100):03}"
        asked = keywords | ({"opt_tolerance": 0} if archive.name.endswith("_c10.zip") else {})
        (recorded,), (fresh,) = (cb.gap(path, [], records=records, time_limit=2, **asked) for records in (True, False))
        assert recorded.opt.recorded and not fresh.opt.recorded and meet(recorded.opt, fresh.opt)
        assert not fresh.has_lp or fresh.lp.lower is None or meet(recorded.lp, fresh.lp)
