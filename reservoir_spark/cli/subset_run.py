"""The command `subset`."""

from __future__ import annotations

from dataclasses import replace

from reservoir_spark.cli.commands import Run
from reservoir_spark.cli.explain import examined
from reservoir_spark.cli.job import Job
from reservoir_spark.cli.preflight import destination_of
from reservoir_spark.cli.session import Session
from reservoir_spark.cli.subset_output import print_subset_plan, say_subset_summary
from reservoir_spark.cli.surroundings import lists_alike
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.engines.engine import Engine
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.saved.excluding import excluding
from reservoir_spark.subsets import listed_tables
from reservoir_spark.subsets.linked_tables import naming, request_for_roots
from reservoir_spark.subsets.open_tables import with_filter
from reservoir_spark.subsets.taking import take_subset


class SubsetRun(Run):
    """One subset."""

    def __init__(self, job: Job, session: Session) -> None:
        super().__init__(job, session)
        assert job.linked
        self._linked, self._request = job.linked, replace(request_for_roots(self._request), is_written_once=True)
        session.reason = listed_tables.asks_for_spark(job.linked, self._request, self._demands)

    def explain(self) -> None:
        linked, listed, reasons = self._linked, {}, [self._session.reason]
        for name, source in listed_tables.unlisted(linked).items() if lists_alike(self._job) else ():
            with naming(name):
                found = examined(source, self._job.output)
                if isinstance(found, Inputs):
                    listed[name] = found
                    found = Engine().examined(with_filter(found, linked.where)) if name == linked.root else found
            reasons.append(found.spark_reason and f"in the table {name}, {found.spark_reason}")
        listed_tables.check_listed(linked, self._request, listed)
        print_subset_plan(self._job, linked, listed, next(filter(None, reasons), None))

    def subset(self) -> None:
        """Take the subset and publish it."""
        job, linked, engine = self._job, self._linked, self._engine

        def run() -> dict[str, SampleRecord]:
            drawn = take_subset(linked, listed_tables.opened(engine, linked, request, listed), request)
            self._accept(drawn[linked.root].record)
            is_written = self._publish(list(drawn.values()), destination, job.writing.format)
            return {name: sample.record for name, sample in drawn.items() if is_written}

        with self._console.progress():
            listed = listed_tables.list_on(engine, linked, job.output)
            destination = destination_of(engine, job, *listed.values())
            is_admitted = destination and destination.admits(job.mode)
            listed_tables.check_listed(linked, self._request, listed)
            request = excluding(engine, self._request, job.exclude)
            if is_admitted:
                self._start_spark()
            records = engine.run(run) if is_admitted else {}
        if not records:
            return self._ignored()
        return say_subset_summary(job, records, self._console, self._ending())
