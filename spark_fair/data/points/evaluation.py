"""The cost and fairness of given centers over all rows, from exact radii for only a few of them.

r′(p) ≤ r(p), and r(p) ≥ r(q) - d(p, q) for any q. These give each row an upper bound on its ratio. The rows with the
worst bounds are measured, which also tightens the bounds around them, until the highest bound meets the *witness*:
the highest ratio that is known for sure.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from spark_fair.assignment import Assignment, OutlierRule
from spark_fair.data.points.anchors import LOW_WIDTH, Anchors, is_only_cleared, planned_anchors
from spark_fair.data.points.distances import served_at
from spark_fair.data.points.rim import Rim
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.cells import cells_around
from spark_fair.kernels.hashing import waiting_times
from spark_fair.kernels.nearest import nearest
from spark_fair.passes.measures import NAMED_ROWS, PRECISION, Solution, ratios, step_up, without_outliers
from spark_fair.passes.outliers import MOST_LISTED, choose_outliers
from spark_fair.passes.shortlist import Shortlist, add_each, least_radii, longest_trips, part_of, spread_out
from spark_fair.radii.data import PointData
from spark_fair.radii.exact import exact_radii, narrow
from spark_fair.radii.working_set import WorkingSet

# Calibrations of speed. They decide how many passes an evaluation takes, and not how precise it is.
_LEADERS = 300  # The estimated radii of this many rows give the first guess at the fairness.
_FIRST_LIMIT = 0.98  # The first limit is this share of that guess: a lower one brings idle rows, a higher one a pass.
_USUAL_EXCESS = 1.15  # r is usually this factor above r′, so a bound less far above the limit is likely to clear.
_BLUR = 0.25  # A row of a grid speaks for others within this share of its cell's side; more measures idle rows.
_RADIUS_ERROR = 0.001  # Once the driver has every row in doubt, this share of a radius allows for a grid's error.
_FEW_ANCHORS = 8  # Fewer anchors than this part of a batch are not worth a pass of their own.
_GROWTH = 3  # Each round measures this many times more rows than the last.
_RIVALS = 10 * NAMED_ROWS  # This many rows are measured at once if only the order of the worst ones is still open.

# Limits.
_MOST_BATCHES = 16  # This limits the memory of a round.
_MOST_ROUNDS = 40  # Data on which nearly all rows tie would take a pass for every few of them.
_TURNS = 6  # With outliers, unfair rows that the working set lacked are sought at most this many times.
_SUSPECT = 0.95  # Such a row has its radius measured if its estimated ratio is above this share of α.
_AIM = 0.9 * PRECISION  # Rounding cannot take a figure from here to beyond the stated precision.
_ROUNDING = 1 + 1e-9
_LARGEST = np.finfo(float).max


def measure(
    data: PointData,
    centers: np.ndarray,
    alpha: float,
    give_up_above: float = np.inf,
    with_rim: bool = False,
    also: np.ndarray | None = None,
    outlier_rule: OutlierRule | None = None,
    mesh: float = 0.0,
    given: Assignment | None = None,
    by_steps: bool = False,
) -> Solution:
    """Measure radii until the bound on the fairness and the witness are within 1%, and on the same side of `alpha`.

    A witness at or above `give_up_above` ends this early, with a looser bound; at 0 no radius is measured. The first
    round can help a search on the way: `with_rim` it adds the rim to the working set, and it measures the rows `also`.
    If the working set is a grid with that `mesh`, the rows to measure first are planned on it, which spares rounds.
    Each row goes to its nearest center, or else to the one that it is `given` by an assignment of the same centers.
    `by_steps`, the two figures are also on the same side of each value that a chosen α can have.
    """
    working = data.working
    opened = data.opened(centers)
    most = data.batch if give_up_above == np.inf else data.batch // 2
    named = NAMED_ROWS
    trips = partial(_trips, working, opened, outlier_rule, given)
    limit = _first_limit(working, trips()[1])  # A row is in doubt if its bound is above this.
    if mesh and give_up_above > 0 and 0 < limit < _LARGEST:
        limit = _lay_anchors(data, trips()[1], alpha, mesh, least=data.batch // _FEW_ANCHORS)
        most = _MOST_BATCHES * data.batch
        named = _RIVALS
    outside = np.inf  # This bounds the ratios of all rows outside the working set.
    for turn in range(_MOST_ROUNDS):
        if outside > limit:
            farthest, outside = _inspect(data, opened, limit, most, with_rim and turn == 0, outlier_rule, given)
        cluster, served = trips()
        bounds = Anchors.of(working).bounds(working.leaves, served, working.low, limit, on_driver=True)

        if mesh and turn == 0 and outside <= limit < _LARGEST:
            rows = planned_anchors(
                working, served, limit, _RADIUS_ERROR * np.minimum(working.rows.radius, served.max())
            )
        else:
            rows = _in_doubt(working, opened, cluster, bounds, limit, most)
        rows = np.union1d(rows, _worst(working, served, named))
        if turn == 0 and also is not None:
            rows = np.union1d(rows, also)
        rows = rows[working.low[rows] < working.high[rows]]
        if len(rows) and give_up_above > 0:
            only_clear = turn > 0 and working.points.shape[1] > LOW_WIDTH
            narrow(data, rows, _sufficient_radii(served[rows], bounds[rows], limit) if only_clear else None)
            if len(served) < len(working):  # A job that shares the pass has added rows.
                served = trips()[1]
            bounds = Anchors.of(working).bounds(working.leaves, served, working.low, limit)

        witnessed = float(ratios(served, working.high).max())
        fairness = max(float(bounds.max()), outside, witnessed)
        worst = _worst(working, served, NAMED_ROWS)
        limit = _limit_above(witnessed, min(alpha, step_up(witnessed)) if by_steps else alpha)
        is_settled = bool(fairness <= limit and (working.low[worst] == working.high[worst]).all())
        if is_settled or witnessed >= give_up_above:
            break
        most = min(_GROWTH * most, _MOST_BATCHES * data.batch)
        if fairness <= limit:
            named = _RIVALS
    return Solution(centers, float(served[farthest[0]]), fairness, witnessed, is_settled, worst, farthest, outlier_rule)


def _trips(
    working: WorkingSet, opened: np.ndarray, outlier_rule: OutlierRule | None, given: Assignment | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the center of each working row and the distance to it, which is 0 for an outlier."""
    cluster, served = given.serve(working.rows.raw)[:2] if given else working.nearest(opened)
    return cluster.astype(np.int64, copy=False), without_outliers(outlier_rule, working.rows, served)


