"""Seeing through `VectorAssembler`, to the plain columns that it has put in a vector.

Spark takes longer to build the vectors, and to hand them to Python, than all passes of a fit take. A frame that still
has the columns gives the same numbers without that.
"""

from __future__ import annotations

import json
from collections import Counter
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from spark_fair.engines import private

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

# These steps of a plan hand on each row whole, or not at all. A join or a union could part a vector from its columns.
_KEEPING_ROWS = {
    "Filter",
    "GlobalLimit",
    "LocalLimit",
    "Project",
    "Repartition",
    "RepartitionByExpression",
    "Sample",
    "Sort",
    "SubqueryAlias",
    "View",
}
_ASSEMBLER = "org.apache.spark.ml.feature.VectorAssembler$"
_PLAIN_TYPES = ("double", "float", "long", "integer", "short", "byte", "boolean")


def assembled_columns(frame: DataFrame, name: str) -> list[str] | None:
    """Return the columns of `frame` from which VectorAssembler has made its column `name`, in their order.

    Returns None unless the frame's plan shows that, and shows that it still has each of them unchanged.
    """
    with suppress(Exception):  # the plan is no public interface
        plan = private.query_of(frame).analyzed()
        call = _origin(plan, name)
        if call.function().getClass().getName().startswith(_ASSEMBLER) and call.references().subsetOf(plan.outputSet()):
            names = _plain_arguments(json.loads(call.children().head().toJSON()))
            copies = Counter(column.lower() for column in frame.columns)
            if names and all(copies[column.lower()] == 1 for column in names):
                return names
    return None


def _origin(plan: Any, name: str) -> Any:
    """Return the expression that computes a column. Raises an error if no projection above the last join does so."""
    column = plan.output().apply(plan.schema().fieldIndex(name))
    while plan.nodeName() in _KEEPING_ROWS and plan.child().outputSet().contains(column):
        plan = plan.child()
    named = plan.projectList().apply(plan.schema().fieldIndex(name))
    if not named.exprId().equals(column.exprId()):
        raise LookupError(name)
    return named.child()


def _plain_arguments(nodes: list[dict[str, Any]]) -> list[str] | None:
    """Name the fields of a struct, given as its `nodes`, if each is a column of numbers that is at most cast."""
    names = []
    for node in nodes:
        kind = node["class"].rpartition(".")[2]
        if kind == "AttributeReference" and node["dataType"] in _PLAIN_TYPES:
            names.append(node["name"])
        elif kind not in ("CreateNamedStruct", "Literal") and (kind, node.get("dataType")) != ("Cast", "double"):
            return None
    return names if nodes[0]["num-children"] == 2 * len(names) else None
