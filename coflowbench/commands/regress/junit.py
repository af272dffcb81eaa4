"""A `regress` run as JUnit XML, for CI servers."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree import ElementTree

from coflowbench.commands.regress.comparison import NOT_COMPARABLE, Change
from coflowbench.results.tables import printable


def junit_xml(changes: Sequence[Change], failures: Sequence[Change]) -> bytes:
    root = ElementTree.Element("testsuites")
    skipped = [change for change in changes if change.verdict in ("skipped", "missing", NOT_COMPARABLE)]
    counts = {"tests": len(changes), "failures": len(failures), "errors": 0, "skipped": len(skipped)}
    suite = ElementTree.SubElement(
        root, "testsuite", {key: str(n) for key, n in counts.items()}, name="coflowbench regress"
    )
    for change in changes:
        case = ElementTree.SubElement(
            suite, "testcase", classname=printable(change.algorithm), name=printable(change.instance)
        )
        if change in failures or change in skipped:
            ElementTree.SubElement(case, "skipped" if change in skipped else "failure", message=printable(str(change)))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
