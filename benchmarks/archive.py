"""Months of Reddit's proportions: beside DuckDB, beside release 1.1.0, and each further month beside the first."""

from functools import partial
from pathlib import Path

from benchmarks import baselines, summary_sql
from benchmarks.harness import Bench, ratio, stage_seconds, timed
from benchmarks.tables import largest_differences, largest_gap
from cascade_udfs import schemas
from cascade_udfs.store import layout

_SUMMARIES = [table.name for table in schemas.SUMMARIES if table is not schemas.MONTHLY]  # Those that the SQL has.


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


def people(bench: Bench) -> None:
    ingested = bench.fresh("ingested")
    bench.cascades("ingest", *bench.months.comments(1), bench.months.posts(0), "--out", ingested)

    def measure(*options: str) -> float:
        return bench.cascades("measure", "--out", bench.fresh("out", like=ingested), *options)

    sides = {
        "plain": measure,
        "--nodes people": partial(measure, "--nodes", "people"),
        "all three views": partial(measure, "--nodes", "people", "--max-age", "24h", "--exclude-authors", "Reader_1"),
    }
    plain, in_people, all_three = bench.compare("`cascades measure` of a month and its posts", sides)
    ratio("--nodes people / plain", in_people / plain, at_most=2)
    ratio("all three views / plain", all_three / plain)


def _megabytes(*folders: Path) -> float:
    total = 0
    for folder in folders:
        total += sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    return total / 1e6


def _compare_space(released: Path, today: Path) -> None:
    """The laws are left out of the store, since they do not grow with the comments."""
    parts = {"the stored replies": [layout.REPLIES], "the store": [layout.REPLIES, layout.THREADS], "all of OUT": [""]}
    for name, folders in parts.items():
        before = _megabytes(*(released / folder for folder in folders))
        after = _megabytes(*(today / folder for folder in folders))
        limit = 1.5 if name == "the store" else None
        ratio(f"today / 1.1.0, in the space of {name} ({after:.1f} and {before:.1f} MB)", after / before, limit)


def _compare_tables(released: Path, today: Path) -> None:
    """The made-up threads have no orphan and no doubtful order, so both releases fit the same replies."""
    exact_tables = [table.name for table in (schemas.CASCADES, *schemas.SUMMARIES, schemas.REJECTS)]
    differences = largest_differences(released, today, exact_tables)
    ratio("the largest difference in the cascades and their summaries", max(differences.values()), at_most=1e-12)

    gap = partial(largest_gap, released, today)
    counted_gaps = [
        gap(schemas.FITS, "cascades"),
        gap(schemas.LIKELIHOOD, "replies"),
        gap(schemas.PARAMETERS, "cascades"),
        gap(schemas.MODELS, "choices"),
        gap(schemas.CALIBRATION, "real_mean"),
    ]
    ratio("the largest difference in what was fitted", max(counted_gaps), at_most=1e-12)
    ratio("the largest difference in ks_mean", gap(schemas.KS, "ks_mean"), at_most=0.001)
    ratio("the largest difference in the best KS", gap(schemas.FITS, "ks"), at_most=0.001)
    in_likelihood = gap(schemas.LIKELIHOOD, "gamma", unit="(a.gamma_high - a.gamma_low) / 3.92")
    ratio("the largest difference in `likelihood`, in standard errors", in_likelihood, at_most=0.05)
    in_parameters = gap(schemas.PARAMETERS, "value", unit="a.se")
    ratio("the largest difference in `parameters`, in standard errors", in_parameters, at_most=0.05)
    ratio("the largest difference in a model's AIC", gap(schemas.MODELS, "aic"))
    ratio("the largest difference in the KS of `calibration`", gap(schemas.CALIBRATION, "ks"))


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
    outs = (bench.work / "scratch/released", bench.work / "scratch/today")
    _compare_space(*outs)
    _compare_tables(*outs)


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
