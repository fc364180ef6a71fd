"""`--schema` as a schema, for the DDL that means the same to every release of Spark."""

from __future__ import annotations

import re
from contextlib import suppress

from reservoir_spark.core.types import Field, Schema, Type, array_of, map_of, struct_of

_PLAIN = {name: name for name in ("boolean", "byte", "short", "integer", "long", "float", "double", "string", "date")}
_PLAIN |= {"tinyint": "byte", "smallint": "short", "int": "integer", "bigint": "long", "real": "float"}
_PLAIN |= {"timestamp": "timestamp", "timestamp_ltz": "timestamp", "timestamp_ntz": "timestamp_ntz"}
_TOKEN = re.compile(r"`(?:[^`]|``)+`|\w+|\S", re.ASCII)


def parse_ddl(text: str) -> Schema | None:
    """The columns of `name TYPE, ...` or of `STRUCT<...>`. None for any other text, of which Spark is the judge."""
    tokens = _TOKEN.findall(text)[::-1]
    with suppress(ValueError, LookupError):
        is_struct = [token.lower() for token in tokens[-2:]] == ["<", "struct"] and tokens[0] == ">"
        tokens = tokens[1:-2] if is_struct else tokens
        fields = _fields(tokens, is_struct)
        return None if tokens else fields
    return None


def _fields(tokens: list[str], may_have_colons: bool) -> Schema:
    """Take a list of fields from the tokens, which stand in reverse order."""
    fields: list[Field] = []
    while not fields or _takes(tokens, ","):
        name = tokens.pop()
        if not re.fullmatch(r"`.+`|[A-Za-z_]\w*", name, re.ASCII | re.DOTALL):
            raise ValueError
        if may_have_colons:
            _takes(tokens, ":")
        fields.append(Field(name[1:-1].replace("``", "`") if name[0] == "`" else name, _type(tokens)))
    if len({field.name.lower() for field in fields}) < len(fields):
        raise ValueError
    return tuple(fields)


def _type(tokens: list[str]) -> Type:
    name = tokens.pop().lower()
    if name in ("decimal", "dec", "numeric"):
        return _decimal(tokens) if _takes(tokens, "(") else "decimal(10,0)"
    if not _takes(tokens, "<"):
        return _PLAIN[name]
    if name == "struct":
        kind = struct_of(_fields(tokens, may_have_colons=True))
    elif name == "array":
        kind = array_of(_type(tokens))
    elif name == "map" and _type(tokens) == "string" and _takes(tokens, ","):
        kind = map_of("string", _type(tokens))
    else:
        raise ValueError
    if not _takes(tokens, ">"):
        raise ValueError
    return kind


def _decimal(tokens: list[str]) -> Type:
    precision = int(tokens.pop())
    scale = int(tokens.pop()) if _takes(tokens, ",") else 0
    if not (_takes(tokens, ")") and max(1, scale) <= precision <= 38):
        raise ValueError
    return f"decimal({precision},{scale})"


def _takes(tokens: list[str], mark: str) -> bool:
    """Take the next token if it is this mark."""
    return tokens[-1:] == [mark] and bool(tokens.pop())
