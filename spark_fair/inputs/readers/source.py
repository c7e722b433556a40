"""What a user says about an input."""

from __future__ import annotations

import codecs
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from spark_fair.errors import InputError
from spark_fair.inputs.values import names
from spark_fair.storage.date_layout import fill

LAYOUT_FLAGS = ("format", "where", "header", "delimiter", "encoding", "decimal", "skip_rows", "layer")
_WORDS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " ", "point": ".", "dot": "."}
_FORMATS = {
    **{name: name for name in ("csv", "json", "parquet", "orc", "geojson", "npy", "feather", "table")},
    **dict.fromkeys(["jsonl", "ndjson"], "json"),
    **dict.fromkeys(["xlsx", "xls", "ods"], "workbook"),
    **dict.fromkeys(["shp", "gpkg", "kml", "fgb"], "map"),
    "tsv": "csv",
    "zip": "archive",
}
_OPTION_FIELDS = {"sep": "delimiter", "delimiter": "delimiter", "encoding": "encoding", "charset": "encoding"}


@dataclass(frozen=True)
class Named:
    """What a run will look for in a file. It shows a reader where the header is, and which cells matter.

    `columns` are all the names, and `amounts`, such as the weight, are some of them. `is_list` marks a list of sites or
    centers, for which they are only candidates. `distances` are the columns of distances, and None if any other column
    may hold some.
    `decimal` is the input's decimal mark, which in another file settles only what that file leaves open.
    """

    columns: tuple[str, ...] = ()
    amounts: tuple[str, ...] = ()
    distances: tuple[str, ...] | None = ()
    is_list: bool = False
    decimal: str | None = None

    def uses(self, name: str) -> bool:
        """Tell whether the run may read the values of this column."""
        is_axis = self.is_list and names.axis_of(name, loosely=True) is not None
        return self.distances is None or is_axis or _is_among(name, self.columns)

    def is_amount(self, name: str) -> bool:
        return _is_among(name, self.amounts)

    def holds_distances(self, name: str) -> bool:
        if self.distances is None:
            return not _is_among(name, self.columns) and names.axis_of(name) is None
        return _is_among(name, self.distances)


@dataclass(frozen=True)
class Source:
    """An input and how to read it. A field that is None is worked out from the input. See `docs/input.md`."""

    location: str
    format: str | None = None
    options: Mapping[str, str] = field(default_factory=dict, repr=False)
    where: str | None = None
    header: bool = True
    delimiter: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    layer: str | None = None
    named: Named = Named()

    def __post_init__(self) -> None:
        delimiter, decimal = (text and _WORDS.get(text.lower(), text) for text in (self.delimiter, self.decimal))
        if delimiter is not None and not (len(delimiter) == 1 and delimiter.isascii() and delimiter not in '"\r\n'):
            raise InputError(f"--delimiter must be one ASCII character, such as ';', or tab; got {self.delimiter!r}.")
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , (point or comma); got {self.decimal!r}.")
        if self.skip_rows is not None and self.skip_rows < 0:
            raise InputError(f"--skip-rows must be 0 or more; got {self.skip_rows}.")
        format_ = self.format and _FORMATS.get(self.format.lower(), self.format)
        tidied = {"delimiter": delimiter, "decimal": decimal, "format": format_, "encoding": _codec(self.encoding)}
        for name, value in tidied.items():
            object.__setattr__(self, name, value)

    def for_csv(self) -> Source:
        """Return this source with those of Spark's CSV options that have a flag of their own moved to that flag."""
        options = {key.lower(): value for key, value in self.options.items()}
        lifted: dict = {name: options.pop(key) for key, name in _OPTION_FIELDS.items() if key in options}
        if "header" in options:
            lifted["header"] = options.pop("header").lower() == "true"
        return dataclasses.replace(self, options=options, **lifted)


def _is_among(name: str, wanted: Sequence[str]) -> bool:
    """Tell whether a column is one of those `wanted`, by its name or, in a file without a header, its position."""
    return any(names.bare(name) in (names.bare(each), f"c{each}") for each in wanted)


def source_of(flags: Mapping[str, Any], day: date) -> Source:
    """Make the source of the flag `input` and of those that say how to read it, with the run's `day` filled in."""
    options = flags.get("option") or ()
    if any(not pair.partition("=")[0] or "=" not in pair for pair in options):
        raise InputError("--option must be KEY=VALUE, such as mergeSchema=true; one has no key or no =.")
    given = {name: flags[name] for name in LAYOUT_FLAGS if flags.get(name) is not None}
    if "where" in given:
        given["where"] = fill(given["where"], day)
    return Source(fill(flags["input"], day), options=dict(pair.split("=", 1) for pair in options), **given)


def _codec(name: str | None) -> str | None:
    if name is None:
        return None
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"--encoding must name an encoding, such as utf-8 or cp1252; got {name!r}.") from None
    return codecs.lookup(name).name.removesuffix("-sig")
