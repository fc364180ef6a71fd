"""The report of a split: its parts side by side, with their sizes, their groups and the keys that they share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from reservoir_spark.core.draws import Ints
from reservoir_spark.core.hidden_labels import is_hidden
from reservoir_spark.core.names import has_all
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.request import Progress
from reservoir_spark.core.types import fields_of
from reservoir_spark.core.wording import plural
from reservoir_spark.designs.groups import name_of
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems import paths
from reservoir_spark.report.html import Page
from reservoir_spark.saved.excluding import entities_of
from reservoir_spark.saved.folder import Folder
from reservoir_spark.saved.saved_sample import SavedSample

_MOST_GROUPS = 100


def parts_in(top: Folder) -> list[SavedSample]:
    """The parts of the split in a folder, in the order in which they were asked for, if it holds a split."""
    entries = top.system.entries(top.path) if top.system.is_folder(top.path) and not top.current() else []
    inner = (Folder(top.engine, paths.spark_path(entry.path)) for entry in entries if entry.is_folder)
    found = {
        part["name"]: saved for saved in map(SavedSample, filter(Folder.current, inner)) if (part := saved.record.part)
    }
    into: Json = next((saved.record.part["into"] for saved in found.values() if saved.record.part), {})
    if found.keys() != into.keys():
        raise InputError(
            f"{top.path} does not hold just the parts {', '.join(into)} of one split. Split the input again"
        )
    return [found[name] for name in into]


def write_split_report(
    top: Folder, parts: Sequence[SavedSample], path: str, key: Sequence[str], progress: Progress
) -> str:
    """Write the page to a resolved path, and return its verdict. The `key` is by default that of the split."""
    page, records = Page(top.engine, path, [top, *(part.folder for part in parts)]), [part.record for part in parts]
    design, names = records[0].design, [paths.name_of(part.folder.path) for part in parts]
    sizes = {"rows": [record.size for record in records]}
    sizes |= {"entities": [record.entities["chosen"] for record in records if record.entities]} if design.key else {}
    shared, leaks, verdict = (
        list[list[int]](),
        0,
        "The split has no key. To count the keys that its parts share, give --key.",
    )
    if design.key and not (
        key or all(has_all(fields_of(p.manifest.schema), design.key) for p in parts if p.record.size)
    ):
        verdict = "The parts lack the key's columns, so the keys that they share cannot be counted."
    elif key := key or design.key:
        progress("counting the keys of each part")
        shared, leaks = _shared([np.unique(entities_of(part.folder.path, part, key)) for part in parts])
        verdict = f"{plural(leaks, 'key')} of {', '.join(key)} {'is' if leaks == 1 else 'are'} in more than one part."
        verdict = verdict if leaks else f"No key of {', '.join(key)} is in more than one part."
    groups = _groups(records)
    page.write(
        "split.html",
        name=paths.name_of(top.path),
        parts=names,
        design=design,
        seed=records[0].seed,
        notes=records[0].notes,
        sizes=sizes,
        groups=groups[:_MOST_GROUPS],
        more_groups=len(groups[_MOST_GROUPS:]),
        key=key,
        shared=shared,
        leaks=leaks,
        verdict=verdict,
    )
    return verdict


def _groups(records: Sequence[SampleRecord]) -> list[tuple[str, list[int]]]:
    """Each group's name with its size in each part, the largest first. A part hides the labels that it lacks."""
    groups = []
    for number, entries in enumerate(zip(*(record.groups for record in records), strict=True), 1):
        shown = min(entries, key=lambda entry: is_hidden(entry["label"]))
        groups.append((name_of(shown, number), [entry["quota"] for entry in entries]))
    return sorted(groups, key=lambda group: -sum(group[1]))


def _shared(keys: Sequence[Ints]) -> tuple[list[list[int]], int]:
    """For each two parts' distinct hashes, how many both have; and how many are in more than one part."""
    distinct, times = np.unique(np.concatenate(keys), return_counts=True)
    leaked = [np.intersect1d(own, distinct[times > 1], assume_unique=True) for own in keys]
    counts = [[len(np.intersect1d(one, other, assume_unique=True)) for other in leaked] for one in leaked]
    for at, own in enumerate(keys):
        counts[at][at] = len(own)
    return counts, int(np.count_nonzero(times > 1))
