"""Taking a subset: count the tables, draw the roots, follow the links, and then fetch each table's rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache

import numpy as np

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, are_among
from reservoir_spark.core.identity import NUMERIC_TEXT
from reservoir_spark.core.notes import collecting
from reservoir_spark.core.record import Json, Route, SampleRecord
from reservoir_spark.core.request import Request
from reservoir_spark.core.sql import both
from reservoir_spark.core.tokens import tokens_for_a_run
from reservoir_spark.core.types import NUMBERS, Type, family_of
from reservoir_spark.core.wording import plural
from reservoir_spark.designs.selection import RowList
from reservoir_spark.errors import UsageError
from reservoir_spark.protocol.limits import too_many
from reservoir_spark.protocol.population import DrawnSample, Population
from reservoir_spark.runtime.workers import in_threads
from reservoir_spark.sampling.draw import fetched
from reservoir_spark.sampling.masking import check_mask, masked
from reservoir_spark.subsets.closure import Closure, TakenRows
from reservoir_spark.subsets.linked_tables import LinkedTables, naming
from reservoir_spark.subsets.links import Link, reached
from reservoir_spark.subsets.open_tables import OpenTable

_TABLES_AT_ONCE = 3  # a table of few files leaves cores idle


def take_subset(linked: LinkedTables, tables: Mapping[str, OpenTable], request: Request) -> dict[str, DrawnSample]:
    """Each table's rows, with its record. The `tables` are counted in their order."""
    mask = _masking(linked, request.design)
    with ExitStack() as stack, ExitStack() as on_failure:
        populations, taken, notes = {}, {}, {name: list[str]() for name in tables}
        for name, table in tables.items():
            request.progress(f"counting {name}")
            with naming(name), collecting(notes[name]):
                population, keys = table.count(stack), linked.keys_of(name)
                key_columns = population.key_columns(keys) if keys.key and population.total else None
            populations[name] = population
            taken[name] = TakenRows(population, keys.key, key_columns, whole=linked.tables[name].whole)
        for link in linked.links:
            _check_types(link, taken)
        _compare_as_numbers(linked.links, taken)
        closure = Closure(linked, taken, request.progress)
        with naming(linked.root), collecting(notes[linked.root]):
            roots, root_ids = tables[linked.root].draw_roots()
        on_failure.callback(roots.release)
        closure.grow_from(root_ids)

        def fetch(name: str) -> DrawnSample:
            if name == linked.root and taken[name].size == len(root_ids):
                return roots
            own = replace(request, columns=linked.tables[name].settings.columns, traces_rows=True)
            own, table, population = replace(own, progress=lambda stage: None), tables[name], populations[name]
            with naming(name), collecting(notes[name]):
                if name == linked.root:
                    sample = _with_roots(roots, root_ids, table, population, taken[name], own)
                else:
                    sample = table.described(_fetch(population, taken[name], own))
            on_failure.callback(sample.release)
            return sample

        request.progress(f"fetching {plural(sum(table.size for table in taken.values()), 'row')}")
        samples = dict(zip(linked.tables, in_threads(fetch, linked.tables, _TABLES_AT_ONCE), strict=True))
        for name, sample in samples.items():
            sample.record.add_notes(notes[name])
        _describe(linked, closure, taken, {name: sample.record for name, sample in samples.items()})
        masked_samples = {name: mask(name, sample) for name, sample in samples.items()}
        stack.close()  # which fails if a file has changed meanwhile
        on_failure.pop_all()
    if samples[linked.root] is not roots:
        roots.release()
    return masked_samples


def _masking(linked: LinkedTables, design: Design) -> Callable[[str, DrawnSample], DrawnSample]:
    """The function that masks the table of a name, with one key for all. What would record a value is refused now."""
    for name, (_, settings, _) in linked.tables.items():
        with naming(name):
            own, where = (design, linked.where) if name == linked.root else (Design(0), None)
            check_mask(own, replace(settings, where=both(settings.where, where)))
    shared_tokens = cache(tokens_for_a_run)

    def mask(name: str, sample: DrawnSample) -> DrawnSample:
        with naming(name):
            names = linked.tables[name].settings.mask
            return masked(sample, names, shared_tokens()) if names else sample

    return mask


