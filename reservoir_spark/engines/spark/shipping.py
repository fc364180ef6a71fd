"""Sending this package to the executors. Those with a bare Python import this module, so it needs no library."""

from __future__ import annotations

import atexit
import shutil
import tempfile
import zipfile
from pathlib import Path
from weakref import WeakSet

from pyspark import SparkContext

_PACKAGE = Path(__file__).parents[2]
_shipped: WeakSet[SparkContext] = WeakSet()


def ship_package(context: SparkContext) -> None:
    """Send this package to the executors, once, so that their Python need not have it installed."""
    if context in _shipped or not _PACKAGE.is_dir():  # not a folder: it came from --py-files already
        return
    folder = Path(tempfile.mkdtemp(prefix="reservoir-spark-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    bundle = folder / f"{folder.name}.zip"
    write_bundle(bundle)
    context.addPyFile(str(bundle))
    _shipped.add(context)


def write_bundle(path: Path | str) -> None:
    """Zip the package, as `--py-files` takes it."""
    with zipfile.ZipFile(path, "w") as bundle:
        for file in sorted(_PACKAGE.rglob("*")):
            if file.is_file() and "__pycache__" not in file.parts:
                bundle.write(file, file.relative_to(_PACKAGE.parent))
