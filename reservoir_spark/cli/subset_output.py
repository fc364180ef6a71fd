"""What `subset` prints: its plan for `--explain`, and its summary."""

from __future__ import annotations

import json
from collections.abc import Mapping

from reservoir_spark.cli.console import Console
from reservoir_spark.cli.explain import as_columns, engine_in_words
from reservoir_spark.cli.job import Job
from reservoir_spark.cli.streams import print_text
from reservoir_spark.cli.summary import Ending, exclusion_in_words, machine_summary, notes_of
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.wording import plural
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.runtime.failures import redact
from reservoir_spark.subsets.linked_tables import LinkedTables
from reservoir_spark.subsets.links import is_in_cycle


def print_subset_plan(job: Job, linked: LinkedTables, listed: Mapping[str, Inputs], why_spark: str | None) -> None:
    """Print the engine, the tables as far as they have been `listed`, and the passes in their order."""
    tables = {name: _table_facts(listed.get(name)) | {"whole": table.whole} for name, table in linked.tables.items()}
    passes: list[Json] = [{"does": "count", "tables": list(tables)}, {"does": "root", "table": linked.root}]
    lines = ["count the rows of each table", f"draw the roots from {linked.root}, {job.design.describe()}"]
    for step in linked.steps:
        repeats = is_in_cycle(step, linked.steps)
        passes.append({"does": step.direction, "table": step.target, "columns": step.target_columns})
        passes[-1] |= {"link": str(step.link), "repeats": repeats}
        read = f"read {', '.join(step.target_columns)} of {step.target}"
        lines.append(f"{step.direction}: {read}, for {step.link}{', until no row is new' if repeats else ''}")
    passes.append({"does": "fetch", "tables": list(tables)})
    lines.append("fetch the rows of each table")
    facts = {"status": "planned", "engine": "spark" if why_spark else "local", "engine_reason": why_spark}
    text = as_columns(
        {
            "engine": [engine_in_words(why_spark)],
            "tables": [f"{name}: {_in_words(table)}" for name, table in tables.items()],
            "passes": [f"{number}. {line}" for number, line in enumerate(lines, 1)],
        }
    )
    print_text(
        redact(json.dumps(facts | {"root": linked.root, "tables": tables, "passes": passes}) if job.json else text)
    )


def say_subset_summary(job: Job, records: Mapping[str, SampleRecord], console: Console, ending: Ending) -> None:
    """Say what each table has and why, after the notes on it."""
    width, lines = max(map(len, records)), []
    for name, record in records.items():
        version = f"; version {record.source['version']}" if "version" in record.source else ""
        excluded = f"; {exclusion_in_words(record)}" if record.excluded else ""
        lines.append(f"{name:<{width}}  {record.extent} rows ({record.describe()}{excluded}{version})")
    size = sum(record.size for record in records.values())
    lines.append(ending.line(f"Sampled {plural(size, 'row')} of {plural(len(records), 'table')}", [f"seed {job.seed}"]))
    console.summarise((f"{name}: {note}" for name, record in records.items() for note in notes_of(record)), lines)
    if job.json:
        tables = {
            name: machine_summary(record, ending._replace(output=f"{job.output}/{name}")) | {"rows": record.reasons}
            for name, record in records.items()
        }
        facts = next(iter(records.values())).subset or {}
        head = {"status": "written", "output": job.output, "size": size, "seed": job.seed, "root": facts["root"]}
        print_text(json.dumps(head | {"tables": tables, "links": facts["links"]}))


def _table_facts(inputs: Inputs | None) -> Json:
    if inputs is None:
        return dict.fromkeys(("format", "files", "rows"))
    files = None if inputs.snapshot.connector_reason else len(inputs.files)
    return {"format": inputs.format, "files": files, "rows": inputs.known_rows}


def _in_words(table: Json) -> str:
    sizes = [plural(table[name], name[:-1]) for name in ("files", "rows") if table[name] is not None]
    return ", ".join([table["format"] or "not listed", *sizes, *(["whole"] if table["whole"] else [])])
