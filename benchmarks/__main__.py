"""`make bench`: every speed and memory target, measured in one run.

    python -m benchmarks [SECTION...]

docs/performance.md says which public data some sections need. The exit code is 1 if a target is missed.
"""

import sys

from benchmarks import (
    ablation,
    experiment,
    growth,
    long_traces,
    lp,
    objectives,
    on_time,
    online,
    optimum,
    programs,
    records,
    search,
    seconds,
    steady,
    streams,
    switches,
    trace,
)
from benchmarks.targets import show, targets

SECTIONS = {
    section.__name__: section
    for section in (
        optimum.exact,
        optimum.hard,
        seconds.seconds,
        lp.lp,
        lp.lp_soon,
        lp.methods,
        lp.large,
        lp.scale,
        trace.trace,
        trace.other_traffic,
        trace.trace_policies,
        streams.streams,
        streams.stream_policies,
        long_traces.long_trace,
        long_traces.long_stream,
        records.public,
        records.suite,
        search.search,
        online.online,
        on_time.on_time,
        objectives.objectives,
        programs.programs,
        steady.steady,
        experiment.experiment,
        switches.switches,
        growth.growth,
        growth.start,
        ablation.ablation,
    )
}
if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"unknown section {unknown.pop()}; there are {', '.join(SECTIONS)}")
for name in sys.argv[1:] or SECTIONS:
    SECTIONS[name]()
show("Targets", targets)
sys.exit(any(row[-1] == "NO" for row in targets))
