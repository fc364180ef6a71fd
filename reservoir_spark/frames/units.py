"""A design's operations as Spark expressions, so that they need no Python on the executors."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.types import DoubleType, StructField

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Floats, Ints, Mask
from reservoir_spark.core.names import check_is_new
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.seeds import derive
from reservoir_spark.frames import bounds
from reservoir_spark.frames.formula_sql import constant_sql, formula_sql
from reservoir_spark.frames.ids import only
from reservoir_spark.frames.order import in_id_order
from reservoir_spark.frames.rows import SparkRows
from reservoir_spark.frames.values import SqlValues, values_of, weight_of
from reservoir_spark.protocol import limits
from reservoir_spark.protocol.population import Arrays, Cutoff, Entities, Formula, Groups, RowOrder, Units
from reservoir_spark.protocol.row_set import UnlistedValues
from reservoir_spark.spark import frames

_BROADCAST_GROUPS = 500_000
Hold = Callable[[DataFrame], DataFrame]  # has a held frame freed with the population


class WholeRows(NamedTuple):
    """A population's rows with all their columns, and whether its frame has them in the order of their ids."""

    rows: SparkRows
    in_order: bool


@dataclass(frozen=True)
class SparkUnits(Units):
    """A recipe that makes units of rows: `start` gives them their first columns, and the `steps` change those.

    Passes apply it to `rows`, which need only the columns that the design reads. A sample that stays a filter applies
    it to the `whole` rows, which have all. The `groups` that are `wanted` come with their `values` in one join: on
    the columns `by`, or else on the `group` that `start` has given.
    """

    rows: SparkRows
    whole: WholeRows
    start: Callable[[SparkRows], DataFrame]
    by: tuple[str, ...] = ()
    groups: Groups | None = None
    wanted: Mask = field(default_factory=lambda: np.ones(1, bool))
    values: Mapping[str, np.ndarray] = field(default_factory=dict)
    steps: tuple[Callable[[DataFrame], DataFrame], ...] = ()

    @classmethod
    def starting(
        cls, rows: SparkRows, whole: WholeRows, start: Callable[[SparkRows], DataFrame], groups: Groups | None
    ) -> SparkUnits:
        """Units in all of some groups, or else in one."""
        return cls(rows, whole, start, (), groups, np.ones(len(groups.labels) if groups else 1, bool))

    @classmethod
    def of_rows(
        cls, rows: SparkRows, whole: WholeRows, design: Design, subseed: int, groups: Groups | None
    ) -> SparkUnits:
        """Rows with their keys, weights and costs."""

        def start(some: SparkRows) -> DataFrame:
            return some.frame.selectExpr("*", f"{uniform_key(subseed)} AS key", "id AS tie", *_amounts(some, design))

        return replace(cls.starting(rows, whole, start, groups), by=design.by)

    def derive(self, **formulas: Formula) -> SparkUnits:
        columns = {name: F.expr(formula_sql(formula)) for name, formula in formulas.items()}
        return self._then(lambda frame: frame.withColumns(columns))

    def where(self, condition: Formula) -> SparkUnits:
        sql = formula_sql(condition)
        return self._then(lambda frame: frame.where(sql))

    def in_groups(self, wanted: Mask, **values: np.ndarray) -> SparkUnits:
        return replace(self, wanted=self.wanted & wanted, values={**self.values, **values})

    def among(self, name: str, values: Ints) -> SparkUnits:
        return self._then(lambda frame: only(frame, values, name))

    def without(self, name: str, values: Ints) -> SparkUnits:
        return self._then(lambda frame: only(frame, values, name, how="left_anti"))

    def sums(self, **formulas: Formula) -> Arrays:
        frame = self.frame_of(self.rows)
        totals = [F.expr(f"coalesce(sum({formula_sql(formula)}), 0) AS {name}") for name, formula in formulas.items()]
        if self.groups is None:
            return frames.to_arrays(frame.agg(*totals))
        found = frames.to_arrays(frame.groupBy("group").agg(*totals))
        sums = {name: np.zeros(len(self.wanted), found[name].dtype) for name in formulas}
        for name, values in sums.items():
            values[found["group"]] = found[name]
        return sums

    def smallest(self, quotas: Ints, counts: Ints, *names: str) -> Arrays:
        frame = self.in_groups(quotas > 0, quota=quotas).frame_of(self.rows)
        if not (quotas < counts)[quotas > 0].any():
            return frames.to_arrays(frame.select(*names))
        if self.groups:
            turn = F.row_number().over(Window.partitionBy("group").orderBy("key", "tie"))
            frame = frame.withColumn("place", turn).where(f"place <= {quotas.max()} AND place <= quota")
        elif quotas[0] <= limits.SMALL_QUOTA:  # each task keeps them in memory
            frame = frame.orderBy("key", "tie").limit(int(quotas[0]))
        else:
            key, tie = (constant_sql(found.item()) for found in self.keys_at(quotas[None], counts))
            frame = frame.where(f"key <= {key} AND (key < {key} OR tie <= {tie})")
        return frames.to_arrays(frame.select(*names))

    def collect(self, *names: str) -> Arrays:
        return frames.to_arrays(self.frame_of(self.rows).select(*names))

    def keys_at(self, ranks: Ints, counts: Ints) -> tuple[Floats, Ints]:
        return bounds.keys_at(self.frame_of(self.rows), counts, ranks)

    def budget_cutoff(self, amounts: Ints, counts: Ints) -> Cutoff:
        return bounds.budget_cutoff(self.frame_of(self.rows), counts, amounts)

    def as_sample(
        self, record: SampleRecord, columns: Sequence[str], per_row: Sequence[str], order: RowOrder | None
    ) -> SparkRows:
        """The rows as a filter. It depends on ids and values alone, so each action and retry gets the same rows."""
        whole, in_order = self.whole
        chosen = self.frame_of(whole)
        if record.design.repeat:
            copies = chosen.selectExpr("*", "explode(sequence(1L, copies)) AS copy")
            chosen = copies.withColumn("id", F.expr("xxhash64(id, copy)"))
        if order:  # the hash is a bijection of the id, so there are no ties
            place = (
                _key_bits(order.subseed) + " ^ shiftleft(1L, 63)"
                if order.as_keys
                else f"xxhash64({order.subseed}L, id)"
            )
            chosen, in_order = chosen.withColumn("id", F.expr(place)), False
        if per_row:
            values = chosen.select("id", *per_row)
            inner = in_id_order(values.toDF("id", *(f"c{at}" for at in range(len(per_row)))), in_order=in_order)
            record.per_row = UnlistedValues(SparkRows(inner, tuple(values.schema)[1:], is_held=False))
        rows = whole.on(chosen).select(columns, "weight")
        if name := record.design.add_weight:
            check_is_new(rows.names, name)
            rows = rows.append(StructField(name, DoubleType()), "weight")
        return replace(rows, frame=in_id_order(rows.tidy().frame, in_order=in_order), is_held=False)

    def _then(self, step: Callable[[DataFrame], DataFrame]) -> SparkUnits:
        return replace(self, steps=(*self.steps, step))

    def frame_of(self, rows: SparkRows) -> DataFrame:
        """The units that the recipe makes of some rows."""
        frame = self.start(rows)
        if self.groups is None:
            constants = (f"{constant_sql(values[0])} AS {name}" for name, values in self.values.items())
            frame = frame.selectExpr("*", "0 AS group", *constants).where(constant_sql(self.wanted[0]))
        elif not self.by:
            group = np.flatnonzero(self.wanted)
            values = {name: values[group] for name, values in self.values.items()}
            frame = frame.join(frames.from_arrays(frame.sparkSession, group=group, **values), "group")
        else:
            (table, ids), group = self.groups.lookup, np.flatnonzero(self.wanted)
            values = {name: values[group] for name, values in {**self.values, "id": ids}.items()}
            table = table.join(frames.from_arrays(frame.sparkSession, number=group, **values), "id")
            table = table.withColumn("group", F.col("number").cast("int")).drop("id", "number")
            table = table.hint("broadcast" if len(group) <= _BROADCAST_GROUPS else "merge")
            frame = frame.join(table, values_of(rows, self.by, "--by").same)
        return reduce(lambda found, step: step(found), self.steps, frame)


