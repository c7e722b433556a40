"""The proofs for one α: lower bounds on the cost and on the fairness, found on the net and checked on the data."""

from functools import partial

import numpy as np

from spark_fair.data.parameters import NET
from spark_fair.passes.measures import Goal
from spark_fair.proof.checker import Proof
from spark_fair.solver.checking import repair_until_passed
from spark_fair.solver.worst.lower_bound import LowerBound
from spark_fair.solver.worst.stepping import LOOSEST
from spark_fair.solver.worst.workspace import Workspace

_REPAIRS = 3  # Prices that lose much on the data are repaired up to this often, each time for more passes.
_REPAIR_SHARE = 0.08  # This share of an epoch goes to one repair; more wins back more, and takes longer.


class Prover:
    """Raises a bound on the cost at the rules' α and, once α is in doubt, a bound on the fairness of any centers.

    `proof` and `alpha_proof` are the best that the checker has passed. A `proof` with an infinite cost shows that α is
    infeasible. Wherever a method takes `best`, that is the fairness and the cost of the best centers on the net.
    """

    def __init__(self, workspace: Workspace, proof: Proof) -> None:
        self.proof = proof
        self.alpha_proof: Proof | None = None
        self._workspace = workspace
        self._alpha = workspace.rules.alpha
        self._on_cost = LowerBound(workspace.relaxation(), partial(Goal, self._alpha), proof.cost, workspace.clock)
        self._on_alpha: LowerBound | None = None

    @property
    def bound(self) -> float:
        """The bound on the cost as far as the net knows, which is infinite if α is infeasible there."""
        if self._on_alpha is not None and self._on_alpha.proven >= self._alpha:
            return np.inf
        return self._on_cost.proven

    def doubt_alpha(self) -> None:
        """Start on a bound on the fairness, if there is none yet."""
        if self._on_alpha is None:
            workspace = self._workspace
            self._on_alpha = LowerBound(workspace.relaxation(), partial(Goal, cost=np.inf), 0.0, workspace.clock)

    def is_done(self, best: Goal) -> bool:
        """Return whether no bound can rise any more."""
        return not self._open_bounds(best)

    def run(self, work: float, best: Goal) -> None:
        """Share about `work` among the bounds that are gaining."""
        gaining = [(bound, ceiling) for bound, ceiling in self._open_bounds(best) if not bound.is_slow]
        for bound, ceiling in gaining:
            bound.run(work / len(gaining), ceiling)

    def resume(self) -> None:
        """Give each bound a new chance at the start of an epoch."""
        for bound in self._bounds():
            bound.resume()

    def priced_rows(self) -> np.ndarray:
        """Return the rows that have a price, whose exact radii the proofs will need."""
        return np.concatenate([bound.relaxation.priced_rows() for bound in self._bounds()])

    def add_overloaded_sites(self, best: Goal) -> None:
        """Have the problem add the sites outside the net that the latest prices overload."""
        for bound, _ in self._open_bounds(best):
            if bound.found is not None:
                loss = self._workspace.problem.add_overloaded_sites(bound.goal, bound.proven, bound.found)
                bound.expect_loss(loss)

    def renew_net(self) -> None:
        """Go on in the net as it now stands."""
        for bound in self._bounds():
            bound.move_to(self._workspace.net(for_proof=True))

    def check(self, best: Goal) -> None:
        """Check the latest prices on all rows, and keep each proof that is better than the one before."""
        if self._on_alpha is not None and best.alpha > self._alpha:
            known = self.alpha_proof.alpha if self.alpha_proof else 0.0
            proof = self._certify(self._on_alpha, known)
            if proof and proof.alpha > known:
                self.alpha_proof = proof
                if proof.alpha >= self._alpha:
                    self.proof = proof
        if self.proof.cost < np.inf:
            proof = self._certify(self._on_cost, self.proof.cost)
            if proof and proof.cost > self.proof.cost:
                self.proof = proof

    def _bounds(self) -> list[LowerBound]:
        return [self._on_cost] if self._on_alpha is None else [self._on_cost, self._on_alpha]

    def _open_bounds(self, best: Goal) -> list[tuple[LowerBound, float]]:
        """Return the bounds that matter and can still rise, each with its ceiling."""
        bounds = []
        if best.alpha <= self._alpha:
            bounds.append((self._on_cost, best.cost))
        else:
            if self._on_alpha is not None:
                bounds.append((self._on_alpha, min(best.alpha, LOOSEST * self._alpha)))
            if self.bound < np.inf:  # Unfair centers set no ceiling, so the bound may double in a run.
                bounds.append((self._on_cost, max(best.cost, 2 * self.bound)))
        return [(bound, ceiling) for bound, ceiling in bounds if not bound.is_done(ceiling)]

    def _certify(self, bound: LowerBound, known: float) -> Proof | None:
        """Check a bound on all rows, repairing prices that lose much there. Returns the best proof, or None.

        `known` is the figure of the last proof, to which the bound falls back.
        """
        workspace = self._workspace
        if bound.found is None:
            return None
        best: Proof | None = None
        believed = bound.proven

        def check(bound: LowerBound) -> Proof | None:
            nonlocal best, known
            if bound.found is None:
                return None
            proof, loss = workspace.problem.certify(bound.goal, bound.proven, bound.found, workspace.free)
            if proof:
                granted = min(proof.alpha if bound is self._on_alpha else proof.cost, bound.proven)
                if granted >= known:
                    best, known = proof, granted
            bound.fall_back(known, loss)
            return proof if known >= believed * (1 - NET.error) else None

        def repair(bound: LowerBound) -> LowerBound:
            bound.move_to(workspace.net(for_proof=True))
            bound.run(_REPAIR_SHARE * workspace.work, believed)
            return bound

        repair_until_passed(bound, check, repair, most_repairs=_REPAIRS, clock=workspace.clock)
        return best
