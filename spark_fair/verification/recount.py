"""What a fit with the stated centers would have found, computed again by the functions that a fit uses."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_fair.algorithms.passes.solution import Solution
from spark_fair.api.job import Job
from spark_fair.core.settings import Settings
from spark_fair.pipeline.applying.comparison import compare, with_comparison
from spark_fair.pipeline.applying.labelling import Summary, summarise
from spark_fair.pipeline.applying.nearest_center import Service, keys_of
from spark_fair.pipeline.applying.shares import Shares, total
from spark_fair.pipeline.results import Baseline, Comparison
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

    @cached_property
    def totals(self) -> Summary:
        return summarise(self.job.inputs.table, self.stated.model, self.job.inputs.columns, self.seen)

    @cached_property
    def shares(self) -> Shares:
        job = self.job
        return total(job.inputs.table, self.stated.model, job.inputs.columns, self.seen, job.request.within, job.group)

    @cached_property
    def comparison(self) -> Comparison | None:
        today = self.job.today
        if today is None or (self.stated.is_early and "comparison" not in self.stated.figures):
            return None
        model = self.evidence.with_centers(self.stated.model, today.centers)
        solution = self.evidence.measure(model, self.stated.number("alpha") if self.settings.outliers else np.inf)
        plan = self.stated.model, Baseline(model, solution.cost, solution.fairness)
        return compare(self.job.inputs.table, self.job.inputs.columns, today, [plan], self.seen)[0]

    @property
    def groups(self) -> pd.DataFrame | None:
        return with_comparison(self.shares.groups, self.comparison)

    @property
    def fixed_clusters(self) -> list[int]:
        """The clusters whose centers are fixed, rising."""
        if self.job.siting.fixed is None:
            return []
        centers = self.evidence.centers_of(self.stated.model)
        return np.flatnonzero(np.isin(keys_of(centers), keys_of(self.job.siting.fixed.points))).tolist()

    @property
    def objective_value(self) -> float:
        if self.settings.objective == "within":
            return self.shares.within_distance[min(self.shares.within_distance)]
        if self.settings.objective != "squares":
            return self.shares.mean_distance
        inputs = self.job.inputs
        task = partial(_squares, Service.of(inputs.table, self.stated.model, inputs.columns))
        squares, weight = inputs.table.fold(inputs.columns, task, np.add, np.zeros(2))
        return float(squares / weight)


def _squares(service: Service, batch: pa.RecordBatch) -> np.ndarray:
    """Return the weighted total of the squared distances, and the weight, of the rows that reach a site."""
    numbers = service.decoder(batch)
    served = service(numbers)
    has_trip = served.weight > 0 if numbers.is_siteless is None else (served.weight > 0) & ~numbers.is_siteless
    weight = served.weight[has_trip]
    return np.array([weight @ served.distance[has_trip] ** 2, weight.sum()])
