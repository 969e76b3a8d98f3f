import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade_udfs.errors import CascadesError
from cascade_udfs.readers.options import ROLES
from cascade_udfs.trees import batches, runs
from cascade_udfs.trees.histories import unpack_histories
from cascade_udfs.trees.view import View
from tests import oracle

threads = st.dictionaries(st.integers(0, 25), st.none() | st.integers(0, 28), min_size=1)


def measured(rows, drop=False, ids="reddit", batch_rows=1000):
    """Rows of (link, id, parent, time, subreddit), packed a few at a time, to one dict per thread in order."""
    kind = pa.string() if ids == "opaque" else pa.int64()
    schema = pa.schema(zip(ROLES, [kind, kind, kind, pa.int64(), pa.string()], strict=True))
    table = pa.Table.from_pylist([dict(zip(ROLES, row, strict=True)) for row in rows], schema)
    whole = batches.whole_threads(pa.concat_tables(runs.pack(batch).runs for batch in table.to_batches(batch_rows)))
    found = [row for batch in whole for row in pa.table(batches.measure_batch(batch, View(drop))).to_pylist()]
    return sorted(found, key=lambda row: row["link_id"] or row["thread"])


@given(
    st.lists(threads, min_size=1, max_size=4),
    st.booleans(),
    st.booleans(),
    st.integers(1, 40),
    st.randoms(use_true_random=False),
)
def test_any_rows_in_any_order_and_any_batches(forest, drop, as_text, batch_rows, rng):
    def label(number):
        return str(number) if as_text and number is not None else number

    rows = []
    for link, parent_of in enumerate(forest):
        own = [(label(link), label(i), label(parent), rng.randrange(5), "s") for i, parent in parent_of.items()]
        own += rng.sample(own, len(own) // 3)
        rows += rng.sample(own, len(own))
    found = measured(rows, drop, "opaque" if as_text else "reddit", batch_rows)
    for row, parent_of in zip(found, forest, strict=True):
        tree, orphans = oracle.repaired(parent_of, drop)
        assert tuple(row[name] for name in oracle.METRICS) == oracle.metrics(tree)
        assert (row["orphans"], row["comments"], row["duplicates"]) == (
            len(orphans),
            len(parent_of),
            len(parent_of) // 3,
        )


@given(
    st.permutations(
        [(1, 5, None, 10, "b"), (1, 5, 4, 10, "a"), (1, 5, 3, 11, None), (1, 4, None, 10, None), (1, 3, 4, 12, "c")]
    )
)
def test_copies_that_differ_give_one_answer(rows):
    (thread,) = measured(rows)
    assert (thread["size"], thread["virality"], thread["subreddit"]) == (4, 8 / 3, None)


def test_month_and_subreddit_are_the_posts_else_the_first_comments():
    march = 1488326400
    found = measured(
        [
            *[(1, None, None, march - 1, "post"), (1, 7, None, march, "comment")],
            *[(2, None, None, None, None), (2, 8, None, march + 1, "second"), (2, 9, None, march, "first")],
            (3, 1, None, None, None),
        ]
    )
    assert [(batches.month_name(t["month"]), t["subreddit"]) for t in found] == [
        ("2017-02", "post"),
        ("2017-03", "first"),
        ("unknown", None),
    ]


@pytest.mark.parametrize(
    ("times", "history"),
    [
        ((1, 2, 3, 4), [-1, 0, 1, 0]),
        ((1, 3, 4, 2), [-1, 0, 0, 2]),
        ((1, 2, 2, 2), [-1, 0, 1, 0]),
        ((None, None, None, None), [-1, 0, 1, 0]),
        ((1, 3, 2, 4), None),
        ((3, 2, 4, 5), None),
        ((1, 2, None, 4), [-1, 0, 1, 0]),
    ],
)
def test_a_history_is_kept_only_where_the_order_is_possible(times, history):
    links = [(None, None), (1, None), (2, 1), (3, None)]
    (thread,) = measured([(9, own, parent, time, None) for (own, parent), time in zip(links, times, strict=True)])
    found = thread["history"] and unpack_histories(pa.array([thread["history"]])).parents.tolist()
    assert found == history


def test_a_thread_past_the_limit_is_refused_before_it_is_unpacked(monkeypatch):
    monkeypatch.setattr(batches, "MAX_THREAD_ROWS", 25)
    assert len(measured([(link, i, None, 1, None) for link in (35, 36) for i in range(25)], batch_rows=10)) == 2
    with pytest.raises(CascadesError, match="t3_z has more rows than the limit of 25"):
        measured([(35, i, None, 1, None) for i in range(26)], batch_rows=10)


numbers = st.integers(0, 2**63 - 1) | st.integers(0, 300) | st.sampled_from([2**63 - 1, 2**62, 0])
texts = st.text(min_size=1, max_size=5)
times, names = st.none() | st.integers(0, 2**40), st.sampled_from([None, "a", "b", "ab", "é"])


@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.none() | numbers, st.none() | st.just(-2) | numbers, times, names), min_size=1
    )
    | st.lists(st.tuples(st.sampled_from("xy"), st.none() | texts, st.none() | texts, times, names), min_size=1)
)
def test_packed_rows_come_back_as_they_were(rows):
    kind = pa.string() if isinstance(rows[0][0], str) else pa.int64()
    schema = pa.schema(zip(ROLES, [kind, kind, kind, pa.int64(), pa.string()], strict=True))
    batch = pa.record_batch(list(map(list, zip(*rows, strict=True))), schema=schema)
    packed = runs.pack(batch)
    assert packed.checksum == runs.pack(batch[::-1]).checksum
    found = []
    for place in range(len(packed.runs)):
        run = packed.runs.to_batches()[0].slice(place, 1)
        (facts,) = run.to_pylist()
        columns = (
            [None if cell in (-1, 2**63 - 1 if c == 2 else -1) else cell for cell in pa.array(column).to_pylist()]
            for c, column in enumerate(runs.unpack(run)[:3])
        )
        found += [(facts["link_id"] or facts["thread"], *row, facts["subreddit"]) for row in zip(*columns, strict=True)]
    assert sorted(found, key=repr) == sorted(rows, key=repr)


@pytest.mark.parametrize("column", range(5))
def test_the_checksum_follows_every_column(column):
    row = [[1], [2], [3], [4], ["a"]]
    changed = [[cell[0] * 2] if place == column else cell for place, cell in enumerate(row)]
    assert len({runs.pack(pa.record_batch(each, names=ROLES)).checksum for each in (row, changed)}) == 2


def test_opaque_threads_with_the_same_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(runs, "hash_labels", lambda labels: np.zeros(len(labels), np.int64))
    rows = [(link, own, None, 1, "s") for own in "12" for link in "ab"] + [("a", "3", "1", 2, "s")]
    assert [(row["link_id"], row["size"]) for row in measured(rows, ids="opaque", batch_rows=3)] == [("a", 4), ("b", 3)]


def test_what_stores_keep_for_good_has_not_changed():
    batch = pa.record_batch([[7] * 3, [None, 300, 301], [None, None, 300], [None, 1000, 999], ["s"] * 3], names=ROLES)
    assert runs.pack(batch).runs["packed"][0].as_py().hex(" ") == "01 00 01 da 04 00 d2 0f 02 02 01"
    assert (runs.pack(batch).checksum, runs.hash_labels(pa.array(["T-1"])).tolist()) == (
        6076332094117394253,
        [7686487724124931303],
    )
