"""Which rows are outliers, as a rule that any executor can apply."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class OutlierRule:
    """Rows that are farther than `beyond` from every center, and those whose hash is among `keys`.

    The listed ones are near enough, but too many fair radii away.
    """

    beyond: float
    keys: np.ndarray

    def marks(self, hashes: np.ndarray, distances: np.ndarray) -> np.ndarray:
        return (distances > self.beyond) | np.isin(hashes, self.keys)
