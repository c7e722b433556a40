"""The one place that tells a classic SparkSession from one of Spark Connect."""

from __future__ import annotations

from typing import TYPE_CHECKING

from spark_fair.engines.adapter import Adapter

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def adapter_of(session: SparkSession) -> Adapter:
    """Return the adapter for `session`, whose class may be a platform's own subclass, as on Dataproc."""
    if any(base.__module__.startswith("pyspark.sql.connect") for base in type(session).__mro__):
        from spark_fair.engines.connect.adapter import ConnectAdapter

        return ConnectAdapter(session)
    from spark_fair.engines.spark.adapter import ClassicAdapter

    return ClassicAdapter(session)
