"""The params of the estimator and its model. Those that are settings derive from their declarations."""

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import HasFeaturesCol, HasPredictionCol, HasWeightCol

from spark_fair.core.spelling import param_name
from spark_fair.errors import InputError
from spark_fair.inputs.earlier import model_of
from spark_fair.reading import ALIASES
from spark_fair.settings import AUTO, CHOICES, DECLARED, MAX_SITES, Domain, Settings, taken_by
from spark_fair.storage.model_format import model_to_json

# The params that are arguments of `spark_fair.fit` as they stand, with their names there.
SETTINGS = {param_name(name): name for name in taken_by("fit") if name != "metric"}

# Those that tune KMeans' own iteration, with its defaults.
KMEANS_ONLY = {
    "maxIter": 20,
    "tol": 1e-4,
    "initMode": "k-means||",
    "initSteps": 2,
    "solver": "auto",
    "maxBlockSizeInMB": 0.0,
}

_METRICS = {name: name for name in CHOICES["metric"] if name != "precomputed"} | ALIASES
_CONVERTERS = {int: TypeConverters.toInt, float: TypeConverters.toFloat, str: TypeConverters.toString}
_KMEANS_K = 2


def _param(name: str, convert: Callable[[Any], Any], doc: str) -> Param[Any]:
    return Param(Params._dummy(), name, doc, convert)


def _converter(domain: Domain) -> Callable[[Any], Any]:
    """Convert a value to the type of a setting. Its range is checked when a fit begins."""

    def convert(value: Any) -> Any:
        if domain.allows_auto and isinstance(value, str) and value == AUTO:
            return AUTO
        return _CONVERTERS[domain.kind](value)

    return convert


def _to_distances(value: Any) -> list[float]:
    return TypeConverters.toListFloat(list(value) if isinstance(value, Iterable) else [value])


def _to_names(value: Any) -> list[str]:
    return TypeConverters.toListString(value.split(",") if isinstance(value, str) else list(value))


def _to_sites(value: Any) -> list[list[float]]:
    """Convert a list of coordinates, or a DataFrame of coordinates or of one vector column, to lists of floats."""
    if hasattr(value, "sparkSession"):
        value = [
            row[0] if len(row) == 1 and hasattr(row[0], "__len__") else list(row) for row in value.take(MAX_SITES + 1)
        ]
    return [TypeConverters.toListFloat(site) for site in value]


def _to_previous(value: Any) -> str:
    """Convert a path to text, and a model to its JSON, since Spark saves only plain values of params."""
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    try:
        return model_to_json(model_of(value))
    except InputError as error:
        raise TypeError(str(error)) from error  # as every converter of pyspark.ml does


class FairKCenterParams(HasFeaturesCol, HasPredictionCol, HasWeightCol):
    """The params that the estimator and its model share. `docs/settings.md` explains the settings among them."""

    distanceCol = _param("distanceCol", TypeConverters.toString, "Column for the distance to the center, if wanted.")
    demandCol = _param(
        "demandCol", TypeConverters.toString, "Column for what a row takes of a capacity, if not its weight."
    )
    distanceMeasure = _param("distanceMeasure", TypeConverters.toString, f"One of {', '.join(_METRICS)}.")
    fixedCenters = _param("fixedCenters", _to_sites, "Coordinates of sites that must stay. They count toward k.")
    sites = _param("sites", _to_sites, "Coordinates of the places where a center may stand; by default the rows.")
    compare = _param("compare", _to_sites, "Coordinates of today's centers, beside which maxOpened may open.")
    outlierCol = _param("outlierCol", TypeConverters.toString, "Column that marks the outliers, if there may be any.")
    previous = _param(
        "previous", _to_previous, "A model or a pipeline, or its path, whose centers to keep if possible."
    )
    accept = _param("accept", _to_names, "Names of the doubts about the input to let pass.")
    within = _param("within", _to_distances, "Distances for which to give the share of the weight that is so near.")
    backup = _param(
        "backup", TypeConverters.toBoolean, "Add each row's second center, and say what each loss would do."
    )

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**{param: DECLARED[name].default for param, name in SETTINGS.items() if name != "k"})
        self._setDefault(
            k=_KMEANS_K, distanceMeasure=Settings.metric, outlierCol="outlier", backup=False, **KMEANS_ONLY
        )
        self._setDefault(demandCol=None)
        self._setDefault(accept=None, distanceCol=None, fixedCenters=None, previous=None, sites=None, within=None)
        self._setDefault(compare=None)

    if TYPE_CHECKING:  # the params of the settings, and all getters and setters, are added below

        def __getattr__(self, name: str) -> Any: ...

    def setParams(self, **params: Any) -> Any:
        """Set params by name, and return this instance. None puts a param back to its default."""
        for name, value in params.items():
            if not self.hasParam(name):
                known = ", ".join(param.name for param in self.params)
                raise TypeError(f"{type(self).__name__} has no param {name!r}. The params are {known}.")
            if value is None:
                self.clear(self.getParam(name))
            else:
                self._set(**{name: value})
        return self

    def _metric(self) -> str:
        name = self.getDistanceMeasure()
        if name.lower() not in _METRICS:
            raise InputError(f"distanceMeasure must be one of {', '.join(_METRICS)}; got {name!r}.")
        return _METRICS[name.lower()]


def add_setters(owner: type, names: Iterable[str]) -> None:
    """Give a class a method such as `setAlpha` for each of the named params."""
    for name in names:
        setattr(owner, _method_name("set", name), _setter(name))


def own_params() -> list[str]:
    """The names of the params that `FairKCenterParams` does not inherit from Spark."""
    return [name for name, member in vars(FairKCenterParams).items() if isinstance(member, Param)]


def _method_name(verb: str, param: str) -> str:
    return verb + param[0].upper() + param[1:]


def _getter(name: str) -> Callable[[Params], Any]:
    def get(self: Params) -> Any:
        return self.getOrDefault(name)

    get.__doc__ = f"The value of {name}, or its default."
    return get


def _setter(name: str) -> Callable[[Any, Any], Any]:
    def set_(self: Any, value: Any) -> Any:
        return self.setParams(**{name: value})

    set_.__doc__ = f"Set {name}, and return this instance."
    return set_


def _add_derived_members(owner: type) -> None:
    for param, name in SETTINGS.items():
        domain = DECLARED[name].domain
        doc = DECLARED[name].help
        if domain.choices:
            doc += f" One of {', '.join(domain.choices)}."
        setattr(owner, param, _param(param, _converter(domain), doc))
    for param in KMEANS_ONLY:
        setattr(owner, param, _param(param, TypeConverters.identity, "Accepted as KMeans has it, and has no effect."))
    for param in own_params():
        setattr(owner, _method_name("get", param), _getter(param))
    add_setters(owner, ["featuresCol", "predictionCol", "distanceCol", "outlierCol", "onInvalid", "accept"])


_add_derived_members(FairKCenterParams)
