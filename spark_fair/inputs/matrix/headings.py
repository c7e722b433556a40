"""What the headings of a matrix say: whether it is long or wide, and which columns hold its ids and its distances."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from spark_fair.core.notes import assume
from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError
from spark_fair.inputs.tables.table import Table
from spark_fair.inputs.values import names
from spark_fair.settings import Columns

# These are compared without case, spaces and underscores. The first are those of r5py and r5r, the last those of QGIS.
_ENDS = [
    ("fromid", "toid"),
    ("from", "to"),
    ("origin", "destination"),
    ("originid", "destinationid"),
    ("inputid", "targetid"),
]
_R5_VALUES = ("traveltime", "traveltimep50")
_OTHER_VALUES = ("minutes", "duration", "time", "distance", "cost", "totalcost")
_PAIR_WORDS = {
    "to",
    "dest",
    "destination",
    "target",
    "site",
    "facility",
    "distance",
    "dist",
    "duration",
    "time",
    "cost",
}
_NO_SITE = re.compile(
    r"(fid|objectid|geoid|index|id|no|nr|code|zip|zipcode|postcode|fips|pop|population|people|persons|residents"
    r"|inhabitants|households|weights?|demand|count|lat|lon|lng|latitude|longitude"
    r"|total|grand|sum|mean|average|min|minimum|max|maximum|nearest)"
)
_INDEX = re.compile(r"__index_level_\d+__")  # as pandas stores an index without a name
_MADE_UP = re.compile(rf"\s*|Unnamed: \d+|\.\.\.\d+|{_INDEX.pattern}")  # for a blank heading, by pandas and readr
_LONG_WIDTH = 3


class Layout(NamedTuple):
    """The columns of a table of distances. A long one has one of `values`, and `ends` are its from and to.

    A wide one has a column of `values` for each of `sites`, and its only end is the column of the rows' ids.
    """

    ends: tuple[str, ...]
    values: tuple[str, ...]
    sites: tuple[str, ...] = ()

    @property
    def is_wide(self) -> bool:
        return len(self.ends) == 1


def layout_of(table: Table, named: Sequence[str] | None, id_name: str, others: Collection[str]) -> Layout:
    """Find the columns of a table of distances. `named` are the from, to and value that the user gave, if any.

    In a wide table the ids are in the column called `id_name`, or else in the first. The columns that are called as
    `others` of the input, such as its weight, are no sites.
    """
    if table.is_array:
        raise InputError(
            f"An array has no ids to join by. Give it as the data itself, with {spelled('metric', 'precomputed')}."
        )
    found = _long_columns(table, named)
    if found is not None:
        ends = tuple(table.label_column(name, "id") for name in found[:2])
        return Layout(ends, checked_values(table, found[2:]))

    columns = table.columns
    own_ids = [name for name in columns if names.bare(name) == names.bare(id_name)]
    label = (own_ids or list(filter(_INDEX.fullmatch, columns)) or columns)[0]
    taken = {names.bare(name) for name in others}
    sites = [name for name in columns if name != label and not is_blank(table, name) and names.bare(name) not in taken]
    is_numbered = len(columns) > 1 and is_blank(table, label)  # Row numbers may stand before the columns of pairs.
    may_be_long = len(sites) < _LONG_WIDTH + is_numbered
    if not sites or any(map(is_pair_word, sites)):
        raise _not_long(table)
    try:
        values = checked_values(table, sites)
    except InputError as error:
        raise not_wide(str(error)) from None
    if may_be_long:
        assume(
            f"The distances are read as a wide table, with the sites {names.listed(sites)}. "
            f"If each line is a pair, name its columns with {spelled('pair_columns')}."
        )
    return Layout((table.label_column(label, "id"),), values, values)


def not_wide(fault: str) -> InputError:
    """Make the error for a table that was taken for a wide one, and has this `fault` as such."""
    return InputError(
        f"{fault} The distances were read as a wide table, with a column for each site. "
        f"If each line is a pair, name its columns with {spelled('pair_columns')}."
    )


def _not_long(table: Table) -> InputError:
    """Make the error for a table whose columns of pairs are not known."""
    return InputError(
        f"Name the from, to and value columns of the distances with {spelled('pair_columns')}. "
        f"Its columns are {names.listed(table.columns)}."
    )


def is_blank(table: Table, name: str) -> bool:
    """Tell whether a column had no heading, so that its name was made up here or by whatever read the file before."""
    is_sparks = name == "_c0" and "_c1" not in table.columns
    return name in table.blank_headings or is_sparks or _MADE_UP.fullmatch(name) is not None


def checked_values(table: Table, wanted: Sequence[str]) -> tuple[str, ...]:
    """Return the real names of columns of distances, once their types are known to fit. Durations do."""
    present = set(table.columns)
    found = tuple(name if name in present else table.find(name) for name in wanted)
    if not all(map(table.stores_durations, found)):
        return table.resolve(Columns(found)).features
    return found


def says_no_site(heading: str) -> bool:
    """Tell a heading such as `POP2020` or `zip_code` from a site such as `No 3` or `Long Beach`."""
    words = names.words_of(heading)
    is_numbered = re.search(r"(?<![0-9])[0-9]{1,3}$", heading) is not None and not heading.lower().startswith("pop")
    return bool(words) and heading.isascii() and all(map(_NO_SITE.fullmatch, words)) and not is_numbered


def _long_columns(table: Table, named: Sequence[str] | None) -> list[str] | None:
    """Return the from, to and value columns, or None if the headings show no such ones."""
    if named is not None:
        found = [table.find(name) for name in (named.split(",") if isinstance(named, str) else named)]
        if len(set(found)) != _LONG_WIDTH or len(found) != _LONG_WIDTH:
            raise InputError(
                f"{spelled('pair_columns')} must name three columns: from, to and value; got {names.listed(found)}."
            )
        return found
    present = names.by_bare(table.columns)
    ends = next((pair for pair in _ENDS if present.keys() >= set(pair)), None)
    if ends is None:
        return None
    values = [name for name in _R5_VALUES if name in present][:1] or [name for name in _OTHER_VALUES if name in present]
    if len(values) != 1:
        raise _not_long(table)
    return [present[name] for name in (*ends, *values)]


def is_pair_word(heading: str) -> bool:
    """Tell a heading such as `to_id` or `DestinationName` from a site such as `site_3` or `time_to_north`."""
    words = [word for word in names.words_of(heading) if word not in ("id", "name", "code", "travel", "total")]
    return len(words) == 1 and words[0] in _PAIR_WORDS and not any(map(str.isdigit, heading))
