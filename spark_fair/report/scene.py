"""What a page shows of a result beside its summary."""

from typing import Any, NamedTuple

import numpy as np


class Scene(NamedTuple):
    """The content of a page. `centers` and `groups` are the tables of `centers.csv` and `groups.csv`.

    The arrays say where the centers, the unused sites and some outliers lie, if the rows `have_places` at all.
    """

    centers: Any
    groups: Any
    center_places: np.ndarray
    site_places: np.ndarray
    outlier_places: np.ndarray
    have_places: bool
