"""One thread, rebuilt from its runs. `cascades show` takes those from an OUT, and `cu.draw` from its inputs."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import CascadesError, WrongCall, listed
from cascade_udfs.schemas import CASCADES
from cascade_udfs.trees.batches import columns_of, forest_of, month_name, whole_threads
from cascade_udfs.trees.compiled import Ints
from cascade_udfs.trees.labels import base36
from cascade_udfs.trees.numbering import NOBODY
from cascade_udfs.trees.runs import unpack
from cascade_udfs.trees.single import Tree
from cascade_udfs.trees.view import View

Link = int | str  # Reddit's id as a number, or an opaque id.

_URL = re.compile(r"(?:/comments/|/gallery/|redd\.it/)(\w+)")


class Thread(NamedTuple):
    """A cascade, as one view shows it."""

    scores: dict[str, Any]  # Its row of `cascades`.
    view: View
    tree: Tree
    orphans: set[int]
    people: Ints  # For each node, its author or NOBODY. Authors are numbered from 0 as they first appear.
    comments_of_person: Ints
    has_authors: bool  # Whether any of its rows has a known one, in or out of the view.
    absent_names: list[str]  # The excluded authors who wrote nothing in it.


def link_of(given: str, ids: str) -> Link:
    """Give the thread that an id or a URL names, among ids of one kind."""
    if ids == "opaque":
        return given
    in_url = _URL.search(given)
    bare = in_url[1] if in_url else given.strip()
    bare = bare.lower().removeprefix("t3_")
    if not re.fullmatch(r"[0-9a-z]{1,13}", bare) or int(bare, 36) >= 2**63:
        raise WrongCall(f"{given!r} is not a thread's id, such as t3_17vsav0, or a Reddit URL that has /comments/ID")
    return int(bare, 36)


def name_of(link: Link) -> str:
    """Give a thread's `link_id`, as `cascades` has it."""
    if isinstance(link, str):
        return link
    return f"t3_{base36([link])[0]}"


def runs_in_thread(runs: pa.Table, link: Link) -> pa.Table:
    """Give those of some runs that belong to a thread."""
    column = "link_id" if isinstance(link, str) else "thread"
    return runs.filter(pc.equal(runs[column], link))


def _no_cascade(scores: dict[str, Any], view: View) -> CascadesError:
    if scores["comments"] and view != View(drop_orphans=view.drop_orphans):
        lack = "no node but the post in this view"
    elif scores["orphans"]:
        lack = "no comments but dropped orphans"
    else:
        lack = "no comments"
    return CascadesError(f"{scores['link_id']} has {lack}, so it is not a cascade")


def _comment_ids(batch: pa.RecordBatch, rows: Ints, link: Link) -> list[str]:
    ids = pa.array(unpack(batch).ids).take(rows).to_pylist()
    if isinstance(link, str):
        return list(ids)
    return [f"t1_{digits}" for digits in base36(ids)]


def thread_of(runs: pa.Table, link: Link, view: View) -> Thread:
    """Build a thread from its runs. Raises CascadesError if the view leaves it only its post."""
    (batch,) = whole_threads(runs)
    viewed = forest_of(batch, view)
    scores = {}
    for name, column in columns_of(batch, viewed).items():
        scores[name] = pa.array(column)[0].as_py()
    scores["link_id"] = name_of(link)
    scores["month"] = month_name(scores["month"])
    if scores["size"] == 1:
        raise _no_cascade(scores, view)

    as_comments = viewed
    if view.counts_people:
        as_comments = forest_of(batch, view._replace(counts_people=False))
    commenters = as_comments.people[1:]
    forest = viewed.forest
    return Thread(
        scores={name: scores[name] for name in (*CASCADES.names, "month")},
        view=view,
        tree=Tree(forest.parents, [scores["link_id"], *_comment_ids(batch, forest.rows[1:], link)]),
        orphans=set(np.flatnonzero(forest.is_orphan).tolist()),
        people=viewed.people,
        comments_of_person=np.bincount(commenters[commenters != NOBODY], minlength=scores["participants"] or 0),
        has_authors=viewed.authored > 0,
        absent_names=sorted(set(view.exclude_authors) - viewed.names_found),
    )


def require_authors(thread: Thread, option: str, remedy: str) -> None:
    """Refuse an option that needs authors, for a thread with none. `remedy` says how to get them."""
    if not thread.has_authors:
        raise CascadesError(f"no author of {thread.scores['link_id']} is known, so {option} cannot be used. {remedy}")


def check_view(thread: Thread, asked: View, remedy: str) -> list[str]:
    """Give a warning for each option that was asked for and can do nothing to this thread, or refuse it."""
    link_id = thread.scores["link_id"]
    warnings = []
    if asked.counts_people:
        require_authors(thread, "--nodes people", remedy)
    if asked.exclude_authors:
        require_authors(thread, "--exclude-authors", remedy)
        if thread.absent_names:
            warnings.append(f"--exclude-authors: nothing in {link_id} is by {listed(thread.absent_names)}")
    if asked.max_age is not None and thread.scores["first_comment_utc"] is None:
        warnings.append(f"no comment that is left of {link_id} has a time, and --max-age keeps those with none")
    return warnings
