"""Merging the records of samples: which of their rows make an exact sample of all their inputs. No Spark."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reservoir_spark.core.design import Design
from reservoir_spark.core.draws import Ints, choose_slots, joined, starts_of, tally
from reservoir_spark.core.merge import supported_k
from reservoir_spark.core.seeds import derive
from reservoir_spark.errors import MergeError
from reservoir_spark.filesystems.paths import is_local
from reservoir_spark.formats.parquet.notes import shared
from reservoir_spark.formats.settings import TABLE_FORMATS
from reservoir_spark.sampling.designs.weighted import inverse_chance
from reservoir_spark.sampling.picks import Picks
from reservoir_spark.sampling.record import Json, Record


def check_mergeable(design: Design) -> None:
    """Refuse, by name, a design whose samples do not determine a sample of their union."""
    whole = "Draw one sample of all the inputs"
    refusals = [
        (design.replace, "--replace", whole),
        (design.key, "--key", whole),
        (design.by and design.weight, "--by with --weight", whole),
        (design.by and design.allocation != "each", "--allocation proportional", f"{whole}, or give --allocation each"),
    ]
    for refused, name, fix in refusals:
        if refused:
            raise MergeError(f"samples drawn with {name} cannot be merged exactly. {fix}")


def check_compatible(records: Sequence[Record], names: Sequence[str], *, disjoint: bool = False) -> None:
    """Fail unless the samples share a design, were drawn independently and, unless that is known, are `disjoint`."""
    owners: dict[tuple[str, str], str] = {}
    for at, (record, name) in enumerate(zip(records, names, strict=True)):
        check_mergeable(record.design)
        if record.estimate:
            raise MergeError(f"{name} has only an estimate of its population. Draw it without --estimate-population")
        if record.part:
            raise MergeError(f"{name} is one part of a split, which cannot be merged. Draw it with `sample`")
        for rule in ("by", "weight", "add_weight"):
            if getattr(record.design, rule) != getattr(records[0].design, rule):
                raise MergeError(
                    f"{name} and {names[0]} differ in --{rule.replace('_', '-')}. Merge samples of one design"
                )
        paths = [entry["path"] for entry in record.inputs]
        claims = [("input", os.path.realpath(path) if is_local(path) else path) for path in paths]
        if record.source.get("format") in TABLE_FORMATS:  # a filter names a share of it
            claims = [("input", f"{record.source['paths'][0]} where {record.source.get('where') or 'true'}")]
        claims = [] if disjoint else claims
        if record.size < record.population:
            claims += [("stream", stream) for stream in record.streams]
        for kind, what in claims:
            if (owner := owners.setdefault((kind, what), f"{at} {name}")) != f"{at} {name}":
                both = f"{owner.partition(' ')[2]} and {name}"
                if kind == "input":
                    raise MergeError(f"the inputs of {both} overlap in {what}. Merge samples of disjoint inputs")
                raise MergeError(f"{both} were drawn with the same random numbers. Draw one again with another seed")


def combine(records: Sequence[Record], k: int | None, seed: int) -> tuple[Picks, Record]:
    """Pick rows by their places in the samples, laid end to end, and start the merged record."""
    design, streams = records[0].design, [stream for record in records for stream in record.streams]
    stream = derive(seed, "merge", *streams, sum(record.merges for record in records))
    largest = max(max(record.design.k or 0 for record in records), sum(record.size for record in records))
    picks, k = (_each if design.by else _weighted if design.weight else _plain)(records, k, largest, stream)
    picks = _with_origins(picks, records).arranged(design.shuffle, stream)
    merged = Record(replace(design, k=k, fraction=None), seed, streams=streams, route="merge")
    merged.population = sum(record.population for record in records)
    merged.merges = 1 + sum(record.merges for record in records)
    paths = [path for record in records for path in record.source.get("paths", [])]
    merged.source = records[-1].source | {"paths": list(dict.fromkeys(paths))}
    settings = ({n: v for n, v in record.source.items() if n != "paths"} for record in records)
    if any(other != {n: v for n, v in merged.source.items() if n != "paths"} for other in settings):
        merged.source["mixed"] = True
    merged.reader, merged.fallback_reason = records[-1].reader, records[-1].fallback_reason
    merged.basis = records[0].basis if all(record.basis == records[0].basis for record in records) else None
    merged.footer = shared([record.footer for record in records])
    for record, start in zip(records, starts_of([record.size for record in records]), strict=True):
        _add_provenance(merged, record, picks.ids[(picks.ids >= start) & (picks.ids < start + record.size)] - start)
    return picks, merged


def _plain(records: Sequence[Record], k: int | None, largest: int, stream: int) -> tuple[Picks, int]:
    sizes, counts = [record.size for record in records], [record.population for record in records]
    k = supported_k(sizes, counts, k, largest)
    slots = choose_slots(sizes, counts, k, stream)
    return Picks(joined([chosen + start for chosen, start in zip(slots, starts_of(sizes), strict=True)])), k


def _weighted(records: Sequence[Record], k: int | None, largest: int, stream: int) -> tuple[Picks, int]:
    """The k smallest keys of the whole are among the k smallest of each part."""
    sizes = [record.size for record in records]
    k = supported_k(sizes, [record.size + (record.threshold is not None) for record in records], k, largest)
    keys, w = (np.concatenate([record.per_row[name] for record in records], dtype=float) for name in ("key", "w"))
    order = np.argsort(keys, kind="stable")
    losers = [*keys[order[k : k + 1]].tolist(), *(r.threshold for r in records if r.threshold is not None)]
    places, threshold = order[:k], min(losers, default=None)
    per_row = {"key": keys[places], "w": w[places], "weight": inverse_chance(w[places], threshold)}
    return Picks(places, per_row, threshold=threshold), k


def _each(records: Sequence[Record], k: int | None, largest: int, stream: int) -> tuple[Picks, int]:
    """Each group is a reservoir of its own."""
    pools: dict[str, list[tuple[Ints, int]]] = {}
    for record, start in zip(records, starts_of([record.size for record in records]), strict=True):
        order = np.argsort(np.array(record.per_row["group"], np.int64), kind="stable") + start
        shares = np.split(order, np.cumsum([group["quota"] for group in record.groups])[:-1].astype(np.int64))
        for group, places in zip(record.groups, shares, strict=False):
            pools.setdefault(group["label"], []).append((places, group["count"]))
    every = [pair for pool in pools.values() for pair in pool]
    k = supported_k([len(places) for places, _ in every], [count for _, count in every], k, largest)
    taken, groups = [], []
    for label, pool in sorted(pools.items()):
        counts = [count for _, count in pool]
        slots = choose_slots([len(places) for places, _ in pool], counts, k, derive(stream, label))
        taken.append(joined([places[chosen] for (places, _), chosen in zip(pool, slots, strict=True)]))
        groups.append({"label": label, "count": sum(counts), "quota": len(taken[-1])})
    counts_, quotas = (np.array([group[name] for group in groups], np.int64) for name in ("count", "quota"))
    numbers = np.repeat(np.arange(len(groups)), quotas)
    per_row: Json = {"group": numbers, "weight": counts_[numbers] / quotas[numbers]}
    return Picks(joined(taken), per_row, groups=groups), k


def _with_origins(picks: Picks, records: Sequence[Record]) -> Picks:
    """They count through the inputs of all the samples, if each has its own."""
    if not all(record.basis and "origin" in record.per_row for record in records):
        return picks
    starts = starts_of([sum(entry["rows"] for entry in record.inputs) for record in records])
    origins = joined([record.per_row["origin"] + start for record, start in zip(records, starts, strict=True)])
    return replace(picks, per_row=picks.per_row | {"origin": origins[picks.ids]})


def partitions_in_merge(record: Record) -> list[Json]:
    """Its own if its rows are in their order, and else one."""
    if record.design.shuffle or record.batches or (record.route == "one-pass" and record.source.get("where")):
        return [{"count": record.population, "quota": record.size}]
    return record.partitions


def _add_provenance(merged: Record, record: Record, places: Ints) -> None:
    """Carry over a part's inputs and partitions, with the quotas that they have now."""
    partitions = partitions_in_merge(record)
    quotas = tally(places, starts_of([partition["quota"] for partition in partitions])).tolist()
    for partition, quota in zip(partitions, quotas, strict=True):
        moved = {"input": partition["input"] + len(merged.inputs)} if "input" in partition else {}
        merged.partitions.append({"index": len(merged.partitions), "count": partition["count"], "quota": quota} | moved)
    merged.detected += [found for found in record.detected if found not in merged.detected]
    numbers = [merged.detected.index(found) for found in record.detected]
    merged.inputs += [e | {"detected": numbers[e["detected"]]} if "detected" in e else e for e in record.inputs]
