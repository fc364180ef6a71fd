"""The Python functions. Each validates its arguments once and hands frozen settings down."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, cast, overload

from reservoir_spark.api import drawing, on_demand
from reservoir_spark.api.keywords import DesignKeywords, FileKeywords, ReadKeywords, UpdateKeywords, design_and_settings
from reservoir_spark.api.result import Sample, Split, Subset
from reservoir_spark.core.checks import Function, known_keywords
from reservoir_spark.core.deal import Parts
from reservoir_spark.core.design import Design, Names, as_names
from reservoir_spark.core.request import Request
from reservoir_spark.core.seeds import resolve_seed
from reservoir_spark.designs.groups import check_full
from reservoir_spark.engines.engine import Engine
from reservoir_spark.errors import InputError, UsageError
from reservoir_spark.filesystems.locations import PathLike
from reservoir_spark.formats.settings import FILE_FORMATS, ReadSettings, WriteSettings, format_name
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.runtime.failures import short_errors
from reservoir_spark.runtime.warning import warn_of
from reservoir_spark.sampling.plan import InputSpec, plan
from reservoir_spark.saved.earlier_splits import continuing, records_of_split
from reservoir_spark.saved.excluding import excluding
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.merge_rows import MergePart, merge_parts
from reservoir_spark.saved.saved_sample import SavedSample

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession
    from typing_extensions import Unpack

    from reservoir_spark.engines.spark_engine import SparkEngine

Paths = PathLike | Iterable[PathLike] | Mapping[str, PathLike]
Earlier = PathLike | Sample | Iterable[PathLike | Sample] | None
Result = TypeVar("Result")


class ArrowData(Protocol):
    """A frame of pandas or Polars, an Arrow table or stream, or anything else that gives Arrow batches."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


def _with_optional_session(function: Function) -> Function:
    """Let callers leave out a function's first argument, the session."""

    @wraps(function)
    def called(*arguments: Any, **keywords: Any) -> Any:
        has_session = hasattr(arguments[0], "createDataFrame") or arguments[0] is None if arguments else False
        return function(*(arguments if has_session else (keywords.pop("spark", None), *arguments)), **keywords)

    return cast(Function, called)


@known_keywords(*FileKeywords.__annotations__, "stable")
def sample(
    df: DataFrame | ArrowData | Paths,
    k: int | None = None,
    *,
    seed: int | None = None,
    exclude: Earlier = None,
    require_full: bool = False,
    **keywords: Unpack[FileKeywords],
) -> Sample:
    """Draw exactly min(k, N) rows, every subset equally likely.

    `df` is a path or a list of them, a frame of Spark, pandas or Polars, or an Arrow table or stream. A dictionary from
    names to paths gives a shuffled mixture, in which the column `source` has those names.

    The keywords `fraction`, `by`, `allocation`, `min_per_group`, `weight`, `replace`, `repeat`, `key`, `quota`,
    `budget`, `add_weight` and `shuffle` choose another design, as the flags of those names do. `exclude` is an earlier
    sample or its folder, or a list of those. With `require_full`, a sample that falls short is an error.

    All data takes `where`, `derive` and `mask`, and all but a Spark DataFrame takes `columns`. Paths also take
    `format`, `reader`, `options`, `schema`, `infer_types`, `skip_rows`, `skip_below_header`, `skip_footer`,
    `estimate_population` and `skip_open_files`.
    """
    df, design, settings = drawing.with_sources(df, *design_and_settings(k, keywords))
    request = _excluding(drawing.session_of([df]), Request(design, resolve_seed(seed)), exclude)
    return _accepted(drawing.draw(df, settings, request, lambda engine: request)[0], require_full)


