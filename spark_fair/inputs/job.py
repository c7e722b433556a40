"""A request joined with its opened data. Fit, sweep, audit, assign and verify each work on one."""

from contextlib import ExitStack
from dataclasses import dataclass, replace

from spark_fair.context import Context
from spark_fair.inputs.places.lists import Siting, further_columns
from spark_fair.inputs.rows import Inputs
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import names
from spark_fair.model import Model
from spark_fair.request import Request, unit_of
from spark_fair.settings import Settings
from spark_fair.storage.centers_file import free_name, second_columns


@dataclass(frozen=True, eq=False)
class Job:
    """`settings` are those of the request with nothing left open, and `group` is the real name of its column.

    `new_columns` are those of the request that the rows will get. What is `held`, such as a persisted frame, is
    released when the job is closed. Only assign has a `model`.
    """

    request: Request
    context: Context
    settings: Settings
    inputs: Inputs
    siting: Siting
    group: str | None
    new_columns: dict[str, str]
    held: ExitStack
    model: Model | None = None

    def on(self, table: Table) -> "Job":
        """Return this job on `table`, which holds the same rows with more columns."""
        return replace(self, inputs=replace(self.inputs, table=table, ordered=None))

    def with_siting(self, siting: Siting) -> "Job":
        """Return this job with other lists of places."""
        return replace(self, siting=siting, inputs=siting.limit(self.inputs))

    def unit(self, is_scaled: bool) -> str | None:
        """Return the unit of distance, if the metric, the input or the user tells it."""
        stated = "scaled" if is_scaled else self.inputs.table.unit(self.inputs.columns)
        return unit_of({"haversine": "km", "angular": "radians"}.get(self.inputs.metric, stated), self.request.unit)

    @property
    def has_places(self) -> bool:
        """Whether the rows have places on the earth."""
        inputs = self.inputs
        return inputs.metric == "haversine" or bool(self.request.reading.places or inputs.table.plane(inputs.columns))

    @property
    def before_column(self) -> str | None:
        """The name of the column for each row's distance to today's centers, if there are any."""
        if self.siting.today is None:
            return None
        return free_name("distance_before", [*self.inputs.table.columns, *self.request.new_columns.values()])

    @property
    def nearest_column(self) -> str | None:
        """The name of the column for each row's distance to its nearest center, if it may be given another."""
        if not (self.settings.has_capacities or (self.model and self.model.capacities)):
            return None
        return free_name("nearest_distance", [*self.inputs.table.columns, *self.request.new_columns.values()])

    @property
    def second_columns(self) -> list[str]:
        """The names of the columns for each row's nearest other center and its distance, if those are asked for."""
        taken = [*self.inputs.table.columns, *self.request.new_columns.values()]
        return second_columns(taken) if self.request.backup else []

    @property
    def unwanted_columns(self) -> list[str]:
        """The columns of the input that `--keep-columns` leaves out. That flag may name those of the sites too."""
        if (kept := self.request.keep_columns) is None:
            return []
        present = self.inputs.table.columns
        of_sites = set(map(names.folded, self.siting.columns)) - set(map(names.folded, present))
        wanted = {names.find(name, present) for name in kept if names.folded(name) not in of_sites}
        return [name for name in present if name not in wanted]

    @property
    def described_columns(self) -> list[str]:
        """The columns of the input that describe a center. None do if the centers come from a list of sites.

        Rows may be people, so these are only the columns that the run was told of, or those that it is to keep.
        """
        if self.siting.sites is not None or not self.request.writes_rows:
            return []
        columns = self.inputs.columns
        table = self.inputs.table
        left_out = {*columns.features, columns.id, *self.unwanted_columns}
        further = [name for name in further_columns(table) if name not in left_out]
        if self.request.keep_columns is not None:
            return further
        told = (
            self.request.reading.weight,
            self.request.reading.demand,
            self.request.group,
            *self.request.reading.places,
        )
        wanted = {table.find(name) for name in told if name is not None and table.has(name)}
        return [name for name in further if name in wanted]
