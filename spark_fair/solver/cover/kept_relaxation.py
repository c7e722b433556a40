"""Prices that rule out a goal for the centers of which only so many may stand outside the kept sites.

No site outside may have a load above 1, and no kept site one above the *kept load*, which is from 0 to 1. Then k
centers collect at most 1 for each that may be outside, and the kept load for each of the others. At a kept load of 1
this is the plain relaxation. At 0 it prices only the rows that no kept site reaches.
"""

import numpy as np

from spark_fair.data.net import NOTHING, SURPLUS, WHOLE, Net, Round
from spark_fair.passes.measures import Goal
from spark_fair.proof.kept import Kept
from spark_fair.solver.cover.core import CANDIDATES, rows_to_add
from spark_fair.solver.cover.highs import exact_kept_prices
from spark_fair.solver.cover.relaxation import Relaxation

_TURNS = 3  # A round solves up to this many programs; with fewer, a target is given up before its rows are known.
_MOST_PAIRS = 30_000  # A program with more pairs drops its idle rows; a larger one proves more, and is far slower.
_MOST_CENTERS = 50  # Rows and sites are added as for at most this many centers, which keeps the programs small.
_NEW_ROWS = 3  # Adding more thinly covered rows for each center saves turns, and makes each dearer.
_NEW_SITES = 3  # The same holds for overloaded sites.
_SOLVER_TOLERANCE = 1e-6  # HiGHS keeps its constraints to a tenth of this.


class KeptRelaxation(Relaxation):
    """Solves the relaxation with the `kept` rule exactly, on a *program* of rows and sites that grows as needed.

    A round's total is a number of centers that its prices show to be needed under the rule. Once the program is too
    large to grow, the plain relaxation has a turn too, since what it proves holds under any rule.
    """

    def __init__(self, net: Net, seed: int, kept: Kept) -> None:
        super().__init__(net, seed)
        self._kept = kept
        self._program_rows = NOTHING
        self._program_sites = NOTHING
        self._program_total = 0.0
        self._last = Round(NOTHING, np.empty(0), 0.0)
        self._is_full = False

    def priced_rows(self) -> np.ndarray:
        return np.union1d(super().priced_rows(), self._last.rows)

    def raw_total(self) -> float:
        return max(super().raw_total(), self._program_total)

    def round(self, goal: Goal, exact_pairs: float) -> Round:
        if self.net.free <= self._kept.most_outside:
            return super().round(goal, exact_pairs)
        for _ in range(_TURNS):
            found = self._last = self._turn(goal)
            if found.is_hopeless or found.total > self.net.free + SURPLUS:
                return found
        return super().round(goal, exact_pairs)._replace(is_hopeless=False) if self._is_full else found

    def _turn(self, goal: Goal) -> Round:
        """Solve the program, and add the rows that its shares cover thinly and the sites that its prices overload."""
        net = self.net
        kept = self._kept
        rows = self._program_rows[net.needs_center(goal, self._program_rows)]
        if not len(rows):
            self._program_rows = self._new_rows(goal, rows, kept.sites, np.zeros(len(kept.sites)))
            return Round(NOTHING, np.empty(0), 0.0, is_hopeless=not len(self._program_rows))
        sites = np.unique(np.concatenate([kept.sites, self._program_sites, net.own_site[rows]]))
        model = net.model(goal, rows, sites, kept.sites)
        prices, kept_load, shares, work = exact_kept_prices(
            model.cover, net.masses_of(rows), kept.holds(model.sites), net.free, kept.most_outside
        )
        net.spend(work)
        self._program_total = self._centers_needed(rows, prices, kept_load)
        priced = rows[prices > 0]
        prices = prices[prices > 0]
        self._program_sites = model.sites
        if len(priced):
            loads, peaks = net.loads(goal, priced, prices, 1.0, WHOLE)
            prices = prices / peaks
            overloaded = net.overloaded(loads, 1 + _SOLVER_TOLERANCE, self._sizes().per_center(_NEW_SITES))
            self._program_sites = np.append(model.sites, overloaded)

        new_rows = self._new_rows(goal, rows, model.sites, shares)
        is_hopeless = not len(new_rows) and self._program_total <= net.free + SURPLUS
        if len(model.cover.rows) > _MOST_PAIRS:
            self._is_full = True
            rows = priced
            self._program_sites = np.setdiff1d(self._program_sites, model.sites[shares <= 0])
        self._program_rows = np.append(rows, new_rows)
        return Round(priced, prices, self._centers_needed(priced, prices, kept_load), is_hopeless)

    def _centers_needed(self, rows: np.ndarray, prices: np.ndarray, kept_load: float) -> float:
        """Return a number of centers below which none collect these prices, which overload no site.

        At a kept load of 0 any number would do. The one that is given grows with the surplus, as a target's step does.
        """
        free = self.net.free
        outside = self._kept.most_outside
        surplus = self._total(rows, prices) - outside - kept_load * (free - outside) - SURPLUS
        return free + surplus / max(kept_load, (outside + 1) / (free + 1))

    def _new_rows(self, goal: Goal, known: np.ndarray, sites: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Pick rows that the `shares` cover less than once, and first those that all kept sites would not mend."""
        net = self.net
        sizes = self._sizes()
        most = sizes.per_center(CANDIDATES) if net.masses is None else net.row_count
        for tried in (np.where(self._kept.holds(sites), 1.0, shares), shares):
            thin = net.thinly_covered(goal, sites[tried > 0], tried[tried > 0], 1 - _SOLVER_TOLERANCE, most, WHOLE)
            thin = thin[~np.isin(thin, known)]
            if net.masses is not None:
                thin = thin[net.masses[thin] > 0]
            if len(thin):
                return rows_to_add(sizes, goal, thin, _NEW_ROWS, sample_size=net.outlier_count)
        return NOTHING

    def _sizes(self) -> Net:
        return self.net.branch(min(self.net.free, _MOST_CENTERS))
