"""Lending an idle sandbox to a running job."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from workers import running, wait_for

from coflowbench.workers.pool import Pool
from coflowbench.workers.sandbox import Closed


@pytest.fixture(scope="module")
def pool():
    with Pool(2) as pool:
        yield pool


def gets_a_spare(executor):
    with executor.spare() as spare:
        return spare is not None


def test_a_single_job_gets_the_spare_however_slowly_jobs_are_drawn(pool):
    def jobs():
        yield "only", gets_a_spare
        time.sleep(0.1)

    assert [future.result() for _, future in pool.map(jobs())] == [True]


def test_no_spare_is_lent_while_a_job_is_still_to_come(pool):
    asked = threading.Event()

    def asks(executor):
        assert drawing.wait(60)
        try:
            return gets_a_spare(executor)
        finally:
            asked.set()

    def jobs():
        yield "asks", asks
        yield "quick", lambda _: None
        drawing.set()  # the quick job's sandbox is idle now
        assert asked.wait(60)
        yield "last", lambda _: None

    drawing = threading.Event()
    assert {key: future.result() for key, future in pool.map(jobs())} == {"asks": False, "quick": None, "last": None}


def test_the_spare_is_another_process_and_there_is_only_one(pool):
    pid = running("import os; report(os.getpid())")
    with pool.local.spare() as spare:
        assert len({spare.run(pid, 60).value, pool.local.run(pid, 60).value} - {None}) == 2
        assert not gets_a_spare(spare) and not gets_a_spare(pool.local)
    assert gets_a_spare(pool.local)
    with pytest.raises(Closed):
        spare.run(pid, 60)
    with Pool(1) as single:
        assert not gets_a_spare(single.local)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["interrupt", "close"])
def test_the_spares_task_ends_with_the_study(ending, tmp_path):
    endless = running(f"import time; open({str(tmp_path / 'started')!r}, 'w'); time.sleep(1000)")
    with Pool(2) as pool, ThreadPoolExecutor(1) as thread, pytest.raises((KeyboardInterrupt, Closed)):  # noqa: SIM117
        with pool.local.spare() as spare:
            future = thread.submit(spare.run, endless, 1000)
            wait_for((tmp_path / "started").exists)
            if ending == "interrupt":
                raise KeyboardInterrupt
            pool.close()
            future.result(60)
    assert isinstance(future.exception(60), Closed)
