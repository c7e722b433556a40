"""Long jumps of centers, judged by the transport problem on gathered rows.

Capacities draw centers toward the crowds, and far. When a center with many rows leaves, loads shift along a chain of
others that no district holds, but a flow follows it. Rows are gathered into about ten *groups* for each center, which
may be split, so that a flow takes milliseconds. A reach is no rule here, but a fine that rises.
"""

from dataclasses import replace

import numpy as np

from spark_fair.solver.capacity.flow import Arcs, Transport, transport
from spark_fair.solver.capacity.packing import Budget, Packing, added_by, smallest

# For each level: the groups for each center, the fines in turn, its share of the work, and the chance of a nudge.
# A fine is in mean charges, for a row at twice its reach. High ones at first would bar every jump.
_LEVELS = (10, (0.3, 1), 0.6, 0.3), (30, (5, 30, 300), 0.4, 0.9)
_NUDGED_ONE_IN = 50  # One center is nudged at a time, and one more for so many. More would seldom all gain.
_NEAR_CLUSTERS = 3  # The groups of about so many clusters judge a nudge. More would change little.
_BEST_CHANCE = 0.4  # That it goes to the site that seems best, and then the next.
_MOST_GROUPS = 2000  # This limits memory, since each group has a cost at about as many sites.
_LEAST_CENTER_GROUPS = 4  # With fewer, the flow says little about the rows.
_LEAST_CENTER_ROWS = 15  # With fewer rows, districts jump as well, and know about whole rows.
_GATHERING_ROUNDS = 6  # More would spread the groups more evenly.
_WORST_POWER = 6  # The total of this power of the distances stands for the longest. More would see only one row.
_FINED_FROM = 0.985  # Of a reach. A fine that began at its end would be too slight to keep rows within it.
_MOST_OVERSHOOT = 10  # A fine grows no further than so many reaches beyond one.
_CHOICES = 4  # The centers that a group is offered at a time. More would slow each flow.
_OFFERS = 4  # The most rounds of offers, while the limits cannot be kept.
_FLOWS = 4  # After a jump, with the centers recentred between them. More would judge it more truly.
_IDLE_CHANCE = 0.25  # That the center that would be missed least jumps, and then the next. More would try fewer.
_DRAWN_SITES = 3, 10, 40  # It jumps to the best of so many. More would try the same few every time.

# Calibrations of counted work, in about nanoseconds.
_FLOW_WORK = 400_000  # Setting up a flow.
_COST_WORK = 1  # One cost that is read to recentre.


def jumped(
    packing: Packing, centers: np.ndarray, reach: np.ndarray, is_worst: bool, budget: Budget
) -> np.ndarray | None:
    """Return better centers for rows that should keep their `reach`, or None if the packing does not suit the method.

    They suit the total or, if it `is_worst`, the longest distance.
    """
    k, n = packing.k, len(reach)
    if n < _LEAST_CENTER_ROWS * k or _LEAST_CENTER_GROUPS * k > _MOST_GROUPS or packing.is_fixed.sum() == k:
        return None
    random = np.random.default_rng(budget.seed)
    rated = replace(packing, weights=np.ones(n), power=_WORST_POWER) if is_worst else packing
    largest = np.argsort(-packing.most, kind="stable")[:k]
    tolls = np.zeros(k)
    for center_groups, fines, share, nudge_chance in _LEVELS:
        count = min(center_groups * k, _MOST_GROUPS)
        anchors, groups = _gathered(rated, centers, count, random)
        sites = np.unique(np.concatenate([anchors, largest, packing.kept]))
        sites = np.arange(len(packing.most)) if len(packing.most) <= count else sites
        charges, overshoots = _tables(rated, sites, groups, reach)
        search = _Jumps(packing, sites, np.bincount(groups, packing.demands), charges)
        places = np.searchsorted(sites, centers)
        flow = search.flow(places, tolls)
        for part, fine in enumerate(fines, 1):
            paid = charges[np.arange(len(charges)), places[flow.clusters]].sum()
            search.costs = charges + fine * paid / rated.weights.sum() * overshoots
            places, flow = search.settled(places, flow.tolls)
            while search.work < share * budget.work * part / len(fines) and not budget.is_up():
                is_nudge = random.random() < nudge_chance
                trial = search.settled(*(search.nudge if is_nudge else search.jump)(places, flow, random))
                places, flow = min((places, flow), trial, key=lambda each: (each[1].excess, each[1].total))
        centers, tolls = sites[places], flow.tolls
    return centers


