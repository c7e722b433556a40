"""Telling a Spark Connect session from a classic one, and opening one without a JVM."""

from __future__ import annotations

import os
import re
import sys
from typing import TYPE_CHECKING, Any

from spark_fair.errors import InputError, SparkFairError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_PATIENCE = 10  # Seconds to wait for a server. The client itself would retry for ten minutes.


def running_session() -> SparkSession | None:
    module: Any = sys.modules.get("pyspark.sql.connect.session")
    if module is None:
        return None
    from pyspark.errors import PySparkRuntimeError

    try:
        return module.SparkSession.active()
    except PySparkRuntimeError:
        return None


def named_server() -> str | None:
    return os.environ.get("SPARK_REMOTE") or None


def connect(url: str) -> SparkSession:
    """Open a new session. Messages leave out the URL's parameters, which may hold a token."""
    shown = re.split(r"[;?]", url)[0].rstrip("/")
    try:
        import grpc
        from pyspark.sql import SparkSession
        from pyspark.sql.connect.client.core import DefaultChannelBuilder
    except (ImportError, RuntimeError):
        raise InputError("Spark Connect needs Spark 4's client: pip install 'spark-fair[connect]'.") from None
    if re.fullmatch(r"local(\[.*\])?", url):  # Spark starts a server of its own
        return SparkSession.builder.remote(url).getOrCreate()
    try:
        channel = DefaultChannelBuilder(url).toChannel()
    except Exception:
        raise InputError(
            f"{shown!r} is no address of a Spark Connect server, such as sc://HOST:15002. "
            "Correct --remote or SPARK_REMOTE, or unset it."
        ) from None
    with channel:
        ready = grpc.channel_ready_future(channel)
        try:
            ready.result(timeout=_PATIENCE)
        except grpc.FutureTimeoutError:
            ready.cancel()
            raise SparkFairError(
                f"No Spark Connect server answers at {shown}. Start it, or correct or unset --remote or SPARK_REMOTE."
            ) from None
    return SparkSession.builder.remote(url).create()


def disconnect(session: SparkSession) -> None:
    """End a session, and keep Spark from taking later ones of this process, or of its children, for remote."""
    try:
        session.stop()
    finally:
        os.environ.pop("SPARK_CONNECT_MODE_ENABLED", None)
