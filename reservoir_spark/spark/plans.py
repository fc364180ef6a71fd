"""What a DataFrame's plan shows of how it is read."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

import pyspark
from pyspark.sql import DataFrame, SparkSession

from reservoir_spark.spark.jvm import each, is_connect, java, moved

if TYPE_CHECKING:
    from py4j.java_gateway import JavaObject

_PLAIN_OPTIONS = {"path", "paths", "basepath", "mergeschema", "recursivefilelookup", "pathglobfilter"}
_PLAIN_OPTIONS |= {"modifiedbefore", "modifiedafter", "serialization.format", "partitionoverwritemode"}
_NO_FILTERS = re.compile(r"\bfilters=(\[\])?,")
_FULL_NAME = re.compile(r"SubqueryAlias (.+\..+)")  # a user's own alias has one part
_REPEATABLE_NODES = ("Project", "Filter", "Range")
_REPEATABLE_FORMATS = ("ParquetFileFormat", "OrcFileFormat")
_SPARKS_OWN_LISTINGS = ("InMemoryFileIndex", "CatalogFileIndex", "MetadataLogFileIndex")


def is_repeatable(frame: DataFrame) -> bool:
    """Whether each evaluation gives the same rows in the same places: a plain Parquet, ORC or range scan."""
    if is_connect(frame.sparkSession) or _varies(frame, "CURRENT_LIKE"):
        return False
    node = frame._jdf.queryExecution().optimizedPlan()
    while node.nodeName() in _REPEATABLE_NODES:
        if node.children().isEmpty():
            return True
        node = node.children().head()
    return bool(
        node.nodeName() == "LogicalRelation"
        and node.relation().getClass().getSimpleName() == "HadoopFsRelation"
        and node.relation().fileFormat().getClass().getSimpleName() in _REPEATABLE_FORMATS
    )


def has_filter(frame: DataFrame) -> bool:
    """Whether counting a repeatable frame's rows takes more than their number in the source."""
    node = frame._jdf.queryExecution().optimizedPlan()
    while node.nodeName() == "Project":
        node = node.child()
    return bool(node.nodeName() == "Filter")


def depends_on_its_rows_alone(frame: DataFrame) -> bool:
    """Whether a frame's expressions are known to use no chance, no clock and no other table."""
    return not is_connect(frame.sparkSession) and not _varies(frame, "CURRENT_LIKE", "PLAN_EXPRESSION")


def _varies(frame: DataFrame, *patterns: str) -> bool:
    return not frame._jdf.queryExecution().analyzed().deterministic() or _contains(frame, *patterns)


def _contains(frame: DataFrame, *patterns: str) -> bool:
    plan = frame._jdf.queryExecution().analyzed()
    known = java(frame.sparkSession).org.apache.spark.sql.catalyst.trees.TreePattern
    return any(plan.containsPattern(getattr(known, name)()) for name in patterns)


def joins_in_place(frame: DataFrame) -> bool:
    """Whether a frame's joins are known to leave the rows of its large side in their partitions and their order."""
    if is_connect(frame.sparkSession):
        return False
    return not re.search("SortMergeJoin|ShuffledHashJoin", frame._jdf.queryExecution().sparkPlan().toString())


def odd_options(files: JavaObject) -> set[str]:
    """The options of a relation of files that do more than say which files and columns there are."""
    return {name.lower() for name in each(files.options().keys().toSeq())} - _PLAIN_OPTIONS


def bare_table(frame: DataFrame) -> tuple[JavaObject, list[str]] | None:
    """The relation of a frame that gives a table's rows as they are stored, and the parts of its full name.

    A view, a row filter or a mask puts more into one of the plans. Optimising also has plug-ins check privileges.
    """
    query, name = frame._jdf.queryExecution(), []
    node = _unprojected(query.analyzed())
    if node.nodeName() == "SubqueryAlias":
        node, name = node.child(), [*each(node.identifier().qualifier()), node.alias()]
    if node.nodeName() not in ("LogicalRelation", "DataSourceV2Relation"):
        return None
    optimized = _unprojected(query.optimizedPlan())
    if optimized.nodeName() not in ("LogicalRelation", "DataSourceV2ScanRelation"):
        return None
    if optimized.nodeName() != "LogicalRelation" and not _NO_FILTERS.search(optimized.scan().toString()):
        return None  # a source that meets a filter in full takes it out of the plan
    return node, name


