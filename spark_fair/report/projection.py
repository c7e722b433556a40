"""From rows of any dimension and metric to a flat picture."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spark_fair.core.geometry import EARTH_KM
from spark_fair.core.model import Model

_REGION = np.cos(np.radians(60))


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
    geometry = model.geometry
    width = sample.shape[1]
    if geometry.metric in ("haversine", "precomputed"):
        return _globe(sample)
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


def _globe(sample: np.ndarray) -> View:
    """Use the azimuthal equidistant projection about the middle of the rows, which also suits date line and poles."""
    directions = _directions(sample)
    x, y, z = directions.mean(axis=0)
    latitude, longitude = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    east, north, up = _directions(np.array([[0, longitude + 90], [latitude + 90, longitude], [latitude, longitude]]))
    if np.mean(directions @ up > _REGION) < 0.9:
        return View(
            lambda rows: np.column_stack([(rows[:, 1] + 180) % 360 - 180, rows[:, 0]]),
            ("longitude", "latitude"),
            1.0,
            "The rows span the globe, so this flat map stretches the regions near the poles.",
        )

    def place(rows: np.ndarray) -> np.ndarray:
        across, along, height = (_directions(rows) @ np.array([east, north, up]).T).T
        reach = EARTH_KM * np.arctan2(np.hypot(across, along), height)
        bearing = np.arctan2(across, along)
        return np.column_stack([reach * np.sin(bearing), reach * np.cos(bearing)])

    north_or_south = "S" if latitude < 0 else "N"
    east_or_west = "W" if longitude < 0 else "E"
    middle = f"{abs(latitude):.2f}° {north_or_south}, {abs(longitude):.2f}° {east_or_west}"
    return View(place, ("km east", "km north"), 1.0, f"True proportions, measured from {middle}.")


def _directions(degrees: np.ndarray) -> np.ndarray:
    latitude, longitude = np.radians(degrees).T
    flat = np.cos(latitude)
    return np.column_stack([flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)])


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
