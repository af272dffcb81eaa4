"""The traces, CoflowLib and open-shop tables, and how they are told apart."""

import math
import zipfile
from fractions import Fraction

import pytest
from reading_aids import CASES, flows, releases

import coflowbench as cb
from coflowbench.formats.catalogue import FORMATS
from coflowbench.formats.format import reading_options
from coflowbench.formats.reading import Sources

SHUFFLE = "4 2\n1 0 2 0 1 2 2:6.0 3:2.0\n2 16 1 3 1 0:20.0\n"
SINCRONIA = "4 2\n1 0 2 2 1 0 2 3 1 2 3\n2 16 1 1 1 3 0 2\n"
WEIGHTED, SUNFLOW, LIBRARY, SHOP = (
    (CASES / name).read_text()
    for name in ("trace-weighted.txt", "trace-sunflow.txt", "coflowlib.txt", "open-shop-2x3.txt")
)
INTACT = {
    "coflow-benchmark": SHUFFLE,
    "sincronia": SINCRONIA,
    "weighted": WEIGHTED,
    "sunflow": SUNFLOW,
    "coflowlib": LIBRARY,
    "open-shop": SHOP,
    "csv": (CASES / "tiny.csv").read_text(),
    "json": (CASES / "json-records.json").read_text(),
}


@pytest.mark.parametrize(
    ("content", "old", "new", "notice"),
    [
        (SHUFFLE, "4 2\n", "4 3\n", "declares 3 coflows, but the file has 2"),
        (SHUFFLE, "4 2\n", "4 1\n", "declares 1 coflows, but the file has 2"),
        (SHUFFLE, "4 2\n", "3 2\n", "declares 3 ports, but 4 are used"),
        (SINCRONIA, "1 0 2 2 1", "1 0 2 1 1", "line 2 declares 1 source(s), but uses 2"),
        (SINCRONIA, "1 0 2 2 1", "1 0 2 2 5", "line 2 declares 5 destination(s), but uses 1"),
        (SUNFLOW, "0\t2\t1", "0\t1\t1", "line 1 declares 1 mappers and 1 reducers, but lists 2 and 1"),
        (LIBRARY, "0\n2\n", "0\n3\n", "declares 3 coflows, but has 2"),
        (LIBRARY, "\n4\n", "\n5\n", "declares 5 ports, but lists 4"),
    ],
)
def test_a_redundant_count_gives_a_notice(read, content, old, new, notice):
    assert read(content) == read(content.replace(old, new)) and notice in read.notices


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SHUFFLE.replace("4 2", "4 9")[:-8], "line 3: truncated"),
        (SHUFFLE.replace("4 2", "4 9")[:-4], "line 3: truncated: the file ends within the size '0:2'"),
        ("My trace\n" + SUNFLOW, "line 1: this is no coflow's line"),
        (WEIGHTED[:-7], "line 3: truncated"),
        (SUNFLOW[:-7], "line 2: truncated"),
        (LIBRARY[: LIBRARY.index("12 2.0")], "line 4: truncated"),
        (LIBRARY[: LIBRARY.index("\n4\n")], "line 9: the file ends without"),
        (LIBRARY.replace("12 2.0 2 2 3\n", ""), "line 7: expected ID VOLUME 2 IN OUT"),
        (LIBRARY.replace("2 1 4", "3 1 4 2"), "line 9: expected ID VOLUME 2 IN OUT"),
        (SHOP[:-3], "line 4: 1 processing times, but the header declares 2 machines"),
        (SHOP.replace("2 5", "2 -5"), "line 3: time -5 is negative"),
        ("3 5\n1 2 3\n4 5 6\n", "line 1: the header declares 5 orders, but 2 rows follow"),
    ],
)
def test_a_line_that_is_cut_short_stays_an_error(read, content, cause):
    assert cause in read.refusal(content)
    assert cause in read.refusal(content, first=3)


@pytest.mark.parametrize("name", INTACT)
def test_the_option_names_each_format_and_a_wrong_one_names_the_right_one(read, name):
    assert read(INTACT[name], format=name) == read(INTACT[name])
    for other in set(FORMATS) - {name, "matrices"}:
        refusal = read.refusal(INTACT[name], format=other)
        assert f"it fits --from {name}" in refusal and "truncated" not in refusal
    with pytest.raises(cb.InputError, match="'varys' is not a format; --from takes json, csv"):
        read(INTACT[name], format="varys")


@pytest.mark.parametrize(
    "content",
    [
        "4 2\n1 0 99 2 0 1 1 2:6.0 7\n2 16 99 1 0 1 3:4.0 7\n",
        "4 2\n1 0 5 0 1 3\n2 16 7 1 2 4\n",
        "3 2\n4 1\n2 5\n3 3\n",
        "2 3\n4 2 3\n1 5 3\n",
        "11 12\n13 14\n",
        "Dear reader,\nthe job goes from here to there.\nYours\n",
    ],
)
def test_an_intact_file_of_no_format_is_told_what_was_tried(read, content):
    refusal = read.refusal(content)
    assert "truncated" not in refusal and all(name in refusal for name in FORMATS)


def test_a_file_that_fits_two_formats_keeps_its_first_reading(read):
    both = "8 2\n1 0 1 1 1 2 3 4\n2 8 1 1 1 3 2 5\n"
    assert read(both).n_flows == 2 and "also fits --from open-shop" in read.notices
    assert read(both, format="open-shop").n_flows == 15 and not read.notices
    assert read("5 2\n1 4 0 2 2\n2 3 0 1 1\n").units == 16  # not two coflows without flows
    assert read("# id arrival from to size\n" + SINCRONIA) == read(SINCRONIA)


