"""The five summary tables in DuckDB's SQL, as fast as we could make it.

Subreddits become integers and equal cascades one row before anything else, and each metric is ranked once. It is
spared two things that the job does: its sums are plain float sums, and it does not sort its output. Like the job, it
reads the store's shards, since `reciprocal_share` needs a column that only they have.
"""

from pathlib import Path

import duckdb

from cascade_udfs.store.local import LocalFolder
from cascade_udfs.store.out import Store

_METRICS = ("size", "depth", "max_breadth", "virality", "wiener")
_TYPICAL = ("size", "depth", "virality")
_SCORES = ", ".join(_METRICS)
_TOTALS = ("orphans", "participants", "reciprocal", "nested")
_SUMS = ", ".join(f"sum({name})::bigint {name}" for name in _TOTALS)

_SETUP = f"""
create temp table raw as
    select subreddit, {_SCORES}, count(*) n, count(participants) authored, {_SUMS} from cascades group by all;
create temp table spelt as
    select subreddit spelling, dense_rank() over (order by lower(subreddit))::int g, sum(n) n
    from raw where subreddit <> '*' group by subreddit;
create temp table names as
    select g, first(spelling order by n desc, spelling) subreddit from spelt group by g union all select 0, '*';
create temp table p as
    select g, {_SCORES}, raw.n, authored, {", ".join(_TOTALS)} from raw join spelt on subreddit = spelling
    union all select 0, {_SCORES}, sum(n)::bigint, sum(authored)::bigint, {_SUMS} from raw group by {_SCORES};
create temp table totals as select g, sum(n)::bigint total from p group by g;
create temp table small as
    select g, size, 'virality' metric, virality v, sum(n)::bigint n from p where size <= 20 group by all
    union all select g, size, 'wiener', wiener, sum(n)::bigint from p where size <= 20 group by all;
create temp table at_size as
    select size, virality, (sum(n) over (partition by size order by virality rows unbounded preceding) - n / 2)
        / sum(n) over (partition by size) at_size
    from (select size, virality, sum(n)::bigint n from p where g = 0 group by all);
"""
_RANKED = """
create temp table r_{m} as
    select g, v, n, (sum(n) over (partition by g order by v rows unbounded preceding))::bigint - n below, total
    from (select g, {m} v, sum(n)::bigint n from p group by all) join totals using (g);
"""


def _level(count: str) -> str:
    return f"floor(2500 * ({count}) / total + 7400 * ln(1 + {count}) / ln(1 + total))"


def _curve(metric: str) -> str:
    return f"""
    select g, '{metric}' metric, v::double "value", total - below cascades, (total - below) / total ccdf from r_{metric}
    where case when total <= 10000 or g not in (select g from r_{metric} group by g having count(*) > 10000) then true
        else below = 0 or below + n = total or {_level("total - below")} <> {_level("total - below - n")} end"""


def _median(metric: str) -> str:
    return f"""(select g, (min(v) + max(v)) / 2 {metric}_median from r_{metric}
        where below <= total // 2 and below + n > (total - 1) // 2 group by g)"""


def _spearman(metric: str) -> str:
    spread = f"nullif(sum(n * c_{metric} * c_{metric}) * sum(n * c_virality * c_virality), 0)"
    return f"sum(n * c_{metric} * c_virality) / sqrt({spread}) spearman_{metric}"


_CENTRED = ", ".join(f"(r_{m}.below + r_{m}.n / 2) / r_{m}.total - 0.5 c_{m}" for m in _TYPICAL)
_TABLES = {
    "scores": 'select g, size, metric, v "value", n cascades from small where size <= 10',
    "entropy": """select g, size, metric, sum(n)::bigint cascades, count(*) levels,
        ln(sum(n)) - sum(n * ln(n)) / sum(n) entropy from small group by all""",
    "surface": """select g, size, depth, sum(n)::bigint cascades, sum(n * virality) / sum(n) virality_mean
        from p group by all""",
    "ccdf": " union all ".join(map(_curve, _METRICS)),
    "summary": f"""from (
        select g, sum(n)::bigint cascades, sum(n * (size - 1))::bigint "comments", sum(orphans)::bigint orphans,
            {", ".join(f"sum(n * {m}) / sum(n) {m}_mean" for m in _TYPICAL)}, {_spearman("size")}, {_spearman("depth")},
            sum(n * at_size) / sum(n) virality_rank, sum(participants) / nullif(sum(authored), 0) participants_mean,
            sum(reciprocal) / nullif(sum(nested), 0) reciprocal_share
        from (
            select p.*, at_size.at_size, {_CENTRED} from p join at_size using (size, virality)
            {" ".join(f"join r_{m} on r_{m}.g = p.g and r_{m}.v = p.{m}" for m in _TYPICAL)}
        ) group by g) {" ".join(f"join {_median(m)} using (g)" for m in _TYPICAL)}""",
}


def _cascades_of(out: Path) -> str:
    """Give a query for an OUT's cascades, each as it was last measured."""
    store = Store(LocalFolder(str(out)))
    bases = []
    patches = []
    for shard in store.shards.values():
        bases.append(str(out / shard.base.path))
        if shard.patch:
            patches.append(str(out / shard.patch.path))
    threads = f"select * from read_parquet({bases})"
    if patches:
        newer = f"read_parquet({patches})"
        threads += f" where thread not in (select thread from {newer}) union all select * from {newer}"
    return f"select * from ({threads}) where size > 1"


def summarize(out: Path, target: Path) -> None:
    """From an OUT's measured threads, write the five tables in a new folder."""
    with duckdb.connect(config={"preserve_insertion_order": False, "temp_directory": f"{target}.tmp"}) as db:
        db.sql("set enable_progress_bar = false")
        db.sql(f"create view cascades as {_cascades_of(out)}")
        db.execute(_SETUP + "".join(_RANKED.format(m=metric) for metric in _METRICS))
        for name, query in _TABLES.items():
            (target / name).mkdir(parents=True)
            named = f"select subreddit, t.* exclude (g) from ({query}) t join names using (g)"
            db.sql(f"copy ({named}) to '{target / name}/0.parquet' (compression zstd, compression_level 1)")
