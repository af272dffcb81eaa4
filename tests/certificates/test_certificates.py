import copy
import gzip
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from conftest import MEDIUM, SMALL, InProcess, run_cli

import coflowbench as cb
from coflowbench.certificates.lp import lp_lower, lp_upper
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.reading import BadCertificate
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options

TRAP = SMALL / "half-integral.csv"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    run_cli("gap", TRAP, "--out", folder)
    return folder


def walk(value, path=()):
    """Every place in a JSON value."""
    yield path, value
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, child in children:
        yield from walk(child, (*path, key))


def changed(document, path, change):
    document = parent = copy.deepcopy(document)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = change(parent[path[-1]])
    return document


def everywhere(key, change):
    def tamper(document):
        for path in sorted((path for path, _ in walk(document) if path[-1:] == (key,)), key=len, reverse=True):
            document = changed(document, path, change)
        return document

    return tamper


def at(*path, to):
    return lambda document: changed(document, path, to if callable(to) else lambda _: to)


TAMPERING = {
    "the optimum": ("result.json", at("result", "opt", to=lambda opt: opt | {"lower": 22, "upper": 22, "exact": "22"})),
    "the optimum's float": ("result.json", at("result", "opt", "upper", to=22)),
    "the LP's value": ("result.json", at("result", "lp", "exact", to="19")),
    "the gap": ("result.json", at("result", "gap", "exact", to="2")),
    "a cost": ("result.json", at("result", "algorithms", "fukunaga", "cost", to=29)),
    "a ratio": ("result.json", at("result", "algorithms", "fukunaga", "ratio", "upper", to=1)),
    "a guarantee": ("result.json", at("result", "algorithms", "fukunaga", "guarantee", to=1.1)),
    "a cost withheld": ("result.json", at("result", "algorithms", "sebf", "cost", to=None)),
    "the size": ("result.json", at("result", "size", "units", to=999)),
    "the LP's prices": ("certificate.json", at("lp", "dual", "prices", 0, 0, to=lambda price: price + 50)),
    "the LP's slopes": ("certificate.json", at("lp", "dual", "slopes", to=lambda slopes: [2 * s for s in slopes])),
    "the LP's amounts": ("certificate.json", at("lp", "primal", "pieces", 0, 3, to=lambda amount: amount + 1)),
    "the LP's rounds": (
        "certificate.json",
        at("lp", "primal", "pieces", to=lambda pieces: [[f, 2, 2, x] for f, _, _, x in pieces]),
    ),
    "a node's prices": ("certificate.json", at("optimum", to=everywhere("prices", lambda _: []))),
    "a negative price": (
        "certificate.json",
        at("optimum", to=everywhere("prices", lambda prices: [*prices, [0, 0, -1]])),
    ),
    "a missing branch": (
        "certificate.json",
        at("optimum", 0, "trees", 0, 1, "children", to=lambda children: children[1:]),
    ),
    "a missing side": (
        "certificate.json",
        everywhere("proof", lambda proof: {k: v for k, v in proof.items() if k != "above"}),
    ),
    "a coflow twice": ("certificate.json", at("optimum", to=lambda parts: parts * 2)),
    "no tree": ("certificate.json", at("optimum", to=[])),
    "the instance": ("instance.json", at("coflows", 0, "weight", to=3)),
    "a run": ("best.csv", lambda text: text.replace("c1,0,1,", "c1,0,1,1")),
    "a lost run": ("by-sebf.csv", lambda text: "".join(text.splitlines(keepends=True)[:-1])),
    "a lost file": ("result.json", None),
}


@pytest.mark.parametrize(("name", "tamper"), TAMPERING.values(), ids=TAMPERING)
def test_verify_rejects_tampering(cli, saved, tmp_path, name, tamper):
    [path] = shutil.copytree(saved, tmp_path / "copy").glob(f"*/{name}")
    if tamper is None:
        path.unlink()
    else:
        text = path.read_text()
        path.write_text(json.dumps(tamper(json.loads(text))) if name.endswith("json") else tamper(text))
    assert "FAILED half-integral" in cli("verify", "copy", code=1).err


def test_verify_accepts_the_original_and_loads_no_solver(saved):
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["highspy", "pyomo", "scipy", "numba"]))
sys.argv[1:] = ["verify", {str(saved)!r}]
import runpy
runpy.run_module("coflowbench", run_name="__main__")
"""
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert process.returncode == 0 and "certified" in process.stdout, process.stderr


@pytest.mark.parametrize("path", [TRAP, MEDIUM / "m02.csv"], ids=lambda path: path.stem)
def test_no_change_to_a_certificate_proves_a_false_bound(path):
    instance = cb.read(path)
    result = study_gap(instance, Options(), InProcess())
    checks = {
        "optimum": lambda document: optimum_lower(instance, document["optimum"]) <= result.opt.exact,
        "lp": lambda document: (
            lp_lower(instance, document["lp"]["dual"])
            <= result.lp.exact
            <= lp_upper(instance, document["lp"]["primal"])
        ),
    }
    random = np.random.default_rng(0)
    for key, sound in checks.items():
        document, rejected = {key: result.certificate[key]}, 0
        places = [place for place, _ in walk(document) if len(place) > 1]
        for place in (places[n] for n in random.integers(len(places), size=250)):
            options = [
                lambda v: v + 1,
                lambda v: v - 1,
                lambda v: v * 3,
                lambda v: v[1:],
                lambda _: 1.5,
                lambda _: None,
                lambda _: "9/2",
            ]
            try:
                forged = changed(document, place, options[random.integers(len(options))])
            except (TypeError, KeyError):
                continue
            try:
                assert sound(forged), place
            except BadCertificate:
                rejected += 1
        assert rejected > 20


def test_verify_checks_anyones_schedule(cli, tmp_path):
    cli("solve", TRAP, "-a", "exact", "--schedule", "s.csv.gz")
    assert cli("verify", TRAP, "--schedule", "s.csv.gz", "--format", "json").first["cost"] == 23
    assert gzip.decompress((tmp_path / "s.csv.gz").read_bytes()).startswith(b"coflow,src,dst,start,length\n")
    star, header = SMALL / "star-3.csv", "Start;Length;Coflow;Source;Destination\n"
    (tmp_path / "s.csv").write_text(header + "1;1;c1;0;0\n2;1;c1;1;0\n2,0;1;c1;2;0\n")
    assert (
        "s.csv, line 4: capacity: output '0' is used twice in round 2"
        in cli("verify", star, "--schedule", "s.csv", code=1).err
    )
    (tmp_path / "s.csv").write_text(header + "one;1;c1;0;0\n")
    assert "s.csv, line 2: start 'one' is not a number" in cli("verify", star, "--schedule", "s.csv", code=2).err