def test_a_very_long_first_line_is_recognised(read):
    assert read("9 1\n1 0 40000 1 1" + " 3 4 1" * 40_000 + "\n").units == 40_000


def test_ports_are_labels(read):
    assert flows(read("2 1\nj 0 1 h1 1 10.0.0.2:3\n")) == [("j", "h1", "10.0.0.2", 3)]
    assert flows(read("2 1\nj 0 1 007 1 900:3\n")) == [("j", "7", "900", 3)] and "port 900 is used" in read.notices


def test_sincronia_names_its_generators_speed(read):
    assert releases(read(SINCRONIA)) == [0, 2] and read.notices.endswith("--round-ms 3.90625")
    assert releases(read(SINCRONIA, unit=2)) == [0, 1] and read.notices.endswith("--round-ms 7.8125")
    assert releases(read(SINCRONIA, round_ms="3.90625")) == [0, 5] and "generator" not in read.notices


def test_coflowlib_counts_time_in_units_of_volume(read):
    late = LIBRARY.replace("2 1 0.000", "2 1 2.500").replace("11 3.0", "11 2.75319")
    assert "line 5: volume 2.75319 is not whole; --unit 0.01 " in read.refusal(late)
    instance = read(late, unit="0.01")
    assert (instance.units, releases(instance)) == (876, [0, 250])
    assert releases(read(late, unit=1)) == [0, 3] and "releases were rounded" in read.notices
    faster = late[: late.index("\n4\n")] + "\n4\n1 2\n2 2\n3 2.0\n4 2\n"
    assert releases(read(faster, unit=1)) == [0, 5] and "capacity 2" in read.notices
    assert "line 14: port 3 has the capacity 2, and earlier ones 1" in read.refusal(
        LIBRARY.replace("\n3 1\n", "\n3 2\n")
    )


def test_an_open_shop_has_a_flow_for_each_time_above_zero(read):
    assert flows(read("3 2\n 4 0 1 \n0 0 7\n")) == [("1", "0", "0", 4), ("1", "2", "2", 1), ("2", "2", "2", 7)]
    assert read("3 5\n1 2 3\n4 5 6\n", first=2).units == 21 and "declares 5 orders" in read.notices


def shuffle_totals(text, name):
    """Coflows, flows, units, weight and rounds of release, counted without the package."""
    rows = [line.replace("#", " ").replace(",", " ").split() for line in text.splitlines() if ":" in line]
    lead, n_flows, units = 3 if name == "weighted.txt" else 2, 0, 0
    for row in rows:
        sizes = [Fraction(word.split(":")[1]) for word in row if ":" in word]
        n_flows += int(row[lead]) * len(sizes)
        units += int(row[lead]) * sum(math.ceil(size / int(row[lead])) for size in sizes)
    weight = sum(Fraction(row[1]) for row in rows) if lead == 3 else len(rows)
    return len(rows), n_flows, units, weight, sum(-(-int(row[lead - 1]) // 8) for row in rows)


def sincronia_totals(text, name):
    rows = [list(map(int, line.split())) for line in text.splitlines()[1:]]
    pairs = sum(len({(u, v) for u, v, d in zip(row[5::3], row[6::3], row[7::3], strict=True) if d}) for row in rows)
    return len(rows), pairs, sum(sum(row[7::3]) for row in rows), len(rows), sum(-(-row[1] // 8) for row in rows)


def library_totals(text):
    blocks = [[line.split() for line in block.splitlines()] for block in text.strip().split("\n\n")[1:-1]]
    pairs = sum(len({tuple(row[3:]) for row in block[1:] if Fraction(row[1])}) for block in blocks)
    units = sum(math.ceil(Fraction(row[1]) * 100) for block in blocks for row in block[1:])
    return len(blocks), pairs, units, sum(int(block[0][1]) for block in blocks), 0


def totals(instance):
    return instance.n_coflows, instance.n_flows, instance.units, sum(instance.weights), instance.releases.sum()


def instances(folder, **options):
    if not folder.is_dir():
        pytest.skip("the public instances are not here")
    return {
        source.name: totals(source.instance) for source in Sources([folder], reading_options(**options), lambda _: None)
    }


@pytest.mark.slow
def test_the_public_traces_match_a_separate_count(traces):
    assert instances(traces) == {
        path.stem: (shuffle_totals if ":" in path.read_text() else sincronia_totals)(path.read_text(), path.name)
        for path in traces.iterdir()
    }


@pytest.mark.slow
def test_coflowlib_and_its_archives_match_a_separate_count(traces):
    folder = traces.parent / "public" / "coflowlib"
    found = instances(folder, unit="0.01")
    files = [*folder.glob("*_in*.txt")]
    files += [
        file for path in folder.glob("*.zip") for inner in zipfile.Path(path).iterdir() for file in inner.iterdir()
    ]
    assert found == {file.stem: library_totals(file.read_text()) for file in files}


def test_the_public_open_shops_match_a_separate_count(traces):
    folder = traces.parent / "public" / "open-shop"
    found = instances(folder)
    numbers = {path.name: list(map(int, path.read_text().split())) for path in folder.iterdir()}
    assert found == {name: (n[1], sum(map(bool, n[2:])), sum(n[2:]), n[1], 0) for name, n in numbers.items()}
