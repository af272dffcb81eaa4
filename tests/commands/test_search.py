"""Looking for bad instances."""

import random
import re
import time
from contextlib import nullcontext
from fractions import Fraction

import pytest
from conftest import SMALL, InProcess
from oracles import ROOT, brute_force, literal

import coflowbench as cb
from coflowbench.cli import search as command
from coflowbench.commands.options import Options, prepare
from coflowbench.commands.search import climb, mutations
from coflowbench.commands.search.command import study_hunt
from coflowbench.commands.search.genomes import Gene, Space, units
from coflowbench.commands.search.goals import NamedGoal
from coflowbench.core.limits import TimeLimit

TINY = "--max-units", 6, "--max-coflows", 3, "--max-ports", 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "goal", [["gap"], ["excess", "--releases"], ["ratio", "-a", "fukunaga", "--releases"]], ids=lambda goal: goal[0]
)
def test_search_repeats_keeps_its_limits_and_tells_the_truth(cli, tmp_path, goal):
    arguments = (
        "--maximize",
        *goal,
        "--max-units",
        9,
        "--max-coflows",
        3,
        "--max-ports",
        3,
        "--steps",
        150,
        "--time-limit",
        200,
        "--format",
        "json",
    )
    found = cli("search", *arguments, "--out", "a.csv").json
    again = cli("search", *arguments, "--out", "b.csv", "-j", 1 + (goal == ["gap"])).json
    instance = cb.read(tmp_path / "a.csv")
    assert instance == cb.read(tmp_path / "b.csv") and found["value"] == again["value"]
    assert instance.units <= 9 and len(instance.coflows) <= 3 and instance.n_ports <= 6
    assert Fraction(found["instances"][0]["opt"]["exact"]) == brute_force(instance)
    assert found["value"]["lower"] >= {"gap": 1.7, "excess": 1, "ratio": 1.3}[goal[0]]


def test_search_saves_the_instance_that_a_plugin_fails_on(cli, tmp_path):
    (tmp_path / "picky.py").write_text(
        "def f(instance):\n    assert len(instance.coflows) < 3\n    return instance.coflows\n"
    )
    run = cli("search", "--maximize", "ratio", "-a", "picky.py:f", "--out", "bad.csv", code=1)
    assert "picky.py, line 2: AssertionError" in run.err and len(cb.read(tmp_path / "bad.csv").coflows) >= 3


def goal_for(name, *algorithms, steps=None, **options):
    return NamedGoal(name, Space(), prepare(Options.of(**options), algorithms, InProcess()), steps)


@pytest.mark.parametrize(
    "space", [Space(4, 3, 9), Space(5, 4, 12, releases=True), Space(3, 2, 2, bipartite=False), Space(1, 1, 1, True)]
)
def test_the_moves_keep_the_limits(space):
    rng, walk = random.Random(0), [()]
    for _ in range(400):
        walk.append(genome := mutations.mutate(space, rng.choice(walk), rng, walk[1:]))
        instance = space.instance(genome)
        assert instance.n_flows == sum(len(gene.flows) for gene in genome) and instance.units == units(genome)
        assert space.genome(instance, "", pytest.fail) and max(map(int, instance.labels)) < space.max_ports


class Crowd(InProcess):
    """It lends some more of its kind, and each takes a random while."""

    def __init__(self, spares):
        self.spares = [Crowd(0) for _ in range(spares)]

    def run(self, *arguments):
        time.sleep(random.random() / 200)
        return super().run(*arguments)

    def spare(self):
        return nullcontext(self.spares.pop() if self.spares else None)


