"""What one pass learns of a matrix before any fit. Surveys of batches add up to the same result in any order.

A place is known here by the 64-bit hash of its id. To stay small, a survey keeps only the origins and the pairs whose
hashes are least (a bottom-k sample). A pair's hash is the sum of those of its ends, so its two directions are kept or
left out together.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spark_fair.doubts.distances import USUAL_CODES
from spark_fair.inputs.tables.matrix.lengths import Notes

SAMPLE = 8192  # origins, and pairs, that are kept
_TOP = 2  # of the longest distinct lengths
BLOCK = 96  # origins, and destinations, of which all pairs are kept


class Trips(NamedTuple):
    """Some pairs: the hashes of their origins and destinations, and their lengths, which may be infinite."""

    origins: np.ndarray
    destinations: np.ndarray
    lengths: np.ndarray

    def where(self, is_kept: np.ndarray) -> Trips:
        """Return the pairs where `is_kept` is true."""
        return Trips(*(values[is_kept] for values in self))

    def sampled(self) -> Trips:
        """Return the SAMPLE pairs of least hash, with any that tie."""
        if len(self.lengths) <= SAMPLE:
            return self
        hashes = self.origins + self.destinations
        return self.where(hashes <= np.partition(hashes, SAMPLE)[SAMPLE])

    def cornered(self) -> Trips:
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


def _no_trips() -> Trips:
    return Trips(_no_hashes(), _no_hashes(), np.empty(0))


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
    trips: Trips = field(default_factory=_no_trips)
    block: Trips = field(default_factory=_no_trips)

    @staticmethod
    def of(
        lengths: np.ndarray, notes: Notes, origins: np.ndarray, mentions: np.ndarray, trips: Trips, block: Trips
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
            trips=Trips(*map(np.concatenate, zip(self.trips, other.trips, strict=True))).sampled(),
            block=Trips(*map(np.concatenate, zip(self.block, other.block, strict=True))).cornered(),
        )


def _least_origins(origins: np.ndarray, mentions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the SAMPLE least distinct origins, with the total of the mentions of each."""
    distinct, places = np.unique(origins, return_inverse=True)
    return distinct[:SAMPLE], np.bincount(places, mentions, len(distinct)).astype(np.int64)[:SAMPLE]
