"""Where there is no plan: the numbers, and limits on the loads that were seen to work."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spark_fair.core.spelling import spelled
from spark_fair.proof.capacity import fewest_that_hold
from spark_fair.solver.capacity.exact import refuse_by_counting
from spark_fair.solver.capacity.goals import CapacitySearch
from spark_fair.solver.capacity.packing import Allocation, NoPlanError
from spark_fair.solver.capacity.sample import Candidates
from spark_fair.solver.rules import Rules

_FACTORS = 1.02, 1.1, 1.3, 2, 4, 16, 1000  # Beyond what counting demands. A try that fails costs a whole search.
_DIGITS = 3  # An advised number is rounded to so many.


def first_or_advice(search: CapacitySearch, rules: Rules, start: np.ndarray | Allocation) -> Allocation:
    """Find a plan that keeps the loads and the limit, or raise a `NoPlanError` that says what would work."""
    sample = search.sample
    knows_sites = (
        sample.problem.is_complete
        or np.ptp(np.c_[sample.sites.most, sample.sites.least].clip(0, 1e300), axis=0).max() == 0
    )
    is_counting = True
    try:
        refuse_by_counting(replace(search.packing(rules), most=sample.sites.most, least=sample.sites.least))
        is_counting = False
        return search.first(rules, start)
    except NoPlanError as error:
        is_proven = error.is_proven and (sample.is_whole or (is_counting and knows_sites))
        cause = str(error)
        if not (sample.is_whole or is_proven):
            cause = f"No plan was found, although there may be one, with k={sample.sites.k:,} that keeps every load."
        advice = _advice(search, rules, start.centers if isinstance(start, Allocation) else start)
        raise NoPlanError(" ".join([cause, *advice]), is_proven) from None


def _advice(search: CapacitySearch, rules: Rules, start: np.ndarray) -> list[str]:
    """Say how many centers it takes at least, and loosen the limits until a plan is found."""
    sample, sites = search.sample, search.sample.sites
    total = sample.problem.total_demand
    advice = []
    fewest = fewest_that_hold(sites.most[: sites.fixed_count], sites.most[sites.fixed_count :], total)
    if fewest is not None and fewest > sites.k and search.settings.balance is None:
        advice.append(f"It takes at least {fewest:,} centers to hold everyone.")

    def chosen(limits: np.ndarray, sign: int) -> float:
        free = np.sort(sign * limits[sites.fixed_count :])[: sites.k - sites.fixed_count]
        return float(limits[: sites.fixed_count].sum() + sign * free.sum())

    if not sites.most.max():
        return advice
    raising = max(total / chosen(sites.most, -1), sample.rows.demands.max() / sites.most.max(), 1)
    lowering = min(total / (chosen(sites.least, 1) or total or 1), 1)
    for factor in _FACTORS:
        most, more = _scaled(sites.most, raising * factor, math.ceil, "capacity", "capacities")
        least, less = _scaled(sites.least, lowering / factor, math.floor, "min_load", "least loads")
        looser: Candidates = replace(sites, most=most, least=least)
        with suppress(NoPlanError):
            replace(search, sample=replace(sample, sites=looser)).first(rules, start)
            return [*advice, f"There is a plan with {' and '.join(more + less)}."]
        if sample.problem.clock.is_up():
            break
    return advice


def _scaled(
    limits: np.ndarray, factor: float, rounding: Callable[[float], int], setting: str, plural: str
) -> tuple[np.ndarray, list[str]]:
    """Multiply limits by about `factor`, and say so in round numbers, unless they limit nothing."""

    def rounded(value: float) -> float:
        unit = 10.0 ** (math.floor(math.log10(value or 1)) + 1 - _DIGITS)
        return float(f"{rounding(value / unit) * unit:.{_DIGITS}g}")

    if not ((limits > 0) & (limits < np.inf)).any():
        return limits, []
    if limits.min() == limits.max():
        value = rounded(limits[0] * factor)
        return np.full(len(limits), value), [spelled(setting, int(value) if value.is_integer() else value)]
    return limits * rounded(factor), [f"{rounded(factor):g} times the {plural}"]
