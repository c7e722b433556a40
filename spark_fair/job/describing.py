"""From what the algorithms found to the records that users get."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from spark_fair.assignment import ServedRows
from spark_fair.core.notes import notes
from spark_fair.core.spelling import spelled
from spark_fair.data.numbering import renumber
from spark_fair.data.problem import Problem
from spark_fair.inputs.job import Job
from spark_fair.inputs.loading import Loaded
from spark_fair.job.problems import Problems
from spark_fair.model import Model
from spark_fair.passes.measures import Solution
from spark_fair.proof.checker import Proof
from spark_fair.proof.objective import ObjectiveProof
from spark_fair.results.catchments import catchment_warning
from spark_fair.results.result import Baseline, FitResult, Result
from spark_fair.settings import AUTO, Settings
from spark_fair.solver.plan import Plan
from spark_fair.solver.total.totals import Totals
from spark_fair.solver.worst.k_choice import ChosenK


def describe(
    problem: Problem,
    plan: Plan,
    settings: Settings,
    earlier: np.ndarray | None = None,
    chosen_k: ChosenK | None = None,
) -> FitResult:
    """Put a plan in the user's terms.

    Clusters are numbered with the fixed centers first and the rest by coordinates, or else as the `earlier` were.
    """
    solution = plan.solution
    fixed_count = problem.fixed_count
    centers = plan.assignment.centers
    # `order` lists the plan's centers, the fixed ones first, by cluster number.
    order = np.append(np.arange(fixed_count), fixed_count + _distinct_in_order(centers[fixed_count:]))
    numbers = np.arange(len(order))
    changes = None
    if earlier is not None:
        numbers, changes = renumber(*problem.matched(centers[order], earlier[: len(order)]), len(earlier))
        order = order[np.argsort(numbers)]
    model = problem.model(plan.assignment.in_order(order), _finite(plan.alpha))

    model = problem.with_capacities(replace(model, cost=_finite(solution.cost)))
    shared = service_of(problem, solution, plan.totals, model, is_fit=True)
    shared["center_weights"] = plan.totals.center_weights[order]
    warnings = list(shared.pop("warnings"))
    if len(order) < settings.k:
        too_few = f"The data has too few distinct points for k={settings.k:,}, so there are {len(order):,} centers."
        warnings.insert(0, too_few)

    if not plan.is_met:
        warnings.append(_missed_alpha(plan))
    alpha_proof = None if plan.is_met else plan.alpha_proof
    result = FitResult(
        **shared,
        k=settings.k,
        settings=replace(settings, alpha=plan.alpha),
        alpha_met=plan.is_met,
        alpha_feasible=_is_alpha_feasible(plan),
        cost_lower_bound=plan.bound,
        min_alpha_lower_bound=alpha_proof.alpha if alpha_proof else None,
        optimal=plan.is_cost_optimal,
        proof=problem.price_list(plan.proof.rows, plan.proof.prices),
        min_alpha_proof=_price_list(problem, alpha_proof),
        trace=plan.trace,
        alternative=plan.alternative,
        fixed_clusters=tuple(numbers[:fixed_count].tolist()),
        changes=changes,
        warnings=tuple(warnings),
        objective=settings.objective,
        objective_value=plan.totals.value,
        objective_bound=plan.objective_bound,
        objective_optimal=plan.is_objective_optimal,
        objective_proof=None if plan.objective_bound is None else _price_list(problem, plan.objective_proof),
        slack=settings.slack,
        cost_before_slack=plan.cost_before_slack,
        limit=_finite(plan.goal.cost),
        k_lower_bound=chosen_k.lower_bound if chosen_k else None,
        k_proof=_price_list(problem, chosen_k.proof) if chosen_k else None,
        k_without_alpha=chosen_k.without_alpha if chosen_k else None,
        fresh_mean_distance=plan.fresh_mean_distance,
        unreachable_weight=plan.totals.siteless_weight,
        time_limit_reached=problem.clock.was_cut_short,
    )
    idle = catchment_warning(result)
    return replace(result, warnings=(*result.warnings, idle)) if idle else result


def service_of(problem: Problem, solution: Solution, totals: Totals, model: Model, *, is_fit: bool) -> dict[str, Any]:
    """Put the figures of measured centers in the user's terms, as the fields that every `Result` has."""
    examples = problem.examples(solution, model.assignment)
    tally = problem.loaded.tally
    mapped = problem.mapped(model)
    return {
        "model": model,
        "rows": tally.rows,
        "algorithm": problem.algorithm,
        "cost": solution.cost,
        "fairness": solution.fairness,
        "fairness_witnessed": solution.witnessed,
        "dropped": tally.invalid,
        "worst": _without_outliers(examples.worst, solution),
        "farthest": _without_outliers(examples.farthest, solution),
        "sample": examples.sample,
        "stages": problem.stages.records,
        "fingerprint": tally.fingerprint,
        "center_weights": totals.center_weights,
        "warnings": (*notes().assumed, *problem.warnings(solution if is_fit else None)),
        "total_weight": problem.counts.weight,
        "mean_distance": totals.mean_distance,
        "mapped": mapped,
        "mapped_is_diverted": mapped and _is_diverted(problem, model, mapped),
    }


