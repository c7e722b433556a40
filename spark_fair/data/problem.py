"""The input of a solve, whether its distances come from coordinates or from a matrix.

The searches work on the *net*: the rows and sites that the driver holds. A problem makes the net, adds the rows that
turn out to matter, has the last word on centers and prices, which it checks against all rows, and says what was found
in the user's terms. `Points` and `Matrix` are its two kinds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import add
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spark_fair.assignment import Assignment, OutlierRule, ServedRows, keys_of
from spark_fair.data.net import Net, Round
from spark_fair.data.parameters import NET
from spark_fair.data.start import Promise, Start
from spark_fair.engines.blocks import Blocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.inputs.loading import Loaded
from spark_fair.model import CenterLimits, Model
from spark_fair.passes.allowance import Allowance
from spark_fair.passes.measures import Charge, Goal, Solution
from spark_fair.passes.outliers import Serve
from spark_fair.proof.capacity import Capacities
from spark_fair.proof.checker import Claim, Proof
from spark_fair.proof.kept import ANYWHERE, Kept
from spark_fair.proof.objective import Distances
from spark_fair.settings import Settings

# This task gives each row of a block its nearest center, counting the fixed ones first, and the distance to it.
Trips = Callable[[Block], tuple[np.ndarray, np.ndarray]]
# This task returns the totals of a block's rows, with the shape of the shortlists.
Shortlisted = Callable[[Block], np.ndarray]

_MAPPED_ROWS = 10_000  # More rows make a fuller map and a larger report, at about 60 bytes each.


class Examples(NamedTuple):
    """The rows that a result shows: those of highest ratio, the farthest, and a sample by weight."""

    worst: ServedRows
    farthest: ServedRows
    sample: ServedRows


class Problem(ABC):
    """The loaded rows, with their fair radii for one `k`, and the sites where the `free` centers may be opened.

    Centers have three forms. A search names them by their *index* among the net's sites, and leaves out the fixed
    ones. Their *places* name them apart from any net: as embedded points, or as numbers of the matrix's sites. A model
    *stores* them in the input's units, or as a column of those numbers, and so does `fixed`.

    Rows and sites only ever join the driver, so an index stays good. `allowance` is the weight that may go unserved.
    """

    allowance: Allowance | None
    promise = Promise()
    kept = ANYWHERE
    """The rule on how many centers may be new. The checkers pass what is true of the centers that keep it."""
    max_opened: int | None = None
    """The user's number for that rule, which counts the fixed centers too."""
    algorithm = "exact"
    """This is "fast" unless every radius is known."""
    fair_radii: Callable[[Any], np.ndarray]
    """This gives any rows their radii, from their coordinates or their pairs."""
    has_gaps: bool
    """Whether a row may lack a distance to a site, which is then infinite."""
    sample_size: int
    """Where the driver lacks rows, a sample of about this many may be held to stand for them."""
    cell_weights: np.ndarray | None = None
    """If the net is a grid, the weight of all rows that each of its first rows stands for."""
    is_coarse = False
    """Whether the net is a grid too coarse for any margin. `add_farthest_rows` then adds the unfair rows too."""
    _site_fetch: Callable[[Goal, Round], float] | None = None
    """This is set if the net may lack sites that it should have."""

    def __init__(self, loaded: Loaded, settings: Settings, fixed: np.ndarray) -> None:
        self.loaded = loaded
        self.counts = loaded.counts
        self.stages = loaded.blocks.stages
        self.clock = self.stages.clock
        self.fixed = fixed
        self.fixed_count = len(fixed)
        self.k = int(settings.k)
        self.free = self.k - len(fixed)
        self.total_demand = loaded.counts.demand
        self._given = settings
        self._mapped: np.ndarray | None = None

    def keep(self, today: np.ndarray, max_opened: int) -> None:
        """Let at most `max_opened` centers stand elsewhere than `today`, which are stored, and are sites or fixed.

        The paper knows no such rule, so its promise ends here.
        """
        keys = keys_of(today)
        sites = np.flatnonzero(np.isin(keys_of(self.stored(np.arange(self.site_count))), keys))
        self.kept = Kept(sites, max_opened - int((~np.isin(keys_of(self.fixed), keys)).sum()), is_firm=True)
        self.max_opened = max_opened
        self.promise = Promise()

    def fork(self) -> "Problem":
        """Return the problem for another α. It is this one, unless the rows of the net are chosen by the cost."""
        return self

    # The rows and the sites

    @property
    @abstractmethod
    def blocks(self) -> Blocks:
        """All rows."""

    @property
    @abstractmethod
    def rows(self) -> Rows:
        """The rows that the driver holds."""

    @property
    @abstractmethod
    def site_count(self) -> int:
        """The number of sites that the driver knows, apart from the fixed centers."""

    @property
    def is_complete(self) -> bool:
        """Whether the driver has every row, if perhaps not every radius."""
        return len(self.rows) == self.counts.rows

    @property
    @abstractmethod
    def is_sure(self) -> bool:
        """Whether the net has every row with its exact radius, so that what is true of it is true of the data."""

    @property
    @abstractmethod
    def longest(self) -> float:
        """A distance that no held row's trip to a site exceeds."""

    @abstractmethod
    def add(self, rows: Rows) -> np.ndarray:
        """Hold these rows too. Returns the index of each."""

    def load_limits(self, stored: np.ndarray, own: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the most and the least load of centers at the `stored` places, with infinity and 0 for no limit.

        `own`, (centers, 2), holds those that a list states for each, which tell apart the centers at one place.
        """
        return self.loaded.limits.at(stored, self._given, self.total_demand, own)

    # A start and a net

    @abstractmethod
    def start(self, alpha: float) -> Start:
        """Find first centers and a first proof by FairCenter. Raises Infeasible if that proves α out of reach."""

    def rough_start(self) -> Start:
        """Find first centers at the least expense. Their proof holds at any α, and they promise nothing."""
        return self.start(math.inf)._replace(is_rough=True)

    @abstractmethod
    def start_at(self, places: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        """Return a full set of centers at or near `places`, and those of them that are exactly in place."""

    @abstractmethod
    def build_net(self, cost: float) -> None:
        """Take in the rows for a net that suits centers of about that `cost`. Call this before `net`."""

    @abstractmethod
    def net(self, *, for_proof: bool = False) -> Net:
        """Return a view of the net as it now stands. Guessed radii err low in it, or high if it is `for_proof`."""

    def trust_net(self) -> None:  # noqa: B027
        """Let the net hold back less of α for the rows that it lacks, now that it has those that were at fault."""

    @abstractmethod
    def add_farthest_rows(self, centers: np.ndarray, alpha: float = math.inf) -> bool:
        """Add the rows farthest from `centers`, so that the net knows their true cost. False if it has every row.

        The same pass may measure radii that an evaluation of these centers at `alpha` would need first.
        """

    @abstractmethod
    def add_violated_rows(self, centers: np.ndarray, goal: Goal, rows: np.ndarray) -> None:
        """Add the rows that `centers` serve worst, and measure the radii that matter among those and `rows`."""

    def add_overloaded_sites(self, goal: Callable[[float], Goal], figure: float, found: Round) -> float:
        """Add the sites outside the net that the prices overload. Returns the share of their total that those take."""
        return 0.0 if self.is_complete or self._site_fetch is None else self._site_fetch(goal(figure), found)

    # Centers on all rows

    @abstractmethod
    def trips(self, centers: np.ndarray) -> Trips:
        """Return a task for a pass, which measures the rows of a block against `centers` and the fixed ones."""

    def distances(self, centers: np.ndarray) -> Serve:
        """Return a task for a pass, which gives only the distances of `trips`."""
        return partial(_lengths, self.trips(centers))

    @abstractmethod
    def site_distances(self) -> Serve:
        """Return a task for a pass, which gives each row of a block its distance to the nearest of all sites."""

    @abstractmethod
    def shortlist_totals(self, centers: np.ndarray, shortlists: np.ndarray, charge: Charge, unit: float) -> Shortlisted:
        """Return a task that totals each cluster's charges at each site of its shortlist, in whole `unit`s."""

    @abstractmethod
    def evaluate(
        self, centers: np.ndarray, alpha: float, must_be_fair: bool = False, limit: float = math.inf
    ) -> Solution:
        """Measure centers on all rows. If they `must_be_fair`, a row that shows them not to be may end that early.

        The outliers are first the rows beyond `limit`, then those that miss `alpha`, and then the farthest.
        """

    @abstractmethod
    def measure(self, stored: np.ndarray, alpha: float, outlier_rule: OutlierRule | None = None) -> Solution:
        """Measure `stored` centers alone, without the fixed ones. Unless they have a rule, outliers go to `alpha`."""

    @abstractmethod
    def measure_given(self, assignment: Assignment, alpha: float) -> Solution:
        """Measure each row's distance to the center that an assignment gives it, which need not be its nearest."""

    @abstractmethod
    def radius_guide(self) -> Callable[[Rows], np.ndarray]:
        """Return a task that gives the rows of a block their fair radii, or else guesses that are seldom too long."""

    # Prices on all rows

    @abstractmethod
    def check(self, claim: Claim, free: int) -> Proof | None:
        """Have the checker test a claim about `free` centers against all rows. Returns the proof, or None."""

    @abstractmethod
    def certify(
        self, goal: Callable[[float], Goal], figure: float, found: Round, free: int | None = None
    ) -> tuple[Proof | None, float]:
        """Turn prices that rule out `goal(figure)` on the net into a proof, which may be for a lower figure.

        Also returns the share of the prices' total that sites outside the net took. The proof is about `free`
        centers, if that is given, in place of the problem's own number.
        """

    @abstractmethod
    def exact_radii(self, rows: np.ndarray, goal: Goal) -> np.ndarray:
        """Return the fair radius of each of `rows`. It may be infinite where it has no say in the reach of `goal`."""

    @abstractmethod
    def view(self, *, with_exact_radii: bool = False) -> Distances:
        """Return the held rows as the checker of an objective reads them. Exact radii need every row to be held."""

    @property
    @abstractmethod
    def pricing_work(self) -> float:
        """The work of the view's `load_ceilings`, or infinity if there are too many pairs for it."""

    def capacity_view(self) -> Capacities:
        """Return what the checker of an objective reads under capacities, beside the `view`."""
        rows = self.rows
        to_fixed = Assignment(self.loaded.geometry, self.fixed).distances(rows.raw, rows.matrix and rows.matrix.pairs)
        sites = self.stored(np.arange(self.site_count))
        return Capacities(self.load_limits(self.fixed)[0], self.load_limits(sites)[0], to_fixed)

    # The three forms of centers

    @abstractmethod
    def places(self, centers: np.ndarray) -> np.ndarray:
        """Return the places of the centers with these indices."""

    @abstractmethod
    def stored(self, centers: np.ndarray) -> np.ndarray:
        """Return the centers with these indices as a model stores them."""

    @abstractmethod
    def stored_in(self, model: Model) -> np.ndarray:
        """Return the centers of any model as one of this input would store them."""

    @abstractmethod
    def places_in(self, previous: Model) -> np.ndarray:
        """Return the places of the centers of an earlier model."""

    @abstractmethod
    def are_sites(self, stored: np.ndarray) -> np.ndarray:
        """Mark the `stored` centers that stand where one may, or must."""

    @abstractmethod
    def matched(self, stored: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each center, find the `earlier` place that it stands in for, or -1, and the distance between the two."""

    @abstractmethod
    def gaps(self, places: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """Return the distance between each place and the `earlier` one beside it, or NaN where that has no measure."""

    # In the user's terms

    def assignment(self, solution: Solution) -> Assignment:
        """Give every row its nearest center of a solution. The fixed centers come first."""
        stored = np.concatenate([self.fixed, self.stored(solution.centers)])
        return Assignment(self.loaded.geometry, stored, solution.outlier_rule)

    @abstractmethod
    def model(self, assignment: Assignment, alpha: float | None = None) -> Model:
        """Make the model that labels rows by this assignment."""

    def with_capacities(self, model: Model, own: np.ndarray | None = None) -> Model:
        """Return a model with the limits on its centers' loads, if there are any. `own` is as in `load_limits`."""
        if not self._given.has_capacities:
            return model
        columns = self.loaded.columns
        most, least = self.load_limits(self.stored_in(model), own)
        return replace(model, capacities=CenterLimits(most, least, columns.demand or columns.weight))

    def measure_model(self, model: Model, alpha: float) -> Solution:
        """Measure the trips that a model gives the rows, in this input's geometry whatever the model says of that."""
        assignment = replace(model.assignment, geometry=self.loaded.geometry, centers=self.stored_in(model))
        if assignment.tolls is not None:
            return self.measure_given(assignment, alpha)
        return self.measure(assignment.centers, alpha, assignment.outliers)

    @abstractmethod
    def served(self, rows: Rows, assignment: Assignment) -> ServedRows:
        """Describe how an assignment serves a few rows, which carry their radii."""

    @abstractmethod
    def examples(self, solution: Solution, assignment: Assignment) -> Examples:
        """Describe how an assignment serves the worst rows of a solution, its farthest rows and a sample."""

    @abstractmethod
    def mapped(self, model: Model) -> ServedRows | None:
        """Describe how the model serves the rows that a map shows, or return None unless the rows are places.

        Every call describes the same rows, in the same order.
        """

    @abstractmethod
    def warnings(self, fitted: Solution | None) -> list[str]:
        """Warn of rows that may be mistakes: in the input, or among those that rule the solution of a fit."""

    @abstractmethod
    def price_list(self, rows: Rows, prices: np.ndarray) -> pd.DataFrame:
        """List priced rows with the columns of `proof.csv`."""

    @abstractmethod
    def find_priced(self, names: pd.DataFrame) -> np.ndarray:
        """Fetch the rows that the first columns of a price list name. Returns the index of each, or -1."""

    @abstractmethod
    def find_listed(self, listed: list[dict[str, Any]]) -> np.ndarray:
        """Fetch the rows that a summary lists. Returns the index of each, or -1."""

    # What the two kinds share

    def _mapped_rows(self) -> np.ndarray:
        """Return the rows that a map shows. They are chosen once, by their hashes, so that no order matters."""
        if self._mapped is None:
            self._mapped = np.argsort(self.rows.hashes())[:_MAPPED_ROWS]
        return self._mapped

    def _find(self, wanted: np.ndarray, key_of: Callable[[Rows], np.ndarray]) -> np.ndarray:
        """Fetch the rows with the `wanted` keys, in one pass. Returns the index of each, or -1."""
        found = Rows.join(self.blocks.fold(partial(_rows_with_keys, wanted, key_of), add))
        if not len(found):
            return np.full(len(wanted), -1)
        keys = key_of(found)
        order = np.argsort(keys)
        at = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
        return np.where(keys[at] == wanted, self.add(found)[at], -1)

    def _masses(self, rows: Rows, for_proof: bool) -> np.ndarray | None:
        """Return each row's share of the outliers' allowance, or None if there are no outliers.

        A proof needs the true shares. So does a search, unless it would have too many outliers to keep track of.
        """
        if self.allowance is None:
            return None
        if for_proof or not self.allowance.is_thinned:
            return self.allowance.masses(rows)
        # The masses of a sample are raised a little, since the search learns to exploit them.
        return self.allowance.thinned(rows) * (1 + NET.error)


def given_trips(assignment: Assignment, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return the center that an assignment gives each row of a block, and the distance to it."""
    rows = block.rows
    return assignment.serve(rows.raw, rows.matrix and rows.matrix.pairs)[:2]


def _lengths(trips: Trips, block: Block) -> np.ndarray:
    return trips(block)[1]


def _rows_with_keys(wanted: np.ndarray, key_of: Callable[[Rows], np.ndarray], block: Block) -> list[Rows]:
    return [block.rows[np.isin(key_of(block.rows), wanted)]]