@known_keywords(*ReadKeywords.__annotations__)
def split(
    df: DataFrame | ArrowData | Paths,
    parts: Mapping[str, float] | None = None,
    *,
    folds: int | None = None,
    seed: int | None = None,
    by: Names = None,
    key: Names = None,
    add_weight: str | None = None,
    shuffle: bool = False,
    stable: bool = False,
    after: PathLike | Split | None = None,
    exclude: Earlier = None,
    **reading: Unpack[ReadKeywords],
) -> Split:
    """Draw disjoint parts of exact sizes, given as counts or as fractions. With `key`, sizes count entities.

    In place of `parts`, `folds` asks for so many equal ones.

    If `stable`, a key keeps its part whatever other keys there are, sizes are approximate, and `seed` defaults to 0.
    `after` is an earlier stable split or its folder: its seed is taken, and each part keeps as many keys as it can.
    The data, and the keywords for reading it, are those of `sample`.
    """
    sizes = Parts.into_or_folds(parts, folds)
    design = Design(0, by=as_names(by), key=as_names(key), add_weight=add_weight, shuffle=shuffle, stable=stable)
    df, design, settings = drawing.with_sources(df, design, ReadSettings.of(reading))
    request = Request(sizes.whole(design), resolve_seed(seed, fixed=stable), sizes)
    request = _excluding(drawing.session_of([df]), request, exclude)

    def continued(engine: Engine) -> Request:
        if isinstance(after, Split):
            return continuing(request, [part._record for part in after.values()], seed)
        return request if after is None else continuing(request, records_of_split(engine, after), seed)

    drawn = Split(zip(sizes.names, drawing.draw(df, settings, request, continued), strict=True))
    warn_of(note for part in drawn.values() for note in part.notes)
    return drawn


@known_keywords(*DesignKeywords.__annotations__)
def subset(
    tables: Mapping[str, Any],
    links: Sequence[Mapping[str, Any]],
    k: int | None = None,
    *,
    root: str,
    seed: int | None = None,
    where: str | None = None,
    max_rows: int | None = None,
    exclude: Earlier = None,
    require_full: bool = False,
    **design: Unpack[DesignKeywords],
) -> Subset:
    """Sample the `root` table, and take from all the tables the rows that make them join.

    Each of the `tables` is what `sample` takes, or a dictionary with that as its `input`, and with `whole` or the
    keywords for reading it. Each link is a dictionary of `child`, `columns`, `parent`, `references` and perhaps `down`.
    `where`, `exclude` and the design apply to the roots. The call fails once the subset has over `max_rows` rows.
    """
    from reservoir_spark.api import subsetting
    from reservoir_spark.subsets.linked_tables import LinkedTables, request_for_roots

    if not isinstance(tables, Mapping):
        raise UsageError("tables must be a dictionary from each table's name to its input")
    request = request_for_roots(Request(Design.of(k, design), resolve_seed(seed)))
    given = {name: subsetting.given_table(name, table) for name, table in tables.items()}
    linked = LinkedTables.of(given, root, links, where, max_rows)
    taken = subsetting.take(linked, _excluding(drawing.session_of(t.data for t in given.values()), request, exclude))
    if require_full:
        _check_full(taken[root], taken.values())
    warn_of(f"{name}: {note}" for name, table in taken.items() for note in table.notes)
    return taken


@known_keywords(*FileKeywords.__annotations__)
def sample_files(
    spark: SparkSession,
    paths: Paths,
    k: int | None = None,
    *,
    seed: int | None = None,
    exclude: Earlier = None,
    require_full: bool = False,
    **keywords: Unpack[FileKeywords],
) -> Sample:
    """Draw from files, folders or globs on this session. It takes the keywords of `sample`."""
    paths, design, settings = drawing.with_sources(paths, *design_and_settings(k, keywords))
    request = _excluding(spark, Request(design, resolve_seed(seed)), exclude)
    drawn = drawing.from_paths(spark, _listed(paths), settings, request, lambda engine: request)[0]
    return _accepted(drawn, require_full)


@overload
def open_sample(path: PathLike) -> Sample: ...
@overload
def open_sample(spark: SparkSession | None, path: PathLike) -> Sample: ...
@_with_optional_session  # type: ignore[misc]
@known_keywords()
def open_sample(spark: SparkSession | None, path: PathLike) -> Sample:
    """Open a saved sample. A damaged one is refused with the reason. The session may be left out."""
    return _on_an_engine(spark, lambda engine: Sample(SavedSample(Folder(engine, path)).load(), engine))


@overload
def merge_samples(
    paths: Paths, k: int | None = None, *, seed: int | None = None, require_full: bool = False
) -> Sample: ...
@overload
def merge_samples(
    spark: SparkSession | None,
    paths: Paths,
    k: int | None = None,
    *,
    seed: int | None = None,
    require_full: bool = False,
) -> Sample: ...
@_with_optional_session  # type: ignore[misc]
@known_keywords()
def merge_samples(
    spark: SparkSession | None,
    paths: Paths,
    k: int | None = None,
    *,
    seed: int | None = None,
    require_full: bool = False,
) -> Sample:
    """Join saved samples of disjoint inputs into an exact sample of them all. k defaults to the largest possible.

    The session may be left out.
    """
    listed, seed = _listed(paths), resolve_seed(seed)
    if not listed:
        raise UsageError("name at least one saved sample")

    def merged(engine: Engine) -> Sample:
        parts = [MergePart.saved(saved) for saved in SavedSample.find(engine, listed)]
        return Sample(merge_parts(engine, parts, k, resolve_seed(seed)), engine)

    return _accepted(_on_an_engine(spark, merged), require_full)


