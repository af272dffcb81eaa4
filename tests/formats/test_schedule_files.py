"""Reading a schedule in arrays gives just what reading it row by row does."""

from fractions import Fraction
from random import Random

import pytest
from oracles import tiny

import coflowbench as cb
from coflowbench.formats.schedules import schedule_csv
from coflowbench.formats.schedules.schedule_csv import read_schedule, schedule_text

PIECES = [*"0123456789,,\n\n\r -+.e\"'#c\0é", "", "", "1.0", "9" * 20, "\n\n", "c0,0,0,1,1\n"]


def outcome(path, instance):
    try:
        return list(read_schedule(path, instance).runs())
    except (cb.InputError, cb.InvalidSchedule) as error:
        return type(error), str(error)


@pytest.mark.slow
@pytest.mark.parametrize("bipartite", [True, False])
def test_both_readers_agree_on_damaged_files(tmp_path, monkeypatch, bipartite):
    path, random, in_arrays = tmp_path / "s.csv", Random(0), 0
    for seed in range(400):
        instance = tiny(seed, bipartite=bipartite)
        text = schedule_text(cb.first_fit(instance))
        place = random.randrange(text.index("\n"), len(text))
        text = text[:place] + random.choice(PIECES) + text[place + random.randrange(2) :]
        path.write_bytes(text.replace("\n", random.choice(["\n", "\r\n"])).encode())
        in_arrays += schedule_csv._plain_rows(path.read_bytes(), instance) is not None
        with monkeypatch.context() as patch:
            patch.setattr(schedule_csv, "_plain_rows", lambda *_: None)
            expected = outcome(path, instance)
        assert outcome(path, instance) == expected, text
    assert 40 < in_arrays < 360


@pytest.mark.parametrize("label", ["a", "é中", "=1", "-", "#", "%s", "a,b", 'say "x"', " a", "a\nb", "", "x" * 100])
def test_any_label_comes_back(tmp_path, monkeypatch, label):
    monkeypatch.setattr(schedule_csv, "ROWS_AT_ONCE", 2)
    flows = [(label, "z", 2), ("z", label, 1), (label + "z", label, 10**12)]
    schedule = cb.first_fit(cb.Instance([cb.Coflow(label, flows), cb.Coflow(label + "z", flows)]))
    (tmp_path / "s.csv").write_bytes(schedule_text(schedule).encode())
    assert outcome(tmp_path / "s.csv", schedule.instance) == list(schedule.runs())


def test_a_schedule_in_rounds_for_fractional_sizes_is_told_the_columns_of_rates(tmp_path):
    (tmp_path / "s.csv").write_text("coflow,src,dst,start,length\nc,a,x,1,1\n")
    half = cb.Instance([cb.Coflow("c", [("a", "x", Fraction(1, 2))])])
    with pytest.raises(cb.InputError, match="begin, end, rate, since whole rounds"):
        schedule_csv.read_any_schedule(tmp_path / "s.csv", half)
