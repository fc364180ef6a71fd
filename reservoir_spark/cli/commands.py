"""What each command does. Spark's modules are imported only on the paths that need them."""

from __future__ import annotations

import json
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from reservoir_spark.cli import pipe
from reservoir_spark.cli.console import Console
from reservoir_spark.cli.job import Job
from reservoir_spark.cli.preflight import destination_of, with_earlier_samples
from reservoir_spark.cli.printing import print_lines, print_rows
from reservoir_spark.cli.session import Session, require
from reservoir_spark.cli.streams import print_text
from reservoir_spark.cli.summary import Ending, changes, machine_summary, notes_of, sample_summary, split_summary
from reservoir_spark.cli.surroundings import demands_of
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.sql import name_parts, table_name
from reservoir_spark.designs.groups import check_full
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import OutputError, UsageError
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.sampling.execute import draw_inputs
from reservoir_spark.sampling.masking import all_masked
from reservoir_spark.sampling.named_columns import check_named_columns
from reservoir_spark.sampling.plan import InputSpec, plan
from reservoir_spark.saved.destination import Destination
from reservoir_spark.saved.earlier_splits import check_moves
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.publish import Output, write_samples

if TYPE_CHECKING:
    from reservoir_spark.engines.output_table import OutputTable


class Run:
    """One job, with its session and console."""

    def __init__(self, job: Job, session: Session) -> None:
        self._job, self._session = job, session
        self._console, self._output = Console(session, is_quiet=job.quiet), job.output or job.output_table
        self._request = Request(job.design, job.seed, job.parts, progress=self._console.stage)
        self._demands = demands_of(job)
        asked = plan(self._request, InputSpec(job.inputs, job.reading), self._demands).spark_reason
        session.reason = None if pipe.takes_one_pass(job) else asked

    def sample(self) -> None:
        """Draw a sample or a split, on the engine that its plan names."""
        job = self._job
        if pipe.takes_one_pass(job):
            lines, record = pipe.sample_records(job)
            self._accept(record)
            print_lines(lines, record.source["format"], ",")
            return self._done([record])
        return self._sample()

    split = sample

    def explain(self) -> None:
        """Print the job's plan."""
        from reservoir_spark.cli.explain import print_plan

        print_plan(self._job, self._request, self._demands)

    def update(self) -> None:
        """Bring a saved sample up to date."""
        from reservoir_spark.saved.update import Update, update_folder

        job, engine = self._job, self._engine
        with self._console.progress():
            folder, table = Folder(engine, job.output or ""), next(iter(self._tables()), None)
            how = Update(job.follow, job.rebuild, job.writing, table, self._accept)
            record, facts = engine.run(lambda: update_folder(job.inputs, job.reading, folder, self._request, how))
        self._console.summarise([], [changes(facts)])
        self._done([record], **facts)

    def merge(self) -> None:
        """Join saved samples."""
        job, engine = self._job, self._engine
        from reservoir_spark.saved.merge_rows import MergePart, merge_parts
        from reservoir_spark.saved.saved_sample import SavedSample

        destination = destination_of(engine, job)
        samples = SavedSample.find(engine, job.inputs)
        if destination:
            destination.refuse_inputs(saved.folder.path for saved in samples)
            if not destination.admits(job.mode):
                return self._ignored()
        stored = {saved.manifest.format for saved in samples}

        format = job.writing.format or (min(stored) if len(stored) == 1 else "parquet")

        def run() -> list[DrawnSample]:
            self._console.stage(f"merging {len(samples):,} samples")
            drawn = [merge_parts(engine, [MergePart.saved(saved) for saved in samples], job.k, job.seed)]
            self._accept(drawn[0].record)
            return drawn if not self._output or self._publish(drawn, destination, format) else []

        with self._console.progress():
            drawn = engine.run(run)
        return self._show(drawn)

    def report(self) -> None:
        """Write the page of a saved sample or split."""
        fix = "Install them with pip, or install the extra 'report', which has them all"
        require("jinja2", "matplotlib", "scipy", fix=fix)
        job, engine = self._job, self._engine
        from reservoir_spark.report.page import write_report
        from reservoir_spark.report.split_page import parts_in, write_split_report
        from reservoir_spark.saved.saved_sample import SavedSample

        folder, stage = Folder(engine, job.inputs[0]), self._console.stage
        path = engine.reaching(job.output or "").locations.resolve(job.output or "")
        parts = parts_in(folder)
        if job.compare if parts else job.design.key:
            flag, kind = ("--compare", "one sample, such as a part") if parts else ("--key", "the folder of a split")
            raise UsageError(f"{flag} is for {kind}. Leave it out")

        def write() -> str | None:
            if parts:
                return write_split_report(folder, parts, path, job.design.key, stage)
            return write_report(engine, SavedSample(folder), path, job.compare, stage)

        with self._console.progress():
            try:
                verdict = engine.run(write)
            except OSError as error:
                raise OutputError(f"cannot write {path}: {error.strerror}") from None
        self._console.summarise([], filter(None, [verdict, f"Report: {path}"]))

    @cached_property
    def _engine(self) -> Engine:
        """Spark's engine if the job asks for it, and else the one that starts Spark only where it must."""
        if self._session.reason:
            return self._session.engine
        require("numpy", "pyarrow")
        from reservoir_spark.engines.engine import Engine

        return Engine(self._spark_for)

    def _spark_for(self, reason: str) -> Engine:
        self._session.reason = reason
        return self._session.engine

    def _start_spark(self) -> None:
        """Start Spark if the job is known to need it. The checks that need no JVM come before this."""
        if self._session.reason:
            self._console.stage("starting Spark")
            self._session.get()

    def _sample(self) -> None:
        job, engine = self._job, self._engine

        def run() -> list[DrawnSample]:
            drawn = draw_inputs(engine, inputs, replace(request, is_written_once=bool(destination)))
            drawn = all_masked(drawn, job.reading.mask)
            self._accept(drawn[0].record)
            return drawn if not self._output or self._publish(drawn, destination, job.writing.format) else []

        with self._console.progress():
            inputs = engine.find(job.inputs, job.reading, job.output)
            destination = destination_of(engine, job, inputs)
            admitted = [destination.admits(job.mode)] if destination else []
            check_named_columns(self._request, inputs)
            if tables := self._tables():
                from reservoir_spark.engines.output_table import all_admit

                admitted.append(all_admit(tables, job.mode, inputs.roots, inputs.format))
            request = with_earlier_samples(engine, job, self._request, inputs, self._overwritten_part(destination))
            if all(admitted):
                self._start_spark()
            drawn = engine.run(run) if all(admitted) else []
        return self._show(drawn)

    def _show(self, drawn: list[DrawnSample]) -> None:
        """Print the rows if they have no output, and the summary. With no samples, the output was left as it is."""
        if drawn and not self._output:
            print_rows(drawn[0], self._job.writing)
        return self._done([one.record for one in drawn]) if drawn else self._ignored()

    def _tables(self) -> list[OutputTable]:
        """The output tables, if any: one for each part of a split."""
        job = self._job
        if not job.output_table:
            return []
        from reservoir_spark.engines.output_table import OutputTable

        *above, last = name_parts(job.output_table)
        parts = [table_name([*above, f"{last}_{part}"]) for part in job.parts.names] if job.parts else []
        return [OutputTable(self._session.get(), name, job.table_format) for name in parts or [job.output_table]]

    def _publish(self, drawn: list[DrawnSample], destination: Output | None, format: str | None) -> bool:
        job = self._job
        self._console.stage(f"writing {self._output}")
        if destination:
            return write_samples(drawn, destination, replace(job.writing, format=format), job.mode)
        from reservoir_spark.engines.output_table import publish_tables

        check_moves(self._overwritten_part(None), [sample.record for sample in drawn])
        return publish_tables(drawn, self._tables(), job.mode)

    def _overwritten_part(self, destination: Output | None) -> SampleRecord | None:
        """The record of one of the folders or tables that a split is to overwrite, if there is any."""
        if not (self._job.parts and self._job.mode == "overwrite"):
            return None
        if isinstance(destination, Destination):
            return destination.saved_record()
        return next(filter(None, (table.earlier_part() for table in self._tables())), None)

    def _accept(self, record: SampleRecord) -> None:
        if self._job.require_full:
            check_full(record)

    def _ignored(self) -> None:
        self._console.summarise([], [f"{self._output} exists and was left as it is (--mode ignore)"])
        if self._job.json:
            print_text(json.dumps({"status": "ignored", "output": self._output}))

    def _ending(self) -> Ending:
        return Ending(self._output, self._console.seconds, self._session.reason)

    def _done(self, records: list[SampleRecord], **facts: Any) -> None:
        job, ending = self._job, self._ending()
        lines = split_summary(records, job.parts, ending) if job.parts else [sample_summary(records[0], ending)]
        self._console.summarise(dict.fromkeys(note for record in records for note in notes_of(record)), lines)
        if job.json and job.parts:
            mark = "_" if job.output_table else "/"
            parts = {
                name: machine_summary(record, ending._replace(output=f"{self._output}{mark}{name}"))
                for name, record in zip(job.parts.names, records, strict=True)
            }
            print_text(json.dumps({"status": "written", "parts": parts}))
        elif job.json:
            print_text(json.dumps({"status": "written"} | machine_summary(records[0], ending) | facts))
