"""A net of rows and sites that have coordinates. Its own lengths are flat: on a sphere they are chords."""

import numpy as np

from spark_fair.data.covers import CoverModel, Survivors, joint_cover, survivors
from spark_fair.data.net import CALL_WORK, PAIR_WORK, POINT_WORK, WHOLE, Net, leaders
from spark_fair.data.points.distances import nearest_of, pairs_within, small_leaves
from spark_fair.engines.threads import in_threads
from spark_fair.kernels.columns import arcs, flat_reach, own_pools, pack, pools
from spark_fair.kernels.cover import rows_in_reach, with_rows
from spark_fair.kernels.drawing import keep_apart, sites_around
from spark_fair.kernels.leaves import Leaves, flattened, leaves_of, only, stretches
from spark_fair.kernels.meetings import Part, raise_peaks, strains, sums_within
from spark_fair.kernels.nearest import nearest
from spark_fair.kernels.pairs import Pairs
from spark_fair.kernels.ranks import rank_distances
from spark_fair.kernels.space import Space, distances_to
from spark_fair.passes.measures import Goal

# Calibrations of speed and of counted work, which is in about nanoseconds.
_CORE_LEAF = 32  # This many points of a core share a leaf: fewer prune better, and take longer to group.
_START_DISTANCES = 30  # Starting to measure from a point takes as long as this many distances.
_CHORD_WORK = 40  # One sine.
_DISTANCE_WORK = 0.4  # One distance, apart from its axes.
_AXIS_WORK = 0.15  # One axis of one distance.


