"""How people travel on a network of roads."""

import math
from dataclasses import dataclass
from numbers import Real

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError

OFF_ROAD_KMH = {"car": 15.0, "walk": 5.0, "bike": 15.0}  # for each mode, the speed between a place and its road


@dataclass(frozen=True)
class Travel:
    """The `mode` of travel, and `max_snap`, the most kilometres that a place may lie from a road."""

    mode: str = "car"
    max_snap: float = 2.0

    def __post_init__(self) -> None:
        if not isinstance(self.mode, str) or self.mode not in OFF_ROAD_KMH:
            raise InputError(f"{spelled('mode')} must be one of {', '.join(OFF_ROAD_KMH)}; got {self.mode!r}.")
        if isinstance(self.max_snap, bool) or not isinstance(self.max_snap, Real) or not 0 < self.max_snap < math.inf:
            raise InputError(f"{spelled('max_snap')} must be a number of km above 0; got {self.max_snap!r}.")
        object.__setattr__(self, "max_snap", float(self.max_snap))
