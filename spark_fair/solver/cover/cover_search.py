"""The search for centers that bring every row of the net within its reach: swaps on a core, with row generation."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from spark_fair.core.stages import Clock
from spark_fair.data.covers import CoverModel
from spark_fair.data.net import NOTHING, WHOLE, Net, largeness
from spark_fair.kernels.swaps import UNCOVERED, WORK, SwapLimits, coverage_of, partial_swap_search, swap_search
from spark_fair.passes.measures import Goal
from spark_fair.proof.kept import ANYWHERE, Kept
from spark_fair.solver.cover.core import CANDIDATES, FIRST_OUTLIER_WEIGHT, Core, PartialScans, spread_evenly
from spark_fair.solver.cover.highs import exact_cover, exact_cover_pairs

_ROUNDS = 4  # Rows are added this often to one draw of trial sites; that is cheaper than a new draw, but they go stale.
_SWAPS = 50  # More swaps for each center in a round cover harder cores, but delay fresh sites, which often help more.
_TRIED_SITES = 40  # A swap that weighs more sites is better, and dearer.
_WINDOW = 256  # A swap looks at up to this many centers and uncovered rows; more find better swaps, but slowly.
_FORCED_SHARE = 0.75  # With outliers, this share of the swaps must cover a row even at a loss; more polish them less.
_ALL_SITES = 4000  # Up to this many sites all are tried, which misses none; with more, a draw is quicker.
_DRAWS = 10  # More sites at each distance from a center place it better, and make the cover dearer to build.
_LEAST_CHANGES = 100  # Where few centers may change, work is sized for at least this many; more search longer.
_FINEST_DRAW = 0.02  # Sites lie from this share of the reach away from a center; finer draws are better, and more.
_MOST_COMPARED = 15_000  # This limits the time to find the reach near each center, which need only be roughly right.

# Calibrations of counted work, in about nanoseconds.
_SWAP_WORK = 2.5  # One pair that the swap search reads.
_SETUP_WORK = 0.2  # One pair of the model, to set the swap search up.


class Verdict(Enum):
    """How far an attempt at a goal has got."""

    COVERED = auto()
    """The centers meet the goal on the whole net."""
    UNFINISHED = auto()
    """The core was covered, but other rows are out of reach. Some of them have joined it."""
    FAILED = auto()
    """The swaps could not cover the core."""
    IMPOSSIBLE = auto()
    """HiGHS reports that no centers cover the core. That is no proof, since the checker has not seen it."""


class Attempt(NamedTuple):
    """The verdict on a goal, and the centers at which the search stopped.

    `fair_cost` is their cost if they were seen to meet the goal's α on the whole net, and otherwise infinite.
    """

    verdict: Verdict
    centers: np.ndarray
    fair_cost: float = np.inf


class CoverSearch:
    """Looks for centers that meet a goal on one view of the net. It owns its core, which learns from each attempt.

    Centers that start out keeping the rule on `kept` sites still keep it after every attempt.
    """

    def __init__(self, net: Net, core: Core, seed: int, clock: Clock, kept: Kept = ANYWHERE) -> None:
        self.net = net
        self.kept = kept
        self.clock = clock
        self.core = core
        self._random = np.random.default_rng(seed)
        self._scans = PartialScans()

    def branch(self) -> "CoverSearch":
        """Return a search that knows what this one knows, and shares nothing with it that changes."""
        return CoverSearch(self.net.branch(), self.core.copy(), seed_from(self._random), self.clock, self.kept)

    def move_to(self, net: Net) -> None:
        """Go on in a later view of the net, which may have more rows or better radii."""
        self.net = net

    def cover(self, goal: Goal, centers: np.ndarray, work: float, *, most_failures: float = np.inf) -> Attempt:
        """Move `centers`, however many they are, until every row of the net but the outliers meets `goal`.

        It gives up once it has spent `work`, `most_failures` bursts have failed, or time is up.
        """
        if not len(centers):
            violated, fair_cost = self._separate(goal, centers, np.inf)
            return Attempt(Verdict.IMPOSSIBLE if len(violated) else Verdict.COVERED, centers, fair_cost)
        end = self.net.work + work
        failures = 0
        while True:
            attempt = self.burst(goal, centers, failures=failures)
            centers = attempt.centers
            if attempt.verdict is Verdict.FAILED:
                failures += 1
            is_settled = attempt.verdict in (Verdict.COVERED, Verdict.IMPOSSIBLE)
            if is_settled or self.net.work >= end or failures >= most_failures or self.clock.is_up():
                return attempt

    def burst(
        self,
        goal: Goal,
        centers: np.ndarray,
        *,
        undershoot: float = 0.0,
        failures: int | None = None,
        to_beat: float = 0.0,
    ) -> Attempt:
        """Draw trial sites once. Then, for a few rounds, swap until the core is covered and add violated rows to it.

        The swaps aim the share `undershoot` below the goal's α. If the earlier `failures` are counted, HiGHS steps in
        where the swaps fail on a small core. Fair centers that cost less than `to_beat` end the burst.
        """
        net = self.net
        core = self.core
        is_trial = len(self.kept.sites) and not self.kept.is_firm
        exact_pairs = 0 if failures is None or is_trial else exact_cover_pairs(failures)
        started = net.work
        aim = Goal(goal.alpha * (1 - undershoot), goal.cost)
        uncovered = core.prune(net, aim, centers)
        if self._only_closes:
            sites = self.kept.sites
        else:
            sites = _trial_sites(net, core, aim, centers, uncovered, self.kept.sites, self._random)
        places = np.flatnonzero(net.needs_center(aim, core.rows))
        model = net.model(aim, core.rows[places], sites, np.append(centers, self.kept.sites))
        slots = model.heir[np.searchsorted(sites, centers)]
        scan_work = (net.work - started) / _ROUNDS

        rounds = round(_ROUNDS * largeness(net.free))
        for turn in range(rounds):
            slots, is_covered = self._swap(model, places, slots)
            if not is_covered:
                if turn > 0:  # The sites were drawn without the new rows in mind, so this says little of the goal.
                    return Attempt(Verdict.UNFINISHED, model.sites[slots])
                lacks_sites = len(sites) < net.site_count and not self._only_closes
                if lacks_sites or len(model.cover.rows) > exact_pairs:
                    return Attempt(Verdict.FAILED, model.sites[slots])
                slots, verdict = self._cover_exactly(model, places, slots)
                if verdict is not Verdict.COVERED:
                    return Attempt(verdict, model.sites[slots])

            centers = model.sites[slots]
            violated, fair_cost = self._separate(goal, centers, scan_work, to_beat)
            if not len(violated):
                return Attempt(Verdict.COVERED, centers, fair_cost)
            new = core.add(net, goal, violated)
            if fair_cost < to_beat or turn + 1 == rounds or self.clock.is_up():
                break
            model = net.extended(model, aim, core.rows[new])
            places = np.append(places, new)
            if not net.can_leave_out(core.rows[places[model.rows_without_site()]]):
                break
        return Attempt(Verdict.UNFINISHED, centers, fair_cost)

    @property
    def _only_closes(self) -> bool:
        """Whether no center may be new. The kept sites are then the only ones, and any swap among them will do."""
        return self.kept.is_firm and self.kept.most_outside == 0

    def _swap(self, model: CoverModel, places: np.ndarray, slots: np.ndarray) -> tuple[np.ndarray, bool]:
        """Run the swap search on the core's rows at `places`, from the model's sites at `slots`.

        Returns the new slots, and whether they cover those rows.
        """
        net = self.net
        core = self.core
        rows = core.rows[places]
        state = coverage_of(model.cover, slots, core.weights[places], self.kept.room(model.sites[slots]))
        is_kept = self.kept.holds(model.sites) & (not self._only_closes)
        limits = SwapLimits(net.branch(changing(self.kept, net.free)).per_center(_SWAPS), _TRIED_SITES, _WINDOW)
        arguments = (model.cover, state, is_kept, limits, seed_from(self._random))
        outlier_weight = core.outlier_weight
        if net.masses is None:
            swap_search(*arguments)
        else:
            rise = 1 / FIRST_OUTLIER_WEIGHT
            outlier_weight = partial_swap_search(*arguments, net.masses[rows], outlier_weight, rise, _FORCED_SHARE)
        net.spend(_SWAP_WORK * state.totals[WORK] + _SETUP_WORK * len(model.cover.rows))
        core.set_weights(places, state.weights, outlier_weight)
        core.add_elite(net, model.sites, state.openings)
        return state.centers, net.can_leave_out(rows[state.uncovered[: state.totals[UNCOVERED]]])

    def _cover_exactly(self, model: CoverModel, places: np.ndarray, slots: np.ndarray) -> tuple[np.ndarray, Verdict]:
        """Have HiGHS cover the core's rows at `places`. Returns the new slots, and the verdict on those rows."""
        masses = self.net.masses_of(self.core.rows[places])
        kept = self.kept
        is_kept = kept.holds(model.sites)
        found, is_impossible, work = exact_cover(model.cover, len(slots), masses, is_kept, kept.most_outside)
        self.net.spend(work)
        if found is None:
            return slots, Verdict.IMPOSSIBLE if is_impossible else Verdict.FAILED
        ranked = np.append(found, np.setdiff1d(slots, found))
        ranked = np.append(ranked, np.setdiff1d(np.flatnonzero(is_kept), ranked))
        return Kept(np.flatnonzero(is_kept), kept.most_outside).first_of(ranked, len(slots)), Verdict.COVERED

    def _separate(self, goal: Goal, centers: np.ndarray, work: float, to_beat: float = 0.0) -> tuple[np.ndarray, float]:
        """Find rows of the net that violate `goal`, for about that `work`. Also returns the centers' fair cost.

        A part of the net is scanned first. All of it follows if the centers meet the goal in that part, or are fair
        there and cost less than `to_beat`.
        """
        net = self.net
        if net.masses is not None:
            return self._separate_with_outliers(goal, centers, net.masses)
        most = net.per_center_compared(CANDIDATES)
        part = self._scans.next_part()
        started = net.work
        violated, cost, is_fair = net.missed(goal, centers, most, part)
        self._scans.resize(net.work - started, work)
        if part != WHOLE:
            if len(violated) and not (is_fair and cost < to_beat):
                return violated, np.inf
            violated, cost, is_fair = net.missed(goal, centers, most)
        return violated, cost if is_fair else np.inf

    def _separate_with_outliers(self, goal: Goal, centers: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, float]:
        """Return all rows that violate `goal`, or none if they can be the outliers, and the centers' fair cost."""
        net = self.net
        violated = net.missed(goal, centers, net.row_count)[0]
        violated = violated[masses[violated] > 0]
        if net.can_leave_out(violated):
            rated = net.rate(centers, goal.alpha)
            return NOTHING, rated.cost if rated.alpha <= goal.alpha else np.inf
        # The violated rows alone set the cost, if even without the outliers one of them is beyond the goal's.
        rated = net.rate(centers, goal.alpha, violated)
        return violated, rated.cost if rated.alpha <= goal.alpha and rated.cost >= goal.cost else np.inf