def tables_in(frame: DataFrame) -> list[str]:
    """The names of the catalog tables that a frame reads, also through views. Iceberg's connector names no files."""
    if is_connect(frame.sparkSession):
        plan, leaves = frame._explain_string(extended=True), []  # type: ignore[operator]
    else:
        analyzed = frame._jdf.queryExecution().analyzed()
        plan, leaves = analyzed.toString(), each(analyzed.collectLeaves())
    relations = [leaf for leaf in leaves if leaf.nodeName() == "DataSourceV2Relation" and leaf.identifier().isDefined()]
    return list(dict.fromkeys([*(str(leaf.name()) for leaf in relations), *_FULL_NAME.findall(plan)]))


def _unprojected(node: JavaObject) -> JavaObject:
    """A plan's node without a projection on top that changes nothing."""
    return node.child() if node.nodeName() == "Project" and node.projectList().equals(node.child().output()) else node


def is_of_files(relation: JavaObject) -> bool:
    """Whether a relation is read by one of Spark's file formats. Delta's is of a subclass with no name."""
    kinds = relation.getClass(), relation.getClass().getSuperclass()
    return any(kind.getSimpleName() == "HadoopFsRelation" for kind in kinds)


def class_of(value: JavaObject) -> str:
    """The full name of a Java object's class."""
    return str(value.getClass().getName())


class ParquetScan(NamedTuple):
    """Spark's own objects for a scan: its relation of files, and its conditions on the keys of their partitions.

    `all_columns` has its rows before any is selected. It `is_filtered` if a condition names the files' own columns.
    """

    relation: JavaObject
    partition_filters: JavaObject
    all_columns: DataFrame
    is_filtered: bool


def parquet_scan(frame: DataFrame) -> ParquetScan | None:
    """What a repeatable frame reads, if it only filters Parquet files and selects some of their columns."""
    top = frame._jdf.queryExecution().optimizedPlan()
    source = top.child() if top.nodeName() == "Project" else top
    leaf = source.child() if source.nodeName() == "Filter" else source
    if leaf.nodeName() != "LogicalRelation" or _contains(frame, "PLAN_EXPRESSION"):
        return None
    files, columns = leaf.relation(), [] if top is source else each(top.projectList())
    planned = frame._jdf.queryExecution().sparkPlan().collectLeaves().head()
    is_plain = (
        files.fileFormat().getClass().getSimpleName() == "ParquetFileFormat"
        and files.location().getClass().getSimpleName() in _SPARKS_OWN_LISTINGS
        and planned.getClass().getSimpleName() == "FileSourceScanExec"
        and all(column.nodeName() == "AttributeReference" for column in columns)
        and "_metadata" not in map(str.lower, [*files.schema().fieldNames(), *frame.columns])
        and len(set(frame.columns)) == len(frame.columns)
    )
    if not is_plain:
        return None
    filtered_by = set() if leaf is source else {column.name() for column in each(source.references().toSeq())}
    reads_all = leaf is source or set() < filtered_by <= set(files.partitionSchema().fieldNames())
    return ParquetScan(files, planned.partitionFilters(), moved(frame, frame.sparkSession, source), not reads_all)


def split_as_in(other: SparkSession, frame: DataFrame) -> DataFrame:
    """A repeatable frame whose files are split by the settings of another session."""
    spark = frame.sparkSession

    def copy_with(node: JavaObject, at: int, value: JavaObject) -> JavaObject:
        parts = pyspark.SparkContext._gateway.new_array(java(spark).Object, node.productArity())  # type: ignore[union-attr]
        for place in range(len(parts)):
            parts[place] = value if place == at else node.productElement(place)
        return node.makeCopy(parts)

    def rebuilt(node: JavaObject) -> JavaObject:
        if node.nodeName() == "LogicalRelation":
            files = node.relation()
            parts = (files.productElement(at) for at in range(files.productArity()))
            return copy_with(node, 0, files.copy(*parts, other._jsparkSession))
        if node.nodeName() == "Range":
            return node
        return node.withNewChildren(java(spark).PythonUtils.toSeq([rebuilt(node.children().head())]))

    return moved(frame, spark, rebuilt(frame._jdf.queryExecution().optimizedPlan()))
