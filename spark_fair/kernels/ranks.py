"""The kernel behind fair radii: for each row, the smallest radius that holds a given weight of the targets."""

import numpy as np

from spark_fair.kernels.columns import arcs
from spark_fair.kernels.compiled import inner, kernel, vectorised
from spark_fair.kernels.leaves import Leaves, flattened
from spark_fair.kernels.space import PAD, Space, distance, distances_to
from spark_fair.kernels.tiles import Frame, Tile, key_of, list_marks, load_tile, new_tile, row_keys, slack

_SHELLS = 32  # of a ring: with more, rows would skip hardly more of it
_MOST_PROBES = 60  # every other probe bisects, so a float32 is pinned down by then
_OVERSHOOT = 3  # targets past the answer at which a probe aims, so that it lands on the other side
_NARROW = 12  # targets in a bracket that are cheaper to measure exactly than to probe again
_TELLING = 4  # targets between two probes from which their slope is more than noise
_SECANT_PROBES = 4  # after so many, the secant is not converging


def rank_distances(space: Space, rows: Leaves, targets: Leaves, weights: np.ndarray, needs: np.ndarray) -> np.ndarray:
    """Find the least distance from each row within which the targets' `weights`, (m,), reach each of `needs`.

    `needs` must rise, and the result is (n, needs). With all weights 1, a need of t gives the distance to the t-th
    nearest target. On a sphere the chords are ranked, since they come in the order of their arcs.
    """
    chords = _flat_ranks(space._replace(sphere=0.0), flattened(space, rows), flattened(space, targets), weights, needs)
    return arcs(space.sphere, chords.ravel()).reshape(chords.shape) if space.sphere else chords


@kernel
def _flat_ranks(space: Space, rows: Leaves, targets: Leaves, weights: np.ndarray, needs: np.ndarray) -> np.ndarray:
    """Compute `rank_distances` in a flat space, leaf by leaf.

    A radius changes by at most the distance moved. So the answer at a leaf's pivot leaves only a *ring* of targets in
    doubt for the leaf's rows. The ring is sorted into *shells*, since a row near the pivot needs only the inner ones.
    For each row, rough keys narrow the answer down to a few targets, and those are measured exactly.
    """
    target_count = len(weights)
    tile = new_tile(targets.points)
    answers = np.empty((len(rows.points), len(needs)))
    to_leaves = np.empty(len(targets.radii))
    lengths = np.empty(target_count)
    masses = np.empty(target_count)  # the weights that go with `lengths`
    ring_weights = np.empty(target_count)
    leaf_weights, is_unweighted = _leaf_weights(targets, weights)
    guesses = np.empty(len(needs))
    slopes = np.empty(len(needs))
    shell_ends = np.empty(_SHELLS, np.int64)
    shell_totals = np.empty(_SHELLS)
    low, high = 0.0, np.inf  # the answers to the first and the last need lie between these
    for leaf in range(len(rows.radii)):
        distances_to(space, rows.pivots, leaf, targets.pivots, to_leaves)
        moved = distance(space, rows.pivots, leaf, rows.pivots, max(leaf - 1, 0))
        inside = 0.0
        count = 0
        for is_pivot in (True, False):  # The ring is found first for the pivot, and then for the leaf's rows.
            margin = moved if is_pivot else 2 * rows.radii[leaf]
            low = low - margin - PAD * (high + margin)
            high = (high + margin) * (1 + PAD)
            if is_pivot and moved > rows.radii[leaf]:  # after a jump, the targets' leaves say more than the last pivot
                low = max(low, _bound_by_leaves(to_leaves, targets.radii, leaf_weights, needs[0], -1, lengths, masses))
                high = min(
                    high, _bound_by_leaves(to_leaves, targets.radii, leaf_weights, needs[-1], 1, lengths, masses)
                )
            inside, count = _list_ring(
                space, rows, leaf, targets, weights, leaf_weights, to_leaves, low, high, tile.chosen, lengths
            )
            if is_pivot:
                for j in range(count):
                    masses[j] = weights[tile.chosen[j]]
                low = select(lengths, masses, count, needs[0] - inside)
                high = select(lengths, masses, count, needs[-1] - inside) if len(needs) > 1 else low
                at_pivot = (low, high)
        low, high = at_pivot
        per_length = _SHELLS / (2 * rows.radii[leaf]) if rows.radii[leaf] > 1e-300 else 0.0
        extent = _sort_by_shell(tile, count, lengths, weights, high, per_length, ring_weights, shell_ends, shell_totals)
        frame = load_tile(space, tile, targets.points, count, rows, leaf, extent)
        for rank in range(len(needs)):
            guesses[rank] = key_of(space, frame.scale, high if rank else low)
            slopes[rank] = guesses[rank] / (2 * needs[rank])
        for at in range(rows.starts[leaf], rows.starts[leaf + 1]):
            row = rows.order[at]
            outermost = (high + 2 * distance(space, rows.points, row, rows.pivots, leaf)) * (1 + 2 * PAD)
            shell = _shell(outermost, high, per_length)
            keys = tile.keys[row_keys(space, tile, frame, rows, at, shell_ends[shell])]
            for rank in range(len(needs)):
                need = needs[rank] - inside
                floor, ceiling, below, slope = _bracket(
                    frame, keys, ring_weights, is_unweighted, shell_totals[shell], need, guesses[rank], slopes[rank]
                )
                slopes[rank] = slope
                guesses[rank] = (max(floor, 0.0) + min(ceiling, 2.0)) / 2
                first = np.float32(floor - 3 * slack(frame, floor))
                last = np.float32(ceiling + 3 * slack(frame, ceiling))
                _mark_between(keys, first, last, tile.marks)
                unsure = list_marks(tile.marks, len(keys), tile.found)
                for j in range(unsure):
                    lengths[j] = distance(space, rows.points, row, targets.points, tile.chosen[tile.found[j]])
                    masses[j] = ring_weights[tile.found[j]]
                    below -= masses[j] * (keys[tile.found[j]] <= floor)  # `select` will count those again
                answers[row, rank] = select(lengths, masses, unsure, need - below)
    return answers


