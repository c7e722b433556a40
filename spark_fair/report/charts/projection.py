"""From rows that are no places, of any dimension and metric, to a flat picture."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.linalg import svds

from spark_fair.model import Model

_TINY = 1e-6  # against coordinates of up to 1


@dataclass(frozen=True)
class View:
    """A way to draw rows on paper. `place` takes rows, (n, d) in the input's units, to (n, 2).

    `aspect` is the length on paper of one unit up over one unit across, or None if the two cannot be compared.
    """

    place: Callable[[np.ndarray], np.ndarray]
    labels: tuple[str, str]
    aspect: float | None
    caption: str


def choose_view(model: Model, sample: np.ndarray) -> View:
    """Choose the view that suits a `sample` of the rows."""
    geometry = model.geometry
    width = sample.shape[1]
    names = model.features if len(model.features) == width else [f"{model.features[0]}_{i}" for i in range(2)]
    if width == 1:
        return View(
            lambda rows: np.column_stack([rows[:, 0], model.nearest(rows)[1]]),
            (names[0], "distance to the nearest center"),
            None,
            "The rows lie on a line, so height shows their distance.",
        )
    if width > 2 or geometry.metric == "angular":
        return _principal_plane(geometry.embed, sample)
    if geometry.spread is None:
        return View(lambda rows: rows, (names[0], names[1]), 1.0, "Both axes have the same scale.")
    aspect = float(geometry.spread[0] / geometry.spread[1])
    return View(lambda rows: rows, (names[0], names[1]), aspect, "A standard deviation is as long on both axes.")


def _principal_plane(embed: Callable[[np.ndarray], np.ndarray], sample: np.ndarray) -> View:
    """Project on two principal components. Only those are computed, as a full decomposition could take minutes."""
    points = embed(sample)
    mean = points.mean(axis=0)
    points = points - mean
    points /= np.abs(points).max() or 1.0
    # The solver needs over two rows and columns, and some spread. A tiny block in the corner gives it that.
    padded = block_diag(points, _TINY * np.eye(3))
    _, values, axes = svds(padded, k=2, v0=np.random.default_rng(0).standard_normal(min(padded.shape)))
    plane = axes[np.argsort(-values), : points.shape[1]].T
    total = np.vdot(points, points)
    shown = np.vdot(values, values) / total if total else 1
    return View(
        lambda rows: (embed(rows) - mean) @ plane,
        ("first principal component", "second principal component"),
        1.0,
        f"A projection of {sample.shape[1]:,} dimensions that shows {shown:.0%} "
        "of their variance. Rows that look close may be far apart.",
    )
