"""Centers and whole rows under capacities, for a few clusters whose costs are all at hand.

The search is simulated annealing over local optima. A step moves a center or takes out some rows, puts the rows back,
and descends by moving rows and centers. The descent may break the limits on loads at a *penalty* for each unit of
excess, which rises until they are kept. Loads add up exactly, so an excess of 0 is one.
"""

import math
from typing import NamedTuple

import numpy as np

from spark_fair.kernels.compiled import inner, kernel, outlined
from spark_fair.kernels.hashing import mix

_PENALTY_RISES = 7  # The penalty rises this often, ever faster, after which no cost outweighs an excess.
_PENALTY_GROWTH = 3.0  # Its first rise. Less would find cheaper repairs, in more descents.
_PENALTY_SPREAD = (
    4.0  # Descents begin up to this factor from the usual penalty. More suits more kinds of district, less well.
)
_FIRST_PENALTY = 20.0  # The factor for the first descent, of all clusters. Less would undo the long chains of a flow.
_OPENING_CHANCE = 0.8  # That a step opens a site. The other steps pack rows anew.
_JUMP_CHANCE = 0.5  # That the center for it comes from anywhere in the district. The others come from close by.
_RUINED_ROWS = (
    10  # The rows taken from a cluster whose center stays. More would change more, and seldom for the better.
)
_ROUNDING = 1 - 1e-12  # A move must bring a cost below this share of itself, so that rounding cannot make a cycle.

# The entries of `_State.counts`.
_DRAWS, _WORK, _SPARE = range(3)


class District(NamedTuple):
    """n rows, and the m sites that may serve them."""

    costs: np.ndarray
    """What each row costs at each site, (m, n). It is finite, and not negative."""
    demands: np.ndarray
    most: np.ndarray
    least: np.ndarray
    is_fixed: np.ndarray
    is_new: np.ndarray
    """Whether opening each site uses up one of the spare openings."""
    neighbours: np.ndarray
    """For each site, a few others to which its center may step."""


class Schedule(NamedTuple):
    """One run of the search."""

    steps: int
    temperature: float
    """The rise in cost that is accepted with a chance of 1 / e at first. It falls evenly to 0."""
    penalty: float
    """The middle of the penalties with which descents begin."""
    seed: int


class _State(NamedTuple):
    """k centers and their rows. Cluster k holds the rows that are taken out."""

    centers: np.ndarray
    clusters: np.ndarray
    table: np.ndarray
    """What each row costs at each center, (n, k)."""
    paid: np.ndarray
    """What each row costs at its own."""
    loads: np.ndarray
    most: np.ndarray
    least: np.ndarray
    members: np.ndarray
    """The rows of each cluster, (k + 1, n), in the first `sizes` places."""
    sizes: np.ndarray
    places: np.ndarray
    """The place of each row among those."""
    is_open: np.ndarray
    is_changed: np.ndarray
    """Whether each cluster has changed since the descent last looked at it."""
    counts: np.ndarray
    """The random numbers drawn, the work done, and the spare openings."""


@kernel
def anneal(district: District, centers: np.ndarray, clusters: np.ndarray, spare: int, run: Schedule) -> int:
    """Change `centers`, (k,), and `clusters`, (n,), to the best found: the least excess, and then the least cost.

    At most `spare` more of the centers become new ones. Returns the work, in costs read.
    """
    n, k = len(clusters), len(centers)
    state = _State(
        centers.copy(),
        np.full(n, k),
        np.empty((n, k)),
        np.zeros(n),
        np.zeros(k + 1),
        np.empty(k),
        np.empty(k),
        np.empty((k + 1, n), np.int32),
        np.zeros(k + 1, np.int64),
        np.arange(n),
        np.zeros(len(district.most), np.bool_),
        np.zeros(k + 1, np.bool_),
        np.zeros(3, np.int64),
    )
    state.sizes[k], state.counts[_DRAWS], state.counts[_SPARE] = n, run.seed, spare
    for row in range(n):
        state.members[k, row] = row
    for cluster in range(k):
        _open(district, state, cluster, centers[cluster])
    _restore(district, state, centers, clusters)
    held_centers, held_clusters = centers.copy(), clusters.copy()
    best = held = _score(state)
    for step in range(run.steps + 1):
        if step:
            _shake(district, state)
            penalty = run.penalty * _PENALTY_SPREAD ** (2 * _uniform(state) - 1)
        else:
            state.is_changed[:] = True
            penalty = run.penalty * _FIRST_PENALTY
        _put_back(district, state, penalty)
        allowed = held[1] - run.temperature * (1 - step / (run.steps + 1)) * math.log(_uniform(state))
        score = _settle(district, state, penalty, allowed if held[0] == 0 else np.inf)
        if score < (held[0], allowed):
            held = score
            _save(state, held_centers, held_clusters)
            if score < best:
                best = score
                _save(state, centers, clusters)
        else:
            _restore(district, state, held_centers, held_clusters)
        state.counts[_WORK] += 3 * n
    return state.counts[_WORK]


