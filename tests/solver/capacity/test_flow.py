from dataclasses import replace

import numpy as np
import pytest

from spark_fair.solver.capacity.flow import Arcs, transport, transport_to
from tests.solver.capacity.program import optimum, problem_on, table_of


@pytest.mark.parametrize("seed", range(4))
def test_the_flow_and_its_tolls_reach_the_linear_optimum(seed):
    random = np.random.default_rng(seed)
    demands = random.lognormal(size=25)
    share = demands.sum() / 12
    table = random.random((25, 12)) + np.arange(12)  # The last centers are among no row's nearest.
    packing = problem_on(table, demands, 1.2 * share, 12, weights=random.random(25), power=1 + seed % 2)
    packing = replace(packing, least=np.full(12, 0.7 * share * (seed > 1)))
    found = transport_to(packing, np.arange(12))
    priced = packing.weights[:, None] * table_of(packing) ** packing.power + demands[:, None] * found.tolls
    dual = priced.min(axis=1).sum() - found.tolls @ np.where(found.tolls > 0, packing.most, packing.least)
    assert found.excess == 0
    assert found.total == pytest.approx(optimum(packing, is_split=True)) == pytest.approx(dual)
    assert priced[np.arange(25), found.clusters] == pytest.approx(priced.min(axis=1))


def test_limits_that_cannot_be_kept_are_broken_least():
    pairs = Arcs(np.array([2, 1, 0, 2]), np.array([1, 0, 0, 0]), np.array([9.0, 1, 1, 1]))
    found = transport(pairs, np.ones(3), np.array([1, np.inf]), np.zeros(2))
    assert list(found.clusters) == [0, 0, 1] and found.excess == 1 and found.total == 11


def test_equal_rows_are_not_split_by_a_capacity_between_two_loads():
    packing = problem_on([[0, 1], [0, 2], [0, 3], [0, 4]], 0.1, 0.27, 2)
    assert list(transport_to(packing, np.arange(2)).clusters) == [1, 1, 0, 0]
