"""What rows hold in place of coordinates when distances come from a table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spark_fair.kernels.hashing import row_hashes
from spark_fair.kernels.pairs import Pairs, within


@dataclass(frozen=True, eq=False)
class MatrixRows:
    """Each row's pairs, its id as UTF-8 bytes, and the coordinates that only draw it: (n, 2), or (n, 0)."""

    pairs: Pairs
    ids: np.ndarray
    places: np.ndarray

    def __getitem__(self, index: np.ndarray | slice) -> "MatrixRows":
        rows = np.arange(len(self.ids))[index]
        return MatrixRows(within(self.pairs, rows), self.ids[rows], self.places[rows])

    def digests(self) -> np.ndarray:
        """Hash each row's pairs to 64 bits, whatever their order."""
        starts, sites, lengths = self.pairs
        totals = np.zeros(len(sites) + 1, np.uint64)
        # Hash twice, or the sum would not notice two sites that trade their distances.
        hashes = row_hashes(np.column_stack([sites, lengths]))
        np.cumsum(row_hashes(hashes.view(np.float64)[:, None]), out=totals[1:])
        return np.diff(totals[starts])

    def texts(self) -> list[str]:
        """Return the ids as text."""
        return np.char.decode(self.ids, "utf-8").tolist()

    @staticmethod
    def join(parts: Sequence["MatrixRows"]) -> "MatrixRows":
        starts, sites, lengths = zip(*(part.pairs for part in parts), strict=True)
        ends = np.cumsum(np.concatenate([[0], *map(np.diff, starts)]))
        pairs = Pairs(ends, np.concatenate(sites), np.concatenate(lengths))
        ids = np.concatenate([part.ids for part in parts])
        places = np.concatenate([part.places for part in parts])
        return MatrixRows(pairs, ids, places)
