"""Swaps for the weighted p-median on sparse pairs, under simulated annealing.

A site is tried against all centers in one scan of its pairs, as in FasterPAM (Schubert and Rousseeuw, 2021).
"""

import math
from typing import NamedTuple

import numpy as np

from spark_fair.kernels.compiled import inner, kernel, outlined
from spark_fair.kernels.hashing import mix
from spark_fair.kernels.pairs import Pairs

LIGHT = 0.01  # a guard of less mass is light

_LIGHT_GROWTH = 1.05  # of the light guards' penalties in one period
_MOST_PENALTY = 1e6  # times its floor: a higher one would round the charges away
_MOST_OFFERS = 100  # sites that are tried in one repair
_TRIAL_WORK = 20  # of one trial, beside its pairs
_SWAP_WORK = 5  # of entering or removing a pair, where scanning it takes 1
_NOISE = 1e-13  # of the sums that make a gain: less than this may be rounding


class Median(NamedTuple):
    """Site s offers the rows `rows[starts[s] : starts[s + 1]]` those `charges`. A row pays at most its `fallback`."""

    starts: np.ndarray
    rows: np.ndarray
    charges: np.ndarray
    fallback: np.ndarray


class Guards(NamedTuple):
    """The rows from `first` on pay 0 within reach and 1 beyond it, so that their weights are penalties.

    `sites` lists the sites within each one's reach. Those out of reach may have `masses` that add up to `room`. No
    penalty falls under its entry in `floors`.
    """

    first: int
    sites: Pairs
    masses: np.ndarray
    room: float
    floors: np.ndarray


class Schedule(NamedTuple):
    """How `work` is spent, at a `temperature`. After each `period` of it, penalties fade by the factor `fading`.

    A repair raises a penalty by the share `overbid` more than it must. If it `only_repairs`, the search makes no other
    swap, and ends once the guards are within reach.
    """

    temperature: float
    work: float
    period: float
    fading: float
    overbid: float
    only_repairs: bool
    seed: int


class Keeping(NamedTuple):
    """Centers that `is_locked` marks stay. No more than `room` others may leave the sites that `is_kept` marks."""

    is_locked: np.ndarray
    is_kept: np.ndarray
    room: int


class _State(NamedTuple):
    """Each row's pairs with centers form a chain from `head` along `after`, cheapest first.

    `paid`, (rows, 2), holds the two least charges, and `slot` the center of the first, or k if there is none. `loss`
    is what closing each center would add to the total. `tally` holds the total without penalties, and the mass and the
    number of the guards that are out of reach.
    """

    weights: np.ndarray
    paid: np.ndarray
    slot: np.ndarray
    head: np.ndarray
    after: np.ndarray
    slot_of_pair: np.ndarray
    loss: np.ndarray
    tally: np.ndarray


class _Scratch(NamedTuple):
    """For a trial: `relief` is the part of each center's loss that the site would make up, and is 0 between trials.

    `is_barred`, (2, k), marks the centers that a site may not replace, and `weakest`, (2,), holds the other one that
    would be missed least. The second of each is for a site that `is_kept`, and the first for any other.
    """

    is_kept: np.ndarray
    is_barred: np.ndarray
    weakest: np.ndarray
    relief: np.ndarray
    touched: np.ndarray


@kernel
def joined_rows(median: Median, more: Pairs, fallback: np.ndarray) -> Median:
    """With further rows. `more` lists them by site, numbered from 0, with their charges in place of lengths."""
    starts, count = median.starts + more.starts, len(median.fallback)
    rows, charges = np.empty(starts[-1], np.uint32), np.empty(starts[-1])
    for site in range(len(starts) - 1):
        used = np.uint64(starts[site])
        for at in range(np.uint64(median.starts[site]), np.uint64(median.starts[site + 1])):
            rows[used], charges[used] = median.rows[at], median.charges[at]
            used += np.uint64(1)
        for at in range(np.uint64(more.starts[site]), np.uint64(more.starts[site + 1])):
            rows[used], charges[used] = more.sites[at] + count, more.lengths[at]
            used += np.uint64(1)
    return Median(starts, rows, charges, np.concatenate((median.fallback, fallback)))


