"""A net in many Euclidean dimensions, where little can be pruned and a matrix product is the way to measure."""

from collections.abc import Iterator

import numpy as np

from spark_fair.data.covers import CoverModel, undominated
from spark_fair.data.net import CALL_WORK, LEAST_REACH, NOTHING, PAIR_WORK, WHOLE, leaders
from spark_fair.data.parameters import NET
from spark_fair.data.points.net import PointNet
from spark_fair.kernels.cover import with_rows
from spark_fair.kernels.leaves import Leaves
from spark_fair.kernels.meetings import Part
from spark_fair.kernels.products import settled
from spark_fair.passes.measures import Goal

# Calibrations of speed and of counted work, which is in about nanoseconds.
WIDE_AXES = 64  # From here on, a product of all pairs beats pruning, even among separate clusters.
_PAIR_WORK = 1.5  # One pair of a product, apart from its axes.
_AXIS_WORK = 0.03  # One axis of one pair.
_GATHER_PAIRS = 40  # Gathering a point for a product takes as long as this many pairs.
_LEAST_SLAB = 64  # A product of fewer points at a time would waste BLAS.

_MOST_PAIRS = 1 << 22  # This limits the memory of one product to 16 MB.
_BEYOND = 5.0  # No two scaled points have this squared distance, so it stands for an infinite reach.
_UNDERFLOW = 1e-30  # This tolerance covers squares that are too small for float32.


