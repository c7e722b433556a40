"""Finding prices: the dual of the cover's linear relaxation, on a core that grows by rows and by sites."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_fair.algorithms.cover.highs import exact_prices
from spark_fair.algorithms.cover.net import WHOLE, Model, Net, Rota, spread_evenly
from spark_fair.algorithms.passes.allowance import carried
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.core.params import Params
from spark_fair.kernels.pricing import FAINT, balance_prices, level_prices

_SOLVER_TOLERANCE = 1e-6  # HiGHS keeps its constraints to a tenth of this


@dataclass(frozen=True)
class PriceParams(Params):
    """Counts of rows and sites are for each center."""

    steps: int = 40
    """Of prices and shares in a round. More gain less than a meeting with the net does."""
    first_fade: float = 0.02
    """Strong damping settles the shares quickly, but a little off the optimum."""
    least_fade: float = 0.005
    """So it falls to this."""
    fade_decay: float = 0.9
    """By this factor each round."""
    smoothing: float = 0.5
    """The part of the last prices that stays, after Wentges (1997). Raw prices swing from one gap to the next."""
    first_rows: int = 10
    """Drawn at random."""
    new_rows: int = 4
    """That one round takes in, of those that the shares cover thinly."""
    new_sites: int = 12
    """That it takes in, of those that the prices overload."""
    candidates: int = 40
    """Among which each of the two are picked."""
    rows_apart: float = 0.15
    """New rows lie this share of their reach from each other."""
    sites_apart: float = 0.08
    """And new sites this share."""
    thin: float = 0.95
    """A row is covered thinly below this. The shares are not exact enough to ask for 1."""
    light: float = 0.9
    """A site with a lower load is of no interest, and a row with a cover above its inverse is not either."""
    new_price: float = 0.005
    """Low, so that new rows do not upset the others."""
    new_log_share: float = -5.0
    """Likewise."""
    idle_log_share: float = -7.0
    """A light site with a lower one is dropped."""
    promise: float = 0.03
    """Prices that exceed k by this share on a part of the net are worth a scan of all of it."""
    first_level: float = 0.2
    """With outliers: about the price that they carry, for each center."""
    faint_outliers: int = 100
    """With more outliers than this, each has a lower price, and so lower ones count."""
    stranded: float = 4.0
    """Rows that have no site in reach could take any price. They take k + 1 times this, a long step for the ascent."""
    step_work: float = 0.8
    """Work for each pair that a step reads."""

    def __post_init__(self) -> None:
        if not self.idle_log_share < self.new_log_share < 0 < self.smoothing < 1:
            raise ValueError("PriceParams needs idle_log_share < new_log_share < 0 < smoothing < 1.")


class Round(NamedTuple):
    """`prices` of `rows` that load no site of the net above 1, their total, and that before they met it.

    The totals are less what outliers can carry. `is_hopeless` if no prices can add up to more than k.
    """

    rows: np.ndarray
    prices: np.ndarray
    total: float
    core_total: float
    is_hopeless: bool


class Relaxation:
    """Rows with prices and sites with shares, kept from one round to the next. `opened` are the sites with a share."""

    def __init__(self, net: Net, params: PriceParams, seed: int) -> None:
        self.net, self.params, self.fade, self.rota = net, params, params.first_fade, Rota()
        self.rows = self.sites = self.opened = np.empty(0, np.int64)
        self.prices = self.smooth_prices = self.log_shares = np.empty(0)
        self.level, self.faint = params.first_level * net.size(1), FAINT / max(net.spared / params.faint_outliers, 1)
        self._take_in(np.random.default_rng(seed).integers(net.row_count, size=net.size(params.first_rows)), self.sites)

    def round(self, goal: Goal, exact_pairs: int) -> Round:
        """Price the core, and let it meet the net. HiGHS does the pricing on up to `exact_pairs` pairs."""
        net, params, started = self.net, self.params, self.net.work
        self._keep_rows(net.in_need(goal, self.rows))
        model = net.model(goal, self.rows, self.sites, self.sites[:0])
        if stranded := self._stranded(model):
            return stranded
        is_exact = 0 < len(model.cover.rows) <= exact_pairs
        level, shares = self._price(model, is_exact)
        rows, prices, priced = self.rows[level > 0], level[level > 0], net.work

        part = WHOLE if is_exact else self.rota.next()
        loads, peaks = net.loads(goal, rows, prices, params.light, part)
        is_open = shares > (0 if is_exact else FAINT)
        self.opened, thin = model.sites[is_open], 1 - _SOLVER_TOLERANCE if is_exact else params.thin
        most = net.count(params.candidates) if net.masses is None else net.row_count
        lacking = net.thinly_covered(goal, self.opened, shares[is_open], thin, most, part)
        lacking = lacking if net.masses is None else lacking[~np.isin(lacking, self.rows, kind="table")]
        self.rota.balance(part, net.work - priced, priced - started)
        if part != WHOLE and self._total(rows, prices / peaks) > net.free * (1 + params.promise * (1 - 1 / part[1])):
            loads, peaks = net.loads(goal, rows, prices, params.light, part := WHOLE)

        if not is_exact:
            self._drop_idle(model, level, shares)
        self._grow(
            goal, lacking[~np.isin(lacking, self.rows)], net.overloaded(loads, 1.0, net.count(params.candidates))
        )
        is_hopeless = is_exact and not len(lacking) and shares.sum() <= net.free + FAINT
        level = prices / peaks if part == WHOLE else np.zeros(len(rows))
        return Round(rows, level, self._total(rows, level), self._total(rows, prices), is_hopeless)

    def core_total(self) -> float:
        """Of the prices before they are levelled."""
        return self._total(self.rows, self.smooth_prices)

    def _total(self, rows: np.ndarray, prices: np.ndarray) -> float:
        return prices.sum() - carried(prices, self._masses(rows))

    def _masses(self, rows: np.ndarray) -> np.ndarray | None:
        return None if self.net.masses is None else self.net.masses[rows]

    def _stranded(self, model: Model) -> Round | None:
        """A proof from the rows that even their own site does not reach, unless they can all be outliers."""
        rows = self.rows[np.diff(model.cover.site_starts) == 0]
        masses = self._masses(rows)
        prices = np.ones(len(rows)) if masses is None else masses
        if (total := self._total(rows, prices)) <= FAINT:
            return None
        wanted = self.params.stranded * (self.net.free + 1)
        return Round(rows, prices * wanted / total, wanted, wanted, False)

    def _price(self, model: Model, is_exact: bool) -> tuple[np.ndarray, np.ndarray]:
        """Prices that overload no site of the model, and shares. A dominated site leaves its share to its heir."""
        params, has_heir = self.params, model.heir >= 0
        shares = np.bincount(model.heir[has_heir], np.exp(self.log_shares[has_heir]), len(model.sites))
        self.sites, self.log_shares = model.sites, np.log(shares)
        if is_exact:
            prices, shares, work = exact_prices(model.cover, self._masses(self.rows))
            self.net.work += work
            return prices, shares
        masses = np.empty(0) if self.net.masses is None else self.net.masses[self.rows]
        prices, shares, work, self.level = balance_prices(
            model.cover, self.prices, self.log_shares, params.steps, self.fade, self.faint, masses, self.level
        )
        self.net.work += params.step_work * work
        self.fade = max(self.fade * params.fade_decay, params.least_fade)
        self.smooth_prices = params.smoothing * self.smooth_prices + (1 - params.smoothing) * prices
        return level_prices(model.cover, self.smooth_prices, self.faint), shares

    def _drop_idle(self, model: Model, level: np.ndarray, shares: np.ndarray) -> None:
        cover, params = model.cover, self.params
        covered = np.add.reduceat(np.append(shares[cover.sites], 0), cover.site_starts[:-1])
        loads = np.add.reduceat(np.append(level[cover.rows], 0), cover.row_starts[:-1])
        self._keep_rows((self.prices > self.faint) | (level > 0) | (covered * params.light < 1))
        is_kept = (self.log_shares > params.idle_log_share) | (loads > params.light)
        self.sites, self.log_shares = self.sites[is_kept], self.log_shares[is_kept]

    def _grow(self, goal: Goal, rows: np.ndarray, sites: np.ndarray) -> None:
        net, params = self.net, self.params
        light, rows = spread_evenly(rows, net.spared), spread_evenly(rows, net.count(params.candidates))
        rows = net.rows_apart(rows, params.rows_apart * net.reach(goal, rows), net.count(params.new_rows))
        rows = np.append(rows, light)  # no row can stand for others where their weight counts
        if len(sites):
            apart = params.sites_apart * net.reach_at(goal, sites, self.rows)
            sites = net.sites_apart(sites, apart, net.count(params.new_sites))
        self._take_in(rows, sites)

    def _take_in(self, rows: np.ndarray, sites: np.ndarray) -> None:
        """Each row brings a site that covers it, or it would soak up price."""
        self.rows, firsts = self.net.in_order(np.append(self.rows, rows))
        self.prices = np.append(self.prices, np.full(len(rows), self.params.new_price))[firsts]
        self.smooth_prices = np.append(self.smooth_prices, np.zeros(len(rows)))[firsts]
        sites = np.append(sites, self.net.own_site[self.rows])
        self.sites, firsts = np.unique(np.append(self.sites, sites), return_index=True)
        self.log_shares = np.append(self.log_shares, np.full(len(sites), self.params.new_log_share))[firsts]

    def _keep_rows(self, is_kept: np.ndarray) -> None:
        self.rows, self.prices, self.smooth_prices = (
            self.rows[is_kept],
            self.prices[is_kept],
            self.smooth_prices[is_kept],
        )
