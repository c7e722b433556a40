"""Reading CSV with Spark, to the same text as `csv_text` gives."""

import functools
from collections.abc import Hashable, Sequence
from urllib.parse import unquote

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_fair.errors import InputError
from spark_fair.inputs.readers import charsets, csv_quotes, csv_text
from spark_fair.inputs.readers.csv_text import RAGGED_REMEDY, CsvLayout, CsvText
from spark_fair.inputs.readers.header import is_number
from spark_fair.inputs.readers.listing import InputFile, Listing
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.readers.spark_sources import load
from spark_fair.inputs.tables.failures import CLOSE, OPEN
from spark_fair.inputs.values.names import name_sql, text_sql

_RAGGED = "spark_fair_ragged"
_JOINT = "\x1f"
_DEFAULT_MAX_COLUMNS = 20480  # of Spark's reader
_BYTE_ORDER_MARK = "\ufeff"
_REPLACEMENT = "\ufffd"

_OPENED = 16  # The driver opens this many files of each signature.
_MARK_BYTES = 3  # Spark leaves these bytes, of a byte-order mark, out of a file's first line.
_SIGNATURE_SQL = (
    "min_by(xxhash64(value), if(_metadata.file_block_start = 0, position, null)) as first_line",
    """max(pmod(length(value) - length(replace(value, '"')), 2) = 1) as has_open_quote""",
    """max(contains(value, chr(92) || '"')) as has_backslash_quote""",
    "max(value rlike '\\\\x{FFFD}') as is_not_utf8",
    "sum(octet_length(value)) as text_bytes",
    "count(*) as lines",
)


def read(
    session: SparkSession, listing: Listing, texts: Sequence[tuple[InputFile, CsvText]], source: Source
) -> DataFrame:
    """Read CSV files as text columns. Files of one layout are read together, and groups are matched by name."""
    groups: dict[CsvLayout, list[InputFile]] = {}
    for file, text in texts:
        if text.layout.quoting.is_loose:  # for its error alone: Spark would read past a quote that is left open
            csv_quotes.standardise(text.body, text.layout.delimiter, text.layout.quoting, text.path, text.lines_above)
        groups.setdefault(text.layout, []).append(file)
    is_vouched = source.encoding is not None or any(_REPLACEMENT.encode() in text.body for _, text in texts)
    frames: list[DataFrame] = []
    order: list[str] = []
    for layout, files in groups.items():
        fields = [f"spark_fair_{index}" for index in range(len(layout.names))]
        reader = session.read.format("csv").schema(", ".join(f"{name} string" for name in [*fields, _RAGGED]))
        frame = load(session, reader.options(**_options(layout)), listing, files, source.options)
        keys = [key for key, _ in files[0].partitions]
        values = dict(zip(layout.names, _values(fields, layout), strict=True))
        rows = frame.where(_is_row(list(values.values()), layout, is_vouched))
        values |= {key: name_sql(key) for key in keys}
        order = order or list(values)
        frames.append(rows.selectExpr([values[name] for name in order]).toDF(*order))
    return functools.reduce(DataFrame.union, frames)


def _options(layout: CsvLayout) -> dict[str, str | int]:
    is_wide = layout.encoding.startswith(("utf-16", "utf-32"))
    around = *layout.above, *layout.header_lines, *layout.below
    return {
        "sep": layout.delimiter.replace("\\", "\\\\"),
        "header": bool(layout.header) and not layout.above,
        # Spark 4 accepts no code page but this one, which keeps each byte for `_values` to translate.
        "encoding": "ISO-8859-1" if charsets.code_page(layout.encoding) else _java_name(layout.encoding),
        "multiLine": is_wide or layout.quoting.has_newlines or any("\n" in "".join(fields) for fields in around),
        "quote": "" if layout.quoting.is_plain else '"',
        "escape": "\\" if layout.quoting.has_backslashes else '"',
        "ignoreLeadingWhiteSpace": layout.is_padded,
        "ignoreTrailingWhiteSpace": layout.is_padded,
        "maxColumns": max(_DEFAULT_MAX_COLUMNS, 2 * len(layout.names)),
        "mode": "PERMISSIVE",
        "columnNameOfCorruptRecord": _RAGGED,
    }


def _java_name(encoding: str) -> str:
    return encoding.upper().replace("-LE", "LE").replace("-BE", "BE")


def _values(fields: list[str], layout: CsvLayout) -> list[str]:
    """Write the SQL of each field's text. Building a Column for each would take seconds in a wide table."""
    values = list(fields)
    page = charsets.code_page(layout.encoding)
    if page and (moved := [byte for byte in range(128, 256) if page[byte] != chr(byte)]):
        stored = text_sql("".join(map(chr, moved)))
        meant = text_sql("".join(page[byte] for byte in moved))
        values = [f"translate({value}, {stored}, {meant})" for value in values]
    if layout.above or not layout.header:  # the first line of the file is among the rows
        values[0] = f"replace({values[0]}, {text_sql(_BYTE_ORDER_MARK)})"
    return [f"nullif(trim({value}), '')" for value in values] if layout.is_padded else values


