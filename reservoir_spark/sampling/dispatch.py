"""Running a draw on the engine that its plan names. This is the one place where a run starts again on Spark."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar, cast

from reservoir_spark.core.request import Request
from reservoir_spark.engines.sources import Engine
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.runtime.failures import NotNativeError, redact
from reservoir_spark.sampling.plan import Demands, Plan, Unlisted, plan

Result = TypeVar("Result")


def plan_locally(local: Engine, request: Request, source: Unlisted, demands: Demands, output: str | None) -> Plan:
    """List an input with the local engine, as far as that can, and plan its draw."""
    try:
        inputs = local.find(source.paths, source.settings, output and local.locations.resolve(output))
    except NotNativeError as refusal:
        return plan(request, source._replace(obstacle=redact(str(refusal))), demands)
    return plan(request, inputs, demands)


def on_planned_engine(planned: Plan, locally: Callable[[Inputs], Result], on_spark: Callable[[str], Result]) -> Result:
    """Run a job locally if its plan allows, and else give `on_spark` the reason.

    Some reasons only the data can reveal: a sample's size in bytes, or a value that only Spark can read or spell. A
    local run has then printed and published nothing, so the job can start again.
    """
    if planned.spark_reason:
        return on_spark(planned.spark_reason)
    try:
        return locally(cast(Inputs, planned.source))
    except NotNativeError as refusal:
        reason = redact(str(refusal))
    return on_spark(reason)
