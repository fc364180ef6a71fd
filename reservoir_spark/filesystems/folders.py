"""Listing many folders in few round trips, each of them once."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from reservoir_spark.filesystems.file_system import Entry
from reservoir_spark.filesystems.locations import Locations
from reservoir_spark.filesystems.paths import child, parent
from reservoir_spark.runtime.failures import if_permitted
from reservoir_spark.runtime.workers import in_threads

_MANY = 16


def without_markers(entries: list[Entry]) -> list[Entry]:
    """Leave out the empty objects that some tools put in a bucket under the very name of a folder."""
    folders = {entry.path for entry in entries if entry.is_folder}
    return [entry for entry in entries if entry.is_folder or entry.size or entry.path not in folders]


class Folders:
    """What folders held when they were first listed. Make a new one to look again."""

    def __init__(self, locations: Locations) -> None:
        self.locations = locations
        self._known: dict[str, list[Entry]] = {}

    def __contains__(self, folder: str) -> bool:
        return folder in self._known

    def entries(self, folder: str) -> list[Entry]:
        """What is in a folder, sorted by name."""
        if folder not in self._known:
            self._known[folder] = without_markers(self.locations.of(folder).entries(folder))
        return self._known[folder]

    def load(self, folders: Iterable[str], *, deep: bool = False) -> None:
        """List these folders side by side. `deep` says that all below them will be wanted too."""
        families: dict[str | None, list[str]] = {}
        for folder in dict.fromkeys(folders):
            if folder not in self._known:
                families.setdefault(parent(folder), []).append(folder)
        large = [(above, family) for above, family in families.items() if above and len(family) >= _MANY]
        in_threads(lambda pair: self._load_family(*pair, deep), large)
        rest = [folder for family in families.values() for folder in family if folder not in self._known]
        in_threads(self._load_tree if deep else self.entries, rest)

    def named(self, folders: Collection[str], names: Collection[str]) -> dict[str, list[Entry]]:
        """The subfolders of these names in each folder. A few folders are not listed for that: they may be huge.

        The right to read an input need not reach the folders above it, and what is denied there is left out.
        """
        unlisted = [folder for folder in folders if folder not in self._known]
        if len(unlisted) > 2 * _MANY:
            with if_permitted():
                self.load(unlisted)

        def look(path: str) -> Entry | None:
            with if_permitted():
                return Entry(path, True, 0, 0) if self.locations.of(path).is_folder(path) else None
            return None

        found = {
            folder: [e for e in self._known.get(folder, []) if e.is_folder and e.name in names] for folder in folders
        }
        asked = [(folder, child(folder, name)) for folder in unlisted if folder not in self._known for name in names]
        for (folder, _), entry in zip(asked, in_threads(look, [path for _, path in asked]), strict=True):
            found[folder] += [entry] if entry else []
        return found

    def _load_family(self, above: str, family: list[str], deep: bool) -> None:
        """Take the parent's whole tree, if these folders seem to be most of it."""
        if self.locations.of(above).flat:
            with if_permitted():
                most = 2 * len(family) >= len(self.entries(above))
                if most and (deep or not any(e.is_folder for end in (0, -1) for e in self.entries(family[end]))):
                    self._load_tree(above)

    def _load_tree(self, top: str) -> None:
        system = self.locations.of(top)
        if not system.flat:
            self.entries(top)
            return
        tree: dict[str, list[Entry]] = {top: []}
        for entry in system.files_below(top):
            while (folder := parent(entry.path) or top) not in tree:
                tree[folder], entry = [entry], Entry(folder, True, 0, 0)
            tree[folder].append(entry)
        for folder, entries in tree.items():
            self._known.setdefault(folder, without_markers(sorted(entries, key=lambda entry: entry.path)))
