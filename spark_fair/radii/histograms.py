"""Histograms of distances in the form in which blocks return them: without their empty bins."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Histograms:
    """One histogram for each of some rows, of the distances to all others that lie within a band.

    `below` is the weight under each band. `filled` has a bit for each bin, and `weights` an entry for each that is
    set. `ends`, (2, m), holds the least and the greatest distance in those whose row `has_ends`.
    """

    below: np.ndarray
    bins: int
    has_ends: np.ndarray
    filled: np.ndarray
    weights: np.ndarray
    ends: np.ndarray

    @staticmethod
    def empty_tallies(rows: int, bins: int) -> np.ndarray:
        """Make room for each bin's weight, least distance and greatest distance, in shape (rows, bins, 3)."""
        tallies = np.zeros((rows, bins, 3))
        tallies[:, :, 1] = np.inf
        return tallies

    @staticmethod
    def of(below: np.ndarray, tallies: np.ndarray, has_ends: np.ndarray) -> "Histograms":
        """Pack full `tallies` for the way to the driver."""
        is_filled = tallies[:, :, 0] > 0
        weights = tallies[:, :, 0][is_filled]
        if (most := weights.max(initial=0)) < 2**32 and (weights == np.floor(weights)).all():
            weights = weights.astype(np.min_scalar_type(int(most)))
        ends = np.array([tallies[:, :, part][is_filled & has_ends[:, None]] for part in (1, 2)])
        return Histograms(below, tallies.shape[1], has_ends, np.packbits(is_filled), weights, ends)

    def tallies(self) -> np.ndarray:
        """Unpack the histograms into the form of `empty_tallies`."""
        tallies = self.empty_tallies(len(self.below), self.bins)
        is_filled = np.unpackbits(self.filled, count=tallies.size // 3).view(bool).reshape(-1, self.bins)
        tallies[:, :, 0][is_filled] = self.weights
        for part, ends in enumerate(self.ends, 1):
            tallies[:, :, part][is_filled & self.has_ends[:, None]] = ends
        return tallies

    def __add__(self, other: "Histograms") -> "Histograms":
        ours = self.tallies()
        theirs = other.tallies()
        for part, combine in enumerate((np.add, np.minimum, np.maximum)):
            combine(ours[:, :, part], theirs[:, :, part], out=ours[:, :, part])
        return Histograms.of(self.below + other.below, ours, self.has_ends)
