"""The plan of a run: its engine, its route and the reasons for both. Planning reads nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from reservoir_spark.core.record import Route
from reservoir_spark.core.request import Request
from reservoir_spark.designs.methods import method_of
from reservoir_spark.engines.planning import why_spark_reads
from reservoir_spark.errors import UsageError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.row_source import RowSource
from reservoir_spark.sampling.changes import UNTRACED, Comparison


class InputSpec(NamedTuple):
    """Paths and settings, before listing. Any `spark_reason` says why only Spark can list them."""

    paths: Sequence[PathLike]
    settings: ReadSettings
    spark_reason: str | None = None


class Demands(NamedTuple):
    """What a run asks for besides its draw. `spark` is why its flags or surroundings ask for Spark, if they do."""

    spark: str | None = None
    output_format: str | None = None


Source = InputSpec | Inputs | RowSource | Comparison
_NO_DEMANDS = Demands()


@dataclass(frozen=True)
class Plan:
    """A run's engine and route. Without a `spark_reason` the engine is local. A `route` of None is not known yet.

    `afresh_reason` says why an update keeps nothing of the saved sample, where its user should know.
    """

    request: Request
    source: Source
    spark_reason: str | None
    route: Route | None
    route_reason: str
    afresh_reason: str | None = None


def plan(request: Request, source: Source, demands: Demands = _NO_DEMANDS) -> Plan:
    """Choose the engine and the route for a draw or, if the source is a comparison, for an update."""
    if isinstance(source, Comparison):
        afresh_reason = source.obstacle or _why_not_followed(source)
        route, route_reason = (None, afresh_reason) if afresh_reason else _route_of_update(source)
        if route is None:
            route, route_reason = (
                _route_of_files(request, source.whole)[0],
                f"all is sampled afresh, since {route_reason}",
            )
        return Plan(request, source, _needs_spark(source.whole, demands), route, route_reason, afresh_reason)
    if isinstance(source, RowSource):
        route, route_reason = _route_of_rows(request, is_quick_to_count=source.is_quick_to_count)
        return Plan(request, source, "the input is a DataFrame", route, route_reason)
    if source.settings.estimate_population and not request.is_plain:
        needs_count = "other designs, splits and --exclude need the full count"
        raise UsageError(f"--estimate-population is for k uniform rows; {needs_count}. Leave it out")
    if isinstance(source, InputSpec):
        return Plan(request, source, _needs_spark(source, demands), None, "it depends on what Spark finds there")
    return Plan(request, source, _needs_spark(source, demands), *_route_of_files(request, source))


def _needs_spark(source: InputSpec | Inputs, demands: Demands) -> str | None:
    """Why Spark is asked for, or is needed to read an input or to write its sample."""
    asked = demands.spark or ("--reader spark was given" if source.settings.reader == "spark" else None)
    return asked or source.spark_reason or ("only Spark can write Avro" if demands.output_format == "avro" else None)


def _route_of_rows(request: Request, *, is_quick_to_count: bool) -> tuple[Route, str]:
    """The route of a DataFrame, a connector's table, or data in memory."""
    if is_quick_to_count:
        return Route.COUNT_THEN_FETCH, "the rows are quick to count"
    if request.is_plain and not too_many(request.design.target(0)):
        return Route.ONE_PASS, "k uniform rows need only a reservoir for each partition"
    return Route.COUNT_THEN_FETCH, "the design needs the count first"


def _route_of_files(request: Request, inputs: Inputs) -> tuple[Route, str]:
    design, settings = request.design, inputs.settings
    if inputs.snapshot.connector_reason or settings.reader == "spark" or why_spark_reads(inputs):
        return _route_of_rows(request, is_quick_to_count=False)
    if settings.estimate_population and settings.where:
        return (
            Route.SEARCH,
            "--estimate-population stops at k matches, unless they are rare or the filter is only on folders",
        )
    rows = None if settings.where else inputs.known_rows
    size_follows_count = not (
        design.key or design.budget or design.weight or design.quota or design.rates or design.allocation == "each"
    )
    if rows is not None and size_follows_count and not design.may_exceed and too_many(min(design.target(rows), rows)):
        return Route.FILTER, "the sample has more rows than can be listed"
    return Route.COUNT_THEN_FETCH, "the rows are chosen by their positions, and only those are fetched"


def _route_of_update(now: Comparison) -> tuple[Route | None, str]:
    """The route of an update, with its reason. None means that nothing of the saved sample can stay."""
    if now.changes is None:
        return Route.UNCHANGED, "the input is as the saved sample records it"
    if len(now.changes.new) == len(now.inputs.files):
        return None, "none of the recorded files is left"
    if now.same_columns and now.changes.only_adds and len(now.changes.new):
        return Route.MERGE, "the input has only gained files, whose sample is merged into the saved one"
    return Route.FOLLOW, "the input has lost rows, or has a new version or other columns"


def _why_not_followed(now: Comparison) -> str | None:
    """Why a sample that would have to be followed cannot be."""
    if _route_of_update(now)[0] is not Route.FOLLOW:
        return None
    if method_of(now.record.design).follow is None:
        return "a sample with a budget cannot be refilled when rows have gone or changed"
    return UNTRACED if now.record.basis is None or "origin" not in now.record.per_row else None
