"""The steps of the growth models, from OUT to OUT."""

import pyarrow as pa

from cascade_udfs.growth.models import LAW_METHOD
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
from cascade_udfs.upkeep.fingerprints import fingerprints_of
from cascade_udfs.upkeep.laws import KeptLaws
from cascade_udfs.upkeep.refitting import Refit, recorded_basis
from cascade_udfs.upkeep.sink import StagedFiles, ends_in_out
from cascade_udfs.upkeep.work import Made, Work


def _name_of_plans(work: Work) -> str:
    settings = work.settings
    measured = work.store.state.steps["measure"].result
    return token("plans", Selection.of(settings), settings.max_size, settings.min_cascades, measured)


def _plan(work: Work, ends: Ends, every_score: bool = False) -> Planned:
    selection = Selection.of(work.settings)
    rules = Rules(work.settings.max_size, work.settings.min_cascades, every_score)
    planned = plan_fits(ends, selection, rules)
    work.shared[_name_of_plans(work)] = fingerprints_of(ends.source, selection, planned.plans.fitted)
    return planned


def _fingerprints(work: Work, ends: Ends) -> dict[Plan, int]:
    """Give the plans, in order, with their fingerprints. Those that an earlier step of this run made serve again."""
    if _name_of_plans(work) not in work.shared:
        _plan(work, ends)
    return work.shared[_name_of_plans(work)]


def fit(work: Work) -> Made:
    """Write `ks` and `fits`."""
    sink = StagedFiles(work.folder)
    laws = KeptLaws(work)
    with ends_in_out(work, sink) as ends:
        planned = _plan(work, ends, every_score=work.settings.method == "direct")
        inputs = {}
        for plan, fingerprint in _fingerprints(work, ends).items():
            as_ks_sees_it = plan._replace(is_calibrated=False, too_large=0)
            inputs[as_ks_sees_it] = (fingerprint, LAW_METHOD)
        refit = Refit(work, "fit", (KS, FITS), inputs)
        changed = planned.plans._replace(fitted=refit.changed)
        fit_by_ks(ends, work.settings, Planned(changed, planned.targets), laws.supply)
    return refit.finish(sink.files_of(KS, FITS), subreddits_too_small=planned.plans.too_small, laws_grown=laws.grown)


def likelihood(work: Work) -> Made:
    """Write the tables of maximum-likelihood estimates."""
    sink = StagedFiles(work.folder)
    with ends_in_out(work, sink) as ends:
        refit = Refit(work, "likelihood", ESTIMATES, _fingerprints(work, ends))
        estimate(ends, work.settings, refit.changed)
    return refit.finish(sink.files_of(*ESTIMATES))


def calibration(work: Work) -> Made:
    """Write `calibration`."""

    def read(table: Table, subreddits: list[str]) -> pa.Table:
        return read_table(work.store, table, where=("subreddit", subreddits))

    sink = StagedFiles(work.folder)
    version_of_estimates = work.store.state.steps["likelihood"].version
    with ends_in_out(work, sink) as ends:
        inputs = {}
        for plan, fingerprint in _fingerprints(work, ends).items():
            if plan.is_calibrated:
                basis_of_estimates = recorded_basis(work.store, "likelihood", plan.subreddit)
                inputs[plan] = (fingerprint, basis_of_estimates, version_of_estimates)
        refit = Refit(work, "calibration", (CALIBRATION,), inputs)
        calibrate(ends, work.settings, refit.changed, read)
    return refit.finish(sink.files_of(CALIBRATION))


def sweep(work: Work) -> Made:
    """Write `sweep`."""
    sink = StagedFiles(work.folder)
    with ends_in_out(work, sink) as ends:
        sweep_grid(ends, work.settings)
    return Made(sink.files_of(SWEEP))