@overload
def update(paths: Paths, k: int | None = None, *, output: PathLike, **keywords: Unpack[UpdateKeywords]) -> Sample: ...
@overload
def update(
    spark: SparkSession | None,
    paths: Paths,
    k: int | None = None,
    *,
    output: PathLike,
    **keywords: Unpack[UpdateKeywords],
) -> Sample: ...
@_with_optional_session  # type: ignore[misc]
@known_keywords(*FileKeywords.__annotations__)
def update(
    spark: SparkSession | None,
    paths: Paths,
    k: int | None = None,
    *,
    output: PathLike,
    seed: int | None = None,
    follow: bool = False,
    rebuild: bool = False,
    output_table: str | None = None,
    output_format: str | None = None,
    escape_formulas: bool = False,
    shards: int | None = None,
    compression: str | None = None,
    require_full: bool = False,
    **keywords: Unpack[FileKeywords],
) -> Sample:
    """Sample the files that `output` has not seen, merge them in, and return the saved sample.

    With `follow`, and for any table, rows that the input has lost leave the sample too. `output_table` gets a copy.
    It takes the keywords of `sample`, and the session may be left out.
    """
    from reservoir_spark.saved.update import Update, update_folder

    paths, design, settings = drawing.with_sources(paths, *design_and_settings(k, keywords))
    request, listed = Request(design, resolve_seed(seed)), _listed(paths)
    output_format = output_format and format_name(output_format, FILE_FORMATS, "output_format")
    how = Update(follow, rebuild, WriteSettings(output_format, escape_formulas, shards, compression))
    how = replace(how, accept=check_full) if require_full else how
    source = InputSpec(listed, settings)
    reason = plan(request, source, on_demand.demands(spark, output_format, source)).spark_reason
    engine = on_demand.engine_for(spark, reason or (output_table and "output_table was given"))
    if output_table:
        from reservoir_spark.engines.output_table import OutputTable

        how = replace(how, table=OutputTable(cast("SparkEngine", engine).spark, output_table))
    notes = engine.run(lambda: update_folder(listed, settings, Folder(engine, output), request, how))[0].notes
    saved = open_sample(spark, output)
    saved._record.notes = notes  # a run that writes nothing may still have something to say
    warn_of(notes)
    return saved


def _on_an_engine(spark: SparkSession | None, action: Callable[[Engine], Result]) -> Result:
    """Do something with saved samples: locally, unless Spark is asked for or needed."""
    engine = on_demand.engine_for(spark, on_demand.demands(spark).spark)
    return engine.run(lambda: action(engine))


def _excluding(spark: SparkSession | None, request: Request, exclude: Earlier) -> Request:
    """The request without what some earlier samples hold."""
    given = exclude.values() if isinstance(exclude, Mapping) else exclude  # the parts of a split
    several = list(given) if isinstance(given, list | tuple | Set | ValuesView | Iterator) else [given]
    earlier: list[PathLike | DrawnSample] = []
    for one in [] if exclude is None else several:
        if not isinstance(one, str | os.PathLike | Sample):
            raise UsageError(f"exclude takes samples, or the folders of saved ones, not a {type(one).__name__}")
        earlier.append(one._drawn if isinstance(one, Sample) else one)
    with short_errors():
        return _on_an_engine(spark, lambda engine: excluding(engine, request, earlier)) if earlier else request


def _accepted(drawn: Sample, require_full: bool) -> Sample:
    """Return a sample with a warning for each of its notes, unless it must be full and is not."""
    if require_full:
        _check_full(drawn, [drawn])
    warn_of(drawn.notes)
    return drawn


def _check_full(drawn: Sample, held: Iterable[Sample]) -> None:
    """Fail unless a sample is full, and in that case release the samples that are held."""
    try:
        check_full(drawn._record)
    except InputError:
        for one in held:
            one.release()
        raise


def _listed(paths: Paths) -> list[PathLike]:
    return [paths] if isinstance(paths, (str, os.PathLike)) else list(paths)
