"""What one pass learns of a matrix before any fit, and what follows: what to fill in, and which doubts to raise.

Surveys of batches add up to the same result in any order.

A place is known here by the 64-bit hash of its id. To stay small, a survey keeps only the origins and the pairs whose
hashes are least (a bottom-k sample). A pair's hash is the sum of those of its ends, so its two directions are kept or
left out together.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_fair.core.notes import assume
from spark_fair.core.spelling import spelled
from spark_fair.doubts import distances as doubts
from spark_fair.doubts.distances import USUAL_CODES
from spark_fair.errors import InputError
from spark_fair.inputs.matrix.lengths import DURATIONS, PLAIN_NUMBERS, ROUTER_CODES, Notes

SAMPLE = 8192  # origins, and pairs, that are kept
_TOP = 2  # of the longest distinct lengths
BLOCK = 96  # origins, and destinations, of which all pairs are kept

_LEAST_PLACES = 3  # Among fewer, any matrix has the shape of a triangle.
_ALIKE = 1.5  # The way back is alike if it differs from the way there by no more than this factor.
_MOSTLY = 0.75
_MANY_WAYS_BACK = 0.25  # of the pairs, for a matrix to be judged by them
_TRUE_ZEROS = 0.1  # of a triangle that is padded with zeros, for places that coincide
_NO_ACCIDENT = 1e-3  # the chance that gaps at random take the whole diagonal


class HashedPairs(NamedTuple):
    """Some pairs: the hashes of their origins and destinations, and their lengths, which may be infinite."""

    origins: np.ndarray
    destinations: np.ndarray
    lengths: np.ndarray

    def where(self, is_kept: np.ndarray) -> HashedPairs:
        """Return the pairs where `is_kept` is true."""
        return HashedPairs(*(values[is_kept] for values in self))

    def sampled(self) -> HashedPairs:
        """Return the SAMPLE pairs of least hash, with any that tie."""
        if len(self.lengths) <= SAMPLE:
            return self
        hashes = self.origins + self.destinations
        return self.where(hashes <= np.partition(hashes, SAMPLE)[SAMPLE])

    def cornered(self) -> HashedPairs:
        """Return the pairs between the BLOCK origins and the BLOCK destinations of least hash."""
        return self.where(is_least(self.origins) & is_least(self.destinations))

    def as_matrix(self) -> np.ndarray:
        """Return shape (origins, destinations), with infinity for a pair that is absent."""
        (origins, rows), (sites, columns) = (np.unique(ends, return_inverse=True) for ends in self[:2])
        matrix = np.full((len(origins), len(sites)), np.inf)
        np.minimum.at(matrix, (rows, columns), self.lengths)
        return matrix


def is_least(hashes: np.ndarray) -> np.ndarray:
    """Mark the hashes that are among the BLOCK least distinct ones."""
    return hashes <= np.unique(hashes)[:BLOCK].max(initial=0)


def _no_trips() -> HashedPairs:
    return HashedPairs(_no_hashes(), _no_hashes(), np.empty(0))


def _no_hashes() -> np.ndarray:
    return np.empty(0, np.uint64)


@dataclass(frozen=True, eq=False)
class Survey:
    """Counts and samples of a matrix. The *diagonal* holds the pairs whose two ends have the same id.

    `routes` counts the pairs of finite length, and `zeros` those of length 0. `longest` holds the two greatest distinct
    lengths, the greatest first, and `codes` how often each usual code occurs. `origins` is a sorted sample, and
    `mentions` says on how many lines each stands. `trips` is a sample of the finite pairs off the diagonal, and
    `block` holds all pairs between a few origins and a few destinations.
    """

    routes: int = 0
    zeros: int = 0
    least: float = np.inf
    diagonal_routes: int = 0
    diagonal_zeros: int = 0
    least_on_diagonal: float = np.inf
    longest: tuple[float, ...] = ()
    codes: Counter[float] = field(default_factory=Counter)
    notes: Notes = field(default_factory=Counter)
    origins: np.ndarray = field(default_factory=_no_hashes)
    mentions: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    trips: HashedPairs = field(default_factory=_no_trips)
    block: HashedPairs = field(default_factory=_no_trips)

    @staticmethod
    def of(
        lengths: np.ndarray,
        notes: Notes,
        origins: np.ndarray,
        mentions: np.ndarray,
        trips: HashedPairs,
        block: HashedPairs,
    ) -> Survey:
        """Survey a batch, given all its `lengths` in one dimension, and how many lines each of its `origins` has.

        `trips` must hold at least the pairs whose origin is also a site, and `block` those whose ends are least.
        """
        finite = lengths[lengths < np.inf]
        greatest = finite.max(initial=-np.inf)
        runner_up = finite.max(initial=-np.inf, where=finite < greatest)
        trips = trips.where(trips.lengths < np.inf)
        is_diagonal = trips.origins == trips.destinations
        diagonal = trips.lengths[is_diagonal]
        origins, mentions = _least_origins(origins, mentions)
        return Survey(
            routes=len(finite),
            zeros=int((finite == 0).sum()),
            least=float(finite.min(initial=np.inf)),
            diagonal_routes=len(diagonal),
            diagonal_zeros=int((diagonal == 0).sum()),
            least_on_diagonal=float(diagonal.min(initial=np.inf)),
            longest=tuple(float(length) for length in (greatest, runner_up) if length > -np.inf),
            codes=Counter({code: int((finite == code).sum()) for code in USUAL_CODES if code <= greatest}),
            notes=notes,
            origins=origins,
            mentions=mentions,
            trips=trips.where(~is_diagonal).sampled(),
            block=block,
        )

    def __add__(self, other: Survey) -> Survey:
        origins, mentions = _least_origins(
            np.concatenate([self.origins, other.origins]), np.concatenate([self.mentions, other.mentions])
        )
        return Survey(
            routes=self.routes + other.routes,
            zeros=self.zeros + other.zeros,
            least=min(self.least, other.least),
            diagonal_routes=self.diagonal_routes + other.diagonal_routes,
            diagonal_zeros=self.diagonal_zeros + other.diagonal_zeros,
            least_on_diagonal=min(self.least_on_diagonal, other.least_on_diagonal),
            longest=tuple(sorted({*self.longest, *other.longest}, reverse=True)[:_TOP]),
            codes=self.codes + other.codes,
            notes=self.notes + other.notes,
            origins=origins,
            mentions=mentions,
            trips=HashedPairs(*map(np.concatenate, zip(self.trips, other.trips, strict=True))).sampled(),
            block=HashedPairs(*map(np.concatenate, zip(self.block, other.block, strict=True))).cornered(),
        )


def _least_origins(origins: np.ndarray, mentions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the SAMPLE least distinct origins, with the total of the mentions of each."""
    distinct, places = np.unique(origins, return_inverse=True)
    return distinct[:SAMPLE], np.bincount(places, mentions, len(distinct)).astype(np.int64)[:SAMPLE]


