"""The order in which one thread's replies arrived, where their times do not say it all.

A reply is *tied* if it has no time, or the time of the reply before it. Ids settle ties if they rise with time.
Otherwise the order is drawn at random, with parents first. Node 0 is the post, and parents have the lower numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from cascade_udfs.trees.compiled import Flags, Ints, compiled, compiled_loop
from cascade_udfs.trees.threads import FIRST_MADE_UP_ID, NO_TIME, sort_by

# What a thread's ids tell of its order.
IDS_RISE = 0
IDS_MAY_RISE = 1  # They are also in the order of a page, as those of a small thread often are by chance.
IDS_TELL_NOTHING = 2

_DAY, _HOUR, _MINUTE = 86_400, 3_600, 60
_ZONE_STEP = 900  # Every time zone's midnight is a multiple of this.
_MOST_FALLS = 0.1  # Of the steps in time from one id to the next. Clocks that differ a little cause a few.
_TOO_UNLIKELY = math.log(1e-6)
_PLACES_PER_REPLY = 2**32


class Thread(NamedTuple):
    """One value for each node. The post's id means nothing."""

    parents: Ints
    is_orphan: Flags
    ids: Ints
    times: Ints


@compiled_loop
def _precision(times: Ints) -> int:
    """Give the seconds to which the replies' times seem to have been rounded down."""
    are_days = are_hours = are_minutes = True
    midnight = -1
    for time in times[1:]:
        if time == NO_TIME:
            continue
        if midnight < 0:
            midnight = time % _DAY
        are_days &= time % _DAY == midnight and time % _ZONE_STEP == 0
        are_hours &= time % _HOUR == 0
        are_minutes &= time % _MINUTE == 0
    if are_days:
        return _DAY
    if are_hours:
        return _HOUR
    return _MINUTE if are_minutes else 1


@compiled_loop
def is_possible(thread: Thread, earliest: Ints) -> bool:
    """Say whether no reply is dated before an ancestor. `earliest` is room to work in."""
    first = NO_TIME
    earliest[0] = -NO_TIME
    for node in range(1, len(thread.parents)):
        time, of_parent = thread.times[node], earliest[thread.parents[node]]
        if time < of_parent:
            return False
        earliest[node] = of_parent if time == NO_TIME else time
        first = min(first, time)
    post = thread.times[0]
    if post == NO_TIME or first >= post:
        return True
    return post - first < _precision(thread.times)  # A post can have a time of day where its comments have none.


@compiled_loop
def times_settle_order(times: Ints) -> bool:
    """Say whether each reply is dated later than the one before it."""
    for node in range(2, len(times)):
        if times[node] <= times[node - 1]:
            return False
    return times[-1] != NO_TIME


@compiled
def _sorted_by(keys: Ints, nodes: Ints) -> Ints:
    """Give the nodes with the post first, and the others in a stable order of their keys."""
    nodes = nodes.copy()
    sort_by(keys, nodes[1:], np.empty(len(nodes), np.int64), len(nodes) - 1)
    return nodes


@compiled
def _agrees_with_times(thread: Thread, by_id: Ints) -> bool:
    steps = falls = 0
    previous = NO_TIME
    for node in by_id[1:]:
        time = thread.times[node]
        if time == NO_TIME:
            continue
        if previous != NO_TIME and time != previous:
            steps += 1
            falls += time < previous
        previous = time
    return falls <= _MOST_FALLS * steps


@compiled
def _is_depth_first(thread: Thread, order: Ints) -> bool:
    """Say whether each reply comes straight after its parent or another of its parent's descendants."""
    path = np.zeros(len(order), np.int64)
    depth = 0
    for node in order[1:]:
        if not thread.is_orphan[node]:
            while depth >= 0 and path[depth] != thread.parents[node]:
                depth -= 1
            if depth < 0:
                return False
        depth += 1
        path[depth] = node
    return True


@compiled
def _is_breadth_first(thread: Thread, order: Ints) -> bool:
    """Say whether the replies come in the order of their parents."""
    answered = 0
    for node in order[1:]:
        if thread.is_orphan[node]:
            continue
        while answered < len(order) and order[answered] != thread.parents[node]:
            answered += 1
    return answered < len(order)


@compiled
def _log_chance_of_listing(parents: Ints) -> float:
    """Give ln of the share of a tree's orders that are depth first. As many are breadth first."""
    below = np.ones(len(parents), np.int64)
    children = np.zeros(len(parents), np.int64)
    total = 0.0
    for node in range(len(parents) - 1, 0, -1):
        below[parents[node]] += below[node]
        children[parents[node]] += 1
        total += math.log(children[parents[node]] * below[node] / node)
    return total


