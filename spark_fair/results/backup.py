"""What the loss of each center would do, if its rows went to their nearest other one and all else stayed as it is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spark_fair.results.groups import rounded_means
from spark_fair.results.result import Backup
from spark_fair.results.service import Trips
from spark_fair.settings import edge


@dataclass(frozen=True, eq=False)
class Losses:
    """What some rows add to the figures of `--backup`.

    `longest` and `totals` have a line for the trips as they are, and one for the trips to the second centers. Those and
    the `stranded` weight have a column for the rows that reach no center, and then one for each cluster. `twice` is the
    weight with two centers within each limit. `reached` is the weight in a mean, and `weight` that in a share.
    """

    longest: np.ndarray
    totals: np.ndarray
    stranded: np.ndarray
    twice: np.ndarray
    reached: float
    weight: float

    @staticmethod
    def of(trips: Trips, second: np.ndarray, next_nearest: np.ndarray, count: int, limits: Sequence[float]) -> "Losses":
        """Total the trips of one batch to `count` centers, given each row's distance to its `second` one.

        `next_nearest` is the distance to its second nearest center, which differs from that if the row is diverted.
        """
        bins = trips.cluster + 1
        weight = trips.weight
        lengths = np.where(trips.has_trip, [trips.distance, second], 0.0)
        longest = np.zeros((2, count + 1))
        for line, each in zip(longest, lengths, strict=True):
            np.maximum.at(line, bins, np.where(trips.is_outlier, 0.0, each))
        return Losses(
            longest=longest,
            totals=np.array([np.bincount(bins, weight * each, count + 1) for each in lengths]),
            stranded=np.bincount(bins, weight * np.isinf(second), count + 1),
            twice=np.array([weight[next_nearest <= edge(limit)].sum() for limit in limits]),
            reached=float(weight[trips.has_trip].sum()),
            weight=float(weight.sum()),
        )

    def __add__(self, other: "Losses") -> "Losses":
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return Losses(**sums | {"longest": np.maximum(self.longest, other.longest)})

    def as_backup(self, limits: Sequence[float]) -> Backup:
        """Turn the sums over all rows into the figures of the whole plan without each center."""
        return Backup(
            cost_if_lost=_with_each_replaced(np.maximum, *self.longest),
            mean_distance_if_lost=rounded_means(_with_each_replaced(np.add, *self.totals), self.reached),
            stranded_weight=self.stranded[1:],
            within_distance_twice=dict(zip(limits, (self.twice / self.weight).tolist(), strict=True)),
        )


def _with_each_replaced(combine: np.ufunc, values: np.ndarray, replacements: np.ndarray) -> np.ndarray:
    """For each place but the first, combine all `values` with the one there replaced. They may be infinite."""
    before = combine.accumulate(values)[:-1]
    after = np.append(combine.accumulate(values[::-1])[::-1][2:], 0.0)
    return combine(combine(before, after), replacements[1:])
