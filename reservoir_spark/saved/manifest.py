"""`_MANIFEST`: a sample's record, schema and files as JSON. See docs/format.md."""

from __future__ import annotations

import json
import re
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime, timezone

from reservoir_spark.core.design import Design
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.types import fields_of
from reservoir_spark.errors import InputError
from reservoir_spark.saved.migrations import FORMAT_VERSION, migrated, with_all_fields
from reservoir_spark.version import __version__

# The fields of a `Manifest` that stand under `output`.
_OUTPUT = ("format", "verbatim", "files", "escaped", "figures", "delimiter", "shards", "compression")


@dataclass(frozen=True)
class Manifest:
    """A sample's record and files. `files` are the parts in row order; if `verbatim`, of JSON as the input had it."""

    record: SampleRecord
    schema: Json
    format: str
    verbatim: bool
    files: list[Json]
    escaped: bool = False  # formulas have an apostrophe before them
    figures: list[Json] = field(default_factory=list)  # the files that have the record's `per_row`, in row order
    delimiter: str = ","  # of CSV or TSV
    shards: int | None = None  # this and the next are as they were asked for
    compression: str | None = None

    @property
    def names(self) -> set[str]:
        """The names of all the files that belong to the sample."""
        return {file["name"] for file in self.files + self.figures}

    def to_bytes(self) -> bytes:
        """The manifest as JSON with one top-level field on each line, the long ones last, so that `head` helps."""
        record = self.record
        head = {
            "format_version": FORMAT_VERSION,
            "k": record.size if record.design.k is None else record.design.k,
            "size": record.size,
            "population": record.population,
            "seed": record.seed,
            "design": asdict(record.design),
            "written_by": f"reservoir-spark {__version__}",
            "written_at": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "output": {name: getattr(self, name) for name in _OUTPUT},
            "schema": self.schema,
        }
        document = head | {name: value for name, value in vars(record).items() if name not in (*head, "per_row")}
        lines = (f' "{name}": {json.dumps(value)}' for name, value in document.items())
        return ("{\n" + ",\n".join(lines) + "\n}\n").encode()

    @classmethod
    def names_in(cls, data: bytes, folder: str) -> set[str]:
        """The `names` of a stored manifest. Its groups, which may be millions, are not parsed."""
        return cls.from_bytes(re.sub(rb'\n "groups": \[.*\],\n', b'\n "groups": [],\n', data), folder).names

    @classmethod
    def from_bytes(cls, data: bytes, folder: str) -> Manifest:
        """Parse and check a manifest. Fields that this release does not know are passed over."""
        try:
            document = json.loads(data)
            if document["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{folder} has format_version {document['format_version']}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade reservoir-spark"
                )
            document = with_all_fields(document)
            stated = {field.name: document["design"][field.name] for field in fields(Design)}
            document["design"] = Design.of(stated.pop("k"), stated)
            record = SampleRecord(**{field.name: document[field.name] for field in fields(SampleRecord)})
            record = migrated(record, fields_of(document["schema"]), document["format_version"])
            manifest = cls(record, document["schema"], *(document["output"][name] for name in _OUTPUT))
            manifest._check()
        except (ValueError, KeyError, TypeError) as error:
            reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            raise InputError(f"the manifest of {folder} is broken: {reason}. Draw the sample again") from None
        return manifest

    def _check(self) -> None:
        record = self.record
        if record.population != sum(partition["count"] for partition in record.partitions):
            raise ValueError("its population is not the sum of its partitions' counts")
        if record.size != sum(partition["quota"] for partition in record.partitions):
            raise ValueError("its size is not the sum of its partitions' quotas")
        if any(len(values) != record.size for values in record.per_row.values()):
            raise ValueError("its per_row lists do not have one value for each row")
        if record.design.reads_values and record.size and not (record.per_row or self.figures):
            raise ValueError("it does not name the _figures files that its design needs")
        files = self.files + self.figures
        if any("/" in file["name"] or file["size"] < 0 for file in files) or "fields" not in self.schema:
            raise ValueError("its files or its schema are malformed")
