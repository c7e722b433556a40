"""What all searches on one problem start from: the rules, the net, a schedule, seeds, and the rows known to bind.

The searches that suit the problem are chosen here, once. Work is counted in about nanoseconds of each of two threads.
"""

import math
from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from spark_fair.data.net import Net, Plane, largeness
from spark_fair.data.problem import Problem
from spark_fair.engines.resources import release_freed_memory
from spark_fair.engines.threads import in_threads
from spark_fair.passes.measures import Solution
from spark_fair.solver.cover.core import Core
from spark_fair.solver.cover.cover_search import CoverSearch, changing
from spark_fair.solver.cover.kept_relaxation import KeptRelaxation
from spark_fair.solver.cover.regions import RegionSearch
from spark_fair.solver.cover.relaxation import Relaxation
from spark_fair.solver.rules import Rules
from spark_fair.solver.worst.easing import Easing
from spark_fair.solver.worst.stepping import Stepping
from spark_fair.solver.worst.upper_bound import UpperBound

PHASES = 6  # With more phases in an epoch, the threads share their findings sooner but wait for each other more often.

_EPOCH_WORK = 1.5e9  # This trades time for quality, and takes about as long as reading data and finding radii.
_USUAL_K = 100  # An epoch grows with k above this one, so that a large k takes longer but still meets its α.
_STEPPING_GROWTH = 0.8  # It grows by this power of k; with a lower one, stepping ends before α is met.
_EASING_GROWTH = 0.5  # Easing needs only this power, since its regions run side by side.
_PARTIAL_SHARE = 0.7  # An epoch on a net that lacks rows is cut to this share, which leaves time for the passes.
_PARTIAL_GROWTH = 0.8  # There it grows by this power of the largeness too, since rims keep bringing new rows.
_LEAST_SHARE = 1 / 6  # The smallest input still gets this share of an epoch.
_FULL_PAIRS = 1.5e6  # With fewer pairs of a row and a site the epoch is shorter, since more would seldom help.
_PROOF_GROWTH = 1 / 3  # Beside easing, prices get this power of the largeness more work, since they need it more.
_FETCH_EVERY = 2  # Violated rows are fetched after this many phases; fewer keep the net truer, and cost more passes.
_OVERTIME = 3  # Stepping may take this many more phases under a wide gap; more gain little.
_STEPPING_REPAIR = 0.08  # This share of an epoch goes to one repair of the cost; more wins back more, and is slower.
_EASING_REPAIR = 0.4  # Easing gets this share, since it ends by itself once its target is met.
_EASING_LEEWAY = 0.002  # Its repairs may cost this share more; with less, they take many more waves.


class Schedule(NamedTuple):
    """How an epoch is spent.

    The search has `work`, and the proof `proof_factor` times that. Violated rows are fetched after each `fetch_every`
    phases, and up to `overtime` phases may be added. One repair of the cost gets `repair_share` of the work, and may
    end the share `repair_leeway` higher.
    """

    work: float
    proof_factor: float
    fetch_every: int
    overtime: int
    repair_share: float
    repair_leeway: float


