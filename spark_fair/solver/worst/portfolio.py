"""The search for better centers beside the search for higher bounds, for one α, in epochs.

An epoch does not know how many will follow, and only what has been checked on all rows is kept from it. So more epochs
never give a worse answer or a lower bound.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from spark_fair.core.stages import Progress
from spark_fair.data.parameters import NET
from spark_fair.data.start import Start
from spark_fair.passes.measures import Solution
from spark_fair.solver.plan import Outcome
from spark_fair.solver.total.ties import TieBreak
from spark_fair.solver.worst.prover import Prover
from spark_fair.solver.worst.repair import evaluate_and_repair
from spark_fair.solver.worst.stepping import Stepping
from spark_fair.solver.worst.upper_bound import UpperBound
from spark_fair.solver.worst.workspace import PHASES, Workspace

_WIDE_GAP = 0.16  # A cost this share above its bound earns overtime; with less, easy fits take longer for nothing.
_LATE_PHASES = 3  # A search that settles at a missed α gets this many more phases, to meet it or to rule it out.
_RELAXED_PHASES = 0.5  # This much of a phase lowers the cost at a missed α; more is seldom worth its time.
_HARDEST_ROWS = 4  # A fetch measures the radii of this many hard rows for each center; more lengthen its passes.

_MOST_POINTS = 50  # This limits the size of a result: a longer trace is thinned.
_ROUNDING = 1 + 1e-10  # The paper's own centers may cost exactly what is promised, but for this tolerance.


class Portfolio:
    """Improves the centers and the proof of a `start` under the workspace's rules, one epoch at a time.

    The cost stays within their limit, which the first centers must meet. Unless the start is rough, it also stays
    within the problem's promise, which is a multiple of the bound. An epoch has `epoch_length` times the usual work.
    The first one leaves out the `phases_spent` on centers that will be offered, and ends by breaking `ties`.
    """

    def __init__(
        self,
        workspace: Workspace,
        start: Start,
        epoch_length: float = 1.0,
        phases_spent: int = 0,
        ties: TieBreak | None = None,
    ) -> None:
        self._workspace = workspace
        self._problem = workspace.problem
        self._rules = workspace.rules
        self._first_centers = start.centers
        self._cost_factor = np.inf if start.is_rough else self._problem.promise.cost_factor
        self._ties = ties
        self._epoch_length = epoch_length
        self._phases_spent = phases_spent
        self._phase_work = epoch_length * workspace.work / PHASES
        self._upper = workspace.upper_bound(start.centers)
        self._prover = Prover(workspace, start.proof)
        self._has_been_fair = False
        self._is_net_final = self._problem.is_sure
        self._solutions: list[Solution] = []
        self._epochs = 0
        self._trace: list[Progress] = []
        self._record(0)

    @property
    def is_finished(self) -> bool:
        """Whether further epochs could gain nothing."""
        upper = self._upper
        is_searched = upper.is_done and (upper.is_fair or not len(upper.centers))
        return self._problem.is_sure and is_searched and self._prover.is_done(upper.best)

    def offer(self, centers: np.ndarray) -> None:
        """Have the next epoch go on from `centers`, if they are better on the net than the best so far."""
        self._renew_net()
        self._upper.offer(centers, self._rules.limit)

    def run_epoch(self) -> None:
        """Search and prove on the net for one epoch, and then check prices and centers on all rows."""
        if self._epochs and self.is_finished and self._is_evaluated(self._upper.centers):
            return
        if self._epochs:  # The margin that spares the first epoch some repairs would keep later ones from gaining.
            self._problem.trust_net()
        self._renew_net()
        self._prover.resume()
        self._run_phases()
        with self._problem.stages.stage("prove"):
            self._check_on_all_rows()
        self._workspace.remember(self._upper.cover.core)
        self._epochs += 1

    def outcome(self) -> Outcome:
        """Return the best centers and proofs that have been checked. At least one epoch must have run."""
        best = min(self._solutions, key=self._rank)
        proof = self._prover.proof
        trace = _checked_trace(self._trace, best.cost, best.fairness <= self._rules.alpha, proof.cost)
        last = self._ties and self._ties.last
        totals = last[1] if last and last[0] is best else None
        return Outcome(self._rules.alpha, best, proof, self._prover.alpha_proof, trace, totals)

    # The phases

    def _run_phases(self) -> None:
        """Spend the work of one epoch on the net, or as much of it as there is time for."""
        upper = self._upper
        clock = self._workspace.clock
        schedule = self._workspace.schedule
        was_fair = False
        spent = 0 if self._epochs else self._phases_spent
        upper.begin_epoch((PHASES - spent) * self._phase_work)
        for phase in range(spent + 1, PHASES + 1):
            if clock.is_up():
                return
            if upper.misses_alpha and not was_fair and (upper.is_done or self._is_late(phase)):
                self._prover.doubt_alpha()
            self._run_phase(with_prover=True)
            self._record(phase)
            was_fair = upper.is_fair  # New rows may hide that for a phase.
            if self.is_finished:
                break
            if phase % schedule.fetch_every == 0 and phase < PHASES and not clock.is_up():
                self._add_violated_rows()
        if upper.settle(self._limit_on_net()):
            self._try_again_for_alpha()
        for _ in range(0 if spent else schedule.overtime):  # A chosen α is none that can only just be met.
            if self._has_wide_gap() and not clock.is_up():
                self._run_phase(with_prover=False)
        if not upper.is_fair and not clock.is_up():
            self._lower_cost_at_missed_alpha()

    def _run_phase(self, with_prover: bool) -> None:
        """Search in one thread, and in the other raise the bounds that are still gaining."""
        upper = self._upper
        limit = self._limit_on_net()
        if upper.misses_alpha and upper.best.cost * (1 - NET.error) > limit:
            upper.restart(self._first_centers)
        tasks = [partial(upper.run, self._phase_work, bound=self._prover.bound, limit=limit)]
        if with_prover:
            proof_work = self._workspace.schedule.proof_factor * self._phase_work
            tasks.append(partial(self._prover.run, proof_work, upper.best))
        self._workspace.side_by_side(tasks)
        self._has_been_fair |= upper.is_fair

    def _try_again_for_alpha(self) -> None:
        """Give a search that has only just settled some more phases, with α in doubt, for as long as it misses α."""
        for _ in range(_LATE_PHASES):
            if not self._upper.is_fair and not self._workspace.clock.is_up():
                self._prover.doubt_alpha()
                self._run_phase(with_prover=True)
        self._record(PHASES)

    def _is_late(self, phase: int) -> bool:
        """Say whether a missed α is in doubt by now: halfway through the epoch, or last if it has been met before."""
        return phase == PHASES if self._has_been_fair else 2 * phase >= PHASES

    def _has_wide_gap(self) -> bool:
        """Say whether the cost is far above its bound, which marks an α that can only just be met.

        On a partial net a wide gap is the net's fault, and more search would not close it.
        """
        is_wide = self._upper.best.cost > (1 + _WIDE_GAP) * self._prover.bound
        return is_wide and self._problem.is_sure and not self._upper.is_done

    def _lower_cost_at_missed_alpha(self) -> None:
        """Lower the cost at the fairness that was reached. The bound is about α, and so does not hold there."""
        upper = self._upper
        relaxed = UpperBound(upper.cover.branch(), upper.centers, upper.best.alpha, [Stepping()])
        relaxed.run(_RELAXED_PHASES * self._phase_work)
        upper.offer(relaxed.centers)

    def _record(self, phase: int) -> None:
        effort = self._epoch_length * (self._epochs + phase / PHASES)
        self._trace.append(_progress(effort, self._upper.best.cost, self._upper.is_fair, self._prover.bound))
        self._problem.stages.on_progress(self._trace[-1])

    # Limits on the cost

    def _promised_cost(self, bound: float) -> float:
        return np.inf if self._cost_factor == np.inf else self._cost_factor * bound * _ROUNDING

    def _limit_on_net(self) -> float:
        """Return the most that centers may cost, if the data grants nearly all of the bound that the net has."""
        expected = self._prover.bound if self._problem.is_sure else self._prover.bound * (1 - NET.error)
        return min(self._rules.limit, self._promised_cost(max(expected, self._prover.proof.cost)))

    # Between the net and the data

    def _add_violated_rows(self) -> None:
        """Have the problem add the rows that the centers serve worst, and measure the radii that matter."""
        if self._problem.is_sure:
            return
        upper = self._upper
        hardest = upper.cover.core.hardest(upper.cover.net.per_center(_HARDEST_ROWS))
        rows = np.append(hardest, self._prover.priced_rows())
        self._problem.blocks.together(
            partial(self._problem.add_violated_rows, *upper.frontier, rows),
            partial(self._prover.add_overloaded_sites, upper.best),
        )
        self._renew_net()

    def _renew_net(self) -> None:
        """Move every search to the net as it now stands, unless theirs was already the data itself."""
        if not self._is_net_final:
            self._upper.move_to(self._workspace.net())
            self._prover.renew_net()
            self._is_net_final = self._problem.is_sure

    def _check_on_all_rows(self) -> None:
        """Check prices and best centers in the same passes, and the first centers if they might be better after all."""
        ties = self._ties if not self._epochs and TieBreak.suits(self._problem) else None

        def evaluate(limit: float) -> None:
            self._solutions.append(evaluate_and_repair(self._workspace, self._upper, limit, ties))

        prove = partial(self._prover.check, self._upper.best)
        if self._is_evaluated(self._upper.centers):
            prove()
        else:
            expected = self._limit_on_net()
            self._problem.blocks.together(prove, partial(evaluate, expected))
            granted = self._promised_cost(self._prover.proof.cost)
            if granted < min(expected, self._solutions[-1].cost):
                evaluate(granted)
        if not self._is_evaluated(self._first_centers):
            at_best = self._workspace.net(for_proof=True).rate(self._first_centers, self._rules.alpha)
            if (False, False, False, *self._upper.rank_of(at_best)) < min(map(self._rank, self._solutions)):
                self._solutions.append(self._workspace.evaluate(self._first_centers))

    def _is_evaluated(self, centers: np.ndarray) -> bool:
        return any(np.array_equal(solution.centers, centers) for solution in self._solutions)

    def _rank(self, solution: Solution) -> tuple[float, ...]:
        """Return a key that is lower for a better solution. Its first three entries are faults."""
        return (
            solution.cost > self._rules.limit,
            solution.cost > self._promised_cost(self._prover.proof.cost),
            solution.cost == np.inf,
            max(solution.fairness, self._rules.alpha),
            solution.cost,
        )


def _progress(effort: float, cost: float, alpha_met: bool, bound: float) -> Progress:
    """Return a point of a trace, in which the infinite bound of an infeasible α is None."""
    return Progress(effort, cost, alpha_met, bound if bound < np.inf else None)


def _checked_trace(points: list[Progress], cost: float, alpha_met: bool, bound: float) -> tuple[Progress, ...]:
    """Return a trace of the net's `points` that ends at the given figures, which were checked on all rows.

    The net can flatter both the cost and the bound, so no earlier point is allowed to be better than the last.
    """
    last_at_each_effort = list({point.effort: point for point in points}.values())
    *earlier, last = last_at_each_effort
    trace = []
    highest = 0.0
    for point in earlier[:: len(earlier) // _MOST_POINTS + 1]:
        highest = max(highest, bound if point.bound is None else min(point.bound, bound))
        point = _progress(point.effort, point.cost, point.alpha_met and alpha_met, highest)
        trace.append(replace(point, cost=max(point.cost, cost)) if point.alpha_met else point)
    return (*trace, _progress(last.effort, cost, alpha_met, bound))
