"""Passes that measure given centers under a distance matrix, where every radius is exact."""

from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from spark_fair.assignment import OutlierRule
from spark_fair.data.parameters import NET
from spark_fair.data.problem import Problem
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.pairs import kept, nearest_open, owners
from spark_fair.passes.charge import Charge
from spark_fair.passes.outliers import MOST_LISTED, choose_outliers
from spark_fair.passes.reach import Goal, ratios
from spark_fair.passes.shortlist import Shortlist, add_each
from spark_fair.passes.solution import NAMED_ROWS, Solution, without_outliers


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
    worst, farthest = problem.blocks.fold(partial(_extremes, slots, outlier_rule), add_each)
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


def _extremes(slots: np.ndarray, outlier_rule: OutlierRule | None, block: Block) -> tuple[Shortlist, Shortlist]:
    """List the rows with the highest ratios, and those with the longest distances, apart from the outliers."""
    rows = block.rows
    served = without_outliers(outlier_rule, rows, served_by(slots, block))
    everyone = np.arange(len(rows))
    worst = Shortlist.of(rows, everyone, ratios(served, rows.radius), NAMED_ROWS)
    return worst, Shortlist.of(rows, everyone, served, NAMED_ROWS)
