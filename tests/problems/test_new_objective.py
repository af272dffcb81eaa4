"""A new objective takes one file, this one, and then works in every command."""

import itertools
import json
import os
import sys
from fractions import Fraction

import pytest

import coflowbench as cb
from coflowbench.core.objective import Objective
from coflowbench.problems import catalogue
from coflowbench.problems.rounds.schedules import InRounds
from coflowbench.problems.variant import Found, Variant


def squares(instance, times):
    return sum(weight * time**2 for weight, time in zip(instance.weights, times, strict=True))


def throughput(instance, times):
    return sum(weight / Fraction(time) for weight, time in zip(instance.weights, times, strict=True))


class BruteForce(Variant):
    """On one port, an optimal schedule sends whole coflows one after the other."""

    objectives = (Objective("squares", "squared times", squares), Objective("throughput", "rate", throughput, True))
    schedules = InRounds()

    def search(self, incumbent, method, solver, time_limit, report, tolerance=0):
        instance = incumbent.instance
        best = self.best_of(instance, [cb.first_fit(instance, order) for order in itertools.permutations(instance.ids)])
        return Found(self.objective.of(best), best, proof="all orders")

    def confirmed_bound(self, instance, proof):
        def value(order):
            ends = dict(zip(order, itertools.accumulate(int(instance.size[i]) for i in order), strict=True))
            return self.objective.value(instance, [ends[i] for i in sorted(ends)])

        if proof != "all orders":
            return self.easy_bound(instance)
        return self.objective.best(map(value, itertools.permutations(range(instance.n_coflows))))


# The best order is c, b, a, which ends at 1, 3 and 7. `fifo` ends at 4, 6 and 7.
ONE_PORT = "coflow,weight,src,dst,size\na,1,p,q,4\nb,1,p,q,2\nc,1,p,q,1\n"
VALUES = {
    "squares": (Fraction(1 + 9 + 49), Fraction(16 + 36 + 49)),
    "throughput": (1 + Fraction(1, 3) + Fraction(1, 7), Fraction(1, 4) + Fraction(1, 6) + Fraction(1, 7)),
}


@pytest.fixture(scope="module")
def listed(tmp_path_factory):
    """The variant is in the catalogue, in this process and in the workers that it starts."""
    folder = tmp_path_factory.mktemp("start-up")
    (folder / "sitecustomize.py").write_text(
        f"import {__name__} as new\nnew.catalogue.VARIANTS.append(new.BruteForce)\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(catalogue, "VARIANTS", [*catalogue.VARIANTS, BruteForce])
        patch.setenv("PYTHONPATH", os.pathsep.join([str(folder), *sys.path]))
        yield


@pytest.fixture(params=VALUES)
def case(request, cli, tmp_path, listed):
    (tmp_path / "one.csv").write_text(ONE_PORT)

    def run(command, *more, **expected):
        return cli(command, "one.csv", "--objective", request.param, *more, **expected)

    return run, *VALUES[request.param]


def test_gap_verify_and_report(case, cli, tmp_path):
    run, optimum, by_fifo = case
    result = run("gap", "-a", "fifo", "--out", "saved", "--format", "json").first
    assert (result["opt"]["exact"], result["opt"]["certified"], result["lp"]) == (str(optimum), True, None)
    assert result["algorithms"]["fifo"]["ratio"]["exact"] == str(by_fifo / optimum)
    assert "building on 1" in run("gap", "-a", "sincronia", "--out", "saved").err
    [loaded] = cb.load_results(tmp_path / "saved")
    assert loaded.algorithms["sincronia"].ratio.exact == 1 and loaded.algorithms["sincronia"].guarantee is None

    assert cli("verify", "saved", "--strict", "--format", "json").first["optimum"] == "certified"
    cli("report", "saved")
    assert f"{float(by_fifo / optimum):.3f}" in (tmp_path / "saved" / "report.html").read_text()

    [file] = tmp_path.glob("saved/*/certificate.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | {"optimum": "none"}))
    assert "proves only" in cli("verify", "saved", code=1).err


def test_solve(case):
    run, optimum, by_fifo = case
    assert run("solve", "--format", "json").json["completions"] == {"a": 7, "b": 3, "c": 1}
    assert run("solve", "--format", "json").json["cost"] == pytest.approx(optimum)
    assert run("solve", "-a", "fifo", "--format", "json").json["cost"] == pytest.approx(by_fifo)


def test_regress_knows_which_way_is_worse(case):
    run, *_ = case
    run("regress", "-a", "sebf", "--baseline", "good.json", "--update")
    assert "1 same" in run("regress", "-a", "sebf", "--baseline", "good.json").out
    assert "1 worse" in run("regress", "-a", "fifo", "--baseline", "good.json", code=1).out
    run("regress", "-a", "fifo", "--baseline", "bad.json", "--update")
    assert "1 improved" in run("regress", "-a", "sebf", "--baseline", "bad.json").out


def test_what_it_does_not_declare_is_refused(case):
    run, *_ = case
    assert "and --rates cannot be used together" in run("gap", "--rates", code=2).err
    assert "--cross-check is not for --objective" in run("gap", "--cross-check", code=2).err
