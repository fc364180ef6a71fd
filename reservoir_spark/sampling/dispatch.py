"""Running a job on the engine that its plan names. This is the one place where a run starts again on Spark."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar, cast

from reservoir_spark.core.request import Request
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.protocol.row_source import Engine
from reservoir_spark.runtime.failures import NotNativeError, redact
from reservoir_spark.sampling.plan import Demands, Plan, Unlisted, plan

Result = TypeVar("Result")


def plan_locally(
    local: Engine, request: Request, source: Unlisted, demands: Demands, output: str | None, *, reads_all: bool = True
) -> Plan:
    """List an input with the local engine, as far as that can, and plan its draw. An update never `reads_all` again."""
    try:
        inputs = local.find(source.paths, source.settings, output and local.locations.resolve(output))
    except NotNativeError as refusal:
        return plan(request, source._replace(obstacle=redact(str(refusal))), demands)
    return plan(request, local.examined(inputs, reads_all=reads_all), demands)


def refusing_spark_plans(local: Engine, request: Request, demands: Demands) -> Callable[[Inputs], None]:
    """The check for a local update, which lists its input itself. It leaves the job to Spark if its plan says so."""

    def check(inputs: Inputs) -> None:
        if reason := plan(request, local.examined(inputs, reads_all=False), demands).spark_reason:
            raise NotNativeError(reason)

    return check


def on_planned_engine(planned: Plan, locally: Callable[[Inputs], Result], on_spark: Callable[[str], Result]) -> Result:
    """Run a draw on the engine that its plan names."""
    return on_either_engine(planned.spark_reason, lambda: locally(cast(Inputs, planned.source)), on_spark)


def on_either_engine(reason: str | None, locally: Callable[[], Result], on_spark: Callable[[str], Result]) -> Result:
    """Run a job locally unless there is a reason for Spark, which `on_spark` is then given.

    Some reasons only the data can reveal, such as a value that only Spark can read or spell. A local run has then
    printed and published nothing, so the job can start again.
    """
    if not reason:
        try:
            return locally()
        except NotNativeError as refusal:
            reason = redact(str(refusal))
    return on_spark(reason)
