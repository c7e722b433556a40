"""The verdict on each figure of a plan that can be computed again from the input."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spark_fair.assignment import keys_of
from spark_fair.data.rises import largest_rise
from spark_fair.inputs.job import Job
from spark_fair.inputs.places.lists import further_columns
from spark_fair.passes.measures import NAMED_ROWS, PRECISION, Solution
from spark_fair.results.figures import Figures, Measured, measure
from spark_fair.results.groups import Shares, column_for
from spark_fair.results.naming import Names, Naming
from spark_fair.results.result import Backup, Baseline, Comparison
from spark_fair.results.summary import backup_figures, comparison_figures, load_figures, model_figures, share_figures
from spark_fair.settings import Settings, edge
from spark_fair.storage.summary_format import as_json
from spark_fair.verification.claims import SAME, Finding, Stated, Unchecked, Verdict, unless
from spark_fair.verification.differences import compared, differences, is_same
from spark_fair.verification.evidence import Evidence

_GAINS = ("better_weight", "worse_weight", "largest_increase")
_AUDITED = ("fairness_before", "fairness_after")
_RISE = "largest_ratio_increase"
_NAMED = ("opened_centers", "closed_centers")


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


def figure_findings(recount: Recount) -> Iterator[Verdict]:
    """Check the counts, the distances, the fairness and the listed rows."""
    stated = recount.stated
    figures = stated.figures
    for name, found in as_json(_exact_figures(recount)).items():
        if name in figures and not (found is None and figures[name] is None):  # two nulls would claim nothing
            yield compared(name, sorted(figures[name]) if name == "fixed_clusters" else figures[name], found)
    yield _fairness(recount)
    yield from _limits(recount)
    if figures.get("comparison") or recount.comparison:
        yield _comparison(recount)
    if figures["command"] == "fit":
        for name, found in as_json(backup_figures(recount.backup)).items():
            if found or figures.get(name):
                yield compared(name, *(_checkable(each, stated) for each in (figures.get(name), found)))
        yield _listed_rows(recount, "farthest_rows", recount.solution.farthest, "distance")
        yield _listed_rows(recount, "worst_rows", recount.solution.worst, "ratio")
    if figures.get("changes") is not None:
        yield from _changes(recount)


def _exact_figures(recount: Recount) -> dict[str, Any]:
    job = recount.job
    model = recount.stated.model
    loaded = recount.evidence.loaded
    shares = recount.shares
    figures = {
        "rows": loaded.tally.rows,
        "dropped": loaded.tally.invalid,
        "total_weight": loaded.counts.weight,
        "unreachable_weight": loaded.counts.siteless_weight,
        "sites": len(job.siting.sites.points) if job.siting.sites else None,
        **model_figures(model, job),
        "fixed_clusters": recount.fixed_clusters,
        "algorithm": recount.evidence.problem.algorithm,
        "cost": recount.solution.cost,
        "mean_distance": shares.mean_distance,
        "objective_value": recount.objective_value,
        **share_figures(
            recount.figures.outliers if model.has_outliers else None, shares.within_distance, shares.groups
        ),
        **load_figures(recount.figures.loads, recount.figures.loads_before),
        **{column_for(limit): share for limit, share in shares.within_distance.items()},
        **{name: recount.comparison and getattr(recount.comparison, name) for name in _GAINS},
    }
    del figures["engine"]
    if recount.stated.is_early:  # those releases went over to sampled radii sooner
        del figures["algorithm"]
    return figures


def _fairness(recount: Recount) -> Finding:
    """Check the stated fairness, which is an upper bound, and its witness, which is a lower one."""
    solution = recount.solution
    highest, lowest = map(recount.stated.number, ("fairness", "fairness_witnessed"))
    is_exact = recount.stated.figures["algorithm"] == "exact"
    widest = 1 if is_exact else 1 + PRECISION if solution.is_settled else np.inf
    holds = solution.witnessed <= highest * (1 + SAME) and lowest <= min(solution.fairness, highest) * (1 + SAME)
    holds = holds and not highest > lowest * widest * (1 + SAME)
    found = f"the worst ratio lies from {solution.witnessed:.6g} to {solution.fairness:.6g}"
    return Finding("fairness", bool(holds), f"the summary says from {lowest:.6g} to {highest:.6g}, and {found}.")


def _limits(recount: Recount) -> Iterator[Finding]:
    cost = recount.solution.cost
    if (limit := recount.settings.distance_limit) is not None:
        yield Finding("distance_limit", cost <= edge(limit), f"the longest distance is {cost:.10g}, of {limit:g}.")
    if recount.settings.has_capacities:
        yield _capacities(recount)
    if (most := recount.settings.max_opened) is not None:
        centers = recount.evidence.problem.stored_in(recount.stated.model)
        opened = int((~np.isin(keys_of(centers), keys_of(recount.job.siting.points["today"]))).sum())
        yield Finding("max_opened", opened <= most, f"{opened:,} of the centers are new, of {most:,} allowed.")
    if recount.stated.model.has_outliers:
        counts = recount.evidence.loaded.counts
        allowed = recount.settings.outliers * (counts.weight + counts.spared_weight)
        weight = recount.figures.outliers.weight
        detail = f"the outliers weigh {weight:,.10g}, of {allowed:,.10g} allowed."
        yield Finding("outlier_share", weight <= allowed * (1 + SAME), detail)


def _capacities(recount: Recount) -> Finding:
    """Check the loads against the limits in the input and the settings, and that the model has those limits."""
    model = recount.stated.model
    loads = recount.figures.loads
    ours = recount.evidence.problem.with_capacities(model).capacities
    assert ours is not None
    if loads is None:
        return Finding("capacities", False, "the model has none.")
    found = replace(loads, capacity=ours.most, min_load=ours.least)
    are_same = np.allclose([loads.capacity, loads.min_load], [ours.most, ours.least], rtol=SAME, atol=0)
    faults = {
        f"{found.is_over.sum():,} loads are above their capacity": found.is_over.any(),
        f"{found.is_under.sum():,} loads are below their least": found.is_under.any(),
        "the model has other limits than the input gives": not are_same,
    }
    held = f"the loads lie from {loads.load.min():,.10g} to {loads.load.max():,.10g}, and each keeps its limits"
    return unless("capacities", faults, held)


def _comparison(recount: Recount) -> Finding:
    stated = recount.stated.figures.get("comparison")
    found = as_json(comparison_figures(recount.comparison))
    if stated and found:
        later = [name for name in _NAMED if recount.stated.is_before_doubts]
        stated = {name: value for name, value in stated.items() if name not in (*_AUDITED, _RISE)}
        found = {name: value for name, value in found.items() if name not in (*_AUDITED, _RISE, *later)}
        if recount.evidence.problem.algorithm == "fast" and is_same(
            stated["fairness"], found["fairness"], 2 * PRECISION
        ):
            found["fairness"] = stated["fairness"]  # both are bounds
        if recount.stated.is_before_doubts:  # those releases broke ties for the last place by row order
            stated, found = (
                each | {"largest_increases": _untied(each["largest_increases"])} for each in (stated, found)
            )
    return compared("comparison", *(_checkable(each, recount.stated) for each in (stated, found)))


def _checkable(figures: Any, stated: Stated) -> Any:
    """Leave out what names a center, if the result has no folder: it may have come from a list that is not at hand."""
    if stated.folder is not None or not isinstance(figures, dict):
        return figures
    kept = {
        name: value
        for name, value in figures.items()
        if name != "name" and (name != "point" or stated.model.has_coordinates)
    }
    return kept | {name: [_checkable(center, stated) for center in kept[name]] for name in _NAMED if name in kept}


def audited_findings(stated: Stated, job: Job, without_sites: Callable[[], Evidence]) -> Iterator[Finding]:
    """Check the fairness before and after. Under a list of sites, that takes the evidence `without_sites`."""
    comparison = stated.figures.get("comparison")
    if (
        not comparison
        or job.siting.today is None
        or (stated.is_before_doubts and comparison.keys().isdisjoint(_AUDITED))
    ):
        return
    claimed = [comparison[name] for name in _AUDITED]
    found = [comparison["fairness"], stated.figures["fairness"]]
    if job.siting.sites is not None:
        evidence = without_sites()
        alpha = stated.number("alpha") if job.settings.outliers else np.inf
        plan = replace(stated.model, assignment=replace(stated.model.assignment, outliers=None))
        models = evidence.with_centers(stated.model, job.siting.today.distinct()), plan
        found = as_json([evidence.measure(each, alpha).fairness for each in models])
        if evidence.problem.algorithm == "fast":  # both are bounds
            found = [
                one if is_same(one, other, 2 * PRECISION) else other for one, other in zip(claimed, found, strict=True)
            ]
    yield from map(compared, _AUDITED, claimed, found)
    if comparison["worse_weight"] or comparison.get(_RISE):
        yield from _rise_findings(stated, job.siting.today.distinct(), without_sites)


def _rise_findings(stated: Stated, today: np.ndarray, without_sites: Callable[[], Evidence]) -> Iterator[Finding]:
    """Check the largest rise in a row's ratio, if the release that made the result stated it."""
    comparison = stated.figures["comparison"]
    if _RISE not in comparison and stated.is_before_doubts:
        return
    problem = without_sites().problem
    rise = largest_rise(problem, today, stated.model.assignment.at(problem.stored_in(stated.model)))
    yield compared(_RISE, comparison[_RISE], as_json(rise and rise._asdict()))


