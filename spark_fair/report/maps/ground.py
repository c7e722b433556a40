"""Where a scene lies on the earth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_fair.inputs.tables.values.spatial import in_degrees
from spark_fair.report.maps.outlines import WORLD, Box, Outlines, outlines_in
from spark_fair.report.scene import Scene

_LEAST_MARGIN = 0.5  # Outlines reach this many degrees beyond the places, or as far again as those extend.


@dataclass(frozen=True, eq=False)
class Ground:
    """Turns the places of a scene into longitudes and latitudes. Those lie within 180 degrees of the `middle` one."""

    crs: str | None
    middle: float
    extent: Box

    @staticmethod
    def of(scene: Scene) -> "Ground | None":
        """Return the ground of a scene, or None unless it has rows with known places."""
        if scene.mapped is None:
            return None
        today = [] if scene.today is None else [scene.today.centers.places]
        places = np.vstack([scene.mapped.points, scene.farthest.points, scene.centers.places, *today])
        degrees = in_degrees(places[np.isfinite(places).all(axis=1)], scene.model.crs)
        degrees = degrees[np.isfinite(degrees).all(axis=1) & (np.abs(degrees[:, 0]) <= 90)]
        if not len(degrees):
            return None
        # The map is cut open in the widest gap between the places, which need not be the date line.
        longitudes = np.sort((degrees[:, 1] + 180) % 360 - 180)
        gaps = np.diff(longitudes, append=longitudes[0] + 360)
        half = (360 - gaps.max()) / 2
        middle = float((longitudes[gaps.argmax()] - half + 180) % 360 - 180)
        extent = Box(middle - half, degrees[:, 0].min(), middle + half, degrees[:, 0].max())
        return Ground(scene.model.crs, middle, extent)

    def place(self, places: np.ndarray) -> np.ndarray:
        """Return the longitude and the latitude of each place, (n, 2), or NaN."""
        latitudes, longitudes = in_degrees(places.reshape(-1, 2), self.crs).T
        return np.column_stack([(longitudes - self.middle + 180) % 360 - 180 + self.middle, latitudes])

    @cached_property
    def outlines(self) -> Outlines:
        """The outlines around the places."""
        west, south, east, north = self.extent
        margin = max(east - west, north - south, _LEAST_MARGIN)
        reach = min((east - west) / 2 + margin, 180)
        south = max(south - margin, WORLD.south)
        north = min(north + margin, WORLD.north)
        return outlines_in(Box(self.middle - reach, min(south, north - _LEAST_MARGIN), self.middle + reach, north))
