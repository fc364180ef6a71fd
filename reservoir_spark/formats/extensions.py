"""What a file's name says of its format."""

from reservoir_spark.filesystems import codecs

_EXTENSIONS = {
    "csv": ("csv", "psv"),
    "tsv": ("tsv", "tab"),
    "json": ("json", "jsonl", "ndjson"),
    "text": ("txt", "text", "log"),
    "parquet": ("parquet", "parq", "pq"),
    "orc": ("orc",),
    "avro": ("avro",),
    "arrow": ("arrow", "arrows", "feather", "ipc"),
}
_BY_EXTENSION = {extension: name for name, extensions in _EXTENSIONS.items() for extension in extensions}


def extension_of(name: str) -> str:
    """The extension of a file's name in lower case, before any of compression."""
    _, dot, extension = codecs.strip_suffix(name.lower()).rpartition(".")
    return extension if dot else ""


def format_named(name: str) -> str | None:
    """The format that a file's name shows, if it shows any."""
    return _BY_EXTENSION.get(extension_of(name))
