"""`--estimate-population`: a filtered sample at the cost of k ÷ selectivity rows, with N as an estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.names import UnknownColumnError
from reservoir_spark.core.record import Route
from reservoir_spark.core.request import Request
from reservoir_spark.core.search import search
from reservoir_spark.core.seeds import derive
from reservoir_spark.engines.protocol import DrawnSample
from reservoir_spark.engines.row_set import RowSet
from reservoir_spark.engines.sources import CountedFiles
from reservoir_spark.sampling.draw import check_columns
from reservoir_spark.sampling.finish import finished_plain

MOST_SHARE, MOST_ROWS = 0.1, 2_000_000  # to fetch more rows than this would cost more than filtering them all


def draw_estimated(counted: CountedFiles, where: str, request: Request) -> DrawnSample | None:
    """Search for k matches. None if they are too rare, or if the JSON records that were fetched lack a column."""
    total, rounds = counted.total, list[tuple[Ints, RowSet]]()

    def passing(ranks: Ints) -> Ints:
        request.progress(f"trying the filter on {len(ranks):,} of {total:,} rows")
        ids = counted.ids_of(ranks)
        rounds.append((ids, counted.fetch(ids)))
        check_columns(rounds[-1][1].schema, request)
        return ranks[np.isin(ids, rounds[-1][1].matching(where, counted.notes).ids())]

    try:
        subseed, most = derive(request.subseed, "estimate"), min(MOST_ROWS, int(total * MOST_SHARE))
        found = search(total, request.design.target(0), subseed, passing, most)
        if found is None:
            return None
        ids, (first_ids, rows) = counted.ids_of(found.ids), rounds[0]
        rows = rows.take(ids) if np.isin(ids, first_ids).all() else counted.fetch(ids)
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
