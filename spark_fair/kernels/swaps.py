"""Can k sites cover all rows? The vertex weighting tabu search of Zhang, Lü, Su, Li, Fang and Ma (IJCAI 2020).

Each step picks an uncovered row, and makes the swap that covers it and leaves the least weight uncovered. If that is
no gain, the rows that are still uncovered get more weight. Indices are cast to unsigned integers in the hot loops,
which spares Numba a test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from spark_fair.kernels.compiled import inner, kernel
from spark_fair.kernels.cover import Cover
from spark_fair.kernels.hashing import mix

_TENURE = 2  # A swap is tabu until this many steps have begun, or one more at random, as in the published search.
_FIRST_STEP = _TENURE + 2  # Steps are numbered from here, so that a site that was last changed at step 0 is not tabu.
_NO_SWAP = 1 << 62  # This stands for an infinite change of weight.

# Calibrations of counted work, in pairs read.
_STEP_WORK = 64  # Starting a step.
_SITE_WORK = 24  # Starting to weigh a site.
_COUNT_WORK = 4  # Counting one pair in or out.

# The entries of `CoverageState.totals`.
UNCOVERED, ROOM, WORK = range(3)


class CoverageState(NamedTuple):
    """k centers and the coverage that they give, which can be counted anew from `centers` and `weights`."""

    centers: np.ndarray
    """The site in each of the k slots."""
    weights: np.ndarray
    """The weight of each row."""
    times_covered: np.ndarray
    """The number of centers that cover each row."""
    slot_sum: np.ndarray
    """The sum of the slots that cover each row, which names the only center of a row that is covered once."""
    owner: np.ndarray
    """The slot of each row's only center; k if it has none, and k + 1 if it has several."""
    losses: np.ndarray
    """The total weight of the rows of each owner, which for a slot is what closing its center would uncover."""
    uncovered: np.ndarray
    """The rows that have no center, in the first `totals[UNCOVERED]` places."""
    place: np.ndarray
    """The place of each of those rows in `uncovered`."""
    openings: np.ndarray
    """The number of times that each site has been swapped in."""
    totals: np.ndarray
    """The number of uncovered rows, the number of preferred sites that may still be closed, and the work done."""


class SwapLimits(NamedTuple):
    """A search takes up to `steps` steps. Each weighs up to `tried` sites, and up to `window` centers and rows."""

    steps: int
    tried: int
    window: int


class _Memory(NamedTuple):
    """What one search keeps beside the state."""

    is_preferred: np.ndarray
    """Whether closing each site uses up room."""
    changed: np.ndarray
    """The step at which each site was last opened or closed."""
    saved: np.ndarray
    """For each owner, the weight of its rows that the site being weighed covers. It is all 0 between sites."""
    touched: np.ndarray
    """The owners for which that weight is not 0."""


@kernel
def coverage_of(cover: Cover, centers: np.ndarray, weights: np.ndarray, room: int) -> CoverageState:
    """Count the coverage by `centers`. The state takes over `centers` and `weights`, and a search changes them.

    `room` is the number of preferred sites that a search may close, beyond those that it opens.
    """
    row_count = len(weights)
    state = CoverageState(
        centers=centers,
        weights=weights,
        times_covered=np.zeros(row_count, np.int32),
        slot_sum=np.zeros(row_count, np.int64),
        owner=np.empty(row_count, np.int32),
        losses=np.zeros(len(centers) + 2, np.int64),
        uncovered=np.empty(row_count, np.int32),
        place=np.empty(row_count, np.int32),
        openings=np.zeros(len(cover.row_starts) - 1, np.int64),
        totals=np.zeros(3, np.int64),
    )
    state.totals[ROOM] = room
    for row in range(row_count):
        _file_row(state, np.uint64(row))
    for slot in range(len(centers)):
        _count_site(cover, state, centers[slot], slot, 1)
    return state


@kernel
def swap_search(cover: Cover, state: CoverageState, is_preferred: np.ndarray, limits: SwapLimits, seed: int) -> None:
    """Swap centers until no row is uncovered, or the steps are used up."""
    k = len(state.centers)
    changed = np.zeros(len(is_preferred), np.int64)
    memory = _Memory(is_preferred, changed, np.zeros(k + 2, np.int64), np.empty(k + 4, np.int64))
    random = mix(np.uint64(seed))
    for step in range(_FIRST_STEP, _FIRST_STEP + limits.steps):
        if not state.totals[UNCOVERED]:
            break
        random = mix(random)
        row = np.int64(state.uncovered[_below(state.totals[UNCOVERED], random, 33)])
        change, site, slot = _best_swap(cover, state, memory, limits, step, random, row)
        if site >= 0:
            _swap(cover, state, memory, step, site, slot)
        if change >= 0:
            stride = state.totals[UNCOVERED] // limits.window + 1
            for at in range(step % stride, state.totals[UNCOVERED], stride):
                state.weights[state.uncovered[at]] += 1
                state.losses[k] += 1


