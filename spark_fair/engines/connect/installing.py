"""Making sure that the server's Python runs this very edition of the package."""

from __future__ import annotations

import tempfile
import uuid
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from spark_fair.engines.connect.edition import OTHER_EDITION, edition, sources, unfit_server
from spark_fair.kernels.machine_code import BUILT, machine_code

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_READY: WeakSet[SparkSession] = WeakSet()


def install(session: SparkSession) -> None:
    """Send the package, with its compiled kernels, if the server lacks it or has another edition."""
    if session in _READY:
        return
    if fault := _server_fault(session, is_sent=False):
        try:
            _send(session)
        except Exception as error:
            raise unfit_server(f"{fault}, and it takes no artifact") from error
        if fault := _server_fault(session, is_sent=True):
            raise unfit_server(fault)
    _READY.add(session)


def _server_fault(session: SparkSession, *, is_sent: bool) -> str:
    """Say why a worker on the server cannot run this edition, or return an empty text if it can.

    A worker may still hold a copy that an earlier session sent. That counts as a fault, since a new worker lacks it.
    """
    wanted = edition()
    other_edition = OTHER_EDITION

    def look(_: Any) -> Iterator[Any]:
        """Try the imports on a worker. This function is sent whole, so it may use nothing of this module."""
        import sys

        import pyarrow as pa

        try:
            from spark_fair.engines import cluster  # which needs the libraries that the passes need
            from spark_fair.engines.connect.edition import edition as installed

            fault = "" if installed() == wanted else other_edition
        except ImportError as error:
            fault = other_edition if str(error.name).startswith("spark_fair.") else f"cannot import {error.name}"
        if fault:
            for name in [name for name in sys.modules if name.partition(".")[0] == "spark_fair"]:
                del sys.modules[name]
        elif not is_sent and f"spark_fair_{wanted}_" in cluster.__file__:
            fault = "cannot import spark_fair"
        yield pa.record_batch([pa.array([fault])], names=["fault"])

    return session.range(1, numPartitions=1).mapInArrow(look, "fault string").collect()[0][0]


def _send(session: SparkSession) -> None:
    built = {f"spark_fair/kernels/{BUILT}/{name}": content for name, content in machine_code().items()}
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/spark_fair_{edition()}_{uuid.uuid4().hex[:8]}.zip"  # a server's sessions may share names
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in (dict(sources()) | built).items():
                archive.writestr(name, content)
        session.addArtifacts(path, pyfile=True)
