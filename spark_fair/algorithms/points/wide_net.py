"""A net in many Euclidean dimensions, where little can be pruned and a matrix product is the way to measure."""

from collections.abc import Iterator

import numpy as np

from spark_fair.algorithms.cover.net import CALL_WORK, PAIR_WORK, WHOLE, Model, leaders, undominated
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.algorithms.points.net import PointNet
from spark_fair.kernels.cover import with_rows
from spark_fair.kernels.leaves import Leaves
from spark_fair.kernels.meetings import Part
from spark_fair.kernels.products import settled

WIDE_AXES = 64  # from here on, a product of all pairs beats pruning, even among separate clusters
_MOST_KEYS = 1 << 22  # of one product: 16 MB
_PRODUCT_WORK = 1.5, 0.03  # of one pair: so much, and so much more for each axis
_NEIGHBOURS = 8, 2.0  # trial sites are among so many nearest, up to so many times a center's share of all
_BEYOND = 5.0  # a squared length that no two scaled points reach


class WideNet(PointNet):
    """Points are centred and scaled to a length of at most 1, and end in 1 and their square, less its doubt."""

    doubling = 10  # real data fills few of its axes. Too low a guess sends the proof past the optimum in one step

    def _arrange(self, sites: Leaves, is_rows: bool) -> None:
        parts = [self._rows.points] if is_rows else [self._rows.points, sites.points]
        parts = [points - self._rows.points.mean(axis=0) for points in parts]
        squares = [np.einsum("ij,ij->i", points, points) for points in parts]
        self._scale = 1 / (np.sqrt(max(each.max() for each in squares)) or 1.0)
        self._error = (self.width + 16) * 2.0**-22  # of a key, for each unit of the squares in it
        self._terms = [np.empty((len(points), self.width + 2), np.float32) for points in parts]
        for terms, points, square in zip(self._terms, parts, squares, strict=True):
            np.multiply(points, self._scale, out=terms[:, :-2], casting="same_kind")
            terms[:, -2], terms[:, -1] = 1, square * self._scale**2 * (1 - self._error)
        self._site_order = sites.order

    def model(self, goal: Goal, rows: np.ndarray, sites: np.ndarray, required: np.ndarray) -> Model:
        cover, kept, heir = undominated(*self._covered(goal, rows, sites), len(rows), np.isin(sites, required))
        return Model(cover, sites[kept], heir, None)

    def extended(self, model: Model, goal: Goal, rows: np.ndarray) -> Model:
        self.work += len(model.cover.rows)
        return model._replace(cover=with_rows(model.cover, *self._covered(goal, rows, model.sites), len(rows)))

    def missed(self, goal: Goal, centers: np.ndarray, most: int, part: Part = WHOLE) -> tuple[np.ndarray, float, bool]:
        rows, served = self._rows.order, self._lengths(centers, None)[self._rows.order]
        fair = self._fair_by_place(goal.alpha)
        reach = np.minimum(fair, self._flat(goal.cost))
        strain = np.where(served > reach, served / np.maximum(reach, np.finfo(float).tiny ** 0.5), 0.0)
        self._spend_pairs(2 * len(rows) * len(centers))
        return rows[leaders(strain, 0.0, most)], self._arc(served.max()), bool((served <= fair).all())

    def loads(
        self, goal: Goal, rows: np.ndarray, prices: np.ndarray, light: float, part: Part
    ) -> tuple[np.ndarray, ...]:
        loads, peaks, sites = (
            np.full(self.site_count, np.nan),
            np.full(len(rows), light),
            self._site_order[part[0] :: part[1]],
        )
        starts, lists = self._covered(goal, rows, sites)
        owners = np.repeat(np.arange(len(sites)), np.diff(starts))
        loads[part[0] :: part[1]] = found = np.bincount(owners, prices[lists], len(sites))
        np.maximum.at(peaks, lists, found[owners])
        return loads, peaks

    def overloaded(self, loads: np.ndarray, above: float, most: int) -> np.ndarray:
        return self._site_order[leaders(loads, above, most)]

    def thinly_covered(
        self, goal: Goal, sites: np.ndarray, shares: np.ndarray, below: float, most: int, part: Part
    ) -> np.ndarray:
        rows = self._rows.order[part[0] :: part[1]]
        starts, lists = self._covered(goal, rows := rows[self.in_need(goal, rows)], sites)
        return rows[leaders(-np.bincount(lists, np.repeat(shares, np.diff(starts)), len(rows)), -below, most)]

    def reach_at(self, goal: Goal, sites: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.zeros(len(sites))

    def sites_around(self, sites: np.ndarray, steps: np.ndarray, draws: int, seed: int) -> np.ndarray:
        """All distances are much alike, so a scale is a number of nearest neighbours."""
        most = int(min(max(_NEIGHBOURS[1] * self.site_count / max(self.free, 1), _NEIGHBOURS[0]), self.site_count))
        counts = np.geomspace(min(_NEIGHBOURS[0], most), most, steps.shape[1]).astype(int).repeat(draws)
        random, found = np.random.default_rng(seed), [sites[:0]]
        for _, keys in self._products(self._turned(self._terms[-1][sites]), self._terms[-1]):
            near = np.argpartition(keys, most - 1)[:, :most]
            near = np.take_along_axis(near, np.argsort(np.take_along_axis(keys, near, 1)), 1)
            found.append(np.take_along_axis(near, random.integers(counts, size=(len(near), len(counts))), 1).ravel())
        return np.concatenate(found)

    def rows_apart(self, rows: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        return rows[:most]

    def sites_apart(self, sites: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        return sites[:most]

    def _covered(self, goal: Goal, rows: np.ndarray, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the lists of the rows that each site covers."""
        reach, site_terms, row_terms = self.reach(goal, rows), self._terms[-1][sites], self._terms[0][rows]
        limits = np.minimum(reach * self._scale, np.sqrt(_BEYOND)) ** 2
        doubts = [
            3 * self._error * (terms[:, -1] + more) + 2e-30
            for terms, more in ((site_terms, 0.0 * sites), (row_terms, limits))
        ]
        row_terms[:, -1] -= limits * (1 + self._error) + 1e-30
        counts, lists = [np.zeros(1, np.int64)], [np.empty(0, np.int32)]
        for some, keys in self._products(site_terms, self._turned(row_terms)):
            ends = (
                (self._sites, sites[some].copy(), doubts[0][some].copy()),
                (self._rows.points, rows.copy(), doubts[1]),
            )
            sizes, found = settled(self._space, keys, *ends, reach)
            counts.append(sizes)
            lists.append(found)
        self.work += PAIR_WORK * sum(map(len, lists))
        return np.cumsum(np.concatenate(counts)), np.concatenate(lists)

    def _products(self, left: np.ndarray, right: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        self._spend_pairs(len(left) * len(right) + 40 * (len(left) + len(right)))
        for first in range(0, len(left), step := max(_MOST_KEYS // max(len(right), 1), 64)):
            yield slice(first, first + step), left[first : first + step] @ right.T

    def _spend_pairs(self, pairs: int) -> None:
        self.work += pairs * (_PRODUCT_WORK[0] + _PRODUCT_WORK[1] * self.width) + CALL_WORK

    @staticmethod
    def _turned(terms: np.ndarray) -> np.ndarray:
        """So that a product with others is |a|² - 2ab + |b|²."""
        return np.column_stack([-2 * terms[:, :-2], terms[:, -1], terms[:, -2]])
