"""Users' names and text within SQL that Spark will parse.

Spark replaces each `${...}` in SQL by a setting or an environment variable before it parses, within quotes too. So
quoting is enough only for `col` and `select`, which parse no SQL. An alias has no safe form: use `toDF` for it.
"""

from spark_fair.inputs.tables.values.names import quoted


def text_sql(text: str) -> str:
    """Write the SQL of a constant text, as bytes, so that no character of it has a meaning."""
    return f"cast(X'{text.encode().hex()}' as string)"


def name_sql(*path: str) -> str:
    """Write the SQL that names a column, or with several names a field within it, or a table within its database."""
    name = ".".join(map(quoted, path))
    return f"IDENTIFIER({text_sql(name)})" if "${" in name else name
