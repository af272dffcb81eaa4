"""`verify` says only what it checked."""

import json
import shutil
from functools import cache
from pathlib import Path

import pytest
from conftest import SMALL, InProcess
from oracles import tiny

import coflowbench as cb
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options, prepare
from coflowbench.commands.store.entry import read_entry
from coflowbench.commands.store.recheck import verify_result
from coflowbench.results.verification import NEVER_CHECKED

TRAP = SMALL / "half-integral.csv"
FIRST_RELEASE = Path(__file__).parent.parent / "stored" / "1" / "results"
SOLVED_AS_500 = {"lower": 500, "upper": 500, "exact": "500", "proved": True, "certified": False, "status": "ok"}
FORGED = {
    "cross-check-wrong": ({"cross_check": SOLVED_AS_500 | {"seconds": 0.1}}, "500, which contradicts the optimum 23"),
    "guarantee-without-verdict": (
        {"algorithms.fukunaga.guarantee": 1, "algorithms.fukunaga.within_guarantee": None},
        "within_guarantee is saved as null, but is false",
    ),
    "guarantee-called-broken": (
        {"algorithms.sincronia.guarantee": 2, "algorithms.sincronia.within_guarantee": False},
        "within_guarantee is saved as false, but is true",
    ),
    "mean-cct-float": ({"mean_cct": 999}, "mean_cct is saved as 999"),
    "infinite-size": ({"size.flows": float("inf")}, "result.json: damaged"),
    "invalid-with-cost": ({"algorithms.sebf.status": "invalid"}, "sebf is saved as invalid, but has a cost"),
}
DECLARED = {"seconds": "times", "message": "messages", "notices": "notices", "path": "paths"}
DECLARED |= dict.fromkeys(("guarantee", "guarantee_against"), "the guarantees' factors")
GONE = object()


@pytest.fixture(scope="module", params=["this release", "the first release"])
def honest(request, tmp_path_factory):
    """The saved result of an instance whose optimum is 23, and on which `fukunaga` costs 30."""
    if request.param == "the first release":
        return next(FIRST_RELEASE.glob("half-integral-*"))
    cb.gap(TRAP, ["fukunaga", "sincronia", "sebf"], out=(folder := tmp_path_factory.mktemp("honest")))
    return next(folder.glob("half-integral-*"))


@pytest.fixture
def forgery(honest, tmp_path):
    return shutil.copytree(honest, tmp_path / "forged" / honest.name)


def forge(file, changes):
    record = json.loads(file.read_text())
    for path, value in changes.items():
        record = with_value(record, path.split("."), value)
    file.write_text(json.dumps(record))


@pytest.mark.parametrize(("changes", "cause"), FORGED.values(), ids=FORGED)
def test_a_forged_result_fails(cli, forgery, changes, cause):
    forge(forgery / "result.json", {f"result.{path}": value for path, value in changes.items()})
    run = cli("verify", "forged", code=1)
    assert cause in run.err and "0 of 1" in run.out


@pytest.mark.parametrize("lower", [30, 29], ids=["proved", "open"])
def test_a_false_bound_fails_although_it_is_not_called_certified(cli, forgery, lower):
    """A poor schedule is passed off as the best, and the bound is raised to match."""
    shutil.copy(forgery / "by-fukunaga.csv", forgery / "best.csv")
    forge(forgery / "certificate.json", {"lower": str(lower)})
    opt = {"lower": lower, "upper": 30, "exact": "30" if lower == 30 else GONE, "proved": lower == 30}
    forge(forgery / "result.json", {f"result.opt.{key}": value for key, value in (opt | {"certified": False}).items()})
    run = cli("verify", "forged", code=1)
    assert f"at least {lower}, but the certificate proves only 23" in run.err and "0 of 1" in run.out


def places(value, path=()):
    for key, child in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield (*path, key), child
        yield from places(child, (*path, key))


def other_values(value):
    if isinstance(value, bool):
        return [not value, int(value), None, GONE]
    if isinstance(value, int | float):
        return [value + 1, value * 0.999 - 0.001, float("inf"), str(value), None, GONE]
    if isinstance(value, str):
        return [each for each in ("1/7", "1000", "timeout", "ok", "cct", "completion", 3, None, GONE) if each != value]
    return [2, True, GONE] if value is None else [7, None]