@dataclass(frozen=True)
class Diagnosis:
    """How to read a matrix. `fills_diagonal` puts each place at 0 from itself, and `mirrors` adds each way back.

    Where 0 is the code for no route, a row keeps its 0 to the site of the same id unless the `ids_coincide` by chance.
    """

    fills_diagonal: bool = False
    mirrors: bool = False
    unit: str | None = None
    ids_coincide: bool = False


def diagnose(survey: Survey, sites: np.ndarray, unreachable: float | None) -> Diagnosis:
    """Judge a matrix, given the hashes of its `sites` and the user's code for "no route", and ask its doubts."""
    if survey.notes[DURATIONS] and survey.notes[PLAIN_NUMBERS]:
        raise InputError(
            "Some distances are durations and some are plain numbers, whose unit is unknown. Use one kind."
        )
    pairing = _Pairing(survey, np.unique(sites))
    is_literal = unreachable == np.inf  # The user says that only a gap is no route, and that each trip is one-way.
    mirrors = pairing.is_triangle and not is_literal
    lacks_diagonal = not survey.diagonal_routes
    fills_diagonal = lacks_diagonal and (mirrors or pairing.is_symmetric or pairing.skips_diagonal)
    if pairing.has_same_places and survey.diagonal_routes >= len(pairing.sites) >= _LEAST_PLACES:
        doubts.similarities.ask(survey.least_on_diagonal, survey.longest[0], len(pairing.sites), survey.trips.lengths)
    if survey.least >= 0:  # Negative lengths are reported first.
        block = survey.block.as_matrix()
        if not is_literal:
            doubts.no_route_code.ask(survey.longest, survey.codes, survey.routes)
        if not (is_literal or mirrors):
            doubts.zeros_for_no_route.ask(block, survey.zeros - survey.diagonal_zeros, survey.routes)
        if not (is_literal or mirrors or pairing.has_chance_diagonal):
            doubts.half_of_the_pairs.ask(*pairing.overlap, len(survey.trips.lengths), len(_both_ways(survey.trips)[0]))
        if not fills_diagonal:
            gaps = block if pairing.lacks_one_pair_each else np.empty((0, 0))
            doubts.missing_diagonal.ask(lacks_diagonal and pairing.has_same_places, gaps)

    for code in filter(survey.notes.__getitem__, ROUTER_CODES):
        assume(f"{code:.10g}, a router's code for no route, is taken as unreachable in {survey.notes[code]:,} pairs.")
    if mirrors:
        assume(
            "The distances are a triangle, with each pair of places once, and are taken to hold in both directions. "
            f"If the trips are one-way, say so with {spelled('unreachable', np.inf)}."
        )
    if fills_diagonal:
        assume("The distances lack their diagonal, so each place is taken to be at 0 from itself.")
    ids_coincide = 2 * survey.diagonal_zeros < survey.diagonal_routes and not (mirrors or pairing.is_symmetric)
    return Diagnosis(fills_diagonal, mirrors, "minutes" if survey.notes[DURATIONS] else None, ids_coincide)


