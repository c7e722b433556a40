"""From what the algorithms found to the records that users get."""

from dataclasses import fields, replace
from itertools import compress

import numpy as np

from spark_fair.algorithms.outcome import Outcome
from spark_fair.algorithms.passes.solution import Solution
from spark_fair.core.model import Model
from spark_fair.core.settings import Settings
from spark_fair.pipeline.instance import Instance
from spark_fair.pipeline.results import Changes, FitResult, ServedRows, Survey

_SAME = 1 + 1e-9  # a cost and a bound this near have met: they differ by the allowance for rounding


def describe(instance: Instance, outcome: Outcome, settings: Settings, earlier: np.ndarray | None = None) -> FitResult:
    """Clusters are numbered with the fixed centers first and the rest by coordinates, or else as the `earlier` were."""
    solution, chosen = outcome.solution, instance.centers(outcome.solution)
    centers = np.concatenate([instance.fixed, chosen[np.lexsort(chosen.T[::-1])]])
    numbers, changes = np.arange(len(centers)), None
    if earlier is not None:
        numbers, changes = _renumber(*instance.matched(centers, earlier[: len(centers)]), len(earlier))
    model = instance.model(
        centers[np.argsort(numbers)], outcome.alpha if outcome.alpha < np.inf else None, solution.outlier_rule
    )
    survey = survey_of(instance, solution, model)
    is_met, alpha_proof = outcome.is_met, None if outcome.is_met else outcome.alpha_proof
    too_few = f"The data has too few distinct points for k={settings.k:,}, so there are {len(centers):,} centers."
    return FitResult(
        **{
            field.name: getattr(survey, field.name)
            for field in fields(survey)
            if field.name not in ("fair_radii", "warnings")
        },
        settings=replace(settings, alpha=outcome.alpha),
        alpha_met=is_met,
        alpha_feasible=True if is_met else False if outcome.bound is None else None,
        cost_lower_bound=outcome.bound,
        min_alpha_lower_bound=alpha_proof.alpha if alpha_proof else None,
        optimal=is_met and solution.cost <= outcome.proof.cost * _SAME,
        proof=instance.listed(outcome.proof),
        min_alpha_proof=instance.listed(alpha_proof) if alpha_proof else None,
        trace=outcome.trace,
        alternative=outcome.alternative,
        fixed_clusters=tuple(numbers[: len(instance.fixed)].tolist()),
        changes=changes,
        warnings=(*[too_few] * (len(centers) < settings.k), *survey.warnings, *instance.cautions(solution, settings)),
    )


def survey_of(instance: Instance, solution: Solution, model: Model) -> Survey:
    (worst, farthest, sample), tally = instance.served(solution, model), instance.data.tally
    return Survey(
        model=model,
        rows=tally.rows,
        algorithm=instance.algorithm,
        cost=solution.cost,
        fairness=solution.fairness,
        fairness_witnessed=solution.witnessed,
        dropped=tally.invalid,
        worst=_served_only(worst, solution),
        farthest=_served_only(farthest, solution),
        sample=sample,
        stages=instance.data.blocks.stages.records,
        fingerprint=tally.fingerprint,
        fair_radii=instance.fair_radii,
        warnings=tuple(instance.doubts()),
    )


def _served_only(rows: ServedRows, solution: Solution) -> ServedRows:
    """Among very few rows, outliers may fill up a list of the worst."""
    is_kept = (rows.distance <= solution.cost) & (rows.ratio <= solution.fairness)
    if solution.outlier_rule is None or is_kept.all():
        return rows
    held = {name: values[is_kept] for name, values in vars(rows).items() if name != "ids"}
    return ServedRows(**held, ids=rows.ids and tuple(compress(rows.ids, is_kept)))


def _renumber(numbers: np.ndarray, gaps: np.ndarray, before: int) -> tuple[np.ndarray, Changes]:
    """Numbers run from 0 without a gap, so when k shrinks, a site whose number is gone takes a free one."""
    is_new = numbers < 0
    numbers[is_new] = np.setdiff1d(np.arange(len(numbers)), numbers)
    moved = np.flatnonzero(~is_new & (gaps != 0))
    return numbers, Changes(
        kept=tuple(sorted(numbers[~is_new & (gaps == 0)].tolist())),
        moved=dict(sorted(zip(numbers[moved].tolist(), gaps[moved].tolist(), strict=True))),
        added=tuple(sorted(numbers[is_new].tolist())),
        removed=tuple(range(len(numbers), before)),
    )
