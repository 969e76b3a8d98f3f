"""What runs on executors to fit γ by KS. A *curve* is one subreddit's KS under one model, at each γ."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.base import advance
from cascade_udfs.engine.blocks import Block, Part, Record, takes
from cascade_udfs.errors import CascadesError
from cascade_udfs.growth import ks, pooled, resampling
from cascade_udfs.growth.bootstrap import mean_and_expanded_interval
from cascade_udfs.growth.ks import Target
from cascade_udfs.growth.resampling import RESAMPLES, Glimpses, Leaders, Singles
from cascade_udfs.growth.streams import Streams, stream
from cascade_udfs.schemas import FITS, KS
from cascade_udfs.steps.ends import Output
from cascade_udfs.steps.fit.grid import Grid, Tiling
from cascade_udfs.steps.fit.laws import LAWS, Cell, Laws
from cascade_udfs.steps.plan.udfs import TARGETS, Plan, RealScores
from cascade_udfs.trees.compiled import Floats, Ints

_STATISTICS = ("ks_mean", "ks_low", "ks_high")
_DECIMALS = 12  # In a small subreddit two values of γ often tie, and rounding errors must not choose between them.


class Compared(NamedTuple):
    """What one task found for a batch of subreddits and a share of the cells."""

    statistics: dict[Cell, Floats]  # For each subreddit, the _STATISTICS.
    leaders: Leaders  # For each curve and each resample of the real threads, the best γ of this share.


COMPARED: Record[Compared] = Record("compared")


@takes(TARGETS, LAWS)
def deal_to_tasks(part: Part, tiling: Tiling) -> Iterator[Block]:
    """TARGETS to every task of their batch, and LAWS to every task of their share. Targets with no plan are dropped."""
    for block in part.blocks(TARGETS):
        batch = tiling.batch_of.get(TARGETS.read(block.data).subreddit)
        if batch is None:
            continue
        for share in range(tiling.shares):
            yield block._replace(part=tiling.task_of(batch, share))
    for block in part.blocks(LAWS):
        for batch in range(tiling.batches):
            yield block._replace(part=tiling.task_of(batch, block.part % tiling.shares))


def _in_order(plans: list[Plan], real: Iterable[RealScores]) -> list[RealScores]:
    by_name = {scores.subreddit: scores for scores in real}
    return [by_name[plan.subreddit] for plan in plans]


class _Contest:
    """For each model, the values of γ that lead the resamples of a batch of subreddits so far."""

    def __init__(self, plans: list[Plan], real: list[RealScores], grid: Grid) -> None:
        real_curves = [(scores.target.edges(), scores.target.steps()) for scores in real]
        keys = [stream(grid.seed, "resample", plan.key) for plan in plans]
        self._wobbles = resampling.wobbles(real_curves, [scores.mix for scores in real], keys)
        self._leaders = {model: Leaders.none(len(plans)) for model in grid.models}
        self._gammas = grid.gammas

    def contenders(self, cell: Cell, glimpses: Glimpses) -> Ints:
        """Give the subreddits in which a cell may lead."""
        model, _ = cell
        return resampling.contenders(self._leaders[model], self._wobbles, glimpses)

    def enter(self, cell: Cell, subreddits: Ints, extremes: Singles) -> None:
        """Let a cell compete in some subreddits."""
        model, gamma = cell
        resampling.enter(self._leaders[model], self._wobbles, subreddits, extremes, self._gammas.index(gamma))

    def by_curve(self) -> Leaders:
        """Give the leaders, with each subreddit's models side by side."""
        arrays = []
        for of_models in zip(*self._leaders.values(), strict=True):
            arrays.append(np.stack(of_models, axis=1).reshape(-1, RESAMPLES))
        return Leaders(*arrays)


def _direct_replicates(
    targets: list[Target], streams: Streams, grid: Grid, cells: list[Cell], contest: _Contest
) -> Iterator[tuple[Cell, Floats]]:
    """Give each cell's KS by subreddit and replicate, and enter it in the contest."""
    for cell in cells:
        extremes = resampling.no_extremes(len(targets))
        distances = []
        for target, key, own_extremes in zip(targets, streams.ending_in(*cell).tolist(), extremes, strict=True):
            distances.append(ks.direct_replicates(target, *cell, grid.replicates, key, own_extremes))
        contest.enter(cell, np.arange(len(targets)), extremes)
        yield cell, np.array(distances)


def _pooled_replicates(
    targets: list[Target], streams: Streams, grid: Grid, share: Iterable[Laws], contest: _Contest
) -> Iterator[tuple[Cell, Floats]]:
    """As `_direct_replicates`, from the laws."""
    prepared = pooled.prepare(targets)
    cells = set(grid.cells)
    for laws in share:
        for cell, law in laws.read(cells):
            comparison = pooled.Comparison(prepared, law)
            distances, glimpses = comparison.replicates(grid.replicates, streams.ending_in(*cell))
            contenders = contest.contenders(cell, glimpses)
            contest.enter(cell, contenders, comparison.extremes(contenders))
            yield cell, distances


