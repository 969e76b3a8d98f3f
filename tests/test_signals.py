"""Stopping a run on a classic session that the caller uses too."""

from tests import archives
from tests.stalling import check_ctrl_c_spares_other_jobs


def test_ctrl_c_cancels_the_run_and_no_other_job(spark, tmp_path):
    dump = archives.write(tmp_path / "RC.zst", [archives.comment("a")])
    check_ctrl_c_spares_other_jobs(spark, dump, tmp_path)
