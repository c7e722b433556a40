"""What a fit with the stated centers would have found, computed again by the functions that a fit uses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spark_fair.assignment import keys_of
from spark_fair.inputs.job import Job
from spark_fair.inputs.places.lists import further_columns
from spark_fair.passes.measures import Solution
from spark_fair.results.figures import Figures, Measured, measure
from spark_fair.results.groups import Shares
from spark_fair.results.naming import Naming
from spark_fair.results.result import Backup, Baseline, Comparison
from spark_fair.results.row_names import Names
from spark_fair.settings import Settings
from spark_fair.verification.claims import SAME, Stated
from spark_fair.verification.evidence import Evidence


@dataclass(frozen=True, eq=False)
class Recount:
    """One stated plan beside its input. `settings` have the plan's k. Each property takes a pass or a few, once."""

    stated: Stated
    job: Job
    settings: Settings
    evidence: Evidence

    @property
    def seen(self) -> tuple[int, int]:
        """The count and the fingerprint of the input's rows."""
        tally = self.evidence.loaded.tally
        return tally.rows, tally.fingerprint

    @cached_property
    def solution(self) -> Solution:
        return self.evidence.measure(self.stated.model, self.stated.number("fairness") * (1 + SAME))

    @property
    def described(self) -> list[str]:
        """The columns of the input that describe a center.

        Unless it was told otherwise, a release before the doubts described a center by all the columns of its row.
        """
        request = self.job.request
        if request.keep_columns is None and self.stated.is_before_doubts:
            request = replace(request, keep_columns=tuple(further_columns(self.job.inputs.table)))
        return replace(self.job, request=request).described_columns

    @cached_property
    def _measured(self) -> tuple[list[Figures], Names]:
        today = None
        listed = self.job.siting.today
        if listed is not None and not (self.stated.is_early and "comparison" not in self.stated.figures):
            model = self.evidence.with_centers(self.stated.model, listed.distinct())
            solution = self.evidence.measure(model, self.stated.number("alpha") if self.settings.outliers else np.inf)
            today = Baseline(model, solution.cost, solution.fairness)
        plans = [Measured(self.stated.model, today)]
        named = today.model.centers if today else None
        return measure(self.job, plans, self.seen, named=named, described=self.described, with_shares=True)

    @property
    def figures(self) -> Figures:
        """The figures of the stated model."""
        return self._measured[0][0]

    @property
    def naming(self) -> Naming:
        """What names the plan's centers and today's."""
        return Naming(self.job, self._measured[1], self.described)

    @property
    def shares(self) -> Shares:
        """The means, and the shares within the distances that the run asked for."""
        assert self.figures.shares is not None
        return self.figures.shares

    @cached_property
    def comparison(self) -> Comparison | None:
        """The plan against today's centers, if there are any."""
        return self.figures.comparison and self.naming.comparison(self.stated.model, self.figures.comparison)

    @property
    def backup(self) -> Backup | None:
        """What the loss of each center would do, if the run asked for that."""
        figures = self.figures
        return figures.backup and self.naming.backup(self.stated.model, figures.backup, figures.by_cluster["weight"])

    @property
    def fixed_clusters(self) -> list[int]:
        """The clusters whose centers are fixed, rising."""
        if self.job.siting.fixed is None:
            return []
        centers = self.evidence.problem.stored_in(self.stated.model)
        return np.flatnonzero(np.isin(keys_of(centers), keys_of(self.job.siting.fixed.points))).tolist()

    @property
    def objective_value(self) -> float:
        if self.settings.objective == "within":
            return self.shares.within_distance[min(self.shares.within_distance)]
        return self.shares.mean_square if self.settings.objective == "squares" else self.shares.mean_distance
