"""`cu.study` on Spark DataFrames. The oracles are the job, and the readers on the same rows as a Parquet file."""

import warnings
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cascade_udfs as cu
from cascade_udfs.engine.blocks import Collected
from cascade_udfs.readers import partitions
from cascade_udfs.readers.frames import InMemory, read_frame
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.partitions import Reading
from cascade_udfs.readers.tally import Tally
from cascade_udfs.steps.measure.udfs import RUNS, score_runs
from cascade_udfs.studies.dataframes import inputs, udfs
from cascade_udfs.trees.runs import pack
from cascade_udfs.trees.view import View
from tests.archives import JANUARY, assert_same, comment, table

pytestmark = pytest.mark.filterwarnings("ignore::cascade_udfs.CascadesWarning")

COMMENTS = "id string, link_id string, parent_id string, created_utc long, subreddit string"


@pytest.fixture(autouse=True)
def as_a_user_has_it(request, monkeypatch):
    """Spark's own size of batches. Small DataFrames are read as large ones are, a task to each partition."""
    monkeypatch.setattr(inputs, "FEW_ROWS", 0)
    if "spark" not in request.fixturenames:
        yield
        return
    conf = request.getfixturevalue("spark").conf
    settings = {"spark.sql.execution.arrow.maxRecordsPerBatch": "10000", "spark.sql.session.timeZone": "Asia/Kathmandu"}
    earlier = {name: conf.get(name) for name in settings}
    for name, value in settings.items():
        conf.set(name, value)
    yield
    for name, value in earlier.items():
        conf.set(name, value)


def in_order(rows):
    return rows.sort_values(list(rows.columns[:4]), ignore_index=True)


def cached_count(spark):
    return spark.sparkContext._jsc.getPersistentRDDs().size()


def doubtful_rows():
    """Rows of which the last show how the first are to be read: the order of dates, and which words are ids."""
    rows = []
    for thread in range(1, 13):
        first = 100 + 10 * thread
        rows.append(comment(str(first), None, str(thread), "01/02/2017 10:00"))
        rows.append(comment(str(first + 1), str(first), str(thread), "01/02/2017 11:00"))
        rows.append(comment(str(first + 2), "nobody", str(thread), "01/02/2017 12:00"))
    rows.append(comment("300", "0", "2", "02/02/2017 10:00"))
    rows.append(comment("301", "3", "3", "02/02/2017 10:00"))
    rows.append(comment("302", None, "4", "soon"))
    rows.append(comment("303", None, None, "02/02/2017 10:00"))
    rows.append(comment("3", "130", "3", "02/02/2017 09:00"))
    rows.append(comment("0", "120", "2", "13/02/2017 09:00"))
    return rows


def outcome(comments, **options):
    """All that a user learns of one input, with its name left out."""
    with warnings.catch_warnings(record=True) as warned, cu.study(comments, **options) as study:
        warnings.simplefilter("always")
        cascades = study.table("cascades")
        rejects = study.table("rejects", ["line", "reason"])
        if hasattr(cascades, "toPandas"):
            cascades, rejects = cascades.toPandas(), rejects.toPandas()
        status = study.status
    name = status.pop("inputs")[0]["file"]
    told = [str(each.message).replace(name, "") for each in warned if each.category is cu.CascadesWarning]
    return in_order(cascades), in_order(rejects).to_numpy().tolist(), status, sorted(told)


def assert_as_from_a_file(frame, rows, folder, **options):
    pq.write_table(rows, folder / "rows.parquet")
    cascades, *rest = outcome(frame, **options)
    wanted, *wanted_rest = outcome(folder / "rows.parquet", **options)
    assert len(wanted)
    assert_same(cascades, wanted)
    assert rest == wanted_rest


