"""`--estimate-population`: a filtered sample at the cost of k ÷ selectivity rows, with N as an estimate."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import UnknownColumnError
from reservoir_spark.core.record import Route
from reservoir_spark.core.request import Request
from reservoir_spark.core.search import search
from reservoir_spark.core.seeds import derive
from reservoir_spark.errors import SamplingError
from reservoir_spark.files.counted import CountedFiles
from reservoir_spark.files.rows import ArrowRows, Evaluator
from reservoir_spark.protocol.population import DrawnSample, Population
from reservoir_spark.sampling.draw import check_columns
from reservoir_spark.sampling.finish import finished_plain

MOST_SHARE, MOST_ROWS = 0.1, 2_000_000  # to fetch more rows than this would cost more than filtering them all
FETCH_COST = 10_000  # a row of Parquet takes whole pages to fetch, and so as long as a filter takes for so many rows


def draw_estimated(
    counted: CountedFiles, where: str, request: Request, all_matches: Callable[[], Population], evaluate: Evaluator
) -> DrawnSample | None:
    """Search for k matches. None if they are too rare, or if the JSON records that were fetched lack a column.

    Once it is cheaper to find `all_matches` than to fetch the next rows, those are looked up there, to the same effect.
    """
    total, rounds = counted.total, list[tuple[Ints, ArrowRows]]()
    rows_to_scan = cache(lambda: total if counted.inputs.settings.derive else counted.rows_to_scan(where))

    @cache
    def known_matches() -> Population | None:
        with suppress(SamplingError):  # the search may never meet the row at fault
            return all_matches()
        return None

    def is_cheaper_to_scan(size: int) -> bool:
        if counted.inputs.file_format != "parquet":
            return False
        opens_most_files = size >= len(counted.counts)  # as asking for their statistics does
        return size * FETCH_COST >= total or (opens_most_files and size * FETCH_COST >= rows_to_scan())

    def passing(ranks: Ints) -> Ints:
        request.progress(f"trying the filter on {len(ranks):,} of {total:,} rows")
        ids = counted.ids_of(ranks)
        if (known_matches.cache_info().currsize or is_cheaper_to_scan(len(ids))) and (matches := known_matches()):
            return ranks[matches.ranks_of(ids) >= 0]
        rounds.append((ids, counted.population.fetch(ids)))
        check_columns(rounds[-1][1].schema, request)
        return ranks[np.isin(ids, evaluate(rounds[-1][1], where).ids())]

    try:
        subseed, most = derive(request.subseed, "estimate"), min(MOST_ROWS, int(total * MOST_SHARE))
        found = search(total, request.design.target(0), subseed, passing, most)
        if found is None:
            return None
        ids = counted.ids_of(found.ids)
        rows = rounds[0][1].take(ids) if rounds and np.isin(ids, rounds[0][0]).all() else counted.population.fetch(ids)
    except UnknownColumnError:
        return None
    finally:
        for _, fetched in rounds:
            fetched.release()
    record = replace(request.record(), route=Route.SEARCH.value, size=len(found.ids), population=found.estimate)
    record.partitions = record.as_one_partition
    record.estimate = {"low": found.low, "high": found.high, "examined": found.examined, "of": total}
    record.notes = [f"the population is an estimate, with a 95% interval of {found.low:,} to {found.high:,}"]
    return finished_plain(rows, record, request)