class WideNet(PointNet):
    """Finds squared distances as |a|² - 2ab + |b|² in float32, and measures the close calls again exactly.

    A point's *terms* are its coordinates, centred and scaled to a length of at most 1, then a 1, and then its squared
    length less the most that rounding can add to it.
    """

    @property
    def doubling(self) -> int:
        return NET.wide_doubling

    def model(self, goal: Goal, rows: np.ndarray, sites: np.ndarray, required: np.ndarray) -> CoverModel:
        starts, lists = self._covered(goal, rows, sites)
        cover, kept, heir = undominated(starts, lists, len(rows), np.isin(sites, required))
        return CoverModel(cover, sites[kept], heir, None)

    def extended(self, model: CoverModel, goal: Goal, rows: np.ndarray) -> CoverModel:
        starts, lists = self._covered(goal, rows, model.sites)
        self.spend(len(model.cover.rows))
        return model._replace(cover=with_rows(model.cover, starts, lists, len(rows)))

    def missed(self, goal: Goal, centers: np.ndarray, most: int, part: Part = WHOLE) -> tuple[np.ndarray, float, bool]:
        """Scan the whole net, whatever the `part`."""
        rows = self._rows.order
        served = self._lengths(centers, None)[rows]
        fair_reach = self._fair_reach_by_leaf(goal.alpha)
        reach = np.minimum(fair_reach, self._flat_cost(goal))
        strain = np.where(served > reach, served / np.maximum(reach, LEAST_REACH), 0.0)
        self._count_pairs(2 * len(rows) * len(centers))
        return rows[leaders(strain, 0.0, most)], self._arc(served.max()), bool((served <= fair_reach).all())

    def loads(
        self, goal: Goal, rows: np.ndarray, prices: np.ndarray, light: float, part: Part
    ) -> tuple[np.ndarray, np.ndarray]:
        scanned = slice(part[0], None, part[1])
        sites = self._sites_by_leaf[scanned]
        starts, lists = self._covered(goal, rows, sites)
        site_of_pair = np.repeat(np.arange(len(sites)), np.diff(starts))
        loads = np.full(self.site_count, np.nan)
        loads[scanned] = np.bincount(site_of_pair, prices[lists], len(sites))
        peaks = np.full(len(rows), light)
        np.maximum.at(peaks, lists, loads[scanned][site_of_pair])
        return loads, peaks

    def overloaded(self, loads: np.ndarray, above: float, most: int) -> np.ndarray:
        return self._sites_by_leaf[leaders(loads, above, most)]

    def thinly_covered(
        self, goal: Goal, sites: np.ndarray, shares: np.ndarray, below: float, most: int, part: Part
    ) -> np.ndarray:
        rows = self._rows.order[part[0] :: part[1]]
        rows = rows[self.needs_center(goal, rows)]
        starts, lists = self._covered(goal, rows, sites)
        covered = np.bincount(lists, np.repeat(shares, np.diff(starts)), len(rows))
        return rows[leaders(-covered, -below, most)]

    def sites_around(
        self, goal: Goal, sites: np.ndarray, rows: np.ndarray, scales: np.ndarray, draws: int, seed: int
    ) -> np.ndarray:
        """Draw among the nearest neighbours, from a few up to two clusters' worth, since all distances are alike."""
        fewest = min(NET.wide_neighbours, self.site_count)
        most = int(np.clip(2 * self.site_count / max(self.free, 1), fewest, self.site_count))
        among = np.geomspace(fewest, most, len(scales)).astype(int).repeat(draws)
        random = np.random.default_rng(seed)
        found = [NOTHING]
        for _, squares in self._products(_turned(self._site_terms[sites]), self._site_terms):
            near = np.argpartition(squares, most - 1)[:, :most]
            near = np.take_along_axis(near, np.argsort(np.take_along_axis(squares, near, 1)), 1)
            ranks = random.integers(among, size=(len(near), len(among)))
            found.append(np.take_along_axis(near, ranks, 1).ravel())
        return np.concatenate(found)

    def rows_apart(self, rows: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        """Take the first rows, since in many dimensions all lie apart."""
        return rows[:most]

    def _arrange(self, sites: Leaves, are_rows: bool) -> None:
        mean = self._rows.points.mean(axis=0)
        centred = [self._rows.points - mean] if are_rows else [self._rows.points - mean, sites.points - mean]
        squares = [np.einsum("ij,ij->i", points, points) for points in centred]
        self._scale = 1 / (np.sqrt(max(each.max() for each in squares)) or 1.0)
        self._error = (self.width + 16) * 2.0**-22  # A product is off by at most this share of the squares in it.
        self._row_terms = self._terms(centred[0], squares[0])
        self._site_terms = self._row_terms if are_rows else self._terms(centred[1], squares[1])
        self._sites_by_leaf = sites.order

    def _terms(self, centred: np.ndarray, squares: np.ndarray) -> np.ndarray:
        terms = np.empty((len(centred), self.width + 2), np.float32)
        np.multiply(centred, self._scale, out=terms[:, :-2], casting="same_kind")
        terms[:, -2] = 1
        terms[:, -1] = squares * self._scale**2 * (1 - self._error)
        return terms

    def _covered(self, goal: Goal, rows: np.ndarray, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `starts` and `lists`, such that the i-th site covers the rows `lists[starts[i] : starts[i + 1]]`.

        The product gives each pair's squared distance less the squared reach, rounded down. A pair is covered for sure
        if that is below 0 by more than the doubts of its site and its row.
        """
        reach = self.reach(goal, rows)
        squared_reach = np.minimum(reach * self._scale, np.sqrt(_BEYOND)) ** 2
        site_terms = self._site_terms[sites]
        row_terms = self._row_terms[rows]
        site_doubts = 3 * self._error * site_terms[:, -1].astype(float) + 2 * _UNDERFLOW
        row_doubts = 3 * self._error * (row_terms[:, -1] + squared_reach) + 2 * _UNDERFLOW
        row_terms[:, -1] -= squared_reach * (1 + self._error) + _UNDERFLOW
        row_side = (self._rows.points, rows.copy(), row_doubts)
        counts = [np.zeros(1, np.int64)]
        lists = [np.empty(0, np.int32)]
        for slab, excess in self._products(site_terms, _turned(row_terms)):
            site_side = (self._sites, sites[slab].copy(), site_doubts[slab].copy())
            sizes, found = settled(self._space, excess, site_side, row_side, reach)
            counts.append(sizes)
            lists.append(found)
        self.spend(PAIR_WORK * sum(map(len, lists)))
        return np.cumsum(np.concatenate(counts)), np.concatenate(lists)

    def _products(self, left: np.ndarray, right: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield slabs of `left`, each with its product with all of `right`."""
        self._count_pairs(len(left) * len(right) + _GATHER_PAIRS * (len(left) + len(right)))
        size = max(_MOST_PAIRS // max(len(right), 1), _LEAST_SLAB)
        for first in range(0, len(left), size):
            slab = slice(first, first + size)
            yield slab, left[slab] @ right.T

    def _count_pairs(self, pairs: int) -> None:
        self.spend(pairs * (_PAIR_WORK + _AXIS_WORK * self.width) + CALL_WORK)


def _turned(terms: np.ndarray) -> np.ndarray:
    """Rearrange the terms of points a, so that their product with the terms of points b is |a|² - 2ab + |b|²."""
    return np.column_stack([-2 * terms[:, :-2], terms[:, -1], terms[:, -2]])
