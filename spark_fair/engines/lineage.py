"""The files that a Spark DataFrame reads."""

from __future__ import annotations

from typing import TYPE_CHECKING
from urllib.parse import unquote

from spark_fair.engines import private
from spark_fair.engines.adapter import adapter_of

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def files_behind(frame: DataFrame) -> list[str]:
    """List one file from each folder that the frame reads.

    Spark names no files for the parts of a frame that are persisted. Only a classic session shows them, in its plan.
    """
    files = frame.inputFiles()
    if not files and adapter_of(frame.sparkSession).has_jvm:
        leaves = private.query_of(frame).analyzed().collectLeaves()
        scans = (leaf for leaf in map(leaves.apply, range(leaves.size())) if leaf.nodeName() == "LogicalRelation")
        for relation in (scan.relation() for scan in scans):
            if relation.getClass().getSimpleName() == "HadoopFsRelation":
                files += relation.inputFiles()
    return [unquote(file) for file in {file.rpartition("/")[0]: file for file in files}.values()]
