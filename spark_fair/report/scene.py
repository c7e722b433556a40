"""What a page shows of a result beside its summary, and how a result shows itself to a Python program."""

import copy
import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spark_fair.assignment import ServedRows
from spark_fair.model import Model

KEPT = "kept"
OPENED = "opened"
CLOSED = "closed"
FIXED = "fixed"
CENTER = "center"

# A center serves almost nobody below this part of an even share, 1/k of the weight. A higher value would also warn of
# ordinary rural centers, and a lower one would miss clinics that serve a few hundred people in a city of millions.
_ALMOST_NOBODY = 0.05
_FEW_IDLE = 2  # A single such center, as on an island, is common and rarely a surprise.


def idle_centers(weights: np.ndarray, fixed_clusters: Sequence[int]) -> np.ndarray:
    """List the clusters that serve almost nobody, if there are several. Fixed ones are left out: nothing moves them."""
    idle = np.setdiff1d(np.flatnonzero(weights < _ALMOST_NOBODY * weights.mean()), np.array(fixed_clusters, int))
    return idle if len(idle) >= _FEW_IDLE else idle[:0]


class Pins(NamedTuple):
    """Things to draw. `places` are in the input's coordinates, with NaN where they are not known."""

    places: np.ndarray
    names: Sequence[str | None]


class Today(NamedTuple):
    """Today's `centers`, each with the weight that it serves and its cluster in the plan, or -1 if it is closed.

    `mapped` holds the rows of the plan's map, as these centers serve them. Under capacities, `loads` has an entry for
    each center under "load" and "capacity".
    """

    centers: Pins
    clusters: np.ndarray
    weights: np.ndarray
    mapped: ServedRows | None
    loads: dict[str, np.ndarray] | None = None


@dataclass(frozen=True, eq=False)
class Scene:
    """The content of the page of a fit or an audit. The rows are those of the result's fields of the same names.

    `totals` has an entry for each cluster under "weight" and, if the rows were labelled, under "rows", "radius" and
    "mean_distance". `sites` are the unused ones, and `groups` is the table of `groups.csv`. `row_names` belong to the
    `mapped` rows, and so does `is_diverted`. Under capacities, `totals` also has the arrays of the result's `loads`.
    """

    model: Model
    sample: ServedRows
    worst: ServedRows
    farthest: ServedRows
    mapped: ServedRows | None
    row_names: Sequence[str | None]
    centers: Pins
    totals: dict[str, np.ndarray]
    fixed_clusters: Sequence[int]
    sites: Pins
    outlier_places: np.ndarray
    groups: Any
    today: Today | None
    is_diverted: np.ndarray | None = None

    @property
    def kinds(self) -> np.ndarray:
        """Each center is KEPT or OPENED or, without centers of today, FIXED or a plain CENTER."""
        clusters = np.arange(len(self.model.centers))
        if self.today is None:
            return np.where(np.isin(clusters, self.fixed_clusters), FIXED, CENTER)
        return np.where(np.isin(clusters, self.today.clusters), KEPT, OPENED)

    @property
    def weights_before(self) -> np.ndarray | None:
        """What each center of the plan serves today, which is 0 for one that is opened."""
        if self.today is None:
            return None
        is_kept = self.today.clusters >= 0
        return np.bincount(self.today.clusters[is_kept], self.today.weights[is_kept], len(self.model.centers))

    @property
    def closed(self) -> np.ndarray:
        """The positions of the closed centers among today's."""
        return np.empty(0, np.int64) if self.today is None else np.flatnonzero(self.today.clusters < 0)


_FRAME_HEIGHT = 900


class Presentation(NamedTuple):
    """The `summary` of a result as the command would write it, and what its page draws. A sweep has no `scene`."""

    summary: dict[str, Any]
    scene: Scene | None = None


class Presented:
    """A result of one of the public functions, which fill in its `presentation`."""

    presentation: Presentation | None

    def to_dict(self) -> dict[str, Any]:
        """Return the figures of `summary.json` in plain JSON types. As there, an infinite figure is None."""
        if self.presentation is None:
            raise ValueError("Only a result that fit, sweep or audit has returned holds its summary.")
        return copy.deepcopy(self.presentation.summary)

    def _repr_html_(self) -> str | None:
        """Return the report, in a frame of its own that keeps its styles and scripts from the notebook."""
        if self.presentation is None:
            return None
        from spark_fair.report.pages import render  # which loads Matplotlib

        page = html.escape(render(*self.presentation))
        size = f"width: 100%; height: {_FRAME_HEIGHT}px; border: 0"
        return f'<iframe title="spark-fair report" sandbox="allow-scripts" style="{size}" srcdoc="{page}"></iframe>'

    def _described(self, *names: str) -> str:
        """Write the class's name and the named attributes, with floats cut short."""
        values = (getattr(self, name) for name in names)
        texts = (f"{value:.6g}" if isinstance(value, float) else str(value) for value in values)
        return f"{type(self).__name__}({', '.join(map('='.join, zip(names, texts, strict=True)))})"
