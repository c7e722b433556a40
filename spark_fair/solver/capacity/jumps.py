"""Long jumps of centers, judged by the transport problem on gathered rows.

Capacities draw centers toward the crowds, and far. When a center with many rows leaves, loads shift along a chain of
others that no district holds, but a flow follows it. Rows are gathered into about ten *groups* for each center, which
may be split, so that a flow takes milliseconds. A reach is no rule here, but a fine that rises.
"""

from dataclasses import replace

import numpy as np

from spark_fair.solver.capacity.flow import Transport, transport_near
from spark_fair.solver.capacity.levelling import terms_of
from spark_fair.solver.capacity.packing import Budget, Packing, added_by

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
_REMOTENESS = 4  # For the longest distance, groups are drawn by this power of the way. Less would skip remote rows.
_STAGES = 8  # Its terms are weighed anew this often. Fewer would go by the centers of long ago.
_FINED_FROM = 0.985  # Of a reach. A fine that began at its end would be too slight to keep rows within it.
_MOST_OVERSHOOT = 10  # A fine grows no further than so many reaches beyond one.
_FLOWS = 6  # After a jump, with the centers recentred between them. More would judge it more truly.
_HOPE = 1.5  # They end unless so many times the last gain would make the jump pay. More would leave time for fewer.
_IDLE_CHANCE = 0.25  # That the center that would be missed least jumps, and then the next. More would try fewer.
_DRAWN_SITES = 3, 10, 40  # It jumps to the best of so many. More would try the same few every time.

_COST_WORK = 1  # The counted work, in about nanoseconds, for one cost that is read to recentre.


def suits(packing: Packing) -> bool:
    """Say whether the clusters are large and few enough for jumps, and some center may move."""
    k = packing.k
    has_groups = len(packing.weights) >= _LEAST_CENTER_ROWS * k and _LEAST_CENTER_GROUPS * k <= _MOST_GROUPS
    return bool(has_groups and packing.is_fixed.sum() < k)


def jumped_for_total(packing: Packing, centers: np.ndarray, reach: np.ndarray, budget: Budget) -> np.ndarray:
    """Return centers with a lower total, for rows that should keep their `reach`."""
    random = np.random.default_rng(budget.seed)
    tolls = np.zeros(packing.k)
    for center_groups, fines, share, nudge_chance in _LEVELS:
        sites, groups = _gathered(packing, centers, center_groups, random)
        charges, overshoots = _tables(packing, sites, groups, reach)
        search = _Jumps(packing, sites, np.bincount(groups, packing.demands), charges)
        places = np.searchsorted(sites, centers)
        flow = search.flow(places, tolls)
        for part, fine in enumerate(fines, 1):
            paid = charges[np.arange(len(charges)), places[flow.clusters]].sum()
            search.costs = charges + fine * paid / packing.weights.sum() * overshoots
            end = replace(budget, work=share * budget.work * part / len(fines))
            places, flow = search.run(places, flow.tolls, end, nudge_chance, random)
        centers, tolls = sites[places], flow.tolls
    return centers


def jumped_for_worst(
    packing: Packing, centers: np.ndarray, radii: np.ndarray, alpha: float | None, budget: Budget
) -> np.ndarray:
    """Return centers with a shorter longest distance at `alpha`, or with no `alpha` a lower product of the two."""
    assert packing.nearest is not None
    random = np.random.default_rng(budget.seed)
    center_groups, _, _, nudge_chance = _LEVELS[0]
    rated = replace(packing, weights=np.ones(len(radii)), power=_REMOTENESS)
    sites, groups = _gathered(rated, centers, center_groups, random)
    sites = np.union1d(sites, random.choice(packing.nearest[:, 0], groups.max() + 1))  # Fairness needs finer ones.
    shortest = np.concatenate([table.min(axis=1) for _, table in packing.blocks(centers)])
    terms = terms_of(packing, radii, alpha, shortest.max(where=shortest < np.inf, initial=0), is_rough=True)
    parts = np.zeros((len(terms), groups.max() + 1, len(sites)))
    for rows, table in packing.blocks(sites):
        parts += [added_by(groups[rows], parts.shape[1], term.parts(rows, table)) for term in terms]

    search = _Jumps(packing, sites, np.bincount(groups, packing.demands), parts[0])
    places, tolls = np.searchsorted(sites, centers), np.zeros(packing.k)
    for stage in range(1, _STAGES + 1):
        paid = parts[:, :, places].min(axis=2)
        rates = [term.rating(own)(part) for term, own, part in zip(terms, paid, parts, strict=True)]
        search.costs = np.sum(rates, axis=0)
        end = replace(budget, work=budget.work * stage / _STAGES)
        places, flow = search.run(places, tolls, end, nudge_chance, random)
        tolls = flow.tolls
    return sites[places]


class _Jumps:
    """Moves centers among a few sites, by whose places it names them. `costs` has those of each group at each."""

    def __init__(self, packing: Packing, sites: np.ndarray, demands: np.ndarray, costs: np.ndarray) -> None:
        self.costs = costs
        self.work = 0.0
        self._demands = demands
        self._most, self._least = packing.most[sites], packing.least[sites]
        self._is_fixed, self._is_new = packing.is_fixed[sites], packing.is_new[sites]
        self._most_new = packing.most_new

    def run(
        self, centers: np.ndarray, tolls: np.ndarray, budget: Budget, nudge_chance: float, random: np.random.Generator
    ) -> tuple[np.ndarray, Transport]:
        """Try jumps and nudges, and keep those that gain, until all work so far comes to the budget's."""
        centers, flow = self.settled(centers, tolls)
        while self.work < budget.work and not budget.is_up():
            move = self.nudge if random.random() < nudge_chance else self.jump
            trial = self.settled(*move(centers, flow, random), to_beat=np.inf if flow.excess else flow.total)
            centers, flow = min((centers, flow), trial, key=lambda each: (each[1].excess, each[1].total))
        return centers, flow

    def settled(self, centers: np.ndarray, tolls: np.ndarray, to_beat: float = np.inf) -> tuple[np.ndarray, Transport]:
        """Alternate between the flow and moving each center to where its groups pay least, while there is hope."""
        flow = self.flow(centers, tolls)
        for _ in range(_FLOWS - 1):
            moved = self._recentred(centers, flow.clusters)
            if (moved == centers).all():
                break
            before = flow.total
            centers, flow = moved, self.flow(moved, flow.tolls)
            if flow.total - _HOPE * (before - flow.total) > to_beat:
                break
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
        """Give out the groups, from tolls that are nearly right."""
        flow = transport_near(self.costs[:, centers], self._demands, self._most[centers], self._least[centers], tolls)
        self.work += flow.work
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
    packing: Packing, centers: np.ndarray, center_groups: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Gather the rows around so many anchors for each center. Returns the sites to try, rising, and each row's group.

    The first anchors are the centers. The others are sites drawn in rounds, by demand and by the way to those so far.
    """
    assert packing.nearest is not None
    n, count = len(packing.weights), min(center_groups * packing.k, _MOST_GROUPS)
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
    largest = np.argsort(-packing.most, kind="stable")[: packing.k]
    sites = np.unique(np.concatenate([anchors, largest, packing.kept]))
    return np.arange(len(packing.most)) if len(packing.most) <= count else sites, np.unique(
        groups, return_inverse=True
    )[1]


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
