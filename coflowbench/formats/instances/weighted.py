"""Coflow-Benchmark traces with a weight after the id."""

from __future__ import annotations

from coflowbench.core.instance import Instance
from coflowbench.core.weights import decimal_text
from coflowbench.formats.format import Format, Target
from coflowbench.formats.instances import coflow_benchmark
from coflowbench.formats.instances.parts.narrowing import line_of_words, trace_header
from coflowbench.formats.instances.parts.traces import Layout, TraceLine


def split(words: list[str]) -> TraceLine:
    """A line such as `1 2.5 0 2 10 11 1 65:4.0`, in which coflow 1 has the weight 2.5."""
    return coflow_benchmark.split(words, lead=3)._replace(weight=words[1])


def write(instance: Instance, target: Target) -> str:
    coflows = list(coflow_benchmark.coflows_for_coflowsim(instance, target))
    return trace_header(coflows) + "".join(
        line_of_words(each.id, decimal_text(each.weight), *coflow_benchmark.fields_from_arrival(each))
        for each in coflows
    )


LAYOUT = Layout(split, coflow_benchmark.SIGN)
FORMAT = Format("weighted", "ID WEIGHT ARRIVAL_MS M mapper... R reducer:MB...", LAYOUT.fit, LAYOUT.read, write)
