"""An objective is one function of the user's, which then works in every command. Only public names are used here."""

import functools
import json
from fractions import Fraction

import pytest

import coflowbench as cb

MINE = """\
import coflowbench as cb

POWER = 2
print("loading")

@cb.objective
def squares(coflow, completion):
    return coflow.weight * (completion - coflow.release) ** POWER

@cb.objective(combine="max")
def stretch(coflow, completion):
    print("called")
    return completion / coflow.size

def backwards(instance):
    return instance.coflows[::-1]
"""
SQUARES = "--objective", "mine.py:squares"
# The best order is c, b, a, which ends at 1, 3 and 7. `fifo` ends at 4, 6 and 7.
ONE_PORT = "coflow,weight,release,src,dst,size\na,1,0,p,q,4\nb,1,0,p,q,2\nc,1,0,p,q,1\n"
OPTIMUM, BY_FIFO = 1 + 9 + 49, 16 + 36 + 49


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "one.csv").write_text(ONE_PORT)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def edit(tmp_path):
    return lambda old, new: (tmp_path / "mine.py").write_text(MINE.replace(old, new))


def norm(coflow, completion, power):
    return completion**power


def test_gap_report_and_verify(cli, tmp_path):
    result = cli("gap", "one.csv", *SQUARES, "-a", "fifo", "--out", "saved", "-j", 2, "--format", "json").first
    assert (result["opt"]["exact"], result["opt"]["certified"], result["lp"]) == (str(OPTIMUM), True, None)
    assert result["algorithms"]["fifo"]["ratio"]["exact"] == f"{BY_FIFO}/{OPTIMUM}"
    assert cli("verify", "saved", *SQUARES, "--strict", "--format", "json").first["optimum"] == "certified"
    [record] = tmp_path.glob("saved/*/result.json")
    assert json.loads(record.read_text())["format"] == "coflowbench-result/5"

    # The folder alone never leads to the code.
    (tmp_path / "mine.py").write_text("open('imported', 'w')")
    cli("report", "saved")
    assert f"{BY_FIFO / OPTIMUM:.3f}" in (tmp_path / "saved" / "report.html").read_text()
    for name in (None, "squares", "mine.py:squares"):
        assert cb.load_results("saved", objective=name)[0].opt.exact == OPTIMUM
    assert "give --objective FILE.py:squares" in cli("verify", "saved", code=1).err
    assert not (tmp_path / "imported").exists()


def test_a_maximum_in_solve_and_what_the_function_prints_stays_out_of_the_output(cli):
    solved = cli("solve", "one.csv", "--objective", "mine.py:stretch", "--plot", "best.png", "--format", "json").json
    assert (solved["completions"], solved["cost"]) == ({"a": 7, "b": 3, "c": 1}, 1.75)


def test_an_edit_makes_saved_results_stale(edit, tmp_path):
    def run(algorithm, path="one.csv"):
        return cb.gap(path, algorithm, objective="mine.py:squares", out="saved")[0]

    (tmp_path / "two.csv").write_text(ONE_PORT)
    run("fifo", "two.csv")
    run("fifo")
    edit("[::-1]", "[:]")  # another function in the same file
    run("sebf")
    assert list(cb.load_results("saved")[0].algorithms) == ["fifo", "sebf"]
    assert cb.verify("saved", objective="mine.py:squares")

    edit("POWER = 2", "POWER = 3")
    assert "another version of squares" in cb.verify("saved", objective="mine.py:squares").failures[0]
    assert run("sebf").opt.exact == 1 + 27 + 343
    with pytest.warns(UserWarning, match="1 of its results are left out"):
        [loaded] = cb.load_results("saved")
    assert (loaded.opt.exact, list(loaded.algorithms)) == (371, ["sebf"])
    assert len(list(tmp_path.glob("saved/*/result.json"))) == 2


def test_a_function_with_a_built_in_name_keeps_that_objectives_results():
    def tardiness(coflow, completion):
        return completion

    cb.gap("one.csv", "fifo", objective="max-slowdown", out="saved")
    with pytest.warns(UserWarning, match="no coflow has a deadline"):
        cb.gap("one.csv", "fifo", objective="tardiness", out="saved")
    cb.gap("one.csv", "fifo", objective=tardiness, out="saved")
    optima = [
        cb.load_results("saved", objective=each)[0].opt.exact for each in ("max-slowdown", "tardiness", tardiness)
    ]
    assert optima == [Fraction(7, 4), 0, 11]


def test_regress(edit):
    def regress(algorithm, **more):
        cb.assert_no_regression("one.csv", algorithm, "base.json", objective="mine.py:squares", **more)

    regress("sebf", update=True)
    regress("sebf")
    with pytest.raises(AssertionError, match="worse"):
        regress("fifo")
    edit("POWER = 2", "POWER = 1")
    with pytest.raises(cb.InputError, match="stale, as the objective squares has been edited"):
        regress("sebf")
    regress("sebf", update=True)
    regress("sebf")


def test_functions_from_a_notebook():
    instance, notebook = cb.read("one.csv"), {"__name__": "__main__"}
    exec("import functools\n@functools.cache\ndef power(x): return x * x\nf = lambda c, t: power(t)", notebook)
    assert cb.gap(instance, "fifo", objective=notebook["f"], cross_check=True).cross_check.exact == OPTIMUM
    assert cb.solve(instance, objective=functools.partial(norm, power=2)).completions == {"a": 7, "b": 3, "c": 1}
    title = cb.plot_schedule(cb.first_fit(instance), objective=notebook["f"]).get_title()
    assert str(BY_FIFO) in title


def test_experiment(tmp_path):
    (tmp_path / "paper").mkdir()
    (tmp_path / "mine.py").rename(tmp_path / "paper" / "mine.py")
    design = '[instances]\npaths = "../one.csv"\n[run]\nalgorithms = ["fifo"]\nobjective = "mine.py:squares"\n'
    (tmp_path / "paper" / "design.toml").write_text(design)
    assert cb.experiment("paper/design.toml")[0].opt.exact == OPTIMUM
    table = {"instances": {"paths": "one.csv"}, "run": {"algorithms": ["fifo"]}}
    table["run"]["objective"] = functools.partial(norm, power=3)
    assert cb.experiment(table)[0].opt.exact == 371


def test_search():
    find = cb.search("ratio", "fifo", objective="mine.py:squares", steps=40, max_coflows=3, max_units=6)
    assert 1 < find.value.exact < 100 and find.value == find.result.algorithms["fifo"].ratio


@pytest.mark.parametrize("objective", ["tardiness", "max-slowdown", "mine.py:squares"])
@pytest.mark.parametrize(("option", "flag"), [({"rates": True}, "--rates"), ({"switches": 2}, "--switches 2")])
def test_other_models_are_refused(objective, option, flag):
    with pytest.raises(cb.InputError, match=f"--objective .* and {flag} cannot be used together"):
        cb.gap("one.csv", objective=objective, **option)


def test_an_algorithm_declares_it_by_the_functions_name():
    @cb.objective
    def cubes(coflow, completion):
        return completion**3

    @cb.algorithm(guarantee=5, supports={"objective": "cubes"}, guarantee_for={"objective": "cubes"})
    def as_given(instance):
        return instance.coflows

    instance = cb.Instance([cb.Coflow("a", [(0, 0, 2)])])
    cell = cb.gap(instance, as_given, objective=cubes).algorithms["as_given"]
    assert (cell.cost, cell.guarantee) == (8, 5)
    with pytest.raises(cb.InputError, match="as_given needs --objective cubes"):
        cb.gap(instance, as_given)
