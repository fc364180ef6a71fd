"""A sample published as a catalog table. No table is dropped before its successor has taken its name."""

from __future__ import annotations

import json
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

from reservoir_spark.catalog.published import MODES, PROPERTY
from reservoir_spark.core.design import Design
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.core.sql import name_parts, table_name
from reservoir_spark.core.types import Schema
from reservoir_spark.engines.converting import as_frame
from reservoir_spark.errors import OutputError, UsageError
from reservoir_spark.filesystems.paths import is_within, path_of, spark_path
from reservoir_spark.formats import outputs
from reservoir_spark.frames import file_sizes
from reservoir_spark.frames.tables import named
from reservoir_spark.frames.tables.properties import is_sample_of, properties_for
from reservoir_spark.frames.tables.warehouse import WarehouseFolder
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.runtime.failures import cause_of, emptied_input
from reservoir_spark.runtime.interrupts import uninterrupted
from reservoir_spark.spark import plans
from reservoir_spark.spark.sessions import setting, table_sql

_ATOMIC = ("delta", "iceberg")
_NOT_IN_DELTA_NAMES = re.compile(r"[ ,;{}()\n\t=]")  # unless the table maps its columns


class OutputTable:
    """A name in a catalog. `format` is a provider of Spark's; without one, the catalog's own is taken."""

    def __init__(self, spark: SparkSession, name: str, format: str | None = None) -> None:
        self._spark, self._format, self.name, self._parts = spark, format, name, name_parts(name)
        self.marks = {"split": "", "saved": ""}  # name the split that it is a part of, or the sample that it copies

    def mark(self, name: str) -> str | None:
        """The one that the table has now."""
        return named.properties_of(self._spark, self.name).get(PROPERTY + name) if self._exists() else None

    def earlier_part(self) -> SampleRecord | None:
        """The design, the seed and the part of the sample that the table has now, as far as Spark shows them."""
        with suppress(ValueError):
            design, seed, part = (json.loads(self.mark(name) or "") for name in ("design", "seed", "part"))
            return SampleRecord(Design.of(design.pop("k"), design), seed, part=part)
        return None

    def admits(self, mode: str, sources: Sequence[str], format: str | None, tables: Sequence[str] = ()) -> bool:
        """Whether to write, by `mode`. The input is `sources` in this format, and any `tables`."""
        if mode not in MODES:
            raise UsageError(f"mode must be one of {', '.join(MODES)}, not {mode!r}")
        exists = self._exists()
        if exists and mode == "error":
            raise OutputError(f"the table {self.name} exists. Give --mode overwrite to replace an earlier sample")
        if mode == "error" or not (exists or self._forgotten()):
            return True
        if mode == "ignore":
            return False
        places = [*map(self._place, tables)]
        places += [place for name in sources for place in self._places_behind(name)] if format == "table" else sources
        place = self._forgotten() or self._place(self.name)
        if any(is_within(other, place) for other in places):
            raise OutputError(f"the table {self.name} is the input. Give the sample another name")
        if exists and not is_sample_of(named.properties_of(self._spark, self.name), self._full_name):
            raise OutputError(
                f"the table {self.name} is not an earlier sample, so it is not replaced. Give another name"
            )
        return True

    def publish(self, drawn: DrawnSample, mode: str) -> bool:
        """Write the rows and their record in one commit. False means that `mode` said to leave what is there."""
        source = drawn.record.source
        files = [] if source.get("format") == "table" else [entry["path"] for entry in drawn.record.inputs]
        if not self.admits(mode, [*source.get("paths", []), *files], source.get("format"), drawn.tables):
            return False
        if not drawn.record.population and self.mark("population") not in (None, "0"):
            raise emptied_input(self.name)
        outputs.check_holds(drawn.rows.schema, "parquet")
        if drawn.source:
            drawn.check_source()
        before = named.described(self._spark, self.name) if mode == "overwrite" and self._exists() else None
        provider = before.get("Provider", "").lower() if before else ""
        format = self._format or provider or self._catalogs_own()
        with self._refusals():
            if mode == "overwrite" and self._forgotten():
                self._take_over_folder(drawn, format)
            elif before is None:
                self._write(drawn, self.name, format, folder=self._spare_folder())
            elif not self._replaced(drawn, provider, format):
                self._swap_in(drawn, format)
        if self._warehouse:
            self._note_folder(drawn, self._warehouse)
        return True

    def _write(
        self, drawn: DrawnSample, name: str, format: str | None, *, folder: str | None = None, replace: bool = False
    ) -> None:
        rows = file_sizes.laid_out(as_frame(self._spark, drawn.rows), drawn.record.size, None)[0].public()
        properties = properties_for(drawn.record, self._full_name, self.marks)
        if format == "delta" and (mapping := self._column_mapping(drawn.rows.schema, replace)):
            properties["delta.columnMapping.mode"] = mapping
        writer = rows.writeTo(table_sql(self._spark, name))
        for key, value in properties.items():
            writer = writer.tableProperty(key, value)
        writer = writer.option("path", spark_path(folder)) if folder else writer
        writer = writer.using(format) if format else writer
        writer.replace() if replace else writer.create()

    def _column_mapping(self, schema: Schema, replace: bool) -> str | None:
        """Delta's mode of column mapping, if one is needed.

        Not every reader of Delta knows mapped columns, so only odd names get them. A table cannot lose them.
        """
        if replace and (mode := named.properties_of(self._spark, self.name).get("delta.columnMapping.mode")):
            return mode
        return "name" if any(map(_NOT_IN_DELTA_NAMES.search, outputs.names_at_any_depth(schema))) else None

    def _replaced(self, drawn: DrawnSample, provider: str, format: str | None) -> bool:
        """Whether it could be done in one commit. Delta 3 cannot on later releases of Spark 3.5."""
        only_iceberg = named.plugin_of(self._spark, self._full_name[0]) == "org.apache.iceberg.spark.sparkcatalog"
        if provider not in _ATOMIC or not (format == provider or only_iceberg):  # there, the format is the files'
            return False
        try:
            self._write(drawn, self.name, format, replace=True)
        except AnalysisException as error:
            if "does not support truncate" not in str(error):
                raise
            return False
        return True

    def _swap_in(self, drawn: DrawnSample, format: str | None) -> None:
        """The earlier sample steps aside once the new one is whole, and comes back if that cannot follow."""
        staging, earlier = self._sibling(), self._sibling()
        self._write(drawn, staging, format, folder=self._spare_folder())
        state = "It was left as it is"
        try:
            with uninterrupted():
                self._rename(self.name, earlier)
                try:
                    self._rename(staging, self.name)
                except Exception:
                    state = f"The earlier sample is in {earlier}"
                    self._rename(earlier, self.name)
                    state = "It was left as it is"
                    raise
        except Exception as error:
            with suppress(Exception):
                self._drop(staging)
            raise OutputError(f"cannot replace {self.name}: {cause_of(error)}. {state}; give another name") from None
        self._drop(earlier)
        drawn.record.notes.append(f"{self.name} was absent for a moment: its catalog cannot replace it in one commit")

    def _take_over_folder(self, drawn: DrawnSample, format: str | None) -> None:
        """A rename moves the new sample's folder to where that of the forgotten one was."""
        assert self._warehouse
        staging = self._sibling()
        self._write(drawn, staging, format)
        with uninterrupted():
            self._warehouse.clear()
            self._rename(staging, self.name)

    def _note_folder(self, drawn: DrawnSample, warehouse: WarehouseFolder) -> None:
        if (folder := self._place(self.name)) == warehouse.path:
            warehouse.mark()
        drawn.record.notes.append(
            f"Spark's default catalog forgets {self.name} when the session ends. Its rows stay in {folder}. "
            "To keep a table, give Spark a hive-site.xml or name another catalog"
        )

    def _forgotten(self) -> str | None:
        """The folder of an earlier sample of this name that the catalog no longer knows."""
        folder = self._warehouse
        return folder.path if folder and folder.holds_sample() and not self._exists() else None

    def _spare_folder(self) -> str | None:
        """A new folder, if the table's usual one holds something else."""
        folder = self._warehouse
        if not (folder and folder.is_taken()) or (self._exists() and self._place(self.name) == folder.path):
            return None
        return folder.spare()

    def _catalogs_own(self) -> str | None:
        """The format of a table for which none was named.

        Unless told, a catalog of Delta or Iceberg would make a plain table, and Spark 3.5 one of Hive's text.
        """
        catalog = self._full_name[0]
        if plugin := named.plugin_of(self._spark, catalog):
            return next((format for format in _ATOMIC if format in plugin), None)
        is_sessions = catalog == named.SESSION_CATALOG
        return (setting(self._spark, "spark.sql.sources.default") or None) if is_sessions else None

    @cached_property
    def _full_name(self) -> list[str]:
        return named.full_name(self._spark, self._parts)

    @cached_property
    def _warehouse(self) -> WarehouseFolder | None:
        with self._refusals():
            return WarehouseFolder.of(self._spark, self._full_name)

    def _exists(self) -> bool:
        return self._spark.catalog.tableExists(table_sql(self._spark, self.name))

    def _sibling(self) -> str:
        return table_name([*self._parts[:-1], f"{self._parts[-1]}_{uuid.uuid4().hex[:12]}"])

    def _rename(self, old: str, new: str) -> None:
        """Rename a table. Spark wants the new name with its whole namespace, but never with the catalog."""
        target = table_sql(self._spark, table_name([*self._full_name[1:-1], name_parts(new)[-1]]))
        self._spark.sql(f"ALTER TABLE {table_sql(self._spark, old)} RENAME TO {target}")

    def _drop(self, name: str) -> None:
        self._spark.sql(f"DROP TABLE {table_sql(self._spark, name)}")

    def _place(self, name: str) -> str:
        """A text that is the same for each name of one table: its folder, or else its full name."""
        with suppress(AnalysisException, UsageError):  # an input may have been dropped since
            facts = named.described(self._spark, name)
            return path_of(facts.get("Location") or facts.get("Name") or name).rstrip("/")
        return name

    def _places_behind(self, name: str) -> list[str]:
        """A table's place, or those of the tables and the files that a view reads."""
        if not named.folder_of(self._spark, name):
            with suppress(AnalysisException):
                view = self._spark.table(table_sql(self._spark, name))
                return [*map(self._place, [name, *plans.tables_in(view)]), *map(path_of, view.inputFiles())]
        return [self._place(name)]

    @contextmanager
    def _refusals(self) -> Iterator[None]:
        try:
            yield
        except AnalysisException as error:
            raise OutputError(f"cannot write the table {self.name}: {cause_of(error)}") from None


def all_admit(tables: Sequence[OutputTable], mode: str, sources: Sequence[str], format: str | None) -> bool:
    """Whether to write a table, or the parts of a split. `ignore` must not pass over a split that a crash has torn."""
    admitted = [table.admits(mode, sources, format) for table in tables]
    if not all(admitted) and (any(admitted) or len({table.mark("split") for table in tables}) > 1):
        names = ", ".join(table.name.replace("`", "") for table in tables)
        raise OutputError(f"{names} are not all parts of one split. Give --mode overwrite to write them again")
    return all(admitted)


def publish_tables(samples: Sequence[DrawnSample], tables: Sequence[OutputTable], mode: str) -> bool:
    """Publish a sample, or the parts of a split, as tables.

    No catalog commits several tables at once. So the parts of a split share a mark, which our readers compare.
    """
    mark = uuid.uuid4().hex if samples[0].record.part and not samples[0].record.merges else ""
    for table in tables:
        table.marks["split"] = mark
    return all(table.publish(drawn, mode) for drawn, table in zip(samples, tables, strict=True))
