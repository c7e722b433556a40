"""The transport problem: the least total for given centers, if rows may be split among them.

It is solved by the network simplex of LEMON, through pylmcf. Its duals are the centers' *tolls*: each row goes where
its charge, plus its demand times the toll, is least. Fewer rows are split than there are centers.
"""

from typing import NamedTuple

import numpy as np

from spark_fair.solver.capacity.packing import Loading, Packing, smallest

_COST_STEPS = 2.0**40  # The dearest pair, as a whole number. More would be finer, and could overflow along a path.
_CHOICES = 8  # The centers that a row is offered in one round. More would save rounds, and slow each.
_MOST_ROUNDS = 30  # Rounds of offers. Fewer would cut short a flow that has to fill centers from afar.
_NEAR_CHOICES = 4  # The same under tolls that are nearly right.
_NEAR_ROUNDS = 4  # The most rounds of such offers, while the limits cannot be kept.
_FINE = 1e4  # A pair out of reach, in dearest pairs within it. More would coarsen the costs of those.
_FREE_ROWS = 50  # For each center, in the last flow of a rounding. Fewer would be lighter, and have to go farther.
_MARGIN = 2.0  # The room held back for a rounding, in standard deviations of their demands. More would be wasted.
_GAIN_TOLERANCE = 1e-9  # The share of the dearest pair that an offer must save. Less would chase rounding errors.

# Calibrations of counted work, in about nanoseconds.
_FLOW_WORK = 400_000  # Setting up a flow.
_PAIR_WORK = 1500  # One pair in a flow.
_PRICING_WORK = 40  # One pair in a pass.


class Arcs(NamedTuple):
    """The centers that rows may go to. Every row has at least one pair, and no pair is listed twice."""

    rows: np.ndarray
    clusters: np.ndarray
    charges: np.ndarray
    """What the whole row adds to the total there. It is finite."""


class Transport(NamedTuple):
    """A solution of the transport problem."""

    clusters: np.ndarray
    """The center that takes the largest part of each row. This rounding may break a limit by the split rows."""
    dearest: np.ndarray
    """The dearest center that takes any part of each row."""
    tolls: np.ndarray
    """The toll of each center, for a unit of demand. It is positive at a full one, and negative at one at its least."""
    total: float
    """The total with split rows."""
    excess: float
    """The demand by which even split rows break the limits. It is 0 if they can be kept."""
    work: float


def transport(pairs: Arcs, demands: np.ndarray, most: np.ndarray, least: np.ndarray) -> Transport:
    """Send `demands`, (n,), along `pairs` at the least total, with loads between `least` and `most`, (k,).

    Limits that cannot be kept are broken by as little as can be.
    """
    from pylmcf import Graph

    n, k = len(demands), len(most)
    loading = Loading.of(demands, most, least)
    supplies, most, least = (np.rint(part / loading.unit).astype(np.int64) for part in loading[:3])
    order = np.lexsort((pairs.clusters, pairs.rows))
    rows, clusters, charges = (part[order] for part in pairs)
    has_demand = supplies[rows] > 0
    rates = np.divide(charges, demands[rows], out=np.zeros(len(rows)), where=has_demand)
    scale = _COST_STEPS / (rates.max() or 1)

    # Each center has an arc to the sink for its load, a dear one for an overload, and a dear one back for a shortfall.
    centers, sinks, dear = n + np.arange(k), np.full(k, n + k), np.full(k, int(_COST_STEPS) * (k + 1))
    free, wide = np.zeros(k, np.int64), np.maximum(supplies.sum(), least)
    graph = Graph(
        n + k + 1,
        np.concatenate([rows, centers.repeat(2), sinks]).astype(np.int32),
        np.concatenate([n + clusters, sinks.repeat(2), centers]).astype(np.int32),
    )
    graph.set_node_supply(np.concatenate([supplies, free, [-supplies.sum()]]))
    graph.set_edge_costs(np.concatenate([np.rint(rates * scale).astype(np.int64), np.c_[free, dear].ravel(), dear]))
    graph.set_edge_capacities(np.concatenate([2 * supplies[rows], np.c_[np.maximum(most, least), wide].ravel(), wide]))
    graph.set_edge_minimums(np.concatenate([np.zeros(len(rows), np.int64), np.c_[least, free].ravel(), free]))
    graph.solve()

    sent, potentials = graph.result()[: len(rows)], graph.potentials()
    tolls = (potentials[n + k] - potentials[centers]) / scale
    loads = np.bincount(clusters, sent, k)
    excess = float(np.maximum(loads - most, 0).sum() + np.maximum(least - loads, 0).sum()) * loading.unit
    firsts = np.searchsorted(rows, np.arange(n))
    largest = _leaders(np.where(has_demand, sent, -charges), rows, firsts)
    dearest = np.where(supplies > 0, _leaders(np.where(sent > 0, charges, -1), rows, firsts), largest)
    total = (charges * sent / np.maximum(supplies[rows], 1)).sum() + charges[largest][supplies == 0].sum()
    return Transport(clusters[largest], clusters[dearest], tolls, float(total), excess, _PAIR_WORK * len(rows))


def transport_to(packing: Packing, centers: np.ndarray) -> Transport:
    """Solve the transport problem for all rows and these centers.

    A row goes out of reach only to keep the limits, and the total then includes a fine.
    """
    return _solve(packing, centers, packing.most[centers], packing.least[centers])[1]


