"""Spark's and Arrow's failures to read an input or to start Python, as one line that names the cause."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from spark_fair.engines import private
from spark_fair.errors import DEAD_JVM, InputError, SparkFairError, StoreError
from spark_fair.storage.location import may_pass

# A check that runs inside a Spark query puts its message between these, to be found again in the stack trace.
OPEN = "<<spark-fair: "
CLOSE = " :spark-fair>>"

_CHANGED = "An input file vanished while it was being read. Run again once the input is complete"
_CAUSES = [
    (rf"{OPEN}([^\n]*?){CLOSE}", "{}"),
    (r"spark_fair\.errors\.InputError: ([^\n]*)", "{}"),
    (r"(\S+) is not a Parquet file", "{} is truncated, or is not a Parquet file."),
    (r"Could not read footer for file: (?:\w+\{path=)?([^;\s]+)", "{} is truncated, or is not of the format given."),
    (r"Malformed ORC file (\S+)", "{} is truncated, or is not an ORC file."),
    (r"org\.apache\.orc\.protobuf\.Invalid()", "An input file is truncated, or is not an ORC file.{}"),
    (
        r"native zStandard library not available()",
        "This Spark cannot read zstd text.{} Use --engine local, or unpack the file or pack it with gzip.",
    ),
    (r"EOFException: (Unexpected end of [^\n]*)", "A compressed input file is truncated: {}."),
    (r"Malformed records are detected in ([a-z ]+)", "The input has a malformed or truncated record, found in {}."),
    (r"FileNotFoundException: (File (?![^\n]*(?:_temporary|blockmgr))[^\n]*does not exist)", _CHANGED + ": {}."),
    (r"\[CANNOT_MERGE_(?:SCHEMAS|INCOMPATIBLE_DATA_TYPE)\]()", "The input files give one column different types.{}"),
    (r"\[FAILED_READ_FILE[.\w]*\] Encountered error while reading file (\S+?)\.?\s", "{} is damaged or unreadable."),
    (r"\[(?:CAST_INVALID_INPUT|DIVIDE_BY_ZERO)\] ([^\n]*?\.)(?: [A-Z]|\n)", "A filter or query failed on a row: {}"),
]
_SHIP_ARCHIVE = "Ship the environment archive with --archives and point PYSPARK_PYTHON into it"
_EXECUTOR_FAULTS = [
    (r"No module named '(spark_fair)[.']", "cannot import {}. Pass spark-fair's zip with --py-files"),
    (r"(?:No module named '|PACKAGE_NOT_INSTALLED\] )([\w.]+)", "cannot import {}. " + _SHIP_ARCHIVE),
    (r'Cannot run program "([^"\n]*python[^"\n]*)"', "did not start as {}. " + _SHIP_ARCHIVE),
]
_LIMITS = [
    (
        r"bigger than spark\.driver\.maxResultSize \(([^)]*)\)",
        "A result is larger than spark.driver.maxResultSize ({}). Raise that setting, say to 4g, and run again.",
    ),
    (
        r"java\.lang\.OutOfMemoryError: ?([^\n]*)",
        "Spark ran out of memory ({}). Raise spark.driver.memory, or on a cluster spark.executor.memory.",
    ),
]
_PLANNING_ERRORS = ("AnalysisException", "ParseException")
_SHOWN_CHARACTERS = 500  # of another program's message


@contextmanager
def translate_errors() -> Iterator[None]:
    """Raise InputError for a failure that the input caused, explain what executors lack, and let every other pass."""
    try:
        yield
    except SparkFairError:
        raise
    except Exception as error:
        _check_executors(error)
        _check_limits(error)
        _check_store(error)
        message = _explain(error)
        if message is None:
            raise
        raise InputError(message) from error


def first_line(error: BaseException) -> str:
    """Return the error's own words, without Spark's codes and query plans."""
    java = getattr(error, "java_exception", None)
    text = str(error) if java is None else str(java.getMessage() or java.toString())
    line = next((line for line in text.splitlines() if line.strip()), type(error).__name__)
    return re.sub(r"^\[[A-Z_.0-9]+\] | ?SQLSTATE: \w+|; line \d+ pos \d+;?", "", line).strip()[:_SHOWN_CHARACTERS]


def is_from_spark(error: Exception) -> bool:
    """Tell whether Spark, or the bridge to its JVM, raised this error."""
    return type(error).__module__.startswith(("pyspark", "py4j"))


def _check_executors(error: Exception) -> None:
    if not is_from_spark(error):
        return
    for pattern, fault in _EXECUTOR_FAULTS:
        if found := re.search(pattern, str(error)):
            raise SparkFairError(
                f"The executors' Python {fault.format(found[1])}, or install spark-fair on every node. "
                "See docs/deployment.md."
            ) from error


def _check_limits(error: Exception) -> None:
    if said := re.search(r"SparkFairError: (The Spark Connect server[^\n]*)", str(error)):
        raise SparkFairError(said[1]) from error
    if type(error).__name__ == "Py4JNetworkError" or type(error.__context__).__name__ == "Py4JNetworkError":
        raise SparkFairError(DEAD_JVM) from error
    if not is_from_spark(error):
        return
    for pattern, message in _LIMITS:
        if found := re.search(pattern, str(error)):
            raise SparkFairError(message.format(found[1])) from error


def _check_store(error: Exception) -> None:
    """Spark calls any file that it failed to read damaged, so look among the causes for a store's passing fault."""
    if is_from_spark(error):
        for cause in re.findall(r"^Caused by: ((?:java\.(?:io|net)|org\.apache\.hadoop)\.[^\n]*)", _trace(error), re.M):
            if may_pass(OSError(cause)):
                raise StoreError(
                    f"A file system failed, perhaps for the moment only: {cause[:_SHOWN_CHARACTERS]}"
                ) from error


def _trace(error: Exception) -> str:
    return f"{error}\n{private.java_trace(error)}"


def _explain(error: Exception) -> str | None:
    if not is_from_spark(error):
        return None
    text = _trace(error)
    for pattern, message in _CAUSES:
        if found := re.search(pattern, text):
            return message.format(found[1])
    if type(error).__name__ in _PLANNING_ERRORS:
        return f"Spark cannot read the input: {first_line(error)}"
    return None
