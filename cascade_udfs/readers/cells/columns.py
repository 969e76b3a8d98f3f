"""Which column is which, from their names and, where those leave doubt, from their first values."""

import re
import shlex
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import NamedTuple

from cascade_udfs.errors import Damage, Unfit
from cascade_udfs.readers.cells import author_columns, pointing, urls
from cascade_udfs.readers.cells import names as known
from cascade_udfs.readers.cells.ambiguous import are_times_in_some_order
from cascade_udfs.readers.cells.ids import ANY_NO_VALUE
from cascade_udfs.readers.cells.made_up import PATH
from cascade_udfs.readers.cells.names import GUESSES, TIERS, folded, told_apart
from cascade_udfs.readers.options import AUTHOR, ROLES
from cascade_udfs.readers.tally import Tally

Sample = Callable[[int], list[str]]  # The first values of the column at a place.

# Further roles: columns that say whether a row is a post, a comment or neither.
KIND, POST_FLAG, STUB_COUNT = "kind", "is_post", "count"
POST_AUTHOR = "post_author"  # In a table of both posts and comments, a column that only posts take their author from.
NO_TIME_NOTE = (
    "has no time column that is known by name, so its threads' month is unknown. Scores are not affected. "
    "If it has one, name it with --columns created_utc=NAME"
)
_SUBREDDIT = re.compile(r"(/?r/)?[A-Za-z0-9][\w.:-]{1,40}/?")


class Layout(NamedTuple):
    """The place of each role's column, for the roles that the file has."""

    places: dict[str, int]
    only_posts: bool
    from_urls: frozenset[str]  # The roles whose cells are URLs.
    has_paths: bool  # The ids are paths such as 1_2_1, which give the parents too.
    names_subreddits: bool = True  # False if nothing shows that its communities are Reddit's.
    has_dotted_ids: bool = False  # A reply's id is its parent's, a dot and more.


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:30]) for name in names[:12])
    return shown + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def lacks(role: str, names: Sequence[str]) -> Unfit:
    """The refusal of a table without a column that trees need."""
    what = {"id": "id", "parent_id": "parent", "link_id": "thread"}[role]
    return Unfit(
        f"has no {what} column ({role}), so its trees cannot be built. It has {_listed(names)}. "
        f"Name the column with --columns {role}=NAME, or export the comments again with it"
    )


def fits(role: str, values: Sequence[str]) -> bool:
    """Whether the values of a column whose name is only a guess could be times, or subreddits."""
    if role == "created_utc":
        return are_times_in_some_order(values)
    return any(values) and all(_SUBREDDIT.fullmatch(value) and not value.isdigit() for value in values if value)


def is_settled(names: Collection[str]) -> bool:
    """Whether each role has a column of its usual name, and no rival that values would have to decide against."""
    keys = [folded(name) for name in names]

    def rivals(role: str) -> list[str]:
        return next(filter(None, ([key for key in keys if key in tier] for tier in TIERS[role])), [])

    return all(role in names and rivals(role) == [folded(role)] for role in ROLES)


def _show_a_tree(paths: list[str]) -> bool:
    """Numbers and dates have dots too, but do not start with each other."""
    if any("_" in path for path in paths):
        return True
    above = [path.rpartition(".")[0] for path in paths if "." in path]
    known_paths = set(paths)
    return 2 * sum(path in known_paths for path in above) > len(above)


