"""What lies within a given distance of each target: weights by distance, and the prices that a site collects."""

import numpy as np

from spark_fair.kernels.columns import chords
from spark_fair.kernels.compiled import inner, kernel, vectorised
from spark_fair.kernels.leaves import RUN, Leaves, flattened, largest_leaf, run_spans
from spark_fair.kernels.space import PAD, Space, distance, distances_to
from spark_fair.kernels.tiles import Frame, Tile, key_of, list_marks, load_tile, new_tile, row_keys, slack


def histograms(
    space: Space, rows: Leaves, weights: np.ndarray, targets: np.ndarray, bands: np.ndarray, tallies: np.ndarray
) -> np.ndarray:
    """Add the rows, with their `weights`, (n,), to a histogram of their distances from each of `targets`, (m, d).

    The histogram of target j has equal bins over the closed band `bands[j]`, which is (low, high). `tallies`,
    (m, bins, 3), takes each bin's weight, least distance and greatest distance. Returns the weight below each band.
    """
    flat_bands = chords(space.sphere, bands.ravel()).reshape(bands.shape)
    return _histograms(space, flattened(space, rows), weights, targets, bands, flat_bands, tallies)


@kernel
def _histograms(
    space: Space,
    rows: Leaves,
    weights: np.ndarray,
    targets: np.ndarray,
    bands: np.ndarray,
    flat_bands: np.ndarray,
    tallies: np.ndarray,
) -> np.ndarray:
    """Compute `histograms`. All but the rows within a band are settled by flat lengths, which need no arcs."""
    flat = Space(space.kind, 0.0)
    target_count = len(targets)
    size = largest_leaf(rows)
    spans = run_spans(flat, rows)
    tile = new_tile(rows.points[:size])
    lengths = np.empty(max(target_count, size))
    leaf_weights = np.empty(size)
    below = np.zeros(target_count)
    near_run = np.empty(target_count, np.int64)
    near_run_count = np.int64(0)
    # The roles are swapped: the tile holds a leaf's rows, so that vectors are long and one histogram fills at a time.
    # `crossing` poses as that leaf, and lists the targets whose band may pass through it.
    crossing = Leaves(targets, np.empty(target_count, np.int64), np.empty_like(rows.starts), rows.pivots, rows.radii)
    for leaf in range(len(rows.radii)):
        if leaf % RUN == 0:
            distances_to(flat, rows.pivots, leaf, targets, lengths)
            near_run_count = _list_reaching(lengths[:target_count], spans[leaf // RUN], flat_bands[:, 1], near_run)
        members = rows.order[rows.starts[leaf] : rows.starts[leaf + 1]]
        leaf_weight = 0.0
        is_unweighted = True
        for place in range(len(members)):
            tile.chosen[place] = members[place]
            leaf_weights[place] = weights[members[place]]
            leaf_weight += leaf_weights[place]
            is_unweighted &= leaf_weights[place] == 1
        count = np.int64(0)
        extent = 0.0
        for j in near_run[:near_run_count]:
            to_pivot = distance(flat, rows.pivots, leaf, targets, j)
            if to_pivot * (1 + PAD) + rows.radii[leaf] < flat_bands[j, 0]:
                below[j] += leaf_weight
            elif to_pivot * (1 - PAD) - rows.radii[leaf] <= flat_bands[j, 1]:
                crossing.order[count] = j
                extent = max(extent, to_pivot)
                count += 1
        if not count:
            continue
        crossing.starts[leaf] = 0
        crossing.starts[leaf + 1] = count
        frame = load_tile(flat, tile, rows.points, len(members), crossing, leaf, extent)
        for at in range(count):
            j = crossing.order[at]
            keys = tile.keys[row_keys(flat, tile, frame, crossing, at, len(members))]
            low, high = bands[j, 0], bands[j, 1]
            floor = np.float32(_key_bounds(flat, frame, flat_bands[j, 0])[0])
            ceiling = np.float32(_key_bounds(flat, frame, flat_bands[j, 1])[1])
            under, unsure = _count_by_band(keys, floor, ceiling)
            below[j] += under if is_unweighted or not under else _weight_under(keys, floor, leaf_weights)
            if not unsure:
                continue
            _mark_band(keys, floor, ceiling, tile.marks)
            unsure = list_marks(tile.marks, len(members), tile.found)
            for found in range(np.uint64(unsure)):
                lengths[found] = distance(space, rows.points, tile.chosen[np.uint64(tile.found[found])], targets, j)
            below[j] += _add_to_bins(tile.found[:unsure], lengths, leaf_weights, low, high, tallies[j])
    return below


@kernel
def peak_loads(
    space: Space,
    rows: Leaves,
    targets: np.ndarray,
    reach: np.ndarray,
    prices: np.ndarray,
    light: float,
    peaks: np.ndarray,
) -> np.ndarray:
    """Return each row's *load*, (n,): the total of the whole-number `prices` of the targets that have it within reach.

    `targets` is (m, d), and `reach`, `prices` and `peaks` are (m,). A row with a load of at most `light` is left out,
    and gets 0. `peaks[j]` is raised to the highest load among the other rows within `reach[j]` of target j.
    """
    spans = run_spans(space, rows)
    tile = new_tile(targets)
    to_pivot = np.empty(len(targets))
    floors = np.empty(len(targets), np.float32)
    ceilings = np.empty(len(targets), np.float32)
    rough_prices = np.empty(len(targets), np.float32)
    near_run = np.empty(len(targets), np.int64)
    near_run_count = np.int64(0)
    loads = np.zeros(len(rows.points))
    for leaf in range(len(rows.radii)):
        if leaf % RUN == 0:
            distances_to(space, rows.pivots, leaf, targets, to_pivot)
            near_run_count = _list_reaching(to_pivot, spans[leaf // RUN], reach, near_run)
        count = np.int64(0)
        extent = 0.0
        possible_load = 0.0
        for j in near_run[:near_run_count]:
            to_pivot[j] = distance(space, rows.pivots, leaf, targets, j)
            if to_pivot[j] * (1 - PAD) - rows.radii[leaf] <= reach[j]:
                tile.chosen[count] = j
                extent = max(extent, to_pivot[j])
                possible_load += prices[j]
                count += 1
        if possible_load <= light:
            continue
        frame = load_tile(space, tile, targets, count, rows, leaf, extent)
        for place in range(count):
            floors[place], ceilings[place] = _key_bounds(space, frame, reach[tile.chosen[place]])
            rough_prices[place] = prices[tile.chosen[place]]
        for at in range(rows.starts[leaf], rows.starts[leaf + 1]):
            row = rows.order[at]
            keys = tile.keys[row_keys(space, tile, frame, rows, at, count)]
            if _load_bound(keys, ceilings, rough_prices) <= light:
                continue
            _mark_under(keys, ceilings, tile.marks)
            unsure = list_marks(tile.marks, count, tile.found)
            covered, load = _confirm(space, tile, rows.points, row, targets, reach, prices, keys, floors, unsure)
            if load <= light:
                continue
            loads[row] = load
            for found in range(covered):
                peaks[tile.found[found]] = max(peaks[tile.found[found]], load)
    return loads


@inner
def _list_reaching(to_pivot: np.ndarray, span: float, reach: np.ndarray, out: np.ndarray) -> int:
    """List in `out` the targets that may reach a row within `span` of a pivot, and return how many they are."""
    count = 0
    for j in range(len(to_pivot)):
        out[count] = j
        count += to_pivot[j] * (1 - PAD) - span <= reach[j]
    return count


@inner
def _add_to_bins(
    found: np.ndarray, lengths: np.ndarray, weights: np.ndarray, low: float, high: float, tallies: np.ndarray
) -> float:
    """Enter the rows `found`, which are `lengths` away, in one histogram. Returns the weight of those below it."""
    bins = len(tallies)
    below = 0.0
    for at in range(len(found)):
        weight = weights[np.uint64(found[at])]
        length = lengths[at]
        if length < low:
            below += weight
        elif length <= high:
            slot = np.uint64(min(int((length - low) / (high - low) * bins), bins - 1) if high > low else 0)
            least = tallies[slot, 1]
            greatest = tallies[slot, 2]
            tallies[slot, 0] += weight
            tallies[slot, 1] = length if length < least else least
            tallies[slot, 2] = length if length > greatest else greatest
    return below


@inner
def _confirm(
    space: Space,
    tile: Tile,
    points: np.ndarray,
    row: int,
    targets: np.ndarray,
    reach: np.ndarray,
    prices: np.ndarray,
    keys: np.ndarray,
    floors: np.ndarray,
    count: int,
) -> tuple[int, float]:
    """Replace the places in `tile.found[:count]`, which may reach the row, by the targets that do.

    Returns how many those are, and the total of their prices.
    """
    covered = np.uint64(0)
    load = 0.0
    for found in range(count):
        place = np.uint64(tile.found[found])
        j = tile.chosen[place]
        if keys[place] < floors[place] or distance(space, points, row, targets, j) <= reach[j]:
            tile.found[covered] = j
            covered += np.uint64(1)
            load += prices[np.uint64(j)]
    return int(np.int64(covered)), load


@inner
def _key_bounds(space: Space, frame: Frame, length: float) -> tuple[float, float]:
    """Return two keys: one under the first is surely nearer than `length`, and one over the second surely farther."""
    key = min(key_of(space, frame.scale, length), 4.0)
    return key - 2 * slack(frame, key), key + 2 * slack(frame, key)


@vectorised
def _count_by_band(keys: np.ndarray, floor: np.float32, ceiling: np.float32) -> tuple[int, int]:
    """Count the keys under `floor`, and those from `floor` to `ceiling`."""
    under = np.int32(0)
    up_to = np.int32(0)
    for j in range(len(keys)):
        under = np.int32(under + np.int32(keys[j] < floor))
        up_to = np.int32(up_to + np.int32(keys[j] <= ceiling))
    return int(under), int(up_to - under)


@vectorised
def _weight_under(keys: np.ndarray, floor: np.float32, weights: np.ndarray) -> float:
    """Add up the weights of the keys under `floor`."""
    below = 0.0
    for j in range(len(keys)):
        weight = weights[j]
        below += weight if keys[j] < floor else 0.0
    return below


@vectorised
def _mark_band(keys: np.ndarray, floor: np.float32, ceiling: np.float32, marks: np.ndarray) -> None:
    """Mark the keys from `floor` to `ceiling`, both included."""
    for j in range(len(keys)):
        marks[j] = (keys[j] >= floor) & (keys[j] <= ceiling)


@vectorised
def _load_bound(keys: np.ndarray, ceilings: np.ndarray, prices: np.ndarray) -> float:
    """Return an upper bound on a row's load, from the float32 prices of all targets that may reach it."""
    zero = np.float32(0)
    total = np.float32(0)
    for j in range(len(keys)):
        price = prices[j]
        total += price if keys[j] <= ceilings[j] else zero
    return float(total) * (1 + len(keys) * 2.0**-22)


@vectorised
def _mark_under(keys: np.ndarray, ceilings: np.ndarray, marks: np.ndarray) -> None:
    """Mark each key that is at most its own ceiling."""
    for j in range(len(keys)):
        marks[j] = keys[j] <= ceilings[j]
