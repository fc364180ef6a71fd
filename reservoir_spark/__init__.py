"""Exactly k rows, exactly uniform, from data of unknown size.

The names exported here are the public interface. Most are imported on first use, so
`Reservoir`, `merge` and the command's `--help` load nothing heavy.
"""

import sys
from importlib import import_module

if sys.version_info < (3, 10):  # noqa: UP036  (a checkout or --py-files gets past pip's check, as on EMR 7)
    raise ImportError(
        f"reservoir-spark needs Python 3.10 or later, and {sys.executable} is older. "
        "Name a newer one with --conf spark.pyspark.python=PATH"
    )

from reservoir_spark.errors import (
    ClusterError,
    InputError,
    MergeError,
    OutputError,
    SamplingError,
    SamplingWarning,
    UsageError,
)
from reservoir_spark.version import __version__

TYPE_CHECKING = False  # importing `typing` would lengthen the time in which the command cannot yet catch Ctrl-C
if TYPE_CHECKING:
    from reservoir_spark.api.entry_points import merge_samples, open_sample, sample, sample_files, split, subset, update
    from reservoir_spark.api.result import Sample, Split, Subset
    from reservoir_spark.api.streaming import stream_sink
    from reservoir_spark.core.merge import merge
    from reservoir_spark.core.reservoir import Reservoir
    from reservoir_spark.frames.rdd import sample_rdd

__all__ = [
    "ClusterError",
    "InputError",
    "MergeError",
    "OutputError",
    "Reservoir",
    "Sample",
    "SamplingError",
    "SamplingWarning",
    "Split",
    "Subset",
    "UsageError",
    "__version__",
    "merge",
    "merge_samples",
    "open_sample",
    "sample",
    "sample_files",
    "sample_rdd",
    "split",
    "stream_sink",
    "subset",
    "update",
]

_HOMES = {
    "Sample": "api.result",
    "Split": "api.result",
    "Subset": "api.result",
    "Reservoir": "core.reservoir",
    "merge": "core.merge",
    "sample_rdd": "frames.rdd",
    "stream_sink": "api.streaming",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api.entry_points')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