class _Jumps:
    """Moves centers among a few sites, by whose places it names them. `costs` has those of each group at each."""

    def __init__(self, packing: Packing, sites: np.ndarray, demands: np.ndarray, costs: np.ndarray) -> None:
        self.costs = costs
        self.work = 0.0
        self._demands = demands
        self._most, self._least = packing.most[sites], packing.least[sites]
        self._is_fixed, self._is_new = packing.is_fixed[sites], packing.is_new[sites]
        self._most_new = packing.most_new

    def settled(self, centers: np.ndarray, tolls: np.ndarray) -> tuple[np.ndarray, Transport]:
        """Alternate between the flow and moving each center to where its groups pay least."""
        flow = self.flow(centers, tolls)
        for _ in range(_FLOWS - 1):
            moved = self._recentred(centers, flow.clusters)
            if (moved == centers).all():
                break
            centers, flow = moved, self.flow(moved, flow.tolls)
        return centers, flow

    def jump(self, centers: np.ndarray, flow: Transport, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Move a center that would be little missed to a site that would save much. Returns centers and tolls."""
        demands, tolls = self._demands, flow.tolls
        priced = self.costs[:, centers] + demands[:, None] * tolls
        best = priced.argmin(axis=1)
        first, second = np.sort(np.c_[priced, priced.max(axis=1)], axis=1)[:, :2].T
        missed = np.bincount(best, second - first + demands * tolls[best], len(centers))
        free = np.flatnonzero(~self._is_fixed[centers])
        leaving = free[np.argsort(missed[free], kind="stable")[(random.geometric(_IDLE_CHANCE) - 1) % len(free)]]

        drawn = random.permutation(self._open_to(centers, leaving))[: random.choice(_DRAWN_SITES)]
        if not len(drawn):
            return centers, tolls
        gains = np.maximum(first[:, None] - self.costs[:, drawn], 0)
        drawing = np.maximum((demands[:, None] * (gains > 0)).sum(axis=0), np.finfo(float).tiny)
        chosen = (gains.sum(axis=0) * np.minimum(self._most[drawn], drawing) / drawing).argmax()
        centers, tolls = centers.copy(), tolls.copy()
        centers[leaving], tolls[leaving] = drawn[chosen], tolls[best[gains[:, chosen].argmax()]]
        return centers, tolls

    def nudge(self, centers: np.ndarray, flow: Transport, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Move a few centers to sites that would be nearly as good under the tolls. Returns centers and tolls."""
        centers, k = centers.copy(), len(centers)
        free = random.permutation(np.flatnonzero(~self._is_fixed[centers]))
        for moving in free[: 1 + k // _NUDGED_ONE_IN]:
            if len(sites := self._open_to(centers, moving)):
                priced = self.costs[:, centers] + self._demands[:, None] * flow.tolls
                priced[:, moving] = priced.max(axis=1)
                worth = priced.min(axis=1) - self._demands * flow.tolls[moving]  # The most that a group would pay here.
                keenest = np.argsort(self.costs[:, centers[moving]] - worth, kind="stable")
                near = keenest[: _NEAR_CLUSTERS * len(worth) // k]
                gains = np.maximum(worth[near, None] - self.costs[near][:, sites], 0).sum(axis=0)
                ranked = sites[np.argsort(-gains, kind="stable")]
                centers[moving] = ranked[(random.geometric(_BEST_CHANCE) - 1) % len(sites)]
        return centers, flow.tolls

    def _open_to(self, centers: np.ndarray, moving: int) -> np.ndarray:
        """Return the sites to which one of the centers may move."""
        is_open = ~self._is_new | (self._is_new[centers].sum() - self._is_new[centers[moving]] < self._most_new)
        is_open[centers] = False
        return np.flatnonzero(is_open)

    def flow(self, centers: np.ndarray, tolls: np.ndarray) -> Transport:
        """Offer each group its cheapest few centers under the tolls, and more while the limits cannot be kept."""
        costs, lines = self.costs[:, centers], np.arange(len(self._demands))[:, None]
        is_offered = np.zeros(costs.shape, bool)
        for _ in range(_OFFERS):
            is_offered[lines, smallest(costs + self._demands[:, None] * tolls, _CHOICES)] = True
            groups, clusters = np.nonzero(is_offered)
            arcs = Arcs(groups, clusters, costs[is_offered])
            flow = transport(arcs, self._demands, self._most[centers], self._least[centers])
            self.work += flow.work + _FLOW_WORK
            tolls = flow.tolls
            if not flow.excess:
                break
        return flow

    def _recentred(self, centers: np.ndarray, clusters: np.ndarray) -> np.ndarray:
        """Move each center to the site where its groups pay least, if that holds them and no other center wants it."""
        k = len(centers)
        totals = added_by(clusters, k, self.costs)
        self.work += _COST_WORK * self.costs.size
        loads = np.clip(np.bincount(clusters, self._demands, k), self._least[centers], self._most[centers])[:, None]
        stays = totals[np.arange(k), centers]
        totals[(self._most < loads) | (self._least > loads)] = np.inf
        if self._most_new < k:
            totals[~self._is_new[centers][:, None] & self._is_new] = np.inf
        totals[:, centers] = np.inf
        best = totals.argmin(axis=1)
        moves = (totals[np.arange(k), best] < stays) & ~self._is_fixed[centers] & (np.bincount(best)[best] == 1)
        return np.where(moves, best, centers)


def _gathered(
    packing: Packing, centers: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Choose about `count` sites, and return them with the group of each row, which is that of its nearest.

    The first are the centers. The others are drawn in rounds, by demand and by the way to those so far.
    """
    assert packing.nearest is not None
    n = len(packing.weights)
    anchors, new = centers[:0], centers
    groups, lengths = np.zeros(n, np.int64), np.full(n, np.inf)
    for _ in range(_GATHERING_ROUNDS + 1):
        for rows, table in packing.blocks(new) if len(new) else ():
            groups[rows] = np.where(
                table.min(axis=1) < lengths[rows], len(anchors) + table.argmin(axis=1), groups[rows]
            )
            lengths[rows] = np.minimum(lengths[rows], table.min(axis=1))
        anchors = np.append(anchors, new)
        ways = np.minimum(lengths / (lengths.max(where=lengths < np.inf, initial=0) or 1), 1)
        parts = packing.weights * ways**packing.power, packing.demands
        chances = np.sum([part / (part.sum() or 1) for part in parts], axis=0)
        drawn = np.argsort(-chances / (1 - random.random(n)), kind="stable")[: (count - packing.k) // _GATHERING_ROUNDS]
        new = np.setdiff1d(packing.nearest[drawn, 0], anchors)
    return anchors, np.unique(groups, return_inverse=True)[1]


def _tables(
    packing: Packing, sites: np.ndarray, groups: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Total for each group and site what the rows pay there, and how many reaches they go beyond their own."""
    charges, overshoots = np.zeros((2, groups.max() + 1, len(sites)))
    heft = np.maximum(packing.weights, packing.weights.mean())  # A light row has its rights too.
    longest = 0.0
    for rows, table in packing.blocks(sites):
        longest = longest or table.max(where=table < np.inf, initial=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            beyond = np.where(table < np.inf, np.fmax(table / reach[rows, None] - _FINED_FROM, 0), np.inf)
        rates = np.where(table < np.inf, table / (longest or 1), 1) ** packing.power
        charges += added_by(groups[rows], len(charges), packing.weights[rows, None] * rates)
        overshoots += added_by(groups[rows], len(charges), heft[rows, None] * np.minimum(beyond, _MOST_OVERSHOOT))
    return charges, overshoots
