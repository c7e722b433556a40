"""The verdict on each bound of a plan, from its files of prices."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from spark_fair.passes.measures import Charge
from spark_fair.proof.capacity import check_capacities, fewest_that_hold
from spark_fair.proof.objective import check_objective
from spark_fair.settings import Settings, edge
from spark_fair.verification.claims import SAME, Finding, Stated, Unchecked, Verdict, unless
from spark_fair.verification.evidence import Evidence

_BOUNDS = {"min_alpha_proof": "min_alpha_lower_bound", "objective_proof": "objective_bound", "k_proof": "k_lower_bound"}


class _Refuted(Exception):
    """The prices do not prove the claim, for the reason in the message."""


def proof_findings(stated: Stated, evidence: Evidence, settings: Settings, fixed_count: int) -> Iterator[Verdict]:
    """Check each bound that the plan states. A file of prices without its bound is false too."""
    figures = stated.figures
    if stated.is_early and "optimal" not in figures and not stated.proofs:
        yield Unchecked("cost_lower_bound", "the bounds, since the release that made this result stored no proofs.")
        return
    alpha = stated.number("alpha")
    free = settings.k - fixed_count
    rivals = f"no {settings.k:,} centers" + (f", {fixed_count:,} of them fixed," if fixed_count else "")
    few_new = "" if settings.max_opened is None else f"of plans with at most {settings.max_opened:,} new centers, "

    def ruled_out(name: str, claim: str, table: str, alpha: float, cost: float, free: int) -> Finding:
        try:
            rows, prices = _priced_rows(stated, table, evidence)
            if cost < 0 or alpha < 0:
                raise _Refuted("no bound is negative")
            if cost > 0 and not evidence.proves(rows, prices, alpha, cost, free):
                raise _Refuted("some site collects too much of the prices, or a fixed center serves a priced row")
        except _Refuted as reason:
            return Finding(name, False, f"{table}.csv does not prove that {few_new}{claim}: {reason}.")
        return Finding(name, True, f"{table}.csv proves that {few_new}{claim}.")

    if figures["cost_lower_bound"] is not None:
        bound = stated.number("cost_lower_bound")
        claim = f"{rivals} that meet alpha have a longest distance below {bound:.10g}"
        yield ruled_out("cost_lower_bound", claim, "proof", alpha, bound, free)
    else:
        yield ruled_out("cost_lower_bound", f"{rivals} meet alpha = {alpha:g}", "proof", alpha, math.inf, free)
    if figures["min_alpha_lower_bound"] is not None:
        least = stated.number("min_alpha_lower_bound")
        claim = f"{rivals} are fairer than {least:.10g}"
        yield ruled_out("min_alpha_lower_bound", claim, "min_alpha_proof", least, math.inf, free)
    fewest = stated.number("k_lower_bound")
    if settings.has_capacities and fewest < math.inf and "k_proof" not in stated.proofs:
        yield _counted_bound(evidence, settings, fewest)
    elif max(fixed_count, 1) < fewest < math.inf:
        limit = settings.distance_limit or 0.0
        claim = f"fewer than {fewest:,} centers cannot serve the rows within {limit:g}"
        beyond = np.nextafter(limit if stated.is_before_doubts else edge(limit), np.inf)
        yield ruled_out("k_lower_bound", claim, "k_proof", math.inf, beyond, math.ceil(fewest) - 1 - fixed_count)
    if figures.get("objective_bound") is not None:
        charge = Charge("mean") if settings.objective == "worst" else Charge(settings.objective, settings.within_limit)
        yield _objective_bound(stated, evidence, charge, settings.has_capacities)
    for table, name in _BOUNDS.items():
        if table in stated.proofs and figures.get(name) is None:
            yield Finding(name, False, f"the summary has none, though {table}.csv is there.")


def _counted_bound(evidence: Evidence, settings: Settings, fewest: float) -> Finding:
    """Check a bound on k that rests on the largest capacities alone."""
    problem = evidence.problem
    counted: float = max(problem.fixed_count, 1)
    if settings.balance is None:
        sites = evidence.largest_capacities(settings, math.ceil(fewest))
        counted = fewest_that_hold(problem.load_limits(problem.fixed)[0], sites, problem.total_demand) or math.inf
    claim = f"fewer than {fewest:,} centers cannot hold a demand of {problem.total_demand:,.10g}"
    return unless("k_lower_bound", {f"{counted:,} centers have room for all": counted < fewest}, claim)


def _objective_bound(stated: Stated, evidence: Evidence, charge: Charge, has_capacities: bool) -> Finding:
    bound = stated.number("objective_bound")
    rule = "" if (most := evidence.problem.max_opened) is None else f", and at most {most:,} of them new,"
    claim = f"no centers with the same reach{rule} do better than {bound:.10g}"
    try:
        rows, prices = _priced_rows(stated, "objective_proof", evidence)
    except _Refuted as reason:
        return Finding("objective_bound", False, f"objective_proof.csv does not prove that {claim}: {reason}.")
    alpha = max(stated.number("alpha"), stated.number("fairness"))
    distances = evidence.distances(needs_radii=alpha < math.inf)
    every = np.zeros(len(distances.rows))
    every[rows] = prices
    proven = check_objective(distances, charge, alpha, stated.number("limit"), every).bound
    if has_capacities and proven < bound * (1 - SAME):
        view = evidence.problem.capacity_view()
        proven = max(proven, check_capacities(distances, view, charge, alpha, stated.number("limit"), every).bound)
    if (proven <= bound * (1 + SAME)) if charge.is_share else (proven >= bound * (1 - SAME)):
        return Finding("objective_bound", True, f"objective_proof.csv proves that {claim}.")
    return Finding("objective_bound", False, f"objective_proof.csv proves {proven:.10g}, and not that {claim}.")


def _priced_rows(stated: Stated, name: str, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Return the index on the driver and the price of each row of a proof. Raises if they are not the input's rows."""
    table: pd.DataFrame | None = stated.proofs.get(name)
    if table is None or list(table.columns[-2:]) != ["weight", "price"] or len(table.columns) < 3:
        raise _Refuted("the file is missing, or lacks its columns")
    if table.empty:
        return np.empty(0, np.int64), np.empty(0)
    try:
        weights, prices = table.iloc[:, -2:].to_numpy().astype(np.float64).T
        rows = evidence.problem.find_priced(table.iloc[:, :-2])
    except (TypeError, ValueError):
        raise _Refuted("it holds text where a number should be") from None
    if (rows < 0).any():
        raise _Refuted(f"{(rows < 0).sum():,} of its rows are not in the input")
    if not np.allclose(evidence.problem.rows.weight[rows], weights, rtol=SAME, atol=0):
        raise _Refuted("some of its rows have another weight in the input")
    if len(np.unique(rows)) < len(rows) or not (np.isfinite(prices) & (prices >= 0)).all():
        raise _Refuted("it lists a row twice, or has a price that is negative or no number")
    return rows, prices
