"""The verdict on each bound of a plan, from its files of prices."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from spark_fair.algorithms.passes.charge import Charge
from spark_fair.algorithms.proof.objective import check_objective
from spark_fair.core.settings import Settings
from spark_fair.verification.claims import Finding, Stated
from spark_fair.verification.evidence import Evidence

SAME = 1e-9  # Sums of the same terms in another order, and the checker's allowance for rounding, differ by less.

_SAME_TOTAL = 1e-6  # An objective is called optimal within this share of its bound.


class _Refuted(Exception):
    """The prices do not prove the claim, for the reason in the message."""


def proof_findings(stated: Stated, evidence: Evidence, settings: Settings, fixed_count: int) -> Iterator[Finding]:
    """Check each bound that the plan states, and each claim that it is optimal."""
    figures = stated.figures
    alpha = stated.number("alpha")
    free = settings.k - fixed_count
    rivals = f"no {settings.k:,} centers"

    def ruled_out(name: str, claim: str, table: str, alpha: float, cost: float, free: int) -> Finding:
        try:
            if cost > 0 and not evidence.proves(*_priced_rows(stated, table, evidence), alpha, cost, free):
                raise _Refuted("some site collects too much of the prices, or a fixed center serves a priced row")
        except _Refuted as reason:
            return Finding(name, False, f"{table}.csv does not prove that {claim}: {reason}.")
        return Finding(name, True, f"{table}.csv proves that {claim}.")

    if figures.get("cost_lower_bound") is not None:
        bound = stated.number("cost_lower_bound")
        claim = f"{rivals} that meet alpha have a longest distance below {bound:.10g}"
        yield ruled_out("cost_lower_bound", claim, "proof", alpha, bound, free)
    if figures.get("alpha_feasible") is False:
        yield ruled_out("alpha_feasible", f"{rivals} meet alpha = {alpha:g}", "proof", alpha, math.inf, free)
    if figures.get("min_alpha_lower_bound") is not None:
        least = stated.number("min_alpha_lower_bound")
        claim = f"{rivals} are fairer than {least:.10g}"
        yield ruled_out("min_alpha_lower_bound", claim, "min_alpha_proof", least, math.inf, free)
    if figures.get("k_lower_bound") is not None and (fewest := int(stated.number("k_lower_bound"))) > max(
        fixed_count, 1
    ):
        limit = settings.distance_limit or 0.0
        claim = f"fewer than {fewest:,} centers cannot serve the rows within {limit:g}"
        yield ruled_out(
            "k_lower_bound", claim, "k_proof", math.inf, np.nextafter(limit, np.inf), fewest - 1 - fixed_count
        )
    if figures.get("optimal"):
        has_met = figures.get("alpha_met") is True and figures.get("cost_lower_bound") is not None
        holds = has_met and stated.number("cost") <= stated.number("cost_lower_bound") * (1 + SAME)
        yield Finding("optimal", holds, "the longest distance equals its bound, and alpha is met.")

    charge = Charge("mean") if settings.objective == "worst" else Charge(settings.objective, settings.within_limit)
    if figures.get("objective_bound") is not None:
        yield _objective_bound(stated, evidence, charge)
    if figures.get("objective_optimal"):
        low, high = sorted([stated.number("objective_value"), stated.number("objective_bound")])
        yield Finding("objective_optimal", high <= low * (1 + _SAME_TOTAL), "the objective's value equals its bound.")


def _objective_bound(stated: Stated, evidence: Evidence, charge: Charge) -> Finding:
    bound = stated.number("objective_bound")
    claim = f"no centers with the same reach do better than {bound:.10g}"
    try:
        rows, prices = _priced_rows(stated, "objective_proof", evidence)
    except _Refuted as reason:
        return Finding("objective_bound", False, f"objective_proof.csv does not prove that {claim}: {reason}.")
    alpha = max(stated.number("alpha"), stated.number("fairness"))
    distances = evidence.distances(needs_radii=alpha < math.inf)
    every = np.zeros(len(distances.rows))
    every[rows] = prices
    proven = check_objective(distances, charge, alpha, stated.number("limit"), every).bound
    if (proven <= bound * (1 + SAME)) if charge.is_share else (proven >= bound * (1 - SAME)):
        return Finding("objective_bound", True, f"objective_proof.csv proves that {claim}.")
    return Finding("objective_bound", False, f"objective_proof.csv proves {proven:.10g}, and not that {claim}.")


def _priced_rows(stated: Stated, name: str, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Return the index on the driver and the price of each row of a proof. Raises if they are not the input's rows."""
    table: pd.DataFrame | None = stated.tables.get(name)
    if table is None or list(table.columns[-2:]) != ["weight", "price"] or len(table.columns) < 3:
        raise _Refuted("the file is missing, or lacks its columns")
    if table.empty:
        return np.empty(0, np.int64), np.empty(0)
    try:
        weights, prices = table.iloc[:, -2:].to_numpy().astype(np.float64).T
        rows = evidence.find(table.iloc[:, :-2])
    except (TypeError, ValueError):
        raise _Refuted("it holds text where a number should be") from None
    if (rows < 0).any():
        raise _Refuted(f"{(rows < 0).sum():,} of its rows are not in the input")
    if not np.allclose(evidence.rows().weight[rows], weights, rtol=SAME, atol=0):
        raise _Refuted("some of its rows have another weight in the input")
    if len(np.unique(rows)) < len(rows) or not (np.isfinite(prices) & (prices >= 0)).all():
        raise _Refuted("it lists a row twice, or has a price that is negative or no number")
    return rows, prices
