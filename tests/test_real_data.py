"""Real files, against answers that a separate program computed with fractions."""

import io
import random
import warnings

import numpy as np
import pandas as pd
import pytest

import cascade_udfs as cu
from tests.archives import assert_same, table
from tests.conftest import refused, succeed

pytestmark = pytest.mark.usefixtures("data", "spark")


def expected(data, name):
    rows = pd.read_csv(data / "expected" / f"{name}.csv", float_precision="round_trip")
    return rows.sort_values(list(rows.columns[:4]), ignore_index=True)


def test_the_archive(data, tmp_path):
    wanted = expected(data, "archive-ks")
    grid = "--gamma=" + ",".join(map(str, wanted.gamma.unique()))
    succeed("run", data / "archive", "--out", tmp_path, "--no-report", "--min-cascades", 1000, grid)
    assert_same(table(tmp_path, "cascades"), expected(data, "archive"))
    entropy = table(tmp_path, "entropy").query("subreddit == '*'").reset_index(drop=True)
    pd.testing.assert_frame_equal(entropy, expected(data, "archive-entropy"), rtol=0, atol=1e-9)
    for method in ("pooled", "direct"):
        succeed(
            "fit", "--out", tmp_path, "--min-cascades", 1000, "--subreddits", "reddit.com", "--method", method, grid
        )
        curves = wanted.merge(table(tmp_path, "ks"), "left", ["subreddit", "model", "gamma"])
        np.testing.assert_allclose(curves.ks_mean_y, curves.ks_mean_x, rtol=0, atol=0.008)
        assert table(tmp_path, "fits").cascades.unique().tolist() == [6173]


def test_the_archives_months_parameters_and_models(data, tmp_path, no_jvm):
    succeed("run", *data.glob("archive/RC_*"), "--out", tmp_path, "--no-report", "--no-fit")
    wanted = expected(data, "archive-monthly")
    pd.testing.assert_frame_equal(table(tmp_path, "monthly")[wanted.columns], wanted, rtol=1e-9, atol=1e-9)
    succeed("fit", "--out", tmp_path, "--gamma=1", "--pool", 128, "--complete-only")
    wanted = expected(data, "archive-parameters")
    found = table(tmp_path, "parameters").query("subreddit in ('reddit.com', 'programming')").reset_index(drop=True)
    assert_same(found, wanted.drop(columns=["value", "se"]))
    np.testing.assert_array_less(abs(found.value - wanted.value), 1e-4 * wanted.se)
    np.testing.assert_allclose(found.se, wanted.se, rtol=1e-5)
    wanted = expected(data, "archive-models")
    found = wanted[["subreddit", "model"]].merge(table(tmp_path, "models"))
    pd.testing.assert_frame_equal(found[wanted.columns], wanted, rtol=0, atol=1e-3)


def test_the_exports(data, tmp_path, no_jvm):
    for name, rows in expected(data, "exports").groupby("input"):
        wanted, given = rows.drop(columns="input").reset_index(drop=True), data / "exports" / name
        succeed("run", given, "--out", tmp_path / name, "--no-fit", "--no-report")
        printed = pd.read_csv(
            io.StringIO(succeed("threads", given, "--format", "csv").out), float_precision="round_trip"
        )
        with warnings.catch_warnings(action="ignore"):
            for found in (table(tmp_path / name, "cascades"), printed, cu.measure_cascades(given)):
                assert_same(found.fillna({"subreddit": ""}), wanted.fillna({"subreddit": ""}))


def test_the_forms_in_one_run(data, tmp_path):
    succeed("ingest", data / "forms", "--out", tmp_path)
    succeed("measure", "--out", tmp_path)
    wanted = pd.concat(expected(data, path.name.split(".")[0]) for path in (data / "forms").iterdir())
    assert_same(table(tmp_path, "cascades"), wanted.sort_values("link_id", ignore_index=True))


@pytest.mark.parametrize(
    ("name", "cause"),
    [("cut-short.zst", "cut short"), ("zero-filled.zst", "zeros"), ("no-parent-column.parquet", "no parent")],
)
def test_the_damaged_files(data, tmp_path, name, cause):
    said = refused("run", data / "damaged" / name, "--out", tmp_path).splitlines()[-1]
    assert name in said and cause in said and not (tmp_path / "cascades").exists()


@pytest.mark.slow
def test_the_archive_one_file_at_a_time(data, tmp_path):
    files = sorted((data / "archive").iterdir())
    for file in random.Random(0).sample(files, len(files)):
        if "only posts" not in succeed("ingest", file, "--out", tmp_path).err:
            succeed("measure", "--out", tmp_path)
    assert_same(table(tmp_path, "cascades"), expected(data, "archive"))
