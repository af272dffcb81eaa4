"""The time-indexed LP: against the full LP, each method against the others, and at scale."""

import coflowbench as cb
from benchmarks.measure import contend, gap_of
from benchmarks.targets import DATA, MEDIUM, public_sets, saved, show, target

RANDOM = {
    "uniform": {"coflows": 100, "ports": 10, "max_size": 10},
    "sparse": {"coflows": 200, "ports": 50, "max_size": 100},
}
"""Families and shapes with about 5,000 flows."""
LATEST_RELEASE = 1500
"""Somewhat less than the time that these instances need, so that releases and waiting both matter."""
UP_TO_1000_FLOWS = [
    ("uniform", {"coflows": 18, "ports": 10, "max_size": 100}),
    ("sparse", {"coflows": 300, "ports": 3, "max_size": 1000}),
    ("mapreduce", {"coflows": 30, "ports": 10}),
    ("open-shop", {"coflows": 90, "ports": 10, "max_size": 100}),
]
METHODS = {
    "full": "full LP",
    "interior": "own interior points",
    "highs_grid": "HiGHS on the grid",
    "first_order": "first order",
}


def lp():
    ours = contend("bracket", MEDIUM, 60)
    target(
        "LP, medium",
        "relative width 1e-6",
        f"{max(ours.widths):.1e}, in {ours.seconds:.0f} s for all",
        max(ours.widths) <= 1e-6,
    )
    for n in (6, 7):
        [full], row = contend("full_lp", [MEDIUM[n]], 900).rows, ours.rows[n]
        assert row["lower"] * (1 - 1e-6) <= full["upper"] <= row["upper"] * (1 + 1e-6), "they disagree"
        faster = full["seconds"] / row["seconds"]
        target(
            f"LP, {MEDIUM[n].stem}, against the full LP",
            "20 times faster",
            f"{faster:.0f} times ({row['seconds']:.1f} s, {full['seconds']:.0f} s)",
            faster >= 20,
        )


def lp_soon():
    """The first seconds of the LP. Under `--time-limit 3`, it may get only one of them."""
    instances = [cb.read(path) for path in sorted((DATA / "hard").glob("*.csv"))]
    for family, shape in UP_TO_1000_FLOWS:
        together = cb.generate(family, **shape, seed=5)
        latest = int(together.degree.max() * 0.7)  # the ports stay busy, and the releases matter
        instances += [together, cb.generate(family, **shape, max_release=latest, seed=5)]
    paths = [saved(instance) for instance in instances]
    for objective in ("completion", "cct"):
        widest = max(gap_of(path, "--objective", objective, "--time-limit", 3).lp_width for path in paths)
        target(f"LP of up to 1,000 flows, {objective}, --time-limit 3", "width 5%", f"{widest:.2%}", widest <= 0.05)
    widest = max(contend("in_the_cct", paths, 1).widths)
    target("LP of up to 1,000 flows, cct, alone for 1 s", "width 5%", f"{widest:.2%}", widest <= 0.05)


def methods():
    instances = {
        "s20": cb.read(DATA / "small" / "s20.csv"),
        "m08": cb.read(DATA / "medium" / "m08.csv"),
        "h04": cb.read(DATA / "hard" / "h04.csv"),
        "few flows a port": cb.generate("sparse", coflows=6, ports=100, max_size=100, seed=2),
        "h10": cb.read(DATA / "hard" / "h10.csv"),
    }
    rows = [["instance", "flows", "ports", *METHODS.values()]]
    for name, instance in instances.items():
        runs = [contend(method, [saved(instance)], 8) for method in METHODS]
        cells = [f"{run.widths[0]:.0e}, {run.seconds:.2f} s".replace("inf", "nothing") for run in runs]
        rows.append([name, instance.n_flows, instance.n_ports, *cells])
    show("Each method's width and time, with 8 s to reach 1e-6", rows)


def large():
    for family, shape in RANDOM.items():
        for latest in (0, LATEST_RELEASE):
            instance = cb.generate(family, **shape, max_release=latest, seed=7)
            run = gap_of(saved(instance), "-j", 2)
            work = f"LP, {family}, {instance.n_flows:,} flows, {'with' if latest else 'no'} releases"
            target(work, "width 1e-3", f"{run.lp_width:.1e}, {run.gigabytes:.1f} GB", run.lp_width <= 1e-3)
    for name in ("t1_0451", "t2_0451") if (folder := public_sets()) else ():
        run = gap_of(folder / "open-shop" / name, "-j", 2)
        target(f"LP, open shop {name}", "width 1e-4", f"{run.lp_width:.1e}", run.lp_width <= 1e-4)


def scale():
    """Ten times the coflows, and ten times the flows in each."""
    base = cb.generate("uniform", coflows=100, ports=10, max_size=10, seed=7)
    small = contend("to_one_percent", [saved(base)], 600, repeats=3)
    for what, more in (("coflows", {"coflows": 1000, "ports": 10}), ("ports", {"coflows": 100, "ports": 32})):
        instance = cb.generate("uniform", **more, max_size=10, seed=7)
        big = contend("to_one_percent", [saved(instance)], 600)
        slower, larger = big.seconds / small.seconds, big.megabytes / small.megabytes
        target(
            f"LP to 1%, {instance.n_flows / base.n_flows:.1f} times the flows by more {what}",
            "15 times the time and memory",
            f"{slower:.1f} and {larger:.1f} times ({big.seconds:.1f} s)",
            max(slower, larger) <= 15 and max(big.widths + small.widths) <= 0.0102,
        )