@pytest.mark.parametrize("size", [1, 7, 100])
def test_partitions_are_read_as_one_file_is(size):
    rows = pa.Table.from_pylist(doubtful_rows())
    options = ReadOptions(max_bad_rows=5)
    wanted = Tally()
    wanted_runs = pa.concat_tables(pack(batch).runs for batch in read_frame(rows, options, wanted))

    whole = InMemory(rows, options, Tally())
    reading = Reading(rows.column_names, whole.layout(Tally()), list(range(5)), options, whole.declaration)
    batches = rows.to_batches(size)

    def read(reading):
        blocks = []
        for number, batch in enumerate(batches):
            blocks += udfs.pack_partition(reading, udfs.Address(0, 2), [batch], number)
        return Collected(blocks)

    assert any(receipt.question for receipt in read(reading).values(udfs.RECEIPTS))
    reading = replace(reading, head=partitions.head_of(rows, reading))
    surveys = [partitions.survey_of([batch], reading) for batch in batches]
    found = read(replace(reading, survey=partitions.sum_of_surveys(surveys)))

    tally = Tally()
    for receipt in found.values(udfs.RECEIPTS):
        assert receipt.question is None
        tally.add(partitions.after_lines(receipt.tally, size * receipt.partition))
    assert len(wanted.notes) == 2 and len(wanted.rejects) == 2
    assert replace(tally, notes=sorted(tally.notes)) == replace(wanted, notes=sorted(wanted.notes))
    assert score_runs(pa.concat_tables(found.values(RUNS)), View()) == score_runs(wanted_runs, View())


def test_small_batches_are_gathered():
    rows = pa.table({"n": range(23)})
    for size in (1, 4, 5, 23):
        batches = list(partitions.gathered(rows.to_batches(size), 5))
        assert list(map(len, batches)) == [5, 5, 5, 5, 3]
        assert pa.Table.from_batches(batches) == rows


def test_damage_is_placed_by_the_whole_tables_lines():
    tally = Tally(damage="such as 01/02/2017 on line 1,200. Say which")
    assert partitions.after_lines(tally, 999_000).damage == "such as 01/02/2017 on line 1,000,200. Say which"


def test_every_table_equals_the_jobs(spark, study):
    posts = [row for row in study.rows if "title" in row]
    comments = spark.createDataFrame([row for row in study.rows if "title" not in row], COMMENTS + ", body string")
    comments.write.saveAsTable("comments")
    posts = spark.createDataFrame(posts, "id string, title string, created_utc long, subreddit string").coalesce(1)
    cached_before = cached_count(spark)
    try:
        with cu.study([spark.table("comments"), posts], gamma="-1:2:0.5", min_cascades=60) as found:
            for name in found.tables:
                assert_same(in_order(found.table(name).toPandas()), table(study.out, name))
            assert cached_count(spark) > cached_before
    finally:
        spark.sql("DROP TABLE comments")
    assert cached_count(spark) == cached_before


@pytest.mark.parametrize("few_rows", [0, 1000])
def test_repairs_and_rejects_equal_those_of_a_file(spark, tmp_path, monkeypatch, few_rows):
    monkeypatch.setattr(inputs, "FEW_ROWS", few_rows)
    monkeypatch.setattr(inputs, "SAMPLE_ROWS", 2)  # Only a partition meets the doubts that need a survey.
    rows = doubtful_rows()
    rows[0]["created_utc"] = rows[1]["created_utc"] = "2017-02-01"
    frame = spark.createDataFrame(rows, COMMENTS.replace("long", "string"))
    assert_as_from_a_file(frame, pa.Table.from_pylist(rows), tmp_path, max_bad_rows=2)