def transport_near(
    charges: np.ndarray, demands: np.ndarray, most: np.ndarray, least: np.ndarray, tolls: np.ndarray
) -> Transport:
    """Offer each row its cheapest few centers under `tolls` that are nearly right, and more while limits are broken.

    `charges` is (n, k). This is quick, and the total may be a little above the least.
    """
    lines = np.arange(len(demands))[:, None]
    is_offered = np.zeros(charges.shape, bool)
    work = 0.0
    for _ in range(_NEAR_ROUNDS):
        is_offered[lines, smallest(charges + demands[:, None] * tolls, _NEAR_CHOICES)] = True
        rows, clusters = np.nonzero(is_offered)
        flow = transport(Arcs(rows, clusters, charges[is_offered]), demands, most, least)
        work += flow.work + _FLOW_WORK
        tolls = flow.tolls
        if not flow.excess:
            break
    return flow._replace(work=work)


def whole_rows(packing: Packing, centers: np.ndarray) -> tuple[np.ndarray, float]:
    """Round the transport problem so that little is left to repair. Returns each row's cluster, and the work.

    The heavier half of the rows stays where it is and the flow is solved again, time after time, so that only light
    rows are split in the end. Each center holds back some room for those, since a flow fills whole districts.
    """
    demands, most, least, _ = packing.loading
    most, least, k = most[centers], least[centers], len(centers)
    lightest = [np.argsort(demands, kind="stable")]
    while len(lightest[-1]) >= 2 * _FREE_ROWS * k and demands[lightest[-1]].std() > 0:
        lightest.append(lightest[-1][: len(lightest[-1]) // 2])
    room = min(most.sum() - demands.sum(), demands.sum() - least.sum()) / k
    margins = np.minimum(min(_MARGIN * demands[lightest[-1]].std(), room / 2), (most - least) / 2).clip(0)
    most, least = most - margins, least + margins * (least > 0)

    pairs, found = _solve(packing, centers, most, least)
    work = found.work
    for free in lightest[1:]:
        is_left = np.isin(pairs.rows, free) | (pairs.clusters == found.clusters[pairs.rows])
        pairs = Arcs(*(part[is_left] for part in pairs))
        found = transport(pairs, packing.demands, most, least)
        work += found.work
    return found.clusters, work


def _leaders(scores: np.ndarray, rows: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Return the first pair of highest score for each row, whose pairs begin at `firsts`."""
    is_highest = scores == np.maximum.reduceat(scores, firsts)[rows]
    return np.minimum.reduceat(np.where(is_highest, np.arange(len(rows)), len(rows)), firsts)


def _solve(packing: Packing, centers: np.ndarray, most: np.ndarray, least: np.ndarray) -> tuple[Arcs, Transport]:
    """Offer rows their cheapest few centers under the tolls, again and again, until no row gains by another."""
    n, k = len(packing.weights), len(centers)
    dearest = _dearest_rate(packing, centers)
    pairs = Arcs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    found = Transport(np.zeros(n, np.int64), np.zeros(n, np.int64), np.zeros(k), np.inf, np.inf, 0)
    work = 0.0
    for _ in range(_MOST_ROUNDS):
        work += _PRICING_WORK * n * k
        paid = np.full(n, np.inf)
        np.minimum.at(paid, pairs.rows, pairs.charges + packing.demands[pairs.rows] * found.tolls[pairs.clusters])
        offers = _offers(packing, centers, found.tolls, paid - _GAIN_TOLERANCE * dearest * packing.demands, dearest)
        merged = Arcs(*map(np.concatenate, zip(pairs, *offers, strict=True)))
        firsts = np.unique(merged.rows * k + merged.clusters, return_index=True)[1]
        if len(firsts) == len(pairs.rows):
            break
        pairs = Arcs(*(part[firsts] for part in merged))
        found = transport(pairs, packing.demands, most, least)
        work += found.work
    return pairs, found._replace(work=work)


def _dearest_rate(packing: Packing, centers: np.ndarray) -> float:
    """Return the highest charge for a unit of demand among the pairs within reach, or 1 if there is none."""
    dearest = 0.0
    for rows, block in packing.blocks(centers):
        charges, demands = packing.charges(rows, block), packing.demands[rows]
        highest = charges.max(axis=1, where=np.isfinite(charges), initial=0)
        dearest = (highest[demands > 0] / demands[demands > 0]).max(initial=dearest)
    return dearest or 1.0


def _offers(packing: Packing, centers: np.ndarray, tolls: np.ndarray, paid: np.ndarray, dearest: float) -> list[Arcs]:
    """List the cheapest few centers under the tolls, for each row that can pay less than `paid` at one."""
    offers = []
    for rows, block in packing.blocks(centers):
        charges, demands = packing.charges(rows, block), packing.demands[rows, None]
        fines = _FINE * dearest * demands * (1 + overshoot(block, packing.reach[rows, None]))
        fines[demands[:, 0] == 0] = charges.max(where=np.isfinite(charges), initial=0) + 1
        charges = np.where(np.isfinite(charges), charges, fines)
        priced = charges + demands * tolls
        gaining = np.flatnonzero(priced.min(axis=1) < paid[rows])
        chosen = smallest(priced[gaining], _CHOICES)
        lines = gaining.repeat(chosen.shape[1])
        offers.append(Arcs(rows[lines], chosen.ravel(), charges[lines, chosen.ravel()]))
    return offers


def overshoot(distances: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Grade pairs that are out of reach, from 0 just beyond it to 1 for a missing pair."""
    is_graded = (distances > reach) & np.isfinite(distances)
    return 1 - np.divide(reach, distances, out=np.zeros(distances.shape), where=is_graded)
