"""The first half of each epoch: centers that meet the distance limit, then α, and then cost as little as they can."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from spark_fair.data.problem import Problem
from spark_fair.data.start import Infeasible, Start
from spark_fair.errors import InfeasibleError
from spark_fair.passes.measures import Goal
from spark_fair.passes.sampling import salt_for
from spark_fair.settings import Settings
from spark_fair.solver.keeping import centers_at, conformed, under_rule
from spark_fair.solver.objective_search import charge_of, only_breaks_ties
from spark_fair.solver.plan import Outcome
from spark_fair.solver.rules import Rules
from spark_fair.solver.total.ties import TieBreak
from spark_fair.solver.total.totals import totals
from spark_fair.solver.worst.limit.feasibility import centers_within, check_sites, refuse_far_too_short
from spark_fair.solver.worst.portfolio import Portfolio
from spark_fair.solver.worst.workspace import Workspace

_BRIEF_EPOCH = 0.4  # Under another objective α is first sought for this share of an epoch; less more often needs two.

_HOPELESS = 2  # With no promise, centers this many times less fair than an α that is proven infeasible are no answer.
_FAR_BEYOND = 2  # The paper's first centers cost up to this many times the least, so a limit below that is suspect.


class CostSearch:
    """The search for a low cost under `rules`, from the problem's start and from the centers at `places`.

    The search first ignores the distance limit, since fair centers are easier to find without it and mostly meet it
    anyway. While its best centers do not, a second search keeps within the limit and gets as near to α as it can.
    Under other objectives than "worst", any centers that meet α and the limit will do, so it ends when it has some.

    Making one raises Infeasible if FairCenter rules out α. `promise` is what its outcomes keep, unless a rough
    `start` is given. `phases_spent` of the first epoch have already gone into the centers at `places`.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        rules: Rules,
        places: np.ndarray | None = None,
        epoch_length: float = 1,
        *,
        start: Start | None = None,
        phases_spent: int = 0,
    ) -> None:
        self._problem = problem
        self._settings = settings
        self.rules = rules
        self._epoch_length = epoch_length
        self._phases_spent = phases_spent
        self._salt = salt_for(settings.seed, "search")
        self._offered = places
        self._workspace: Workspace | None = None
        self._unlimited: Portfolio | None = None
        self._limited: Portfolio | None = None
        self._best: Outcome | None = None
        self._epochs = 0
        self.promise = self._problem.promise

        if settings.distance_limit is not None:
            with self._problem.stages.stage("reach"):
                check_sites(self._problem, settings.distance_limit)
        self._start = start or self._problem.start(rules.alpha)
        if rules.kept.is_firm:
            self._start = self._conformed_start()
        elif settings.distance_limit is not None and self._is_far_beyond_limit():
            self.workspace()
            with self._problem.stages.stage("reach"):
                refuse_far_too_short(problem, settings.distance_limit, self._salt)
        if not self._start.reach_everyone:
            self._start = self._start._replace(centers=self._within(math.inf, self._start.centers))

    @property
    def start(self) -> np.ndarray:
        """The first centers, which reach every row but the outliers."""
        return self._start.centers

    def workspace(self) -> Workspace:
        """Return the workspace for searches without the distance limit. The first call builds the net."""
        if self._workspace is None:
            with self._problem.stages.stage("net"):
                self._problem.build_net(self._start.scale)
                self._workspace = Workspace(self._problem, replace(self.rules, limit=math.inf), self._salt)
        return self._workspace

    def offer(self, places: np.ndarray) -> None:
        """Have the next epoch go on from the centers at `places`, if they are better than the best so far."""
        self._offered = places

    def outcome_after(self, epochs: int) -> Outcome:
        """Search until that many epochs have run, or time is up. Without any, the outcome is the start.

        Centers that were offered, or a distance limit, need an epoch however late it is. That one only checks them.
        """
        clock = self._problem.clock
        needs_epoch = self._offered is not None or self.rules.limit < math.inf
        if self._best is None and (epochs == 0 or (not needs_epoch and clock.is_up())):
            with self._problem.stages.stage("fairness"):
                solution, total = self._problem.blocks.together(
                    partial(self._problem.evaluate, self.start, self.rules.alpha),
                    partial(totals, self._problem, self.start, charge_of(self._settings)),
                )
            self._best = Outcome(self.rules.alpha, solution, self._start.proof, known_totals=total)
        while self._epochs < epochs and not self._is_enough() and (self._best is None or not clock.is_up()):
            self.workspace()
            with self._problem.stages.stage("refine"):
                self._run_epoch()
            self._epochs += 1
        assert self._best is not None
        return self._best

    def best_places(self) -> np.ndarray | None:
        """Return the places of the best centers so far, if there are any."""
        return None if self._best is None else self._problem.places(self._best.solution.centers)

    def refuse_if_hopeless(self) -> None:
        """Raise InfeasibleError if α is proven out of reach, and the best centers come nowhere near it."""
        best = self._best
        if best is None or best.bound is not None or self._problem.promise.fair_factor < math.inf:
            return
        if best.solution.fairness > _HOPELESS * self.rules.alpha and self._limited is None:
            raise _no_solution(self._problem, self.rules.alpha, best.solution.fairness)

    def _conformed_start(self) -> Start:
        """Return the start with no more new centers than the rules allow. Its proof holds for those too."""
        problem = self._problem
        self.workspace()
        with problem.stages.stage("reach"):
            centers = conformed(problem, self.start)
            reach_everyone = not problem.has_gaps or problem.evaluate(centers, math.inf).cost < math.inf
        return self._start._replace(centers=centers, reach_everyone=reach_everyone)

    def _is_far_beyond_limit(self) -> bool:
        with self._problem.stages.stage("reach"):
            return self._problem.evaluate(self.start, math.inf).cost > _FAR_BEYOND * self.rules.limit

    def _is_enough(self) -> bool:
        return self._settings.objective != "worst" and self._best is not None and self._best.is_met

    def _run_epoch(self) -> None:
        offered = self._take_offer()
        if self._unlimited is None and self._settings.objective != "worst":
            # Most values of α are met at once, which leaves the time of an epoch to the objective.
            brief = self._new_portfolio(min(self._epoch_length, _BRIEF_EPOCH))
            self._keep_better(_after_epoch(brief, offered))
            if self._is_enough() or (self._best is not None and self._problem.clock.is_up()):
                return
        if self._unlimited is None:
            self._unlimited = self._new_portfolio(self._epoch_length)
        outcome = _after_epoch(self._unlimited, offered)
        if outcome.solution.cost > self.rules.limit:
            if self._limited is None:
                assert self._settings.distance_limit is not None
                near = outcome.solution.centers if offered is None else offered
                centers = self._within(self._settings.distance_limit, near)
                start = self._start._replace(centers=centers, proof=outcome.proof)
                self._limited = Portfolio(self.workspace().under(self.rules), start, self._epoch_length)
                self.promise = self.promise._replace(fair_factor=math.inf)  # the limit comes before α
            limited = _after_epoch(self._limited, offered)
            # The second search may doubt α only because of the limit, but what its checked prices prove is true.
            outcome = replace(limited, proof=max(limited.proof, outcome.proof, key=lambda proof: proof.cost))
        self._keep_better(outcome)

    def _take_offer(self) -> np.ndarray | None:
        if self._offered is None:
            return None
        centers, _ = centers_at(self._problem, self._offered, Goal(self.rules.alpha, self._start.scale))
        self._offered = None
        return centers

    def _new_portfolio(self, epoch_length: float) -> Portfolio:
        workspace, ties = self.workspace(), None
        if only_breaks_ties(self._settings):
            ties = TieBreak(self._problem, workspace.rules, salt_for(self._settings.seed, "objective"))
        return Portfolio(workspace, self._start, epoch_length, self._phases_spent, ties)

    def _within(self, limit: float, centers: np.ndarray) -> np.ndarray:
        self.workspace()
        with self._problem.stages.stage("reach"):
            return centers_within(self._problem, self.rules, limit, centers, self._settings.effort, self._salt)

    def _keep_better(self, new: Outcome) -> None:
        """Keep the better centers, if the new ones are within the limit, and the stronger of each proof."""
        old = self._best
        if new.solution.cost > self.rules.limit:
            return
        if old is None:
            self._best = new
            return
        solution = min(
            old.solution, new.solution, key=lambda found: (max(found.fairness, self.rules.alpha), found.cost)
        )
        proof = max(new.proof, old.proof, key=lambda proof: proof.cost)
        alpha_proofs = [proof for proof in (new.alpha_proof, old.alpha_proof) if proof is not None]
        alpha_proof = max(alpha_proofs, key=lambda proof: proof.alpha, default=None)
        known_totals = (old if solution is old.solution else new).known_totals
        self._best = replace(new, solution=solution, proof=proof, alpha_proof=alpha_proof, known_totals=known_totals)


