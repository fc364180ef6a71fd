"""The quick ways to records and cells give what the grammar does."""

import json

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from reservoir_spark.core.names import folded
from reservoir_spark.formats.text import grammar, records
from reservoir_spark.formats.text.bitmaps import RankedBits, bits_of, places
from reservoir_spark.formats.text.blocks import cut_block, cut_counted
from reservoir_spark.formats.text.dialect import Dialect
from reservoir_spark.formats.text.picking import picked_cells
from reservoir_spark.formats.text.respelt_keys import has_other_spellings

NAMES = ("a", "b", "c")


@given(st.lists(st.integers(0, 3) | st.integers(60, 200), min_size=1, max_size=150))
def test_bits_are_found_by_rank_and_by_place(gaps):
    octets = np.frombuffer(b"".join(b"." * gap + b"x" for gap in gaps), np.uint8)
    bits, expected, every = bits_of(octets, "x"), np.flatnonzero(octets == ord("x")), np.arange(len(octets))
    assert places(bits).tolist() == RankedBits(bits).place_of(np.arange(len(gaps))).tolist() == expected.tolist()
    assert RankedBits(bits).count_before(every).tolist() == np.searchsorted(expected, every).tolist()
    assert RankedBits(bits).next_from(every).tolist() == expected[np.searchsorted(expected, every)].tolist()


@settings(max_examples=1000)
@given(st.text('a,"\r\n\n #', max_size=12), st.sampled_from(["csv", "text", "json"]), st.sampled_from(["", "#"]))
def test_records_that_have_been_counted_are_cut_as_they_were(text, kind, comment):
    data, dialect = text.encode(), Dialect(kind, quote='"' * (kind == "csv"), escape='"', names=NAMES, comment=comment)
    try:
        expected = records.cut_records(data, dialect, True)
    except records.BadQuoteError:
        expected = None
    assume(expected and expected.starts)
    found = cut_counted(data, dialect, len(expected.starts))
    assert (list(found.starts), list(found.ends)) == (expected.starts, expected.ends)


CELL = st.none() | st.text('a,"\r\n é', max_size=4) | st.just("long" * 40)


@settings(max_examples=300)
@given(st.lists(st.tuples(CELL, CELL, CELL), min_size=1, max_size=9), st.sampled_from(["\n", "\r\n", "\r", "\n\n"]))
def test_cells_of_well_formed_records_are_picked(rows, end):
    data, dialect = (
        end.join(grammar.format_record(row, ",") for row in rows).encode(),
        Dialect("csv", quote='"', escape='"', names=NAMES),
    )
    found = picked_cells(records.Records(data, 0, cut_block(data, dialect, True)), np.arange(len(rows)), dialect, "cab")
    assert [column.to_pylist() for column in found] == [[row[at] for row in rows] for at in (2, 0, 1)]


@settings(max_examples=1500)
@given(st.text('a,,,""\\\n', max_size=12), st.sampled_from(['"', "\\", ""]))
def test_cells_of_any_records_are_picked_rightly_or_not_at_all(text, escape):
    data, dialect = text.encode(), Dialect("csv", quote='"' * bool(escape), escape=escape, names=NAMES[:2])
    try:
        batch = records.Records(data, 0, cut_block(data, dialect, True))
    except records.BadQuoteError:
        batch = None
    assume(batch and len(batch.cut.starts))
    if found := picked_cells(batch, np.arange(len(batch.cut.starts)), dialect, "ab"):
        expected = map(grammar.field_reader(dialect), batch.texts(None, dialect))
        assert list(zip(*(column.to_pylist() for column in found), strict=True)) == list(map(tuple, expected))


KEY = st.sampled_from(["id", "Id", "ID", " id", "id ", "  iD ", "i d", "idd", "x", "é", "É", "a_b", "A_B"])


@settings(max_examples=500)
@given(st.lists(st.dictionaries(KEY, KEY, max_size=3), max_size=3), st.sampled_from(["id", "Id", "x", "é", "a_b"]))
def test_other_spellings_of_a_name_are_found_in_keys_and_not_in_values(objects, name):
    text = "\n".join(json.dumps(one, ensure_ascii=False) for one in objects)
    expected = any(key != name and folded(key) == folded(name) for one in objects for key in one)
    assert has_other_spellings(text.encode(), [name]) == expected