def test_typed_and_oddly_named_columns(spark, tmp_path):
    late = datetime(2017, 1, 31, 23, 30, tzinfo=UTC)
    columns = {
        "Post.ID": [Decimal(7), Decimal(7), Decimal(7), Decimal(8)],
        "comment `id`": [7, 10, 11, 12],
        "parent id": [None, 7.0, 10.0, 8.0],
        "created": [late] * 4,
        "meta": [{"subreddit": "r/Science", "a.b": 1}] * 4,
        "title": ["long", None, None, None],
    }
    schema = (
        "`Post.ID` decimal(20,0), `comment ``id``` long, `parent id` double, created timestamp, "
        "meta struct<subreddit: string, `a.b`: long>, title string"
    )
    frame = spark.createDataFrame(list(zip(*columns.values(), strict=True)), schema)
    frame = frame.selectExpr("*", "map(1, 2) AS extra", "INTERVAL 1 YEAR AS extra")
    assert_as_from_a_file(frame, pa.table(columns), tmp_path)


@pytest.mark.parametrize(
    ("author", "participants"),
    [("named_struct('karma', id, 'name', name)", 2), ("INTERVAL 1 YEAR", None)],
)
def test_authors_of_any_type(spark, author, participants):
    rows = [comment("a", name="ann"), comment("b", "t1_a", name="bo"), comment("c", "t1_b", name="Ann")]
    frame = spark.createDataFrame(rows, COMMENTS + ", name string").selectExpr("*", f"{author} AS author").drop("name")
    with cu.study(frame) as study:
        (thread,) = study.table("cascades").collect()
    assert (thread["size"], thread.participants) == (4, participants)


def test_comments_with_no_thread_column_and_times_with_no_zone(spark, tmp_path):
    columns = {"id": list("cba"), "parent_id": ["t1_b", "t1_a", "t3_p"], "created": [datetime(2017, 2, 1)] * 3}
    schema = "id string, parent_id string, created timestamp_ntz"
    frame = spark.createDataFrame(list(zip(*columns.values(), strict=True)), schema)
    assert_as_from_a_file(frame, pa.table(columns), tmp_path)


def test_comments_nested_in_their_posts(spark, tmp_path):
    replies = [{"id": "a", "parent_id": "t3_p", "body": "x"}, {"id": "b", "parent_id": "t1_a", "body": "y"}]
    rows = [{"id": "p", "title": "t", "created_utc": JANUARY, "comments": replies}]
    schema = "id string, title string, created_utc long, comments array<struct<id:string,parent_id:string,body:string>>"
    assert_as_from_a_file(spark.createDataFrame(rows, schema), pa.Table.from_pylist(rows), tmp_path)


def test_a_damaged_dataframe_is_skipped_beside_a_table_in_memory(spark):
    damaged = spark.createDataFrame([comment("b"), comment("?")], COMMENTS)
    with cu.study([damaged, [comment("a")]], on_damage="skip") as found:
        assert [each["status"] for each in found.status["inputs"]] == ["read", "skipped"]
        assert found.status["rows"]["comments"] == 1


def test_what_cannot_be_studied_is_refused(spark):
    empty = spark.createDataFrame([], COMMENTS)
    refusals = {
        "the DataFrame: no comments could be read": empty,
        "the DataFrame: has no parent column": empty.drop("parent_id"),
        "the DataFrame is a stream": spark.readStream.format("rate").load(),
        "DataFrame 2 is of another Spark session": [empty, spark.newSession().range(1)],
    }
    cached_before = cached_count(spark)
    for message, comments in refusals.items():
        with pytest.raises(cu.CascadesError, match=message):
            cu.study(comments).table("cascades")
    assert cached_count(spark) == cached_before


def test_a_failed_task_gives_its_cause_and_no_secret(spark):
    failure = "raise_error('the store refused hunter2222 today')"
    own = f"IF(id < 2000, string(id), {failure}) AS id"  # After the rows that are sampled.
    frame = spark.range(0, 2001, 1, 1).selectExpr(own, "'t3_p' AS link_id", "'t3_p' AS parent_id")
    spark.conf.set("fs.s3a.secret.key", "hunter2222")
    try:
        with pytest.raises(cu.CascadesError, match=r"the store refused \*\*\* today") as raised:
            cu.study(frame).table("cascades")
    finally:
        spark.conf.unset("fs.s3a.secret.key")
    assert raised.value.__cause__ is None and "\n" not in str(raised.value)
