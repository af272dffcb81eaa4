"""The exact search, against other solvers and at its frontier."""

import coflowbench as cb
from benchmarks.measure import contend
from benchmarks.targets import HARD, MEDIUM, SMALL, saved, show, target


def exact():
    rows, times = [["set", "method", "proved", "seconds", "peak MB", "time / search's"]], {}
    for name, paths in (("small", SMALL), ("medium", MEDIUM)):
        # The literal model has a variable for each unit and round: past m06, it cannot be built in the time.
        peers = ("search", "cpsat", "literal") if name == "small" else ("search", "cpsat")
        series = {
            method: contend(method, paths, 10, 1 if method == "literal" or (name, method) == ("medium", "cpsat") else 3)
            for method in peers
        }
        for method, found in series.items():
            for ours, theirs in zip(series["search"].rows, found.rows, strict=True):
                assert theirs["lower"] <= ours["upper"] + 1e-6 and ours["lower"] <= theirs["upper"], "they disagree"
            times[name, method] = found.seconds / series["search"].seconds
            rows.append(
                [
                    name,
                    method,
                    f"{found.proved} of {len(paths)}",
                    f"{found.seconds:.2f}",
                    round(found.megabytes),
                    f"{times[name, method]:.0f}",
                ]
            )
    show("The optimum, 10 s an instance", rows)
    for peer, wanted in (("literal", 200), ("cpsat", 10)):
        target(
            f"small, against {peer}",
            f"{wanted} times faster",
            f"{times['small', peer]:.0f} times",
            times["small", peer] >= wanted,
        )
    ours = series["search"]
    target(
        "medium, against cpsat",
        "12 proved, 20 times faster",
        f"{ours.proved} proved, {times['medium', 'cpsat']:.0f} times",
        ours.proved == 12 and times["medium", "cpsat"] >= 20,
    )

    scaled = [
        cb.Instance(
            cb.Coflow(c.id, [(u, v, 1000 * d) for u, v, d in c.flows], c.weight, 1000 * c.release)
            for c in cb.read(path).coflows
        )
        for path in MEDIUM
    ]
    large = contend("search", map(saved, scaled), 60)
    slower = large.seconds / ours.seconds
    target(
        "medium, sizes and releases times 1,000",
        "at most 3 times slower",
        f"{slower:.1f} times, {large.proved} proved",
        slower <= 3 and large.proved == 12,
    )


def hard():
    contend("search", [saved(cb.generate("dense", coflows=22, ports=3))], 60)  # fills Numba's cache
    runs = [contend("search", [path], 60) for path in HARD]
    rows = [["instance", "coflows", "flows", "lower", "upper", "open by", "seconds", "peak MB"]]
    for path, run in zip(HARD, runs, strict=True):
        instance, [row] = cb.read(path), run.rows
        rows.append(
            [
                path.stem,
                instance.n_coflows,
                instance.n_flows,
                round(row["lower"]),
                round(row["upper"]),
                f"{run.widths[0]:.2%}" if run.widths[0] else "proved",
                f"{run.seconds:.1f}",
                round(run.megabytes),
            ]
        )
    show("The hard set, 60 s an instance", rows)
    proved, width, peak = (
        sum(run.proved for run in runs),
        max(run.widths[0] for run in runs),
        max(run.megabytes for run in runs),
    )
    target(
        "hard",
        "7 proved, others within 2%, 4 GB",
        f"{proved} proved, {width:.2%}, {peak / 1024:.1f} GB",
        proved >= 7 and width <= 0.02 and peak < 4096,
    )