@compiled
def _what_ids_tell(thread: Thread, by_id: Ints) -> int:
    if thread.ids[by_id[-1]] >= FIRST_MADE_UP_ID or not _agrees_with_times(thread, by_id):
        return IDS_TELL_NOTHING
    for node in range(1, len(by_id)):
        parent = thread.parents[node]
        if parent and thread.ids[node] < thread.ids[parent]:
            return IDS_TELL_NOTHING
    is_depth_first = _is_depth_first(thread, by_id)
    is_listing = is_depth_first or _is_breadth_first(thread, by_id)
    if is_listing and _log_chance_of_listing(thread.parents) < _TOO_UNLIKELY:
        return IDS_TELL_NOTHING
    return IDS_MAY_RISE if is_depth_first else IDS_RISE


@compiled
def _least_below(parents: Ints, values: Ints) -> Ints:
    """Give the least value of each node and its descendants."""
    least = values.copy()
    for node in range(len(parents) - 1, 0, -1):
        least[parents[node]] = min(least[parents[node]], least[node])
    return least


@compiled
def _order_by_ids(thread: Thread, by_id: Ints) -> Ints:
    """A reply with no time takes that of the id before its own, as far as its ancestors and descendants allow."""
    latest = _least_below(thread.parents, thread.times)
    times = thread.times.copy()
    previous = times[0] = -NO_TIME
    for node in by_id[1:]:
        if times[node] == NO_TIME:
            times[node] = min(max(previous, times[thread.parents[node]]), latest[node])
        previous = times[node]
    return _sorted_by(times, by_id)


@compiled_loop
def _mixed(state: int, value: int) -> int:
    """Give a hash of two numbers, by SplitMix64's steps."""
    bits = np.uint64(state) + np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@compiled
def _windows(thread: Thread, by_time: Ints) -> tuple[Ints, Ints]:
    """Give the places between which each reply arrived. Those of one time share a stretch, as long as they are many."""
    size = len(by_time)
    starts = np.zeros(size, np.int64)
    ends = np.full(size, NO_TIME)
    first = 1
    while first < size and thread.times[by_time[first]] != NO_TIME:
        after = first
        while after < size and thread.times[by_time[after]] == thread.times[by_time[first]]:
            after += 1
        for node in by_time[first:after]:
            starts[node] = (first - 1) * _PLACES_PER_REPLY
            ends[node] = (after - 1) * _PLACES_PER_REPLY
        first = after
    for node in range(size):
        ends[node] = min(ends[node], max(first - 1, 1) * _PLACES_PER_REPLY)
    return starts, _least_below(thread.parents, ends)


@compiled
def _order_by_lot(thread: Thread, by_time: Ints) -> Ints:
    """Within a tie, every order that has parents first is as likely. The draws follow from the thread alone.

    For that, a reply's place is the first of as many even draws as there are replies that wait for it in its window,
    itself included.
    """
    size = len(by_time)
    starts, ends = _windows(thread, by_time)
    waiting = np.ones(size, np.int64)
    state = 0
    for node in range(size - 1, 0, -1):
        parent = thread.parents[node]
        if starts[node] == starts[parent] and ends[node] == ends[parent]:
            waiting[parent] += waiting[node]
        state = _mixed(_mixed(state, parent), thread.times[node])
    places = np.zeros(size, np.int64)
    for node in range(1, size):
        draw = (_mixed(state, node) & (2**53 - 1)) / 2**53
        start = max(starts[node], places[thread.parents[node]])
        places[node] = start + int((ends[node] - 1 - start) * (1 - draw ** (1 / waiting[node])))
    return _sorted_by(places, np.arange(size))


@compiled
def _count_tied(thread: Thread, by_time: Ints) -> int:
    tied = 0
    for place in range(2, len(by_time)):
        time = thread.times[by_time[place]]
        tied += time == NO_TIME or time == thread.times[by_time[place - 1]]
    return tied


@compiled_loop
def _is_star_or_chain(thread: Thread) -> bool:
    """Such a tree has one history, so that its ids are no sign of a page."""
    is_star = is_chain = True
    for node in range(1, len(thread.parents)):
        is_star &= thread.parents[node] == 0
        is_chain &= thread.parents[node] == node - 1
    return is_star or is_chain


@compiled
def order_of_arrival(thread: Thread, ids_rise: bool) -> tuple[Ints, int, int]:
    """Give a possible thread's nodes in order, how many of them are tied, and what its ids tell."""
    nodes = np.arange(len(thread.parents))
    by_time = _sorted_by(thread.times, nodes)
    tied = _count_tied(thread, by_time)
    if ids_rise:
        by_id = _sorted_by(thread.ids, nodes)
        verdict = _what_ids_tell(thread, by_id)
        if verdict != IDS_TELL_NOTHING:
            if _is_star_or_chain(thread):
                tied = 0
            return _order_by_ids(thread, by_id), tied, verdict
    has_exact_times = thread.times[by_time[-1]] != NO_TIME and _precision(thread.times) == 1
    if has_exact_times and 2 * tied < len(nodes) - 1:
        return by_time, tied, IDS_TELL_NOTHING  # A few replies in one second stay in the order of their ids.
    return _order_by_lot(thread, by_time), tied, IDS_TELL_NOTHING
