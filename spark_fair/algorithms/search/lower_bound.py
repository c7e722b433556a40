"""Raising a bound on the net, by a target that moves up after each proof and back after repeated failure."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spark_fair.algorithms.cover.net import JUST_UNDER
from spark_fair.algorithms.cover.relaxation import Relaxation, Round
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.core.params import Params


@dataclass(frozen=True)
class AscentParams(Params):
    """The figure is a cost or a fairness. The ceiling is what some centers reach, and so no bound can pass."""

    first_target: float = 0.75
    """As a share of the ceiling: seldom out of reach, and near enough to find the rows that matter."""
    first_rise: float = 1.35
    """But at most so many times the paper's bound, as the first ceiling may be far too high."""
    least_rise: float = 0.003
    """Of the target after a proof. Beyond that it rises by a root of the prices' total over k: see `Net.doubling`."""
    patience: int = 8
    """Rounds without a proof, after which the target goes half the way back."""
    shortfall: float = 0.9
    """But no further than the root of this, or of the core's total over k if that is less."""
    retreats: int = 5
    """After so many of those in a row the ascent rests, and leaves its core to the search."""
    slow_gain: float = 0.02
    """An ascent is slow if a run gains less than this share,"""
    room: float = 0.03
    """and if its prices, before they are levelled, exceed k by less than this share."""
    precision: float = 0.0005
    """A bound this near to a hopeless target is final."""
    surplus: float = 0.001
    """By which the prices must exceed k, so that rounding them cannot undo the proof."""
    tiny_pairs: int = 600
    """HiGHS prices a core of so few pairs."""
    small_pairs: int = 10_000
    """And one of up to so many when half the patience is spent."""


class LowerBound:
    """`proven` is the highest figure that is out of reach on the net, and `found` holds its prices, if they are ours.

    `hopeless` is the lowest figure that no prices can rule out. Prices must have the share `loss` to spare.
    """

    def __init__(
        self, relaxation: Relaxation, goal: Callable[[float], Goal], known: float, params: AscentParams
    ) -> None:
        self.relaxation, self.goal, self.params = relaxation, goal, params
        self.found: Round | None = None
        self.loss, self.is_slow = 0.0, False
        self.proven, self.hopeless, self.target, self.stalls, self.retreats = known, np.inf, 0.0, 0, 0

    def is_done(self, ceiling: float) -> bool:
        is_closed = self.hopeless <= self.proven * (1 + self.params.precision) and self.hopeless <= ceiling * JUST_UNDER
        return is_closed or self.proven >= ceiling * JUST_UNDER or self.retreats >= self.params.retreats

    def fall_back(self, known: float, loss: float) -> None:
        """The data has granted only `known` of what held on the net, and has taken the share `loss` of the prices."""
        if self.found is not None:
            kept = self.found.total * (1 - loss) / max(self.relaxation.net.free, 1)
            self.target = self.target if kept > 1 else self.proven * kept
        self.proven, self.found, self.stalls, self.retreats, self.loss = known, None, 0, 0, loss

    def run(self, work: float, ceiling: float) -> None:
        net = self.relaxation.net
        end, top = net.work + work, ceiling * JUST_UNDER
        if self.hopeless < np.inf and top < self.hopeless:  # rounds are exact, so one may close the gap
            self.target = top
        elif not self.proven < self.target <= top:
            first = min(self.params.first_target * top, self.params.first_rise * self.proven or np.inf)
            least = max(first, self.proven * (1 + self.params.least_rise))
            self.target = min(least, top)
        before = self.proven
        while net.work < end and not self.is_done(ceiling):
            self._step(top)
        has_room = self.relaxation.core_total() > net.free * (1 + self.params.room)
        self.is_slow = self.found is not None and self.proven < before * (1 + self.params.slow_gain) and not has_room

    def _step(self, top: float) -> None:
        params, free = self.params, self.relaxation.net.free
        pairs = params.small_pairs if 2 * self.stalls >= params.patience else params.tiny_pairs
        found = self.relaxation.round(self.goal(self.target), pairs)
        total, self.stalls = found.total * (1 - self.loss), self.stalls + 1
        if total > free + params.surplus:
            self.proven, self.found, self.stalls, self.retreats = self.target, found, 0, 0
            if (goal := self.goal(self.target)).cost == self.target:  # a table may hold no distance for a while
                self.proven = max(
                    self.target, min(self.relaxation.net.unchanged_below(goal, found.rows) * JUST_UNDER, top)
                )
            rise = max((total / free) ** (1 / self.relaxation.net.doubling), 1 + params.least_rise) if free else np.inf
            is_near = top < min(self.hopeless, self.proven * rise) and top < self.proven * (1 + params.least_rise) ** 2
            self.target = top if is_near else min(self.proven * rise, (self.proven + min(top, self.hopeless)) / 2)
        elif found.is_hopeless:
            self.hopeless, self.target, self.stalls = self.target, (self.proven + self.target) / 2, 0
            self.retreats += self.proven == 0
        elif self.stalls >= params.patience:
            share = max(found.core_total * (1 - self.loss) / max(free, 1), 0.5)
            halfway, near = (self.proven + self.target) / 2, self.target * math.sqrt(min(share, params.shortfall))
            self.target = max(halfway, near)
            self.stalls, self.retreats = 0, self.retreats + 1
