"""What a program is given, and what it may answer."""

import errno
import json
import os
from fractions import Fraction
from pathlib import Path

import pytest
from conftest import SMALL, timeless
from oracles import ROOT
from stand_ins import IN_INPUT_ORDER, needs_sh, outcome, printing, script

import coflowbench as cb
from coflowbench.algorithms.programs.handover import Handover
from coflowbench.core.objective import WEIGHTED_SUMS
from coflowbench.formats.catalogue import FORMATS
from coflowbench.formats.schedules.schedule_csv import schedule_text

pytestmark = [needs_sh, pytest.mark.filterwarnings("ignore:.*--epoch-ms moved")]
CASES = ROOT / "tests" / "cases"
S04 = cb.read(SMALL / "s04.csv")
NAMED = cb.Instance(
    [cb.Coflow("big one", [("a", "b", 3)]), cb.Coflow("=x,y", [("b", "a", 1)]), cb.Coflow("0", [("a", "b", 1)])]
)
PAIR = cb.Instance([cb.Coflow("p", [("a", "x", 1)]), cb.Coflow("q", [("a", "y", 1)])])
SHARING = "coflow,src,dst,begin,end,rate\np,a,x,0,2,1/2\nq,a,y,0,2,1/2\n"


COFLOWSIM = r"""awk 'NR > 1 {
    while ($2 > epoch + 10240) epoch += 10240
    split($NF, reducer, ":")
    start = epoch > free ? epoch : free
    free = start + 8 * reducer[2]
    printf "JOB-%s %.1f %.1f\n", $1, epoch, free
}' "$1" """
"""Sends jobs of one flow in turn. As in CoflowSim, an epoch admits each job that arrives by the epoch's end."""


def answered(text, instance, *arguments, **options):
    return outcome(cb.program(printing(text, *arguments)), instance, **options)


def test_an_order_by_a_path_by_standard_input_and_into_a_file():
    commands = [
        script(IN_INPUT_ORDER, "{instance}"),
        script(IN_INPUT_ORDER.replace('"$1"', "")),
        script(f'echo chatter; {IN_INPUT_ORDER} | tr "\\n" " " > "${{2#--out=}}"', "{instance:CSV}", "--out={out}"),
    ]
    for command in commands:
        assert outcome(f"exec:{command}", S04).value.values == (cb.first_fit(S04).cost,)


@pytest.mark.parametrize("text", ["0\n=x,y\nbig one\n", '\ufeff0\r\n\r\n"\'=x,y"\r\n big one \r\n', "0 =x,y\nbig one"])
def test_ids_are_words_or_lines_and_may_be_spelled_as_in_the_csv(text):
    assert answered(text, NAMED).value.best.completions == {"0": 1, "=x,y": 1, "big one": 4}


@pytest.mark.parametrize(
    "text", ["3,1,2", "[3, 1, 2]", "3; 1; 2;", "('3', '1', '2')", '[\n "3",\n "1",\n "2"\n]', "[3 1 2]"]
)
def test_an_order_may_be_a_list_as_any_language_prints_it(text):
    queue = cb.Instance([cb.Coflow(n, [("a", "x")]) for n in (1, 2, 3)])
    assert answered(text, queue).value.best.completions == {"3": 1, "1": 2, "2": 3}


def test_a_list_may_quote_ids_that_have_separators():
    order = json.dumps(["0", "=x,y", "big one"])
    assert answered(order, NAMED).value.best.completions == {"0": 1, "=x,y": 1, "big one": 4}


def test_a_program_gets_decimals_for_deadlines_that_are_thirds():
    thirds = cb.read(CASES / "thirds.csv", round_ms=3)
    assert outcome(cb.program(["sh", CASES / "edf.sh"]), thirds, objective="on-time").value.values == (2,)


@pytest.mark.parametrize("format", ["csv", "json"])
def test_a_program_gets_no_fraction(format, tmp_path):
    thirds = cb.Instance([cb.Coflow("1", [(0, 0, Fraction(1, 3))], 1, Fraction(2, 3), Fraction(4, 3))])
    text = Handover.write(thirds, WEIGHTED_SUMS[0], format, tmp_path).path.read_text()
    assert all(str(n / 3) in text and f"{n}/3" not in text for n in (1, 2, 4))


@pytest.mark.parametrize("format", ["coflow-benchmark", "weighted", "sincronia", "sunflow", "coflowlib"])
@pytest.mark.parametrize(("name", "port"), [("c1", "a"), ("007", "07"), (2**31, 2**31)])
def test_ids_and_ports_are_ints_where_the_fields_programs_parse_them(format, name, port, tmp_path):
    instance = cb.Instance([cb.Coflow(name, [(port, 5, 3)]), cb.Coflow(9, [(port, 6, 1)])])
    theirs = cb.read(Handover.write(instance, WEIGHTED_SUMS[0], format, tmp_path).path, format=format)
    assert theirs.ids == ("1", "2") and max(map(int, theirs.labels)) <= 3
    assert answered("2 1", instance, f"{{instance:{format}}}").value.best.completions == {"9": 1, str(name): 4}


