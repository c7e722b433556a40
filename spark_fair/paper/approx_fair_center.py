"""The paper's two algorithms, each in one function.

The radii do not depend on α, and one fit may try many values of it. So each function stops short of the last
step, which is `Prepared.solve`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np

from spark_fair.core.stages import Stages
from spark_fair.engines.local import LocalBlocks
from spark_fair.engines.rows import Block, Rows
from spark_fair.paper.approx_fair_radii import ApproxRadii, approx_fair_radii
from spark_fair.paper.cost_candidates import cost_candidates
from spark_fair.paper.cost_search import Answer, Candidates, least_passing_cost, stretch_of
from spark_fair.paper.fair_center import Witnesses
from spark_fair.paper.fair_sampling import SHOWN_ROWS, draw, fair_sampling, sample_sizes
from spark_fair.paper.gonzalez import gonzalez, witnesses_of
from spark_fair.passes.measures import needed_weight
from spark_fair.radii.data import PointData
from spark_fair.radii.estimator import RadiusEstimator
from spark_fair.radii.source import PointInput


class Groundwork(NamedTuple):
    """What FairCenter needs at any α. `radii` is None under the exact algorithm."""

    radii: ApproxRadii | None
    candidates: Candidates


@dataclass(eq=False)
class Prepared:
    """Rows with their r′ or their exact radii. `solve` runs the rest of the algorithm on them for an α.

    Its centers have a fairness of at most `fair_factor` times α, and cost at most `cost_factor` times what its
    witnesses prove. `draws` are a few thousand rows, drawn by weight.
    """

    data: PointData
    lay: Callable[[PointData], Groundwork]
    draws: np.ndarray
    fair_factor: float
    cost_factor: float
    laid: Groundwork | None = None

    def groundwork(self) -> Groundwork:
        """Return the groundwork, which the first call lays. Raises SamplingFailed if the sample has misled."""
        self.laid = self.laid or self.lay(self.data)
        return self.laid

    def solve(self, alpha: float, prove: Callable[[Witnesses], object] = lambda _: None) -> Answer:
        """Run FairCenter. Some candidate is within 1 + ε/2 above the optimum and passes, so the one found is no higher.

        The pass that checks its centers also serves to `prove` its witnesses.
        """
        return least_passing_cost(self.data, alpha, *self.groundwork(), prove)

    def fork(self) -> "Prepared":
        """Return the same rows and radii with a working set of their own, which can grow apart from this one."""
        return replace(self, laid=self.groundwork(), data=replace(self.data, working=self.data.working.copy()))


def fast_algorithm(source: PointInput, salt: int) -> Prepared:
    """Run (10, 2+ε)-ApproxFairCenter. Its sample misleads with chance δ at most."""
    settings = source.settings
    k = int(settings.k)
    stage = source.blocks.stages.stage

    with stage("sample"):
        s, t = sample_sizes(source.counts.rows, k, settings.delta, settings.sample)
        sample = draw(source.blocks, source.counts, max(s, SHOWN_ROWS), salt)
        # FairSampling: the sample is broadcast, and the executors give each row its r′.
        data = source.with_radii(fair_sampling(source.geometry, sample[:s], k, t, source.sites))

    def lay(data: PointData) -> Groundwork:
        with stage("radii"):
            # ApproxFairRadii: at most 3k exact radii give each row an r̃ of at most five fair radii.
            # CostCandidates: Gonzalez's centers, which are checked in the same passes, give a short list of costs.
            steps = partial(approx_fair_radii, data), partial(_candidates, data, settings.epsilon / 2)
            return Groundwork(*data.blocks.together(*steps))

    stretch = stretch_of(data)
    draws = sample[:SHOWN_ROWS].copy()
    return Prepared(data, lay, draws, fair_factor=5 * stretch, cost_factor=stretch + settings.epsilon)


def _candidates(data: PointData, epsilon: float) -> Candidates:
    if data.working.sites is not None:  # where the lemma of CostCandidates does not hold
        return Candidates.all_floats()
    centers, radius = gonzalez(data)
    costs = cost_candidates(data.working.space, data.opened(centers), radius, epsilon)
    return Candidates.listed(costs, 1 + epsilon, witnesses_of(data, centers, radius))


def exact_algorithm(source: PointInput, salt: int) -> Prepared:
    """Run (2,2)-ApproxFairCenter. Bisecting all floats does what the paper's search of all n² distances does."""
    with source.blocks.stages.stage("radii"):
        everything = Rows.join(source.blocks.fold(_all_rows, add)).merged()
        need = needed_weight(source.counts.weight, int(source.settings.k))
        data = source.with_radii(RadiusEstimator.of(source.geometry, everything, None, need, source.sites))
        draws = draw(LocalBlocks([], Stages(), [Block(everything)]), source.counts, SHOWN_ROWS, salt)

    return Prepared(
        data, lambda _: Groundwork(None, Candidates.all_floats()), draws, stretch_of(data), stretch_of(data)
    )


def _all_rows(block: Block) -> list[Rows]:
    return [block.rows]
