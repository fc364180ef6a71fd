"""What `lint-imports` cannot check of the layout."""

from collections import defaultdict

from tests.helpers import ROOT

SIBLINGS = [{"protocol", "files", "frames"}, {"formats/parquet", "formats/orc", "formats/arrow"}]


def test_only_siblings_share_a_modules_name():
    package, folders = ROOT / "reservoir_spark", defaultdict(set)
    for path in package.rglob("[!_]*.py"):
        folders[path.name].add(path.parent.relative_to(package).as_posix())
    assert {
        name: found for name, found in folders.items() if len(found) > 1 and not any(map(found.issubset, SIBLINGS))
    } == {}
