"""`--mask`: the last step of a draw, after which neither the rows nor their record hold a masked column's values."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np

from reservoir_spark.core.design import Design
from reservoir_spark.core.hidden_labels import MARK
from reservoir_spark.core.names import Column, matches
from reservoir_spark.core.sql import quoted
from reservoir_spark.core.tokens import TokenOf, tokens_for_a_run
from reservoir_spark.core.types import type_text
from reservoir_spark.designs.groups import with_groups
from reservoir_spark.errors import UsageError
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.formats.source_types import forget_types
from reservoir_spark.protocol.population import DrawnSample
from reservoir_spark.protocol.row_set import UnlistedValues


def check_mask(design: Design, settings: ReadSettings) -> None:
    """Refuse, before anything is read, the settings that would record a masked column's values."""
    mask = settings.mask
    for name in (name for name in mask if settings.columns and not matches(settings.columns, name)):
        raise UsageError(f"--mask: {name!r} is not among --columns. Name it in both, or in neither")
    for flag, name in (pair for pair in design.columns if matches(mask, pair[1])):
        if flag in ("--weight", "--budget") or (flag == "--by" and (design.quota or design.rates)):
            raise _would_be_recorded(name, flag if flag != "--by" else "--quota" if design.quota else "--fraction")
    for flag, sql in [("--where", settings.where), *(("--derive", sql) for sql in settings.derive.values())]:
        if mask and sql:
            from reservoir_spark.core.condition import compared_with_constants  # sqlglot is slow to import

            for name in (name for name in compared_with_constants(sql) if matches(mask, name)):
                raise _would_be_recorded(name, flag)


def check_paths(mask: Sequence[str], paths: Iterable[str]) -> None:
    """Refuse to mask a column whose values are in the `key=value` folders of an input's paths."""
    keys = {key for path in paths for key in re.findall(r"([^/=]+)=[^/]*(?=/)", path)} if mask else ()
    for key in (key for key in keys if matches(mask, unquote(key))):
        raise UsageError(f"--mask: the input's paths hold the values of {key!r}, and would be recorded. Copy it first")


def all_masked(samples: list[DrawnSample], mask: Sequence[str]) -> list[DrawnSample]:
    """A sample or the parts of a split, with tokens of one key in some columns. They are released if that fails."""
    try:
        token_of = tokens_for_a_run() if mask else None
        return [masked(sample, mask, token_of) for sample in samples] if token_of else samples
    except UsageError:
        for sample in samples:
            sample.release()
        raise


def masked(sample: DrawnSample, mask: Sequence[str], token_of: TokenOf) -> DrawnSample:
    """A sample with tokens in some columns. Its record hides their groups, their entities and their categories."""
    rows, record, design = sample.rows, sample.record, sample.record.design
    columns = list({column.path: _checked(column) for column in rows.find(mask, "--mask")}.values())
    check_paths(mask, (entry["path"] for entry in [*record.inputs, *record.origin_files]))
    for column in (column for column in columns if column.field.type == "string"):
        rows = rows.masked(column.path[0], token_of)
    forget_types(record, mask)
    record.masked = list(mask)
    if any(matches(mask, name) for name in design.by):
        hidden = [group | {"label": f"{MARK}{number}"} for number, group in enumerate(record.groups, 1)]
        record = with_groups(record, hidden)
    if any(matches(mask, name) for name in design.key):
        record.per_row = _without_hashes(record.per_row)
    return replace(sample, rows=rows, record=record)


def _checked(column: Column) -> Column:
    name, kind = column.field[:2]
    if len(column.path) > 1:
        raise UsageError(f"--mask: {name!r} lies within a column. Make it a column of its own, with --columns")
    if kind not in ("string", "void"):
        raise UsageError(
            f"--mask: the column {name!r} holds {type_text(kind)[:60]}, and only text is masked. "
            f"Add --derive {shlex.quote(f'{name}=CAST({quoted(name)} AS STRING)')}"
        )
    return column


def _without_hashes(per_row: Mapping[str, Any]) -> Mapping[str, Any]:
    """Per-row values whose `entity` is no hash of the key, against which a guess could be tested."""
    if isinstance(per_row, UnlistedValues):
        return UnlistedValues(per_row.rows.select([name for name in per_row.rows.names if name != "entity"]))
    _, firsts, numbers = np.unique(per_row["entity"], return_index=True, return_inverse=True)
    return {**per_row, "entity": firsts[numbers]}


def _would_be_recorded(name: str, flag: str) -> UsageError:
    return UsageError(f"--mask: {flag} would put values of {name!r} into the manifest. Use another column there")
