"""A lower bound on the net, raised by a target that moves up after each proof and back after repeated failure."""

from collections.abc import Callable

import numpy as np

from spark_fair.core.stages import Clock
from spark_fair.data.net import JUST_UNDER, SURPLUS, Net, Round, largeness
from spark_fair.passes.measures import Goal
from spark_fair.solver.cover.highs import exact_price_pairs
from spark_fair.solver.cover.relaxation import Relaxation

_FIRST_RISE = 1.35  # The first target is this factor above FairCenter's bound; a higher one often cannot be proven.
_RESUMED_RISE = 0.02  # A bound that was held at its ceiling goes on with a target this share higher.
_LEAST_RISE = 0.002  # No target is nearer to the bound than this share; a lower one spends more time on less gain.
_PATIENCE = 8  # A target is given up after this many failures; more reach harder ones, and waste more on others.
_GROWTH = 0.04  # A round that raises the prices by this share is no failure; with less, hopeless targets stay longer.
_HOPE = 1 / 8  # Among many centers a target counts on this share of what prices may still gain; more overshoots.
_SLOW_GAIN = 0.02  # A bound that gains less in a run rests until the next epoch; a lower share spends more time.
_SLOW_GAIN_AMONG_MANY = 0.002  # Among many centers a run has few rounds, and need gain only this share.


class LowerBound:
    """Raises a bound on one *figure*, the cost or the fairness, by finding prices that rule out `goal(figure)`.

    `proven` is the highest figure that is out of reach on the net, and at first one that is `known` to be. `found`
    holds its prices until they have been checked on the data. A *ceiling* is a figure that no bound can pass, such as
    that of some centers. The bound `is_slow` if its last run gained little, and its prices promise little more.
    """

    def __init__(self, relaxation: Relaxation, goal: Callable[[float], Goal], known: float, clock: Clock) -> None:
        self.relaxation = relaxation
        self.goal = goal
        self.proven = known
        self.found: Round | None = None
        self.is_slow = False
        self._clock = clock
        self._target = 0.0
        self._hopeless = np.inf  # No prices can rule out this figure.
        self._loss = 0.0  # Sites outside the net are expected to take this share of the prices.
        self._failures = 0
        self._is_stuck = False

    def is_done(self, ceiling: float) -> bool:
        """Return whether further work is of no use: the bound is at the `ceiling`, or even the least step fails."""
        top = ceiling * JUST_UNDER
        is_final = self._hopeless <= min(top, self.proven * (1 + _LEAST_RISE))
        return self.proven >= top or is_final or self._is_stuck

    def resume(self) -> None:
        """Try again, even if the bound was slow or stuck."""
        self.is_slow = False
        self._is_stuck = False

    def move_to(self, net: Net) -> None:
        """Go on in a net that knows more, where a figure that was hopeless may no longer be."""
        self.relaxation.move_to(net)
        self._hopeless = np.inf

    def expect_loss(self, loss: float) -> None:
        """Allow for the share `loss` that sites outside the net have taken of the last prices.

        The worst of those sites have joined the net, so later prices are asked to have half as much to spare.
        """
        self._loss = loss / 2

    def fall_back(self, granted: float, loss: float) -> None:
        """Accept that the data has `granted` only this figure, and has taken the share `loss` of the prices."""
        if self.found is not None:
            left = self.found.total * (1 - loss) / max(self.relaxation.net.free, 1)
            if left <= 1:
                self._target = self.proven * left
        if granted < self.proven:
            self._is_stuck = False
        self.proven = granted
        self.found = None
        self.expect_loss(loss)
        self._failures = 0

    def run(self, work: float, ceiling: float) -> None:
        """Spend about `work` on a higher bound."""
        net = self.relaxation.net
        end = net.work + work
        top = ceiling * JUST_UNDER
        before = self.proven
        if top < self._hopeless < np.inf:  # Rounds are exact here, so a single target may close the gap.
            self._target = top
        elif self.proven == 0:  # With nothing to rise from, the target keeps its distance from the ceiling.
            self._target = min(self._target or np.inf, top / _FIRST_RISE)
        elif self.found is not None and self._target <= self.proven:  # The last run ended at its ceiling.
            self._aim(1 + _RESUMED_RISE, top)
        elif not self.proven < self._target <= top:
            self._aim(_FIRST_RISE, top)
        while net.work < end and not self.is_done(ceiling) and not self._clock.is_up():
            self._run_round(top)
        little = 1 + (_SLOW_GAIN if largeness(net.free) == 1 else _SLOW_GAIN_AMONG_MANY)
        has_room = self.relaxation.raw_total() > net.free * little
        self.is_slow = self.found is not None and self.proven < before * little and not has_room

    def _run_round(self, top: float) -> None:
        """Run one round of the relaxation at the target, and move the target if that settles it."""
        net = self.relaxation.net
        goal = self.goal(self._target)
        raw_total = self.relaxation.raw_total()
        found = self.relaxation.round(goal, exact_price_pairs(self._failures))
        total = found.total * (1 - self._loss)
        if total > net.free + SURPLUS:
            self.found = found
            self.proven = self._target
            if goal.cost == self._target:  # A matrix may hold no distance for some way above this cost.
                self.proven = max(self.proven, min(net.unchanged_below(goal, found.rows) * JUST_UNDER, top))
            self._aim(self._rise_after(total), top)
            return
        is_growing = self.relaxation.raw_total() > raw_total * (1 + _GROWTH)
        if not is_growing:  # While new rows still raise the prices, a failure says little about the target.
            self._failures += 1
        if found.is_hopeless:
            self._hopeless = self._target
        if found.is_hopeless or self._failures >= _PATIENCE:
            self._retreat(top)

    def _rise_after(self, total: float) -> float:
        """Return the factor by which a target may rise, once prices with this `total` have ruled it out.

        Among many centers an epoch has few rounds, so the target takes strides of twice the length, and counts on
        one round's part of what the prices may still gain.
        """
        net = self.relaxation.net
        if not net.free:
            return np.inf
        if largeness(net.free) == 1:
            return (total / net.free) ** (1 / net.doubling)
        expected = total + max(self.relaxation.raw_total() - total, 0.0) * _HOPE
        return (expected / net.free) ** (2 / net.doubling)

    def _aim(self, rise: float, top: float) -> None:
        """Set the target `rise` times above the bound, but at most half the way to what is out of the question."""
        least = 1 + _LEAST_RISE
        halfway = (self.proven + min(top, self._hopeless)) / 2
        self._target = min(self.proven * max(rise, least), halfway)
        if top < min(self._hopeless, self.proven * least**2):
            self._target = top
        self._failures = 0

    def _retreat(self, top: float) -> None:
        """Move the target half the way back to the bound, and rest if it was hardly above it."""
        self._failures = 0
        if self._target - self.proven <= _LEAST_RISE * (self.proven or top) / 2:
            self._is_stuck = self._target < self._hopeless or self.proven == 0
        self._target = (self.proven + self._target) / 2