@takes(TARGETS, LAWS)
def compare_by_ks(part: Part, grid: Grid, tiling: Tiling) -> Iterator[Block]:
    """A batch's TARGETS and a share's LAWS to COMPARED. All three go on to the batch's last task."""
    batch, share = tiling.tile_of(part.number)
    plans = tiling.plans_of(batch)
    real = _in_order(plans, part.take(TARGETS))
    law_blocks = list(part.blocks(LAWS))

    targets = [scores.target for scores in real]
    contest = _Contest(plans, real, grid)
    if grid.is_direct:
        cells = grid.cells[share :: tiling.shares]
        replicates = _direct_replicates(targets, grid.streams(plans), grid, cells, contest)
    else:
        laws = (LAWS.read(block.data) for block in law_blocks)
        replicates = _pooled_replicates(targets, grid.streams(plans), grid, laws, contest)

    statistics = {}
    for cell, distances in replicates:
        statistics[cell] = mean_and_expanded_interval(distances, grid.seed)
        advance(len(targets))

    yield COMPARED.block(Compared(statistics, contest.by_curve()), batch)
    for block in law_blocks:
        yield block._replace(part=batch)
    if share == 0:
        for scores in real:
            yield TARGETS.block(scores, batch)


def _whole_curves(shares: Iterable[Compared], grid: Grid, subreddits: int) -> tuple[Floats, Leaders]:
    """Give the statistics by subreddit and then by cell, and each curve's leaders over all of its γ."""
    by_cell: dict[Cell, Floats] = {}
    leaders = Leaders.none(subreddits * len(grid.models))
    for share in shares:
        by_cell |= share.statistics
        leaders = leaders.joined(share.leaders)
    if len(by_cell) != len(grid.cells):
        raise CascadesError(
            f"only {len(by_cell):,} of {len(grid.cells):,} combinations of model and gamma were fitted, because "
            "simulations saved in OUT have been lost. `cascades status --check` says how to repair it"
        )
    statistics = np.stack([by_cell[cell] for cell in grid.cells], axis=1)
    return statistics.reshape(-1, len(_STATISTICS)).round(_DECIMALS), leaders


def _lowest(curves: Floats) -> Ints:
    """A curve that is as low at an end of the grid may go lower beyond it, so the ends come first."""
    last = curves.shape[1] - 1
    by_preference = np.array([0, last, *range(1, last)])
    return by_preference[curves[:, by_preference].argmin(axis=1)]


def _ks_if_true(plans: list[Plan], real: list[RealScores], grid: Grid, best: Ints, all_laws: Iterable[Laws]) -> Floats:
    """Give the KS that each curve would have at its best γ, if that model had grown the real threads."""
    curves_at = defaultdict(list)
    for curve, place in enumerate(best.tolist()):
        curves_at[grid.models[curve % len(grid.models)], grid.gammas[place]].append(curve)

    def target_and_key(curve: int, cell: Cell) -> tuple[Target, int]:
        subreddit = curve // len(grid.models)
        (key,) = grid.streams([plans[subreddit]]).ending_in(*cell).tolist()
        return real[subreddit].target, key

    distances = np.full(len(best), np.nan)
    if grid.is_direct:
        for cell, curves in curves_at.items():
            for curve in curves:
                target, key = target_and_key(curve, cell)
                distances[curve] = ks.direct_ks_if_true(target, *cell, grid.replicates, key)
    for laws in all_laws:
        for cell, law in laws.read(curves_at.keys()):
            for curve in curves_at[cell]:
                target, key = target_and_key(curve, cell)
                distances[curve] = pooled.pooled_ks_if_true(target, law, grid.replicates, key)
    return distances


@takes(COMPARED, TARGETS, LAWS)
def choose_gamma(part: Part, grid: Grid, tiling: Tiling, output: Output) -> Iterator[Block]:
    """A batch's COMPARED, TARGETS and LAWS to its rows of `ks` and `fits`."""
    plans = tiling.plans_of(part.number)
    statistics, leaders = _whole_curves(part.take(COMPARED), grid, len(plans))
    real = _in_order(plans, part.take(TARGETS))
    gammas = np.array(grid.gammas, np.float64)
    curves = statistics[:, 0].reshape(-1, len(gammas))
    best = _lowest(curves)
    lows, highs = leaders.interval()

    plan_of_curve = np.repeat(np.arange(len(plans)), len(grid.models))
    of_plans = pa.Table.from_pylist([plan._asdict() for plan in plans]).take(plan_of_curve)
    fits = pa.table(
        {
            "subreddit": of_plans["subreddit"],
            "max_size": of_plans["max_size"],
            "cascades": of_plans["cascades"],
            "model": grid.models * len(plans),
            "gamma": gammas[best],
            "ks": curves.min(axis=1),
            "at_grid_edge": (best == 0) | (best == len(gammas) - 1),
            "ks_if_true": _ks_if_true(plans, real, grid, best, part.take(LAWS)),
            "gamma_low": gammas[np.minimum(lows, best)],
            "gamma_high": gammas[np.maximum(highs, best)],
        }
    )
    yield from output(FITS, fits, part.number)

    points = fits.select(["subreddit", "model"]).take(np.repeat(np.arange(len(fits)), len(gammas)))
    points = points.append_column("gamma", [np.tile(gammas, len(fits))])
    for name, column in zip(_STATISTICS, statistics.T, strict=True):
        points = points.append_column(name, [column])
    yield from output(KS, points, part.number)
