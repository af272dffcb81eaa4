"""Which column or key is which field. Each header is tried in a table, in JSON records and in a workbook."""

import io
import json
import shlex

import openpyxl
import pandas as pd
import pytest
from reading_aids import flows, releases, weights

import coflowbench as cb

ROWS = [["k", "a", "x", 5, 0], ["k", "b", "x", 2, 0], ["m", "a", "y", 3, 20]]
FLOWS = [tuple(row[:4]) for row in ROWS]


def as_csv(names, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [names, *rows])


def as_records(names, rows):
    return json.dumps([dict(zip(names, row, strict=True)) for row in rows])


def as_workbook(names, rows):
    workbook = openpyxl.Workbook()
    for row in [names, *rows]:
        workbook.active.append(row)
    workbook.save(file := io.BytesIO())
    return file.getvalue()


@pytest.fixture(params=[as_csv, as_records])
def table(request):
    return lambda header, rows=ROWS: request.param(header.split(","), rows)


def with_column(values, width):
    return [[*row[:width], value] for row, value in zip(ROWS, values, strict=True)]


@pytest.mark.parametrize(
    "header",
    [
        "coflowId,srcHost,dstHost,flowSize,startTime",
        "CF_ID,Source Node,Destination Node,Flow Length,Submit Time",
        "job_name,src_ip,dst_ip,data size,ready_at",
        "shuffle_id,mapper_id,reducer_id,traffic,release (rounds)",
        "group,u,v,size [units],t_arrival",
        "Coflow #,ingress_port,egress_port,Qty,r_j",
        "task,from_node,to_node,payload,arrivals",
        "cid,in,out,flow_volume,start",
    ],
)
def test_the_usual_spellings_need_no_notice(read, table, header):
    instance = read(table(header))
    assert (flows(instance), releases(instance), read.notices) == (FLOWS, [0, 20], "")


UNITS = [
    ("size (KB)", "KB", "arrival (ms)", "ms"),
    ("Size[GiB]", "GiB", "start_time_s", "s"),
    ("size_in_bytes", "bytes", "arrivalMs", "Ms"),
    ("size_mb", "mb", "release_time_us", "us"),
    ("MB", "MB", "starttimems", "ms"),
    ("bytes_sent", "bytes", "Arrival Time (in seconds)", "seconds"),
    ("num_packets", "packets", "submit_sec", "sec"),
    ("flow size (flits)", "flits", "start [µs]", "µs"),
]


@pytest.mark.parametrize(("size", "size_unit", "release", "time_unit"), UNITS)
def test_a_unit_is_read_with_a_notice_of_what_it_became(read, table, size, size_unit, release, time_unit):
    content = table(f"coflow,src,dst,{size},{release}")
    instance = read(content)
    assert (flows(instance), releases(instance)) == (FLOWS, [0, 20])
    assert f"is in {size_unit}, and 1 of them became one unit; --unit" in read.notices
    assert f"is in {time_unit}, and 1 of them became one round; --round-ms" in read.notices
    scaled = read(content, unit=2, round_ms=8)
    assert (scaled.units, releases(scaled)) == (6, [0, 3])
    assert "2 of them became one unit" in read.notices and "8 of them became one round" in read.notices


@pytest.mark.parametrize("name", ["count", "how much", "duration", "flow", "total_bytes", "value"])
def test_an_unknown_numeric_column_could_be_the_size(read, table, name):
    content = table(f"coflow,src,dst,{name}", with_column([5, 2, 3], 3))
    assert shlex.join(["--column", f"size={name}"]) in read.refusal(content)
    assert flows(read(content, columns={"size": name})) == FLOWS
    assert read(content, columns={"size": None}).units == 3 and "ignored the" in read.notices


@pytest.mark.parametrize("name", ["time", "timestamp", "t", "launch_time", "when", "Date", "begin", "offset_ms", "t0"])
def test_an_unknown_column_named_like_a_time_could_be_the_release(read, table, name):
    content = table(f"coflow,src,dst,size,{name}")
    assert f"--column release={name} " in read.refusal(content)
    assert releases(read(content, columns={"release": name})) == [0, 20]
    assert releases(read(content, columns={"release": ""})) == releases(read(content, offline=True)) == [0, 0]


@pytest.mark.parametrize(
    "name", ["row", "Unnamed: 0", "index", "id", "flow_id", "FID", "deadline_ms", "due", "priority"]
)
def test_known_columns_are_neither_size_nor_release(read, table, name):
    assert read(table(f"coflow,src,dst,{name}", with_column([7, 4, 9], 3))).units == 3
    assert repr(name) in read.notices and "every size is 1" in read.notices


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("coflow,src,dst,size,finish_time", [9, 9, 30]),
        ("coflow,src,dst,size,latency", [9, 9, 30]),
        ("coflow,src,dst,size,src_port", [1, 2, 3]),
        ("coflow,src,dst,size,job", [1, 2, 3]),
        ("coflow,src,dst,demand,bytes", [1, 2, 3]),
        ("coflow_id,src,dst,size,stage", [1, 2, 3]),
        ("job,src,dst,size,id", [1, 2, 3]),
        ("coflow,sender,dst,size,src_ip", ["1.1", "1.2", "1.1"]),
        ("coflow,src,dst,size,timestamp", [0, 0, 0]),
    ],
)
def test_files_that_were_read_rightly_stay_readable(read, table, header, values):
    instance = read(table(header, with_column(values, 4)))
    assert (flows(instance), releases(instance)) == (FLOWS, [0, 0])
    assert header.rpartition(",")[2] in read.notices


