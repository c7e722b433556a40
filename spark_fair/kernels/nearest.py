"""The nearest target of each row, where each target may add an offset to its distances."""

import numpy as np

from spark_fair.kernels.columns import arc, measure
from spark_fair.kernels.compiled import inner, kernel, vectorised
from spark_fair.kernels.leaves import RUN, Leaves, largest_leaf, leaves_of, run_spans
from spark_fair.kernels.space import EUCLIDEAN, PAD, Space, distance, distances_to
from spark_fair.kernels.tiles import PRODUCT_WIDTH, Frame, list_marks, load_tile, new_tile, row_keys

_FEW = 12  # with no more coordinates than this to compare, exact distances beat a tile
# From so many rows in a leaf, and up to so many targets, vectors are best run along the rows.
_SWEPT_ROWS = 8
_SWEPT_TARGETS = 100
# Each run of leaves meets every target. With so many, it pays to group sparse leaves anew into long ones.
_MANY_TARGETS = 2000
_SPARSE_LEAF = 64
_LONG_LEAF = 256
_ROUNDING = 1 + 1e-14


def nearest(space: Space, rows: Leaves, targets: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, find the j with the least `distance(row, targets[j]) + offsets[j]`. Ties go to the lower j.

    `targets` is (m, d) and `offsets` (m,). Returns those j and those sums, both (n,). With no targets, and for rows
    outside the leaves, they are -1 and infinity.
    """
    if len(targets) > _MANY_TARGETS and len(rows.order) < _SPARSE_LEAF * len(rows.radii):
        grouped = leaves_of(space, rows.points.take(rows.order, axis=0), _LONG_LEAF)
        rows = grouped._replace(points=rows.points, order=rows.order[grouped.order])
    return _nearest(space, rows, targets, offsets)


@kernel
def _nearest(space: Space, rows: Leaves, targets: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute `nearest` leaf by leaf.

    The triangle inequality leaves a few contenders for each leaf. Those are either all measured exactly, or first
    thinned out for each row by the rough keys of a tile.
    """
    winners = np.empty(len(rows.points), np.int64)
    values = np.empty(len(rows.points))
    for row in range(len(values)):
        winners[row] = -1
        values[row] = np.inf
    target_count = len(targets)
    if not target_count:
        return winners, values
    spans = run_spans(space, rows)
    tile = new_tile(targets)
    to_pivot = np.empty(target_count)
    near_run = np.empty(target_count, np.int64)
    run_count = np.int64(0)
    scaled_offsets = np.empty(target_count, np.float32)
    floors = np.empty(target_count, np.float32)
    has_offsets = False
    for offset in offsets:
        has_offsets |= offset != 0
    ranks_by_chords = space.sphere == 0 or not has_offsets
    sweep_size = largest_leaf(rows) if ranks_by_chords and targets.shape[1] < PRODUCT_WIDTH else 0
    flat = Space(space.kind, 0.0)
    axes = np.empty((targets.shape[1], sweep_size))
    lengths = np.empty((5, sweep_size))
    leaf_winners = np.empty(sweep_size, np.int64)
    for leaf in range(len(rows.radii)):
        if leaf % RUN == 0:
            for j in range(target_count):
                near_run[j] = j
            distances_to(space, rows.pivots, leaf, targets, to_pivot)
            run_count = _contenders(near_run, target_count, to_pivot, offsets, spans[leaf // RUN], near_run)
        for j in near_run[:run_count]:
            to_pivot[j] = distance(space, rows.pivots, leaf, targets, j)
        count = _contenders(near_run, run_count, to_pivot, offsets, rows.radii[leaf], tile.chosen)
        members = rows.order[rows.starts[leaf] : rows.starts[leaf + 1]]
        if _SWEPT_ROWS <= len(members) <= sweep_size and 0 < count <= _SWEPT_TARGETS:
            chosen = tile.chosen[:count]
            close_calls = _sweep(flat, rows.points, members, targets, offsets, chosen, axes, lengths, leaf_winners)
            if space.sphere == 0 or not close_calls:  # Chords that hardly differ may have the same arc.
                for at in range(len(members)):
                    winners[members[at]] = leaf_winners[at]
                    values[members[at]] = arc(space.sphere, lengths[4, at])
                continue
        extent = 0.0
        least_offset = np.inf
        for place in range(count):
            j = tile.chosen[place]
            tile.found[place] = place
            extent = max(extent, to_pivot[j])
            least_offset = min(least_offset, offsets[j])
        frame = load_tile(space, tile, targets, count, rows, leaf, extent)
        unit = frame.scale / (space.sphere if space.sphere > 0 else 1.0)
        for place in range(count):
            scaled_offsets[place] = (offsets[tile.chosen[place]] - least_offset) * unit
        for at in range(rows.starts[leaf], rows.starts[leaf + 1]):
            row = rows.order[at]
            best = np.inf
            winner = np.int64(-1)
            unsure = count
            if count > 1 and count * targets.shape[1] > _FEW:
                keys = tile.keys[row_keys(space, tile, frame, rows, at, count)]
                winner = tile.chosen[_lower_bounds(space.kind, frame, keys, scaled_offsets, floors)]
                best = distance(space, rows.points, row, targets, winner) + offsets[winner]
                to_beat = np.float32((best - least_offset + PAD * abs(best)) * unit * (1 + PAD))
                _mark_up_to(floors[:count], to_beat, tile.marks)
                unsure = list_marks(tile.marks, count, tile.found)
            for found in range(unsure):
                j = tile.chosen[tile.found[found]]
                if j != winner:
                    value = distance(space, rows.points, row, targets, j) + offsets[j]
                    if value < best or (value == best and j < winner):
                        best = value
                        winner = j
            winners[row] = winner
            values[row] = best
    return winners, values


@inner
def _sweep(
    space: Space,
    points: np.ndarray,
    members: np.ndarray,
    targets: np.ndarray,
    offsets: np.ndarray,
    chosen: np.ndarray,
    axes: np.ndarray,
    lengths: np.ndarray,
    winners: np.ndarray,
) -> int:
    """Measure all `members` of a leaf against each of the targets `chosen` in turn, which must rise.

    `winners` gets each member's best target, and `lengths[4]` its sum. `axes` is scratch space. Returns how often a
    target has won by no more than rounding.
    """
    measured = lengths[0]
    least = lengths[4]
    for at in range(len(members)):
        least[at] = np.inf
        winners[at] = -1
        for x in range(len(axes)):
            axes[x, at] = points[np.uint64(members[at]), x]
    close_calls = 0
    for j in chosen:
        measure(space, axes, np.int64(0), len(members), targets[j], lengths)
        offset = offsets[j]
        for at in range(len(members)):
            value = measured[at] + offset
            before = least[at]
            holder = winners[at]
            least[at] = value if value < before else before
            winners[at] = j if value < before else holder
            close_calls += (value < before) & (value * _ROUNDING > before)
    return close_calls


@inner
def _contenders(
    among: np.ndarray, count: int, to_pivot: np.ndarray, offsets: np.ndarray, span: float, out: np.ndarray
) -> int:
    """List in `out` the targets of `among[:count]` that may win for a row within `span` of a pivot, and count them."""
    limit = np.inf
    for j in among[:count]:
        limit = min(limit, to_pivot[j] * (1 + PAD) + offsets[j])
    limit += 2 * span + PAD * abs(limit)
    kept = 0
    for place in range(count):
        j = among[place]
        out[kept] = j
        kept += to_pivot[j] * (1 - PAD) + offsets[j] <= limit
    return kept


@vectorised
def _lower_bounds(kind: int, frame: Frame, keys: np.ndarray, scaled_offsets: np.ndarray, out: np.ndarray) -> int:
    """Put in `out` a scaled lower bound on each distance plus offset, and return the place of the least bound.

    On a sphere the keys stand for chords, which are no longer than their arcs.
    """
    share = np.float32(1 - frame.error)
    floor = np.float32(frame.floor)
    zero = np.float32(0)
    for j in range(len(keys)):
        key = keys[j] * share - floor
        key = key if key > zero else zero
        out[j] = (np.sqrt(key) if kind == EUCLIDEAN else key) + scaled_offsets[j]
    # Floats above 0 rise with their bits, and integers vectorise, so one minimum finds the value and its place.
    bits = out.view(np.uint32)
    least = np.int64(0x7FFFFFFFFFFFFFFF)
    for j in range(len(keys)):
        least = min(least, (np.int64(bits[j]) << 31) | j)
    return int(least & 0x7FFFFFFF)


@vectorised
def _mark_up_to(floors: np.ndarray, bound: np.float32, marks: np.ndarray) -> None:
    """Mark the lower bounds that are at most `bound`."""
    for j in range(len(floors)):
        marks[j] = floors[j] <= bound
