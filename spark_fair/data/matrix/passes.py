"""The passes over rows under a distance matrix: their exact fair radii, and the measures of given centers."""

from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from spark_fair.assignment import OutlierRule
from spark_fair.data.parameters import NET
from spark_fair.data.problem import Problem, Trips
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.pairs import Pairs, holding_radii, kept, nearest_open, owners
from spark_fair.passes.counts import Counts
from spark_fair.passes.measures import NAMED_ROWS, Charge, Goal, Solution, needed_weight, ratios, without_outliers
from spark_fair.passes.outliers import MOST_LISTED, choose_outliers
from spark_fair.passes.shortlist import Shortlist, add_each

# Weights are counted in whole parts of the total, so that they add up exactly in any order.
_FINE = 2.0**61  # The total has this many parts while they are added as integers,
_COARSE = 2.0**52  # and this many once they are floats.


def measure(
    problem: Problem,
    slots: np.ndarray,
    centers: np.ndarray,
    alpha: float,
    outlier_rule: OutlierRule | None = None,
    limit: float = np.inf,
) -> Solution:
    """Measure `centers` on all rows. They are the sites that are open in `slots`, together with any fixed ones.

    The cost is infinite if a row that is no outlier reaches no center. The outliers are chosen here, beginning with the
    rows beyond `limit`, unless their rule is given.
    """
    if problem.allowance is not None and outlier_rule is None:
        unfair = problem.blocks.fold(partial(_unfair, slots, alpha), add).rows
        suspects = Rows(np.ascontiguousarray(unfair.raw[:, :-1]), unfair.weight, unfair.radius)
        serve = partial(served_by, slots)
        outlier_rule = choose_outliers(
            problem.blocks, serve, problem.allowance, alpha, suspects, unfair.raw[:, -1], limit
        )
    return measure_trips(problem, partial(trips, slots), centers, outlier_rule)


def measure_trips(problem: Problem, task: Trips, centers: np.ndarray, outlier_rule: OutlierRule | None) -> Solution:
    """Measure the trips to `centers` that a task gives all rows, apart from the outliers."""
    worst, farthest = problem.blocks.fold(partial(_extremes, task, outlier_rule), add_each)
    return Solution(
        centers,
        cost=float(farthest.score[0]),
        fairness=float(worst.score[0]),
        witnessed=float(worst.score[0]),
        is_settled=True,
        worst=problem.add(worst.rows),
        farthest=problem.add(farthest.rows),
        outlier_rule=outlier_rule,
    )


