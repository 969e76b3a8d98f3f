"""The one layer through which every format's rows pass: to the stored columns, or to a counted reason."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells import times
from cascade_udfs.readers.cells.authors import plain_names
from cascade_udfs.readers.cells.coherence import check_coherence
from cascade_udfs.readers.cells.columns import POST_AUTHOR
from cascade_udfs.readers.cells.ids import have_prefixes
from cascade_udfs.readers.cells.keys import flags
from cascade_udfs.readers.cells.links import Links, opaque_links, reddit_links
from cascade_udfs.readers.cells.numbering import EVIDENCE_ROWS
from cascade_udfs.readers.cells.raw import UNREADABLE, RawBatch, decoded
from cascade_udfs.readers.options import ALL_ROLES, AUTHOR, MAX_LABEL_BYTES, ROLES, ReadOptions
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.compiled import Flags, Ints

_SPREADSHEET_DAYS = (38_000, 55_000)  # 2004 to 2050, counted from 1900.


def _subreddits(column: pa.Array, wanted: tuple[str, ...], tally: Tally) -> tuple[pa.Array, Flags, Flags]:
    """Tidy names, which of them are unreadable, and which are not wanted. Each distinct name is done once."""
    column = column.cast(pa.binary())
    encoded = (column.fill_null(b"") if column.null_count else column).dictionary_encode()
    names = pc.utf8_trim_whitespace(decoded(encoded.dictionary, tally))
    if pc.any(pc.match_substring(names, "/")).as_py():
        names = pc.replace_substring_regex(names, "^/?[rR]/", "")
    lengths = pc.binary_length(names).to_numpy()
    unreadable = (lengths > MAX_LABEL_BYTES) | pc.equal(names, "\x7f").to_numpy(zero_copy_only=False)
    unwanted = np.zeros(len(names), np.bool_)
    if wanted:  # A row with no subreddit is kept: it may be the post of a wanted thread.
        unwanted = (lengths > 0) & ~pc.is_in(pc.utf8_lower(names), pa.array(wanted)).to_numpy(False)
    places = encoded.indices.to_numpy()

    def of_rows(flags: Flags) -> Flags:
        return flags[places] if flags.any() else np.zeros(len(places), np.bool_)

    tidy = pa.DictionaryArray.from_arrays(pa.array(places, mask=of_rows(lengths == 0)), names, safe=False)
    return tidy, of_rows(unreadable), of_rows(unwanted)


def _count_months(seconds: Ints, tally: Tally) -> None:
    if not len(seconds):
        return
    days = seconds // 86_400
    first = days.min()
    counts = np.bincount(days - first)
    for day in np.flatnonzero(counts):
        tally.months[str(np.datetime64(int(first + day), "D"))[:7]] += int(counts[day])
    if first < 365:
        tally.note("has times in 1970: check that its times are seconds or milliseconds since then")


def _refuse_day_numbers(seconds: Ints, column: pa.Array, lines: Ints, tally: Tally) -> None:
    known = seconds[seconds >= 0]
    in_range = len(known) and _SPREADSHEET_DAYS[0] < known.min() and known.max() < _SPREADSHEET_DAYS[1]
    if in_range and column.type == pa.binary() and not tally.comments:
        raise Damage(
            f"its times, such as {known[0]} on line {lines[seconds >= 0][0]:,}, look like a spreadsheet's day "
            "numbers. Format that column as a date (yyyy-mm-dd hh:mm:ss) and save it again"
        )


def _seconds(column: pa.Array, batch: RawBatch, tally: Tally, date_order: Callable[[], str | None]) -> Ints:
    try:
        return times.parse_times(column, batch.lines, lambda: date_order() or batch.date_order)
    except Damage as doubt:
        if not batch.may_lose_times:
            raise Damage(f"its time column is ambiguous: {doubt}") from None
    tally.note(
        "its time column is ambiguous: day and month cannot be told apart in its dates, so its threads' month is "
        "unknown. Scores are not affected. Say which comes first with --date-order dmy or --date-order mdy"
    )
    return np.full(len(batch.lines), times.ABSENT, np.int64)


def _nested_parents(parents: pa.Array, links: Links) -> dict[str, Flags]:
    if not any(bad.any() for reason, bad in links.faults.items() if reason.startswith("parent_id is")):
        return {}
    is_nested = flags(pc.equal(parents.cast(pa.binary()), UNREADABLE.encode()))
    return {"parent_id is a list, an object or a truth value": is_nested}


def _authors(batch: RawBatch, is_post: Flags, tally: Tally) -> pa.Array:
    authors = pa.nulls(len(batch.lines), pa.binary())
    if AUTHOR in batch.columns:
        authors = plain_names(batch.columns[AUTHOR], tally)
    if POST_AUTHOR in batch.columns and is_post.any():
        of_posts = plain_names(batch.columns[POST_AUTHOR], tally)
        authors = pc.if_else(is_post, pc.coalesce(of_posts, authors), authors)
    return authors


def normalise(
    batch: RawBatch, options: ReadOptions, tally: Tally, date_order: Callable[[], str | None]
) -> pa.RecordBatch:
    """The rows that are kept, with the columns ALL_ROLES. Every other row is counted in the tally."""
    absent = pa.nulls(len(batch.lines), pa.string())
    *ids, time, subreddit = (batch.columns.get(role, absent) for role in ROLES)
    if options.ids == "opaque":
        links = opaque_links(batch, *(decoded(column, tally) for column in ids))
    else:
        links = reddit_links(batch, *ids)
    seconds = _seconds(time, batch, tally, date_order)
    _refuse_day_numbers(seconds, time, batch.lines, tally)
    names, bad_name, unwanted = _subreddits(subreddit, options.subreddits, tally)

    faults = (
        _nested_parents(ids[2], links)
        | links.faults
        | {
            "the time cannot be read": seconds == times.UNREADABLE,
            "the time was rounded, as by a spreadsheet": seconds == times.ROUNDED,
            "the subreddit is not a name": bad_name,
        }
    )
    good = np.ones(len(batch.lines), np.bool_)
    for reason, bad in faults.items():
        if (bad := bad & good).any():
            tally.reject(batch.lines[bad], reason)
            good &= ~bad
    is_post = links.id.is_null().to_numpy(zero_copy_only=False)
    if tally.rows < EVIDENCE_ROWS and not have_prefixes(ids[0]):
        check_coherence(links, good & ~is_post)
    _count_months(seconds[good & ~is_post & (seconds >= 0)], tally)

    kept = good & ~unwanted
    tally.filtered += int((good & unwanted).sum())
    tally.posts += int((kept & is_post).sum())
    tally.comments += int((kept & ~is_post).sum())
    tally.top_level += int((kept & ~is_post & links.parent_id.is_null().to_numpy(zero_copy_only=False)).sum())
    tally.repairs += {name: int((done & kept).sum()) for name, done in links.repairs.items()}
    could_be_posts = pc.equal(links.id, links.link_id).fill_null(False).to_numpy(zero_copy_only=False)
    could_be_posts = could_be_posts & links.repairs["parent_missing"] & kept
    if could_be_posts.any() and not have_prefixes(batch.columns["id"].filter(could_be_posts).cast(pa.binary())):
        tally.note(
            "has rows with no parent and the same id as their thread. They were read as comments. "
            "If they are posts, start their ids with t3_"
        )
    columns = [*links[:3], pa.array(seconds, mask=seconds < 0), names, _authors(batch, is_post, tally)]
    rows = pa.record_batch(columns, names=ALL_ROLES)
    return rows if kept.all() else rows.filter(kept)
