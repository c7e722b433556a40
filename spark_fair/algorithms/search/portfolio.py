"""Past the paper: a search for better centers beside a search for higher bounds, in epochs.

An epoch does not know how many will follow, and only what has been checked on all rows is kept from it. So more effort
never gives a worse answer or a lower bound.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from spark_fair.algorithms.outcome import Outcome
from spark_fair.algorithms.passes.reach import Goal
from spark_fair.algorithms.passes.solution import Solution
from spark_fair.algorithms.proof.checker import Proof
from spark_fair.algorithms.search.lower_bound import LowerBound
from spark_fair.algorithms.search.upper_bound import UpperBound
from spark_fair.algorithms.search.workspace import Workspace
from spark_fair.core.stages import Progress

_CAP_SLACK = 1 + 1e-10  # the paper's own centers may cost exactly the cap, but for rounding
_CAP_MARGIN = 0.97  # of the cap, where the data may lower the bound and raise the cost
_OPEN_CEILING = 1.3  # times the cap: how high to seek a bound on the cost while no fair centers limit it
_LOOSEST = 100  # times α: how high to seek a bound on the fairness
_LOSS_LEFT = 0.6  # of what prices lost to sites outside the net, once those sites have joined it
_FIRST_HOPE = 1.3  # times the paper's bound: prices nearly always prove that much, so the search need not wait
_MEASURED_ROWS = 4  # of the core, for each center, whose radii a meeting measures
_TRACE_POINTS = 50


class Portfolio:
    """One α. No centers are kept that cost more than `factor` times the bound, so the paper's promise still holds."""

    def __init__(
        self,
        workspace: Workspace,
        alpha: float,
        paper: np.ndarray,
        proof: Proof,
        factor: float,
        start: np.ndarray | None,
    ) -> None:
        self._workspace, self._problem, self._alpha, self._factor = workspace, workspace.problem, alpha, factor
        self._unmeasured, self._solutions = [paper], list[Solution]()
        self._proof = proof
        self._alpha_proof: Proof | None = None
        self._trace: list[Progress] = []
        self._descent = workspace.descent(0, paper, alpha)
        if start is not None and (warm := workspace.descent(0, start, alpha)).rank < self._descent.rank:
            self._descent, warm.cut = warm, workspace.params.descent.small_cut
        self._descent.core.centers = self._descent.centers
        self._paper, self._hope = paper, _FIRST_HOPE * proof.cost
        self._rival: UpperBound | None = None
        self._tried: object = None
        self._ascent = LowerBound(workspace.relaxation(), partial(Goal, alpha), proof.cost, workspace.params.ascent)
        self._alpha_ascent: LowerBound | None = None

    def run(self, effort: float) -> Outcome:
        """`effort` epochs, or a short one if it is below 1."""
        params, share = self._workspace.params, min(effort, 1)
        self._record(0.0)
        for epoch in range(max(round(effort), 1)):
            for phase in range(1, params.phases + params.overtime + 1):
                self._phase(share * self._workspace.work / params.phases, phase)
                self._record(epoch + share * min(phase / params.phases, 1))
                if self._is_finished() or (phase >= params.phases and not self._needs_overtime()):
                    break
                if not self._problem.is_sure and not phase * params.meetings % params.phases:
                    self._meet()
            best = self._conclude()
            if self._is_finished():
                break
            self._resume()
        return Outcome(self._alpha, best, self._proof, self._alpha_proof, self._true_trace(best))

    def _phase(self, work: float, phase: int) -> None:
        descent, is_last = self._descent, phase == self._workspace.params.phases
        is_in_doubt = phase > (self._workspace.params.phases - 1 if descent.has_been_fair else 2) or descent.is_done
        if not descent.is_fair and self._alpha_ascent is None and is_in_doubt:
            relaxation = self._workspace.relaxation()
            self._alpha_ascent = LowerBound(relaxation, partial(Goal, cost=np.inf), 0.0, self._workspace.params.ascent)
        self._hope *= 2 * phase <= self._workspace.params.phases
        if descent.best.cost > (cap := self._cap()) / _CAP_MARGIN and not descent.is_fair:
            descent.restart(self._paper, descent.params.first_cut)
        if 0 <= self._workspace.params.phases - phase <= 1:
            descent.settle()
        search = partial(self._search, work, self._floor(), cap, is_last)
        self._workspace.side_by_side([search, self._second_task(work, cap, phase)])
        for core in self._workspace.cores:
            core.hints = self._ascent.relaxation.opened
        if self._rival is not None and self._rival.alpha == descent.alpha and self._rival.rank < descent.rank:
            descent.restart(self._rival.centers, self._rival.cut, self._rival.best)
            descent.core.take_over(self._rival.core)
        if not descent.is_fair and self._cap() > cap:
            descent.restart(descent.centers, max(descent.cut, descent.params.small_cut), descent.best)

    def _search(self, work: float, floor: float, cap: float, is_last: bool) -> None:
        """If α is still missed near the end, settle for the fairness that was reached, and cut the cost at that."""
        descent = self._descent
        descent.run(work / 2, floor, cap)
        if is_last and not descent.is_fair:
            descent.alpha = descent.best.alpha
            descent.restart(descent.centers, descent.params.small_cut, descent.best)
        descent.run(work / 2, floor if descent.alpha == self._alpha else 0.0, cap)

    def _second_task(self, work: float, cap: float, phase: int) -> Callable[[], object]:
        """The proofs that are still rising share the thread. If there is none, it searches too."""
        ascents = [(ascent, top) for ascent, top in self._open_ascents() if phase == 1 or not ascent.is_slow]
        if ascents and phase <= self._workspace.params.phases:
            return partial(_ascend, ascents, work)
        descent = self._descent
        if self._rival is None or self._rival.alpha != descent.alpha or descent.rank < self._rival.rank:
            self._rival = self._workspace.descent(1, descent.centers, descent.alpha)
            self._rival.params = self._workspace.params.rival
            self._rival.core.take_over(descent.core)
        return partial(self._rival.run, work * (not descent.is_done), self._floor(), cap)

    def _open_ascents(self) -> list[tuple[LowerBound, float]]:
        """With the ceiling of each."""
        best = self._descent.best
        if best.alpha <= self._alpha:
            ascents = [(self._ascent, best.cost)]
        else:
            ascents = (
                [] if self._alpha_ascent is None else [(self._alpha_ascent, min(best.alpha, _LOOSEST * self._alpha))]
            )
            if self._floor() < np.inf:
                ascents.append((self._ascent, _OPEN_CEILING * max(best.cost, 2 * self._floor())))
        return [(ascent, ceiling) for ascent, ceiling in ascents if not ascent.is_done(ceiling)]

    def _floor(self) -> float:
        """The bound on the cost, as far as the net knows."""
        is_infeasible = self._alpha_ascent is not None and self._alpha_ascent.proven >= self._alpha
        return np.inf if is_infeasible else self._ascent.proven

    def _cap(self) -> float:
        """The most that centers may cost. The bound that was checked stands in full."""
        believed = max(self._floor() * (1 if self._problem.is_sure else _CAP_MARGIN), self._hope)
        return np.inf if self._factor == np.inf else self._factor * max(believed, self._proof.cost) * _CAP_SLACK

    def _needs_overtime(self) -> bool:
        """A wide gap is the mark of an α that can only just be met, where the search needs longest."""
        descent, gap = self._descent, self._workspace.params.wide_gap
        return self._problem.is_sure and not descent.is_done and descent.best.cost > (1 + gap) * self._floor()

    def _is_finished(self) -> bool:
        descent = self._descent
        is_searched = descent.is_done and (descent.is_fair or not len(descent.centers))
        return is_searched and descent.alpha == self._alpha and not self._open_ascents() and self._problem.is_sure

    def _meet(self) -> None:
        descent, ascents = self._descent, self._ascents()
        priced = [ascent.relaxation.rows[ascent.relaxation.smooth_prices > 0] for ascent in ascents]
        goal = Goal(self._alpha, descent.best.cost if descent.is_fair else np.inf)
        self._problem.add_violated_rows(
            descent.centers, goal, np.concatenate([descent.core.hardest(_MEASURED_ROWS), *priced])
        )
        for ascent in ascents:
            if ascent.found and ascent.found is not self._tried and (ascent is self._ascent or not descent.is_fair):
                self._tried = ascent.found
                ascent.loss = self._problem.add_overloaded_sites(ascent.goal, ascent.proven, ascent.found) * _LOSS_LEFT
        self._rebase()

    def _rebase(self) -> None:
        self._descent.rebase(self._problem.net())
        self._rival = None
        for ascent in self._ascents():
            ascent.relaxation.net, ascent.hopeless = self._problem.net(for_proof=True), np.inf

    def _ascents(self) -> list[LowerBound]:
        return [self._ascent] if self._alpha_ascent is None else [self._ascent, self._alpha_ascent]

    def _conclude(self) -> Solution:
        """Check the prices and then the centers on all rows. Returns the best centers so far."""
        with self._problem.stages.stage("prove"):
            self._certify()
        cap = np.inf if self._factor == np.inf else self._factor * self._proof.cost * _CAP_SLACK
        if not any(known.centers is self._descent.centers for known in self._solutions):
            self._solutions.append(self._workspace.verified(self._descent, self._alpha, cap))
        kept = [solution for solution in self._solutions if solution.cost <= cap]
        for centers in self._unmeasured:
            hope = self._problem.net(for_proof=True).rate(centers, self._alpha)
            if not kept or (False, max(hope.alpha, self._alpha), hope.cost) < min(map(self._rank, kept)):
                kept.append(self._problem.evaluate(centers, self._alpha, False))
                self._solutions, self._unmeasured = [*self._solutions, kept[-1]], []
        return min(kept or self._solutions, key=self._rank)

    def _rank(self, solution: Solution) -> tuple[float, ...]:
        return solution.cost == np.inf, max(solution.fairness, self._alpha), solution.cost

    def _certify(self) -> None:
        if (ascent := self._alpha_ascent) and self._descent.best.alpha > self._alpha:
            known = self._alpha_proof.alpha if self._alpha_proof else 0.0
            if (proof := self._workspace.certified(ascent, known)) and proof.alpha > known:
                self._alpha_proof, self._proof = proof, proof if proof.alpha >= self._alpha else self._proof
        if self._proof.cost < np.inf and (proof := self._workspace.certified(self._ascent, self._proof.cost)):
            self._proof = max(self._proof, proof, key=lambda either: either.cost)

    def _resume(self) -> None:
        descent = self._descent
        if descent.alpha != self._alpha:
            descent.alpha, descent.allowance = self._alpha, np.inf
            descent.restart(descent.centers, descent.params.small_cut / 2)
        if not self._problem.is_sure:
            self._rebase()
        for ascent in self._ascents():
            ascent.retreats = 0

    def _record(self, effort: float) -> None:
        best, floor = self._descent.best, self._floor()
        self._trace = [point for point in self._trace if point.effort < effort]
        self._trace.append(Progress(effort, best.cost, best.alpha <= self._alpha, floor if floor < np.inf else None))
        self._problem.stages.on_progress(self._trace[-1])

    def _true_trace(self, best: Solution) -> tuple[Progress, ...]:
        """The net's figures, but none better than the last, which were checked."""
        is_met, proven = best.fairness <= self._alpha, self._proof.cost
        trace, highest = [], 0.0
        for point in self._trace[: -1 : len(self._trace) // _TRACE_POINTS + 1]:
            highest = max(highest, min(np.inf if point.bound is None else point.bound, proven))
            met = point.alpha_met and is_met
            cost = max(point.cost, best.cost) if met else point.cost
            trace.append(replace(point, cost=cost, alpha_met=met, bound=highest if highest < np.inf else None))
        return *trace, Progress(self._trace[-1].effort, best.cost, is_met, proven if proven < np.inf else None)


def _ascend(ascents: list[tuple[LowerBound, float]], work: float) -> None:
    for ascent, ceiling in ascents:
        ascent.run(work / len(ascents), ceiling)
