"""Suites by name. The public ones are stood in for by tiny files, in a folder or on a server at 127.0.0.1."""

import functools
import hashlib
import http.server
import io
import os
import socket
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import pytest
from conftest import SMALL
from oracles import ROOT

import coflowbench as cb
from coflowbench.formats.format import reading_options
from coflowbench.formats.reading import Sources
from coflowbench.formats.suites import catalogue
from coflowbench.results.summary import by_folder

TRACE = "2 2\n1 0 1 0 1 1:2\n2 16 1 1 1 0:3\n"
REAL_FILES = {name: catalogue.SUITES[name].files for name in ("coflowlib", "facebook")}


def archive(name, volumes):
    """One instance of a single flow for each volume."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as zipped:
        for n, volume in enumerate(volumes, 1):
            zipped.writestr(f"{name}/{name}_in{n:03}.txt", f"0\n1\n1 1 0 9 1\n1 {volume} 2 1 2\n2\n1 1\n2 1\n")
    return content.getvalue()


FILES = {  # the suite, the number of instances, the unit and the content
    "whole_c10.zip": ("coflowlib", 2, "", archive("whole_c10", [3, 4])),
    "fine_c10.zip": ("coflowlib", 2, "0.01", archive("fine_c10", [0.125, 2])),
    "fine_c20.zip": ("coflowlib", 1, "0.01", archive("fine_c20", [1])),
    "trace.txt": ("facebook", 1, "", TRACE.encode()),
}


@pytest.fixture(autouse=True)
def mirror(tmp_path, monkeypatch):
    """A folder with the tiny files, which the catalogue lists in place of the real ones."""
    (folder := tmp_path / "mirror").mkdir()
    rows = ["suite,name,instances,unit,size,sha256,address"]
    for name, (suite, count, unit, content) in FILES.items():
        (folder / name).write_bytes(content)
        digest = hashlib.sha256(content).hexdigest()
        rows.append(f"{suite},{name},{count},{unit},{len(content)},{digest},original:{name}")
    (tmp_path / "files.csv").write_text("\n".join(rows))
    monkeypatch.setattr(catalogue, "PUBLIC_FILES", tmp_path / "files.csv")
    monkeypatch.setenv("COFLOWBENCH_MIRROR", str(folder))
    monkeypatch.setenv("COFLOWBENCH_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return folder


class Handler(http.server.SimpleHTTPRequestHandler):
    def copyfile(self, source, outputfile):
        self.server.requests.append(self.path)
        self.server.send(source.read(), outputfile)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(mirror, monkeypatch):
    """Serves the mirror. A test may replace `send`, which writes a file's content."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=mirror)) as server:
        server.requests, server.send = [], lambda content, stream: stream.write(content)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("COFLOWBENCH_MIRROR", f"http://127.0.0.1:{server.server_port}/")
        yield server
        server.shutdown()


def sources(*paths, notices=None, **options):
    notify = (notices if notices is not None else []).append
    found = Sources(map(Path, paths), reading_options(**options), notify)
    return list(found)


def kept(tmp_path):
    return sorted(os.listdir(tmp_path / "data"))


def test_our_own_suites_are_the_data_sets():
    for name in ("small", "medium", "hard"):
        own, files = sources(f"suite:{name}"), sources(ROOT / "datasets" / name)
        assert [(each.name, each.instance) for each in own] == [(each.name, each.instance) for each in files]
        assert {each.suite for each in own} == {name} and {each.suite for each in files} == {""}
    assert cb.read("suite:small/s04") == cb.read("suite:small/s04.csv") == cb.read(SMALL / "s04.csv")


def test_the_real_catalogue_is_whole():
    assert sum(file.instances for file in REAL_FILES["coflowlib"]) == 1600
    for file in REAL_FILES["coflowlib"] + REAL_FILES["facebook"]:
        assert file.address.endswith(f"/{file.name}") and len(bytes.fromhex(file.sha256)) == 32
        assert file.unit == (Fraction("0.01") if "synthetic" in file.name else None)


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["suite:coflowlib/whole_c10"], ["whole_c10_in001", "whole_c10_in002"]),
        (["suite:coflowlib/fine_*"], ["fine_c10_in001", "fine_c10_in002", "fine_c20_in001"]),
        (["suite:coflowlib/*_c10/*in002"], ["whole_c10_in002", "fine_c10_in002"]),
        (["suite:small/s0[12]", "suite:small/s01.csv", "suite:facebook"], ["s01", "s02", "trace"]),
    ],
)
def test_patterns_pick_parts(paths, names):
    assert [source.name for source in sources(*paths)] == names


