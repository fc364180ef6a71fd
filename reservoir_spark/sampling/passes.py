"""What a plan will read: each pass over the input, with its columns and its purpose."""

from __future__ import annotations

from typing import NamedTuple

from reservoir_spark.core.derivations import stored_names
from reservoir_spark.core.record import Route
from reservoir_spark.designs.methods import method_of
from reservoir_spark.engines.planning import why_spark_reads
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.sampling.changes import Comparison
from reservoir_spark.sampling.plan import Plan


class Pass(NamedTuple):
    """One pass. It `reads` footers, metadata, bytes, columns, chosen rows or saved rows; with no `columns`, all."""

    reads: str
    purpose: str
    columns: list[str] | None = None


def passes_of(planned: Plan) -> list[Pass]:
    """The passes in their order. None are known of an input that has not been listed."""
    source, request = planned.source, planned.request
    if isinstance(source, Inputs):
        return _of_draw(source, planned, planned.route)
    if not isinstance(source, Comparison) or planned.route is Route.UNCHANGED:
        return []
    if planned.route not in (Route.MERGE, Route.FOLLOW):
        return _of_draw(source.whole, planned, planned.route)
    passes = _of_draw(source.inputs, planned, Route.COUNT_THEN_FETCH)
    # A merge reads only the new files. So does following, unless the design or the filter needs the others.
    only_new = len(passes) if planned.route is Route.MERGE else int(not (request.design.by or source.on_rows))
    passes[:only_new] = [one._replace(purpose=f"{one.purpose}, in the new files") for one in passes[:only_new]]
    return [*passes, Pass("saved rows", "keep those that stay in the sample")]


def _of_draw(inputs: Inputs, planned: Plan, route: Route | None) -> list[Pass]:
    settings, request, design = inputs.settings, planned.request, planned.request.design
    output, named = list(settings.columns) or None, stored_names(settings.derive, [name for _, name in design.columns])
    if settings.reader == "spark" or why_spark_reads(inputs):
        return [
            Pass(
                "columns",
                "fill the reservoirs" if route is Route.ONE_PASS else "count the rows, and then choose and fetch them",
            )
        ]
    passes = [_counting(inputs)]
    terms = inputs.terms_on_data(settings.where)
    if settings.infer_types:
        passes.append(Pass("columns", "find the types of the columns"))
    if route is Route.SEARCH and terms:
        return [*passes, Pass("chosen rows", "try the filter on rows in random order, until k match")]
    if not planned.spark_reason and inputs.format in ("csv", "tsv", "json") and (terms or named):
        cut_out = _filtered_by(settings, named) if terms else named
        passes[0] = Pass(
            "bytes", f"count the rows, and keep the values of {', '.join(cut_out or ['the columns'])}", cut_out
        )
    elif terms:
        passes.append(
            Pass(
                "columns",
                "find the matches, and keep the values of the design's columns",
                _filtered_by(settings, named),
            )
        )
    elif named and inputs.file_format not in ("parquet", "arrow"):
        passes.append(Pass("columns", "keep the values of the design's columns", named))
    elif named:
        passes += [Pass("columns", purpose, named) for purpose in method_of(design).passes(design)]
    parts = [f" of the part {name}" for name in request.parts.names] if request.parts else [""]
    if route is Route.FILTER:
        return passes + [Pass("columns", f"filter for the rows{part}", output) for part in parts]
    return passes + [Pass("chosen rows", f"fetch the rows{part}", output) for part in parts]


def _counting(inputs: Inputs) -> Pass:
    if inputs.table and inputs.known_rows is not None:
        return Pass("metadata", "count the rows", [])
    has_footers = inputs.file_format in ("parquet", "orc", "arrow")
    return Pass("footers" if has_footers else "bytes", "count the rows", [])


def _filtered_by(settings: ReadSettings, named: list[str]) -> list[str] | None:
    from reservoir_spark.core.condition import names_in  # sqlglot is slow to import

    names = names_in(settings.where or "")
    return None if names is None else list(dict.fromkeys([*stored_names(settings.derive, names), *named]))
