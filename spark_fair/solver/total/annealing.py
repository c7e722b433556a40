"""One run of the search: annealing on subproblems, with guards for the rows that fall out of reach."""

import numpy as np

from spark_fair.kernels.medians import LIGHT, Guards, Keeping, Schedule, anneal
from spark_fair.passes.measures import Goal
from spark_fair.solver.total.ground import TIE_CHARGE, Choice, Ground
from spark_fair.solver.total.parameters import Level, RunParams
from spark_fair.solver.total.sampling import leading_rows, summary, trial_sites
from spark_fair.solver.total.subproblem import LISTED_CLUSTERS, Subproblem

_PERIODS = 5  # Penalties fade this often in a scan.
_SITE_WORK = 20  # The kernel counts this much for a trial, beside its pairs.
_SCAN_WORK = 2.5  # The work of what the kernel counts as 1.
_DRAW_WORK = 80  # The work of drawing a subproblem, for each held row.
_CALL_WORK = 200_000  # The work of the array operations around a call of the kernel.
_LEAST_SITES = 3  # A subproblem has this many sites for each center, however many the rows.
_LEAST_TEMPERATURES = 3  # Cooling draws at least this many subproblems, each at a lower temperature.
_SETTLING_LEVELS = 4  # After so many, an arrangement that still leaves rows out of reach is given up.
_OUTLIER_FLOOR = 0.01  # A possible outlier's least penalty is this times its mass.
_OUTLIER_FADING = 0.95  # It fades this fast, or the search would keep to its first choice of outliers.


