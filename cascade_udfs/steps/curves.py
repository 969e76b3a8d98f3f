"""The tasks of the fit step: KS for a block of subreddits and some cells, and then each block's rows."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.base import advance
from cascade_udfs.errors import CascadesError
from cascade_udfs.growth import ks, pooled, resampling
from cascade_udfs.growth.bootstrap import mean_and_interval
from cascade_udfs.growth.ks import Target
from cascade_udfs.growth.resampling import RESAMPLES, Leaders, Singles
from cascade_udfs.growth.streams import Streams, stream
from cascade_udfs.schemas import FITS, KS
from cascade_udfs.steps import exchange
from cascade_udfs.steps.exchange import Slice
from cascade_udfs.steps.laws import Cell, LawFile, read_laws
from cascade_udfs.steps.targets import Plan, read_targets
from cascade_udfs.store import tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.trees.compiled import Floats, Ints
from cascade_udfs.upkeep.work import Files

_STATISTICS = ("ks_mean", "ks_low", "ks_high")


class Grid(NamedTuple):
    """Every model with every γ."""

    models: list[str]  # Sorted.
    gammas: list[float]  # Sorted.
    replicates: int
    seed: int
    laws: list[LawFile]  # Empty for the direct method.

    @property
    def cells(self) -> list[Cell]:
        """In order."""
        return [(model, float(gamma)) for model in self.models for gamma in self.gammas]

    def streams(self, planned: list[Plan]) -> Streams:
        """Each subreddit's. They end in a cell."""
        return Streams((self.seed, "fit", plan.key) for plan in planned)


class Task(NamedTuple):
    """One block of subreddits against some cells: those in some files of laws, or some to be grown directly."""

    planned: list[Plan]
    laws: list[LawFile]
    direct: list[Cell]


def _replicates(
    folder: Folder, grid: Grid, task: Task, targets: list[Target]
) -> Iterator[tuple[Cell, Floats, Singles]]:
    streams = grid.streams(task.planned)
    for cell in task.direct:
        extremes = resampling.no_extremes(len(targets))
        each = zip(targets, streams.ending_in(*cell).tolist(), extremes, strict=True)
        found = [ks.direct_replicates(target, *cell, grid.replicates, key, own) for target, key, own in each]
        yield cell, np.array(found), extremes
    if task.laws:
        prepared = pooled.prepare(targets)
        for cell, law in (each for file in task.laws for each in read_laws(folder, file)):
            keys, extremes = streams.ending_in(*cell), resampling.no_extremes(len(targets))
            yield cell, pooled.pooled_replicates(prepared, law, grid.replicates, keys, extremes), extremes


def compare(folder: Folder, grid: Grid, task: Task) -> Slice:
    """Spill the places of the task's cells, their statistics by subreddit, and each model's leaders."""
    targets, mixes = read_targets(folder, task.planned)
    curves = [(each.edges(), each.steps()) for each in targets]
    wobbles = resampling.wobbles(curves, mixes, [stream(grid.seed, "resample", plan.key) for plan in task.planned])
    leaders = {model: Leaders.none(len(targets)) for model in grid.models}
    place_of, found = {cell: place for place, cell in enumerate(grid.cells)}, {}
    for cell, replicates, extremes in _replicates(folder, grid, task, targets):
        found[place_of[cell]] = mean_and_interval(replicates, grid.seed)
        resampling.enter(leaders[cell[0]], wobbles, extremes, place_of[cell] % len(grid.gammas))
        advance(len(targets))
    by_curve = [np.stack(arrays, axis=1) for arrays in zip(*leaders.values(), strict=True)]
    row = exchange.as_row([np.array([*found], np.int64), np.array([*found.values()], np.float64), *by_curve])
    return exchange.spill_parts(folder, [row]).parts()[0]


class Block(NamedTuple):
    """Some subreddits, and what their tasks found."""

    planned: list[Plan]
    found: list[Slice]


