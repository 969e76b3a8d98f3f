"""The pooled fit beside the direct one, and against the number of cascades and of subreddits."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from cascade_udfs.pipeline import analyse

from benchmarks.harness import Bench, ratio, timed
from cascade_udfs.cli.console import Terminal
from cascade_udfs.growth.simulate import grown_virality
from cascade_udfs.job.run import Run, Work
from cascade_udfs.settings import Settings
from cascade_udfs.store.local import LocalFolder
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import publish, staged_table
from cascade_udfs.store.state import Counts, Measured

_CASCADES = 150_000


class _Silent(Terminal):
    def note(self, text: str) -> None:
        pass


def _out_with_cascades(bench: Bench, count: int, subreddits: int) -> Path:
    """An OUT that has only `cascades/`, of trees that are all grown apart, with three nodes or more."""
    out = bench.work / f"cascades-{count}-in-{subreddits}"
    if not out.exists():
        generator, folder = np.random.default_rng(0), LocalFolder(str(out))
        sizes = np.minimum(3 + (generator.pareto(1.7, count) * 7).astype(int), 100)
        names = pa.array([f"community{n}" for n in range(subreddits)]).take(generator.integers(subreddits, size=count))
        rows = pa.table({"subreddit": names, "size": sizes, "virality": grown_virality("genealogy-2", 0.7, sizes, 0)})
        store, path = Store(folder), staged_table()
        (out / path / "month=2017-01").mkdir(parents=True)
        pq.write_table(rows, out / path / "month=2017-01/part-0.parquet", row_group_size=500_000)
        store.state.measured = Measured(
            orphans="attach", sources=[], generations=["0"], months={"2017-01": Counts(count)}
        )
        publish(store, {"cascades": path})
    return out


def _ks_fit(out: Path, **changes: Any) -> float:
    """The KS fit alone: the likelihood reads every reply, and is timed with the other stages."""
    settings = replace(Settings(out=str(out)), **changes)
    with Run("fit", settings, _Silent()) as run, run.updating():
        measured, work = run.state.measured, Work(run, "fit", "", {})
        assert measured
        return timed(lambda: analyse.ks_fit(run, work, measured, settings, analyse.plan(run, measured, settings)))


def fit(bench: Bench) -> None:
    assert bench.spark
    # A floor that only `*` reaches, so that each cascade is fitted once.
    usual, large, alone = (
        _out_with_cascades(bench, _CASCADES, 5),
        _out_with_cascades(bench, 100 * _CASCADES, 5),
        _CASCADES,
    )
    sides = {
        "pooled": lambda: _ks_fit(bench.fresh("pooled", like=usual), min_cascades=alone),
        "pooled, 100 times the cascades": lambda: _ks_fit(bench.fresh("large", like=large), min_cascades=100 * alone),
    }
    title = f"the default grid on {_CASCADES:,} cascades, with nothing cached"
    pooled, hundredfold = bench.compare(title, sides)
    ratio("100 times the cascades / usual", hundredfold / pooled, at_most=2)

    def direct() -> float:
        return _ks_fit(bench.fresh("direct", like=usual), min_cascades=alone, method="direct")

    sides = {"pooled": sides["pooled"], "direct": direct}
    pooled, slow = bench.compare(title, sides, rounds=1)
    ratio("direct / pooled", slow / pooled, at_least=20)
    one, other = (pd.read_parquet(bench.work / "scratch" / name / "ks") for name in ("pooled", "direct"))
    both = one.merge(other, on=["subreddit", "model", "gamma"])
    ratio(
        f"largest difference in KS, over {len(both)} cells",
        (both.ks_mean_x - both.ks_mean_y).abs().max(),
        at_most=0.005,
    )

    many = bench.fresh("many", like=_out_with_cascades(bench, 500_000, 1000))
    only_all = _ks_fit(many, min_cascades=500_000)
    print(f"  growing the laws and fitting `*`: {only_all:.1f} s")
    sides = {
        "`*` alone": lambda: _ks_fit(many, min_cascades=500_000),
        "and 1,000 subreddits of 500": lambda: _ks_fit(many),
    }
    only_all, everyone = bench.compare("the default grid, with its laws kept", sides, rounds=1)
    ratio("milliseconds per subreddit", everyone - only_all)