@pytest.mark.slow
def test_the_number_and_the_speed_of_the_workers_do_not_matter(monkeypatch):
    """The score is arbitrary, so any change of course would show."""
    monkeypatch.setattr(NamedGoal, "score", lambda self, genome, *_: random.Random(str(genome)).random())
    monkeypatch.setattr(NamedGoal, "reweighed", lambda *_: ())
    finds = [study_hunt("gap", Space(), Options(), 900, Crowd(spares)) for spares in (0, 2, 11)]
    assert len({(find.instance, find.steps) for find in finds}) == 1 and finds[0].steps == 900
    assert study_hunt("gap", Space(), Options(seed=1), 900, Crowd(0)).instance != finds[0].instance


@pytest.mark.slow
def test_copying_parts_grows_a_small_find_past_2():
    """`make bench` has the real target, from nothing. This start has the ratio 5/3."""
    start = (Gene(1, 0, ((0, 0, 1), (1, 1, 1))), *(Gene(1000, 0, ((2, v, 1),)) for v in (0, 1)))
    options = prepare(Options(time_limit=600), ["fukunaga"], InProcess())
    find = study_hunt("ratio", Space(max_units=16), options, 6000, InProcess(), start=(start,))
    assert find.value.exact > 2 and find.result.opt.certified


@pytest.mark.parametrize(
    ("goal", "genome", "reached"),
    [
        (("gap",), (Gene(1, 0, ((0, 0, 5),)), Gene(9, 0, ((1, 1, 1),))), 5 / 3),
        (("ratio", "sebf"), (Gene(1, 0, ((0, 0, 2),)), Gene(2, 0, ((0, 0, 2),))), 2),
        # Two tied coflows share input 2. The first coflow blocks both, and only its weight should fall.
        (
            ("ratio", "fukunaga"),
            (Gene(5, 0, ((0, 0, 1), (1, 1, 1))), *(Gene(9, 0, ((2, v, 1),)) for v in (0, 1))),
            5 / 3,
        ),
    ],
    ids=["gap", "sebf", "fukunaga"],
)
def test_the_lp_finds_the_weights_for_a_structure(goal, genome, reached):
    goal = goal_for(*goal)
    *_, (value, better) = goal.reweighed(genome, TimeLimit())
    assert goal.score(genome, 0, TimeLimit()) < 0.9 * reached < 0.995 * reached < value <= reached
    assert goal.score(better, 0, TimeLimit()) == value and [g.flows for g in better] == [g.flows for g in genome]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("question", "path", "least"),
    [
        (["--maximize", "lp-ratio", "-a", "fukunaga"], ["algorithms", "fukunaga", "lp_ratio"], 1.7),
        (["--relaxation", "cumulative"], ["relaxations", "cumulative", "gap"], 1.5),
        (["--model", ROOT / "models" / "paper_lp.py"], ["relaxations", "paper_lp", "gap"], 1.5),
        (["--maximize", "ratio", "-a", "online-sebf", "--releases", "--objective", "cct"], None, 1.5),
    ],
    ids=["lp-ratio", "relaxation", "model", "online"],
)
def test_each_question_reports_what_gap_says(cli, question, path, least):
    run = cli("search", *question, *TINY, "--steps", 40, "--format", "json")
    value = run.first
    for key in path or ["algorithms", "online-sebf", "ratio"]:
        value = value[key]
    assert run.json["value"] == value and value["lower"] >= least


def test_a_model_that_is_no_relaxation_is_caught(cli, tmp_path):
    text = (ROOT / "models" / "paper_lp.py").read_text().replace("def build(", "def honest(")
    wrong = "def build(instance):\n    m = honest(instance)\n    m.cost.expr *= 1.5\n    return m\n"
    (tmp_path / "bold.py").write_text(text.partition("if __name__")[0] + wrong)
    assert "bold is no relaxation" in cli("search", "--model", "bold.py", *TINY, "--steps", 20, code=1).err