class _Resolver:
    """Narrows each role's rivals, which are places of columns, down to one or none."""

    def __init__(self, names: Sequence[str], sample: Sample, chosen: dict[str, str], tally: Tally) -> None:
        self.shown, self.keys = told_apart(names), [folded(name) for name in names]
        self.cells: Sample = cache(lambda place: [value.strip() for value in sample(place)])
        self.rivals = self._named(chosen, tally)
        self.named = set(self.rivals)
        self.free = [place for place in range(len(names)) if not any(place in each for each in self.rivals.values())]
        self.named_author = self.rivals.pop(AUTHOR, None)
        for role in ROLES:
            self.rivals.setdefault(role, next(filter(None, map(self.called, TIERS[role])), []))
        self.rivals["id"] = [n for n in self.rivals["id"] if names[n] != "_id"] or self.rivals["id"]  # MongoDB's own.

    def _named(self, chosen: dict[str, str], tally: Tally) -> dict[str, list[int]]:
        """The columns that --columns names. A file under Reddit's own names may lack them, as one run may mix."""
        standard = {"linkid", "id", "parentid"} <= set(self.keys) or {"id", "title"} <= set(self.keys)
        places: dict[str, list[int]] = {}
        for role, name in chosen.items():
            exact = [place for place, other in enumerate(self.shown) if other == name]
            found = exact or [place for place, key in enumerate(self.keys) if key and key == folded(name)]
            if found or not name:
                places[role] = found if name else []
            elif standard:
                tally.note(f"has no column {name!r}, so {role} was found by its usual name")
            else:
                raise Unfit(f"has no column {name!r}, which --columns names. It has {_listed(self.shown)}")
        return places

    def called(self, words: Collection[str]) -> list[int]:
        return [place for place in self.free if self.keys[place] in words]

    def ids(self, place: int) -> list[str]:
        return [re.sub(r"^t[13]_", "", urls.part_of(value, "link_id") or value) for value in self.cells(place)]

    def share_of_urls(self, place: int, role: str = "link_id") -> float:
        filled = list(filter(None, self.cells(place)))
        return sum(bool(urls.part_of(value, role)) for value in filled) / max(len(filled), 1)

    def url_columns(self) -> list[int]:
        """Those in which most cells are a thread's URL, the best first. A post's `url` may lead anywhere."""
        named = [place for place in self.free if known.may_hold_urls(self.keys[place])]
        named += self.rivals["link_id"]
        found = [place for place in named if self.share_of_urls(place) >= 0.5]
        return sorted(found, key=lambda place: (known.url_rank(self.keys[place]), -self.share_of_urls(place)))

    def is_filled_for_replies(self, place: int) -> bool:
        """Say whether a column has a value in some row with a parent. With no such row, nothing speaks against it."""
        if not self.rivals["parent_id"]:
            return True
        pairs = zip(self.cells(place), self.cells(self.rivals["parent_id"][0]), strict=False)
        of_replies = [cell for cell, parent in pairs if parent not in ANY_NO_VALUE]
        return not of_replies or any(cell not in ANY_NO_VALUE for cell in of_replies)

    def find_paths(self) -> bool:
        candidates = self.rivals["id"] if "id" in self.named else self.called(known.OF_PATHS)
        for place in candidates if not self.rivals["parent_id"] else ():
            filled = list(filter(None, self.cells(place)))
            paths = list(filter(PATH.fullmatch, filled))
            if len(paths) >= 0.9 * len(filled) and _show_a_tree(paths):
                self.rivals["id"] = [place]
                return True
        return False

    def has_dotted_ids(self) -> bool:
        """Say whether a reply's id is its parent's, a dot and more, in a table that has no other parents."""
        if self.rivals["parent_id"] or len(self.rivals["id"]) != 1:
            return False
        ids = self.cells(self.rivals["id"][0])
        return _show_a_tree([label.replace("_", "-") for label in ids if not PATH.fullmatch(label)])

    def plain_ids(self, place: int) -> list[str]:
        return pointing.plain(self.ids(place))

    def has_prefixes(self, role: str, prefix: str | tuple[str, ...]) -> bool:
        return any(cell.startswith(prefix) for place in self.rivals[role] for cell in self.cells(place))

    def follow_parents_to_ids(self) -> None:
        """If the parents point to no column that is called an id, the one that they do point to has the ids."""
        rivals = self.rivals
        if "id" in self.named or len(rivals["parent_id"]) != 1 or self.has_prefixes("parent_id", ("t1_", "t3_")):
            return
        parents = self.plain_ids(rivals["parent_id"][0])
        parents = ["" if pointing.is_no_parent(parent) else parent for parent in parents]
        for place in rivals["id"]:
            if not set(filter(None, parents)).isdisjoint(self.plain_ids(place)):
                return
        for place in self.free:
            if place in rivals["parent_id"] or not pointing.may_be_own_id(self.keys[place]):
                continue
            if pointing.are_pointed_to(self.plain_ids(place), parents):
                rivals["id"] = [place]
                rivals["link_id"] = [other for other in rivals["link_id"] if other != place]
                return

    def find_thread(self, places: dict[str, int], may_have_roots: bool) -> int | None:
        """Give a thread's column of another platform's name, or None if parents can be followed up instead."""
        ids, parents = self.plain_ids(places["id"]), self.plain_ids(places["parent_id"])
        others = [place for place in self.free if place not in places.values()]
        named = [place for place in others if pointing.is_thread_name(self.keys[place])]
        for place in [*named, *others]:
            if place not in named and not pointing.may_group_rows(self.keys[place]):
                continue
            values = self.plain_ids(place)
            if place in named and len(set(ids)) < len(set(zip(ids, values, strict=False))):
                return place  # The ids count within it.
            if not pointing.is_shared_with_parents(values, ids, parents):
                continue
            if place in named:
                return place
            if pointing.groups_roots(values, parents):
                raise Unfit(
                    f"has no thread column that is known by name. If {self.shown[place]!r} is one, add --columns "
                    f"link_id={shlex.quote(self.shown[place])}. If each row with no parent is a post, "
                    "add --columns link_id="
                )
        if self.has_prefixes("id", "t1_") or self.has_prefixes("parent_id", "t1_"):
            raise lacks("link_id", self.shown)
        if not may_have_roots and any(map(pointing.is_no_parent, parents)):
            raise lacks("link_id", self.shown)
        return None

    def names_subreddits(self, places: dict[str, int]) -> bool:
        if "subreddit" not in places or any("subreddit" in key for key in self.keys):
            return True
        if any("r/" in cell for cell in self.cells(places["subreddit"])) or self.url_columns():
            return True
        return any(self.has_prefixes(role, ("t1_", "t3_")) for role in ROLES[:3])

    def key_posts(self) -> None:
        """A table of posts may be keyed by `post_id` or by a URL. With a text, it is one only if no key repeats."""
        for place in self.rivals["link_id"][:1] or ([] if self.rivals["id"] else self.url_columns()[:1]):
            keys = list(filter(None, self.ids(place)))
            is_key = len(set(keys)) > 0.9 * len(keys)
            if ("body" not in self.keys or is_key) if not self.rivals["id"] else self.ids(self.rivals["id"][0]) == keys:
                self.rivals["id"], self.rivals["link_id"] = [place], []

    def narrow_ids(self) -> None:
        """The comments' ids are those that replies point to."""
        rivals = self.rivals
        if not rivals["id"]:
            full = re.compile(r"t[13]_\w+|").fullmatch
            kind = "t1_" if rivals["parent_id"] else "t3_"
            named = (n for n in self.called({"name"}) if all(map(full, self.cells(n))))
            rivals["id"] = [n for n in named if any(cell.startswith(kind) for cell in self.cells(n))]
        if len(rivals["id"]) > 1 and rivals["parent_id"]:
            parents = set(self.ids(rivals["parent_id"][0])).difference([""], *map(self.ids, rivals["link_id"]))
            rivals["id"] = [place for place in rivals["id"] if parents & set(self.ids(place))] or rivals["id"]

    def choose(self, role: str) -> int:
        """One of several columns that could fill a role, if it makes no difference which."""
        first, *others = self.rivals[role]
        if all(self.ids(other) == self.ids(first) for other in others):
            return first
        raise Damage(
            f"more than one column could be {role}: {_listed([self.shown[n] for n in self.rivals[role]])}. "
            f"Say which with --columns {role}=NAME"
        )

    def guess(self, role: str, thread: int) -> list[int]:
        """A column for the time or the subreddit, where none has a usual name. `thread` is that of the threads' ids."""
        named = [place for word in GUESSES[role] for place in self.called({word})]
        found = next(([place] for place in named if fits(role, self.cells(place))), [])
        for place in self.url_columns() if role == "subreddit" and not found else ():
            pairs = zip(self.cells(place), self.ids(thread), strict=False)
            agreeing = [link[3:] == own for url, own in pairs if own and (link := urls.part_of(url, "link_id"))]
            if all(agreeing) and self.share_of_urls(place, role):
                return [place]
        return found

    def is_another_time(self, places: dict[str, int]) -> bool:
        """Whether the column of a usual name has the post's time, or that of scraping, and another has the row's."""

        def has(words: Collection[str]) -> bool:
            return any(fits("created_utc", self.cells(place)) for place in self.called(words))

        if self.keys[places["created_utc"]] == "timestamp" and has(known.POSTING_TIMES):
            return True
        if "link_id" not in places or not has(known.COMMENT_TIMES):
            return False
        links = self.ids(places["link_id"])
        return len(set(zip(links, self.cells(places["created_utc"]), strict=False))) == len(set(links)) < len(links)

    def holds_text(self, place: int) -> bool:
        try:
            return not author_columns.holds_truth_values(self.cells(place))
        except Damage:  # Of a type that holds no text. If the file is damaged, reading meets that again.
            return False

    def find_author(self, layout: Layout, preferred: tuple[str, ...], tally: Tally) -> int | None:
        """Give the column of the authors. `preferred` has the names that the table's declaration gives it."""
        if self.named_author is not None:
            return next(iter(self.named_author), None)
        places = []
        for place in author_columns.candidates(tuple(self.keys), layout.only_posts, preferred):
            if place not in layout.places.values() and self.holds_text(place):
                places.append(place)
        if not places:
            return None
        threads: list[str] = []
        if "link_id" in layout.places:
            threads = self.cells(layout.places["link_id"])
        is_joined = any(self.holds_text(place) and all(self.cells(place)) for place in self.called(known.TITLES))
        author = author_columns.of_each_comment(places, self.cells, threads, is_joined)
        if author is None:
            name = self.shown[places[0]]
            tally.note(
                f"was read with no authors, as its column {name!r} seems to repeat each post's author. "
                f"If it has each comment's own, add --columns author={shlex.quote(name)}"
            )
        elif author_columns.is_in_doubt(author, places, self.keys, self.cells, threads):
            tally.note(
                f"has several columns that could be the author, and {self.shown[author]!r} was used. "
                "If that is wrong, name the right one with --columns author=NAME"
            )
        return author

    def kind_columns(self) -> dict[str, int]:
        kinds = known.POST_KINDS | known.COMMENT_KINDS
        found = {
            KIND: [n for n in self.called(known.OF_KINDS) if not kinds.isdisjoint(map(folded, self.cells(n)))],
            POST_FLAG: self.called(known.OF_POST_FLAGS),
            STUB_COUNT: self.called({"count"}) if self.called({"children"}) and self.is_for_stubs() else [],
        }
        return {role: places[0] for role, places in found.items() if places}

    def is_for_stubs(self) -> bool:
        """A `count` that every row has is something else."""
        return any(cell in ANY_NO_VALUE for place in self.called({"count"}) for cell in self.cells(place))


