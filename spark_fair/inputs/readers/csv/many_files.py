"""Laying out more CSV files than the driver should open one by one.

The executors give each file a *signature*: its first line, and whether it shows any oddity that bears on its layout.
The driver opens a few files of each signature, and they speak for the others if they agree.
"""

from collections.abc import Hashable, Sequence
from urllib.parse import unquote

from pyspark.sql import SparkSession

from spark_fair.inputs.readers.csv import csv_files
from spark_fair.inputs.readers.csv.layout import Text
from spark_fair.inputs.readers.files import InputFile, Listing
from spark_fair.inputs.readers.spark import load
from spark_fair.inputs.readers.spec import Source

_OPENED = 16  # The driver opens this many files of each signature.
_BYTE_ORDER_MARK = 3  # Spark leaves these bytes out of a file's first line.
_FEATURES = (
    "min_by(xxhash64(value), if(_metadata.file_block_start = 0, position, null)) as first_line",
    """max(pmod(length(value) - length(replace(value, '"')), 2) = 1) as has_open_quote""",
    """max(contains(value, chr(92) || '"')) as has_backslash_quote""",
    "max(value rlike '\\\\x{FFFD}') as is_not_utf8",
    "sum(octet_length(value)) as text_bytes",
    "count(*) as lines",
)


def lay_out(session: SparkSession, listing: Listing, source: Source, budget: int) -> list[tuple[InputFile, Text]]:
    """Do what `csv_files.lay_out` does. A file that the driver has not opened gets a text with no body."""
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

    texts = dict(csv_files.lay_out([file for file in listing.files if file in opened], source, budget))
    for file, speaker in speakers.items():
        if file not in opened:
            texts[file] = texts[speaker]._replace(path=file.path, body=b"", is_whole=False)
    return [(file, texts[file]) for file in listing.files if file in texts]


def _speak_for_all(sample: Sequence[InputFile], source: Source) -> bool:
    """Tell whether the files agree on a layout that their signature shows: with the header first, and tidy quotes."""
    layouts = set()
    for file in sample:
        text = csv_files.text_of(file, source, csv_files.LEAST_SAMPLE)
        if text is None or text.lines_above > bool(text.layout.header) or text.layout.above or text.layout.below:
            return False
        layouts.add(text.layout)
    return len(layouts) == 1 and not any(layout.quoting.is_loose or layout.quoting.is_plain for layout in layouts)


def _signatures(session: SparkSession, listing: Listing, source: Source) -> dict[str, Hashable]:
    """Scan the files as lines of text, on the executors, and return the signature of each by its path."""
    from pyspark.sql import functions as F

    lines = load(session, session.read.format("text"), listing, listing.files, {})
    lines = lines.selectExpr("value", "_metadata", "monotonically_increasing_id() as position")
    found = lines.groupBy(F.col("_metadata.file_path").alias("uri")).agg(*map(F.expr, _FEATURES)).collect()
    files = {_without_scheme(file.path): file for file in listing.files}
    signatures: dict[str, Hashable] = {}
    for row in found:
        if file := files.get(_without_scheme(unquote(row.uri))):
            line_ends = file.size - row.text_bytes
            may_be_cut = not file.codec and {line_ends, line_ends - _BYTE_ORDER_MARK}.isdisjoint(
                [row.lines, 2 * row.lines]
            )
            header = row.first_line if source.header else None
            signatures[file.path] = (header, row.has_open_quote, row.has_backslash_quote, row.is_not_utf8, may_be_cut)
    return signatures


def _without_scheme(path: str) -> str:
    scheme, _, rest = path.partition(":/")
    return (rest if len(scheme) > 1 and rest and "/" not in scheme else path).lstrip("/")
