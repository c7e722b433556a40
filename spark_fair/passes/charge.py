"""What a row pays for the distance to its center."""

from dataclasses import dataclass

import numpy as np

from spark_fair.kernels.neighbours import Tariff
from spark_fair.settings import edge


@dataclass(frozen=True)
class Charge:
    """The `objective` "mean" charges the distance, "squares" its square, and "within" 1 beyond `within`."""

    objective: str = "mean"
    within: float | None = None

    def __post_init__(self) -> None:
        if self.objective not in ("mean", "squares", "within"):
            raise ValueError(f"The objective must be mean, squares or within; got {self.objective!r}.")
        if self.is_share and self.within is None:
            raise ValueError("The objective within needs a distance.")

    @property
    def is_share(self) -> bool:
        """Say whether the objective's value is the share of the weight that pays nothing."""
        return self.objective == "within"

    @property
    def tariff(self) -> Tariff:
        if self.is_share:
            return Tariff(linear=0.0, square=0.0, step=1.0, edge=edge(self.within or 0.0))
        if self.objective == "squares":
            return Tariff(linear=0.0, square=1.0, step=0.0, edge=np.inf)
        return Tariff(linear=1.0, square=0.0, step=0.0, edge=np.inf)

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        if self.is_share:
            return (distances > self.tariff.edge).astype(float)
        return distances**2 if self.objective == "squares" else distances

    def range_of(self, prices: np.ndarray) -> np.ndarray:
        """Return for each price a distance beyond which the charge is at least that price."""
        if self.is_share:
            return np.where(prices > 1, np.inf, self.tariff.edge)
        return np.nextafter(np.sqrt(prices), np.inf) if self.objective == "squares" else prices
