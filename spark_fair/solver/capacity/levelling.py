"""The longest distance and the fairness among large clusters, lowered through smooth stand-ins for both.

A total of high powers, or *term*, stands for each maximum. Rows then pay a smooth rate at each site, so a flow gives
them out, and all centers move at once. Repairs of one district at a time cannot do that: where nearly every center is
full, a load has to shift along a chain of them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from spark_fair.passes.measures import ratios
from spark_fair.solver.capacity.districts import Districts
from spark_fair.solver.capacity.flow import transport_near
from spark_fair.solver.capacity.packing import Allocation, Packing

_SQUARINGS = 4  # A term has the power 16. A lower one overlooks a few remote rows, and a higher one sees only those.
_MOST_RATIO = 10.0  # No distance counts as more than so many times its scale.
_MEAN_SHARE = 0.05  # A rise of the mean counts this much beside one of the longest distance, and so breaks ties.
_RULE_FACTOR = 3.0  # For the term of a given α or a limit. Less would miss them more often, and more gives away cost.
_MOST_RULE_SHARE = 8.0  # A rule that is out of reach counts no more than this beside the longest distance.
_BEND = 30  # From so many totals on, a rate grows by its logarithm, which leaves the flow its digits for the low ones.
_HIGHEST = 6  # So many parts of a term may stand out from the rest.
_STRAINED = 0.97  # Rows above this share of a maximum gain weight in its term. More would shift the strain to others.
_GAIN = 1.5  # They gain this factor in a step. More is quicker, until the centers swing.


class Term(NamedTuple):
    """The total of `weights` times the distances over their `scales`, which are squared so many times.

    Its `share` says how much it counts. The term of a rule has none: it counts more as the rule comes nearer.
    """

    weights: np.ndarray
    scales: np.ndarray
    squarings: int
    share: float | None

    def parts(self, rows: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Return what `rows` add to the total at `distances`, (r, s)."""
        parts = np.minimum(ratios(distances, self.scales[rows, None]), _MOST_RATIO)
        for _ in range(self.squarings):
            parts *= parts
        return np.multiply(parts, self.weights[rows, None], out=parts)

    def rating(self, paid: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function that turns parts into rates, where the rows, or groups of them, now add what is `paid`.

        A rate is about the rise in the logarithm of the maximum that the term stands for. The highest few of `paid`
        are cut down first, or one remote row would make all distances up to its own seem harmless.
        """
        power = 2**self.squarings
        total = float(np.minimum(paid, np.sort(paid)[-_HIGHEST:][0]).sum()) or float(paid.sum()) or 1.0
        share = self.share or min(_RULE_FACTOR * power * total / len(self.weights), _MOST_RULE_SHARE)
        return lambda parts: _BEND * share / power * np.log1p(parts / (_BEND * total))


def terms_of(
    packing: Packing, radii: np.ndarray, alpha: float | None, longest: float, is_rough: bool = False
) -> list[Term]:
    """Return the terms for plans whose distances reach about `longest`. With no `alpha`, α × cost is to be least.

    If the sites are so few that the plans are rough, the fairness gets a lower power.
    """
    ones = np.ones(len(radii))
    scales = (longest or 1.0) * ones
    terms = [Term(packing.weights, scales, 0, _MEAN_SHARE), Term(ones, scales, _SQUARINGS, 1.0)]
    if alpha is None:
        terms.append(Term(ones, radii, _SQUARINGS - is_rough, 1.0))
    elif alpha < math.inf:
        terms.append(Term(ones, alpha * radii, _SQUARINGS - is_rough, None))
    if packing.reach.min() < math.inf:
        terms.append(Term(ones, packing.reach, _SQUARINGS, None))
    return terms


class Levelling:
    """Moves the centers of a plan by steps. Rows may join between steps. A split row counts at its dearest center.

    The rows that set a maximum gain weight in its term, step after step, so that the others give way to them.
    """

    def __init__(self, centers: np.ndarray, alpha: float | None, seed: int) -> None:
        self._centers = centers
        self._alpha = alpha
        self._random = np.random.default_rng(seed)
        self._tolls = np.zeros(len(centers))
        self._distances = np.empty(0)
        self._gains: dict[int, np.ndarray] = {}

    def step(self, packing: Packing, radii: np.ndarray) -> Allocation | None:
        """Give the rows to the centers, and then move each center to where its rows pay least.

        Returns the plan before that move, or None if even split rows broke the limits on the loads.
        """
        centers, rows = self._centers, np.arange(len(radii))
        table = packing.distances(rows, centers)
        distances = np.append(self._distances, table[len(self._distances) :].min(axis=1))
        terms = terms_of(packing, radii, self._alpha, distances.max(where=distances < np.inf, initial=0))
        terms[1:] = [self._pressed(number, term, distances) for number, term in enumerate(terms[1:])]
        ratings = [term.rating(term.parts(rows, distances[:, None])[:, 0]) for term in terms]

        def rates(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
            return reduce(add, (rating(term.parts(rows, table)) for term, rating in zip(terms, ratings, strict=True)))

        paid = rates(rows, table)
        flow = transport_near(paid, packing.demands, packing.most[centers], packing.least[centers], self._tolls)
        self._tolls, self._distances = flow.tolls, table[rows, flow.dearest]

        plan = Allocation(centers, flow.dearest, self._distances)
        districts = Districts(
            replace(packing, reach=np.full(len(rows), np.inf)), plan, int(self._random.integers(1 << 62))
        )
        districts.recentre(rates)
        self._centers = districts.plan.centers
        return None if flow.excess else plan

    def _pressed(self, number: int, term: Term, distances: np.ndarray) -> Term:
        """Give more weight to the rows that set a term's maximum, unless they keep its rule."""
        strains = ratios(distances, term.scales)
        known = self._gains.get(number, np.empty(0))
        gains = np.append(known, np.ones(len(strains) - len(known)))
        if len(known):
            gains[strains > max(_STRAINED * strains.max(), 0 if term.share else _STRAINED)] *= _GAIN
        self._gains[number] = gains
        return term._replace(weights=gains)