@pytest.mark.parametrize(
    ("header", "field"),
    [
        ("job,src,dst,size,stage", "coflow"),
        ("coflow_id,src,dst,size,job_id", "coflow"),
        ("coflow,src_host,dst,size,src_port", "src"),
        ("coflow,src,dst_host,size,dst_rack", "dst"),
        ("coflow,src,dst,bytes,packets", "size"),
    ],
)
def test_two_candidates_are_refused_until_one_is_named(read, table, header, field):
    content, names = table(header, with_column([1, 2, 3], 4)), header.split(",")
    right = names[["coflow", "src", "dst", "size"].index(field)]
    assert f"--column {field}={right} or --column {field}={names[-1]}" in read.refusal(content)
    assert flows(read(content, columns={field: right})) == FLOWS


def test_any_names_will_do_with_the_option(read, table):
    columns = {"coflow": "A", "src": "b", "dst": "c", "size": "d", "weight": "e"}
    instance = read(table("a,b,c,d,e"), columns=columns)
    assert (flows(instance), weights(instance), read.notices) == (FLOWS, [0, 20], "")
    assert read(as_workbook(list("abcde"), ROWS), columns=columns) == instance
    assert cb.from_frame(pd.DataFrame(ROWS, columns=list("abcde")), columns=columns) == instance
    shop = read(table("order,machine,c,d,e"), columns={"src": "machine", "dst": "machine", "size": "d"})
    assert flows(shop)[0] == ("k", "a", "a", 5)
    assert "--column size=sise: no " in read.refusal(table("coflow,src,dst,size,release"), columns={"size": "sise"})


def test_an_edge_weight_can_be_made_the_size(read, table):
    content = table("coflow,source,target,weight", with_column([5, 2, 3], 3))
    assert "two weights, 5 and 2; if they are the flows' sizes, give --column size=" in read.refusal(content)
    instance = read(content, columns={"size": "weight"})
    assert (flows(instance), weights(instance)) == (FLOWS, [1, 1])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("size", "FIELD=NAME"),
        ("colour=red", "the fields are"),
        ("src=", "needs a name"),
        (["size=a", "size=b"], "twice"),
    ],
)
def test_a_bad_option_is_explained(read, given, cause):
    with pytest.raises(cb.InputError, match=cause):
        read("coflow,src,dst\n", columns=given)


def test_a_missing_column_is_named(read, table):
    refusal = read.refusal(table("coflow,src,other,size,release"))
    assert "dst is missing" in refusal and "--column dst=NAME" in refusal


def test_columns_without_a_name(read):
    assert read(",coflow,src,dst\n4,k,a,x\n9,k,b,x\n").units == 2
    assert "column 4 has numbers but no name" in read.refusal("coflow,src,dst,\nk,a,x,5\n")
    assert read("coflow,flow,src,dst\nk,1,a,x\nk,2,b,x\nm,1,a,x\n").units == 3


def test_doubtful_readings_get_notices(read):
    assert releases(read("coflow,src,dst,size,start,end\nk,a,x,1,4,5\n")) == [4] and "--column release=" in read.notices
    assert read("id,src,dst,size\n1,a,x,1\n2,a,x,1\n").n_coflows == 2 and "each flow is a coflow" in read.notices
    assert read("coflow,src,dst,size\n#k,a,x,1\nm,a,x,1\n").n_coflows == 2 and "no comment" in read.notices


@pytest.mark.parametrize(
    "content",
    [
        "coflow src dst size\nk a x 5\nk b x 2\nm a y 3\n",
        "# made in May\n  coflow   src\tdst  size (MB)\n\n  k a x 5\n  k b x 2\n# a b c d e\n m a y 3",
        "# coflow src dst size\nk a x 5.0e+00\nk b x 2\nm a y 3\n",
        '"coflow id" "src" "dst" "size"\n"k" "a" "x" 5\n"k" "b" "x" 2\n"m" "a" "y" 3\n',
    ],
)
def test_tables_may_be_separated_by_spaces(read, content):
    assert flows(read(content)) == FLOWS


def test_a_spaced_row_cannot_lose_a_cell(read):
    assert "line 2: too short" in read.refusal("coflow src dst size\nk a x\n")
    assert "line 3: too short" in read.refusal("coflow src dst size note\nk a x 5 one\nk b 2 7\n")