def with_value(record, path, value):
    record = parent = json.loads(json.dumps(record))
    for key in path[:-1]:
        parent = parent[key]
    if value is GONE:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    return record


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["completion", "cct"])
def test_each_field_is_checked_or_listed_as_unchecked(tmp_path, objective):
    def shuffled(instance, rng):
        return [instance.coflows[i] for i in rng.permutation(len(instance.coflows))]

    algorithms = ["fukunaga", "sincronia", shuffled, lambda instance: 1 / 0]
    more = {"repeats": 3, "cross_check": True, "relaxations": ["ordering"], "objective": objective}
    cb.gap(SMALL / "s04.csv", algorithms, out=tmp_path, **more)
    entry = read_entry(next(tmp_path.glob("s04-*")))
    saved, instance = entry.record["result"], entry.instance()
    evidence = instance, entry.certificate(), cache(entry.schedules(instance))
    assert verify_result(saved, *evidence).unchecked == ("shuffled's runs but the worst", "ordering")

    passed, tried = set(), 0
    for path, value in places(saved):
        for other in other_values(value):
            tried += 1
            try:
                verify_result(with_value(saved, path, other), *evidence)
            except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):  # `read_entry` words these
                continue
            if not any(DECLARED.get(key) in NEVER_CHECKED for key in path):
                passed.add((*path, "gone" if other is GONE else other))
    # Why an algorithm has no schedule cannot be found out, and a record without an objective is an older one.
    harmless = {("algorithms", "lambda", "status", "timeout"), ("objective", "gone")}
    assert tried > 600 and passed <= harmless


@pytest.mark.slow
def test_no_change_to_the_file_gives_a_traceback(tmp_path):
    cb.gap(TRAP, "fukunaga", out=tmp_path)
    [file] = tmp_path.glob("*/result.json")
    record = json.loads(file.read_text())
    paths = [path for path, _ in places(record)]
    assert len(paths) > 30
    for path in paths:
        for other in (float("nan"), [], "x"):
            file.write_text(json.dumps(with_value(record, path, other)))
            found = cb.verify(tmp_path)
            assert not found or path[0] != "result" or DECLARED.keys() & set(path), (path, other)


@pytest.mark.parametrize("seed", range(16))
def test_honest_results_pass(seed):
    instance = tiny(seed, bipartite=seed % 4 > 0)
    options = Options.of(
        objective=("completion", "cct")[seed % 2],
        exact=("order", "order", "time-indexed")[seed % 3],
        cross_check=seed % 5 == 0,
        time_limit=60 if seed % 7 else 1e-9,
        relaxations=("parallel",),
    )
    result = study_gap(instance, prepare(options, ["fukunaga-matching", "sincronia"], InProcess()), InProcess())
    saved, certificate = json.loads(json.dumps([result.to_json(), result.certificate]))
    found = verify_result(saved, instance, certificate, lambda name: result.algorithms.get(name, result).schedule)
    assert found.certified_lower >= result.opt.certified_lower


def test_a_bound_without_a_proof_is_counted_apart_and_fails_under_strict(cli, tmp_path):
    opt = cli("gap", TRAP, "-a", "sebf", "--exact", "time-indexed", "--out", "out", "--format", "json").first["opt"]
    assert (opt["lower"], opt["certified_lower"], opt["certified"]) == (23, 22, False)
    cli("gap", SMALL / "star-3.csv", "-a", "sebf", "--out", "out")
    run = cli("verify", "out")
    assert "1 of 2 saved results are confirmed" in run.out and "1 states a bound without a proof" in run.out
    run = cli("verify", "out", "--strict", "--format", "json", code=1)
    assert [each["confirmed"] for each in run.json["instances"]] == [False, True]
    assert run.err == "FAILED half-integral: no proof of the optimum's lower bound 23 (22 is confirmed)\n"
    [file] = tmp_path.glob("out/half-*/result.json")
    file.write_text(file.read_text().replace('"certified_lower": 22', '"certified_lower": 22.5'))
    assert "at least 22.5, but the certificate proves only 22" in cli("verify", "out", code=1).err


def test_a_field_from_a_later_release_is_listed(tmp_path):
    shutil.copytree(FIRST_RELEASE, tmp_path, dirs_exist_ok=True)
    file = min(tmp_path.glob("*/result.json"))
    file.write_text(json.dumps(with_value(json.loads(file.read_text()), ("result", "opt", "novel"), 1)))
    assert cb.verify(tmp_path).instances[0].unchecked == ("opt.novel",)
