"""The paper's two algorithms, each in one function.

The radii do not depend on α, and one fit may try many values of it. So each function computes the radii at once, and
returns its remaining steps as a function of α.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from spark_fair.core.stages import Stages
from spark_fair.engines.local import LocalBlocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.paper.approx_fair_radii import ApproxRadii, approx_fair_radii
from spark_fair.paper.cost_candidates import cost_candidates
from spark_fair.paper.cost_search import Answer, Candidates, least_passing_cost, stretch_of
from spark_fair.paper.fair_sampling import SHOWN_ROWS, draw, fair_sampling, sample_sizes
from spark_fair.paper.gonzalez import gonzalez, witnesses_of
from spark_fair.passes.measures import needed_weight
from spark_fair.radii.data import PointData
from spark_fair.radii.estimator import RadiusEstimator
from spark_fair.radii.source import PointInput


@dataclass(frozen=True, eq=False)
class Prepared:
    """Rows with their radii, and `solve`, which runs the rest of the algorithm on them for an α.

    Its centers have a fairness of at most `fair_factor` times α, and cost at most `cost_factor` times what its
    witnesses prove. `radii` is None under the exact algorithm. `draws` are a few thousand rows, drawn by weight.
    """

    data: PointData
    radii: ApproxRadii | None
    draws: np.ndarray
    solve: Callable[[PointData, float], Answer]
    fair_factor: float
    cost_factor: float

    def fork(self) -> "Prepared":
        """Return the same rows and radii with a working set of their own, which can grow apart from this one."""
        return replace(self, data=replace(self.data, working=self.data.working.copy()))


def fast_algorithm(source: PointInput, salt: int) -> Prepared:
    """Run (10, 2+ε)-ApproxFairCenter. Raises SamplingFailed, with chance δ at most, if the sample misleads."""
    settings = source.settings
    k = int(settings.k)
    stage = source.blocks.stages.stage

    with stage("sample"):
        s, t = sample_sizes(source.counts.rows, k, settings.delta, settings.sample)
        sample = draw(source.blocks, source.counts, max(s, SHOWN_ROWS), salt)
        # FairSampling: the sample is broadcast, and the executors give each row its r′.
        data = source.with_radii(fair_sampling(source.geometry, sample[:s], k, t, source.sites))
    with stage("radii"):
        # ApproxFairRadii: at most 3k exact radii give each row an r̃ of at most five fair radii.
        radii = approx_fair_radii(data)

    def solve(data: PointData, alpha: float) -> Answer:
        if source.sites is not None:  # where the lemma of CostCandidates does not hold
            return least_passing_cost(data, alpha, radii, Candidates.all_floats())
        with stage("gonzalez"):
            centers, radius = gonzalez(data)
            costs = cost_candidates(data.working.space, data.opened(centers), radius, settings.epsilon / 2)
            candidates = Candidates.listed(costs, 1 + settings.epsilon / 2, witnesses_of(data, centers, radius))
        # FairCenter: some candidate is within 1 + ε/2 above the optimum and passes, so the one found is no higher.
        return least_passing_cost(data, alpha, radii, candidates)

    stretch = stretch_of(data)
    draws = sample[:SHOWN_ROWS].copy()
    return Prepared(data, radii, draws, solve, fair_factor=5 * stretch, cost_factor=stretch + settings.epsilon)


def exact_algorithm(source: PointInput, salt: int) -> Prepared:
    """Run (2,2)-ApproxFairCenter. Bisecting all floats does what the paper's search of all n² distances does."""
    with source.blocks.stages.stage("radii"):
        everything = Rows.join(source.blocks.fold(_all_rows, add)).merged()
        need = needed_weight(source.counts.weight, int(source.settings.k))
        data = source.with_radii(RadiusEstimator.of(source.geometry, everything, None, need, source.sites))
        draws = draw(LocalBlocks([], Stages(), [Block(everything)]), source.counts, SHOWN_ROWS, salt)

    solve = partial(least_passing_cost, radii=None, candidates=Candidates.all_floats())
    return Prepared(data, None, draws, solve, fair_factor=stretch_of(data), cost_factor=stretch_of(data))


def _all_rows(block: Block) -> list[Rows]:
    return [block.rows]