@outlined
def _shake(district: District, state: _State) -> None:
    """Near a random row, either open a site in place of a center, or take out some rows of two clusters."""
    k = len(state.centers)
    row = _dear_row(state) if _uniform(state) < 0.5 else _below(state, len(state.paid))
    cluster = state.clusters[row]
    if _uniform(state) < _OPENING_CHANCE:
        site = _below(state, len(district.most))
        for _ in range(_below(state, 3 * k)):
            other = _below(state, len(district.most))
            if state.is_open[site] or (
                not state.is_open[other] and district.costs[other, row] < district.costs[site, row]
            ):
                site = other
        closed = cluster
        if _uniform(state) < _JUMP_CHANCE:
            closed, other = _below(state, k), _below(state, k)
            closed = other if state.loads[other] < state.loads[closed] else closed
        if _may_open(district, state, closed, site):
            _take_out(district, state, closed, 1.0)
            _open(district, state, closed, site)
            for other in range(len(state.paid)):
                if state.table[other, closed] < state.paid[other]:
                    _move(district, state, other, k)
            return
    beside = _below(state, k)
    for _ in range(k):
        other = _below(state, k)
        if beside == cluster or (other != cluster and state.table[row, other] < state.table[row, beside]):
            beside = other
    for ruined in (cluster, beside):
        _take_out(district, state, ruined, _RUINED_ROWS / (state.sizes[ruined] + 1))


@outlined
def _take_out(district: District, state: _State, cluster: int, chance: float) -> None:
    """Take each row out of a cluster with the given chance."""
    for place in range(state.sizes[cluster] - 1, -1, -1):
        if _uniform(state) < chance:
            _move(district, state, state.members[cluster, place], len(state.centers))


@outlined
def _put_back(district: District, state: _State, penalty: float) -> None:
    """Give the rows that were taken out, in random order, to the centers where they add least."""
    k = len(state.centers)
    while state.sizes[k]:
        row = state.members[k, _below(state, state.sizes[k])]
        best, least = 0, np.inf
        for cluster in range(k):
            added = state.table[row, cluster] + penalty * _added_excess(state, cluster, district.demands[row])
            if added < least:
                best, least = cluster, added
        _move(district, state, row, best)
        state.counts[_WORK] += 3 * k


@outlined
def _settle(district: District, state: _State, penalty: float, allowed: float) -> tuple[float, float]:
    """Descend under a rising penalty until no excess is left, or cost and penalty pass `allowed`. Returns the score."""
    k, growth = len(state.centers), 1.0
    for _ in range(_PENALTY_RISES + 1):
        cluster, unchanged = _below(state, k), 0
        while unchanged < k:
            cluster = cluster + 1 if cluster + 1 < k else 0
            unchanged += 1
            if state.is_changed[cluster]:
                state.is_changed[cluster], unchanged = False, 0
                _trade(district, state, cluster, penalty)
                _recentre(district, state, cluster, penalty)
        excess, cost = _score(state)
        if excess == 0 or cost + penalty * excess > allowed:
            break
        growth *= _PENALTY_GROWTH
        penalty *= growth
        for cluster in range(k):
            state.is_changed[cluster] = _excess(state.loads[cluster], state.most[cluster], state.least[cluster]) > 0
    return excess, cost


