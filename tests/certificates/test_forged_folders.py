"""No small saved result keeps `verify` busy, wherever it hides its work."""

import gzip
import json
import shutil
from random import Random

import pytest

import coflowbench as cb
from coflowbench.certificates import budget
from coflowbench.certificates.reading import TooMuchWork
from coflowbench.certificates.switches.completion import completion_lower
from coflowbench.core.problem import Problem
from coflowbench.formats.files.access import COMPRESSIONS

TWO = cb.Instance([cb.Coflow(name, [("a", "x", 1)], deadline=1) for name in "AB"])
HUGE = ("1e999999999", "1e-999999999", "1/" + "7" * 200_000)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    cb.gap(TWO, ["fifo"], out=(folder := tmp_path_factory.mktemp("two")), objective="on-time")
    return folder


@pytest.fixture
def entry(saved, tmp_path):
    [folder] = shutil.copytree(saved, tmp_path / "copy").glob("*/result.json")
    return folder.parent


def edit(file, change):
    record = json.loads(file.read_text())
    change(record)
    file.write_text(json.dumps(record))


def failure(folder):
    [message] = cb.verify(folder).failures
    return message


def test_deeply_nested_splits_are_checked_in_little_memory(entry, monkeypatch):
    monkeypatch.setattr(budget, "FREE_BYTES", 0)
    row = {"coflows": [0, 1], "times": [0, 1], "splits": [{"split": [0, block, 0]} for block in range(9900)]}
    edit(entry / "certificate.json", lambda certificate: certificate["optimum"].insert(0, row))
    assert "leaves a case out" in failure(entry)


def places_of_numbers(record):
    for key, value in record.items():
        if isinstance(value, dict):
            yield from ((key, *place) for place in places_of_numbers(value))
        elif type(value) in (int, float) or key.endswith("exact"):
            yield (key,)


@pytest.mark.parametrize("huge", HUGE, ids=["large", "small", "long"])
def test_a_huge_number_is_refused_in_every_field_of_a_result(entry, huge):
    file = entry / "result.json"
    honest = file.read_text()
    places = list(places_of_numbers(json.loads(honest)["result"]))
    assert ("opt", "exact") in places and len(places) > 20
    for *path, key in places:
        field = (record := json.loads(honest))["result"]
        for step in path:
            field = field[step]
        field[key] = huge
        file.write_text(json.dumps(record))
        assert not cb.verify(entry), (path, key)


def repeated_subproblems(count, times):
    """Each is within every limit by itself."""
    draw, everyone = Random(0).randrange, list(range(count))
    instance = cb.Instance(cb.Coflow(i, [(draw(30), draw(30), 1 + draw(9)) for _ in range(6)]) for i in everyone)
    leaders = {"count": count, "shift": 0, "step": 1, "ceiling": 2**60, "ports": list(range(instance.n_ports))}
    subproblem = {"switch": 0, "coflows": everyone, "proof": [{"coflows": everyone, "leaders": leaders}]}
    inequality = {"coflows": everyone, "weights": [1] * count, "multiplier": 0, "kind": "partition"}
    return instance, Problem(switches=2).fabric, {"inequalities": [inequality | {"subproblems": [subproblem] * times}]}


def test_subproblems_share_one_budget(monkeypatch):
    monkeypatch.setattr(budget, "FREE_STEPS", 100_000_000)
    monkeypatch.setattr(budget, "STEPS_A_COFLOW", 0)
    assert completion_lower(*repeated_subproblems(12, 1)) > 0
    with pytest.raises(TooMuchWork):
        completion_lower(*repeated_subproblems(12, 100))


@pytest.mark.slow
def test_a_hundred_tables_of_twenty_coflows_are_refused():
    with pytest.raises(TooMuchWork):
        completion_lower(*repeated_subproblems(20, 100))


def test_a_file_that_unpacks_to_a_huge_one_is_refused(entry):
    file = entry / "certificate.json"
    honest = file.read_bytes()
    file.write_bytes(COMPRESSIONS[".gz"].compress(honest + b" " * 1_000_000))  # as tight as a saved file can be
    assert cb.verify(entry)
    file.write_bytes(gzip.compress(honest + b" " * 1_000_000))
    assert "unpacks to over 300 times" in failure(entry)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (lambda n, part: f"{n},a,x,0,1,{part}", "the rates on one port"),
        (lambda n, part: f"{n},a,x,{n},100,{part}", "the rates on one port"),
        (lambda n, part: f"0,a,x,{n},{n + 1},{part}", "the amounts of one flow"),
    ],
)
def test_a_schedule_whose_sums_keep_growing_is_refused(row, cause, tmp_path):
    instance = cb.Instance(cb.Coflow(n, [("a", "x", 1)]) for n in range(60))
    rows = [row(n, f"1/{10**1000 + n}") for n in range(60)]
    (file := tmp_path / "schedule.csv").write_text("\n".join(["coflow,src,dst,begin,end,rate", *rows]))
    [message] = cb.verify(instance, file).failures
    assert cause in message and "50,000 digits" in message


def test_completion_times_whose_sum_keeps_growing_are_refused(tmp_path):
    instance = cb.Instance(cb.Coflow(n, [(n, n, 1)]) for n in range(60))
    rows = [f"{n},{2 * 10**1000}/{10**1000 + n}" for n in range(60)]
    (file := tmp_path / "times.csv").write_text("\n".join(["coflow,completion", *rows]))
    [message] = cb.verify(instance, completions=file).failures
    assert "50,000 digits" in message