def _limit_above(witnessed: float, alpha: float) -> float:
    """Return the highest bound that would settle the fairness, given a witness."""
    limit = witnessed * (1 + _AIM)
    return min(limit, alpha) if witnessed <= alpha else limit


def lay_anchors(data: PointData, centers: np.ndarray, alpha: float, mesh: float) -> None:
    """Measure the rows of a grid that an evaluation of `centers` would begin with, in at most one pass."""
    served = data.working.nearest(data.opened(centers))[1]
    if 0 < _first_limit(data.working, served) < _LARGEST:
        _lay_anchors(data, served, alpha, mesh, least=1)


def _lay_anchors(data: PointData, served: np.ndarray, alpha: float, mesh: float, least: int) -> float:
    """Measure the rows of a grid that should clear most others, if they are at `least` so many.

    Returns the limit for the first pass over those others.
    """
    working = data.working
    guess = min(ratios(served, working.likely_radii(np.arange(len(working)))).max(), _LARGEST)
    blur = _BLUR * mesh * np.minimum(working.rows.radius, served.max())
    rows = planned_anchors(working, served, min(guess, max(alpha, guess / (1 + _AIM))), blur)
    if len(rows) >= least:
        narrow(data, rows[: _MOST_BATCHES * data.batch])
    witnessed = float(ratios(served, working.high[: len(served)]).max())
    return min(max(_limit_above(witnessed, alpha), _FIRST_LIMIT * guess), _LARGEST)


def _first_limit(working: WorkingSet, served: np.ndarray) -> float:
    """Return a finite guess at the fairness that errs a little low."""
    leaders = _top(ratios(served, working.low), _LEADERS)
    return min(_FIRST_LIMIT * ratios(served[leaders], working.likely_radii(leaders)).max(), _LARGEST)


def _sufficient_radii(served: np.ndarray, bounds: np.ndarray, limit: float) -> np.ndarray:
    """Return the radius that would bring each row's ratio under `limit`, or 0 if the row is unlikely to have it."""
    return np.where(bounds / _USUAL_EXCESS < limit, ratios(served, limit) * _ROUNDING, 0.0)


def _top(scores: np.ndarray, count: int) -> np.ndarray:
    """Return the places of the `count` highest scores, highest first."""
    count = min(count, len(scores))
    high = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
    return high[np.argsort(-scores[high], kind="stable")[:count]]