@inner
def _trade(district: District, state: _State, cluster: int, penalty: float) -> None:
    """Try each move of a row into or out of a cluster that saves cost, or costs less than the excess it may mend."""
    k = len(state.centers)
    for row in range(len(state.paid)):
        short = max(state.least[cluster] - state.loads[cluster], 0.0)
        worth = state.paid[row] + penalty * min(short, district.demands[row])
        if state.table[row, cluster] < worth and state.clusters[row] != cluster:
            _try_move(district, state, row, cluster, penalty)
    state.counts[_WORK] += len(state.paid) + k * state.sizes[cluster]
    for place in range(state.sizes[cluster] - 1, -1, -1):
        row = state.members[cluster, min(place, state.sizes[cluster] - 1)]
        over = max(state.loads[cluster] - state.most[cluster], 0.0)
        worth = state.paid[row] + penalty * min(over, district.demands[row])
        for other in range(k):
            if state.table[row, other] < worth and other != cluster and _try_move(district, state, row, other, penalty):
                break


@outlined
def _try_move(district: District, state: _State, row: int, target: int, penalty: float) -> bool:
    """Move a row to `target` if that gains, alone or with one of the rows there moving on or back. Tell if it did."""
    source, demand, k = state.clusters[row], district.demands[row], len(state.centers)
    before, after = state.paid[row], state.table[row, target]
    leaving = _added_excess(state, source, -demand)
    state.counts[_WORK] += 20
    if after - before * _ROUNDING + penalty * (leaving + _added_excess(state, target, demand)) < 0:
        _move(district, state, row, target)
        return True
    best, ejected, refuge = 0.0, -1, -1
    for place in range(state.sizes[target]):
        other = state.members[target, place]
        freed = district.demands[other]
        arriving = _added_excess(state, target, demand - freed)
        change = after - (before + state.paid[other]) * _ROUNDING
        swapped = change + state.table[other, source]
        swapped += penalty * (arriving + _added_excess(state, source, freed - demand))
        if swapped < best:
            best, ejected, refuge = swapped, other, source
        worth = best - change - penalty * (leaving + arriving)
        if worth > 0:
            state.counts[_WORK] += k
            for third in range(k):
                if state.table[other, third] < worth and third != source and third != target:
                    excess = leaving + arriving + _added_excess(state, third, freed)
                    chained = change + state.table[other, third] + penalty * excess
                    if chained < best:
                        best, ejected, refuge = chained, other, third
    state.counts[_WORK] += 6 * state.sizes[target]
    if ejected >= 0:
        _move(district, state, row, target)
        _move(district, state, ejected, refuge)
    return ejected >= 0


@inner
def _recentre(district: District, state: _State, cluster: int, penalty: float) -> None:
    """Move a center to the neighbouring site that serves its rows best, if that gains."""
    center, load, size = state.centers[cluster], state.loads[cluster], state.sizes[cluster]
    if district.is_fixed[center]:
        return
    excess, best, least = _excess(load, state.most[cluster], state.least[cluster]), center, 0.0
    for place in range(size):
        least += state.paid[state.members[cluster, place]] * _ROUNDING
    for site in district.neighbours[center]:
        if _may_open(district, state, cluster, site):
            cost = 0.0
            for place in range(size):
                cost += district.costs[site, np.uint64(state.members[cluster, place])]
            cost += penalty * (_excess(load, district.most[site], district.least[site]) - excess)
            if cost < least:
                best, least = site, cost
    state.counts[_WORK] += (size + 4) * district.neighbours.shape[1]
    if best != center:
        _open(district, state, cluster, best)


@inner
def _may_open(district: District, state: _State, cluster: int, site: int) -> bool:
    """Tell whether a cluster's center may move to a site."""
    center = state.centers[cluster]
    is_spared = state.counts[_SPARE] > 0 or district.is_new[center] or not district.is_new[site]
    return is_spared and not state.is_open[site] and not district.is_fixed[center]