def resolve(
    names: Sequence[str], sample: Sample, chosen: dict[str, str], tally: Tally, author_names: tuple[str, ...] = ()
) -> Layout:
    """Find each role's column. Raises Unfit for a table that holds neither comments nor posts."""
    resolver = _Resolver(names, sample, chosen, tally)
    rivals, has_paths = resolver.rivals, resolver.find_paths()
    of_posts, of_comments, has_text = (
        not words.isdisjoint(resolver.keys) for words in (known.OF_POSTS, known.OF_COMMENTS, known.OF_EITHER)
    )
    has_dotted_ids = not has_paths and resolver.has_dotted_ids()
    has_parents = has_paths or has_dotted_ids or bool(rivals["parent_id"])
    resolver.narrow_ids()
    resolver.follow_parents_to_ids()
    if of_posts and not has_parents and not of_comments:
        resolver.key_posts()
    if has_parents and not rivals["link_id"] and "link_id" not in resolver.named:
        rivals["link_id"] = list(filter(resolver.is_filled_for_replies, resolver.url_columns()))[:1]
    places = {role: resolver.choose(role) for role, found in rivals.items() if found}

    threaded = "link_id" in places or has_parents
    only_posts = not threaded and not of_comments and (of_posts or (len(places) == 3 and not has_text))
    if "id" not in places:
        raise lacks("id", resolver.shown)
    if not has_parents and not only_posts:
        raise lacks("parent_id", resolver.shown)
    if has_parents and "parent_id" not in places and "link_id" not in places:
        threads = [place for place in resolver.free if pointing.is_thread_name(resolver.keys[place])]
        if not threads:
            raise lacks("link_id", resolver.shown)
        places["link_id"] = threads[0]
    is_thread_open = "link_id" not in places and "link_id" not in resolver.named
    if has_parents and is_thread_open and not resolver.has_prefixes("parent_id", "t3_"):
        may_have_roots = of_posts or not of_comments or bool(resolver.kind_columns())
        thread = resolver.find_thread(places, may_have_roots)
        if thread is not None:
            places["link_id"] = thread
    if "created_utc" in places and "created_utc" not in chosen and resolver.is_another_time(places):
        del places["created_utc"]
    for role in [role for role in GUESSES if role not in places and role not in chosen]:
        for place in resolver.guess(role, places.get("link_id", places["id"])):
            places[role] = place
            tally.note(
                f"its column {resolver.shown[place]!r} was used for {role}. "
                f"If that is wrong, name the right one with --columns {role}=NAME"
            )
    if "created_utc" not in places and "created_utc" not in chosen:
        tally.note(NO_TIME_NOTE)
    if "subreddit" not in places and "subreddit" not in chosen:
        _note_unused_subreddit(resolver, tally)
    from_urls = {role for role, n in places.items() if role != "created_utc" and resolver.share_of_urls(n)}
    kinds = resolver.kind_columns() if has_parents else {}
    layout = Layout(
        places | kinds, only_posts, frozenset(from_urls), has_paths, resolver.names_subreddits(places), has_dotted_ids
    )
    return layout._replace(places=layout.places | _author_places(resolver, layout, author_names, tally))


def _author_places(resolver: _Resolver, layout: Layout, preferred: tuple[str, ...], tally: Tally) -> dict[str, int]:
    places = {}
    author = resolver.find_author(layout, preferred, tally)
    if author is not None:
        places[AUTHOR] = author
    of_posts = resolver.called(author_columns.ONLY_OF_POSTS)
    is_ignored = resolver.named_author == []
    if of_posts and not layout.only_posts and not is_ignored:
        places[POST_AUTHOR] = of_posts[0]
    return places


def _note_unused_subreddit(resolver: _Resolver, tally: Tally) -> None:
    for place in resolver.free:
        if re.search("subreddit|community", resolver.keys[place]) and not resolver.keys[place].endswith(("id", "type")):
            name = resolver.shown[place]
            if fits("subreddit", resolver.cells(place)):
                tally.note(
                    f"was read with no subreddit. If the column {name!r} holds it, "
                    f"add --columns subreddit={shlex.quote(name)}"
                )
                return