@kernel
def anneal(
    median: Median, weights: np.ndarray, guards: Guards, centers: np.ndarray, keeping: Keeping, schedule: Schedule
) -> tuple[np.ndarray, float]:
    """Swap the `centers` and change the guards' `weights`, both in place. It ends early where nothing can change.

    Returns the best centers seen that keep the guards within reach, or none, and the work that was spent.
    """
    k, site_count = len(centers), len(median.starts) - 1
    state, is_open = _empty_state(median, weights, guards, k), np.zeros(site_count, np.bool_)
    work = float(len(weights))
    for slot in range(k):
        is_open[centers[slot]] = True
        work += _open(median, state, guards, centers[slot], slot)
    best, least = centers.copy(), state.tally[0] if _is_feasible(state, guards) else np.inf
    is_kept, room = keeping.is_kept, keeping.room
    is_barred, weakest = np.zeros((2, k), np.bool_), np.zeros(2, np.int64)
    scratch = _Scratch(is_kept, is_barred, weakest, np.zeros(k + 1), np.empty(len(weights) + 2, np.int64))
    order, dice = _shuffled(site_count, schedule.seed), mix(np.uint64(schedule.seed))
    temperature = schedule.temperature
    next_change = next_look = next_repair = work
    turn = idle = np.int64(0)
    end = work + schedule.work
    while work < end and idle < site_count:
        if work >= next_change:
            _change_penalties(state, guards, schedule.fading)
            work += len(guards.masses)
            next_change = work + schedule.period
        if work >= next_look:
            _find_weakest(state.loss, centers, keeping, room, scratch)
            next_look = work + 20 * k
        dice = mix(dice)
        if schedule.only_repairs and _is_feasible(state, guards):
            break
        if (schedule.only_repairs or work >= next_repair) and not _is_feasible(state, guards):
            site, slot, change, spent = _repair(median, state, guards, scratch, dice, schedule.overbid)
            work += spent
            next_repair = work + spent / 2
        else:
            site, turn = order[turn], (turn + 1) % site_count
            if temperature == 0 and _is_feasible(state, guards):
                idle += 1
            work += _TRIAL_WORK
            if is_open[site]:
                continue
            slot, change = _trial(median, state, scratch, site)
            work += median.starts[site + 1] - median.starts[site]
        if change < 0 or (change < 30 * temperature and change < -temperature * _log_uniform(dice)):
            work += _close(median, state, guards, centers[slot]) + _open(median, state, guards, site, slot)
            is_open[centers[slot]], is_open[site] = False, True
            if is_kept[site] != is_kept[centers[slot]]:
                room += 1 if is_kept[site] else -1
                next_look = work
            centers[slot], idle = site, np.int64(0)
            if state.tally[0] < least and _is_feasible(state, guards):
                least = state.tally[0]
                for each in range(k):
                    best[each] = centers[each]
    return best[: k if least < np.inf else 0], work


@kernel
def _empty_state(median: Median, weights: np.ndarray, guards: Guards, k: int) -> _State:
    count, pairs = len(weights), len(median.rows)
    paid, tally = np.empty((count, 2)), np.zeros(3)
    slot, head = np.empty(count, np.uint32), np.empty(count, np.int32)
    for row in range(count):
        paid[row, 0] = paid[row, 1] = median.fallback[row]
        slot[row], head[row] = k, -1
        if row < guards.first:
            tally[0] += weights[row] * median.fallback[row]
        else:
            tally[1] += guards.masses[row - guards.first]
            tally[2] += 1
    chains = np.empty(pairs, np.int32), np.empty(pairs, np.int32)
    return _State(weights, paid, slot, head, chains[0], chains[1], np.zeros(k + 1), tally)


@kernel
def _shuffled(count: int, seed: int) -> np.ndarray:
    order, dice = np.arange(count), np.uint64(seed)
    for at in range(count):
        dice = mix(dice)
        other = np.int64(dice % np.uint64(at + 1))
        order[at], order[other] = order[other], order[at]
    return order


@inner
def _log_uniform(dice: np.uint64) -> float:
    return math.log((float(dice >> np.uint64(12)) + 0.5) * 2.0**-52)


@inner
def _is_feasible(state: _State, guards: Guards) -> bool:
    return bool(state.tally[2] == 0 or state.tally[1] <= guards.room)


@inner
def _find_weakest(loss: np.ndarray, centers: np.ndarray, keeping: Keeping, room: int, scratch: _Scratch) -> None:
    """For each kind of site, mark the centers that it may not replace, and find the other one that is missed least."""
    for kind in range(2):
        weakest, least = 0, np.inf
        for slot in range(len(centers)):
            is_barred = keeping.is_locked[slot] or (kind == 0 and room <= 0 and keeping.is_kept[centers[slot]])
            scratch.is_barred[kind, slot] = is_barred
            if loss[slot] < least and not is_barred:
                weakest, least = slot, loss[slot]
        scratch.weakest[kind] = weakest


@outlined
def _trial(median: Median, state: _State, scratch: _Scratch, site: int) -> tuple[int, float]:
    """The center that `site` could best replace, and the change in the total, which is infinite if there is none."""
    is_barred, relief, touched = scratch.is_barred, scratch.relief, scratch.touched
    kind = 1 if scratch.is_kept[site] else 0
    k, weakest = is_barred.shape[1], scratch.weakest[kind]
    if is_barred[kind, weakest]:
        return weakest, np.inf
    gain, run, current, count = 0.0, 0.0, np.uint32(k), np.uint64(0)
    for at in range(np.uint64(median.starts[site]), np.uint64(median.starts[site + 1])):
        row, charge = median.rows[at], median.charges[at]
        if state.slot[row] != current:  # neighbouring rows tend to share a center
            relief[current] += run
            touched[count] = current
            count += np.uint64(1)
            current, run = state.slot[row], 0.0
        first, second = state.paid[row, 0], state.paid[row, 1]
        higher = charge if charge > first else first
        gain += state.weights[row] * (higher - charge)
        run += state.weights[row] * (second - (higher if higher < second else second))
    relief[current] += run
    touched[count] = current
    best, least = weakest, state.loss[weakest] - relief[weakest]
    for place in range(count + np.uint64(1)):
        slot = touched[place]
        if slot < k and not is_barred[kind, slot] and state.loss[slot] - relief[slot] < least:
            best, least = slot, state.loss[slot] - relief[slot]
        relief[slot] = 0.0
    return best, least - gain + _NOISE * (abs(state.loss[best]) + gain + abs(state.tally[0]))