class PointNet(Net):
    """Keeps rows and sites in *leaves*, small balls of points, so that most pairs need never be measured.

    Scans go through the rows and the sites in the order of their leaves, and so do arrays that are named `by_leaf`.
    """

    def __init__(
        self, space: Space, rows: Leaves, sites: Leaves, own_site: np.ndarray, fixed: np.ndarray, free: int
    ) -> None:
        self.width = rows.points.shape[1]
        self.pair_work = (25 if space.sphere else 10) + self.width
        self.row_work = (100 if space.sphere else 10) + 10 * self.width
        self._true_space = space
        self._true_rows = rows
        self._true_sites = sites
        self._sphere = space.sphere
        self._space = space._replace(sphere=0.0)
        self._rows = flattened(space, rows)
        self._sites = sites.points
        self._fixed = fixed
        to_fixed = nearest(self._space, self._rows, fixed, np.zeros(len(fixed)))[1]
        super().__init__(own_site, len(sites.points), to_fixed, free)
        self._arrange(flattened(space, sites), are_rows=sites is rows)
        self._to_fixed_by_leaf = to_fixed[rows.order]
        self._row_places = np.empty_like(rows.order)
        self._row_places[rows.order] = np.arange(len(rows.order))
        self._cached_alpha = np.nan
        self._cached_radii = self.radii
        self._cached_reach = self.radii

    def served(self, centers: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        chords = self._lengths(centers, rows)
        return arcs(self._sphere, chords) if self._sphere else chords

    def reach(self, goal: Goal, rows: np.ndarray) -> np.ndarray:
        return np.minimum(flat_reach(self._sphere, self.radii[rows], goal.alpha), self._flat_cost(goal))

    def in_order(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        firsts = np.unique(self._row_places[rows], return_index=True)[1]
        return rows[firsts], firsts

    def model(self, goal: Goal, rows: np.ndarray, sites: np.ndarray, required: np.ndarray) -> CoverModel:
        leaves = leaves_of(self._space, self._sites.take(sites, axis=0), _CORE_LEAF)
        sites_by_leaf = sites[leaves.order]
        is_required = np.isin(sites, required)
        asking = self._row_pools(goal, rows)

        def survivors_of(stretch: Leaves) -> tuple[Survivors, int, int]:
            starts, lists, distances = rows_in_reach(self._space, stretch, own_pools(asking))
            return survivors(starts, lists, len(rows), is_required[stretch.order]), distances, starts[-1]

        pieces, distances, pairs = zip(*in_threads(survivors_of, stretches(leaves, self.piece_count)), strict=True)
        cover, kept, heir_by_leaf = joint_cover(pieces, len(rows))
        heir = np.empty_like(heir_by_leaf)
        heir[leaves.order] = heir_by_leaf
        is_kept = np.zeros(len(sites), bool)
        is_kept[leaves.order[kept]] = True
        other_work = PAIR_WORK * sum(pairs) + POINT_WORK * len(rows) + 3 * CALL_WORK
        self._count(sum(distances) + POINT_WORK * len(sites), other_work)
        return CoverModel(cover, sites_by_leaf[kept], heir, only(leaves, is_kept))

    def extended(self, model: CoverModel, goal: Goal, rows: np.ndarray) -> CoverModel:
        starts, lists, distances = rows_in_reach(self._space, model.layout, self._row_pools(goal, rows))
        self._count(distances + _START_DISTANCES * len(model.sites), len(model.cover.rows) + PAIR_WORK * starts[-1])
        return model._replace(cover=with_rows(model.cover, starts, lists, len(rows)))

    def missed(self, goal: Goal, centers: np.ndarray, most: int, part: Part = WHOLE) -> tuple[np.ndarray, float, bool]:
        strain, longest, is_fair, distances = strains(
            self._space,
            self._packed_rows,
            self._fair_reach_by_leaf(goal.alpha),
            self._flat_cost(goal),
            self._to_fixed_by_leaf,
            self._site_pools(centers),
            part,
        )
        self._count(distances, self.row_count)
        return self._packed_rows.order[leaders(strain, 0.0, most)], self._arc(longest), is_fair

    def loads(
        self, goal: Goal, rows: np.ndarray, prices: np.ndarray, light: float, part: Part
    ) -> tuple[np.ndarray, np.ndarray]:
        priced = self._row_pools(goal, rows)
        loads = np.full(self.site_count, np.nan)
        no_reach = np.zeros(self.site_count)

        def scan(piece: Part) -> tuple[np.ndarray, int]:
            own = own_pools(priced)
            peaks = np.full(len(rows), light)
            distances = sums_within(self._space, self._packed_sites, no_reach, own, prices, loads, piece)
            return peaks, distances + raise_peaks(self._space, self._packed_sites, loads, own, peaks, piece)

        peaks, distances = zip(*in_threads(scan, self._pieces(part)), strict=True)
        self._count(sum(distances), 2 * self.site_count)
        return loads, np.max(peaks, axis=0)

    def overloaded(self, loads: np.ndarray, above: float, most: int) -> np.ndarray:
        return self._packed_sites.order[leaders(loads, above, most)]

    def thinly_covered(
        self, goal: Goal, sites: np.ndarray, shares: np.ndarray, below: float, most: int, part: Part
    ) -> np.ndarray:
        reach = self._reach_by_leaf(goal)
        opened = self._site_pools(sites)
        covered = np.full(self.row_count, np.nan)

        def scan(piece: Part) -> int:
            return sums_within(self._space, self._packed_rows, reach, own_pools(opened), shares, covered, piece)

        self._count(sum(in_threads(scan, self._pieces(part))), 4 * self.row_count)
        if self._has_fixed:
            covered[self._to_fixed_by_leaf <= reach] = np.inf
        return self._packed_rows.order[leaders(-covered, -below, most)]

    def sites_around(
        self, goal: Goal, sites: np.ndarray, rows: np.ndarray, scales: np.ndarray, draws: int, seed: int
    ) -> np.ndarray:
        steps = np.outer(self._reach_at(goal, sites, rows), scales)
        found, distances = sites_around(self._space, self._packed_sites, self._sites[sites], steps, draws, seed)
        self._count(distances)
        return found

    def closest(self, site: int, sites: np.ndarray) -> int:
        return int(distances_to(self._space, self._sites, site, self._sites[sites], np.empty(len(sites))).argmin())

    def rows_apart(self, rows: np.ndarray, apart: np.ndarray, most: int) -> np.ndarray:
        taken, distances = keep_apart(self._space, self._rows.points[rows], apart, most)
        self._count(distances)
        return rows[taken]

    def nearest(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        opened = np.concatenate([self._fixed, self._sites[centers]])
        places, distances = nearest_of(self._true_space, self._true_rows, opened)
        places -= len(self._fixed)
        places[places < 0] = len(centers)
        return places, distances

    def ranked(self, centers: np.ndarray, rows: np.ndarray, rank: int) -> np.ndarray:
        if len(centers) < rank:
            return np.full(len(rows), np.inf)
        space = self._true_space
        asked = small_leaves(space, self._rows.points, rows)
        opened = small_leaves(space, self._sites, centers)
        return rank_distances(space, asked, opened, np.ones(len(centers)), np.array([float(rank)])).ravel()

    def pairs_within(self, sites: np.ndarray, rows: np.ndarray, radii: np.ndarray) -> Pairs:
        return pairs_within(self._true_space, self._sites, self._rows.points, sites, rows, radii)

    def row_order(self) -> np.ndarray:
        return self._rows.order

    def home_rows(self) -> np.ndarray:
        if self._true_sites is self._true_rows:
            return np.arange(self.row_count)
        return nearest_of(self._true_space, self._true_sites, self._rows.points)[0]

    def _reach_at(self, goal: Goal, sites: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return for each site the reach of the nearest of `rows`."""
        if not len(sites):
            return np.empty(0)
        leaves = leaves_of(self._space, self._sites[sites], _CORE_LEAF)
        closest = nearest(self._space, leaves, self._rows.points[rows], np.zeros(len(rows)))[0]
        self._count(len(sites) * min(len(rows), POINT_WORK))
        extent = 2 * self._packed_sites.spans.max() + np.ptp(leaves.points)  # This stands for an infinite reach.
        return np.minimum(self.reach(goal, rows[closest]), extent)

    def _pieces(self, part: Part) -> list[Part]:
        """Cut a part of a scan into pieces."""
        first, step = part
        return [(first + piece * step, step * self.piece_count) for piece in range(self.piece_count)]

    def _arrange(self, sites: Leaves, are_rows: bool) -> None:
        """Lay the rows and the sites out for scans. If the sites `are_rows`, one copy serves for both."""
        self._packed_rows = pack(self._space, self._rows)
        self._packed_sites = self._packed_rows if are_rows else pack(self._space, sites)

    def _lengths(self, centers: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
        leaves = self._rows
        to_fixed = self.to_fixed
        if rows is not None:
            leaves = leaves_of(self._space, leaves.points.take(rows, axis=0), _CORE_LEAF)
            to_fixed = to_fixed[rows]
        self._count(0, POINT_WORK * len(to_fixed))
        return np.minimum(nearest(self._space, leaves, self._sites[centers], np.zeros(len(centers)))[1], to_fixed)

    def _row_pools(self, goal: Goal, rows: np.ndarray) -> tuple:
        """Lay `rows` out, each with its reach, as the few points against which a scan measures."""
        return pools(self._rows.points.take(rows, axis=0), self.reach(goal, rows))

    def _site_pools(self, sites: np.ndarray) -> tuple:
        """Lay `sites` out as the few points against which a scan measures."""
        return pools(self._sites[sites], np.zeros(len(sites)))

    def _reach_by_leaf(self, goal: Goal) -> np.ndarray:
        """Return the reach of all rows, as flat lengths."""
        return np.minimum(self._fair_reach_by_leaf(goal.alpha), self._flat_cost(goal))

    def _fair_reach_by_leaf(self, alpha: float) -> np.ndarray:
        """Return α·r for all rows, as flat lengths. The last result is kept, since α seldom changes."""
        if alpha != self._cached_alpha or self.radii is not self._cached_radii:
            self._cached_alpha = alpha
            self._cached_radii = self.radii
            self._cached_reach = flat_reach(self._sphere, self.radii[self._rows.order], alpha)
            self._count(0, self.row_count * _CHORD_WORK)
        return self._cached_reach

    def _flat_cost(self, goal: Goal) -> float:
        return float(flat_reach(self._sphere, np.array([goal.cost * self._stretch]), 1.0)[0])

    def _arc(self, length: float) -> float:
        return float(arcs(self._sphere, np.array([length]))[0])

    def _count(self, distances: float, other_work: float = 0.0) -> None:
        """Count the work of one call that has measured this many `distances`."""
        self.spend(distances * (_DISTANCE_WORK + _AXIS_WORK * self.width) + other_work + CALL_WORK)
