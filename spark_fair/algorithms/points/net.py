"""A net of rows and sites that have coordinates. Its own lengths are flat: on a sphere they are chords."""

import numpy as np

from spark_fair.algorithms.cover.net import CALL_WORK, PAIR_WORK, POINT_WORK, WHOLE, Model, Net, leaders, undominated
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.kernels.columns import arcs, flat_reach, pack, pools
from spark_fair.kernels.cover import rows_in_reach, with_rows
from spark_fair.kernels.drawing import keep_apart, sites_around
from spark_fair.kernels.leaves import Leaves, flattened, leaves_of, only
from spark_fair.kernels.meetings import Part, raise_peaks, strains, sums_within
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.space import Space, distances_to

_CORE_LEAF = 32  # sites of a core in one leaf: fewer prune better, and take longer to group
_CALL_LOOKS = 30  # the overhead of measuring from one point, in distances
_CHORD_WORK = 40  # of one sine
_LOOK_WORK = 0.4, 0.15  # of one distance: so much, and so much more for each axis


class PointNet(Net):
    def __init__(
        self, space: Space, rows: Leaves, sites: Leaves, own_site: np.ndarray, fixed: np.ndarray, free: int
    ) -> None:
        self.width, self._sphere, self._space = rows.points.shape[1], space.sphere, space._replace(sphere=0.0)
        self._rows, self._sites = flattened(space, rows), sites.points
        super().__init__(
            own_site, len(sites.points), nearest(self._space, self._rows, fixed, np.zeros(len(fixed)))[1], free
        )
        self._arrange(flattened(space, sites), sites is rows)
        self._placed_to_fixed, self._row_places = self._to_fixed[rows.order], np.argsort(rows.order)
        self._fair: tuple[float, np.ndarray, np.ndarray] = (np.nan, self.radii, self.radii)
        self._look_work = _LOOK_WORK[0] + _LOOK_WORK[1] * self.width

    def _arrange(self, sites: Leaves, is_rows: bool) -> None:
        self._packed_rows = pack(self._space, self._rows)
        self._packed_sites = self._packed_rows if is_rows else pack(self._space, sites)

    def served(self, centers: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        chords = self._lengths(centers, rows)
        return arcs(self._sphere, chords) if self._sphere else chords

    def reach(self, goal: Goal, rows: np.ndarray) -> np.ndarray:
        return np.minimum(flat_reach(self._sphere, self.radii[rows], goal.alpha), self._flat(goal.cost))

    def in_order(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        firsts = np.unique(self._row_places[rows], return_index=True)[1]
        return rows[firsts], firsts

    def model(self, goal: Goal, rows: np.ndarray, sites: np.ndarray, required: np.ndarray) -> Model:
        leaves = leaves_of(self._space, self._sites.take(sites, axis=0), _CORE_LEAF)
        starts, lists, looks = rows_in_reach(self._space, leaves, self._row_pools(goal, rows))
        cover, kept, heir = undominated(starts, lists, len(rows), np.isin(sites[leaves.order], required))
        is_kept = np.isin(np.arange(len(sites)), leaves.order[kept], kind="table")
        heir[leaves.order] = heir.copy()
        self._spend(looks + POINT_WORK * len(sites), PAIR_WORK * starts[-1] + POINT_WORK * len(rows) + 3 * CALL_WORK)
        return Model(cover, sites[leaves.order[kept]], heir, only(leaves, is_kept))

    def extended(self, model: Model, goal: Goal, rows: np.ndarray) -> Model:
        starts, lists, looks = rows_in_reach(self._space, model.layout, self._row_pools(goal, rows))
        self._spend(looks + _CALL_LOOKS * len(model.sites), len(model.cover.rows) + PAIR_WORK * starts[-1])
        return model._replace(cover=with_rows(model.cover, starts, lists, len(rows)))

    def missed(self, goal: Goal, centers: np.ndarray, most: int, part: Part = WHOLE) -> tuple[np.ndarray, float, bool]:
        rows, opened = self._packed_rows, pools(self._sites[centers], np.zeros(len(centers)))
        fair, cost = self._fair_by_place(goal.alpha), self._flat(goal.cost)
        strain, longest, is_fair, looks = strains(self._space, rows, fair, cost, self._placed_to_fixed, opened, part)
        self._spend(looks, self.row_count)
        return rows.order[leaders(strain, 0.0, most)], self._arc(longest), is_fair

    def loads(
        self, goal: Goal, rows: np.ndarray, prices: np.ndarray, light: float, part: Part
    ) -> tuple[np.ndarray, ...]:
        sites, priced, peaks = self._packed_sites, self._row_pools(goal, rows), np.full(len(rows), light)
        loads, looks = sums_within(self._space, sites, np.zeros(self.site_count), priced, prices, part)
        self._spend(looks + raise_peaks(self._space, sites, loads, priced, peaks, part), 2 * self.site_count)
        return loads, peaks

    def overloaded(self, loads: np.ndarray, above: float, most: int) -> np.ndarray:
        return self._packed_sites.order[leaders(loads, above, most)]

    def thinly_covered(
        self, goal: Goal, sites: np.ndarray, shares: np.ndarray, below: float, most: int, part: Part
    ) -> np.ndarray:
        reach = np.minimum(self._fair_by_place(goal.alpha), self._flat(goal.cost))
        opened = pools(self._sites[sites], np.zeros(len(sites)))
        covered, looks = sums_within(self._space, self._packed_rows, reach, opened, shares, part)
        self._spend(looks, 4 * self.row_count)
        lack = np.where(self._placed_to_fixed > reach, -covered, -np.inf) if self._has_fixed else -covered
        return self._packed_rows.order[leaders(lack, -below, most)]

    def reach_at(self, goal: Goal, sites: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if not len(sites):
            return np.empty(0)
        leaves = leaves_of(self._space, self._sites[sites], _CORE_LEAF)
        closest = nearest(self._space, leaves, self._rows.points[rows], np.zeros(len(rows)))[0]
        self._spend(len(sites) * min(len(rows), POINT_WORK))
        return np.minimum(self.reach(goal, rows[closest]), 2 * self._packed_sites.spans.max() + np.ptp(leaves.points))

    def sites_around(self, sites: np.ndarray, steps: np.ndarray, draws: int, seed: int) -> np.ndarray:
        found, looks = sites_around(self._space, self._packed_sites, self._sites[sites], steps, draws, seed)
        self._spend(looks)
        return found

    def closest(self, site: int, sites: np.ndarray) -> int:
        return int(distances_to(self._space, self._sites, site, self._sites[sites], np.empty(len(sites))).argmin())

    def rows_apart(self, rows: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        return rows[self._apart(self._rows.points[rows], apart, most)]

    def sites_apart(self, sites: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        return sites[self._apart(self._sites[sites], apart, most)]

    def _apart(self, points: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        taken, looks = keep_apart(self._space, points, apart, most)
        self._spend(looks)
        return taken

    def _lengths(self, centers: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
        leaves, to_fixed = self._rows, self._to_fixed
        if rows is not None:
            leaves, to_fixed = leaves_of(self._space, leaves.points.take(rows, axis=0), _CORE_LEAF), to_fixed[rows]
        self._spend(0, POINT_WORK * len(to_fixed))
        return np.minimum(nearest(self._space, leaves, self._sites[centers], np.zeros(len(centers)))[1], to_fixed)

    def _row_pools(self, goal: Goal, rows: np.ndarray) -> tuple:
        return pools(self._rows.points.take(rows, axis=0), self.reach(goal, rows))

    def _fair_by_place(self, alpha: float) -> np.ndarray:
        if alpha != self._fair[0] or self.radii is not self._fair[2]:
            self._fair = alpha, flat_reach(self._sphere, self.radii[self._rows.order], alpha), self.radii
            self._spend(0, self.row_count * _CHORD_WORK)
        return self._fair[1]

    def _arc(self, length: float) -> float:
        return float(arcs(self._sphere, np.array([length]))[0])

    def _flat(self, cost: float) -> float:
        return float(flat_reach(self._sphere, np.array([cost * self._stretch]), 1.0)[0])

    def _spend(self, looks: float, more: float = 0.0) -> None:
        self.work += looks * self._look_work + more + CALL_WORK
