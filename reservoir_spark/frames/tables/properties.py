"""What an output table's properties say of its sample, and whether a table is an earlier sample of ours.

Spark shows no property whose value has a word such as `url` or `token`, so what is read back must have none.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from reservoir_spark.catalog.published import PROPERTY
from reservoir_spark.core.record import SampleRecord
from reservoir_spark.version import __version__

_REDACTED_WORDS = re.compile(r"secret|password|token|access\.?key|url", re.IGNORECASE)


def owner_of(full_name: Sequence[str]) -> str:
    """A digest of a table's full name. A clone inherits it, and so has another table's."""
    return hashlib.blake2b(json.dumps([part.lower() for part in full_name]).encode(), digest_size=8).hexdigest()


def properties_for(record: SampleRecord, full_name: Sequence[str], marks: Mapping[str, str]) -> dict[str, str]:
    """The properties of a sample's table. All are always set, since Iceberg keeps those of a table that is replaced."""
    facts = {name: getattr(record, name) for name in ("size", "population", "seed", "part", "source")}
    facts |= {"k": record.size if record.design.k is None else record.design.k}
    facts |= {"population-is-estimate": bool(record.estimate), "design": asdict(record.design)}
    facts["rows-by-reason"] = record.reasons or None
    texts = {name: json.dumps(value) for name, value in facts.items()}
    texts["part"] = _REDACTED_WORDS.sub(lambda word: f"\\u{ord(word[0][0]):04x}{word[0][1:]}", texts["part"])
    texts |= {"source-version": str(record.source.get("version", "")), "written-by": __version__}
    texts |= {"table": full_name[-1].lower(), "owner": owner_of(full_name), **marks}
    return {PROPERTY + name: text for name, text in texts.items()}


def is_sample_of(properties: Mapping[str, str], full_name: Sequence[str]) -> bool:
    """Whether a sample was written under this name. Release 0.2.0 recorded only the name's last part."""
    if PROPERTY + "owner" in properties:
        return properties[PROPERTY + "owner"] == owner_of(full_name)
    recorded, name = properties.get(PROPERTY + "table", ""), full_name[-1].lower()
    return recorded == name or (recorded.endswith("(redacted)") and bool(_REDACTED_WORDS.search(name)))
