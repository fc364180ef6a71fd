"""Sending this package to the executors. Those with a bare Python import this module, so it needs no library."""

from __future__ import annotations

import atexit
import shutil
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

if TYPE_CHECKING:
    from pyspark import SparkContext
    from pyspark.sql import SparkSession

_PACKAGE = Path(__file__).parents[1]
_shipped: WeakSet[Any] = WeakSet()


def executors_of(spark: SparkSession | SparkContext) -> Any:
    """What stands for a set of executors: their context, or the session itself if that is of Spark Connect."""
    return spark if ".connect." in type(spark).__module__ else getattr(spark, "sparkContext", spark)


def ship_package(spark: SparkSession | SparkContext) -> None:
    """Send this package to the executors, once, so that their Python need not have it installed."""
    if (owner := executors_of(spark)) in _shipped or not _PACKAGE.is_dir():  # not a folder: it came from --py-files
        return
    folder = Path(tempfile.mkdtemp(prefix="reservoir-spark-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    bundle = folder / f"{folder.name}.zip"
    write_bundle(bundle)
    if hasattr(type(owner), "addPyFile"):
        owner.addPyFile(str(bundle))
    else:
        with suppress(Exception):  # a server that takes no files may have the package installed
            owner.addArtifacts(str(bundle), pyfile=True)
    _shipped.add(owner)


def write_bundle(path: Path | str) -> None:
    """Zip the package, as `--py-files` takes it."""
    with zipfile.ZipFile(path, "w") as bundle:
        for file in sorted(_PACKAGE.rglob("*")):
            if file.is_file() and "__pycache__" not in file.parts:
                bundle.write(file, file.relative_to(_PACKAGE.parent))
