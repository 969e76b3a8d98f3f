"""Made-up dumps as wide as Reddit's of 2023: some seventy fields and 1.7 kB a row, with the 2 GiB window."""

import io
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import zstandard

from benchmarks.harness import Bench
from cascade_udfs.demo.made_up import Planted, dump_fields, made_up_rows, write_dump

_COMMENTS_PER_THREAD = 9.6
_USERS = 3e6
_ANSWERED_BACK = 0.54  # Of the replies to comments on Reddit, so many come from whoever was just answered.
_DELETED = 0.05
_NULLS = """approved_at_utc approved_by associated_award author_flair_background_color author_flair_css_class
author_flair_template_id author_flair_text author_flair_text_color banned_at_utc banned_by
collapsed_because_crowd_control collapsed_reason collapsed_reason_code comment_type distinguished likes mod_note
mod_reason_by mod_reason_title num_reports removal_reason top_awarded_type unrepliable_reason"""
_FALSE = """archived author_is_blocked author_patreon_flair author_premium can_gild can_mod_post collapsed edited
is_submitter locked saved score_hidden stickied"""
_LISTS = "all_awardings author_flair_richtext awarders mod_reports report_reasons treatment_tags user_reports"
_ROW = {
    **dict.fromkeys(_NULLS.split()),
    **dict.fromkeys(_FALSE.split(), False),
    **{name: [] for name in _LISTS.split()},
    **dict.fromkeys(("controversiality", "downs", "gilded", "total_awards_received"), 0),
    **dict.fromkeys(("no_follow", "send_replies"), True),
    **{name: f"%({name})s" for name in ("author", "body", "id", "link_id", "parent_id", "subreddit")},
    **{name: f"#%({name})d#" for name in ("created_utc", "retrieved_on", "updated_on", "score")},
    "_meta": {"retrieved_2nd_on": "#%(again)d#"},
    "author_flair_type": "text",
    "author_fullname": "t2_%(user)x",
    "created": "#%(created_utc)d#",
    "gildings": {},
    "name": "t1_%(id)s",
    "permalink": "/r/%(subreddit)s/comments/%(thread)s/%(slug)s/%(id)s/",
    "replies": "",
    "subreddit_id": "t5_%(community)x",
    "subreddit_name_prefixed": "r/%(subreddit)s",
    "subreddit_type": "public",
    "ups": "#%(score)d#",
}
_TEMPLATE = json.dumps(_ROW, sort_keys=True, separators=(",", ":")).replace('"#', "").replace('#"', "") + "\n"


def subreddits(threads: int, count: int = 20, largest_share: float | None = None) -> list[Planted]:
    """Subreddits of equal size, or with one that has a share of all threads."""
    first = int(threads * (largest_share or 1 / count))
    sizes = [first, *[(threads - first) // max(count - 1, 1)] * (count - 1)]
    return [Planted(f"community{n}", "genealogy-1", {"gamma": 0.5 + n % 7 / 10}, size) for n, size in enumerate(sizes)]


def _users(rows: pd.DataFrame, generator: np.random.Generator) -> list[int]:
    """Give each comment's author as a number, or 0 for a deleted account. A few write much, and many answer back."""
    users = (_USERS ** generator.random(len(rows))).astype(int)
    users[generator.random(len(rows)) < _DELETED] = 0
    parents = pd.Index(rows.id).get_indexer(rows.parent_id)
    answers_back = (parents >= 0) & (generator.random(len(rows)) < _ANSWERED_BACK)
    posters = 1 + rows.link_id.to_numpy() % int(_USERS)
    for row in np.flatnonzero(answers_back):  # A parent comes before its replies.
        grandparent = parents[parents[row]]
        if grandparent >= 0:
            users[row] = users[grandparent]
        else:
            users[row] = posters[row]
    return users.tolist()


def wide_lines(rows: pd.DataFrame, seed: int) -> Iterator[bytes]:
    """The rows with made-up authors and text, whose words follow Zipf's law and are never repeated as a passage."""
    generator = np.random.default_rng(seed)
    letters = np.array(list("eeeettaaooiinnsshrdlcumwfgypbvk"))
    words = np.array(["".join(generator.choice(letters, 2 + n.bit_length() // 2)) for n in range(30_000)], object)
    words[[20, 90, 400]] = r"\n\n", r"it\u2019s", r"\"so\""
    all_users = _users(rows, generator)
    for start in range(0, len(rows), 10_000):
        part = rows[start : start + 10_000]
        lengths = 1 + generator.lognormal(3.1, 1.0, len(part)).astype(int)
        text = words[(len(words) ** generator.random(lengths.sum())).astype(int) - 1].tolist()
        users = all_users[start : start + 10_000]
        delays = generator.integers(5, 60, len(part)).tolist()
        lines = []
        for fields, end, length, user, delay in zip(
            dump_fields(part), lengths.cumsum(), lengths, users, delays, strict=True
        ):
            time, thread = int(str(fields["created_utc"])), str(fields["link_id"])[3:]
            number = int(thread, 36)
            fields |= {
                "body": " ".join(text[end - length : end]),
                "author": f"{words[500 + user % 29_000]}_{user % 997}" if user else "[deleted]",
                "user": user * 2654435761 % 2**40,
                "retrieved_on": time + delay,
                "updated_on": time + 2 * delay,
                "again": time + 129_600 + delay,
                "score": 60 // delay,
                "thread": thread,
                "slug": "_".join(words[500 + number * prime % 29_000] for prime in (3, 7, 11)),
                "community": 0x2F0000 + len(str(fields["subreddit"])),
            }
            lines.append(_TEMPLATE % fields)
        yield "".join(lines).encode()


def archive(bench: Bench, months: int) -> list[Path]:
    """The benchmark's comments as so many monthly dumps, made once."""
    folder = bench.work / f"{bench.comments}-with-authors-in-{months}"
    if not (folder / "_SUCCESS").exists():
        folder.mkdir(parents=True, exist_ok=True)
        rows = made_up_rows(subreddits(int(bench.comments / _COMMENTS_PER_THREAD)), months, seed=months)
        for number, (month, part) in enumerate(rows[~rows.is_post].groupby("month")):
            write_dump(folder / f"RC_{month}.zst", wide_lines(part, number))
        (folder / "_SUCCESS").touch()
    return sorted(folder.glob("RC_*"))


def masked(bench: Bench) -> list[Path]:
    """The two dumps with every body masked by a run of one letter, as a data set that may be shared has them."""

    def lines(file: Path) -> Iterator[bytes]:
        with file.open("rb") as raw:
            text = io.BufferedReader(zstandard.ZstdDecompressor(max_window_size=2**31).stream_reader(raw), 1 << 20)
            while some := text.readlines(1 << 24):
                parts = (line.partition(b'"body":"') for line in some)
                cuts = ((head + key, rest, rest.index(b'","can_gild"')) for head, key, rest in parts)
                yield b"".join(head + b"x" * end + rest[end:] for head, rest, end in cuts)

    files = {bench.work / f"masked-{file.parent.name}-{file.name}": file for file in archive(bench, months=2)}
    for target, source in files.items():
        if not target.exists():
            write_dump(target, lines(source))
    return list(files)