@pytest.mark.slow
def test_a_conjecture_of_five_lines_is_refuted(cli, tmp_path):
    """The example of docs/conjectures.md."""
    page = (ROOT / "docs" / "conjectures.md").read_text()
    [source] = re.findall(r"^```python file=conjecture.py\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    [line] = re.findall(r"^coflowbench (search --maximize conjecture.py.*)", page, re.MULTILINE)
    (tmp_path / "conjecture.py").write_text(source)
    cli(*line.split())
    found = cb.read(tmp_path / "refutation.csv")
    assert len(source.splitlines()) == 5
    ordering = cb.gap(found, (), relaxations=["ordering"]).relaxations["ordering"].value.exact
    assert literal("lp", found) > 1.01 * ordering


def test_a_function_that_fails_is_named_with_its_candidate(cli, tmp_path):
    (tmp_path / "f.py").write_text("def f(result):\n    return 1 / (result.size['coflows'] - 2)\n")
    run = cli("search", "--maximize", "f.py:f", "-a", "fifo", "--out", "bad.csv", code=1)
    assert "f.py, line 2: ZeroDivisionError" in run.err and len(cb.read(tmp_path / "bad.csv").coflows) == 2
    assert "no function 'g'" in cli("search", "--maximize", "f.py:g", code=2).err


def test_a_search_keeps_what_it_starts_from():
    trap = cb.generate("first-fit-trap", max_size=4)
    assert cb.search("lp-ratio", "fukunaga", start=[SMALL / "star-3.csv", trap], steps=1).value.exact >= Fraction(14, 5)
    with pytest.warns(UserWarning, match="zero-weight.csv: the search scales and rounds its weights"):
        cb.search(start=SMALL / "zero-weight.csv", releases=True, steps=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--start", SMALL / "parallel-8.csv", "--max-units", 7], "parallel-8.csv: .* it needs --max-units 8"),
        (["--start", SMALL / "late-release.csv"], "it needs --releases"),
        (["--start", "missing.csv"], "missing.csv"),
        (["--relaxation", "ordering", "--relaxation", "parallel"], "one relaxation or model"),
        (["--maximize", "lp-ratio"], "exactly one algorithm"),
        (["--maximize", "conjecture.py"], "name the function"),
    ],
)
def test_bad_usage_is_named(cli, arguments, message):
    assert re.search(message, cli("search", *arguments, code=2).err)


def test_progress_is_shown_and_an_interrupt_keeps_the_best_find(cli, tmp_path, monkeypatch):
    hand_in = climb.Relay._hand_in

    def interrupted(self, number, ended):
        hand_in(self, number, ended)
        if number == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(climb.Relay, "_hand_in", interrupted)
    monkeypatch.setattr(command, "NEWS_SECONDS", 0)
    run = cli("search", "--steps", 1000, "--out", "kept.csv", code=130)
    shown = float(re.findall(r"candidates: ([\d.]+), with", run.err)[-1])
    assert "(interrupted)" in run.out and shown > 1
    assert cb.gap(cb.read(tmp_path / "kept.csv"), ()).gap.exact == pytest.approx(shown, rel=1e-4)


@pytest.mark.slow
def test_the_adversarial_set_has_the_values_that_its_readme_states():
    folder = ROOT / "datasets" / "adversarial"
    rows = re.findall(
        r"^\| `(\S+\.csv)` \| ([^|]+) \| (\d+/\d+|\d+) ", (folder / "README.md").read_text(), re.MULTILINE
    )
    assert {name for name, _, _ in rows} == {path.name for path in folder.glob("*.csv")}
    for name, quantity, value in rows:
        kind, _, subject = quantity.replace("`", "").partition(" of ")
        instance, named = cb.read(folder / name), [subject] * bool(subject)
        if kind.endswith("ratio"):
            result = cb.gap(instance, named)
            found = result.algorithms[subject].cost / (result.opt if kind == "ratio" else result.lp).exact
        else:
            result = cb.gap(instance, (), relaxations=named)
            bound = (result.relaxations[subject].value if subject else result.lp).exact
            found = result.opt.exact / (bound if kind == "gap" else 2 * bound - sum(instance.weights))
        assert found == Fraction(value) and result.opt.certified, name
