"""What all searches on one problem start from: the net, the work of an epoch, seeds, and the rows known to bind."""

import math
from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from spark_fair.data.net import Net, Plane, largeness
from spark_fair.data.problem import Problem
from spark_fair.engines.resources import release_freed_memory
from spark_fair.engines.threads import in_threads
from spark_fair.passes.solution import Solution
from spark_fair.solver import parameters
from spark_fair.solver.cover.core import Core
from spark_fair.solver.cover.cover_search import CoverSearch
from spark_fair.solver.cover.region_search import RegionSearch
from spark_fair.solver.cover.relaxation import Relaxation


class Workspace:
    """Hands out searches on a `problem` whose net has been built. No two of them share anything that changes.

    They are for `free` centers, which is the problem's own number unless another is given. `work` is what each thread
    may spend in one epoch, unless the `clock` ends it sooner. The search `has_sweeps` in a plane, if the centers are
    many or the net is a grid.
    """

    def __init__(self, problem: Problem, salt: int, free: int | None = None) -> None:
        self.problem = problem
        self.clock = problem.stages.clock
        self.free = problem.free if free is None else free
        self.limit = math.inf
        self._salt = salt
        self._core = Core()
        net = self.net()
        self._width = net.width
        self.has_sweeps = (
            isinstance(net, Plane) and self.free > 0 and (largeness(self.free) > 1 or not problem.is_complete)
        )
        self.work = _epoch_work(net, problem.is_complete, self.has_sweeps)

    def net(self, *, for_proof: bool = False) -> Net:
        """Return a new view of the problem's net as it now stands."""
        net = self.problem.net(for_proof=for_proof).branch(self.free)
        net.limit = self.limit
        return net

    def within(self, limit: float) -> "Workspace":
        """Return a workspace like this one, in which the rows beyond `limit` are the first outliers."""
        other = copy(self)
        other.limit = limit
        return other

    def evaluate(self, centers: np.ndarray, alpha: float, must_be_fair: bool = False) -> Solution:
        """Measure centers on all rows, as the problem does, with the outliers chosen as this workspace's nets do."""
        return self.problem.evaluate(centers, alpha, must_be_fair, self.limit)

    def cover_search(self) -> CoverSearch:
        """Return a new search for centers, which starts with a copy of the core that was last remembered."""
        kind = RegionSearch if self.has_sweeps else CoverSearch
        return kind(self.net(), self._core.copy(), self._next_seed(), self.clock)

    def relaxation(self) -> Relaxation:
        """Return a new search for prices."""
        return Relaxation(self.net(for_proof=True), self._next_seed())

    def remember(self, core: Core) -> None:
        """Keep a copy of `core`, so that later searches need not find the rows that bind again."""
        self._core = core.copy()

    def side_by_side(self, tasks: Sequence[Callable[[], object]]) -> None:
        """Run `tasks` in threads. They must share nothing that changes, so that the cores do not affect the result."""
        list(in_threads(lambda task: task(), tasks, self._width))
        if largeness(self.free) > 1:
            release_freed_memory()

    def _next_seed(self) -> int:
        self._salt += 1
        return self._salt


def _epoch_work(net: Net, is_complete: bool, has_sweeps: bool) -> float:
    """Return the work of one epoch, which is more for a large k, and less for a small input or a partial net."""
    effort = parameters.EFFORT
    share = max(net.free / effort.usual_k, 1) ** (1 / 2 if has_sweeps else effort.growth)
    if not is_complete:
        share *= effort.partial_net_share * largeness(net.free) ** effort.growth
    small_input_share = 1 / effort.phases + net.row_count * net.site_count / effort.full_pairs
    return effort.work * min(share, small_input_share)
