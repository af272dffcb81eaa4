"""Parallel switches on CoflowLib, against bounds that were computed independently."""

import csv
import zipfile

import pytest
from oracles import ROOT

import coflowbench as cb
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.switches.optimum import good_schedule

ROWS = list(csv.DictReader((ROOT / "tests" / "switch_values.csv").read_text().splitlines()))
CASES = [(row, "coflow") for row in ROWS[:12]] + [(row, "flow") for row in ROWS[:10]]
"""With 20 coflows and whole flows, the optimum stays open for as long as the search may run."""


@pytest.mark.slow
@pytest.mark.parametrize(("row", "assign"), CASES, ids=[f"{row['instance']}-{assign}" for row, assign in CASES])
def test_the_certified_optimum_is_within_the_reference_bounds(row, assign, traces, tmp_path):
    folder = traces.parent / "public" / "coflowlib"
    if not folder.is_dir():
        pytest.skip("CoflowLib is not here")
    path = folder / row["instance"]
    if not path.exists():
        with zipfile.ZipFile(folder / "off_facebook_m10_c10.zip") as archive:
            path = archive.extract(
                next(name for name in archive.namelist() if name.endswith(f"/{path.name}")), tmp_path
            )
    variant = variant_of(Problem(switches=int(row["switches"]), assign=assign))
    instance = variant.instance_of(cb.read(path))
    start = good_schedule(instance, variant.problem, TimeLimit(), lambda _: None)
    found = variant.search(start, "order", "highs", TimeLimit(), lambda _: None)
    assert variant.confirmed_bound(instance, found.proof) == found.schedule.cost
    assert int(row[f"{assign}_lower"]) <= found.schedule.cost <= int(row[f"{assign}_upper"])
