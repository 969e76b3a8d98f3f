"""`by_size`, and what calibration makes of it and of orphans."""

import numpy as np
import pandas as pd
import pytest

import cascade_udfs as cu
from cascade_udfs.growth import calibration
from cascade_udfs.steps.likelihood import samples
from tests.flawed import comments_of, grown, losing

pytestmark = pytest.mark.filterwarnings("ignore")

SMALL = grown("genealogy-1", [6, 10] * 500, gamma=0)
LARGE = grown("genealogy-1", [21, 50] * 300, gamma=1.1)
FEW = grown("genealogy-1", [11] * 30)


def of_all(comments, *tables, **options):
    with cu.study(comments, models=["genealogy-1"], **{"min_cascades": 100} | options) as study:
        return [study.table(name).query("subreddit == '*'").reset_index(drop=True) for name in tables]


@pytest.fixture(scope="module")
def mixed():
    return of_all(comments_of(SMALL + LARGE + FEW), "by_size", "calibration")


def test_a_bands_rows_are_the_parameters_of_its_threads_alone(mixed):
    by_band = dict(list(mixed[0].groupby(["size_from", "size_to"])))
    assert list(by_band) == [(6, 10), (21, 50)]
    for found, trees in zip(by_band.values(), (SMALL, LARGE), strict=True):
        wanted = of_all(comments_of(trees), "parameters")[0].query("month == '*'").drop(columns="month")
        found = found.drop(columns=["size_from", "size_to"]).reset_index(drop=True)
        pd.testing.assert_frame_equal(found, wanted.reset_index(drop=True), rtol=1e-6)


def test_trees_grown_by_band_fit_where_one_gamma_does_not(mixed):
    rows = mixed[1].query("model == 'genealogy-1' and metric == 'virality'").set_index(["size_from", "size_to"])
    for band in [(6, 10), (3, 100)]:
        assert rows.ks_by_size[band] < 1.55 * rows.ks_if_true[band] < rows.ks[band] / 2
    assert rows.ks_by_size[11, 20] == rows.ks[11, 20]  # Too few for estimates of its own.


def test_a_small_band_of_a_sampled_subreddit_keeps_its_errors(monkeypatch):
    comments = comments_of(grown("genealogy-1", [4] * 100) + LARGE)
    (wanted,) = of_all(comments, "by_size")
    monkeypatch.setattr(samples, "SAMPLED_PAST", 100)
    monkeypatch.setattr(samples, "SAMPLE_SIZE", 400)
    monkeypatch.setattr(samples, "_LEAST_SHARE_OF_A_BAND", 0.25)
    (found,) = of_all(comments, "by_size")
    gamma = found.query("parameter == 'gamma'")
    assert gamma.value.equals(wanted.value[gamma.index])
    assert gamma.se[0] == pytest.approx(wanted.se[0], rel=1e-9)
    np.testing.assert_allclose(gamma.se, wanted.se[gamma.index], rtol=0.1)


@pytest.mark.parametrize("model", ["genealogy-1", "two-step"])
def test_a_true_model_still_fits_when_comments_are_missing(model):
    comments = losing(comments_of(grown(model, [16, 35] * 1000)), 0.2, seed=0)
    rows = of_all(comments, "calibration", replicates=3)[0].query(f"model == '{model}' and size_to == 100")
    assert len(rows) == 2 and (rows.ks < 0.05).all()


def test_by_size_mends_the_fit_to_modern_threads(data):
    (rows,) = of_all(str(data / "modern"), "calibration")
    rows = rows.query("size_from == 3 and size_to >= 100 and metric == 'virality'")
    assert rows.ks_by_size.min() <= 0.05 < rows.ks.min()


def made_up_scores(copies):
    sizes = np.tile([5, 8, 15, 30], copies)
    return {"size": sizes, "orphans": np.zeros_like(sizes), "depth": sizes // 4 + 1, "virality": sizes / 3}


def test_the_older_columns_are_those_of_release_1_1():
    estimates = calibration.Estimates(np.array([0.7]), {3: np.array([1.2])})
    _, row = calibration.calibration_rows("genealogy-1", estimates, made_up_scores(4000), {(3, 30): 16_000}, 4, 7)
    of_release_1_1 = [8.168316943978754, 0.336825, 0.011349999999999999]
    assert [row["grown_mean"], row["ks"], row["ks_if_true"]] == pytest.approx(of_release_1_1, rel=1e-12)


def test_replicates_that_share_trees_give_the_same_ks_by_size_on_average(monkeypatch):
    real = made_up_scores(100)
    estimates = calibration.Estimates(np.array([0.7]), dict.fromkeys(range(4), np.array([1.2])))

    def trials():
        rows = []
        for key in range(60):
            rows += calibration.calibration_rows("genealogy-1", estimates, real, {(3, 30): 400}, 4, key)
        return pd.DataFrame(rows).groupby("metric")[["ks_by_size"]]

    apart = trials()
    monkeypatch.setattr(calibration, "_NODES_PER_REPLICATE", 1)
    shared = trials()
    gaps = (shared.mean() - apart.mean()).abs()
    assert (gaps > 0).all(axis=None) and (gaps < 4 * np.hypot(shared.sem(), apart.sem())).all(axis=None)