@outlined
def _open(district: District, state: _State, cluster: int, site: int) -> None:
    """Move a cluster's center to a site, with its rows."""
    closed = state.centers[cluster]
    state.is_open[closed] = False
    state.is_open[site] = state.is_changed[cluster] = True
    state.counts[_SPARE] += np.int64(district.is_new[closed]) - np.int64(district.is_new[site])
    state.centers[cluster], state.most[cluster], state.least[cluster] = site, district.most[site], district.least[site]
    for row in range(len(state.paid)):
        state.table[row, cluster] = district.costs[site, row]
    for place in range(state.sizes[cluster]):
        row = state.members[cluster, place]
        state.paid[row] = district.costs[site, row]
    state.counts[_WORK] += len(state.paid)


@inner
def _move(district: District, state: _State, row: int, target: int) -> None:
    """Move a row to a cluster."""
    source = state.clusters[row]
    state.sizes[source] -= 1
    last = state.members[source, state.sizes[source]]
    state.members[source, state.places[row]], state.places[last] = last, state.places[row]
    state.members[target, state.sizes[target]], state.places[row] = row, state.sizes[target]
    state.sizes[target] += 1
    state.loads[source] -= district.demands[row]
    state.loads[target] += district.demands[row]
    state.clusters[row] = target
    state.paid[row] = state.table[row, target] if target < len(state.centers) else 0.0
    state.is_changed[source] = state.is_changed[target] = True
    state.counts[_WORK] += 20


@outlined
def _restore(district: District, state: _State, centers: np.ndarray, clusters: np.ndarray) -> None:
    """Bring the state to these centers and clusters, and count nothing as changed."""
    for cluster in range(len(centers)):
        if state.centers[cluster] != centers[cluster]:
            _open(district, state, cluster, centers[cluster])
    for row in range(len(clusters)):
        if state.clusters[row] != clusters[row]:
            _move(district, state, row, clusters[row])
    for cluster in range(len(centers)):  # A site that passed from one cluster to another was just marked as closed.
        state.is_open[centers[cluster]], state.is_changed[cluster] = True, False


@inner
def _save(state: _State, centers: np.ndarray, clusters: np.ndarray) -> None:
    """Copy out the centers and the clusters."""
    for cluster in range(len(centers)):
        centers[cluster] = state.centers[cluster]
    for row in range(len(clusters)):
        clusters[row] = state.clusters[row]


@inner
def _score(state: _State) -> tuple[float, float]:
    """Return the total excess and the total cost."""
    excess = cost = 0.0
    for cluster in range(len(state.centers)):
        excess += _excess(state.loads[cluster], state.most[cluster], state.least[cluster])
    for row in range(len(state.paid)):
        cost += state.paid[row]
    return excess, cost


@inner
def _excess(load: float, most: float, least: float) -> float:
    """Return how far a load is outside its limits."""
    return max(load - most, 0.0) + max(least - load, 0.0)


@inner
def _added_excess(state: _State, cluster: int, demand: float) -> float:
    """Return the change in a cluster's excess if its load grew by `demand`."""
    load, most, least = state.loads[cluster], state.most[cluster], state.least[cluster]
    return _excess(load + demand, most, least) - _excess(load, most, least)


@inner
def _dear_row(state: _State) -> int:
    """Draw a row with a chance in proportion to its cost."""
    left = _uniform(state) * _score(state)[1]
    for row in range(len(state.paid)):
        left -= state.paid[row]
        if left < 0:
            return row
    return _below(state, len(state.paid))


@inner
def _uniform(state: _State) -> float:
    """Draw a number between 0 and 1, and neither of them."""
    state.counts[_DRAWS] += 1
    return (float(np.int64(mix(np.uint64(state.counts[_DRAWS])) >> np.uint64(12))) + 0.5) * 2.0**-52


@inner
def _below(state: _State, count: int) -> int:
    """Draw a whole number from 0 to `count` - 1."""
    return int(_uniform(state) * count)