def _after_epoch(portfolio: Portfolio, offered: np.ndarray | None) -> Outcome:
    if offered is not None:
        portfolio.offer(offered)
    portfolio.run_epoch()
    return portfolio.outcome()


def infeasible(problem: Problem, settings: Settings, rules: Rules) -> InfeasibleError:
    """Make the error for an α that FairCenter has ruled out. It names the fairness of the centers for a larger one."""
    alpha = rules.alpha
    for looser in (max(alpha * 1.5, 1.0), 4 * max(alpha, 1.0), math.inf):
        with suppress(Infeasible):
            search = CostSearch(problem, settings, replace(rules, alpha=looser))
            fairness = search.outcome_after(settings.effort).solution.fairness
            break
    return _no_solution(problem, alpha, fairness)


def workable_alpha(fairness: float) -> float:
    """Round the fairness of some centers up to two decimals, for a message that names an α which works."""
    return math.ceil(fairness * 100 + 1e-9) / 100 if fairness < 1e12 else math.inf


def _no_solution(problem: Problem, alpha: float, fairness: float) -> InfeasibleError:
    fixed = problem.fixed_count
    keeping = ""
    if fixed:
        keeping = f" that keep the {fixed:,} fixed {'one' if fixed == 1 else 'ones'}"
    workable = workable_alpha(fairness)
    return InfeasibleError(
        f"No solution exists for alpha={alpha:g}: no {problem.k:,} centers{keeping} are that fair"
        f"{under_rule(problem)}. alpha={workable:.15g} works, and a larger k may.",
        workable,
    )
