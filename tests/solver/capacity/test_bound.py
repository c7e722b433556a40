import numpy as np
import pytest
from scipy.optimize import linprog

from spark_fair.solver.capacity import bound
from spark_fair.solver.capacity.packing import Budget
from spark_fair.solver.capacity.search import least_total
from tests.solver.capacity.program import optimum, scattered, seeded, table_of


def recomputed(packing, prices):
    """Work out the bound from the prices alone, with a linear program for each site and one for the choice of k."""
    table, m = table_of(packing), len(packing.most)
    is_near = np.isfinite(table) & (table <= packing.reach[:, None])
    gains = is_near * (prices[:, None] - packing.weights[:, None] * np.where(is_near, table, 0) ** packing.power)
    losses = [linprog(-gains[:, site], [packing.demands], packing.most[site], bounds=(0, 1)).fun for site in range(m)]
    bounds = [(site in packing.fixed, 1) for site in range(m)]
    return prices.sum() + linprog(losses, [packing.is_new], packing.most_new, [np.ones(m)], packing.k, bounds).fun


def bound_of(packing):
    return bound.lower_bound(packing, least_total(packing, np.array([0]), Budget(2e7)), Budget(5e7))


def test_the_bound_is_true_and_follows_from_its_prices():
    shares = []
    for packing in map(seeded, range(12)):
        if best := optimum(packing):
            found = bound_of(packing)
            assert found.total == pytest.approx(recomputed(packing, found.prices))
            shares.append(found.total / best)
    assert max(shares) < 1 + 1e-6 and np.median(shares) > 0.9


def test_the_bound_stays_true_when_rows_list_few_sites(monkeypatch):
    packing = scattered(20, 5, 1.2)
    assert bound_of(packing).total > 0.85 * optimum(packing)
    monkeypatch.setattr(bound, "_MOST_PAIRS", 60)
    short = bound_of(packing)
    assert 0 < short.total == pytest.approx(recomputed(packing, short.prices))
