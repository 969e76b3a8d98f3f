"""The pooled fit beside the direct one, and against the number of cascades."""

from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.harness import Bench, ratio, stage_seconds
from benchmarks.months import Archive

_COMMENTS = 2_400_000  # 150,000 of their threads have three nodes or more.


def _measured(bench: Bench, name: str, files: list[Path]) -> tuple[Path, int]:
    """An OUT, and a floor that only `*` reaches, so that each cascade is fitted once."""
    bench.cascades("ingest", *files, "--out", out := bench.fresh(name))
    bench.cascades("measure", "--out", out)
    return out, int(pd.read_parquet(out / "cascades", columns=["size"])["size"].between(3, 100).sum())


def fit(bench: Bench) -> None:
    usual = _measured(bench, "usual", Archive(bench.work, _COMMENTS).comments(1))
    large = _measured(bench, "large", bench.months.comments(4))

    def ks_fit(measured: tuple[Path, int], method: str) -> float:
        out = bench.fresh(f"{method}-{measured[0].name}", like=measured[0])
        bench.cascades("fit", "--out", out, "--min-cascades", measured[1], "--method", method)
        return stage_seconds(out)["fit"]

    sides = {
        f"pooled, {usual[1]:,} cascades": partial(ks_fit, usual, "pooled"),
        f"pooled, {large[1]:,} cascades": partial(ks_fit, large, "pooled"),
        f"direct, {usual[1]:,} cascades": partial(ks_fit, usual, "direct"),
    }
    pooled, more, direct = bench.compare("the default grid, with no laws kept", sides, rounds=1)
    ratio("pooled, more cascades / usual", more / pooled, at_most=2)
    ratio("direct / pooled", direct / pooled, at_least=20)
    one, other = (pd.read_parquet(bench.work / f"scratch/{method}-usual/ks") for method in ("pooled", "direct"))
    both = one.merge(other, on=["subreddit", "model", "gamma"])
    difference = (both.ks_mean_x - both.ks_mean_y).abs().max()
    ratio(f"largest difference in KS, over {len(both)} cells", difference, at_most=0.005)
