"""The pooled fit beside the direct one, and the three fitting steps beside release 1.1.0."""

import json
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.harness import Bench, ratio, stage_seconds
from benchmarks.months import COMMENTS_PER_THREAD, Archive
from benchmarks.tables import largest_differences
from cascade_udfs.schemas import CALIBRATION, ESTIMATES, FITS, KS

_COMMENTS = 2_400_000  # 150,000 of their threads have three nodes or more.
_STEPS = ("fit", "likelihood", "calibration")
_FEW_SUBREDDITS = 200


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


def _seconds_of_steps(out: Path) -> dict[str, float]:
    of_stages = stage_seconds(out)
    seconds = {step: of_stages[step] for step in _STEPS}
    return seconds | {"the three steps": sum(seconds.values())}


def _ready_to_fit(bench: Bench, months: Archive, options: list[str], released: bool) -> Path:
    """Give an OUT with a month and its laws. They are grown for one small subreddit, whose fit takes no time."""
    out = bench.fresh(f"{months.folder.name}-{'released' if released else 'today'}")
    small = ["--subreddits", months.subreddit_at(_FEW_SUBREDDITS - 1), "--min-cascades=1"]
    bench.command("run", *months.comments(1), "--out", out, "--no-fit", "--no-report", released=released)
    bench.command("fit", "--out", out, *small, *options, released=released)
    return out


def _beside_release(bench: Bench, title: str, months: Archive, options: list[str]) -> tuple[Path, list[dict]]:
    """Run `cascades fit` as a command of its own. Gives today's OUT as it was before, and both sides' seconds."""

    def run(ready: Path, name: str, released: bool) -> dict[str, float]:
        out = bench.fresh(name, like=ready)
        seconds = bench.command("fit", "--out", out, *options, released=released)
        return _seconds_of_steps(out) | {"in all": seconds}

    of_release = _ready_to_fit(bench, months, options, released=True)
    of_today = _ready_to_fit(bench, months, options, released=False)
    sides = {"1.1.0": partial(run, of_release, "released", True), "today": partial(run, of_today, "today", False)}
    return of_today, bench.compare(title, sides)


def _compare_curves(released: Path, today: Path) -> None:
    before, after = pd.read_parquet(released / KS.name), pd.read_parquet(today / KS.name)
    both = before.merge(after, on=["subreddit", "model", "gamma"])
    assert len(both) == len(before) == len(after)
    difference = (both.ks_mean_x - both.ks_mean_y).abs().max()
    ratio(f"the largest difference in ks_mean, over {after.subreddit.nunique():,} subreddits", difference, at_most=1e-3)


def _after_two_replies(bench: Bench, ready: Path, fitted: Path) -> None:
    """Both sides fit the same cascades, on a Spark that has started."""
    for out in (ready, fitted):
        bench.cascades("ingest", bench.months.two_replies(1), "--out", out)
        bench.cascades("measure", "--out", out)

    def run(base: Path, name: str) -> dict[str, float]:
        out = bench.fresh(name, like=base)
        bench.cascades("fit", "--out", out)
        return _seconds_of_steps(out)

    sides = {"from nothing": partial(run, ready, "whole"), "after two replies": partial(run, fitted, "refitted")}
    whole, refitted = bench.compare("the three fitting steps", sides)
    ratio("after two replies / from nothing", refitted["the three steps"] / whole["the three steps"], at_most=0.15)
    scratch = bench.work / "scratch"
    stages = json.loads((scratch / "refitted/run.json").read_text())["stages"]
    print(f"  fitted again: {stages['fit']['subreddits_fitted']}, kept: {stages['fit']['subreddits_kept']:,}")
    tables = [table.name for table in (KS, FITS, *ESTIMATES, CALIBRATION)]
    differences = largest_differences(scratch / "whole", scratch / "refitted", tables)
    assert not any(differences.values()), differences
    print("  their tables are equal")


def fitting_steps(bench: Bench) -> None:
    bench.compile_both()
    scratch = bench.work / "scratch"
    ready, (before, after) = _beside_release(bench, "`cascades fit` on a month, with the laws kept", bench.months, [])
    ratio("today / 1.1.0", after["in all"] / before["in all"], at_most=0.5)
    _compare_curves(scratch / "released", scratch / "today")
    fitted = bench.fresh("fitted", like=scratch / "today")

    few = Archive(bench.work, bench.months.threads * COMMENTS_PER_THREAD, _FEW_SUBREDDITS)
    options = ["--gamma=0,1", "--replicates=1"]  # They shorten the other two steps, and the likelihood has neither.
    _, (before, after) = _beside_release(bench, f"a month in {_FEW_SUBREDDITS} subreddits", few, options)
    ratio("likelihood, today / 1.1.0", after["likelihood"] / before["likelihood"], at_most=1 / 3)

    _after_two_replies(bench, ready, fitted)