@kernel
def partial_swap_search(
    cover: Cover,
    state: CoverageState,
    is_preferred: np.ndarray,
    limits: SwapLimits,
    seed: int,
    masses: np.ndarray,
    outlier_weight: float,
    rise: float,
    forced_share: float,
) -> float:
    """Swap centers until the `masses` of the uncovered rows add up to at most 1, or the steps are used up.

    A row's weight stops at `outlier_weight` times its mass, which is what it is worth to leave it out. Rows below that
    limit are *pressing*, and the share `forced_share` of the steps covers one of them even at a loss. The other steps
    try any uncovered row, and swap only if they lose nothing.

    `outlier_weight` is a Lagrange multiplier. While the rows at their limit are too many to leave out, it grows by
    about `rise` in a step for each of their weights. Returns its new value.
    """
    k = len(state.centers)
    changed = np.zeros(len(is_preferred), np.int64)
    memory = _Memory(is_preferred, changed, np.zeros(k + 2, np.int64), np.empty(k + 4, np.int64))
    pressing = np.empty(len(masses), np.int64)
    random = mix(np.uint64(seed))
    is_stuck = False
    for step in range(_FIRST_STEP, _FIRST_STEP + limits.steps):
        uncovered_count = state.totals[UNCOVERED]
        pressing_count = 0
        pressing_mass = 0.0
        resting_mass = 0.0
        for row in state.uncovered[:uncovered_count]:
            if state.weights[row] + 1 > outlier_weight * masses[row]:
                resting_mass += masses[row]
                continue
            pressing[pressing_count] = row
            pressing_count += 1
            pressing_mass += masses[row]
            if is_stuck:
                state.weights[row] += 1
                state.losses[k] += 1
        if pressing_mass + resting_mass <= 1:
            break
        if is_stuck and resting_mass > 1:
            outlier_weight += rise * (uncovered_count - pressing_count) / resting_mass
        state.totals[WORK] += 2 * uncovered_count

        random = mix(random)
        is_forced = pressing_count > 0 and _below(128, random, 1) < 128 * forced_share
        if is_forced:
            chosen = pressing[_below(pressing_count, random, 33)]
        else:
            chosen = np.int64(state.uncovered[_below(uncovered_count, random, 33)])
        change, site, slot = _best_swap(cover, state, memory, limits, step, random, chosen)
        if site >= 0 and (is_forced or change <= 0):
            _swap(cover, state, memory, step, site, slot)
        is_stuck = change >= 0
    return outlier_weight


@inner
def _below(limit: int, random: np.uint64, first_bit: int) -> int:
    """Return a number below `limit`, from the bits of `random` that start at `first_bit`."""
    return int(np.int64(random >> np.uint64(first_bit)) % limit)


