"""What a page shows of a result beside its summary."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Scene(NamedTuple):
    """The content of a page. `centers`, `groups` and `changes` are the tables of the CSV files of those names.

    Each array of places has a line for each thing, in the input's coordinates, with NaN where they are not known. They
    mean nothing unless the rows `have_places`. A list of names has the ids of the same things, or is None.

    - `center_places` are the centers, `site_places` the unused sites, and `outlier_places` some outliers.
    - `center_means` holds the mean distance of each cluster.
    - `row_names`, `distance_before` and `center_before` belong to the result's `mapped` rows. `center_before` is the
      line of `changes` that holds a row's nearest center today, or -1.
    - `most_changed` lists the rows whose distance rises or falls the most. Its columns are `id`, `weight`, `cluster`,
      `distance`, `distance_before` and `center_before`.
    """

    centers: Any
    groups: Any
    center_places: np.ndarray
    site_places: np.ndarray
    outlier_places: np.ndarray
    have_places: bool
    center_means: np.ndarray | None = None
    center_names: Sequence[str | None] | None = None
    site_names: Sequence[str | None] | None = None
    row_names: Sequence[str | None] | None = None
    changes: Any = None
    change_places: np.ndarray | None = None
    change_names: Sequence[str | None] | None = None
    distance_before: np.ndarray | None = None
    center_before: np.ndarray | None = None
    most_changed: Any = None
    most_changed_places: np.ndarray | None = None
