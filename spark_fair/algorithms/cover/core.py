"""Row and site generation around the swap search: a small core of the net, which meets the whole net often.

The exact p-center solvers of Gaar and Sinnl (2022), and of Ales, Duran-Mateluna and Elloumi, keep such a core too.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from spark_fair.algorithms.cover.highs import exact_cover
from spark_fair.algorithms.cover.net import WHOLE, Model, Net, Rota, spread_evenly
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.core.params import Params
from spark_fair.kernels.swaps import (
    LEAVE,
    UNCOVERED,
    WORK,
    CoverageState,
    coverage_of,
    partial_swap_search,
    swap_search,
)

NOTHING = np.empty(0, np.int64)


@dataclass(frozen=True)
class CoreParams(Params):
    """Counts of rows, sites and steps are for each center, unless they say otherwise."""

    most_rows: int = 40
    """A larger core makes swaps dear, so its slack rows are dropped."""
    kept_rows: int = 32
    """What is left then. Dropping more would lose rows that soon bind again."""
    meetings: int = 8
    """With the net on one draw of sites, at most. Adding rows to a model is far cheaper than making one."""
    least_meetings: int = 3
    """After so many the sites are drawn anew,"""
    stale: float = 2.0
    """if the burst has by then taken so many times the work of making its model."""
    few: float = 0.2
    """If a part of the net has fewer missed rows than this, all of it is scanned."""
    least_slack: float = 0.004
    """Swaps aim a share below the goal, the slack, so that the rows between those of the core are covered too."""
    most_slack: float = 0.05
    """Its limit."""
    slack_rise: float = 2.0
    """It grows by this factor when an easy cover misses rows."""
    slack_fall: float = 0.4
    """When the swaps fail it falls by this one, for good."""
    many_axes: int = 4
    """From so many dimensions on, a core leaves so much between its rows that α needs a slack of its own:"""
    fair_slack: float = 0.08
    """this share at first."""
    blame: float = 0.7
    """If α sets the reach of more than this share of the rows that the swaps leave uncovered,"""
    fair_slack_fall: float = 0.7
    """that slack falls by this factor."""
    wide_core: float = 1.5
    """And there the core is so many times larger."""
    easy: int = 1
    """A cover is easy if it takes at most so many swaps."""
    new_rows: int = 6
    """Missed rows that one meeting takes in. A few that are spread out stand for the rest."""
    candidates: int = 20
    """Missed rows among which those are picked."""
    apart: float = 0.3
    """New rows lie this share of their reach from each other, or they would ask the same thing."""
    weight_bonus: float = 0.05
    """A row that was often uncovered is kept as if it were so much nearer its limit, for each factor e of weight."""
    scales: tuple[float, ...] = (0.02, 0.04, 0.08, 0.15, 0.3, 0.7)
    """Trial sites are drawn at these shares of the local reach from a center: from a nudge to a new place."""
    draws: int = 10
    """Trial sites at each scale."""
    least_draws: int = 300
    """At each scale for all centers together. With a small k each center must be placed more exactly."""
    row_scales: tuple[float, ...] = (0.6, 1.0)
    """And at these from the rows that are hardest to cover, which in the outskirts have few sites to choose from."""
    row_draws: int = 8
    """Trial sites at each of those."""
    elite: int = 20
    """Sites that earlier swaps opened, and that are tried again: a good site is rare among those drawn."""
    new_elite: int = 6
    """Of those, how many one run of swaps may replace, with the sites that it opened most."""
    own_sites: float = 0.2
    """The share of core rows whose nearest site is tried too, so that a center can move far."""
    all_sites: int = 4000
    """Up to this many sites in all, every one is tried."""
    steps: int = 40
    """Swaps in a burst. After that, fresh sites help more than further swaps."""
    least_steps: int = 1000
    """Swaps in all, for a small k."""
    row_steps: int = 10
    """Swaps for each core row, at most: a tiny core is soon exhausted."""
    tried: int = 40
    """Sites that one swap weighs."""
    decay: float = 0.8
    """What a failed burst leaves of the weights, so that old trouble does not hide new."""
    spared_rows: int = 8
    """Further core rows for each outlier. No row can stand for others where their weight counts."""
    first_level: float = 10.0
    """The weight at which a usual row is given up as an outlier."""
    level_rise: float = 0.1
    """Of that weight in a step, beside 1 for the weights themselves, which must be able to catch up."""
    swap_work: float = 2.5
    """Work for each pair that the swap search reads."""
    pair_work: float = 0.2
    """And for each pair of the model, to set it up."""


class Verdict(Enum):
    UNCOVERED = auto()  # the swaps did not cover the core
    IMPOSSIBLE = auto()  # and no centers do
    MISSED = auto()  # they did, but other rows are out of reach
    HOLDS = auto()  # on the whole net


class Meeting(NamedTuple):
    """What came of a burst. `fair_cost` is the cost of the centers if they were seen to meet α on the whole net."""

    verdict: Verdict
    fair_cost: float = np.inf


class Core:
    """The rows that bind, with the weights that the search has given them, and the current centers.

    `hints` are sites to try beside those that are drawn. While the goal `is_fine`, no slack excuses a failure.
    """

    def __init__(self, net: Net, params: CoreParams, seed: int) -> None:
        self.net, self.params, self.random, self.rota = net, params, np.random.default_rng(seed), Rota()
        self.centers = self.rows = self.weights = self.uncovered = self.hints = self.elite = NOTHING
        self.slack, self.most_slack, is_wide = 0.0, params.most_slack, net.width >= params.many_axes
        self.fair_slack, self._room = params.fair_slack * is_wide, params.wide_core if is_wide else 1.0
        self.is_fine = False
        self.level = params.first_level * max(net.spared, 1)

    def burst(
        self, goal: Goal, homes: np.ndarray = NOTHING, leave: int = 1, exact_pairs: int = 0, to_beat: float = 0.0
    ) -> Meeting:
        """Draw trial sites. Swap until the core is covered, meet the net, take in rows that it misses; and again.

        At most `leave` more centers may leave `homes`. HiGHS steps in where swaps fail on up to `exact_pairs` pairs.
        Fair centers that cost less than `to_beat` end it early.
        """
        net, params, started = self.net, self.params, self.net.work
        aim = Goal(goal.alpha * (1 - max(self.slack, self.fair_slack)), goal.cost * (1 - self.slack))
        self._prune(aim)
        places, required = np.flatnonzero(net.in_need(aim, self.rows)), np.append(self.centers, homes)
        sites = self._trial_sites(aim, required)
        model = net.model(aim, self.rows[places], sites, required)
        slots, is_home = model.heir[np.searchsorted(sites, self.centers)], np.isin(model.sites, homes)
        before, is_easy, building = self.centers, True, net.work - started
        for turn in range(params.meetings):
            state = coverage_of(model.cover, slots, self.weights[places], leave)
            steps = min(max(params.steps * net.free, params.least_steps), params.row_steps * len(places))
            is_easy &= self._swap(model, state, places, is_home, steps) <= net.size(params.easy)
            net.work += params.swap_work * state.totals[WORK] + params.pair_work * len(model.cover.rows)
            self.centers, self.weights[places], leave = model.sites[slots], state.weights, state.totals[LEAVE]
            self._remember(model.sites, state.openings)
            self.uncovered = self.rows[places[state.uncovered[: state.totals[UNCOVERED]]]]
            if is_short := self._exceed(self.uncovered):
                is_small = not turn and len(sites) == net.site_count and len(model.cover.rows) <= exact_pairs
                if verdict := self._fail(model, places, before, is_small, turn == 0, aim):
                    return Meeting(verdict)
            missed, cost = self._meet(goal, building / params.least_meetings)
            if not len(missed) or cost < to_beat or is_short:
                self._take_in(goal, missed)
                return Meeting(Verdict.MISSED if len(missed) else Verdict.HOLDS, cost)
            new, before = self._take_in(goal, missed), self.centers
            if turn + 1 >= params.least_meetings and net.work - started > params.stale * building:
                break
            model, places = net.extended(model, aim, self.rows[new]), np.append(places, new)
            if self._exceed(self.rows[places[np.diff(model.cover.site_starts) == 0]]):  # a new row needs new sites
                break
        if is_easy:
            self.slack = min(max(params.slack_rise * self.slack, params.least_slack), self.most_slack)
        return Meeting(Verdict.MISSED)

    def _swap(self, model: Model, state: CoverageState, places: np.ndarray, is_home: np.ndarray, steps: int) -> int:
        search = model.cover, state, is_home, steps, self.params.tried, self._seed()
        if self.net.masses is None:
            return swap_search(*search)
        masses = self.net.masses[self.rows[places]]
        steps, self.level = partial_swap_search(*search, masses, self.level, self.params.level_rise)
        return steps

    def _exceed(self, rows: np.ndarray) -> bool:
        """Whether `rows` are too many to leave out."""
        return len(rows) > 0 if self.net.masses is None else bool(self.net.masses[rows].sum() > 1)

    def _remember(self, sites: np.ndarray, openings: np.ndarray) -> None:
        used = np.flatnonzero(openings)
        elite = np.append(
            sites[used[np.argsort(-openings[used], kind="stable")]][: self.net.size(self.params.new_elite)], self.elite
        )
        self.elite = elite[np.sort(np.unique(elite, return_index=True)[1])][: self.net.size(self.params.elite)]

    def hardest(self, each: int) -> np.ndarray:
        """The rows that were uncovered most often, so many for `each` center."""
        return self.rows[np.argsort(-self.weights, kind="stable")[: self.net.size(each)]]

    @contextmanager
    def mending(self) -> Iterator[None]:
        """No slack meanwhile. It would move many centers, and each move may miss rows that the net lacks."""
        before, self.slack, self.most_slack = (self.slack, self.most_slack), 0.0, 0.0
        yield
        self.slack, self.most_slack = before

    def take_over(self, other: "Core") -> None:
        self.rows, self.weights, self.level = other.rows, other.weights.copy(), other.level
        self.slack, self.most_slack, self.fair_slack = other.slack, other.most_slack, other.fair_slack

    def _fail(
        self, model: Model, places: np.ndarray, before: np.ndarray, is_small: bool, is_fresh: bool, aim: Goal
    ) -> Verdict | None:
        """None if HiGHS covers the core after all. A failure counts only on fresh sites, and without slack."""
        self.weights = np.ceil(self.params.decay * self.weights).astype(np.int64)
        self.level = max(self.params.decay * self.level, self.params.first_level * self.net.spared, 1)
        if self.fair_slack and self._is_alpha_to_blame(aim):
            self.fair_slack *= self.params.fair_slack_fall * (self.fair_slack > self.params.least_slack)
            self.centers = before
            return Verdict.MISSED
        if self.fair_slack and (is_small or self.is_fine):
            self.fair_slack, self.centers = self.fair_slack / 2 * (self.fair_slack > self.params.least_slack), before
            return Verdict.MISSED
        if self.slack:
            most = self.slack * self.params.slack_fall
            self.slack = self.most_slack = most * (most >= self.params.least_slack)
            self.centers = before
            return Verdict.MISSED
        return self._cover_exactly(model, places) if is_small else Verdict.UNCOVERED if is_fresh else Verdict.MISSED

    def _is_alpha_to_blame(self, aim: Goal) -> bool:
        reach, by_cost = (self.net.reach(goal, self.uncovered) for goal in (aim, aim._replace(alpha=np.inf)))
        return bool((reach < by_cost).mean() > self.params.blame)

    def _meet(self, goal: Goal, work: float) -> tuple[np.ndarray, float]:
        """Some rows that the centers miss, for about that `work`; and their cost, if they are seen to meet α."""
        if self.net.masses is not None:
            return self._meet_sparing(goal, self.net.masses)
        net, part, started, most = self.net, self.rota.next(), self.net.work, self.net.count(self.params.candidates)
        missed, cost, is_fair = net.missed(goal, self.centers, most, part)
        self.rota.balance(part, net.work - started, work)
        if part != WHOLE and len(missed) < self.params.few * net.free + 1:
            missed, cost, is_fair = net.missed(goal, self.centers, most, part := WHOLE)
        return missed, cost if is_fair and part == WHOLE else np.inf

    def _meet_sparing(self, goal: Goal, masses: np.ndarray) -> tuple[np.ndarray, float]:
        """All rows that the centers miss, or none if they can be the outliers."""
        missed = self.net.missed(goal, self.centers, self.net.row_count)[0]
        missed = missed[masses[missed] > 0]
        missed = missed if self._exceed(missed) else NOTHING
        found = self.net.rate(self.centers, goal.alpha, missed if len(missed) else None)
        is_fair = found.alpha <= goal.alpha and found.cost >= goal.cost * (len(missed) > 0)
        return missed, found.cost if is_fair else np.inf

    def _take_in(self, goal: Goal, missed: np.ndarray) -> np.ndarray:
        """Returns the places of the new rows."""
        net, params, known = self.net, self.params, len(self.rows)
        missed = missed[~np.isin(missed, self.rows, kind="table")]
        light, missed = spread_evenly(missed, 2 * net.spared), spread_evenly(missed, net.count(params.candidates))
        new = net.rows_apart(missed, params.apart * net.reach(goal, missed), net.count(params.new_rows))
        new = np.append(new, np.setdiff1d(light, new))
        usual = int(np.median(self.weights)) if known else 1
        self.rows, self.weights = np.append(self.rows, new), np.append(self.weights, np.full(len(new), usual))
        if net.masses is not None:
            self.weights = np.clip(self.level * net.masses[self.rows], 1, self.weights).astype(np.int64)
        return np.arange(known, len(self.rows))

    def _prune(self, goal: Goal) -> None:
        net, params = self.net, self.params
        strain = net.strain(goal, self.centers, self.rows) if len(self.rows) else np.empty(0)
        self.uncovered = self.rows[strain > 1]
        if len(self.rows) > self._room * net.size(params.most_rows) + (more := params.spared_rows * net.spared):
            urgency = strain + params.weight_bonus * np.log(self.weights)
            kept = np.argsort(-urgency, kind="stable")[: int(self._room * net.size(params.kept_rows)) + more]
            self.rows, self.weights = self.rows[kept], self.weights[kept]
        self.rows, firsts = net.in_order(self.rows)
        self.weights = self.weights[firsts]

    def _cover_exactly(self, model: Model, places: np.ndarray) -> Verdict | None:
        masses = None if self.net.masses is None else self.net.masses[self.rows[places]]
        found, is_impossible, work = exact_cover(model.cover, len(self.centers), masses)
        self.net.work += work
        if found is None:
            return Verdict.IMPOSSIBLE if is_impossible else Verdict.UNCOVERED
        self.centers = np.append(model.sites[found], np.setdiff1d(self.centers, model.sites[found]))[
            : len(self.centers)
        ]
        return None

    def _trial_sites(self, goal: Goal, required: np.ndarray) -> np.ndarray:
        net, params = self.net, self.params
        if net.site_count <= params.all_sites:
            return np.arange(net.site_count)
        if not len(self.rows):
            return np.unique(required)
        steps = np.outer(net.reach_at(goal, self.centers, self.rows), params.scales)
        around = net.sites_around(self.centers, steps, max(params.draws, params.least_draws // net.free), self._seed())
        hard = np.union1d(
            self.random.permutation(self.uncovered)[: net.size(1)],
            self.hardest(1),
        )
        steps = np.outer(net.reach_at(goal, net.own_site[hard], hard), params.row_scales)
        near = net.sites_around(net.own_site[hard], steps, params.row_draws, self._seed())
        rows = np.append(self.uncovered, self.rows[self.random.random(len(self.rows)) < params.own_sites])
        return np.unique(np.concatenate([required, around, near, net.own_site[rows], self.hints, self.elite]))

    def _seed(self) -> int:
        return int(self.random.integers(np.iinfo(np.int64).max))