@inner
def _best_swap(
    cover: Cover, state: CoverageState, memory: _Memory, limits: SwapLimits, step: int, random: np.uint64, row: int
) -> tuple[int, int, int]:
    """Find the best swap that covers `row`. Returns the change in uncovered weight, the new site or -1, and its slot.

    Among equals it takes the sites that are longest unchanged, and then the one that covers most and so overlooks
    least of the rows outside the core.
    """
    k = len(state.centers)
    saved = memory.saved
    has_room = state.totals[ROOM] > 0
    tabu_after = step - _TENURE - np.int64(random & np.uint64(1))
    cheapest = _cheapest_slot(state, memory, limits.window, tabu_after, random)
    work = _STEP_WORK + min(k, limits.window)
    best_change = np.int64(_NO_SWAP)
    best_tie = (np.int64(0), np.int64(0))
    best_site = np.int64(-1)
    best_slot = np.int64(-1)

    first = cover.site_starts[row]
    last = cover.site_starts[row + 1]
    stride = max((last - first + limits.tried - 1) // limits.tried, 1)
    for at in range(first + _below(stride, random, 8), last, stride):
        site = cover.sites[at]
        if memory.changed[site] > tabu_after:
            continue
        size = cover.row_starts[site + 1] - cover.row_starts[site]
        work += _SITE_WORK + size
        count = _tally_saved(cover, state, memory, site)
        memory.touched[count] = cheapest  # Of the centers that share no row with the site, only this one can be best.
        for place in range(count + 1):
            slot = memory.touched[place]
            if not 0 <= slot < k:
                continue
            change = state.losses[slot] - saved[slot] - saved[k]
            if change > best_change:
                continue
            center = state.centers[slot]
            is_allowed = has_room or memory.is_preferred[site] or not memory.is_preferred[center]
            tie = (memory.changed[site] + memory.changed[center], -size)
            if is_allowed and memory.changed[center] <= tabu_after and (change < best_change or tie < best_tie):
                best_change = change
                best_tie = tie
                best_site = site
                best_slot = slot
        for place in range(count):
            saved[memory.touched[place]] = 0
    state.totals[WORK] += work
    return int(best_change), int(best_site), int(best_slot)


@inner
def _cheapest_slot(state: CoverageState, memory: _Memory, window: int, tabu_after: int, random: np.uint64) -> int:
    """Return the slot, among a random `window` of them, whose center may be closed at the least loss; or -1."""
    k = len(state.centers)
    has_room = state.totals[ROOM] > 0
    start = _below(max(k - window + 1, 1), random, 20)
    cheapest = np.int64(-1)
    for slot in range(start, min(start + window, k)):
        if cheapest < 0 or state.losses[slot] < state.losses[cheapest]:
            center = state.centers[slot]
            if memory.changed[center] <= tabu_after and (has_room or not memory.is_preferred[center]):
                cheapest = np.int64(slot)
    return int(cheapest)


@inner
def _tally_saved(cover: Cover, state: CoverageState, memory: _Memory, site: int) -> int:
    """Total the weights of the rows that `site` covers by their owner. Returns the number of owners touched."""
    count = np.uint64(0)
    for at in range(np.uint64(cover.row_starts[site]), np.uint64(cover.row_starts[site + 1])):
        row = np.uint64(cover.rows[at])
        owner = np.uint64(state.owner[row])
        memory.touched[count] = owner
        count += np.uint64(memory.saved[owner] == 0)  # A branch here could not be predicted, in the hottest loop.
        memory.saved[owner] += state.weights[row]
    return int(np.int64(count))


@inner
def _swap(cover: Cover, state: CoverageState, memory: _Memory, step: int, site: int, slot: int) -> None:
    """Put `site` in the place of the center in `slot`."""
    closed = state.centers[slot]
    state.centers[slot] = site
    _count_site(cover, state, closed, slot, -1)
    _count_site(cover, state, site, slot, 1)
    memory.changed[site] = step
    memory.changed[closed] = step
    state.openings[site] += 1
    if memory.is_preferred[site]:
        state.totals[ROOM] += 1
    if memory.is_preferred[closed]:
        state.totals[ROOM] -= 1


@inner
def _count_site(cover: Cover, state: CoverageState, site: int, slot: int, sign: int) -> None:
    """Count `site` in (sign 1) or out (sign -1) as the center in `slot`."""
    for at in range(np.uint64(cover.row_starts[site]), np.uint64(cover.row_starts[site + 1])):
        row = np.uint64(cover.rows[at])
        state.losses[state.owner[row]] -= state.weights[row]
        if state.times_covered[row] == 0:  # The last uncovered row takes this one's place in the list.
            state.totals[UNCOVERED] -= 1
            last = state.uncovered[state.totals[UNCOVERED]]
            state.uncovered[state.place[row]] = last
            state.place[last] = state.place[row]
        state.times_covered[row] += sign
        state.slot_sum[row] += sign * slot
        _file_row(state, row)
    state.totals[WORK] += _COUNT_WORK * (cover.row_starts[site + 1] - cover.row_starts[site])


@inner
def _file_row(state: CoverageState, row: np.uint64) -> None:
    """Set the owner of `row` from the times that it is covered, add its weight there, and list it if uncovered."""
    times = state.times_covered[row]
    k = len(state.centers)
    if times == 0:
        state.owner[row] = k
        state.uncovered[state.totals[UNCOVERED]] = row
        state.place[row] = state.totals[UNCOVERED]
        state.totals[UNCOVERED] += 1
    else:
        state.owner[row] = state.slot_sum[row] if times == 1 else k + 1
    state.losses[state.owner[row]] += state.weights[row]
