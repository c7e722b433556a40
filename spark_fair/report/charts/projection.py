"""From rows that are no places, of any dimension and metric, to a flat picture."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spark_fair.core.model import Model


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
    """Project on two principal components, found by subspace iteration: a full decomposition could take minutes."""
    points = embed(sample)
    mean = points.mean(axis=0)
    points = points - mean
    points /= np.abs(points).max() or 1.0
    basis = np.random.default_rng(0).standard_normal((points.shape[1], min(8, points.shape[1])))
    for _ in range(5):
        basis = np.linalg.qr(points.T @ (points @ basis))[0]
    inside = points @ basis
    variances, turn = np.linalg.eigh(inside.T @ inside)
    plane = basis @ turn[:, :-3:-1]
    total = np.vdot(points, points)
    return View(
        lambda rows: (embed(rows) - mean) @ plane,
        ("first principal component", "second principal component"),
        1.0,
        f"A projection of {sample.shape[1]:,} dimensions that shows {variances[-2:].sum() / total if total else 1:.0%} "
        "of their variance. Rows that look close may be far apart.",
    )
