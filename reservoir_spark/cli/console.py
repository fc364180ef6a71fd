"""Standard error: a progress bar on a terminal, plain lines in a log."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from reservoir_spark.cli.session import Session
from reservoir_spark.cli.streams import write_log
from reservoir_spark.core.record import Json
from reservoir_spark.core.wording import first_few, plural
from reservoir_spark.designs.groups import epochs_of
from reservoir_spark.runtime.failures import redact
from reservoir_spark.runtime.site import under_spark_submit
from reservoir_spark.runtime.workers import HEADWAY

if TYPE_CHECKING:
    from reservoir_spark.core.record import SampleRecord


def say(text: str) -> None:
    """Write one line to standard error."""
    text = redact(text)
    if under_spark_submit():  # which joins Python's standard error to its standard output
        with suppress(Exception):
            from reservoir_spark.spark import jvm

            jvm.launch().java.lang.System.err.println(text)
            return
    write_log(text)


class Console:
    """Shows the stage of a run, and how far its pass or Spark's tasks have come."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._started = time.monotonic()
        self._stage = "starting"

    @property
    def seconds(self) -> float:
        """The time since the run began."""
        return time.monotonic() - self._started

    def stage(self, text: str) -> None:
        """Say what the run is doing now. A log gets that only from a run on Spark, which may be long."""
        self._stage = text
        if self._session.reason and not sys.stderr.isatty():
            say(f"[{self.seconds:5.1f}s] {text}")

    @contextmanager
    def progress(self) -> Iterator[None]:
        """Show a bar for the length of a block, if there is a terminal to show it on."""
        if not sys.stderr.isatty():
            yield
            return
        from rich import console, progress

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
        )
        stop = threading.Event()
        with progress.Progress(
            *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            watcher = threading.Thread(target=self._watch, args=(bar, stop), daemon=True)
            watcher.start()
            try:
                yield
            finally:
                stop.set()
                watcher.join()

    def _watch(self, bar: Any, stop: threading.Event) -> None:
        task = bar.add_task(self._stage, total=None)
        while not stop.wait(0.2):
            bar.update(task, description=self._stage)
            if HEADWAY.total and not self._session.running:
                bar.update(task, completed=min(HEADWAY.done, HEADWAY.total - 0.01), total=HEADWAY.total)
            with suppress(Exception):
                if spark := self._session.running:
                    tracker = spark.sparkContext.statusTracker()
                    if stages := [info for n in tracker.getActiveStageIds() if (info := tracker.getStageInfo(n))]:
                        done, total = sum(s.numCompletedTasks for s in stages), sum(s.numTasks for s in stages)
                        bar.update(task, completed=min(done, total - 0.01), total=total)


def summary(record: SampleRecord, output: str | None, seconds: float, why_spark: str | None) -> str:
    """One line on what was drawn, after a line for each thing that the user should know."""
    details = [
        record.design.describe(),
        f"seed {record.seed}",
        *([f"version {record.source['version']}"] if "version" in record.source else []),
        *_how_it_was_read(record),
        place_of_run(why_spark),
    ]
    if record.entities:
        count = record.entities["count"]
        if mixed := record.entities.get("mixed"):
            details.insert(0, f"{mixed:,} in the input lie in several groups, and count in their commonest")
        details.insert(0, f"{record.entities['chosen']:,}{'' if count is None else f' of {count:,}'} entities")
    if record.excluded:
        details.insert(0, exclusion_in_words(record))
    if epochs := [f"{name} {times:,.2f}".strip() for name, times in epochs_of(record).items()]:
        details.insert(0, f"epochs: {first_few(epochs, 10)}")
    if record.design.budget:
        details.insert(0, f"{record.design.cost} adds up to {record.spent:,}")
    place = f" to {output}" if output else ""
    line = f"Sampled {record.extent} rows{place} in {seconds:.1f}s ({'; '.join(details)})"
    return "\n".join([*(f"note: {note}" for note in notes_of(record)), line])


def _how_it_was_read(record: SampleRecord) -> list[str]:
    """The format of a text input with what was detected in it, as one phrase. Other inputs have none."""
    kind = {"text": "lines", "csv": "CSV", "tsv": "TSV", "json": "JSON"}.get(record.source.get("format", ""))
    found = [
        ", ".join(
            f"{name.replace('_', ' ')} {value!r}" for name, value in one.items() if (name, value) != ("escape", '"')
        )
        for one in record.detected[:3]
    ]
    return [" with ".join(filter(None, [f"read as {kind}", " and with ".join(found)]))] if kind else []


def exclusion_in_words(record: SampleRecord) -> str:
    """How many rows `--exclude` took away and how many it left."""
    excluded = record.excluded or {}
    entities = excluded.get("entities")
    whose = "" if entities is None else f" of {entities:,} {'entity' if entities == 1 else 'entities'}"
    return f"{plural(excluded['rows'], 'row')}{whose} excluded, {record.population:,} left"


def notes_of(record: SampleRecord) -> list[str]:
    """The first few things that the user should know of a sample."""
    notes = record.notes[:10]
    if len(record.notes) > 10:
        notes.append(f"{len(record.notes) - 10} more notes are in the manifest")
    if record.fallback_reason:
        notes.append(f"Spark's reader was used: {record.fallback_reason}")
    return notes


def place_of_run(why_spark: str | None) -> str:
    """The engine that ran a job and the reason for it, in words."""
    return f"on Spark, because {why_spark}" if why_spark else "in this process, as nothing needs Spark"


def changes(facts: Mapping[str, Any]) -> str:
    """One line on what an update did."""
    if facts["status"] == "unchanged":
        return "Nothing is new; the sample is unchanged"
    new, read = facts["new_files"], facts["files_read"]
    files = "the whole table" if read is None else plural(read, "new file" if new == read else "file")
    return f"Read {files}; kept {facts['kept']:,} rows, dropped {facts['dropped']:,} and added {facts['added']:,}"


def machine_summary(record: SampleRecord, output: str | None, seconds: float, why_spark: str | None) -> Json:
    """The summary for `--json`."""
    shown = ("size", "population", "estimate", "seed", "route", "reader", "fallback_reason", "detected", "notes")
    facts = {name: getattr(record, name) for name in shown}
    facts |= {"version": record.source["version"]} if "version" in record.source else {}
    facts |= {"excluded": record.excluded["rows"], "left": record.population} if record.excluded else {}
    facts |= {"entities": record.entities} if record.entities else {}
    facts |= {"epochs": epochs_of(record)} if record.design.repeat else {}
    facts |= {"spent": record.spent} if record.design.budget else {}
    facts |= {"engine": "spark" if why_spark else "local", "engine_reason": why_spark}
    return {"output": output, "k": record.design.k, **facts, "files": len(record.inputs), "seconds": round(seconds, 3)}