class Workspace:
    """Hands out searches under `rules`, on a `problem` whose net is built. No two of them share anything that changes.

    They are for `free` centers, which is the problem's own number unless another is given.
    """

    def __init__(self, problem: Problem, rules: Rules, salt: int, free: int | None = None) -> None:
        self.problem = problem
        self.rules = rules
        self.clock = problem.clock
        self.free = problem.free if free is None else free
        self._salt = salt
        self._core = Core()
        net = self.net()
        self._width = net.width
        # Easing pays in a plane if the centers are many or the net is a grid. Its centring would leave kept sites.
        is_dense = largeness(self.free) > 1 or not problem.is_complete
        self._can_ease = isinstance(net, Plane) and self.free > 0 and not len(rules.kept.sites)
        self._eases = self._can_ease and is_dense
        schedule = _easing_schedule if self._eases else _stepping_schedule
        self.schedule = schedule(net.branch(changing(rules.kept, self.free)), problem.is_complete)

    @property
    def work(self) -> float:
        """What each thread may spend in one epoch, unless the `clock` ends it sooner."""
        return self.schedule.work

    def under(self, rules: Rules) -> "Workspace":
        """Return a workspace like this one, for other rules."""
        other = copy(self)
        other.rules = rules
        return other

    def net(self, *, for_proof: bool = False) -> Net:
        """Return a new view of the problem's net as it now stands. The rows beyond the limit are its first outliers."""
        net = self.problem.net(for_proof=for_proof).branch(self.free)
        net.limit = self.rules.limit
        return net

    def evaluate(self, centers: np.ndarray, must_be_fair: bool = False) -> Solution:
        """Measure centers on all rows, as the problem does, with the outliers chosen as this workspace's nets do."""
        return self.problem.evaluate(centers, self.rules.alpha, must_be_fair, self.rules.limit)

    def upper_bound(self, centers: np.ndarray) -> UpperBound:
        """Return an upper bound for whole epochs, which starts from `centers` with the searches that suit the net."""
        return (self._by_easing if self._eases else self.by_steps)(centers, self.rules.alpha)

    def from_afar(self, centers: np.ndarray, alpha: float) -> UpperBound:
        """Return an upper bound for a short run from `centers` that may be far from `alpha`."""
        eases = self._eases or (self._can_ease and self.problem.counts.is_large)
        return (self._by_easing if eases else self.by_steps)(centers, alpha)

    def by_steps(self, centers: np.ndarray, alpha: float) -> UpperBound:
        """Return an upper bound for `alpha` that only steps, and so suits a short run."""
        return UpperBound(self.cover_search(), centers, alpha, [Stepping()])

    def cover_search(self) -> CoverSearch:
        """Return a new search for centers, which starts with a copy of the core that was last remembered."""
        return CoverSearch(self.net(), self._core.copy(), self._next_seed(), self.clock, self.rules.kept)

    def relaxation(self) -> Relaxation:
        """Return a new search for prices."""
        if self.problem.kept.is_firm:
            return KeptRelaxation(self.net(for_proof=True), self._next_seed(), self.problem.kept)
        return Relaxation(self.net(for_proof=True), self._next_seed())

    def remember(self, core: Core) -> None:
        """Keep a copy of `core`, so that later searches need not find the rows that bind again."""
        self._core = core.copy()

    def side_by_side(self, tasks: Sequence[Callable[[], object]]) -> None:
        """Run `tasks` in threads. They must share nothing that changes, so that the cores do not affect the result."""
        list(in_threads(lambda task: task(), tasks, self._width))
        if largeness(self.free) > 1:
            release_freed_memory()

    def _by_easing(self, centers: np.ndarray, alpha: float) -> UpperBound:
        regions = RegionSearch(self.net(), self._core.copy(), self._next_seed(), self.clock)
        return UpperBound(regions, centers, alpha, [Easing(regions, self.problem.is_coarse), Stepping()])

    def _next_seed(self) -> int:
        self._salt += 1
        return self._salt


def _stepping_schedule(net: Net, is_complete: bool) -> Schedule:
    return Schedule(
        work=_epoch_work(net, is_complete, _STEPPING_GROWTH),
        proof_factor=1.0,
        fetch_every=math.ceil(_FETCH_EVERY / largeness(net.free)),
        overtime=_OVERTIME,
        repair_share=_STEPPING_REPAIR,
        repair_leeway=0.0,
    )


def _easing_schedule(net: Net, is_complete: bool) -> Schedule:
    return Schedule(
        work=_epoch_work(net, is_complete, _EASING_GROWTH),
        proof_factor=largeness(net.free) ** _PROOF_GROWTH,
        fetch_every=_FETCH_EVERY,  # Waves move most centers in every phase, and would soon leave more rims behind.
        overtime=0,
        repair_share=_EASING_REPAIR,
        repair_leeway=_EASING_LEEWAY,
    )


def _epoch_work(net: Net, is_complete: bool, growth: float) -> float:
    """Return the work of one epoch, which is more for a large k, and less for a small input or a partial net."""
    share = max(net.free / _USUAL_K, 1) ** growth
    if not is_complete:
        share *= _PARTIAL_SHARE * largeness(net.free) ** _PARTIAL_GROWTH
    return _EPOCH_WORK * min(share, _LEAST_SHARE + net.row_count * net.site_count / _FULL_PAIRS)