def _untied(losers: list[dict[str, Any]]) -> list[Any]:
    """Leave only the loss and the weight of the rows that tie for the last place of a full list."""
    losses = [[row["distance"] and row["distance"] - row["distance_before"], row["weight"]] for row in losers]
    is_full = len(losers) == NAMED_ROWS
    return [loss if is_full and loss == losses[-1] else row for row, loss in zip(losers, losses, strict=True)]


def _listed_rows(recount: Recount, name: str, leaders: np.ndarray, score: str) -> Finding:
    """Check that the listed rows are rows of the input, served as stated, and that they lead in their `score`.

    Rows that tie may be listed in any order, so the list is not simply made again.
    """
    evidence = recount.evidence
    model = recount.stated.model
    listed = recount.stated.figures[name]
    rows = evidence.find_listed(listed)
    if not isinstance(listed, list) or (rows < 0).any() or len(np.unique(rows)) < len(rows):
        return Finding(name, False, "it lists a row twice, or one that is not in the input.")
    has_ratios = score == "ratio"
    found = evidence.served(rows, model, has_ratios)
    if wrong := next(differences(listed, as_json(found), name), None):
        return Finding(name, False, f"the input gives another {wrong}.")

    scores = [row[score] for row in found]
    if has_ratios and evidence.problem.algorithm == "fast":  # these are the worst that the run has met, and no more
        witness = recount.stated.number("fairness_witnessed")
        are_leaders = scores == sorted(scores, reverse=True) and (
            not recount.solution.is_settled or witness <= max(scores, default=0) * (1 + PRECISION)
        )
    else:
        best = [row[score] for row in evidence.served(evidence.counted(leaders, model), model, has_ratios, False)]
        are_leaders = len(scores) >= len(best) and all(map(is_same, scores, best))
    faults = {f"they are not the rows of highest {score}, in order": not are_leaders}
    return unless(name, faults, f"these {len(rows):,} rows are in the input, and are served as stated")


