"""`--explain`: the plan of a job, for people or as JSON. It reads no rows, writes nothing and starts no JVM."""

from __future__ import annotations

import json
from dataclasses import replace

from reservoir_spark.catalog.snapshot import partition_keys
from reservoir_spark.cli import pipe
from reservoir_spark.cli.job import Job
from reservoir_spark.cli.streams import print_text
from reservoir_spark.cli.surroundings import lists_alike
from reservoir_spark.core.record import Json, Route
from reservoir_spark.core.request import Request
from reservoir_spark.engines.engine import Engine
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.runtime.failures import NeedsSparkError, redact
from reservoir_spark.sampling.changes import Comparison, compare
from reservoir_spark.sampling.named_columns import check_named_columns
from reservoir_spark.sampling.passes import Pass, passes_of
from reservoir_spark.sampling.plan import Demands, InputSpec, Plan, plan
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.saved_sample import SavedSample
from reservoir_spark.saved.update import check_updatable

_FILES_SHOWN = 5
_READS = {
    "footers": "the footers",
    "metadata": "the table's metadata",
    "bytes": "every byte",
    "saved rows": "the saved rows",
    "earlier samples": "the earlier samples",
}


def print_plan(job: Job, request: Request, demands: Demands) -> None:
    """Print what the job would do."""
    planned = _plan_of(job, request, demands)
    passes = [Pass("bytes", "fill the reservoir", [])] if pipe.takes_one_pass(job) else passes_of(planned)
    if job.exclude:
        passes.insert(0, Pass("earlier samples", "find what --exclude leaves out", list(job.design.key)))
    facts = _facts(planned) | {"passes": [one._asdict() for one in passes]}
    print_text(redact(json.dumps(facts) if job.json else _as_text(facts, passes)))


def examined(source: InputSpec, output: str | None, *, reads_footers: bool = True) -> Inputs | InputSpec:
    """An input as far as it can be listed with no JVM, with any reason that it shows for Spark."""
    engine = Engine()
    try:
        return engine.examined(engine.find(source.paths, source.settings, output), reads_footers=reads_footers)
    except NeedsSparkError as refusal:
        return source._replace(spark_reason=str(refusal))


def _plan_of(job: Job, request: Request, demands: Demands) -> Plan:
    unlisted = InputSpec(job.inputs, replace(job.reading, index=None))  # which would be written to
    if job.command == "update":
        check_updatable(job.design, job.reading)
    if pipe.takes_one_pass(job):
        return Plan(request, unlisted, None, Route.ONE_PASS, "records from a pipe need only a reservoir")
    if pipe.is_piped(job):
        reason = "the pipe is first copied to a temporary file, whose format decides the rest"
        return replace(plan(request, unlisted, demands), route_reason=reason)
    if not lists_alike(job):
        return plan(request, unlisted, demands)
    planned, local = (
        plan(request, examined(unlisted, job.output, reads_footers=job.command != "update"), demands),
        Engine(),
    )
    if not isinstance(inputs := planned.source, Inputs):
        return planned
    check_named_columns(request, inputs)
    if job.command != "update" or job.rebuild or not (folder := Folder(local, job.output or "")).current():
        return planned
    try:
        return plan(request, compare(local, inputs, SavedSample(folder).record, request, follow=job.follow), demands)
    except NeedsSparkError as refusal:
        return replace(planned, route=None, route_reason=f"it depends on what has changed, and {refusal}")


def _facts(planned: Plan) -> Json:
    source = planned.source
    facts: Json = {"status": "planned", "engine": "spark" if planned.spark_reason else "local"}
    facts |= {"engine_reason": planned.spark_reason, "route": planned.route and planned.route.value}
    facts |= {"route_reason": planned.route_reason, **dict.fromkeys(("format", "files", "bytes", "rows", "paths"))}
    inputs = source.inputs if isinstance(source, Comparison) else source
    if not isinstance(inputs, Inputs):
        return facts | {"notes": []}
    facts |= {"format": inputs.format, "notes": list(inputs.snapshot.notes)}
    if not inputs.snapshot.connector_reason:
        facts |= {"files": len(inputs.files), "bytes": sum(file.size for file in inputs.files)}
        facts |= {"rows": inputs.known_rows, "paths": [file.path for file in inputs.files]}
    if inputs.settings.where and partition_keys(inputs.files):
        facts["notes"].append("files whose partitions cannot meet the filter will be left out")
    if isinstance(source, Comparison):
        facts["new_files"] = len(source.changes.new) if source.changes else None if source.obstacle else 0
    return facts


def _as_text(facts: Json, passes: list[Pass]) -> str:
    lines = {
        "engine": [engine_in_words(facts["engine_reason"])],
        "route": [f"{facts['route'] or 'not known yet'}: {facts['route_reason']}"],
        "files": _files(facts),
        "passes": [f"{number}. {_what_is_read(one)}: {one.purpose}" for number, one in enumerate(passes, 1)],
        "note": facts["notes"],
    }
    return as_columns(lines)


def engine_in_words(why_spark: str | None) -> str:
    """The engine of a plan, with the reason for it."""
    return f"Spark, because {why_spark}" if why_spark else "local, as nothing needs Spark"


def as_columns(lines: dict[str, list[str]]) -> str:
    """Each name on the left of the first of its lines."""
    return "\n".join(f"{'' if at else name:<8}{text}" for name, texts in lines.items() for at, text in enumerate(texts))


def _files(facts: Json) -> list[str]:
    if facts["paths"] is None:
        return ["not listed"]
    sizes = [f"{facts['files']:,} of {facts['format']}", f"{facts['bytes']:,} bytes"]
    sizes += [
        f"{facts[name]:,} {unit}"
        for name, unit in (("rows", "rows"), ("new_files", "new"))
        if facts.get(name) is not None
    ]
    more = facts["files"] - _FILES_SHOWN
    return [", ".join(sizes), *facts["paths"][:_FILES_SHOWN], *([f"and {more:,} more"] if more > 0 else [])]


def _what_is_read(one: Pass) -> str:
    columns = "all columns" if one.columns is None else ", ".join(one.columns) or "no column"
    return _READS.get(one.reads) or f"{columns} of {'the chosen rows' if one.reads == 'chosen rows' else 'every row'}"