def _linked_columns(link: Link, taken: Mapping[str, TakenRows]) -> Iterator[list[tuple[list[Type], int]]]:
    """Each two columns that a link compares, as the types of their table's keys and their place among those."""
    child, parent = taken[link.child], taken[link.parent]
    if child.keys and parent.keys:
        for own, other in zip(child.places(link.columns), parent.places(link.references), strict=True):
            yield [(child.keys.types, own), (parent.keys.types, other)]


def _check_types(link: Link, taken: Mapping[str, TakenRows]) -> None:
    """An instant's identity is a count of microseconds. Of other types, only a text with an offset has the same."""
    for pair in _linked_columns(link, taken):
        kinds = {family_of(types[at]) for types, at in pair} - {"void", "string"}
        if "timestamp" in kinds and len(kinds) > 1:
            raise UsageError(
                f"the link {link} compares a timestamp with a {min(kinds - {'timestamp'})}, and no two would match. "
                "Give both one type"
            )


def _compare_as_numbers(links: Sequence[Link], taken: Mapping[str, TakenRows]) -> None:
    """Have each text column that is linked to numbers, also through other texts, read as numbers."""
    pairs = [pair for link in links for pair in _linked_columns(link, taken)]
    for pair in pairs * len(pairs):
        if any(family_of(types[at]) in (*NUMBERS, NUMERIC_TEXT) for types, at in pair):
            for types, at in pair:
                types[at] = NUMERIC_TEXT if types[at] == "string" else types[at]


def _fetch(population: Population, taken: TakenRows, request: Request) -> DrawnSample:
    """The rows of a table that is not the root."""
    record = SampleRecord(Design(taken.size), request.seed, taken.size, taken.total)
    if taken.whole and too_many(taken.total):
        record.route, record.partitions = Route.FILTER.value, record.as_one_partition
        return DrawnSample(population.all_rows().select(request.columns), record, source=population.keep())
    ids = population.ids_of(np.arange(taken.total)) if taken.whole else taken.ids()
    return fetched(population, RowList(ids), record, request, taken.keys.whole_rows(ids) if taken.keys else None)


def _with_roots(
    roots: DrawnSample, root_ids: Ints, table: OpenTable, population: Population, taken: TakenRows, request: Request
) -> DrawnSample:
    """The root table's rows, if other rows refer to some that are no roots. Those stand for none, so they weigh 0."""
    drawn, ids = roots.record, taken.ids()
    is_root = are_among(ids, root_ids)
    per_row = {"root": is_root}
    for name, values in ({"weight": RowList(root_ids).weights(drawn.population)} | dict(drawn.per_row)).items():
        per_row[name] = np.zeros(len(ids), values.dtype)
        per_row[name][is_root] = values
    record = replace(drawn, route=Route.COUNT_THEN_FETCH.value, notes=list(drawn.notes), inputs=[], basis=None)
    design_facts = {name: getattr(drawn, name) for name in ("groups", "group_types", "entities", "threshold")}
    listed = RowList(ids, per_row, **design_facts)
    sample = table.described(fetched(population, listed, record, request))
    record.partitions, record.source = record.as_one_partition, drawn.source
    return sample


def _describe(
    linked: LinkedTables, closure: Closure, taken: Mapping[str, TakenRows], records: Mapping[str, SampleRecord]
) -> None:
    """Give each record the facts of the whole subset, and the notes on its own table."""
    links: list[Json] = []
    for link in linked.links:
        count = closure.dangling(link)
        links.append(link._asdict() | {"dangling": count})
        if count:
            records[link.child].add_notes([f"the source has no parent for {plural(count, 'row')} by the link {link}"])
    for step in filter(closure.finds_no_child, linked.steps):
        note = f"no row refers to one that was taken from {step.source}. Check that the link {step.link} is right"
        records[step.target].add_notes([note])
    starts = [name for name, table in linked.tables.items() if table.whole or name == linked.root]
    for name in linked.tables.keys() - reached(starts, linked.steps):
        records[name].add_notes([f"no link leads to this table from {linked.root}, so it has no rows"])
    tables = {
        name: {"version": record.source.get("version"), "population": taken[name].total, "rows": taken[name].reasons}
        for name, record in records.items()
    }
    for name, record in records.items():
        record.subset = {"table": name, "root": linked.root, "tables": tables, "links": links}
