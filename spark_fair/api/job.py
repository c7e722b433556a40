"""A request joined with its opened data. The inner functions of fit, sweep, audit and assign each take one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from spark_fair.api.inputs import Inputs
from spark_fair.api.places.centers import check_coordinates, for_labelling
from spark_fair.api.places.same_places import with_same_places
from spark_fair.api.places.sites import Siting
from spark_fair.api.request import Request
from spark_fair.core.model import Model
from spark_fair.core.settings import MAX_K, Columns, Settings
from spark_fair.core.stages import Stages
from spark_fair.core.units import unit_of
from spark_fair.doubts.rows import id_as_feature
from spark_fair.errors import InputError
from spark_fair.pipeline.applying.comparison import Today
from spark_fair.pipeline.applying.labelling import check_free, label
from spark_fair.pipeline.applying.shares import Shares, total
from spark_fair.pipeline.doubting import ask_of_names, coordinate_names
from spark_fair.pipeline.results import Comparison
from spark_fair.storage.centers_file import free_name
from spark_fair.tables.frames.table import Table
from spark_fair.tables.matrix.table import MatrixTable


@dataclass(frozen=True, eq=False)
class Job:
    """`settings` are those of the request with nothing left open, and `group` is the real name of its column."""

    request: Request
    settings: Settings
    inputs: Inputs
    siting: Siting
    group: str | None
    stages: Stages

    @property
    def today(self) -> Today | None:
        """The centers to compare a plan with, if there are any."""
        listed = self.siting.today
        return None if listed is None else Today(listed.distinct(), self.request.within, self.group)

    @property
    def before_column(self) -> str | None:
        """The name of the column for each row's distance to today's centers, if there are any."""
        if self.siting.today is None:
            return None
        return free_name("distance_before", [*self.inputs.table.columns, *self.request.new_columns.values()])

    def unit(self, is_scaled: bool) -> str | None:
        """The unit of distance, if the metric, the input or the user tells it."""
        stated = "scaled" if is_scaled else self.inputs.table.unit(self.inputs.columns)
        return unit_of({"haversine": "km", "angular": "radians"}.get(self.inputs.metric, stated), self.request.unit)

    def labelled(
        self,
        model: Model,
        on_invalid: str = "drop",
        comparison: Comparison | None = None,
        *,
        is_unscreened: bool = False,
    ) -> Table:
        """The rows with each one's cluster, distance and outlier mark, and with its distance before the plan."""
        names = {key: self.request.new_columns[key] for key in ("cluster_column", "distance_column", "outlier_column")}
        before = None if comparison is None else (str(self.before_column), comparison.today.model)
        table, columns = self.inputs.table, self.inputs.columns
        return label(table, model, columns, on_invalid=on_invalid, before=before, is_unscreened=is_unscreened, **names)

    def on(self, table: Table) -> "Job":
        """This job on `table`, which holds the same rows with more columns."""
        return replace(self, inputs=replace(self.inputs, table=table))

    def shares(self, model: Model, seen: tuple[int, int], ratio_column: str | None = None) -> Shares | None:
        """Total the shares that were asked for in one pass, or return None if there are none.

        `seen` is the count and fingerprint of the rows read earlier. Rows with a ratio column always have shares.
        """
        within = self.request.within
        if not (within or self.group or ratio_column):
            return None
        with self.stages.stage("rate"):
            shares = total(self.inputs.table, model, self.inputs.columns, seen, within, self.group, ratio_column)
            self.stages.count_pass()
        return shares


def job_of(
    request: Request, inputs: Inputs, read_siting: Callable[[], Siting], stages: Stages, model: Model | None = None
) -> Job:
    """Check the request against the columns, read the lists of sites, and settle what was left open.

    `model` is the one to assign with, or the one to audit if the centers are those of a fit.
    """
    settings = replace(request.settings, metric=inputs.metric)
    check_free(inputs.table.columns, **request.columns_to_add(model))
    group = inputs.table.label_column(request.group, "group") if request.group else None
    has_outliers = model.sparing is not None if request.command == "assign" and model else settings.outliers > 0
    if isinstance(inputs.table, MatrixTable) and has_outliers and settings.on_invalid != "drop":
        inputs = replace(inputs, table=inputs.table.sparing_siteless())
    check_names(inputs.table, inputs.columns, inputs.metric, model)
    if request.command == "assign" and model:
        return Job(request, settings, for_labelling(inputs, model), Siting(), group, stages)

    if request.reading.features is None and model is None and inputs.metric != "precomputed":
        id_as_feature.ask(inputs.columns.features)
    siting = with_same_places(read_siting(), inputs)
    siting.check_named(inputs.site_coordinates)
    if request.command == "audit":
        siting = replace(siting, fixed=siting.fixed and siting.fixed.with_usual_ids(), is_audit=True)
        settings = _audit_settings(request, settings, siting, model)
    elif siting.today is None:
        siting = replace(siting, today=siting.fixed)
    job = Job(request, settings, siting.limit(inputs), siting, group, stages)
    job.unit(settings.scale != "none")  # which refuses a label that contradicts the input
    return job


def check_names(table: Table, columns: Columns, metric: str, model: Model | None = None) -> None:
    """Refuse coordinates whose names say that they are in another order than the metric or the `model` takes them."""
    if metric == "precomputed":
        return
    names = coordinate_names(table, columns)
    if model is not None and (model.vector_names or names != columns.features):
        check_coordinates(replace(model, features=model.vector_names or model.features), names, may_rename=True)
    if model is None or names != (model.vector_names or model.features):
        ask_of_names(names, metric)


def _audit_settings(request: Request, settings: Settings, siting: Siting, model: Model | None) -> Settings:
    """Take k from the number of centers, and the scale and α from their model, unless the caller gave them."""
    if siting.fixed is None:
        raise InputError(f"An audit needs 1 to {MAX_K:,} centers; got 0.")
    if "k" in request.left_open:
        settings = replace(settings, k=len(siting.fixed.points))
    if "scale" in request.left_open and model:
        settings = replace(settings, scale=model.geometry.scale)
    return replace(settings, alpha=model.alpha if model and model.alpha else float("inf"))