def trips(slots: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return the slot of the nearest open site for each row of a block, and the distance to it."""
    return nearest_open(block.rows.matrix.pairs, slots)


def served_by(slots: np.ndarray, block: Block) -> np.ndarray:
    """Return the distance from each row of a block to the nearest site that is open in `slots`."""
    return nearest_open(block.rows.matrix.pairs, slots)[1]


def rim(slots: np.ndarray, known: Goal, most: int, block: Block) -> tuple[Shortlist, ...]:
    """List the rows whose distance, and then those whose ratio, is near or above the worst that is `known`.

    Rows that share their nearest site ask much the same of the centers, so only a few of them are listed.
    """
    rows = block.rows
    served = served_by(slots, block)
    own_site = nearest_open(rows.matrix.pairs, np.arange(len(slots)))[0]
    found = []
    for score, worst in ((served, known.cost), (ratios(served, rows.radius), known.alpha)):
        where = np.flatnonzero(score >= (1 - NET.error) * worst)
        found.append(Shortlist.of(rows, where, score[where], most, own_site[where], NET.rim_depth))
    return tuple(found)


def shortlisted(
    slots: np.ndarray,
    fixed_count: int,
    shortlists: np.ndarray,
    charge: Charge,
    longest: float,
    unit: float,
    block: Block,
) -> np.ndarray:
    """Total each cluster's charges at each site of its shortlist. A row that lacks the pair pays as for `longest`."""
    pairs = block.rows.matrix.pairs
    totals = np.zeros(shortlists.shape, np.int64)
    cells = nearest_open(pairs, slots)[0] - fixed_count
    owner = owners(pairs)
    rows = np.flatnonzero(cells >= 0)
    for place in range(shortlists.shape[1]):
        is_wanted = pairs.sites == shortlists[np.maximum(cells, 0), place][owner]
        lengths = np.full(len(cells), longest)
        lengths[owner[is_wanted]] = pairs.lengths[is_wanted]
        np.add.at(
            totals[:, place], cells[rows], np.rint(block.rows.weight * charge(lengths) / unit).astype(np.int64)[rows]
        )
    return totals


def drawn_rows(hashes: np.ndarray, slots: np.ndarray, block: Block) -> list[Rows]:
    """Return the rows of a block that were drawn, with only their pairs to the centers."""
    rows = block.rows[np.isin(block.rows.hashes(), hashes)]
    pairs = kept(rows.matrix.pairs, slots[rows.matrix.pairs.sites] >= 0)
    return [replace(rows, matrix=replace(rows.matrix, pairs=pairs))]


def _unfair(slots: np.ndarray, alpha: float, block: Block) -> Shortlist:
    """List the rows that miss `alpha`. To keep them small they lose their pairs, and end in their distance instead."""
    rows = block.rows
    served = served_by(slots, block)
    ratio = ratios(served, rows.radius)
    where = np.flatnonzero(ratio > alpha)
    bare = Rows(np.column_stack([rows.raw, served]), rows.weight, rows.radius)
    return Shortlist.of(bare, where, ratio[where], MOST_LISTED + 1)


def _extremes(task: Trips, outlier_rule: OutlierRule | None, block: Block) -> tuple[Shortlist, Shortlist]:
    """List the rows with the highest ratios, and those with the longest distances, apart from the outliers."""
    rows = block.rows
    served = without_outliers(outlier_rule, rows, task(block)[1])
    everyone = np.arange(len(rows))
    worst = Shortlist.of(rows, everyone, ratios(served, rows.radius), NAMED_ROWS)
    return worst, Shortlist.of(rows, everyone, served, NAMED_ROWS)


@dataclass(frozen=True, eq=False)
class MatrixRadii:
    """Gives rows their fair radii: the distance within which the sites hold the weight `need`.

    `masses` holds each site's part of the weight. No radius is less than the distance to a site where a center may
    stand, and `slots` is -1 for the other sites.
    """

    masses: np.ndarray
    need: float
    slots: np.ndarray

    @classmethod
    def of(cls, blocks: Blocks, counts: Counts, k: int, slots: np.ndarray) -> "MatrixRadii":
        """Weigh the sites, in one pass. A row's weight is shared equally among its nearest sites."""
        masses = np.ceil(blocks.fold(partial(_masses, counts.weight, len(slots)), add) * (_COARSE / _FINE))
        return cls(masses, needed_weight(_COARSE, k), slots)

    def __call__(self, pairs: Pairs) -> np.ndarray:
        return np.maximum(holding_radii(pairs, self.masses, self.need), nearest_open(pairs, self.slots)[1])

    def mark(self, block: Block) -> Block:
        """Return the block with the radius of each row."""
        return Block(replace(block.rows, radius=self(block.rows.matrix.pairs)))


def _masses(total: float, site_count: int, block: Block) -> np.ndarray:
    pairs = block.rows.matrix.pairs
    masses = np.zeros(site_count, np.int64)
    least = nearest_open(pairs, np.zeros(site_count, np.int64))[1]
    closest = kept(pairs, pairs.lengths == np.repeat(least, np.diff(pairs.starts)))
    shares = np.ceil(block.rows.weight / total / np.diff(closest.starts) * _FINE).astype(np.int64)
    np.add.at(masses, closest.sites, shares[owners(closest)])
    return masses