@dataclass(frozen=True, eq=False)
class _Pairing:
    """Tells whether the rows and the `sites`, which are sorted hashes, are the same places, and how they are paired."""

    survey: Survey
    sites: np.ndarray

    @cached_property
    def has_same_places(self) -> bool:
        """Every origin is a site, and every site an origin."""
        return np.array_equal(self.survey.origins, self.sites[:SAMPLE]) and len(self.sites) > 1

    @property
    def skips_diagonal(self) -> bool:
        """So few other pairs are missing that a missing diagonal shows equal ids to be the same place."""
        origins = self.survey.origins
        shared = self.overlap[0]
        rows = len(origins) if len(origins) < SAMPLE else SAMPLE * 2.0**64 / float(origins[-1])
        if not shared or len(self.sites) < _LEAST_PLACES or shared < min(_LEAST_PLACES, len(origins)):
            return False
        missing = max(0.0, 1 - self._routes_apart / (rows * len(self.sites) - shared))
        return missing**shared < _NO_ACCIDENT

    @cached_property
    def is_symmetric(self) -> bool:
        """Among the places that are both rows and sites, many pairs have a way back, and most of those are alike."""
        trips = self._among_sites
        there, back = _both_ways(trips)
        is_alike = np.maximum(there, back) <= _ALIKE * np.minimum(there, back)
        is_telling = self.has_same_places or len(there) >= _LEAST_PLACES
        has_ways_back = len(there) > 0 and len(there) >= _MANY_WAYS_BACK * len(trips.lengths)
        return is_telling and has_ways_back and is_alike.mean() >= _MOSTLY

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
    def overlap(self) -> tuple[int, int]:
        """These count the sampled places that are both origins and sites, and the origins or sites, if more."""
        origins = self.survey.origins
        sites = len(self.sites) if len(origins) < SAMPLE else int((self.sites <= origins[-1]).sum())
        return int(np.isin(origins, self.sites).sum()), max(len(origins), sites)

    @property
    def has_chance_diagonal(self) -> bool:
        """The diagonal has gaps, and mostly lengths above 0, as where rows and sites are both numbered from 1."""
        return 2 * self.survey.diagonal_zeros < self.survey.diagonal_routes < self.overlap[0]

    @property
    def lacks_one_pair_each(self) -> bool:
        """A square matrix without any zero lacks as many pairs as its diagonal has."""
        count = len(self.sites)
        is_square = self.has_same_places and count >= _LEAST_PLACES
        return is_square and self.survey.routes == count * (count - 1) and not self.survey.zeros

    @property
    def _routes_apart(self) -> int:
        return self.survey.routes - self.survey.diagonal_routes

    @property
    def _among_sites(self) -> HashedPairs:
        trips = self.survey.trips
        is_shared = np.isin(trips.origins, self.sites)
        if len(self.survey.origins) < SAMPLE:
            is_shared &= np.isin(trips.destinations, self.survey.origins)
        return trips.where(is_shared)


def _both_ways(trips: HashedPairs) -> tuple[np.ndarray, np.ndarray]:
    """Return the lengths there and back of each pair of places that `trips` holds in both directions."""
    order = np.lexsort((trips.lengths, trips.origins, trips.origins + trips.destinations))
    origins, destinations, lengths = (values[order] for values in trips)
    is_turn = (origins[:-1] == destinations[1:]) & (destinations[:-1] == origins[1:])
    return lengths[:-1][is_turn], lengths[1:][is_turn]