def _changes(recount: Recount) -> Iterator[Verdict]:
    """Check which centers stayed and how far the others moved, against the previous model if it is still there."""
    stated = recount.stated
    changes = stated.figures["changes"]
    count = len(stated.model.centers)
    if stated.previous is None:
        clusters = [*changes["kept"], *(each["cluster"] for each in changes["moved"]), *changes["added"]]
        faults = {"it does not list each cluster once": sorted(clusters) != list(range(count))}
        yield unless("changes", faults, "each cluster is kept, moved or added")
        yield Unchecked("changes", "which centers moved, since the previous model is not at hand as the run saw it.")
        return
    gaps = recount.evidence.gaps(stated.model, stated.previous)
    moved = np.flatnonzero(gaps != 0)
    found = {
        "previous": changes["previous"],
        "kept": np.flatnonzero(gaps == 0),
        "moved": [{"cluster": cluster, "distance": gaps[cluster]} for cluster in moved],
        "added": list(range(len(gaps), count)),
        "removed": list(range(count, len(stated.previous.centers))),
    }
    if "vacated" in changes or not stated.is_early:
        has_places = stated.model.has_coordinates and len(moved)
        found["vacated"] = (
            moved[~recount.evidence.problem.are_sites(stated.previous.centers[moved])] if has_places else []
        )
    yield compared("changes", changes, as_json(found))
