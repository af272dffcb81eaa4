"""Worker processes, and the limits that the parent holds them to."""

from workers import running

from coflowbench.runner.sandbox import Sandbox


def test_the_parent_keeps_the_last_report_of_a_worker_that_it_stops():
    sandbox = Sandbox()
    outcome = sandbox.run(running("report(41); report(42); import time; time.sleep(100)"), 0.2)
    assert (outcome.status, outcome.value) == ("timeout", 42)
    assert sandbox.run(running("report(1)"), 60).status == "ok"
    sandbox.close()
