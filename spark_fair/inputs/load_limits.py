"""The most and the least load of a center at any place."""

from dataclasses import dataclass, field

import numpy as np

from spark_fair.assignment import keys_of
from spark_fair.settings import Settings


@dataclass(frozen=True, eq=False)
class LoadLimits:
    """What columns state for single places. `keys` has their hashes, rising, and `values`, (places, 2), their limits.

    Those are the most and the least load, with NaN where the settings decide.
    """

    keys: np.ndarray = field(default_factory=lambda: np.empty(0, np.uint64))
    values: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    def stated(self, keys: np.ndarray, own: np.ndarray | None = None) -> np.ndarray:
        """Return the limits of the places with these keys, (m, 2), where their `own` are blank."""
        found = np.full((len(keys), 2), np.nan)
        if len(self.keys):
            at = np.searchsorted(self.keys, keys) % len(self.keys)
            found = np.where((self.keys[at] == keys)[:, None], self.values[at], np.nan)
        return found if own is None else np.where(np.isnan(own), found, own)

    def at(
        self, stored: np.ndarray, settings: Settings, total_demand: float, own: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the most and the least load of centers in their `stored` form, with infinity and 0 for no limit."""
        most, least = self.stated(keys_of(stored), own).T
        usual = np.inf if settings.capacity is None else settings.capacity
        if settings.balance is not None:
            usual = settings.balance * total_demand / int(settings.k)
        return np.where(np.isnan(most), usual, most), np.where(np.isnan(least), settings.min_load or 0.0, least)
