"""The Lagrangian relaxation on all rows: prices for the bound, and shares of sites that guide the search.

It works on a *core* of sites, which grows by those that the prices overload. A row that the shares leave short of a
center within reach gets a guard, whose price is added to the row's own.
"""

import numpy as np

from spark_fair.kernels.median_prices import Budget, Steps, ascend
from spark_fair.kernels.medians import Median, joined_rows
from spark_fair.kernels.pairs import Pairs, owners
from spark_fair.passes.measures import Goal
from spark_fair.proof.objective import sure_reach
from spark_fair.solver.total.ground import Choice, Ground, total
from spark_fair.solver.total.parameters import PriceParams
from spark_fair.solver.total.sampling import by_cluster, leaders, leading_rows, trial_sites

_NEARLY = 0.97  # A load counts as high enough to open a site, and a price as capped, from this share on.
_STRAINED = 0.9  # Rows that use this share of their reach get the first guards.
_SHORT = 0.02  # A row that lacks more than this share of a center within reach gets a guard.
_LEAST_WIDTH = 0.3  # A price's width is at least this share of the price, so that it can grow fast.
_SPARE_CENTERS = 7  # The core grows as if k were this much larger, which a small k needs.
_STEP_WORK = 1.5  # The work of one pair in one step.
_ROUND_WORK = 1e6  # The work of the array operations in a round.
_ROW_PAIRS = 4  # A row costs a step as much as this many pairs.


