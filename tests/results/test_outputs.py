"""Tables, figures and the report page, with names that try to be something else."""

import csv
import io
import shutil
import subprocess
from dataclasses import replace
from fractions import Fraction

import matplotlib.pyplot as plt
import pytest
from conftest import SMALL, run_cli
from matplotlib.axes import Axes

import coflowbench as cb
from coflowbench.commands.report import write_report
from coflowbench.commands.store.reading import read_entries
from coflowbench.results.cells import Quantity
from coflowbench.results.figures import style
from coflowbench.results.page import pictures

NAMES = [
    "<script>alert(1)</script>",
    "=1+1",
    "../../escape",
    r"\input{x} $\bad$ 50%_#",
    "\x1b[31m[bold]red|*x*",
    "[é 名前",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Saved results for instances with these names, and for one whose LP is an interval."""
    folder = tmp_path_factory.mktemp("names")
    for n, name in enumerate(NAMES):
        coflows = cb.read(SMALL / f"s{n + 19}.csv").coflows
        renamed = [cb.Coflow(f"{name}{c.id}", c.flows, c.weight, c.release) for c in coflows]
        cb.write(cb.Instance(renamed, name), folder / "data" / f"{n}.json")
    run_cli("gap", "data", "--out", "deep/out", cwd=folder)
    cb.write(cb.generate("dense", coflows=5, ports=3, max_size=400, seed=1), folder / "data" / "long.csv")
    run_cli("gap", "data/long.csv", "--lp-tolerance", 0.05, "--out", "deep/out", cwd=folder)
    return folder


def shown(folder, format):
    return run_cli("gap", "data", "--out", "deep/out", "--format", format, cwd=folder).out


def test_names_stay_text(folder):
    assert (
        sorted(path.name for path in folder.iterdir()) == ["data", "deep"]
        and len(list((folder / "deep").iterdir())) == 1
    )
    table = shown(folder, "table")
    assert "\x1b" not in table and "[bold]red" in table and max(map(len, table.splitlines())) <= 100
    assert "'=1+1" in {row["instance"] for row in csv.DictReader(io.StringIO(shown(folder, "csv")))}
    assert not any(
        line.startswith("=") for path in folder.glob("deep/out/*/*.csv") for line in path.read_text().splitlines()
    )
    markdown = shown(folder, "markdown")
    assert r"\<script\>" in markdown and r"red\|\*x\*" in markdown
    assert r"\textbackslash{}input\{x\}" in shown(folder, "latex")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_tables_compile(folder, tmp_path):
    tables = shown(folder, "latex") + run_cli("hypergraph", SMALL / "s01.csv", "--format", "latex").out
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tables}\end{{document}}"
    )
    process = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "t.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert process.returncode == 0, process.stdout[-1500:]


@pytest.fixture
def crowded(folder, monkeypatch):
    """A page with 20 algorithms and one open LP. It has no Gantt charts, as these have no schedules."""
    entries = read_entries(folder / "deep/out")
    for n, entry in enumerate(entries):
        cells = {f"{name}-{k}": cell for k in range(5) for name, cell in entry.result.algorithms.items()}
        entries[n] = replace(entry, result=replace(entry.result, algorithms=cells, path=f"i{n}", name=f"i{n}"))
    entries[0] = replace(entries[0], result=replace(entries[0].result, lp=Quantity(Fraction(1), Fraction(2))))
    with monkeypatch.context() as patch:
        patch.setattr(pictures, "WORST_SHOWN", 0)
        patch.setattr(pictures, "PLOTS", {name: pictures.PLOTS[name] for name in ("ratios", "profile", "gaps")})
        return write_report(entries, folder / "deep/out/crowded")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_page_fits_a_laptop_sorts_offline_and_runs_no_name(folder, crowded):
    from playwright.sync_api import sync_playwright

    path = folder / run_cli("report", "deep/out", cwd=folder).out.strip()
    made = {file.name for file in (path.parent / "figures").glob("*.p??")}
    overviews = ("gaps", "ratios", "profile", "sizes", "cct", "slowdown")
    assert {f"{name}.{suffix}" for name in overviews for suffix in ("pdf", "png")} < made and len(made) == 18
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu", "--disable-quic"]
        )
        page, events = browser.new_page(viewport={"width": 1366, "height": 768}), []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: events.append(what))
        page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
        page.goto(path.as_uri())

        def column(n):
            return page.locator(f"#instances td:nth-child({n})").all_inner_texts()

        assert NAMES[0] in column(1) and page.locator("script").count() == 1
        for descending in (False, True):
            page.locator("#instances").get_by_role("button", name="optimum").click()
            assert list(map(int, column(3))) == sorted([231, 339, 74, 122, 243, 300, 37265], reverse=descending)
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        page.evaluate("scrollTo(0, 0)")
        answer, others, worst, long = (
            page.locator(f"#{name}").bounding_box()["y"] for name in ("answer", "comparisons", "worst", "instances")
        )
        assert 0 < answer < others <= worst < 400 < long
        page.locator("#filter").fill("DATA/long")
        assert page.locator("#instances tbody tr:visible").count() == 1 == int(page.locator("#shown").inner_text())

        page.goto(crowded.as_uri())
        assert page.locator("#instances td.open").first.inner_text() == "[1, 2]"
        assert page.evaluate(
            "[...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= e.clientWidth)"
        )
        page.locator("#instances").get_by_role("button", name="optimum").click()
        first, *others = (
            part.locator("td:first-child").all_inner_texts() for part in page.locator("#instances table").all()
        )
        assert others and all(names == first != sorted(first) for names in others)

        page.set_viewport_size({"width": 390, "height": 844})
        page.goto(path.as_uri())
        fits = "all => all.map(e => e.scrollWidth <= e.clientWidth)"
        assert page.locator("html, #comparisons .scroll, #worst .scroll").evaluate_all(fits) == [True] * 3
        assert min(image.bounding_box()["width"] for image in page.locator("img").all()) > 350
        browser.close()
    assert events == [path.as_uri(), crowded.as_uri(), path.as_uri()]


@pytest.mark.slow
def test_the_plots_return_axes_that_draw(folder):
    results, instance = cb.load_results(folder / "deep/out"), cb.read(folder / "data" / "3.json")
    large = cb.first_fit(cb.generate("dense", coflows=60, ports=25, max_size=30))
    plots = [plot(results) for plot in (cb.plot_gaps, cb.plot_ratios, cb.plot_profile)]
    plots += [cb.plot_schedule(cb.first_fit(instance)), cb.plot_schedule(large), cb.plot_hypergraph(instance, copies=1)]
    for ax in plots:
        assert isinstance(ax, Axes) and ax.has_data() and style.image_bytes(ax.figure, "png").startswith(b"\x89PNG")
    assert [len(marks.get_offsets()) for marks in plots[0].collections[:2]] == [6, 1]  # exact, and open
    assert plots[4].images and not plots[3].images
    plt.close("all")


def test_results_in_a_frame_and_a_notebook(folder):
    results = cb.load_results(folder / "deep/out")
    frame = results.to_frame()
    assert len(frame) == 7 * 4 and (frame.cost >= frame.opt_upper).all() and frame.certified.all()
    assert "&lt;script&gt;" in results._repr_html_() and "<script>" not in results[0]._repr_html_()
