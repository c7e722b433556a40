"""The two sequential scans that the paper's algorithms share."""

import numpy as np

from spark_fair.kernels.compiled import inner, kernel
from spark_fair.kernels.leaves import RUN, Leaves, run_spans
from spark_fair.kernels.space import PAD, Space, distance


@kernel
def greedy_scan(
    space: Space, rows: Leaves, queue: np.ndarray, own: np.ndarray, other: np.ndarray, limit: int
) -> np.ndarray:
    """Go through the rows of `queue`, and open each p unless some open q has `distance(p, q) <= own[p] + other[q]`.

    `own` and `other` are (n,). Returns the open rows, and stops once there are more than `limit`.
    """
    leaf_count = len(rows.radii)
    spans = run_spans(space, rows)
    is_waiting = np.zeros(len(own), np.uint8)
    for row in queue:
        is_waiting[row] = 1
    # These hold the largest `own` of a waiting row in each leaf and each run, or -1 if none waits.
    leaf_widest = np.empty(leaf_count)
    run_widest = np.empty(len(spans))
    for leaf in range(leaf_count):
        leaf_widest[leaf] = np.inf
        run_widest[leaf // RUN] = np.inf
    opened = np.empty(limit + 1, np.int64)
    count = 0
    for q in queue:
        if not is_waiting[q]:
            continue
        opened[count] = q
        count += 1
        if count > limit:
            break
        for run in range(len(spans)):
            if _is_beyond(space, rows, q, run * RUN, spans[run], run_widest[run], other[q]):
                continue
            run_widest[run] = -1.0
            for leaf in range(run * RUN, min((run + 1) * RUN, leaf_count)):
                if not _is_beyond(space, rows, q, leaf, rows.radii[leaf], leaf_widest[leaf], other[q]):
                    leaf_widest[leaf] = _strike_served(space, rows, q, leaf, own, other[q], is_waiting)
                run_widest[run] = max(run_widest[run], leaf_widest[leaf])
    return opened[:count]


@inner
def _is_beyond(space: Space, rows: Leaves, q: int, leaf: int, span: float, widest: float, extra: float) -> bool:
    """Return whether the row q can serve no waiting row within `span` of the leaf's pivot."""
    return widest < 0 or _least_distance(space, rows, q, leaf) - span > widest + extra


@inner
def _least_distance(space: Space, rows: Leaves, q: int, leaf: int) -> float:
    """Bound the distance from the row q to the leaf's pivot from below. On a sphere the chord does, without a sine."""
    chord = distance(Space(space.kind, 0.0), rows.points, q, rows.pivots, leaf)
    return chord * (1 - PAD) * (space.sphere if space.sphere > 0 else 1.0)


@inner
def _strike_served(
    space: Space, rows: Leaves, q: int, leaf: int, own: np.ndarray, extra: float, is_waiting: np.ndarray
) -> float:
    """Mark the leaf's rows that q serves as no longer waiting. Returns the largest `own` of the rest, or -1."""
    widest = -1.0
    for at in range(rows.starts[leaf], rows.starts[leaf + 1]):
        p = rows.order[at]
        if is_waiting[p]:
            if distance(space, rows.points, p, rows.points, q) <= own[p] + extra:
                is_waiting[p] = 0
            else:
                widest = max(widest, own[p])
    return widest


@kernel
def farthest_first(
    space: Space, rows: Leaves, served: np.ndarray, units: np.ndarray, places: np.ndarray, limit: int
) -> np.ndarray:
    """Open up to `limit` rows, each time the one with the largest `served / units`, as Gonzalez's algorithm does.

    `served`, (n,), holds each row's distance to the centers so far, and is kept up to date. Ties go to the lower of
    `places`, (n,). Returns the rows that were opened, which are fewer than `limit` if all come to be at distance 0.
    """
    leaf_count = len(rows.radii)
    opened = np.empty(limit, np.int64)
    count = np.int64(0)
    # Each leaf keeps its longest distance, its best score, and the row with that score.
    farthest = np.empty(leaf_count)
    scores = np.empty(leaf_count)
    leaders = np.empty(leaf_count, np.int64)
    while True:
        best = -1.0
        winner = np.int64(0)
        for leaf in range(leaf_count):
            if not count or _least_distance(space, rows, opened[count - 1], leaf) - rows.radii[leaf] < farthest[leaf]:
                farthest[leaf] = 0.0
                scores[leaf] = -1.0
                leaders[leaf] = 0
                for at in range(rows.starts[leaf], rows.starts[leaf + 1]):
                    p = rows.order[at]
                    if count:
                        served[p] = min(served[p], distance(space, rows.points, p, rows.points, opened[count - 1]))
                    if served[p] > 0:
                        score = served[p] / units[p] if served[p] < np.inf else np.inf
                        farthest[leaf] = max(farthest[leaf], served[p])
                        if score > scores[leaf] or (score == scores[leaf] and places[p] < places[leaders[leaf]]):
                            scores[leaf] = score
                            leaders[leaf] = p
            if scores[leaf] > best or (scores[leaf] == best and places[leaders[leaf]] < places[winner]):
                best = scores[leaf]
                winner = leaders[leaf]
        if count == limit or best < 0:
            return opened[:count]
        opened[count] = winner
        count += 1