class MedianRelaxation:
    """`prices` are the best so far, one for each row, and `value` is about the mean charge that they prove.

    `shares` says how far each of the core's `sites` is open, and the kept sites come first among those. Every row has
    a center within its reach under `goal`.
    """

    def __init__(
        self, ground: Ground, choice: Choice, goal: Goal, params: PriceParams, random: np.random.Generator
    ) -> None:
        self._view = ground.problem.view()
        reach = sure_reach(self._view, *goal)
        self.value = 0.0
        self.prices = np.zeros(len(reach))
        self.work = 0.0
        self._ground = ground
        self._choice = choice
        self._reach = reach
        self._params = params
        self._pace = 1.0
        self._may_bind = ground.to_fixed > np.minimum(reach, np.finfo(float).max)
        if ground.room or not ground.problem.has_gaps:
            self._may_bind &= reach < np.inf
        rows = by_cluster(ground, choice)
        self._rows = rows[ground.weights[rows] > 0]
        self._widths: np.ndarray
        self._start_prices()

        drawn = trial_sites(ground, choice, params.first_sites, params.first_sites, random)
        self.sites = np.append(ground.kept.sites, np.setdiff1d(np.append(choice.centers, drawn), ground.kept.sites))
        self.shares = np.isin(self.sites, choice.centers).astype(float)
        rows = ground.order[(self._may_bind & (choice.served > _STRAINED * reach))[ground.order]]
        self._guards = leading_rows(ground, choice, rows, ground.strain(choice, rows), params.new_guards)
        self._guard_prices = np.zeros(len(self._guards))

    def advance(self) -> None:
        """Take one round of steps, price all sites, and add the sites and guards that the round lacked."""
        ground = self._ground
        widths = np.maximum(self._widths, _LEAST_WIDTH * self._own_prices)
        caps = np.minimum(self._own_prices + self._params.box * widths, self._most_prices)
        own_prices, guard_prices = np.split(self._steps(widths, caps), [len(self._rows)])
        prices = np.zeros(len(self._reach))
        prices[self._rows] = own_prices
        prices[self._guards] += guard_prices / ground.weights[self._guards]

        radii = np.minimum(self._reach, ground.charge.range_of(prices))
        loads = self._view.load_ceilings(radii, np.stack([ground.weights, prices]), ground.charge.tariff)
        self.work += ground.problem.pricing_work + _ROUND_WORK
        in_core = self._heaviest(loads, self.sites)
        opening_load = loads[in_core[-1]]
        value = total(ground.weights, prices) - np.sort(loads[self._heaviest(loads, np.arange(len(loads)))]).sum()
        if value > self.value:
            self.value = value
            self.prices = prices
            self._load = max(self._first_load, opening_load)

        guards = self._short_rows(caps)
        if not ground.kept.room(in_core):  # A further site outside must then beat one that is outside too.
            opening_load = loads[in_core[~ground.kept.holds(in_core)]].min(initial=np.inf)
        sites = self._overloaded(loads, opening_load)
        self._guards = np.append(self._guards[guard_prices > 0], guards)
        self._guard_prices = np.append(self._guard_prices[guard_prices > 0], np.zeros(len(guards)))
        self.sites = np.append(self.sites, sites)
        self.shares = np.append(self.shares, np.zeros(len(sites)))

    def rounded(self, random: np.random.Generator) -> np.ndarray:
        """Return centers drawn by their shares, at even steps along an order of neighbours."""
        ground = self._ground
        order = np.argsort(ground.places[ground.home_rows[self.sites]], kind="stable")
        order = order[np.argsort(order >= len(ground.kept.sites), kind="stable")]  # Each kind then gets its total.
        is_drawn = np.diff(np.floor(np.cumsum(self.shares[order]) + random.random()), prepend=0.0)
        ranked = self.sites[order[np.argsort(-is_drawn - self.shares[order], kind="stable")]]
        return ground.kept.first_of(ranked, len(self._choice.centers))

    def _heaviest(self, loads: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """Return the centers among `sites` that have the highest loads and keep the rule, the heaviest first."""
        return self._ground.kept.first_of(sites[np.argsort(-loads[sites], kind="stable")], len(self._choice.centers))

    def _start_prices(self) -> None:
        """Start each price half way between the charges of the row's two nearest centers.

        Its *width* is the rise that would add a typical load to its center if the whole cluster made it.
        """
        ground = self._ground
        choice = self._choice
        rows = self._rows
        charge = self._ground.charge
        to_fixed = np.where(ground.to_fixed <= self._reach, ground.to_fixed, np.inf)[rows]
        self._most_radii = np.minimum(self._reach[rows], to_fixed)
        longest = to_fixed if charge.is_share else np.minimum(self._most_radii, ground.cut_off_distance)
        self._most_prices = charge(longest)
        first = np.minimum(choice.served[rows], ground.cut_off_distance)
        second = np.minimum(ground.net.ranked(choice.centers, rows, 2), self._most_radii)
        second = np.minimum(second, 3 * (first + ground.scale))  # there may be no second center
        self._own_prices = np.minimum((charge(first) + charge(second)) / 2, self._most_prices)

        weights = ground.weights[rows]
        cells = choice.cells[rows]
        paid = ground.paid(choice)
        loads = total(weights, np.maximum(self._own_prices - charge(first), 0)) or paid or 1.0
        self._load = self._first_load = loads / len(choice.centers)
        widths = self._load / np.bincount(cells, weights)[cells]
        widths[cells == len(choice.centers)] = self._load * ground.problem.k
        self._widths = np.minimum(widths, 1.0 if charge.is_share else np.maximum(self._own_prices, paid))

    def _steps(self, widths: np.ndarray, caps: np.ndarray) -> np.ndarray:
        """Move prices and shares on the core. Returns the mean prices of the rows, and then those of the guards."""
        ground = self._ground
        params = self._params
        radii = np.where(caps > 0, np.minimum(ground.charge.range_of(caps), self._most_radii), -1.0)
        pairs = self._ground.net.pairs_within(self.sites, self._rows, radii)
        median = Median(pairs.starts, pairs.sites.view(np.uint32), ground.charge(pairs.lengths), caps)
        pairs = self._ground.net.pairs_within(self.sites, self._guards, self._reach[self._guards])
        unlimited = np.full(len(self._guards), np.inf)
        median = joined_rows(median, pairs._replace(lengths=np.zeros(len(pairs.lengths))), unlimited)

        weights = np.append(ground.weights[self._rows], np.ones(len(self._guards)))
        prices = np.append(self._own_prices, self._guard_prices)
        row_steps = np.append(widths * params.row_step, self._load / _crowds(pairs, len(self._guards)))
        size = len(median.rows) + _ROW_PAIRS * len(prices)
        number = int(np.clip(_ROUND_WORK / (_STEP_WORK * size), params.steps, params.most_steps))
        steps = Steps(row_steps * self._pace, params.site_step / self._load, number)
        budget = Budget(len(self._choice.centers), len(ground.kept.sites), ground.kept.most_outside)
        mean = ascend(median, weights, budget, prices, self.shares, steps)
        self._own_prices, self._guard_prices = np.split(prices, [len(self._rows)])
        self._pace *= params.slowing
        self.work += size * (self._ground.net.pair_work + _STEP_WORK * number)
        return mean

    def _overloaded(self, loads: np.ndarray, opening_load: float) -> np.ndarray:
        """Return sites outside the core whose loads would open them: the heaviest of each stretch of neighbours."""
        ground = self._ground
        most = self._params.new_sites * (len(self._choice.centers) + _SPARE_CENTERS)
        is_over = loads > _NEARLY * opening_load
        is_over[self.sites] = False
        sites = np.flatnonzero(is_over)
        if len(sites) <= most:
            return sites
        sites = sites[np.argsort(ground.places[ground.home_rows[sites]], kind="stable")]
        return sites[leaders(loads[sites], np.arange(most) * len(sites) // most)]

    def _short_rows(self, caps: np.ndarray) -> np.ndarray:
        """Find rows with no guard whose prices have hit their caps, and that have less than a center in reach."""
        ground = self._ground
        used = np.flatnonzero(self.shares)
        is_capped = np.zeros(len(self._reach), bool)
        is_capped[self._rows] = self._own_prices >= _NEARLY * caps
        is_capped[self._guards] = False
        rows = ground.order[(is_capped & self._may_bind)[ground.order]]
        if not len(rows):
            return rows
        pairs = ground.net.pairs_within(self.sites[used], rows, self._reach[rows])
        self.work += ground.net.pair_work * len(pairs.sites)
        lack = 1 - np.bincount(pairs.sites, self.shares[used][owners(pairs)], len(rows))
        rows = rows[lack > _SHORT]
        lack = lack[lack > _SHORT]
        scores = lack + 1e-3 * ground.strain(self._choice, rows)  # the strain only breaks ties
        return leading_rows(ground, self._choice, rows, scores, self._params.new_guards)


def _crowds(by_site: Pairs, count: int) -> np.ndarray:
    """Count for each guard the most guards that share one of its sites, and so raise that site's load at once."""
    crowds = np.ones(count)
    np.maximum.at(crowds, by_site.sites, np.diff(by_site.starts)[owners(by_site)].astype(float))
    return crowds
