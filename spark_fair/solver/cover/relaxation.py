"""Prices that rule out a goal: the dual of the cover's linear relaxation, solved by row and column generation.

The relaxation opens a *share* of each site, so that the shares in each row's reach add up to 1. Its dual gives each row
a *price*, so that no site's *load*, the total price of the rows that it covers, is above 1. If the prices add up to
more than k, no k centers meet the goal.
"""

import math

import numpy as np

from spark_fair.data.covers import CoverModel
from spark_fair.data.net import NOTHING, SURPLUS, WHOLE, Net, Round, largeness
from spark_fair.kernels.meetings import Part
from spark_fair.kernels.pricing import PriceRates, balance_prices, feasible_prices, spread
from spark_fair.passes.allowance import carried
from spark_fair.passes.measures import Goal
from spark_fair.solver.cover.core import CANDIDATES, PartialScans, rows_to_add, spread_evenly
from spark_fair.solver.cover.highs import exact_prices

_STEPS = 40  # More steps in a round bring the prices nearer the core's optimum, but delay the rows and sites it lacks.
_FADE = 0.008  # Stronger damping of the shares settles them sooner, but further from the optimum.
_SMOOTHING = 0.5  # Keeping this part of the last prices stops them swinging (Wentges, 1997), but slows them.
_FIRST_ROWS = 7  # Prices start on this many rows for each center; more need fewer rounds, and make each dearer.
_NEW_ROWS = 4  # Adding more thinly covered rows for each center saves rounds, but upsets the other prices.
_NEW_SITES = 12  # Adding more overloaded sites for each center saves rounds, and makes each step dearer.
_OWN_SITES = 50  # With outliers, this many rows for each center bring their nearest site; more slow each step.
_LIGHT = 0.9  # A load or a cover below this is clearly short of 1; more reacts to more faults, and to more noise.
_SHARE_RATE = 4.0  # A share follows its site's load this fast; more needs fewer steps, until it overshoots.
_OUTLIER_RATE = 0.05  # The outliers' price moves this fast; more finds it sooner, until other prices cannot follow.
_FAINT = 0.001  # A price or a share below this counts as 0; more makes steps sparser, and loses more of the total.
_DEPTH = 7.0  # Prices and shares start this factor above faint, and fall no further below it; more turn slower.

_STEP_WORK = 0.8  # This calibrates counted work: about the nanoseconds for each pair that a step reads.

# Tolerances for rounding.
_SOLVER_TOLERANCE = 1e-6  # HiGHS keeps its constraints to a tenth of this.