def _trial_sites(
    net: Net,
    core: Core,
    goal: Goal,
    centers: np.ndarray,
    uncovered: np.ndarray,
    wanted: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Return distinct sites in rising order: the `centers`, the `wanted` sites, the elite, and a fresh draw.

    `uncovered` are the rows of the core that the centers leave out of reach. Each brings its nearest site, which
    lets a center move far.
    """
    if net.site_count <= max(_ALL_SITES, net.free * _DRAWS * len(_scales())):
        return np.arange(net.site_count)
    known = [centers, wanted, core.elite, net.own_site[uncovered]]
    if not len(core.rows):
        return np.unique(np.concatenate(known))
    return np.unique(np.concatenate([*known, _around_centers(net, core, goal, centers, random)]))


def changing(kept: Kept, free: int) -> int:
    """Return for how many of `free` centers to size a search: all, or under a firm rule those that open and close."""
    if not kept.is_firm:
        return free
    return min(free, max(kept.most_outside + kept.most_centers - free, _LEAST_CHANGES))


def seed_from(random: np.random.Generator) -> int:
    """Draw a seed for a kernel."""
    return int(random.integers(np.iinfo(np.int64).max))


def _around_centers(net: Net, core: Core, goal: Goal, centers: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw sites at distances from each center that double from a nudge up to the reach of the rows there."""
    rows = spread_evenly(core.rows, _MOST_COMPARED)
    draws = net.per_center(_DRAWS) // len(centers)
    return net.sites_around(goal, centers, rows, _scales(), max(draws, 1), seed_from(random))


def _scales() -> np.ndarray:
    return _FINEST_DRAW * 2 ** np.arange(-np.log2(_FINEST_DRAW))
