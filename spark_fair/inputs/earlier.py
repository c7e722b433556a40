"""Finding an earlier fit: the one that an object or a path stands for, or the nearest good run of a series."""

import os
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import pandas as pd

from spark_fair.context import Context
from spark_fair.errors import InputError
from spark_fair.model import Model
from spark_fair.request import Output
from spark_fair.storage.centers_file import read_csv
from spark_fair.storage.dated import DATE, LATEST, Series
from spark_fair.storage.location import Location
from spark_fair.storage.model_format import MODEL_FILE, holds_model, load_model, read_model
from spark_fair.storage.publishing import SUMMARY, is_finished

if TYPE_CHECKING:
    from pyspark.ml import Transformer


class Fitted(Protocol):
    """A result that holds its model."""

    @property
    def model(self) -> Model: ...


Earlier: TypeAlias = "Fitted | Model | Transformer | str | os.PathLike[str]"


@dataclass(frozen=True, eq=False)
class EarlierFit:
    """The `model` of a fit. One that is stored has its `place`, and the `folder` and the `summary` of its run.

    A model that was saved alone has an empty summary. A result that a program holds may have `center_ids`.
    """

    model: Model
    place: Location | None = None
    folder: Location | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    center_ids: tuple[str | None, ...] | None = None

    @classmethod
    def at(cls, place: Location) -> "EarlierFit":
        """Read the fit whose folder, `model/` folder or model file is at `place`."""
        folder = place.parent if place.name == MODEL_FILE else place
        if folder.name == "model" and not (folder / SUMMARY).exists():
            folder = folder.parent
        return cls(read_model(place), place, folder, (folder / SUMMARY).read_json())

    def centers(self) -> pd.DataFrame | None:
        """Return the fit's `centers.csv` as text, or None if there is none with a line for each center."""
        if not (self.summary and self.folder and (file := self.folder / "centers.csv").exists()):
            return None
        frame = read_csv(file.read_bytes())
        return frame if len(frame) == len(self.model.centers) else None


def is_path(given: object) -> bool:
    """Tell whether an argument names files, and does not hold the data itself."""
    return isinstance(given, str | os.PathLike)


def fit_named(given: Any, context: Context, day: date | None) -> EarlierFit | None:
    """Return the fit that a path or an object stands for, or None if it is a list of places."""
    if is_path(given):
        place = find_fit(context, os.fspath(given), day)
        return EarlierFit.at(place) if place else None
    held = getattr(given, "__dict__", {})
    is_stage = any(kind.__module__.startswith("pyspark.ml") for kind in type(given).__mro__) and hasattr(given, "uid")
    if isinstance(given, Model) or isinstance(held.get("model"), Model) or is_stage:
        return EarlierFit(model_of(given), center_ids=held.get("center_ids"))
    return None


def model_of(given: Earlier) -> Model:
    """Return the model of a result, of a fitted estimator or pipeline, of a folder, or the model itself."""
    if isinstance(given, Model):
        return given
    if isinstance(given, str | os.PathLike):
        return load_model(given)
    models = _models_within(given)
    if len(models) != 1:
        raise InputError(
            "A model must be a result, a fitted FairKCenterModel, a PipelineModel with exactly one of those, or the "
            f"path of any of them; got a {type(given).__name__} that holds {len(models)}."
        )
    return models[0]


def total_weight_of(folder: Location) -> float | None:
    """Return the weight of the rows of a finished run, or None if the run does not tell."""
    summary = (folder / SUMMARY).read_json()
    if "total_weight" in summary:
        return summary["total_weight"]
    if (file := folder / "centers.csv").exists():  # Some stored summaries have no total.
        return float(read_csv(file.read_bytes()).get("cluster_weight", pd.Series()).astype(float).sum())
    if "rows" in summary and not summary.get("settings", {}).get("weight"):
        return summary["rows"] - sum(summary.get("dropped", {}).values())
    return None


def night_before(context: Context, output: Output) -> Location | None:
    """Find the last good run before this one in the output's series, whose date a scheduler may have filled in."""
    unfilled = output.folder.replace(str(output.run_date), DATE)
    series = Series.of_output(output.folder, context.locate) or Series.of_output(unfilled, context.locate)
    return None if series is None else series.newest(before=output.run_date)


def find_run(context: Context, path: str, day: date | None, own: Series | None = None) -> Location | None:
    """Find the model or run that `path` names or, in a series, its newest finished run up to any `day`.

    In `own`, the series being written, the run of `day` itself does not count.
    """
    found = _run_or_series(context, path, own)
    if not isinstance(found, Series):
        return found
    day = day or date.max
    return found.newest(before=day if found is own else min(day, date.max - timedelta(1)) + timedelta(1))


def find_fit(context: Context, path: str, day: date | None) -> Location | None:
    """Find the folder or the model file of a fit, or return None if `path` names a table of places."""
    place = find_run(context, path, day)
    return place if place and (place.is_folder() or place.name == MODEL_FILE) else None


def find_previous(context: Context, path: str, output: Output) -> EarlierFit | None:
    """Find the last good run, or return None on a first night."""
    place = find_run(context, path, output.run_date, Series.of_output(output.folder, context.locate))
    if place is None or (place.uri == context.locate(output.dated_folder).uri and not is_finished(place)):
        return None
    return EarlierFit.at(place)


def find_later(context: Context, path: str, output: Output) -> EarlierFit | None:
    """Find the first good run after this one, if `path` names a series."""
    found = _run_or_series(context, path, Series.of_output(output.folder, context.locate))
    place = found.oldest(after=output.run_date) if isinstance(found, Series) else None
    return None if place is None else EarlierFit.at(place)


def _run_or_series(context: Context, path: str, own: Series | None) -> Location | Series:
    series = Series.of_output(path, context.locate)
    if series is None:
        place = context.locate(path)
        if place.name != LATEST and holds_model(place):
            return place
        series = Series.at(place)
    return own if own and own.root.uri == series.root.uri else series


def _models_within(given: object) -> list[Model]:
    if isinstance(model := getattr(given, "model", None), Model):
        return [model]
    stages = getattr(given, "stages", None)
    return [model for stage in stages for model in _models_within(stage)] if isinstance(stages, list) else []
