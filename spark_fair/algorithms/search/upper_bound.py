"""The search on the net: fairness down to α, and then cost, by a target that moves in steps."""

from dataclasses import dataclass

import numpy as np

from spark_fair.algorithms.cover.core import Core, Verdict
from spark_fair.algorithms.cover.net import JUST_UNDER, Net
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.core.params import Params


@dataclass(frozen=True)
class DescentParams(Params):
    """The target lies a share, the cut, below the best figure so far."""

    first_cut: float = 0.16
    """The paper's centers are far from the best, so the first steps are long."""
    small_cut: float = 0.04
    """Below this a cut is worth `patience`."""
    least_cut: float = 0.002
    """Below this the target is anything better at all."""
    last_cut: float = 0.005
    """A search that fails near the end of an epoch cuts no more than this."""
    gap_share: float = 0.4
    """A long cut leaves at least this share of the gap to the bound, which is seldom reached."""
    haste: int = 3
    """Failed bursts after which a long cut is halved."""
    patience: int = 8
    """Failed bursts after which a small one is."""
    stalls: int = 4
    """In many dimensions: bursts that cover the core and gain nothing, after which a long cut is halved."""
    near_miss: float = 0.3
    """Uncovered rows for each center, up to which a failed search goes on from where it is."""
    streak: int = 3
    """Gains in a row without a failure, after which the cut doubles."""
    loosest: float = 20.0
    """The first target for fairness is at most so many times α. The start's may be infinite."""
    tiny_pairs: int = 600
    """HiGHS settles a core of so few pairs sooner than a second burst would."""
    small_pairs: int = 2500
    """On one of up to so many it is the last resort. At twice as many, one call can take ten seconds."""


class UpperBound:
    """`centers` are the best so far on the net, and `best` their fairness, or α if they meet it, and their cost.

    While they miss α, `allowance` limits the cost. `is_done` once nothing better can exist on the net.
    """

    def __init__(self, core: Core, centers: np.ndarray, alpha: float, params: DescentParams) -> None:
        self.core, self.params, self.alpha, self.allowance = core, params, alpha, np.inf
        self.has_been_fair, self._cut_before, self.stalls = False, 0.0, 0
        self.restart(centers, params.first_cut)

    @property
    def is_fair(self) -> bool:
        return self.best.alpha <= self.alpha

    @property
    def rank(self) -> Goal:
        return Goal(max(self.best.alpha, self.alpha), self.best.cost)

    def restart(self, centers: np.ndarray, cut: float, best: Goal | None = None) -> None:
        self.centers = self.core.centers = centers
        self.best = best or self.core.net.rate(centers, self.alpha)
        self.cut, self.failures, self.gains, self.fewest = cut, 0, 0, np.inf
        self.is_done = not len(centers) or self.best.cost == 0

    def rebase(self, net: Net) -> None:
        """Go on in a net that knows more. If the centers turn out worse there, aim first at what they seemed to be."""
        before, was_fair, self.core.net = self.best, self.is_fair, net
        self.restart(self.centers, self.cut)
        if was_fair and not self.is_fair:
            self.has_been_fair, self._cut_before = True, self.cut
            self.cut, self.allowance = self.params.small_cut, max(before.cost, self.best.cost * (1 - self.cut))
        elif was_fair and self.best.cost > before.cost:
            self.cut = max(self.cut, (1 - before.cost / self.best.cost) / 2)

    def settle(self) -> None:
        """Time is short. If the last target was missed, take a sure gain, from the centers that nearly met it.

        A long cut that has not failed is halved, as the core may not learn all of its rows in time.
        """
        if self.is_fair and self.failures:
            self.cut, self.failures = min(self.cut, self.params.last_cut), 0
        elif self.is_fair and self.cut > self.params.small_cut:
            self.cut /= 2

    def run(self, work: float, floor: float, cap: float, enough: float = 0.0) -> None:
        """Fair centers cost at least `floor`, and none may cost more than `cap`. Fair ones at `enough` end it."""
        end = self.core.net.work + work
        while self.core.net.work < end and not self.is_done and not (self.is_fair and self.best.cost <= enough):
            if self.is_fair and self.best.cost * JUST_UNDER <= floor:
                self.is_done = True
            else:
                self._step(floor, cap)

    def _step(self, floor: float, cap: float) -> None:
        core, params, best, keep = self.core, self.params, self.best, min(1 - self.cut, JUST_UNDER)
        if self.is_fair:
            nearest = max(best.cost * (1 - params.small_cut), floor)
            goal = Goal(self.alpha, max(best.cost * keep, min(floor + params.gap_share * (best.cost - floor), nearest)))
        else:
            goal = Goal(max(self.alpha, min(best.alpha * keep, params.loosest * self.alpha)), min(self.allowance, cap))
        is_last_resort = self.cut == 0 and self.failures == params.patience
        pairs = params.small_pairs if is_last_resort else params.tiny_pairs
        core.is_fine = self.cut < params.small_cut / 2
        meeting = core.burst(goal, exact_pairs=pairs, to_beat=best.cost * self.is_fair)
        if meeting.verdict in (Verdict.UNCOVERED, Verdict.IMPOSSIBLE):
            self._fail(meeting.verdict is Verdict.IMPOSSIBLE, cap)
        elif self.is_fair and meeting.fair_cost >= best.cost and core.fair_slack and self.cut > params.small_cut / 2:
            self.stalls += 1
            if self.stalls >= params.stalls:
                self.cut, self.stalls, self.gains = self.cut / 2, 0, 0
        elif self.is_fair and meeting.fair_cost < best.cost:
            self.stalls = 0
            self._gain(Goal(self.alpha, meeting.fair_cost))
        elif not self.is_fair and meeting.verdict is Verdict.HOLDS:
            self._gain(core.net.rate(core.centers, self.alpha))
            if self.is_fair:
                self.cut = params.first_cut if self.allowance == np.inf else max(self._cut_before, params.small_cut / 4)

    def _gain(self, found: Goal) -> None:
        self.centers, self.best, self.failures, self.gains = self.core.centers, found, 0, self.gains + 1
        if self.gains >= self.params.streak:
            self.cut, self.gains = min(max(2 * self.cut, self.params.least_cut), self.params.first_cut), 0
        self.is_done = found.cost == 0

    def _fail(self, is_certain: bool, cap: float) -> None:
        params, self.failures, self.gains = self.params, self.failures + 1, 0
        self.fewest = min(self.fewest, len(self.core.uncovered))
        is_mending = not self.is_fair and self.allowance < cap
        if is_mending and (is_certain or self.failures >= params.haste):
            step = max(self.allowance / self.best.cost - 1, params.least_cut)
            self.allowance, self.failures = np.inf if step > params.first_cut else self.allowance * (1 + step), 0
        elif self.cut == 0:
            self.is_done = is_certain
            if self.failures > params.patience:  # a longer step may lead out of this valley
                self.cut, self.failures = params.small_cut / 2, 0
        elif is_certain or self.failures >= (params.patience if self.cut < params.small_cut else params.haste):
            cut = self.cut / (4 if is_certain else 2)
            self.cut, self.failures = cut * (cut >= params.least_cut), 0
            if self.fewest > params.near_miss * len(self.centers):
                self.core.centers = self.centers
            self.fewest = np.inf