class Annealing:
    """One run from a feasible choice. `best` is the best feasible one that it has rated, and `work` what it spent.

    The run stands at some centers, which may leave rows out of reach. Its *anchor* is the last centers that left none,
    or none but outliers. Every subproblem has the sites `hints`.
    """

    def __init__(
        self, ground: Ground, start: Choice, hints: np.ndarray, params: RunParams, random: np.random.Generator
    ) -> None:
        self.best = start
        self.work = 0.0
        self._ground = ground
        self._net = ground.net.branch()
        self._hints = hints
        self._params = params
        self._random = random
        self._centers = self._anchor = start.centers
        self._rated = start
        self._missed = self._anchor_missed = start.missed
        self._unit = (ground.paid(start) or 1.0) / ground.k
        self._penalties = np.zeros(len(ground.weights))
        self._light_penalty = self._unit
        self._has_been_missed = np.zeros(len(ground.weights), bool)

    def cross(self, work: float) -> None:
        """Let penalties fade, so that rows fall out of reach and repairs find other ways to serve them. Then settle."""
        end = self.work + work / 2
        while not self._is_over(end):
            self._search(self._params.crossing, self._params.warm, end)
        self.settle(self._centers, work / 2)

    def settle(self, centers: np.ndarray, work: float) -> None:
        """Go to `centers`, and descend from there under penalties that rise until every row is within reach."""
        self._move_to(centers)
        end = self.work + work
        for _ in range(_SETTLING_LEVELS):
            subproblem = self._search(self._params.settling, 0.0, end, until_feasible=True)
            if self._is_feasible or self._is_over(end):
                break
        self._mend(subproblem, self._params.checks)
        self._give_up(subproblem)

    def mend(self, centers: np.ndarray) -> None:
        """Go to `centers`, and move as few of them as it takes to bring every row within reach."""
        self._move_to(centers)
        subproblem = self._draw(self._params.mending)
        self._mend(subproblem, 2 * self._params.checks)
        self._give_up(subproblem)

    def try_moves(self, centers: np.ndarray) -> Choice:
        """Go to `centers`, and take back each move that leaves a row out of reach. Returns what is left."""
        self._move_to(centers)
        if not self._is_feasible:
            self._restore(self._draw(self._params.mending))
        return self._choice()

    def descend(self) -> None:
        """Make the swaps that gain at once, on one subproblem."""
        self._search(self._params.cooling, 0.0, np.inf, goes_back=True, until_feasible=True)
        self._choice()

    def cool(self, hot: float, work: float) -> None:
        """Anneal from the temperature `hot` without leaving the feasible choices for long. At 0, only descend."""
        self._cool(hot, self._params.cold, work)

    def break_ties(self, work: float) -> None:
        """Under "within", anneal the best choice at temperatures that only the charge for ties can feel."""
        self._move_to(self.best.centers)
        scale = TIE_CHARGE / self._ground.k / self._unit
        self._cool(self._params.hot * scale, self._params.cold * scale, work)

    def polish(self, work: float) -> None:
        """Descend from the best choice on many rows and the nearest sites, until that gains nothing."""
        end = self.work + work
        self._move_to(self.best.centers)
        while not self._is_over(np.inf):
            before = self.best
            self._search(self._params.polishing, 0.0, end, goes_back=True, until_feasible=True)
            if self._choice() is not self.best or self.best is before or self._is_over(end):
                return

    @property
    def _is_feasible(self) -> bool:
        return self._missed is self._anchor_missed

    def _is_over(self, end: float) -> bool:
        """Return whether the work has reached `end`, or time is up."""
        return self.work >= end or self._ground.clock.is_up()

    def _cool(self, hot: float, cold: float, work: float) -> None:
        first = self.work
        while not self._is_over(first + work):
            temperature = hot * (cold / hot) ** ((self.work - first) / work) if hot else 0.0
            end = min(first + work, self.work + work / _LEAST_TEMPERATURES)
            self._search(self._params.cooling, temperature, end, goes_back=True)
        self._choice()

    def _search(
        self, level: Level, temperature: float, end: float, goes_back: bool = False, until_feasible: bool = False
    ) -> Subproblem:
        """Draw a subproblem around the centers, and search it in stages with a check of the net after each.

        Rows that a check finds out of reach are repaired, or if the search `goes_back`, get their old centers again.
        No stage but the first begins after the work has reached `end`.
        """
        subproblem = self._draw(level)
        for _ in range(self._params.checks):
            if goes_back:
                self._mend(subproblem, self._params.mends)
            centers = subproblem.places(self._centers)
            if goes_back and not self._is_feasible:
                centers = self._with_old_centers(subproblem, centers)
            self._check(subproblem, self._anneal(subproblem, centers, level, temperature))
            if (until_feasible and self._is_feasible) or self._is_over(end):
                break
        if goes_back:
            self._mend(subproblem, self._params.mends)
            self._restore(subproblem)
        return subproblem

    def _mend(self, subproblem: Subproblem, checks: int) -> None:
        """Repair the rows that are out of reach. Light guards have no repair of their own, and need a descent."""
        only_repairs = not (self._ground.thinned_masses[subproblem.guards] < LIGHT).any()
        for _ in range(checks):
            if self._is_feasible:
                return
            centers = subproblem.places(self._centers)
            self._check(subproblem, self._anneal(subproblem, centers, self._params.mending, 0.0, only_repairs))

    def _give_up(self, subproblem: Subproblem) -> None:
        """If rows are still out of reach, go back toward an anchor that may be far away."""
        if not self._is_feasible:
            self._centers = _aligned(self._ground, self._choice(), self._anchor)
            self._restore(subproblem)
        self._choice()

    def _draw(self, level: Level) -> Subproblem:
        """Draw rows and sites around the centers. Guards go to strained rows, and to all that have been missed."""
        ground = self._ground
        choice = self._choice()
        rows, weights = summary(ground, choice, level.rows, self._random)
        wanted = level.spread_sites + level.near_sites
        share = min(1.0, max(self._params.most_pairs / (LISTED_CLUSTERS * len(rows)), _LEAST_SITES) / wanted)
        sites = trial_sites(ground, choice, share * level.spread_sites, share * level.near_sites, self._random)
        sites = np.concatenate([sites, self._hints, self.best.centers, self._anchor, choice.centers, ground.kept.sites])
        subproblem = Subproblem(ground, choice, rows, weights, sites)
        is_strained = choice.served > self._params.strained * ground.reach
        if ground.room:  # outliers count by their mass, so each needs a guard
            is_strained[choice.missed] = False
            self._has_been_missed[choice.missed] = True
        rows = ground.order[is_strained[ground.order]]
        rows = rows[ground.may_have_guard[rows]]
        rows = leading_rows(ground, choice, rows, ground.strain(choice, rows), self._params.first_guards)
        rows = np.union1d(np.flatnonzero(self._has_been_missed & ground.may_have_guard), rows)
        self.work += subproblem.add_guards(rows[np.argsort(choice.cells[rows], kind="stable")])
        self.work += subproblem.work + _DRAW_WORK * len(ground.weights) + 3 * _CALL_WORK
        return subproblem

    def _anneal(
        self, subproblem: Subproblem, centers: np.ndarray, level: Level, temperature: float, only_repairs: bool = False
    ) -> np.ndarray:
        """Run the kernel from `centers`. Returns where it ends if it is cooling, and else the best that it passed."""
        ground = self._ground
        rows = subproblem.guards
        masses = ground.thinned_masses[rows]
        fading = level.fading
        floors = np.full(len(rows), self._unit * level.floor)
        if ground.room:
            floors = np.where(masses > ground.room, floors, self._unit * _OUTLIER_FLOOR * masses)
            fading = _OUTLIER_FADING
        is_light = masses < LIGHT
        penalties = np.where(is_light, self._light_penalty * masses, self._penalties[rows])
        weights = np.append(subproblem.weights, np.maximum(penalties, floors))
        guards = Guards(len(subproblem.rows), subproblem.guard_sites, masses, self._room(), floors)
        scan = len(subproblem.median.rows) + _SITE_WORK * len(subproblem.sites)
        schedule = Schedule(
            temperature=temperature * self._unit,
            work=float(level.scans * scan),
            period=scan / _PERIODS,
            fading=fading,
            overbid=self._params.overbid,
            only_repairs=only_repairs,
            seed=int(self._random.integers(2**62)),
        )
        kept = ground.kept
        keeping = Keeping(ground.is_locked, kept.holds(subproblem.sites), kept.room(subproblem.sites[centers]))
        feasible, spent = anneal(subproblem.median, weights, guards, centers, keeping, schedule)
        self.work += _SCAN_WORK * spent + _CALL_WORK

        penalties = weights[len(subproblem.rows) :]
        self._penalties[rows] = np.where(penalties > floors, penalties, 0.0)
        if is_light.any():
            self._light_penalty = penalties[is_light][0] / masses[is_light][0]
        if not len(feasible):
            return centers
        is_sampled = len(subproblem.rows) < len(ground.weights)
        if temperature > 0 and not is_sampled:  # the best that the kernel passed may then be the best of all
            self._rate(subproblem.sites[feasible])
        return feasible if temperature == 0 or fading < 1 else centers

    def _room(self) -> float:
        """Return the mass of guards that may be out of reach. For a sample, its error at the last check is added."""
        ground = self._ground
        if not ground.is_thinned:
            return ground.room
        return float(ground.room + ground.thinned_masses[self._missed].sum() - ground.masses[self._missed].sum())

    def _check(self, subproblem: Subproblem, centers: np.ndarray) -> None:
        """Go to `centers`, and give guards to rows that they leave out of reach."""
        self._move_to(subproblem.sites[centers])
        rows = self._missed[self._ground.may_have_guard[self._missed]]
        rows = rows[~np.isin(rows, subproblem.guards)]
        self._has_been_missed[rows] = True
        self.work += subproblem.add_guards(rows[np.argsort(self._ground.places[rows])])

    def _restore(self, subproblem: Subproblem) -> None:
        """Put centers back where the anchor has them, until they are feasible."""
        while not self._is_feasible:
            places = subproblem.places(self._centers)
            mended = self._with_old_centers(subproblem, places.copy())
            if np.array_equal(mended, places):
                self._centers = self._anchor
                self._missed = self._anchor_missed
            else:
                self._check(subproblem, mended)

    def _with_old_centers(self, subproblem: Subproblem, centers: np.ndarray) -> np.ndarray:
        """Give each guard that is out of reach its center under the anchor, and so on for those that lose by it.

        If too many centers are then outside the kept sites, some go back to those too.
        """
        kept = self._ground.kept
        is_kept = kept.holds(subproblem.sites)
        old = subproblem.places(self._anchor)
        masses = self._ground.thinned_masses[subproblem.guards]
        old_slots = subproblem.guard_slots(old)
        room = self._room()
        while True:
            is_missed = subproblem.guard_slots(centers) < 0
            slots = old_slots[is_missed & (old_slots >= 0)]
            if not len(slots) or masses[is_missed].sum() <= room:
                surplus = max(-kept.room(subproblem.sites[centers]), 0)
                slots = np.flatnonzero(is_kept[old] & ~is_kept[centers] & ~np.isin(old, centers))[:surplus]
                if not len(slots):
                    return centers
            centers[slots] = old[slots]  # no center has those sites

    def _move_to(self, centers: np.ndarray) -> None:
        if np.array_equal(centers, self._centers):
            return
        self._centers = centers.copy()
        if np.array_equal(centers, self._anchor):
            self._missed = self._anchor_missed
            return
        ground = self._ground
        spent = self._net.work
        most = len(ground.reach) if ground.room else self._params.new_guards * len(centers)
        self._missed = self._net.missed(Goal(1.0, np.inf), centers, most)[0]
        self.work += self._net.work - spent + _CALL_WORK
        if ground.masses[self._missed].sum() <= ground.room and ground.kept.room(centers) >= 0:
            self._anchor = self._centers
            self._anchor_missed = self._missed

    def _choice(self) -> Choice:
        """Rate the centers at which the run stands."""
        if not np.array_equal(self._rated.centers, self._centers):
            self._rated = self._rate(self._centers)
        return self._rated

    def _rate(self, centers: np.ndarray) -> Choice:
        choice = self._ground.rate(centers)
        self.work += self._ground.net.row_work * len(choice.served) + _CALL_WORK
        if choice.is_feasible and choice.rank < self.best.rank:
            self.best = choice
        return choice


def _aligned(ground: Ground, choice: Choice, old: np.ndarray) -> np.ndarray:
    """Order the choice's centers so that each stands, if it can, in the place of an `old` one close to it."""
    order = np.full(len(old), -1)
    unclaimed = np.append(np.ones(len(old), bool), False)
    same = np.full(ground.net.site_count, len(old))
    same[choice.centers] = np.arange(len(old))
    for wishes in (same[old], choice.cells[ground.home_rows[old]]):
        slots = np.flatnonzero((order < 0) & unclaimed[wishes])
        granted, firsts = np.unique(wishes[slots], return_index=True)
        order[slots[firsts]] = granted
        unclaimed[granted] = False
    order[order < 0] = np.flatnonzero(unclaimed)
    return choice.centers[order]
