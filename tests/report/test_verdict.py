import re
from decimal import ROUND_CEILING, ROUND_FLOOR

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_fair.report.verdict import fit_verdict
from spark_fair.report.wording import figure

SOLVED = {
    **{"cost": 40.0, "cost_lower_bound": 40.0, "optimal": True, "cost_before_slack": 40.0, "limit": 40.0, "slack": 0.0},
    **{"mean_distance": 10.0, "objective_value": 10.0, "objective_bound": 10.0, "objective_optimal": True},
    **{"unreachable_weight": 0.0, "k_lower_bound": None, "k_without_alpha": None, "outliers": None},
    **{"command": "fit", "rows": 90, "total_weight": 1200.0, "sites": None, "table_sites": None, "dropped": {}},
    **{"k": 3, "centers": 3, "fixed_clusters": [], "algorithm": "exact", "metric": "haversine", "unit": "km"},
    **{"alpha": 1.0, "fairness": 0.9, "alpha_met": True, "alpha_feasible": True, "min_alpha_lower_bound": None},
    **{"worst_rows": [], "farthest_rows": [], "within_distance": {}, "trace": [], "accepted": {}},
    **dict.fromkeys(("alternative", "changes", "comparison", "fresh_mean_distance")),
}
ASKED = {"k": 3, "alpha": 1.0, "effort": 1, "weight": "population", "objective": "worst", "distance_limit": None}


def verdict(asked=(), **figures):
    settings = ASKED | dict(asked)
    return " ".join(fit_verdict(SOLVED | {"settings": settings, "objective": settings["objective"]} | figures))


@given(st.floats(0, 1e300))
def test_rounding_never_flatters(value):
    low, high = (float(figure(value, way).replace(",", "")) for way in (ROUND_FLOOR, ROUND_CEILING))
    assert value * 0.999 <= low <= value <= high <= value * 1.001


@pytest.mark.parametrize(
    ("feasible", "words"), [(False, "That is proven impossible"), (None, "not proven impossible"), (True, "can be met")]
)
def test_a_missed_alpha_says_what_is_known(feasible, words):
    text = verdict(alpha=1.0, fairness=1.00001, alpha_met=False, alpha_feasible=feasible, min_alpha_lower_bound=0.99999)
    assert "1.001 is the best found, so alpha = 1 is not met" in text
    assert words in text
    assert "fairer than 0.9999." in text
    assert "the least possible." not in text.replace("from the least", "")


@pytest.mark.parametrize(
    ("bound", "words"),
    [(2.0, "is the least possible"), (1.9999, "at most 0.1% above"), (1.0, "at most 100.0% above"), (0.0, "no bound")],
)
def test_the_gap_to_the_bound(bound, words):
    assert words in verdict(cost=2.0, cost_lower_bound=bound, optimal=False)


UNPROVEN = {"objective_optimal": False}
WITHIN = {"objective": "within", "within": [30.0, 60.0]}
FEWEST = {"k": "auto", "distance_limit": 45.0}


@pytest.mark.parametrize(
    ("asked", "figures", "sentences"),
    [
        (
            {},
            {},
            [
                "longest distance lower and meet alpha, so this longest distance is optimal",
                "this mean distance is optimal",
                "Mean distance: 10 km.",
            ],
        ),
        ({}, UNPROVEN | {"objective_bound": 9.9}, ["below 9.9 km, so this mean distance is at most 1.1% above"]),
        ({}, UNPROVEN, ["this mean distance is at most 0.1% above"]),
        ({}, UNPROVEN | {"objective_bound": None}, ["The mean distance has no bound"]),
        ({}, UNPROVEN | {"mean_distance": None, "objective_value": None}, ["none, since some rows reach no center"]),
        ({}, {"unreachable_weight": 1200.0}, ["leaves out 1,200 of population that can reach no site"]),
        ({}, {"fresh_mean_distance": 9.0}, ["A fresh fit has a mean distance of 9 km"]),
        ({}, {"slack": 0.1, "cost_before_slack": 37.0}, ["longest at most 10% above the least found (37 km)"]),
        (
            {"objective": "squares"},
            {"objective_value": 150.0, "objective_bound": 150.0, "limit": None},
            ["150 square km", "this mean square distance is optimal", "The mean distance has no bound"],
        ),
        (
            WITHIN,
            UNPROVEN | {"objective_value": 0.9009, "objective_bound": 0.9201},
            ["Share within 30 km: 90%", "above 92.1%, so this share is at most 2.0 percentage points below"],
        ),
        (
            FEWEST,
            {"k_lower_bound": 3, "k_without_alpha": 3},
            ["every row within 45 km", "number of centers is optimal"],
        ),
        (FEWEST, {"k_lower_bound": 2, "k_without_alpha": 2}, ["at most 1 above the fewest", "it takes 2 centers"]),
    ],
)
def test_each_goal_is_named_with_what_is_proven_of_it(asked, figures, sentences):
    text = verdict(asked, **figures)
    assert [sentence for sentence in sentences if sentence not in text] == []
    assert len(re.findall("(distance|share|number of centers) is optimal", text)) == text.count("optimal")
    assert ("mean distance is optimal" in text) == ("objective" not in asked and "objective_optimal" not in figures)


def test_the_lines_begin_with_what_was_read_and_accepted():
    text = verdict(sites=7, accepted={"total-row": "One row is the sum of the others."})
    assert text.startswith(
        "Read: 90 rows; total weight 1,200 (population); 7 sites; distances are straight lines over the earth, "
        "not routes. Accepted doubt total-row: One row is the sum of the others."
    )
    assert "; 12 sites; distances are from a table." in verdict(metric="precomputed", table_sites=12)


X = 10.57349
AT_ITS_RADIUS = {"id": "a", "point": [], "distance": X, "fair_radius": X, "ratio": 1.0}
TODAY = {"cost": 40.0, "mean_distance": 10.0, "fairness": 0.9, "within_distance": {}, "centers": 3}
TODAY |= {"better_weight": 0, "worse_weight": 0, "kept": 3, "opened": 0, "closed": 0}
MISSED = {"alpha": 0.5, "alpha_met": False, "alpha_feasible": False}


@pytest.mark.parametrize(
    ("asked", "figures", "said", "unsaid"),
    [
        ({}, {"cost": X, "cost_lower_bound": X}, "within 10.58 km", "10.57"),
        (
            {"name_rows": True},
            MISSED | {"worst_rows": [AT_ITS_RADIUS]},
            "10.58 km from its center, which is just",
            "10.57",
        ),
        ({}, MISSED | {"fairness": X, "min_alpha_lower_bound": X}, "can be fairer.", "10.57"),
        ({}, {"alpha": 1.23456, "fairness": 1.23451}, "Fairness: 1.23456, so alpha = 1.23456 is met", "1.235"),
        ({"distance_limit": 10.1}, {"cost": 10.100000381}, "is within 10.1 km of", "10.11"),
        ({"distance_limit": 10.573}, {"cost": 10.5729}, "is within 10.573 km of", "10.58"),
        ({}, {"comparison": TODAY | {"fairness_before": 2.0, "fairness_after": 5.0}}, "sites from 2 to 5", "from 0.9"),
        ({}, {"comparison": TODAY | {"mean_distance": 10.000000000000002}}, "from 10 km to 10 km", "10.01"),
    ],
)
def test_one_number_is_not_rounded_two_ways(asked, figures, said, unsaid):
    text = verdict(asked, **figures)
    assert said in text and unsaid not in text
