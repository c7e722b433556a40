"""Last moves of the centers, judged on all rows where the search has seen only a sample."""

from operator import add

import numpy as np

from spark_fair.solver.total.ground import Choice, Ground
from spark_fair.solver.total.sampling import nearest_sites
from spark_fair.solver.total.totals import whole_unit

_ROOM = 1024  # A cluster's total may be this many times the total of all, and still be counted in 64 bits.


def best_nearby(ground: Ground, choice: Choice, size: int) -> np.ndarray:
    """Find in one pass, for each center, the one of its `size` nearest sites at which its cluster pays least."""
    problem = ground.problem
    shortlists = nearest_sites(ground, choice, size)
    shortlists[ground.is_locked] = choice.centers[ground.is_locked, None]
    unit = whole_unit(_ROOM * problem.counts.weight * ground.paid(choice))
    totals = problem.blocks.fold(problem.shortlist_totals(choice.centers, shortlists, ground.charge, unit), add)
    return shortlists[np.arange(len(shortlists)), totals.argmin(axis=1)]