def test_each_instance_has_a_path_that_names_it_on_any_machine(read):
    found = sources("suite:coflowlib", "suite:facebook")
    assert (found[0].path, found[-1].path) == (
        "suite:coflowlib/whole_c10/whole_c10_in001.txt",
        "suite:facebook/trace.txt",
    )
    assert len(found) == 6 and all(read.path(source.path) == source.instance for source in found)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("suite:coflowlb", "did you mean suite:coflowlib?"),
        ("suite:", "there is no such suite"),
        ("suite:coflowlib/fine_c21", "the nearest name is 'fine_c20'"),
        ("suite:small/s04/a", "'s04' names an instance"),
        ("suite:coflowlib", "it has 5 instances; name one, as in suite:coflowlib/whole_c10/whole_c10_in001"),
        ("suite:small", "it has 29 instances; name one, as in suite:small/half-integral"),
    ],
)
def test_a_wrong_name_is_refused_before_any_download(cli, tmp_path, path, message):
    assert message in cli("convert", path, "-", code=2).err
    assert not (tmp_path / "data").exists()


def test_a_wrong_name_within_an_archive(cli):
    assert "nearest name is 'whole_c10_in002'" in cli("gap", "suite:coflowlib/whole_c10/whole_c10_in02", code=2).err
    assert "it has 3 instances; name one" in cli("convert", "suite:coflowlib/*/*1", "-", code=2).err


@pytest.mark.skipif(os.name == "nt", reason="a file's name cannot have a colon")
def test_a_file_may_have_a_name_that_no_suite_has(cli, tmp_path):
    for name in ("suite:mine", "suite:facebook"):
        (tmp_path / name).write_text("coflow,src,dst,size\nmine,a,x,1\n")
    assert "mine" in cli("convert", "suite:mine", "-").out and "mine" not in cli("convert", "suite:facebook", "-").out


def test_a_suite_fixes_how_its_files_are_read():
    def sizes(**options):
        found = sources("suite:coflowlib/*_c10/*1", notices=notices, **options)
        return [source.instance.coflows[0].flows[0].size for source in found]

    notices = []
    assert sizes() == [3, 13] and sizes(rates=True) == [3, Fraction(1, 8)]
    assert not any("--from" in notice or "takes the place" in notice for notice in notices)
    assert sizes(unit="0.1") == [30, 2] and any("takes the place of the suite's unit of 0.01" in n for n in notices)
    assert sizes(format="csv", columns=["size=x"]) == [3, 13] and any("do not apply" in notice for notice in notices)
    assert cb.read("suite:facebook").releases.tolist() == [0, 2]
    assert cb.read("suite:facebook", offline=True).releases.tolist() == [0, 0]
    assert cb.read("suite:facebook", first=1).ids == ("1",)


def test_only_what_is_needed_is_downloaded_and_only_once(server, tmp_path):
    for _ in range(2):
        assert len(sources("suite:coflowlib/fine_*")) == 3
    assert server.requests == ["/fine_c10.zip", "/fine_c20.zip"] and kept(tmp_path) == ["fine_c10.zip", "fine_c20.zip"]


def test_a_mirror_may_be_a_file_address(mirror, monkeypatch):
    monkeypatch.setenv("COFLOWBENCH_MIRROR", mirror.as_uri())
    assert cb.read("suite:facebook").units == 5


