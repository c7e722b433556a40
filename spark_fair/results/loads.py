"""The load of each center, and who passes a nearer center for the sake of the capacities."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spark_fair.model import Model
from spark_fair.results.result import Loads
from spark_fair.results.service import Trips

_DIGITS = 12  # Engines add in other orders, and a sum of fractions would differ in its later digits.


@dataclass(frozen=True, eq=False)
class LoadSums:
    """What some rows add to the `Loads` of a plan, under the names that they have there."""

    load: np.ndarray
    sent: np.ndarray
    received: np.ndarray
    total_detour: float
    longest_detour: float

    @staticmethod
    def of(trips: Trips, demands: np.ndarray | None, nearest: tuple[np.ndarray, np.ndarray], count: int) -> "LoadSums":
        """Total one batch for `count` centers, given the cluster and the distance of each row's `nearest` one."""

        def by_cluster(cluster: np.ndarray, amounts: np.ndarray) -> np.ndarray:
            return np.bincount(cluster + 1, amounts, count + 1)[1:]

        cluster, distance = nearest
        rows = np.flatnonzero((cluster != trips.cluster) & (trips.weight > 0))
        weight = trips.weight[rows]
        detour = trips.distance[rows] - distance[rows]
        return LoadSums(
            load=by_cluster(trips.cluster, trips.weight if demands is None else demands),
            sent=by_cluster(cluster[rows], weight),
            received=by_cluster(trips.cluster[rows], weight),
            total_detour=float((weight * detour).sum()),
            longest_detour=float(detour.max(initial=0)),
        )

    def __add__(self, other: "LoadSums") -> "LoadSums":
        sums: dict[str, Any] = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return replace(LoadSums(**sums), longest_detour=max(self.longest_detour, other.longest_detour))

    def as_loads(self, model: Model) -> Loads:
        """Set the sums over all rows against the capacities of the `model`."""
        assert model.capacities is not None
        load = [float(f"{each:.{_DIGITS}g}") if each % 1 else each for each in self.load.tolist()]
        loads = Loads(capacity=model.capacities.most, min_load=model.capacities.least, **vars(self))
        return replace(loads, load=np.array(load))