def _is_row(values: list[str], layout: CsvLayout, is_vouched: bool) -> Column:
    """Build a filter against all that is no row, which fails the job on a ragged or undecodable row.

    Spark has no way to skip the first lines of a file, so those are known by their content. Naming every field here
    also stops Spark from parsing only some of them, in which case it would not notice a ragged row.
    """
    for fields in layout.above:
        if len(fields) == len(values) and all(map(str.strip, fields)) and any(map(is_number, fields)):
            raise InputError(
                "A skipped line above the header looks like a row, which Spark cannot skip in "
                "a large file. Remove it from the file, or leave it out with --where."
            )
    is_only_first = not layout.above and len(layout.header_lines) == 1  # which Spark skips itself
    others = [*layout.above, *(layout.repeatable if is_only_first else layout.header_lines), *layout.below]
    trimmed = [[field.strip(" ") for field in fields[: len(values)]] for fields in others]
    contents = sorted({_JOINT.join(filter(None, fields)) for fields in trimmed})
    line = F.col(_RAGGED)
    joined = F.expr(f"concat_ws({text_sql(_JOINT)}, {', '.join(values)})")
    content = F.btrim(F.regexp_replace(joined, f" *{_JOINT}[ {_JOINT}]*", _JOINT), F.lit(f" {_JOINT}"))
    starts_alike = F.expr(f"trim(coalesce({values[0]}, ''))").isin("", *(fields[0] for fields in trimmed))

    remedy = RAGGED_REMEDY + " If texts in quotes span lines, add --option multiLine=true;"
    remedy += " if quotes are stray, --option quote=."
    is_blank = F.translate(line, f' \t\r\n"{layout.delimiter}\x1a', "") == ""
    ragged = _failure(f"a row does not have the table's {len(values)} fields", remedy)
    is_row = F.when(line.isNotNull(), F.when(is_blank | content.isin(contents), False).otherwise(ragged))
    if not is_vouched:
        undecoded = _failure(f"a row is not {layout.encoding} text", "Name the file's encoding with --encoding.")
        is_row = is_row.when(joined.contains(_REPLACEMENT), undecoded)
    return is_row.when(starts_alike, ~content.isin("", *contents)).otherwise(True)


def _failure(fault: str, remedy: str) -> Column:
    """Fail the job. Spark knows no line numbers, and the row itself may be private."""
    said = F.lit(f": {fault}. {remedy} With --engine local, this message names the line.{CLOSE}")
    return F.raise_error(F.concat(F.lit(OPEN), F.col("_metadata.file_name"), said))


def lay_out_many(
    session: SparkSession, listing: Listing, source: Source, budget: int
) -> list[tuple[InputFile, CsvText]]:
    """Do what `csv_text.lay_out` does, for more files than the driver should open one by one.

    The executors give each file a *signature*: its first line, and whether it shows any oddity that bears on its
    layout. The driver opens a few files of each signature, and they speak for the others if they agree. A file that
    it has not opened gets a text with no body.
    """
    signatures = _signatures(session, listing, source)
    groups: dict[Hashable, list[InputFile]] = {}
    for file in listing.files:  # one with no signature, as if it is empty, is a group of its own
        groups.setdefault(signatures.get(file.path, file.path), []).append(file)

    opened = set(listing.files[:_OPENED])  # whose rows show the decimal marks
    speakers: dict[InputFile, InputFile] = {}
    for files in groups.values():
        sample = files[:: -(-len(files) // _OPENED)]
        if len(sample) < len(files) and _speak_for_all(sample, source):
            opened.update(sample)
            speakers |= dict.fromkeys(files, sample[0])
        else:
            opened.update(files)

    texts = dict(csv_text.lay_out([file for file in listing.files if file in opened], source, budget))
    for file, speaker in speakers.items():
        if file not in opened:
            texts[file] = texts[speaker]._replace(path=file.path, body=b"", is_whole=False)
    return [(file, texts[file]) for file in listing.files if file in texts]


def _speak_for_all(sample: Sequence[InputFile], source: Source) -> bool:
    """Tell whether the files agree on a layout that their signature shows: with the header first, and tidy quotes."""
    layouts = set()
    for file in sample:
        text = csv_text.text_of(file, source, csv_text.LEAST_SAMPLE)
        if text is None or text.lines_above > bool(text.layout.header) or text.layout.above or text.layout.below:
            return False
        layouts.add(text.layout)
    return len(layouts) == 1 and not any(layout.quoting.is_loose or layout.quoting.is_plain for layout in layouts)


def _signatures(session: SparkSession, listing: Listing, source: Source) -> dict[str, Hashable]:
    """Scan the files as lines of text, on the executors, and return the signature of each by its path."""
    from pyspark.sql import functions as F

    lines = load(session, session.read.format("text"), listing, listing.files, {})
    lines = lines.selectExpr("value", "_metadata", "monotonically_increasing_id() as position")
    found = lines.groupBy(F.col("_metadata.file_path").alias("uri")).agg(*map(F.expr, _SIGNATURE_SQL)).collect()
    files = {_without_scheme(file.path): file for file in listing.files}
    signatures: dict[str, Hashable] = {}
    for row in found:
        if file := files.get(_without_scheme(unquote(row.uri))):
            line_ends = file.size - row.text_bytes
            may_be_cut = not file.codec and {line_ends, line_ends - _MARK_BYTES}.isdisjoint([row.lines, 2 * row.lines])
            header = row.first_line if source.header else None
            signatures[file.path] = (header, row.has_open_quote, row.has_backslash_quote, row.is_not_utf8, may_be_cut)
    return signatures


def _without_scheme(path: str) -> str:
    scheme, _, rest = path.partition(":/")
    return (rest if len(scheme) > 1 and rest and "/" not in scheme else path).lstrip("/")
