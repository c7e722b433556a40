"""Every setting mixed with every other, on inputs small enough for brute force."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_fair
from spark_fair.doubts.catalog import DOUBTS
from tests import oracle, table_oracle

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")
NEAR = 1 + 1e-9


@dataclass
class Case:
    """`table` has a column for each of `places`, the `fixed` ones first."""

    rows: np.ndarray
    places: np.ndarray
    table: np.ndarray
    fixed: int
    k: int | str
    alpha: float | str
    options: dict

    @property
    def weights(self):
        return self.options["weight"]

    @property
    def limit(self):
        return self.options["distance_limit"] or math.inf

    @property
    def is_table(self):
        return "metric" in self.options

    def radii(self, k):
        if self.is_table:
            return table_oracle.table_radii(self.table, k, self.weights, list(range(len(self.places))))
        return table_oracle.site_radii(self.rows, self.places, k, self.weights)

    def choices(self, k):
        """The distances under each choice of k centers."""
        free = range(self.fixed, len(self.places))
        more = combinations(free, min(k - self.fixed, len(free)))
        return [self.table[:, [*range(self.fixed), *each]].min(axis=1) for each in more]

    def cost(self, served, radii, alpha):
        """Rows at one place are left out together."""
        group = (
            np.arange(len(served)) if self.is_table else np.unique(self.rows, axis=0, return_inverse=True)[1].ravel()
        )
        first = np.unique(group, return_index=True)[1]
        weights = np.bincount(group, self.weights)
        return table_oracle.fair_cost(served[first], radii[first], weights, alpha, self.options["outliers"])

    def optimum(self, k, alpha):
        radii = self.radii(k)
        return min(self.cost(served, radii, alpha) for served in self.choices(k))

    def served(self, result):
        if self.is_table:
            return self.table[:, result.centers.astype(int)].min(axis=1)
        return oracle.distances(self.rows, result.centers).min(axis=1)

    def value(self, served):
        objective = self.options["objective"]
        charged = {"within": served <= self.options["within"], "squares": served**2}.get(objective, served)
        return np.average(charged, weights=self.weights)


def case_of(seed):
    random = np.random.default_rng(seed)

    def pick(*values):
        return values[random.integers(len(values))]

    count = int(random.integers(3, 12))
    fixed = pick(0, 0, 1, 2)
    options = {"accept": list(DOUBTS)}
    if pick(True, False, False):
        shape = count, int(random.integers(3, 7))
        table = np.where(random.random(shape) < pick(0, 0, 0.3), np.inf, random.integers(1, 60, shape))
        table[np.arange(count), random.integers(shape[1], size=count)] = random.integers(1, 30, count)
        rows = table
        places = np.arange(shape[1])[:, None]
        options |= {"metric": "precomputed", "fixed_centers": list(range(fixed)) or None}
    else:
        step = pick(0.001, 1, 8)
        rows = np.round(oracle.blobs(count, seed=seed) / step) * step + 200
        existing = np.round(random.uniform(175, 225, (fixed, 2)), 2)
        sites = pick(None, None, random.uniform(175, 225, (6, 2)))
        places = np.concatenate([existing, np.unique(rows, axis=0) if sites is None else sites])
        table = oracle.distances(rows, places)
        options |= {"sites": sites, "fixed_centers": existing if fixed else None}
    objective = pick("worst", "worst", "mean", "squares", "within")
    limit = pick(None, None, 8, 16, 24, 40)
    options |= {
        "weight": pick(np.ones(count), random.integers(1, 9, count) + 0.0, random.integers(1, 6, count) ** 3.0),
        "outliers": pick(0, 0, 0.1, 0.3),
        "objective": objective,
        "slack": pick(0, 0.2) if objective == "worst" else 0,
        "within": pick(8, 15),
        "distance_limit": limit,
        "effort": pick(1, 1, 1, 2),
    }
    k = "auto" if limit and pick(True, False, False) else int(min(max(fixed + random.integers(4), 1), len(places)))
    return Case(rows, places, table, fixed, k, pick("auto", "auto", "auto", 1, 1.5, math.inf), options)


def check_refusal(case, error):
    k = len(case.places) if case.k == "auto" else case.k
    least_cost = case.optimum(k, math.inf)
    if least_cost > case.limit or least_cost == math.inf:
        if getattr(error, "workable_k", None):
            assert case.optimum(error.workable_k, math.inf) <= case.limit
        return
    assert case.alpha not in ("auto", math.inf) and not isinstance(error, spark_fair.LimitError)
    if case.k == "auto":
        assert not error.is_proven
    else:
        assert case.optimum(k, case.alpha) == math.inf


def check_result(case, result):
    k = result.k
    radii = case.radii(k)
    served = case.served(result)
    assert result.cost <= case.limit and result.cost < math.inf
    assert case.cost(served, radii, result.fairness * NEAR) <= result.cost * NEAR
    assert result.cost == pytest.approx(case.cost(served, radii, max(result.alpha, result.fairness) * NEAR))
    assert result.alpha_met == (result.fairness <= result.alpha)
    assert result.within_distance[case.options["within"]] == pytest.approx(
        np.average(served <= case.options["within"], weights=case.weights)
    )

    least_cost = case.optimum(k, result.alpha)
    assert (math.inf if result.cost_lower_bound is None else result.cost_lower_bound) <= least_cost * NEAR
    assert result.alpha_met or least_cost > case.limit or least_cost == math.inf
    if result.min_alpha_lower_bound:
        assert case.optimum(k, result.min_alpha_lower_bound / NEAR) == math.inf
    if case.k == "auto" and result.k_lower_bound > max(case.fixed, 1):
        assert case.optimum(result.k_lower_bound - 1, math.inf) > case.limit

    if result.objective_value is not None:
        assert result.objective_value == pytest.approx(case.value(served))
    if result.objective_bound is not None:
        reach = max(result.alpha, result.fairness)
        most = min(result.limit if result.limit is not None else math.inf, 1e300)
        values = [case.value(each) for each in case.choices(k) if case.cost(each, radii, reach) <= most]
        if case.options["objective"] == "within":
            assert max(values, default=0) <= result.objective_bound * NEAR
        else:
            assert result.objective_bound <= min(values, default=math.inf) * NEAR


def check_chosen_alpha(case, result):
    assert result.alpha_met
    if 1 < result.alpha < math.inf:
        assert case.cost(case.served(result), case.radii(result.k), (result.alpha - 0.05) / NEAR) > result.cost / NEAR
    if case.options["objective"] == "worst":
        assert 2 * case.optimum(result.k, 1.1 * result.alpha) * (1 + case.options["slack"]) >= result.cost


def check_fit(seed):
    case = case_of(seed)
    try:
        result = spark_fair.fit(case.rows, case.k, case.alpha, **case.options)
    except spark_fair.InfeasibleError as error:
        check_refusal(case, error)
        return
    check_result(case, result)
    if case.alpha == "auto":
        check_chosen_alpha(case, result)
    if seed % 4 == 0:
        case.options["weight"] = case.weights[::-1].copy()
        try:
            later = spark_fair.fit(case.rows, case.k, case.alpha, **case.options, previous=result.model)
        except spark_fair.InfeasibleError as error:
            check_refusal(case, error)
        else:
            check_result(case, later)
            assert later.alpha_met or case.alpha != "auto"


def check_sweep(seed):
    case = case_of(seed)
    case.alpha = "auto"
    try:
        fits = spark_fair.sweep(case.rows, [case.k], [1.2, "auto"], **case.options).fits
    except spark_fair.InfeasibleError as error:
        check_refusal(case, error)
        return
    for result in fits.values():
        check_result(case, result)
    if (case.k, "auto") in fits:
        check_chosen_alpha(case, fits[case.k, "auto"])
    else:
        check_refusal(case, spark_fair.InfeasibleError("", math.nan))


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_a_sweep_of_any_mix_of_settings_is_true_in_each_case(seed):
    check_sweep(seed)


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_any_mix_of_settings_gives_true_figures_and_bounds_or_a_true_refusal(seed):
    check_fit(seed)