@inner
def select(values: np.ndarray, weights: np.ndarray, count: int, need: float) -> float:
    """Return the least of `values[:count]` at or below which the weights reach `need`, by a weighted quickselect.

    Both arrays are reordered alike.
    """
    first, last = 0, count
    answer = 0.0
    while first < last:
        answer = values[(first + last) // 2]
        split, lower = _partition(values, weights, first, last, answer)
        if lower >= need and split > first:
            last = split
            continue
        first, equal = _partition(values, weights, split, last, np.nextafter(answer, np.inf))
        need -= lower + equal
        if need <= 0:
            break
    return answer


@inner
def _partition(values: np.ndarray, weights: np.ndarray, first: int, last: int, bound: float) -> tuple[int, float]:
    """Move the values under `bound` to the front, without a branch. Returns where they end, and their weight."""
    split = np.uint64(first)
    total = 0.0
    for at in range(np.uint64(first), np.uint64(last)):
        value = values[at]
        weight = weights[at]
        values[at], values[split] = values[split], value
        weights[at], weights[split] = weights[split], weight
        total += weight * (value < bound)
        split += np.uint64(value < bound)
    return int(np.int64(split)), total


@kernel
def _leaf_weights(targets: Leaves, weights: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the total weight of each leaf, and whether every single weight is 1."""
    totals = np.zeros(len(targets.radii))
    is_unweighted = True
    for leaf in range(len(totals)):
        for at in range(targets.starts[leaf], targets.starts[leaf + 1]):
            totals[leaf] += weights[targets.order[at]]
            is_unweighted &= weights[targets.order[at]] == 1
    return totals, is_unweighted


@inner
def _bound_by_leaves(
    to_leaves: np.ndarray,
    radii: np.ndarray,
    leaf_weights: np.ndarray,
    need: float,
    side: int,
    lengths: np.ndarray,
    masses: np.ndarray,
) -> float:
    """Return the answer at a pivot if all targets lay on the near `side` of their leaves (-1), or on the far side (1).

    `lengths` and `masses` are scratch space.
    """
    for leaf in range(len(to_leaves)):
        lengths[leaf] = to_leaves[leaf] * (1 + 2 * side * PAD) + side * radii[leaf]
        masses[leaf] = leaf_weights[leaf]
    return select(lengths, masses, len(to_leaves), need)


@inner
def _list_ring(
    space: Space,
    rows: Leaves,
    leaf: int,
    targets: Leaves,
    weights: np.ndarray,
    leaf_weights: np.ndarray,
    to_leaves: np.ndarray,
    low: float,
    high: float,
    chosen: np.ndarray,
    lengths: np.ndarray,
) -> tuple[float, int]:
    """List in `chosen` the targets from `low` to `high` away from the leaf's pivot, and in `lengths` their distances.

    Returns the weight of the targets that are nearer than `low`, and the length of the list.
    """
    inside = 0.0
    count = 0
    for other in range(len(to_leaves)):
        if to_leaves[other] * (1 + PAD) + targets.radii[other] < low:
            inside += leaf_weights[other]
        elif to_leaves[other] * (1 - PAD) - targets.radii[other] <= high:
            for at in range(targets.starts[other], targets.starts[other + 1]):
                target = targets.order[at]
                length = distance(space, rows.pivots, leaf, targets.points, target)
                chosen[count] = target
                lengths[count] = length
                inside += weights[target] * (length < low)
                count += (low <= length) & (length <= high)
    return inside, count


@inner
def _shell(length: float, start: float, per_length: float) -> int:
    """Return the shell of a target that is `length` from the pivot. The shells begin at the distance `start`."""
    return int(min(max((length - start) * per_length, 0.0), _SHELLS - 1.0))


@inner
def _sort_by_shell(
    tile: Tile,
    count: int,
    lengths: np.ndarray,
    weights: np.ndarray,
    start: float,
    per_length: float,
    ring_weights: np.ndarray,
    ends: np.ndarray,
    totals: np.ndarray,
) -> float:
    """Sort the ring `tile.chosen[:count]` by shell, and put its weights in `ring_weights` in the same order.

    `ends` and `totals` get the count and the weight of the targets up to each shell. Returns the longest of `lengths`.
    """
    for shell in range(_SHELLS):
        ends[shell] = 0
        totals[shell] = 0.0
    extent = 0.0
    for j in range(count):
        shell = _shell(lengths[j], start, per_length)
        tile.found[j] = tile.chosen[j]
        extent = max(extent, lengths[j])
        ends[shell] += 1
        totals[shell] += weights[tile.chosen[j]]
    passed = 0
    weight = 0.0
    for shell in range(_SHELLS):
        size = ends[shell]
        ends[shell] = passed  # the shell's start, which moves to its end as it is filled
        passed += size
        weight += totals[shell]
        totals[shell] = weight
    for j in range(count):
        shell = _shell(lengths[j], start, per_length)
        slot = ends[shell]
        target = tile.found[j]
        tile.chosen[slot] = target
        ring_weights[slot] = weights[target]
        ends[shell] = slot + 1
    return extent


@inner
def _bracket(
    frame: Frame,
    keys: np.ndarray,
    weights: np.ndarray,
    is_unweighted: bool,
    total: float,
    need: float,
    probe: float,
    slope: float,
) -> tuple[float, float, float, float]:
    """Find two close keys, with less weight than `need` up to the first and enough up to the second, by secant steps.

    The steps start at the key `probe`, with a `slope` in keys per weight that is carried from row to row. Returns the
    two keys, the weight up to the first, and the new slope.
    """
    unit = total / len(keys)
    low = -1.0
    low_weight = 0.0
    high = 1e30
    high_weight = total
    previous = 0.0
    previous_weight = 0.0
    for step in range(_MOST_PROBES):
        probe = float(np.float32(probe))
        weight = _weight_within(keys, weights, is_unweighted, np.float32(probe))
        if weight < need:
            low = probe
            low_weight = weight
            aim = need + _OVERSHOOT * unit
        else:
            high = probe
            high_weight = weight
            aim = need - _OVERSHOOT * unit
        if high_weight - low_weight <= _NARROW * unit or high - low <= slack(frame, low):
            break
        if step and abs(weight - previous_weight) >= _TELLING * unit:
            slope = (probe - previous) / (weight - previous_weight)
        elif step:
            slope = min(2 * slope, 1 / unit)
        previous = probe
        previous_weight = weight
        probe += (aim - weight) * slope
        if not low < probe < min(high, 2.0) or (step > _SECANT_PROBES and step & 1):
            probe = (max(low, -frame.floor) + min(high, 2.0)) / 2
    return low, high, low_weight, slope


@vectorised
def _weight_within(keys: np.ndarray, weights: np.ndarray, is_unweighted: bool, bound: np.float32) -> float:
    """Add up the weights of the keys that are at most `bound`."""
    if is_unweighted:
        count = np.int32(0)
        for j in range(len(keys)):
            count = np.int32(count + np.int32(keys[j] <= bound))
        return float(count)
    total = 0.0
    for j in range(len(keys)):
        total += weights[j] * (keys[j] <= bound)
    return total


@vectorised
def _mark_between(keys: np.ndarray, floor: np.float32, ceiling: np.float32, marks: np.ndarray) -> None:
    """Mark the keys above `floor` and up to `ceiling`."""
    for j in range(len(keys)):
        marks[j] = (keys[j] > floor) & (keys[j] <= ceiling)
