"""The verdict on each figure of a plan, which is computed again from the input."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from spark_fair.algorithms.passes.solution import PRECISION
from spark_fair.api.job import Job
from spark_fair.core.model import Model
from spark_fair.core.settings import Settings
from spark_fair.pipeline.applying.comparison import compare
from spark_fair.pipeline.applying.labelling import Summary, label_digest, summarise
from spark_fair.pipeline.applying.nearest_center import Service, keys_of
from spark_fair.pipeline.applying.shares import column_for, total
from spark_fair.pipeline.results import Baseline
from spark_fair.storage.centers_file import restored
from spark_fair.tables.frames.table import Table
from spark_fair.verification.claims import Finding, Stated
from spark_fair.verification.evidence import Evidence
from spark_fair.verification.proofs import SAME


@dataclass(frozen=True, eq=False)
class Recount:
    """One stated plan beside its input. `assignments` are its labelled rows, if it has any."""

    stated: Stated
    job: Job
    settings: Settings
    evidence: Evidence
    assignments: Table | None

    def findings(self) -> Iterator[Finding]:
        inputs = self.job.inputs
        totals = summarise(inputs.table, self.stated.model, inputs.columns, self._seen)
        yield self._equal("rows", self._seen[0])
        if "total_weight" in self.stated.figures:
            yield self._equal("total_weight", self.evidence.loaded.counts.weight)
        yield self._centers()
        yield from self._worst_cases(totals)
        yield from self._averages()
        if self.stated.figures.get("comparison") and self.job.today is not None:
            yield self._comparison()
        if self.assignments is not None:
            names = (self.stated.figures["settings"].get(f"{key}_column", key) for key in ("cluster", "distance"))
            holds = label_digest(self.assignments, *names) == (self._seen[0], totals.label_digest)
            yield Finding("assignments", holds, "the labels are the clusters and distances of the input's rows.")

    @property
    def _seen(self) -> tuple[int, int]:
        tally = self.evidence.loaded.tally
        return tally.rows, tally.fingerprint

    def _equal(self, name: str, found: float, stated: float | None = None) -> Finding:
        stated = self.stated.number(name) if stated is None else stated
        if math.isclose(stated, found, rel_tol=SAME):
            return Finding(name, True, f"{found:,.10g}.")
        return Finding(name, False, f"the summary says {stated:,.12g}, and the input gives {found:,.12g}.")

    def _centers(self) -> Finding:
        model = self.stated.model
        centers = self.evidence.centers_of(model)
        fixed = self.job.siting.fixed
        strays = int((~self.evidence.are_sites(centers)).sum())
        faults = {
            f"there are {len(centers):,}, and k is {self.settings.k:,}": len(centers) > self.settings.k,
            f"{strays:,} stand where no center may": strays > 0,
            "a fixed center is missing": fixed is not None
            and not np.isin(keys_of(fixed.points), keys_of(centers)).all(),
            "centers.csv lists others than the model": not self._is_listed(model),
        }
        found = [fault for fault, is_so in faults.items() if is_so]
        return Finding(
            "centers", not found, "; ".join(found or [f"all {len(centers):,} stand where a center may"]) + "."
        )

    def _is_listed(self, model: Model) -> bool:
        """Tell whether `centers.csv`, if there is one, holds the coordinates or the ids of the model's centers."""
        table = self.stated.tables.get("centers")
        if table is None or len(table) != len(model.centers):
            return table is None
        if model.site_ids is not None:
            listed = restored(pa.array(table.iloc[:, 1], pa.string(), from_pandas=True)).to_pylist()
            centers_of = self.evidence.centers_of
            return np.array_equal(centers_of(replace(model, site_ids=tuple(listed))), centers_of(model))
        width = model.centers.shape[1]
        texts = np.vectorize(repr)(model.centers.astype(object))
        return any(np.array_equal(table.iloc[:, first : first + width].to_numpy(), texts) for first in (1, 2))

    def _worst_cases(self, totals: Summary) -> Iterator[Finding]:
        stated = self.stated
        claimed = stated.number("fairness")
        solution = self.evidence.measure(stated.model, claimed * (1 + SAME))
        yield self._equal("cost", solution.cost)
        # The stated fairness is an upper bound, and less than `PRECISION` above the truth.
        holds = solution.witnessed <= claimed * (1 + SAME) and stated.number(
            "fairness_witnessed"
        ) <= solution.fairness * (1 + SAME)
        found = f"the worst ratio lies from {solution.witnessed:.6g} to {solution.fairness:.6g}"
        yield Finding("fairness", bool(holds), f"the summary says at most {claimed:.6g}, and {found}.")
        if stated.figures.get("alpha_met"):
            alpha = stated.number("alpha")
            yield Finding(
                "alpha_met",
                bool(solution.witnessed <= alpha * (1 + SAME) and claimed <= alpha),
                f"alpha is {alpha:g}, and {found}.",
            )
        if (limit := self.settings.distance_limit) is not None:
            yield Finding(
                "distance_limit", solution.cost <= limit, f"the longest distance is {solution.cost:.10g}, of {limit:g}."
            )
        if stated.model.sparing is not None:
            counts = self.evidence.loaded.counts
            allowed = self.settings.outliers * (counts.weight + counts.spared_weight)
            weight = totals.outliers.weight
            yield Finding(
                "outliers", weight <= allowed * (1 + SAME), f"they weigh {weight:,.10g}, of {allowed:,.10g} allowed."
            )

    def _averages(self) -> Iterator[Finding]:
        figures = self.stated.figures
        inputs = self.job.inputs
        model = self.stated.model
        shares = total(inputs.table, model, inputs.columns, self._seen, self.job.request.within, None)
        if "mean_distance" in figures:
            yield self._equal("mean_distance", shares.mean_distance)
        for limit, share in shares.within_distance.items():
            stated = figures.get(column_for(limit), figures.get("within_distance", {}).get(f"{limit:.15g}"))
            yield self._equal(column_for(limit), share, math.inf if stated is None else stated)
        if "objective_value" not in figures:
            return
        value = shares.mean_distance
        if self.settings.objective == "within":
            value = shares.within_distance[min(shares.within_distance)]
        elif self.settings.objective == "squares":
            task = partial(_squares, Service.of(inputs.table, model, inputs.columns))
            squares, weight = inputs.table.fold(inputs.columns, task, np.add, np.zeros(2))
            value = float(squares / weight)
        yield self._equal("objective_value", value)

    def _comparison(self) -> Finding:
        inputs = self.job.inputs
        today = self.job.today
        assert today is not None
        model = replace(self.stated.model, centers=today.centers, sparing=None, site_ids=None)
        solution = self.evidence.measure(model, self.stated.number("alpha"))
        baseline = Baseline(model, solution.cost, solution.fairness)
        (found,) = compare(inputs.table, inputs.columns, today, [(self.stated.model, baseline)], self._seen)
        stated = Stated(self.stated.figures["comparison"], model)
        tolerances = dict.fromkeys(("cost", "mean_distance", "better_weight", "worse_weight", "largest_increase"), SAME)
        wrong = [
            name
            for name, tolerance in (tolerances | {"fairness": 2 * PRECISION}).items()
            if not math.isclose(
                stated.number(name), math.inf if (value := getattr(found, name)) is None else value, rel_tol=tolerance
            )
        ]
        detail = (
            f"the input gives another {', '.join(wrong)}." if wrong else "today's figures, and who gains and loses."
        )
        return Finding("comparison", not wrong, detail)


def _squares(service: Service, batch: pa.RecordBatch) -> np.ndarray:
    """Return the weighted total of the squared distances, and the weight, of the rows that reach a site."""
    numbers = service.decoder(batch)
    served = service(numbers)
    has_trip = served.weight > 0 if numbers.is_siteless is None else (served.weight > 0) & ~numbers.is_siteless
    weight = served.weight[has_trip]
    return np.array([weight @ served.distance[has_trip] ** 2, weight.sum()])
