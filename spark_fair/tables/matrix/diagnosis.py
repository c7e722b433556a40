"""What a matrix means, judged from its survey: what to fill in, and what to tell the user. Every such rule is here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.tables.matrix.lengths import DURATIONS, PLAIN_NUMBERS, ROUTER_CODES
from spark_fair.tables.matrix.survey import SAMPLE, Survey, Trips

_LEAST_PLACES = 3  # Among fewer, any matrix has the shape of a triangle.
_ALIKE = 1.5  # The way back is alike if it differs from the way there by no more than this factor.
_MOSTLY = 0.75
_TRUE_ZEROS = 0.1  # of a triangle that is padded with zeros, for places that coincide
_MANY_ZEROS = 0.1  # of all pairs
_NINES_GAP = 2  # 99 or 999 is suspect if it is so many times the next length,
_ANY_GAP = 50  # and any other length if it is so many times.
_NINES_SHARE = 0.01  # of all pairs: no real length is that common among thousands of others


@dataclass(frozen=True)
class Diagnosis:
    """How to read a matrix. `fills_diagonal` puts each place at 0 from itself, and `mirrors` adds each way back."""

    fills_diagonal: bool = False
    mirrors: bool = False
    unit: str | None = None
    warnings: tuple[str, ...] = ()


def diagnose(survey: Survey, sites: np.ndarray, unreachable: float | None) -> Diagnosis:
    """Judge a matrix, given the hashes of its `sites` and the user's code for "no route"."""
    if survey.notes[DURATIONS] and survey.notes[PLAIN_NUMBERS]:
        raise InputError(
            "Some distances are durations and some are plain numbers, whose unit is unknown. Use one kind."
        )
    shape = _Shape(survey, np.unique(sites))
    is_one_way = unreachable == np.inf
    mirrors = shape.is_triangle and not is_one_way
    lacks_diagonal = not survey.diagonal_routes
    fills_diagonal = lacks_diagonal and (mirrors or (shape.has_same_places and shape.is_plainly_square))

    warnings = _value_warnings(survey, unreachable)
    one_way = f"If the trips are one-way, say so with {spelled('unreachable', np.inf)}."
    if mirrors:
        warnings.append(
            f"The distances are a triangle, with each pair of places once, and are taken to hold in both directions. "
            f"{one_way}"
        )
    elif shape.lacks_ways_back and not is_one_way:
        warnings.append(
            "The distances give pairs of places in one direction only, as a triangle does, so no way back can be used. "
            f"If they hold in both, add the reversed pairs. {one_way}"
        )
    if fills_diagonal:
        warnings.append("The distances lack their diagonal, so each place is taken to be at 0 from itself.")
    elif lacks_diagonal and (shape.has_same_places or shape.is_symmetric):
        warnings.append(
            "No row has a trip to the site with its own id, so a center does not serve that row. If the two are the "
            "same place, add the diagonal: a trip of 0 from each place to itself."
        )
    elif shape.lacks_one_pair_each:
        warnings.append(
            "The matrix is square and lacks as many distances as it has rows. If those are its diagonal, in rows of "
            f"another order than the columns, set them to 0 or name each row's place with {spelled('id')}."
        )
    if shape.holds_similarities:
        fault = (
            "The matrix looks like one of similarities: no value is greater than that of a place with itself. "
            "Smaller values are taken as nearer, so convert them to distances first, as with 1 - similarity."
        )
        if survey.negatives:
            raise InputError(fault)
        warnings.append(fault)
    if not mirrors and shape.has_many_zeros:
        warnings.append(
            f"{survey.zeros / survey.routes:.0%} of the distances are zero, and each is taken as a trip that costs "
            f"nothing. If zero stands for no route, as in a sparse matrix, say so with {spelled('unreachable', 0)}."
        )
    return Diagnosis(fills_diagonal, mirrors, "minutes" if survey.notes[DURATIONS] else None, tuple(warnings))


def _value_warnings(survey: Survey, unreachable: float | None) -> list[str]:
    """Point out the values that stand for "no route", or may."""
    warnings = [
        f"{code:.10g}, a router's code for no route, is taken as unreachable in {survey.notes[code]:,} of the pairs."
        for code in ROUTER_CODES
        if survey.notes[code]
    ]
    suspect = _placeholder(survey)
    if suspect is not None and unreachable != np.inf:
        warnings.append(
            f"The distance {suspect:.10g} looks like a placeholder, and is taken as a real trip. "
            f"If it stands for no route, say so with {spelled('unreachable', float(f'{suspect:.17g}'))}."
        )
    if survey.negatives:
        warnings.append(
            "The rows with a negative distance are left out whole. "
            f"If that value stands for no route, name it with {spelled('unreachable')}."
        )
    return warnings


def _placeholder(survey: Survey) -> float | None:
    """Return a length that is far beyond all others, or all nines and too common, or None if there is none."""
    if len(survey.longest) == 2:
        longest, next_longest = survey.longest
        is_nines = longest >= 99 and set(f"{longest:.10g}") <= set("9.")
        if next_longest > 0 and longest > (_NINES_GAP if is_nines else _ANY_GAP) * next_longest:
            return longest
    common = [code for code, count in survey.nines.items() if count >= max(2, _NINES_SHARE * survey.routes)]
    return max(common, default=None)


