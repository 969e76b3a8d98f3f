"""A run whose task never ends, beside a job of the caller's own, for classic Spark and for Connect."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

import psutil
import pytest

import cascade_udfs as cu


def soon(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def stalled_reading(mark):
    """Meanwhile, the task that reads dumps writes its process's id in a file, and sleeps."""

    def read_shares(*_, **__):
        Path(f"{mark}.new").write_text(str(os.getpid()))
        os.rename(f"{mark}.new", mark)
        time.sleep(300)

    return patch("cascade_udfs.upkeep.ingest.udfs.read_shares", read_shares)


def assert_task_ends(mark):
    worker = int(mark.read_text())
    soon(lambda: not psutil.pid_exists(worker) or psutil.Process(worker).status() == psutil.STATUS_ZOMBIE, 15)


def check_ctrl_c_spares_other_jobs(spark, dumps, folder):
    ours, theirs, go_on = folder / "our_task", folder / "their_task", folder / "go_on"

    def wait_to_go_on(frames):
        theirs.touch()
        deadline = time.monotonic() + 100
        while not go_on.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        yield from frames

    def press_ctrl_c():
        soon(ours.exists)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    handlers = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    with ThreadPoolExecutor(2) as pool:
        other_job = pool.submit(spark.range(0, 3, 1, 1).mapInPandas(wait_to_go_on, "id long").collect)
        try:
            soon(theirs.exists)
            pool.submit(press_ctrl_c)
            with stalled_reading(ours), pytest.raises(KeyboardInterrupt):
                cu.run(dumps, out=folder / "stopped", spark=spark)
            assert time.time() - ours.stat().st_mtime < 10
            assert_task_ends(ours)
        finally:
            go_on.touch()
        assert len(other_job.result()) == 3
    assert handlers == (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM))
