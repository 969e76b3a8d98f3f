"""Stopping a run on a classic session that the caller uses too."""

import io
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

import pytest

import cascade_udfs as cu
from cascade_udfs.readers.formats.source import Source
from tests import archives
from tests.stalling import check_ctrl_c_spares_other_jobs, soon


def test_ctrl_c_cancels_the_run_and_no_other_job(spark, tmp_path):
    dump = archives.write(tmp_path / "RC.zst", [archives.comment("a")])
    check_ctrl_c_spares_other_jobs(spark, dump, tmp_path)


def test_cancelling_the_callers_group_ends_the_run_and_leaves_no_spooled_file(spark, tmp_path):
    dump = archives.write(tmp_path / "RC.zst", [archives.comment("a")])
    context, mark = spark.sparkContext, tmp_path / "spooled"

    def spool_and_stall(*_, **__):
        with Source(io.BytesIO(b"a member of an archive"), 22, None, None, None) as source:
            Path(f"{mark}.new").write_text(source.local_path())
            os.rename(f"{mark}.new", mark)
            time.sleep(100)

    def cancel():
        soon(mark.exists)
        existed = os.path.exists(mark.read_text())
        context.cancelJobGroup("the caller's")
        return existed

    context.setJobGroup("the caller's", "a study")
    try:
        with ThreadPoolExecutor(1) as pool, patch("cascade_udfs.upkeep.ingest.udfs.read_shares", spool_and_stall):
            cancelling = pool.submit(cancel)
            with pytest.raises(cu.CascadesError, match="told to cancel this run's jobs"):
                cu.run(dump, out=tmp_path / "out", spark=spark)
    finally:
        for name in ("spark.jobGroup.id", "spark.job.description", "spark.job.interruptOnCancel"):
            context.setLocalProperty(name, None)
    assert cancelling.result() and time.time() - mark.stat().st_mtime < 10
    assert archives.record(tmp_path / "out")["outcome"] == "failed" and not (tmp_path / "out/cascades").exists()
    assert len(context.statusTracker().getJobIdsForGroup("the caller's")) == 1
    spooled = Path(mark.read_text())
    assert spooled.parents[1].name.startswith("blockmgr-")  # As Spark names its folders in spark.local.dir.
    soon(lambda: not spooled.parent.exists(), 15)
