"""Users' text as SQL constants."""

import re
from typing import Any

from reservoir_spark.errors import UsageError

SAME_THROUGH_TEXT = ("string", "byte", "short", "integer", "long", "decimal", "double", "boolean", "date")
_PART = r"`(?:[^`]|``)+`|\w+"


def literal(text: str) -> str:
    """A string constant. Hex needs no escaping, whatever the parser's settings and variable substitution."""
    return f"CAST(X'{text.encode('utf-8', 'replace').hex()}' AS STRING)"


def as_written(spark: Any, sql: str) -> str:
    """SQL with users' text in it, in a form that comes through the session's variable substitution unchanged.

    Spark replaces `${name}` even within quotes, and has no escape. But it looks only once, so a variable that is not
    set keeps the two characters apart for just long enough.
    """
    substitutes = "${" in sql and spark.conf.get("spark.sql.variable.substitute").lower() == "true"
    return sql.replace("${", "$${reservoir-spark.nothing}{") if substitutes else sql


def quoted(name: str) -> str:
    """A column name as an identifier."""
    return "`" + name.replace("`", "``") + "`"


def name_parts(name: str) -> list[str]:
    """The catalog, database and table in a name, as far as it has them."""
    if not re.fullmatch(rf"\s*({_PART})(\s*\.\s*({_PART}))*\s*", name):
        raise UsageError(f"{name!r} is no table's name. Write db.table, with backticks around any unusual part")
    return [part[1:-1].replace("``", "`") if part[0] == "`" else part for part in re.findall(_PART, name)]


def table_name(parts: list[str]) -> str:
    """A table's name as a user would write it."""
    return ".".join(map(quoted, parts))


def table_sql(spark: Any, name: str) -> str:
    """A table's name as the user gave it, for the session to parse."""
    return as_written(spark, table_name(name_parts(name)))


def type_sql(kind: Any) -> str:
    """One of Spark's types, with the names of its fields quoted."""
    if kind.typeName() == "struct":
        return f"STRUCT<{', '.join(f'{quoted(field.name)}: {type_sql(field.dataType)}' for field in kind)}>"
    if kind.typeName() == "array":
        return f"ARRAY<{type_sql(kind.elementType)}>"
    if kind.typeName() == "map":
        return f"MAP<{type_sql(kind.keyType)}, {type_sql(kind.valueType)}>"
    return "TIMESTAMP_LTZ" if kind.typeName() == "timestamp" else str(kind.simpleString())
