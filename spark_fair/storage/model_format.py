"""The stored form of a model: one JSON file, the same for the command line and for `pyspark.ml`."""

import base64
import json
import os
from dataclasses import replace
from typing import Any

import numpy as np

from spark_fair.assignment import Assignment, OutlierRule, Tolls
from spark_fair.core.geometry import Geometry
from spark_fair.core.travel import Travel
from spark_fair.doubts.glance import Glance
from spark_fair.errors import InputError, MissingInputError, StoreError
from spark_fair.model import CenterLimits, Model, Routing
from spark_fair.settings import CHOICES
from spark_fair.storage.dated import LATEST, Series
from spark_fair.storage.locating import locate
from spark_fair.storage.location import Location, may_pass
from spark_fair.storage.publishing import SUCCESS, SUMMARY

FORMAT = "spark-fair-model"
FORMAT_VERSION = 3
MODEL_FILE = "model.json"

_WITHOUT_TOLLS = 2  # Any other model keeps this format, so that the releases that read it still do.
_LISTED = {"keys": "<u8", "clusters": "<u2"}  # The listed rows of the tolls are these two arrays, in base64.


def model_to_json(model: Model) -> str:
    """Write one line of JSON, from which every float comes back exactly."""
    mean = model.geometry.mean
    spread = model.geometry.spread
    content: dict[str, Any] = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION if model.assignment.tolls else _WITHOUT_TOLLS,
        "features": list(model.features),
        "metric": model.geometry.metric,
        "mean": None if mean is None else mean.tolist(),
        "spread": None if spread is None else spread.tolist(),
        "centers": model.centers.tolist(),
    }
    if model.alpha is not None:
        content["alpha"] = model.alpha
    if model.cost is not None:
        content["cost"] = model.cost
    if model.vector_names:
        content["vector_names"] = list(model.vector_names)
    if model.geometry.zero_is_a_place:
        content["zero_is_a_place"] = True
    if model.crs is not None:
        content["crs"] = model.crs
    if model.site_ids is not None:
        content |= {"site_ids": list(model.site_ids), "id_column": model.id_column}
    if model.site_ids_are_text:
        content["site_ids_are_text"] = True
    if routing := model.routing:
        content["roads"] = {**vars(routing.travel), "features": routing.features, "places": routing.places.tolist()}
    if (rule := model.assignment.outliers) is not None:
        keys = [f"{key:016x}" for key in rule.keys.tolist()]
        content["outliers"] = {"beyond": rule.beyond if rule.beyond < np.inf else None, "keys": keys}
    if (tolls := model.assignment.tolls) is not None:
        listed = {key: base64.b64encode(getattr(tolls, key).astype(kind)).decode() for key, kind in _LISTED.items()}
        content["tolls"] = {"amounts": tolls.amounts.tolist(), "power": tolls.power, **listed}
    if (limits := model.capacities) is not None:
        most = [each if each < np.inf else None for each in limits.most.tolist()]
        content["capacities"] = {"most": most, "least": limits.least.tolist(), "demand_column": limits.demand_column}
    return json.dumps(content, allow_nan=False)


def model_from_json(text: str | bytes, origin: str) -> Model:
    """Read the model in `text`. `origin` says in errors where the text came from."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise _damaged(origin, f"it is not valid JSON ({error})") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise _damaged(origin, f'"format" is not "{FORMAT}"')
    version = content.get("format_version")
    if type(version) is not int or version < 1:
        raise _damaged(origin, f'"format_version" is {version!r}')
    if version > FORMAT_VERSION:
        raise InputError(
            f"The model {origin} has format {version}, which is newer than this spark-fair reads "
            f"(up to {FORMAT_VERSION}). Upgrade spark-fair."
        )
    try:
        return _decode(content)
    except KeyError as error:
        raise _damaged(origin, f'"{error.args[0]}" is missing') from error
    except ValueError as error:
        raise _damaged(origin, str(error)) from error


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model from an output folder of `spark-fair fit`, from its `model/` folder, or from `save_model`'s.

    The folder of a saved `FairKCenterModel` or `PipelineModel` will do too.
    In a folder of dated runs, it is the model of the newest finished run.
    """
    series = Series.of_output(os.fspath(path), locate)
    return read_model((series.newest() or series.root) if series else newest_in(locate(path)))


