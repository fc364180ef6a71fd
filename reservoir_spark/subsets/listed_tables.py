"""Listing the tables of a subset that are given by path or by name."""

from __future__ import annotations

from collections.abc import Mapping

from reservoir_spark.core.names import outer_names
from reservoir_spark.core.request import Request
from reservoir_spark.engines.engine import Engine
from reservoir_spark.engines.planning import why_spark_reads
from reservoir_spark.formats import peek
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import TEXT_FORMATS
from reservoir_spark.sampling.named_columns import check_named_columns
from reservoir_spark.sampling.plan import Demands, InputSpec, plan
from reservoir_spark.subsets.linked_tables import LinkedTables, naming
from reservoir_spark.subsets.open_tables import OpenTable, open_listed


def unlisted(linked: LinkedTables) -> dict[str, InputSpec]:
    """The tables that are no frames."""
    tables = linked.tables.items()
    return {name: InputSpec(table.data, table.settings) for name, table in tables if isinstance(table.data, list)}


def asks_for_spark(linked: LinkedTables, request: Request, demands: Demands) -> str | None:
    """Why the settings alone call for Spark, if they do."""
    return next(filter(None, (plan(request, one, demands).spark_reason for one in unlisted(linked).values())), None)


def list_on(engine: Engine, linked: LinkedTables, output: str | None) -> dict[str, Inputs]:
    """The tables as an engine lists them."""
    listed = {}
    for name, source in unlisted(linked).items():
        with naming(name):
            listed[name] = engine.find(source.paths, source.settings, output)
    return listed


def check_listed(linked: LinkedTables, request: Request, listed: Mapping[str, Inputs]) -> None:
    """Fail on an unknown column, wherever that shows without reading rows."""
    for name, inputs in listed.items():
        with naming(name):
            check_named_columns(Request(linked.keys_of(name), 0), inputs)
            if name == linked.root:
                check_named_columns(request, inputs)


def opened(
    engine: Engine, linked: LinkedTables, request: Request, listed: Mapping[str, Inputs]
) -> dict[str, OpenTable]:
    """The listed tables, in an order of counting in which an unknown column shows as early as it can."""

    def turn(name: str) -> int:
        inputs, keys = listed[name], linked.keys_of(name).key
        if inputs.format not in TEXT_FORMATS:
            return 3 if why_spark_reads(inputs) else 0  # footers are quick to read, and a frame's rows are not
        wanted = ({outer.lower() for outer in outer_names([key])} for key in keys)
        return 2 if all(peek.may_have(inputs, inputs.files[:1], names) for names in wanted) else 1

    tables = {}
    for name in sorted(listed, key=turn):
        roots, where = (request, linked.where) if name == linked.root else (None, None)
        with naming(name):
            tables[name] = open_listed(engine, listed[name], linked.keys_of(name), roots, where)
    return tables