class Relaxation:
    """Some rows with prices and some sites with shares, which carry over from one round and one goal to the next."""

    def __init__(self, net: Net, seed: int) -> None:
        self.net = net
        self._rows = NOTHING
        self._prices = np.empty(0)
        self._smooth_prices = np.empty(0)
        self._sites = NOTHING
        self._log_shares = np.empty(0)
        self._outlier_price = 1.0
        self._scans = PartialScans()
        count = net.per_center(_FIRST_ROWS)
        self._add(np.random.default_rng(seed).integers(net.row_count, size=count), NOTHING)

    def move_to(self, net: Net) -> None:
        """Go on in a later view of the net, which may have more rows and sites, or better radii."""
        self.net = net

    def priced_rows(self) -> np.ndarray:
        """Return the rows that have a price."""
        return self._rows[self._smooth_prices > 0]

    def raw_total(self) -> float:
        """Return the total of the prices before they are lowered to overload no site: what later rounds may reach."""
        return self._total(self._rows, self._smooth_prices)

    def round(self, goal: Goal, exact_pairs: float) -> Round:
        """Price the known rows against the known sites, then add thinly covered rows and overloaded sites of the net.

        HiGHS does the pricing if there are at most `exact_pairs` pairs. Only prices that have met every site of the net
        are returned, so a round may return none.
        """
        net = self.net
        started = net.work
        self._keep_rows(net.needs_center(goal, self._rows))
        model = self._model(goal)
        if proof := self._price_unreachable_rows(model):
            return proof
        self._drop_dominated_sites(model)
        is_exact = 0 < len(model.cover.rows) <= exact_pairs
        prices, shares = self._solve_exactly(model) if is_exact else self._solve_roughly(model)
        rows = self._rows[prices > 0]
        kept_prices = prices[prices > 0]
        priced = net.work

        part = WHOLE if is_exact else self._scans.next_part()
        loads, peaks = net.loads(goal, rows, kept_prices, _LIGHT, part)
        thin = self._thin_rows(goal, shares, part, is_exact)
        if not is_exact:
            self._scans.resize(net.work - priced, priced - started)
            self._drop_idle(model, prices, shares)
        if part != WHOLE and self._total(rows, kept_prices / peaks) > net.free:
            part = WHOLE
            loads, peaks = net.loads(goal, rows, kept_prices, _LIGHT, part)
        unknown = thin[~np.isin(thin, self._rows)]
        new_rows = rows_to_add(net, goal, unknown, _NEW_ROWS, sample_size=net.outlier_count)
        self._add(new_rows, net.overloaded(loads, 1.0, net.per_center_compared(_NEW_SITES)))

        if part != WHOLE:
            return Round(NOTHING, np.empty(0), 0.0)
        is_hopeless = is_exact and not len(thin) and shares.sum() <= net.free + SURPLUS
        return Round(rows, kept_prices / peaks, self._total(rows, kept_prices / peaks), is_hopeless)

    @property
    def _faint_price(self) -> float:
        """The price below which a row is ignored. Outliers share their price, so with many of them it is lower."""
        return _FAINT * min(self.net.per_center(1) / max(self.net.outlier_count, 1), 1)

    def _total(self, rows: np.ndarray, prices: np.ndarray) -> float:
        return prices.sum() - carried(prices, self.net.masses_of(rows))

    def _model(self, goal: Goal) -> CoverModel:
        """Find which known sites cover which known rows. A row that has none brings its nearest site."""
        net = self.net
        model = net.model(goal, self._rows, self._sites, NOTHING)
        lacking = np.setdiff1d(net.own_site[self._rows[model.rows_without_site()]], self._sites)
        if not len(lacking):
            return model
        self._add_sites(lacking)
        return net.model(goal, self._rows, self._sites, NOTHING)

    def _price_unreachable_rows(self, model: CoverModel) -> Round | None:
        """Price the rows that even their nearest site does not reach. Returns None if they can all be outliers."""
        rows = self._rows[model.rows_without_site()]
        masses = self.net.masses_of(rows)
        prices = np.ones(len(rows)) if masses is None else masses
        total = self._total(rows, prices)
        if total <= SURPLUS:
            return None
        wanted = 2.0**self.net.doubling * (self.net.free + 1)  # Any total would hold. This one doubles the next target.
        return Round(rows, prices * wanted / total, wanted)

    def _drop_dominated_sites(self, model: CoverModel) -> None:
        """Keep only the model's sites. A dominated site leaves its share to its heir."""
        has_heir = model.heir >= 0
        shares = np.bincount(model.heir[has_heir], np.exp(self._log_shares[has_heir]), len(model.sites))
        self._sites = model.sites
        self._log_shares = np.log(shares)

    def _solve_exactly(self, model: CoverModel) -> tuple[np.ndarray, np.ndarray]:
        """Return optimal prices and shares for `model`."""
        prices, shares, work = exact_prices(model.cover, self.net.masses_of(self._rows))
        self.net.spend(work)
        return prices, shares

    def _solve_roughly(self, model: CoverModel) -> tuple[np.ndarray, np.ndarray]:
        """Take some steps from the last prices and shares. Returns prices that overload no known site, and shares."""
        masses = np.empty(0) if self.net.masses is None else self.net.masses[self._rows]
        rates = PriceRates(
            steps=_STEPS,
            share_rate=_SHARE_RATE,
            fade=_FADE * math.sqrt(largeness(self.net.free)),  # Many centers have fewer rounds to settle in.
            outlier_rate=_OUTLIER_RATE,
            faint_price=self._faint_price,
            faint_share=_FAINT,
            depth=_DEPTH,
        )
        prices, shares, work, self._outlier_price = balance_prices(
            model.cover, self._prices, self._log_shares, rates, masses, self._outlier_price
        )
        self.net.spend(_STEP_WORK * work)
        self._smooth_prices = _SMOOTHING * self._smooth_prices + (1 - _SMOOTHING) * prices
        return feasible_prices(model.cover, self._smooth_prices, self._faint_price), shares

    def _thin_rows(self, goal: Goal, shares: np.ndarray, part: Part, is_exact: bool) -> np.ndarray:
        """Return rows of the net that the `shares` cover clearly less than once."""
        net = self.net
        is_open = shares > (0 if is_exact else _FAINT)
        opened = self._sites[is_open]
        below = 1 - _SOLVER_TOLERANCE if is_exact else _LIGHT
        if net.masses is None:
            most = net.per_center_compared(CANDIDATES)
            return net.thinly_covered(goal, opened, shares[is_open], below, most, part)
        # The known rows that are covered thinly are the outliers, and would hide the others.
        thin = net.thinly_covered(goal, opened, shares[is_open], below, net.row_count, part)
        return thin[~np.isin(thin, self._rows, kind="table")]

    def _drop_idle(self, model: CoverModel, prices: np.ndarray, shares: np.ndarray) -> None:
        """Drop the rows that have no price and are amply covered, and the sites that have no share and a light load."""
        cover = model.cover
        covered = spread(shares, cover.row_starts, cover.rows, len(prices))
        loads = spread(prices, cover.site_starts, cover.sites, len(shares))
        self._keep_rows((self._prices > self._faint_price) | (prices > 0) | (covered * _LIGHT < 1))
        is_kept = (self._log_shares > math.log(_FAINT)) | (loads > _LIGHT)
        self._sites = self._sites[is_kept]
        self._log_shares = self._log_shares[is_kept]

    def _add(self, rows: np.ndarray, sites: np.ndarray) -> None:
        """Add rows and sites. Each row brings its nearest site, or nothing would limit its price.

        Among many outliers only an even choice of the rows do, since the pairs would grow as the square of the rows.
        """
        first = _FAINT * _DEPTH
        self._rows, firsts = self.net.in_order(np.append(self._rows, rows))
        self._prices = np.append(self._prices, np.full(len(rows), first))[firsts]
        self._smooth_prices = np.append(self._smooth_prices, np.zeros(len(rows)))[firsts]
        most = len(self._rows) if self.net.masses is None else self.net.per_center(_OWN_SITES)
        self._add_sites(np.append(sites, self.net.own_site[spread_evenly(self._rows, most)]))

    def _add_sites(self, sites: np.ndarray) -> None:
        first = _FAINT * _DEPTH
        self._sites, firsts = np.unique(np.append(self._sites, sites), return_index=True)
        self._log_shares = np.append(self._log_shares, np.full(len(sites), math.log(first)))[firsts]

    def _keep_rows(self, is_kept: np.ndarray) -> None:
        self._rows = self._rows[is_kept]
        self._prices = self._prices[is_kept]
        self._smooth_prices = self._smooth_prices[is_kept]
