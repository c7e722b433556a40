"""Small seeded problems under capacities, and an integer program for them that shares no code with the search."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

from spark_fair.solver.capacity.packing import Packing


def problem_on(table, demands, most, k, **more):
    table = np.asarray(table, float)
    n, m = table.shape
    given = {"weights": np.ones(n), "reach": np.full(n, np.inf), "least": np.zeros(m)} | more
    demands, most = np.broadcast_to(demands, n).astype(float), np.broadcast_to(most, m).astype(float)
    return Packing(lambda rows, sites: table[np.ix_(rows, sites)], demands=demands, most=most, k=k, **given)


def scattered(n, k, balance, seed=0, demands=None):
    """Rows that are sites too, crowded toward one corner."""
    random = np.random.default_rng(seed)
    points = random.random((n, 2)) ** 2
    demands = random.integers(1, 30, n) if demands is None else demands
    return problem_on(cdist(points, points), demands, balance * demands.sum() / k, k)


def seeded(seed, most_rows=20):
    """A packing with a random choice of all the settings. About one in four has no plan."""
    random = np.random.default_rng(seed)
    n, m = random.integers(5, most_rows + 1), random.integers(5, 11)
    k = int(random.integers(1, 6))
    table = cdist(random.random((n, 2)), random.random((m, 2)))
    weights = random.lognormal(size=n)
    demands = [weights, np.ones(n), random.integers(0, 20, n) + np.eye(n)[0]][random.integers(3)]
    share = demands.sum() / k
    most = share * random.uniform(1, 1.4) * (random.uniform(0.6, 1.4, m) if random.random() < 0.5 else 1)
    more = {"weights": weights, "power": int(random.integers(1, 3))}
    if random.random() < 0.3:
        table[random.random(table.shape) < 0.15] = np.inf
    if random.random() < 0.4:
        more["reach"] = random.uniform(0.5, 1.1, n)
    if random.random() < 0.4:
        more["least"] = share * random.uniform(0.5, 0.95, m)
    if random.random() < 0.3:
        more["fixed"] = random.choice(m, random.integers(1, k + 1), replace=False)
    if random.random() < 0.3:
        more |= {"kept": random.choice(m, k, replace=False), "most_opened": int(random.integers(0, 3))}
    return problem_on(table, demands, most, k, **more)


def table_of(packing):
    return packing.distances(np.arange(len(packing.weights)), np.arange(len(packing.most)))


def optimum(packing, scales=None, is_split=False):
    """Return the least total, or with `scales` the least stretch, or None if there is no plan."""
    table = table_of(packing)
    n, m = table.shape
    is_near = np.isfinite(table) & (table <= packing.reach[:, None])
    table = np.where(is_near, table, 0)
    pairs, opens, stretch = np.split(np.eye(n * m + m + 1), [n * m, n * m + m])
    pairs = pairs.reshape(n, m, -1)
    loads = np.tensordot(packing.demands, pairs, 1)
    constraints = [
        LinearConstraint(pairs.sum(axis=1), 1, 1),
        LinearConstraint((pairs - opens).reshape(n * m, -1), ub=0),
        LinearConstraint(loads - np.minimum(packing.most, packing.demands.sum())[:, None] * opens, ub=0),
        LinearConstraint(loads - packing.least[:, None] * opens, lb=0),
        LinearConstraint(opens.sum(axis=0), packing.k, packing.k),
    ]
    if packing.most_opened is not None:
        constraints.append(LinearConstraint(np.delete(opens, packing.kept, 0).sum(axis=0), ub=packing.most_opened))
    if scales is None:
        costs = np.tensordot(packing.weights[:, None] * table**packing.power, pairs, 2)
    else:
        costs = stretch[0]
        constraints.append(LinearConstraint(((table / scales[:, None])[..., None] * pairs).sum(axis=1) - costs, ub=0))
    solved = milp(
        costs,
        integrality=np.r_[np.full(n * m, not is_split), np.ones(m), 0],
        bounds=Bounds(opens[packing.fixed].sum(axis=0), np.r_[is_near.ravel(), np.ones(m), np.inf]),
        constraints=constraints,
        options={"mip_rel_gap": 1e-7},
    )
    return solved.fun if solved.success else None


def recounted_total(packing, plan):
    """Assert that the plan keeps every rule, and return its total."""
    assert len(set(plan.centers)) == len(plan.centers) == packing.k
    assert set(packing.fixed) <= set(plan.centers)
    assert packing.most_opened is None or len(set(plan.centers) - set(packing.kept)) <= packing.most_opened
    distances = table_of(packing)[np.arange(len(plan.clusters)), plan.centers[plan.clusters]]
    assert np.array_equal(distances, plan.distances)
    assert np.isfinite(distances).all() and (distances <= packing.reach).all()
    loads = np.bincount(plan.clusters, packing.demands, packing.k)
    assert (loads <= packing.most[plan.centers] * (1 + 1e-11)).all()
    assert (loads >= packing.least[plan.centers] * (1 - 1e-11)).all()
    return packing.weights @ distances**packing.power
