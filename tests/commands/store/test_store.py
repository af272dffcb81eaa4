"""A results folder never loses or misstates anything: case by case, and under random runs, edits, kills and damage."""

import contextlib
import itertools
import json
import os
import shutil
import subprocess
from pathlib import Path
from unittest import mock

import pytest
from conftest import COMMAND, SMALL, InProcess
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test
from oracles import ROOT

import coflowbench as cb
from coflowbench.commands.gap import resuming
from coflowbench.commands.options import Options, prepare
from coflowbench.commands.store import writing
from coflowbench.commands.store.reading import read_entries
from coflowbench.core.versions import SOURCE, versions
from coflowbench.formats.reading import Source
from coflowbench.workers.tasks import Outcome

PLUGIN = "def mine(instance):\n    return instance.coflows[::{step}]\n"


def one_port(size):
    """A long coflow, then one of size 1, both released at 1. The optimum's CCTs are 1 and size + 1."""
    return f"coflow,release,src,dst,size\nlong,1,a,b,{size}\nshort,1,a,b,1\n"


def cct(size, algorithm, step=1):
    long_first = algorithm == "fifo" or (algorithm == "mine" and step == 1)
    return 2 * size + 1 if long_first else size + 2


class Run:
    """`gap FILE --out out`, in this process and in two halves, so that two runs can overlap."""

    def __init__(self, file, *algorithms, executor=None, **options):
        self.notices = []
        names = ["mine.py:mine" if name == "mine" else name for name in algorithms]
        options = prepare(Options.of(**options), names, InProcess())
        self.store = writing.Store(Path("out"), options)
        self._sweep = resuming.Resuming(self.store, options, notify=self.notices.append)
        self._source = Source(file, cb.read(file))
        self.result = self._sweep.recall(self._source)
        self._work = self.result or self._sweep.job(self._source)(executor or InProcess())

    def finish(self):
        self.result = self.result or self._sweep.keep(self._source, self._work)
        return self


def gap(*arguments, **options):
    return Run(*arguments, **options).finish()


def shown(objective="cct"):
    """Each row of the report: its optimum, whether that is certified, and its costs."""
    return [
        (row.opt.exact, row.opt.certified, {name: cell.cost for name, cell in row.algorithms.items()})
        for row in (entry.result for entry in read_entries(Path("out"), objective))
    ]


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_at(step):
    """The process dies at this rename, and so cleans nothing up. It yields whether that has happened."""
    renames, dead, replace, rmtree = itertools.count(), [], Path.replace, shutil.rmtree

    def rename(source, target):
        if next(renames) >= step:
            dead.append(True)
            raise Killed
        return replace(source, target)

    with (
        mock.patch.object(Path, "replace", rename),
        mock.patch.object(shutil, "rmtree", lambda *arguments, **more: dead or rmtree(*arguments, **more)),
        contextlib.suppress(Killed),
    ):
        yield dead


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)  # no test cuts the power
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    Path("x.csv").write_text(one_port(3))
    Path("mine.py").write_text(PLUGIN.format(step=1))


def edit_json(pattern, change):
    [file] = Path("out").glob(pattern)
    change(record := json.loads(file.read_text()))
    file.write_text(json.dumps(record))


@pytest.mark.parametrize("saved_before", [False, True])
def test_two_runs_at_once_are_merged(saved_before):
    if saved_before:
        gap("x.csv", "scf")
    for run in [Run("x.csv", "fifo", relaxations=("parallel",)), Run("x.csv", "sebf")]:
        assert len(run.finish().result.algorithms) == 1
    assert shown() == [(5, True, {"scf": 5, "fifo": 7, "sebf": 5} if saved_before else {"fifo": 7, "sebf": 5})]
    assert gap("x.csv", "sebf", "fifo", relaxations=("parallel",)).store.saved == 0 and cb.verify("out")


@pytest.mark.slow
def test_two_processes_share_a_folder():
    runs = [[*COMMAND, "gap", SMALL, "-a", name, "--out", "out"] for name in ("fifo", "sebf")]
    processes = [subprocess.Popen(run, stdout=subprocess.DEVNULL) for run in runs]
    assert [process.wait() for process in processes] == [0, 0]
    assert [set(result.algorithms) for result in cb.load_results("out")] == [{"fifo", "sebf"}] * 29
    assert len(cb.verify("out", strict=True).instances) == 29