def newest_in(place: Location) -> Location:
    """Return the newest finished run if `place` is a folder of dated runs, and otherwise the place itself."""
    if place.name != LATEST and holds_model(place):
        return place
    return Series.at(place).newest() or place


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write `model.json` into the folder `path`, in place of a model that is already there."""
    write_model(model, locate(path))


def write_model(model: Model, folder: Location) -> None:
    """Do what `save_model` does, for a place that is already located."""
    file = folder / MODEL_FILE
    try:
        if file.exists() and file.read_json().get("format") != FORMAT:
            raise InputError(f"{file} is not a spark-fair model and will not be replaced. Choose another folder.")
        file.replace_text(model_to_json(model) + "\n")
    except OSError as error:
        raise InputError(f"Cannot write the model to {folder}: {error}.") from error


def read_model(place: Location) -> Model:
    """Do what `load_model` does, for a place that is already located."""
    try:
        file = _find(place)
        return model_from_json(file.read_bytes(), str(file))
    except OSError as error:
        raise (StoreError if may_pass(error) else InputError)(f"Cannot read the model in {place}: {error}.") from error


def holds_model(place: Location) -> bool:
    """Tell whether `place` is a file, or a folder with something in it that should be or lead to a model."""
    signs = {MODEL_FILE, "model", SUMMARY, "stages"}
    return place.exists() and (not place.is_folder() or not signs.isdisjoint(place.names()))


def _pipeline_stages(place: Location) -> list[Location]:
    """List the stages that hold a model, if `place` is a pipeline that Spark has saved. Pipelines may be nested."""
    stages = [place / "stages" / name for name in (place / "stages").names()]
    return [
        found for stage in stages for found in ([stage] if (stage / MODEL_FILE).exists() else _pipeline_stages(stage))
    ]


def _find(place: Location) -> Location:
    if place.exists() and not place.is_folder():
        return place
    if (file := place / MODEL_FILE).exists():  # which, saved through Spark Connect, is a folder with one part
        return next((file / name for name in file.names() if name.startswith("part-")), file)
    if stages := _pipeline_stages(place):
        if len(stages) > 1:
            raise InputError(f"The pipeline in {place} holds {len(stages)} models. Name one, such as {stages[0]}.")
        return _find(stages[0])
    if not (place / "model" / MODEL_FILE).exists():
        raise MissingInputError(
            f"There is no model in {place}. Name the output folder of a fit, its model/ folder, or a folder of runs."
        )
    if (place / SUMMARY).exists() and not (place / SUCCESS).exists():
        raise InputError(
            f"{place} has no {SUCCESS}: its run failed a gate or was cut short. "
            f"To use its model all the same, name {place / 'model'}."
        )
    return place / "model" / MODEL_FILE


def _decode(content: dict[str, Any]) -> Model:
    features = _names(content["features"], "features")
    metric = content["metric"]
    if metric not in CHOICES["metric"]:
        raise ValueError(f'"metric" is {metric!r}, not one of {", ".join(CHOICES["metric"])}')
    centers = _numbers(content, "centers", depth=2)
    width = centers.shape[1]
    if metric != "precomputed" and len(features) > 1 and len(features) != width:
        raise ValueError(f"it has {len(features)} features, but centers of {width} coordinates")
    if metric == "haversine" and (width != 2 or np.abs(centers[:, 0]).max() > 90):
        raise ValueError("its centers are not latitudes and longitudes")
    alpha = content.get("alpha")
    if alpha is not None and not (type(alpha) in (int, float) and 0 < alpha < np.inf):
        raise ValueError(f'"alpha" is {alpha!r}')
    cost = content.get("cost")
    if cost is not None and not (type(cost) in (int, float) and 0 <= cost < np.inf):
        raise ValueError(f'"cost" is {cost!r}')
    site_ids = _site_ids(content, len(centers))
    texts = {key: content.get(key) for key in ("id_column", "crs")}
    for key, text in texts.items():
        if not isinstance(text, str | None):
            raise ValueError(f'"{key}" is {text!r}')
    geometry = _geometry(content, width)
    if metric == "haversine":  # A model without a cost is from a release that did not look for (0, 0).
        is_place = Glance.of(centers, None).is_zero_a_place if cost is None else content.get("zero_is_a_place") is True
        geometry = replace(geometry, zero_is_a_place=is_place)
    vector_names = _names(content.get("vector_names", []), "vector_names")
    rule = _outlier_rule(content)
    are_text = content.get("site_ids_are_text") is True
    more: dict[str, Any] = {"site_ids_are_text": are_text, "cost": cost, "vector_names": vector_names, **texts}
    more["routing"] = _routing(content, site_ids)
    tolls = None
    if content["format_version"] > _WITHOUT_TOLLS:
        tolls = _tolls(content["tolls"], len(centers))
        more["capacities"] = _capacities(content["capacities"], len(centers))
    return Model(Assignment(geometry, centers, rule, tolls), features, alpha, site_ids, **more)


def _names(listed: Any, key: str) -> tuple[str, ...]:
    if not (isinstance(listed, list) and all(isinstance(name, str) for name in listed)):
        raise ValueError(f'"{key}" is not a list of names')
    return tuple(listed)


def _geometry(content: dict[str, Any], width: int) -> Geometry:
    if content["mean"] is None and content["spread"] is None:
        return Geometry(content["metric"])
    mean = _numbers(content, "mean", depth=1)
    spread = _numbers(content, "spread", depth=1)
    if not len(mean) == len(spread) == width or spread.min() <= 0:
        raise ValueError(f'"mean" and "spread" must each hold {width} numbers, and each spread must be above 0')
    return Geometry(content["metric"], mean, spread)


def _site_ids(content: dict[str, Any], count: int) -> tuple[str, ...] | None:
    if (ids := content.get("site_ids")) is None:
        return None
    if not (isinstance(ids, list) and len(ids) == count and all(isinstance(each, str) for each in ids)):
        raise ValueError('"site_ids" does not hold a text for each center')
    return tuple(ids)


def _routing(content: dict[str, Any], site_ids: tuple[str, ...] | None) -> Routing | None:
    if (roads := content.get("roads")) is None:
        return None
    if not isinstance(roads, dict) or site_ids is None:
        raise ValueError('"roads" does not describe the places of sites')
    places = _numbers(roads, "places", depth=2)
    features = _names(roads["features"], "features")
    if places.shape != (len(site_ids), 2) or (np.abs(places) > (90, 360)).any() or len(features) not in (1, 2):
        raise ValueError('"roads" does not hold a latitude and a longitude for each center')
    return Routing(Travel(roads["mode"], roads["max_snap"]), features, places)


def _outlier_rule(content: dict[str, Any]) -> OutlierRule | None:
    if (rule := content.get("outliers")) is None:
        return None
    try:
        beyond = np.inf if rule["beyond"] is None else float(rule["beyond"])
        return OutlierRule(beyond, np.array([int(key, 16) for key in rule["keys"]], np.uint64))
    except (TypeError, ValueError, OverflowError):
        raise ValueError('"outliers" is not a distance and a list of keys') from None


def _tolls(stored: Any, count: int) -> Tolls:
    problem = ValueError('"tolls" does not hold a toll for each center, and a center for each listed row')
    try:
        amounts = _numbers(stored, "amounts", depth=1)
        keys, clusters = (
            np.frombuffer(base64.b64decode(stored[key], validate=True), kind) for key, kind in _LISTED.items()
        )
    except (TypeError, ValueError):
        raise problem from None
    is_listed = len(keys) == len(clusters) and (keys[1:] >= keys[:-1]).all() and (clusters < count).all()
    if len(amounts) != count or stored["power"] not in (1, 2) or not is_listed:
        raise problem
    return Tolls(amounts, int(stored["power"]), keys.astype(np.uint64), clusters.astype(np.int32))


def _capacities(stored: Any, count: int) -> CenterLimits:
    problem = ValueError('"capacities" does not hold the most and the least load of each center')
    try:
        most = np.array([np.inf if each is None else each for each in stored["most"]], np.float64)
        least = _numbers(stored, "least", depth=1)
    except (TypeError, ValueError):
        raise problem from None
    is_named = isinstance(stored["demand_column"], str | None)
    if not (most.shape == least.shape == (count,) and ((most >= 0) & (least >= 0)).all() and is_named):
        raise problem
    return CenterLimits(most, least, stored["demand_column"])


def _numbers(content: dict[str, Any], key: str, depth: int) -> np.ndarray:
    problem = ValueError(f'"{key}" is not a {"table" if depth == 2 else "list"} of finite numbers')
    try:
        values = np.array(content[key])
    except ValueError:
        raise problem from None
    if values.dtype.kind not in "if" or values.ndim != depth or not values.size or not np.isfinite(values).all():
        raise problem
    return values.astype(np.float64)


def _damaged(origin: str, reason: str) -> InputError:
    return InputError(f"The model {origin} is damaged: {reason}. Restore it from a copy, or fit again.")