def test_an_answer_that_a_full_disk_may_have_cut_short_is_an_error(monkeypatch):
    """With deadlines, the first part of an order is an order too."""
    write_bytes = Path.write_bytes

    def fills_up(path, content):
        if (path.parent / "answer.txt").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write_bytes(path, content)

    monkeypatch.setattr(Path, "write_bytes", fills_up)
    ended = answered("A", cb.read(CASES / "thirds.csv"), objective="on-time")
    assert ended.status == "error" and "No space left on device" in ended.message


def test_schedules_in_rounds_and_with_rates():
    schedule = cb.first_fit(S04, S04.coflows[::-1])
    for rates in (False, True):
        assert answered(schedule_text(schedule), S04, rates=rates).value.best.completions == schedule.completions
    assert answered(SHARING, PAIR, rates=True).value.values == (4,)
    refused = answered(SHARING, PAIR)
    assert refused.status == "invalid" and "has rates, which need --rates" in refused.message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "its answer is empty"),
        ("Hello world\n", "its answer has 'Hello', which is no coflow's id"),
        ("p\n", "the order leaves out coflow 'q'"),
        ("p q p\n", "the order names coflow 'p' twice"),
        ("coflow,src,dst,start,length\np,a,x,1,1\nq,a,y,1,1\n", "its answer, line 3: capacity"),
        ("coflow,src,dst,start,length\np,a,x,soon,1\n", "its answer, line 2: "),
        ("coflow,completion\np,1\nq,1\n", "its answer: input 'a' would have to carry 2 units"),
    ],
)
def test_nonsense_is_invalid(text, cause):
    ended = answered(text, PAIR)
    assert ended.status == "invalid" and cause in ended.message and "coflowbench-" not in ended.message


@pytest.mark.parametrize("format", [*FORMATS, "mat", "npy"])
def test_each_format_is_mapped_back(format, tmp_path):
    """The answer is made from what a reader finds in the file that the program gets."""
    given = Handover.write(NAMED, WEIGHTED_SUMS[0], format, tmp_path)
    theirs = cb.read(given.path, format=format if format in FORMATS else "matrices")
    order = theirs.coflows[::-1]
    schedule, expected = cb.first_fit(theirs, order), cb.first_fit(NAMED, NAMED.coflows[::-1])
    times = "coflow;completion\n" + "".join(f"{name};{time}\n" for name, time in schedule.completions.items())
    for text in ("\n".join(coflow.id for coflow in order), schedule_text(schedule), times):
        ended = answered(text, NAMED, f"{{instance:{format}}}")
        assert ended.value, ended.message
        assert ended.value.best.instance is NAMED and ended.value.best.completions == expected.completions
        assert text is times or set(ended.value.best.runs()) == set(expected.runs())


def test_a_format_that_cannot_hold_the_instance_is_a_skip():
    due = cb.Instance([cb.Coflow("1", [(0, 0, 2)], deadline=1)])
    thirds = cb.Instance([cb.Coflow("1", [(0, 0, Fraction(1, 3))])])
    for instance, format, options, cause in [
        (S04, "sincronia", {}, "has no weights"),
        (due, "sincronia", {"objective": "on-time"}, "has no deadlines"),
        (due, "matrices", {"objective": "on-time"}, "has no deadlines"),
        (thirds, "sincronia", {"rates": True}, "fractional sizes"),
    ]:
        ended = answered("1", instance, f"{{instance:{format}}}", **options)
        assert ended.status == "skipped" and cause in ended.message
    assert answered("1", due, "{instance:sincronia}").value.values == (2,)
    assert answered("1", thirds, "{instance}", rates=True).value.values == (Fraction(1, 3),)


@pytest.mark.parametrize("rates", [False, True])
def test_with_deadlines_any_answer_may_leave_coflows_out(rates):
    due = cb.Instance([cb.Coflow("p q", [("a", "x")], 2, deadline=1), cb.Coflow("r", [("a", "y")], 3, deadline=1)])
    answers = {"": 0, "2": 3, "coflow,src,dst,start,length\n1,1,2,1,1\n": 2, "coflow,completion\n2,1\n": 3}
    for text, value in answers.items():
        assert answered(text, due, "{instance:coflowlib}", objective="on-time", rates=rates).value.values == (value,)


def test_the_seeds_and_the_seconds(tmp_path):
    log = tmp_path / "log"
    command = script(f'echo "$1" "$2" >> {log}; echo p q', "{seed}", "{seconds}")
    ended = outcome(f"exec:{command}", PAIR, seconds=300, seed=7, repeats=3)
    seeds, seconds = zip(*(map(int, line.split()) for line in log.read_text().splitlines()), strict=True)
    assert seeds[0] == 7 and len(set(seeds)) == 3 and max(seeds) < 2**31
    assert 50 < seconds[0] <= 100 and seconds[2] <= seconds[0]
    assert ended.hurried and not answered("p q", PAIR).hurried