def with_audited_fairness(
    job: Job, loaded: Loaded, results: Sequence[Result], baselines: Sequence[Baseline | None]
) -> list[Baseline | None]:
    """Measure each result and its baseline with fair radii that ignore the list of sites, if there is one.

    No fair radius of a fit is less than the way to the nearest site, and so its fairness can be 1 both before and after
    a center closes. This gives the blocks other radii, so it must be the last use of the `loaded` rows.
    """
    if job.siting.sites is None or job.siting.today is None:
        return list(baselines)
    problems = Problems(replace(job, siting=job.siting.without_sites()), loaded)
    audited: list[Baseline | None] = []
    for result, baseline in zip(results, baselines, strict=True):
        alpha = math.inf
        if job.settings.outliers:
            alpha = result.alpha if isinstance(result, FitResult) else float(job.settings.alpha)
        problem = problems.at(result.k)
        today = problems.today(problem, alpha, result.model)
        assert baseline is not None and today is not None
        with job.context.stage("compare"):
            without_rule = replace(result.model, assignment=replace(result.model.assignment, outliers=None))
            after = problem.measure_model(without_rule, alpha).fairness
        audited.append(replace(baseline, audited=(today.fairness, after), rise=today.rise))
    return audited


def _is_diverted(problem: Problem, model: Model, mapped: ServedRows) -> np.ndarray | None:
    """Mark the rows of the map that pass a nearer center, or return None if the model has no capacities."""
    if model.capacities is None:
        return None
    nearest = problem.mapped(replace(model, assignment=replace(model.assignment, tolls=None)))
    assert nearest is not None
    return (nearest.cluster != mapped.cluster) & (nearest.distance < mapped.distance)


def _missed_alpha(plan: Plan) -> str:
    outlook = "which is proven impossible" if plan.bound is None else "though a higher effort may meet it"
    return f"The centers miss alpha={plan.alpha:g}, {outlook}. {spelled('alpha', AUTO)} chooses a value that is met."


def _distinct_in_order(centers: np.ndarray) -> np.ndarray:
    """Return the index of each distinct center, sorted by coordinates."""
    return np.unique(centers, axis=0, return_index=True)[1]


def _finite(value: float) -> float | None:
    return float(value) if value < math.inf else None


def _is_alpha_feasible(plan: Plan) -> bool | None:
    """Say whether some centers meet α, or None if that is not known."""
    if plan.is_met:
        return True
    return False if plan.bound is None else None


def _price_list(problem: Problem, proof: Proof | ObjectiveProof | None) -> pd.DataFrame | None:
    return None if proof is None else problem.price_list(proof.rows, proof.prices)


def _without_outliers(rows: ServedRows, solution: Solution) -> ServedRows:
    """Drop the outliers that, among very few rows, may fill up a list of the worst."""
    is_kept = (rows.distance <= solution.cost) & (rows.ratio <= solution.fairness)
    if solution.outlier_rule is None or is_kept.all():
        return rows
    held = {name: values[is_kept] for name, values in vars(rows).items() if name != "ids"}
    return ServedRows(**held, ids=rows.ids and tuple(compress(rows.ids, is_kept)))
