"""Months of Reddit's proportions: beside DuckDB, beside release 1.1.0, and each further month beside the first."""

from functools import partial
from pathlib import Path

from benchmarks import baselines, summary_sql
from benchmarks.harness import Bench, ratio, stage_seconds, timed
from benchmarks.tables import largest_differences
from cascade_udfs.schemas import MONTHLY, PUBLIC, SUMMARIES, SWEEP

_SUMMARIES = [table.name for table in SUMMARIES if table is not MONTHLY]  # Those that the SQL has.


def _measured(bench: Bench, files: list[Path], base: Path | None = None, name: str = "out") -> float:
    out = bench.fresh(name, like=base)
    return bench.cascades("ingest", *files, "--out", out) + bench.cascades("measure", "--out", out)


def _held(bench: Bench, months: int) -> Path:
    """An OUT that has taken so many months, one at a time."""
    out = bench.work / "scratch" / f"{months}-months"
    if not out.exists():
        _measured(bench, bench.months.comments(months)[-1:], _held(bench, months - 1) if months > 1 else None, out.name)
    return out


def months(bench: Bench) -> None:
    files, three, four = bench.months.comments(4), _held(bench, 3), _held(bench, 4)
    posts, posts_first = bench.months.posts(3), bench.fresh("posts-first")
    _measured(bench, [posts], three, posts_first.name)
    sides = {
        "DuckDB, sorting a month": lambda: timed(partial(baselines.sort_with_duckdb, files[0], bench.fresh("sorted"))),
        "the first month": partial(_measured, bench, files[:1]),
        "the fourth month": partial(_measured, bench, files[3:], three),
        "its posts, a night later": partial(_measured, bench, [posts], four),
        "its posts, a night before": partial(_measured, bench, [posts], three),
        "its comments, after those posts": partial(_measured, bench, files[3:], posts_first),
        "two replies": partial(_measured, bench, [bench.months.two_replies(4)], four),
    }
    duck, first, fourth, later, before, after_posts, two = bench.compare("ingest and measure", sides)
    ratio("the first month / DuckDB", first / duck, at_most=1)
    ratio("the fourth month / the first", fourth / first, at_most=1.2)
    for night, seconds in (("posts after", later), ("posts before", before), ("comments after posts", after_posts)):
        ratio(f"{night} / the fourth month's comments alone", seconds / fourth, at_most=1.2)
    ratio("two replies / the first month", two / first, at_most=0.15)


def summarize(bench: Bench) -> None:
    three = _held(bench, 3)
    sides = {
        "cascades summarize": lambda: bench.cascades("summarize", "--out", bench.fresh("out", like=three)),
        "DuckDB": lambda: timed(partial(summary_sql.summarize, three, bench.fresh("duck"))),
    }
    ours, theirs = bench.compare(f"the summaries of {bench.months.made(3)['cascades']:,} cascades", sides)
    ratio("summarize / DuckDB", ours / theirs, at_most=1)
    differences = largest_differences(bench.work / "scratch/out", bench.work / "scratch/duck", _SUMMARIES)
    ratio("the largest difference", max(differences.values()), at_most=1e-9)


def released(bench: Bench) -> None:
    """Each side runs as a command of its own, with the default settings, so both pay for starting Spark."""
    files = bench.months.comments(1)
    bench.compile_both()

    def run(name: str, released: bool) -> dict[str, float]:
        out = bench.fresh(name)
        whole = bench.watched_command("run", *files, "--out", out, released=released)
        return stage_seconds(out) | whole

    sides = {"1.1.0": partial(run, "released", True), "today": partial(run, "today", False)}
    before, after = bench.compare("`cascades run` on a month", sides)
    ratio("today / 1.1.0, in time", after["in all"] / before["in all"], at_most=1.1)
    ratio("today / 1.1.0, in peak memory", after["peak memory"] / before["peak memory"], at_most=1.1)
    tables = [table.name for table in PUBLIC if table is not SWEEP]
    differences = largest_differences(bench.work / "scratch/released", bench.work / "scratch/today", tables)
    ratio("the largest difference in any table", max(differences.values()), at_most=1e-12)


def eleventh(bench: Bench) -> None:
    *earlier, last = bench.months.comments(11)
    _measured(bench, earlier, name="ten")
    ten = bench.work / "scratch/ten"
    bench.cascades("fit", "--out", ten, "--subreddits", "Community0")  # The laws are all of a fit that a run keeps.

    def run(base: Path | None) -> dict[str, float]:
        seconds = bench.cascades("run", *earlier, last, "--out", out := bench.fresh("out", like=base))
        return {**stage_seconds(out), "in all": seconds}

    sides = {"all eleven months": partial(run, None), "the eleventh, added": partial(run, ten)}
    everything, added = bench.compare("cascades run", sides, rounds=1)
    ratio("added / all", added["in all"] / everything["in all"], at_most=1 / 3)