def test_an_edit_outdates_the_other_objective_too():
    gap("x.csv", "mine", "sebf")
    Path("mine.py").write_text(PLUGIN.format(step=-1))
    gap("x.csv", "mine", objective="cct")
    assert shown("completion") == [(7, True, {"sebf": 7})] and shown() == [(5, True, {"mine": 5})]
    Path("x.csv").write_text(one_port(9))
    gap("x.csv", "fifo", objective="cct")
    assert shown("completion") == [(13, True, {"fifo": 21})]


def test_a_column_from_two_versions_of_a_plugin_gets_a_notice():
    Path("y.csv").write_text(one_port(4))
    gap("x.csv", "mine")
    Path("mine.py").write_text(PLUGIN.format(step=-1))
    gap("y.csv", "mine")
    with pytest.warns(UserWarning, match="mine come from 2 versions of its code"):
        cb.load_results("out")


@pytest.mark.parametrize("by_the_last_release", [False, True])
def test_a_renamed_project_keeps_one_row_for_a_file(tmp_path, by_the_last_release):
    gap("x.csv", "fifo")
    if by_the_last_release:
        edit_json("*/result.json", lambda record: [record.pop(key) for key in ("place", "digests", "files", "seal")])
    os.chdir((tmp_path / "project").rename(tmp_path / "renamed"))
    Path("x.csv").write_text(one_port(9))
    gap("x.csv", "fifo")
    assert shown() == [(11, True, {"fifo": 19})]


def test_a_moved_file_keeps_one_row_and_files_of_one_name_keep_two():
    gap("x.csv", "fifo")
    Path("data").mkdir()
    Path("x.csv").rename("data/x.csv")
    assert gap("data/x.csv", "fifo").store.saved == 0
    Path("data/x.csv").write_text(one_port(9))
    gap("data/x.csv", "fifo")
    assert shown() == [(11, True, {"fifo": 19})]
    Path("x.csv").write_text(one_port(4))
    gap("x.csv", "fifo")
    assert [optimum for optimum, *_ in shown()] == [11, 6]


def test_a_false_optimum_is_neither_shown_nor_reused(cli):
    gap("x.csv", "fifo")
    edit_json("*/result.json", lambda record: record["result"]["opt"].update(lower=6, upper=6, exact="6"))
    assert shown() == [(None, False, {})]
    assert "fails verification" in cli("report", Path("out").resolve()).err
    assert "0 certified" in Path("out/report.html").read_text()
    run = gap("x.csv", "fifo")
    assert run.result.opt.exact == 7 and "fails verification" in run.notices[0]


@pytest.mark.parametrize("lost", ["certificate.json", "best.csv", "instance.json", "by-fifo.csv"])
def test_nothing_is_certified_without_the_files_that_were_verified(lost):
    gap("x.csv", "fifo")
    next(Path("out").glob(f"*/{lost}")).unlink()
    with pytest.warns(UserWarning, match=f"{lost} is lost or has changed"):
        [result] = cb.load_results("out")
    assert not result.opt.certified and not result.lp.certified
    assert gap("x.csv", "fifo").store.saved == 1 and cb.verify("out", strict=True)


def test_the_old_or_the_new_result_survives_a_kill_at_any_step():
    for step in itertools.count():
        shutil.rmtree("out", ignore_errors=True)
        gap("x.csv", "fifo", time_limit=10)
        Path("mine.py").write_text(PLUGIN.format(step=1))
        gap("x.csv", "mine")
        Path("mine.py").write_text(PLUGIN.format(step=-1))
        with killed_at(step) as dead:
            gap("x.csv", "mine")
        assert shown() in ([(5, True, {"fifo": 7, "mine": cost})] for cost in (7, 5))
        gap("x.csv", "mine")
        assert shown() == [(5, True, {"fifo": 7, "mine": 5})] and len(list(Path("out").glob("*/"))) == 1
        if not dead:
            break
    assert step > 5


@pytest.mark.parametrize("file_first", [False, True])
def test_reported_times_and_an_algorithm_of_one_name_are_both_kept(file_first):
    Path("sebf.csv").write_text("coflow,completion\nlong,9\nshort,2\n")
    runs = [{"algorithms": "sebf"}, {"algorithms": "fifo", "completions": "sebf.csv"}]
    for run in [*runs[::-1], *runs] if file_first else [*runs, *runs]:
        cb.gap("x.csv", out="out", **run)
    assert shown() == [(5, True, {"sebf": 5, "fifo": 7, "sebf-reported": 9})] and cb.verify("out")