def _gather(folder: Folder, grid: Grid, block: Block) -> tuple[Floats, Ints, Ints]:
    """The statistics by subreddit and cell, and for each curve the two places that end its interval."""
    count, cells = len(block.planned), len(grid.cells)
    statistics, fitted = np.empty((cells, count, len(_STATISTICS))), 0
    leaders = Leaders.none(count * len(grid.models))
    for row in exchange.read_slices(folder, block.found):
        places, found, *its_leaders = exchange.arrays_of(row)
        statistics[places] = found.reshape(-1, *statistics.shape[1:])
        leaders = leaders.joined(Leaders(*(each.reshape(-1, RESAMPLES) for each in its_leaders)))
        fitted += len(places)
    if fitted != cells:
        raise CascadesError(
            f"only {fitted:,} of {cells:,} combinations of model and gamma were fitted, because simulations saved in "
            "OUT have been lost. `cascades status --check` says how to repair it"
        )
    return statistics.transpose(1, 0, 2).reshape(-1, len(_STATISTICS)), *leaders.interval()


def _lowest(curves: Floats) -> Ints:
    """A curve that is as low at an end of the grid may go lower beyond it, so the ends come first."""
    last = curves.shape[1] - 1
    by_preference = np.array([0, last, *range(1, last)])
    return by_preference[curves[:, by_preference].argmin(axis=1)]


def _ks_if_true(folder: Folder, grid: Grid, planned: list[Plan], best: Ints) -> Floats:
    """For each curve, at its best γ."""
    targets, _ = read_targets(folder, planned)
    curves_at, found = defaultdict(list), np.full(len(best), np.nan)
    for curve, place in enumerate(best.tolist()):
        curves_at[grid.models[curve % len(grid.models)], float(grid.gammas[place])].append(curve)
    files = (file._replace(cells=file.cells & curves_at.keys()) for file in grid.laws)
    laws = (each for file in files for each in read_laws(folder, file))
    for cell, law in laws if grid.laws else dict.fromkeys(curves_at).items():
        for curve in curves_at[cell]:
            subreddit = curve // len(grid.models)
            target, (key,) = targets[subreddit], grid.streams([planned[subreddit]]).ending_in(*cell).tolist()
            if law is None:
                found[curve] = ks.direct_ks_if_true(target, cell[0], cell[1], grid.replicates, key)
            else:
                found[curve] = pooled.pooled_ks_if_true(target, law, grid.replicates, key)
    return found


def write(folder: Folder, grid: Grid, task: tuple[int, list[Block]]) -> Files:
    """One file of `ks` and one of `fits`, for some consecutive blocks."""
    place, blocks = task
    planned, gammas = [plan for block in blocks for plan in block.planned], np.array(grid.gammas, np.float64)
    statistics, lows, highs = map(np.concatenate, zip(*(_gather(folder, grid, each) for each in blocks), strict=True))
    curves = statistics[:, 0].reshape(-1, len(gammas))
    best = _lowest(curves)
    fits = pa.table(
        {
            **{name: [getattr(plan, name) for plan in planned for _ in grid.models] for name in Plan._fields[:3]},
            "model": grid.models * len(planned),
            "gamma": gammas[best],
            "ks": curves.min(axis=1),
            "at_grid_edge": (best == 0) | (best == len(gammas) - 1),
            "ks_if_true": _ks_if_true(folder, grid, planned, best),
            "gamma_low": gammas[np.minimum(lows, best)],
            "gamma_high": gammas[np.maximum(highs, best)],
        }
    )
    curve_of_point = np.repeat(np.arange(len(fits)), len(gammas))
    points = {
        **{name: fits[name].take(curve_of_point) for name in ("subreddit", "model")},
        "gamma": np.tile(gammas, len(fits)),
        **dict(zip(_STATISTICS, statistics.T, strict=True)),
    }
    return tables.stage(folder, KS, pa.table(points), place) | tables.stage(folder, FITS, fits, place)
