"""A folder that Hugging Face's `save_to_disk` wrote. Only its `state.json` knows which Arrow files are the data."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from reservoir_spark.catalog.walk import Walk
from reservoir_spark.errors import InputError
from reservoir_spark.filesystems.paths import child, name_of, parent

_STATE, _SPLITS = "state.json", "dataset_dict.json"
DESCRIPTIONS = (_STATE, _SPLITS, "dataset_info.json")


def not_shards(walk: Walk, roots: Sequence[str]) -> set[str]:
    """The files in such folders that are no data, unless the user named them. Several splits are refused."""
    by_folder: dict[str, list[str]] = {}
    for path in walk.files:
        by_folder.setdefault(parent(path) or "", []).append(path)
    strays = set[str]()
    for folder, paths in by_folder.items():
        state = _read(walk, folder, _STATE, "_data_files") if any(path.endswith(".arrow") for path in paths) else None
        if state is None:
            continue
        shards = {entry.get("filename") for entry in state["_data_files"] if isinstance(entry, dict)}
        if state.get("_indices_data_files") or state.get("_indices_files"):
            raise InputError(f"{folder} selects its rows by a file of indices. Load it, and save it again")
        if walk.covers(folder) and (gone := shards - {entry.name for entry in walk.folders.entries(folder)}):
            raise InputError(f"{folder} lacks {min(map(str, gone))}, which its {_STATE} names. Copy the dataset again")
        above = parent(folder) or folder
        is_whole = walk.covers(above) or child(above, _SPLITS) in walk.files
        splits = (_read(walk, above, _SPLITS, "splits") or {}).get("splits", []) if is_whole else []
        if len(splits) > 1:
            raise InputError(f"{above} has the splits {', '.join(map(str, splits))}. Name one, such as {folder}")
        strays |= {path for path in paths if name_of(path) not in shards} | {child(above, _SPLITS)}
    return {path for path in strays if path in walk.files and walk.files[path].path not in roots}


def _read(walk: Walk, folder: str, name: str, listed: str) -> Any:
    """The object in a JSON file, if there is one that has a list under the name `listed`."""
    system = walk.folders.locations.of(folder)
    with suppress(ValueError, LookupError, TypeError):
        found = json.loads(system.read(child(folder, name))) if system.stat(child(folder, name)) else {}
        return found if isinstance(found[listed], list) else None
    return None
