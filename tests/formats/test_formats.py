import gzip
import json
import re
import warnings
import zipfile
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from oracles import tiny

import coflowbench as cb
from coflowbench.core.generators import FAMILIES
from coflowbench.formats.files import access as files
from coflowbench.formats.instances.parts import builder
from coflowbench.formats.schedules.schedule_csv import read_schedule, schedule_text

CLEAN = "coflow,weight,release,src,dst,size\nNA,2.5,0,007,é,3\nNA,2.5,0,7,é,1\nb,1,4,7,x,1200\n"
EXPECTED = cb.Instance([cb.Coflow("NA", [("007", "é", 3), (7, "é", 1)], "2.5"), cb.Coflow("b", [(7, "x", 1200)], 1, 4)])
SHUFFLE = "4 2\n1 0 2 0 1 2 2:6.0 3:1.0\n2 17 1 3 1 0:2.0\n"
SINCRONIA = "4 2\n1 0 2 2 1 0 2 3 1 2 3\n2 17 1 1 1 3 0 2\n"
reusing_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


SAME = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "quoted thousands": CLEAN.replace("1200", '"1,200"'),
    "synonyms": CLEAN.replace(
        "coflow,weight,release,src,dst,size", "Coflow ID,WEIGHT,Arrival,Source,Destination,Demand"
    ),
    "order": "\n".join(",".join(reversed(line.split(","))) for line in CLEAN.splitlines()),
    "extra columns": "".join(f"id,{line},note,,\n" for line in CLEAN.splitlines()),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n,,,,,\n\n"),
    "title": 'My "best" run, May\n\n' + CLEAN,
    "fenced": f"```csv\n{CLEAN}```\n",
    "title and a gap": "Flows\n" + CLEAN.replace("size\n", "size\n" + ",,,,,\n" * 60),
    "comments": CLEAN + "# the end\n",
    "floats": CLEAN.replace(",3\n", ",3.0\n").replace("1200", "1.2E+03"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "zero flows": CLEAN + "b,1,4,q,q,0\n",
    "split flows": CLEAN.replace(",3\n", ",1\n") + "NA,,,007,é,2\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_untidy_files_equal_the_clean_one(read, content):
    assert read(content) == EXPECTED


def test_a_workbook_equals_the_clean_file(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["notes"])
    sheet = workbook.create_sheet("flows")
    for row in (
        ["Title"],
        [],
        CLEAN.split()[0].upper().split(","),
        ["NA", 2.5, 0, "007", "é", 3.0],
        ["NA", 2.5, None, 7.0, "é", 1],
        ["b", 1, 4, 7, "x", "1200"],
    ):
        sheet.append(row)
    workbook.save(tmp_path / "a.xlsx")
    assert cb.read(tmp_path / "a.xlsx") == EXPECTED
    sheet["B6"] = "=1+1"
    workbook.save(tmp_path / "a.xlsx")
    with pytest.raises(cb.InputError, match=r"line 6: cell B6 .* formula =1\+1, which was never calculated"):
        cb.read(tmp_path / "a.xlsx")


def test_defaults_and_ignored_columns_are_announced(read):
    assert read("coflow,src,dst,size,wieght\nc,a,a,2,5\n").coflows == (cb.Coflow("c", [("a", "a", 2)], 1, 0),)
    assert "ignored the column 'wieght'; every weight is 1 and every release is 0" in read.notices


def test_labels_that_look_alike_stay_apart_with_a_notice(read):
    assert len(read("coflow,src,dst\njob,a,A\nJob,a,b\n").coflows) == 2
    assert read.notices.count("look alike") == 1 and "'job' and 'Job'" in read.notices


def test_the_traces_and_their_options(read):
    assert read(SHUFFLE).coflows == (
        cb.Coflow(1, [(0, 2, 3), (1, 2, 3), (0, 3, 1), (1, 3, 1)]),
        cb.Coflow(2, [(3, 0, 2)], 1, 3),
    )
    assert "rounded up" in read.notices
    assert read(SINCRONIA).coflows == (cb.Coflow(1, [(0, 2, 3), (1, 2, 3)]), cb.Coflow(2, [(3, 0, 2)], 1, 3))
    assert "sizes were rounded" not in read.notices and "releases were rounded up" in read.notices
    for trace in (SHUFFLE, SINCRONIA):
        assert read(trace.partition("\n")[2]) == read(trace) == read(trace.replace("\n", " \r\n").encode("utf-16"))
    assert read(SINCRONIA, unit=2).coflows[1] == cb.Coflow(2, [(3, 0, 1)], 1, 2)
    assert read(SINCRONIA, round_ms="0.5").coflows[1].release == 34
    assert read(SINCRONIA, offline=True).coflows[1].release == 0
    assert read(SINCRONIA, first=1).coflows == read(SINCRONIA).coflows[:1]
    assert read("coflow,src,dst,size\nc,a,b,2.5\n", unit="0.4").units == 7


@pytest.mark.slow
def test_the_facebook_trace_reads_alike_without_its_header(read, traces):
    whole, headerless = (read.path(traces / name) for name in ("FB2010-1Hr-150-0.txt", "headerless.txt"))
    assert whole == headerless and whole.n_flows == 706_397


JSON = '{"coflows": [\n {"id": "a", "weight": 2,\n  "flows": [\n   {"src": 1, "dst": 2, "size": 3}]}]}'
BAD = [
    (CLEAN.replace(",3\n", ",-3\n"), "line 2: size -3 is negative"),
    (CLEAN.replace("b,1", "b,inf"), "line 4: weight 'inf' is not finite"),
    (CLEAN.replace("b,1,4", "b,1,soon"), "line 4: release 'soon' is not a number"),
    (CLEAN.replace(",3\n", ",3.5\n"), "line 2: size 3.5 is not whole; --unit"),
    (CLEAN.replace("b,1,4", "b,1,4.5"), "line 4: release 4.5 is not whole"),
    (CLEAN.replace("2.5,0,7", "3,0,7"), "line 3: coflow 'NA' has two weights, 2.5 and 3"),
    (CLEAN[:-8], "line 4: truncated"),
    (CLEAN[:-5], "line 4: the size cell is empty"),
    (CLEAN.replace("2.5", "2,5"), "line 2: 7 cells, but the header has 6"),
    (CLEAN.replace("b,", '"b,'), "line 4: broken quotes"),
    (CLEAN.replace("1200", "1e99"), "line 4: size 1e+99 is above the limit"),
    (CLEAN.replace("1200", "1e999999999"), "line 4: size 1e999999999 is out of range"),
    ("coflow;src;dst;size\nc;a;b;1.000\n", "line 2: size 1.000 is ambiguous"),
    ("coflow,src,dst,size,size\nc,a,b,1,2\n", "line 1: both 'size' and 'size'"),
    ("coflow,src,size\nc,a,1\n", "line 1: expected a header"),
    ("coflow,src,dst\n", "there is no coflow"),
    ("# coflowbench-instance/2\n" + CLEAN, "newer than this release"),
    ("", "the file is empty"),
    (gzip.compress(CLEAN.encode())[:-9], "damaged or truncated"),
    (b"PK\x03\x04 no workbook", "not a readable .xlsx"),
    (SHUFFLE.replace(" 3:1.0", ""), "line 2: truncated"),
    (SHUFFLE[:-4], "line 3: '0:' is not reducer:MB"),
    (SHUFFLE.replace("2 17", "1 17"), "line 3: a second coflow has the id '1'"),
    (SINCRONIA[:-3], "line 3: truncated"),
    (JSON.replace("3}", "NaN}"), "line 4: size 'NaN' is not finite (at coflows[0].flows[0].size)"),
    (JSON.replace("2,\n", "true,\n"), "line 2: weight must be a number"),
    (JSON.replace('"src": 1, ', ""), "line 4: src is missing"),
    (JSON.replace('"weight": 2', '"weight": 2, "weight": 3'), "line 2: a coflow gives weight twice"),
    (JSON[:-3], "line 4: not valid JSON: it ends too early"),
    (JSON.replace("{", '{"format": "coflowbench-instance/3", ', 1), "newer than this release"),
    ('{"coflows": ' + "[" * 10**5, "nests deeper than the limit"),
]


@pytest.mark.parametrize(("content", "cause"), BAD, ids=[cause for _, cause in BAD])
def test_bad_input_names_the_file_the_line_and_the_cause(read, content, cause):
    with pytest.raises(cb.InputError, match=r"input\.csv.*" + re.escape(cause)):
        read(content)


def test_limits_are_enforced_before_the_data_is_expanded(read, monkeypatch, tmp_path):
    monkeypatch.setattr(files, "MAX_BYTES", 10**5)
    with zipfile.ZipFile(tmp_path / "z", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", "0" * 10**6)
    for content in (b" " * 10**6, gzip.compress(b" " * 10**6), (tmp_path / "z").read_bytes()):
        with pytest.raises(cb.InputError, match="above the limit of 100,000 bytes"):
            read(content)
    monkeypatch.setattr(builder, "MAX_FLOWS", 3)
    with pytest.raises(cb.InputError, match="line 2: the flows are above the limit"):
        read(SHUFFLE)


LABELS = st.text(st.characters(codec="utf-8") | st.sampled_from("'=+-@,;\"\n# "), max_size=5)
COFLOWS = st.lists(
    st.builds(
        cb.Coflow,
        LABELS,
        st.lists(st.tuples(LABELS, LABELS, st.integers(0, 10**12)), max_size=3),
        st.decimals(0, 10**6, places=3) | st.decimals(0, 1, places=25),
        st.integers(0, 10**12),
    ),
    min_size=1,
    max_size=4,
    unique_by=lambda coflow: coflow.id,
)


@reusing_folder
@given(COFLOWS, st.sampled_from(["csv", "json", "xlsx", "csv.gz"]))
def test_instances_and_schedules_round_trip(read, tmp_path, coflows, suffix):
    instance = cb.Instance(coflows)
    cb.write(instance, tmp_path / f"a.{suffix}")
    assert read.path(tmp_path / f"a.{suffix}") == instance
    schedule = cb.first_fit(instance)
    files.write_atomically(tmp_path / "s.csv", schedule_text(schedule))
    assert list(read_schedule(tmp_path / "s.csv", instance).runs()) == list(schedule.runs())


def test_writers_refuse_to_lose_anything(tmp_path):
    uneven = cb.Instance([cb.Coflow("c", [(0, 0, 1), (1, 0, 2)])])
    for instance, format, cause in (
        (EXPECTED, "sincronia", "no weights"),
        (uneven, "coflow-benchmark", "same amount"),
    ):
        with pytest.raises(cb.InputError, match=cause), warnings.catch_warnings(action="ignore"):
            cb.write(instance, tmp_path / "a", format)
    assert not list(tmp_path.iterdir())
    cb.write(tiny(1, bipartite=False), tmp_path / "general.json")
    assert cb.read(tmp_path / "general.json") == tiny(1, bipartite=False)


def test_matrices_and_frames():
    instance = cb.from_matrices(np.array([[[0, 2], [1, 0]], [[3.0, 0], [0, 0]]]), weights=[0.1, 2], releases=[0, 5])
    assert instance.coflows == (cb.Coflow(0, [(0, 1, 2), (1, 0, 1)], Fraction(1, 10)), cb.Coflow(1, [(0, 0, 3)], 2, 5))
    with pytest.raises(cb.InputError, match="whole number"):
        cb.from_matrices([[[0.5]]])
    frame = pd.DataFrame([line.split(",") for line in CLEAN.split()[1:]], columns=CLEAN.split()[0].split(","))
    assert cb.from_frame(frame.astype({"weight": float, "size": float, "release": int})) == EXPECTED


@pytest.mark.parametrize("family", FAMILIES)
def test_generators_are_seeded_and_keep_their_shape(family):
    first, again, other = (cb.generate(family, coflows=30, ports=6, max_size=9, seed=seed) for seed in (1, 1, 2))
    assert first == again and (first != other or family == "parallel")
    shape = {
        "uniform": lambda flows: len(flows) <= 36,
        "sparse": lambda flows: len(flows) <= 6,
        "dense": lambda flows: len(flows) >= 18,
        "mapreduce": lambda flows: len(flows) == len({f.src for f in flows}) * len({(f.dst, f.size) for f in flows}),
        "open-shop": lambda flows: all(f.src == f.dst for f in flows),
        "parallel": lambda flows: flows == (("0", "0", 9),),
    }[family]
    assert all(shape(coflow.flows) and max(f.size for f in coflow.flows) <= 9 for coflow in first.coflows)


def test_folders_are_searched_in_order_and_bad_files_do_not_stop_the_rest(cli, tmp_path):
    contents = {
        "b.csv": CLEAN,
        "a/z.json": JSON,
        "bad.csv": CLEAN[:-8],
        "t.txt": SHUFFLE,
        ".hidden.csv": "",
        "README.md": "",
        "notes.txt": "hello",
        "x.png": "",
    }
    contents |= {
        "s.csv": "coflow,src,dst,start,length\n",
        "base.json": json.dumps({"format": "coflowbench-baseline/1"}),
    }
    for name, content in contents.items():
        files.write_atomically(tmp_path / "data" / name, content)
    for _ in range(2):
        run = cli("gap", "data", "-a", "sebf", "--out", "data/results", "--format", "json", code=2)
        assert [(each["name"], each["status"]) for each in run.json["instances"]] == [
            ("z", "ok"),
            ("b", "ok"),
            ("bad", "error"),
            ("t", "ok"),
        ]
        assert "bad.csv, line 4: truncated" in run.err and run.err.count("notes.txt") == run.err.count("x.png") == 1
    (tmp_path / "empty").mkdir()
    assert "empty: the folder has no instance" in cli("gap", "empty", code=2).err
    assert "missing.csv: cannot be read" in cli("gap", "missing.csv", code=2).err
