"""The form in which a pass over a matrix is told which sites are open."""

import numpy as np


def slots_of(centers: np.ndarray, site_count: int) -> np.ndarray:
    """Return each site's place among `centers`: the first if it has several, and -1 if it has none."""
    slots = np.full(site_count, -1)
    slots[centers[::-1]] = np.arange(len(centers))[::-1]
    return slots
