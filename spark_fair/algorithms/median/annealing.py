"""One run of the search: annealing on subproblems, with guards for the rows that fall out of reach."""

import numpy as np

from spark_fair.algorithms.median.ground import TIE_CHARGE, Ground, Plan
from spark_fair.algorithms.median.parameters import Level, SearchParams
from spark_fair.algorithms.median.sampling import leading_rows, summary, trial_sites
from spark_fair.algorithms.median.subproblem import Subproblem
from spark_fair.kernels.medians import LIGHT, Guards, Schedule, anneal

_PERIODS = 5  # Penalties fade this often in a sweep.
_SITE_WORK = 20  # The kernel counts this much for a trial, beside its pairs.
_SCAN_WORK = 2.5  # The work of what the kernel counts as 1.
_DRAW_WORK = 80  # The work of drawing a subproblem, for each held row.
_CALL_WORK = 200_000  # The work of the array operations around a call of the kernel.
_SETTLING_LEVELS = 4  # After so many, an arrangement that still leaves rows out of reach is given up.
_OUTLIER_FLOOR = 0.01  # A possible outlier's least penalty is this times its mass.
_OUTLIER_FADING = 0.95  # It fades this fast, or the search would keep to its first choice of outliers.


class Annealing:
    """`current` is where the search stands. `anchor` is the last feasible plan that it passed, and `best` the best.

    Every subproblem has the sites `hints`. `work` counts what has been spent.
    """

    def __init__(self, ground: Ground, start: Plan, hints: np.ndarray, params: SearchParams, seed: list[int]) -> None:
        self.best = self.anchor = self.current = start
        self.work = 0.0
        self._ground = ground
        self._hints = hints
        self._params = params
        self._random = np.random.default_rng(seed)
        self._unit = (ground.paid(start) or 1.0) / ground.demand.problem.k
        self._penalties = np.zeros(len(ground.weights))
        self._light_penalty = self._unit
        self._has_been_missed = np.zeros(len(ground.weights), bool)

    def cross(self, work: float) -> None:
        """Let penalties fade, so that rows fall out of reach and repairs find other ways to serve them."""
        end = self.work + work
        while self.work < end:
            self._search(self._params.crossing, self._params.warm)
        self.settle(self.current.centers)

    def settle(self, centers: np.ndarray) -> None:
        """Go to `centers`, and repair them until every row is within reach. If that fails, go back."""
        self._move_to(centers)
        for _ in range(_SETTLING_LEVELS):
            subproblem = self._search(self._params.settling, 0.0, until_feasible=True)
            if self.current.is_feasible:
                return
        self._restore(subproblem)

    def cool(self, hot: float, work: float) -> None:
        """Anneal from the temperature `hot` without leaving the feasible plans for long."""
        self._cool(hot, self._params.cold, work)

    def break_ties(self, work: float) -> None:
        """Under "within", anneal the best plan at temperatures that only the charge for ties can feel."""
        self._move_to(self.best.centers)
        scale = TIE_CHARGE / self._ground.demand.problem.k / self._unit
        self._cool(self._params.hot * scale, self._params.cold * scale, work)

    def polish(self, work: float) -> None:
        """Descend on many rows and the nearest sites, until that gains nothing."""
        end = self.work + work
        while True:
            before = self.current
            self._restore(self._search(self._params.polishing, 0.0, goes_back=True, until_feasible=True))
            if self.work >= end or self.current is before:
                return

    def _cool(self, hot: float, cold: float, work: float) -> None:
        first = self.work
        while self.work < first + work:
            temperature = hot * (cold / hot) ** ((self.work - first) / work)
            self._restore(self._search(self._params.cooling, temperature, goes_back=True))

    def _search(
        self, level: Level, temperature: float, goes_back: bool = False, until_feasible: bool = False
    ) -> Subproblem:
        """Draw a subproblem around the current plan, and search it in stages with a check of all rows after each.

        Rows that a check finds out of reach are repaired, or if the search `goes_back`, get their old centers again.
        """
        subproblem = self._draw(level)
        for _ in range(self._params.checks):
            centers = subproblem.places(self.current.centers)
            if goes_back and not self.current.is_feasible:
                centers = self._with_old_centers(subproblem, centers)
            self._check(subproblem, self._anneal(subproblem, centers, level, temperature))
            if until_feasible and self.current.is_feasible:
                break
        self.work += subproblem.work
        return subproblem

    def _draw(self, level: Level) -> Subproblem:
        ground, plan = self._ground, self.current
        sites = trial_sites(ground, plan, level.spread_sites, level.near_sites, self._random)
        sites = np.concatenate([sites, self._hints, self.best.centers, self.anchor.centers, plan.centers])
        subproblem = Subproblem(ground, plan, *summary(ground, plan, level.rows, self._random), sites)
        strained = self._guards_among(plan.served > self._params.strained * ground.reach, self._params.first_guards)
        rows = np.union1d(np.flatnonzero(self._has_been_missed), strained)
        subproblem.add_guards(rows[np.argsort(plan.cells[rows], kind="stable")])
        self.work += _DRAW_WORK * len(ground.weights) + 3 * _CALL_WORK
        return subproblem

    def _anneal(self, subproblem: Subproblem, centers: np.ndarray, level: Level, temperature: float) -> np.ndarray:
        ground, rows = self._ground, subproblem.guards
        masses, fading = ground.thinned_masses[rows], level.fading
        floors = np.full(len(rows), self._unit * level.floor)
        if ground.room:
            floors = np.where(masses > ground.room, floors, self._unit * _OUTLIER_FLOOR * masses)
            fading = _OUTLIER_FADING
        is_light = masses < LIGHT
        penalties = np.where(is_light, self._light_penalty * masses, self._penalties[rows])
        weights = np.append(subproblem.weights, np.maximum(penalties, floors))
        guards = Guards(len(subproblem.rows), subproblem.guard_sites, masses, self._room(subproblem), floors)
        sweep = len(subproblem.median.rows) + _SITE_WORK * len(subproblem.sites)
        schedule = Schedule(
            temperature=temperature * self._unit,
            work=float(level.sweeps * sweep),
            period=sweep / _PERIODS,
            fading=fading,
            overbid=self._params.overbid,
            seed=int(self._random.integers(2**62)),
        )
        feasible, spent = anneal(subproblem.median, weights, guards, centers, ground.is_locked, schedule)
        self.work += _SCAN_WORK * spent + _CALL_WORK

        penalties = weights[len(subproblem.rows) :]
        self._penalties[rows] = np.where(penalties > floors, penalties, 0.0)
        if is_light.any():
            self._light_penalty = penalties[is_light][0] / masses[is_light][0]
        if not len(feasible):
            return centers
        if temperature == 0 or fading < 1:
            return feasible
        if len(subproblem.rows) == len(ground.weights):  # with no sample, the best that was passed is truly so
            self._keep_if_best(ground.rate(subproblem.sites[feasible]))
        return centers

    def _room(self, subproblem: Subproblem) -> float:
        """The mass of guards that may be out of reach. They are a sample, so their error at the last check is added."""
        ground, rows = self._ground, subproblem.guards
        if not ground.room:
            return 0.0
        is_missed = self.current.served[rows] > ground.reach[rows]
        error = ground.thinned_masses[rows[is_missed]].sum() - self.current.mass
        return float(ground.room + error) if ground.is_thinned else ground.room

    def _check(self, subproblem: Subproblem, centers: np.ndarray) -> None:
        """Go to `centers`, and give guards to rows that they leave out of reach."""
        self._move_to(subproblem.sites[centers])
        if len(self.current.missed):
            is_new = self.current.served > self._ground.reach
            is_new[subproblem.guards] = False
            rows = self._guards_among(is_new, self._params.new_guards)
            self._has_been_missed[rows] = not self._ground.is_thinned
            subproblem.add_guards(rows)

    def _restore(self, subproblem: Subproblem) -> None:
        """Put centers back where the anchor has them, until the plan is feasible."""
        while not self.current.is_feasible:
            places = subproblem.places(self.current.centers)
            mended = self._with_old_centers(subproblem, places.copy())
            if np.array_equal(mended, places):
                self.current = self.anchor
            else:
                self._check(subproblem, mended)

    def _with_old_centers(self, subproblem: Subproblem, centers: np.ndarray) -> np.ndarray:
        """Give each guard that is out of reach its center under the anchor, and so on for those that lose by it."""
        ground, rows = self._ground, subproblem.guards
        old, room = subproblem.places(self.anchor.centers), self._room(subproblem)
        was_served = self.anchor.served[rows] <= ground.reach[rows]
        while True:
            is_missed = subproblem.missed_guards(centers)
            slots = np.unique(self.anchor.cells[rows[is_missed & was_served]])
            if not len(slots) or ground.thinned_masses[rows[is_missed]].sum() <= room:
                return centers
            for slot in slots:
                centers[slot] = old[slot]  # no center has that site, or the guard would not be out of reach

    def _move_to(self, centers: np.ndarray) -> None:
        if not np.array_equal(centers, self.current.centers):
            self.current = self._ground.rate(centers)
            self.work += self._ground.demand.row_work * len(self._ground.weights) + _CALL_WORK
        if self.current.is_feasible:
            self.anchor = self.current
        self._keep_if_best(self.current)

    def _keep_if_best(self, plan: Plan) -> None:
        if plan.is_feasible and plan.rank < self.best.rank:
            self.best = plan

    def _guards_among(self, is_wanted: np.ndarray, each: int) -> np.ndarray:
        """The most strained of the wanted rows, from all over. Outliers count by their mass, so all are taken."""
        ground, plan = self._ground, self.current
        is_wanted = is_wanted & (ground.to_fixed > ground.reach) & (ground.thinned_masses > 0)
        rows = ground.order[is_wanted[ground.order]]
        outliers = rows[:0]
        if ground.room:
            is_missed = plan.served[rows] > ground.reach[rows]
            outliers, rows = rows[is_missed], rows[~is_missed]
        return np.append(outliers, leading_rows(ground, plan, rows, ground.strain(plan, rows), each))
