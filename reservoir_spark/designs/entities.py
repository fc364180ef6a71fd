"""Whole entities, with all their rows.

Guarantee: the k keys with the smallest hash of (seed, key values) are chosen. So every set of k entities is
equally likely, the choice is the same under any partitioning, and tables with the same keys still join.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql.types import FractionalType, StringType

from reservoir_spark.core.deal import deal
from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.selection import RowList, RowRule, Select, too_many
from reservoir_spark.engines.spark import frames
from reservoir_spark.engines.spark.bounds import Band, double, find_bands, smallest
from reservoir_spark.engines.spark.ids import only
from reservoir_spark.engines.spark.population import SparkPopulation
from reservoir_spark.engines.spark.rows import SparkRows
from reservoir_spark.engines.spark.units import Values, values_of
from reservoir_spark.errors import InputError

_ATTEMPTS = 12


@dataclass(frozen=True)
class Entities:
    """`keys` has the distinct `values` of the columns with these `names`, and each one's `count` of rows.

    An entity goes by a quick hash of its values, so that its rows can be found with no join on them.
    """

    keys: SparkRows
    values: Values
    names: tuple[str, ...]
    subseed: int
    whole: bool  # as in `values_of`

    def hashes(self, values: Values) -> list[str]:
        """SQL for that hash as `entity`, and for another as `tie`."""
        return [f"{values.hash(derive(self.subseed, name))} AS {name}" for name in ("entity", "tie")]

    @property
    def hashed(self) -> DataFrame:
        return self.keys.frame.selectExpr("*", *self.hashes(self.values))

    def rule(self, k: int, cut: Callable[[Ints], list[Select]]) -> RowRule:
        def count(select: Select) -> int:
            return int(select(self.keys).selectExpr("sum(count)").collect()[0][0] or 0)

        return RowRule(np.array([k]), cut, ("entity", "weight"), count)

    @property
    def is_collated(self) -> bool:
        """Whether different texts may be one entity."""
        kinds = (self.keys.fields[int(column[1:])].dataType for column in self.values.columns)
        return any(getattr(kind, "collation", "UTF8_BINARY") != "UTF8_BINARY" for kind in kinds)

    def in_rows(self, rows: SparkRows) -> DataFrame:
        """The rows with their hashes. Under a collation, only a join knows them."""
        values = values_of(rows, self.names, "--key", whole=self.whole)
        if not self.is_collated:
            return rows.frame.selectExpr("*", *self.hashes(values))
        known = self.hashed.selectExpr(*self.values.renamed(), "entity", "tie")
        return rows.frame.join(known.hint("merge"), values.same)


def pick_entities(counted: SparkPopulation, design: Design, seed: int, subseed: int) -> RowList | RowRule:
    """Choose the keys, then find their rows. The seed is used as given; `subseed` only deals the parts of a split."""
    entities, total, notes = find_entities(counted, design, derive(seed, "entities"))
    k = min(design.target(total), total)
    choice = _by_bands(entities, k, total) if too_many(k) else _by_list(counted, entities, k, total, subseed)
    return replace(choice, entities={"count": total, "chosen": k}, notes=notes)


def find_entities(counted: SparkPopulation, design: Design, subseed: int) -> tuple[Entities, int, list[str]]:
    """The entities, their number, and notes on their keys."""
    rows = counted.scan()
    values = values_of(rows, design.key, "--key", whole=design.stable)
    keys = counted.own(frames.hold(rows.frame.groupBy(*values.columns).count()))
    total, *spelt = keys.selectExpr("count(1)", *(_spelt_as_fraction(rows, name) for name in design.key)).collect()[0]
    notes = [
        f"--key: {name!r} holds whole numbers as fractions, and 7.0 is another key than 7. Make the column an integer "
        "to choose the same entities as in data that has integers"
        for name, found_so in zip(design.key, spelt, strict=True)
        if found_so
    ]
    return Entities(rows.on(keys), values, design.key, subseed, design.stable), total, notes


def _by_bands(entities: Entities, k: int, total: int) -> RowRule:
    def keyed(frame: DataFrame) -> DataFrame:
        return frame.selectExpr("*", f"entity / {double(2**64)} AS key", "0 AS g", f"{double(total / k)} AS weight")

    def select(band: Band, rows: SparkRows) -> DataFrame:
        return keyed(entities.in_rows(rows)).where(band.sql)

    def cut(parts: Ints) -> list[Select]:
        return [partial(select, band) for band in find_bands(keyed(entities.hashed), np.array([total]), parts)[0]]

    return entities.rule(k, cut)


def _by_list(counted: SparkPopulation, entities: Entities, k: int, total: int, subseed: int) -> RowList | RowRule:
    """The driver lists the entities, and their rows too unless those are too many."""
    entities, chosen, size = _listed(entities, k, total, counted.total)
    weight = total / max(1, k)

    def select(wanted: Ints, rows: SparkRows) -> DataFrame:
        frame = entities.in_rows(rows).selectExpr("*", f"{double(weight)} AS weight")
        return frame if len(wanted) == total else only(frame, wanted, "entity")

    def cut(parts: Ints) -> list[Select]:
        dealt = deal(np.zeros(k, np.int8), parts[:, 0], derive(subseed, "deal"))
        return [partial(select, np.sort(chosen[dealt == at])) for at in range(len(parts))]

    if too_many(size):
        return entities.rule(k, cut)
    order = np.argsort(chosen)
    ordered = chosen[order]
    found = frames.to_arrays(select(ordered, counted.scan()).select("id", "entity"))
    if len(found["id"]) != size:
        raise frames.changed_input()
    ranks = order[np.searchsorted(ordered, found.pop("entity"))]
    return RowList(found["id"], {"entity": ranks, "weight": np.full(size, weight)})


def _listed(entities: Entities, k: int, total: int, population: int) -> tuple[Entities, Ints, int]:
    """The quick hashes of the chosen entities in the order of their choice, and the number of their rows.

    That order is by a slow hash, to which released seeds are bound. If another entity shares a quick hash with a
    chosen one, all take new ones.
    """
    slow = f"xxhash64({entities.subseed}L, md5({entities.values.label})) AS tie"
    keyed = entities.keys.frame.selectExpr("*", slow).selectExpr("*", f"tie / {double(2**64)} AS key", "0 AS g")
    first = smallest(keyed, k, total)
    for attempt in range(_ATTEMPTS):
        named = replace(entities, subseed=derive(entities.subseed, attempt))
        found = frames.to_arrays(first.selectExpr("tie", named.hashes(named.values)[0]))
        chosen = found.pop("entity")[np.argsort(found.pop("tie"))]
        ordered = np.sort(chosen)
        if (ordered[1:] == ordered[:-1]).any():
            continue
        if k == total:
            return named, chosen, population
        matched, size = only(named.hashed, ordered, "entity").selectExpr("count(1)", "sum(count)").collect()[0]
        if matched == k:
            return named, chosen, size or 0
    raise InputError("--key: different values of these columns read the same as text. Use other columns")


def _spelt_as_fraction(rows: SparkRows, name: str) -> str:
    """SQL for whether all values are whole, and are not written as an integer would be."""
    column = rows.column(name, "--key")
    kind = rows.fields[int(column[1:])].dataType
    if isinstance(kind, StringType):
        return f"min({column} RLIKE '^-?[0-9]+[.]0+$')"
    return f"min({column} % 1 = 0)" if isinstance(kind, FractionalType) and getattr(kind, "scale", 1) != 0 else "false"
