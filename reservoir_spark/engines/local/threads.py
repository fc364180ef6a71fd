"""Running the native readers in this process, and in helper processes where they hold Python's lock."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa

from reservoir_spark.engines.local.memory import Allowance
from reservoir_spark.filesystems.access import Access
from reservoir_spark.formats.arrow_types import arrow_schema
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.formats.pieces import ORC_NEEDS_UTC, ORC_TIMESTAMPS, Footer
from reservoir_spark.formats.reader import Tasks, Workers
from reservoir_spark.runtime.workers import cores, in_threads, spread

Item = TypeVar("Item")
Result = TypeVar("Result")


class Threads(Workers):
    """One thread for each core of this machine."""

    @property
    def cores(self) -> int:
        return cores()

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], costs: Sequence[int], threads: int = 1
    ) -> list[Result]:
        with spread(function, costs if threads == 1 else []) as call:  # threads that wait for a store do not compete
            return in_threads(call, items, self.cores * threads)

    def table(self, tasks: Tasks, allowance: Allowance) -> Any:
        """The batches that some tasks read, as an Arrow table in their order."""

        def held(batches: Iterable[Any]) -> list[Any]:
            found = []
            for batch in batches:
                allowance.spend(batch.get_total_buffer_size())
                found.append(batch)
            return found

        read: Callable[[Any], Iterable[Any]] = partial(_all, tasks.read) if tasks.in_python else tasks.read
        with spread(read, tasks.costs if tasks.in_python else []) as call:
            found = in_threads(lambda piece: held(call(piece) or ()), tasks.pieces, self.cores)
        return pa.Table.from_batches((batch for batches in found for batch in batches), arrow_schema(tasks.schema))

    def access(self, inputs: Inputs) -> Access:
        return Access.to(inputs.locations, (file.path for file in inputs.files))

    def misreading(self, format: str, footers: Sequence[Footer]) -> str | None:
        is_utc = time.tzname[0] in ("UTC", "GMT") and not (time.timezone or time.daylight)
        return ORC_NEEDS_UTC if not is_utc and any(ORC_TIMESTAMPS in footer.traits for footer in footers) else None


def _all(read: Callable[[Any], Iterator[Any]], piece: Any) -> list[Any]:
    return list(read(piece))
