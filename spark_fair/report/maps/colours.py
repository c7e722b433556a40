"""The ways to colour the rows of a map, each with its key."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from spark_fair.report.scene import Scene
from spark_fair.report.wording import Summary, figure, length

# Classes of ratio, by their upper ends as multiples of the target: blue up to it, and warm beyond.
_RATIO_STEPS = np.array([0.5, 0.75, 1.0, 1.5, 2.0])
RATIO_COLOURS = ("#a9cdea", "#5b9bd1", "#1f5596", "#f2a93b", "#d9531e", "#7d1128")
CHANGE_KEY = (("#c3cad2", "the same"), ("#1f7fc4", "nearer than today"), ("#d9531e", "farther than today"))
_DISTANCE_COLOURS = ("#b7dcc4", "#6fbfb3", "#3a95b5", "#3568a8", "#4b3a8f", "#2a0b45")
_CLUSTER_COLOURS = ("#4477aa", "#ee6677", "#228833", "#ccbb44", "#66ccee", "#aa3377", "#e69f00", "#999999", "#7b5ea7")


def ratio_key(target: float) -> list[tuple[str, str]]:
    """Return the colour and the label of each class of ratio."""
    ends = [figure(float(end)) for end in _RATIO_STEPS * target]
    return list(zip(RATIO_COLOURS, [*(f"up to {end}" for end in ends), f"over {ends[-1]}"], strict=True))


def ratio_classes(ratios: np.ndarray, summary: Summary, target: float) -> np.ndarray:
    """Return the class of each ratio. An estimate above the proven fairness is known to be too high."""
    if not summary["outliers"] and summary["fairness"] is not None:
        ratios = np.minimum(ratios, summary["fairness"])
    return np.searchsorted(_RATIO_STEPS * target * (1 + 1e-12), ratios)


def change_classes(scene: Scene) -> np.ndarray | None:
    """Return the place in `CHANGE_KEY` of each row of the map, or None if there is no change to show."""
    if scene.today is None or scene.today.mapped is None or scene.mapped is None:
        return None
    after = scene.mapped.distance
    before = scene.today.mapped.distance
    return np.select([after < before, after > before], [1, 2], 0)


def colourings(summary: Summary, scene: Scene, target: float) -> list[dict[str, Any]]:
    """List each way with its `key` and the class of each row. The first is the one that a map opens with."""
    rows = scene.mapped
    assert rows is not None
    longest = rows.distance.max(where=rows.distance < np.inf, initial=0) or 1.0
    ends = MaxNLocator(len(_DISTANCE_COLOURS), steps=[1, 2, 2.5, 5, 10]).tick_values(0, longest)[1:-1]
    ends = ends[: len(_DISTANCE_COLOURS) - 1]
    labels = [*(f"up to {length(float(end), summary)}" for end in ends), "farther"]
    ways = {
        "distance": (list(zip(_DISTANCE_COLOURS, labels, strict=False)), np.searchsorted(ends, rows.distance)),
        "ratio": (ratio_key(target), ratio_classes(rows.ratio, summary, target)),
        "cluster": ([(colour, "") for colour in _CLUSTER_COLOURS], rows.cluster % len(_CLUSTER_COLOURS)),
    }
    if (changes := change_classes(scene)) is not None:
        ways = {"change": (list(CHANGE_KEY), changes), **ways}
    return [{"name": name, "key": key, "classes": classes.tolist()} for name, (key, classes) in ways.items()]
