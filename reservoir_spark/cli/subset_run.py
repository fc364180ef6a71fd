"""The command `subset`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from reservoir_spark.cli.commands import Run
from reservoir_spark.cli.job import Job
from reservoir_spark.cli.preflight import destination_of
from reservoir_spark.cli.session import Session
from reservoir_spark.cli.subset_output import print_subset_plan, say_subset_summary
from reservoir_spark.cli.surroundings import lists_alike
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.protocol.row_source import Engine
from reservoir_spark.sampling.dispatch import on_either_engine
from reservoir_spark.saved.excluding import excluding
from reservoir_spark.subsets import listed_tables
from reservoir_spark.subsets.linked_tables import request_for_roots
from reservoir_spark.subsets.taking import take_subset


class SubsetRun(Run):
    """One subset. All its tables are read by one engine, which is Spark if any of them needs that."""

    def __init__(self, job: Job, session: Session) -> None:
        super().__init__(job, session)
        assert job.linked
        self._linked, self._request = job.linked, replace(request_for_roots(self._request), is_written_once=True)
        session.reason = self._asked = listed_tables.asks_for_spark(job.linked, self._request, self._demands)

    def subset(self) -> None:
        """Take the subset and publish it."""
        with self._console.progress():
            listed, reason = ({}, self._asked) if self._asked else self._listed_locally()
        on_either_engine(reason, lambda: self._take(self._local, listed), self._take_on_spark)

    def explain(self) -> None:
        listed, reason = self._listed_locally() if lists_alike(self._job) else ({}, None)
        listed_tables.check_listed(self._linked, self._request, listed)
        print_subset_plan(self._job, self._linked, listed, self._asked or reason)

    def _listed_locally(self) -> tuple[dict[str, Inputs], str | None]:
        return listed_tables.list_locally(self._local, self._linked, self._request, self._demands, self._job.output)

    def _take_on_spark(self, reason: str) -> None:
        with self._console.progress():
            engine = self._spark_for(reason)
            listed = listed_tables.list_on(engine, self._linked, self._job.output)
        self._take(engine, listed, self._start_spark)

    def _take(self, engine: Engine, listed: Mapping[str, Inputs], start: Callable[[], None] = lambda: None) -> None:
        """Check, take and publish on one engine. `start` is called once the checks that need no JVM have passed."""
        job, linked = self._job, self._linked

        def run() -> dict[str, SampleRecord]:
            drawn = take_subset(linked, listed_tables.opened(engine, linked, request, listed), request)
            self._accept(drawn[linked.root].record)
            is_written = self._publish(list(drawn.values()), destination, job.output_format)
            return {name: sample.record for name, sample in drawn.items() if is_written}

        with self._console.progress():
            destination = destination_of(engine, job, *listed.values())
            is_admitted = destination and destination.admits(job.mode)
            listed_tables.check_listed(linked, self._request, listed)
            request = excluding(engine, self._request, job.exclude)
            if is_admitted:
                start()
            records = engine.run(run) if is_admitted else {}
        if not records:
            return self._ignored()
        return say_subset_summary(job, records, self._console.seconds, self._session.reason)
