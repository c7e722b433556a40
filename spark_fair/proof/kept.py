"""The rule that most centers stand at given sites, which the searches keep and the checkers allow for."""

from dataclasses import dataclass, field, replace

import numpy as np


def _no_sites() -> np.ndarray:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Kept:
    """The rule that at most `most_outside` of the free centers are outside a set of `sites`.

    A rule `is_firm` if the user has set it, and is not one of the many that a search tries in order to move few
    centers. The search for a least total also leaves the centers at the `pinned` sites where they are.
    """

    sites: np.ndarray
    most_outside: int
    is_firm: bool = False
    pinned: np.ndarray = field(default_factory=_no_sites)

    @classmethod
    def as_in(cls, centers: np.ndarray, sites: np.ndarray) -> "Kept":
        """Return the rule that no more centers are outside `sites` than are among `centers`."""
        return cls(sites, int((~np.isin(centers, sites)).sum()))

    @property
    def most_centers(self) -> int:
        """The largest number of free centers that can keep the rule."""
        return len(self.sites) + self.most_outside

    def pinning(self, sites: np.ndarray) -> "Kept":
        """Return this rule, with the centers at `sites` held in place."""
        return replace(self, pinned=sites)

    def holds(self, centers: np.ndarray) -> np.ndarray:
        """Return a mask of the `centers` that are at one of the sites."""
        return np.isin(centers, self.sites)

    def room(self, centers: np.ndarray) -> int:
        """Return how many more of `centers` may leave the sites. It is negative if they break the rule."""
        return self.most_outside - int((~self.holds(centers)).sum())

    def first_of(self, ranked: np.ndarray, count: int) -> np.ndarray:
        """Take `count` of the `ranked` sites in order, and pass over each that would break the rule."""
        is_outside = ~self.holds(ranked)
        return ranked[~is_outside | (np.cumsum(is_outside) <= self.most_outside)][:count]


ANYWHERE = Kept(_no_sites(), most_outside=2**31)