@outlined
def _repair(
    median: Median, state: _State, guards: Guards, scratch: _Scratch, dice: np.uint64, overbid: float
) -> tuple[int, int, float, int]:
    """Find the best swap that brings a random guard within reach, and raise its penalty until that swap pays.

    Returns the site, the center, the change in the total, which is infinite if there is no such swap, and the work.
    """
    count, guard, work = len(guards.masses), int(np.int64(dice % np.uint64(len(guards.masses)))), _TRIAL_WORK
    site, slot, least = 0, 0, np.inf
    for _ in range(count):
        guard = guard + 1 if guard + 1 < count else 0
        if state.paid[guards.first + guard, 0] > 0 and guards.masses[guard] >= LIGHT:
            break
        work += 1
    else:
        return site, slot, least, work + 20 * count
    first, last = guards.sites.starts[guard], guards.sites.starts[guard + 1]
    stride = (last - first) // _MOST_OFFERS + 1
    for at in range(first + np.int64(mix(dice) % np.uint64(stride)), last, stride):
        offer = int(np.int64(guards.sites.sites[at]))
        replaced, change = _trial(median, state, scratch, offer)
        work += _TRIAL_WORK + median.starts[offer + 1] - median.starts[offer]
        if change < least:
            site, slot, least = offer, replaced, change
    if 0 <= least < np.inf:
        row = guards.first + guard
        rise = least + overbid * (state.weights[row] + least)
        state.weights[row] += rise
        least -= rise
    return site, slot, least, work


@outlined
def _open(median: Median, state: _State, guards: Guards, site: int, slot: int) -> int:
    """Make `site` the center `slot`. Returns the work."""
    state.loss[slot] = 0.0
    for at in range(median.starts[site], median.starts[site + 1]):
        row, before, rank = median.rows[at], np.int64(-1), 0
        behind = np.int64(state.head[row])
        while behind >= 0 and median.charges[behind] <= median.charges[at]:
            before, behind = behind, np.int64(state.after[behind])
            rank += 1
        state.after[at], state.slot_of_pair[at] = behind, slot
        if before < 0:
            state.head[row] = at
        else:
            state.after[before] = at
        if rank < 2:
            _recount(median, state, guards, row)
    return int(_SWAP_WORK * (median.starts[site + 1] - median.starts[site]))


@outlined
def _close(median: Median, state: _State, guards: Guards, site: int) -> int:
    """Close the center at `site`. Returns the work."""
    for at in range(median.starts[site], median.starts[site + 1]):
        row = median.rows[at]
        before = np.int64(state.head[row])
        if before == at:
            state.head[row] = state.after[at]
        else:
            while state.after[before] != at:
                before = np.int64(state.after[before])
            state.after[before] = state.after[at]
        if median.charges[at] <= state.paid[row, 1]:
            _recount(median, state, guards, row)
    return int(_SWAP_WORK * (median.starts[site + 1] - median.starts[site]))


@inner
def _recount(median: Median, state: _State, guards: Guards, row: np.uint32) -> None:
    """Read the row's two least charges off its chain, and bring the losses and the tally up to date."""
    weight, before, head = state.weights[row], state.paid[row, 0], state.head[row]
    state.loss[state.slot[row]] -= weight * (state.paid[row, 1] - before)
    first = second = median.fallback[row]
    state.slot[row] = len(state.loss) - 1
    if head >= 0:
        first, state.slot[row] = median.charges[head], state.slot_of_pair[head]
        if state.after[head] >= 0:
            second = median.charges[state.after[head]]
    state.paid[row, 0], state.paid[row, 1] = first, second
    state.loss[state.slot[row]] += weight * (second - first)
    if row < guards.first:
        state.tally[0] += weight * (first - before)
    elif (first > 0) != (before > 0):
        sign = 1.0 if first > 0 else -1.0
        state.tally[1] += sign * guards.masses[row - guards.first]
        state.tally[2] += sign


@outlined
def _change_penalties(state: _State, guards: Guards, fading: float) -> None:
    """Let penalties fade. Those of light guards are too many to repair one by one, so they rise and fall together."""
    together = 1 / _LIGHT_GROWTH if _is_feasible(state, guards) else _LIGHT_GROWTH
    for guard in range(len(guards.masses)):
        row, floor = guards.first + guard, guards.floors[guard]
        weight = state.weights[row] * (together if guards.masses[guard] < LIGHT else fading)
        weight = min(max(weight, floor), _MOST_PENALTY * floor)
        state.loss[state.slot[row]] += (weight - state.weights[row]) * (state.paid[row, 1] - state.paid[row, 0])
        state.weights[row] = weight