def test_without_a_network_the_error_says_what_to_put_where(cli, tmp_path, monkeypatch):
    with socket.socket() as deaf:  # it holds a port, and accepts no connection
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("COFLOWBENCH_MIRROR", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        error = cli("convert", "suite:facebook", "-", code=2).err
        assert "no connection" in error and "original:trace.txt" in error and f"folder {tmp_path / 'data'}" in error
        (tmp_path / "data" / "trace.txt").write_text(TRACE, newline="")
        assert cli("convert", "suite:facebook", "-").err == ""


@pytest.mark.parametrize(
    ("damage", "cause"), [(lambda content: content[:-4], "broke off"), (lambda content: content[::-1], "wrong SHA-256")]
)
def test_a_damaged_download_is_never_kept(server, tmp_path, damage, cause):
    server.send = lambda content, stream: stream.write(damage(content))
    with pytest.raises(cb.InputError, match=cause):
        cb.read("suite:facebook")
    assert kept(tmp_path) == []


def test_an_interrupted_download_leaves_nothing(server, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("coflowbench.formats.suites.download._Bar.update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        cb.read("suite:facebook")
    assert kept(tmp_path) == []


def test_a_file_that_the_mirror_lacks(server, mirror):
    (mirror / "whole_c10.zip").unlink()
    with pytest.raises(cb.InputError, match=r"the server answered 404.* 2 more file\(s\) are missing"):
        sources("suite:coflowlib")


def test_a_file_with_another_hash_is_replaced_but_not_lost(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "trace.txt").write_text(edited := TRACE.replace("1:2", "1:7"))
    assert cb.read("suite:facebook").units == 5
    assert (tmp_path / "data" / "trace.txt.old").read_text() == edited


def test_two_runs_may_fetch_at_once(server, tmp_path):
    halfway = threading.Barrier(2, timeout=60)

    def send(content, stream):
        stream.write(content[:10])
        halfway.wait()
        stream.write(content[10:])

    server.send = send
    with ThreadPoolExecutor(2) as threads:
        assert [instance.units for instance in threads.map(cb.read, ["suite:facebook"] * 2)] == [5, 5]
    assert len(server.requests) == 2 and kept(tmp_path) == ["trace.txt"]


def test_the_list_of_suites_downloads_nothing(cli, tmp_path):
    listed = {suite["name"]: suite for suite in cli("suites", "--format", "json").json["suites"]}
    assert [listed[name]["instances"] for name in ("small", "medium", "hard", "coflowlib")] == [29, 12, 10, 5]
    assert "0 of 3 files" in cli("suites").out and not (tmp_path / "data").exists()
    sources("suite:coflowlib/fine_c20")
    assert "1 of 3 files" in cli("suites").out


def test_results_hold_no_path_of_the_machine_and_go_by_archive(cli, tmp_path):
    run = cli("gap", "suite:coflowlib/*_c10", "-a", "sebf", "--out", "results", "--format", "json")
    assert [each["opt"]["upper"] for each in run.json["instances"]] == [3, 4, 13, 200]
    assert str(tmp_path) not in run.out
    assert list(by_folder(cb.load_results(tmp_path / "results"))) == ["fine_c10", "whole_c10"]


def test_saved_results_know_a_suites_instance_from_any_working_folder(tmp_path, monkeypatch):
    for first in (1, 2):
        (folder := tmp_path / f"working{first}").mkdir()
        monkeypatch.chdir(folder)
        cb.gap("suite:facebook", "sebf", first=first, out=tmp_path / "results")
    assert [result.opt.upper for result in cb.load_results(tmp_path / "results")] == [7]


def test_an_experiment_takes_suites(tmp_path):
    for instances, count in [
        ('paths = ["suite:coflowlib/whole_*"]', 2),
        ('family = "sample"\ntrace = "suite:facebook"', 1),
    ]:
        (tmp_path / "e.toml").write_text(f'[instances]\n{instances}\n[run]\nalgorithms = ["sebf"]\n')
        assert [result.status for result in cb.experiment(tmp_path / "e.toml")] == ["ok"] * count
    (tmp_path / "e.toml").write_text('[instances]\npaths = ["suite:smal"]\n')
    with pytest.raises(cb.InputError, match=r"line 2.*did you mean suite:small"):
        cb.experiment(tmp_path / "e.toml")


@pytest.mark.slow
def test_every_command_that_takes_a_path_takes_a_suite(cli, tmp_path):
    one = "suite:coflowlib/whole_c10/whole_c10_in001"
    cli("solve", one, "--schedule", "s.csv")
    assert cli("verify", one, "--schedule", "s.csv", "--format", "json").first["cost"] == 3
    assert "with --schedule" in cli("verify", one, code=2).err
    cli("export", one, "model.lp")
    cli("hypergraph", one)
    cli("claims", one)
    cli("search", "--start", one, "--steps", 2)
    cli("generate", "sample", "--trace", "suite:facebook")
    for update in (["--update"], []):
        run = cli("regress", one, "-a", "sebf", "--baseline", "b.json", *update)
    assert "same" in run.out and str(tmp_path) not in (tmp_path / "b.json").read_text()