def column(record, name):
    cell = timeless(record["algorithms"][name])
    return cell if cell["status"] == "ok" else cell | {"message": cell["message"].partition(": ")[2]}


@pytest.mark.parametrize("reading", [("--epoch-ms", 10240), (), ("--epoch-ms", 10240, "--first", 1)])
@pytest.mark.slow_after_first
def test_coflowsims_output_gives_the_column_of_completions(reading, cli, tmp_path):
    (tmp_path / "trace.txt").write_text("3 2\n1 0 1 0 1 1:2.0\n2 10833 1 0 1 2:4.0\n")
    (tmp_path / "log.txt").write_text("sharingAlgo: SEBF\nJOB-1 0.0 16.0 1 1\nJOB-2 10240.0 10272.0 2 1\n48.0\n")
    command = script(f"echo progress >&2; {COFLOWSIM}", "{instance:coflow-benchmark}")
    arguments = "-a", f"sim=exec:{command}", "--completions", "log.txt", "--format", "json", "--out", "saved"
    record = cli("gap", "trace.txt", *reading, *arguments, code=0 if reading else 1).first
    assert column(record, "sim") == column(record, "log") and column(record, "sim")["reported"]
    assert column(record, "sim")["status"] == ("ok" if reading else "invalid")
    if reading:
        cli("verify", "saved")


def test_coflowsim_gets_the_arrivals_of_the_file(tmp_path):
    command = script(
        f'cp "$1" "$2"; {COFLOWSIM} | tee "$3"', "{instance:coflow-benchmark}", *(str(tmp_path / n) for n in "ab")
    )
    ended = outcome(
        cb.program(command), cb.read(CASES / "epoch-trace.txt", epoch_ms=10240), rates=True, objective="cct"
    )
    assert (tmp_path / "a").read_text() == (CASES / "epoch-trace.txt").read_text()
    assert (tmp_path / "b").read_text() == "JOB-1 0.0 8.0\nJOB-2 10240.0 10272.0\n"
    assert ended.value.values == (1 + 4,)


@pytest.mark.parametrize("unit", [1, 10])
@pytest.mark.parametrize("arrival", [1, 10239, 10240, 10241, 20480, 20481, 102400, 102401, 204800, 204801])
def test_coflowsim_starts_a_job_at_its_release_whatever_its_place_in_the_epoch(arrival, unit, tmp_path):
    (tmp_path / "trace.txt").write_text(f"2 1\n1 {arrival} 1 0 1 1:30.0\n")
    instance = cb.read(tmp_path / "trace.txt", epoch_ms=10240 * unit, unit=unit, format="coflow-benchmark")
    ended = outcome(cb.program(script(COFLOWSIM, "{instance:coflow-benchmark}")), instance, objective="cct")
    assert ended.value.values == (30 // unit,)


def test_coflowsims_times_are_those_of_the_trace_that_it_was_given(cli, tmp_path):
    (tmp_path / "trace.txt").write_text("2 1\n1 0 1 0 1 1:30.0\n")
    command = script("""echo JOB-1 0 $(($(sed -n 's/.*:\\(.*\\).0/\\1/p' "$1") * 8))""", "{instance:coflow-benchmark}")
    assert cli("solve", "trace.txt", "--unit", 10, "-a", f"exec:{command}", "--format", "json").json["cost"] == 3


@pytest.mark.slow
def test_the_facebook_log_gives_the_same_column_both_ways(cli, traces):
    log = traces.parent / "public" / "coflowsim" / "sebf.txt"
    if not log.exists():
        pytest.skip("CoflowSim's results are not here")
    command = script('cat "$1"', str(log), "{instance:coflow-benchmark}")
    reading = traces / "FB2010-1Hr-150-0.txt", "--epoch-ms", 10240, "--first", 3
    record = cli("gap", *reading, "-a", f"sim=exec:{command}", "--completions", log, "--format", "json").first
    assert column(record, "sim") == column(record, "sebf") and column(record, "sim")["status"] == "ok"


def test_reported_times_may_beat_a_baselines_optimum_in_rounds(cli, tmp_path):
    """A triangle takes three rounds, and the time 2 with rates."""
    triangle = cb.Coflow("a", [("1", "2", 1), ("2", "3", 1), ("3", "1", 1)])
    cb.write(cb.Instance([triangle], bipartite=False), tmp_path / "triangle.json")
    command = printing("coflow,completion\na,2\n")
    arguments = "regress", tmp_path / "triangle.json", "-a", f"times=exec:{command}", "--baseline", "baseline.json"
    cli(*arguments, "--update")
    assert "1 same" in cli(*arguments).out
