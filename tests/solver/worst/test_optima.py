"""Fits of a few hundred real towns, too many to enumerate, against optima that HiGHS finds here."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, hstack, identity

import spark_fair
from spark_fair.passes import allowance
from tests import oracle, table_oracle

pytestmark = pytest.mark.filterwarnings("ignore::spark_fair.SparkFairWarning")

TOWNS = pd.read_csv(Path(__file__).parents[3] / "examples" / "towns.csv")[::12]
PLACES = TOWNS[["latitude", "longitude"]].to_numpy()
PEOPLE = TOWNS["population"].to_numpy(float)
DISTANCES = oracle.distances(PLACES, PLACES, "haversine")
COLUMNS = {"lat": "latitude", "lon": "longitude", "weight": "population"}
JUST_BELOW = 1 - 1e-9


@pytest.fixture(autouse=True)
def search_alone(monkeypatch):
    """Keep HiGHS out of the search, which must reach the optimum by swaps and its bound by price steps."""
    monkeypatch.setattr("spark_fair.solver.cover.highs._COVER_PAIRS", 0)
    monkeypatch.setattr("spark_fair.solver.cover.highs._PRICE_PAIRS", 0)


def can_cover(matrix, reach, k, weights, share=0.0, in_fractions=False):
    """Return whether k sites, or fractions that add up to k, bring all but `share` of the weight within reach."""
    rows, sites = matrix.shape
    covers = hstack([csr_array(matrix <= reach[:, None], dtype=float), identity(rows)])
    opened = np.append(np.ones(sites), np.zeros(rows))
    left_out = np.append(np.zeros(sites), weights / weights.sum())
    solved = milp(
        np.zeros(sites + rows),
        integrality=np.zeros(sites + rows) if in_fractions else np.ones(sites + rows),
        bounds=Bounds(0, np.append(np.ones(sites), np.full(rows, 1 if share else 0))),
        constraints=[LinearConstraint(covers, lb=1), LinearConstraint([opened, left_out], ub=[k, share])],
    )
    assert solved.status in (0, 2)
    return solved.status == 0


def assert_optimal(result, matrix, radii, k, alpha, weights, share=0.0):
    """Assert that the cost can be met and no lower one can, and that the bound is within 2% of the relaxation."""
    fair_reach = np.full(len(radii), np.inf) if alpha == np.inf else alpha * radii

    def is_met(cost, **more):
        return can_cover(matrix, np.minimum(fair_reach, cost), k, weights, share, **more)

    assert result.alpha_met
    assert is_met(result.cost / JUST_BELOW) and not is_met(result.cost * JUST_BELOW)
    assert not is_met(result.cost_lower_bound * JUST_BELOW, in_fractions=True)
    assert is_met(result.cost_lower_bound * 1.02, in_fractions=True)


@pytest.mark.parametrize(("k", "alpha", "share"), [(12, 1.2, 0), (25, np.inf, 0), (8, 1.5, 0.02)])
def test_towns_by_their_coordinates(k, alpha, share):
    result = spark_fair.fit(TOWNS, k, alpha, outliers=share, **COLUMNS)
    assert_optimal(result, DISTANCES, oracle.fair_radii(DISTANCES, k, PEOPLE), k, alpha, PEOPLE, share)


def test_towns_with_drawn_trial_sites(monkeypatch):
    monkeypatch.setattr("spark_fair.solver.cover.cover_search._ALL_SITES", 50)
    result = spark_fair.fit(TOWNS, 10, 1.3, **COLUMNS)
    assert_optimal(result, DISTANCES, oracle.fair_radii(DISTANCES, 10, PEOPLE), 10, 1.3, PEOPLE)


@pytest.mark.parametrize(("alpha", "share", "all_sites"), [(1.3, 0, 50), (np.inf, 0.03, 4000)])
def test_towns_by_a_matrix_with_detours(monkeypatch, alpha, share, all_sites):
    monkeypatch.setattr("spark_fair.solver.cover.cover_search._ALL_SITES", all_sites)
    matrix = DISTANCES[:, ::2] * np.random.default_rng(0).uniform(1, 1.4, DISTANCES[:, ::2].shape)
    weights = np.ones(len(matrix))
    result = spark_fair.fit(matrix, 10, alpha, metric="precomputed", outliers=share)
    radii = table_oracle.table_radii(matrix, 10, weights, np.arange(matrix.shape[1]))
    assert_optimal(result, matrix, radii, 10, alpha, weights, share)


def test_a_search_that_sees_only_a_sample_of_the_outliers_states_a_true_cost_near_the_optimum(monkeypatch):
    monkeypatch.setattr(allowance, "MOST_SPARED", 20)
    samples = []
    thinned = allowance.Allowance.thinned
    monkeypatch.setattr(allowance.Allowance, "thinned", lambda *given: samples.append(thinned(*given)) or samples[-1])
    result = spark_fair.fit(TOWNS, 6, np.inf, outliers=0.15, **COLUMNS)
    assert samples and (samples[0] == 0).any()
    served = spark_fair.assign(TOWNS, result)["distance"].to_numpy()
    assert PEOPLE[served > result.cost].sum() <= 0.15 * PEOPLE.sum() < PEOPLE[served >= result.cost].sum()
    for cost in (result.cost / 1.15, result.cost_lower_bound * JUST_BELOW):
        assert not can_cover(DISTANCES, np.full(len(PEOPLE), cost), 6, PEOPLE, 0.15)