def test_after_an_upgrade_algorithms_run_again_and_a_certified_optimum_stays(monkeypatch):
    first = gap("x.csv", "fifo").result
    monkeypatch.setattr(resuming, "versions", lambda: versions() | {SOURCE: "changed"})
    run = Run("x.csv", "fifo")
    assert run._work.computed == {"algorithm fifo"} and run.finish().result.opt == first.opt


def test_checking_a_saved_result_is_within_the_limits():
    class TooSlow(InProcess):
        def run(self, task, seconds, owner=""):
            assert seconds <= 2
            return Outcome("timeout", message="stopped", seconds=seconds)

    shutil.copytree(ROOT / "tests" / "stored" / "1" / "results", "out")
    before = sorted(Path("out").glob("*/*"))
    run = gap(str(SMALL / "half-integral.csv"), "sebf", time_limit=2, executor=TooSlow())
    assert (run.result.opt.status, run.result.opt.certified, run.result.opt.upper) == ("timeout", False, None)
    assert "It is left as it is" in run.notices[0] and sorted(Path("out").glob("*/*")) == before


FILES, OBJECTIVES = st.sampled_from(["x.csv", "y.csv"]), st.sampled_from(["completion", "cct"])
ALGORITHMS = st.sampled_from(["fifo", "sebf", "mine"])


class Researcher(RuleBasedStateMachine):
    """`expected` is what the folder must hold: for each file, its size when it was run, and each objective's costs."""

    count = itertools.count()

    def __init__(self):
        super().__init__()
        self._move_to_a_new_folder(Path.mkdir)
        self.sizes, self.step, self.expected = {}, 1, {}
        for file in ("x.csv", "y.csv"):
            self.edit_file(file, 3)
        self.edit_plugin(1)

    def _move_to_a_new_folder(self, make):
        make(folder := Path.cwd().parent / f"project-{next(self.count)}")
        os.chdir(folder)

    def _expect(self, file, algorithm, objective):
        size = self.sizes[file]
        if self.expected.get(file, [None])[0] != size:
            self.expected[file] = size, {"completion": {}, "cct": {}}
        costs, cost = self.expected[file][1], cct(size, algorithm, self.step)
        for columns in costs.values():
            if columns.get(algorithm, cost) != cost:
                del columns[algorithm]
        costs[objective][algorithm] = cost

    @rule(file=FILES, size=st.integers(2, 4))
    def edit_file(self, file, size):
        self.sizes[file] = size
        Path(file).write_text(one_port(size))

    @rule(step=st.sampled_from([1, -1]))
    def edit_plugin(self, step):
        self.step = step
        Path("mine.py").write_text(PLUGIN.format(step=step))

    @rule()
    def rename_the_project(self):
        self._move_to_a_new_folder(Path.cwd().rename)

    @rule(runs=st.lists(st.tuples(FILES, ALGORITHMS, OBJECTIVES), min_size=1, max_size=3))
    def run_at_once(self, runs):
        started = [Run(file, algorithm, objective=objective) for file, algorithm, objective in runs]
        for run, asked in zip(started, runs, strict=True):
            run.finish()
            self._expect(*asked)

    @rule(file=FILES, algorithm=ALGORITHMS, objective=OBJECTIVES, step=st.integers(0, 9))
    def kill_a_run_and_repeat_it(self, file, algorithm, objective, step):
        with killed_at(step):
            gap(file, algorithm, objective=objective)
        if self.expected:
            assert {entry.result.path for entry in read_entries(Path("out"))} >= self.expected.keys()
        self.run_at_once([(file, algorithm, objective)])

    @invariant()
    def the_report_is_current_whole_and_true(self):
        for objective in ("completion", "cct") if self.expected else ():
            shift = 2 if objective == "completion" else 0
            for (optimum, certified, costs), file in zip(shown(objective), sorted(self.expected), strict=True):
                size, columns = self.expected[file]
                known = columns["completion"] | columns["cct"]
                assert (optimum - shift, certified) == (size + 2, True)
                assert {name: cost - shift for name, cost in costs.items()}.items() <= known.items()
                assert columns[objective].keys() <= costs.keys()

    def teardown(self):
        assert not self.expected or cb.verify("out", strict=True)


@pytest.mark.parametrize("examples", [6, pytest.param(40, marks=pytest.mark.slow)])
def test_runs_edits_kills_and_reports_in_any_order(examples):
    run_state_machine_as_test(Researcher, settings=settings(max_examples=examples, stateful_step_count=12))
