import pickle
from dataclasses import replace

import numpy as np
import pytest

from spark_fair.solver.capacity import exact
from spark_fair.solver.capacity.flow import transport_to
from spark_fair.solver.capacity.packing import Budget, NoPlanError
from spark_fair.solver.capacity.search import catchments, least_stretch, least_total, least_worst, usual_work
from tests.solver.capacity.program import optimum, problem_on, recounted_total, scattered, seeded

START = np.array([0])
SHORT = Budget(5e7)


def test_the_total_is_near_the_optimum_and_no_plan_is_missed():
    gaps, refusals = [], 0
    for seed in range(20):
        packing = seeded(seed)
        best = optimum(packing)
        if best is None:
            with pytest.raises(NoPlanError) as raised:
                least_total(packing, START, SHORT)
            refusals += raised.value.is_proven
        else:
            plan = least_total(packing, START, Budget(5e7, seed))
            gaps.append(recounted_total(packing, plan) / best - 1)
    assert refusals == 20 - len(gaps) > 0
    assert min(gaps) > -1e-6 and np.mean(gaps) < 0.002


@pytest.mark.parametrize("seed", range(3))
def test_the_stretch_is_the_least(seed):
    packing = scattered(10, 3, 1.1, seed)
    scales = np.random.default_rng(seed).uniform(0.5, 2, 10)
    plan, stretch = least_stretch(packing, scales, START, SHORT)
    recounted_total(packing, plan)
    assert stretch == (plan.distances / scales).max() == pytest.approx(optimum(packing, scales))


def test_a_small_problem_meets_a_stretch_that_can_be_met_without_any_budget():
    packing, scales = scattered(10, 3, 1.1, seed=1), np.ones(10)
    enough = optimum(packing, scales) * 1.0001
    assert least_stretch(packing, scales, START, Budget(0))[1] > enough
    assert least_stretch(packing, scales, START, Budget(0), enough)[1] <= enough


def test_a_row_of_scale_zero_gets_a_center_at_its_place():
    packing, scales = scattered(12, 3, 1.2), np.r_[np.ones(11), 0]
    plan, stretch = least_stretch(packing, scales, START, SHORT)
    assert plan.distances[11] == 0 and stretch == plan.distances.max()


def test_the_total_is_least_within_the_least_longest_distance():
    packing = scattered(12, 3, 1.1)
    plan, _ = least_worst(packing, START, Budget(usual_work(packing)))
    assert plan.distances.max() == pytest.approx(optimum(packing, np.ones(12)))
    assert recounted_total(packing, plan) == pytest.approx(optimum(packing.within(plan.distances.max())))


def test_results_repeat_and_more_work_is_never_worse():
    packing = scattered(200, 50, 1.15)
    plans = [least_total(packing, START, Budget(work, seed=3)) for work in (0, 5e7, 2e8, 2e8)]
    totals = [recounted_total(packing, plan) for plan in plans]
    assert totals[0] > totals[1] >= totals[2]
    assert all(map(np.array_equal, plans[2], plans[3]))


def test_a_search_that_is_cut_short_returns_its_first_plan():
    packing = scattered(60, 6, 1.1)
    cut = least_total(packing, START, Budget(np.inf, is_up=lambda: True))
    assert recounted_total(packing, cut) == recounted_total(packing, least_total(packing, START, Budget(0)))


def test_the_rules_on_sites_hold_across_regions():
    rules = {"fixed": np.arange(3), "kept": np.arange(40), "most_opened": 5, "least": np.full(200, 40.0)}
    packing = replace(scattered(200, 40, 1.3), **rules)
    plan = least_total(packing, np.arange(100, 140), Budget(2e8))
    recounted_total(packing, plan)
    assert (plan.centers >= 40).sum() == 5


def test_a_center_jumps_to_a_far_crowd():
    places = np.r_[np.arange(30), 1000 + np.arange(90)]
    packing = problem_on(abs(places[:, None] - places), 1, 3, 40)
    assert recounted_total(packing, least_total(packing, np.arange(40), Budget(1e9))) <= 1.05 * 80


@pytest.mark.parametrize("balance", [1.002, 1.1])
def test_catchments_of_many_rows_are_near_the_total_with_split_rows(balance):
    packing, centers = scattered(1500, 6, balance), np.array([50, 4, 30, 2, 10, 0])
    plan = catchments(packing, centers, SHORT)
    assert np.array_equal(plan.centers, centers)
    assert 1 - 1e-9 <= recounted_total(packing, plan) / transport_to(packing, centers).total < 1.003


def test_decimal_demands_fill_a_capacity_exactly():
    packing = problem_on([[0, 1], [0, 1], [0, 5]], [0.1, 0.2, 0.3], 0.3, 2)
    assert recounted_total(packing, least_total(packing, START, SHORT)) == 2


def test_rows_without_demand_go_to_the_nearest_center():
    packing = problem_on([[0, 1], [0, 2], [0, 1], [3, 1]], [1, 1, 0, 0], 1, 2)
    assert list(least_total(packing, START, SHORT).distances) == [1, 0, 0, 1]


@pytest.mark.parametrize(
    ("demands", "most", "more", "message", "row"),
    [
        ([4, 4, 5], 6, {}, "total demand is 13, and with k=2 the centers hold at most 12", None),
        ([1, 1, 1], 1.5, {}, "total demand is 3, and with k=2 the centers hold at most 2", None),
        ([1, 2, 2], 6, {"least": np.full(3, 3.0)}, "total demand is 5, and with k=2 the centers need at least 6", None),
        ([1, 7, 1], 6, {}, "demand of 7, and no center holds more than 6", 1),
        ([1, 1, 1], 6, {"reach": np.array([1, 1, 0.5])}, "no site within its reach", 2),
        ([4, 4, 3], 6, {}, "There is no plan with k=2.* by 1 in all", None),
    ],
)
def test_a_refusal_gives_the_numbers(demands, most, more, message, row):
    with pytest.raises(NoPlanError, match=message) as raised:
        least_total(problem_on(np.ones((3, 3)), demands, most, 2, **more), START, SHORT)
    error = pickle.loads(pickle.dumps(raised.value))
    assert error.is_proven and error.row == row and error.exit_status == 3


def test_a_refusal_without_proof_says_so(monkeypatch):
    monkeypatch.setattr(exact, "_MOST_PAIRS", 0)
    packing = problem_on(np.ones((3, 3)), [4, 4, 3], 6, 2)
    with pytest.raises(NoPlanError, match="there may be one") as raised:
        least_total(packing, START, SHORT)
    assert not raised.value.is_proven and packing.loads(raised.value.closest).max() == 7


def test_the_integer_program_finds_a_plan_exactly_where_there_is_one():
    for packing in map(seeded, range(30, 40)):
        plan, is_proven = exact.exact_plan(packing)
        assert is_proven == (plan is None) == (optimum(packing) is None)
        if plan:
            recounted_total(packing, plan)
