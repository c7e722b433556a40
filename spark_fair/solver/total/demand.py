"""What the search for a least total asks of the data, be it coordinates or a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from spark_fair.data.net import Plane
from spark_fair.data.problem import Problem
from spark_fair.engines.rows import Block, Rows
from spark_fair.kernels.neighbours import Tariff
from spark_fair.kernels.pairs import Pairs
from spark_fair.passes.charge import Charge
from spark_fair.passes.counts import Counts

# Each row of a block: its nearest center, the fixed ones first, and the distance to it.
Trips = Callable[[Block], tuple[np.ndarray, np.ndarray]]
# The totals of a block's rows, with the shape of the shortlists.
Shortlisted = Callable[[Block], np.ndarray]


class Demand(ABC):
    """The rows that the driver holds, and the sites that it knows. Both only join, so an index stays good.

    Centers are indices of sites, and the fixed centers come on top of them. A distance is infinite where a matrix lacks
    the pair. Only then it `has_gaps`. `pair_work` is the work of finding one pair, and `row_work` that of finding one
    row's nearest center. Where rows are lacking, a sample of about `sample_size` may be held to stand for them.
    """

    problem: Problem
    fixed_count: int
    has_gaps: bool
    pair_work: float
    row_work: float
    sample_size: int

    @property
    @abstractmethod
    def counts(self) -> Counts:
        """Return the counts of all rows."""

    @property
    @abstractmethod
    def free(self) -> int:
        """Return the number of centers to place."""

    @property
    @abstractmethod
    def has_outliers(self) -> bool:
        """Return whether some rows may go unserved."""

    @abstractmethod
    def to_fixed(self) -> np.ndarray:
        """Return each row's distance to the nearest fixed center, or infinity."""

    @property
    @abstractmethod
    def rows(self) -> Rows:
        """Return the rows that are held."""

    @property
    @abstractmethod
    def site_count(self) -> int:
        """Return the number of known sites where a center may be placed."""

    @property
    @abstractmethod
    def radius_ceilings(self) -> np.ndarray:
        """Return for each row a distance that its fair radius is proven not to exceed, which may be infinite."""

    @property
    @abstractmethod
    def longest(self) -> float:
        """Return a distance that no held row's trip to a site exceeds."""

    @property
    @abstractmethod
    def pricing_work(self) -> float:
        """Return the work of `load_ceilings`, or infinity if there are too many pairs for it."""

    @abstractmethod
    def add(self, rows: Rows) -> np.ndarray:
        """Hold these rows too. Returns the index of each."""

    @abstractmethod
    def trips(self, centers: np.ndarray) -> Trips:
        """Return a task that measures the rows of any block against these centers."""

    @abstractmethod
    def row_order(self) -> np.ndarray:
        """Return the rows in an order in which neighbours tend to lie near each other."""

    @abstractmethod
    def home_rows(self) -> np.ndarray:
        """Return the row that is nearest to each site."""

    @abstractmethod
    def shortlist_totals(self, centers: np.ndarray, shortlists: np.ndarray, charge: Charge, unit: float) -> Shortlisted:
        """Return a task that totals each cluster's charges at each site of its shortlist, in whole `unit`s."""

    @abstractmethod
    def nearest(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's nearest center, as a place in `centers`, and its distance.

        The place is `len(centers)` if a fixed center is as near, or if the row reaches none.
        """

    @abstractmethod
    def ranked(self, centers: np.ndarray, rows: np.ndarray, rank: int) -> np.ndarray:
        """Return the distance from each of `rows` to the `rank`-th nearest of `centers`, or infinity if it has none."""

    @abstractmethod
    def pairs(self, sites: np.ndarray, rows: np.ndarray, radii: np.ndarray) -> Pairs:
        """List for each of the distinct `sites` the rising places of the `rows` that have it within their radius."""

    @abstractmethod
    def load_ceilings(self, radii: np.ndarray, bids: np.ndarray, tariff: Tariff) -> np.ndarray:
        """Return at least each site's load: the weighted total of max(0, price - charge) over the rows in range.

        A row is in range if it is at most its radius away. `bids`, (2, rows), holds the weights and the prices.
        """

    def part(self, net: Plane) -> "Demand":
        """Return the demand of a `net` that is a part of the problem's `Plane`. It serves only to search that part."""
        raise NotImplementedError
