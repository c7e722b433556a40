"""A weighted p-median on some rows and sites, to which guards are added for the rows that bind."""

import numpy as np

from spark_fair.kernels.medians import Median, joined_rows
from spark_fair.kernels.pairs import Pairs, owners, transposed, within
from spark_fair.solver.total.ground import Choice, Ground

LISTED_CLUSTERS = 3.5  # A row lists about as many sites as this many clusters have.
_RANK = 3  # It lists them as far as this many centers, and without one pays as for that distance.


class Subproblem:
    """`rows` pay their charge with `weights`. Each lists the `sites` up to its third-nearest center under `choice`.

    A *guard* is a further row, which pays 1 unless it has a center within reach. `guards` lists the held rows that have
    one. Centers are places in `sites`, which rise.
    """

    def __init__(
        self, ground: Ground, choice: Choice, rows: np.ndarray, weights: np.ndarray, sites: np.ndarray
    ) -> None:
        self._ground = ground
        self.sites = np.unique(sites)
        self.rows = rows
        self.weights = weights
        self.guards = np.empty(0, np.int64)
        self.guard_sites = Pairs(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0))
        radii = np.minimum(ground.net.ranked(choice.centers, rows, _RANK), ground.to_fixed[rows])
        if not ground.room:
            radii = np.minimum(
                radii, np.where(ground.reach[rows] < ground.cut_off_distance, ground.reach[rows], np.inf)
            )
        if ground.charge.is_share:
            radii = np.maximum(
                radii, np.minimum(np.nextafter(ground.charge.tariff.edge, np.inf), ground.to_fixed[rows])
            )
        pairs = ground.net.pairs_within(self.sites, rows, radii)
        self.work = ground.net.pair_work * len(pairs.sites) + 10 * ground.net.row_work * len(rows)
        fallback = ground.charges(_farthest(pairs, radii))
        self.median = Median(pairs.starts, pairs.sites.view(np.uint32), ground.charges(pairs.lengths), fallback)

    def add_guards(self, rows: np.ndarray) -> float:
        """Give a guard to each of `rows`, none of which has one yet or a fixed center in reach. Returns the work."""
        if not len(rows):
            return 0.0
        pairs = self._ground.net.pairs_within(self.sites, rows, self._ground.reach[rows])
        free = pairs._replace(lengths=np.zeros(len(pairs.lengths)))
        old = self.guard_sites
        new = transposed(free, np.arange(len(rows)), len(rows))
        starts = np.append(old.starts, old.starts[-1] + new.starts[1:])
        self.guard_sites = Pairs(starts, np.append(old.sites, new.sites), old.lengths)
        self.median = joined_rows(self.median, free, np.ones(len(rows)))
        self.guards = np.append(self.guards, rows)
        return self._ground.net.pair_work * (len(pairs.sites) + 10 * len(self.sites)) + 2 * len(self.median.rows)

    def guard_slots(self, centers: np.ndarray) -> np.ndarray:
        """Return for each guard the place in `centers` of one that is within its reach, or -1."""
        median = self.median
        lists = within(Pairs(median.starts, median.rows.view(np.int32), median.charges), centers)
        slots = np.full(len(median.fallback), -1)
        np.maximum.at(slots, lists.sites, owners(lists))
        return slots[len(self.rows) :]

    def places(self, centers: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.sites, centers)


def _farthest(pairs: Pairs, radii: np.ndarray) -> np.ndarray:
    """Return the radii, but for a row that lists every site the distance to the farthest."""
    if (radii < np.inf).all():
        return radii
    lengths = np.zeros(len(radii))
    np.maximum.at(lengths, pairs.sites, pairs.lengths)
    return np.where(np.bincount(pairs.sites, minlength=len(radii)) == len(pairs.starts) - 1, lengths, radii)