def find_groups(rows: SparkRows, design: Design, formulas: Mapping[str, Formula], own: Hold) -> Groups:
    """Find the groups in one pass. The lookup is a held frame of their values and an `id`, and the ids in order."""
    by = values_of(rows, design.by, "--by")
    totals = (F.expr(f"sum({formula_sql(formula)}) AS {name}") for name, formula in formulas.items())
    grouped = rows.frame.selectExpr(*by.selected, *_amounts(rows, design)).groupBy(*by.columns)
    facts, label = ("n", *formulas), f"{by.label} AS label"
    groups = grouped.agg(F.expr("count(1) AS n"), *totals)
    held = own(frames.hold_input(groups.selectExpr(*by.columns, *facts, label, "monotonically_increasing_id() AS id")))
    found = frames.to_arrays(held.select(*facts, "label", "id"))
    order = np.argsort(found["label"], kind="stable")
    found = {name: values[order] for name, values in found.items()}
    lookup = held.drop(*facts, "label"), found.pop("id")
    return Groups(found.pop("label").tolist(), found.pop("n"), found, by.types, lookup)


class SparkEntities(Entities):
    """Entities as a held frame of the distinct values of the key columns, each with its `count` of rows.

    An entity goes by a quick hash of its values, so that its rows can be found with no join on them.
    """

    def __init__(self, rows: SparkRows, whole: WholeRows, design: Design, groups: Groups | None, own: Hold) -> None:
        self._rows, self._whole, self._design, self._values = rows, whole, design, self._values_in(rows, design)
        columns = self._values.columns
        if groups:
            grouped = SparkUnits.of_rows(rows, whole, design, 0, groups).frame_of(rows)
            pairs = grouped.selectExpr(*self._values.selected, "group").groupBy(*columns, "group").count()
            facts = "sum(count) AS count", "max_by(group, struct(count, -group)) AS group", "count(1) > 1 AS is_mixed"
            distinct = pairs.groupBy(*columns).agg(*map(F.expr, facts))
        else:
            distinct = rows.frame.selectExpr(*self._values.selected).groupBy(*columns).count()
        self._distinct, self.groups, self.mixed = own(frames.hold(distinct)), groups, 0
        nulls = (f"coalesce(sum(if({column} IS NULL, count, 0)), 0)" for column in columns)
        self.count, *self.null_rows = self._distinct.selectExpr("count(1)", *nulls).collect()[0]
        kinds = (self._distinct.schema[column].dataType for column in columns)
        self.is_collated = any(getattr(kind, "collation", "UTF8_BINARY") != "UTF8_BINARY" for kind in kinds)
        if groups:
            sums = self.each(0).sums(entities=lambda row: 1, mixed=lambda row: np.where(row["is_mixed"], 1, 0))
            self.groups, self.mixed = groups._replace(counts=sums["entities"]), int(sums["mixed"].sum())

    def each(self, subseed: int) -> SparkUnits:
        columns = _hashes(self._values, subseed)
        return SparkUnits.starting(
            self._rows, self._whole, lambda _: self._distinct.selectExpr("*", *columns), self.groups
        )

    def rows(self, subseed: int, *, with_groups: bool = False) -> SparkUnits:
        groups = self.groups if with_groups else None

        def start(rows: SparkRows) -> DataFrame:
            values = self._values_in(rows, self._design)
            if not (self.is_collated or groups):
                return rows.frame.selectExpr("*", *values.selected).selectExpr("*", *_hashes(values, subseed))
            # Only a join knows an entity's group or, under a collation, which entity a row belongs to.
            facts = *_hashes(self._values, subseed), *(["group"] if groups else [])
            return rows.frame.join(self._distinct.selectExpr(*self._values.columns, *facts).hint("merge"), values.same)

        return SparkUnits.starting(self._rows, self._whole, start, groups)

    @staticmethod
    def _values_in(rows: SparkRows, design: Design) -> SqlValues:
        return values_of(rows, design.key, "--key")


def uniform_key(subseed: int) -> str:
    """SQL for a number in (0, 1) that depends on the subseed and the row's id alone, so a retry repeats it."""
    return f"((shiftrightunsigned({_key_bits(subseed)}, 12) + 0.5D) * {2.0**-52!r}D)"


def _key_bits(subseed: int) -> str:
    return f"xxhash64({derive(subseed, 'keys')}L, id)"


def _hashes(values: SqlValues, subseed: int) -> list[str]:
    of_texts = [f"{values.hash(derive(subseed, name))} AS {name}" for name in ("entity", "tie")]
    return [*of_texts, f"{values.lasting_hash} AS lasting", f"{values.lot(subseed)} AS lot"]


def _amounts(rows: SparkRows, design: Design) -> list[str]:
    """SQL for the columns `w` and `cost`."""
    weight = weight_of(rows, design.weight) if design.weight else "1D"
    return [f"{weight} AS w", *([f"{weight_of(rows, design.cost, '--budget')} AS cost"] if design.cost else [])]
