"""Keeping out of a manifest the values of the input that the sample's own rows do not show."""

from __future__ import annotations

from dataclasses import replace

from reservoir_spark.core.amounts import groups_named
from reservoir_spark.core.hidden_labels import MARK, digest_of, is_hidden
from reservoir_spark.core.names import has_all
from reservoir_spark.core.record import Json, SampleRecord
from reservoir_spark.core.types import Schema, names_of
from reservoir_spark.designs.groups import with_groups
from reservoir_spark.designs.methods import why_unmergeable
from reservoir_spark.formats.footer_notes import narrowed
from reservoir_spark.formats.source_types import SourceTypes


def without_unshown_values(record: SampleRecord, schema: Schema) -> SampleRecord:
    """The record of rows with these columns, as it can be passed around with them."""
    design = record.design
    shown = tuple(field for field in schema if field.name != design.add_weight)
    groups = _with_hidden_labels(record, has_all(shown, design.by)) if design.by else record.groups
    types = record.source_types and SourceTypes.from_json(record.source_types).without_values(names_of(shown)).to_json()
    return replace(with_groups(record, groups), source_types=types, footer=narrowed(record.footer, names_of(shown)))


def _with_hidden_labels(record: SampleRecord, has_columns: bool) -> list[Json]:
    """The record's groups. A label stays if a row shows it, or if the design itself names the group."""
    design, labels = record.design, [group["label"] for group in record.groups]
    names = list(design.quota or design.rates)
    named = set(groups_named(names, labels, "--quota", required=False)) if names else set()
    needs_digests = why_unmergeable(design) is None

    def label_of(at: int, group: Json) -> str:
        if is_hidden(labels[at]) or at in named or (has_columns and group["quota"]):
            return str(labels[at])
        return digest_of(labels[at], record.group_types) if needs_digests else f"{MARK}{at + 1}"

    return [group | {"label": label_of(at, group)} for at, group in enumerate(record.groups)]
