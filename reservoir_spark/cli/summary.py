"""What a run has done: in a line or a small table for people, and in full for `--json`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from reservoir_spark.core.deal import Parts
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.wording import first_few, plural
from reservoir_spark.designs.groups import epochs_of

_MOST_NOTES = 10


class Ending(NamedTuple):
    """Where a run's rows have gone, how long it took, and why it needed Spark if it did."""

    output: str | None
    seconds: float
    why_spark: str | None

    def line(self, done: str, details: Sequence[str]) -> str:
        """The last line of a summary, which starts with what was `done`."""
        place, engine = f" to {self.output}" if self.output else "", f"on Spark, because {self.why_spark}"
        return f"{done}{place} in {self.seconds:.1f}s ({'; '.join([*details, engine] if self.why_spark else details)})"


def sample_summary(record: SampleRecord, ending: Ending) -> str:
    """One line on a sample."""
    details = [f"{record.design.cost} adds up to {record.spent:,}"] if record.design.budget else []
    if epochs := [f"{name} {times:,.2f}".strip() for name, times in epochs_of(record).items()]:
        details.append(f"epochs: {first_few(epochs, 10)}")
    if record.entities:
        count = record.entities["count"]
        details.append(f"{record.entities['chosen']:,}{'' if count is None else f' of {count:,}'} entities")
    return ending.line(f"Sampled {record.extent} rows", [*details, *_how_it_was_drawn(record)])


def split_summary(records: Sequence[SampleRecord], parts: Parts, ending: Ending) -> list[str]:
    """A table of a split's parts, and one line on the whole."""
    from reservoir_spark.cli.aligned import aligned  # most runs can do without importing Rich

    first, size = records[0], sum(record.size for record in records)
    table = [["part", "rows", "share", *(["entities"] if first.entities else [])]]
    for name, record in zip(parts.names, records, strict=True):
        table.append([name, f"{record.size:,}", f"{record.size / max(1, first.population):.1%}"])
        table[-1] += [f"{record.entities['chosen']:,}"] if record.entities else []
    lines = aligned(table)
    if not parts.fractional and size < first.population:
        shares = "For shares, give fractions, as in train=0.8,test=0.2"
        lines.append(f"The counts leave {plural(first.population - size, 'row')} in no part. {shares}")
    if first.design.key and not first.design.stable:
        lines.append(
            "The sizes are exact, so keys change sides as the input grows. --stable keeps each key in its part"
        )
    extent = f"{size:,} of {first.population:,} rows" if size < first.population else plural(size, "row")
    return [*lines, ending.line(f"Split {extent}", _how_it_was_drawn(first))]


def _how_it_was_drawn(record: SampleRecord) -> list[str]:
    """The seed, and whatever is not plain about the design and the reading."""
    mixed, design = record.entities and record.entities.get("mixed"), record.design.describe()
    details = [
        f"{mixed:,} entities lie in several groups, and count in their commonest" if mixed else "",
        exclusion_in_words(record) if record.excluded else "",
        "" if design == "uniform" else design,
        f"seed {record.seed}",
        f"version {record.source['version']}" if "version" in record.source else "",
        _unusual_dialects(record),
    ]
    return list(filter(None, details))


def _unusual_dialects(record: SampleRecord) -> str:
    """What was detected in a text input that its format does not say anyway, as one phrase."""
    delimiter = "\t" if record.source.get("format") == "tsv" else ","
    usual = [("encoding", "utf-8"), ("delimiter", delimiter), ("escape", '"'), ("escape", "")]
    found = dict.fromkeys(
        f"{name.replace('_', ' ')} {value!r}"
        for dialect in record.detected
        for name, value in dialect.items()
        if (name, value) not in usual and name not in ("bom", "compression")
    )
    return f"read with {first_few(list(found), 6)}" if found else ""


def exclusion_in_words(record: SampleRecord) -> str:
    """How many rows `--exclude` took away and how many it left."""
    excluded = record.excluded or {}
    entities = excluded.get("entities")
    whose = "" if entities is None else f" of {entities:,} {'entity' if entities == 1 else 'entities'}"
    return f"{plural(excluded['rows'], 'row')}{whose} excluded, {record.population:,} left"


def notes_of(record: SampleRecord) -> list[str]:
    """The first few things that the user should know of a sample."""
    notes = record.notes[:_MOST_NOTES]
    if len(record.notes) > _MOST_NOTES:
        notes.append(f"{len(record.notes) - _MOST_NOTES} more notes are left out. --json shows all")
    if record.fallback_reason:
        notes.append(f"Spark's reader was used: {record.fallback_reason}")
    return notes


def changes(facts: Json) -> str:
    """One line on what an update did."""
    if facts["status"] == "unchanged":
        return "Nothing is new; the sample is unchanged"
    new, read = facts["new_files"], facts["files_read"]
    files = "the whole table" if read is None else plural(read, "new file" if new == read else "file")
    return f"Read {files}; kept {facts['kept']:,} rows, dropped {facts['dropped']:,} and added {facts['added']:,}"


def machine_summary(record: SampleRecord, ending: Ending) -> Json:
    """The summary for `--json`."""
    shown = ("size", "population", "estimate", "seed", "route", "reader", "fallback_reason", "detected", "notes")
    facts = {name: getattr(record, name) for name in shown}
    facts |= {"design": record.describe(), "format": record.source.get("format")}
    facts |= {"version": record.source["version"]} if "version" in record.source else {}
    facts |= {"excluded": record.excluded["rows"], "left": record.population} if record.excluded else {}
    facts |= {"entities": record.entities} if record.entities else {}
    facts |= {"epochs": epochs_of(record)} if record.design.repeat else {}
    facts |= {"spent": record.spent} if record.design.budget else {}
    facts |= {"engine": "spark" if ending.why_spark else "local", "engine_reason": ending.why_spark}
    facts |= {"files": len(record.inputs), "seconds": round(ending.seconds, 3)}
    return {"output": ending.output, "k": record.design.k, **facts}