def _worst(working: WorkingSet, served: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` rows whose ratio may be highest. Rows whose radius has no upper bound yet come last."""
    bounds = ratios(served, working.low)
    return _top(np.where(working.high < np.inf, bounds, -1 / (1 + bounds)), count)


def _in_doubt(
    working: WorkingSet, opened: np.ndarray, cluster: np.ndarray, bounds: np.ndarray, limit: float, most: int
) -> np.ndarray:
    """Return up to `most` working rows in doubt: half are the worst in each direction from a center, half random."""
    rows = np.flatnonzero((bounds > limit) & (working.low < working.high))
    rows = rows[spread_out(bounds[rows], cells_around(working.points, rows, opened, cluster), working.hashes[rows])]
    half = most // 2
    rest = rows[half:]
    return np.append(rows[:half], rest[np.argsort(working.hashes[rest])[:half]])


def _inspect(
    data: PointData,
    opened: np.ndarray,
    limit: float,
    most: int,
    with_rim: bool,
    outlier_rule: OutlierRule | None,
    given: Assignment | None,
) -> tuple[np.ndarray, float]:
    """Add about `most` rows in doubt to the working set, in one pass.

    Returns the farthest rows, and a bound on the ratios of all rows that are still outside the working set.
    """
    working = data.working
    served = _trips(working, opened, outlier_rule, given)[1]
    farthest_known = _top(served, NAMED_ROWS)
    if working.is_complete:
        return farthest_known, 0.0
    inspection = _Inspection(
        opened=opened,
        anchors=Anchors.of(working),
        known=working.hashes[is_only_cleared(working)],
        limit=limit,
        harmless=limit / (1 + _AIM),
        far=served[farthest_known[-1]] if len(farthest_known) == NAMED_ROWS else 0.0,
        most=max(1, most // 2),
        rim=Rim(data, opened) if with_rim else None,
        outlier_rule=outlier_rule,
        given=given,
    )
    cleared, farthest, worst, *others = data.blocks.fold(inspection, add_each)
    found = working.add(Rows.join([part.rows for part in (farthest, worst, *others)]))
    return found[: len(farthest.rows)], max(*cleared, worst.missed)


@dataclass(frozen=True, eq=False)
class _Inspection:
    """A pass that looks for the rows whose bound is above `limit`, but for those whose hashes are `known`.

    It need not see a row whose bound is `harmless` and that is not as `far` away as the farthest known ones.
    """

    opened: np.ndarray
    anchors: Anchors
    known: np.ndarray
    limit: float
    harmless: float
    far: float
    most: int
    rim: Rim | None
    outlier_rule: OutlierRule | None
    given: Assignment | None

    def __call__(self, block: Block) -> tuple:
        """Return the highest bound that is not in doubt, and shortlists: the farthest rows, the worst, and others."""
        block = block if self.given else self._telling_part(block)
        leaves = block.leaves()
        rows = block.rows
        cluster, served = nearest(block.geometry.space, leaves, self.opened, np.zeros(len(self.opened)))
        served = without_outliers(
            self.outlier_rule, rows, self.given.serve(rows.raw).distance if self.given else served
        )
        bounds = self.anchors.bounds(leaves, served, rows.radius, self.harmless)
        doubts = np.flatnonzero(bounds > self.limit)
        if len(self.known):
            doubts = doubts[~np.isin(rows[doubts].hashes(), self.known)]
        cells = cells_around(leaves.points, doubts, self.opened, cluster)
        salt = len(self.anchors.points) + len(self.known)  # This changes each round, so that other rows are drawn.
        far = np.flatnonzero(served >= self.far)
        return (
            [float(bounds.max(where=bounds <= self.limit, initial=self.harmless))],
            Shortlist.of(rows, far, served[far], NAMED_ROWS),
            Shortlist.of(rows, doubts, bounds[doubts], self.most, cells),
            # The worst rows huddle together. Random ones spread out, and so clear more of their neighbours.
            Shortlist.of(rows, doubts, waiting_times(rows[doubts].hashes(), salt), self.most),
            # No rim of an earlier search holds the rows that an assignment serves worst.
            *([Shortlist.of(rows, np.arange(len(rows)), bounds, NAMED_ROWS)] if self.given else ()),
            *(() if self.rim is None else self.rim.pick(block, leaves, cluster, served)),
        )

    def _telling_part(self, block: Block) -> Block:
        _, pivots, spans = block.balls
        longest = longest_trips(block, self.opened)
        in_doubt = np.flatnonzero(ratios(longest, least_radii(block)) > self.harmless)
        is_wanted = longest >= self.far
        granted = self.anchors.least_radii(pivots[in_doubt], spans[in_doubt])
        is_wanted[in_doubt] |= ratios(longest[in_doubt], granted) > self.harmless
        if self.rim is not None:
            is_wanted |= self.rim.may_lie_in(block, longest)
        return part_of(block, is_wanted)


def measure_with_outliers(data: PointData, centers: np.ndarray, alpha: float, limit: float = np.inf) -> Solution:
    """Leave out the rows beyond `limit`, those that miss `alpha` and then the farthest, and measure the others."""
    working = data.working
    opened = data.opened(centers)
    allowance = data.allowance
    assert allowance is not None
    for _ in range(_TURNS):
        served = working.nearest(opened)[1]
        rows = np.flatnonzero(ratios(served, working.low) > alpha)
        rows = rows[ratios(served[rows], working.likely_radii(rows)) > _SUSPECT * alpha]
        rows = rows[np.argsort(-ratios(served[rows], working.likely_radii(rows)), kind="stable")[:MOST_LISTED]]
        masses = allowance.masses(working.rows[rows])
        rows = rows[np.cumsum(masses) - masses <= 2]  # twice what can be left out, since the order is only a guess
        suspects = Rows(working.rows.raw[rows], working.rows.weight[rows], exact_radii(data, rows))
        rule = choose_outliers(data.blocks, partial(served_at, opened), allowance, alpha, suspects, served[rows], limit)
        known = working.is_measured.sum()
        solution = measure(data, centers, alpha, outlier_rule=rule)
        if solution.fairness <= alpha or (working.is_measured.sum() == known and working.is_complete):
            break
    return solution
