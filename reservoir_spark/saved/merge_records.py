"""Merging the records of samples: which of their rows make an exact sample of all their inputs. No Spark."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace

from reservoir_spark.core.draws import Ints, joined, starts_of, tally
from reservoir_spark.core.hash_ranges import recorded_ranges
from reservoir_spark.core.record import Json, Route, SampleRecord
from reservoir_spark.core.seeds import derive
from reservoir_spark.designs.methods import method_of, why_unmergeable
from reservoir_spark.designs.selection import RowList
from reservoir_spark.errors import MergeError
from reservoir_spark.formats.footer_notes import shared
from reservoir_spark.formats.source_types import merged_types
from reservoir_spark.saved.merge_labels import with_common_labels
from reservoir_spark.saved.overlap import tables_of


def check_compatible(records: Sequence[SampleRecord], names: Sequence[str]) -> None:
    """Fail unless the samples share a design and were drawn independently."""
    owners: dict[str, int] = {}
    for at, (record, name) in enumerate(zip(records, names, strict=True)):
        if obstacle := why_unmergeable(record.design):
            advice = obstacle.advice("Draw one sample of all the inputs")
            raise MergeError(f"samples drawn with {obstacle.flags} cannot be merged exactly. {advice}")
        if record.estimate:
            raise MergeError(f"{name} has only an estimate of its population. Draw it without --estimate-population")
        if record.part and not record.design.stable:
            raise MergeError(f"{name} is one part of a split, which cannot be merged. Draw it with `sample`")
        if flag := _differing(record, records[0]):
            raise MergeError(f"{name} and {names[0]} differ in {flag}. Merge samples of one design")
        for subseed in record.streams if record.size < record.population and not record.design.stable else ():
            if owners.setdefault(subseed, at) != at:
                both = f"{names[owners[subseed]]} and {name}"
                raise MergeError(f"{both} were drawn with the same random numbers. Draw one again with another seed")


def _differing(record: SampleRecord, other: SampleRecord) -> str | None:
    def rules(record: SampleRecord) -> dict[str, object]:
        design = record.design
        same: dict[str, object] = {"--stable": design.stable, "--by": design.by, "--weight": design.weight}
        same |= {"--add-weight": design.add_weight, "--quota": design.quota, "--budget": design.cost}
        same["--derive"] = record.source.get("derive")
        if design.stable and (part := record.part):
            same |= {"--key": design.key, "--seed": record.seed, "their part or --into": (part["name"], part["into"])}
            same["--after"] = recorded_ranges(part)[part["name"]]
        return same

    theirs = rules(other)
    return next((flag for flag, value in rules(record).items() if value != theirs.get(flag)), None)


def combine(records: Sequence[SampleRecord], k: int | None, seed: int) -> tuple[RowList, SampleRecord]:
    """Pick rows by their places in the samples, laid end to end, and start the merged record."""
    design, streams = records[0].design, [subseed for record in records for subseed in record.streams]
    subseed = derive(seed, "merge", *streams, sum(record.merges for record in records))
    merge = method_of(design).merge
    assert merge, "check_compatible refuses the others"
    relabelled = with_common_labels(records)
    picks, design = merge(relabelled, k, subseed)
    picks = _with_origins(replace(picks, group_types=relabelled[0].group_types), records).arranged(
        design.shuffle, subseed
    )
    merged = SampleRecord(design, records[0].seed if design.stable else seed, streams=streams, route=Route.MERGE.value)
    merged.part = records[0].part
    merged.population = sum(record.population for record in records)
    merged.merges = 1 + sum(record.merges for record in records)
    paths = [path for record in records for path in record.source.get("paths", [])]
    merged.source = records[-1].source | {"paths": list(dict.fromkeys(paths))}
    if any(_settings(record) != _settings(merged) for record in records):
        merged.source["mixed"] = True
    merged.reader, merged.fallback_reason = records[-1].reader, records[-1].fallback_reason
    merged.basis = records[0].basis if all(record.basis == records[0].basis for record in records) else None
    merged.tables = list({json.dumps(table): table for record in records for table in tables_of(record)}.values())
    merged.source_types = merged_types([record.source_types for record in records])
    merged.footer = shared([record.footer for record in records])
    for record, start in zip(records, starts_of([record.size for record in records]), strict=True):
        _add_provenance(merged, record, picks.ids[(picks.ids >= start) & (picks.ids < start + record.size)] - start)
    return picks, merged


def _settings(record: SampleRecord) -> Json:
    """How the input was read. A setting that an earlier release did not have is the same as one that was not given."""
    return {name: value for name, value in record.source.items() if name != "paths" and value is not None}


def _with_origins(picks: RowList, records: Sequence[SampleRecord]) -> RowList:
    """The rows with their positions in the inputs of all the samples, end to end, if each sample has its own."""
    if not all(record.basis and "origin" in record.per_row for record in records):
        return picks
    starts = starts_of([sum(entry["rows"] for entry in record.inputs) for record in records])
    origins = joined([record.per_row["origin"] + start for record, start in zip(records, starts, strict=True)])
    return replace(picks, per_row=picks.per_row | {"origin": origins[picks.ids]})


def partitions_in_merge(record: SampleRecord) -> list[Json]:
    """A record's own partitions if its rows are in their order, and else one for all."""
    if (
        record.design.shuffle
        or record.design.budget
        or record.batches
        or (record.route == "one-pass" and record.source.get("where"))
    ):
        return record.as_one_partition
    return record.partitions


def _add_provenance(merged: SampleRecord, record: SampleRecord, places: Ints) -> None:
    """Carry over a part's inputs and partitions, with the quotas that they have now."""
    partitions = partitions_in_merge(record)
    quotas = tally(places, starts_of([partition["quota"] for partition in partitions])).tolist()
    for partition, quota in zip(partitions, quotas, strict=True):
        moved = {"input": partition["input"] + len(merged.inputs)} if "input" in partition else {}
        merged.partitions.append({"index": len(merged.partitions), "count": partition["count"], "quota": quota} | moved)
    merged.detected += [found for found in record.detected if found not in merged.detected]
    numbers = [merged.detected.index(found) for found in record.detected]
    merged.inputs += [e | {"detected": numbers[e["detected"]]} if "detected" in e else e for e in record.inputs]
