"""Every name of Spark that we use and that is no part of its public interface.

A function here either says what it falls back on, or has a test in `tests/engines/test_private.py` that fails on a
Spark that lacks its names. Nothing of Spark is imported until a function is called.
"""

from __future__ import annotations

from contextlib import suppress
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyspark import RDD, SparkConf, SparkContext
    from pyspark.sql import DataFrame, SparkSession


def spark_home() -> str:
    """Return the folder of the Spark that pyspark would start."""
    from pyspark.find_spark_home import _find_spark_home

    return _find_spark_home()


def launch_gateway(conf: SparkConf, output: IO[str]) -> Any:
    """Start a JVM that prints to `output`, and return py4j's gateway to it, whose `proc` is the process."""
    from pyspark import java_gateway

    return java_gateway.launch_gateway(conf, {"stdout": output, "stderr": output})


def has_gateway() -> bool:
    """Tell whether pyspark has a JVM in this process."""
    from pyspark import SparkContext

    return SparkContext._gateway is not None


def attach_gateway(gateway: Any) -> Any:
    """Give pyspark this gateway unless it has one, and return the view of its JVM. With None it finds its own."""
    from pyspark import SparkContext

    SparkContext._ensure_initialized(gateway=gateway)
    return SparkContext._jvm


def detach_gateway() -> None:
    """Make pyspark forget its JVM, so that the next session starts another."""
    from pyspark import SparkContext

    SparkContext._gateway = SparkContext._jvm = None


def has_context() -> bool:
    """Tell whether a SparkContext is running in this process."""
    from pyspark import SparkContext

    return SparkContext._active_spark_context is not None


def jvm_of(session: SparkSession) -> Any:
    """Return py4j's view of the JVM of a classic session."""
    return session._jvm


def hadoop_settings(session: SparkSession) -> Any:
    """Return Hadoop's `Configuration` as the readers of a classic session see it, with the session's own settings."""
    return session._jsparkSession.sessionState().newHadoopConf()


def query_of(frame: DataFrame) -> Any:
    """Return the JVM's `QueryExecution` of a classic frame. Its plans are private too, so callers fall back."""
    return frame._jdf.queryExecution()


def unpickled(cells: DataFrame, context: SparkContext) -> RDD:
    """Return the objects that are pickled in the one binary column of `cells`, as an RDD of `context`.

    The JVM hands each cell on as it is. `DataFrame.rdd` would recode its bytes as text, at 100 MB a second.
    """
    from pyspark import RDD
    from pyspark.serializers import CPickleSerializer

    encoder = jvm_of(cells.sparkSession).org.apache.spark.sql.Encoders.BINARY()
    return RDD(getattr(cells._jdf, "as")(encoder).javaRDD(), context, CPickleSerializer())


def with_variables(context: SparkContext, defaults: dict[str, str]) -> SparkContext:
    """Return a twin of `context` whose Python tasks have these environment variables, unless the session sets them.

    Spark keeps a pool of Python workers for each set of variables. So the twin's tasks get workers that run nobody
    else's, and that Spark ends once they are idle.
    """
    twin = object.__new__(type(context))  # A context refuses to be copied, lest it be sent to an executor.
    vars(twin).update(vars(context), environment=defaults | context.environment)
    return twin


def silence_accumulators(context: SparkContext) -> None:
    """Keep the server of accumulators from printing a trace if the JVM dies. This falls back on doing nothing."""
    with suppress(AttributeError):
        context._accumulatorServer.handle_error = lambda *_: None  # type: ignore


def java_trace(error: Exception) -> str:
    """Return the JVM's stack trace that an error of Spark holds beside its message. This falls back on no text."""
    return getattr(error, "_stackTrace", None) or getattr(error, "stackTrace", None) or ""


def clear_saved_stage(writer: Any, path: str) -> None:
    """Delete a saved stage as `writer`, an `MLWriter` of a classic session, does before it overwrites one."""
    writer._handleOverwrite(path)


def clear_saved_stage_on_server(path: str) -> None:
    """Have the Spark Connect server of the active session delete a saved stage."""
    from pyspark.ml.connect.readwrite import RemoteMLWriter

    RemoteMLWriter.handleOverwrite(path, True)
