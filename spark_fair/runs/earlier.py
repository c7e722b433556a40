"""Finding another run: the one that a path names, or the nearest good one of a series."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import pandas as pd

from spark_fair.core.model import Model
from spark_fair.runs.context import Context
from spark_fair.runs.destination import Destination
from spark_fair.runs.values import Values
from spark_fair.storage.centers_file import read_csv
from spark_fair.storage.dated import DATE, LATEST, Series
from spark_fair.storage.location import Location
from spark_fair.storage.model_format import MODEL_FILE, holds_model, read_model
from spark_fair.storage.publishing import SUMMARY, is_finished


@dataclass(frozen=True, eq=False)
class OtherRun:
    """The model at `place`, with the `folder` and the `summary` of its fit. A model saved alone has an empty one."""

    place: Location
    model: Model
    folder: Location
    summary: dict[str, Any]

    @classmethod
    def at(cls, place: Location) -> "OtherRun":
        folder = place.parent if place.name == MODEL_FILE else place
        if folder.name == "model" and not (folder / SUMMARY).exists():
            folder = folder.parent
        return cls(place, read_model(place), folder, (folder / SUMMARY).read_json())

    def centers(self) -> pd.DataFrame | None:
        """Return the fit's `centers.csv` as text, or None if there is none with a line for each center."""
        file = self.folder / "centers.csv"
        if not (self.summary and file.exists()):
            return None
        frame = read_csv(file.read_bytes())
        return frame if len(frame) == len(self.model.centers) else None


def total_weight_of(folder: Location) -> float | None:
    """Return the weight of the rows of a finished run, or None if the run does not tell."""
    summary = (folder / SUMMARY).read_json()
    if "total_weight" in summary:
        return summary["total_weight"]
    if (file := folder / "centers.csv").exists():  # some stored summaries have no total
        return float(read_csv(file.read_bytes()).get("cluster_weight", pd.Series()).astype(float).sum())
    if "rows" in summary and not summary.get("settings", {}).get("weight"):
        return summary["rows"] - sum(summary.get("dropped", {}).values())
    return None


def night_before(run: Context, values: Values) -> Location | None:
    """Find the last good run before this one in the output's series, whose date a scheduler may have filled in."""
    day = values["run_date"]
    output = values["output"]
    series = Series.of_output(output, run.locate) or Series.of_output(output.replace(str(day), DATE), run.locate)
    return None if series is None else series.newest(before=day)


def find_run(run: Context, path: str, day: date, own: Series | None = None) -> Location | None:
    """Find the model or run that `path` names or, in a series, its newest finished run up to `day`.

    In `own`, the series being written, the run of `day` itself does not count.
    """
    found = _run_or_series(run, path, own)
    if not isinstance(found, Series):
        return found
    return found.newest(before=day if found is own else min(day, date.max - timedelta(1)) + timedelta(1))


def find_fit(run: Context, path: str, day: date) -> Location | None:
    """Find the folder or the model file of a fit, or return None if `path` names a table of places."""
    place = find_run(run, path, day)
    return place if place and (place.is_folder() or place.name == MODEL_FILE) else None


def find_previous(run: Context, path: str, day: date, destination: Destination) -> OtherRun | None:
    """Find the last good run, or return None on a first night."""
    place = find_run(run, path, day, destination.series)
    if place is None or (place.uri == destination.folder.uri and not is_finished(place)):
        return None
    return OtherRun.at(place)


def find_later(run: Context, path: str, day: date, destination: Destination) -> OtherRun | None:
    """Find the first good run after `day`, if `path` names a series."""
    found = _run_or_series(run, path, destination.series)
    place = found.oldest(after=day) if isinstance(found, Series) else None
    return None if place is None else OtherRun.at(place)


def _run_or_series(run: Context, path: str, own: Series | None) -> Location | Series:
    series = Series.of_output(path, run.locate)
    if series is None:
        place = run.locate(path)
        if place.name != LATEST and holds_model(place):
            return place
        series = Series.at(place)
    return own if own and own.root.uri == series.root.uri else series
