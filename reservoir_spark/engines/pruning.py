"""`--where` on partitions: leaving out the files whose folders, or whose values in a table's log, cannot meet it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from reservoir_spark.catalog.snapshot import InputFile, TableFile, partition_keys
from reservoir_spark.core.derivations import derived_among
from reservoir_spark.core.names import matches
from reservoir_spark.core.notation import Notation
from reservoir_spark.core.notes import collecting, note
from reservoir_spark.core.types import Field, Schema, names_of
from reservoir_spark.engines.engine import Engine
from reservoir_spark.executors.local_executor import local_pieces
from reservoir_spark.files.counted import partition_values
from reservoir_spark.files.road import FileRoad
from reservoir_spark.files.rows import ArrowRows
from reservoir_spark.formats import peek
from reservoir_spark.formats.inputs import Inputs
from reservoir_spark.values.arrays import numbered

if TYPE_CHECKING:
    from reservoir_spark.core.condition import Term

Texts = tuple[str | None, ...]
IsKnown = Callable[[Sequence[InputFile]], bool]


class Pruned(NamedTuple):
    """The files that can meet a condition, and those of its terms that their rows must still pass."""

    files: Sequence[InputFile]
    on_rows: list[str]


def prune(engine: Engine, inputs: Inputs, is_known: IsKnown = lambda files: False) -> tuple[Inputs, list[str]]:
    """The input without the files that its filter rules out, and the filter's terms that rows must still pass.

    Files that `is_known` accepts have been through that before.
    """
    if not inputs.settings.where or not inputs.files:
        return inputs, []
    from reservoir_spark.core.condition import terms_of  # sqlglot is slow to import

    terms, on_data = terms_of(inputs.settings.where), inputs.terms_on_data(inputs.settings.where)
    if len(on_data) == len(terms):
        return inputs, on_data
    on_derived = [term.text for term in terms if derived_among(inputs.settings.derive, term.columns)]
    terms = [term for term in terms if term.text not in on_derived]
    with collecting() as notes:
        pruned = _of_table(engine, inputs, terms) if inputs.table else _of_folders(engine, inputs, terms, is_known)
    return inputs.narrowed(pruned.files, *notes), pruned.on_rows + on_derived


def _of_folders(engine: Engine, inputs: Inputs, terms: list[Term], is_known: IsKnown) -> Pruned:
    """Leave out the files whose `key=value` folders cannot meet the condition.

    A file's own column comes before its folder's of the same name, so such a folder prunes only if the two agree.
    """
    keys = partition_keys(inputs.files)
    used = [key for key in keys if any(term.is_only_on(keys) and matches(term.columns, key) for term in terms)]
    pruned = _by_folders(engine, inputs, terms, keys)
    kept, wanted = set(pruned.files), {key.lower() for key in used}
    some = peek.spread(pruned.files) + peek.spread([file for file in inputs.files if file not in kept])
    if not used or is_known(pruned.files) or not peek.may_have(engine.on_driver(inputs), some, wanted):
        return pruned
    if not isinstance(road := engine.road(inputs, needs_positions=True), FileRoad):  # then the rows are filtered
        return _by_folders(engine, inputs, terms, [key for key in keys if key not in used])
    from reservoir_spark.files.folder_keys import is_contradicted

    with closing(road.count()) as counted:
        differing = [key for key in used if is_contradicted(counted, key)]
    for key in differing:
        note(f"the files' own column {key!r} differs from their folders', and is the one used")
    return _by_folders(engine, inputs, terms, [key for key in keys if key not in differing])


def _by_folders(engine: Engine, inputs: Inputs, terms: list[Term], keys: list[str]) -> Pruned:
    on_folders = [term for term in terms if term.is_only_on(keys)]
    on_rows = [term.text for term in terms if term not in on_folders]
    if not on_folders:
        return Pruned(inputs.files, on_rows)
    folders = list(dict.fromkeys(file.partition for file in inputs.files))
    values = [tuple(dict(folder).get(key) for key in keys) for folder in folders]
    schema = tuple(Field(key, "string") for key in keys)
    notation = Notation(time_patterns=Notation.of(inputs.settings.options, []).time_patterns)
    met = _meeting(engine, schema, values, [term.text for term in on_folders], notation)
    kept = {folder for folder, value in zip(folders, values, strict=True) if value in met}
    return Pruned([file for file in inputs.files if file.partition in kept], on_rows)


def _of_table(engine: Engine, inputs: Inputs, terms: list[Term]) -> Pruned:
    """Leave out a table's files that cannot meet the filter. Those of another partitioning stay, to be filtered."""
    from reservoir_spark.core.condition import one_sided

    assert inputs.table
    schema, names = inputs.table.schema, names_of(inputs.table.schema)
    files, on_rows = inputs.files, list[str]()
    for term in terms:
        fields = tuple(schema[at] for at in sorted({at for name in term.columns for at in matches(names, name)}))
        exact = term.is_only_on(names) and set(names_of(fields)) <= set(partition_keys(files))
        if exact:
            files, exact = _by_values(engine, files, fields, term)
        if not exact and term.is_only_on(names) and len(fields) == 1:
            for condition in one_sided(term):
                files = _by_ranges(engine, files, fields[0], condition)
        on_rows += [] if exact else [term.text]
    return Pruned(files, on_rows)


def _by_values(engine: Engine, files: Sequence[InputFile], fields: Schema, term: Term) -> tuple[list[InputFile], bool]:
    """The files that are left, and whether each had values for all the columns."""
    partitions = {partition: dict(partition) for partition in (file.partition for file in files)}
    known = {key: found for key, found in partitions.items() if all(field.name in found for field in fields)}
    values = {key: tuple(found[field.name] for field in fields) for key, found in known.items()}
    met = _meeting(engine, fields, list(set(values.values())), [term.text])
    return [f for f in files if f.partition not in values or values[f.partition] in met], len(known) == len(partitions)


def _by_ranges(engine: Engine, files: Sequence[InputFile], field: Field, condition: str) -> list[InputFile]:
    """A one-sided condition that holds anywhere in a range holds at one of its ends."""

    def ranges(file: InputFile) -> list[list[str | None]]:
        return [ends for name, *ends in file.ranges if name == field.name] if isinstance(file, TableFile) else []

    ends = list({(end,) for file in files for pair in ranges(file) for end in pair})
    met = _meeting(engine, (field,), ends, [condition])
    return [file for file in files if all((low,) in met or (high,) in met for low, high in ranges(file))]


def _meeting(
    engine: Engine, schema: Schema, values: Sequence[Texts], conditions: list[str], notation: Notation = Notation.PLAIN
) -> set[Texts]:
    """Those values of these columns for which all the conditions are true."""
    if not values:
        return set()
    table = numbered(np.arange(len(values)), map(partition_values, zip(*values, strict=True), schema))
    rows = ArrowRows(local_pieces([lambda: [table]]), schema, notation)
    for condition in conditions:
        rows = engine.matching(rows, condition)
    return {values[at] for at in rows.ids().tolist()}