@dataclass(frozen=True, eq=False)
class _Shape:
    """Tells whether the rows and the `sites`, which are sorted hashes, are the same places, and how they are paired."""

    survey: Survey
    sites: np.ndarray

    @cached_property
    def has_same_places(self) -> bool:
        """Every origin is a site, and every site an origin."""
        return np.array_equal(self.survey.origins, self.sites[:SAMPLE]) and len(self.sites) > 1

    @property
    def is_plainly_square(self) -> bool:
        """The pairs show that equal ids are the same place: they are symmetric, or only the diagonal is missing."""
        count = len(self.sites)
        return self.is_symmetric or (count >= _LEAST_PLACES and self._routes_apart == count * (count - 1))

    @cached_property
    def is_symmetric(self) -> bool:
        """Among the places that are both rows and sites, many pairs have a way back, and most of those are alike."""
        trips = self._among_sites
        there, back = _both_ways(trips)
        is_alike = np.maximum(there, back) <= _ALIKE * np.minimum(there, back)
        is_telling = self.has_same_places or len(there) >= _LEAST_PLACES
        return is_telling and len(there) > 0 and 4 * len(there) >= len(trips.lengths) and is_alike.mean() >= _MOSTLY

    @cached_property
    def is_triangle(self) -> bool:
        """Each pair of places has a length in just one direction, and in the other nothing or always 0."""
        survey = self.survey
        if self.has_same_places and len(self.sites) >= _LEAST_PLACES:
            half = len(self.sites) * (len(self.sites) - 1) // 2
            positive = self._routes_apart - (survey.zeros - survey.diagonal_zeros)
            if self._routes_apart == 2 * half and (1 - _TRUE_ZEROS) * half <= positive <= half:
                return not len(_both_ways(survey.trips.where(survey.trips.lengths > 0))[0])
        # Without its diagonal, a triangle has one origin that is no site. A sample may miss it.
        strangers = int((~np.isin(survey.origins, self.sites)).sum())
        counts = (
            [len(self.sites) + strangers] if len(survey.origins) < SAMPLE else [len(self.sites), len(self.sites) + 1]
        )
        is_half = any(count >= _LEAST_PLACES and self._routes_apart == count * (count - 1) // 2 for count in counts)
        return is_half and strangers <= 1 and not len(_both_ways(survey.trips)[0])

    @property
    def lacks_ways_back(self) -> bool:
        """Many origins are sites too, and yet no pair has a length in both directions."""
        origins = self.survey.origins
        trips = self.survey.trips
        shared = int(np.isin(origins, self.sites).sum())
        sites = len(self.sites) if len(origins) < SAMPLE else int((self.sites <= origins[-1]).sum())
        is_overlapping = shared >= 2 and 2 * shared >= max(len(origins), sites)
        return is_overlapping and len(trips.lengths) >= _LEAST_PLACES and not len(_both_ways(trips)[0])

    @property
    def lacks_one_pair_each(self) -> bool:
        """A square matrix without any zero lacks as many pairs as its diagonal has."""
        count = len(self.sites)
        is_square = self.has_same_places and count >= _LEAST_PLACES
        return is_square and self.survey.routes == count * (count - 1) and not self.survey.zeros

    @property
    def holds_similarities(self) -> bool:
        """The whole diagonal holds the greatest values, and some pair is less."""
        survey = self.survey
        lengths = survey.trips.lengths
        if not self.has_same_places or len(self.sites) < _LEAST_PLACES or survey.diagonal_routes < len(self.sites):
            return False
        return len(lengths) > 0 and lengths.min() < survey.least_on_diagonal >= lengths.max() * (1 - 1e-6) > 0

    @property
    def has_many_zeros(self) -> bool:
        """The average row is at 0 from two sites or more, and that is a good share of its pairs."""
        survey = self.survey
        zeros = survey.zeros - survey.diagonal_zeros
        rows = len(survey.origins) if len(survey.origins) < SAMPLE else survey.routes / len(self.sites)
        return zeros >= max(2 * rows, _MANY_ZEROS * survey.routes) and survey.zeros < survey.routes

    @property
    def _routes_apart(self) -> int:
        return self.survey.routes - self.survey.diagonal_routes

    @property
    def _among_sites(self) -> Trips:
        trips = self.survey.trips
        is_shared = np.isin(trips.origins, self.sites)
        if len(self.survey.origins) < SAMPLE:
            is_shared &= np.isin(trips.destinations, self.survey.origins)
        return trips.where(is_shared)


def _both_ways(trips: Trips) -> tuple[np.ndarray, np.ndarray]:
    """Return the lengths there and back of each pair of places that `trips` holds in both directions."""
    order = np.lexsort((trips.lengths, trips.origins, trips.origins + trips.destinations))
    origins, destinations, lengths = (values[order] for values in trips)
    is_turn = (origins[:-1] == destinations[1:]) & (destinations[:-1] == origins[1:])
    return lengths[:-1][is_turn], lengths[1:][is_turn]
