"""The steps of the growth models, from OUT to OUT."""

import pyarrow as pa

from cascade_udfs.schemas import CALIBRATION, ESTIMATES, FITS, KS, SWEEP, Table
from cascade_udfs.steps.calibration.pipeline import calibrate
from cascade_udfs.steps.ends import Ends
from cascade_udfs.steps.fit.pipeline import fit_by_ks
from cascade_udfs.steps.likelihood.pipeline import estimate
from cascade_udfs.steps.plan.pipeline import Planned, plan_fits
from cascade_udfs.steps.plan.udfs import Plan, Rules
from cascade_udfs.steps.selection import Selection
from cascade_udfs.steps.sweep.pipeline import sweep_grid
from cascade_udfs.store.state import token
from cascade_udfs.store.tables import read_table
from cascade_udfs.upkeep.laws import KeptLaws
from cascade_udfs.upkeep.sink import StagedFiles, ends_in_out
from cascade_udfs.upkeep.work import Made, Work


def _name_of_plans(work: Work) -> str:
    settings = work.settings
    measured = work.store.state.steps["measure"].result
    return token("plans", Selection.of(settings), settings.max_size, settings.min_cascades, measured)


def _plan(work: Work, ends: Ends, every_score: bool = False) -> Planned:
    rules = Rules(work.settings.max_size, work.settings.min_cascades, every_score)
    planned = plan_fits(ends, Selection.of(work.settings), rules)
    work.shared[_name_of_plans(work)] = planned.plans.fitted
    return planned


def _plans(work: Work, ends: Ends) -> list[Plan]:
    """Give the plans. Those that an earlier step of this run made serve again."""
    if _name_of_plans(work) not in work.shared:
        _plan(work, ends)
    return work.shared[_name_of_plans(work)]


def fit(work: Work) -> Made:
    """Write `ks` and `fits`."""
    sink = StagedFiles(work.folder)
    laws = KeptLaws(work)
    with ends_in_out(work, sink) as ends:
        planned = _plan(work, ends, every_score=work.settings.method == "direct")
        fit_by_ks(ends, work.settings, planned, laws.supply)
    return Made(sink.files_of(KS, FITS), {"subreddits_too_small": planned.plans.too_small, "laws_grown": laws.grown})


def likelihood(work: Work) -> Made:
    """Write the tables of maximum-likelihood estimates."""
    sink = StagedFiles(work.folder)
    with ends_in_out(work, sink) as ends:
        estimate(ends, work.settings, _plans(work, ends))
    return Made(sink.files_of(*ESTIMATES))


def calibration(work: Work) -> Made:
    """Write `calibration`."""

    def read(table: Table, subreddits: list[str]) -> pa.Table:
        return read_table(work.store, table, where=("subreddit", subreddits))

    sink = StagedFiles(work.folder)
    with ends_in_out(work, sink) as ends:
        calibrate(ends, work.settings, _plans(work, ends), read)
    return Made(sink.files_of(CALIBRATION))


def sweep(work: Work) -> Made:
    """Write `sweep`."""
    sink = StagedFiles(work.folder)
    with ends_in_out(work, sink) as ends:
        sweep_grid(ends, work.settings)
    return Made(sink.files_of(SWEEP))
